//! The domain's part of a certificate: the most that reducedᵀ(x − s) can be over its points s.

use std::ops::Range;

use crate::geometry::dot;
use crate::method::{FAR, REACH, counted_distance};
use crate::problem::{Block, Problem, Shape, Simplices, Values};

/// The share of a budget by which the rounding of a long sum can miss it.
const ROUNDING: f64 = 1e-7;

#[derive(Default)]
pub(super) struct Within {
    /// For this rank's variables.
    pub gap: f64,
    /// The multipliers of the budgets.
    pub totals: Vec<f64>,
    /// Reduced costs that no bound opposes, each with the variables that it concerns.
    pub unopposed: Vec<(Range<usize>, f64)>,
}

/// Takes each budget's multiplier out of the reduced costs.
pub(super) fn gap(problem: &Problem, units: &Values, x: &[f64], reduced: &mut [f64]) -> Within {
    let (mut within, bounds) = (Within::default(), problem.bounds());
    for Block { range, shape } in &problem.blocks {
        let (x, reduced) = (&x[range.clone()], &mut reduced[range.clone()]);
        // A ball that x leaves half empty, and that is far for some variable, counts as the box around it.
        let is_far = |radius: f64| {
            let sizes = range.clone().zip(x).map(|(i, x)| units.at(i) + x.abs());
            let least = -problem.greatest(-sizes.fold(f64::INFINITY, f64::min));
            let spent = problem.total(x.iter().map(|x| x.abs()).sum());
            radius > (2.0 * spent).max(FAR * least * problem.share.total(range.len()) as f64)
        };

        match shape {
            Shape::Box { .. } => within.add_box(range.start, x, reduced, &bounds, units),
            _ if shape.radius().is_some_and(is_far) => {
                within.totals.extend(shape.has_slack().then_some(0.0));
                within.add_box(range.start, x, reduced, &bounds, units);
            }
            Shape::Simplex { .. } | Shape::Simplices { .. } | Shape::L1Ball { .. } => {
                within.add_budgets(problem, shape, x, reduced)
            }
            Shape::Cone(cone) => {
                let (gap, shortfall) = cone.gap(x, reduced, REACH, units.at(range.start));
                within.unopposed.extend((shortfall > 0.0).then(|| (range.clone(), shortfall)));
                within.gap += gap;
            }
            _ => within.gap += (dot(reduced, x) - dot(reduced, &shape.vertex(reduced))).abs(),
        }
    }
    within
}

impl Within {
    /// For a box whose first variable has the index `first`.
    fn add_box(
        &mut self,
        first: usize,
        x: &[f64],
        reduced: &[f64],
        (lower, upper): &(Values, Values),
        units: &Values,
    ) {
        if (first..).zip(x).any(|(i, x)| !(lower.at(i)..=upper.at(i)).contains(x)) {
            self.gap = f64::INFINITY;
        }
        for (i, (&x, &cost)) in (first..).zip(x.iter().zip(reduced)).filter(|entry| *entry.1.1 != 0.0) {
            let (distance, size) =
                (if cost > 0.0 { x - lower.at(i) } else { upper.at(i) - x }, units.at(i) + x.abs());
            let (counted, is_unopposed) = counted_distance(distance, size);
            self.gap += cost.abs() * counted;
            self.unopposed.extend(is_unopposed.then(|| (i..i + 1, cost.abs())));
        }
    }

    /// For simplices or an l1-ball.
    fn add_budgets(&mut self, problem: &Problem, shape: &Shape, x: &[f64], reduced: &mut [f64]) {
        let (signed, has_slack) = (matches!(shape, Shape::L1Ball { .. }), shape.has_slack());
        for (part, total) in shape.budgets(x.len()).iter().flat_map(Simplices::blocks) {
            let (x, reduced) = (&x[part.clone()], &mut reduced[part]);
            let unspent = if has_slack { 0.0 } else { f64::INFINITY };
            let price = -problem.greatest(
                -reduced.iter().fold(unspent, |least, &r| least.min(if signed { -r.abs() } else { r })),
            );
            let (mut spent, mut gap) = (0.0, 0.0);
            for (x, r) in x.iter().zip(reduced) {
                *r -= price * if signed { f64::from(*x > 0.0) - f64::from(*x < 0.0) } else { 1.0 };
                spent += x.abs();
                gap += x * *r;
            }
            let left = total - problem.total(spent);
            if left < -ROUNDING * total || (!has_slack && left > ROUNDING * total) {
                self.gap = f64::INFINITY;
            }
            let left = if has_slack { left.max(0.0) } else { 0.0 };
            self.gap += gap - price * left / problem.total(1.0);
            self.totals.push(price);
        }
    }
}
