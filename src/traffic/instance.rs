//! A scenario in the form that the methods work on. Flows count passenger cars.

use super::graph::Graph;
use super::law::{Law, Shape};
use super::routing::{Origin, Search};
use super::trips::Trips;
use super::{Class, Network, Objective, Scenario, Settings};
use crate::backend::cpu::dot;
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::method::Assessment;
use crate::ranks::Ranks;

pub(super) struct Instance {
    pub graph: Graph,
    /// One for each arc.
    pub laws: Vec<Law>,
    pub classes: Vec<Travellers>,
    /// The classes, in groups that have the same costs and so share a search.
    pub alike: Vec<Vec<usize>>,
    /// Those that each have some of the origins.
    pub ranks: Ranks,
    pub intrazonal: f64,
    pub dropped: f64,
}

/// One class.
pub(super) struct Travellers {
    /// The part of each arc's cost that does not depend on the flow.
    pub charges: Vec<f64>,
    /// The arcs that they may not use.
    pub barred: Vec<usize>,
    pub equivalent: f64,
    pub origins: Vec<Origin>,
}

/// The flow of each class on each arc.
pub(super) type Flows = Vec<Vec<f64>>;

impl Travellers {
    /// Without any trips yet.
    pub fn new(class: &Class, network: &Network, graph: &Graph) -> Result<Self> {
        let mut charges = class.charges(network)?;
        charges.resize(graph.ends.len(), 0.0);
        let turns = class
            .banned_turns
            .iter()
            .filter_map(|&(from, to)| graph.between(graph.ends[from].1, graph.ends[to].0)?);
        let barred = class.barred.iter().copied().chain(turns.map(|arc| arc as usize)).collect();
        Ok(Self { charges, barred, equivalent: class.equivalent, origins: Vec::new() })
    }

    pub fn vehicles(&self) -> f64 {
        self.origins.iter().flat_map(|origin| &origin.pairs).map(|pair| pair.trips).sum::<f64>()
            / self.equivalent
    }

    /// What the first arcs cost them, at these times of each.
    pub fn costs(&self, times: &[f64]) -> Vec<f64> {
        let mut costs: Vec<f64> =
            times.iter().zip(&self.charges).map(|(time, charge)| time + charge).collect();
        self.barred.iter().filter(|&&arc| arc < times.len()).for_each(|&arc| costs[arc] = f64::INFINITY);
        costs
    }
}

impl Instance {
    pub fn new(scenario: &Scenario, settings: &Settings, halt: &Halt) -> Result<Self> {
        let (graph, is_marginal) =
            (Graph::new(scenario, &halt.alone()), settings.objective == Objective::System);
        let links = scenario.network.links().iter().map(|link| (link.delay.shape(), link.preload));
        let shapes = links.chain(graph.penalties.iter().map(|&time| (Shape::Constant(time), 0.0)));
        let mut laws = Vec::from_iter(shapes.map(|(shape, preload)| Law { shape, preload, is_marginal }));
        graph.delayed.iter().for_each(|turn| laws[turn.arc].shape = turn.delay.shape());
        let mut instance = Self {
            graph,
            laws,
            classes: Vec::new(),
            alike: Vec::new(),
            ranks: settings.ranks,
            intrazonal: 0.0,
            dropped: 0.0,
        };
        for (index, class) in scenario.classes.iter().enumerate() {
            let name_class = |error: Error| {
                if scenario.classes.len() > 1 {
                    error.at(format_args!("class {}", scenario.class_name(index)))
                } else {
                    error
                }
            };
            instance.add_class(&scenario.network, class, settings).map_err(name_class)?;
        }
        if settings.is_repeat {
            return Ok(instance);
        }
        let (network, total) =
            (&scenario.network, scenario.classes.iter().map(|class| class.demand.total()).sum::<f64>());
        log::info!(
            "{} nodes, {} links, {} zones and {} centroids that no path may pass; {total:.0} trips, of which {:.0} stay within a zone",
            network.nodes().len(),
            network.links().len(),
            instance.graph.zones.ids.len(),
            network.blocked.iter().filter(|&&is_blocked| is_blocked).count(),
            instance.intrazonal + 0.0
        );
        if total == 0.0 {
            log::warn!("there are no trips, so every link stays empty");
        }
        Ok(instance)
    }

    fn add_class(&mut self, network: &Network, class: &Class, settings: &Settings) -> Result<()> {
        let mut travellers = Travellers::new(class, network, &self.graph)?;
        let mut trips =
            Trips::new(class, &self.graph, travellers.costs(&self.times(&vec![0.0; self.arcs()])));
        self.intrazonal += trips.intrazonal;
        let place = class.demand.file.as_ref().map_or(String::new(), |file| format!("{}: ", file.display()));
        if trips.repeated > 0 && !settings.is_repeat {
            log::warn!(
                "{place}{} entries repeat a pair of zones, and their trips are added to it",
                trips.repeated
            );
        }
        if !trips.stranded.is_empty() {
            let (count, report) =
                super::stranded::describe(&trips.stranded, network, class, &self.graph.zones.ids);
            if !settings.drop_unreachable {
                let cause = format!("{report}; mend that, or drop them with --drop-unreachable");
                return Err(Error::input(cause).in_any_file(class.demand.file.as_deref()));
            }
            if !settings.is_repeat {
                log::warn!("{report}; they are dropped");
            }
            self.dropped += count;
        }
        travellers.origins = trips.origins.drain(self.ranks.part(trips.origins.len())).collect();
        let is_alike =
            |other: &Travellers| other.charges == travellers.charges && other.barred == travellers.barred;
        match self.alike.iter_mut().find(|group| is_alike(&self.classes[group[0]])) {
            Some(group) => group.push(self.classes.len()),
            None => self.alike.push(vec![self.classes.len()]),
        }
        self.classes.push(travellers);
        Ok(())
    }

    /// This rank's, of all classes.
    pub fn pairs(&self) -> usize {
        self.classes.iter().flat_map(|class| &class.origins).map(|origin| origin.pairs.len()).sum()
    }

    pub fn arcs(&self) -> usize {
        self.laws.len()
    }

    /// The flow of all classes on each arc.
    pub fn volumes(&self, flows: &Flows) -> Vec<f64> {
        let mut volumes = flows.first().map_or_else(|| vec![0.0; self.arcs()], Vec::clone);
        for flows in flows.iter().skip(1) {
            volumes.iter_mut().zip(flows).for_each(|(volume, flow)| *volume += flow);
        }
        volumes
    }

    /// The times that routes are chosen by.
    pub fn times(&self, volumes: &[f64]) -> Vec<f64> {
        self.laws.iter().zip(volumes).map(|(law, &volume)| law.time_and_slope(volume).0).collect()
    }

    /// One search after another, each with the classes that it serves.
    pub fn searches<'s>(&'s self, times: &'s [f64]) -> impl Iterator<Item = (Search<'s>, &'s [usize])> {
        self.alike.iter().map(|alike| (self.graph.search(self.classes[alike[0]].costs(times)), &alike[..]))
    }

    /// The assessment of these flows by a search of its own.
    pub fn certify(&self, flows: &Flows) -> Assessment {
        let (volumes, mut least_cost) = (self.volumes(flows), 0.0);
        let times = self.times(&volumes);
        for alike in &self.alike {
            let search = self.graph.exact_search(self.classes[alike[0]].costs(&times));
            for Travellers { origins, equivalent, .. } in alike.iter().map(|&class| &self.classes[class]) {
                let costs = search.each_pair(origins, |cost: &mut f64, row, pair, distance| {
                    *cost += origins[row].pairs[pair].trips * distance
                });
                least_cost += costs.iter().sum::<f64>() / equivalent;
            }
        }
        self.assess(flows, (&volumes, &times), self.ranks.sum(least_cost))
    }

    /// The part of the objective that is not time.
    pub fn charged(&self, flows: &Flows) -> f64 {
        self.classes.iter().zip(flows).map(|(class, flows)| dot(&class.charges, flows)).sum()
    }

    /// What all vehicles pay at these times.
    pub fn total_cost(&self, flows: &Flows, times: &[f64]) -> f64 {
        let of_class = |(class, flows): (&Travellers, &Vec<f64>)| {
            (dot(&class.charges, flows) + dot(times, flows)) / class.equivalent
        };
        self.classes.iter().zip(flows).map(of_class).sum()
    }

    /// The objective and the gap of these flows, given their volumes and times and what all vehicles would pay on
    /// their shortest paths. The scale of the gap is the total cost.
    pub fn assess(&self, flows: &Flows, (volumes, times): (&[f64], &[f64]), least_cost: f64) -> Assessment {
        let [integrals] =
            super::arcs::sum_over_arcs(self.arcs(), |arc| [self.laws[arc].integral(volumes[arc])]);
        let mut totals = [self.charged(flows) + integrals, self.total_cost(flows, times)];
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
            let terminal =
                |zone: u32, side: usize| self.graph.terminals[zone as usize].map_or(0, |ends| ends[side]);
            for origin in &class.origins {
                let source = terminal(origin.zone, 0);
                origin.pairs.iter().for_each(|pair| carry(terminal(pair.zone, 1), source, pair.trips));
                total += origin.pairs.iter().map(|pair| pair.trips).sum::<f64>();
            }
            self.ranks.add_up(&mut excess);
            excess.into_iter().fold(0.0, |most, excess| excess.abs().max(most)) / self.ranks.sum(total)
        };
        self.classes.iter().zip(flows).map(of_class).fold(0.0, f64::max)
    }
}
