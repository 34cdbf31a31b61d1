//! All distances from several origins in one pass up and one pass down a hierarchy (PHAST).

use super::hierarchy::{Hierarchy, Hop, Metric, lesser};
use super::lists::Lists;
use crate::backend::cpu::vectorised;

/// Origins in one sweep: their distances to a node fill a cache line.
pub(crate) const LANES: usize = 8;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Label([f64; LANES]);

const UNREACHED: Label = Label([f64::INFINITY; LANES]);

impl Label {
    #[inline(always)]
    fn relax(&mut self, from: &Self, cost: f64) {
        for lane in 0..LANES {
            self.0[lane] = lesser(self.0[lane], from.0[lane] + cost);
        }
    }
}

/// The distances that the last sweep found.
pub(crate) struct Labels {
    labels: Vec<Label>,
    /// Whether the climb has reached a node. Otherwise its label is left over from the last sweep.
    climbed: Vec<bool>,
}

impl Labels {
    pub fn new(hierarchy: &Hierarchy) -> Self {
        Self { labels: vec![UNREACHED; hierarchy.nodes()], climbed: vec![false; hierarchy.nodes()] }
    }

    #[inline(always)]
    pub fn distance(&self, lane: usize, node: u32) -> f64 {
        self.labels[node as usize].0[lane % LANES]
    }

    #[inline(always)]
    fn reach(&mut self, node: u32) -> &mut Label {
        let label = &mut self.labels[node as usize];
        if !std::mem::replace(&mut self.climbed[node as usize], true) {
            *label = UNREACHED;
        }
        label
    }

    /// Finds the distances from up to [`LANES`] origins, one in each lane.
    pub fn sweep(&mut self, metric: &Metric<'_>, origins: impl Iterator<Item = u32>) {
        origins.enumerate().for_each(|(lane, origin)| self.reach(origin).0[lane] = 0.0);
        climb_and_descend(self, &metric.up, &metric.down);
    }
}

vectorised! {
    fn climb_and_descend(_simd; labels: &'a mut Labels, up: &'a Lists<Hop>, down: &'a Lists<Hop>) {
        for node in 0..labels.labels.len() {
            if labels.climbed[node] {
                let here = labels.labels[node];
                for hop in up.of(node) {
                    labels.reach(hop.node).relax(&here, hop.cost);
                }
            }
        }
        for node in (0..labels.labels.len()).rev() {
            let mut here = if std::mem::take(&mut labels.climbed[node]) { labels.labels[node] } else { UNREACHED };
            for hop in down.of(node) {
                here.relax(&labels.labels[hop.node as usize], hop.cost);
            }
            labels.labels[node] = here;
        }
    }
}
