//! Compressed sparse rows.

use std::ops::Range;

/// A sparse matrix by rows. Within a row the column indices increase strictly.
#[derive(Clone, Debug)]
pub(crate) struct Csr {
    pub cols: usize,
    pub offsets: Vec<usize>,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Csr {
    /// A matrix without rows, to be filled by [`Self::push_row`].
    pub fn with_width(cols: usize) -> Self {
        Self { cols, offsets: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    pub fn reserve(&mut self, entries: usize) {
        self.indices.reserve_exact(entries);
        self.values.reserve_exact(entries);
    }

    /// Appends a row whose column indices increase.
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        for (col, value) in entries {
            self.indices.push(col as u32);
            self.values.push(value);
        }
        self.offsets.push(self.values.len());
    }

    /// Sorts `(row, column, value)` entries, which must be in range, and adds up repeated ones.
    pub fn from_entries(rows: usize, cols: usize, entries: &[(u32, u32, f64)]) -> Self {
        let by_column = Self::bucket(cols, rows, || entries.iter().map(|&(i, j, v)| (j, i, v)));
        let mut sorted = by_column.transposed();
        sorted.merge_repeats();
        sorted
    }

    /// A stable counting sort by row.
    fn bucket<I: Iterator<Item = (u32, u32, f64)>>(
        rows: usize,
        cols: usize,
        entries: impl Fn() -> I,
    ) -> Self {
        let mut offsets = vec![0; rows + 1];
        entries().for_each(|(row, ..)| offsets[row as usize + 1] += 1);
        (0..rows).for_each(|row| offsets[row + 1] += offsets[row]);
        let (mut indices, mut values) = (vec![0; offsets[rows]], vec![0.0; offsets[rows]]);
        let mut next = offsets.clone();
        entries().for_each(|(row, col, value)| {
            let slot = &mut next[row as usize];
            (indices[*slot], values[*slot]) = (col, value);
            *slot += 1;
        });
        Self { cols, offsets, indices, values }
    }

    fn merge_repeats(&mut self) {
        let (mut kept, mut start) = (0, 0);
        for row in 0..self.rows() {
            let (first, end) = (kept, self.offsets[row + 1]);
            for entry in start..end {
                if kept > first && self.indices[kept - 1] == self.indices[entry] {
                    self.values[kept - 1] += self.values[entry];
                } else {
                    (self.indices[kept], self.values[kept]) = (self.indices[entry], self.values[entry]);
                    kept += 1;
                }
            }
            (self.offsets[row + 1], start) = (kept, end);
        }
        self.indices.truncate(kept);
        self.values.truncate(kept);
    }

    pub fn transposed(&self) -> Self {
        let flipped = |i: usize| self.row(i).map(move |(j, value)| (j as u32, i as u32, value));
        Self::bucket(self.cols, self.rows(), || (0..self.rows()).flat_map(flipped))
    }

    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row]..self.offsets[row + 1]
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let span = self.span(row);
        self.indices[span.clone()].iter().map(|&col| col as usize).zip(self.values[span].iter().copied())
    }

    pub fn get(&self, row: usize, col: usize) -> f64 {
        let span = self.span(row);
        let found = self.indices[span.clone()].binary_search(&(col as u32));
        found.map_or(0.0, |position| self.values[span.start + position])
    }
}
