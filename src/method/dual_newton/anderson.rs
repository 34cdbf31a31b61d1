//! Anderson's extrapolation of a fixed-point iteration (Anderson 1965).

use std::collections::VecDeque;

use faer::Mat;

use crate::backend::cpu::dot;
use crate::geometry::combination;
use crate::halt::Halt;
use crate::method::linalg::dense::Cholesky;

/// The earlier iterates that it combines.
const DEPTH: usize = 8;

/// Each iterate with its residual, which is the step that led to it.
#[derive(Default)]
pub(super) struct Anderson(VecDeque<[Vec<f64>; 2]>);

impl Anderson {
    /// The way from this iterate to the affine combination of the last ones whose residual is least.
    pub fn correction(&mut self, iterate: &[f64], residual: Vec<f64>, halt: &Halt) -> Option<Vec<f64>> {
        let differences = Vec::from_iter(self.0.iter().map(|own| combination(1.0, &own[1], -1.0, &residual)));
        let count = differences.len();
        let gram = Mat::from_fn(count, count, |i, j| dot(&differences[i], &differences[j]));
        let mut shares = Vec::from_iter(differences.iter().map(|own| -dot(own, &residual)));
        let factor = (count > 0).then(|| Cholesky::semidefinite(&gram, halt)).flatten();
        let correction = factor.map(|factor| {
            factor.solve(&mut shares);
            let of = |i: usize| {
                self.0.iter().zip(&shares).map(|(own, share)| share * (own[0][i] - iterate[i])).sum()
            };
            (0..iterate.len()).map(of).collect()
        });
        if count == DEPTH {
            self.0.pop_front();
        }
        self.0.push_back([iterate.to_vec(), residual]);
        correction
    }
}
