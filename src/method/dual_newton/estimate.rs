//! Which problems Newton's method on the multipliers takes, and when it pays.

use super::DualNewton;
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::proximal::{composes, is_curved};
use crate::method::{CostEstimate, Course, Description, Family, Kinks, Structure, unless};
use crate::problem::{Kind, Kink, Matrix, Problem, Shape, Sum, Values};

/// The steps that it is likely to take: as it is, and with a proximal term beside kinks or on a linear program.
const LIKELY_STEPS: [f64; 3] = [10.0, 30.0, 50.0];
/// The passes of conjugate gradients on one system of many sparse rows, if there are this many times more variables.
/// An entropy's scaling steps leave systems that take fewer.
const WIDE: f64 = 20.0;
const ENTROPIC_PASSES: f64 = 3.0;
/// A proximal term leaves systems that only a factorisation solves well, which is cheap up to this many sparse rows.
const FEW_ROWS: usize = 100;
/// A step on a matrix, as a multiple of the cube of its order.
const SPECTRAL_FLOPS: f64 = 50.0;
/// The steps that a matrix takes with a proximal term.
const PROXIMAL_STEPS: f64 = 500.0;

pub(crate) static DUAL_NEWTON: Description = Description {
    obstacle: |structure, _| {
        unless(
            !structure.convex || least_weight(structure.problem).is_none(),
            "it needs costs, strictly convex sums of Bx, and separable terms that have a proximal map together",
        )
        .or(unless(structure.any_shape(|shape| matches!(shape, Shape::L1Ball { .. })), "it needs a box or simplices"))
    },
    can_be_split: true,
    kinks: Kinks::Separable,
    groups: Kinks::Separable,
    needs_scaling: |_| false,
    solves_systems: true,
    // Its few steps leave a large share to the set-up. The vectors of the rows are the host's too, and so is
    // the Gram matrix of a few sparse ones.
    host_share: |structure| {
        let rows = structure.matrices().map(Matrix::nrows).sum::<usize>();
        let is_hosts = rows <= FEW_ROWS && !structure.matrices().all(Matrix::is_dense);
        if is_hosts { 0.5 } else { 0.3 + 10.0 * rows as f64 / structure.pass() }
    },
    estimate,
    variants: &[&SPECTRAL],
    ..Description::of(Family::Plain, |model, launch| Ok(Box::new(DualNewton::new(model, launch))))
};

/// On one set of matrices, whose proximal map takes an eigendecomposition.
static SPECTRAL: Description = Description {
    obstacle: |structure, _| unless(spectral_weight(structure).is_none(), "it needs squares of one weight"),
    needs_scaling: |_| false,
    keeps_to_the_host: Some("eigendecompositions are the host's"),
    estimate: |structure| {
        let steps = match spectral_weight(structure)? > 0.0 {
            true if structure.matrices().next().is_none() => 1.0,
            true => LIKELY_STEPS[0],
            false => PROXIMAL_STEPS,
        };
        let order = match *structure.problem.spectral_set()? {
            Shape::NuclearBall { rows, cols, .. } => (rows + cols) as f64,
            _ => (2.0 * structure.variables() as f64).sqrt(),
        };
        Some(CostEstimate {
            work: steps * (SPECTRAL_FLOPS * order.powi(3) / FLOPS_PER_READ + WIDE * structure.pass()),
            course: Course::Erratic,
            reason: "the nearest matrix of the set takes one eigendecomposition",
        })
    },
    ..Description::of(Family::Spectral, |model, launch| Ok(Box::new(DualNewton::new(model, launch))))
};

/// The one weight of the squares, if the best matrix for given costs is a proximal point.
pub(crate) fn spectral_weight(structure: &Structure<'_>) -> Option<f64> {
    let (terms, is_a_cone) =
        (&structure.problem.terms, matches!(structure.problem.spectral_set()?, Shape::Cone(_)));
    let fits = |term: &Kind| match term {
        Kind::Sum(Sum { curve, matrix: None, .. }) => curve.is_quadratic(),
        _ => {
            has_a_closed_form(term)
                || is_a_cone && term.as_log_det().is_some_and(|own| own.0.len() == structure.variables())
        }
    };
    let weights = weights(terms);
    (structure.convex && terms.iter().all(fits) && weights.are(weights.at(0))).then_some(weights.at(0))
}

fn has_a_closed_form(term: &Kind) -> bool {
    match term {
        Kind::Linear { .. } => true,
        Kind::Sum(Sum { curve, matrix: None, .. }) => curve.has_a_proximal_map(),
        Kind::Sum(Sum { curve, target, parameter, .. }) => {
            target.all(|y| curve.argument(y, parameter.at(0), 0.0).is_some())
        }
        _ => false,
    }
}

pub(super) fn separable(terms: &[Kind]) -> impl Iterator<Item = &Sum> {
    terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none())
}

/// Whether the separable terms are all entropies, whose minimiser is an exponential.
pub(super) fn is_exponential(terms: &[Kind]) -> bool {
    separable(terms).next().is_some() && separable(terms).all(|sum| sum.curve.is_an_entropy())
}

/// The sum of those ones' weights, or else of the squares'.
pub(super) fn weights(terms: &[Kind]) -> Values {
    let is_exponential = is_exponential(terms);
    separable(terms)
        .filter(|sum| is_exponential || sum.curve.is_quadratic())
        .map(|sum| sum.weight.clone())
        .reduce(|sum, next| sum.zip(&next, |a, b| a + b))
        .unwrap_or(0.0.into())
}

/// The least such weight of a variable that can move, if the best x for given costs has a closed form.
fn least_weight(problem: &Problem) -> Option<f64> {
    let has_entropy = is_exponential(&problem.terms);
    let (weights, (lower, upper)) = (weights(&problem.terms), problem.bounds());
    let movable =
        (0..weights.count().unwrap_or(1)).filter(|&i| weights.count().is_none() || lower.at(i) < upper.at(i));
    let least = -problem.greatest(-movable.map(|i| weights.at(i)).fold(f64::INFINITY, f64::min));
    // The slack of a simplex has no entropy.
    let has_groups = problem.nonsmooth.iter().any(|term| matches!(term.0, Kink::Groups));
    let composes = || composes(problem, true) && (!has_groups || weights.count().is_none());
    let is_exponential = || {
        least > 0.0
            && problem.nonsmooth.is_empty()
            && !problem.blocks.iter().any(|block| block.shape.has_slack())
    };
    (problem.terms.iter().all(has_a_closed_form) && if has_entropy { is_exponential() } else { composes() })
        .then_some(least)
}

fn estimate(structure: &Structure<'_>) -> Option<CostEstimate> {
    let problem = Some(structure.problem).filter(|_| !structure.has_cones())?;
    let rows: usize = structure.matrices().map(Matrix::nrows).sum();
    let (is_dense, width) =
        (structure.matrices().any(Matrix::is_dense), structure.variables() as f64 / rows as f64);
    let steps = match least_weight(problem).filter(|_| width >= 1.0)? > 0.0 {
        true => LIKELY_STEPS[0],
        // Its own curvature soon outweighs the proximal term.
        false if rows > 0 && problem.terms.iter().any(|term| is_curved(term) && !term.is_coupled()) => {
            LIKELY_STEPS[1]
        }
        false
            if rows == 0
                || width < WIDE && !structure.has_shrinkage()
                || structure.is_coupled()
                || (!is_dense && rows > FEW_ROWS) =>
        {
            return None;
        }
        false => LIKELY_STEPS[if problem.nonsmooth.is_empty() { 2 } else { 1 }],
    };
    let system = match is_dense || rows <= FEW_ROWS {
        true => 0.5 * rows as f64 / FLOPS_PER_READ,
        false if is_exponential(&problem.terms) => ENTROPIC_PASSES,
        false => WIDE * (WIDE / width).max(1.0).powi(2),
    };
    Some(CostEstimate {
        // A step also takes the two products and one trial.
        work: steps * (3.0 + system) * structure.pass(),
        course: Course::Erratic,
        reason: "the Lagrangian of a separable objective has a minimiser in closed form",
    })
}
