//! A hierarchy in the form that the shaders read, cut into levels whose parts do not wait for each other.
//!
//! The top of a hierarchy is a chain of hundreds of nodes, and a dispatch for each would leave a card idle. So a
//! *panel* is a few nodes in a row, each the child of the next, that have the same neighbours above them all. Its
//! level is one more than that of any panel that leads to it.

use std::ops::Range;

use crate::order::sort_by_number;
use crate::traffic::routing::{Hierarchy, NONE};

/// More rows save levels, but they are taken one after another.
const MOST_ROWS: u32 = 16;

/// The buffers of `customise.wgsl`.
pub(super) struct Layout {
    pub nodes: Vec<[u32; 5]>,
    pub sources: Vec<[u32; 2]>,
    pub edges: Vec<[u32; 2]>,
    pub panels: Vec<[u32; 2]>,
    pub arcs: Vec<u32>,
    pub levels: Vec<Level>,
    /// The most trips round its loops that the thread of one edge makes.
    pub longest: usize,
}

#[derive(Clone, Default)]
pub(super) struct Level {
    pub edges: Range<usize>,
    pub panels: Range<usize>,
    pub most_rows: usize,
    /// The entries that are read for the ways round by lower panels, and for those within its own.
    pub reads: [usize; 2],
}

impl Layout {
    pub fn new(hierarchy: &Hierarchy, arcs: usize) -> Self {
        let (Hierarchy { tree, above, below, .. }, count) = (hierarchy, hierarchy.nodes());
        let mut firsts: Vec<u32> = (0..count as u32).collect();
        for node in 1..count {
            let goes_on =
                tree[node - 1].parent == node as u32 && above.of(node - 1).len() == above.of(node).len() + 1;
            if goes_on && node as u32 - firsts[node - 1] < MOST_ROWS {
                firsts[node] = firsts[node - 1];
            }
        }
        let is_last = |node: u32| firsts.get(node as usize + 1) != Some(&firsts[node as usize]);
        let mut layout = Self {
            nodes: Vec::new(),
            sources: Vec::new(),
            edges: Vec::new(),
            panels: Vec::new(),
            arcs: chains_of_arcs(hierarchy, arcs),
            levels: Vec::new(),
            longest: hierarchy.arcs.chunk_by(|a, b| a.0 == b.0).map(<[_]>::len).max().unwrap_or(0),
        };
        let (mut levels, mut reads) = (vec![0; count], vec![[0; 2]; count]);
        for (node, (links, &first)) in tree.iter().zip(&firsts).enumerate() {
            layout.nodes.push([
                above.starts[node],
                layout.sources.len() as u32,
                first,
                links.depth,
                links.parent,
            ]);
            let (panel, edges, mut trips) = (first as usize, above.of(node).len(), 0);
            for &(low, edge) in below.of(node).iter().filter(|entry| is_last(entry.0)) {
                let (rows, onward) =
                    ((low - firsts[low as usize]) as usize + 1, above.span(low as usize).end - edge as usize);
                let probes = onward.ilog2() as usize + 2;
                layout.sources.push([low, edge]);
                levels[panel] = usize::max(levels[panel], levels[firsts[low as usize] as usize] + 1);
                reads[panel][0] += edges * (probes + 3) + (onward - 1) * (4 * rows + 3);
                trips += probes + rows;
            }
            reads[panel][1] += edges * (4 * (node - panel) + 15);
            layout.longest = layout.longest.max(trips);
        }
        layout.nodes.push([hierarchy.edges() as u32, layout.sources.len() as u32, NONE, NONE, NONE]);

        let mut panels: Vec<_> = (0..count as u32)
            .filter(|&node| is_last(node))
            .map(|last| [firsts[last as usize], last])
            .collect();
        sort_by_number(&mut panels, |panel| levels[panel[0] as usize] as f64);
        for panels in panels.chunk_by(|a, b| levels[a[0] as usize] == levels[b[0] as usize]) {
            let (first_edge, first_panel) = (layout.edges.len(), layout.panels.len());
            for node in panels.iter().flat_map(|&[first, last]| first..=last) {
                layout.edges.extend(above.span(node as usize).map(|edge| [edge as u32, node]));
            }
            layout.panels.extend(panels);
            layout.levels.push(Level {
                edges: first_edge..layout.edges.len(),
                panels: first_panel..layout.panels.len(),
                most_rows: panels.iter().map(|[first, last]| (last - first) as usize + 1).max().unwrap_or(0),
                reads: [0, 1].map(|part| panels.iter().map(|panel| reads[panel[0] as usize][part]).sum()),
            });
        }
        layout
    }
}

/// The first arc of each way, and then for each arc the next one of the same way.
fn chains_of_arcs(hierarchy: &Hierarchy, arcs: usize) -> Vec<u32> {
    let ways = 2 * hierarchy.edges();
    let mut chains = vec![NONE; ways + arcs];
    for &(way, arc) in hierarchy.arcs.iter().rev() {
        chains[ways + arc as usize] = std::mem::replace(&mut chains[way as usize], arc);
    }
    chains
}
