//! The objective's part of a certificate.

use std::sync::Arc;

use super::rows::{image, with_multipliers};
use crate::backend::cpu::{self, CPU};
use crate::backend::{Product, Vector};
use crate::problem::{Kind, Matrix, Problem, Sum};
use crate::ranks::Ranks;

/// The arguments of a sum's function.
fn arguments(sum: &Sum, x: &Vector, ranks: Ranks) -> Vector {
    let x = CPU.download(x);
    CPU.upload(
        sum.matrix
            .as_ref()
            .map_or(Arc::clone(&x), |matrix| Arc::new(image(matrix, Product::Plain, &x, ranks))),
    )
}

/// Adds the sum's slopes at `t` to `slopes`, and returns its value.
fn add_slopes(sum: &Sum, t: &Vector, slopes: &mut Vector) -> f64 {
    let [target, weight, parameter] =
        [&sum.target, &sum.weight, &sum.parameter].map(|values| CPU.field(values));
    let [value, infinite] = CPU.evaluate(sum.curve, 1.0, t, &target, &weight, &parameter, 0.0, slopes).get();
    if infinite > 0.0 { f64::INFINITY } else { value }
}

/// The objective and its gradient.
pub(super) fn evaluate(problem: &Problem, x: &Vector) -> (f64, Vec<f64>) {
    let (mut objective, mut gradient) = (0.0, CPU.zeros(x.len()));
    let ranks = problem.share.ranks;
    for term in &problem.terms {
        objective += match term {
            Kind::Linear { coefficients } => {
                CPU.combine(1.0, 1.0, &CPU.field(coefficients), &mut gradient);
                CPU.inner(&CPU.field(coefficients), x).get()[0]
            }
            Kind::Quadratic { matrix, weight } => {
                let mut image = CPU.zeros(x.len());
                CPU.multiply_add(&CPU.operator(matrix), Product::Plain, 1.0, x, &mut image);
                CPU.combine(*weight, 1.0, &image, &mut gradient);
                0.5 * weight * CPU.inner(&image, x).get()[0]
            }
            Kind::Sum(sum @ Sum { matrix: None, .. }) => add_slopes(sum, x, &mut gradient),
            Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }) => {
                let mut slopes = CPU.zeros(matrix.nrows());
                let value = add_slopes(sum, &arguments(sum, x, problem.share.ranks), &mut slopes);
                CPU.multiply_add(&CPU.operator(matrix), Product::Transposed, 1.0, &slopes, &mut gradient);
                // Every rank has all of these rows.
                if ranks.is_first() { value } else { 0.0 }
            }
            Kind::Custom(custom) => {
                let mut own = vec![0.0; x.len()];
                let value = custom.objective.evaluate(&CPU.download(x), &mut own);
                CPU.combine(custom.weight, 1.0, &CPU.vector(own), &mut gradient);
                custom.weight * value
            }
        };
    }
    (problem.offset + ranks.sum(objective), CPU.take_vec(gradient))
}

/// What each reduced cost is to be measured against: the root of the sum of squares of its terms.
///
/// A term's size includes how much it changes when its argument does by its own size. So a
/// reduced cost passes only if the variable is nearly at rest on its own scale, however small its
/// column is. `scale`, the objective's size, keeps sizes from vanishing together with the costs.
pub(super) fn reduced_cost_sizes(problem: &Problem, x: &Vector, y: &[f64], scale: f64) -> Vec<f64> {
    let point = CPU.download(x);
    let mut squares = vec![0.0; x.len()];
    let mut add = |matrix: Option<&Matrix>, sizes: &mut dyn Iterator<Item = f64>| {
        let sizes: Vec<f64> = sizes.map(|size| (size * size).min(1e300)).collect();
        match matrix {
            Some(matrix) => cpu::multiply_add(matrix, Product::SquaredTransposed, 1.0, &sizes, &mut squares),
            None => squares.iter_mut().zip(sizes).for_each(|(square, size)| *square += size),
        }
    };
    let least = |length: f64| 1e-3 * scale / (1.0 + length);
    for term in &problem.terms {
        match term {
            Kind::Linear { coefficients } => add(None, &mut (0..x.len()).map(|i| coefficients.at(i))),
            Kind::Quadratic { matrix, weight } => {
                add(Some(matrix), &mut point.iter().map(|x| weight * (1.0 + x.abs())))
            }
            Kind::Custom(_) => add(None, &mut point.iter().map(|x| scale / (1.0 + x.abs()))),
            Kind::Sum(sum) => {
                let t = arguments(sum, x, problem.share.ranks);
                let (mut slopes, mut bends) = (CPU.zeros(t.len()), CPU.zeros(t.len()));
                let [target, weight, parameter] =
                    [&sum.target, &sum.weight, &sum.parameter].map(|values| CPU.field(values));
                add_slopes(sum, &t, &mut slopes);
                CPU.curvature(sum.curve, 0.0, 0.0, &t, &target, &weight, &parameter, &mut bends);
                let [t, slopes, bends] = [t, slopes, bends].map(|vector| CPU.download(&vector));
                let size = |j: usize| {
                    slopes[j].abs() + bends[j] * t[j].abs() + least(t[j].abs() + sum.target.at(j).abs())
                };
                add(sum.matrix.as_ref(), &mut (0..t.len()).map(size));
            }
        }
    }
    for (group, y) in with_multipliers(problem, y) {
        let size = |row: usize| {
            [group.lower.at(row), group.upper.at(row)]
                .into_iter()
                .filter(|bound| bound.is_finite())
                .fold(0.0, |size, bound| bound.abs().max(size))
        };
        add(Some(&group.matrix), &mut y.iter().enumerate().map(|(row, y)| y.abs() + least(size(row))));
    }
    squares.into_iter().map(f64::sqrt).collect()
}
