//! Barriers that are a sum over the variables, and the objectives that are smooth relative to them.

use crate::method::Form;
use crate::problem::{Kind, Matrix, Sum, Values};

/// h = scale·Σ θ(slack) + ½βx², with θ″(t) = t^−power + entropy/t, as the kernel table defines it.
#[derive(Clone, Debug)]
pub(crate) struct Separable {
    pub power: f64,
    pub entropy: f64,
    pub beta: f64,
    pub scale: Values,
    /// The metric of a variable without bounds.
    pub free: f64,
}

impl Separable {
    pub fn power(power: f64) -> Self {
        Self { power, entropy: 0.0, beta: 0.0, scale: 1.0.into(), free: 1.0 }
    }

    /// The (M, ν) with |θ‴| ≤ M·(θ″)^(ν/2).
    pub fn self_concordance(&self) -> (f64, f64) {
        if self.power == 0.0 { (3.25, 2.8) } else { (self.power, 2.0 + 2.0 / self.power) }
    }

    /// An L for which L·h − f is convex on the domain, if one follows from the terms.
    pub fn relative_smoothness(&self, form: &Form) -> Option<f64> {
        let widths = form.upper.zip(&form.lower, |upper, lower| upper - lower);
        let sizes = form.simplices.as_ref().map_or(widths.stored(), |simplices| &simplices.totals);
        let widest = sizes.iter().copied().fold(0.0, f64::max);
        // The least that θ″ can be, times the slack to the power q.
        let least = |q: f64| {
            if self.power == 0.0 {
                f64::from(q == 0.0) * 4.0 / widest.powi(2)
            } else if self.power >= q {
                widest.powf(q - self.power)
            } else {
                0.0
            }
        };
        let on_orthant = form.lower.all(|lower| lower == 0.0);
        let bound = |term: &Kind| match term {
            Kind::Linear { .. } => Some(0.0),
            Kind::Quadratic { matrix, weight } => {
                Some(weight.abs() * norm_squared(matrix).sqrt() / (self.beta + least(0.0)))
            }
            Kind::Sum(sum) => {
                let (constant, q) = curvature_bound(sum, form.variables)?;
                let floor = if q == 0.0 { self.beta + least(0.0) } else { least(q) };
                (q == 0.0 || on_orthant).then_some(if constant == 0.0 { 0.0 } else { constant / floor })
            }
            Kind::Multinomial(_) | Kind::Custom(_) => None,
        };
        form.terms
            .iter()
            .map(bound)
            .sum::<Option<f64>>()
            .filter(|bound| bound.is_finite() && (form.cones.is_empty() || *bound == 0.0))
    }
}

/// The greatest sums of absolute values along a row and along a column.
fn absolute_sums(matrix: &Matrix) -> [f64; 2] {
    let mut sums = [vec![0.0; matrix.nrows()], vec![0.0; matrix.ncols()]];
    matrix.for_each_entry(|row, col, value| {
        sums[0][row] += value.abs();
        sums[1][col] += value.abs();
    });
    sums.map(|sums| sums.into_iter().fold(0.0, f64::max))
}

/// A bound on the square of the largest singular value.
fn norm_squared(matrix: &Matrix) -> f64 {
    let mut frobenius = 0.0;
    matrix.for_each_entry(|_, _, value| frobenius += value * value);
    absolute_sums(matrix).iter().product::<f64>().min(frobenius)
}

/// A constant and a q for which the sum's Hessian is at most constant·diag(x^−q).
fn curvature_bound(sum: &Sum, variables: usize) -> Option<(f64, f64)> {
    let power = sum.curve.curvature_bound(1.0).map(|bound| bound.1);
    let factor = |j: usize| {
        (sum.curve.curvature_bound(sum.target.at(j)).map_or(1.0, |bound| bound.0) * sum.weight.at(j)).max(0.0)
    };
    let factors = || (0..sum.len(variables)).map(factor);
    let (largest, matrix) = (factors().fold(0.0, f64::max), sum.matrix.as_ref());
    let positive = || matrix.is_none_or(|matrix| matrix.find_entry(|_, _, value| value < 0.0).is_none());
    match power {
        _ if largest == 0.0 => Some((0.0, 0.0)),
        Some(0.0) => Some((largest * matrix.map_or(1.0, norm_squared), 0.0)),
        // Both by Jensen's inequality, with the weights Bⱼᵢxᵢ/(Bx)ⱼ.
        Some(2.0) if positive() => Some((matrix.map_or(largest, |_| factors().sum()), 2.0)),
        Some(1.0) if positive() => {
            Some((largest * matrix.map_or(1.0, |matrix| absolute_sums(matrix)[1]), 1.0))
        }
        _ => None,
    }
}
