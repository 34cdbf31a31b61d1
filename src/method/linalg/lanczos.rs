//! The least eigenvalue of a large symmetric matrix, from products alone.

use faer::Mat;

use crate::backend::cpu::{Line, dot};
use crate::geometry::{eigen, scaled};
use crate::halt::Halt;

/// The estimate is looked at after so many steps, and then after half as many again.
const FIRST_LOOK: usize = 24;
const MOST_STEPS: usize = 700;
/// It has settled if it has fallen by less than this share since the last look.
const SETTLED: f64 = 0.1;

/// Lanczos's method. Its vectors lose their orthogonality only once an eigenvalue has been found, which does no harm here.
pub(crate) struct Lanczos {
    basis: Vec<Vec<f64>>,
    /// The diagonal of the tridiagonal matrix, each with the entry before it.
    entries: Vec<[f64; 2]>,
    /// It is never below the least eigenvalue.
    pub least: f64,
}

impl Lanczos {
    /// Goes on until the estimate has settled, as a share of its own size or of `slight`.
    pub fn new(apply: impl Fn(&[f64]) -> Vec<f64>, start: Vec<f64>, slight: f64, halt: &Halt) -> Self {
        let mut own = Self { basis: Vec::new(), entries: Vec::new(), least: f64::INFINITY };
        let (mut next, mut look_at) = (start, FIRST_LOOK);
        while own.basis.len() < MOST_STEPS && (own.basis.is_empty() || !halt.is_due()) {
            let length = dot(&next, &next).sqrt();
            if own.entries.last().is_some_and(|last| length <= f64::EPSILON * last[0].abs()) {
                break;
            }
            let vector = scaled(length.recip(), &next);
            next = apply(&vector);
            own.basis.last().into_iter().for_each(|last| Line::Dense(last).add_to(-length, &mut next));
            let diagonal = dot(&next, &vector);
            Line::Dense(&vector).add_to(-diagonal, &mut next);
            own.entries.push([diagonal, if own.basis.is_empty() { 0.0 } else { length }]);
            own.basis.push(vector);
            if own.basis.len() == look_at {
                let (before, now) = (own.least, own.estimate());
                (own.least, look_at) = (now, look_at + look_at / 2);
                if before - now <= SETTLED * now.abs().max(slight) {
                    return own;
                }
            }
        }
        Self { least: own.estimate(), ..own }
    }

    /// By bisection: the tridiagonal matrix less a number below its spectrum has positive pivots.
    fn estimate(&self) -> f64 {
        let is_below = |shift: f64| {
            let next = |pivot: f64, [own, beside]: &[f64; 2]| {
                Some(own - shift - beside * beside / pivot).filter(|&own| own > 0.0)
            };
            self.entries.iter().try_fold(1.0, next).is_some()
        };
        let size = self.entries.iter().flatten().fold(0.0, |most, own| own.abs().max(most));
        let halve = |[low, high]: [f64; 2], _| match 0.5 * (low + high) {
            middle if is_below(middle) => [middle, high],
            middle => [low, middle],
        };
        (0..f64::MANTISSA_DIGITS).fold([-3.0 * size, size], halve)[1]
    }

    /// The unit vector that goes with the estimate.
    pub fn vector(&self) -> Vec<f64> {
        let entry = |i: usize, j: usize| {
            i.checked_sub(j).and_then(|k| self.entries[i].get(k).copied()).unwrap_or(0.0)
        };
        let parts = eigen(&Mat::from_fn(self.basis.len(), self.basis.len(), entry)).1;
        let mut sum = vec![0.0; self.basis[0].len()];
        self.basis
            .iter()
            .zip(parts.col_as_slice(0))
            .for_each(|(own, &part)| Line::Dense(own).add_to(part, &mut sum));
        scaled(dot(&sum, &sum).sqrt().recip(), &sum)
    }
}

#[test]
fn the_least_eigenvalue_is_found_beside_a_dense_cluster() {
    let values = Vec::from_iter((0..3000).map(|i| if i == 1234 { -2e-3 } else { f64::from(i) / 1e3 }));
    let apply = |v: &[f64]| v.iter().zip(&values).map(|(v, own)| v * own).collect();
    let found = Lanczos::new(apply, vec![1.0; values.len()], 1e-4, &Halt::default());
    assert!((-2e-3 - 1e-12..-1.8e-3).contains(&found.least), "{}", found.least);
    assert!(found.vector()[1234].abs() > 0.9);
}
