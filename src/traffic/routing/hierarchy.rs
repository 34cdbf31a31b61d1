//! The contraction hierarchy: its order, its shortcuts and their costs.

use super::lists::Lists;
use crate::method::kkt::ldlt::Order;
use crate::problem::Csr;

/// A directed graph, with its nodes ranked and closed under shortcuts: whenever two nodes are both
/// next to a lower one, an edge joins them. Every shortest path then has a twin that only climbs
/// and then only descends.
///
/// Nodes without arcs in, or without arcs out, lie on no path but their own. They rank lowest and
/// get no shortcuts, so zone centroids add nothing to the hierarchy.
pub(crate) struct Hierarchy {
    /// The rank of each of the graph's nodes. Everything else here names nodes by rank.
    ranks: Vec<u32>,
    /// The number of dead ends and dead starts.
    terminals: usize,
    /// The higher end of each edge, listed at its lower end in increasing order.
    above: Lists<u32>,
    /// The lower end and the index of each edge, listed at its higher end.
    below: Lists<(u32, u32)>,
    /// The edge of each arc and whether the arc climbs it; none for a loop.
    arcs: Vec<Option<(u32, bool)>>,
    /// The tail and the index of each arc, listed at its head.
    pub(super) incoming: Lists<(u32, u32)>,
}

/// An edge to a higher node, with its cost in one direction.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct Hop {
    pub node: u32,
    pub cost: f64,
}

/// A hierarchy under one set of costs.
pub(crate) struct Metric<'h> {
    pub hierarchy: &'h Hierarchy,
    pub costs: Vec<f64>,
    pub(super) up: Lists<Hop>,
    pub(super) down: Lists<Hop>,
}

/// The costs of climbing and of descending an edge.
#[derive(Clone, Copy)]
struct Costs {
    up: f64,
    down: f64,
}

/// The lesser of two costs, neither of which is NaN.
#[inline(always)]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

impl Hierarchy {
    pub fn new(nodes: usize, arcs: &[(u32, u32)]) -> Self {
        let (ranks, terminals) = rank(nodes, arcs);
        let ranked: Vec<_> =
            arcs.iter().map(|&(tail, head)| (ranks[tail as usize], ranks[head as usize])).collect();
        let mut pending = vec![Vec::new(); nodes];
        ranked
            .iter()
            .filter(|(tail, head)| tail != head)
            .for_each(|&(tail, head)| pending[tail.min(head) as usize].push(tail.max(head)));
        let mut above = Lists::new();
        for node in 0..nodes {
            let mut higher = std::mem::take(&mut pending[node]);
            higher.sort_unstable();
            higher.dedup();
            // Joining the others to the lowest is enough: that one passes them on in its turn.
            if let Some((&lowest, others)) = higher.split_first().filter(|_| node >= terminals) {
                pending[lowest as usize].extend(others);
            }
            above.push(higher);
        }
        let edges =
            (terminals..nodes).flat_map(|node| above.span(node).map(move |edge| (node as u32, edge as u32)));
        let below =
            Lists::grouped(nodes, edges.map(|(node, edge)| (above.items[edge as usize], (node, edge))));
        let edge_of = |&(tail, head): &(u32, u32)| {
            let lower = tail.min(head) as usize;
            above
                .of(lower)
                .binary_search(&tail.max(head))
                .ok()
                .map(|place| (above.starts[lower] + place as u32, tail < head))
        };
        let incoming =
            Lists::grouped(nodes, (0..).zip(&ranked).map(|(arc, &(tail, head))| (head, (tail, arc))));
        Self { arcs: ranked.iter().map(edge_of).collect(), ranks, terminals, above, below, incoming }
    }

    pub fn nodes(&self) -> usize {
        self.ranks.len()
    }

    /// The name that searches know this node of the graph by.
    pub fn rank(&self, node: u32) -> u32 {
        self.ranks[node as usize]
    }

    /// Which nodes reach the highest one, and which it reaches, by arcs of finite cost. On roads that
    /// is nearly all of them, which shows without a search that any two are connected.
    pub fn linked_with_top(&self, costs: &[f64]) -> [Vec<bool>; 2] {
        let arcs = (0..self.nodes() as u32).flat_map(|head| {
            self.incoming.of(head as usize).iter().map(move |&(tail, arc)| (tail, (head, arc)))
        });
        [&self.incoming, &Lists::grouped(self.nodes(), arcs)].map(|neighbours| {
            let (mut seen, mut open) =
                (vec![false; self.nodes()], Vec::from_iter(self.nodes().checked_sub(1)));
            while let Some(node) = open.pop() {
                if !std::mem::replace(&mut seen[node], true) {
                    let usable = neighbours.of(node).iter().filter(|next| costs[next.1 as usize].is_finite());
                    open.extend(usable.map(|next| next.0 as usize));
                }
            }
            seen
        })
    }

    /// Prepares searches under these costs of the arcs, which are at least 0 and may be infinite.
    pub fn customise<'h>(&'h self, costs: Vec<f64>) -> Metric<'h> {
        let mut edges = vec![Costs { up: f64::INFINITY, down: f64::INFINITY }; self.above.items.len()];
        for (arc, &cost) in self.arcs.iter().zip(&costs) {
            if let Some((edge, climbs)) = *arc {
                let edge = &mut edges[edge as usize];
                let slot = if climbs { &mut edge.up } else { &mut edge.down };
                *slot = lesser(*slot, cost);
            }
        }
        // From the bottom up, an edge takes the cost of the best way round through a lower node.
        self.for_each_triangle(
            self.terminals..self.nodes(),
            &mut edges,
            |low_middle, low_high, middle_high| {
                middle_high.up = lesser(middle_high.up, low_middle.down + low_high.up);
                middle_high.down = lesser(middle_high.down, low_high.down + low_middle.up);
            },
        );
        // From the top down, it takes the true distance. If that is less, no search needs the edge.
        let mut exact = edges.clone();
        self.for_each_triangle(
            (self.terminals..self.nodes()).rev(),
            &mut exact,
            |low_middle, low_high, middle_high| {
                let before = *low_high;
                low_high.up = lesser(low_high.up, low_middle.up + middle_high.up);
                low_high.down = lesser(low_high.down, middle_high.down + low_middle.down);
                low_middle.up = lesser(low_middle.up, before.up + middle_high.down);
                low_middle.down = lesser(low_middle.down, middle_high.up + before.down);
            },
        );
        let needed = |direction: fn(&Costs) -> f64| {
            let mut hops = Lists::new();
            for node in 0..self.nodes() {
                let useful = self
                    .above
                    .span(node)
                    .filter(|&edge| direction(&edges[edge]) <= direction(&exact[edge]).min(f64::MAX));
                hops.push(
                    useful.map(|edge| Hop { node: self.above.items[edge], cost: direction(&edges[edge]) }),
                );
            }
            hops
        };
        Metric { up: needed(|costs| costs.up), down: needed(|costs| costs.down), costs, hierarchy: self }
    }

    /// Visits the three edges of every triangle, in this order of their middle nodes.
    fn for_each_triangle(
        &self,
        middles: impl Iterator<Item = usize>,
        edges: &mut [Costs],
        visit: impl Fn(&mut Costs, &mut Costs, &mut Costs),
    ) {
        let mut places = vec![0u32; self.nodes()];
        for middle in middles {
            (0..).zip(self.above.of(middle)).for_each(|(place, &high)| places[high as usize] = place);
            let (lower, own) = edges.split_at_mut(self.above.starts[middle] as usize);
            for &(low, edge) in self.below.of(middle) {
                let (mut low_middle, rest) =
                    (lower[edge as usize], edge as usize + 1..self.above.span(low as usize).end);
                for (low_high, &high) in lower[rest.clone()].iter_mut().zip(&self.above.items[rest]) {
                    visit(&mut low_middle, low_high, &mut own[places[high as usize] as usize]);
                }
                lower[edge as usize] = low_middle;
            }
        }
    }
}

/// Each node's rank, and how many are terminals: dead ends first, then dead starts, then the rest
/// in an order that needs few shortcuts.
fn rank(nodes: usize, arcs: &[(u32, u32)]) -> (Vec<u32>, usize) {
    let (mut leaves, mut enters) = (vec![false; nodes], vec![false; nodes]);
    arcs.iter().for_each(|&(tail, head)| (leaves[tail as usize], enters[head as usize]) = (true, true));
    let kind = |node: usize| u8::from(leaves[node]) + u8::from(leaves[node] && enters[node]);
    let through = arcs.iter().filter(|&&(tail, head)| kind(tail as usize) == 2 && kind(head as usize) == 2);
    let pattern: Vec<_> = through.map(|&(tail, head)| (tail.max(head), tail.min(head), 0.0)).collect();
    let mut order = Order::minimum_degree(&Csr::from_entries(nodes, nodes, &pattern)).rows;
    order.sort_by_key(|&node| kind(node));
    let mut ranks = vec![0; nodes];
    (0..).zip(order).for_each(|(rank, node)| ranks[node] = rank);
    (ranks, (0..nodes).filter(|&node| kind(node) < 2).count())
}
