//! Which methods a problem gets, and on which devices.

use std::cell::LazyCell;

use super::placement::Placement;
use super::reading::Reading;
use super::rewrite::{Dual, Lifting};
use super::task::{Request, Role, Task};
use super::{Device, Placer};
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::method::{Description, Family, METHODS, Method, Offer, Outline, Site, Yardstick};
use crate::problem::Kind;

/// A trial may cost this many times the estimate of the sure method, which is often too hopeful.
const PATIENCE: f64 = 4.0;

/// A method that the plan is to use.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub method: Method,
    pub description: &'static Description,
    pub offer: Offer,
    /// See [`Launch::budget`](crate::method::Launch::budget).
    pub budget: f64,
    /// Where it can work on this problem, and the numbers that an iteration would read on a device.
    pub site: Site,
    work: f64,
}

/// Whether a method that takes a structured reading may be chosen.
pub(super) fn may_gain_by_structure(Request { settings, role, .. }: Request<'_>) -> bool {
    let is_plain = METHODS.iter().any(|entry| entry.0 == settings.method && entry.1.family == Family::Plain);
    role != Role::Auxiliary && (is_plain || settings.method == Method::Auto)
}

/// The method that was asked for, or those that `auto` tries: the cheapest first, up to one that is sure.
/// A structured reading leaves that one to the general reading, and may get none at all.
pub(super) fn choose(
    request: Request<'_>,
    reading: &Reading,
    convex: bool,
    halt: &Halt,
) -> Result<Vec<Choice>> {
    let (dual, settings) = (Dual::of(&reading.exact.problem), request.settings);
    let problem = dual.as_ref().map_or(&reading.exact.problem, |dual| &dual.1);
    let form = LazyCell::new(|| Lifting::new(problem, Family::Barrier, false, Yardstick::Fixed(1.0)).form);
    let (is_repeated, prefers_device) =
        (request.role == Role::Member, settings.resources.device == Device::Gpu);
    let outline = Outline {
        problem,
        convex,
        is_repeated,
        prefers_device,
        barrier_form: &|| &form,
        halt,
        fill: Default::default(),
    };
    let obstacle = |description: &Description| {
        let own = description.obstacle(&outline, &settings.constants());
        problem.anywhere(own.is_some()).then(|| own.unwrap_or("it does not fit another rank's variables"))
    };
    let offer = |method: Method, description: &Description| match settings.method {
        // An auxiliary program is asked for more digits than the plain methods are quick to give.
        Method::Auto if request.role == Role::Auxiliary && description.family == Family::Plain => None,
        Method::Auto => (description.offer)(&outline),
        asked => {
            (method == asked).then_some(Offer { cost: f64::NAN, trial: None, reason: "it was asked for" })
        }
    };
    let choice = |&(method, description): &(Method, &'static Description)| {
        let offer = offer(method, description);
        let offer = (!problem.anywhere(offer.is_none())).then_some(offer)??;
        let (site, work) = (site(description, &outline), outline.pass());
        Some(Choice { method, description, offer, budget: f64::INFINITY, site, work })
    };
    let mut offers: Vec<Choice> = METHODS.iter().filter_map(choice).collect();
    offers.sort_by(|a, b| a.offer.cost.total_cmp(&b.offer.cost));
    let (mut choices, mut refusal) = (Vec::<Choice>::new(), None);
    for choice in offers {
        let is_sure = choice.offer.trial.is_none();
        // A dual problem that is large enough for a trial is a better form than the general one for any method.
        let is_better = dual.is_some() && !choices.is_empty();
        let is_left_for_later =
            is_sure && reading.is_structured && settings.method == Method::Auto && !is_better;
        match (!is_left_for_later).then(|| obstacle(choice.description)).flatten() {
            Some(reason) if is_sure => _ = refusal.get_or_insert((choice.method, reason)),
            Some(_) => {}
            None if is_sure => {
                choices.iter_mut().for_each(|trial| trial.budget = PATIENCE * choice.offer.cost);
                choices.extend((!is_left_for_later).then_some(choice));
                return Ok(choices);
            }
            None => choices.push(choice),
        }
    }
    let Some((method, reason)) = refusal.filter(|_| choices.is_empty() && !reading.is_structured) else {
        return Ok(choices);
    };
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
