//! The distances between nodes and their ancestors. `shaders/routing/labels.wgsl` is its twin.

use super::NONE;
use super::metric::Metric;
use crate::order::sort_by_number;
use crate::parallel::{self, Scratch};
use crate::simd::vectorised;

/// Nodes that climb together. Neighbours in rank have most of their ancestors in common.
const LANES: usize = 8;

/// By the depth of each ancestor: the cost of the best climb to it or descent from it, and the edge at its end.
#[derive(Clone, Default)]
pub(super) struct Label {
    pub costs: Vec<f64>,
    pub edges: Vec<u32>,
}

/// The same for one depth in every lane. An edge is a float too, so that one mask serves both.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Rung {
    costs: [f64; LANES],
    edges: [f64; LANES],
}

/// The label of each node, for paths that leave it (direction 0) or that end in it (1). It is empty for [`NONE`].
pub(super) fn labels(metric: &Metric<'_>, nodes: &[u32], direction: usize) -> Vec<Label> {
    let mut labels = vec![Label::default(); nodes.len()];
    let mut sorted: Vec<_> = nodes.iter().copied().zip(&mut labels).filter(|entry| entry.0 != NONE).collect();
    sort_by_number(&mut sorted, |entry| entry.0.into());
    let scratch = Scratch::new(Vec::new);
    parallel::for_chunks(&mut sorted, LANES, |_, group| {
        let rungs = &mut *scratch.get();
        climb(
            metric,
            std::array::from_fn(|lane| group.get(lane).map_or(NONE, |entry| entry.0)),
            direction,
            rungs,
        );
        for (lane, (node, label)) in group.iter_mut().enumerate() {
            let rungs = &rungs[..=metric.hierarchy.depth(*node)];
            label.costs = rungs.iter().map(|rung| rung.costs[lane]).collect();
            label.edges = rungs.iter().map(|rung| rung.edges[lane] as u32).collect();
        }
    });
    labels
}

vectorised! {
    fn climb(registers; metric: &'a Metric<'a>, starts: [u32; LANES], direction: usize, rungs: &'a mut Vec<Rung>) {
        let (hierarchy, mut nodes, simd) = (metric.hierarchy, starts, registers.0);
        let known = || (0..LANES).filter(|&lane| starts[lane] != NONE);
        rungs.clear();
        let unreached = Rung { costs: [f64::INFINITY; LANES], edges: [0.0; LANES] };
        rungs.resize(known().map(|lane| hierarchy.depth(starts[lane]) + 1).max().unwrap_or(0), unreached);
        known().for_each(|lane| rungs[hierarchy.depth(starts[lane])].costs[lane] = 0.0);
        // The lowest node goes first, so that lanes which have met go on together.
        while let Some(node) = nodes.into_iter().min().filter(|&node| node != NONE) {
            let (mut here, span) = (rungs[hierarchy.depth(node)].costs, hierarchy.above.span(node as usize));
            for lane in 0..LANES {
                if nodes[lane] == node {
                    nodes[lane] = hierarchy.tree[node as usize].parent;
                } else {
                    here[lane] = f64::INFINITY;
                }
            }
            let edges = hierarchy.above.items[span.clone()].iter().zip(&metric.costs[span.clone()]);
            let (here, rungs) = (S::as_simd_f64s(&here).0, &mut rungs[..]);
            for ((&depth, cost), edge) in edges.zip(span.start as u32..) {
                let Rung { costs, edges } = &mut rungs[depth as usize];
                let (cost, edge) = (simd.splat_f64s(cost[direction % 2]), simd.splat_f64s(edge.into()));
                let (costs, edges) = (S::as_mut_simd_f64s(costs).0, S::as_mut_simd_f64s(edges).0);
                for ((&here, best), best_edge) in here.iter().zip(costs).zip(edges) {
                    // Later edges have greater numbers. A maximum, unlike a choice, never becomes a slow masked store.
                    let total = simd.add_f64s(here, cost);
                    let better = simd.select_f64s(simd.less_than_f64s(total, *best), edge, simd.splat_f64s(0.0));
                    (*best, *best_edge) = (simd.min_f64s(*best, total), simd.max_f64s(*best_edge, better));
                }
            }
        }
    }
}
