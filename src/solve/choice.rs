//! Which methods a problem gets, and on which devices.

use std::cell::LazyCell;

use super::placement::{Placement, WITHIN_SINGLE};
use super::reading::Reading;
use super::rewrite::{Dual, Lifting};
use super::task::{Request, Role};
use super::{Device, Estimate, Placer, Resources};
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::method::{Description, Family, GapScale, METHODS, Method, Offer, Outline, unless};
use crate::problem::{Kind, Matrix};

/// A trial may cost this many times the estimate of the sure method, which is often too hopeful.
const PATIENCE: f64 = 4.0;
/// The passes of a first-order method that was asked for.
const LIKELY_PASSES: f64 = 500.0;
/// The passes of the set-up and the certificate, which are the host's on any device.
const HOST_PASSES: f64 = 10.0;
/// The host's work to send a dense entry, and a sparse one by rows and by columns, in numbers read.
const READS_TO_UPLOAD: [f64; 2] = [3.0, 80.0];

/// A method that the plan is to use.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub method: Method,
    pub description: &'static Description,
    pub offer: Offer,
    /// See [`Launch::budget`](crate::method::Launch::budget).
    pub budget: f64,
    pub fills_in: Option<bool>,
    /// Why it cannot work on a device, if it cannot.
    pub keeps_to_the_host: Option<&'static str>,
}

impl Choice {
    /// Whether steps in `f32` would only have to be repeated in `f64`.
    pub fn needs_f64(&self, tolerance: f64) -> bool {
        tolerance < WITHIN_SINGLE || self.description.solves_systems
    }
}

/// The methods to try with the CPU alone, and with a GPU.
pub(super) struct Choices {
    pub on_cpu: Vec<Choice>,
    pub on_gpu: Vec<Choice>,
    /// Only where the device is left to `auto`.
    pub estimate: Option<Estimate>,
}

/// Whether a method that takes a structured reading may be chosen.
pub(super) fn may_gain_by_structure(Request { settings, role, .. }: Request<'_>) -> bool {
    let is_plain = METHODS.iter().any(|entry| entry.0 == settings.method && entry.1.family == Family::Plain);
    role != Role::Auxiliary && (is_plain || settings.method == Method::Auto)
}

pub(super) fn choose(request: Request<'_>, reading: &Reading, convex: bool, halt: &Halt) -> Result<Choices> {
    let (dual, settings) = (Dual::of(&reading.exact.problem), request.settings);
    let problem = dual.as_ref().map_or(&reading.exact.problem, |dual| &dual.1);
    let form = LazyCell::new(|| Lifting::new(problem, Family::Barrier, false, GapScale::Fixed(1.0)).form);
    let mut outline = Outline {
        problem,
        convex,
        is_repeated: request.role == Role::Member,
        prefers_device: settings.resources.device == Device::Gpu,
        barrier_form: &|| &form,
        halt,
        fill: Default::default(),
    };
    let on_cpu = line_up(request, reading, &outline, dual.is_some())?;
    let is_long = |first: &&Choice| !problem.anywhere(Estimate::is_brief(on_the_cpu(first, &outline)));
    let is_free = settings.resources.device == Device::Auto && request.role != Role::Auxiliary;
    let Some(rival) = on_cpu.first().filter(|_| is_free).filter(is_long) else {
        return Ok(Choices { on_gpu: on_cpu.clone(), on_cpu, estimate: None });
    };
    outline.prefers_device = true;
    let on_gpu = line_up(request, reading, &outline, dual.is_some())?;
    let estimate = on_gpu.first().map(|first| estimate(rival, first, &outline, settings.tolerance));
    Ok(Choices { on_cpu, on_gpu, estimate })
}

/// The method that was asked for, or those that `auto` tries: the cheapest first, up to one that is sure.
/// A structured reading leaves that one to the general reading, and may get none at all.
fn line_up(
    request: Request<'_>,
    reading: &Reading,
    outline: &Outline<'_>,
    is_dual: bool,
) -> Result<Vec<Choice>> {
    let (settings, problem) = (request.settings, outline.problem);
    let obstacle = |description: &Description| {
        let own = description.obstacle(outline, &settings.constants());
        problem.anywhere(own.is_some()).then(|| own.unwrap_or("it does not fit another rank's variables"))
    };
    let offer = |method: Method, description: &Description| match settings.method {
        // An auxiliary program is asked for more digits than the plain methods are quick to give.
        Method::Auto if request.role == Role::Auxiliary && description.family == Family::Plain => None,
        Method::Auto => (description.offer)(outline),
        asked => {
            (method == asked).then_some(Offer { cost: f64::NAN, trial: None, reason: "it was asked for" })
        }
    };
    let choice = |&(method, description): &(Method, &'static Description)| {
        let offer = offer(method, description);
        let offer = (!problem.anywhere(offer.is_none())).then_some(offer)??;
        let keeps_to_the_host = keeps_to_the_host(description, outline);
        Some(Choice {
            method,
            description,
            offer,
            budget: f64::INFINITY,
            fills_in: outline.fill.get().copied(),
            keeps_to_the_host,
        })
    };
    let mut offers: Vec<Choice> = METHODS.iter().filter_map(choice).collect();
    offers.sort_by(|a, b| a.offer.cost.total_cmp(&b.offer.cost));
    let (mut choices, mut refusal) = (Vec::<Choice>::new(), None);
    for choice in offers {
        let is_sure = choice.offer.trial.is_none();
        // A dual problem that is large enough for a trial is a better form than the general one for any method.
        let is_better = is_dual && !choices.is_empty();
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

fn keeps_to_the_host(description: &Description, outline: &Outline<'_>) -> Option<&'static str> {
    let mut own = outline.problem.terms.iter().filter_map(|term| term.as_sum()?.curve.own());
    let has_cones = description.family == Family::Barrier && outline.has_cones();
    unless(own.any(|own| own.wgsl.is_none()), "a function of your own has no WGSL")
        .or(unless(has_cones, "cones need dense factorisations"))
        .or(description.keeps_to_the_host)
}

/// The numbers that a method is likely to read, also if it was asked for and made no offer.
fn cost(choice: &Choice, outline: &Outline<'_>) -> f64 {
    match choice.offer.cost {
        cost if !cost.is_nan() => cost,
        _ if choice.description.is_second_order => outline.newton_cost(outline.variables()),
        _ => LIKELY_PASSES * outline.pass(),
    }
}

/// Those that the CPU could stream in the time that the method takes there.
fn on_the_cpu(choice: &Choice, outline: &Outline<'_>) -> f64 {
    cost(choice, outline) * (choice.description.slowness)(outline)
}

/// One rank's work if `rival` runs on the CPU, and if `choice` runs on a GPU.
fn estimate(rival: &Choice, choice: &Choice, outline: &Outline<'_>, tolerance: f64) -> Estimate {
    let (problem, description) = (outline.problem, choice.description);
    let has_host_oracle = description.family == Family::Oracle
        && outline.simplices().is_none()
        && outline.any_shape(|shape| !matches!(shape, crate::problem::Shape::Box { .. }));
    let has_host_term = problem.terms.iter().any(|term| matches!(term, Kind::Custom(_)));
    let is_on_the_host = has_host_oracle || has_host_term || choice.keeps_to_the_host.is_some();
    let host_share = if is_on_the_host { 1.0 } else { (description.host_share)(outline) };
    let (ranks, passes) = (problem.total(1.0), cost(choice, outline) / outline.pass());
    let (own, around) = (cost(choice, outline) / ranks, HOST_PASSES * outline.pass() / ranks);
    let to_upload =
        |matrix: &Matrix| matrix.stored() as f64 * READS_TO_UPLOAD[usize::from(!matrix.is_dense())];
    Estimate {
        alone: around + on_the_cpu(rival, outline) / ranks,
        host: around
            + host_share * on_the_cpu(choice, outline) / ranks
            + outline.matrices().map(to_upload).sum::<f64>(),
        device: own,
        uploaded: outline.pass() / ranks,
        dispatches: passes * description.dispatches_per_pass,
        round_trips: passes * description.round_trips_per_pass,
        needs_f64: choice.needs_f64(tolerance),
    }
}

impl Choices {
    /// This rank's devices, which are opened while the host does the work `meanwhile`.
    pub fn place<T>(
        &self,
        resources: &Resources,
        place: &Placer<'_>,
        meanwhile: impl FnOnce() -> T,
    ) -> (Result<Placement>, T) {
        let reasons: Option<Vec<_>> = self.on_gpu.iter().map(|choice| choice.keeps_to_the_host).collect();
        let estimate = self.estimate.as_ref();
        match reasons.as_deref() {
            Some([reason, ..]) => (Placement::on_the_cpu(resources, reason), meanwhile()),
            _ if !Placement::may_connect(resources, estimate) => (place(estimate), meanwhile()),
            _ => crate::halt::side_by_side(|| place(estimate), meanwhile),
        }
    }
}
