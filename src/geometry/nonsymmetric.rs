//! The barriers of the operator-norm cone and of the user's own sets, whose Hessians are dense matrices.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use nalgebra::DMatrix;

use super::ternary::{Ternary, triple};
use super::{by_rows, combination, dot, scaled};
use crate::problem::Cone;

type Derivatives = (f64, Vec<f64>, Mat<f64>);

pub(super) fn is_inside(cone: &Cone, x: &[f64]) -> bool {
    match cone {
        Cone::Exponential | Cone::Power { .. } => Ternary::at(cone, triple(x)).is_some(),
        Cone::Custom(_) => derivatives(cone, x).is_some(),
        _ => cone.shortfall(x) < 0.0,
    }
}

pub(super) fn derivatives(cone: &Cone, x: &[f64]) -> Option<Derivatives> {
    match cone {
        Cone::OperatorNorm { rows, .. } => operator_norm(x, *rows),
        Cone::Custom(barrier) => {
            let (mut gradient, mut hessian) = (vec![0.0; x.len()], DMatrix::zeros(x.len(), x.len()));
            let value = barrier.0.evaluate(x, &mut gradient, &mut hessian);
            (value.is_finite() && hessian.shape() == (x.len(), x.len()))
                .then(|| (value, gradient, Mat::from_fn(x.len(), x.len(), |i, j| hessian[(i, j)])))
        }
        _ => unreachable!("the other cones have their own"),
    }
}

/// −ln det(tI − QQᵀ/t) − ln t, with Q turned so that it has no more rows than columns.
fn operator_norm(x: &[f64], rows: usize) -> Option<Derivatives> {
    let turned = rows * rows > x.len() - 1;
    let matrix_of = |v: &[f64]| {
        if turned { by_rows(&v[1..], rows).transpose().to_owned() } else { by_rows(&v[1..], rows).to_owned() }
    };
    let vector_of = |first: f64, matrix: Mat<f64>| {
        let matrix = if turned { matrix.transpose() } else { matrix.as_ref() };
        [first].into_iter().chain(matrix.row_iter().flat_map(|row| row.iter().copied())).collect::<Vec<f64>>()
    };
    let (t, q) = (x[0], matrix_of(x));
    let (identity, extra) = (Mat::<f64>::identity(q.nrows(), q.nrows()), q.nrows() as f64 - 1.0);
    let factor = (t * t * &identity - &q * q.transpose()).llt(Side::Lower).ok().filter(|_| t > 0.0)?;
    let (inverse, trace) = (factor.inverse(), |matrix: &Mat<f64>| matrix.diagonal().column_vector().sum());
    let value = extra * t.ln()
        - 2.0 * factor.L().diagonal().column_vector().iter().map(|pivot| pivot.ln()).sum::<f64>();
    let column = |index: usize| {
        let unit: Vec<f64> = (0..x.len()).map(|i| f64::from(i == index)).collect();
        let (dt, dq) = (unit[0], matrix_of(&unit));
        let change =
            &inverse * (&dq * q.transpose() + &q * dq.transpose() - 2.0 * t * dt * &identity) * &inverse;
        vector_of(
            -2.0 * (dt * trace(&inverse) + t * trace(&change)) - extra * dt / (t * t),
            2.0 * (&change * &q + &inverse * &dq),
        )
    };
    let columns: Vec<_> = (0..x.len()).map(column).collect();
    Some((
        value,
        vector_of(extra / t - 2.0 * t * trace(&inverse), 2.0 * &inverse * &q),
        Mat::from_fn(x.len(), x.len(), |i, j| columns[j][i]),
    ))
}

/// A bound on rᵀ(x − s) over a set known only by its barrier.
///
/// At any point p where t·rᵀp + F(p) has a Newton decrement λ ≤ ½, no point of the set has rᵀs below
/// rᵀp − (ϰ + (ϰ + 2√ϰ + λ)·λ/(1 − λ))/t. Damped Newton steps from x find such points for growing t.
pub(super) fn gap_by_barrier(cone: &Cone, x: &[f64], r: &[f64]) -> f64 {
    let (kappa, mut point, mut best) = (cone.degree(), x.to_vec(), f64::INFINITY);
    let Some(size) = cone.barrier(x).map(|local| dot(r, &local.hessian.solve(r)).sqrt()) else { return best };
    if size == 0.0 {
        return 0.0;
    }
    let mut t = 1.0 / size;
    for _ in 0..200 {
        let Some(local) = cone.barrier(&point) else { break };
        let slope = combination(t, r, 1.0, &local.gradient);
        let step = scaled(-1.0, &local.hessian.solve(&slope));
        let decrement = (-dot(&slope, &step)).sqrt();
        if decrement <= 0.5 {
            let slack =
                (kappa + (kappa + 2.0 * kappa.sqrt() + decrement) * decrement / (1.0 - decrement)) / t;
            best = best.min(dot(r, &combination(1.0, x, -1.0, &point)) + slack);
            if slack <= 0.2 * best {
                break;
            }
            t *= 4.0;
        }
        point = combination(1.0, &point, 1.0 / (1.0 + decrement), &step);
    }
    best
}
