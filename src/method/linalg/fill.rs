//! Predicts how much a sparse factorisation would fill in, in a few passes and without an ordering.
//!
//! The rows and the variables are the nodes of a graph, which a search puts in layers. The nodes of a
//! layer that are connected through deeper ones become one dense block when those are eliminated.

use super::schur::Schur;
use super::system::Pattern;
use crate::halt::Halt;
use crate::method::Form;
use crate::problem::{Csr, Matrix, NONE, Problem, Rule};

/// A node with more neighbours than this is eliminated last (Amestoy, Davis and Duff 2004).
pub(crate) fn crowd(nodes: usize) -> usize {
    10 * nodes.isqrt()
}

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
        let (mut order, mut layers) = (Vec::new(), vec![NONE; nodes]);
        let most = crowd(nodes);
        let is_new =
            |layers: &[u32], node: u32| layers[node as usize] == NONE && self.neighbours(node).len() <= most;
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

/// The flops of factorising CDCᵀ or CᵀDC, whichever takes fewer, for C these sparse matrices stacked.
pub(crate) fn flops_by_layers(blocks: &[Matrix], variables: usize) -> f64 {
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
    // The crowded nodes end as one dense block, and each is a dense row of the factor before that.
    let crowded = (layers.len() - order.len()) as f64;
    flops[0].min(flops[1]) + crowded.powi(2) * (crowded / 3.0 + stack.nrows().min(stack.ncols()) as f64)
}

/// The same if each matrix is taken as a band in the order that it has, with its crowded lines as a border. It reads two entries of each line.
pub(crate) fn flops_by_envelope<'a>(blocks: impl Iterator<Item = &'a Matrix>) -> f64 {
    let of_block = |block: &Matrix| {
        if block.is_dense() {
            return (block.nrows().min(block.ncols()) as f64).powi(3) / 3.0;
        }
        if let Some(Rule::Convolution(own)) = block.rule() {
            return block.ncols() as f64 * (own.stencil(false, false).span() as f64).powi(2);
        }
        let stored = block.as_stored();
        // Where the lines are few, their places are counted in steps.
        let (lines, step) = (stored.sparse_rows(), (stored.ncols() / (8 * stored.nrows()).max(1)).max(1));
        let (most, mut crowded) = (crowd(lines.rows() + lines.cols), 0.0);
        let mut ends = vec![0; lines.cols.div_ceil(step)];
        for line in (0..lines.rows()).map(|line| &lines.indices[lines.span(line)]) {
            match *line {
                _ if line.len() > most => crowded += 1.0,
                [first, .., last] => ends[first as usize / step] = last.max(ends[first as usize / step]),
                _ => {}
            }
        }
        let width = |end: &mut u32, (place, own): (u32, u32)| {
            *end = own.max(*end).max(place);
            Some(f64::from(*end - place + 1) + crowded)
        };
        (0..).step_by(step).zip(ends).scan(0, width).map(|width| step as f64 * width * width).sum()
    };
    blocks.map(of_block).sum()
}

/// The dense flops that such a factorisation takes as long as, from a minimum-degree ordering. That is far more exact,
/// and can take as long as the factorisation. It is infinite if they are sure to exceed the budget.
pub(crate) fn flops_by_ordering(problem: &Problem, budget: f64) -> f64 {
    let mut pattern =
        Pattern::coupled(&Form::orthant(problem.variables, problem.terms.clone()), &Halt::default());
    pattern.curved.extend(problem.nonsmooth.iter().filter_map(|term| term.1.matrix.clone()));
    pattern.constraints.extend(problem.constraints.iter().map(|rows| rows.matrix.clone()));
    Schur::ordered(&pattern, budget).map_or(f64::INFINITY, |(own, order)| own.price(&order))
}

#[test]
fn a_random_graph_fills_in_but_neither_a_tree_nor_a_grid_does() {
    use rand::{RngExt, SeedableRng};
    let nodes = 10_000;
    let flops = |arcs: Vec<[usize; 2]>| {
        let entries = arcs.iter().enumerate().flat_map(|(arc, ends)| ends.map(|node| (node, arc, 1.0)));
        flops_by_layers(&[Matrix::from_triplets(nodes, arcs.len(), entries).unwrap()], arcs.len())
    };
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let grid = (0..nodes).flat_map(|node| [[node, node + 1], [node, node + 100]]);
    assert!(flops((1..nodes).map(|node| [node, node / 3]).collect()) < 1e5);
    assert!(flops(grid.filter(|&[a, b]| b < nodes && (b - a > 1 || b % 100 > 0)).collect()) < 1e8);
    assert!(flops((0..4 * nodes).map(|_| [(); 2].map(|()| random.random_range(0..nodes))).collect()) > 1e10);
}
