//! A Hessian's action on a small subspace, found by Lanczos's method from products alone.

use std::collections::VecDeque;

use faer::Mat;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::geometry::{dot, eigen};

/// Up to this dimension the subspace is the whole space, so what is found on it is exact.
const WHOLE: usize = 150;
/// The size of the subspace beyond that.
const PARTIAL: usize = 64;

/// Two Krylov sequences, orthonormal in a metric and kept so by full reorthogonalisation. One
/// starts from the gradient. The other starts at random, and finds the negative curvature that the
/// gradient is orthogonal to: the hard case of a cubic model.
pub(crate) struct Subspace {
    basis: Vec<Vec<f64>>,
    /// The Hessian's eigenvalues on the subspace in increasing order, and their vectors there.
    pub values: Vec<f64>,
    vectors: Mat<f64>,
    /// The gradient along each of those.
    slopes: Vec<f64>,
}

impl Subspace {
    /// `project` turns a gradient into a feasible direction, and takes out of the gradient what the
    /// constraints absorb. `scales` are the sizes of the entries of a typical gradient.
    pub fn new(
        gradient: &[f64],
        scales: &[f64],
        mut hessian: impl FnMut(&[f64]) -> Vec<f64>,
        mut project: impl FnMut(&mut Vec<f64>) -> Vec<f64>,
    ) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut noise =
            || scales.iter().map(|scale| scale * random.random_range(-1.0..1.0)).collect::<Vec<f64>>();
        let (mut basis, mut duals, mut images) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new(), Vec::new());
        let (mut candidates, mut failures) = (VecDeque::from([gradient.to_vec(), noise()]), 0);
        while basis.len() < if gradient.len() <= WHOLE { gradient.len() } else { PARTIAL } && failures < 4 {
            let mut dual = candidates.pop_front().unwrap_or_else(&mut noise);
            let mut whole = 0.0;
            for _ in 0..2 {
                let direction = project(&mut dual);
                whole = dot(&direction, &dual).max(whole);
                for (direction, other) in basis.iter().zip(&duals) {
                    let part = dot(direction, &dual);
                    dual.iter_mut().zip(other).for_each(|(entry, other)| *entry -= part * other);
                }
            }
            let mut direction = project(&mut dual);
            let square = dot(&direction, &dual);
            if square.is_nan() || square <= (1e-16 * whole).max(1e-200) {
                failures += 1;
                continue;
            }
            direction.iter_mut().chain(&mut dual).for_each(|entry| *entry /= square.sqrt());
            images.push(hessian(&direction));
            candidates.extend(images.last().cloned());
            basis.push(direction);
            duals.push(dual);
            failures = 0;
        }
        let size = basis.len();
        let (values, vectors) =
            eigen(&Mat::from_fn(size, size, |i, j| if i >= j { dot(&basis[i], &images[j]) } else { 0.0 }));
        let along: Vec<f64> = basis.iter().map(|direction| dot(direction, gradient)).collect();
        Self {
            slopes: (0..size).map(|k| dot(vectors.col_as_slice(k), &along)).collect(),
            basis,
            values,
            vectors,
        }
    }

    /// The global minimiser on the subspace of gᵀv + ½vᵀ∇²f·v + (L/6)‖v‖³, and its length.
    pub fn minimise_cubic(&self, lipschitz: f64, len: usize) -> (Vec<f64>, f64) {
        let (parts, length) = minimise_diagonal_cubic(&self.values, &self.slopes, lipschitz);
        let mut step = vec![0.0; len];
        for (i, direction) in self.basis.iter().enumerate() {
            let weight: f64 = parts.iter().enumerate().map(|(k, part)| part * self.vectors[(i, k)]).sum();
            step.iter_mut().zip(direction).for_each(|(entry, part)| *entry += weight * part);
        }
        (step, length)
    }
}

/// The minimiser is vₖ = −slopeₖ/(valueₖ + σ) for the σ = L‖v‖/2 at which no denominator is negative.
fn minimise_diagonal_cubic(values: &[f64], slopes: &[f64], lipschitz: f64) -> (Vec<f64>, f64) {
    let floor = values.first().map_or(0.0, |least| (-least).max(0.0));
    let at = |above: f64| {
        values
            .iter()
            .zip(slopes)
            .map(|(value, slope)| -slope / ((value + floor) + above))
            .collect::<Vec<f64>>()
    };
    let length = |above: f64| 2.0 * (floor + above) / lipschitz;
    // Bisect the logarithm of σ − floor, which can be of any size.
    let (mut low, mut high) = (-690.0, 690.0);
    for _ in 0..64 {
        let middle = 0.5f64 * (low + high);
        let parts = at(middle.exp());
        *(if dot(&parts, &parts).sqrt() > length(middle.exp()) { &mut low } else { &mut high }) = middle;
    }
    let (mut parts, length) = (at(high.exp()), length(high.exp()));
    // In the hard case the others fall short, and the least eigenvector makes up the length.
    if let Some((first, others)) =
        parts.split_first_mut().filter(|_| floor > 0.0 && high.exp() <= 1e-10 * floor)
    {
        *first = (length * length - dot(others, others)).max(0.0).sqrt().copysign(*first);
    }
    (parts, length)
}
