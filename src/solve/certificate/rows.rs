//! The linear constraints' part of a certificate.

use std::cell::LazyCell;

use crate::backend::Product;
use crate::backend::cpu::{multiply_add, product};
use crate::problem::{Constraints, Matrix, Problem};
use crate::solve::units::Units;

/// A row whose terms all vanish still counts as this share of its unit.
pub(super) const VANISHING: f64 = 1e-3;
/// Terms count only up to this multiple of a row's unit and bound. Else a point could meet any row by
/// running off along a direction in which they cancel.
const RUNAWAY: f64 = 1e3;
/// A bound that is this many times a row's size away stands for infinity.
const FAR: f64 = 1e6;

/// A product with the columns of all ranks.
pub(in crate::solve) fn image(problem: &Problem, matrix: &Matrix, kind: Product, x: &[f64]) -> Vec<f64> {
    let mut image = product(matrix, kind, x);
    problem.add_up(&mut image);
    image
}

/// The least that a row's error is relative to, given its bound and its unit.
pub(in crate::solve) fn least_size(bound: f64, unit: f64) -> f64 {
    bound.abs().max(VANISHING * unit)
}

/// costs ← costs − Aᵀy.
pub(super) fn charge(problem: &Problem, y: &[f64], costs: &mut [f64]) {
    with_multipliers(problem, y)
        .for_each(|(group, y)| multiply_add(&group.matrix, Product::Transposed, -1.0, y, costs));
}

/// Each group of rows with its part of y.
pub(super) fn with_multipliers<'a>(
    problem: &'a Problem,
    mut y: &'a [f64],
) -> impl Iterator<Item = (&'a Constraints, &'a [f64])> {
    problem
        .constraints
        .iter()
        .map(move |group| (group, y.split_off(..group.rows()).expect("there is a multiplier for each row")))
}

/// The rows' part of the gap, and their largest error. A multiplier that points at a bound
/// which is infinite, or so far away that it only stands for that, is set to zero.
/// `trust` is the share of the units that the floors may rest on. An error that is `slight` even without
/// the row's terms is not worth a pass to find those.
pub(super) fn errors(
    problem: &Problem,
    (units, trust): (&Units, f64),
    slight: f64,
    x: &[f64],
    y: &mut [f64],
) -> (f64, f64) {
    let (mut gap, mut cost, mut error) = (0.0, 0.0, 0.0f64);
    let images = |kind: Product, x: &[f64]| {
        problem.constraints.iter().flat_map(|rows| image(problem, &rows.matrix, kind, x)).collect::<Vec<_>>()
    };
    let values = images(Product::Plain, x);
    let squares = LazyCell::new(|| images(Product::Squared, &x.iter().map(|x| x * x).collect::<Vec<_>>()));
    for (row, ([lower, upper], y)) in problem.row_bounds().zip(y).enumerate() {
        let (value, terms, unit) = (values[row], || squares[row].sqrt(), units.rows[row]);
        let (nearest, bound) = (value.clamp(lower, upper), if *y > 0.0 { lower } else { upper });
        let distance = (nearest - bound).abs();
        if distance <= FAR * unit || (distance.is_finite() && distance <= FAR * (terms() + unit)) {
            gap += *y * (nearest - bound);
            cost += *y * (value - nearest);
        } else {
            *y = 0.0;
        }
        if value != nearest {
            let (miss, least) = ((value - nearest).abs(), least_size(nearest, trust * unit));
            let counted =
                if miss <= slight * least { 0.0 } else { terms().min(RUNAWAY * unit.max(nearest.abs())) };
            let own = miss / counted.max(least);
            error = if own.is_nan() { f64::INFINITY } else { error.max(own) };
        }
    }
    (gap + cost.abs(), error)
}

/// The least that yᵀAx can be within the rows' bounds, and the size of that sum's terms.
pub(super) fn requirement(problem: &Problem, y: &mut [f64]) -> (f64, f64) {
    y.iter_mut().zip(problem.row_bounds()).fold((0.0, 0.0), |(sum, size), (y, [lower, upper])| {
        let term = Some(*y * if *y > 0.0 { lower } else { upper })
            .filter(|term| term.is_finite())
            .unwrap_or_else(|| 0.0 * std::mem::take(y));
        (sum + term, size + term.abs())
    })
}
