//! Rewrites every set as bounds, cones and rows, which is all that a barrier method knows.

use super::extension::Extension;
use crate::problem::symmetric::position;
use crate::problem::{Block, Cone, Problem, Shape, Simplices, triangle};

/// The same problem with only boxes and cones as its blocks.
pub(in crate::solve) fn on_boxes_and_cones(problem: &Problem) -> Problem {
    let (mut rewritten, mut extension) = (problem.clone(), Extension::new(problem));
    for Block { range, shape } in &mut rewritten.blocks {
        let (first, len, (lower, upper)) = (range.start, range.len(), shape.limits());
        let mut own = Shape::Box { lower, upper };
        match *shape {
            Shape::Simplex { .. } | Shape::Simplices { .. } => {
                for (part, total) in shape.budgets(len).iter().flat_map(Simplices::blocks) {
                    extension.range(
                        part.map(|i| (first + i, 1.0)),
                        if shape.has_slack() { f64::NEG_INFINITY } else { total },
                        total,
                    );
                }
            }
            Shape::Birkhoff { order, total } => {
                // The last column's sum follows from the others.
                let lines =
                    (0..order).map(|row| (row * order, 1)).chain((0..order - 1).map(|col| (col, order)));
                for (start, stride) in lines {
                    extension.equality((0..order).map(|k| (first + start + k * stride, 1.0)), total);
                }
            }
            Shape::L1Ball { radius } => limit_l1_norm(&mut extension, first, len, radius),
            Shape::KSparse { k, radius } => limit_l1_norm(&mut extension, first, len, k as f64 * radius),
            Shape::L2Ball { radius, .. } => {
                let cone = extension.add(Shape::Cone(Cone::SecondOrder), len + 1);
                extension.equality([(cone, 1.0)], radius);
                (0..len).for_each(|i| extension.equality([(first + i, 1.0), (cone + 1 + i, -1.0)], 0.0));
            }
            Shape::Spectraplex { order, trace } => {
                own = Shape::Cone(Cone::Semidefinite { order });
                extension.equality((0..order).map(|i| (first + position(i, i).0, 1.0)), trace);
            }
            Shape::NuclearBall { rows, cols, radius } => {
                // X has nuclear norm at most r just if some [U, X; Xᵀ, V] ⪰ 0 has a trace of 2r.
                let order = rows + cols;
                let cone = extension.add(Shape::Cone(Cone::Semidefinite { order }), triangle(order));
                extension.equality((0..order).map(|i| (cone + position(i, i).0, 1.0)), 2.0 * radius);
                for (k, (packed, factor)) in (0..len).map(|k| (k, position(k / cols, rows + k % cols))) {
                    extension.equality([(first + k, factor), (cone + packed, -1.0)], 0.0);
                }
                own = Shape::free();
            }
            _ => continue,
        }
        *shape = own;
    }
    extension.apply(rewritten)
}

/// x = p − q with Σ(p + q) ≤ radius.
fn limit_l1_norm(extension: &mut Extension, first: usize, len: usize, radius: f64) {
    let halves = extension.add(Shape::orthant(), 2 * len);
    (0..len).for_each(|i| {
        extension.equality([(first + i, 1.0), (halves + i, -1.0), (halves + len + i, 1.0)], 0.0)
    });
    extension.range((halves..halves + 2 * len).map(|i| (i, 1.0)), f64::NEG_INFINITY, radius);
}

/// Makes a variable exactly zero if both of the halves are that [`on_boxes_and_cones`] gave it.
pub(in crate::solve) fn keep_zeros(problem: &Problem, x: &mut [f64]) {
    let mut next = problem.variables;
    for Block { range, shape } in &problem.blocks {
        let (first, len) = (next, range.len());
        next += match *shape {
            Shape::L1Ball { .. } | Shape::KSparse { .. } => {
                for (k, i) in range.clone().enumerate() {
                    x[i] = if x[first + k] == 0.0 && x[first + len + k] == 0.0 { 0.0 } else { x[i] };
                }
                2 * len
            }
            Shape::L2Ball { .. } => len + 1,
            Shape::NuclearBall { rows, cols, .. } => triangle(rows + cols),
            _ => 0,
        };
    }
}

/// Appends to x the variables that [`on_boxes_and_cones`] adds: strictly inside their sets if x is.
pub(super) fn complete(problem: &Problem, x: &mut Vec<f64>) {
    for Block { range, shape } in &problem.blocks {
        let own = x[range.clone()].to_vec();
        let halves = |radius: f64| {
            let margin =
                (radius - own.iter().map(|x| x.abs()).sum::<f64>()).max(0.0) / (2 * own.len() + 1) as f64;
            [1.0, -1.0]
                .iter()
                .flat_map(|sign| own.iter().map(move |x| (sign * x).max(0.0) + margin))
                .collect::<Vec<f64>>()
        };
        match *shape {
            Shape::L1Ball { radius } => x.extend(halves(radius)),
            Shape::KSparse { k, radius } => x.extend(halves(k as f64 * radius)),
            Shape::L2Ball { radius, .. } => x.extend([radius].iter().chain(&own)),
            // The centre will do: the start need not satisfy the rows.
            Shape::NuclearBall { rows, cols, radius } => {
                x.extend(Shape::Spectraplex { order: rows + cols, trace: 2.0 * radius }.centre(0))
            }
            _ => {}
        }
    }
}
