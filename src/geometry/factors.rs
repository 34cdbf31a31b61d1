//! The singular value decomposition of a matrix that is likely to have a low rank.

use faer::{Mat, MatRef};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::dense::product;
use super::{by_rows, to_matrix};
use crate::problem::Shape;

/// The share of a matrix that is put down to rounding.
const NEGLIGIBLE: f64 = 1e-13;
const FIRST_WIDTH: usize = 48;

/// left·diag(values)·rightᵀ, with the largest value first and none that is rounding.
pub(super) struct Singular {
    left: Mat<f64>,
    pub values: Vec<f64>,
    right: Mat<f64>,
}

impl Singular {
    /// It tries ever wider random samples of the range (Halko, Martinsson and Tropp 2011), and then the whole.
    /// Nothing if the matrix is not finite.
    pub fn of(matrix: MatRef<'_, f64>) -> Option<Self> {
        let (mut random, size) = (ChaCha8Rng::seed_from_u64(0), matrix.norm_l2());
        size.is_finite().then_some(())?;
        let widths = std::iter::successors(Some(FIRST_WIDTH), |width| Some(3 * width));
        let sampled =
            widths.take_while(|width| 3 * width < matrix.nrows().min(matrix.ncols())).find_map(|width| {
                let sample = Mat::from_fn(matrix.ncols(), width, |_, _| random.random_range(-1.0..1.0));
                let range = product(matrix, sample.as_ref()).qr().compute_thin_Q();
                let inner = product(range.transpose(), matrix);
                ((product(range.as_ref(), inner.as_ref()) - matrix).norm_l2() <= NEGLIGIBLE * size)
                    .then_some((range, inner))
            });
        let svd = sampled.as_ref().map_or(matrix, |own| own.1.as_ref()).thin_svd().ok()?;
        let values =
            Vec::from_iter(svd.S().column_vector().iter().copied().filter(|&own| own > NEGLIGIBLE * size));
        let left = svd.U().get(.., ..values.len());
        Some(Self {
            left: sampled.map_or_else(|| left.to_owned(), |own| product(own.0.as_ref(), left)),
            right: svd.V().get(.., ..values.len()).to_owned(),
            values,
        })
    }
}

impl Shape {
    /// The L and R with the fewest columns for which a point of a spectral set is L·Rᵀ. Their columns are orthogonal and
    /// have the same lengths, and R is L if the point is symmetric.
    pub fn factors(&self, x: &[f64]) -> Option<[Mat<f64>; 2]> {
        let Singular { left, values, right } = match *self {
            Self::NuclearBall { rows, .. } => Singular::of(by_rows(x, rows))?,
            _ => {
                let own = Singular::of(self.is_spectral().then(|| to_matrix(x))?.as_ref())?;
                Singular { right: own.left.clone(), ..own }
            }
        };
        Some(
            [left, right]
                .map(|own| Mat::from_fn(own.nrows(), own.ncols(), |i, k| own[(i, k)] * values[k].sqrt())),
        )
    }
}
