//! The costs of a hierarchy's ways. `shaders/routing/customise.wgsl` is its twin.

use std::ops::Range;

use super::{Hierarchy, NONE};
use crate::parallel;

/// Subtrees with fewer edges are not worth sharing among threads.
const SMALL: usize = 1 << 13;
/// The most times that a part is split in turn. A tree can fork at every level, and the stack would not hold that.
const SPLITS: u32 = 128;

/// What a way consists of: two lower ways in the order of travel, or an arc and [`NONE`].
pub(super) type Halves = [u32; 2];

/// A hierarchy under one set of costs.
pub(super) struct Metric<'h> {
    pub hierarchy: &'h Hierarchy,
    arc_costs: Vec<f64>,
    /// The least cost of climbing and of descending each edge, by way of lower nodes alone.
    pub costs: Vec<[f64; 2]>,
    halves: Vec<[Halves; 2]>,
}

/// The ways round an edge by a lower node, given that node's edges to the lower and to the higher end.
#[inline(always)]
fn detour(direction: usize, to_lower: u32, to_higher: u32) -> Halves {
    if direction == 0 { [2 * to_lower + 1, 2 * to_higher] } else { [2 * to_higher + 1, 2 * to_lower] }
}

impl<'h> Metric<'h> {
    /// The costs of the arcs are at least 0, and may be infinite.
    pub fn new(hierarchy: &'h Hierarchy, arc_costs: Vec<f64>) -> Self {
        let (mut costs, mut halves) =
            (vec![[f64::INFINITY; 2]; hierarchy.edges()], vec![[[0; 2]; 2]; hierarchy.edges()]);
        for &(way, arc) in &hierarchy.arcs {
            let cost = &mut costs.as_flattened_mut()[way as usize];
            if arc_costs[arc as usize] < *cost {
                (*cost, halves.as_flattened_mut()[way as usize]) = (arc_costs[arc as usize], [arc, NONE]);
            }
        }
        Part { hierarchy, nodes: 0..hierarchy.nodes(), costs: &mut costs, halves: &mut halves }
            .customise(SPLITS);
        Self { hierarchy, arc_costs, costs, halves }
    }

    pub fn cost(&self, way: u32) -> f64 {
        self.costs.as_flattened()[way as usize]
    }

    /// Of the cheapest choice for a way of finite cost.
    pub fn halves(&self, way: u32) -> Halves {
        self.halves.as_flattened()[way as usize]
    }

    /// Every choice for a way that costs at most `slack` more than that one.
    pub fn choices(&self, way: u32, slack: f64) -> Vec<Halves> {
        let (Hierarchy { above, below, arcs, lower_ends, .. }, most) =
            (self.hierarchy, self.cost(way) + slack);
        let (edge, direction) = (way as usize / 2, way as usize % 2);
        let own = arcs[arcs.partition_point(|arc| arc.0 < way)..].iter().take_while(|arc| arc.0 == way);
        let direct = own.filter(|arc| self.arc_costs[arc.1 as usize] <= most).map(|arc| [arc.1, NONE]);
        let round = below.of(lower_ends[edge] as usize).iter().filter_map(|&(low, first)| {
            let place = above.of(low as usize).binary_search_by(|depth| above.items[edge].cmp(depth)).ok()?;
            let halves = detour(direction, first, above.starts[low as usize] + place as u32);
            (self.cost(halves[0]) + self.cost(halves[1]) <= most).then_some(halves)
        });
        direct.chain(round).collect()
    }
}

/// Some whole subtrees, with their edges.
struct Part<'a> {
    hierarchy: &'a Hierarchy,
    nodes: Range<usize>,
    costs: &'a mut [[f64; 2]],
    halves: &'a mut [[Halves; 2]],
}

impl Part<'_> {
    /// Subtrees side by side, and then the chain of nodes above them.
    fn customise(mut self, splits: u32) {
        let (Hierarchy { tree, above, .. }, Range { start, end }) = (self.hierarchy, self.nodes.clone());
        let (hierarchy, lowest) = (self.hierarchy, |node: usize| tree[node].lowest as usize);
        let fork = (start..end)
            .rfind(|&node| lowest(node) > start)
            .filter(|_| self.costs.len() > SMALL && splits > 0);
        let top = fork.map_or(start, |node| node + 1);
        let edges = |node: usize| (above.starts[node] - above.starts[start]) as usize;
        let borders = std::iter::successors(fork.map(lowest), |&border| {
            Some(lowest(border - 1)).filter(|&next| next > start)
        });
        // A junction with turns leaves a node without edges. All such nodes go with the lighter side at once.
        let imbalance = |&border: &usize| {
            let heavier = if 2 * edges(border) > edges(top) { border - start } else { top - border };
            (edges(border).abs_diff(edges(top) / 2), heavier)
        };
        if let Some(middle) = borders.min_by_key(imbalance) {
            let (costs, halves) = (
                self.costs[..edges(top)].split_at_mut(edges(middle)),
                self.halves[..edges(top)].split_at_mut(edges(middle)),
            );
            parallel::join(
                || {
                    Part { hierarchy, nodes: start..middle, costs: costs.0, halves: halves.0 }
                        .customise(splits - 1)
                },
                || {
                    Part { hierarchy, nodes: middle..top, costs: costs.1, halves: halves.1 }
                        .customise(splits - 1)
                },
            );
        }
        self.take_detours(top..end);
    }

    /// From the bottom up, each node's edges take the best ways round by lower nodes. Meanwhile they stand by depth.
    fn take_detours(&mut self, nodes: Range<usize>) {
        let (Hierarchy { above, below, .. }, costs, halves) =
            (self.hierarchy, &mut *self.costs, &mut *self.halves);
        let (base, mut row) = (above.starts[self.nodes.start] as usize, Vec::new());
        for node in nodes.filter(|&node| !below.of(node).is_empty()) {
            row.resize(row.len().max(self.hierarchy.depth(node as u32)), ([0.0; 2], [[0; 2]; 2]));
            above
                .span(node)
                .for_each(|edge| row[above.items[edge] as usize] = (costs[edge - base], halves[edge - base]));
            for &(low, first) in below.of(node) {
                let ([up, down], rest) =
                    (costs[first as usize - base], first as usize + 1..above.span(low as usize).end);
                let others = above.items[rest.clone()].iter().zip(&costs[rest.start - base..rest.end - base]);
                for ((&depth, other), second) in others.zip(first + 1..) {
                    let (best, round) = (&mut row[depth as usize], [down + other[0], up + other[1]]);
                    if (round[0] < best.0[0]) | (round[1] < best.0[1]) {
                        for (direction, cost) in round.into_iter().enumerate() {
                            if cost < best.0[direction] {
                                (best.0[direction], best.1[direction]) =
                                    (cost, detour(direction, first, second));
                            }
                        }
                    }
                }
            }
            above
                .span(node)
                .for_each(|edge| (costs[edge - base], halves[edge - base]) = row[above.items[edge] as usize]);
        }
    }
}
