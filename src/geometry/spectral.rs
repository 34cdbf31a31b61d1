//! The proximal maps of the spectral sets and of −ln det, each with its derivative, by one eigendecomposition.

use faer::Mat;

use super::dense::product;
use super::{by_rows, eigen, to_matrix, to_packed};
use crate::problem::Shape;

/// V = Q·diag(λ)·Qᵀ goes to Q·diag(g(λ))·Qᵀ. A matrix that is not symmetric is the corner of [0, V; Vᵀ, 0], whose
/// eigenvalues are its singular values with both signs.
pub(crate) struct SpectralMap {
    /// The rows of such a matrix.
    corner: Option<usize>,
    /// Q, whose last columns are those at which g is not 0, and g(λ) for those.
    vectors: Mat<f64>,
    pub images: Vec<f64>,
    /// The divided differences of g between those and all the others.
    differences: Mat<f64>,
    /// Whether the images keep the sum of their sizes.
    has_a_total: bool,
}

/// The θ at which Σ max(λ − θ, 0) is the total, for λ in increasing order.
fn level(values: &[f64], total: f64) -> f64 {
    let sums = values.iter().rev().scan(-total, |sum, value| {
        *sum += value;
        Some(*sum)
    });
    sums.zip(1..).map(|(sum, count)| sum / f64::from(count)).fold(f64::NEG_INFINITY, f64::max)
}

fn embedded(v: &[f64], corner: Option<usize>) -> Mat<f64> {
    let Some(rows) = corner else { return to_matrix(v) };
    let (own, cols) = (by_rows(v, rows), v.len() / rows);
    let mut matrix = Mat::zeros(rows + cols, rows + cols);
    matrix.get_mut(..rows, rows..).copy_from(own);
    matrix.get_mut(rows.., ..rows).copy_from(own.transpose());
    matrix
}

impl SpectralMap {
    /// The projection of v onto a set. On the semidefinite cone it is the proximal map of −`barrier`·ln det.
    pub fn new(shape: &Shape, barrier: f64, v: &[f64]) -> Self {
        let corner = if let Shape::NuclearBall { rows, .. } = *shape { Some(rows) } else { None };
        let (mut values, mut vectors) = eigen(&embedded(v, corner));
        let (threshold, has_a_total) = match *shape {
            Shape::Spectraplex { trace, .. } => (level(&values, trace), true),
            Shape::NuclearBall { radius, .. } => {
                let own = level(&values, radius);
                (own.max(0.0), own > 0.0)
            }
            _ => (0.0, false),
        };
        if corner.is_some() {
            let mut order = Vec::from_iter(0..values.len());
            crate::order::sort_by_number(&mut order, |&k| values[k].abs());
            vectors = Mat::from_fn(order.len(), order.len(), |i, k| vectors[(i, order[k])]);
            values = order.iter().map(|&k| values[k]).collect();
        }
        let root = |value: f64| (value * value + 4.0 * barrier).sqrt();
        let image = |&value: &f64| match corner {
            Some(_) => (value.abs() - threshold).max(0.0).copysign(value),
            None if barrier > 0.0 && value < 0.0 => 2.0 * barrier / (root(value) - value),
            None if barrier > 0.0 => 0.5 * (root(value) + value),
            None => (value - threshold).max(0.0),
        };
        let all = Vec::from_iter(values.iter().map(image));
        let first = all.iter().take_while(|&&image| image == 0.0).count();
        let difference = |i: usize, j: usize| match barrier > 0.0 {
            true => (all[i] + all[j]) / (root(values[i]) + root(values[j])),
            false if all[i] * all[j] > 0.0 => 1.0,
            false => (all[i] - all[j]) / (values[i] - values[j]),
        };
        let differences = Mat::from_fn(all.len(), all.len() - first, |i, k| difference(i, first + k));
        Self { corner, vectors, images: all[first..].to_vec(), differences, has_a_total }
    }

    fn active(&self) -> faer::MatRef<'_, f64> {
        self.vectors.get(.., self.vectors.ncols() - self.images.len()..)
    }

    /// The variables of the symmetric part of left·rightᵀ.
    fn entries(&self, left: &Mat<f64>, right: faer::MatRef<'_, f64>) -> Vec<f64> {
        let matrix = product(left.as_ref(), right.transpose());
        let Some(rows) = self.corner else { return to_packed(&matrix) };
        let places = (0..rows).flat_map(|i| (rows..matrix.ncols()).map(move |j| (i, j)));
        places.map(|(i, j)| 0.5 * (matrix[(i, j)] + matrix[(j, i)])).collect()
    }

    pub fn point(&self) -> Vec<f64> {
        let active = self.active();
        self.entries(
            &Mat::from_fn(active.nrows(), active.ncols(), |i, k| active[(i, k)] * self.images[k]),
            active,
        )
    }

    /// Multiplies the active columns of a matrix in the eigenbasis by the differences. Its other rows count for their
    /// mirror images too.
    fn weighted(&self, entry: impl Fn(usize, usize) -> f64) -> Mat<f64> {
        let (own, first) = (&self.differences, self.differences.nrows() - self.images.len());
        Mat::from_fn(own.nrows(), own.ncols(), |i, k| {
            entry(i, k) * own[(i, k)] * if i < first { 2.0 } else { 1.0 }
        })
    }

    /// The derivative along a direction (Qi and Sun 2006), in a time that grows with the rank of the point.
    pub fn derivative(&self, direction: &[f64]) -> Vec<f64> {
        let (active, rank) = (self.active(), self.images.len());
        let turned = product(
            self.vectors.transpose(),
            product(embedded(direction, self.corner).as_ref(), active).as_ref(),
        );
        let (mut inner, first) = (self.weighted(|i, k| turned[(i, k)]), self.vectors.ncols() - rank);
        if self.has_a_total {
            let sign = |k: usize| self.images[k].signum();
            let mean = (0..rank).map(|k| sign(k) * inner[(first + k, k)]).sum::<f64>() / rank as f64;
            (0..rank).for_each(|k| inner[(first + k, k)] -= sign(k) * mean);
        }
        self.entries(&product(self.vectors.as_ref(), inner.as_ref()), active)
    }

    /// An estimate of the derivative's diagonal, which is exact on the diagonal of a semidefinite matrix.
    pub fn diagonal(&self) -> Vec<f64> {
        let order = self.vectors.nrows();
        let squares = Mat::from_fn(order, order, |i, k| self.vectors[(i, k)].powi(2));
        let left = product(squares.as_ref(), self.weighted(|_, _| 1.0).as_ref());
        self.entries(&left, squares.get(.., order - self.images.len()..))
    }
}
