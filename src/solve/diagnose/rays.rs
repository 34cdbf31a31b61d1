//! Programs over the directions that never leave the feasible set.

use super::elastic::bare;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::problem::symmetric::order_of;
use crate::problem::{
    Block, Cone, Constraints, Csr, Curve, Decay, Hint, Kind, Kink, Matrix, PiecewiseLinear, Problem, Shape,
    Sum, Values,
};
use crate::solve::rewrite::identity;

/// A summand of weight 1 that is below this may be on its way to 0.
const FADED: f64 = 1e-3;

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
                    lower: f64::NEG_INFINITY.into(),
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

/// Minimise a scaled problem's slope at infinity. Nothing if that is not known, or the domain is bounded.
pub(super) fn steepest(problem: &Problem) -> Option<Problem> {
    let mut rays = Some(directions(problem, &vec![1.0; problem.variables])).filter(has_any)?;
    for term in &problem.terms {
        match term {
            Kind::Linear { .. } => rays.terms.push(term.clone()),
            Kind::Quadratic { matrix, .. } => rays.constraints.push(vanishing(matrix)),
            Kind::Sum(sum) => add_recession(&mut rays, sum, |j| {
                let (weight, slopes) =
                    (sum.weight.at(j), sum.curve.recession(sum.target.at(j), sum.parameter.at(j)));
                slopes.map(|slope| {
                    if weight != 0.0 && slope.is_infinite() {
                        slope
                    } else {
                        weight.max(0.0) * slope.clamp(f64::MIN, f64::MAX)
                    }
                })
            }),
            Kind::Multinomial(_) => return None,
            Kind::Custom(_) => _ = keep_semidefinite(&mut rays, term)?,
        }
    }
    for term in &problem.nonsmooth {
        let own = PiecewiseLinear::of(term)?;
        add_recession(&mut rays, &term.1, |j| [own.below.at(j), own.above.at(j)]);
    }
    Some(rays)
}

/// The sign that an argument's change must have if a function with these slopes at −∞ and +∞ is never to rise, or 0
/// if it must not change.
fn downhill([below, above]: [f64; 2]) -> f64 {
    f64::from(above <= 0.0) - f64::from(below >= 0.0)
}

fn way_down(sum: &Sum, j: usize) -> f64 {
    sum.curve.decay().map_or(0.0, |_| downhill(sum.curve.recession(sum.target.at(j), sum.parameter.at(j))))
}

/// Whether a summand that can fade is near 0 at x, as one is where the minimum is not attained.
pub(super) fn has_faded_term(problem: &Problem, x: &[f64]) -> bool {
    let mut sums =
        problem.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.curve.decay() == Some(Decay::ToZero));
    sums.any(|sum| {
        let t = sum.matrix.as_ref().map_or_else(|| x.to_vec(), |matrix| product(matrix, Product::Plain, x));
        // A power has no size of its own to be small beside.
        (0..t.len()).any(|j| match sum.curve.natural_argument(sum.target.at(j)) {
            (natural, Hint::AtMost) => -way_down(sum, j) * t[j] / natural < FADED.ln(),
            _ => true,
        })
    })
}

/// A term's rows, turned and scaled so that each grows by about 1 where its summand escapes, and their weights.
pub(super) type Growth = (Matrix, Vec<f64>);

/// Over the directions along which no term rises, maximise the growth of the summands that escape in
/// this way. The problem may have kinks.
pub(super) fn level(problem: &Problem, sizes: &[f64], escape: Decay) -> Option<(Problem, Vec<Growth>)> {
    let (n, mut rays) = (problem.variables, directions(problem, sizes));
    let mut escaping = Vec::new();
    for term in &problem.terms {
        match term {
            Kind::Linear { .. } => {}
            Kind::Quadratic { matrix, .. } => rays.constraints.push(vanishing(matrix)),
            Kind::Sum(sum) => {
                keep_from_rising(&mut rays, sum, |j| way_down(sum, j));
                escaping.extend((sum.curve.decay() == Some(escape)).then(|| sum.clone()));
            }
            Kind::Multinomial(_) => return None,
            Kind::Custom(_) => escaping
                .extend(Some(keep_semidefinite(&mut rays, term)?).filter(|_| escape == Decay::Logarithmic)),
        }
    }
    for term @ (kink, sum) in &problem.nonsmooth {
        let (slopes, otherwise) = (PiecewiseLinear::of(term), -f64::from(matches!(kink, Kink::Maximum(_))));
        keep_from_rising(&mut rays, sum, |j| {
            slopes.as_ref().map_or(otherwise, |own| downhill([own.below.at(j), own.above.at(j)]))
        });
        rays.constraints.extend(kink.factors().iter().map(vanishing));
    }
    close_costly(&mut rays, &problem.costs());
    if escaping.is_empty() || !has_any(&rays) {
        return None;
    }
    let costs = Matrix::dense(1, n, problem.costs().to_vec(n));
    rays.constraints.push(Constraints { matrix: costs, lower: f64::NEG_INFINITY.into(), upper: 0.0.into() });
    let squares: Vec<f64> = sizes.iter().map(|size| size * size).collect();
    let growth = |sum: &Sum| {
        let matrix = sum.matrix.clone().unwrap_or_else(|| identity(n));
        let (lengths, weights) =
            (product(&matrix, Product::Squared, &squares), sum.weight.to_vec(matrix.nrows()));
        let factor = |j: usize| {
            if lengths[j] > 0.0 && weights[j] > 0.0 { way_down(sum, j) / lengths[j].sqrt() } else { 0.0 }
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

/// If no direction lowers the costs, closes the bounds of those that would raise them.
fn close_costly(rays: &mut Problem, costs: &Values) {
    let (lower, upper) = rays.bounds();
    if rays.is_on_a_box()
        && [&lower, &upper].iter().all(|end| end.zip(costs, |end, cost| end * cost).all(|rise| rise >= 0.0))
    {
        let [lower, upper] =
            [lower, upper].map(|end| end.zip(costs, |end, cost| if cost == 0.0 { end } else { 0.0 }));
        rays.blocks = vec![Block { range: 0..rays.variables, shape: Shape::Box { lower, upper } }];
    }
}

/// Keeps −ln det X from rising, which takes a semidefinite change of X. It then falls at least as the
/// logarithm of its trace does, which is returned. Nothing for any other function.
fn keep_semidefinite(rays: &mut Problem, term: &Kind) -> Option<Sum> {
    let (range, weight) = term.as_log_det()?;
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
    Some(Sum { curve: Curve::NegLog, parameter: zero.clone(), matrix, target: zero, weight: weight.into() })
}

/// Gives each argument's change this sign, or none. A penalty on a variable of a box closes its bounds,
/// which settles most penalised fits without any program.
fn keep_from_rising(rays: &mut Problem, sum: &Sum, sign: impl Fn(usize) -> f64) {
    let len = sum.len(rays.variables);
    let limit = |side: f64| {
        (0..len)
            .map(|j| if sum.weight.at(j) == 0.0 || sign(j) == side { side * f64::INFINITY } else { 0.0 })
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

/// Adds a bound from above on the slope at infinity of a sum, given that of each summand at −∞ and at +∞. An argument
/// must not move to where its slope is infinite.
fn add_recession(rays: &mut Problem, sum: &Sum, slopes: impl Fn(usize) -> [f64; 2]) {
    let (n, len) = (rays.variables, sum.len(rays.variables));
    let each = |part: &dyn Fn([f64; 2]) -> f64| Values::compact((0..len).map(|j| part(slopes(j))).collect());
    let finite = |[below, above]: [f64; 2]| match (below.is_finite(), above.is_finite()) {
        (true, true) => [below, above],
        (true, false) => [below; 2],
        (false, true) => [above; 2],
        (false, false) => [0.0; 2],
    };
    let (matrix, line) = (sum.matrix.clone().unwrap_or_else(|| identity(n)), each(&|own| finite(own)[0]));
    let mut coefficients = product(&matrix, Product::Transposed, &line.to_vec(len));
    coefficients.resize(n, 0.0);
    rays.terms.push(Kind::Linear { coefficients: coefficients.into() });
    let above = each(&|own| finite(own)[1] - finite(own)[0]);
    let kinks = (!above.are(0.0)).then(|| PiecewiseLinear { at: 0.0.into(), below: 0.0.into(), above });
    rays.nonsmooth.extend(kinks.map(|kinks| kinks.into_term(Some(matrix.clone()))));
    let [lower, upper] = [(0, f64::NEG_INFINITY), (1, f64::INFINITY)]
        .map(|(side, open)| each(&|own| if own[side].is_finite() { open } else { 0.0 }));
    if !(lower.are(f64::NEG_INFINITY) && upper.are(f64::INFINITY)) {
        rays.constraints.push(Constraints { matrix, lower, upper });
    }
}
