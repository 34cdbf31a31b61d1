//! From a scenario and settings to an equilibrium.

use std::sync::Arc;

use super::choice::choose;
use super::instance::{Flows, Instance, Travellers};
use super::law::Law;
use super::task::{Ending, Task};
use super::{Assignment, ClassFlows, Method, Objective, Routes, Scenario, Settings, WarmStart, saved};
use crate::error::{Result, require};
use crate::halt::{Halt, side_by_side};
use crate::method::{Assessment, Progress};
use crate::solve::{Placement, Placer, Run, Status};
use crate::storage::Job;

/// From this gap on, link flows are sure enough for it to matter who is on which path.
const TIGHT: f64 = 1e-8;

/// Finds the flows at which no traveller has a cheaper path. Reaching a limit is not an error.
pub fn assign(scenario: &Scenario, settings: &Settings) -> Result<Assignment> {
    assign_with(scenario, settings, |_| {})
}

/// Like [`assign`], and calls `observer` after every search for shortest paths.
pub fn assign_with(
    scenario: &Scenario,
    settings: &Settings,
    mut observer: impl FnMut(&Progress) + Send,
) -> Result<Assignment> {
    run(scenario, settings, &mut observer, &|estimate| {
        Placement::new(&settings.resources, estimate, settings.ranks)
    })
}

pub(crate) fn run(
    scenario: &Scenario,
    settings: &Settings,
    observer: &mut (dyn FnMut(&Progress) + Send),
    place: &Placer<'_>,
) -> Result<Assignment> {
    let (Settings { gap, objective, ranks, .. }, resources) = (settings, &settings.resources);
    require(*gap > 0.0 && *gap < 1.0, format_args!("the gap is {gap}, but must lie between 0 and 1"))?;
    let choice = choose(scenario, settings)?;
    resources.drive(*gap, *ranks, observer, |driver| {
        let (placement, instance) = side_by_side(
            || place(choice.estimate.as_ref()),
            || Instance::new(scenario, settings, driver.halt),
        );
        let (instance, placement) = (ranks.agree(instance)?, Placement::among(*ranks, placement)?);
        let method = if placement.has_a_gpu() { choice.on_gpu } else { choice.on_cpu };
        require(
            method != Method::Hba || instance.laws.iter().all(|law| law.as_bpr().is_some()),
            format_args!(
                "hba needs BPR functions, and no preload in a system optimum; paths, bfw and fw take any"
            ),
        )?;
        let checkpoint =
            resources.open_checkpoints(Job::Assign, || saved::fingerprint(scenario, *objective), driver)?;
        let resumed = checkpoint.as_ref().map(WarmStart::decode).transpose()?;
        drop(checkpoint);
        let mut task = Task { scenario, settings, instance: &instance, resumed, placement };
        let mut ending = task.run(method, driver)?;

        let is_wanted = settings.keep_routes || resources.checkpoint.is_some();
        let routes = ending.paths.as_ref().filter(|_| is_wanted).map(|paths| paths.routes(&instance));
        driver.save(|| Some(WarmStart::encode(&scenario.network, &ending.flows, routes.as_ref())));
        let routes = make_proportional(
            &instance,
            settings,
            &mut ending,
            routes.filter(|_| settings.keep_routes),
            driver.halt,
        );
        ending.paths = None;
        let run = Run::new(ending.place, task.placement.usage, driver);
        Ok(assignment(scenario, &instance, settings, ending, routes, run))
    })
}

/// Rounding alone leaves an imbalance near 10⁻¹⁶, which no gap that is asked for should fail on.
fn is_conserved(imbalance: f64, settings: &Settings) -> bool {
    imbalance <= settings.gap.max(1e-12)
}

/// The routes, made proportional if that is wanted and can be seen. The flows of the classes change with them.
fn make_proportional(
    instance: &Instance,
    settings: &Settings,
    ending: &mut Ending,
    routes: Option<Routes>,
    halt: &Halt,
) -> Option<Routes> {
    let is_wanted = settings.proportional.unwrap_or(settings.gap <= TIGHT);
    if !is_wanted || (routes.is_none() && instance.classes.len() < 2) {
        return routes;
    }
    let Some(paths) = &ending.paths else {
        if settings.proportional.is_some() {
            log::warn!("{} keeps no paths, so the flows of the classes are not proportional", ending.method);
        }
        return routes;
    };
    let found = (!halt.is_due())
        .then(|| paths.proportional(instance, (&ending.assessment, settings.gap), halt))
        .flatten();
    let assessed = found.map(|(flows, routes)| (instance.certify(&flows), flows, routes));
    let is_as_good = |(assessment, flows, _): &(Assessment, Flows, _)| {
        assessment.error()
            <= if ending.assessment.error() <= settings.gap {
                settings.gap
            } else {
                2.0 * ending.assessment.error()
            }
            && is_conserved(instance.imbalance(flows), settings)
    };
    match assessed.filter(is_as_good) {
        Some((assessment, flows, proportional)) => {
            (ending.assessment, ending.flows) = (assessment, flows);
            routes.map(|basis| Routes { basis: Some(Arc::new(basis)), ..proportional })
        }
        None => {
            log::warn!(
                "the paths could not be made proportional, so they and the flows of the classes depend on the start"
            );
            routes
        }
    }
}

fn assignment(
    scenario: &Scenario,
    instance: &Instance,
    settings: &Settings,
    ending: Ending,
    routes: Option<Routes>,
    run: Run,
) -> Assignment {
    let (Ending { stop, flows, assessment, method, .. }, links, tolerance) =
        (ending, instance.graph.links(), settings.gap);
    let (volumes, infeasibility) = (instance.volumes(&flows), instance.imbalance(&flows));
    let per_arc = |value: fn(&Law, f64) -> f64| {
        instance.laws.iter().zip(&volumes).map(|(law, &volume)| value(law, volume)).collect::<Vec<_>>()
    };
    let (times, tolls) = (
        per_arc(Law::real_time),
        per_arc(|law, volume| law.time_and_slope(volume).0 - law.real_time(volume)),
    );
    let of_class = |(index, (class, flows)): (usize, (&Travellers, &Vec<f64>))| {
        let (network, own) = (&scenario.network, &scenario.classes[index]);
        let total = |amount: &dyn Fn(usize) -> f64| {
            (0..links).map(|link| amount(link) * flows[link]).sum::<f64>() / class.equivalent + 0.0
        };
        ClassFlows {
            name: scenario.class_name(index),
            vehicle_distance: total(&|link| network.links()[link].length),
            vehicle_time: crate::backend::cpu::dot(&times, flows) / class.equivalent + 0.0,
            toll_revenue: total(&|link| own.toll(network, link)),
            flows: flows[..links].iter().map(|flow| flow / class.equivalent).collect(),
            costs: class.costs(&times[..links]),
        }
    };
    let turns = instance.graph.delayed.iter().map(|turn| (turn.links, (volumes[turn.arc], times[turn.arc])));
    let is_solved = assessment.error() <= tolerance && is_conserved(infeasibility, settings);
    Assignment {
        status: if is_solved { Status::Optimal } else { Status::unsolved(stop) },
        objective: assessment.objective,
        gap: assessment.gap / assessment.scale,
        infeasibility,
        total_cost: instance.total_cost(&flows, &times) + 0.0,
        intrazonal_trips: instance.intrazonal,
        dropped_trips: instance.dropped,
        classes: instance.classes.iter().zip(&flows).enumerate().map(of_class).collect(),
        flows: volumes[..links].to_vec(),
        times: times[..links].to_vec(),
        marginal_tolls: tolls[..if settings.objective == Objective::System { links } else { 0 }].to_vec(),
        turns: turns.collect(),
        routes: routes.map(|routes| Arc::new(Routes { penalties: times[links..].to_vec(), ..routes })),
        method,
        run,
    }
}
