//! Predicts how much a sparse factorisation would fill in, in a few passes and without an ordering.
//!
//! The rows and the variables are the nodes of a graph, which a search puts in layers. The nodes of a
//! layer that are connected through deeper ones become one dense block when those are eliminated.

use crate::problem::{Csr, Matrix};

/// A node with this many times √nodes neighbours is eliminated last, and connects nothing until then.
const CROWDED: usize = 10;
/// Twenty factorisations take as long as a first-order method's fifty thousand passes if each has this many
/// flops for an entry or a variable. Below that many flops in all, they are over within seconds.
const MOST_FLOPS_PER_ENTRY: f64 = 2e4;
const BRIEF: f64 = 8e9;
const UNSEEN: u32 = u32::MAX;

/// The variables, and then the rows.
struct Graph<'a> {
    columns: &'a Csr,
    rows: &'a Csr,
}

impl Graph<'_> {
    fn neighbours(&self, node: u32) -> impl ExactSizeIterator<Item = u32> {
        let variables = self.columns.rows() as u32;
        let (lines, line, first) =
            if node < variables { (self.columns, node, variables) } else { (self.rows, node - variables, 0) };
        lines.indices[lines.span(line as usize)].iter().map(move |other| first + other)
    }

    /// The nodes that are not crowded, layer by layer and part by part, and each node's layer.
    fn layers(&self) -> (Vec<u32>, Vec<u32>) {
        let nodes = self.columns.rows() + self.rows.rows();
        let (mut order, mut layers, most) = (Vec::new(), vec![UNSEEN; nodes], CROWDED * nodes.isqrt());
        let is_new = |layers: &[u32], node: u32| {
            layers[node as usize] == UNSEEN && self.neighbours(node).len() <= most
        };
        for root in 0..nodes as u32 {
            if !is_new(&layers, root) {
                continue;
            }
            let mut next = order.len();
            layers[root as usize] = order.last().map_or(0, |&last| layers[last as usize] + 1);
            order.push(root);
            while let Some(&node) = order.get(next) {
                for other in self.neighbours(node) {
                    if is_new(&layers, other) {
                        layers[other as usize] = layers[node as usize] + 1;
                        order.push(other);
                    }
                }
                next += 1;
            }
        }
        (order, layers)
    }
}

fn leader(leaders: &mut [u32], mut node: u32) -> u32 {
    while leaders[node as usize] != node {
        leaders[node as usize] = leaders[leaders[node as usize] as usize];
        node = leaders[node as usize];
    }
    node
}

/// Whether these matrices are sparse, and yet so dear to factorise that a first-order method would be quicker.
pub(super) fn is_too_much(blocks: &[Matrix], variables: usize) -> bool {
    let (rows, entries) =
        blocks.iter().fold((0, 0), |sums, block| (sums.0 + block.nrows(), sums.1 + block.stored()));
    let most = (MOST_FLOPS_PER_ENTRY * (entries + 10 * variables) as f64).max(BRIEF);
    let is_possible =
        !blocks.iter().any(Matrix::is_dense) && (rows.min(variables) as f64).powi(3) / 3.0 > most;
    is_possible && factorisation_flops(blocks, variables) > most
}

/// The flops of factorising CDCᵀ or CᵀDC, whichever takes fewer, for C these sparse matrices stacked.
fn factorisation_flops(blocks: &[Matrix], variables: usize) -> f64 {
    let stack = Matrix::stacked(blocks, variables, &[]);
    let flipped = stack.transposed();
    let graph = Graph { columns: &flipped.sparse_rows(), rows: &stack.sparse_rows() };
    let (order, layers) = graph.layers();
    let (mut leaders, mut flops): (Vec<u32>, _) = ((0..layers.len() as u32).collect(), [0.0; 2]);
    let mut sizes = vec![0u32; layers.len()];
    for layer in order.chunk_by(|&a, &b| layers[a as usize] == layers[b as usize]).rev() {
        let depth = layers[layer[0] as usize];
        for &node in layer {
            for other in graph.neighbours(node).filter(|&other| layers[other as usize] == depth + 1) {
                let [own, other] = [node, other].map(|node| leader(&mut leaders, node));
                leaders[own.max(other) as usize] = own.min(other);
            }
        }
        layer.iter().for_each(|&node| sizes[leader(&mut leaders, node) as usize] += 1);
        let cube =
            |&node: &u32| f64::from(std::mem::take(&mut sizes[leader(&mut leaders, node) as usize])).powi(3);
        flops[usize::from(layer[0] as usize >= stack.ncols())] += layer.iter().map(cube).sum::<f64>() / 3.0;
    }
    flops[0].min(flops[1])
}

#[test]
fn a_random_graph_fills_in_but_neither_a_tree_nor_a_grid_does() {
    use rand::{RngExt, SeedableRng};
    let nodes = 10_000;
    let flops = |arcs: Vec<[usize; 2]>| {
        let entries = arcs.iter().enumerate().flat_map(|(arc, ends)| ends.map(|node| (node, arc, 1.0)));
        factorisation_flops(&[Matrix::from_triplets(nodes, arcs.len(), entries).unwrap()], arcs.len())
    };
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let grid = (0..nodes).flat_map(|node| [[node, node + 1], [node, node + 100]]);
    assert!(flops((1..nodes).map(|node| [node, node / 3]).collect()) < 1e5);
    assert!(flops(grid.filter(|&[a, b]| b < nodes && (b - a > 1 || b % 100 > 0)).collect()) < 1e8);
    assert!(flops((0..4 * nodes).map(|_| [(); 2].map(|()| random.random_range(0..nodes))).collect()) > 1e10);
}
