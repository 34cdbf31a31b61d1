//! What a modeller fixes first in a network and its trips.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::graph::Graph;
use super::instance::Travellers;
use super::stranded::{cause, explore};
use super::trips::Trips;
use super::{Class, Network, Scenario};
use crate::error::Result;
use crate::halt::Halt;
use crate::order::sort_by_number;

const SHOWN: usize = 10;
/// A free-flow speed is implausible beyond these multiples of the network's median.
const PLAUSIBLE: std::ops::RangeInclusive<f64> = 0.1..=5.0;
/// The nodes that are tried as the heart of the network.
const HEARTS: usize = 5;

/// One kind of fault in a network or its trips.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What has it, such as `duplicate links`.
    pub kind: &'static str,
    /// The first period that has it, if the scenario has periods.
    pub period: Option<String>,
    /// How many have it.
    pub count: usize,
    /// A line on each of the first ten.
    pub examples: Vec<String>,
}

impl Finding {
    /// Nothing if there are no cases.
    pub(crate) fn new(kind: &'static str, mut cases: impl Iterator<Item = String>) -> Option<Self> {
        let examples: Vec<String> = cases.by_ref().take(SHOWN).collect();
        (!examples.is_empty()).then(|| Self {
            kind,
            period: None,
            count: examples.len() + cases.count(),
            examples,
        })
    }
}

pub(crate) fn check(scenario: &Scenario) -> Result<Vec<Finding>> {
    let network = &scenario.network;
    let mut bans = vec![Vec::new(); network.ends.len()];
    scenario
        .classes
        .iter()
        .enumerate()
        .for_each(|(index, class)| class.barred.iter().for_each(|&link| bans[link].push(index)));
    let is_open: Vec<bool> =
        bans.iter().map(|bans| (0..scenario.classes.len()).any(|class| !bans.contains(&class))).collect();
    let findings = [
        cut_off_zones(scenario)?,
        traps(network, &is_open),
        speeds(network, &is_open),
        duplicates(network, &is_open),
    ];
    Ok(findings.into_iter().flatten().collect())
}

/// A pair without a path is blamed on the one of its zones that has more such pairs.
fn cut_off_zones(scenario: &Scenario) -> Result<Option<Finding>> {
    let (network, graph) = (&scenario.network, Graph::new(scenario, &Halt::default()));
    let mut blamed = BTreeMap::<u32, (f64, &Class, [u32; 2])>::new();
    for class in &scenario.classes {
        let costs = Travellers::new(class, network, &graph)?.costs(&vec![1.0; graph.ends.len()]);
        let stranded = Trips::new(class, &graph, costs.into_iter().map(f64::abs).collect()).stranded;
        let mut counts = vec![0; graph.terminals.len()];
        stranded.iter().flat_map(|entry| [entry.0, entry.1]).for_each(|zone| counts[zone as usize] += 1);
        let guilt = |zone: u32| (graph.terminals[zone as usize].is_none(), counts[zone as usize]);
        for (from, to, trips) in stranded {
            blamed
                .entry(if guilt(from) > guilt(to) { from } else { to })
                .or_insert((0.0, class, [from, to]))
                .0 += trips;
        }
    }
    let (mut blamed, name) = (Vec::from_iter(blamed), |zone: u32| &graph.zones.ids[zone as usize]);
    sort_by_number(&mut blamed, |link| -link.1.0);
    let line = |&(zone, (trips, class, pair)): &(u32, (f64, &Class, [u32; 2]))| {
        format!("zone {}, with {trips:.1} trips: {}", name(zone), cause(network, class, pair.map(name)))
    };
    Ok(Finding::new("zones that are cut off", blamed.iter().take(SHOWN).map(line))
        .map(|finding| Finding { count: blamed.len(), ..finding }))
}

/// Nodes that traffic from the heart of the network can enter and not leave, or leave and not enter.
fn traps(network: &Network, is_open: &[bool]) -> Option<Finding> {
    let is_road = |link: usize| {
        is_open[link]
            && <[u32; 2]>::from(network.ends[link]).iter().all(|&node| !network.blocked[node as usize])
    };
    let roads: Vec<usize> = (0..is_open.len()).filter(|&link| is_road(link)).collect();
    let reach = |link: &usize| {
        [false, true].map(|is_backwards| explore(network, &[network.ends[*link].0], is_road, is_backwards))
    };
    let size = |[to, from]: &[Vec<Option<u32>>; 2]| {
        to.iter().zip(from).filter(|ways| ways.0.is_some() && ways.1.is_some()).count()
    };
    // A small network of one-way roads has no heart, and no traps.
    let [to, from] = roads
        .iter()
        .step_by(roads.len().div_ceil(HEARTS).max(1))
        .map(reach)
        .max_by_key(size)
        .filter(|ways| size(ways) > 1)?;
    // A one-way road to a centroid or from one is no trap.
    let ports = |side: usize| {
        Vec::from_iter(
            network
                .ends
                .iter()
                .map(|&ends| <[u32; 2]>::from(ends))
                .filter(|ends| network.blocked[ends[1 - side] as usize])
                .map(|ends| ends[side]),
        )
    };
    let (arrives, departs) =
        (explore(network, &ports(0), is_road, true), explore(network, &ports(1), is_road, false));
    let trap = |node: usize| match (to[node], from[node]) {
        (Some(_), None) if arrives[node].is_none() => {
            Some(format!("node {} can be entered, but no way leads back", network.nodes()[node]))
        }
        (None, Some(_)) if departs[node].is_none() => {
            Some(format!("node {} can be left, but no way leads to it", network.nodes()[node]))
        }
        _ => None,
    };
    Finding::new("one-way traps", (0..to.len()).filter_map(trap))
}

fn speeds(network: &Network, is_open: &[bool]) -> Option<Finding> {
    let open = network.links().iter().enumerate().filter(|link| is_open[link.0]);
    let speeds =
        open.filter_map(|(index, link)| Some((index, link, network.speed(link, link.delay.time(0.0))?)));
    let mut sorted: Vec<f64> = speeds.clone().map(|entry| entry.2).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let median = *sorted.get(sorted.len() / 2)?;
    let odd = speeds.filter(|entry| !PLAUSIBLE.contains(&(entry.2 / median)));
    Finding::new(
        "implausible speeds",
        odd.map(|(index, link, speed)| {
            format!("{} has {speed:.1}, where the median is {median:.1}", link.describe(index))
        }),
    )
}

fn duplicates(network: &Network, is_open: &[bool]) -> Option<Finding> {
    let (links, mut first) = (network.links(), HashMap::new());
    let line = |index: usize| {
        let earlier = *first.entry(network.ends[index]).or_insert(index);
        let likeness =
            if (links[earlier].delay, links[earlier].length) == (links[index].delay, links[index].length) {
                "repeats"
            } else {
                "runs beside"
            };
        (earlier != index).then(|| {
            format!("{} {likeness} {}", links[index].describe(index), links[earlier].describe(earlier))
        })
    };
    Finding::new("duplicate links", (0..links.len()).filter(|&link| is_open[link]).filter_map(line))
}
