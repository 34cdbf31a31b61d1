//! A scenario in the form that the methods work on.

use rayon::prelude::*;

use super::delay::Law;
use super::routing::{Hierarchy, LANES, Labels, Metric, Tree};
use super::{Class, Id, Network, Scenario};
use crate::error::{Error, Result, ensure};
use crate::method::Assessment;

pub(super) struct Instance {
    /// The tail and head of each link. A blocked node is two nodes here: one that links only
    /// leave, and one that they only enter.
    ends: Vec<(u32, u32)>,
    pub hierarchy: Hierarchy,
    pub laws: Vec<Law>,
    pub classes: Vec<Travellers>,
    pub intrazonal: f64,
    pub dropped: f64,
}

/// One class.
pub(super) struct Travellers {
    /// The part of each link's cost that does not depend on the flow.
    pub charges: Vec<f64>,
    pub origins: Vec<Origin>,
}

pub(super) struct Origin {
    pub node: u32,
    pub pairs: Vec<Pair>,
}

#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub destination: u32,
    pub trips: f64,
}

/// The flow of each class on each link.
pub(super) type Flows = Vec<Vec<f64>>;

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

impl Instance {
    pub fn new(scenario: &Scenario, drop_unreachable: bool) -> Result<Self> {
        let network = &scenario.network;
        let mut arrivals: Vec<u32> = (0..network.blocked.len() as u32).collect();
        let mut count = arrivals.len() as u32;
        for (arrival, _) in arrivals.iter_mut().zip(&network.blocked).filter(|(_, blocked)| **blocked) {
            *arrival = count;
            count += 1;
        }
        let ends: Vec<_> = network.ends.iter().map(|&(from, to)| (from, arrivals[to as usize])).collect();
        let hierarchy = Hierarchy::new(count as usize, &ends);
        let laws = network.links().iter().map(|link| link.delay.simplified()).collect();
        let ends = ends.iter().map(|&(from, to)| (hierarchy.rank(from), hierarchy.rank(to))).collect();
        let mut instance = Self { ends, hierarchy, laws, classes: Vec::new(), intrazonal: 0.0, dropped: 0.0 };
        for (index, class) in scenario.classes.iter().enumerate() {
            let name_class = |error: Error| {
                if scenario.classes.len() > 1 { error.at(format_args!("class {}", index + 1)) } else { error }
            };
            instance.add_class(network, &arrivals, class, drop_unreachable).map_err(name_class)?;
        }
        Ok(instance)
    }

    fn add_class(
        &mut self,
        network: &Network,
        arrivals: &[u32],
        class: &Class,
        drop_unreachable: bool,
    ) -> Result<()> {
        let (demand, charges) = (&class.demand, charges(network, class)?);
        let mut trips = demand.trips.clone();
        trips.sort_by_key(|&(origin, destination, _)| (origin, destination));
        let merged =
            |same: &[(u32, u32, f64)]| (same[0].0, same[0].1, same.iter().map(|entry| entry.2).sum::<f64>());
        let mut trips: Vec<_> = trips.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(merged).collect();
        self.intrazonal += trips.iter().filter(|entry| entry.0 == entry.1).map(|entry| entry.2).sum::<f64>();
        trips.retain(|entry| entry.0 != entry.1);

        let nodes: Vec<Option<u32>> = demand.zones.ids.iter().map(|zone| network.nodes.find(zone)).collect();
        let arrival =
            |zone: u32| nodes[zone as usize].map(|node| self.hierarchy.rank(arrivals[node as usize]));
        let (known, unknown): (Vec<_>, Vec<_>) =
            trips.chunk_by(|a, b| a.0 == b.0).partition(|row| nodes[row[0].0 as usize].is_some());
        let empty = |row: &&[(u32, u32, f64)]| {
            Some(Origin { node: self.hierarchy.rank(nodes[row[0].0 as usize]?), pairs: Vec::new() })
        };
        let mut origins: Vec<Origin> = known.iter().filter_map(empty).collect();
        let mut rows: Vec<_> = known.into_iter().map(|row| (row, Vec::new())).collect();
        let metric = self.hierarchy.customise(charges.iter().map(|charge| charge.abs()).collect());
        let stranded =
            search_all(&metric, (&origins, &mut rows), Vec::new, |stranded, _, (row, pairs), search| {
                for &entry in *row {
                    match arrival(entry.1).filter(|&destination| search.distance(destination).is_finite()) {
                        Some(destination) => pairs.push(Pair { destination, trips: entry.2 }),
                        None => stranded.push(entry),
                    }
                }
            });
        origins.iter_mut().zip(rows).for_each(|(origin, (_, pairs))| origin.pairs = pairs);
        origins.retain(|origin| !origin.pairs.is_empty());

        let stranded = [unknown.concat(), stranded.concat()].concat();
        if !stranded.is_empty() {
            let (trips, report) = describe_stranded(&stranded, &demand.zones.ids);
            if !drop_unreachable {
                let error =
                    Error::input(format!("{report}; connect them, or drop them with --drop-unreachable"));
                return Err(demand.file.iter().fold(error, |error, file| error.in_file(file)));
            }
            log::warn!("{report}; they are dropped");
            self.dropped += trips;
        }
        self.classes.push(Travellers { charges, origins });
        Ok(())
    }

    pub fn links(&self) -> usize {
        self.laws.len()
    }

    /// The flow of all classes on each link.
    pub fn volumes(&self, flows: &Flows) -> Vec<f64> {
        sum_of(self.links(), flows)
    }

    pub fn times(&self, volumes: &[f64]) -> Vec<f64> {
        self.laws.iter().zip(volumes).map(|(law, &volume)| law.time_and_slope(volume).0).collect()
    }

    pub fn metric(&self, class: &Travellers, times: &[f64]) -> Metric<'_> {
        self.hierarchy
            .customise(times.iter().zip(&class.charges).map(|(time, charge)| time + charge).collect())
    }

    /// Beckmann's objective and the gap of these flows, given the cost of all trips on their
    /// shortest paths. The scale of the gap is the total cost.
    pub fn assess(&self, flows: &Flows, least_cost: f64) -> Assessment {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let volumes = self.volumes(flows);
        let charged: f64 =
            self.classes.iter().zip(flows).map(|(class, flows)| dot(&class.charges, flows)).sum();
        let total = charged + dot(&volumes, &self.times(&volumes));
        let objective =
            charged + self.laws.iter().zip(&volumes).map(|(law, &volume)| law.integral(volume)).sum::<f64>();
        Assessment {
            objective,
            gap: (total - least_cost).abs(),
            scale: total.max(f64::MIN_POSITIVE),
            ..Assessment::UNKNOWN
        }
    }

    /// The most by which flow is not conserved at a node, over the number of trips.
    pub fn imbalance(&self, flows: &Flows) -> f64 {
        let of_class = |(class, flows): (&Travellers, &Vec<f64>)| {
            let (mut excess, mut total) = (vec![0.0; self.hierarchy.nodes()], f64::MIN_POSITIVE);
            let mut carry = |from: u32, to: u32, amount: f64| {
                excess[from as usize] += amount;
                excess[to as usize] -= amount;
            };
            self.ends.iter().zip(flows).for_each(|(&(from, to), &flow)| carry(from, to, flow));
            for (origin, pair) in
                class.origins.iter().flat_map(|origin| origin.pairs.iter().map(move |pair| (origin, pair)))
            {
                carry(pair.destination, origin.node, pair.trips);
                total += pair.trips;
            }
            excess.into_iter().fold(0.0, |most, excess| excess.abs().max(most)) / total
        };
        self.classes.iter().zip(flows).map(of_class).fold(0.0, f64::max)
    }
}

fn charges(network: &Network, class: &Class) -> Result<Vec<f64>> {
    ensure!(
        class.toll_factor.is_finite() && class.distance_factor.is_finite(),
        "the toll and distance factors must be finite"
    );
    let charge = |(index, link): (usize, &super::Link)| {
        let charge = class.toll_factor * link.toll + class.distance_factor * link.length;
        let cost = charge + link.delay.time(0.0);
        ensure!(
            cost.is_finite() && cost >= 0.0,
            "link {} ({} to {}) costs {cost} when empty, but shortest paths need at least 0",
            index + 1,
            link.from,
            link.to
        );
        Ok(charge)
    };
    network.links().iter().enumerate().map(charge).collect()
}

/// The trips that have no path, and a sentence about them.
fn describe_stranded(stranded: &[(u32, u32, f64)], zones: &[Id]) -> (f64, String) {
    const SHOWN: usize = 5;
    let trips: f64 = stranded.iter().map(|entry| entry.2).sum();
    let first: Vec<_> = stranded
        .iter()
        .take(SHOWN)
        .map(|&(from, to, _)| format!("{} to {}", zones[from as usize], zones[to as usize]))
        .collect();
    let (count, more) = (stranded.len(), if stranded.len() > SHOWN { ", …" } else { "" });
    let pairs = if count == 1 { "pair has" } else { "pairs have" };
    (
        trips,
        format!(
            "{count} origin-destination {pairs} no path, for {trips} trips in all: {}{more}",
            first.join(", ")
        ),
    )
}
