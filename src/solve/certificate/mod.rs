//! Judges a point on the problem itself, in `f64`, apart from whatever method found it.
//!
//! With r = ∇f(x) − Aᵀy, convexity gives, for every feasible s,
//! f(x) − f(s) ≤ rᵀ(x − s) + yᵀ(Ax − As). The gap is the greatest that this can be.

mod conjugate;
mod domain;
mod marks;
mod objective;
mod rows;

pub(super) use marks::reference_point;
pub(super) use objective::{gradient, sum_at};
pub(super) use rows::{image, least_size};

use super::Certificate;
use super::units::Units;
use crate::backend::Vector;
use crate::backend::cpu::CPU;
use crate::geometry::{dot, norm};
use crate::method::{Point, Yardstick};
use crate::problem::{Problem, Values};

/// A reduced cost is slight if a move of its variable's size gains no more than this share of what
/// the tolerance allows, however small the terms that it sums.
const SLIGHT: f64 = 1e-3;

/// A problem whose terms are smooth but for one sum of corners at most, and what its points are measured by.
pub(super) struct Judge {
    pub problem: Problem,
    pub units: Units,
    pub yardstick: Yardstick,
    pub tolerance: f64,
    pub convex: bool,
}

/// A point with everything that the result says about it.
pub(super) struct Judged {
    pub point: Point,
    pub objective: f64,
    pub certificate: Certificate,
    /// What the gap is relative to.
    pub scale: f64,
    pub reduced_costs: Vec<f64>,
    /// The multipliers of the simplices' totals and the l1-balls' radii.
    pub totals: Vec<f64>,
}

impl Judge {
    /// `constant` is what the user's objective adds to this problem's.
    pub fn new(problem: Problem, units: Units, constant: f64, tolerances: (f64, f64), convex: bool) -> Self {
        let yardstick = Yardstick::OfData(marks::of(&problem, &units, constant, tolerances, convex));
        Self { problem, units, yardstick, tolerance: tolerances.0, convex }
    }

    pub fn passes(&self, judged: &Judged) -> bool {
        judged.certificate.error() <= self.tolerance
    }

    /// Whether it takes a floor of the scale for the gap to pass.
    pub fn is_marginal(&self, judged: &Judged) -> bool {
        judged.certificate.gap * judged.scale > self.tolerance * self.yardstick.strict(judged.objective)
    }

    /// Whether the first point is the better. A convex problem's gap that rests on a limited reach can be
    /// wrong, and is shown to be by a point that is as feasible and lower by more.
    pub fn prefers(&self, first: &Judged, second: &Judged) -> bool {
        let refutes = |a: &Judged, b: &Judged| {
            self.convex
                && a.certificate.infeasibility <= b.certificate.infeasibility.min(self.tolerance.powi(2))
                && b.objective - a.objective > 2.0 * b.certificate.error().max(self.tolerance) * b.scale
        };
        refutes(first, second)
            || !refutes(second, first) && first.certificate.error() < second.certificate.error()
    }

    pub fn better(&self, first: Judged, second: Judged) -> Judged {
        if self.prefers(&first, &second) { first } else { second }
    }

    /// See [`reference_point`].
    pub fn reference(&self, is_inside: bool) -> Vec<f64> {
        reference_point(&self.problem, &self.units.variables, is_inside).to_vec(self.problem.variables)
    }

    /// The share of the floors that holds at x. They come from units, which are only estimates: where
    /// every variable is far below its own, they are too large by as much.
    fn trust(&self, x: &[f64]) -> f64 {
        let mut largest = 0.0f64;
        for (i, x) in x.iter().enumerate() {
            // A fixed variable is its own unit, and tells nothing.
            let ratio = x.abs() / self.units.variables.at(i);
            largest = if ratio == 1.0 { largest } else { largest.max(ratio) };
            if largest >= 1.0 {
                break;
            }
        }
        Some(self.problem.greatest(largest))
            .filter(|&largest| largest > 0.0)
            .map_or(1.0, |largest| largest.min(1.0))
    }

    /// The largest relative error of a row at x.
    pub fn infeasibility(&self, x: &[f64]) -> f64 {
        rows::errors(&self.problem, (&self.units, self.trust(x)), 0.0, x, &mut vec![0.0; self.problem.rows()])
            .1
    }

    /// x lies in the domain. The gap is the least that any of the dual estimates at hand gives.
    pub fn judge(&self, Point { x, mut y, slopes }: Point) -> Judged {
        let x = CPU.vector(x);
        y.resize(self.problem.rows(), 0.0);
        self.problem.unify(&mut y);
        // At a corner, x does not tell the slope.
        let (first, second) =
            if self.problem.kinked.is_empty() { (&[][..], &slopes[..]) } else { (&slopes[..], &[][..]) };
        let mut judged = self.judge_with(&x, y.clone(), first);
        if !self.passes(&judged) && self.problem.anywhere(!second.is_empty()) {
            let other = self.judge_with(&x, y, second);
            judged = if other.certificate.error() < judged.certificate.error() { other } else { judged };
        }
        judged.point.x = CPU.take_vec(x);
        judged
    }

    fn judge_with(&self, x: &Vector, mut y: Vec<f64>, slopes: &[(usize, Vec<f64>)]) -> Judged {
        let (Self { problem, units, yardstick, .. }, point) = (self, CPU.download(x));
        let mut found = objective::evaluate(problem, &units.variables, x, slopes);
        let (objective, trust) = (found.value, self.trust(&point));
        let scale = yardstick.with_floor_times(trust).scale(objective, found.size);
        let (of_rows, infeasibility) =
            rows::errors(problem, (units, trust), SLIGHT * self.tolerance, &point, &mut y);
        let mut reduced = std::mem::take(&mut found.gradient);
        rows::charge(problem, &y, &mut reduced);
        found.slack += objective::absorb_corners(problem, &point, &mut reduced);
        let within = domain::gap(problem, &units.variables, &point, &mut reduced);
        let mut gap = found.slack + of_rows + problem.total(within.gap);

        let mut dual_infeasibility = 0.0;
        let excess = yardstick.excess(objective) + f64::EPSILON * found.size;
        if gap != f64::INFINITY && excess <= gap.max(self.tolerance * scale) {
            gap = gap.min(excess);
        } else if problem.anywhere(!within.unopposed.is_empty()) {
            let least = SLIGHT * scale.max(trust * units.least_stake);
            let largest = |size: &dyn Fn(usize) -> f64| {
                let error = |(range, cost): &(std::ops::Range<usize>, f64)| {
                    cost / range
                        .clone()
                        .map(|i| size(i) + least / units.size(i, point[i]))
                        .fold(*cost, f64::max)
                };
                problem.greatest(within.unopposed.iter().map(error).fold(0.0, f64::max))
            };
            // An error that is slight even without the terms is not worth a pass to find those.
            dual_infeasibility = largest(&|_| 0.0);
            if dual_infeasibility > SLIGHT * self.tolerance {
                let sizes = objective::reduced_cost_sizes(problem, units, &point, &y, &found);
                dual_infeasibility = largest(&|i| sizes[i]);
            }
        }
        let mut parts = [
            if objective.is_finite() { gap / scale } else { f64::INFINITY },
            infeasibility.max(found.overshoot),
            dual_infeasibility,
        ];
        problem.unify(&mut parts);
        let [gap, infeasibility, dual_infeasibility] = parts;
        Judged {
            point: Point::new(Vec::new(), y),
            objective,
            certificate: Certificate { gap, infeasibility, dual_infeasibility, curvature: None },
            scale,
            reduced_costs: reduced,
            totals: within.totals,
        }
    }
}

/// By how much yᵀAx stays below what the rows' bounds require of it throughout the domain, if it
/// does, which proves them infeasible. x is any point of the domain. A multiplier that points at an
/// infinite bound is set to zero.
///
/// Where no bound stops a variable, its entry of Aᵀy must vanish to within `exact` of the largest
/// multiplier, and the margin must dwarf what is left. The problem must be scaled.
pub(super) fn separation(problem: &Problem, x: &[f64], y: &mut [f64], exact: f64) -> Option<f64> {
    /// The margin must hold this many times as far away as x is large.
    const DISTANCE: f64 = 1e4;
    let ((required, size), mut costs) = (rows::requirement(problem, y), vec![0.0; x.len()]);
    rows::charge(problem, y, &mut costs);
    let (here, spread) =
        (-dot(&costs, x), costs.iter().zip(x).map(|(cost, x)| (cost * x).abs()).sum::<f64>());
    let domain::Within { gap, unopposed, .. } = domain::gap(problem, &Values::from(1.0), x, &mut costs);
    let (margin, largest) = (required - here - gap, y.iter().fold(0.0, |largest, y| y.abs().max(largest)));
    let leak: f64 = unopposed.iter().map(|(range, cost)| cost * (1.0 + norm(&x[range.clone()]))).sum();
    (unopposed.iter().all(|entry| entry.1 <= exact * largest)
        && margin > DISTANCE * leak + 10.0 * exact * (size + spread).max(largest))
    .then_some(margin)
}
