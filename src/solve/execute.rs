//! Takes the steps of a plan, until one ends with an answer, a proof or a limit.

use std::sync::Arc;

use super::Status;
use super::attempt::{Context, Outcome, attempt};
use super::certificate::Candidate;
use super::diagnose::{Diagnosis, Finding, diagnose};
use super::placement::{Place, Placement};
use super::plan::{Attempt, Condition, Start, Step};
use super::rewrite::Rewriting;
use super::standardise::{Options, Standardised};
use super::task::{Role, Task};
use crate::error::{Error, Result};
use crate::halt::{FLOPS_PER_ENTRY, Stop};
use crate::method::{Description, Driver, Family, Infinite, Method, NoStart, Point};
use crate::problem::{Constraints, Part};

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
    /// Whether the point is a start for the next formulation, whatever the side rows say.
    pub is_near: bool,
}

impl Ending {
    pub fn error(&self) -> f64 {
        self.best.candidate.merit
    }

    /// Whether there is an answer, or no time for one.
    pub fn is_final(&self, task: &Task<'_>) -> bool {
        task.certifier.passes(&self.best.candidate)
            || self.finding.is_some()
            || !matches!(self.stop, Stop::Stalled | Stop::Certified)
    }
}

/// What the steps so far have left for the next.
#[derive(Default)]
struct State {
    best: Option<Best>,
    /// The last form, with the method and the options that it is for, and the last point on it.
    standardised: Option<((*const Description, Options), Standardised)>,
    resume: Option<Point>,
    /// The methods that lost their last race, with their points then, and whether the last attempt stalled instead.
    outpaced: Vec<(*const Description, Option<Point>)>,
    has_stalled: bool,
    misses_side_rows: bool,

    has_dropped_big_m: bool,
    has_reduced: bool,
    is_diagnosed: bool,
    relaxed: Option<Vec<Constraints>>,
    unbalanced: Option<Vec<f64>>,
    finding: Option<Finding>,
    /// Why the first attempt that found no start did not.
    infinite: Option<Infinite>,
}

pub(super) fn execute(
    context @ (task, _, auxiliary): Context<'_, '_>,
    steps: &[Step],
    placement: &mut Placement,
    driver: &mut Driver<'_>,
) -> Result<Ending> {
    let (mut state, mut stop, mut method) = (State::default(), Stop::Stalled, Method::Auto);
    for (step, number) in steps.iter().zip(1..) {
        if !state.calls_for(step, placement) {
            state.has_stalled = false;
            continue;
        }
        if task.role == Role::Single {
            log::debug!("step {number} of the plan, from iteration {}", driver.iterations);
        }
        stop = match step {
            Step::Attempt(attempt) => {
                method = attempt.choice.method;
                state.try_attempt(context, attempt, placement, driver)?
            }
            Step::Diagnosis(_) => {
                state.is_diagnosed = true;
                Diagnosis { finding: state.finding, relaxed: state.relaxed } = diagnose(task, auxiliary);
                driver.halt.reason().unwrap_or(Stop::Stalled)
            }
        };
        let is_solved = state.best.as_ref().is_some_and(|best| task.certifier.passes(&best.candidate));
        if is_solved
            || state.misses_side_rows
            || (state.finding.is_some() && state.relaxed.is_none())
            || !matches!(stop, Stop::Stalled | Stop::Certified)
        {
            break;
        }
    }
    let is_near = state.is_nearly_solved() || stop == Stop::Certified;
    let State { best, mut finding, infinite, .. } = state;
    let is_finite = best.as_ref().is_some_and(|best| best.candidate.objective.is_finite());
    if let Some(infinite) =
        infinite.filter(|_| !is_finite && stop == Stop::Stalled && !task.formulation.is_provisional)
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
    if let Some(rows) = &task.formulation.side_rows {
        let Candidate { point, certificate, merit, .. } = &mut best.candidate;
        certificate.infeasibility = certificate.infeasibility.max(rows.error(&point.x));
        *merit = merit.max(certificate.infeasibility);
        // Those rows may well stop a ray.
        finding.take_if(|finding| finding.status == Status::Unbounded);
    }
    Ok(Ending { best, stop, finding, is_near })
}

impl State {
    fn is_nearly_solved(&self) -> bool {
        self.best.as_ref().is_some_and(|best| best.candidate.merit <= NEARLY)
    }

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
            Condition::Stalled => self.has_stalled,
            Condition::Outpaced => {
                matches!(step, Step::Attempt(attempt) if self.outpaced.iter().any(|own| std::ptr::eq(own.0, attempt.choice.description)))
            }
            Condition::DeviceWasLost => placement.has_lost_its_device(),
            Condition::NearlySolved => self.is_nearly_solved(),
            Condition::BigMWasDropped => self.has_dropped_big_m,
            Condition::WasReduced => self.has_reduced,
            Condition::IsUnbalanced => self.unbalanced.is_some(),
            Condition::RowsNearlyAgree => self.relaxed.is_some(),
        }
    }

    /// The attempt's form, unless the run must stop before it is made.
    fn standardise(
        &mut self,
        task: &Task<'_>,
        attempt: &Attempt,
        driver: &Driver<'_>,
    ) -> Option<Standardised> {
        if let Some((_, standardised)) = self
            .standardised
            .take()
            .filter(|last| last.0 == (std::ptr::from_ref(attempt.choice.description), attempt.options))
        {
            return Some(standardised);
        }
        let (certifier, halt) = (Arc::clone(&task.certifier), driver.halt.clone());
        let options = (
            attempt.options,
            self.relaxed.clone().filter(|_| attempt.options.is_relaxed),
            self.unbalanced.take().filter(|_| attempt.options.balances > 0),
        );
        let method = (attempt.choice.description, task.settings.constants());
        let rewritten: usize = task.problem().constraints.iter().map(|rows| rows.matrix.stored()).sum();
        let entries = if attempt.options.is_split { task.problem().stored() } else { rewritten };
        driver.halt.unless_stopped(FLOPS_PER_ENTRY * entries as f64, move || {
            Standardised::new(&certifier, options, method, &halt)
        })
    }

    fn try_attempt(
        &mut self,
        context @ (task, ..): Context<'_, '_>,
        plan: &Attempt,
        placement: &mut Placement,
        driver: &mut Driver<'_>,
    ) -> Result<Stop> {
        let (method, halt) = (plan.choice.method, driver.halt);
        let Some(mut standardised) = self.standardise(task, plan, driver) else {
            return Ok(halt.reason().unwrap_or(Stop::Stalled));
        };
        let bytes = (size_of::<f64>() * plan.choice.description.vectors) as f64
            * standardised.form().variables as f64;
        task.problem().agreed(crate::memory::require(format_args!("{method} on this problem"), bytes))?;
        let resumed = self.resume.take().filter(|_| plan.start == Start::Continued);
        let own = self.outpaced.iter().position(|own| std::ptr::eq(own.0, plan.choice.description));
        let own = own.and_then(|place| self.outpaced.swap_remove(place).1);
        let best = || self.best.as_ref().map(|best| best.candidate.point.clone());
        let chosen = || match plan.start {
            Start::Resumed => own,
            Start::Given if plan.choice.description.family == Family::Plain && self.is_nearly_solved() => {
                best()
            }
            Start::Given | Start::Continued => task.start(plan.choice.description),
            Start::Careful => None,
            Start::Best => best(),
        };
        let start = resumed.or_else(|| chosen().map(|point| standardised.forward(point)));

        let place = placement.in_place_of(plan.place);
        let ran = placement.run(place, |backend| {
            attempt(context, plan, (&mut standardised, start.as_ref()), backend, driver)
        })?;
        self.has_dropped_big_m |= standardised.drops_big_m;
        self.has_reduced |= standardised.is_reduced;
        self.standardised = Some(((plan.choice.description, plan.options), standardised));
        (self.resume, self.has_stalled) = (start, true);
        match ran {
            Some(Ok(Outcome {
                stop,
                candidate,
                resume,
                is_outpaced,
                misses_side_rows,
                finding,
                unbalanced,
            })) => {
                (self.misses_side_rows, self.unbalanced) = (misses_side_rows, unbalanced);
                let point = || candidate.as_ref().map(|candidate| candidate.point.clone());
                self.outpaced
                    .extend(is_outpaced.then(|| (std::ptr::from_ref(plan.choice.description), point())));
                (self.has_stalled, self.finding) = (!is_outpaced, finding.or(self.finding.take()));
                self.resume = resume.or(self.resume.take());
                let found = candidate.map(|candidate| Best { candidate, method, place });
                let better = |earlier: Best, best: Best| {
                    if task.certifier.prefers(&earlier.candidate, &best.candidate) { earlier } else { best }
                };
                self.best = self.best.take().into_iter().chain(found).reduce(better);
                return Ok(stop);
            }
            Some(Err(NoStart::TooLarge)) if self.best.is_none() && halt.reason().is_none() => {
                let cause = format!(
                    "{method} cannot start: the factor of its Newton system is too large for the free memory"
                );
                return Err(task.problem().origin.blame(Part::Whole, Error::input(cause)));
            }
            Some(Err(NoStart::Infinite(infinite))) if place == placement.in_place_of(place) => {
                _ = self.infinite.get_or_insert(infinite)
            }
            _ => {}
        }
        Ok(halt.reason().unwrap_or(Stop::Stalled))
    }
}
