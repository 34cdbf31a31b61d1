//! The result of a run, in the terms that the problem was posed in.

use super::certificate::Candidate;
use super::execute::Ending;
use super::rewrite::{Duals, Rewriting};
use super::task::Task;
use super::{Multipliers, Run, Solution, Status};
use crate::geometry::scaled;
use crate::problem::Posed;

pub(super) fn solution(task: &Task<'_>, Ending { best, stop, finding, .. }: Ending, run: Run) -> Solution {
    let (given, solved) =
        (task.given, if task.certifier.convex { Status::Optimal } else { Status::Stationary });
    let mut status = if task.certifier.passes(&best.candidate) { solved } else { Status::unsolved(stop) };
    let Candidate { point, objective, certificate, reduced_costs, totals, slopes, .. } = best.candidate;
    let duals = Duals { y: point.y.clone(), reduced: reduced_costs, totals, slopes, is_a_ray: false };
    let (x, Duals { mut y, reduced: mut reduced_costs, totals, .. }) =
        (task.formulation.exact.back(point).x, task.formulation.exact.back_duals(duals));
    let costs = given.costs();
    if !costs.all(f64::is_finite) {
        (0..x.len()).filter(|&i| costs.at(i).is_infinite()).for_each(|i| reduced_costs[i] = costs.at(i));
    }
    let [mut x, mut reduced_costs] = [x, reduced_costs].map(|values| given.joined(values));
    status = finding.as_ref().map_or(status, |finding| finding.status);
    let mut proof = finding.map(|finding| finding.proof);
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
    let (sign, constant) = task.as_posed();
    Solution {
        status,
        objective: sign * objective + constant,
        x: x.into(),
        multipliers,
        certificate,
        proof,
        method: best.method,
        run,
        set: given.spectral_set().filter(|_| given.origin.posed != Posed::Dual).cloned(),
    }
}
