//! From a scenario and settings to an equilibrium.

use serde::Serialize;

use super::Assigner;
use super::Scenario;
use super::instance::{Flows, Instance};
use super::link_based::LinkBased;
use super::paths::{Barrier, PathBased, Paths, Shifts};
use crate::error::Result;
use crate::method::{Assessment, Driver, Progress, Stop};
use crate::named::named_enum;
use crate::solve::{Device, Place, Placement, Resources, Run, Status, require};

named_enum! {
    /// An algorithm for traffic assignment.
    #[derive(Default)]
    Method {
        /// Path equilibration, or `hba` if the GPU is asked for.
        #[default]
        Auto = "auto",
        /// Newton steps between each pair's paths: by far the fastest to a tight gap.
        Paths = "paths",
        /// Frank–Wolfe on link flows.
        Fw = "fw",
        /// Biconjugate Frank–Wolfe on link flows.
        Bfw = "bfw",
        /// The Hessian barrier algorithm on path flows, which can run on a GPU.
        Hba = "hba",
    }
}

/// How to assign traffic. Start from the default and set what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The algorithm.
    pub method: Method,
    /// The relative gap to reach; 10⁻⁶ by default.
    pub gap: f64,
    /// Whether to leave out trips that have no path, and not refuse the scenario.
    pub drop_unreachable: bool,
    /// The hardware and the time.
    pub resources: Resources,
}

impl Default for Settings {
    fn default() -> Self {
        Self { method: Method::Auto, gap: 1e-6, drop_unreachable: false, resources: Resources::default() }
    }
}

/// The flows that a run ended with, whatever its status. It serialises without its vectors.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Assignment {
    /// How the run ended.
    pub status: Status,
    /// Beckmann's objective.
    pub objective: f64,
    /// (total cost − cost on shortest paths) / total cost, by exact shortest paths at these flows.
    pub gap: f64,
    /// The most by which flow is not conserved at a node, over the number of trips.
    pub infeasibility: f64,
    /// The cost of all trips.
    pub total_cost: f64,
    /// Trips within a zone, which use no link.
    pub intrazonal_trips: f64,
    /// Trips left out because they have no path.
    pub dropped_trips: f64,
    /// The flow on each link, which is never negative.
    #[serde(skip)]
    pub flows: Vec<f64>,
    /// The travel time of each link.
    #[serde(skip)]
    pub times: Vec<f64>,
    /// The links as each class of the scenario uses them.
    #[serde(skip)]
    pub classes: Vec<ClassFlows>,
    /// The method that found the flows; never `auto`.
    pub method: Method,
    /// What the run used.
    #[serde(flatten)]
    pub run: Run,
}

/// One class's part of an [`Assignment`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClassFlows {
    /// The class's trips on each link.
    pub flows: Vec<f64>,
    /// What each link costs it.
    pub costs: Vec<f64>,
}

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
    let Settings { gap, ref resources, .. } = *settings;
    require(gap > 0.0 && gap < 1.0, format_args!("the gap is {gap}, but must lie between 0 and 1"))?;
    let method = match settings.method {
        Method::Auto if resources.device == Device::Gpu => Method::Hba,
        Method::Auto => Method::Paths,
        method => method,
    };
    require(
        method == Method::Hba || resources.device != Device::Gpu,
        format_args!("{method} runs on the CPU; only hba assigns traffic on a GPU"),
    )?;
    resources.drive(gap, &mut observer, |driver| {
        run(&Instance::new(scenario, settings.drop_unreachable)?, method, resources, driver)
    })
}

/// How a method ended, with its last flows and their exact gap.
type Ending = (Stop, Flows, Assessment);

fn iterate(mut method: impl Assigner, driver: &mut Driver<'_>) -> Ending {
    // The method's own measure is the certificate: exact shortest paths in f64 at its flows.
    let stop = driver.run(&mut method, |_| true);
    (stop, method.flows().clone(), driver.latest)
}

fn run(
    instance: &Instance,
    method: Method,
    resources: &Resources,
    driver: &mut Driver<'_>,
) -> Result<Assignment> {
    let (halt, tolerance) = (driver.halt, driver.tolerance);
    // A pool is far smaller than the paths that it stands for, and too small to repay a GPU.
    let (mut placement, mut place) = (Placement::new(resources, 0)?, Place::Cpu);
    let (stop, flows, assessment) = match method {
        Method::Fw | Method::Bfw => iterate(LinkBased::new(instance, method == Method::Bfw), driver),
        Method::Auto | Method::Paths => {
            iterate(PathBased::new(instance, &mut Paths::new(instance), Shifts, halt, tolerance, 50), driver)
        }
        Method::Hba => {
            let (mut paths, mut ending) = (Paths::new(instance), None::<Ending>);
            for next in placement.places.clone() {
                if ending.as_ref().is_none_or(|ending| ending.0 == Stop::Stalled) {
                    (place, ending) = placement.run(next, |backend| {
                        let rounds = if backend.traits().is_single() { 5 } else { 50 };
                        Some(iterate(
                            PathBased::new(instance, &mut paths, Barrier(backend), halt, tolerance, rounds),
                            driver,
                        ))
                    })?;
                }
            }
            ending.expect("there is always a place")
        }
    };
    let (volumes, infeasibility) = (instance.volumes(&flows), instance.imbalance(&flows));
    let times = instance.times(&volumes);
    let costs = |charges: &[f64]| times.iter().zip(charges).map(|(time, charge)| time + charge).collect();
    Ok(Assignment {
        // Rounding alone leaves an imbalance near 10⁻¹⁶, which no gap that is asked for should fail on.
        status: if assessment.error() <= tolerance && infeasibility <= tolerance.max(1e-12) {
            Status::Optimal
        } else {
            Status::unsolved(stop)
        },
        objective: assessment.objective,
        gap: assessment.gap / assessment.scale,
        infeasibility,
        total_cost: if assessment.scale > f64::MIN_POSITIVE { assessment.scale } else { 0.0 },
        intrazonal_trips: instance.intrazonal,
        dropped_trips: instance.dropped,
        classes: instance
            .classes
            .iter()
            .zip(flows)
            .map(|(class, flows)| ClassFlows { flows, costs: costs(&class.charges) })
            .collect(),
        flows: volumes,
        times,
        method,
        run: Run::new(place, placement.usage, driver),
    })
}
