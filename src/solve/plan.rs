//! The plan of a solve: one flat list of steps, each taken only if those before it fell short.

use std::cell::LazyCell;

use super::placement::{Place, Placement};
use super::posing::Posing;
use super::rewrite::{Lifting, Split};
use super::task::Task;
use super::units::Outliers;
use super::{Device, Placer};
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::method::{Description, Family, METHODS, Method, Offer, Outline, Site, Yardstick};
use crate::problem::Kind;

/// A second-order method that needs more steps than this is crawling.
const MOST_SECOND_ORDER_STEPS: usize = 500;

/// A method that is done in so few steps would only repeat in `f64` those that it took in `f32`.
const FEW_STEPS: usize = 10;

/// A method that the plan is to use.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub method: Method,
    pub description: &'static Description,
    pub offer: Offer,
    /// Where it can work on this problem, and the numbers that an iteration would read on a device.
    site: Site,
    work: f64,
}

pub(super) enum Step {
    Attempt(Attempt),
    /// A search for a proof that the problem has no solution.
    Diagnosis,
}

#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub choice: Choice,
    pub posing: Posing,
    pub place: Place,
    pub start: Start,
    /// The steps after which the next attempt gets its turn.
    pub patience: Option<usize>,
    pub only_if: Condition,
    pub reason: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    /// The user's, or else the method's own.
    Given,
    /// Where the attempt before it ended, on the same form.
    Continued,
    /// The method's own, and with its most careful steps.
    Careful,
    /// The best point so far, with careful steps too.
    Best,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Always,
    DeviceWasLost,
    NearlySolved,
    /// An earlier attempt took a bound or a cost for infinite.
    SomethingWasPresumed,
    /// The diagnosis found that the rows disagree, but by less than the tolerance.
    RowsNearlyAgree,
}

/// The method that was asked for, or those that `auto` tries: the cheapest first, up to one that is sure.
pub(super) fn choose(task: &Task<'_>, halt: &Halt) -> Result<Vec<Choice>> {
    let (problem, asked, constants) = (task.problem(), task.settings.method, task.settings.constants());
    let form = LazyCell::new(|| Lifting::new(problem, Family::Barrier, false, Yardstick::Fixed(1.0)).form);
    let outline = Outline { problem, convex: task.judge.convex, barrier_form: &|| &form, halt };
    let obstacle = |description: &Description| {
        let own = description.obstacle(&outline, &constants);
        problem.anywhere(own.is_some()).then(|| own.unwrap_or("it does not fit another rank's variables"))
    };
    let offer = |method: Method, description: &Description| match asked {
        Method::Auto => (description.offer)(&outline),
        _ => (method == asked).then_some(Offer { cost: f64::NAN, trial: None, reason: "it was asked for" }),
    };
    let choice = |&(method, description): &(Method, &'static Description)| {
        let offer = offer(method, description);
        let offer = (!problem.anywhere(offer.is_none())).then_some(offer)??;
        Some(Choice { method, description, offer, site: site(description, &outline), work: outline.pass() })
    };
    let mut offers: Vec<Choice> = METHODS.iter().filter_map(choice).collect();
    offers.sort_by(|a, b| a.offer.cost.total_cmp(&b.offer.cost));
    let (mut choices, mut refusal) = (Vec::new(), None);
    for choice in offers {
        let is_sure = choice.offer.trial.is_none();
        match obstacle(choice.description) {
            Some(reason) if is_sure => _ = refusal.get_or_insert((choice.method, reason)),
            Some(_) => {}
            None if is_sure => return Ok([choices, vec![choice]].concat()),
            None => choices.push(choice),
        }
    }
    let Some((method, reason)) = refusal.filter(|_| choices.is_empty()) else { return Ok(choices) };
    let fitting: Vec<_> =
        METHODS.iter().filter(|entry| obstacle(entry.1).is_none()).map(|entry| entry.0.name()).collect();
    let others = if fitting.is_empty() {
        "no method does".to_owned()
    } else {
        format!("these do: auto, {}", fitting.join(", "))
    };
    Err(Error::settings(format!("{method} does not fit this problem: {reason}; {others}")))
}

fn site(description: &Description, outline: &Outline<'_>) -> Site {
    let terms = &outline.problem.terms;
    let mut own = terms.iter().filter_map(|term| term.as_sum()?.curve.own());
    let has_host_oracle = description.family == Family::Oracle
        && outline.simplices().is_none()
        && outline.any_shape(|shape| !matches!(shape, crate::problem::Shape::Box { .. }));
    match description.site {
        _ if own.any(|own| own.wgsl.is_none()) => Site::Host("a function of your own has no WGSL"),
        _ if description.family == Family::Barrier && outline.has_cones() => {
            Site::Host("cones need dense factorisations")
        }
        Site::Device if has_host_oracle || terms.iter().any(|term| matches!(term, Kind::Custom(_))) => {
            Site::DeviceInPart
        }
        site => site,
    }
}

/// The devices for these methods.
pub(super) fn place(task: &Task<'_>, choices: &[Choice], place: &Placer<'_>) -> Result<Placement> {
    let resources = &task.settings.resources;
    let reasons: Vec<_> = choices
        .iter()
        .filter_map(|choice| if let Site::Host(reason) = choice.site { Some(reason) } else { None })
        .collect();
    let own = if reasons.len() == choices.len() {
        Placement::on_the_cpu(resources, reasons[0])
    } else {
        let gaining = choices.iter().filter(|choice| choice.site == Site::Device);
        place((gaining.map(|choice| choice.work).fold(0.0, f64::max) / task.problem().total(1.0)) as usize)
    };
    Placement::among(task.problem(), own)
}

/// `places` are those of the device, in the order of their use.
pub(super) fn steps(task: &Task<'_>, choices: &[Choice], places: &[Place]) -> Vec<Step> {
    let (mut attempts, is_forced) = (Vec::new(), task.settings.resources.device == Device::Gpu);
    for (index, &choice) in choices.iter().enumerate() {
        let gains = choice.site == Site::Device || is_forced && !matches!(choice.site, Site::Host(_));
        let places = if gains { places } else { &[Place::Cpu] };
        let is_brief = choice.offer.trial.is_some_and(|steps| steps <= FEW_STEPS);
        let places = if let (true, [_, double @ Place::Gpu(_)]) = (is_brief, places) {
            std::slice::from_ref(double)
        } else {
            places
        };
        let first = Attempt {
            choice,
            posing: Posing::PLAIN,
            place: places[0],
            start: Start::Given,
            patience: choice
                .offer
                .trial
                .filter(|_| index + 1 < choices.len())
                .or(choice.description.is_second_order.then_some(MOST_SECOND_ORDER_STEPS)),
            only_if: Condition::Always,
            reason: choice.offer.reason,
        };
        let next =
            |place, only_if, reason| Attempt { place, start: Start::Continued, only_if, reason, ..first };
        attempts.push(first);
        attempts.extend(
            places[1..].iter().map(|&place| next(place, Condition::Always, "f32 has too few digits")),
        );
        if !is_forced && !places.contains(&Place::Cpu) {
            attempts.push(next(Place::Cpu, Condition::DeviceWasLost, "the device has failed"));
        }
    }
    let last =
        *attempts.iter().rfind(|attempt| attempt.only_if == Condition::Always).expect("a method was chosen");
    let again =
        |posing, start, only_if, reason| Step::Attempt(Attempt { posing, start, only_if, reason, ..last });
    let literal = Posing { outliers: Outliers::AreMeant, ..Posing::PLAIN };
    let (is_thorough, mut steps) = (
        last.choice.description.is_second_order,
        attempts.into_iter().map(Step::Attempt).collect::<Vec<_>>(),
    );

    steps.push(again(
        literal,
        Start::Given,
        Condition::SomethingWasPresumed,
        "a huge bound or cost may be meant as it stands",
    ));
    if is_thorough {
        steps.push(again(Posing::PLAIN, Start::Careful, Condition::Always, "slower steps are safer"));
        if Split::applies_to(task.problem()) {
            let split = Posing { is_split: true, ..Posing::PLAIN };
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
            Condition::SomethingWasPresumed,
            "a huge bound or cost may need slower steps",
        ));
        steps.push(again(
            Posing::PLAIN,
            Start::Best,
            Condition::NearlySolved,
            "the best point may only need its multipliers found afresh",
        ));
    }
    // A fixed μ is meant to stop short of the tolerance.
    if !task.is_auxiliary && !task.problem().is_split() && task.settings.mu.is_none() {
        steps.push(Step::Diagnosis);
        let relaxed = Posing { is_relaxed: true, ..Posing::PLAIN };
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
        let Self::Attempt(Attempt { choice, place, start, patience, posing, reason, .. }) = self else {
            return f.write_str("a search for a proof that the problem is infeasible or unbounded");
        };
        write!(f, "{} on {place}", choice.method)?;
        if let Some(steps) = patience.filter(|&steps| choice.offer.trial == Some(steps) && steps < usize::MAX)
        {
            write!(f, ", for up to {steps} steps")?;
        }
        write!(f, ": {reason}")?;
        if *start == Start::Given && *posing == Posing::PLAIN && choice.offer.cost.is_finite() {
            write!(f, " (an estimated {:.0e} numbers to read)", choice.offer.cost)?;
        }
        Ok(())
    }
}

pub(super) fn log(steps: &[Step]) {
    log::debug!("plan, in which each step is taken only if those before it fell short:");
    steps.iter().zip(1..).for_each(|(step, number)| log::debug!("{number:>4}. {step}"));
}
