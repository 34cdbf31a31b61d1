//! Path-based assignment: shortest paths are the oracle, each pair keeps a working set of paths,
//! and between searches the flow is equilibrated over those.

mod barrier;
mod pool;
mod recall;
mod shift;
mod store;

pub(super) use barrier::Barrier;
use pool::Pool;
use rayon::prelude::*;
pub(super) use shift::Shifts;
use store::{Scratch, Store};

use super::instance::{Flows, Instance};
use super::search::{origins_per_task, search_all, sum_of};
use super::{Assigner, Routes};
use crate::halt::Halt;
use crate::method::{Assessment, Iteration, Patience};

/// Moves flow between the alternatives of a pool.
pub(super) trait Equilibrator {
    fn equilibrate(
        &mut self,
        instance: &Instance,
        pool: &mut Pool,
        volumes: &[f64],
        round: Round,
        halt: &Halt,
    );
}

/// What tells an [`Equilibrator`] how far to go.
#[derive(Clone, Copy)]
pub(super) struct Round {
    /// The absolute gap now, and the one at which the run ends.
    pub gap: f64,
    pub goal: f64,
    /// What another search for paths would cost, in visits to a link.
    pub work: usize,
}

/// The paths of every class and origin, and the link flows that they add up to.
pub(super) struct Paths {
    stores: Vec<Vec<Store>>,
    pub flows: Flows,
}

impl Paths {
    /// Every trip on the recalled paths of its pair or, without any, on its shortest at these volumes.
    pub fn new(instance: &Instance, recalled: Option<(&Routes, &[Option<u32>])>, volumes: &[f64]) -> Self {
        let of_class = |(index, class): (usize, &super::instance::Travellers)| match recalled {
            Some((routes, links)) => {
                recall::stores(instance, class, routes.of_class(index, instance.classes.len()), routes, links)
            }
            None => class.origins.iter().map(Store::new).collect(),
        };
        let mut paths =
            Self { stores: instance.classes.iter().enumerate().map(of_class).collect(), flows: Vec::new() };
        if !paths.stores.iter().flatten().all(Store::serves_every_pair) {
            paths.search(instance, volumes);
        }
        paths.load(instance);
        paths
    }

    /// Adds the shortest paths at these volumes, and returns the cost of all trips on those.
    fn search(&mut self, instance: &Instance, volumes: &[f64]) -> f64 {
        let times = instance.times(volumes);
        let of_class = |(class, stores): (_, &mut Vec<Store>)| {
            let metric = instance.metric(class, &times);
            let parts = search_all(
                &metric,
                (&class.origins, stores),
                <(f64, Scratch)>::default,
                |(cost, scratch), origin, store, search| {
                    *cost += store.update(origin, search, scratch);
                },
            );
            parts.iter().map(|part| part.0).sum::<f64>() / class.equivalent
        };
        instance.classes.iter().zip(&mut self.stores).map(of_class).sum()
    }

    fn load(&mut self, instance: &Instance) {
        let of_task = |stores: &[Store]| {
            let (mut flows, mut carried) = (vec![0.0; instance.arcs()], Vec::new());
            stores.iter().for_each(|store| store.load(&mut flows, &mut carried));
            flows
        };
        let of_class = |stores: &Vec<Store>| {
            sum_of(
                instance.arcs(),
                &stores.par_chunks(origins_per_task(stores.len())).map(of_task).collect::<Vec<_>>(),
            )
        };
        self.flows = self.stores.iter().map(of_class).collect();
        self.flows.iter_mut().for_each(|flows| instance.ranks.add_up(flows));
    }
}

pub(super) struct PathBased<'a, E> {
    instance: &'a Instance,
    paths: &'a mut Paths,
    equilibrator: E,
    halt: &'a Halt,
    tolerance: f64,
    patience: Patience,
    latest: Option<Assessment>,
}

impl<'a, E> PathBased<'a, E> {
    /// Gives up after `rounds` without progress.
    pub fn new(
        instance: &'a Instance,
        paths: &'a mut Paths,
        equilibrator: E,
        halt: &'a Halt,
        tolerance: f64,
        rounds: usize,
    ) -> Self {
        Self {
            instance,
            paths,
            equilibrator,
            halt,
            tolerance,
            patience: Patience { iterations: rounds, share: 0.01 },
            latest: None,
        }
    }
}

impl<E: Equilibrator> Iteration for PathBased<'_, E> {
    fn assess(&mut self) -> Assessment {
        let least_cost = self.paths.search(self.instance, &self.instance.volumes(&self.paths.flows));
        *self.latest.insert(self.instance.assess(&self.paths.flows, least_cost))
    }

    fn step(&mut self) -> bool {
        let (instance, Some(latest)) = (self.instance, self.latest) else { return false };
        let per_origin = instance.arcs() / 2;
        let work =
            self.paths.stores.iter().flatten().map(|store| per_origin + 3 * store.steps.len()).sum::<usize>()
                + 50 * instance.arcs();
        let round = Round { gap: latest.gap, goal: self.tolerance * latest.scale, work };
        let mut pool = Pool::new(instance, &self.paths.stores);
        self.equilibrator.equilibrate(
            instance,
            &mut pool,
            &instance.volumes(&self.paths.flows),
            round,
            self.halt,
        );
        pool.share_out(instance, &mut self.paths.stores);
        self.paths.load(instance);
        true
    }

    fn patience(&self) -> Patience {
        self.patience
    }
}

impl<E: Equilibrator> Assigner for PathBased<'_, E> {
    fn flows(&self) -> &Flows {
        &self.paths.flows
    }

    fn routes(&self) -> Option<Routes> {
        Some(recall::routes(self.instance, &self.paths.stores))
    }
}
