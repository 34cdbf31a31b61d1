//! Dense Gram matrices and Cholesky factors on the host.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, ColMut, Mat, MatMut, Par};

use crate::geometry::dense::factorise;
use crate::halt::Halt;
use crate::method::accuracy::ROUNDING;
use crate::parallel;
use crate::problem::{Csr, Dense, Entry, Layout, Matrix};

/// Columns in one rank-k update. A panel of a few hundred rows then stays in cache.
const PANEL: usize = 384;
/// What keeps the lines of a panel from all falling into the same sets of the cache.
const PADDING: usize = 8;
/// A flop on scattered entries takes as long as this many on a panel.
const SCATTERED_FLOP: f64 = 16.0;

/// The lower triangle of C·diag(weights)·Cᵀ, for C the blocks stacked and padded with zeros to as
/// many columns as there are weights, which must not be negative. It is unfinished if the run must stop.
pub(crate) fn gram(blocks: &[Matrix], weights: &[f64], halt: &Halt) -> Mat<f64> {
    let rows: usize = blocks.iter().map(Matrix::nrows).sum();
    if !is_mostly_dense(blocks) {
        return sparse_gram(blocks, weights, rows);
    }
    // The split depends on the sizes alone, so the rounding does not depend on the threads.
    let panels = weights.len().div_ceil(PANEL).max(1);
    let groups =
        (rows * rows * weights.len() / 1_000_000).clamp(1, (8_000_000 / (rows * rows).max(1)).clamp(2, 16));
    let per_group = PANEL * panels.div_ceil(groups);
    // The panel lies as most of the entries do, so that those are copied in runs.
    let entries = |by_rows: bool| {
        blocks.iter().filter(|block| lies_by_rows(block) == by_rows).map(Matrix::stored).sum::<usize>()
    };
    let (by_rows, longest) = (entries(true) > entries(false), PANEL.min(weights.len()));
    let part = |group: Range<usize>| {
        let (mut sum, mut numbers) = (Mat::zeros(rows, rows), vec![0.0; rows * (longest + PADDING)]);
        for (index, weights) in
            weights[group.clone()].chunks(PANEL).enumerate().take_while(|_| !halt.is_due())
        {
            let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
            let mut panel = match by_rows {
                true => MatMut::from_column_major_slice_with_stride_mut(
                    &mut numbers,
                    roots.len(),
                    rows,
                    longest + PADDING,
                )
                .transpose_mut(),
                false => {
                    MatMut::from_column_major_slice_mut(&mut numbers[..rows * roots.len()], rows, roots.len())
                }
            };
            blocks.iter().fold(0, |top, block| {
                fill_panel(
                    block,
                    group.start + index * PANEL,
                    &roots,
                    panel.as_mut().subrows_mut(top, block.nrows()),
                );
                top + block.nrows()
            });
            let panel = panel.as_ref();
            let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            matmul(sum.as_mut(), lower, Accum::Add, panel, full, panel.transpose(), full, 1.0, Par::Seq);
        }
        sum
    };
    let parts = parallel::map_ranges(weights.len(), per_group, part);
    parts.into_iter().reduce(|sum, part| sum + part).unwrap_or_else(|| Mat::zeros(rows, rows))
}

/// The whole matrix of a lower triangle.
pub(crate) fn symmetric(lower: &Mat<f64>) -> Matrix {
    /// The columns that are filled together, so that their mirror images are read from whole cache lines.
    const STRIP: usize = 16;
    let (order, mut values) = (lower.nrows(), vec![0.0; lower.nrows().pow(2)]);
    parallel::for_chunks(&mut values, STRIP * order.max(1), |first, strip| {
        let columns = first / order..(first + strip.len()) / order;
        for i in 0..columns.end {
            let mirror = &lower.col_as_slice(i)[columns.clone()];
            strip[i..].iter_mut().step_by(order).zip(mirror).for_each(|(entry, own)| *entry = *own);
        }
        columns
            .zip(strip.chunks_mut(order))
            .for_each(|(j, own)| own[j..].copy_from_slice(&lower.col_as_slice(j)[j..]));
    });
    Matrix::dense(order, order, values).transposed()
}

/// A square matrix from its columns.
pub(crate) fn square(entries: &[f64]) -> Mat<f64> {
    let order = entries.len().isqrt();
    faer::MatRef::from_column_major_slice(entries, order, order).to_owned()
}

/// Has `add_up` turn a lower triangle that is summed over some of the variables into the whole.
pub(crate) fn add_up_triangle(matrix: &mut Mat<f64>, add_up: impl Fn(&mut [f64])) {
    let order = matrix.nrows();
    let mut packed: Vec<f64> = (0..order).flat_map(|j| &matrix.col_as_slice(j)[j..]).copied().collect();
    add_up(&mut packed);
    let places = (0..order).flat_map(|j| (j..order).map(move |i| (i, j)));
    places.zip(packed).for_each(|(place, sum)| matrix[place] = sum);
}

/// Whether panels are the quicker. A few dense rows beside many sparse ones are better scattered too.
fn is_mostly_dense(blocks: &[Matrix]) -> bool {
    let rows = |dense: bool| {
        blocks.iter().filter(|block| block.is_dense() == dense).map(Matrix::nrows).sum::<usize>() as f64
    };
    // A sparse column is taken to have no more entries than the dense rows give it.
    2.0 * SCATTERED_FLOP.sqrt() * rows(true) > rows(true) + rows(false)
}

/// The flops that [`gram`] takes, counting a scattered one as many.
pub(crate) fn gram_flops(blocks: &[Matrix], columns: usize) -> f64 {
    if is_mostly_dense(blocks) {
        return (blocks.iter().map(Matrix::nrows).sum::<usize>() as f64).powi(2) * columns as f64;
    }
    let mut counts = vec![0u32; columns];
    blocks.iter().for_each(|block| block.for_each_entry(|_, col, _| counts[col] += 1));
    SCATTERED_FLOP * counts.into_iter().map(|count| f64::from(count).powi(2)).sum::<f64>()
}

/// Adds up the columns' outer products.
fn sparse_gram(blocks: &[Matrix], weights: &[f64], rows: usize) -> Mat<f64> {
    let transposes: Vec<Matrix> = blocks.iter().map(Matrix::transposed).collect();
    let columns: Vec<_> = transposes.iter().map(Matrix::sparse_rows).collect();
    let (mut sum, mut entries) = (Mat::zeros(rows, rows), Vec::new());
    for (col, weight) in weights.iter().enumerate() {
        entries.clear();
        columns.iter().fold(0, |top, block| {
            if col < block.rows() {
                entries.extend(block.row(col).map(|(row, value)| (top + row, value)));
            }
            top + block.cols
        });
        for (k, &(j, value)) in entries.iter().enumerate() {
            let (below, factor) = (sum.col_as_slice_mut(j), weight * value);
            entries[k..].iter().for_each(|&(i, other)| below[i] += factor * other);
        }
    }
    sum
}

fn lies_by_rows(block: &Matrix) -> bool {
    block.is_dense() && !block.is_by_columns()
}

/// Takes a block's columns from `first` on, each times its factor.
fn fill_panel(block: &Matrix, first: usize, factors: &[f64], mut panel: MatMut<'_, f64>) {
    let (factors, flipped) =
        (&factors[..block.ncols().saturating_sub(first).min(factors.len())], block.transposed());
    if factors.len() < panel.ncols() || !block.is_dense() {
        panel.fill(0.0);
    }
    match flipped.layout() {
        _ if factors.is_empty() => {}
        Layout::Dense(dense) => copy_columns(dense, first, factors, panel),
        Layout::Single(dense) => copy_columns(dense, first, factors, panel),
        Layout::Sparse(columns) => {
            for (col, factor) in factors.iter().enumerate() {
                columns.row(first + col).for_each(|(row, value)| panel[(row, col)] = factor * value);
            }
        }
    }
}

/// The same for a dense block, which comes transposed.
fn copy_columns<T: Entry>(block: Dense<'_, T>, first: usize, factors: &[f64], panel: MatMut<'_, f64>) {
    fn write(mut line: ColMut<'_, f64>, values: impl Iterator<Item = f64>) {
        match line.as_mut().try_as_col_major_mut() {
            Some(run) => run.as_slice_mut().iter_mut().zip(values).for_each(|(entry, value)| *entry = value),
            None => line.iter_mut().zip(values).for_each(|(entry, value)| *entry = value),
        }
    }
    if block.by_columns {
        for (row, line) in panel.transpose_mut().col_iter_mut().enumerate() {
            write(
                line,
                block.line(row)[first..].iter().zip(factors).map(|(&value, factor)| factor * value.into()),
            );
        }
    } else {
        for ((col, line), factor) in panel.col_iter_mut().enumerate().zip(factors) {
            write(line, block.line(first + col).iter().map(|&value| factor * value.into()));
        }
    }
}

/// M ≈ L·Lᵀ, computed on M scaled to a unit diagonal.
pub(crate) struct Cholesky {
    factor: Mat<f64>,
    /// 1/√Mᵢᵢ, or zero for a row of zeros, which drops out.
    scales: Vec<f64>,
}

impl Cholesky {
    /// Factorises the lower triangle with `shift` times its diagonal added, if that is positive.
    pub fn new(matrix: &Mat<f64>, shift: f64, halt: &Halt) -> Option<Self> {
        let n = matrix.nrows();
        let scales: Vec<f64> =
            (0..n).map(|i| if matrix[(i, i)] == 0.0 { 0.0 } else { matrix[(i, i)].sqrt().recip() }).collect();
        if scales.iter().any(|scale| scale.is_nan()) {
            return None;
        }
        let mut factor = Mat::zeros(n, n);
        for j in 0..n {
            let (from, to) = (&matrix.col_as_slice(j)[j..], &mut factor.col_as_slice_mut(j)[j..]);
            to.iter_mut()
                .zip(from)
                .zip(&scales[j..])
                .for_each(|((to, from), scale)| *to = from * scale * scales[j]);
            to[0] = 1.0 + shift;
        }
        factorise(factor.as_mut(), halt).then_some(Self { factor, scales })
    }

    /// Factorises a matrix that may be singular, with the least shift that rounding allows.
    pub fn semidefinite(matrix: &Mat<f64>, halt: &Halt) -> Option<Self> {
        (0..8)
            .take_while(|&k| k == 0 || !halt.is_due())
            .find_map(|k| Self::new(matrix, ROUNDING * 100f64.powi(k), halt))
    }

    /// Drops a row and its column, by a rank-one update of the rest of the factor.
    pub fn remove(&mut self, index: usize) {
        let mut left = self.factor.col_as_slice(index).to_vec();
        self.factor.col_as_slice_mut(index)[index..].fill(0.0);
        (0..index).for_each(|j| self.factor[(index, j)] = 0.0);
        (self.factor[(index, index)], self.scales[index]) = (1.0, 0.0);
        for j in index + 1..left.len() {
            let column = &mut self.factor.col_as_slice_mut(j)[j..];
            let length = (column[0] * column[0] + left[j] * left[j]).sqrt();
            let (cosine, sine) = (column[0] / length, left[j] / length);
            for (own, other) in column.iter_mut().zip(&mut left[j..]) {
                (*own, *other) = (cosine * *own + sine * *other, cosine * *other - sine * *own);
            }
        }
    }

    /// columns ← L⁻¹·columns.
    pub fn forward(&self, mut columns: MatMut<'_, f64>) {
        for column in columns.as_mut().col_iter_mut() {
            column.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
        }
        solve_lower_triangular_in_place(self.factor.as_ref(), columns, Par::Seq);
    }

    /// v ← M⁻¹·v.
    pub fn solve(&self, v: &mut [f64]) {
        let mut column = MatMut::from_column_major_slice_mut(v, self.scales.len(), 1);
        self.forward(column.as_mut());
        solve_upper_triangular_in_place(self.factor.transpose(), column, Par::Seq);
        v.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
    }

    /// The F with FᵀF = M, without its rows of zeros.
    pub fn root(&self) -> Csr {
        let mut rows = Csr::with_width(self.scales.len());
        let counted = |first: usize| (first..self.scales.len()).filter(|&i| self.scales[i] != 0.0);
        counted(0).for_each(|j| rows.push_row(counted(j).map(|i| (i, self.factor[(i, j)] / self.scales[i]))));
        rows
    }

    pub fn inverse_factor(&self) -> Matrix {
        let n = self.scales.len();
        let mut values = vec![0.0; n * n];
        values.iter_mut().step_by(n + 1).for_each(|diagonal| *diagonal = 1.0);
        self.forward(MatMut::from_column_major_slice_mut(&mut values, n, n));
        Matrix::dense(n, n, values).transposed()
    }
}
