//! Cones whose multipliers a proof cannot rest on.
//!
//! x² ≤ t with x ≥ 10⁶ is feasible, and yet has a Farkas vector that is off by only 10⁻¹² at t. A curved cone turns an
//! error in one side of its multiplier into a root of that error in the other entries. So where a side is lost in the
//! errors, those entries prove nothing, and the cone must give way to a polyhedron around it.

use crate::geometry::longest_axis;
use crate::method::accuracy::EXACT;
use crate::problem::{Block, Cone, Problem, Shape};
use crate::solve::certificate::{DISTANCE, charge};
use crate::solve::rewrite::Extension;

/// Below this share of the largest multiplier, a side may be made of the errors that a proof is allowed.
const LOST: f64 = 1e2 * EXACT;

/// The shorter side of a cone's multiplier, and the size of the entries that would vanish with it.
fn sides(shape: &Shape, s: &[f64]) -> Option<(f64, f64)> {
    match shape {
        Shape::Cone(Cone::SecondOrder) => {
            longest_axis(s).map(|(axis, across)| (s[0] - s[axis].abs(), across))
        }
        Shape::Cone(Cone::Exponential) => Some((s[2], s[0].abs())),
        Shape::Cone(Cone::Power { .. }) => Some((s[0].min(s[1]), s[2].abs())),
        _ => None,
    }
}

/// Some a with aᵀx ≥ 0 throughout a cone that has [`sides`].
fn tangents(shape: &Shape, len: usize) -> Vec<Vec<(usize, f64)>> {
    match *shape {
        Shape::Cone(Cone::Exponential) => {
            vec![vec![(1, 1.0)], vec![(2, 1.0)], vec![(0, -1.0), (1, -1.0), (2, 1.0)]]
        }
        Shape::Cone(Cone::Power { alpha }) => {
            let mean = |sign| vec![(0, alpha), (1, 1.0 - alpha), (2, sign)];
            vec![vec![(0, 1.0)], vec![(1, 1.0)], mean(1.0), mean(-1.0)]
        }
        Shape::Cone(Cone::SecondOrder) => {
            (1..len).flat_map(|i| [1.0, -1.0].map(|sign| vec![(0, 1.0), (i, sign)])).collect()
        }
        _ => Vec::new(),
    }
}

/// The blocks of a scaled problem at which the multipliers of its rows have lost a side, and not what vanishes with it.
/// That has vanished if it is within a proof's error, and far too small to make up its `margin` at x or at a row's bound.
pub(super) fn doubtful(problem: &Problem, (x, y): (&[f64], &[f64]), margin: f64) -> Vec<usize> {
    let mut reduced = vec![0.0; problem.variables];
    charge(problem, y, &mut reduced);
    let largest = y.iter().fold(0.0, |largest, y| y.abs().max(largest));
    let sizes = problem.row_bounds().flatten().filter(|bound| bound.is_finite()).chain(x.iter().copied());
    let size = sizes.fold(1.0, |size, own| own.abs().max(size));
    let (lost, vanished) = (LOST * largest, (EXACT * largest).min(margin / (DISTANCE * size)));
    let is_doubtful = |Block { range, shape }: &Block| {
        sides(shape, &reduced[range.clone()])
            .is_some_and(|(short, across)| short <= lost && across > vanished)
    };
    (0..problem.blocks.len()).filter(|&index| is_doubtful(&problem.blocks[index])).collect()
}

/// The problem with further rows in place of some cones, if it has any of them. What proves that infeasible proves the
/// problem so.
pub(super) fn outer_approximation(problem: &Problem, blocks: Vec<usize>) -> Option<Problem> {
    let (mut outer, mut extension) = (problem.clone(), Extension::new(problem));
    for index in blocks {
        let Block { range, shape } = &mut outer.blocks[index];
        for row in tangents(shape, range.len()) {
            extension.range(row.into_iter().map(|(i, a)| (range.start + i, a)), 0.0, f64::INFINITY);
            *shape = Shape::free();
        }
    }
    (extension.rows() > 0).then(|| extension.apply(outer))
}
