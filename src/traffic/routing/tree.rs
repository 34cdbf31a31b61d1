//! Recovers shortest paths from distances, for only the destinations that are asked for.

use super::hierarchy::{Hierarchy, Metric};
use super::sweep::Labels;

/// A node of a tree, and the arc by which it hangs from an earlier one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Branch {
    node: u32,
    pub parent: u32,
    pub arc: u32,
}

const ABSENT: u32 = u32::MAX;
const ON_TRAIL: u32 = u32::MAX - 1;

/// Part of one origin's shortest-path tree. Branch 0 is the origin, and parents precede children.
pub(crate) struct Tree {
    pub branches: Vec<Branch>,
    /// The branch of each node.
    places: Vec<u32>,
    /// The walk back from a destination: each node, with the arc by which it leads on.
    trail: Vec<(u32, u32)>,
    abandoned: Vec<u32>,
}

impl Tree {
    pub fn new(hierarchy: &Hierarchy) -> Self {
        Self {
            branches: Vec::new(),
            places: vec![ABSENT; hierarchy.nodes()],
            trail: Vec::new(),
            abandoned: Vec::new(),
        }
    }

    pub fn restart(&mut self, origin: u32) {
        self.branches.drain(..).for_each(|branch| self.places[branch.node as usize] = ABSENT);
        self.branches.push(Branch { node: origin, parent: 0, arc: 0 });
        self.places[origin as usize] = 0;
    }

    /// Grows the tree to a destination that the lane's origin reaches, and returns its branch.
    pub fn grow(&mut self, metric: &Metric<'_>, labels: &Labels, lane: usize, destination: u32) -> u32 {
        // A shortcut adds its costs in another order than the walk does, hence the slack.
        let found = [1e-13, 1e-9, 1e300]
            .into_iter()
            .find_map(|slack| self.walk_back(metric, labels, lane, destination, slack));
        found.expect("a node at a finite distance has a path")
    }

    /// Follows the tightest arcs back until it meets the tree. Where arcs cost nothing, a tight arc
    /// can lead round in a circle, so this is a depth-first search that can retreat.
    fn walk_back(
        &mut self,
        metric: &Metric<'_>,
        labels: &Labels,
        lane: usize,
        destination: u32,
        slack: f64,
    ) -> Option<u32> {
        let (mut node, mut onward) = (destination, 0);
        while self.places[node as usize] >= ON_TRAIL {
            self.places[node as usize] = ON_TRAIL;
            let mut best = (f64::INFINITY, 0, 0);
            for &(tail, arc) in metric.hierarchy.incoming.of(node as usize) {
                let distance = labels.distance(lane, tail) + metric.costs[arc as usize];
                if distance < best.0 && self.places[tail as usize] != ON_TRAIL {
                    best = (distance, tail, arc);
                }
            }
            if best.0 <= (labels.distance(lane, node) * (1.0 + slack)).min(f64::MAX) {
                self.trail.push((node, onward));
                (node, onward) = (best.1, best.2);
            } else {
                self.abandoned.push(node);
                let Some(previous) = self.trail.pop() else { break };
                (node, onward) = previous;
            }
        }
        self.abandoned.drain(..).for_each(|node| self.places[node as usize] = ABSENT);
        let mut parent = Some(self.places[node as usize]).filter(|&place| place != ABSENT)?;
        while let Some((node, next)) = self.trail.pop() {
            self.branches.push(Branch { node, parent, arc: onward });
            (parent, onward) = (self.branches.len() as u32 - 1, next);
            self.places[node as usize] = parent;
        }
        Some(parent)
    }
}
