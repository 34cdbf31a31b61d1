//! The linear constraints' part of a certificate.

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::problem::{Constraints, Matrix, Problem};
use crate::ranks::Ranks;

/// A product with the columns of all ranks.
pub(super) fn image(matrix: &Matrix, kind: Product, x: &[f64], ranks: Ranks) -> Vec<f64> {
    let mut image = product(matrix, kind, x);
    ranks.add_up(&mut image);
    image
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

/// The rows' part of the gap, and their largest error. A multiplier that points at an infinite bound
/// is set to zero.
///
/// A row's error is relative to the size of its terms, though never to more than the largest bound
/// of any row, nor to less than 1 or, for a row of small entries, its length.
pub(super) fn errors(problem: &Problem, x: &[f64], y: &mut [f64]) -> (f64, f64) {
    let (mut y, mut gap, mut cost, mut error) = (y.iter_mut(), 0.0, 0.0, 0.0f64);
    let ranks = problem.share.ranks;
    for Constraints { matrix, lower, upper } in &problem.constraints {
        let squares = image(matrix, Product::Squared, &x.iter().map(|x| x * x).collect::<Vec<_>>(), ranks);
        let largest = lower
            .stored()
            .iter()
            .chain(upper.stored())
            .filter(|bound| bound.is_finite())
            .fold(0.0, |largest, b| b.abs().max(largest));
        let lengths = squares
            .iter()
            .any(|&square| square < 1.0)
            .then(|| image(matrix, Product::Squared, &vec![1.0; x.len()], ranks));
        for (row, (value, y)) in image(matrix, Product::Plain, x, ranks).into_iter().zip(&mut y).enumerate() {
            let (nearest, bound) = (
                value.clamp(lower.at(row), upper.at(row)),
                if *y > 0.0 { lower.at(row) } else { upper.at(row) },
            );
            if bound.is_finite() {
                gap += *y * (nearest - bound);
                cost += *y * (value - nearest);
            } else {
                *y = 0.0;
            }
            let size = squares[row].sqrt().max(nearest.abs());
            let least = lengths
                .as_ref()
                .map_or(1.0, |lengths| if lengths[row] > 0.0 { lengths[row].sqrt().min(1.0) } else { 1.0 });
            error = error.max((value - nearest).abs() / size.min(largest.max(1e-6 * size)).max(least));
        }
    }
    (gap + cost.abs(), error)
}

/// The least that yᵀAx can be within the rows' bounds, and the size of that sum's terms.
pub(super) fn requirement(problem: &Problem, y: &mut [f64]) -> (f64, f64) {
    let bounds = problem
        .constraints
        .iter()
        .flat_map(|group| (0..group.rows()).map(|row| (group.lower.at(row), group.upper.at(row))));
    y.iter_mut().zip(bounds).fold((0.0, 0.0), |(sum, size), (y, (lower, upper))| {
        let term = Some(*y * if *y > 0.0 { lower } else { upper })
            .filter(|term| term.is_finite())
            .unwrap_or_else(|| 0.0 * std::mem::take(y));
        (sum + term, size + term.abs())
    })
}
