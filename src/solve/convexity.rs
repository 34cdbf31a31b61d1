//! Decides whether an objective is known to be convex. A doubt counts as no.

use faer::MatMut;

use crate::geometry::combination;
use crate::geometry::dense::is_positive;
use crate::halt::{FLOPS_PER_ENTRY, Halt};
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
        Kind::Linear { .. } | Kind::Multinomial(_) => true,
        Kind::Sum(sum) => sum.weight.all(|weight| weight >= 0.0) && sum.curve.is_convex(),
        Kind::Custom(custom) => custom.is_convex(),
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
    let is_vouched_for = problem.origin.terms.iter().all(|term| match term.kind {
        Kind::Quadratic { weight, .. } => term.is_vouched_for && weight >= 0.0,
        _ => true,
    });
    let has_any = problem.origin.terms.iter().any(|term| term.is_vouched_for);
    kinks_are && others_are && (stored == 0.0 || has_any && is_vouched_for || quadratics_are() == Some(true))
}

/// The sum is scaled to a unit diagonal, and its lower triangle is built in the factor's own memory.
fn is_dense_semidefinite(n: usize, terms: &[(f64, Matrix)], halt: &Halt) -> bool {
    let diagonal = Vec::from_iter(
        (0..n).map(|i| terms.iter().map(|(weight, matrix)| weight * matrix.get(i, i)).sum::<f64>()),
    );
    let column = |j: usize| {
        let parts = terms.iter().map(|(weight, matrix)| (*weight, matrix.as_stored().row(j)));
        parts.fold(vec![0.0; n], |sum, (weight, own)| combination(1.0, &sum, weight, &own))
    };
    let others = |j: usize| column(j).iter().map(|entry| entry.abs()).sum::<f64>() - diagonal[j].abs();
    if (0..n).any(|j| diagonal[j] < 0.0 || diagonal[j] == 0.0 && others(j) > 0.0) {
        return false;
    }
    if parallel::all(n, |j| others(j) <= diagonal[j]) {
        return true;
    }
    if (n as f64).powi(3) / 3.0 > BUDGET {
        return false;
    }
    let scales =
        Vec::from_iter(diagonal.iter().map(|&entry| if entry > 0.0 { entry.sqrt().recip() } else { 0.0 }));
    let mut sum = vec![0.0; n * n];
    parallel::for_each(sum.chunks_mut(n).enumerate(), |(j, out)| {
        let entries = column(j).into_iter().zip(&scales).skip(j);
        out[j..].iter_mut().zip(entries).for_each(|(out, (entry, scale))| *out = entry * scale * scales[j]);
        out[j] = 1.0 + ROUNDING;
    });
    is_positive(MatMut::from_column_major_slice_mut(&mut sum, n, n), ROUNDING, halt)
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
    if terms.iter().any(|(_, matrix)| matrix.is_implicit()) {
        let (kernels, others): (Vec<_>, Vec<_>) =
            terms.iter().cloned().partition(|term| term.1.is_implicit());
        return kernels.iter().all(|(weight, matrix)| *weight >= 0.0 && matrix.is_a_kernel())
            && is_semidefinite(n, &others, halt);
    }
    if terms.iter().any(|(_, matrix)| matrix.is_dense()) {
        return is_dense_semidefinite(n, terms, halt);
    }
    let (mut diagonal, mut others) = (vec![0.0; n], vec![0.0; n]);
    for (weight, matrix) in terms {
        matrix.for_each_entry(|i, j, value| {
            if i == j { diagonal[i] += weight * value } else { others[i] += (weight * value).abs() }
        });
    }
    if let Some(verdict) = by_the_diagonal(&diagonal, &others) {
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
