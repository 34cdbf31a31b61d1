//! Decides whether an objective is known to be convex. A doubt counts as no.

use faer::Mat;

use crate::halt::{FLOPS_PER_ENTRY, Halt};
use crate::method::kkt::dense::Cholesky;
use crate::method::kkt::ldlt::{Ldlt, Order, lower_triangle};
use crate::problem::{Kind, Kink, Matrix, Problem};

/// The share of its diagonal that may be added to Q to make it positive: room for rounding.
const ROUNDING: f64 = 1e-10;
/// The most flops to spend on the question.
const BUDGET: f64 = 3e11;

pub(super) fn is_convex(problem: &Problem, halt: &Halt) -> bool {
    let mut quadratics = Vec::new();
    let others_are = problem.terms.iter().all(|term| match term {
        Kind::Linear { .. } => true,
        Kind::Sum(sum) => {
            sum.weight.all(|weight| weight >= 0.0) && sum.curve.own().is_none_or(|own| own.is_convex)
        }
        Kind::Custom(custom) => custom.weight >= 0.0 && custom.objective.is_convex(),
        Kind::Quadratic { matrix, weight } => {
            quadratics.push((*weight, matrix.clone()));
            true
        }
    });
    let kinks_are = problem.kinked.iter().all(|(kink, _)| !matches!(kink, Kink::Root(p) if *p < 1.0));
    let (n, stored) =
        (problem.variables, quadratics.iter().map(|term| term.1.stored()).sum::<usize>() as f64);
    let quadratics_are =
        || halt.unless_stopped(FLOPS_PER_ENTRY * stored, move || is_semidefinite(n, &quadratics));
    kinks_are && others_are && (stored == 0.0 || quadratics_are() == Some(true))
}

fn is_semidefinite(n: usize, terms: &[(f64, Matrix)]) -> bool {
    let (mut diagonal, mut others) = (vec![0.0; n], vec![0.0; n]);
    for (weight, matrix) in terms {
        matrix.for_each_entry(|i, j, value| {
            if i == j { diagonal[i] += weight * value } else { others[i] += (weight * value).abs() }
        });
    }
    if (0..n).all(|i| diagonal[i] >= others[i]) {
        return true;
    }
    if (0..n).any(|i| diagonal[i] < 0.0 || (diagonal[i] == 0.0 && others[i] > 0.0)) {
        return false;
    }
    if terms.iter().any(|(_, matrix)| matrix.is_dense()) {
        return (n as f64).powi(3) / 3.0 <= BUDGET && {
            let sum = Mat::from_fn(n, n, |i, j| {
                terms.iter().map(|(weight, matrix)| weight * matrix.get(j, i)).sum()
            });
            Cholesky::new(&sum, ROUNDING).is_some()
        };
    }
    let lower = lower_triangle(n, terms, &[]);
    let order = Order::minimum_degree(&lower);
    Ldlt::new(lower, &order, BUDGET).is_some_and(|mut ldlt| {
        (0..n).for_each(|i| {
            *ldlt.diagonal(i) = if diagonal[i] > 0.0 { (1.0 + ROUNDING) * diagonal[i] } else { 1.0 }
        });
        ldlt.factorise(&vec![1; n], 0.0, 1e100) == Some(0)
    })
}
