//! Symmetric matrices as vectors.

use std::f64::consts::SQRT_2;

use nalgebra::{DMatrix, DVector};

use super::{Csr, Layout, Matrix};
use crate::error::{Error, Result, ensure};
use crate::parallel;

/// How far an entry may differ from its mirror image through the rounding of `f64`, and through that
/// of a table which was saved with four digits.
const EXACT: f64 = 1e-12;
const ROUNDED: f64 = 1e-3;

/// The upper triangle of a square matrix's symmetric part, column by column, with the entries off
/// the diagonal multiplied by √2. The dot product of two packed matrices is then tr(AB).
pub fn pack_symmetric(matrix: &DMatrix<f64>) -> DVector<f64> {
    pack(matrix.nrows().min(matrix.ncols()), |i, j| matrix[(i, j)]).into()
}

/// The inverse of [`pack_symmetric`], if the length is that of a triangle.
pub fn unpack_symmetric(packed: &[f64]) -> Option<DMatrix<f64>> {
    order_of(packed.len()).map(|order| DMatrix::from_fn(order, order, |i, j| unpacked(packed, i, j)))
}

/// The order of the matrix whose triangle has this many entries.
pub(crate) fn order_of(len: usize) -> Option<usize> {
    Some(len.saturating_mul(2).isqrt()).filter(|&order| super::triangle(order) == len)
}

pub(crate) fn pack(order: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let packed = |(i, j)| if i == j { entry(i, i) } else { (entry(i, j) + entry(j, i)) / SQRT_2 };
    let mut all = Vec::with_capacity(super::triangle(order));
    (0..order).for_each(|j| all.extend((0..j + 1).map(|i| packed((i, j)))));
    all
}

/// The identity of the order whose triangle has this many entries.
pub(crate) fn identity(len: usize) -> Vec<f64> {
    let mut packed = vec![0.0; len];
    diagonal(len).for_each(|place| packed[place] = 1.0);
    packed
}

/// The places of the diagonal in a triangle of this many entries.
pub(crate) fn diagonal(len: usize) -> impl Iterator<Item = usize> {
    (0..).map(|i| position(i, i).0).take_while(move |&place| place < len)
}

/// Where an entry is packed, and the factor that it is packed with.
pub(crate) fn position(i: usize, j: usize) -> (usize, f64) {
    (super::triangle(i.max(j)) + i.min(j), if i == j { 1.0 } else { SQRT_2 })
}

/// The row and the column of the upper triangle that are packed at a place.
pub(crate) fn indices(place: usize) -> (usize, usize) {
    let col = ((8 * place + 1).isqrt() - 1) / 2;
    (place - super::triangle(col), col)
}

pub(crate) fn unpacked(packed: &[f64], i: usize, j: usize) -> f64 {
    let (index, factor) = position(i, j);
    packed[index] / factor
}

/// The first entry that differs from its mirror image by more than this share.
fn find_asymmetry(matrix: &Matrix, share: f64) -> Option<(usize, usize, f64)> {
    // Rounding in a product such as XᵀX is relative to the diagonal, not to the entry.
    let scale: Vec<f64> = (0..matrix.nrows()).map(|i| matrix.get(i, i).abs().sqrt()).collect();
    let differs = |i: usize, j: usize, value: f64, mirror: f64| {
        (value - mirror).abs() > share * value.abs().max(scale[i] * scale[j])
    };
    if let Some(Layout::Dense(dense)) = matrix.is_dense().then(|| matrix.layout()) {
        // In strips, the mirror images stay in the cache.
        const STRIP: usize = 64;
        let holds = |strip: usize| {
            let lines = strip * STRIP..dense.lines.min((strip + 1) * STRIP);
            (0..lines.end).all(|j| {
                let own = dense.values[lines.start * dense.width + j..].iter().step_by(dense.width);
                let pairs = own.zip(&dense.line(j)[lines.clone()]);
                (lines.start..)
                    .zip(pairs)
                    .all(|(i, (&own, &mirror))| own == mirror || !differs(i, j, own, mirror))
            })
        };
        (!parallel::all(dense.lines.div_ceil(STRIP), holds)).then_some(())?;
    }
    matrix.find_entry(|i, j, value| differs(i, j, value, matrix.get(j, i)))
}

pub(super) fn require_symmetric(matrix: &Matrix) -> Result<()> {
    let (rows, cols) = (matrix.nrows(), matrix.ncols());
    ensure!(rows == cols, "`matrix` is {rows} × {cols}, but a quadratic needs a square one");
    if let Some(rule) = matrix.rule() {
        return rule.require_symmetric();
    }
    if find_asymmetry(matrix, EXACT).is_none() {
        return Ok(());
    }
    // One triangle alone is no rounding of the whole, however small its entries are.
    let has_both =
        matrix.find_entry(|i, j, _| i < j).is_some() && matrix.find_entry(|i, j, _| i > j).is_some();
    let Some((i, j, value)) = find_asymmetry(matrix, if has_both { ROUNDED } else { EXACT }) else {
        return Ok(());
    };
    Err(Error::input(format!(
        "`matrix` is not symmetric: row {}, column {} is {value} and its mirror image is {}; give both triangles",
        i + 1,
        j + 1,
        matrix.get(j, i)
    )))
}

/// ½(Q + Qᵀ), which has the same quadratic form. A symmetric Q is not copied.
pub(super) fn symmetric_part(matrix: Matrix) -> Matrix {
    let n = matrix.nrows();
    if matrix.rule().is_some() || find_asymmetry(&matrix, EXACT).is_none() {
        return matrix;
    }
    if matrix.is_dense() {
        let mean = |k: usize| 0.5 * (matrix.get(k / n, k % n) + matrix.get(k % n, k / n));
        return Matrix::dense(n, n, (0..n * n).map(mean).collect());
    }
    let mut halves = Vec::new();
    matrix.for_each_entry(|i, j, value| {
        halves.extend([(i, j), (j, i)].map(|(i, j)| (i as u32, j as u32, 0.5 * value)))
    });
    Matrix::sparse(Csr::from_entries(n, n, &halves))
}
