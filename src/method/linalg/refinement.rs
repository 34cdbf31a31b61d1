//! Iterative refinement of what a factorisation gives.

use crate::backend::cpu::dot;
use crate::geometry::combination;
use crate::halt::Halt;
use crate::method::accuracy::ROUNDING;

const MOST_REFINEMENTS: usize = 12;
/// A singular system leaves an error that only a longer step than this would dent.
const LONGEST_REFINEMENT: f64 = 1e6;

/// A system with a factorisation that is regularised or rounded.
pub(super) trait Refinable {
    /// The factorisation's solution for a right-hand side.
    fn approximate(&mut self, target: Vec<f64>) -> Vec<f64>;

    /// The right-hand side that a vector solves exactly.
    fn image(&self, solution: &[f64]) -> Vec<f64>;

    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        dot(a, b)
    }

    /// Refines by generalised conjugate residuals, until this share of the target is left. Plain refinement would crawl
    /// along the few directions in which the regularisation dominates.
    fn refined(&mut self, target: Vec<f64>, share: f64, halt: &Halt) -> Vec<f64> {
        let subtract = |from: &mut [f64], factor: f64, v: &[f64]| {
            from.iter_mut().zip(v).for_each(|(entry, part)| *entry -= factor * part)
        };
        let mut solution = self.approximate(target.clone());
        let error_of = |own: &Self, solution: &[f64]| {
            let error = combination(1.0, &target, -1.0, &own.image(solution));
            (own.dot(&error, &error).sqrt(), error)
        };
        let (enough, (mut size, mut error)) =
            (share * self.dot(&target, &target).sqrt(), error_of(self, &solution));
        let (mut earlier, mut measured, mut idle) = (Vec::<(Vec<f64>, Vec<f64>, f64)>::new(), size, 0);
        for _ in 0..MOST_REFINEMENTS {
            if !(size > enough && idle < 2 && halt.reason().is_none()) {
                break;
            }
            let mut correction = self.approximate(error.clone());
            let mut image = self.image(&correction);
            for (other, other_image, square) in &earlier {
                let part = self.dot(&image, other_image) / square;
                subtract(&mut correction, part, other);
                subtract(&mut image, part, other_image);
            }
            let square = self.dot(&image, &image);
            let step = self.dot(&error, &image) / square;
            if step.is_nan() || step.abs() > LONGEST_REFINEMENT {
                break;
            }
            subtract(&mut solution, -step, &correction);
            subtract(&mut error, step, &image);
            let before = std::mem::replace(&mut size, self.dot(&error, &error).sqrt());
            idle = if size > 0.5 * before { idle + 1 } else { 0 };
            earlier.push((correction, image, square));
            // The recurrence is blind to the rounding of the error that it began with.
            if size.max(enough) < ROUNDING * measured {
                (size, error) = error_of(self, &solution);
                (earlier, measured) = (Vec::new(), size);
            }
        }
        solution
    }
}
