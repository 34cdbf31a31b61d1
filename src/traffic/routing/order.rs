//! The order in which a hierarchy eliminates its nodes.

use super::NONE;
use crate::halt::Halt;
use crate::method::linalg::ordering::{Order, dissection};
use crate::problem::Csr;
use crate::traffic::lists::Lists;

/// Nested dissection takes about this many operations a node. It saves a third of every search, so it pays
/// if one search takes as many.
const DISSECTION_WORK: f64 = 2000.0;
/// Minimum degree turns a long ring or chain into a tree taller than this, and dissection does not.
const TALL: u32 = 2000;

/// The rank of each node, for searches between this many pairs of nodes. The descendants of a node in the
/// elimination tree rank just below it.
pub(super) fn ranks(nodes: usize, arcs: &[(u32, u32)], pairs: usize, halt: &Halt) -> Vec<u32> {
    let edges = arcs.iter().filter(|arc| arc.0 != arc.1);
    let both_ways = Lists::grouped(nodes, edges.clone().flat_map(|&(a, b)| [(a, b), (b, a)]));
    let lower: Vec<_> = edges.map(|&(tail, head)| (tail.max(head), tail.min(head), 0.0)).collect();
    let by_degree = Order::minimum_degree(&Csr::from_entries(nodes, nodes, &lower));
    let tree = Tree::new(&both_ways, by_degree.rows);
    let depths = tree.depths();
    let mean_depth = depths.iter().map(|&depth| f64::from(depth)).sum::<f64>() / nodes as f64;
    let (search, dissection) =
        (by_degree.flops + pairs as f64 * mean_depth / 4.0, DISSECTION_WORK * nodes as f64);
    if search > dissection || depths.iter().any(|&depth| depth > TALL) {
        let dissected =
            halt.unless_stopped(dissection, move || Some(Tree::new(&both_ways, dissect(&both_ways)?)));
        return dissected.flatten().unwrap_or(tree).ranks();
    }
    tree.ranks()
}

/// Nodes without neighbours come first. Each would cost the dissection a pass over all the others.
fn dissect(neighbours: &Lists<u32>) -> Option<Vec<usize>> {
    let (mut order, joined): (Vec<_>, Vec<_>) =
        (0..neighbours.nodes()).partition(|&node| neighbours.of(node).is_empty());
    let (mut numbers, mut starts, mut rows, mut list) =
        (vec![0; neighbours.nodes()], vec![0], Vec::new(), Vec::new());
    (0..).zip(&joined).for_each(|(number, &node)| numbers[node] = number);
    for &node in &joined {
        list.extend(neighbours.of(node).iter().map(|&other| numbers[other as usize]));
        list.sort_unstable();
        list.dedup();
        rows.append(&mut list);
        starts.push(i32::try_from(rows.len()).ok()?);
    }
    order.extend(dissection(&starts, &rows)?.into_iter().map(|number| joined[number as usize]));
    Some(order)
}

/// The elimination tree of an order.
struct Tree {
    order: Vec<usize>,
    parents: Vec<u32>,
}

impl Tree {
    /// By the method of Liu (1986), which keeps a shortcut from each node towards its root.
    fn new(neighbours: &Lists<u32>, order: Vec<usize>) -> Self {
        let (mut parents, mut ancestors) = (vec![NONE; order.len()], vec![NONE; order.len()]);
        for &node in &order {
            ancestors[node] = node as u32;
            for &neighbour in neighbours.of(node) {
                let mut below = neighbour as usize;
                while ancestors[below] != NONE && ancestors[below] != node as u32 {
                    let above = std::mem::replace(&mut ancestors[below], node as u32) as usize;
                    if above == below {
                        parents[below] = node as u32;
                    }
                    below = above;
                }
            }
        }
        Self { order, parents }
    }

    fn depths(&self) -> Vec<u32> {
        let mut depths = vec![0; self.order.len()];
        for &node in self.order.iter().rev() {
            depths[node] = depths.get(self.parents[node] as usize).map_or(0, |depth| depth + 1);
        }
        depths
    }

    /// In postorder, which changes no shortcut.
    fn ranks(&self) -> Vec<u32> {
        let nodes = self.order.len();
        let parent = |node: usize| (self.parents[node] as usize).min(nodes);
        let mut sizes = vec![1; nodes + 1];
        self.order.iter().for_each(|&node| sizes[parent(node)] += sizes[node]);
        // Below `ends[node]` lie the ranks that its children have not yet been given.
        let (mut ranks, mut ends) = (vec![0; nodes], vec![nodes as u32; nodes + 1]);
        for &node in self.order.iter().rev() {
            ranks[node] = ends[parent(node)] - 1;
            ends[parent(node)] -= sizes[node];
            ends[node] = ranks[node];
        }
        ranks
    }
}
