//! How nearly the rows can be met.

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::problem::{Block, Constraints, Kind, Origin, Problem, Shape};
use crate::solve::Solution;
use crate::solve::certificate::least_size;
use crate::solve::rewrite::{Extension, identity};

/// The same blocks and rows without an objective, all rows counting as inequalities.
pub(super) fn bare(problem: &Problem) -> Problem {
    let (terms, nonsmooth, origin) = (Vec::new(), Vec::new(), Origin::default());
    Problem { terms, nonsmooth, origin, offset: 0.0, equality_rows: 0, start: None, ..problem.clone() }
}

/// The same within the edges of the terms' domains, as bounds or as further rows.
pub(in crate::solve) fn feasibility(problem: &Problem) -> Problem {
    let (mut bare, (lower, upper)) = (bare(problem), problem.bounds());
    let are_boxes = problem.blocks.iter().all(|block| matches!(block.shape, Shape::Box { .. }));
    for Block { range, shape } in
        bare.blocks.iter_mut().filter(|block| matches!(block.shape, Shape::Box { .. }))
    {
        let indices: Vec<usize> = range.clone().collect();
        *shape = Shape::Box { lower: lower.select(&indices), upper: upper.select(&indices) };
    }
    for sum in problem.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_some() || !are_boxes)
    {
        let matrix = || sum.matrix.clone().unwrap_or_else(|| identity(problem.variables));
        bare.constraints.extend(sum.floor().map(|lower| Constraints {
            matrix: matrix(),
            lower,
            upper: f64::INFINITY.into(),
        }));
    }
    bare
}

/// Minimise the largest error of a scaled problem's rows, each relative to the least size that a
/// certificate gives it. A row of a greater weight may miss by more. Each finite bound of a row becomes a row of its own.
pub(super) fn nearest(bare: &Problem, weight: &dyn Fn(usize) -> f64) -> Problem {
    let mut extension = Extension::new(bare);
    let error = extension.add(Shape::orthant(), 1);
    extension.costs.push((error, 1.0));
    let mut weights = (0..).map(weight);
    for Constraints { matrix, lower, upper } in &bare.constraints {
        let entries = matrix.sparse_rows();
        for (row, weight) in (0..matrix.nrows()).zip(&mut weights) {
            let with = |size: f64| entries.row(row).chain((weight > 0.0).then_some((error, weight * size)));
            if let Some(lower) = Some(lower.at(row)).filter(|bound| bound.is_finite()) {
                extension.range(with(least_size(lower, 1.0)), lower, f64::INFINITY);
            }
            if let Some(upper) = Some(upper.at(row)).filter(|bound| bound.is_finite()) {
                extension.range(with(-least_size(upper, 1.0)), f64::NEG_INFINITY, upper);
            }
        }
    }
    extension.apply(Problem { constraints: Vec::new(), ..bare.clone() })
}

/// The multiplier of each of the problem's own rows, from the solution of [`nearest`].
pub(super) fn multipliers(bare: &Problem, nearest: &Solution) -> Vec<f64> {
    let mut halves = nearest.multipliers.inequalities.iter();
    bare.row_bounds()
        .map(|bounds| halves.by_ref().take(bounds.iter().filter(|bound| bound.is_finite()).count()).sum())
        .collect()
}

/// The rows with their bounds moved so that x meets them. An equality stays one. Any other row gets as
/// much room again as it lacked, since multipliers are bounded only where there is an interior.
pub(super) fn widened_to(problem: &Problem, x: &[f64]) -> Vec<Constraints> {
    let widened = |Constraints { matrix, lower, upper }: &Constraints| {
        let moved = |(row, value): (usize, f64)| match (lower.at(row), upper.at(row)) {
            (lower, upper) if lower == upper => (value, value),
            (lower, upper) => {
                (lower - 2.0 * (lower - value).max(0.0), upper + 2.0 * (value - upper).max(0.0))
            }
        };
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            product(matrix, Product::Plain, x).into_iter().enumerate().map(moved).unzip();
        Constraints { matrix: matrix.clone(), lower: lower.into(), upper: upper.into() }
    };
    problem.constraints.iter().map(widened).collect()
}

/// Other weights, under which the multipliers y would be more alike. Where those span many orders, the point of least error
/// lies far out, and a barrier method crawls towards it.
pub(super) fn levelled(bare: &Problem, y: &[f64], weight: &dyn Fn(usize) -> f64) -> Vec<f64> {
    /// A row with less than this share of the proof counts as having that much.
    const LEAST_SHARE: f64 = 1e-6;
    let share = |(row, [lower, upper]): (usize, [f64; 2])| {
        let bound = Some(if y[row] > 0.0 { lower } else { upper }).filter(|own| own.is_finite());
        y[row].abs() * weight(row) * least_size(bound.unwrap_or(0.0), 1.0)
    };
    let shares = Vec::from_iter(bare.row_bounds().enumerate().map(share));
    let largest = shares.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    (0..shares.len()).map(|row| weight(row) / (shares[row] / largest).max(LEAST_SHARE).sqrt()).collect()
}
