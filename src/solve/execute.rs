//! Takes the steps of a plan, until one ends with an answer, a proof or a limit.

use std::sync::Arc;

use super::attempt::{Outcome, attempt};
use super::certificate::Candidate;
use super::diagnose::{Auxiliary, Diagnosis, Finding, diagnose};
use super::placement::{Place, Placement};
use super::plan::{Attempt, Condition, Start, Step};
use super::posing::{Posed, Posing};
use super::rewrite::Rewriting;
use super::task::{Role, Task};
use crate::error::Result;
use crate::halt::{FLOPS_PER_ENTRY, Stop};
use crate::method::{Driver, Infinite, Method, Point};
use crate::problem::Constraints;

/// The error below which a point is a better start than none.
const NEARLY: f64 = 0.1;

/// The best point, and where it came from.
pub(super) struct Best {
    pub candidate: Candidate,
    pub method: Method,
    pub place: Place,
}

pub(super) struct Ending {
    pub best: Best,
    pub stop: Stop,
    pub finding: Option<Finding>,
}

impl Ending {
    pub fn error(&self) -> f64 {
        self.best.candidate.merit
    }

    /// Whether there is an answer, or no time for one.
    pub fn is_final(&self, task: &Task<'_>) -> bool {
        task.certifier.passes(&self.best.candidate) || !matches!(self.stop, Stop::Stalled | Stop::Certified)
    }
}

/// What the steps so far have left for the next.
#[derive(Default)]
struct State {
    best: Option<Best>,
    /// The last form, with the method and the posing that it is for, and the last point on it.
    posed: Option<((Method, Posing), Posed)>,
    resume: Option<Point>,
    has_presumed: bool,
    is_diagnosed: bool,
    relaxed: Option<Vec<Constraints>>,
    finding: Option<Finding>,
    /// Why the first attempt that found no start did not.
    infinite: Option<Infinite>,
}

pub(super) fn execute(
    task: &Task<'_>,
    steps: &[Step],
    placement: &mut Placement,
    driver: &mut Driver<'_>,
    auxiliary: &Auxiliary<'_>,
) -> Result<Ending> {
    let (mut state, mut stop, mut method) = (State::default(), Stop::Stalled, Method::Auto);
    for (step, number) in steps.iter().zip(1..) {
        if !state.calls_for(step, placement) {
            continue;
        }
        if task.role == Role::Single {
            log::debug!("step {number} of the plan, from iteration {}", driver.iterations);
        }
        stop = match step {
            Step::Attempt(attempt) => {
                method = attempt.choice.method;
                state.try_attempt(task, attempt, placement, driver)?
            }
            Step::Diagnosis(_) => {
                state.is_diagnosed = true;
                Diagnosis { finding: state.finding, relaxed: state.relaxed } = diagnose(task, auxiliary);
                driver.halt.reason().unwrap_or(Stop::Stalled)
            }
        };
        let is_solved = state.best.as_ref().is_some_and(|best| task.certifier.passes(&best.candidate));
        if is_solved
            || (state.finding.is_some() && state.relaxed.is_none())
            || !matches!(stop, Stop::Stalled | Stop::Certified)
        {
            break;
        }
    }
    let State { best, mut finding, infinite, .. } = state;
    let is_finite = best.as_ref().is_some_and(|best| best.candidate.objective.is_finite());
    if let Some(infinite) =
        infinite.filter(|_| !is_finite && stop == Stop::Stalled && !task.reading.is_structured)
    {
        return Err(task.explain(infinite));
    }
    // A run that had to stop during its set-up still returns a point of the domain.
    let central = || task.certify(task.certifier.reference(true).into());
    let mut best = best.unwrap_or_else(|| Best { candidate: central(), method, place: Place::Cpu });
    finding = finding.filter(|_| !task.certifier.passes(&best.candidate));
    if let Some(start) = finding.as_mut().and_then(|finding| finding.start.take()) {
        best.candidate = start;
    }
    Ok(Ending { best, stop, finding })
}

impl State {
    fn calls_for(&self, step: &Step, placement: &Placement) -> bool {
        let condition = match step {
            Step::Attempt(attempt) => attempt.only_if,
            Step::Diagnosis(_) if self.is_diagnosed => return false,
            Step::Diagnosis(condition) => *condition,
        };
        match condition {
            Condition::FarFromFeasible => {
                self.best.as_ref().is_some_and(|best| best.candidate.certificate.infeasibility > NEARLY)
            }
            Condition::Always => true,
            Condition::DeviceWasLost => placement.has_lost_its_device(),
            Condition::NearlySolved => self.best.as_ref().is_some_and(|best| best.candidate.merit <= NEARLY),
            Condition::SomethingWasPresumed => self.has_presumed,
            Condition::RowsNearlyAgree => self.relaxed.is_some(),
        }
    }

    /// The attempt's form, unless the run must stop before it is made.
    fn pose(&mut self, task: &Task<'_>, attempt: &Attempt, driver: &Driver<'_>) -> Option<Posed> {
        if let Some((_, posed)) =
            self.posed.take().filter(|last| last.0 == (attempt.choice.method, attempt.posing))
        {
            return Some(posed);
        }
        let (certifier, halt) = (Arc::clone(&task.certifier), driver.halt.clone());
        let posing = (attempt.posing, self.relaxed.clone().filter(|_| attempt.posing.is_relaxed));
        let method = (attempt.choice.description, task.settings.constants());
        let rewritten: usize = task.problem().constraints.iter().map(|rows| rows.matrix.stored()).sum();
        let entries = if attempt.posing.is_split { task.problem().stored() } else { rewritten };
        driver.halt.unless_stopped(FLOPS_PER_ENTRY * entries as f64, move || {
            Posed::new(&certifier, posing, method, &halt)
        })
    }

    fn try_attempt(
        &mut self,
        task: &Task<'_>,
        plan: &Attempt,
        placement: &mut Placement,
        driver: &mut Driver<'_>,
    ) -> Result<Stop> {
        let (method, halt) = (plan.choice.method, driver.halt);
        let Some(posed) = self.pose(task, plan, driver) else {
            return Ok(halt.reason().unwrap_or(Stop::Stalled));
        };
        let bytes =
            (size_of::<f64>() * plan.choice.description.vectors) as f64 * posed.form().variables as f64;
        task.problem().agreed(crate::memory::require(format_args!("{method} on this problem"), bytes))?;
        let resumed = self.resume.take().filter(|_| plan.start == Start::Continued);
        let chosen = || match plan.start {
            Start::Given | Start::Continued => task.start(plan.choice.description),
            Start::Careful => None,
            Start::Best => self.best.as_ref().map(|best| best.candidate.point.clone()),
        };
        let start = resumed.or_else(|| chosen().map(|point| posed.forward(point)));

        let place = placement.in_place_of(plan.place);
        let ran =
            placement.run(place, |backend| attempt(task, plan, (&posed, start.as_ref()), backend, driver))?;
        self.has_presumed |= posed.presumes;
        self.posed = Some(((method, plan.posing), posed));
        self.resume = start;
        match ran {
            Some(Ok(Outcome { stop, candidate, resume })) => {
                self.resume = resume.or(self.resume.take());
                let found = candidate.map(|candidate| Best { candidate, method, place });
                let better = |earlier: Best, best: Best| {
                    if task.certifier.prefers(&earlier.candidate, &best.candidate) { earlier } else { best }
                };
                self.best = self.best.take().into_iter().chain(found).reduce(better);
                return Ok(stop);
            }
            Some(Err(infinite)) if place == placement.in_place_of(place) => {
                _ = self.infinite.get_or_insert(infinite)
            }
            _ => {}
        }
        Ok(halt.reason().unwrap_or(Stop::Stalled))
    }
}
