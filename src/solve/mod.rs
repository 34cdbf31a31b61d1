//! From a problem and settings to a certified solution.
//!
//! ```text
//! Problem ─task─▶ exact Problem ─plan─▶ [Step] ─execute─▶ Point ─certificate─▶ ─report─▶ Solution
//! ```
//!
//! Each step of the plan poses the exact problem as a form ([`posing`]), and runs a method on it
//! ([`attempt`]) or looks for the reason that none has succeeded ([`diagnose`]).

mod attempt;
mod certificate;
mod convexity;
mod diagnose;
mod drive;
mod execute;
mod placement;
mod plan;
mod posing;
mod report;
mod rewrite;
mod saved;
mod settings;
mod solution;
mod task;
#[cfg(test)]
mod tests;
mod units;

pub(crate) use placement::{Place, Placement};
pub(crate) use saved::read_point;
pub use settings::{Device, Precision, Resources, Settings};
pub use solution::{Certificate, Multipliers, Proof, Run, Solution, Status};
use task::Task;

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
    run(problem, settings, &mut observer, &|work| Placement::new(&settings.resources, work))
}

/// Finds the devices for a run whose iterations each read this many numbers on one.
pub(crate) type Placer<'a> = dyn Fn(usize) -> Result<Placement> + Sync + 'a;

pub(crate) fn run(
    problem: &Problem,
    settings: &Settings,
    observer: &mut (dyn FnMut(&Progress) + Send),
    place: &Placer<'_>,
) -> Result<Solution> {
    settings.validate()?;
    settings.resources.drive(settings.tolerance, problem.share.ranks, observer, |driver| {
        let earlier = saved::earlier_point(problem, settings, driver)?;
        let task = Task::new(problem, settings, earlier, driver.halt)?;
        let mut solution = carry_out(&task, place, driver)?;
        diagnose::warn_if_not_attained(&task, &solution, &|problem| auxiliary(problem, driver.halt));
        solution.run.seconds = driver.started.elapsed().as_secs_f64();
        Ok(solution)
    })
}

fn carry_out(task: &Task<'_>, place: &Placer<'_>, driver: &mut Driver<'_>) -> Result<Solution> {
    let halt = driver.halt;
    let choices = plan::choose(task, halt)?;
    let mut placement = plan::place(task, &choices, place)?;
    let steps = plan::steps(task, &choices, &placement.places);
    if !task.is_auxiliary {
        plan::log(&steps);
    }
    let ending = execute::execute(task, &steps, &mut placement, driver, &|problem| auxiliary(problem, halt))?;
    driver.save(|| task.encode(ending.best.judged.point.clone()));
    let run = Run::new(ending.best.place, placement.usage, driver);
    Ok(report::solution(task, ending, run))
}

/// Solves a program that tells something about another, on the CPU and unobserved.
fn auxiliary(problem: &Problem, halt: &Halt) -> Option<Solution> {
    let settings = diagnose::settings();
    let mut task = Task::new(problem, &settings, None, halt).ok()?;
    task.is_auxiliary = true;
    carry_out(
        &task,
        &|_| Placement::on(None, &settings.resources),
        &mut Driver::inner(settings.tolerance, halt),
    )
    .ok()
}
