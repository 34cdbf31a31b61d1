//! Adjacency lists in two flat arrays.

/// Lists of things, one list for each node.
#[derive(Clone, Debug)]
pub(super) struct Lists<T> {
    pub starts: Vec<u32>,
    pub items: Vec<T>,
}

impl<T> Lists<T> {
    pub fn new() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }

    /// Sorts items into the lists of their nodes, keeping their order within each.
    pub fn grouped(nodes: usize, items: impl IntoIterator<Item = (u32, T)>) -> Self {
        let mut items: Vec<_> = items.into_iter().collect();
        items.sort_by_key(|item| item.0);
        let mut starts = vec![0; nodes + 1];
        items.iter().for_each(|item| starts[item.0 as usize + 1] += 1);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        Self { starts, items: items.into_iter().map(|item| item.1).collect() }
    }

    /// Adds the list of the next node.
    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.starts.push(self.items.len() as u32);
    }

    #[inline(always)]
    pub fn span(&self, node: usize) -> std::ops::Range<usize> {
        self.starts[node] as usize..self.starts[node + 1] as usize
    }

    #[inline(always)]
    pub fn of(&self, node: usize) -> &[T] {
        &self.items[self.span(node)]
    }
}
