//! From a problem and settings to a certified solution.

mod attempt;
mod certificate;
mod choice;
mod convexity;
mod diagnose;
mod drive;
mod placement;
mod rewrite;
mod saved;
mod settings;
mod solution;
#[cfg(test)]
mod tests;

use attempt::{Outcome, Task, View};
use choice::Start;
use diagnose::diagnose;
pub(crate) use placement::{Place, Placement};
pub(crate) use saved::read_point;
pub(crate) use settings::require;
pub use settings::{Device, Kernel, Method, Precision, Resources, Settings};
pub use solution::{Certificate, Multipliers, Proof, Run, Solution, Status};

use crate::backend::gpu::validate_own;
use crate::error::Result;
use crate::method::{Driver, Form, Halt, Progress, Stop};
use crate::problem::{Kind, Matrix, Part, Posed, Problem};
use crate::storage::Job;

/// Solves a problem. Reaching a limit is not an error: the [`Solution`] says how the run ended.
pub fn solve(problem: &Problem, settings: &Settings) -> Result<Solution> {
    solve_with(problem, settings, |_| {})
}

/// Like [`solve`], and calls `observer` at every iteration.
pub fn solve_with(
    problem: &Problem,
    settings: &Settings,
    mut observer: impl FnMut(&Progress) + Send,
) -> Result<Solution> {
    let sign = if problem.origin.posed == Posed::Minimum { 1.0 } else { -1.0 };
    let mut as_posed =
        |progress: &Progress| observer(&Progress { objective: sign * progress.objective, ..*progress });
    let place = |method: Method, form: &Form| match method.needs_the_host(form) {
        Some(reason) => Placement::on_the_cpu(&settings.resources, reason),
        None => Placement::new(
            &settings.resources,
            form.share.ranks.max(device_work(method, form) as f64) as usize,
        ),
    };
    let mut solution = run(problem, settings, &mut as_posed, &place)?;
    solution.run.history.iter_mut().for_each(|progress| progress.objective *= sign);
    Ok(solution)
}

/// The numbers that an iteration reads on the device, if a GPU can gain from them at all. It cannot
/// with an objective or an oracle on the host, or in the few passes of a working set, which an
/// upload outweighs.
fn device_work(method: Method, form: &Form) -> usize {
    let matrices = form
        .terms
        .iter()
        .filter_map(Kind::matrix)
        .chain(form.equalities.iter().map(|equalities| &equalities.matrix));
    let gains = method != Method::FwCorrective
        && form.oracles.is_empty()
        && !form.terms.iter().any(|term| matches!(term, Kind::Custom(_)));
    if gains { 10 * form.variables + matrices.map(Matrix::stored).sum::<usize>() } else { 0 }
}

pub(crate) type Placer<'a> = dyn Fn(Method, &Form) -> Result<Placement> + Sync + 'a;

pub(crate) fn run(
    problem: &Problem,
    settings: &Settings,
    observer: &mut (dyn FnMut(&Progress) + Send),
    place: &Placer<'_>,
) -> Result<Solution> {
    settings.validate()?;
    for (index, own) in problem
        .terms
        .iter()
        .enumerate()
        .filter_map(|(index, term)| Some((index, term.as_sum()?.curve.own()?)))
    {
        validate_own(own)
            .map_err(|error| problem.origin.blame(Part::Term(problem.origin.term_indices[index]), error))?;
    }
    let ranks = problem.share.ranks;
    settings.resources.drive(settings.tolerance, ranks, observer, |driver| {
        let mut task = Task::new(problem, settings)?;
        task.earlier =
            match settings.resources.open_checkpoints(Job::Solve, || problem.fingerprint(), driver)? {
                Some(checkpoint) => Some(saved::resumed(problem, &checkpoint)?),
                None => {
                    settings.warm_start.as_ref().map(|x| saved::warm(problem, x.as_slice())).transpose()?
                }
            };
        let may_repose =
            !ranks.are_several() && matches!(settings.method, Method::Auto | Method::BarrierNewton);
        let reposed = may_repose.then(|| rewrite::with_huber_as_kink(problem)).flatten();
        let first = run_task(&task, place, !ranks.are_several() && reposed.is_none(), driver)?;
        let Some(reposed) = reposed.filter(|_| first.status == Status::Stalled) else { return Ok(first) };
        let second = run_task(&Task::new(&reposed, settings)?, place, true, driver)?;
        let is_better = second.status.is_solved()
            || second.proof.is_some()
            || second.certificate.error() <= first.certificate.error();
        Ok(if is_better { second } else { Solution { status: second.status, run: second.run, ..first } })
    })
}

fn run_task(
    task: &Task<'_>,
    place: &Placer<'_>,
    may_diagnose: bool,
    driver: &mut Driver<'_>,
) -> Result<Solution> {
    let (mut best, mut stop, mut usage) = (None::<Outcome>, Stop::Stalled, None);
    for (method, iterations) in choice::methods(&task.smoothed.problem, task.settings, task.convex)? {
        let prepared = task.prepare(method);
        let view = task.view(method, &prepared);
        let (form, ranks) = (&view.lifted.form, driver.halt.ranks);
        let mut placement = Placement::among(ranks, place(method, form))?;
        placement.usage = usage.take();
        ranks.agree(crate::memory::require(
            format_args!("{method} on this problem"),
            method.least_bytes(form),
        ))?;
        driver.patience_ends = driver.iterations.saturating_add(iterations);
        let outcome = run_method(task, &view, &mut placement, driver)?;
        (stop, usage) = (outcome.stop, placement.usage);
        let better = outcome.or_better(best.take());
        if task.is_final(best.insert(better)) || stop != Stop::Stalled {
            break;
        }
    }
    let mut best = best.expect("there is always a method");
    // A run that came close to an optimum has only met the limits of rounding.
    let is_far = may_diagnose
        && stop == Stop::Stalled
        && !task.is_final(&best)
        && task.settings.mu.is_none()
        && best.judged.certificate.error() > 1e-7;
    let finding = is_far
        .then(|| {
            diagnose(&task.smoothed.problem, &mut |auxiliary, tolerance| {
                solve_auxiliary(auxiliary, tolerance, driver.halt)
            })
        })
        .flatten();
    let finding = finding.and_then(|finding| task.confirm(finding, &mut best));
    driver.save(|| task.encode(&best.judged.point));
    let run = Run::new(best.place, usage, driver);
    Ok(task.solution(best, stop, finding, run))
}

fn solve_auxiliary(problem: &Problem, tolerance: f64, halt: &Halt) -> Option<Solution> {
    let settings = Settings { tolerance, ..Settings::default() };
    let on_the_cpu = |_, _: &Form| Placement::on(None, &settings.resources);
    run_task(&Task::new(problem, &settings).ok()?, &on_the_cpu, false, &mut Driver::inner(tolerance, halt))
        .ok()
}

/// Runs one method, and goes on from a stall in the next place.
fn run_method(
    task: &Task<'_>,
    view: &View<'_>,
    placement: &mut Placement,
    driver: &mut Driver<'_>,
) -> Result<Outcome> {
    let method = view.method;
    let (mut given, mut best) =
        (task.start(method).map(|point| view.lifted.lift(view.prepared.reduce(point))), None::<Outcome>);
    let (warm, last) = (placement.places.len(), placement.places[placement.places.len() - 1]);
    let cold = (method == Method::BarrierNewton).then_some(last);
    for (index, place) in placement.places.clone().into_iter().chain(cold).enumerate() {
        log::debug!("{method} on {place:?} from iteration {}", driver.iterations);
        let start = if index < warm { Start::From(given.as_ref()) } else { Start::Afresh };
        let (place, outcome) = placement.run(place, |backend| task.attempt(view, backend, start, driver))?;
        let mut outcome = match outcome {
            Ok(outcome) => Outcome { place, ..outcome },
            // Data beyond the range of f32 can look infinite.
            Err(_) if place != last && place != Place::Cpu => continue,
            Err(infinite) => return Err(task.explain(infinite)),
        };
        let stop = outcome.stop;
        given = outcome.resume.take().or(given);
        let better = Outcome { stop, ..outcome.or_better(best.take()) };
        if task.is_final(best.insert(better)) || stop != Stop::Stalled {
            break;
        }
    }
    Ok(best.expect("the last attempt ends in an outcome or an error"))
}
