//! Programs over the directions that never leave the feasible set.

use super::elastic::bare;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::problem::symmetric::order_of;
use crate::problem::{
    Block, Cone, Constraints, Csr, Curve, Custom, Kind, Kink, Matrix, Problem, Shape, Sum, Values,
};
use crate::solve::rewrite::identity;

const INFINITY: f64 = f64::INFINITY;
/// A summand of weight 1 that is below this may be on its way to 0.
const FADED: f64 = 1e-3;

/// How a summand can fall for ever without a slope at infinity.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Escape {
    /// Without bound.
    Logarithm,
    /// Towards 0.
    Fading,
}

/// The directions of about these sizes that never leave the feasible set, without an objective.
fn directions(problem: &Problem, sizes: &[f64]) -> Problem {
    let mut rays = bare(problem);
    for Constraints { lower, upper, .. } in &mut rays.constraints {
        [*lower, *upper] =
            [&*lower, &*upper].map(|bounds| bounds.map(|bound| if bound.is_finite() { 0.0 } else { bound }));
    }
    for Block { range, shape } in &mut rays.blocks {
        let sizes = Values::from(&sizes[range.clone()]);
        match shape {
            Shape::Box { lower, upper } => {
                let recede = |bounds: &Values| {
                    bounds
                        .zip(&sizes, |bound, size| if bound.is_finite() { 0.0 } else { size.copysign(bound) })
                };
                (*lower, *upper) = (recede(lower), recede(upper));
            }
            Shape::Cone(cone) if !matches!(cone, Cone::Custom(_)) => {
                let mut row = Csr::with_width(problem.variables);
                row.push_row(range.clone().zip(cone.centre(range.len())).filter(|entry| entry.1 != 0.0));
                rays.constraints.push(Constraints {
                    matrix: Matrix::sparse(row),
                    lower: (-INFINITY).into(),
                    upper: sizes.at(0).into(),
                });
            }
            _ => *shape = Shape::Box { lower: 0.0.into(), upper: 0.0.into() },
        }
    }
    rays
}

fn has_any(rays: &Problem) -> bool {
    rays.blocks
        .iter()
        .any(|block| !matches!(&block.shape, Shape::Box { lower, upper } if lower.are(0.0) && upper.are(0.0)))
}

/// Along a d with Qd = 0 a quadratic is constant, convex or not.
fn vanishing(matrix: &Matrix) -> Constraints {
    Constraints { matrix: matrix.clone(), lower: 0.0.into(), upper: 0.0.into() }
}

/// Minimise a scaled, smooth problem's slope at infinity. Nothing if that is not known, or the domain is bounded.
pub(super) fn steepest(problem: &Problem) -> Option<Problem> {
    let mut rays = Some(directions(problem, &vec![1.0; problem.variables])).filter(has_any)?;
    for term in &problem.terms {
        match term {
            Kind::Linear { .. } => rays.terms.push(term.clone()),
            Kind::Quadratic { matrix, .. } => rays.constraints.push(vanishing(matrix)),
            Kind::Sum(sum) => add_recession(&mut rays, sum),
            Kind::Custom(custom) => _ = keep_semidefinite(&mut rays, custom)?,
        }
    }
    Some(rays)
}

/// The sign that an argument's change must have if its summand is never to rise, or 0 if it must not
/// change, and how that summand then falls.
fn way_down(sum: &Sum, j: usize) -> (f64, Option<Escape>) {
    match sum.curve {
        Curve::NegLog => (1.0, Some(Escape::Logarithm)),
        Curve::InversePower => (1.0, Some(Escape::Fading)),
        Curve::Logistic => (sum.target.at(j).signum(), Some(Escape::Fading)),
        Curve::Exp => (-1.0, Some(Escape::Fading)),
        _ => (0.0, None),
    }
}

/// Whether a summand that can fade is near 0 at x, as one is where the minimum is not attained.
pub(super) fn has_faded_term(problem: &Problem, x: &[f64]) -> bool {
    let mut sums = problem
        .terms
        .iter()
        .filter_map(Kind::as_sum)
        .filter(|sum| way_down(sum, 0).1 == Some(Escape::Fading));
    sums.any(|sum| {
        let t = sum.matrix.as_ref().map_or_else(|| x.to_vec(), |matrix| product(matrix, Product::Plain, x));
        // A power has no size of its own to be small beside.
        let exponent = |j: usize| if sum.curve == Curve::Exp { t[j] } else { -sum.target.at(j) * t[j] };
        sum.curve == Curve::InversePower || (0..t.len()).any(|j| exponent(j) < FADED.ln())
    })
}

/// A term's rows, turned and scaled so that each grows by about 1 where its summand escapes, and their weights.
pub(super) type Growth = (Matrix, Vec<f64>);

/// Over the directions along which no term rises, maximise the growth of the summands that escape in
/// this way. The problem may have kinks.
pub(super) fn level(problem: &Problem, sizes: &[f64], escape: Escape) -> Option<(Problem, Vec<Growth>)> {
    let (n, mut rays) = (problem.variables, directions(problem, sizes));
    let mut escaping = Vec::new();
    for term in &problem.terms {
        match term {
            Kind::Linear { .. } => {}
            Kind::Quadratic { matrix, .. } => rays.constraints.push(vanishing(matrix)),
            Kind::Sum(sum) => {
                keep_from_rising(&mut rays, sum, |j| way_down(sum, j).0);
                escaping.extend((way_down(sum, 0).1 == Some(escape)).then(|| sum.clone()));
            }
            Kind::Custom(custom) => escaping
                .extend(Some(keep_semidefinite(&mut rays, custom)?).filter(|_| escape == Escape::Logarithm)),
        }
    }
    for (kink, sum) in &problem.kinked {
        match kink {
            Kink::Hinge => keep_from_rising(&mut rays, sum, |j| sum.target.at(j).signum()),
            Kink::Maximum(factors) => {
                keep_from_rising(&mut rays, sum, |_| -1.0);
                rays.constraints.extend(factors.iter().map(vanishing));
            }
            _ => keep_from_rising(&mut rays, sum, |_| 0.0),
        }
    }
    if escaping.is_empty() || !has_any(&rays) {
        return None;
    }
    let costs = Matrix::dense(1, n, problem.costs().to_vec(n));
    rays.constraints.push(Constraints { matrix: costs, lower: (-INFINITY).into(), upper: 0.0.into() });
    let squares: Vec<f64> = sizes.iter().map(|size| size * size).collect();
    let growth = |sum: &Sum| {
        let matrix = sum.matrix.clone().unwrap_or_else(|| identity(n));
        let (lengths, weights) =
            (product(&matrix, Product::Squared, &squares), sum.weight.to_vec(matrix.nrows()));
        let factor = |j: usize| {
            if lengths[j] > 0.0 && weights[j] > 0.0 { way_down(sum, j).0 / lengths[j].sqrt() } else { 0.0 }
        };
        (matrix.scaled(factor, |_| 1.0), weights)
    };
    let growths: Vec<Growth> = escaping.iter().map(growth).collect();
    let cost = |(rows, weights): &Growth| Kind::Linear {
        coefficients: product(rows, Product::Transposed, &vec![-1.0; weights.len()]).into(),
    };
    rays.terms = growths.iter().map(cost).collect();
    Some((rays, growths))
}

/// Keeps −ln det X from rising, which takes a semidefinite change of X. It then falls at least as the
/// logarithm of its trace does, which is returned. Nothing for any other function.
fn keep_semidefinite(rays: &mut Problem, custom: &Custom) -> Option<Sum> {
    let range = custom.log_det.clone().filter(|_| custom.weight > 0.0)?;
    let cone = Cone::Semidefinite { order: order_of(range.len())? };
    let mut trace = Csr::with_width(rays.variables);
    trace.push_row(range.clone().zip(cone.centre(range.len())));
    if !rays
        .blocks
        .iter()
        .any(|block| block.range == range && matches!(block.shape, Shape::Cone(Cone::Semidefinite { .. })))
    {
        let mut entries = Csr::with_width(rays.variables);
        range.for_each(|i| entries.push_row([(i, 1.0)]));
        rays.constraints.push(vanishing(&Matrix::sparse(entries)));
    }
    let (zero, matrix) = (Values::from(0.0), Some(Matrix::sparse(trace)));
    Some(Sum {
        curve: Curve::NegLog,
        parameter: zero.clone(),
        matrix,
        target: zero,
        weight: custom.weight.into(),
    })
}

/// Gives each argument's change this sign, or none. A penalty on a variable of a box closes its bounds,
/// which settles most penalised fits without any program.
fn keep_from_rising(rays: &mut Problem, sum: &Sum, sign: impl Fn(usize) -> f64) {
    let len = sum.len(rays.variables);
    let limit = |side: f64| {
        (0..len)
            .map(|j| if sum.weight.at(j) == 0.0 || sign(j) == side { side * INFINITY } else { 0.0 })
            .collect::<Vec<_>>()
    };
    let (least, most) = (limit(-1.0), limit(1.0));
    for Block { range, shape } in rays.blocks.iter_mut().filter(|_| sum.matrix.is_none()) {
        if let Shape::Box { lower, upper } = shape {
            *lower = lower.zip(&least[range.clone()].into(), f64::max);
            *upper = upper.zip(&most[range.clone()].into(), f64::min);
        }
    }
    let matrix = sum.matrix.clone().unwrap_or_else(|| identity(len));
    rays.constraints.push(Constraints { matrix, lower: least.into(), upper: most.into() });
}

/// Adds a bound from above on the sum's slope at infinity.
fn add_recession(rays: &mut Problem, sum: &Sum) {
    let matrix = sum.matrix.clone().unwrap_or_else(|| identity(rays.variables));
    let (len, weight) = (matrix.nrows(), sum.weight.map(|weight| weight.max(0.0)));
    let mut absolute = |weight: Values| {
        rays.kinked.push((
            Kink::Root(1.0),
            Sum { matrix: Some(matrix.clone()), target: 0.0.into(), weight, ..sum.clone() },
        ))
    };
    // The bounds on (Bd)ⱼ, and the slope's part that is linear in it.
    let (lower, upper, linear): (_, _, Values) = match sum.curve {
        Curve::Square | Curve::Power | Curve::Entropy | Curve::Kl | Curve::Own(_) => (0.0, 0.0, 0.0.into()),
        Curve::NegLog | Curve::InversePower | Curve::Root => (0.0, INFINITY, 0.0.into()),
        Curve::Poisson => (0.0, INFINITY, weight),
        Curve::Exp => (-INFINITY, 0.0, 0.0.into()),
        Curve::Huber => {
            absolute(weight.zip(&sum.parameter, |weight, delta| weight * delta));
            (-INFINITY, INFINITY, 0.0.into())
        }
        Curve::Logistic => {
            absolute(weight.zip(&sum.target, |weight, label| 0.5 * weight * label.abs()));
            (-INFINITY, INFINITY, weight.zip(&sum.target, |weight, label| -0.5 * weight * label))
        }
    };
    let mut coefficients = product(&matrix, Product::Transposed, &linear.to_vec(len));
    coefficients.resize(rays.variables, 0.0);
    rays.terms.push(Kind::Linear { coefficients: coefficients.into() });
    let [lower, upper] = [(lower, -INFINITY), (upper, INFINITY)]
        .map(|(bound, none)| sum.weight.map(|weight| if weight == 0.0 { none } else { bound }));
    rays.constraints.push(Constraints { matrix, lower, upper });
}
