//! The product of a sparse matrix and a vector.
//!
//! It gathers along rows or scatters along columns. A transpose costs twenty products and the matrix's
//! memory again, so one is made only where the way that the matrix lies would be slow.

use std::ops::Range;

use super::line::sparse_dot;
use super::{CACHED, SHARED_FROM, TASK, margins};
use crate::parallel;
use crate::problem::{Csr, Matrix};

/// A task scatters into a y of its own for this many entries for each of y's, and into a strip of y if a
/// column has this many in it.
const ENTRIES_PER_ROW: usize = 8;
const ENTRIES_PER_STRIP: usize = 32;
/// Rows of up to this many entries on average are no quicker to gather, and from this many on they are
/// summed in several chains.
const SHORT_ROW: usize = 6;
const LONG_ROW: usize = 12;
/// The rows whose lengths are compared at a time.
const RUN: usize = 64;

pub(super) fn multiply_add<const SQUARED: bool>(matrix: &Matrix, scale: f64, x: &[f64], y: &mut [f64]) {
    if x.iter().all(|&x| x == 0.0) {
        return;
    }
    let (stored, by_columns, flipped) = (matrix.stored(), matrix.is_by_columns(), matrix.transposed());
    let lines = matrix.as_stored();
    if let Some(own) = (lines.ncols() > CACHED).then(|| lines.margins()).flatten()
        && own.margins.len() * lines.ncols() <= 2 * own.entries
    {
        let by_labels = if by_columns { margins::spread::<SQUARED> } else { margins::total::<SQUARED> };
        return by_labels((own, &lines.sparse_rows()), scale, x, y);
    }
    let count = |part: &[f64]| part.iter().filter(|&&x| x != 0.0).count();
    // Columns of an entry or two are no quicker to pick out than to gather.
    let has_long_columns = stored >= 4 * x.len();
    let used = if has_long_columns && stored >= 16 * TASK {
        parallel::map_ranges(x.len(), 4 * TASK, |part| count(&x[part])).iter().sum()
    } else {
        x.len()
    };
    let strip = (ENTRIES_PER_STRIP * x.len()).saturating_mul(y.len()).div_ceil(stored.max(1)).max(CACHED);
    if by_columns && ENTRIES_PER_STRIP * stored <= y.len() {
        // Most of y has no entry at all.
        let columns = flipped.sparse_rows();
        for (span, x) in (0..x.len()).map(|col| columns.span(col)).zip(x) {
            add_entries::<SQUARED>(&columns.indices[span.clone()], &columns.values[span], scale * x, 0, y);
        }
    } else if by_columns && 2 * strip <= y.len() {
        scatter_in_strips::<SQUARED>(&flipped.sparse_rows(), strip, scale, x, y);
    } else if 3 * used < x.len()
        || (by_columns && has_long_columns && (y.len() <= CACHED || stored <= SHORT_ROW * y.len()))
    {
        let entries = stored as f64 * used as f64 / x.len() as f64;
        scatter::<SQUARED>(&flipped.sparse_rows(), entries as usize, scale, x, y);
    } else {
        gather::<SQUARED>(&matrix.sparse_rows(), scale, x, y);
    }
}

#[inline(always)]
fn add_entries<const SQUARED: bool>(
    indices: &[u32],
    values: &[f64],
    factor: f64,
    first: usize,
    y: &mut [f64],
) {
    for (&row, &value) in indices.iter().zip(values) {
        y[row as usize - first] += factor * if SQUARED { value * value } else { value };
    }
}

/// Each task adds some columns into a y of its own, which must be worth its `entries`.
fn scatter<const SQUARED: bool>(columns: &Csr, entries: usize, scale: f64, x: &[f64], y: &mut [f64]) {
    let tasks = (entries / (ENTRIES_PER_ROW * y.len()).max(TASK)).clamp(2, 16).next_power_of_two();
    let (rows, per_task) = (y.len(), x.len().div_ceil(tasks).max(1));
    let add = |start: usize, x: &[f64], sum: &mut [f64]| {
        let mut used = [0; 1024];
        for (first, x) in (start..).step_by(used.len()).zip(x.chunks(used.len())) {
            // Listing the columns first takes a branch that would be mispredicted out of the loop.
            let count = x.iter().enumerate().fold(0, |count, (col, &x)| {
                used[count] = col;
                count + usize::from(x != 0.0)
            });
            for &col in &used[..count] {
                let span = columns.span(first + col);
                add_entries::<SQUARED>(
                    &columns.indices[span.clone()],
                    &columns.values[span],
                    scale * x[col],
                    0,
                    sum,
                );
            }
        }
    };
    if entries < SHARED_FROM.max(2 * rows) {
        return add(0, x, y);
    }
    let task = |part: Range<usize>| {
        let mut sum = vec![0.0; rows];
        add(part.start, &x[part], &mut sum);
        sum
    };
    let sums = parallel::map_ranges(x.len(), per_task, task);
    parallel::for_chunks(y, TASK, |first, y| {
        sums.iter().for_each(|sum| y.iter_mut().zip(&sum[first..]).for_each(|(y, part)| *y += part));
    });
}

/// Each task owns a strip of y, and finds the part of every column that falls into it.
fn scatter_in_strips<const SQUARED: bool>(columns: &Csr, strip: usize, scale: f64, x: &[f64], y: &mut [f64]) {
    parallel::for_chunks(y, strip, |first, y| {
        let rows = first..first + y.len();
        for (col, x) in x.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            let span = columns.span_within(col, &rows);
            add_entries::<SQUARED>(
                &columns.indices[span.clone()],
                &columns.values[span],
                scale * x,
                rows.start,
                y,
            );
        }
    });
}

/// Reads 12 bytes an entry, and 8 of x at random.
fn gather<const SQUARED: bool>(matrix: &Csr, scale: f64, x: &[f64], y: &mut [f64]) {
    let (entries, rows) = (matrix.values.len(), matrix.rows());
    let rows_per_task = (TASK * rows / (entries + rows).max(1)).max(1);
    let task = |first: usize, y: &mut [f64]| {
        for (first, y) in (first..).step_by(RUN).zip(y.chunks_mut(RUN)) {
            let ends = &matrix.offsets[first..=first + y.len()];
            let (span, length) = (ends[0]..ends[y.len()], ends[1] - ends[0]);
            let is_even =
                length <= 4 && ends.windows(2).fold(true, |all, ends| all & (ends[1] - ends[0] == length));
            let all = (&matrix.indices[span.clone()], &matrix.values[span]);
            let lines = ends
                .windows(2)
                .map(|ends| (&matrix.indices[ends[0]..ends[1]], &matrix.values[ends[0]..ends[1]]));
            match (is_even, length) {
                (true, 0) => {}
                (true, 1) => gather_even::<SQUARED, 1>(all, scale, x, y),
                (true, 2) => gather_even::<SQUARED, 2>(all, scale, x, y),
                (true, 3) => gather_even::<SQUARED, 3>(all, scale, x, y),
                (true, _) => gather_even::<SQUARED, 4>(all, scale, x, y),
                _ if entries >= LONG_ROW * rows => y
                    .iter_mut()
                    .zip(lines)
                    .for_each(|(y, line)| *y += scale * sparse_dot::<SQUARED>(line.0, line.1, x)),
                _ => {
                    y.iter_mut().zip(lines).for_each(|(y, line)| *y += scale * short_dot::<SQUARED>(line, x))
                }
            }
        }
    };
    if entries + rows < SHARED_FROM {
        task(0, y);
    } else {
        parallel::for_chunks(y, rows_per_task, task);
    }
}

#[inline(always)]
fn short_dot<const SQUARED: bool>((indices, values): (&[u32], &[f64]), x: &[f64]) -> f64 {
    let term = |(&col, &value): (&u32, &f64)| x[col as usize] * if SQUARED { value * value } else { value };
    indices.iter().zip(values).map(term).sum()
}

/// For rows that all have `LENGTH` entries, as those of differences and of networks do. They need no loop of their own.
fn gather_even<const SQUARED: bool, const LENGTH: usize>(
    (indices, values): (&[u32], &[f64]),
    scale: f64,
    x: &[f64],
    y: &mut [f64],
) {
    let lines = indices.as_chunks::<LENGTH>().0.iter().zip(values.as_chunks::<LENGTH>().0);
    y.iter_mut()
        .zip(lines)
        .for_each(|(y, (indices, values))| *y += scale * short_dot::<SQUARED>((indices, values), x));
}
