//! From a problem and settings to a certified solution.
//!
//! ```text
//! Problem ─presolve─▶ canonical form ─analyse─▶ Structure ─plan─▶ [Step] ─execute─▶ Point ─certify─▶ ─postsolve─▶ Solution
//! ```
//!
//! Each step of the plan brings a [`formulation`] into standard form ([`standardise`]), and runs a method on it
//! ([`attempt`]) or looks for the reason that none has succeeded ([`diagnose`]).

mod attempt;
mod bounded;
mod certificate;
mod choice;
mod convexity;
mod derivative;
mod diagnose;
mod drive;
mod execute;
mod explain;
mod formulation;
mod gain;
mod placement;
mod plan;
mod presolve;
mod race;
mod report;
mod rewrite;
mod saved;
mod sequence;
mod settings;
mod solution;
#[cfg(test)]
mod spellings;
mod standardise;
mod starts;
mod sweep;
mod task;
#[cfg(test)]
mod tests;
mod units;

use std::time::{Duration, Instant};

pub use derivative::{Derivative, derivative};
pub use explain::{Binding, Bound, Conflict, Explanation, Repair, explain};
use formulation::Formulation;
pub(crate) use gain::Estimate;
pub(crate) use placement::{Place, Placement};
pub(crate) use saved::read_point;
pub use sequence::Solver;
pub use settings::{Device, Precision, Resources, Settings};
pub use solution::{Certificate, Multipliers, Proof, Run, Solution, Status};
pub use sweep::{Sweep, Variation, sweep};
use task::{Request, Role, Task};

use crate::error::{Error, ErrorKind, Result};
use crate::halt::Halt;
use crate::method::{Driver, Method, Point, Progress};
use crate::problem::{Part, Problem};
use execute::Ending;
use rewrite::Rewriting;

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
    run(problem, settings, &mut observer, &|estimate| {
        Placement::new(&settings.resources, estimate, problem.share.ranks)
    })
}

/// Finds the devices for a run.
pub(crate) type Placer<'a> = dyn Fn(Option<&Estimate>) -> Result<Placement> + Sync + 'a;

pub(crate) fn run(
    problem: &Problem,
    settings: &Settings,
    observer: &mut (dyn FnMut(&Progress) + Send),
    place: &Placer<'_>,
) -> Result<Solution> {
    settings.validate()?;
    settings.resources.drive(settings.tolerance, problem.share.ranks, observer, |driver| {
        let earlier = saved::earlier_point(problem, settings, driver)?;
        task::validate(problem)?;
        starts::best_of(
            Request { earlier: earlier.as_ref(), ..Request::new(problem, settings, Role::Single) },
            place,
            driver,
        )
    })
}

/// The formulation without side conditions: without inequalities, which often do not bind, and without long
/// equalities too if those alone would change the method. Its answer is at least a warm start.
fn relaxation(
    request: Request<'_>,
    canonical: &Formulation,
    convex: bool,
    halt: &Halt,
) -> Option<Formulation> {
    // Beside a concave penalty, too, a stationary point that meets the rows is the answer. The rows of a matrix may be
    // all that bounds its trace.
    let may_be = (convex || !canonical.canonical.nonsmooth.is_empty())
        && request.settings.method == Method::Auto
        && request.role != Role::Auxiliary
        && canonical.canonical.spectral_set().is_none();
    (may_be && canonical.canonical.rows() > 0 && !request.given.is_split() && canonical.is_native())
        .then_some(())?;
    let first = |formulation: &Formulation| {
        let choices = choice::analysed(request, &formulation.canonical, convex, halt, |structure| {
            choice::line_up(request, formulation, &structure)
        });
        Some(std::ptr::from_ref(choices.ok()?.first()?.description))
    };
    let without_ranges = canonical.relaxed(false);
    let is_other = |own: &Formulation| {
        first(own).is_some_and(|own| Some(own) != first(without_ranges.as_ref().unwrap_or(canonical)))
    };
    let relaxed = canonical.relaxed(true).filter(is_other).or(without_ranges)?;
    let known = request.earlier.map(|earlier| canonical.exact.forward(earlier.clone()).y);
    (!relaxed.side_rows.as_ref().zip(known).is_some_and(|(rows, y)| rows.bind_at(&y))).then_some(relaxed)
}

/// Tries each formulation of a problem in turn: without its side conditions, with its kinks as they are, and smooth.
fn carry_out(request: Request<'_>, place: &Placer<'_>, driver: &mut Driver<'_>) -> Result<Solution> {
    let (halt, settings) = (driver.halt, request.settings);
    let canonical = Formulation::of(request.given, settings.tolerance, halt)?;
    let convex = request
        .convex
        .unwrap_or_else(|| !request.given.anywhere(!convexity::is_convex(&canonical.canonical, halt)));
    let has_kinks = !canonical.canonical.nonsmooth.is_empty();
    let native = (has_kinks && choice::may_keep_kinks(settings.method) && canonical.is_native())
        .then(|| canonical.clone());
    let unconstrained =
        (convex && choice::may_keep_kinks(settings.method)).then(|| canonical.unconstrained()).flatten();
    let formulations =
        relaxation(request, &canonical, convex, halt).into_iter().chain(unconstrained).chain(native);
    let solve = |problem: &Problem, settings: &Settings| auxiliary(problem, settings, halt);
    let (mut best, mut usage, mut hint) = (None::<(Task<'_>, Ending)>, None, None::<Point>);
    let smooth = std::iter::once_with(|| canonical.smooth()).take(canonical.has_an_epigraph().into());
    for formulation in formulations.chain(smooth) {
        let ran = choice::analysed(request, &formulation.exact.problem, convex, halt, |mut structure| {
            let choices = choice::choose(request, &formulation, &mut structure)?;
            if choices.on_cpu.is_empty() {
                return Ok(None);
            }
            let (own, mut task) = choices
                .place(&settings.resources, place, || Task::new(request, formulation.clone(), convex, halt));
            let mut placement = Placement::among(task.problem().share.ranks, own)?;
            (placement.usage, task.hint) = (usage.take(), hint.take());
            let choices = if placement.has_a_gpu() { &choices.on_gpu } else { &choices.on_cpu };
            let steps = plan::steps(&task, choices, &placement.places);
            if task.role == Role::Single {
                plan::log(&task, &steps);
            }
            let ending = execute::execute((&task, &structure, &solve), &steps, &mut placement, driver)?;
            usage = placement.usage;
            Result::Ok(Some((task, ending)))
        });
        // No method may be left for the last formulation of an implicit problem.
        let is_refused = ran.as_ref().is_err_and(|error: &Error| error.kind() == ErrorKind::Settings);
        if is_refused && best.is_some() && canonical.canonical.is_implicit() {
            break;
        }
        let Some((task, ending)) = ran? else { continue };
        let (is_over, stop) = (ending.is_final(&task), ending.stop);
        if !is_over && task.formulation.side_rows.is_some() && ending.is_near {
            hint = Some(task.formulation.exact.back(ending.best.candidate.point.clone()));
        }
        let earlier = best.take().filter(|earlier| {
            ending.finding.is_none()
                && !task.certifier.passes(&ending.best.candidate)
                && earlier.1.error() < ending.error()
        });
        let (task, ending) = earlier.unwrap_or((task, ending));
        best = Some((task, Ending { stop, ..ending }));
        if is_over {
            break;
        }
    }
    let (task, ending) = best.ok_or_else(|| {
        let cause =
            "no method takes these nonsmooth terms of a matrix whose rule has too many entries to store";
        request.given.origin.blame(Part::Whole, Error::settings(cause))
    })?;
    driver.save(|| task.encode(ending.best.candidate.point.clone()));
    let run = Run::new(ending.best.place, usage, driver);
    let mut solution = report::solution(&task, ending, run);
    if !task.is_auxiliary() {
        // Only a warning hangs on this search, which can be far harder than the solve.
        let end = Instant::now() + (2 * driver.started.elapsed()).max(Duration::from_secs(2));
        let halt = Halt { deadline: Some(halt.deadline.map_or(end, |own| own.min(end))), ..halt.clone() };
        diagnose::warn_if_not_attained(&task, &solution, &|problem, settings| {
            auxiliary(problem, settings, &halt)
        });
    }
    solution.run.seconds = driver.started.elapsed().as_secs_f64();
    Ok(solution)
}

/// Solves a program that tells something about another, on the CPU and unobserved.
pub(crate) fn auxiliary(problem: &Problem, settings: &Settings, halt: &Halt) -> Option<Solution> {
    auxiliary_from(problem, settings, None, halt)
}

fn auxiliary_from(
    problem: &Problem,
    settings: &Settings,
    earlier: Option<&Point>,
    halt: &Halt,
) -> Option<Solution> {
    let mut driver = Driver::inner(settings.tolerance, halt);
    driver.max_iterations = settings.resources.max_iterations.unwrap_or(driver.max_iterations);
    carry_out(
        Request { earlier, ..Request::new(problem, settings, Role::Auxiliary) },
        &|_| Placement::on(None, &settings.resources),
        &mut driver,
    )
    .ok()
}
