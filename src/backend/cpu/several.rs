//! The products of a matrix with several vectors, which read it only once.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use super::{TASK, multiply_add};
use crate::backend::Product;
use crate::parallel;
use crate::problem::{Csr, Layout, Matrix};

/// Does the work on each run of so many rows, given its first and its part of each vector.
fn by_rows(mut ys: Vec<&mut [f64]>, per_task: usize, work: &(dyn Fn(usize, Vec<&mut [f64]>) + Sync)) {
    let (rows, mut chunks) = (ys[0].len(), Vec::from_iter(ys.iter_mut().map(|y| y.chunks_mut(per_task))));
    let tasks = (0..rows)
        .step_by(per_task)
        .map(|first| (first, Vec::from_iter(chunks.iter_mut().flat_map(Iterator::next))));
    parallel::for_each(tasks, |(first, parts)| work(first, parts));
}

/// It takes the vectors in fours, whose entries for a column lie side by side.
fn sparse(matrix: &Csr, xs: &[&[f64]], ys: Vec<&mut [f64]>) {
    let pack = |xs: &[&[f64]]| {
        Vec::from_iter((0..matrix.cols).map(|col| std::array::from_fn(|k| xs.get(k).map_or(0.0, |x| x[col]))))
    };
    let packed: Vec<Vec<[f64; 4]>> = xs.chunks(4).map(pack).collect();
    by_rows(
        ys,
        (TASK * matrix.rows() / (matrix.values.len() + matrix.rows()).max(1)).max(1),
        &|first, mut parts| {
            for (x, parts) in packed.iter().zip(parts.chunks_mut(4)) {
                for row in 0..parts[0].len() {
                    let add = |sums: [f64; 4], (col, entry): (usize, f64)| {
                        std::array::from_fn(|k| sums[k] + entry * x[col][k])
                    };
                    parts
                        .iter_mut()
                        .zip(matrix.row(first + row).fold([0.0; 4], add))
                        .for_each(|(part, sum)| part[row] = sum);
                }
            }
        },
    );
}

/// yₖ ← M xₖ.
pub(super) fn multiply(matrix: &Matrix, product: Product, xs: &[&[f64]], mut ys: Vec<&mut [f64]>) {
    let own = if product.is_transposed() { matrix.transposed() } else { matrix.clone() };
    if !own.is_dense() && own.rule().is_none() && !product.is_squared() {
        return sparse(&own.sparse_rows(), xs, ys);
    }
    let Some(Layout::Dense(dense)) =
        (own.is_dense() && own.stored() > 0 && !product.is_squared()).then(|| own.layout())
    else {
        return parallel::for_each(xs.iter().zip(ys), |(x, y)| {
            y.fill(0.0);
            multiply_add(matrix, product, 1.0, x, y)
        });
    };
    let lines = MatRef::from_row_major_slice(dense.values, dense.lines, dense.width);
    let per_task = (16 * TASK / dense.width).max(dense.lines / 256).max(64);
    let packed = |first: usize, len: usize| Mat::from_fn(len, xs.len(), |i, k| xs[k][first + i]);
    let times = |left: MatRef<'_, f64>, right: &Mat<f64>| {
        let mut out = Mat::zeros(left.nrows(), right.ncols());
        matmul(&mut out, Accum::Replace, left, right, 1.0, Par::Seq);
        out
    };
    if dense.by_columns {
        let parts = parallel::map_ranges(dense.lines, per_task, |some| {
            times(lines.subrows(some.start, some.len()).transpose(), &packed(some.start, some.len()))
        });
        let sum = parts.into_iter().reduce(|sum, part| sum + part).expect("it has a line");
        return ys.iter_mut().enumerate().for_each(|(k, y)| y.copy_from_slice(sum.col_as_slice(k)));
    }
    let right = packed(0, dense.width);
    by_rows(ys, per_task, &|first, parts| {
        let out = times(lines.subrows(first, parts[0].len()), &right);
        parts.into_iter().enumerate().for_each(|(k, part)| part.copy_from_slice(out.col_as_slice(k)));
    });
}
