//! Compressed sparse rows.

use std::ops::Range;

use crate::parallel;

/// A transpose of this many entries is shared among threads, if the rows are long enough to search.
const LARGE: usize = 1 << 17;
const ENTRIES_PER_SEARCH: usize = 4;
/// A transposition writes to up to this many rows directly, and to more in bands.
const MOST_ROWS_AT_ONCE: usize = 1 << 17;
const BAND: usize = 1 << 11;

/// In place of an index, where there is none.
pub(crate) const NONE: u32 = u32::MAX;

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
        if entries.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1)) {
            let mut offsets = vec![0; rows + 1];
            (1..).zip(entries).for_each(|(end, entry)| offsets[entry.0 as usize + 1] = end);
            (0..rows).for_each(|row| offsets[row + 1] = offsets[row + 1].max(offsets[row]));
            let (indices, values) = entries.iter().map(|entry| (entry.1, entry.2)).unzip();
            return Self { cols, offsets, indices, values };
        }
        // A counting sort by column, and then the transpose, which is one by row.
        let mut offsets = vec![0; cols + 1];
        entries.iter().for_each(|&(_, col, _)| offsets[col as usize + 1] += 1);
        (0..cols).for_each(|col| offsets[col + 1] += offsets[col]);
        let (mut indices, mut values, mut next) =
            (vec![0; entries.len()], vec![0.0; entries.len()], offsets.clone());
        for &(row, col, value) in entries {
            let slot = &mut next[col as usize];
            (indices[*slot], values[*slot]) = (row, value);
            *slot += 1;
        }
        let mut sorted = Self { cols: rows, offsets, indices, values }.transposed_in(1);
        sorted.merge_repeats();
        sorted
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
        let most = if self.values.len() < LARGE {
            1
        } else {
            self.values.len() / (ENTRIES_PER_SEARCH * self.rows())
        };
        self.transposed_in(if most > 1 { parallel::threads().min(most) } else { 1 })
    }

    /// Each part is a run of the new rows with an equal share of the entries. A single one needs no order
    /// within the old rows.
    fn transposed_in(&self, parts: usize) -> Self {
        let (entries, mut offsets) = (self.values.len(), vec![0; self.cols + 1]);
        self.indices.iter().for_each(|&col| offsets[col as usize + 1] += 1);
        (0..self.cols).for_each(|col| offsets[col + 1] += offsets[col]);
        let first = |part: usize| offsets.partition_point(|&offset| offset < part * entries / parts);
        let edge = |part: usize| if part == parts { self.cols } else { first(part) };
        let (mut indices, mut values) = (vec![0; entries], vec![0.0; entries]);
        let (mut rest, mut runs) = ((&mut indices[..], &mut values[..]), Vec::new());
        for cols in (0..parts).map(|part| edge(part)..edge(part + 1)) {
            let own = ..offsets[cols.end] - offsets[cols.start];
            runs.extend(rest.0.split_off_mut(own).zip(rest.1.split_off_mut(own)).map(|run| (cols, run)));
        }
        let fill = |(cols, (indices, values)): (Range<usize>, (&mut [u32], &mut [f64]))| {
            let starts: Vec<usize> =
                offsets[cols.start..=cols.end].iter().map(|offset| offset - offsets[cols.start]).collect();
            // Writing to more rows at once than the cache has lines would miss it every time. So the entries go to
            // bands of rows first, and are then sorted within each.
            let shift = if cols.len() > MOST_ROWS_AT_ONCE { BAND.ilog2() } else { 0 };
            let mut next: Vec<usize> = starts.iter().copied().step_by(1 << shift).collect();
            let mut places = vec![0u16; if shift > 0 { values.len() } else { 0 }];
            for row in 0..self.rows() {
                let span = self.span_within(row, &cols);
                for (&col, &value) in self.indices[span.clone()].iter().zip(&self.values[span]) {
                    let col = col as usize - cols.start;
                    let slot = &mut next[col >> shift];
                    (indices[*slot], values[*slot]) = (row as u32, value);
                    places.get_mut(*slot).into_iter().for_each(|place| *place = (col % BAND) as u16);
                    *slot += 1;
                }
            }
            for first in (0..cols.len()).step_by(BAND).filter(|_| shift > 0) {
                let mut next = starts[first..=cols.len().min(first + BAND)].to_vec();
                let span = next[0]..next[next.len() - 1];
                let copies = (indices[span.clone()].to_vec(), values[span.clone()].to_vec());
                let entries = copies.0.into_iter().zip(copies.1);
                for (entry, &place) in entries.zip(&places[span]) {
                    (indices[next[place as usize]], values[next[place as usize]]) = entry;
                    next[place as usize] += 1;
                }
            }
        };
        parallel::for_each(runs.into_iter(), fill);
        Self { cols: self.rows(), offsets, indices, values }
    }

    /// Only these distinct columns, in their order. An index past the last column selects zeros.
    pub fn with_columns(&self, indices: &[usize]) -> Self {
        let mut places = vec![NONE; self.cols];
        for (place, &col) in (0..).zip(indices).filter(|entry| *entry.1 < self.cols) {
            places[col] = place;
        }
        let (mut kept, mut entries) = (Self::with_width(indices.len()), Vec::new());
        kept.reserve(self.values.len());
        for span in (0..self.rows()).map(|row| self.span(row)) {
            // An entry's new column, above its position in the row.
            entries.clear();
            entries.extend(
                (0..)
                    .zip(&self.indices[span.clone()])
                    .map(|(k, &col)| u64::from(places[col as usize]) << 32 | k),
            );
            entries.retain(|entry| entry >> 32 != u64::from(NONE));
            entries.sort_unstable();
            kept.push_row(
                entries
                    .iter()
                    .map(|&entry| ((entry >> 32) as usize, self.values[span.start + entry as u32 as usize])),
            );
        }
        kept
    }

    /// The entries of a row that lie in these columns.
    pub fn span_within(&self, row: usize, cols: &Range<usize>) -> Range<usize> {
        let span = self.span(row);
        let own = &self.indices[span.clone()];
        // Entries are often spread evenly between their first and their last, and a guess from that saves most cache misses.
        let place = |col: usize| {
            let (Some(&first), Some(&last)) = (own.first(), own.last()) else { return span.start };
            let guess =
                (col.saturating_sub(first as usize) * own.len() / (last - first + 1) as usize).min(own.len());
            let (low, high) = (guess.saturating_sub(2), own.len().min(guess + 2));
            let is_near = (low == 0 || (own[low - 1] as usize) < col)
                && own.get(high).is_none_or(|&next| next as usize >= col);
            let (low, high) = if is_near { (low, high) } else { (0, own.len()) };
            span.start + low + own[low..high].partition_point(|&own| (own as usize) < col)
        };
        (if cols.start == 0 { span.start } else { place(cols.start) })..(if cols.end >= self.cols {
            span.end
        } else {
            place(cols.end)
        })
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row]..self.offsets[row + 1]
    }

    #[inline]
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

#[test]
fn a_transposition_in_bands_keeps_every_entry_in_order() {
    let cols = 3 * MOST_ROWS_AT_ONCE + 5;
    let entries: Vec<_> =
        (0..500_000u32).map(|k| (k % 7, k.wrapping_mul(2_654_435_761) % cols as u32, f64::from(k))).collect();
    let flipped: Vec<_> = entries.iter().map(|&(row, col, value)| (col, row, value)).collect();
    let (matrix, expected) = (Csr::from_entries(7, cols, &entries), Csr::from_entries(cols, 7, &flipped));
    for found in [1, 2].map(|parts| matrix.transposed_in(parts)) {
        assert!(
            found.offsets == expected.offsets
                && found.indices == expected.indices
                && found.values == expected.values
        );
    }
}

#[test]
fn chosen_columns_come_in_their_order() {
    let matrix = Csr::from_entries(2, 4, &[(0, 0, 1.0), (0, 1, 2.0), (0, 3, 3.0), (1, 1, 4.0), (1, 2, 5.0)]);
    let chosen = matrix.with_columns(&[3, 9, 2, 0]);
    assert_eq!([0, 1].map(|row| Vec::from_iter(chosen.row(row))), [vec![(0, 3.0), (3, 1.0)], vec![(2, 5.0)]]);
}
