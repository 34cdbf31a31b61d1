//! Matrices that are put together from the rows or the columns of others.

use super::matrix::TASK;
use super::{Csr, Dense, Entry, Layout, Matrix};
use crate::parallel;

/// Columns that are gathered together from a matrix that lies by rows, so that each of its cache lines
/// is fetched once.
const BAND: usize = 8;

/// The chosen columns, one after another.
fn dense_columns<T: Entry>(
    matrix: Dense<'_, T>,
    rows: usize,
    indices: &[usize],
    factors: &[f64],
) -> Vec<f64> {
    let (mut values, cols) =
        (vec![0.0; rows * indices.len()], if matrix.by_columns { matrix.lines } else { matrix.width });
    let fill = |band: &mut [f64], indices: &[usize], factors: &[f64]| {
        let chosen = || indices.iter().zip(factors).enumerate().filter(|(_, (col, _))| **col < cols);
        if matrix.by_columns {
            for (k, (&col, factor)) in chosen() {
                band[k * rows..]
                    .iter_mut()
                    .zip(matrix.line(col))
                    .for_each(|(to, &from)| *to = factor * from.into());
            }
            return;
        }
        for row in 0..rows {
            let line = matrix.line(row);
            chosen().for_each(|(k, (&col, factor))| band[k * rows + row] = factor * line[col].into());
        }
    };
    let per_task = BAND * TASK.div_ceil(BAND * rows.max(1));
    parallel::for_chunks(&mut values, per_task * rows.max(1), |first, values| {
        let bands = indices[first / rows..].chunks(BAND).zip(factors[first / rows..].chunks(BAND));
        values
            .chunks_mut(BAND * rows)
            .zip(bands)
            .for_each(|(band, (indices, factors))| fill(band, indices, factors));
    });
    values
}

impl Matrix {
    /// The matrix whose column `k` is `factors[k]` times column `indices[k]` of this one, with each
    /// column together in memory. An index past the last column selects zeros.
    pub(crate) fn select_columns(&self, indices: &[usize], factors: &[f64]) -> Self {
        if self.is_implicit() || self.is_a_kernel() {
            let own = self.columns_of_rule(indices, factors);
            // A kernel's entries are quicker to read than to compute again.
            return if own.is_a_kernel() && !own.is_implicit() { own.written_out() } else { own };
        }
        let (rows, flipped) = (self.nrows(), self.transposed());
        let of_values = |values| Self::dense(indices.len(), rows, values).transposed();
        if self.is_dense() {
            return match self.layout() {
                Layout::Dense(dense) => of_values(dense_columns(dense, rows, indices, factors)),
                Layout::Single(dense) => of_values(dense_columns(dense, rows, indices, factors)),
                Layout::Sparse(_) => unreachable!("it is dense"),
            };
        }
        let (columns, mut selected) = (flipped.sparse_rows(), Csr::with_width(rows));
        let span = |&col: &usize| if col < columns.rows() { columns.span(col) } else { 0..0 };
        selected.reserve(indices.iter().map(|col| span(col).len()).sum());
        for (span, factor) in indices.iter().map(span).zip(factors) {
            selected.indices.extend_from_slice(&columns.indices[span.clone()]);
            selected.values.extend(columns.values[span].iter().map(|value| factor * value));
            selected.offsets.push(selected.values.len());
        }
        Self::sparse(selected).transposed()
    }

    /// Of a symmetric matrix: [`Self::select_columns`], and the same of the rows.
    pub(crate) fn principal(&self, indices: &[usize], factors: &[f64]) -> Self {
        let Some(Layout::Dense(dense)) = self.is_dense().then(|| self.layout()) else {
            let columns = if self.is_a_kernel() { Self::columns_of_rule } else { Self::select_columns };
            return columns(self, indices, factors).transposed().select_columns(indices, factors);
        };
        let (len, mut values) = (indices.len().max(1), vec![0.0; indices.len().pow(2)]);
        parallel::for_chunks(&mut values, len * TASK.div_ceil(len), |first, values| {
            for (k, out) in
                (first / len..).zip(values.chunks_mut(len)).filter(|own| indices[own.0] < dense.lines)
            {
                let (line, own) = (dense.line(indices[k]), factors[k]);
                for ((out, &col), factor) in out.iter_mut().zip(indices).zip(factors) {
                    *out = line.get(col).map_or(0.0, |entry| entry * (own * factor));
                }
            }
        });
        Self::dense(indices.len(), indices.len(), values).transposed()
    }

    pub(crate) fn select_rows(&self, indices: &[usize]) -> Self {
        self.transposed().select_columns(indices, &vec![1.0; indices.len()]).transposed()
    }

    /// The same matrix in `f64`, with each row together in memory.
    pub(crate) fn by_rows(&self) -> Self {
        match self.layout() {
            Layout::Dense(Dense { by_columns: false, .. }) | Layout::Sparse(_) => self.clone(),
            _ => self.select_rows(&(0..self.nrows()).collect::<Vec<_>>()),
        }
    }

    /// These matrices one above another, each padded with zeros to `cols` columns. The `extra` entries,
    /// as `(row, column, value)`, lie in that padding. A lone matrix without any is not copied.
    pub(crate) fn stacked(blocks: &[Self], cols: usize, extra: &[(usize, usize, f64)]) -> Self {
        if let ([only], []) = (blocks, extra) {
            return only.clone();
        }
        if blocks.iter().any(|block| block.rule().is_some()) {
            return Self::stacked_rule(blocks, cols, extra);
        }
        let rows: usize = blocks.iter().map(Self::nrows).sum();
        let dense_entries: usize = blocks.iter().filter(|block| block.is_dense()).map(Self::stored).sum();
        if 2 * dense_entries >= rows * cols {
            let mut values = vec![0.0; rows * cols];
            blocks.iter().fold(0, |top, block| {
                match block.layout() {
                    Layout::Dense(dense @ Dense { by_columns: false, .. }) => {
                        (0..dense.lines).for_each(|row| {
                            values[(top + row) * cols..][..dense.width].copy_from_slice(dense.line(row))
                        })
                    }
                    _ => block.for_each_entry(|row, col, value| values[(top + row) * cols + col] = value),
                }
                top + block.nrows()
            });
            extra.iter().for_each(|&(row, col, value)| values[row * cols + col] = value);
            return Self::dense(rows, cols, values);
        }
        let (mut all, mut extra) = (Csr::with_width(cols), extra.to_vec());
        extra.sort_by_key(|&(row, col, _)| (row, col));
        all.reserve(blocks.iter().map(Self::stored).sum::<usize>() + extra.len());
        let mut extra = extra.into_iter().peekable();
        for block in blocks.iter().map(Self::sparse_rows) {
            for row in 0..block.rows() {
                let place = all.rows();
                let more = std::iter::from_fn(|| extra.next_if(|entry| entry.0 == place));
                all.push_row(
                    block.row(row).filter(|entry| entry.1 != 0.0).chain(more.map(|entry| (entry.1, entry.2))),
                );
            }
        }
        Self::sparse(all)
    }

    /// This matrix followed by a column of ones, for an intercept.
    #[must_use]
    pub fn with_column_of_ones(&self) -> Self {
        let ones: Vec<_> = (0..self.nrows()).map(|row| (row, self.ncols(), 1.0)).collect();
        Self::stacked(std::slice::from_ref(self), self.ncols() + 1, &ones)
    }
}
