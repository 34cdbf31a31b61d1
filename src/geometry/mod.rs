//! The mathematics of the sets that are not separable: oracles, barriers and scalings, on the host.

mod assignment;
mod birkhoff;
mod cone;
pub(crate) mod dense;
mod factors;
mod metric;
mod nonsymmetric;
mod oracle;
mod scaling;
mod spectral;
mod ternary;
#[cfg(test)]
mod tests;

pub(crate) use cone::{Local, longest_axis};
use faer::{Mat, Side};
pub(crate) use metric::{BlockMetric, between};
pub(crate) use scaling::Scaling;
pub(crate) use spectral::SpectralMap;

use crate::halt::Halt;
use crate::parallel;
use crate::problem::symmetric::{order_of, pack, position, unpacked};

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn norm(v: &[f64]) -> f64 {
    dot(v, v).sqrt()
}

/// a·x + b·y.
pub(crate) fn combination(a: f64, x: &[f64], b: f64, y: &[f64]) -> Vec<f64> {
    x.iter().zip(y).map(|(x, y)| a * x + b * y).collect()
}

pub(crate) fn scaled(factor: f64, v: &[f64]) -> Vec<f64> {
    v.iter().map(|entry| factor * entry).collect()
}

fn to_matrix(packed: &[f64]) -> Mat<f64> {
    let order = order_of(packed.len()).expect("a block's size was validated");
    Mat::from_fn(order, order, |i, j| unpacked(packed, i, j))
}

pub(crate) fn to_packed(matrix: &Mat<f64>) -> Vec<f64> {
    pack(matrix.nrows(), |i, j| matrix[(i, j)])
}

pub(crate) fn by_rows(entries: &[f64], rows: usize) -> faer::MatRef<'_, f64> {
    faer::MatRef::from_row_major_slice(entries, rows, entries.len() / rows)
}

/// The eigenvalues in increasing order and their vectors; NaN if the matrix is not finite.
pub(crate) fn eigen(matrix: &Mat<f64>) -> (Vec<f64>, Mat<f64>) {
    match matrix.is_all_finite().then(|| matrix.self_adjoint_eigen(Side::Lower)) {
        Some(Ok(eigen)) => (eigen.S().column_vector().iter().copied().collect(), eigen.U().to_owned()),
        _ => (vec![f64::NAN; matrix.nrows()], matrix.clone()),
    }
}

/// Whether a packed matrix is positive definite once its diagonal has grown by a little rounding and by this share.
fn is_semidefinite(packed: &[f64], share: f64) -> bool {
    /// The columns that are filled together, so that each is read from whole cache lines.
    const STRIP: usize = 64;
    const ROUNDING: f64 = 2e-14;
    let order = order_of(packed.len()).expect("a block's size was validated");
    let scales = Vec::from_iter((0..order).map(|i| (packed[position(i, i).0] + 1e-290).sqrt().recip()));
    if !scales.iter().all(|scale| scale.is_normal()) {
        return false;
    }
    let mut lower = vec![0.0; order * order];
    parallel::for_chunks(&mut lower, STRIP * order, |first, strip| {
        let columns = first / order..(first + strip.len()) / order;
        for i in columns.start..order {
            let (row, factor) = (&packed[position(i, 0).0..], scales[i] * std::f64::consts::FRAC_1_SQRT_2);
            for (k, j) in (columns.start..columns.end.min(i + 1)).enumerate() {
                strip[k * order + i] = if j == i { 1.0 + ROUNDING } else { row[j] * factor * scales[j] };
            }
        }
    });
    dense::is_positive(
        faer::MatMut::from_column_major_slice_mut(&mut lower, order, order),
        share,
        &Halt::default(),
    )
}

fn least_eigenvalue(matrix: &Mat<f64>) -> f64 {
    let values = matrix.is_all_finite().then(|| matrix.self_adjoint_eigenvalues(Side::Lower).ok()).flatten();
    values.map_or(f64::NAN, |values| values[0])
}

/// Largest first; NaN if the matrix is not finite.
fn singular_values(entries: &[f64], rows: usize) -> Vec<f64> {
    let matrix = by_rows(entries, rows);
    matrix.is_all_finite().then(|| matrix.singular_values().ok()).flatten().unwrap_or_else(|| vec![f64::NAN])
}

/// The least t ≥ 0 at which `holds`, from just above, for a condition that goes on holding once it does.
fn threshold(first_guess: f64, holds: impl Fn(f64) -> bool) -> f64 {
    const MOST_DOUBLINGS: i32 = 200;
    /// Enough to bring the first guess down to its own rounding, and then to find three digits.
    const MOST_HALVINGS: usize = 70;
    const ACCURACY: f64 = 1e-3;
    if holds(0.0) {
        return 0.0;
    }
    let mut guesses = (0..MOST_DOUBLINGS).map(|k| first_guess.max(1e-300) * 4f64.powi(k));
    let (mut low, Some(mut high)) = (0.0, guesses.find(|&t| holds(t))) else { return f64::INFINITY };
    for _ in 0..MOST_HALVINGS {
        if high - low <= ACCURACY * high {
            break;
        }
        let middle = 0.5 * (low + high);
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
