//! Takes the numbers that dwarf the rest of a scaled problem for infinite.
//!
//! A bound of 10³⁰ that does not bind would still set the barrier's μ, and a cost of 10³⁰ would swamp
//! every sum. Both are guesses: the certificate is of the problem as it was, and shows if they are wrong.

use std::ops::Range;

use super::Rewriting;
use crate::method::Point;
use crate::problem::{Block, Kind, Problem, Shape, Values};
use crate::solve::presolve::{FixedVariables, pushed_to};

/// The size from which a scaled bound or cost counts as infinite.
const FAR: f64 = 1e7;
/// The multiple of its variables' sizes from which a radius does.
const WIDE: f64 = 1e2;

/// The problem without the bounds, radii and sides of rows that are far from the origin.
pub(in crate::solve) struct Opening {
    blocks: Vec<Block>,
}

impl Rewriting for Opening {
    fn forward(&self, point: Point) -> Point {
        point
    }

    /// A point beyond a bound that was left out comes back within it, for the certificate to refuse.
    fn back(&self, mut point: Point) -> Point {
        let opened = self
            .blocks
            .iter()
            .filter(|block| matches!(block.shape, Shape::Box { .. }) || block.shape.radius().is_some());
        opened.for_each(|block| block.shape.settle(&mut point.x[block.range.clone()]));
        point
    }
}

/// Makes a box of each ball that is far wider than the sizes of its variables, so that they can be
/// scaled apart.
pub(in crate::solve) fn without_wide_balls(problem: &Problem, sizes: &Values) -> Option<(Opening, Problem)> {
    let (mut opened, mut has_any) = (problem.clone(), false);
    for Block { range, shape } in opened.blocks.iter_mut().filter(|_| !problem.is_split()) {
        if shape
            .radius()
            .is_some_and(|radius| radius > WIDE * range.clone().map(|i| sizes.at(i)).sum::<f64>())
        {
            let (lower, upper) = shape.limits();
            (*shape, has_any) = (Shape::Box { lower, upper }, true);
        }
    }
    has_any.then(|| (Opening { blocks: problem.blocks.clone() }, opened))
}

/// A light scaling leaves some sizes far above 1.
pub(in crate::solve) fn without_far_limits(
    problem: &Problem,
    [of_variables, of_rows]: [&Values; 2],
) -> Option<(Opening, Problem)> {
    let (mut opened, mut has_any) = (problem.clone(), false);
    let mut open = |lower: &mut Values, upper: &mut Values, sizes: &Values, range: Range<usize>| {
        for (bounds, sign) in [(lower, -1.0), (upper, 1.0)] {
            let is_far = |bound: f64, size: f64| sign * bound > FAR * size.max(1.0) && bound.is_finite();
            if bounds.all(|bound| !is_far(bound, 1.0)) {
                continue;
            }
            let opened = |(own, i)| {
                let is_far = is_far(bounds.at(own), sizes.at(i));
                has_any |= is_far;
                if is_far { sign * f64::INFINITY } else { bounds.at(own) }
            };
            *bounds = Values::compact(range.clone().enumerate().map(opened).collect());
        }
    };
    let mut top = 0;
    for rows in &mut opened.constraints {
        let range = top..top + rows.rows();
        top = range.end;
        open(&mut rows.lower, &mut rows.upper, of_rows, range);
    }
    for Block { range, shape } in &mut opened.blocks {
        if let Shape::Box { lower, upper } = shape {
            open(lower, upper, of_variables, range.clone());
        }
    }
    problem.anywhere(has_any).then(|| (Opening { blocks: problem.blocks.clone() }, opened))
}

/// Holds each variable with a prohibitive cost at the bound that it is pushed to.
pub(in crate::solve) fn without_prohibitive_costs(problem: &Problem) -> Option<(FixedVariables, Problem)> {
    let costs = problem.costs();
    if !problem.anywhere(!costs.all(|cost| cost.abs() <= FAR)) {
        return None;
    }
    let (bounds, mut rest) = (problem.bounds(), costs.to_vec(problem.variables));
    let prohibitive = (0..rest.len()).filter(|&i| rest[i].abs() > FAR);
    let pins: Vec<_> =
        prohibitive.filter_map(|i| Some((i, pushed_to(problem, &bounds, i, rest[i])?))).collect();
    let constant: f64 = pins.iter().map(|&(i, bound)| std::mem::take(&mut rest[i]) * bound).sum();
    let (mut cheap, mut rest) = (problem.clone(), Some(Values::from(rest)));
    cheap.offset += problem.total(constant);
    for term in &mut cheap.terms {
        if let Kind::Linear { coefficients } = term {
            *coefficients = rest.take().unwrap_or(0.0.into());
        }
    }
    FixedVariables::at(&cheap, &pins)
        .filter(|(_, held)| problem.anywhere(!pins.is_empty()) && held.offset.is_finite())
}
