//! The graph that paths run in: the links, and arcs for what plain nodes cannot express.
//!
//! A blocked node is two nodes here, one that links only leave and one that they only enter. At a
//! node with turn penalties each link has an end of its own, and an arc stands for each turn that is
//! allowed. A zone of several nodes gets a source and a sink, joined to them.

use std::collections::HashMap;

use super::id::Register;
use super::lists::Lists;
use super::routing::{Hierarchy, Origin, Pair, Search};
use super::{Delay, Network, Scenario};
use crate::halt::Halt;

/// A search takes a link to cost at least this many roundings of a typical link's cost. A path's sum is off by
/// fewer, so a detour over links that cost nothing never looks as short as the way without it.
const LEAST_ROUNDINGS: f64 = 256.0;
/// The links whose median cost is the typical one.
const SAMPLE: usize = 255;

pub(super) struct Graph {
    pub hierarchy: Hierarchy,
    /// The tail and head of each arc, as the hierarchy names them. The links come first.
    pub ends: Vec<(u32, u32)>,
    /// The time of each arc after those, when it is empty.
    pub penalties: Vec<f64>,
    pub delayed: Vec<DelayedTurn>,
    /// Those arcs, by their ends.
    joins: HashMap<(u32, u32), u32>,
    pub zones: Register,
    /// The source and the sink of each zone that has any node.
    pub terminals: Vec<Option<[u32; 2]>>,
}

/// A turn whose time depends on its flow.
pub(super) struct DelayedTurn {
    pub arc: usize,
    pub links: (usize, usize),
    pub delay: Delay,
}

struct Builder {
    nodes: u32,
    ends: Vec<(u32, u32)>,
    penalties: Vec<f64>,
    delayed: Vec<DelayedTurn>,
}

impl Builder {
    fn node(&mut self) -> u32 {
        self.nodes += 1;
        self.nodes - 1
    }

    fn join(&mut self, tail: u32, head: u32, penalty: f64) {
        self.ends.push((tail, head));
        self.penalties.push(penalty);
    }

    /// Gives the links at a node ends of their own, and joins those. Returns the heads and tails.
    fn expand(&mut self, network: &Network, [entering, leaving]: &[Vec<u32>; 2]) -> [Vec<u32>; 2] {
        let [heads, tails] =
            [entering, leaving].map(|links| links.iter().map(|_| self.node()).collect::<Vec<_>>());
        entering.iter().zip(&heads).for_each(|(&link, &head)| self.ends[link as usize].1 = head);
        leaving.iter().zip(&tails).for_each(|(&link, &tail)| self.ends[link as usize].0 = tail);
        for (&from, &head) in entering.iter().zip(&heads) {
            for (&to, &tail) in leaving.iter().zip(&tails) {
                let delay = network.turns.get(&(from, to)).copied().unwrap_or(Delay::constant(0.0));
                let (arc, links) = (self.ends.len(), (from as usize, to as usize));
                self.delayed.extend((!delay.is_constant()).then_some(DelayedTurn { arc, links, delay }));
                if delay.time(0.0).is_finite() {
                    self.join(head, tail, delay.time(0.0));
                }
            }
        }
        [heads, tails]
    }

    /// The one node from which all of these are reached, or which they all reach.
    fn terminal(&mut self, mut nodes: Vec<u32>, is_source: bool) -> u32 {
        nodes.sort_unstable();
        nodes.dedup();
        if let [only] = nodes[..] {
            return only;
        }
        let terminal = self.node();
        nodes.into_iter().for_each(|node| {
            if is_source { self.join(terminal, node, 0.0) } else { self.join(node, terminal, 0.0) }
        });
        terminal
    }
}

impl Graph {
    pub fn new(scenario: &Scenario, halt: &Halt) -> Self {
        let network = &scenario.network;
        let mut builder = Builder {
            nodes: network.blocked.len() as u32,
            ends: network.ends.clone(),
            penalties: Vec::new(),
            delayed: Vec::new(),
        };
        let arrivals: Vec<u32> = (0..)
            .zip(&network.blocked)
            .map(|(node, &blocked)| if blocked { builder.node() } else { node })
            .collect();
        builder.ends.iter_mut().for_each(|ends| ends.1 = arrivals[ends.1 as usize]);

        let banned = scenario.classes.iter().flat_map(|class| &class.banned_turns).map(|turn| turn.0);
        let turning = network
            .listed_turns()
            .map(|turn| turn.0.0 as usize)
            .chain(banned)
            .filter_map(|from| Some(network.ends.get(from)?.1));
        let mut junctions: std::collections::BTreeMap<u32, [Vec<u32>; 2]> = turning
            .filter(|&node| !network.blocked[node as usize])
            .map(|node| (node, Default::default()))
            .collect();
        for (link, &(from, to)) in (0..).zip(&network.ends) {
            junctions.entry(to).and_modify(|links| links[0].push(link));
            junctions.entry(from).and_modify(|links| links[1].push(link));
        }
        junctions.values_mut().for_each(|links| *links = builder.expand(network, links));

        let (mut zones, mut terminals) = (Register::default(), Vec::new());
        for zone in scenario.zones() {
            let nodes = network.nodes_of(&zone);
            let mut side = |is_source: bool| {
                let plain = |node: u32| vec![if is_source { node } else { arrivals[node as usize] }];
                let ports = |&node: &u32| {
                    junctions
                        .get(&node)
                        .map_or_else(|| plain(node), |ends| ends[usize::from(is_source)].clone())
                };
                builder.terminal(nodes.iter().flat_map(ports).collect(), is_source)
            };
            terminals.push((!nodes.is_empty()).then(|| (side(true), side(false))));
            zones.enter(&zone);
        }

        let hierarchy = Hierarchy::new(builder.nodes as usize, &builder.ends, scenario.pairs(), halt);
        let ranked = |(tail, head): (u32, u32)| (hierarchy.rank(tail), hierarchy.rank(head));
        let ends: Vec<_> = builder.ends.into_iter().map(ranked).collect();
        let joins = ends.iter().copied().zip(0..).skip(network.ends.len()).collect();
        let terminals = terminals.into_iter().map(|ends| ends.map(|ends| ranked(ends).into())).collect();
        Self {
            hierarchy,
            ends,
            penalties: builder.penalties,
            delayed: builder.delayed,
            joins,
            zones,
            terminals,
        }
    }

    /// The number of arcs that are links.
    pub fn links(&self) -> usize {
        self.ends.len() - self.penalties.len()
    }

    /// Counts the hubs of these pairs.
    pub fn origin(&self, zone: u32, mut pairs: Vec<Pair>) -> Origin {
        if let Some([source, _]) = self.terminals[zone as usize].filter(|_| !pairs.is_empty()) {
            let common = self.hierarchy.common_ancestors(source);
            pairs.iter_mut().for_each(|pair| {
                pair.hubs = self.terminals[pair.zone as usize].map_or(0, |ends| common(ends[1]))
            });
        }
        Origin { zone, pairs }
    }

    /// The costs of the arcs are at least 0, and may be infinite. Its distances are exact, and its paths may have loops
    /// that cost nothing.
    pub fn exact_search(&self, costs: Vec<f64>) -> Search<'_> {
        Search::new(&self.hierarchy, &self.terminals, costs)
    }

    /// One whose paths have no loops, and whose distances may be some roundings too long.
    pub fn search(&self, mut costs: Vec<f64>) -> Search<'_> {
        self.forbid_free_loops(&mut costs, f64::EPSILON);
        self.exact_search(costs)
    }

    /// Raises the costs of links that cost nothing, for a search with this rounding. Returns the typical cost.
    pub fn forbid_free_loops(&self, costs: &mut [f64], epsilon: f64) -> f64 {
        let links = &mut costs[..self.links()];
        let some = links.iter().step_by(links.len().div_ceil(SAMPLE)).chain(links.iter());
        let mut sample: Vec<f64> = some.copied().filter(|&cost| cost.is_normal()).take(SAMPLE).collect();
        sample.sort_unstable_by(f64::total_cmp);
        let typical = sample.get(sample.len() / 2).copied().unwrap_or(1.0);
        let least = LEAST_ROUNDINGS * epsilon * typical;
        links.iter_mut().for_each(|cost| *cost = if *cost == 0.0 { least } else { *cost });
        typical
    }

    /// Which zones reach one central node, and which it reaches, by arcs of finite cost. On roads that
    /// is nearly all of them, which shows without a search that any two are connected.
    pub fn linked_with_top(&self, costs: &[f64]) -> [Vec<bool>; 2] {
        let (nodes, open) =
            (self.hierarchy.nodes(), self.ends.iter().zip(costs).filter(|arc| arc.1.is_finite()));
        let neighbours = [
            Lists::grouped(nodes, open.clone().map(|(&(tail, head), _)| (head, tail))),
            Lists::grouped(nodes, open.map(|(&ends, _)| ends)),
        ];
        let top = (0..nodes).rfind(|&node| neighbours.iter().all(|lists| !lists.of(node).is_empty()));
        [0, 1].map(|side| {
            let (mut seen, mut open) = (vec![false; nodes], Vec::from_iter(top));
            while let Some(node) = open.pop() {
                if !std::mem::replace(&mut seen[node], true) {
                    open.extend(neighbours[side].of(node).iter().map(|&next| next as usize));
                }
            }
            self.terminals.iter().map(|ends| ends.is_some_and(|ends| seen[ends[side] as usize])).collect()
        })
    }

    /// The way from one node to another without a link: no arc, one arc, or none at all.
    pub fn between(&self, from: u32, to: u32) -> Option<Option<u32>> {
        if from == to { Some(None) } else { self.joins.get(&(from, to)).copied().map(Some) }
    }
}
