//! Dependent rows whose totals were rounded, as the margins of a table are, have no common solution.
//! Chasing the difference would send the multipliers to infinity, so it is found once and left out.

use std::ops::Range;

use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::method::Model;
use crate::method::linalg::NewtonSystem;
use crate::method::model::Rows;

/// The errors of the rows that the rounding of `f64` cannot explain, and that of saved data can.
const SLIGHT: Range<f64> = 1e-12..1e-4;
/// The least size of a scaled row.
const LEAST_SIZE: f64 = 1e-3;

/// The part of a residual that no step can remove, if it is slight. It is put on the largest rows,
/// where it matters least. The system must be one with a factorisation, which is overwritten.
pub(super) fn disagreement<'a>(
    model: &'a Model<'a>,
    system: &mut NewtonSystem<'a>,
    mut left: Rows,
) -> Option<Rows> {
    let (backend, form) = (model.backend, model.form);
    let remove = |system: &mut NewtonSystem<'a>, left: &mut Rows| {
        let (mut step, mut change, mut at_zero) = (model.zeros(), model.rows(), model.rows());
        system.solve(None, &model.zeros(), left, 0.0, &mut step, &mut change);
        model.residual(&model.zeros(), &mut at_zero);
        model.residual(&step, &mut change);
        left.combine(backend, 1.0, &change, 1.0);
        left.combine(backend, -1.0, &at_zero, 1.0);
    };
    if model.infeasibility(&left) < SLIGHT.start {
        return None;
    }
    remove(system, &mut left);
    if !SLIGHT.contains(&model.infeasibility(&left)) {
        return None;
    }
    // A factorisation leaves each row a share that goes with its pivot. In this metric, that is the
    // square of its size.
    let totals = form
        .simplices
        .iter()
        .map(|simplices| &simplices.totals)
        .chain(form.equalities.iter().map(|rows| &rows.rhs));
    let mut stiffness = vec![f64::EPSILON; form.variables];
    for (matrix, sizes) in form.constraint_matrices().iter().zip(totals) {
        let weights: Vec<f64> = sizes.iter().map(|size| size.abs().max(LEAST_SIZE).powi(-2)).collect();
        multiply_add(matrix, Product::SquaredTransposed, 1.0, &weights, &mut stiffness);
    }
    backend.unbarred_metric(0.0, 0.0, &model.lower, &model.upper, system.diagonal());
    backend.combine(1.0, 1.0, &backend.vector(stiffness), system.diagonal());
    system.prepare(Vec::new(), None);
    remove(system, &mut left);
    Some(left)
}
