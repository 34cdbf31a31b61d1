//! An approximate inverse of A·diag(weights)·Aᵀ.
//!
//! As a barrier method converges, a few columns come to outweigh the rest by many orders of
//! magnitude, and the diagonal alone is useless. A Cholesky factor of the heaviest columns' part,
//! with the exact diagonal put back, needs about a hundredth of the steps on a dense linear program.
//! A GPU forms the whole of a dense A's matrix instead, which leaves a step or two.

use faer::Mat;

use super::choice::FLOPS_PER_READ;
use super::dense::{Cholesky, add_up_triangle, gram, square};
use crate::backend::{Digits, Operator, Product, Vector};
use crate::method::Model;
use crate::method::ranking::Ranking;
use crate::order::sort_by_number;
use crate::problem::Matrix;

/// Columns in the factor, for each row of A.
const COLUMNS_PER_ROW: usize = 4;
/// With more rows than this, the factor costs more than it saves.
const MOST_ROWS: usize = 3000;

pub(super) struct Preconditioner {
    inverse_diagonal: Vector,
    source: Option<Source>,
    /// L⁻¹, so that applying it is two products and needs no substitution on the device.
    inverse_factor: Option<Operator>,
    between: Vector,
}

/// Where the matrix to factorise comes from.
enum Source {
    Heaviest(Box<HeavyColumns>),
    /// The device, which sums in `f32` for as long as that is good enough.
    Device {
        is_rough: bool,
    },
}

struct HeavyColumns {
    matrix: Matrix,
    squared_norms: Vec<f64>,
    device_norms: Vector,
    scores: Vector,
    ranking: Ranking,
}

impl Preconditioner {
    /// Those of its factor and that factor's inverse, for so many rows.
    pub fn flops(rows: usize) -> f64 {
        if rows <= MOST_ROWS { 4.0 / 3.0 * (rows as f64).powi(3) } else { 0.0 }
    }

    pub fn new(model: &Model<'_>, matrix: &Matrix, operator: &Operator) -> Self {
        let (backend, rows, device) = (model.backend, matrix.nrows(), model.backend.traits());
        let source = (rows <= MOST_ROWS).then(|| match matrix.is_dense() && !device.on_host {
            true => Source::Device { is_rough: !device.is_single() },
            false => Source::Heaviest(Box::new(HeavyColumns::new(model, matrix, operator))),
        });
        Self {
            inverse_diagonal: backend.zeros(rows),
            source,
            inverse_factor: None,
            between: backend.zeros(rows),
        }
    }

    /// Whether [`Self::sharpen`] would make it more exact.
    pub fn is_rough(&self) -> bool {
        matches!(self.source, Some(Source::Device { is_rough: true }))
    }

    pub fn sharpen(&mut self) {
        self.source = Some(Source::Device { is_rough: false });
    }

    pub fn prepare(&mut self, model: &Model<'_>, operator: &Operator, weights: &Vector) {
        let backend = model.backend;
        backend.multiply(operator, Product::Squared, weights, &mut self.inverse_diagonal);
        if let Some(source) = &mut self.source {
            let largest =
                matches!(source, Source::Device { is_rough: true }).then(|| backend.inner(weights, 1.0));
            let diagonal = backend.download(&self.inverse_diagonal);
            let (digits, epsilon) = match largest {
                Some(largest) => {
                    (Digits::Single { heaviest: largest.get()[1].max(1e-200) }, f32::EPSILON.into())
                }
                None => (Digits::All, backend.traits().epsilon),
            };
            let mut normal = match source {
                Source::Heaviest(heavy) => heavy.gram(model, weights),
                Source::Device { .. } => {
                    square(&backend.gram(operator, weights, digits).expect("A is dense, and on a GPU"))
                }
            };
            if model.is_split() {
                add_up_triangle(&mut normal, |parts| model.add_up(parts));
            }
            // The device's sum is rounded, and must not come out below the part that it includes.
            let margin = 1.0 + 8.0 * epsilon;
            diagonal
                .iter()
                .enumerate()
                .for_each(|(i, &exact)| normal[(i, i)] = margin * normal[(i, i)].max(exact));
            let halt = model.halt.clone();
            let invert = move || Cholesky::semidefinite(&normal, &halt).map(|factor| factor.inverse_factor());
            let flops = Self::flops(diagonal.len());
            model.halt.spend(flops / FLOPS_PER_READ);
            let inverse = model.halt.unless_stopped(flops, invert).flatten();
            self.inverse_factor = inverse.map(|inverse| backend.operator(&inverse));
        }
        backend.invert(0.0, &mut self.inverse_diagonal);
    }

    pub fn apply(&mut self, model: &Model<'_>, residual: &Vector, out: &mut Vector) {
        let backend = model.row_backend;
        match &self.inverse_factor {
            Some(inverse) => {
                backend.multiply(inverse, Product::Plain, residual, &mut self.between);
                backend.multiply(inverse, Product::Transposed, &self.between, out);
            }
            None => _ = backend.scaled_difference(&self.inverse_diagonal, residual, 0.0, out),
        }
    }
}

impl HeavyColumns {
    fn new(model: &Model<'_>, matrix: &Matrix, operator: &Operator) -> Self {
        let (backend, rows, mut device_norms) = (model.backend, matrix.nrows(), model.zeros());
        backend.multiply(
            operator,
            Product::SquaredTransposed,
            &backend.copy_of(rows, 1.0),
            &mut device_norms,
        );
        Self {
            matrix: matrix.clone(),
            squared_norms: backend.to_vec(&device_norms),
            device_norms,
            scores: model.zeros(),
            ranking: Ranking::new(model.own_backend, model.form.variables, COLUMNS_PER_ROW * rows),
        }
    }

    fn gram(&mut self, model: &Model<'_>, weights: &Vector) -> Mat<f64> {
        model.backend.scaled_difference(weights, 0.0, &self.device_norms, &mut self.scores);
        let mut heaviest = self.ranking.least(model.own_backend, &mut self.scores);
        heaviest.retain(|&(_, score)| score < 0.0);
        sort_by_number(&mut heaviest, |entry| entry.0 as f64);
        let (columns, weights): (Vec<_>, Vec<_>) =
            heaviest.iter().map(|&(col, score)| (col, -score / self.squared_norms[col])).unzip();
        gram(&[self.matrix.select_columns(&columns, &vec![1.0; columns.len()])], &weights, model.halt)
    }
}
