//! The values of the objective that a gap is measured by, and that no point changes.

use super::objective::residuals;
use super::objective::{is_fit_of_squares, sum_at};
use super::rows::image;
use crate::backend::Product;
use crate::backend::cpu::CPU;
use crate::geometry::{dot, scaled};
use crate::method::Scores;
use crate::method::accuracy::{EXACT, ROUNDING};
use crate::method::{Marks, pushed_inside};
use crate::problem::symmetric::identity;
use crate::problem::{Block, Infimum, Kind, Problem, Shape, Sum, Values};
use crate::solve::units::Units;

/// No floor lets through a larger gap than it does at this tolerance.
const LOOSEST: f64 = 1e-6;
/// Where the objective's terms cancel, it still counts as this share of their sizes. That asks for ten of their
/// digits, which is what a factorisation leaves. It is also the floor within cones, whose boundary no polish reaches.
const CANCELLING: f64 = 1e-4;
/// On a simplex of many times more variables, the mean of this many vertices stands for the centre.
/// A product with it then reads only their columns.
const VERTICES: usize = 32;

pub(super) fn of(
    problem: &Problem,
    units: &Units,
    constant: f64,
    (tolerance, absolute): (f64, f64),
    convex: bool,
) -> Marks {
    let at = |x: Values| Some(value_at(problem, &x)).filter(|value| value.is_finite());
    let reference = (few_vertices(problem).and_then(at))
        .or_else(|| at(reference_point(problem, &units.variables, false)))
        .or_else(|| at(reference_point(problem, &units.variables, true)));
    let has_cones = problem.blocks.iter().any(|block| block.shape.is_conic());
    let tight = tolerance.min(LOOSEST);
    let zero = (tight * if has_cones { CANCELLING } else { tight }).max(ROUNDING);
    Marks {
        constant,
        reference: reference.unwrap_or(f64::INFINITY),
        least: problem.offset + convex.then(|| least_value(problem)).flatten().unwrap_or(f64::NEG_INFINITY),
        floor: zero * units.least_objective_scale / tolerance,
        exact_fit: exact_fit(problem).unwrap_or(f64::INFINITY) / tolerance,
        ceiling: units.objective_scale * problem.all_variables() as f64,
        cancelling: CANCELLING * tight / tolerance,
        rounding: ROUNDING / tolerance,
        absolute: absolute / tolerance,
    }
}

/// The value of the fits of squares, if there are any, when each residual is [`EXACT`] of its target.
fn exact_fit(problem: &Problem) -> Option<f64> {
    let of_sum = |sum: &Sum| {
        let own = sum_at(
            &Sum { target: 0.0.into(), ..sum.clone() },
            &sum.target.map(|y| EXACT * y),
            sum.len(problem.variables),
        );
        if sum.matrix.is_some() { own } else { problem.total(own) }.abs()
    };
    let sums = problem.terms.iter().filter_map(Kind::as_sum);
    sums.filter(|sum| problem.anywhere(is_fit_of_squares(sum))).map(of_sum).reduce(|a, b| a + b)
}

/// The centre of each bounded set but a box. A box or a cone has its point nearest the origin or, if it
/// `is_inside`, one that is a unit further in.
pub(in crate::solve) fn reference_point(problem: &Problem, units: &Values, is_inside: bool) -> Values {
    let (lower, upper) = problem.bounds();
    let of_block = |Block { range, shape }: &Block| {
        let (len, depth) = (range.len(), f64::from(is_inside || shape.is_own()));
        let point: Values = match *shape {
            Shape::Box { .. } if is_inside => range
                .clone()
                .map(|i| pushed_inside(0.0, lower.at(i), upper.at(i), units.at(i)))
                .collect::<Vec<_>>()
                .into(),
            Shape::Box { ref lower, ref upper } => lower.zip(upper, |lower, upper| 0f64.clamp(lower, upper)),
            Shape::Simplex { at_most: false, .. } => units.at(range.start).into(),
            Shape::Simplex { .. } => range.clone().map(|i| units.at(i)).collect::<Vec<_>>().into(),
            Shape::Cone(_) if depth == 0.0 => 0.0.into(),
            Shape::Cone(ref cone) => {
                scaled(if shape.is_own() { 1.0 } else { depth * units.at(range.start) }, &cone.centre(len))
                    .into()
            }
            _ => shape.centre(len).into(),
        };
        (point, len)
    };
    let point = Values::joined(problem.blocks.iter().map(of_block));
    let log_dets = problem.terms.iter().filter_map(Kind::as_log_det);
    log_dets.filter(|own| is_inside && problem.shape_of(own.0.start).is_free()).fold(
        point,
        |point, (variables, _)| {
            let (mut point, identity) = (point.to_vec(problem.variables), identity(variables.len()));
            variables.zip(identity).for_each(|(i, own)| {
                point[i] = pushed_inside(own * units.at(i), lower.at(i), upper.at(i), 0.0)
            });
            point.into()
        },
    )
}

fn few_vertices(problem: &Problem) -> Option<Values> {
    let [Block { shape: Shape::Simplex { total, at_most: false }, .. }] = problem.blocks[..] else {
        return None;
    };
    let (all, terms) = (problem.all_variables(), &problem.terms);
    let is_worthwhile = all >= 128 * VERTICES
        && terms.iter().any(|term| term.matrix().is_some())
        && !terms.iter().any(Kind::repels_bounds);
    let (stride, first) = (all / VERTICES, problem.first_variable());
    let weight = |i: usize| {
        if i.is_multiple_of(stride) && i / stride < VERTICES { total / VERTICES as f64 } else { 0.0 }
    };
    is_worthwhile.then(|| (first..first + problem.variables).map(weight).collect::<Vec<_>>().into())
}

/// The objective alone, without a vector of the variables unless a term needs one.
pub(in crate::solve) fn value_at(problem: &Problem, x: &Values) -> f64 {
    let (n, point) = (problem.variables, std::cell::LazyCell::new(|| x.to_vec(problem.variables)));
    let value = |term: &Kind| match term {
        Kind::Linear { coefficients } if coefficients.count().or(x.count()).is_none() => {
            problem.total(n as f64 * coefficients.at(0) * x.at(0))
        }
        Kind::Linear { coefficients } => {
            problem.total(CPU.inner(&CPU.field(coefficients), &CPU.field(x)).get()[0])
        }
        Kind::Quadratic { matrix, weight } => {
            0.5 * weight * dot(&image(problem, matrix, Product::Plain, &point), &point)
        }
        Kind::Sum(sum @ Sum { matrix: None, .. }) => problem.total(sum_at(sum, x, n)),
        Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }) => {
            sum_at(sum, &image(problem, matrix, Product::Plain, &point).into(), matrix.nrows())
        }
        Kind::Multinomial(own) => {
            let mut scores = Scores::new(CPU, own);
            if !x.are(0.0) {
                scores.move_to(&CPU.vector(point.clone()));
            }
            scores.evaluate().iter().map(|part| part.value()).sum()
        }
        Kind::Custom(custom) => custom.weight * custom.evaluate(&point, &mut vec![0.0; n]),
    };
    let of_kinks = problem.kinks().map_or(0.0, |own| own.value(&point))
        + problem
            .composite_kinks()
            .map_or(0.0, |(own, _, matrix)| own.value(&image(problem, matrix, Product::Plain, &point)));
    let of_groups = problem.shrinkage().map_or(0.0, |own| own.value(&point))
        + problem
            .composite_groups()
            .map_or(0.0, |(groups, sum, matrix)| groups.value(&residuals(problem, (sum, matrix), &point)));
    problem.offset + of_kinks + of_groups + problem.terms.iter().map(value).sum::<f64>()
}

/// The sum of the least values that each summand of a convex problem can take, if they are known. It is
/// the optimum of a fit that is exact, and shows that far more closely than any slope could.
fn least_value(problem: &Problem) -> Option<f64> {
    let of_sum = |sum: &Sum| {
        let least = match sum.curve.infimum() {
            Infimum::AtTarget => sum_at(sum, &sum.target, sum.len(problem.variables)),
            Infimum::None => return None,
            Infimum::Zero => 0.0,
        };
        Some(if sum.matrix.is_some() { least } else { problem.total(least) })
    };
    let of_term = |term: &Kind| match term {
        Kind::Linear { .. } | Kind::Quadratic { .. } | Kind::Multinomial(_) => Some(0.0),
        Kind::Sum(sum) => of_sum(sum),
        Kind::Custom(_) => None,
    };
    let of_terms: f64 = problem.terms.iter().map(of_term).sum::<Option<f64>>()?;
    let (costs, (lower, upper)) = (problem.costs(), problem.bounds());
    let of_block = |Block { range, shape }: &Block| match shape {
        Shape::Cone(cone) if !shape.is_own() => {
            let is_in_dual = || cone.is_in_dual(&range.clone().map(|i| costs.at(i)).collect::<Vec<_>>());
            if range.clone().all(|i| costs.at(i) == 0.0) || is_in_dual() { 0.0 } else { f64::NEG_INFINITY }
        }
        _ => range
            .clone()
            .filter(|&i| costs.at(i) != 0.0)
            .map(|i| costs.at(i) * if costs.at(i) > 0.0 { lower.at(i) } else { upper.at(i) })
            .sum(),
    };
    Some(of_terms + problem.total(problem.blocks.iter().map(of_block).sum()))
}
