//! Path-based assignment: shortest paths are the oracle, each pair keeps a working set of paths,
//! and between searches the flow is equilibrated over those.

mod barrier;
mod choices;
mod differences;
mod entropy;
mod loads;
mod method;
mod pool;
mod proportional;
mod recall;
mod shift;
mod store;

pub(super) use barrier::Barrier;
pub(super) use method::PathBased;
use method::{Equilibrator, Round};
pub(super) use shift::Shifts;
use store::{Path, Prices, Store};

use super::Routes;
use super::instance::{Flows, Instance};
use super::routing::{Origin, Tracer};
use super::segments::{Builder, Segment, Segments};
use crate::parallel::{self, Scratch};

/// The segments that no path uses are dropped once all have grown by this factor, unless they are too few to matter.
const GROWTH: f64 = 1.5;
const FEW: usize = 1 << 17;

/// The paths of every class and origin, and the link flows that they add up to.
pub(super) struct Paths {
    builder: Builder,
    /// The segments that were in use when they were last counted.
    in_use: usize,
    stores: Vec<Vec<Store>>,
    pub flows: Flows,
}

impl Paths {
    /// Every trip on the recalled paths of its pair or, without any, on its shortest at these volumes.
    pub fn new(instance: &Instance, recalled: Option<(&Routes, &[Option<u32>])>, volumes: &[f64]) -> Self {
        let mut builder = Builder::new(Segments::new(instance.arcs()));
        let stores = match recalled {
            Some((routes, links)) => recall::stores(instance, routes, links, &mut builder),
            None => {
                instance.classes.iter().map(|class| class.origins.iter().map(Store::new).collect()).collect()
            }
        };
        let mut paths = Self { builder, in_use: 0, stores, flows: Vec::new() };
        if !paths.stores.iter().flatten().all(Store::serves_every_pair) {
            paths.search(instance, &instance.times(volumes));
        }
        paths.in_use = paths.builder.segments.len();
        paths.load();
        paths
    }

    /// Adds the shortest paths at these times, and returns the cost of all trips on those.
    fn search(&mut self, instance: &Instance, times: &[f64]) -> f64 {
        let (mut least_cost, unit) = (0.0, instance.total_cost(&self.flows, times).max(f64::MIN_POSITIVE));
        for alike in &instance.alike {
            let first = &instance.classes[alike[0]];
            let (search, mut prices) = parallel::join(
                || instance.graph.search(first.costs(times)),
                || Prices::new(&self.builder.segments, first, times),
            );
            let mut tracer = Tracer::new(&search, &mut self.builder, None);
            for &class in alike {
                let (travellers, stores) = (&instance.classes[class], &mut self.stores[class]);
                let beaten =
                    search.each_pair(&travellers.origins, |beaten: &mut Vec<_>, row, index, distance| {
                        if stores[row].is_beaten(index, distance, &prices) {
                            let Origin { zone, pairs } = &travellers.origins[row];
                            beaten.push((index as u32, search.hub(*zone, &pairs[index], distance)));
                        }
                    });
                let trace = |(beaten, origin): (Vec<(u32, u32)>, &Origin)| -> Vec<_> {
                    let path =
                        |(pair, hub)| (pair, tracer.path(origin.zone, &origin.pairs[pair as usize], hub));
                    beaten.into_iter().map(path).collect()
                };
                let found: Vec<_> = beaten.into_iter().zip(&travellers.origins).map(trace).collect();
                prices.keep_up_with(&tracer.builder.segments);
                let scratch = Scratch::new(Vec::new);
                let costs = parallel::map_items(stores.iter_mut().enumerate(), |(row, store)| {
                    store.update(&travellers.origins[row], &found[row], (&prices, unit), &mut scratch.get())
                });
                least_cost += costs.iter().sum::<f64>() / travellers.equivalent;
            }
        }
        least_cost
    }

    pub fn routes(&self, instance: &Instance) -> Routes {
        recall::routes(instance, &self.builder.segments, &self.stores)
    }

    fn load(&mut self) {
        let segments = &self.builder.segments;
        let of_class = |class: usize| {
            let paths = self.stores[class].iter().flat_map(|store| &store.paths);
            segments.load(paths.map(|path| (path.halves, path.flow)))[..segments.arcs].to_vec()
        };
        self.flows = parallel::map(self.stores.len(), of_class);
    }

    fn drop_unused(&mut self) {
        if (self.builder.segments.len() as f64) < GROWTH * self.in_use.max(FEW) as f64 {
            return;
        }
        // The next search drops the paths without flow before it looks at them.
        let paths =
            self.stores.iter().flatten().flat_map(|store| &store.paths).filter(|path| path.flow > 0.0);
        let (fewer, numbers) = self.builder.segments.only(paths.flat_map(|path| path.halves));
        parallel::for_each(self.stores.iter_mut().flatten(), |store| {
            store
                .paths
                .iter_mut()
                .for_each(|path| path.halves = path.halves.map(|half| numbers[half as usize]));
        });
        (self.in_use, self.builder) = (fewer.len(), Builder::new(fewer));
    }

    /// The bytes that the paths take, with a round's work on them.
    fn bytes(&self) -> usize {
        let paths: usize = self.stores.iter().flatten().map(|store| store.paths.len()).sum();
        Self::bytes_for(paths) + 5 * size_of::<Segment>() * self.builder.segments.len()
    }

    pub fn bytes_for(paths: usize) -> usize {
        2 * size_of::<Path>() * paths
    }
}
