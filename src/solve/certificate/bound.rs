//! The duality gap of a point, and the search for multipliers that make it small.

use std::rc::Rc;
use std::sync::Arc;

use super::conjugate::{cost_if_met, cost_in_log_det};
use super::domain::{self, Open, Within};
use super::dual::Multipliers;
use super::objective::{Evaluation, curvatures, separable, value_and_slopes};
use super::rows::Rows;
use super::{Certifier, Evidence, SLIGHT};
use crate::geometry::{combination, scaled};
use crate::method::accuracy::{EXACT, FORCING};
use crate::problem::{Kind, Problem, Shape, Sum};

/// A point, with all that its gap needs but the multipliers.
pub(super) struct Site<'a> {
    pub certifier: &'a Certifier,
    pub problem: &'a Problem,
    pub x: &'a Arc<Vec<f64>>,
    pub found: Evaluation<'a>,
    pub rows: Rows<'a>,
    /// What the gap is relative to, and its floor for an optimum of 0.
    pub scale: f64,
    pub floor: f64,
    /// Whether a lower bound would show the point to be optimal.
    pub may_be_optimal: bool,
    /// Only a box has a use for them.
    separable: Vec<Separable<'a>>,
}

/// A convex term without a matrix.
struct Separable<'a> {
    sum: &'a Sum,
    slopes: Vec<f64>,
    /// Its slopes at 2x, for a function whose conjugate is dear.
    beyond: Option<Vec<f64>>,
}

impl<'a> Separable<'a> {
    fn at(sum: &'a Sum, x: &Arc<Vec<f64>>) -> Self {
        let beyond = (!sum.curve.is_quadratic()).then(|| value_and_slopes(sum, &Arc::new(scaled(2.0, x))));
        let beyond = beyond.filter(|own| own.0.is_finite()).map(|own| own.1);
        Self { sum, slopes: value_and_slopes(sum, x).1, beyond }
    }

    /// What it costs the gap to take up a variable's reduced cost, or a bound on that which is `negligible`.
    fn cost(&self, i: usize, [x, reduced]: [f64; 2], negligible: f64) -> f64 {
        let (slope, within_reach) = (self.slopes[i] - reduced, -reduced * x);
        // If that slope is met between x and 2x, no point is lower by more than the reduced cost times x.
        let is_met = |beyond: &Vec<f64>| (beyond[i] - self.slopes[i] + reduced) * x.signum() > 0.0;
        if 0.0 < within_reach && within_reach <= negligible && self.beyond.as_ref().is_some_and(is_met) {
            return within_reach;
        }
        cost_if_met(slope, self.sum.slope_and_cost(i, x, slope))
    }
}

pub(super) struct Gap {
    pub value: f64,
    /// It is 0 if the value is a true bound.
    pub dual_infeasibility: f64,
    pub multipliers: Rc<Multipliers>,
    pub reduced: Vec<f64>,
    /// Its gap is all but that of the open reduced costs, for all ranks.
    pub within: Within,
}

impl<'a> Site<'a> {
    pub fn new(
        certifier: &'a Certifier,
        (x, found, rows): (&'a Arc<Vec<f64>>, Evaluation<'a>, Rows<'a>),
        [scale, floor]: [f64; 2],
        is_feasible: bool,
    ) -> Self {
        let (problem, convex) = (&certifier.problem, certifier.convex);
        let has_no_box = problem.blocks.iter().all(|block| {
            matches!(block.shape, Shape::Simplex { at_most: false, .. } | Shape::Simplices { .. })
        });
        let separable =
            separable(problem).filter(|_| convex && !has_no_box).map(|sum| Separable::at(sum, x)).collect();
        let may_be_optimal = convex && !problem.anywhere(!is_feasible || !found.value.is_finite());
        Self { certifier, problem, x, found, rows, scale, floor, may_be_optimal, separable }
    }

    /// The largest gap that passes.
    pub fn allowance(&self) -> f64 {
        self.certifier.tolerance * self.scale
    }

    fn error(&self, gap: &Gap) -> f64 {
        let error = (gap.value / self.scale).max(gap.dual_infeasibility);
        self.problem.greatest(if gap.value.is_nan() { f64::INFINITY } else { error })
    }

    pub fn accepts(&self, gap: &Gap) -> bool {
        self.error(gap) <= self.certifier.tolerance
    }

    pub fn lesser(&self, first: Gap, second: Gap) -> Gap {
        if self.error(&second) < self.error(&first) { second } else { first }
    }

    /// The true gap of these multipliers. The reduced costs of the `projected` variables count as 0 if they are
    /// within the rounding that comes with each.
    fn gap(&self, multipliers: Rc<Multipliers>, projected: &[(usize, f64)]) -> Gap {
        let (Self { problem, x, found, separable, .. }, units) = (self, &self.certifier.units.variables);
        let mut reduced = combination(1.0, &found.gradient, 1.0, &multipliers.coupling);
        for &(i, rounding) in projected {
            reduced[i] = if reduced[i].abs() <= rounding { 0.0 } else { reduced[i] };
        }
        let mut gap = multipliers.cost(found, x) + self.rows.gap(&multipliers.y);
        gap += self.absorb_in_log_det(&mut reduced).unwrap_or(0.0);
        if let Some(shrinkage) = &found.shrinkage {
            let (lower, upper) = problem.bounds();
            gap += shrinkage.absorb((x, &mut reduced), (found.piecewise.as_ref(), [&lower, &upper]), None);
        }
        if let Some(piecewise) = &found.piecewise {
            let (lower, upper) = problem.bounds();
            for (i, reduced) in reduced.iter_mut().enumerate() {
                let cost;
                (*reduced, cost) = piecewise.absorb(i, x[i], [lower.at(i), upper.at(i)], *reduced);
                gap += cost;
            }
        }
        let (slight, has_given_slopes) =
            (self.allowance() / problem.all_variables() as f64, multipliers.of_separable.is_some());
        let absorb = |i: usize, reduced: f64, otherwise: f64| {
            if otherwise <= slight || has_given_slopes {
                return f64::INFINITY;
            }
            separable
                .iter()
                .map(|own| own.cost(i, [x[i], reduced], SLIGHT * slight))
                .fold(f64::INFINITY, f64::min)
        };
        let mut within = domain::gap(problem, units, x, &mut reduced, &absorb);
        within.gap = gap + problem.total(within.gap);
        let value = within.gap + problem.total(within.open.iter().map(|open| open.bound).sum());
        Gap { value, dual_infeasibility: 0.0, multipliers, reduced, within }
    }

    /// Lets a −ln det of free variables take up what their kinks' own slopes leave of their reduced costs. Returns the cost.
    fn absorb_in_log_det(&self, reduced: &mut [f64]) -> Option<f64> {
        let (variables, weight) = self.problem.terms.iter().find_map(Kind::as_log_det)?;
        let (lower, upper) = self.problem.bounds();
        let is_free = variables.clone().all(|i| lower.at(i).is_infinite() && upper.at(i).is_infinite());
        (self.certifier.convex && is_free && self.problem.is_on_a_box() && self.found.shrinkage.is_none())
            .then_some(())?;
        let slope = |i: usize| {
            let [below, above] =
                self.found.piecewise.as_ref().map_or([0.0; 2], |own| own.slopes(i, self.x[i]));
            (-reduced[i]).max(below).min(above)
        };
        let slopes = Vec::from_iter(variables.clone().map(slope));
        let own = &mut reduced[variables.clone()];
        let cost = cost_in_log_det(weight, &self.x[variables], &combination(1.0, own, 1.0, &slopes))?;
        own.copy_from_slice(&scaled(-1.0, &slopes));
        Some(cost)
    }

    /// The least gap that these multipliers lead to, or the first that passes.
    pub fn search(&self, multipliers: Multipliers, evidence: Evidence) -> Gap {
        let own = self.gap(Rc::new(multipliers), &[]);
        if self.accepts(&own) {
            return own;
        }
        let enough =
            self.certifier.tolerance / if evidence == Evidence::Any { 1.0 } else { FORCING * FORCING };
        match self.may_be_optimal.then(|| self.moved(&own)).flatten() {
            Some(moved) if self.error(&moved) <= enough => moved,
            moved => moved.into_iter().fold(self.estimate(own), |own, moved| self.lesser(own, moved)),
        }
    }

    /// The best true gap of other multipliers.
    fn moved(&self, own: &Gap) -> Option<Gap> {
        let is_hopeful = !self.problem.anywhere(own.within.gap > self.allowance());
        let projection = is_hopeful.then(|| self.projection(own)).flatten();
        let projected = projection.as_ref().map_or(&[][..], |projection| &projection.1);
        let first = projection
            .as_ref()
            .map(|(change, _)| self.gap(Rc::new(own.multipliers.moved(1.0, change)), projected));
        if first.as_ref().is_some_and(|first| self.accepts(first)) {
            return first;
        }
        let from = first.as_ref().unwrap_or(own);
        let along = |change: &Multipliers, step: f64| {
            self.gap(Rc::new(from.multipliers.moved(step, change)), projected)
        };
        let shrunk = || {
            let step = self.least_step(from, -1.0, &from.multipliers.coupling).filter(|&step| step < 1.0)?;
            Some(along(&from.multipliers, -step))
        };
        let stretched = || {
            let change = self.radial_change()?;
            Some(along(&change, self.least_step(from, 1.0, &change.coupling)?))
        };
        // Without any multipliers, the bound is the sum of the summands' own minima.
        let vanished = || {
            let excess = self.found.value - self.certifier.marks.least;
            (excess < own.value.min(self.scale)).then(|| match along(&from.multipliers, -1.0) {
                gap if gap.value <= 2.0 * excess.abs() => gap,
                Gap { multipliers, within, .. } => Gap {
                    value: excess.abs(),
                    dual_infeasibility: 0.0,
                    multipliers,
                    reduced: self.problem.costs().to_vec(self.x.len()),
                    within: Within { totals: vec![0.0; within.totals.len()], ..Within::default() },
                },
            })
        };
        let moves: [&dyn Fn() -> Option<Gap>; 3] = [&shrunk, &stretched, &vanished];
        let mut best = None;
        for gap in moves[if is_hopeful { 0 } else { 2 }..].iter().filter_map(|tried| tried()) {
            let lesser = best.into_iter().fold(gap, |gap, best| self.lesser(best, gap));
            if self.accepts(&lesser) {
                return Some(lesser);
            }
            best = Some(lesser);
        }
        best
    }

    /// The least multiple of sign·change that closes every open reduced cost, if there is one.
    fn least_step(&self, gap: &Gap, sign: f64, change: &[f64]) -> Option<f64> {
        let of_open = |Open { variables, cost, bound, .. }: &Open| {
            let rate = -sign * gap.reduced[variables.start].signum() * change[variables.start];
            match variables.len() == 1 && rate > 0.0 {
                true => cost / rate,
                false if bound.is_finite() => 0.0,
                false => f64::INFINITY,
            }
        };
        let step = self.problem.greatest(gap.within.open.iter().map(of_open).fold(0.0, f64::max));
        // A little further than it must, so that rounding leaves no reduced cost on the wrong side.
        (step > 0.0 && step.is_finite()).then_some((1.0 + EXACT) * step + 16.0 * f64::EPSILON)
    }

    /// How the terms' slopes change as x grows in proportion. On the orthant, with matrices that are not
    /// negative, that raises every reduced cost.
    fn radial_change(&self) -> Option<Multipliers> {
        let Self { problem, found, x, .. } = self;
        let is_curved = found.quadratic.is_some() || !found.composites.is_empty();
        if !is_curved || !problem.nonsmooth.is_empty() || problem.anywhere(x.iter().any(|&x| x < 0.0)) {
            return None;
        }
        let slopes = found.composites.iter().map(|term| {
            curvatures(term.sum, &term.arguments)
                .iter()
                .zip(term.arguments.iter())
                .map(|(own, t)| own * t)
                .collect()
        });
        let quadratic = found.quadratic.clone().map(|slope| [x.to_vec(), slope]);
        Some(Multipliers::new((problem, found), slopes.collect(), vec![0.0; problem.rows()], quadratic))
    }
}
