//! Judges a point on the original problem, in `f64`, apart from whatever method found it.
//!
//! With r = ∇f(x) − Aᵀy, convexity gives, for every feasible s,
//! f(x) − f(s) ≤ rᵀ(x − s) + yᵀ(Ax − b). The gap is the greatest that this can be in the domain.

use std::sync::Arc;

use super::{Certificate, Multipliers};
use crate::backend::cpu::{self, CPU};
use crate::backend::{Product, Vector};
use crate::method::REACH;
use crate::problem::{Equalities, Kind, Matrix, Problem, Shape, Sum};

/// A point with everything that the result says about it.
pub(super) struct Judged {
    pub x: Vec<f64>,
    pub objective: f64,
    pub certificate: Certificate,
    pub multipliers: Multipliers,
}

pub(super) fn judge(problem: &Problem, x: Vec<f64>, mut y: Vec<f64>) -> Judged {
    let x = CPU.vector(x);
    let (objective, mut reduced) = evaluate(problem, &x);
    let scale = objective.abs().max(1.0);
    let (mut gap, mut infeasibility) = (0.0, 0.0);
    if let Some(equalities) = &problem.equalities {
        y.resize(equalities.rhs.len(), 0.0);
        cpu::multiply_add(&equalities.matrix, Product::Transposed, -1.0, &y, &mut reduced);
        (gap, infeasibility) = equality_errors(equalities, &CPU.download(&x), &y);
    }
    let (mut totals, mut dual_infeasibility) = (Vec::new(), 0.0);
    if let Shape::Box { .. } = problem.domain.0 {
        let (lower, upper) = problem.bounds();
        let costs = CPU.vector(reduced);
        let [bounded, unbounded] = CPU.duality_gap(&x, &costs, &CPU.field(&lower), &CPU.field(&upper)).get();
        reduced = CPU.take_vec(costs);
        gap += bounded + REACH * unbounded;
        if unbounded > 0.0 {
            let sizes = reduced_cost_sizes(problem, &x, &y, scale);
            let unopposed = |&i: &usize| {
                if reduced[i] > 0.0 { lower.at(i) } else { upper.at(i) }.is_infinite() && reduced[i] != 0.0
            };
            dual_infeasibility = (0..reduced.len())
                .filter(unopposed)
                .map(|i| reduced[i].abs() / sizes[i].max(reduced[i].abs()))
                .fold(0.0, f64::max);
        }
    } else {
        gap += budget_gap(problem, &CPU.download(&x), &mut reduced, &mut totals);
    }
    let certificate = Certificate {
        gap: if objective.is_finite() { gap / scale } else { f64::INFINITY },
        infeasibility,
        dual_infeasibility,
    };
    let multipliers =
        Multipliers { equalities: y.into(), totals: totals.into(), reduced_costs: reduced.into() };
    Judged { x: CPU.take_vec(x), objective, certificate, multipliers }
}

fn product(matrix: &Matrix, kind: Product, v: &[f64]) -> Vec<f64> {
    let mut image = vec![0.0; matrix.nrows()];
    cpu::multiply_add(matrix, kind, 1.0, v, &mut image);
    image
}

/// The arguments of a sum's function.
fn arguments(sum: &Sum, x: &Vector) -> Vector {
    let x = CPU.download(x);
    CPU.upload(
        sum.matrix.as_ref().map_or(Arc::clone(&x), |matrix| Arc::new(product(matrix, Product::Plain, &x))),
    )
}

/// Adds the sum's slopes at `t` to `slopes`, and returns its value.
fn add_slopes(sum: &Sum, t: &Vector, slopes: &mut Vector) -> f64 {
    let [target, weight, parameter] =
        [&sum.target, &sum.weight, &sum.parameter].map(|values| CPU.field(values));
    let [value, infinite] = CPU.evaluate(sum.curve, 1.0, t, &target, &weight, &parameter, 0.0, slopes).get();
    if infinite > 0.0 { f64::INFINITY } else { value }
}

/// The objective and its gradient.
fn evaluate(problem: &Problem, x: &Vector) -> (f64, Vec<f64>) {
    let (mut objective, mut gradient) = (0.0, CPU.zeros(x.len()));
    for term in &problem.terms {
        objective += match term {
            Kind::Linear { coefficients } => {
                CPU.combine(1.0, 1.0, &CPU.field(coefficients), &mut gradient);
                CPU.inner(&CPU.field(coefficients), x).get()[0]
            }
            Kind::Quadratic { matrix, weight } => {
                let image = CPU.vector(product(matrix, Product::Plain, &CPU.download(x)));
                CPU.combine(*weight, 1.0, &image, &mut gradient);
                0.5 * weight * CPU.inner(&image, x).get()[0]
            }
            Kind::Sum(sum @ Sum { matrix: None, .. }) => add_slopes(sum, x, &mut gradient),
            Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }) => {
                let mut slopes = CPU.zeros(matrix.nrows());
                let value = add_slopes(sum, &arguments(sum, x), &mut slopes);
                CPU.multiply_add(&CPU.operator(matrix), Product::Transposed, 1.0, &slopes, &mut gradient);
                value
            }
            Kind::Custom(custom) => {
                let mut own = vec![0.0; x.len()];
                let value = custom.objective.evaluate(&CPU.download(x), &mut own);
                CPU.combine(custom.weight, 1.0, &CPU.vector(own), &mut gradient);
                custom.weight * value
            }
        };
    }
    (objective, CPU.take_vec(gradient))
}

/// |yᵀ(Ax − b)|, and the largest error of a row relative to the size of its terms, though never
/// to more than the largest entry of b or less than 1.
fn equality_errors(Equalities { matrix, rhs }: &Equalities, x: &[f64], y: &[f64]) -> (f64, f64) {
    let squares = product(matrix, Product::Squared, &x.iter().map(|x| x * x).collect::<Vec<_>>());
    let largest = rhs.iter().fold(0.0, |largest, b| b.abs().max(largest));
    let (mut cost, mut error) = (0.0, 0.0f64);
    for (row, value) in product(matrix, Product::Plain, x).into_iter().enumerate() {
        let (residual, size) = (value - rhs[row], squares[row].sqrt().max(rhs[row].abs()));
        cost += y[row] * residual;
        error = error.max(residual.abs() / size.min(largest.max(1e-6 * size)).max(1.0));
    }
    (cost.abs(), error)
}

/// The gap on simplices or a ball. Takes each budget's multiplier out of the reduced costs.
fn budget_gap(problem: &Problem, x: &[f64], reduced: &mut [f64], multipliers: &mut Vec<f64>) -> f64 {
    let signed = matches!(problem.domain.0, Shape::L1Ball { .. });
    let mut gap = 0.0;
    for (block, total) in problem.domain.budgets(x.len()).iter().flat_map(|budgets| budgets.blocks()) {
        let (x, reduced) = (&x[block.clone()], &mut reduced[block]);
        let unspent = if problem.domain.has_slack() { 0.0 } else { f64::INFINITY };
        let price = reduced.iter().fold(unspent, |least, &r| least.min(if signed { -r.abs() } else { r }));
        let (mut spent, mut excess) = (0.0, 0.0);
        for (x, r) in x.iter().zip(reduced) {
            *r -= if !signed {
                price
            } else if *x == 0.0 {
                0.0
            } else {
                price * x.signum()
            };
            spent += x.abs();
            excess += x * *r;
        }
        // The sum of an exact simplex is off only by the rounding of this very loop.
        gap += excess + if problem.domain.has_slack() { -price * (total - spent).max(0.0) } else { 0.0 };
        multipliers.push(price);
    }
    gap
}

/// What each reduced cost is to be measured against: the root of the sum of squares of its terms.
///
/// A term's size includes how much it changes when its argument does by its own size. So a
/// reduced cost passes only if the variable is nearly at rest on its own scale, however small its
/// column is. `scale`, the objective's size, keeps sizes from vanishing together with the costs.
fn reduced_cost_sizes(problem: &Problem, x: &Vector, y: &[f64], scale: f64) -> Vec<f64> {
    let point = CPU.download(x);
    let mut squares = vec![0.0; x.len()];
    let mut add = |matrix: Option<&Matrix>, sizes: &mut dyn Iterator<Item = f64>| {
        let sizes: Vec<f64> = sizes.map(|size| (size * size).min(1e300)).collect();
        match matrix {
            Some(matrix) => cpu::multiply_add(matrix, Product::SquaredTransposed, 1.0, &sizes, &mut squares),
            None => squares.iter_mut().zip(sizes).for_each(|(square, size)| *square += size),
        }
    };
    let least = |length: f64| 1e-3 * scale / (1.0 + length);
    for term in &problem.terms {
        match term {
            Kind::Linear { coefficients } => add(None, &mut (0..x.len()).map(|i| coefficients.at(i))),
            Kind::Quadratic { matrix, weight } => {
                add(Some(matrix), &mut point.iter().map(|x| weight * (1.0 + x.abs())))
            }
            Kind::Custom(_) => add(None, &mut point.iter().map(|x| scale / (1.0 + x.abs()))),
            Kind::Sum(sum) => {
                let t = arguments(sum, x);
                let (mut slopes, mut bends) = (CPU.zeros(t.len()), CPU.zeros(t.len()));
                let [target, weight, parameter] =
                    [&sum.target, &sum.weight, &sum.parameter].map(|values| CPU.field(values));
                add_slopes(sum, &t, &mut slopes);
                CPU.curvature(sum.curve, 0.0, 0.0, &t, &target, &weight, &parameter, &mut bends);
                let [t, slopes, bends] = [t, slopes, bends].map(|vector| CPU.download(&vector));
                let size = |j: usize| {
                    slopes[j].abs() + bends[j] * t[j].abs() + least(t[j].abs() + sum.target.at(j).abs())
                };
                add(sum.matrix.as_ref(), &mut (0..t.len()).map(size));
            }
        }
    }
    if let Some(Equalities { matrix, rhs }) = &problem.equalities {
        add(Some(matrix), &mut y.iter().zip(rhs).map(|(y, b)| y.abs() + least(b.abs())));
    }
    squares.into_iter().map(f64::sqrt).collect()
}
