//! Shortest paths from many origins, in parallel.

use rayon::prelude::*;

use super::routing::{LANES, Labels, Metric, Tree};

/// One origin's distances, with room for its paths.
pub(super) struct Search<'s> {
    pub metric: &'s Metric<'s>,
    labels: &'s Labels,
    lane: usize,
    pub tree: &'s mut Tree,
}

impl Search<'_> {
    pub fn distance(&self, destination: u32) -> f64 {
        self.labels.distance(self.lane, destination)
    }

    /// The branch of the tree at which a shortest path to the destination ends.
    pub fn path(&mut self, destination: u32) -> u32 {
        self.tree.grow(self.metric, self.labels, self.lane, destination)
    }
}

pub(super) struct Origin {
    pub zone: u32,
    pub node: u32,
    pub pairs: Vec<Pair>,
}

#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub zone: u32,
    pub destination: u32,
    /// In passenger cars.
    pub trips: f64,
}

/// Origins in a task. It depends on their number alone, so that sums do not depend on the threads.
pub(super) fn origins_per_task(origins: usize) -> usize {
    origins.div_ceil(32).next_multiple_of(LANES).max(LANES)
}

/// Searches from every origin in parallel. `visit` gets each origin with its own item, and a state
/// that the origins of one task share. Returns those states in order.
pub(super) fn search_all<T: Send, S: Send>(
    metric: &Metric<'_>,
    (origins, items): (&[Origin], &mut [T]),
    state: impl Fn() -> S + Sync,
    visit: impl Fn(&mut S, &Origin, &mut T, Search<'_>) + Sync,
) -> Vec<S> {
    let (hierarchy, per_task) = (metric.hierarchy, origins_per_task(origins.len()));
    let task = |(labels, tree): &mut (Labels, Tree), (origins, items): (&[Origin], &mut [T])| {
        let mut state = state();
        for (origins, items) in origins.chunks(LANES).zip(items.chunks_mut(LANES)) {
            labels.sweep(metric, origins.iter().map(|origin| origin.node));
            for (lane, (origin, item)) in origins.iter().zip(items).enumerate() {
                tree.restart(origin.node);
                visit(&mut state, origin, item, Search { metric, labels, lane, tree });
            }
        }
        state
    };
    let tasks = origins.par_chunks(per_task).zip(items.par_chunks_mut(per_task));
    tasks.map_init(|| (Labels::new(hierarchy), Tree::new(hierarchy)), task).collect()
}

/// The sum of vectors of this length, in order.
pub(super) fn sum_of<'v>(len: usize, vectors: impl IntoIterator<Item = &'v Vec<f64>>) -> Vec<f64> {
    let mut total = vec![0.0; len];
    vectors
        .into_iter()
        .for_each(|vector| total.iter_mut().zip(vector).for_each(|(total, value)| *total += value));
    total
}
