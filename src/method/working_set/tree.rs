//! The network simplex method: a least-cost flow, by pivots on a spanning tree.
//!
//! Arcs can be added between solves, and the tree goes on from where it was. The tree is kept strongly
//! feasible (Cunningham 1976), so that degenerate pivots cannot cycle.

use crate::halt::Halt;
use crate::method::accuracy::ROUNDING;
use crate::problem::NONE;

/// The search for an arc to enter looks at this many at least.
const LEAST_BLOCK: usize = 16;
/// A visit takes as long as this many reads, and the work is counted after so many visits.
const READS_PER_VISIT: f64 = 8.0;
const VISITS_PER_GLANCE: usize = 1 << 18;

/// What pricing reads of an arc.
#[derive(Clone, Copy)]
struct Priced {
    tail: u32,
    head: u32,
    cost: f64,
    /// 1 for an empty arc, −1 for a full one, and 0 for one in the tree.
    side: f64,
}

#[derive(Clone, Copy)]
struct Node {
    parent: u32,
    /// The arc to the parent, and whether it points there.
    arc: u32,
    points_up: bool,
    /// The nodes of its subtree.
    size: u32,
    first_child: u32,
    next: u32,
    previous: u32,
}

/// The last node is the root, which takes up what the others supply. Each is joined to it by an artificial arc.
pub(crate) struct Tree {
    arcs: Vec<Priced>,
    capacities: Vec<f64>,
    flows: Vec<f64>,
    nodes: Vec<Node>,
    potentials: Vec<f64>,
    /// The least gain for which an arc enters.
    least_gain: f64,
    cursor: usize,
    stack: Vec<u32>,
    /// The arcs and the nodes that pivots have visited since the work was last counted.
    visits: usize,
}

impl Tree {
    /// All the supplies are met, if they can be, once `artificial_cost` exceeds the cost of any path.
    pub fn new(supplies: &[f64], artificial_cost: f64) -> Self {
        let root = supplies.len() as u32;
        let leaf = Node {
            parent: NONE,
            arc: NONE,
            points_up: true,
            size: 1,
            first_child: NONE,
            next: NONE,
            previous: NONE,
        };
        let mut tree = Self {
            arcs: Vec::new(),
            capacities: Vec::new(),
            flows: Vec::new(),
            nodes: vec![leaf; supplies.len() + 1],
            potentials: vec![0.0; supplies.len() + 1],
            least_gain: ROUNDING * artificial_cost,
            cursor: 0,
            stack: Vec::new(),
            visits: 0,
        };
        for (node, &supply) in (0..).zip(supplies) {
            let points_up = supply >= 0.0;
            let arc = tree.add_arc(
                if points_up { [node, root] } else { [root, node] },
                artificial_cost,
                f64::INFINITY,
            );
            (tree.arcs[arc].side, tree.flows[arc]) = (0.0, supply.abs());
            tree.potentials[arc] = if points_up { artificial_cost } else { -artificial_cost };
            tree.attach(node, root, arc as u32, points_up);
        }
        tree.nodes[root as usize].size = root + 1;
        tree
    }

    /// Adds an empty arc from a tail to a head, and returns its index.
    pub fn add_arc(&mut self, [tail, head]: [u32; 2], cost: f64, capacity: f64) -> usize {
        self.arcs.push(Priced { tail, head, cost, side: 1.0 });
        self.capacities.push(capacity);
        self.flows.push(0.0);
        self.arcs.len() - 1
    }

    /// The tree stays as it is.
    pub fn raise_artificial_cost(&mut self, cost: f64) {
        self.arcs[..self.nodes.len() - 1].iter_mut().for_each(|arc| arc.cost = cost);
        self.least_gain = ROUNDING * cost;
        self.settle_potentials();
    }

    pub fn arcs(&self) -> usize {
        self.arcs.len()
    }

    /// Of the arcs from `first` on, removes the empty ones beyond the `most` cheapest, and closes the gaps.
    /// Returns whether each has stayed.
    pub fn prune(&mut self, first: usize, most: usize) -> Vec<bool> {
        let excess = |arc: &Priced| if arc.side > 0.0 { self.reduced_cost(arc) } else { f64::NEG_INFINITY };
        let mut excesses: Vec<f64> = self.arcs[first..].iter().map(excess).collect();
        let limit = if most < excesses.len() {
            excesses.select_nth_unstable_by(most, f64::total_cmp).1.max(0.0)
        } else {
            f64::INFINITY
        };
        let stays: Vec<bool> = self.arcs[first..].iter().map(|arc| excess(arc) <= limit).collect();
        let (mut places, mut next): (Vec<u32>, _) = ((0..self.arcs.len() as u32).collect(), first);
        for arc in (first..self.arcs.len()).filter(|arc| stays[arc - first]) {
            (self.arcs[next], self.capacities[next], self.flows[next]) =
                (self.arcs[arc], self.capacities[arc], self.flows[arc]);
            (places[arc], next) = (next as u32, next + 1);
        }
        self.arcs.truncate(next);
        self.capacities.truncate(next);
        self.flows.truncate(next);
        self.nodes
            .iter_mut()
            .filter(|node| node.arc != NONE)
            .for_each(|node| node.arc = places[node.arc as usize]);
        self.cursor = 0;
        stays
    }

    pub fn flow(&self, arc: usize) -> f64 {
        self.flows[arc]
    }

    pub fn is_full(&self, arc: usize) -> bool {
        self.flows[arc] >= self.capacities[arc]
    }

    /// An arc in the tree costs its tail's potential less its head's. The root's comes last.
    pub fn potentials(&self) -> &[f64] {
        &self.potentials
    }

    fn attach(&mut self, node: u32, parent: u32, arc: u32, points_up: bool) {
        let next = std::mem::replace(&mut self.nodes[parent as usize].first_child, node);
        if next != NONE {
            self.nodes[next as usize].previous = node;
        }
        let own = &mut self.nodes[node as usize];
        *own = Node { parent, arc, points_up, next, previous: NONE, ..*own };
    }

    fn detach(&mut self, node: u32) {
        let Node { parent, next, previous, .. } = self.nodes[node as usize];
        match previous {
            NONE => self.nodes[parent as usize].first_child = next,
            _ => self.nodes[previous as usize].next = next,
        }
        if next != NONE {
            self.nodes[next as usize].previous = previous;
        }
    }

    fn reduced_cost(&self, arc: &Priced) -> f64 {
        arc.cost - self.potentials[arc.tail as usize] + self.potentials[arc.head as usize]
    }

    /// The best arc of the next block that has one with a negative reduced cost.
    fn entering(&mut self) -> Option<usize> {
        let (count, mut best) = (self.arcs.len(), (None, -self.least_gain));
        let (block, mut seen) = (count.isqrt().max(LEAST_BLOCK), 0);
        while seen < count && best.0.is_none() {
            let end = count.min(self.cursor + block);
            for (index, arc) in (self.cursor..).zip(&self.arcs[self.cursor..end]) {
                let gain = arc.side * self.reduced_cost(arc);
                if gain < best.1 {
                    best = (Some(index), gain);
                }
            }
            (seen, self.cursor) = (seen + end - self.cursor, end % count);
        }
        self.visits += seen;
        best.0
    }

    /// The lowest node that has both in its subtree.
    fn apex(&self, [mut a, mut b]: [u32; 2]) -> u32 {
        while a != b {
            let (first, second) = (&self.nodes[a as usize], &self.nodes[b as usize]);
            (a, b) = if first.size < second.size { (first.parent, b) } else { (a, second.parent) };
        }
        a
    }

    /// The nodes from this one up to the apex, without that.
    fn path(nodes: &[Node], from: u32, apex: u32) -> impl Iterator<Item = (u32, Node)> {
        let step = |node: u32| (node, nodes[node as usize]);
        std::iter::successors(Some(step(from)), move |(node, own)| (*node != apex).then(|| step(own.parent)))
            .take_while(move |entry| entry.0 != apex)
    }

    /// Sends flow round the cycle of an arc. Returns `false` if nothing limits it.
    fn pivot(&mut self, entering: usize) -> bool {
        let Priced { tail, head, side, .. } = self.arcs[entering];
        // The flow runs down from the apex to the first end, along the arc, and up again from the second.
        let ends = if side > 0.0 { [tail, head] } else { [head, tail] };
        let (apex, mut amount, mut leaving) = (self.apex(ends), self.capacities[entering], None);
        for (end, goes_up) in ends.into_iter().zip([false, true]) {
            for (node, Node { arc, points_up, .. }) in Self::path(&self.nodes, end, apex) {
                self.visits += 3;
                let (flow, fills) = (self.flows[arc as usize], points_up == goes_up);
                let room = if fills { self.capacities[arc as usize] - flow } else { flow };
                // Of arcs that block alike, the last on the way from the apex leaves.
                if room < amount || (goes_up && room == amount) {
                    (amount, leaving) = (room, Some((node, goes_up, fills)));
                }
            }
        }
        // So much flow round a cycle that nothing limits shows it as a ray.
        let is_limited = amount < f64::INFINITY;
        if !is_limited {
            amount = (1.0 + self.flows.iter().sum::<f64>()) / ROUNDING.sqrt();
        }
        if amount > 0.0 {
            self.flows[entering] += side * amount;
            for (end, goes_up) in ends.into_iter().zip([false, true]) {
                for (_, Node { arc, points_up, .. }) in Self::path(&self.nodes, end, apex) {
                    self.flows[arc as usize] += if points_up == goes_up { amount } else { -amount };
                }
            }
        }
        if !is_limited {
            return false;
        }
        let (arc, is_full) = leaving.map_or((entering, side > 0.0), |(node, _, fills)| {
            (self.nodes[node as usize].arc as usize, fills)
        });
        self.arcs[entering].side = 0.0;
        (self.arcs[arc].side, self.flows[arc]) =
            if is_full { (-1.0, self.capacities[arc]) } else { (1.0, 0.0) };
        if let Some((top, is_second, _)) = leaving {
            self.regraft(top, ends[usize::from(is_second)], entering, apex);
        }
        true
    }

    /// Cuts off the subtree of `top`, and hangs it by its node `inner` from the entering arc.
    fn regraft(&mut self, top: u32, inner: u32, entering: usize, apex: u32) {
        let (arc, moved) = (self.arcs[entering], self.nodes[top as usize].size);
        let (outer, shift) = if inner == arc.tail {
            (arc.head, self.reduced_cost(&arc))
        } else {
            (arc.tail, -self.reduced_cost(&arc))
        };
        for (mut node, change) in [(self.nodes[top as usize].parent, moved.wrapping_neg()), (outer, moved)] {
            while node != apex {
                let own = &mut self.nodes[node as usize];
                (own.size, node) = (own.size.wrapping_add(change), own.parent);
            }
        }
        // The path from the inner node up to the top is turned round.
        let (mut node, mut link, mut below) = (inner, (outer, entering as u32, inner == arc.tail), 0);
        loop {
            let old = self.nodes[node as usize];
            self.detach(node);
            self.attach(node, link.0, link.1, link.2);
            self.nodes[node as usize].size = moved - below;
            if node == top {
                break;
            }
            (link, below, node) = ((node, old.arc, !old.points_up), old.size, old.parent);
        }
        // Only differences count, so whichever side of the arc is smaller has its potentials shifted.
        let root = self.nodes.len() as u32 - 1;
        if 2 * moved <= root { self.shift(inner, NONE, shift) } else { self.shift(root, inner, -shift) }
    }

    /// Adds to the potentials of a subtree, but not those of one within it.
    fn shift(&mut self, top: u32, except: u32, amount: f64) {
        let Self { nodes, potentials, stack, .. } = self;
        potentials[top as usize] += amount;
        // A queue without branches: each node writes its two links, and only the real ones are kept.
        stack.resize(nodes.len() + 2, NONE);
        stack[0] = nodes[top as usize].first_child;
        let (mut read, mut written) = (0, usize::from(stack[0] != NONE));
        while read < written {
            let node = stack[read];
            let (Node { first_child, next, .. }, counts) = (nodes[node as usize], node != except);
            potentials[node as usize] += if counts { amount } else { 0.0 };
            stack[written] = next;
            written += usize::from(next != NONE);
            stack[written] = first_child;
            written += usize::from(first_child != NONE && counts);
            read += 1;
        }
        self.visits += read;
    }

    /// Takes the potentials from the tree afresh, without the rounding of their many shifts. Those of the root's
    /// largest subtree start from 0, so that no artificial cost takes their digits.
    fn settle_potentials(&mut self) {
        let root = self.nodes.len() - 1;
        let first = self.nodes.get(self.nodes[root].first_child as usize);
        let children = std::iter::successors(first, |child| self.nodes.get(child.next as usize));
        self.potentials[root] = children.max_by_key(|child| child.size).map_or(0.0, |child| {
            self.arcs[child.arc as usize].cost * if child.points_up { -1.0 } else { 1.0 }
        });
        let mut open = vec![self.nodes[root].first_child];
        while let Some(node) = open.pop() {
            let Some(&Node { parent, arc, points_up, first_child, next, .. }) = self.nodes.get(node as usize)
            else {
                continue;
            };
            let cost = self.arcs[arc as usize].cost;
            self.potentials[node as usize] =
                self.potentials[parent as usize] + if points_up { cost } else { -cost };
            open.extend([first_child, next]);
        }
    }

    /// Pivots until no arc is worth entering, or this much work is done. Returns the number of pivots, unless the cost has no lower bound.
    pub fn optimise(&mut self, (work, halt): (f64, &Halt)) -> Option<usize> {
        let (mut pivots, end) = (0usize, halt.spent() + work);
        let is_over = || halt.is_due() || halt.spent() > end;
        loop {
            while let Some(arc) = self.entering() {
                self.pivot(arc).then_some(())?;
                pivots += 1;
                if self.visits >= VISITS_PER_GLANCE {
                    halt.spend(READS_PER_VISIT * std::mem::take(&mut self.visits) as f64);
                    if is_over() {
                        break;
                    }
                }
                if pivots.is_multiple_of(self.nodes.len()) {
                    self.settle_potentials();
                }
            }
            self.settle_potentials();
            // Once the artificial costs have left the potentials, far smaller gains are no longer rounding.
            let others = &self.potentials[..self.nodes.len() - 1];
            let least_gain = ROUNDING * others.iter().fold(0.0, |most, own| own.abs().max(most));
            if is_over() || !(f64::MIN_POSITIVE..0.5 * self.least_gain).contains(&least_gain) {
                return Some(pivots);
            }
            self.least_gain = least_gain;
        }
    }
}
