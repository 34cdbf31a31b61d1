//! The plan of a solve: one flat list of steps, each taken only if those before it fell short.

use super::Device;
use super::choice::Choice;
use super::placement::Place;
use super::presolve::program;
use super::rewrite::Split;
use super::standardise::Options;
use super::task::Task;
use super::units::Outliers;
use crate::method::Course;
use crate::problem::Shape;

/// A second-order method that needs more steps than this is crawling.
const MOST_SECOND_ORDER_STEPS: usize = 500;
/// Methods that may well fail take turns. In each round they race against this many times more work.
const ESCALATION: f64 = 8.0;
const MOST_ROUNDS: usize = 4;
/// A point at which a method stalls may be too far from the answer to balance its cones at once.
const MOST_BALANCES: u8 = 2;

pub(super) enum Step {
    Attempt(Attempt),
    /// A search for a proof that the problem has no solution.
    Diagnosis(Condition),
}

#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub choice: Choice,
    pub options: Options,
    pub place: Place,
    pub start: Start,
    /// The steps after which the next attempt gets its turn.
    pub patience: Option<usize>,
    pub only_if: Condition,
    pub reason: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    /// The user's, or else the method's own. One that gains by a warm start takes the best point, if that is near.
    Given,
    /// Where the attempt before it ended, on the same form.
    Continued,
    /// Where it was itself when it lost its last race.
    Resumed,
    /// The method's own, and with its most careful steps.
    Careful,
    /// The best point so far, with careful steps too.
    Best,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Always,
    /// The attempt before it stalled, and did not just lose its race.
    Stalled,
    /// It lost its last race.
    Outpaced,
    DeviceWasLost,
    NearlySolved,
    /// Even the best point misses its rows by far.
    FarFromFeasible,
    /// An earlier attempt took a bound or a cost for infinite.
    BigMWasDropped,
    /// An earlier attempt was on a reduced linear program.
    WasReduced,
    /// The diagnosis found that the rows disagree, but by less than the tolerance.
    RowsNearlyAgree,
    /// The attempt before it stalled at a point whose entries in a cone are far apart.
    IsUnbalanced,
}

/// The choices in their order, each with whether it has had a turn before.
fn rounds(choices: &[Choice]) -> Vec<(Choice, bool)> {
    let (trials, sure) =
        choices.split_at(choices.iter().take_while(|choice| choice.estimate.course != Course::Sure).count());
    let last = trials.first().map_or(0.0, |first| first.rival);
    let first = trials.get(1).filter(|_| last.is_finite()).map(|second| ESCALATION * second.estimate.work);
    let rivals =
        std::iter::successors(first, |rival| Some(ESCALATION * rival)).take_while(|&rival| rival < last);
    let round = |(round, rival): (usize, f64)| {
        trials.iter().map(move |&trial| (Choice { rival, ..trial }, round > 0))
    };
    rivals
        .take(MOST_ROUNDS - 1)
        .chain([last])
        .enumerate()
        .flat_map(round)
        .chain(sure.iter().map(|&sure| (sure, false)))
        .collect()
}

/// `places` are those of the device, in the order of their use.
pub(super) fn steps(task: &Task<'_>, choices: &[Choice], places: &[Place]) -> Vec<Step> {
    let (mut attempts, is_forced) = (Vec::new(), task.settings.resources.device == Device::Gpu);
    for (choice, is_resumed) in rounds(choices) {
        let places = match places {
            _ if choice.keeps_to_the_host.is_some() => &[Place::Cpu],
            [_, double @ Place::Gpu(_)] if choice.needs_f64(task.settings.tolerance) => {
                std::slice::from_ref(double)
            }
            _ => places,
        };
        let first = Attempt {
            choice,
            options: Options::REDUCED,
            place: places[0],
            start: if is_resumed { Start::Resumed } else { Start::Given },
            patience: choice.description.is_second_order.then_some(MOST_SECOND_ORDER_STEPS),
            only_if: if is_resumed { Condition::Outpaced } else { Condition::Always },
            reason: if is_resumed { "it goes on for longer" } else { choice.estimate.reason },
        };
        let next =
            |place, only_if, reason| Attempt { place, start: Start::Continued, only_if, reason, ..first };
        attempts.push(first);
        attempts.extend(
            places[1..].iter().map(|&place| next(place, Condition::Stalled, "f32 has too few digits")),
        );
        if !is_forced && !places.contains(&Place::Cpu) {
            attempts.push(next(Place::Cpu, Condition::DeviceWasLost, "the device has failed"));
        }
    }
    if task.formulation.is_provisional {
        return attempts.into_iter().map(Step::Attempt).collect();
    }
    let last = *attempts
        .iter()
        .rfind(|attempt| attempt.only_if != Condition::DeviceWasLost)
        .expect("a method was chosen");
    let again =
        |options, start, only_if, reason| Step::Attempt(Attempt { options, start, only_if, reason, ..last });
    // They lost their races to an estimate that has turned out wrong.
    let second_chance = |trial: &Choice| {
        let own = attempts.iter().rfind(|own| {
            std::ptr::eq(own.choice.description, trial.description) && own.only_if != Condition::DeviceWasLost
        })?;
        let (choice, reason) =
            (Choice { rival: ESCALATION * trial.rival, ..*trial }, "its rival has stalled");
        trial.rival.is_finite().then_some(Attempt {
            choice,
            start: Start::Resumed,
            only_if: Condition::Outpaced,
            reason,
            ..*own
        })
    };
    let second_chances: Vec<_> = choices.iter().filter_map(second_chance).collect();
    let literal = Options { outliers: Outliers::AreMeant, ..Options::PLAIN };
    let (is_thorough, mut steps) = (
        last.choice.description.is_second_order,
        attempts.into_iter().map(Step::Attempt).collect::<Vec<_>>(),
    );
    let has_cones = task.problem().blocks.iter().any(|block| matches!(block.shape, Shape::Cone(_)));
    for balances in (1..=MOST_BALANCES).filter(|_| is_thorough && has_cones) {
        let reason = "the cones' sides may need scaling against each other";
        steps.push(again(
            Options { balances, ..Options::PLAIN },
            Start::Given,
            Condition::IsUnbalanced,
            reason,
        ));
    }
    steps.push(again(
        literal,
        Start::Given,
        Condition::BigMWasDropped,
        "a huge bound or cost may be meant as it stands",
    ));
    let may_diagnose = !task.is_auxiliary() && task.may_diagnose();
    if is_thorough {
        steps.extend(may_diagnose.then_some(Step::Diagnosis(Condition::FarFromFeasible)));
        steps.extend(second_chances.into_iter().map(Step::Attempt));
        steps.extend(program::applies_to(task.problem()).then(|| {
            again(Options::PLAIN, Start::Given, Condition::WasReduced, "the reductions may have lost digits")
        }));
        steps.push(again(Options::PLAIN, Start::Careful, Condition::Always, "slower steps are safer"));
        if Split::applies_to(task.problem()) {
            let split = Options { is_split: true, ..Options::PLAIN };
            steps.push(again(
                split,
                Start::Given,
                Condition::Always,
                "the terms' arguments may need variables of their own",
            ));
            steps.push(again(split, Start::Careful, Condition::Always, "they may need slower steps too"));
        }
        steps.push(again(
            literal,
            Start::Careful,
            Condition::BigMWasDropped,
            "a huge bound or cost may need slower steps",
        ));
        steps.push(again(
            Options::PLAIN,
            Start::Best,
            Condition::NearlySolved,
            "the best point may only need its multipliers found afresh",
        ));
    }
    if may_diagnose {
        steps.push(Step::Diagnosis(Condition::Always));
        let relaxed = Options { is_relaxed: true, ..Options::PLAIN };
        for start in [Start::Given, Start::Careful]
            .into_iter()
            .take(if is_thorough { 2 } else { 1 })
            .filter(|_| task.problem().rows() > 0)
        {
            steps.push(again(
                relaxed,
                start,
                Condition::RowsNearlyAgree,
                "the rows disagree, but within the tolerance",
            ));
        }
    }
    steps
}

impl std::fmt::Display for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self::Attempt(Attempt { choice, place, start, options, reason, .. }) = self else {
            return f.write_str("a search for a proof that the problem is infeasible or unbounded");
        };
        write!(f, "{} on {place}", choice.method)?;
        if choice.rival.is_finite() {
            write!(f, ", while it would be done within {:.0e} more numbers", choice.rival)?;
        }
        write!(f, ": {reason}")?;
        if *start == Start::Given && *options == Options::REDUCED && choice.estimate.work.is_finite() {
            write!(f, " (an estimated {:.0e} numbers to read)", choice.estimate.work)?;
        }
        Ok(())
    }
}

pub(super) fn log(task: &Task<'_>, steps: &[Step]) {
    let (given, own) = (task.given, task.problem());
    log::debug!(
        "{} variables and {} rows are formulated as {} and {}",
        given.variables,
        given.rows(),
        own.variables,
        own.rows()
    );
    log::debug!("plan, in which each step is taken only if those before it fell short:");
    steps.iter().zip(1..).for_each(|(step, number)| log::debug!("{number:>4}. {step}"));
}
