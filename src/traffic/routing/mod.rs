//! Exact shortest paths from many origins, under costs that change while the graph does not.
//!
//! A customisable contraction hierarchy is ordered once. For each set of costs it is customised,
//! and then one sweep over it finds all distances from several origins at once, in SIMD lanes.

mod hierarchy;
mod sweep;
#[cfg(test)]
mod tests;
mod tree;

pub(super) use hierarchy::Hierarchy;
pub(super) use sweep::{LANES, Labels, Metric};
pub(super) use tree::Tree;

/// Lists of things, one list for each node.
#[derive(Clone, Debug)]
struct Lists<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T> Lists<T> {
    fn new() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }

    /// Sorts items into the lists of their nodes, keeping their order within each.
    fn grouped(nodes: usize, items: impl IntoIterator<Item = (u32, T)>) -> Self {
        let mut items: Vec<_> = items.into_iter().collect();
        items.sort_by_key(|item| item.0);
        let mut starts = vec![0; nodes + 1];
        items.iter().for_each(|item| starts[item.0 as usize + 1] += 1);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        Self { starts, items: items.into_iter().map(|item| item.1).collect() }
    }

    /// Adds the list of the next node.
    fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.starts.push(self.items.len() as u32);
    }

    #[inline(always)]
    fn span(&self, node: usize) -> std::ops::Range<usize> {
        self.starts[node] as usize..self.starts[node + 1] as usize
    }

    #[inline(always)]
    fn of(&self, node: usize) -> &[T] {
        &self.items[self.span(node)]
    }
}
