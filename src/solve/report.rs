//! The result of a run, in the terms that the problem was posed in.

use nalgebra::DVector;

use super::certificate::Candidate;
use super::execute::{Best, Ending};
use super::rewrite::{Duals, Rewriting, centre};
use super::task::Task;
use super::{Certificate, Multipliers, Place, Proof, Run, Settings, Solution, Status};
use crate::geometry::scaled;
use crate::method::{Driver, Method, Point};
use crate::problem::{Crossing, Posed, Problem};

pub(super) fn solution(task: &Task<'_>, Ending { best, stop, finding, .. }: Ending, run: Run) -> Solution {
    let Best { candidate, method, .. } = best;
    let solved = if task.certifier.convex { Status::Optimal } else { Status::Stationary };
    let status = if task.certifier.passes(&candidate) { solved } else { Status::unsolved(stop) };
    let Candidate { point, objective, reduced_costs, totals, slopes, .. } = candidate;
    let duals = Duals { y: point.y.clone(), reduced: reduced_costs, totals, slopes, is_a_ray: false };
    let exact = &task.formulation.exact;
    let (x, Duals { y, reduced, totals, slopes, .. }) = (exact.back(point).x, exact.back_duals(duals));
    let (point, objective) = (Point::new(x, y), objective + task.constant);
    let verdict = finding.map_or((status, None), |finding| (finding.status, Some(finding.proof)));
    as_posed(
        task.given,
        Candidate { point, objective, reduced_costs: reduced, totals, slopes, ..candidate },
        verdict,
        method,
        run,
    )
}

/// A result without a point, which takes no pass over the data.
pub(super) fn without_a_point(
    problem: &Problem,
    status: Status,
    settings: &Settings,
    driver: &mut Driver<'_>,
) -> Solution {
    let (unknown, far) = (|len| DVector::from_element(len, f64::NAN), f64::INFINITY);
    let x = problem.joined(centre(problem));
    Solution {
        status,
        objective: f64::NAN,
        multipliers: Multipliers {
            equalities: unknown(problem.equality_rows),
            inequalities: unknown(problem.rows() + problem.bounded.len() - problem.equality_rows),
            totals: unknown(0),
            reduced_costs: unknown(x.len()),
        },
        x: x.into(),
        certificate: Certificate { gap: far, infeasibility: far, dual_infeasibility: far, curvature: None },
        proof: None,
        set: None,
        method: settings.method,
        run: Run::new(Place::Cpu, None, driver),
    }
}

/// The result for a problem with a lower bound above its upper one. That needs no multipliers to show it.
pub(super) fn of_crossed_bounds(
    problem: &Problem,
    settings: &Settings,
    driver: &mut Driver<'_>,
) -> Option<Solution> {
    let crossing = problem.crossing();
    let margin = problem.greatest(crossing.as_ref().map_or(0.0, |own| own.bounds[0] - own.bounds[1]));
    if let Some(Crossing { is_a_row, index, bounds: [lower, upper] }) = crossing {
        let name = if is_a_row {
            problem.mention_row(index)
        } else {
            problem.mention(problem.first_variable() + index)
        };
        log::warn!("the lower bound of {name} is {lower}, which is above its upper bound of {upper}");
    }
    let proof = || Some(Proof { vector: vec![0.0; problem.rows() + problem.bounded.len()], margin });
    (margin > 0.0).then(|| Solution {
        proof: proof(),
        ..without_a_point(problem, Status::Infeasible, settings, driver)
    })
}

/// The candidate is one of the problem as it was given, with its constant.
pub(super) fn as_posed(
    given: &Problem,
    Candidate { point: Point { x, mut y, .. }, objective, certificate, mut reduced_costs, totals, .. }: Candidate,
    (mut status, mut proof): (Status, Option<Proof>),
    method: Method,
    run: Run,
) -> Solution {
    let costs = given.costs();
    if !costs.all(f64::is_finite) {
        (0..x.len()).filter(|&i| costs.at(i).is_infinite()).for_each(|i| reduced_costs[i] = costs.at(i));
    }
    let [mut x, mut reduced_costs] = [x, reduced_costs].map(|values| given.joined(values));
    if given.origin.posed == Posed::Maximum {
        y.iter_mut().chain(&mut reduced_costs).for_each(|multiplier| *multiplier = -*multiplier);
    }
    let inequalities = y.split_off(given.equality_rows);
    if given.origin.posed == Posed::Dual {
        (reduced_costs, x, y) = (vec![0.0; y.len()], scaled(-1.0, &y), x);
        // A ray of what is stored shows its dual infeasible. That it is infeasible itself does
        // not tell whether its dual is unbounded or infeasible too.
        proof = proof.filter(|_| status == Status::Unbounded);
        status = match status {
            Status::Unbounded => Status::Infeasible,
            Status::Infeasible => Status::Stalled,
            other => other,
        };
    }
    let multipliers = Multipliers {
        equalities: y.into(),
        inequalities: inequalities.into(),
        totals: totals.into(),
        reduced_costs: reduced_costs.into(),
    };
    Solution {
        status,
        objective: if given.origin.posed == Posed::Minimum { objective } else { 0.0 - objective },
        x: x.into(),
        multipliers,
        certificate,
        proof,
        method,
        run,
        set: given.spectral_set().filter(|_| given.origin.posed != Posed::Dual).cloned(),
    }
}
