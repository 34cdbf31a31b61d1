//! A system on the host: its matrices, the numbers in its metric, and what a factorisation of it offers.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use crate::backend::{Product, cpu};
use crate::geometry::{BlockMetric, dot};
use crate::halt::Halt;
use crate::method::Form;
use crate::problem::{Kind, Matrix, Sum};

/// The matrices of the system, which stay the same throughout a solve.
#[derive(Clone)]
pub(super) struct Pattern {
    pub variables: usize,
    /// Each B of a term BᵀWB in the metric.
    pub curved: Vec<Matrix>,
    pub quadratics: Vec<(f64, Matrix)>,
    pub has_custom: bool,
    pub constraints: Vec<Matrix>,
    pub convex: bool,
    /// The blocks that have a metric of their own, and whether that is all of their diagonal part.
    pub cones: Vec<Range<usize>>,
    pub cones_are_pure: bool,
    /// Whether stability counts for more than speed.
    pub is_careful: bool,
    /// With the ranks that each have some of the columns.
    pub halt: Halt,
}

impl Pattern {
    /// For a diagonal metric.
    pub fn diagonal(form: &Form, halt: &Halt) -> Self {
        let constraints = form.constraint_matrices();
        Self {
            variables: form.variables,
            curved: Vec::new(),
            quadratics: Vec::new(),
            has_custom: false,
            constraints,
            convex: true,
            cones: form.cones.iter().map(|cone| cone.0.clone()).collect(),
            cones_are_pure: true,
            is_careful: false,
            halt: halt.clone(),
        }
    }

    /// For a metric with the objective's Hessian in it.
    pub fn coupled(form: &Form, halt: &Halt) -> Self {
        let cones_are_pure = form.cones.is_empty() || form.penalties.iter().all(|own| own.index.is_some());
        let mut pattern = Self { cones_are_pure, ..Self::diagonal(form, halt) };
        for term in &form.terms {
            match term {
                Kind::Sum(Sum { matrix: Some(matrix), .. }) => pattern.curved.push(matrix.clone()),
                Kind::Sum(sum) => {
                    pattern.cones_are_pure &=
                        pattern.cones.iter().cloned().flatten().all(|i| sum.weight.at(i) == 0.0)
                }
                Kind::Quadratic { matrix, weight } => pattern.quadratics.push((*weight, matrix.clone())),
                Kind::Multinomial(_) | Kind::Custom(_) => pattern.has_custom = true,
                Kind::Linear { .. } => {}
            }
        }
        // The scalar functions' curvature comes already cut off at zero.
        Self { convex: form.convex || (pattern.quadratics.is_empty() && !pattern.has_custom), ..pattern }
    }

    pub fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        self.curved.iter().chain(&self.constraints).chain(self.quadratics.iter().map(|term| &term.1))
    }

    pub fn stored(&self) -> usize {
        self.matrices().map(Matrix::stored).sum()
    }

    pub fn curved_rows(&self) -> usize {
        self.curved.iter().map(Matrix::nrows).sum()
    }

    pub fn constraint_rows(&self) -> usize {
        self.constraints.iter().map(Matrix::nrows).sum()
    }

    /// The product of two vectors of the variables, which are split, followed by the rows, which are not.
    pub fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        let counted = if self.halt.ranks.is_first() { a.len() } else { self.variables };
        self.halt.ranks.sum(dot(&a[..counted], &b[..counted]))
    }

    /// Whether the variables are split among several ranks.
    pub fn is_split(&self) -> bool {
        self.halt.ranks.are_several()
    }

    /// Turns each rank's part of some sums over the variables into the whole.
    pub fn add_up(&self, parts: &mut [f64]) {
        self.halt.ranks.add_up(parts);
    }

    pub fn total(&self, own: f64) -> f64 {
        self.halt.ranks.sum(own)
    }

    /// What this rank has made, if every rank has succeeded.
    pub fn everywhere<T>(&self, own: Option<T>) -> Option<T> {
        self.halt.ranks.all(own.is_some()).then_some(own).flatten()
    }

    /// Leaves a vector of the rows, which every rank has, on one of them only, so that a sum counts it once.
    pub fn count_once(&self, rows: &mut [f64]) {
        if !self.halt.ranks.is_first() {
            rows.fill(0.0);
        }
    }

    pub fn all_rows(&self) -> Vec<Matrix> {
        [&self.curved[..], &self.constraints].concat()
    }
}

/// The numbers in the metric at one iterate.
#[derive(Default)]
pub(super) struct Metric {
    /// The inverse of the diagonal part, or zero where there is none.
    pub weights: Arc<Vec<f64>>,
    pub cones: Vec<Arc<BlockMetric>>,
    /// Whether the objective's coupled part counts.
    pub coupled: bool,
    pub curvatures: Vec<Vec<f64>>,
    pub custom: Option<Mat<f64>>,
    /// What is added to the diagonal to make the metric positive.
    pub shift: f64,
}

impl Metric {
    pub fn diagonal(&self, index: usize) -> f64 {
        self.shift + if self.weights[index] == 0.0 { 0.0 } else { (1.0 / self.weights[index]).min(1e200) }
    }

    /// √W for each of the terms' rows, then 1 for each of the constraints'.
    pub fn row_scales(&self, pattern: &Pattern) -> Vec<f64> {
        let mut scales: Vec<f64> =
            self.curvatures.iter().flatten().map(|curvature| curvature.sqrt()).collect();
        scales.resize(pattern.curved_rows(), 0.0);
        scales.resize(scales.len() + pattern.constraint_rows(), 1.0);
        scales
    }

    /// v ← the inverse of the diagonal part and the cones' blocks, times v.
    pub fn apply_weights(&self, pattern: &Pattern, v: &mut [f64]) {
        let solved: Vec<_> = pattern
            .cones
            .iter()
            .zip(&self.cones)
            .map(|(range, cone)| (range, cone.solve(&v[range.clone()])))
            .collect();
        v.iter_mut().zip(self.weights.iter()).for_each(|(entry, weight)| *entry *= weight);
        solved.into_iter().for_each(|(range, block)| v[range.clone()].copy_from_slice(&block));
    }

    /// out ← out + H·v.
    pub fn add_product(&self, pattern: &Pattern, v: &[f64], out: &mut [f64]) {
        (0..v.len()).for_each(|i| out[i] += self.diagonal(i) * v[i]);
        for (range, cone) in pattern.cones.iter().zip(&self.cones) {
            out[range.clone()]
                .iter_mut()
                .zip(cone.apply(&v[range.clone()]))
                .for_each(|(out, entry)| *out += entry);
        }
        for (matrix, curvature) in pattern.curved.iter().zip(&self.curvatures) {
            let mut image = vec![0.0; curvature.len()];
            cpu::multiply_add(matrix, Product::Plain, 1.0, v, &mut image);
            pattern.add_up(&mut image);
            image.iter_mut().zip(curvature).for_each(|(entry, curvature)| *entry *= curvature);
            cpu::multiply_add(matrix, Product::Transposed, 1.0, &image, out);
        }
        for (weight, matrix) in pattern.quadratics.iter().filter(|_| self.coupled) {
            cpu::multiply_add(matrix, Product::Plain, *weight, v, out);
        }
        for (column, factor) in self.custom.iter().flat_map(Mat::col_iter).zip(v) {
            out.iter_mut().zip(column.iter()).for_each(|(out, entry)| *out += factor * entry);
        }
    }
}

/// y ← y + scale·M·x for the blocks stacked into one matrix, or for its transpose.
pub(super) fn add_product(blocks: &[Matrix], product: Product, scale: f64, x: &[f64], y: &mut [f64]) {
    let mut top = 0;
    for block in blocks {
        match product {
            Product::Plain => cpu::multiply_add(block, product, scale, x, &mut y[top..]),
            _ => cpu::multiply_add(block, product, scale, &x[top..], y),
        }
        top += block.nrows();
    }
}

pub(super) trait Factorisation: Send {
    /// The numbers in its factor, where those may outweigh the matrices.
    fn stored(&self) -> usize {
        0
    }

    /// Returns whether the metric was positive.
    fn factorise(&mut self, pattern: &Pattern, metric: &Metric) -> bool;

    /// Turns the rhs and the residual into Δx and Δy.
    fn solve(&mut self, pattern: &Pattern, metric: &Metric, x: &mut [f64], y: &mut [f64]);
}
