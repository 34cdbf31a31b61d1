//! Functions of a symmetric matrix's eigenvalues.

use std::ops::Range;

use faer::{Mat, Side};

use super::Objective;
use super::symmetric::{order_of, pack, unpacked};

/// Σ λᵢᵖ over the eigenvalues of the positive definite matrix packed in some of the variables.
pub(super) struct Spectral {
    pub variables: Range<usize>,
    pub exponent: f64,
}

impl Spectral {
    /// φ(λ), φ′(λ) and φ″(λ).
    fn derivatives(&self, lambda: f64) -> [f64; 3] {
        let p = self.exponent;
        [lambda.powf(p), p * lambda.powf(p - 1.0), p * (p - 1.0) * lambda.powf(p - 2.0)]
    }

    fn matrix(&self, packed: &[f64]) -> Mat<f64> {
        let (order, packed) = (order_of(self.variables.len()).unwrap_or(0), &packed[self.variables.clone()]);
        Mat::from_fn(order, order, |i, j| unpacked(packed, i, j))
    }

    fn eigen(&self, x: &[f64]) -> Option<(Vec<f64>, Mat<f64>)> {
        let eigen = self.matrix(x).self_adjoint_eigen(Side::Lower).ok()?;
        let values: Vec<f64> = eigen.S().column_vector().iter().copied().collect();
        values.iter().all(|&value| value > 0.0).then(|| (values, eigen.U().to_owned()))
    }

    /// out ← U·inner·Uᵀ in this term's variables, and zero in the others.
    fn write(&self, vectors: &Mat<f64>, inner: &Mat<f64>, out: &mut [f64]) {
        let matrix = vectors * inner * vectors.transpose();
        out.fill(0.0);
        out[self.variables.clone()].copy_from_slice(&pack(matrix.nrows(), |i, j| matrix[(i, j)]));
    }
}

impl Objective for Spectral {
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let Some((values, vectors)) = self.eigen(x) else { return f64::INFINITY };
        let slopes = Mat::from_fn(values.len(), values.len(), |i, j| {
            if i == j { self.derivatives(values[i])[1] } else { 0.0 }
        });
        self.write(&vectors, &slopes, gradient);
        values.iter().map(|&value| self.derivatives(value)[0]).sum()
    }

    /// In the eigenbasis, each entry of the direction is scaled by a divided difference of φ′.
    fn hessian_product(&self, x: &[f64], direction: &[f64], product: &mut [f64]) -> bool {
        let Some((values, vectors)) = self.eigen(x) else { return false };
        let (rotated, derivatives) = (
            vectors.transpose() * self.matrix(direction) * &vectors,
            values.iter().map(|&value| self.derivatives(value)).collect::<Vec<_>>(),
        );
        let divided = |i: usize, j: usize| match values[i] - values[j] {
            apart if apart.abs() > 1e-5 * values[i] => (derivatives[i][1] - derivatives[j][1]) / apart,
            _ => 0.5 * (derivatives[i][2] + derivatives[j][2]),
        };
        self.write(
            &vectors,
            &Mat::from_fn(values.len(), values.len(), |i, j| divided(i, j) * rotated[(i, j)]),
            product,
        );
        true
    }

    fn is_convex(&self) -> bool {
        self.exponent <= 0.0 || self.exponent >= 1.0
    }
}
