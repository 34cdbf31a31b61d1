//! Decides whether an objective is known to be convex. A doubt counts as no.

use faer::MatMut;

use crate::geometry::combination;
use crate::halt::{FLOPS_PER_ENTRY, Halt};
use crate::method::linalg::dense::factorise;
use crate::method::linalg::ldlt::{Ldlt, Pivoting, lower_triangle};
use crate::method::linalg::ordering::Order;
use crate::parallel;
use crate::problem::{Kind, Kink, Matrix, Problem};

/// The share of its diagonal that may be added to Q to make it positive: room for rounding.
const ROUNDING: f64 = 1e-10;
/// The most flops to spend on the question.
const BUDGET: f64 = 3e11;

pub(super) fn is_convex(problem: &Problem, halt: &Halt) -> bool {
    let mut quadratics = Vec::new();
    let others_are = problem.terms.iter().all(|term| match term {
        Kind::Linear { .. } => true,
        Kind::Sum(sum) => sum.weight.all(|weight| weight >= 0.0) && sum.curve.is_convex(),
        Kind::Custom(custom) => custom.weight >= 0.0 && custom.objective.is_convex(),
        Kind::Quadratic { matrix, weight } => {
            quadratics.push((*weight, matrix.clone()));
            true
        }
    });
    let kinks_are = problem.nonsmooth.iter().all(|(kink, _)| !matches!(kink, Kink::Root(_)));
    let (n, stored) =
        (problem.variables, quadratics.iter().map(|term| term.1.stored()).sum::<usize>() as f64);
    let own = halt.clone();
    let quadratics_are =
        || halt.unless_stopped(FLOPS_PER_ENTRY * stored, move || is_semidefinite(n, &quadratics, &own));
    kinks_are && others_are && (stored == 0.0 || quadratics_are() == Some(true))
}

/// With the sum scaled to a unit diagonal, and built in the factor's own memory.
fn is_dense_semidefinite(n: usize, terms: &[(f64, Matrix)], halt: &Halt) -> bool {
    let mut sum = vec![0.0; n * n];
    parallel::for_each(sum.chunks_mut(n).enumerate(), |(j, column)| {
        for (weight, matrix) in terms {
            column.iter_mut().zip(matrix.as_stored().row(j)).for_each(|(sum, entry)| *sum += weight * entry);
        }
    });
    let diagonal: Vec<f64> = sum.iter().step_by(n + 1).copied().collect();
    let totals = parallel::map(n, |j| sum[j * n..][..n].iter().map(|entry| entry.abs()).sum());
    if let Some(verdict) = by_the_diagonal(&diagonal, &combination(1.0, &totals, -1.0, &diagonal)) {
        return verdict;
    }
    let scales: Vec<f64> =
        diagonal.iter().map(|&entry| if entry > 0.0 { entry.sqrt().recip() } else { 0.0 }).collect();
    parallel::for_each(sum.chunks_mut(n).enumerate(), |(j, column)| {
        column[j..].iter_mut().zip(&scales[j..]).for_each(|(entry, scale)| *entry *= scale * scales[j]);
        column[j] = 1.0 + ROUNDING;
    });
    factorise(MatMut::from_column_major_slice_mut(&mut sum, n, n), halt)
}

/// The answer, if the diagonal tells it beside the sums of the other entries' sizes.
fn by_the_diagonal(diagonal: &[f64], others: &[f64]) -> Option<bool> {
    let pairs = || diagonal.iter().zip(others);
    if pairs().any(|(&own, &others)| own < 0.0 || (own == 0.0 && others > 0.0)) {
        return Some(false);
    }
    pairs().all(|(own, others)| own >= others).then_some(true)
}

fn is_semidefinite(n: usize, terms: &[(f64, Matrix)], halt: &Halt) -> bool {
    let is_dense = terms.iter().any(|(_, matrix)| matrix.is_dense());
    if is_dense && (n as f64).powi(3) / 3.0 <= BUDGET {
        return is_dense_semidefinite(n, terms, halt);
    }
    let (mut diagonal, mut others) = (vec![0.0; n], vec![0.0; n]);
    for (weight, matrix) in terms {
        matrix.for_each_entry(|i, j, value| {
            if i == j { diagonal[i] += weight * value } else { others[i] += (weight * value).abs() }
        });
    }
    if let Some(verdict) = by_the_diagonal(&diagonal, &others).or(is_dense.then_some(false)) {
        return verdict;
    }
    let lower = lower_triangle(n, terms, &[]);
    let order = Order::minimum_degree(&lower);
    (order.flops <= BUDGET).then(|| Ldlt::new(&lower, order)).flatten().is_some_and(|mut ldlt| {
        for place in 0..n {
            let own = ldlt.diagonal(place);
            *own = if *own > 0.0 { (1.0 + ROUNDING) * *own } else { 1.0 };
        }
        ldlt.factorise(Pivoting { signs: &vec![1; n], least: 0.0, replacement: 1e100 }, halt) == Some(0)
    })
}
