//! The domain's part of a certificate: the most that reducedᵀ(x − s) can be over its points s.

use std::ops::Range;

use crate::geometry::dot;
use crate::method::{FAR, REACH, counted_distance};
use crate::parallel;
use crate::problem::{Block, Problem, Shape, Simplices, Values};

/// The share of a budget by which the rounding of a long sum can miss it.
const ROUNDING: f64 = 1e-7;

/// What it costs the gap if a variable's own terms take up its reduced cost, given what it would cost otherwise.
pub(super) type Absorber<'a> = dyn Fn(usize, f64, f64) -> f64 + Sync + 'a;

#[derive(Default)]
pub(super) struct Within {
    /// For this rank's variables, without the open ones.
    pub gap: f64,
    /// The multipliers of the budgets.
    pub totals: Vec<f64>,
    pub open: Vec<Open>,
    /// The variables whose own terms have taken up their reduced costs.
    pub absorbed: Vec<usize>,
}

/// A reduced cost that points where no bound is near, or out of the dual of a cone.
pub(super) struct Open {
    pub variables: Range<usize>,
    pub cost: f64,
    /// Its true part of the gap, which is often infinite.
    pub bound: f64,
    /// How far an estimate of that part looks.
    pub reach: f64,
}

/// Takes each budget's multiplier out of the reduced costs.
pub(super) fn gap(
    problem: &Problem,
    units: &Values,
    x: &[f64],
    reduced: &mut [f64],
    absorb: &Absorber<'_>,
) -> Within {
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
            _ if matches!(shape, Shape::Box { .. }) || shape.radius().is_some_and(is_far) => {
                within.totals.extend(shape.has_slack().then_some(0.0));
                let parts = parallel::map_ranges(x.len(), parallel::GRAIN, |part| {
                    Within::of_box(
                        range.start + part.start,
                        (&x[part.clone()], &reduced[part]),
                        &bounds,
                        units,
                        absorb,
                    )
                });
                for part in parts {
                    within.gap += part.gap;
                    within.open.extend(part.open);
                    within.absorbed.extend(part.absorbed);
                }
            }
            Shape::Simplex { .. } | Shape::Simplices { .. } | Shape::L1Ball { .. } => {
                within.add_budgets(problem, shape, x, reduced)
            }
            Shape::Cone(cone) => {
                let (gap, cost) = cone.gap(x, reduced, REACH, units.at(range.start));
                let open = Open { variables: range.clone(), cost, bound: f64::INFINITY, reach: 0.0 };
                within.open.extend((cost > 0.0).then_some(open));
                within.gap += gap;
            }
            _ => within.gap += (dot(reduced, x) - shape.least_value(reduced)).abs(),
        }
    }
    within
}

impl Within {
    /// For a part of a box whose first variable has the index `first`.
    fn of_box(
        first: usize,
        (x, reduced): (&[f64], &[f64]),
        (lower, upper): &(Values, Values),
        units: &Values,
        absorb: &Absorber<'_>,
    ) -> Self {
        let mut own = Self::default();
        // The signs of the reduced costs are as good as random, so the variables are sorted by them without a branch.
        let (mut sorted, mut ends, mut is_inside) = (vec![0; x.len()], [0, x.len()], true);
        for (k, (&x, &signed)) in x.iter().zip(reduced).enumerate() {
            (sorted[ends[0]], sorted[ends[1] - 1]) = (k, k);
            ends = [
                ends[0] + usize::from(signed > 0.0),
                ends[1] - usize::from((signed < 0.0) | signed.is_nan()),
            ];
            is_inside &= (lower.at(first + k) <= x) & (x <= upper.at(first + k));
        }
        own.gap = if is_inside { 0.0 } else { f64::INFINITY };
        for &k in sorted[..ends[0]].iter().chain(sorted[ends[1]..].iter().rev()) {
            let (i, x, signed) = (first + k, x[k], reduced[k]);
            let (cost, distance) =
                (signed.abs(), if signed > 0.0 { x - lower.at(i) } else { upper.at(i) - x });
            let reach = counted_distance(distance, units.at(i) + x.abs()).0;
            let bound = (cost * distance).min(absorb(i, signed, cost * distance));
            if bound > cost * reach {
                own.open.push(Open { variables: i..i + 1, cost, bound, reach });
            } else {
                own.gap += bound;
                own.absorbed.extend((bound < cost * distance).then_some(i));
            }
        }
        own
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
