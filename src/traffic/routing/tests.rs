//! The engine against plain Dijkstra on random graphs.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Hierarchy, LANES, Labels, Tree};

fn dijkstra(nodes: usize, arcs: &[(u32, u32)], costs: &[f64], origin: usize) -> Vec<f64> {
    let (mut distances, mut settled) = (vec![f64::INFINITY; nodes], vec![false; nodes]);
    distances[origin] = 0.0;
    while let Some(next) =
        (0..nodes).filter(|&node| !settled[node]).min_by(|&a, &b| distances[a].total_cmp(&distances[b]))
    {
        settled[next] = true;
        for (&(_, head), cost) in arcs.iter().zip(costs).filter(|((tail, _), _)| *tail as usize == next) {
            distances[head as usize] = distances[head as usize].min(distances[next] + cost);
        }
    }
    distances
}

type Arcs = Vec<((u32, u32), f64)>;

/// Graphs with loops, parallel arcs, dead ends and islands, and costs with many zeros and ties.
fn graphs() -> impl Strategy<Value = (usize, Arcs)> {
    let cost = prop_oneof![3 => Just(0.0), 3 => (1..4).prop_map(|k| 0.1 * f64::from(k)), 4 => 0.0..10.0, 1 => Just(1e-17), 1 => Just(f64::INFINITY)];
    (1..40u32).prop_flat_map(move |nodes| {
        (
            Just(nodes as usize),
            prop::collection::vec(((0..nodes, 0..nodes), cost.clone()), 0..4 * nodes as usize),
        )
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn distances_and_paths_are_those_of_dijkstra((nodes, arcs) in graphs()) {
        let (arcs, costs): (Vec<_>, Vec<_>) = arcs.into_iter().unzip();
        let hierarchy = Hierarchy::new(nodes, &arcs);
        let (metric, mut labels, mut tree) = (hierarchy.customise(costs.clone()), Labels::new(&hierarchy), Tree::new(&hierarchy));
        let [to_top, from_top] = hierarchy.linked_with_top(&costs);
        for origins in (0..nodes as u32).collect::<Vec<_>>().chunks(LANES) {
            labels.sweep(&metric, origins.iter().map(|&origin| hierarchy.rank(origin)));
            for (lane, &origin) in origins.iter().enumerate() {
                tree.restart(hierarchy.rank(origin));
                for (destination, expected) in (0..).zip(dijkstra(nodes, &arcs, &costs, origin as usize)) {
                    let close = |distance: f64| distance == expected || (distance - expected).abs() <= 1e-12 * distance.min(expected);
                    prop_assert!(close(labels.distance(lane, hierarchy.rank(destination))));
                    let (from, to) = (hierarchy.rank(origin) as usize, hierarchy.rank(destination) as usize);
                    prop_assert!(to + 1 < nodes || to_top[from] == expected.is_finite());
                    prop_assert!(from + 1 < nodes || from_top[to] == expected.is_finite());
                    if expected.is_finite() {
                        let (mut branch, mut node, mut length) = (tree.grow(&metric, &labels, lane, hierarchy.rank(destination)), destination, 0.0);
                        while branch != 0 {
                            let arc = tree.branches[branch as usize].arc as usize;
                            prop_assert_eq!(arcs[arc].1, node);
                            (branch, node, length) = (tree.branches[branch as usize].parent, arcs[arc].0, length + costs[arc]);
                        }
                        prop_assert!(node == origin && close(length));
                    }
                }
            }
        }
    }
}
