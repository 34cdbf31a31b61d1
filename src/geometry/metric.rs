//! A positive definite metric on one block of variables.

use faer::linalg::solvers::DenseSolveCore;
use faer::{ColRef, Mat, Side};

use super::dense::product;
use super::ternary::{self, Triple, triple};
use super::{dot, to_matrix, to_packed};
use crate::problem::symmetric::indices;

/// H and its inverse, in whichever form the cone gives them.
pub(crate) enum BlockMetric {
    /// scale·(2uuᵀ − J), with J = diag(1, −1, …, −1) and uᵀJu = 1.
    Hyperbolic {
        scale: f64,
        u: Vec<f64>,
    },
    /// V ↦ G·V·G on packed symmetric matrices.
    Congruence {
        forward: Mat<f64>,
        inverse: Mat<f64>,
    },
    /// Σ rrᵀ over three roots.
    Ternary {
        forward: [Triple; 3],
        inverse: [Triple; 3],
    },
    Dense {
        forward: Mat<f64>,
        inverse: Mat<f64>,
    },
}

/// J·v.
pub(super) fn reflected(v: &[f64]) -> Vec<f64> {
    v.iter().enumerate().map(|(i, &entry)| if i == 0 { entry } else { -entry }).collect()
}

impl BlockMetric {
    /// For a matrix that is positive definite, or would be but for rounding.
    pub(super) fn dense(forward: Mat<f64>) -> Option<Self> {
        let shifted = |shift: f64| {
            Mat::from_fn(forward.nrows(), forward.ncols(), |i, j| {
                forward[(i, j)] * if i == j { 1.0 + shift } else { 1.0 }
            })
        };
        [0.0, 1e-15, 1e-13, 1e-10].into_iter().map(shifted).find_map(|forward| {
            Some(Self::Dense { inverse: forward.llt(Side::Lower).ok()?.inverse(), forward })
        })
    }

    /// H·v.
    pub fn apply(&self, v: &[f64]) -> Vec<f64> {
        self.product(v, false)
    }

    /// H⁻¹·v.
    pub fn solve(&self, v: &[f64]) -> Vec<f64> {
        self.product(v, true)
    }

    fn product(&self, v: &[f64], inverted: bool) -> Vec<f64> {
        let mut out = v.to_vec();
        self.multiply(&mut out, inverted);
        out
    }

    /// v ← H·v, or H⁻¹·v.
    pub fn multiply(&self, v: &mut [f64], inverted: bool) {
        match self {
            Self::Hyperbolic { scale, u } => {
                let (scale, sign) = if inverted { (1.0 / scale, -1.0) } else { (*scale, 1.0) };
                let along = 2.0 * (u[0] * v[0] + sign * dot(&u[1..], &v[1..]));
                v[0] = scale * (along * u[0] - v[0]);
                v[1..].iter_mut().zip(&u[1..]).for_each(|(v, u)| *v = scale * (sign * along * u + *v));
            }
            Self::Ternary { forward, inverse } => {
                v.copy_from_slice(&ternary::apply(if inverted { inverse } else { forward }, triple(v)))
            }
            Self::Congruence { forward, inverse } => {
                v.copy_from_slice(&congruence(if inverted { inverse } else { forward }, v))
            }
            Self::Dense { forward, inverse } => {
                let image = if inverted { inverse } else { forward } * ColRef::from_slice(v);
                v.iter_mut().zip(image.iter()).for_each(|(v, own)| *v = *own);
            }
        }
    }

    /// An entry of H, or of its inverse.
    pub fn entry(&self, i: usize, j: usize, inverted: bool) -> f64 {
        match self {
            Self::Hyperbolic { scale, u } => {
                let sign = if inverted && (i == 0) != (j == 0) { -2.0 } else { 2.0 };
                let own = f64::from(i == j) * if i == 0 { -1.0 } else { 1.0 };
                (sign * u[i] * u[j] + own) * if inverted { scale.recip() } else { *scale }
            }
            Self::Congruence { forward, inverse } => {
                between(if inverted { inverse } else { forward }, indices(i), indices(j))
            }
            Self::Ternary { forward, inverse } => {
                (if inverted { inverse } else { forward }).iter().map(|root| root[i] * root[j]).sum()
            }
            Self::Dense { forward, inverse } => (if inverted { inverse } else { forward })[(i, j)],
        }
    }

    /// Column `index` of the `len` columns of H.
    pub fn column(&self, index: usize, len: usize) -> Vec<f64> {
        (0..len).map(|i| self.entry(i, index, false)).collect()
    }
}

/// The entry of V ↦ G·V·G that joins two packed entries.
pub(crate) fn between(outer: &Mat<f64>, (a, b): (usize, usize), (c, d): (usize, usize)) -> f64 {
    let factor = [1.0, std::f64::consts::FRAC_1_SQRT_2, 0.5][usize::from(a == b) + usize::from(c == d)];
    factor * (outer[(c, a)] * outer[(d, b)] + outer[(d, a)] * outer[(c, b)])
}

/// G·V·G. Only the rows of V that hold anything take part, and a constraint's matrix has few.
fn congruence(outer: &Mat<f64>, packed: &[f64]) -> Vec<f64> {
    let inner = to_matrix(packed);
    let used: Vec<usize> =
        (0..inner.ncols()).filter(|&j| inner.col_as_slice(j).iter().any(|&entry| entry != 0.0)).collect();
    let side = Mat::from_fn(outer.nrows(), used.len(), |i, k| outer[(i, used[k])]);
    let inner = Mat::from_fn(used.len(), used.len(), |k, l| inner[(used[k], used[l])]);
    to_packed(&product(product(side.as_ref(), inner.as_ref()).as_ref(), side.transpose()))
}
