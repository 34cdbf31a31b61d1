//! Which method an assignment gets, and whether a GPU would win.

use super::{Method, Scenario, Settings};
use crate::error::{Result, require};
use crate::solve::{Device, Estimate};

/// The tightest gap that shortest paths in `f32` can show, and that Frank–Wolfe reaches in a fair time.
pub(super) const LOOSE: f64 = 1e-5;

/// The method with the CPU alone, and the one with a GPU.
pub(super) struct Choice {
    pub on_cpu: Method,
    pub on_gpu: Method,
    pub estimate: Option<Estimate>,
}

pub(super) fn choose(scenario: &Scenario, settings: &Settings) -> Result<Choice> {
    let (is_split, is_loose) = (settings.ranks.are_several(), settings.gap >= LOOSE && !settings.keep_routes);
    let (on_cpu, on_gpu) = match settings.method {
        Method::Auto if is_split => (Method::Bfw, Method::Bfw),
        Method::Auto => (Method::Paths, if is_loose { Method::Bfw } else { Method::Hba }),
        method => (method, method),
    };
    require(
        on_cpu.is_link_based() || !is_split,
        format_args!("{on_cpu} moves one pair's flow after another, so only bfw and fw run under MPI"),
    )?;
    require(
        on_gpu != Method::Paths || settings.resources.device != Device::Gpu,
        format_args!("paths runs on the CPU; bfw, fw and hba assign traffic on a GPU"),
    )?;
    // The pool of `hba` is far smaller than the paths that it stands for, and leaves a GPU idle.
    let estimate = on_gpu.is_link_based().then(|| estimate(scenario, settings, on_cpu));
    Ok(Choice { on_cpu, on_gpu, estimate })
}

/// In numbers read, with the sizes that the hierarchy of a road network has.
fn estimate(scenario: &Scenario, settings: &Settings, rival: Method) -> Estimate {
    let (network, classes) = (&scenario.network, scenario.classes.len() as f64);
    // A junction with turns gets two nodes and three arcs for each of its links.
    let arcs = network.links().len() as f64 + 2.0 * network.turns.len() as f64;
    let ranks = settings.ranks.count() as f64;
    let pairs = scenario.pairs() as f64 / ranks;
    let zones = scenario.classes.iter().map(|class| class.demand.zones.ids.len()).max().unwrap_or(0) as f64;
    let height = 1.1 * arcs.sqrt();
    let (triangles, climbs) = (0.25 * arcs * height, 2.0 * zones * 0.2 * height * height);
    let steps = 0.7 / settings.gap.sqrt();
    let rounds = if rival.is_link_based() { steps } else { -2.0 * settings.gap.log10() };
    let search = classes * (10.0 * triangles + 2.0 * climbs) + pairs * (100.0 + 0.5 * height);
    let set_up = 3000.0 * arcs + 60.0 * pairs;
    let tiles = classes * zones * zones / ranks;
    Estimate {
        alone: set_up + rounds * search * if rival.is_link_based() { 1.0 } else { 2.0 },
        host: set_up + 0.7 * search + steps * arcs * (100.0 + 60.0 * classes),
        device: steps * (classes * (10.0 * triangles + 3.0 * climbs) + 0.3 * tiles * height),
        multiply_adds: 0.0,
        uploaded: tiles + 20.0 * arcs + steps * 2.0 * classes * arcs,
        dispatches: steps * classes * 3.0 * (20.0 + height / 16.0),
        round_trips: steps,
        needs_f64: settings.gap < LOOSE,
    }
}
