//! Holds a solution to its bounded terms as they were given, and not only to the cones that stand for them.

use super::certificate::value_at;
use super::rewrite::Epigraph;
use super::task::Request;
use super::units::{Outliers, Units};
use super::{Placer, Settings, Solution, Status, carry_out};
use crate::error::Result;
use crate::geometry::combination;
use crate::halt::Halt;
use crate::method::Driver;
use crate::problem::{Bounded, Problem};

/// Terms that all vanish still count as their change over this share of the variables' sizes.
const VANISHING: f64 = 1e-3;

/// The value of each term, with all those that have kinks as one.
pub(super) fn values(problem: &Problem, bounded: &Bounded, x: &[f64]) -> Vec<f64> {
    let own = problem.of_bounded(bounded.clone());
    let smooth = Problem { nonsmooth: Vec::new(), ..own.clone() };
    let of_term = |term| value_at(&Problem { terms: vec![term], ..smooth.clone() }, &x.into());
    let of_kinks = Epigraph::of(&Problem { terms: Vec::new(), ..own })
        .map(|(epigraph, lifted)| value_at(&lifted, &epigraph.complete(x.to_vec(), 0.0).into()));
    bounded.terms.iter().cloned().map(of_term).chain(of_kinks).collect()
}

/// The largest excess over a bound, relative to that bound or to the sizes of its terms.
fn infeasibility(problem: &Problem, x: &[f64], tolerance: f64, halt: &Halt) -> f64 {
    let of_bound = |bounded: &Bounded| {
        let terms = values(problem, bounded, x);
        let value: f64 = terms.iter().sum();
        let mut size = bounded.upper.abs().max(terms.iter().map(|own| own.abs()).sum());
        if value - bounded.upper > tolerance * size {
            let units = Units::of(problem, Outliers::StandForInfinity, halt).variables.to_vec(x.len());
            let moved: f64 = values(problem, bounded, &combination(1.0, x, VANISHING, &units)).iter().sum();
            size =
                Some((moved - value).abs()).filter(|own| own.is_finite()).map_or(size, |own| own.max(size));
        }
        match value {
            _ if value <= bounded.upper => 0.0,
            _ if value.is_finite() => (value - bounded.upper) / size,
            _ => f64::INFINITY,
        }
    };
    problem.bounded.iter().map(of_bound).fold(0.0, f64::max)
}

/// The errors of many cones can add up. The tolerance is then tightened, twice at most.
pub(super) fn solve(request: Request<'_>, place: &Placer<'_>, driver: &mut Driver<'_>) -> Result<Solution> {
    let (given, tolerance, halt) = (request.given, request.settings.tolerance, driver.halt);
    if given.bounded.is_empty() {
        return carry_out(request, place, driver);
    }
    let mut checked = |share: f64| {
        let settings = &Settings { tolerance: share * tolerance, ..request.settings.clone() };
        driver.tolerance = settings.tolerance;
        let mut solution = carry_out(Request { settings, ..request }, place, driver)?;
        let own = infeasibility(given, solution.x.as_slice(), tolerance, halt);
        solution.certificate.infeasibility = solution.certificate.infeasibility.max(own);
        Result::Ok(solution)
    };
    let mut best = checked(1.0)?;
    let status = best.status;
    if status.is_solved() {
        for share in [1e-2, 1e-4] {
            if best.certificate.error() > tolerance {
                let other = checked(share)?;
                let is_better = other.certificate.error() <= best.certificate.error();
                best = if is_better { other } else { Solution { run: other.run, ..best } };
            }
        }
        let unsolved = halt.reason().map_or(Status::Stalled, Status::unsolved);
        best.status = if best.certificate.error() <= tolerance { status } else { unsolved };
    }
    Ok(best)
}
