//! Replaces each tall fit of squares by its Gram matrix, which is all that a method need read of it.

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::Halt;
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::linalg::dense::{gram, symmetric};
use crate::problem::{Kind, Problem};

/// ½‖Bx − y‖² in the weights W is ½xᵀ(BᵀWB)x − (BᵀWy)ᵀx + ½yᵀWy.
pub(in crate::solve) fn compress(problem: &mut Problem, halt: &Halt) {
    for index in 0..problem.terms.len() {
        let Some((sum, matrix)) = problem.terms[index].as_tall_fit() else { continue };
        let (rows, pulls) = (matrix.nrows(), sum.weight.zip(&sum.target, |weight, target| -weight * target));
        let mut costs = product(matrix, Product::Transposed, &pulls.to_vec(rows));
        costs.resize(problem.variables, 0.0);
        problem.offset -= 0.5 * pulls.zip(&sum.target, |pull, target| pull * target).sum(rows);
        halt.spend((matrix.stored() * matrix.ncols()) as f64 / FLOPS_PER_READ);
        let matrix = symmetric(&gram(&[matrix.transposed()], &sum.weight.to_vec(rows), halt));
        problem.terms[index] = Kind::Quadratic { matrix, weight: 1.0 };
        problem.terms.push(Kind::Linear { coefficients: costs.into() });
    }
}
