//! Anderson's extrapolation of a fixed-point iteration (Anderson 1965).

use std::collections::VecDeque;

use faer::Mat;

use crate::backend::cpu::dot;
use crate::geometry::combination;
use crate::halt::Halt;
use crate::method::linalg::dense::Cholesky;

pub(crate) struct Anderson {
    /// Each earlier iterate with its residual, which is the step that led to it, and their greatest number.
    earlier: VecDeque<[Vec<f64>; 2]>,
    depth: usize,
}

impl Anderson {
    pub fn new(depth: usize) -> Self {
        Self { earlier: VecDeque::new(), depth }
    }

    pub fn clear(&mut self) {
        self.earlier.clear();
    }

    /// The way from this iterate to the affine combination of the last ones whose residual is least.
    pub fn correction(&mut self, iterate: &[f64], residual: Vec<f64>, halt: &Halt) -> Option<Vec<f64>> {
        let differences =
            Vec::from_iter(self.earlier.iter().map(|own| combination(1.0, &own[1], -1.0, &residual)));
        let count = differences.len();
        let gram =
            Mat::from_fn(
                count,
                count,
                |i, j| if j <= i { dot(&differences[i], &differences[j]) } else { 0.0 },
            );
        let mut shares = Vec::from_iter(differences.iter().map(|own| -dot(own, &residual)));
        let factor = (count > 0).then(|| Cholesky::semidefinite(&gram, halt)).flatten();
        let correction = factor.map(|factor| {
            factor.solve(&mut shares);
            let mut sum = vec![0.0; iterate.len()];
            for ([own, _], share) in self.earlier.iter().zip(&shares) {
                sum.iter_mut()
                    .zip(own.iter().zip(iterate))
                    .for_each(|(sum, (own, last))| *sum += share * (own - last));
            }
            sum
        });
        if count == self.depth {
            self.earlier.pop_front();
        }
        self.earlier.push_back([iterate.to_vec(), residual]);
        correction
    }
}
