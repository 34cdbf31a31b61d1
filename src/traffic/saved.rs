//! An equilibrium that another run can start from, and its form in a checkpoint.

use std::path::Path;
use std::sync::Arc;

use super::instance::{Flows, Instance};
use super::matching::{Key, keys, places};
use super::{Assignment, Id, Network, Objective, Routes, Scenario};
use crate::error::Result;
use crate::storage::{Checkpoint, Decoder, Encoder, Fingerprint, Job};

/// An earlier assignment to start from. Links are matched as in a [comparison](super::Comparison::new), zones by their names and
/// classes by their order, so any of them may have changed since.
#[derive(Clone, Debug)]
pub struct WarmStart {
    ends: Vec<Key>,
    /// The passenger cars of each class on each link, and then on the graph's other arcs.
    pub(super) flows: Flows,
    pub(super) routes: Option<Arc<Routes>>,
}

impl WarmStart {
    /// From an assignment and its network. It gains far more if the assignment has routes.
    pub fn new(network: &Network, assignment: &Assignment) -> Self {
        Self {
            ends: keys(network.links()),
            flows: vec![assignment.flows.clone()],
            routes: assignment.routes.clone(),
        }
    }

    /// From each link's nodes and flow alone.
    pub(crate) fn of_flows(network: &Network, flows: Vec<f64>) -> Self {
        Self { ends: keys(network.links()), flows: vec![flows], routes: None }
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        Self::decode(&Checkpoint::read(path, Job::Assign)?)
    }

    /// The index that each earlier link has in this network.
    pub(super) fn links_in(&self, network: &Network) -> Vec<Option<u32>> {
        places(&self.ends, network.links())
    }

    /// The earlier volumes on an instance's arcs, given [`Self::links_in`].
    pub(super) fn volumes(&self, instance: &Instance, links: &[Option<u32>]) -> Vec<f64> {
        let mut volumes = vec![0.0; instance.arcs()];
        for (link, flow) in self.flows.iter().flat_map(|flows| links.iter().zip(flows)) {
            link.iter().for_each(|&link| volumes[link as usize] += flow);
        }
        volumes
    }

    pub(super) fn encode(network: &Network, flows: &Flows, routes: Option<&Routes>) -> Encoder {
        let mut out = Encoder::default();
        out.each(network.links(), |out, link| {
            [&link.from, &link.to].iter().for_each(|node| out.text(&node.to_string()))
        });
        out.each(flows, |out, flows| out.numbers(flows));
        out.each(routes.as_slice(), |out, routes| routes.encode(out));
        out
    }

    pub(super) fn decode(checkpoint: &Checkpoint) -> Result<Self> {
        checkpoint.decode(|body| Self::from_body(body, checkpoint.version))
    }

    fn from_body(body: &mut Decoder<'_>, version: u64) -> Result<Self> {
        let ends = body.each(|body| Ok((Id::from(&*body.text()?), Id::from(&*body.text()?), None)))?;
        let flows = body.each(Decoder::numbers)?;
        Decoder::require(flows.iter().flatten().all(|&flow| flow >= 0.0))?;
        let routes = body.each(|body| Routes::decode(body, ends.len(), version))?.pop().map(Arc::new);
        Ok(Self { ends, flows, routes })
    }
}

/// Of all that an equilibrium depends on. Checkpoints store it, so it must never change.
pub(super) fn fingerprint(scenario: &Scenario, objective: Objective) -> u64 {
    let (mut print, network, zones) = (Fingerprint::default(), &scenario.network, scenario.zones());
    print.label(objective.name());
    for (link, ends) in network.links().iter().zip(&network.ends) {
        let (function, constants) = link.delay.describe();
        print.label(&format!("{} {} {function}", link.from, link.to));
        let blocked = [ends.0, ends.1].map(|node| f64::from(network.blocked[node as usize]));
        print.numbers(
            constants.iter().map(|constant| constant.1).chain([link.length, link.preload]).chain(blocked),
        );
    }
    for (&(from, to), delay) in network.listed_turns() {
        let (function, constants) = delay.describe();
        print
            .numbers([from.into(), to.into()].into_iter().chain(constants.iter().map(|constant| constant.1)));
        if !delay.is_constant() {
            print.label(function);
        }
    }
    for zone in &zones {
        print.label(&zone.to_string());
        print.numbers(network.nodes_of(zone).into_iter().map(f64::from));
    }
    for class in &scenario.classes {
        print.numbers([class.toll_factor, class.distance_factor, class.equivalent]);
        print.numbers((0..network.links().len()).map(|link| class.toll(network, link)));
        print.numbers(class.barred.iter().map(|&link| link as f64));
        class.banned_turns.iter().for_each(|&(from, to)| print.numbers([-1.0, from as f64, to as f64]));
        let places: Vec<usize> =
            class.demand.zones.ids.iter().map(|zone| zones.partition_point(|other| other < zone)).collect();
        class
            .demand
            .trips
            .iter()
            .for_each(|&(from, to, trips)| print.entry(places[from as usize], places[to as usize], trips));
    }
    print.finish(Default::default())
}
