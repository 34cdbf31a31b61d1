//! A positive definite metric on one block of variables.

use faer::linalg::solvers::DenseSolveCore;
use faer::{ColRef, Mat, Side};

use super::{dot, to_matrix, to_packed};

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
        match self {
            Self::Hyperbolic { scale, u } => {
                let (scale, u) = if inverted { (1.0 / scale, reflected(u)) } else { (*scale, u.clone()) };
                super::combination(2.0 * scale * dot(&u, v), &u, -scale, &reflected(v))
            }
            Self::Congruence { forward, inverse } => congruence(if inverted { inverse } else { forward }, v),
            Self::Dense { forward, inverse } => {
                (if inverted { inverse } else { forward } * ColRef::from_slice(v)).iter().copied().collect()
            }
        }
    }

    /// Column `index` of the `len` columns of H.
    pub fn column(&self, index: usize, len: usize) -> Vec<f64> {
        self.apply(&(0..len).map(|i| f64::from(i == index)).collect::<Vec<_>>())
    }
}

/// G·V·G. Only the rows of V that hold anything take part, and a constraint's matrix has few.
fn congruence(outer: &Mat<f64>, packed: &[f64]) -> Vec<f64> {
    let inner = to_matrix(packed);
    let used: Vec<usize> =
        (0..inner.ncols()).filter(|&j| inner.col_as_slice(j).iter().any(|&entry| entry != 0.0)).collect();
    let side = Mat::from_fn(outer.nrows(), used.len(), |i, k| outer[(i, used[k])]);
    to_packed(
        &(&side * Mat::from_fn(used.len(), used.len(), |k, l| inner[(used[k], used[l])]) * side.transpose()),
    )
}
