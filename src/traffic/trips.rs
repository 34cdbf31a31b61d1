//! A class's trips by origin, without those that cannot be assigned.

use super::Class;
use super::graph::Graph;
use super::routing::{Origin, Pair};
use crate::order::sort_by_number;
use crate::parallel;

/// Origin, destination and trips, with zones by their number in the graph.
pub(super) type Entry = (u32, u32, f64);

pub(super) struct Trips {
    /// In the order of the hierarchy, where neighbours share most of their paths and so find them in the cache. The
    /// pairs of each are in the order of their zones.
    pub origins: Vec<Origin>,
    pub intrazonal: f64,
    /// The entries whose pair had come before.
    pub repeated: usize,
    /// Those that have no path, in vehicles.
    pub stranded: Vec<Entry>,
}

impl Trips {
    /// `costs` are infinite on the arcs that the class may not use.
    pub fn new(class: &Class, graph: &Graph, costs: Vec<f64>) -> Self {
        let demand = &class.demand;
        let zones: Vec<u32> = demand.zones.ids.iter().filter_map(|zone| graph.zones.find(zone)).collect();
        let mut rows = vec![Vec::new(); graph.terminals.len()];
        for run in demand.trips.chunk_by(|a, b| a.0 == b.0) {
            let pair = |&(_, to, trips): &Entry| Pair { zone: zones[to as usize], hubs: 0, trips };
            rows[zones[run[0].0 as usize] as usize].extend(run.iter().map(pair));
        }

        let merged = parallel::map_items((0..).zip(rows), |(zone, pairs)| merge(graph, zone, pairs));
        let (mut origins, within): (Vec<_>, Vec<Option<f64>>) = merged.into_iter().unzip();
        origins.retain(|origin| !origin.pairs.is_empty());

        let distinct =
            origins.iter().map(|origin| origin.pairs.len()).sum::<usize>() + within.iter().flatten().count();
        let [to_top, from_top] = graph.linked_with_top(&costs);
        let is_linked = |origin: &Origin| {
            to_top[origin.zone as usize] && origin.pairs.iter().all(|pair| from_top[pair.zone as usize])
        };
        let mut stranded = Vec::new();
        if !parallel::all(origins.len(), |row| is_linked(&origins[row])) {
            let distances = graph.exact_search(costs).distances(&origins);
            for (Origin { zone, pairs }, distances) in origins.iter_mut().zip(distances) {
                let mut distances = distances.into_iter();
                let cut_off = pairs.extract_if(.., |_| distances.next().is_some_and(f64::is_infinite));
                stranded.extend(cut_off.map(|pair| (*zone, pair.zone, pair.trips)));
            }
        }
        if class.equivalent != 1.0 {
            origins
                .iter_mut()
                .flat_map(|origin| &mut origin.pairs)
                .for_each(|pair| pair.trips *= class.equivalent);
        }
        origins.retain(|origin| !origin.pairs.is_empty());
        origins.sort_by_cached_key(|origin| graph.terminals[origin.zone as usize]);
        Self {
            origins,
            intrazonal: within.iter().flatten().sum(),
            repeated: demand.trips.len() - distinct,
            stranded,
        }
    }
}

/// One pair for each other zone, and the trips within the zone.
fn merge(graph: &Graph, zone: u32, mut pairs: Vec<Pair>) -> (Origin, Option<f64>) {
    sort_by_number(&mut pairs, |pair| pair.zone.into());
    pairs.dedup_by(|later, first| {
        first.trips += if later.zone == first.zone { later.trips } else { 0.0 };
        later.zone == first.zone
    });
    let intrazonal =
        pairs.binary_search_by_key(&zone, |pair| pair.zone).ok().map(|own| pairs.remove(own).trips);
    (graph.origin(zone, pairs), intrazonal)
}
