//! Judges a point on the problem itself, in `f64`, apart from whatever method found it.
//!
//! With r = ∇f(x) − Aᵀy, convexity gives, for every feasible s,
//! f(x) − f(s) ≤ rᵀ(x − s) + yᵀ(Ax − As). The gap is the greatest that this can be.

mod objective;
mod rows;

use objective::{evaluate, reduced_cost_sizes};

use super::Certificate;
use crate::backend::Product;
use crate::backend::cpu::{self, CPU};
use crate::geometry::dot;
use crate::method::{Point, REACH};
use crate::problem::{Block, Problem, Shape, Simplices, Values};
use crate::ranks::Ranks;

/// A point with everything that the result says about it.
pub(super) struct Judged {
    pub point: Point,
    pub objective: f64,
    pub certificate: Certificate,
    pub reduced_costs: Vec<f64>,
    /// The multipliers of the simplices' totals and the l1-balls' radii.
    pub totals: Vec<f64>,
}

/// `problem` has only smooth terms, and x lies in its domain.
pub(super) fn judge(problem: &Problem, Point { x, mut y }: Point) -> Judged {
    let (on_host, ranks) = (CPU.vector(x), problem.share.ranks);
    ranks.follow_first(&mut y);
    let ((objective, mut reduced), x) = (evaluate(problem, &on_host), CPU.download(&on_host));
    let scale = objective.abs().max(1.0);
    let (mut gap, infeasibility) = rows::errors(problem, &x, &mut y);
    rows::with_multipliers(problem, &y)
        .for_each(|(group, y)| cpu::multiply_add(&group.matrix, Product::Transposed, -1.0, y, &mut reduced));

    let (in_domain, totals, unopposed) = domain_gap(problem, &x, &mut reduced);
    gap += ranks.sum(in_domain);
    let sizes = if ranks.all(unopposed.is_empty()) {
        Vec::new()
    } else {
        reduced_cost_sizes(problem, &on_host, &y, scale)
    };
    let dual_infeasibility = unopposed
        .into_iter()
        .map(|(range, cost)| cost / sizes[range].iter().copied().fold(cost, f64::max))
        .fold(0.0, f64::max);
    let gap = if objective.is_finite() { gap / scale } else { f64::INFINITY };
    drop(x);
    let mut parts = [gap, infeasibility, ranks.max(dual_infeasibility)];
    ranks.follow_first(&mut parts);
    let certificate =
        Certificate { gap: parts[0], infeasibility: parts[1], dual_infeasibility: parts[2], curvature: None };
    Judged {
        point: Point { x: CPU.take_vec(on_host), y },
        objective,
        certificate,
        reduced_costs: reduced,
        totals,
    }
}

pub(super) fn gradient(problem: &Problem, x: &[f64]) -> Vec<f64> {
    evaluate(problem, &CPU.vector(x.to_vec())).1
}

/// By how much yᵀAx stays below what the rows' bounds require of it throughout the domain, if it
/// does, which proves them infeasible. x is any point of the domain. A multiplier that points at an
/// infinite bound is set to zero.
///
/// Where no bound stops a variable, its entry of Aᵀy must vanish to within `exact` of the largest
/// multiplier, and the margin must dwarf what is left. The rows must be equilibrated.
pub(super) fn separation(problem: &Problem, x: &[f64], y: &mut [f64], exact: f64) -> Option<f64> {
    let (required, size) = rows::requirement(problem, y);
    let mut costs = vec![0.0; x.len()];
    rows::with_multipliers(problem, y)
        .for_each(|(group, y)| cpu::multiply_add(&group.matrix, Product::Transposed, -1.0, y, &mut costs));
    let (here, spread) =
        (-dot(&costs, x), costs.iter().zip(x).map(|(cost, x)| (cost * x).abs()).sum::<f64>());
    let (gap, _, unopposed) = domain_gap(problem, x, &mut costs);
    let (margin, largest) = (required - here - gap, y.iter().fold(0.0, |largest, y| y.abs().max(largest)));
    let leak: f64 =
        unopposed.iter().map(|(range, cost)| cost * (1.0 + crate::geometry::norm(&x[range.clone()]))).sum();
    (unopposed.iter().all(|entry| entry.1 <= exact * largest)
        && margin > 1e4 * leak + 10.0 * exact * (size + spread).max(largest))
    .then_some(margin)
}

/// Reduced costs that no bound opposes, each with the variables that it concerns.
type Unopposed = Vec<(std::ops::Range<usize>, f64)>;

/// The most that reducedᵀ(x − s) can be in the domain, and the multipliers of its budgets.
fn domain_gap(problem: &Problem, x: &[f64], reduced: &mut [f64]) -> (f64, Vec<f64>, Unopposed) {
    let (mut gap, mut totals, mut unopposed, bounds) = (0.0, Vec::new(), Vec::new(), problem.bounds());
    for Block { range, shape } in &problem.blocks {
        let (x, reduced) = (&x[range.clone()], &mut reduced[range.clone()]);
        gap += match shape {
            Shape::Box { .. } => box_gap(range.start, x, reduced, &bounds, &mut unopposed),
            Shape::Simplex { .. } | Shape::Simplices { .. } | Shape::L1Ball { .. } => {
                budget_gap(shape, x, reduced, &mut totals, problem.share.ranks)
            }
            Shape::Cone(cone) => {
                let (gap, shortfall) = cone.gap(x, reduced, REACH);
                unopposed.extend((shortfall > 0.0).then(|| (range.clone(), shortfall)));
                gap
            }
            _ => (dot(reduced, x) - dot(reduced, &shape.vertex(reduced))).abs(),
        };
    }
    (gap, totals, unopposed)
}

/// The gap in a box whose first variable has the index `first`.
fn box_gap(
    first: usize,
    x: &[f64],
    reduced: &[f64],
    (lower, upper): &(Values, Values),
    unopposed: &mut Unopposed,
) -> f64 {
    let mut gap = 0.0;
    for (i, (&x, &cost)) in (first..).zip(x.iter().zip(reduced)).filter(|entry| *entry.1.1 != 0.0) {
        let bound = if cost > 0.0 { lower.at(i) } else { upper.at(i) };
        if bound.is_finite() {
            gap += cost * (x - bound);
        } else {
            gap += cost.abs() * REACH * (1.0 + x.abs());
            unopposed.push((i..i + 1, cost.abs()));
        }
    }
    gap
}

/// The gap on simplices or an l1-ball. Takes each budget's multiplier out of the reduced costs.
fn budget_gap(
    shape: &Shape,
    x: &[f64],
    reduced: &mut [f64],
    multipliers: &mut Vec<f64>,
    ranks: Ranks,
) -> f64 {
    let (signed, mut gap) = (matches!(shape, Shape::L1Ball { .. }), 0.0);
    for (part, total) in shape.budgets(x.len()).iter().flat_map(Simplices::blocks) {
        let (x, reduced) = (&x[part.clone()], &mut reduced[part]);
        let unspent = if shape.has_slack() { 0.0 } else { f64::INFINITY };
        let price = -ranks
            .max(-reduced.iter().fold(unspent, |least, &r| least.min(if signed { -r.abs() } else { r })));
        let mut spent = 0.0;
        for (x, r) in x.iter().zip(reduced) {
            *r -= price * if signed { f64::from(*x > 0.0) - f64::from(*x < 0.0) } else { 1.0 };
            spent += x.abs();
            gap += x * *r;
        }
        // The sum of an exact simplex is off only by the rounding of this very loop.
        let left = (total - ranks.sum(spent)).max(0.0);
        gap -= if shape.has_slack() && ranks.is_first() { price * left } else { 0.0 };
        multipliers.push(price);
    }
    gap
}
