//! Which methods a problem gets, and on which devices.

use std::cell::LazyCell;

use super::formulation::Formulation;
use super::placement::{Placement, WITHIN_SINGLE};
use super::rewrite::{Dual, Lifting, Refinement};
use super::task::{Request, Role};
use super::{Device, Estimate, Placer, Resources};
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::method::{
    Access, BLINK, CostEstimate, Course, Description, Family, GapScale, Kinks, METHODS, Method, Recasting,
    Structure, unless,
};
use crate::order::sort_by_number;
use crate::problem::{Kind, MULTIPLY_ADDS_PER_READ, Matrix, Problem};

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
    pub estimate: CostEstimate,
    /// The work of the sure method that waits behind it; infinite if none does.
    pub rival: f64,
    /// Why it cannot work on a device, if it cannot.
    pub keeps_to_the_host: Option<&'static str>,
    pub can_be_refined: bool,
}

impl Choice {
    /// Whether steps in `f32` would only have to be repeated in `f64`.
    pub fn needs_f64(&self, tolerance: f64) -> bool {
        tolerance < WITHIN_SINGLE.powi(1 + i32::from(self.can_be_refined)) || self.description.solves_systems
    }
}

/// The methods to try with the CPU alone, and with a GPU.
pub(super) struct Choices {
    pub on_cpu: Vec<Choice>,
    pub on_gpu: Vec<Choice>,
    /// Only where the device is left to `auto`.
    pub estimate: Option<Estimate>,
}

/// Whether a method may be chosen that takes a problem with kinks, or its dual.
pub(super) fn may_keep_kinks(method: Method) -> bool {
    let may = |own: &Description| own.kinks != Kinks::None || own.family == Family::Plain;
    method == Method::Auto || METHODS.iter().any(|entry| entry.0 == method && may(entry.1))
}

/// Analyses what the methods get of a problem: its dual, if that has no kinks where it has.
pub(super) fn analysed<T>(
    request: Request<'_>,
    problem: &Problem,
    convex: bool,
    halt: &Halt,
    with: impl FnOnce(Structure<'_>) -> T,
) -> T {
    let dual = Dual::of(problem);
    let (primal, problem) = (problem, dual.as_ref().map_or(problem, |dual| &dual.1));
    let form = LazyCell::new(|| Lifting::new(problem, Family::Barrier, false, GapScale::Fixed(1.0)).form);
    with(Structure {
        problem,
        primal,
        convex,
        tolerance: request.settings.tolerance,
        is_repeated: request.role == Role::Member,
        prefers_device: request.settings.resources.device == Device::Gpu,
        barrier_form: &|| &form,
        halt,
        fill: Default::default(),
        condition: Default::default(),
    })
}

pub(super) fn choose(
    request: Request<'_>,
    formulation: &Formulation,
    structure: &mut Structure<'_>,
) -> Result<Choices> {
    let (settings, mut on_cpu) = (request.settings, line_up(request, formulation, structure)?);
    // The fill is looked into at once if that costs little beside any method. Else it waits for a method that is slow.
    while on_cpu.first().is_some_and(|first| {
        first.rival.is_finite() && structure.is_worth_refining_beside(first.estimate.work)
    }) {
        structure.refine();
        on_cpu = line_up(request, formulation, structure)?;
    }
    let is_long =
        |first: &&Choice| !structure.problem.anywhere(Estimate::is_brief(on_the_cpu(first, structure)));
    let is_free = settings.resources.device == Device::Auto && request.role != Role::Auxiliary;
    let Some(rival) = on_cpu.first().filter(|_| is_free).filter(is_long) else {
        return Ok(Choices { on_gpu: on_cpu.clone(), on_cpu, estimate: None });
    };
    structure.prefers_device = true;
    let on_gpu = line_up(request, formulation, structure)?;
    let estimate = on_gpu.first().map(|first| estimate(rival, first, structure, settings.tolerance));
    Ok(Choices { on_cpu, on_gpu, estimate })
}

/// The method that was asked for, or those that `auto` tries: the cheapest first, up to one that is sure.
/// That one is left to a later formulation if rows are left out, or if a cheaper method needs an epigraph.
pub(super) fn line_up(
    request: Request<'_>,
    formulation: &Formulation,
    structure: &Structure<'_>,
) -> Result<Vec<Choice>> {
    let (settings, problem, is_auto) =
        (request.settings, structure.problem, request.settings.method == Method::Auto);
    let primal = structure.of_the_primal();
    let seen_by = |description: &Description| {
        if description.recasting == Recasting::Dual { structure } else { &primal }
    };
    let obstacle = |description: &Description| {
        let own = description.obstacle(seen_by(description), &settings.constants());
        problem.anywhere(own.is_some()).then(|| own.unwrap_or("it does not fit another rank's variables"))
    };
    let is_left_out = |description: &Description| {
        description.family == Family::Plain && structure.is_plainly_the_barriers()
    };
    let mut candidates = Vec::new();
    for &(method, own) in METHODS
        .iter()
        .filter(|entry| if is_auto { !is_left_out(entry.1) } else { entry.0 == settings.method })
    {
        for (place, &description) in [own].iter().chain(own.variants).enumerate() {
            let mut estimate = (description.estimate)(seen_by(description));
            if description.access != Access::Products && !description.is_second_order {
                estimate
                    .iter_mut()
                    .for_each(|own| own.work *= structure.pass_over_entries() / structure.pass());
            }
            if !is_auto && place == 0 {
                // Only variants that are cheaper go before it.
                let work =
                    estimate.filter(|_| !own.variants.is_empty()).map_or(f64::NAN, |estimate| estimate.work);
                estimate = Some(CostEstimate { work, course: Course::Sure, reason: "it was asked for" });
            }
            if let Some(estimate) = (!problem.anywhere(estimate.is_none())).then_some(estimate).flatten() {
                let keeps_to_the_host = keeps_to_the_host(description, structure);
                candidates.push(Choice {
                    method,
                    description,
                    estimate,
                    rival: f64::INFINITY,
                    keeps_to_the_host,
                    can_be_refined: Refinement::applies_to(description, seen_by(description).problem),
                });
            }
        }
    }
    let is_last =
        |choice: &Choice| is_auto && choice.estimate.course == Course::Sure && structure.has_shrinkage();
    sort_by_number(&mut candidates, |choice| {
        if is_last(choice) { choice.estimate.work.max(BLINK) } else { choice.estimate.work }
    });

    let (mut choices, mut refusal) = (Vec::<Choice>::new(), None);
    // Side rows cost the barrier method little, unless they would be dense columns of the dual.
    let mut has_a_successor = formulation.side_rows.is_some() && std::ptr::eq(problem, structure.primal);
    for choice in candidates {
        let (is_sure, Description { family, kinks, .. }) =
            (choice.estimate.course == Course::Sure, choice.description);
        let needs_an_epigraph = || {
            formulation.is_provisional
                && !problem.nonsmooth.is_empty()
                && obstacle(choice.description).is_some()
        };
        let is_left_for_later = is_sure
            && is_auto
            && (has_a_successor || choice.description.is_second_order && needs_an_epigraph());
        match (!is_left_for_later).then(|| obstacle(choice.description)).flatten() {
            Some(reason) if is_sure => _ = refusal.get_or_insert((choice.method, reason)),
            Some(_) => {
                // The epigraph of Bx has rows, which that method's estimate has not seen.
                let are_separable = problem.nonsmooth.iter().all(|term| term.1.matrix.is_none());
                has_a_successor |= !problem.nonsmooth.is_empty()
                    && are_separable
                    && *family == Family::Plain
                    && *kinks == Kinks::None
            }
            None if is_sure => {
                // On a linear program it would be stopped before it showed any progress.
                let is_futile = |CostEstimate { work, course, .. }: CostEstimate| {
                    course.foresight() * work > choice.estimate.work
                };
                choices.retain(|trial| {
                    !(is_auto
                        && structure.is_linear()
                        && problem.nonsmooth.is_empty()
                        && !structure.is_repeated
                        && is_futile(trial.estimate))
                });
                // An epigraph has no exact zeros to offer, so it is no rival until the others have had a moment.
                let rival = choice.estimate.work.max(if structure.has_shrinkage() { BLINK } else { 0.0 });
                choices.iter_mut().filter(|_| is_auto).for_each(|trial| trial.rival = rival);
                choices.extend((!is_left_for_later).then_some(choice));
                return Ok(choices);
            }
            None => choices.push(choice),
        }
    }
    let Some((method, reason)) = refusal.filter(|_| choices.is_empty() && !formulation.is_provisional) else {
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

fn keeps_to_the_host(description: &Description, structure: &Structure<'_>) -> Option<&'static str> {
    let mut own = structure.problem.terms.iter().filter_map(|term| term.as_sum()?.curve.own());
    let has_cones = description.family == Family::Barrier && structure.has_cones();
    unless(own.any(|own| own.wgsl.is_none()), "a function of your own has no WGSL")
        .or(unless(structure.problem.matrices().any(Matrix::is_own), "an operator of your own is the host's"))
        .or(unless(has_cones, "cones need dense factorisations"))
        .or(description.keeps_to_the_host)
}

/// The numbers that a method is likely to read, also if it was asked for and has no estimate.
fn cost(choice: &Choice, structure: &Structure<'_>) -> f64 {
    let work = match choice.estimate.work {
        cost if !cost.is_nan() => cost,
        _ if choice.description.is_second_order => structure.newton_work(None),
        _ => LIKELY_PASSES * structure.pass(),
    };
    work * structure.numbers() / structure.pass()
}

/// Those that the CPU could stream in the time that the method takes there.
fn on_the_cpu(choice: &Choice, structure: &Structure<'_>) -> f64 {
    let with_arithmetic = 1.0 + structure.arithmetic() / MULTIPLY_ADDS_PER_READ / structure.numbers();
    cost(choice, structure) * with_arithmetic * (choice.description.slowness)(structure)
}

/// One rank's work if `rival` runs on the CPU, and if `choice` runs on a GPU.
fn estimate(rival: &Choice, choice: &Choice, structure: &Structure<'_>, tolerance: f64) -> Estimate {
    let (problem, description) = (structure.problem, choice.description);
    let has_host_oracle = description.family == Family::Oracle
        && structure.simplices().is_none()
        && structure.any_shape(|shape| !matches!(shape, crate::problem::Shape::Box { .. }));
    let has_host_term = problem.terms.iter().any(|term| matches!(term, Kind::Custom(_)));
    let is_on_the_host = has_host_oracle || has_host_term || choice.keeps_to_the_host.is_some();
    let host_share = if is_on_the_host { 1.0 } else { (description.host_share)(structure) };
    let (ranks, passes) = (problem.total(1.0), cost(choice, structure) / structure.numbers());
    let (own, around) = (cost(choice, structure) / ranks, HOST_PASSES * structure.numbers() / ranks);
    // Each scattered read of a sparse product fetches a whole sector, where the CPU would find the vector in its cache.
    let scattered =
        |matrix: &Matrix| if matrix.is_dense() || matrix.rule().is_some() { 0.0 } else { matrix.reads() };
    let to_upload = |matrix: &Matrix| match matrix.rule() {
        Some(_) => 0.0,
        None => matrix.stored() as f64 * READS_TO_UPLOAD[usize::from(!matrix.is_dense())],
    };
    Estimate {
        alone: around + on_the_cpu(rival, structure) / ranks,
        host: around
            + host_share * on_the_cpu(choice, structure) / ranks
            + structure.matrices().map(to_upload).sum::<f64>(),
        device: own + passes * structure.matrices().map(scattered).sum::<f64>() / ranks,
        multiply_adds: passes * structure.arithmetic(),
        uploaded: structure.numbers() / ranks,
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
