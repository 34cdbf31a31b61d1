//! The product of a sparse matrix and a vector. The transpose is stored by rows too, so either
//! direction can gather along rows, or scatter only the columns that x uses.

use rayon::prelude::*;

use super::TASK;
use super::line::sparse_dot;
use crate::problem::{Csr, Matrix};

pub(super) fn multiply_add<const SQUARED: bool>(matrix: &Matrix, scale: f64, x: &[f64], y: &mut [f64]) {
    let count = |part: &[f64]| part.iter().filter(|&&x| x != 0.0).count();
    let used = if matrix.stored() >= 16 * TASK { x.par_chunks(4 * TASK).map(count).sum() } else { x.len() };
    if 3 * used < x.len() {
        let entries = matrix.stored() as f64 * used as f64 / x.len() as f64;
        scatter::<SQUARED>(&matrix.transposed().sparse_rows(), entries as usize, scale, x, y);
    } else {
        gather::<SQUARED>(&matrix.sparse_rows(), scale, x, y);
    }
}

/// Each task adds some columns into a y of its own, which must be worth its `entries`.
fn scatter<const SQUARED: bool>(columns: &Csr, entries: usize, scale: f64, x: &[f64], y: &mut [f64]) {
    let (rows, per_task) =
        (y.len(), x.len().div_ceil((entries / (2 * y.len()).max(TASK)).clamp(1, 16).next_power_of_two()));
    let task = |(task, x): (usize, &[f64])| {
        let (mut sum, mut used) = (vec![0.0; rows], [0; 1024]);
        for (first, x) in (task * per_task..).step_by(used.len()).zip(x.chunks(used.len())) {
            // Listing the columns first takes a branch that would be mispredicted out of the loop.
            let count = x.iter().enumerate().fold(0, |count, (col, &x)| {
                used[count] = col;
                count + usize::from(x != 0.0)
            });
            for &col in &used[..count] {
                columns.row(first + col).for_each(|(row, value)| {
                    sum[row] += if SQUARED { value * value } else { value } * x[col]
                });
            }
        }
        sum
    };
    let sums: Vec<Vec<f64>> = x.par_chunks(per_task).enumerate().map(task).collect();
    y.par_chunks_mut(TASK).enumerate().for_each(|(task, y)| {
        sums.iter()
            .for_each(|sum| y.iter_mut().zip(&sum[task * TASK..]).for_each(|(y, part)| *y += scale * part));
    });
}

/// Reads 12 bytes an entry, and 8 of x at random.
fn gather<const SQUARED: bool>(matrix: &Csr, scale: f64, x: &[f64], y: &mut [f64]) {
    let rows_per_task = (TASK * matrix.rows() / (matrix.values.len() + matrix.rows()).max(1)).max(1);
    let task = |(task, y): (usize, &mut [f64])| {
        for (y, ends) in y.iter_mut().zip(matrix.offsets[task * rows_per_task..].windows(2)) {
            let (indices, values) = (&matrix.indices[ends[0]..ends[1]], &matrix.values[ends[0]..ends[1]]);
            *y += scale * sparse_dot::<SQUARED>(indices, values, x);
        }
    };
    if y.len() <= rows_per_task {
        task((0, y));
    } else {
        y.par_chunks_mut(rows_per_task).enumerate().for_each(task);
    }
}
