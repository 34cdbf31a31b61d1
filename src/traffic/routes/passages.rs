//! The vehicles that pass one marked link and then another: turn volumes, and the demand of a subarea.

use std::collections::{BTreeMap, HashSet};

use super::Routes;
use crate::error::{Result, ensure};
use crate::order::sort_by_number;
use crate::traffic::segments::QuickMap;
use crate::traffic::{Id, Network};

/// Of a segment's travellers, the shares whose first marked link is each of some. [`UNMARKED`] has the rest.
type Shares = Vec<(u32, f64)>;
const UNMARKED: u32 = u32::MAX;

/// The first marked links of a segment, and the last.
#[derive(Clone)]
struct Marks([Shares; 2]);

impl Marks {
    fn only(link: u32) -> Self {
        Self([vec![(link, 1.0)], vec![(link, 1.0)]])
    }
}

impl Default for Marks {
    fn default() -> Self {
        Self::only(UNMARKED)
    }
}

fn merged(shares: impl Iterator<Item = (u32, f64)>) -> Shares {
    let mut all: Shares = shares.filter(|entry| entry.1 > 0.0).collect();
    sort_by_number(&mut all, |entry| entry.0.into());
    all.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|entry| entry.1).sum())).collect()
}

fn scaled(shares: &Shares, factor: f64) -> impl Iterator<Item = (u32, f64)> {
    shares.iter().map(move |&(link, share)| (link, factor * share))
}

/// Those of the near half, and of the far half for travellers who meet no mark in the near one.
fn nearest(near: &Shares, far: &Shares) -> Shares {
    match near.split_last() {
        Some((&(UNMARKED, share), marked)) => merged(marked.iter().copied().chain(scaled(far, share))),
        _ => near.clone(),
    }
}

/// What a vehicle passes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stop {
    Zone(u32),
    Link(u32),
}

impl Routes {
    /// The vehicles that go from each marked link to the next, and perhaps from and to their zones.
    fn passages(
        &self,
        class: usize,
        is_marked: impl Fn(usize) -> bool,
        with_zones: bool,
    ) -> Vec<(Stop, Stop, f64)> {
        let of_arc = |arc: usize| {
            if arc < self.links() && is_marked(arc) { Marks::only(arc as u32) } else { Marks::default() }
        };
        let mut marks: Vec<Marks> = (0..self.segments.arcs).map(of_arc).collect();
        let joined = |Marks(first): &Marks, Marks(second): &Marks| {
            Marks([nearest(&first[0], &second[0]), nearest(&second[1], &first[1])])
        };
        self.segments.extend(&mut marks, |segment, [first, second]| {
            let [one, other] = segment.weights();
            let mixed = |end: usize| merged(scaled(&first.0[end], one).chain(scaled(&second.0[end], other)));
            if segment.is_fork() { Marks([0, 1].map(mixed)) } else { joined(first, second) }
        });

        let (flows, mut between_links, mut of_zones) =
            (self.load(class), QuickMap::default(), BTreeMap::new());
        let joins = self
            .segments
            .downwards()
            .filter(|entry| !entry.1.is_fork())
            .map(|(index, join)| (join.halves, flows[index]));
        for (halves, flow) in joins.chain(self.ends(class).map(|(_, end)| (end.halves, end.trips))) {
            let marked = |half: usize| {
                marks[halves[half] as usize].0[1 - half].iter().filter(|entry| entry.0 != UNMARKED)
            };
            for (from, to) in
                marked(0).flat_map(|from| marked(1).map(move |to| (from, to))).filter(|_| flow > 0.0)
            {
                *between_links.entry(u64::from(from.0) << 32 | u64::from(to.0)).or_insert(0.0) +=
                    flow * from.1 * to.1;
            }
        }
        for (origin, end) in self.ends(class).filter(|_| with_zones) {
            let Marks([firsts, lasts]) =
                joined(&marks[end.halves[0] as usize], &marks[end.halves[1] as usize]);
            let (origin, destination) = (Stop::Zone(origin), Stop::Zone(end.zone));
            let leaving = firsts.iter().map(|&(link, share)| {
                (origin, if link == UNMARKED { destination } else { Stop::Link(link) }, share)
            });
            let arriving = lasts
                .iter()
                .filter(|entry| entry.0 != UNMARKED)
                .map(|&(link, share)| (Stop::Link(link), destination, share));
            leaving.chain(arriving).for_each(|(from, to, share)| {
                *of_zones.entry((from, to)).or_insert(0.0) += share * end.trips
            });
        }
        of_zones.extend(
            between_links
                .into_iter()
                .map(|(key, trips)| ((Stop::Link((key >> 32) as u32), Stop::Link(key as u32)), trips)),
        );
        of_zones.into_iter().map(|((from, to), trips)| (from, to, trips)).collect()
    }

    /// A class's vehicles on each turn that has any, by the indices of the two links.
    pub fn turn_volumes(&self, class: usize) -> BTreeMap<(usize, usize), f64> {
        let turn = |passage| match passage {
            (Stop::Link(from), Stop::Link(to), trips) => Some(((from as usize, to as usize), trips)),
            _ => None,
        };
        self.passages(class, |_| true, false).into_iter().filter_map(turn).collect()
    }

    /// A class's trips within the part of the assignment's network that has these nodes, as `(origin, destination,
    /// trips)`. A trip that crosses its edge begins or ends at a *gate*: the outer node of the link that it crosses
    /// by. If a gate would have the name of a zone inside, every gate is called `node NAME`.
    pub fn subarea(&self, class: usize, network: &Network, nodes: &[Id]) -> Result<Vec<(Id, Id, f64)>> {
        ensure!(network.links().len() == self.links(), "the routes are of another network");
        let mut inside = vec![false; network.nodes().len()];
        for node in nodes {
            let known = network.nodes.find(node);
            ensure!(known.is_some(), "the subarea has node {node}, which no link touches");
            known.into_iter().for_each(|node| inside[node as usize] = true);
        }
        let sides = |link: usize| <[u32; 2]>::from(network.ends[link]).map(|node| inside[node as usize]);
        let zones: Vec<bool> = self
            .zones
            .iter()
            .map(|zone| network.nodes_of(zone).iter().any(|&node| inside[node as usize]))
            .collect();
        let gate = |link: usize| {
            if sides(link)[0] { &network.links()[link].to } else { &network.links()[link].from }
        };
        let is_crossing = |link: usize| sides(link)[0] != sides(link)[1];
        let names: HashSet<&Id> =
            self.zones.iter().zip(&zones).filter(|entry| *entry.1).map(|entry| entry.0).collect();
        let is_ambiguous = (0..self.links()).any(|link| is_crossing(link) && names.contains(gate(link)));
        // The name of a passage's beginning (end 0) or end (1), if the passage is inside.
        let name = |stop: Stop, end: usize| match stop {
            Stop::Zone(zone) => zones[zone as usize].then(|| self.zones[zone as usize].clone()),
            Stop::Link(link) => sides(link as usize)[1 - end].then(|| match gate(link as usize) {
                node if is_ambiguous => Id::from(&*format!("node {node}")),
                node => node.clone(),
            }),
        };
        let mut demand = BTreeMap::new();
        for (from, to, trips) in self.passages(class, is_crossing, true) {
            name(from, 0)
                .zip(name(to, 1))
                .into_iter()
                .for_each(|pair| *demand.entry(pair).or_insert(0.0) += trips);
        }
        Ok(demand.into_iter().map(|((origin, destination), trips)| (origin, destination, trips)).collect())
    }
}
