//! Checks a proof that the rows are infeasible.

use super::domain::{self, Within};
use super::rows;
use crate::geometry::{dot, norm};
use crate::problem::Problem;
use crate::solve::rewrite::Duals;

/// A margin must hold this many times as far away as x is large.
pub(in crate::solve) const DISTANCE: f64 = 1e4;

/// By how much yᵀAx stays below what the rows' bounds require of it throughout the domain, if it
/// does, which proves them infeasible. x is any point of the domain. A multiplier that points at an
/// infinite bound is set to zero.
///
/// Where no bound stops a variable, its entry of Aᵀy must vanish to within `exact` of the largest
/// multiplier, and the margin must dwarf what is left. The problem must be scaled.
pub(in crate::solve) fn separation(problem: &Problem, x: &[f64], y: &mut [f64], exact: f64) -> Option<f64> {
    let ((required, size), mut costs) = (rows::requirement(problem, y), vec![0.0; x.len()]);
    rows::charge(problem, y, &mut costs);
    let (here, spread) =
        (-dot(&costs, x), costs.iter().zip(x).map(|(cost, x)| (cost * x).abs()).sum::<f64>());
    let Within { gap, open, .. } = domain::gap(problem, &1.0.into(), x, &mut costs, &|_, _, _| f64::INFINITY);
    let gap = gap + open.iter().map(|open| open.cost * open.reach).sum::<f64>();
    let (margin, largest) = (required - here - gap, y.iter().fold(0.0, |largest, y| y.abs().max(largest)));
    let leak: f64 = open.iter().map(|open| open.cost * (1.0 + norm(&x[open.variables.clone()]))).sum();
    (open.iter().all(|open| open.cost <= exact * largest)
        && margin > DISTANCE * leak + 10.0 * exact * (size + spread).max(largest))
    .then_some(margin)
}

/// A Farkas vector with the multipliers of the domain that go with it. x is any point of the domain.
pub(in crate::solve) fn farkas_duals(problem: &Problem, x: &[f64], y: Vec<f64>) -> Duals {
    let mut reduced = vec![0.0; x.len()];
    rows::charge(problem, &y, &mut reduced);
    let totals = domain::gap(problem, &1.0.into(), x, &mut reduced, &|_, _, _| f64::INFINITY).totals;
    Duals { y, reduced, totals, slopes: Vec::new(), is_a_ray: true }
}
