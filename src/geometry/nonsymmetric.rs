//! The barriers without a symmetric cone's structure, whose Hessians are dense matrices.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use nalgebra::DMatrix;

use super::{by_rows, combination, dot, scaled};
use crate::problem::Cone;

type Derivatives = (f64, Vec<f64>, Mat<f64>);

fn in_exponential(v: &[f64]) -> bool {
    v[1] > 0.0 && v[2] > 0.0 && v[1] * (v[2] / v[1]).ln() > v[0]
}

fn in_power(alpha: f64, [x, y, z]: [f64; 3]) -> bool {
    x > 0.0 && y > 0.0 && x.powf(alpha) * y.powf(1.0 - alpha) > z.abs()
}

/// Of a power cone or the exponential cone.
pub(super) fn is_in_dual(cone: &Cone, v: &[f64]) -> bool {
    match *cone {
        Cone::Power { alpha } => in_power(alpha, [v[0] / alpha, v[1] / (1.0 - alpha), v[2]]),
        _ => v[0] < 0.0 && v[2] > 0.0 && v[1] - v[0] - v[0] * (-v[2] / v[0]).ln() > 0.0,
    }
}

pub(super) fn is_inside(cone: &Cone, x: &[f64]) -> bool {
    match cone {
        Cone::Exponential => in_exponential(x),
        Cone::Power { alpha } => in_power(*alpha, [x[0], x[1], x[2]]),
        Cone::Custom(_) => derivatives(cone, x).is_some(),
        _ => cone.shortfall(x) < 0.0,
    }
}

pub(super) fn derivatives(cone: &Cone, x: &[f64]) -> Option<Derivatives> {
    match cone {
        Cone::Exponential => in_exponential(x).then(|| exponential(x[0], x[1], x[2])),
        Cone::Power { alpha } => is_inside(cone, x).then(|| power(*alpha, x[0], x[1], x[2])),
        Cone::OperatorNorm { rows, .. } => operator_norm(x, *rows),
        Cone::Custom(barrier) => {
            let (mut gradient, mut hessian) = (vec![0.0; x.len()], DMatrix::zeros(x.len(), x.len()));
            let value = barrier.0.evaluate(x, &mut gradient, &mut hessian);
            (value.is_finite() && hessian.shape() == (x.len(), x.len()))
                .then(|| (value, gradient, Mat::from_fn(x.len(), x.len(), |i, j| hessian[(i, j)])))
        }
        Cone::SecondOrder | Cone::Semidefinite { .. } => unreachable!("a symmetric cone has its own"),
    }
}

/// −ln ψ − ln y − ln z, with ψ = y·ln(z/y) − x.
fn exponential(x: f64, y: f64, z: f64) -> Derivatives {
    let (log, psi) = ((z / y).ln(), y * (z / y).ln() - x);
    // ∇²ψ is −y·qqᵀ.
    let (slope, q, own) = ([-1.0, log - 1.0, y / z], [0.0, 1.0 / y, -1.0 / z], [0.0, 1.0 / y, 1.0 / z]);
    let entry = |i: usize, j: usize| {
        slope[i] * slope[j] / (psi * psi) + y * q[i] * q[j] / psi + if i == j { own[i] * own[i] } else { 0.0 }
    };
    (-(psi * y * z).ln(), combination(-1.0 / psi, &slope, -1.0, &own), Mat::from_fn(3, 3, entry))
}

/// −ln(m − z) − ln(m + z) − (1 − α)·ln x − α·ln y, with the mean m = xᵅ·y¹⁻ᵅ.
fn power(alpha: f64, x: f64, y: f64, z: f64) -> Derivatives {
    let (beta, mean) = (1.0 - alpha, x.powf(alpha) * y.powf(1.0 - alpha));
    let [below, above] =
        [-1.0, 1.0].map(|sign| scaled((mean + sign * z).recip(), &[alpha * mean / x, beta * mean / y, sign]));
    // ∇²m is −αβm·qqᵀ.
    let (q, own) = ([1.0 / x, -1.0 / y, 0.0], [beta / x, alpha / y, 0.0]);
    let entry = |i: usize, j: usize| {
        below[i] * below[j]
            + above[i] * above[j]
            + alpha * beta * mean * ((mean - z).recip() + (mean + z).recip()) * q[i] * q[j]
            + if i == j { own[i] * q[i].abs() } else { 0.0 }
    };
    let value = -(mean - z).ln() - (mean + z).ln() - beta * x.ln() - alpha * y.ln();
    (value, combination(-1.0, &combination(1.0, &below, 1.0, &above), -1.0, &own), Mat::from_fn(3, 3, entry))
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
