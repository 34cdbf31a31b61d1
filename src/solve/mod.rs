//! From a problem and settings to a certified solution.
//!
//! ```text
//! Problem ─reading─▶ exact Problem ─plan─▶ [Step] ─execute─▶ Point ─certificate─▶ ─report─▶ Solution
//! ```
//!
//! Each step of the plan poses the exact problem as a form ([`posing`]), and runs a method on it
//! ([`attempt`]) or looks for the reason that none has succeeded ([`diagnose`]).

mod attempt;
mod certificate;
mod choice;
mod convexity;
mod diagnose;
mod drive;
mod estimate;
mod execute;
mod placement;
mod plan;
mod posing;
mod reading;
mod report;
mod rewrite;
mod saved;
mod settings;
mod solution;
mod sweep;
mod task;
#[cfg(test)]
mod tests;
mod units;

pub(crate) use estimate::Estimate;
pub(crate) use placement::{Place, Placement};
pub(crate) use saved::read_point;
pub use settings::{Device, Precision, Resources, Settings};
pub use solution::{Certificate, Multipliers, Proof, Run, Solution, Status};
pub use sweep::{Sweep, Variation, sweep};
use task::{Request, Role, Task};

use crate::error::Result;
use crate::halt::Halt;
use crate::method::{Driver, Progress};
use crate::problem::Problem;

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
        carry_out(
            Request { earlier: earlier.as_ref(), ..Request::new(problem, settings, Role::Single) },
            place,
            driver,
        )
    })
}

/// Tries the structured reading of a problem, if it has one that a method bids for, and then the general one.
fn carry_out(request: Request<'_>, place: &Placer<'_>, driver: &mut Driver<'_>) -> Result<Solution> {
    let (halt, finite) = (driver.halt, reading::Reading::of(request.given)?);
    let convex = request
        .convex
        .unwrap_or_else(|| !request.given.anywhere(!convexity::is_convex(&finite.kinked, halt)));
    let structured = choice::may_gain_by_structure(request).then(|| finite.structured()).flatten();
    let (mut best, mut usage) = (None::<(Task<'_>, execute::Ending)>, None);
    for reading in structured.into_iter().chain(std::iter::once_with(|| finite.general())) {
        let choices = choice::choose(request, &reading, convex, halt)?;
        if choices.on_cpu.is_empty() {
            continue;
        }
        let (own, task) =
            choices.place(&request.settings.resources, place, || Task::new(request, reading, convex, halt));
        let mut placement = Placement::among(task.problem().share.ranks, own)?;
        placement.usage = usage;
        let choices = if placement.has_a_gpu() { &choices.on_gpu } else { &choices.on_cpu };
        let steps = plan::steps(&task, choices, &placement.places);
        if task.role == Role::Single {
            plan::log(&steps);
        }
        let ending =
            execute::execute(&task, &steps, &mut placement, driver, &|problem| auxiliary(problem, halt))?;
        let (is_over, stop) = (ending.is_final(&task), ending.stop);
        let earlier = best.take().filter(|earlier| {
            ending.finding.is_none()
                && !task.certifier.passes(&ending.best.candidate)
                && earlier.1.error() < ending.error()
        });
        let (task, ending) = earlier.unwrap_or((task, ending));
        (best, usage) = (Some((task, execute::Ending { stop, ..ending })), placement.usage);
        if is_over {
            break;
        }
    }
    let (task, ending) = best.expect("the general reading has a method, or else it is an error");
    driver.save(|| task.encode(ending.best.candidate.point.clone()));
    let run = Run::new(ending.best.place, usage, driver);
    let mut solution = report::solution(&task, ending, run);
    if !task.is_auxiliary() {
        diagnose::warn_if_not_attained(&task, &solution, &|problem| auxiliary(problem, halt));
    }
    solution.run.seconds = driver.started.elapsed().as_secs_f64();
    Ok(solution)
}

/// Solves a program that tells something about another, on the CPU and unobserved.
fn auxiliary(problem: &Problem, halt: &Halt) -> Option<Solution> {
    let settings = diagnose::settings();
    let (request, mut driver) =
        (Request::new(problem, &settings, Role::Auxiliary), Driver::inner(settings.tolerance, halt));
    carry_out(request, &|_| Placement::on(None, &settings.resources), &mut driver).ok()
}
