//! Certifies a point on the problem itself, in `f64`, apart from whatever method found it.
//!
//! Any slopes v for the terms φ(Bx), and any multipliers y, give the reduced costs r = ∇g(x) + Bᵀv − Aᵀy. For
//! every feasible s, f(x) − f(s) ≤ rᵀ(x − s) + yᵀ(Ax − As) + Σ (φ + φ* − v·Bx). The gap is the greatest that this
//! can be. [`bound`] moves the multipliers until it is finite, and [`estimate`] stands in where no move does.

mod bound;
mod conjugate;
mod domain;
mod dual;
mod estimate;
mod marks;
mod newton;
mod objective;
mod rows;
mod separation;

use std::sync::Arc;

use bound::{Gap, Site};
use dual::Multipliers;
pub(super) use dual::gradient;
pub(super) use marks::{reference_point, value_at};
use objective::Evaluation;
pub(super) use objective::sum_at;
use rows::Rows;
pub(super) use rows::{charge, image, least_size};
pub(super) use separation::{DISTANCE, farkas_duals, separation};

use super::Certificate;
use super::units::Units;
use crate::method::{Marks, Point};
use crate::problem::Problem;

/// An error below this share of the tolerance is not worth a pass to measure it more closely.
const SLIGHT: f64 = 1e-3;

/// A problem whose kinks are [native](super::formulation::Formulation::is_native), and what its points are measured by.
pub(super) struct Certifier {
    pub problem: Problem,
    pub units: Units,
    pub marks: Marks,
    pub tolerance: f64,
    pub convex: bool,
}

/// What may show a point to be optimal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    Any,
    /// No estimate takes the place of a true bound that nearly passes.
    BoundIfNear,
}

/// A point with everything that the result says about it.
pub(super) struct Candidate {
    pub point: Point,
    pub objective: f64,
    pub certificate: Certificate,
    /// What the gap is relative to.
    pub scale: f64,
    /// The certificate's error if the floor always held. It ranks points on their way to an optimum of 0.
    pub merit: f64,
    pub reduced_costs: Vec<f64>,
    /// The multipliers of the simplices' totals and the l1-balls' radii.
    pub totals: Vec<f64>,
    /// The slopes that go with those, for each term with a matrix by its place.
    pub slopes: Vec<(usize, Vec<f64>)>,
}

impl Certifier {
    /// `constant` is what the user's objective adds to this problem's.
    pub fn new(problem: Problem, units: Units, constant: f64, tolerances: (f64, f64), convex: bool) -> Self {
        let marks = marks::of(&problem, &units, constant, tolerances, convex);
        Self { problem, units, marks, tolerance: tolerances.0, convex }
    }

    pub fn passes(&self, candidate: &Candidate) -> bool {
        candidate.certificate.error() <= self.tolerance
    }

    /// Whether it takes a floor of the scale for the gap to pass.
    pub fn is_marginal(&self, candidate: &Candidate) -> bool {
        candidate.certificate.gap * candidate.scale
            > self.tolerance * self.marks.scale(candidate.objective, 0.0, 0.0)
    }

    /// A point at which the gap would be relative to 0, if the candidate is closing in on one: the origin, or the
    /// reference point.
    pub fn limit_of(&self, Candidate { point, objective, .. }: &Candidate) -> Option<Vec<f64>> {
        if self.trust(&point.x) <= SLIGHT {
            let (lower, upper) = self.problem.bounds();
            return Some(lower.zip(&upper, |lower, upper| 0f64.clamp(lower, upper)).to_vec(point.x.len()));
        }
        let is_level = (objective - self.marks.reference).abs() <= self.tolerance * self.marks.ceiling;
        is_level.then(|| self.reference(false))
    }

    /// Whether the first point is the better. A convex problem's gap that is only an estimate can be
    /// wrong, and is shown to be by a point that is as feasible and lower by more.
    pub fn prefers(&self, first: &Candidate, second: &Candidate) -> bool {
        let refutes = |a: &Candidate, b: &Candidate| {
            self.convex
                && a.certificate.infeasibility <= b.certificate.infeasibility.min(self.tolerance.powi(2))
                && b.objective - a.objective > 2.0 * b.certificate.error().max(self.tolerance) * b.scale
        };
        let rank = |candidate: &Candidate| (!self.passes(candidate), candidate.merit);
        refutes(first, second) || !refutes(second, first) && rank(first) < rank(second)
    }

    pub fn better(&self, first: Candidate, second: Candidate) -> Candidate {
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
        Rows::at(&self.problem, &self.units, x).error(self.trust(x), 0.0)
    }

    /// Σ |y|·unit over the rows.
    fn size_of(&self, y: &[f64]) -> f64 {
        y.iter().zip(&self.units.rows).map(|(y, unit)| y.abs() * unit).sum()
    }

    /// What the gap is relative to. `dual_terms` is the sum of the sizes of the dual objective's terms.
    fn scale(&self, found: &Evaluation<'_>, y: &[f64], dual_terms: f64, floor: f64) -> f64 {
        let (marks, tolerance) = (&self.marks, self.tolerance);
        let (size, terms) = (marks.size(found.value), marks.counted(found.size));
        let is_zero = size <= tolerance * floor && found.misfit <= tolerance * marks.exact_fit;
        let least = if is_zero { floor } else { floor.min(marks.cancelling * dual_terms) };
        // The optimum may be smaller than the objective, by as much as the tolerance.
        let size = (size / (1.0 + tolerance)).max(marks.cancelling * terms).max(least);
        // A prohibitive cost that has to be paid is in the multipliers too, with its rounding.
        // So are the reduced costs that prove a value of exactly 0, up to two digits more than its floor.
        let most = if found.value == 0.0 { 1e2 * floor / marks.rounding } else { found.value.abs() };
        let paid = self.size_of(y).min(most);
        let rounding = marks.rounding * marks.counted(found.size + found.sensitivity()).max(paid);
        size.min(marks.fall(found.value).max(floor)).max(rounding).max(marks.absolute)
    }

    /// x lies in the domain.
    pub fn certify(&self, Point { x, mut y, slopes }: Point, evidence: Evidence) -> Candidate {
        let (Self { problem, units, marks, tolerance, .. }, x) = (self, Arc::new(x));
        y.resize(problem.rows(), 0.0);
        problem.unify(&mut y);
        let (found, rows) = (Evaluation::at(problem, &units.variables, &x), Rows::at(problem, units, &x));
        rows.clear_idle(&mut y);
        let (objective, trust) = (found.value, self.trust(&x));
        let infeasibility = rows.error(trust, SLIGHT * tolerance).max(found.overshoot);
        let of_kinks = found.composites.iter().any(|term| !term.is_smooth()).then(|| found.sensitivity());
        let of_rows: f64 = y.iter().zip(&rows.values).map(|(y, value)| (y * value).abs()).sum();
        let is_curved = problem.nonsmooth.is_empty() && !problem.anywhere(!problem.costs().are(0.0));
        let floor = trust * if is_curved { trust } else { 1.0 } * marks.floor;
        let mut scales = [
            self.scale(&found, &y, of_rows + of_kinks.unwrap_or(0.0), floor),
            marks.scale(objective, found.size, floor),
        ];
        problem.unify(&mut scales);
        let [scale, lenient] = scales;

        let places: Vec<usize> = found.composites.iter().map(|term| term.index).collect();
        let site = Site::new(self, (&x, found, rows), [scale, floor], infeasibility <= *tolerance);
        // At a kink, x does not tell the slope.
        let (first, second) =
            if problem.nonsmooth.is_empty() { (&[][..], &slopes[..]) } else { (&slopes[..], &[][..]) };
        let from =
            |given| site.search(Multipliers::at((problem, &site.found), &x, y.clone(), given), evidence);
        let mut best = from(first);
        if !site.accepts(&best) && problem.anywhere(!second.is_empty()) {
            best = site.lesser(best, from(second));
        }
        drop(site);
        let Gap { value, dual_infeasibility, multipliers, mut reduced, within } = best;
        within.absorbed.iter().for_each(|&i| reduced[i] = 0.0);
        // Multipliers that cancel could hide any gap in their rounding.
        let rounding = f64::EPSILON * trust * self.size_of(&multipliers.y);
        let value = if value.is_nan() { f64::INFINITY } else { value.max(rounding) };
        let mut parts = [
            if objective.is_finite() { value / scale } else { f64::INFINITY },
            infeasibility,
            dual_infeasibility,
        ];
        problem.unify(&mut parts);
        let [gap, infeasibility, dual_infeasibility] = parts;
        let certificate = Certificate { gap, infeasibility, dual_infeasibility, curvature: None };
        Candidate {
            point: Point::new(Arc::unwrap_or_clone(x), multipliers.y.clone()),
            objective,
            certificate,
            scale,
            merit: Certificate { gap: gap * (scale / lenient).min(1.0), ..certificate }.error(),
            reduced_costs: reduced,
            totals: within.totals,
            slopes: places.into_iter().zip(multipliers.slopes.clone()).collect(),
        }
    }
}
