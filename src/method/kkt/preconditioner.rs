//! An approximate inverse of A·diag(weights)·Aᵀ.
//!
//! As a barrier method converges, a few columns come to outweigh the rest by many orders of
//! magnitude, and the diagonal alone is useless. A Cholesky factor of the heaviest columns' part,
//! with the exact diagonal put back, needs about a hundredth of the steps on a dense linear program.

use super::dense::{Cholesky, add_up_triangle, gram};
use crate::backend::cpu;
use crate::backend::{Operator, Product, Vector};
use crate::method::Model;
use crate::method::ranking::Ranking;
use crate::problem::Matrix;

/// Columns in the factor, for each row of A.
const COLUMNS_PER_ROW: usize = 4;
/// With more rows than this, the factor costs more than it saves.
const MOST_ROWS: usize = 3000;

pub(super) struct Preconditioner {
    inverse_diagonal: Vector,
    heavy: Option<HeavyColumns>,
}

struct HeavyColumns {
    matrix: Matrix,
    squared_norms: Vec<f64>,
    device_norms: Vector,
    scores: Vector,
    ranking: Ranking,
    /// L⁻¹, so that applying it is two products and needs no substitution on the device.
    inverse_factor: Option<Operator>,
    between: Vector,
}

impl Preconditioner {
    pub fn new(model: &Model<'_>, matrix: &Matrix) -> Self {
        let (backend, rows, variables) = (model.backend, matrix.nrows(), model.form.variables);
        let heavy = (rows <= MOST_ROWS).then(|| {
            let mut squared_norms = vec![0.0; variables];
            cpu::multiply_add(matrix, Product::SquaredTransposed, 1.0, &vec![1.0; rows], &mut squared_norms);
            HeavyColumns {
                matrix: matrix.clone(),
                device_norms: backend.vector(squared_norms.clone()),
                squared_norms,
                scores: model.zeros(),
                ranking: Ranking::new(model.own_backend, variables, COLUMNS_PER_ROW * rows),
                inverse_factor: None,
                between: backend.zeros(rows),
            }
        });
        Self { inverse_diagonal: backend.zeros(rows), heavy }
    }

    pub fn prepare(&mut self, model: &Model<'_>, operator: &Operator, weights: &Vector) {
        let backend = model.backend;
        backend.multiply(operator, Product::Squared, weights, &mut self.inverse_diagonal);
        if let Some(heavy) = &mut self.heavy {
            heavy.prepare(model, weights, &backend.download(&self.inverse_diagonal));
        }
        backend.invert(0.0, &mut self.inverse_diagonal);
    }

    pub fn apply(&mut self, model: &Model<'_>, residual: &Vector, out: &mut Vector) {
        let backend = model.row_backend;
        match &mut self.heavy {
            Some(HeavyColumns { inverse_factor: Some(inverse), between, .. }) => {
                backend.multiply(inverse, Product::Plain, residual, between);
                backend.multiply(inverse, Product::Transposed, between, out);
            }
            _ => _ = backend.scaled_difference(&self.inverse_diagonal, residual, 0.0, out),
        }
    }
}

impl HeavyColumns {
    fn prepare(&mut self, model: &Model<'_>, weights: &Vector, diagonal: &[f64]) {
        let backend = model.backend;
        backend.scaled_difference(weights, 0.0, &self.device_norms, &mut self.scores);
        let mut heaviest = self.ranking.least(model.own_backend, &mut self.scores);
        heaviest.retain(|&(_, score)| score < 0.0);
        heaviest.sort_unstable_by_key(|entry| entry.0);
        let (columns, weights): (Vec<_>, Vec<_>) =
            heaviest.iter().map(|&(col, score)| (col, -score / self.squared_norms[col])).unzip();
        let mut normal =
            gram(&[self.matrix.select_columns(&columns, &vec![1.0; columns.len()])], &weights, model.halt);
        if model.is_split() {
            add_up_triangle(&mut normal, |parts| model.add_up(parts));
        }
        // The device's sum is rounded, and must not come out below the part that it includes.
        let margin = 1.0 + 8.0 * backend.traits().epsilon;
        diagonal
            .iter()
            .enumerate()
            .for_each(|(i, &exact)| normal[(i, i)] = margin * normal[(i, i)].max(exact));
        let invert = move || Cholesky::semidefinite(&normal).map(|factor| factor.inverse_factor());
        let inverse = model.halt.unless_stopped((diagonal.len() as f64).powi(3), invert).flatten();
        self.inverse_factor = inverse.map(|inverse| backend.operator(&inverse));
    }
}
