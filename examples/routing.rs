//! HBA beside mirror descent on routing in a Barabási–Albert graph (Bomze et al. 2019, §6.2).

mod support;

use std::collections::VecDeque;

use dikin::{Domain, Function, Matrix, Method, Problem, Term};
use rand::RngExt;

const NODES: usize = 50;

/// The 20 simple paths of fewest hops, as lists of edges.
fn short_paths(edges: &[(usize, usize)], from: usize, to: usize) -> Vec<Vec<usize>> {
    let (mut queue, mut found) = (VecDeque::from([(vec![from], Vec::new())]), Vec::new());
    while let Some((nodes, path)) = queue.pop_front().filter(|_| found.len() < 20) {
        let here = nodes[nodes.len() - 1];
        if here == to {
            found.push(path);
            continue;
        }
        let onward = edges
            .iter()
            .enumerate()
            .filter(|(_, edge)| edge.0 == here || edge.1 == here)
            .map(|(index, edge)| (index, edge.0 + edge.1 - here));
        queue.extend(
            onward
                .filter(|(_, next)| !nodes.contains(next))
                .map(|(edge, next)| ([&nodes[..], &[next]].concat(), [&path[..], &[edge]].concat())),
        );
    }
    found
}

fn main() -> support::Outcome {
    let (mut random, mut edges) = (support::random(), vec![(0, 1), (1, 2), (2, 0)]);
    while edges.len() < 2 * NODES - 3 {
        // The end of a random edge is a node chosen in proportion to its degree.
        let (node, edge) = ((edges.len() + 3) / 2, edges[random.random_range(0..edges.len())]);
        let other = if random.random() { edge.0 } else { edge.1 };
        edges.extend((other != node && !edges.contains(&(node, other))).then_some((node, other)));
    }
    for pairs in [100, 500] {
        let ends: Vec<_> =
            (0..pairs).map(|_| (random.random_range(0..NODES), random.random_range(1..NODES))).collect();
        let choices: Vec<_> =
            ends.iter().map(|&(from, offset)| short_paths(&edges, from, (from + offset) % NODES)).collect();
        let paths = choices.concat();
        let incidence = Matrix::from_triplets(
            edges.len(),
            paths.len(),
            paths.iter().enumerate().flat_map(|(k, path)| path.iter().map(move |&edge| (edge, k, 1.0))),
        )?;
        // An edge's latency is a + b·load, so the total latency is Σ a·load + b·load².
        let [a, b, demands] = [(edges.len(), 10.0), (edges.len(), 1.0), (pairs, 1.0)]
            .map(|(len, top)| (0..len).map(|_| random.random_range(0.01..top)).collect::<Vec<f64>>());
        let problem =
            Problem::builder(Domain::simplices(choices.iter().map(Vec::len).collect::<Vec<_>>(), demands))
                .term(Term::linear(
                    paths.iter().map(|path| path.iter().map(|&edge| a[edge]).sum()).collect::<Vec<f64>>(),
                ))
                .term(Term::new(Function::Square).matrix(incidence).weight(b).weight(2.0))
                .build()?;
        support::compare(
            &format!("routing {pairs} pairs"),
            &problem,
            &[Method::Hba, Method::MirrorDescent, Method::BarrierNewton],
            5000,
            None,
        )?;
    }
    Ok(())
}
