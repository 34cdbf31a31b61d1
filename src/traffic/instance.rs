//! A scenario in the form that the methods work on. Flows count passenger cars.

use super::graph::Graph;
use super::law::{Law, Shape};
use super::routing::Metric;
use super::search::{Origin, Pair, search_all, sum_of};
use super::{Class, Id, Network, Objective, Scenario, Settings};
use crate::error::{Error, Result};
use crate::geometry::dot;
use crate::method::Assessment;
use crate::ranks::Ranks;

pub(super) struct Instance {
    pub graph: Graph,
    /// One for each arc.
    pub laws: Vec<Law>,
    pub classes: Vec<Travellers>,
    /// Those that each have some of the origins.
    pub ranks: Ranks,
    pub intrazonal: f64,
    pub dropped: f64,
}

/// One class.
pub(super) struct Travellers {
    /// The part of each arc's cost that does not depend on the flow.
    pub charges: Vec<f64>,
    pub barred: Vec<usize>,
    pub equivalent: f64,
    pub origins: Vec<Origin>,
}

/// The flow of each class on each arc.
pub(super) type Flows = Vec<Vec<f64>>;

/// Origin, destination and trips, with zones by their number in the graph.
type Entry = (u32, u32, f64);

impl Travellers {
    /// Without any trips yet.
    pub fn new(class: &Class, network: &Network, graph: &Graph) -> Result<Self> {
        let mut charges = class.charges(network)?;
        charges.resize(graph.ends.len(), 0.0);
        Ok(Self { charges, barred: class.barred.clone(), equivalent: class.equivalent, origins: Vec::new() })
    }

    /// What each arc costs them at these times.
    pub fn costs(&self, times: &[f64]) -> Vec<f64> {
        let mut costs: Vec<f64> =
            times.iter().zip(&self.charges).map(|(time, charge)| time + charge).collect();
        self.barred.iter().for_each(|&link| costs[link] = f64::INFINITY);
        costs
    }
}

impl Instance {
    pub fn new(scenario: &Scenario, settings: &Settings) -> Result<Self> {
        let (graph, is_marginal) = (Graph::new(scenario), settings.objective == Objective::System);
        let links = scenario.network.links().iter().map(|link| (link.delay.shape(), link.preload));
        let shapes = links.chain(graph.penalties.iter().map(|&time| (Shape::Constant(time), 0.0)));
        let laws = shapes.map(|(shape, preload)| Law { shape, preload, is_marginal }).collect();
        let mut instance =
            Self { graph, laws, classes: Vec::new(), ranks: settings.ranks, intrazonal: 0.0, dropped: 0.0 };
        for (index, class) in scenario.classes.iter().enumerate() {
            let name_class = |error: Error| {
                if scenario.classes.len() > 1 {
                    error.at(format_args!("class {}", scenario.class_name(index)))
                } else {
                    error
                }
            };
            instance.add_class(&scenario.network, class, settings.drop_unreachable).map_err(name_class)?;
        }
        Ok(instance)
    }

    fn add_class(&mut self, network: &Network, class: &Class, drop_unreachable: bool) -> Result<()> {
        let (demand, mut travellers) = (&class.demand, Travellers::new(class, network, &self.graph)?);
        let zones: Vec<u32> =
            demand.zones.ids.iter().filter_map(|zone| self.graph.zones.find(zone)).collect();
        let mut trips: Vec<Entry> = demand
            .trips
            .iter()
            .map(|&(from, to, trips)| (zones[from as usize], zones[to as usize], trips))
            .collect();
        trips.sort_by_key(|&(origin, destination, _)| (origin, destination));
        let merged = |same: &[Entry]| (same[0].0, same[0].1, same.iter().map(|entry| entry.2).sum::<f64>());
        let mut trips: Vec<_> = trips.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(merged).collect();
        self.intrazonal += trips.iter().filter(|entry| entry.0 == entry.1).map(|entry| entry.2).sum::<f64>();
        trips.retain(|entry| entry.0 != entry.1);

        let stranded = self.connect(&trips, &mut travellers);
        if !stranded.is_empty() {
            let (trips, report) = describe_stranded(&stranded, &self.graph.zones.ids);
            if !drop_unreachable {
                let cause = format!("{report}; connect them, or drop them with --drop-unreachable");
                return Err(Error::input(cause).in_any_file(demand.file.as_deref()));
            }
            log::warn!("{report}; they are dropped");
            self.dropped += trips;
        }
        let own = self.ranks.part(travellers.origins.len());
        travellers.origins = travellers.origins.drain(own).collect();
        self.classes.push(travellers);
        Ok(())
    }

    /// Gives the travellers the sorted trips that have a path, and returns the others.
    fn connect(&self, trips: &[Entry], travellers: &mut Travellers) -> Vec<Entry> {
        let terminals = |zone: u32| self.graph.terminals[zone as usize];
        let (known, unknown): (Vec<_>, Vec<_>) =
            trips.chunk_by(|a, b| a.0 == b.0).partition(|row| terminals(row[0].0).is_some());
        let empty =
            |row: &&[Entry]| Some(Origin { zone: row[0].0, node: terminals(row[0].0)?.0, pairs: Vec::new() });
        let mut origins: Vec<Origin> = known.iter().filter_map(empty).collect();
        let mut rows: Vec<_> = known.into_iter().map(|row| (row, Vec::new())).collect();
        let sort = |(row, pairs): &mut (&[Entry], Vec<Pair>),
                    reaches: &dyn Fn(u32) -> bool,
                    stranded: &mut Vec<Entry>| {
            for &entry @ (_, zone, trips) in *row {
                match terminals(zone).filter(|&(_, sink)| reaches(sink)) {
                    Some((_, destination)) => {
                        pairs.push(Pair { zone, destination, trips: trips * travellers.equivalent })
                    }
                    None => stranded.push(entry),
                }
            }
        };
        let costs = travellers.costs(&self.times(&vec![0.0; self.arcs()]));
        let [to_top, from_top] = self.graph.hierarchy.linked_with_top(&costs);
        let mut sinks = trips.iter().filter_map(|entry| terminals(entry.1));
        let mut stranded = unknown.concat();
        if origins.iter().all(|origin| to_top[origin.node as usize])
            && sinks.all(|(_, sink)| from_top[sink as usize])
        {
            rows.iter_mut().for_each(|row| sort(row, &|_| true, &mut stranded));
        } else {
            let metric = self.graph.hierarchy.customise(costs);
            let parts = search_all(&metric, (&origins, &mut rows), Vec::new, |stranded, _, row, search| {
                sort(row, &|sink| search.distance(sink).is_finite(), stranded)
            });
            stranded.extend(parts.concat());
        }
        origins.iter_mut().zip(rows).for_each(|(origin, (_, pairs))| origin.pairs = pairs);
        origins.retain(|origin| !origin.pairs.is_empty());
        travellers.origins = origins;
        stranded
    }

    pub fn arcs(&self) -> usize {
        self.laws.len()
    }

    /// The flow of all classes on each arc.
    pub fn volumes(&self, flows: &Flows) -> Vec<f64> {
        sum_of(self.arcs(), flows)
    }

    /// The times that routes are chosen by.
    pub fn times(&self, volumes: &[f64]) -> Vec<f64> {
        self.laws.iter().zip(volumes).map(|(law, &volume)| law.time_and_slope(volume).0).collect()
    }

    pub fn metric(&self, class: &Travellers, times: &[f64]) -> Metric<'_> {
        self.graph.hierarchy.customise(class.costs(times))
    }

    /// What all vehicles pay at these times.
    pub fn total_cost(&self, flows: &Flows, times: &[f64]) -> f64 {
        let of_class = |(class, flows): (&Travellers, &Vec<f64>)| {
            (dot(&class.charges, flows) + dot(times, flows)) / class.equivalent
        };
        self.classes.iter().zip(flows).map(of_class).sum()
    }

    /// The objective and the gap of these flows, given what all vehicles would pay on their shortest
    /// paths. The scale of the gap is the total cost.
    pub fn assess(&self, flows: &Flows, least_cost: f64) -> Assessment {
        let volumes = self.volumes(flows);
        let charged: f64 =
            self.classes.iter().zip(flows).map(|(class, flows)| dot(&class.charges, flows)).sum();
        let integrals: f64 = self.laws.iter().zip(&volumes).map(|(law, &volume)| law.integral(volume)).sum();
        let mut totals = [charged + integrals, self.total_cost(flows, &self.times(&volumes))];
        self.ranks.follow_first(&mut totals);
        let [objective, total] = totals;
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
            let (mut excess, mut total) = (vec![0.0; self.graph.hierarchy.nodes()], f64::MIN_POSITIVE);
            let mut carry = |from: u32, to: u32, amount: f64| {
                excess[from as usize] += amount;
                excess[to as usize] -= amount;
            };
            let carried = self.graph.ends.iter().zip(flows).filter(|_| self.ranks.is_first());
            carried.for_each(|(&(from, to), &flow)| carry(from, to, flow));
            for (origin, pair) in
                class.origins.iter().flat_map(|origin| origin.pairs.iter().map(move |pair| (origin, pair)))
            {
                carry(pair.destination, origin.node, pair.trips);
                total += pair.trips;
            }
            self.ranks.add_up(&mut excess);
            excess.into_iter().fold(0.0, |most, excess| excess.abs().max(most)) / self.ranks.sum(total)
        };
        self.classes.iter().zip(flows).map(of_class).fold(0.0, f64::max)
    }
}

/// The trips that have no path, and a sentence about them.
fn describe_stranded(stranded: &[Entry], zones: &[Id]) -> (f64, String) {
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
