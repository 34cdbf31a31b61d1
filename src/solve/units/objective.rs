//! What the objective says about sizes: how each term grows with each variable, and where it wants it.

use std::ops::Range;

use super::{exp, lengths, log};
use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::parallel;
use crate::problem::{Curve, Hint, Kind, Multinomial, Problem, Sum, Target, Values};
use crate::solve::certificate::reference_point;

/// A number for each variable. A large problem is mostly asked for a sample.
type Each = Box<dyn Fn(usize) -> f64 + Sync>;

/// A variable of size d adds about |coefficient|·d^exponent to a term.
pub(super) struct Law {
    pub coefficient: Each,
    pub exponent: f64,
    /// The size that the term wants each variable to have, or 0, and how much it means that.
    pub size: Each,
    pub hint: Hint,
    pub is_linear: bool,
}

impl Law {
    fn without_hint(coefficients: Values, exponent: f64) -> Self {
        let coefficient = Box::new(move |i| coefficients.at(i));
        Self { coefficient, exponent, size: Box::new(|_| 0.0), hint: Hint::Faint, is_linear: false }
    }

    /// The logarithm of a variable's coefficient, if the term depends on it.
    pub fn log_coefficient(&self, index: usize) -> Option<f64> {
        Some((self.coefficient)(index)).filter(|&coefficient| coefficient != 0.0).map(log)
    }
}

/// The size of a summand's natural argument, or 0 if it has none.
fn natural_argument(sum: &Sum, j: usize) -> f64 {
    sum.curve.natural_argument(sum.target.at(j)).0
}

/// The (c, p) for which a summand of weight 1 is about c·tᵖ, near an argument of this size.
fn growth(sum: &Sum, j: usize, argument: f64) -> (f64, f64) {
    sum.curve.growth(sum.target.at(j), sum.parameter.at(j), argument)
}

fn is_logarithmic(sum: &Sum) -> bool {
    growth(sum, 0, 0.0).1 == 0.0
}

fn power(base: f64, exponent: f64) -> f64 {
    match exponent {
        0.0 => 1.0,
        1.0 => base,
        2.0 => base * base,
        _ => base.powf(exponent),
    }
}

fn each(sum: &Sum, of_summand: fn(&Sum, usize) -> f64) -> Each {
    let is_uniform = [&sum.target, &sum.weight, &sum.parameter].iter().all(|own| own.count().is_none());
    let (sum, shared) = (sum.clone(), is_uniform.then(|| of_summand(sum, 0)));
    Box::new(move |i| shared.unwrap_or_else(|| of_summand(&sum, i)))
}

fn law_of_sum(problem: &Problem, sum: &Sum) -> Law {
    let hint = sum.curve.natural_argument(1.0).1;
    let Some(matrix) = &sum.matrix else {
        // Huber's function is taken for the parabola that it starts as.
        let coefficient = each(sum, |sum, i| sum.weight.at(i) * growth(sum, i, 0.0).0);
        let size = each(sum, natural_argument);
        return Law { coefficient, exponent: growth(sum, 0, 0.0).1, size, hint, is_linear: false };
    };
    let (rows, n) = (matrix.nrows(), problem.variables);
    let mut weights: Vec<f64> = (0..rows).map(|j| sum.weight.at(j).abs()).collect();
    let total: f64 = weights.iter().sum();
    if is_logarithmic(sum) || total == 0.0 {
        return Law::without_hint((total / problem.all_variables() as f64).into(), 0.0);
    }
    let mut argument =
        ((0..rows).map(|j| weights[j] * natural_argument(sum, j).powi(2)).sum::<f64>() / total).sqrt();
    let (mut factor, exponent) = growth(sum, 0, argument);
    if sum.curve.target() == Target::Label {
        // A label is part of its row.
        weights.iter_mut().enumerate().for_each(|(j, weight)| *weight *= sum.target.at(j).powi(2));
        (argument, factor) = (1.0, 1.0);
    }
    let mut squares = vec![0.0; n];
    multiply_add(matrix, Product::SquaredTransposed, 1.0, &weights, &mut squares);
    // With an equal part for each variable, the arguments' root mean square is its gain times its size.
    let count = problem.total(squares.iter().filter(|&&square| square > 0.0).count() as f64);
    let squares = Values::from(squares);
    let gain = move |i: usize| Some((squares.at(i) * count / total).sqrt()).filter(|&gain| gain > 0.0);
    let same_gain = gain.clone();
    Law {
        coefficient: Box::new(move |i| {
            gain(i).map_or(0.0, |gain| factor * total / count * power(gain, exponent))
        }),
        exponent,
        size: Box::new(move |i| same_gain(i).map_or(0.0, |gain| argument / gain)),
        hint,
        is_linear: false,
    }
}

fn diagonal(problem: &Problem, matrix: &crate::problem::Matrix, weight: f64) -> Values {
    (0..problem.variables).map(|i| weight * matrix.diagonal_at(i)).collect::<Vec<_>>().into()
}

/// A term of the coefficients of one class, which has the same units as a multinomial one.
fn logistic(term: &Multinomial) -> Sum {
    Sum {
        curve: Curve::Logistic,
        matrix: Some(term.features.clone()),
        target: 1.0.into(),
        ..Sum::squares(term.weight.clone())
    }
}

fn of_one_class(problem: &Problem, term: &Multinomial) -> Problem {
    Problem { variables: term.features.ncols(), ..problem.clone() }
}

pub(super) fn laws(problem: &Problem) -> Vec<Law> {
    let law = |term: &Kind| match term {
        Kind::Linear { .. } => None,
        Kind::Quadratic { matrix, weight } => {
            Some(Law::without_hint(diagonal(problem, matrix, *weight), 2.0))
        }
        Kind::Sum(sum) => Some(law_of_sum(problem, sum)),
        Kind::Multinomial(own) => {
            let law = law_of_sum(&of_one_class(problem, own), &logistic(own));
            let spread = |of_feature: &Each, share: f64, power: i32| -> Each {
                let mut spread = vec![0.0; problem.variables];
                own.coefficients.for_each_entry(|row, i, factor| {
                    spread[i] = share * of_feature(row / own.classes) * factor.abs().powi(power)
                });
                Box::new(move |i| spread[i])
            };
            let coefficient = spread(&law.coefficient, (own.classes as f64).recip(), 1);
            Some(Law { coefficient, size: spread(&law.size, 1.0, -1), ..law })
        }
        Kind::Custom(custom) if custom.is_log_det() => Some(Law::without_hint(custom.weight.into(), 0.0)),
        // The user's own function is taken to be meant for sizes near 1.
        Kind::Custom(_) => Some(Law { size: Box::new(|_| 1.0), ..Law::without_hint(0.0.into(), 0.0) }),
    };
    let linear = Law { is_linear: true, ..Law::without_hint(problem.costs(), 1.0) };
    problem.terms.iter().filter_map(law).chain([linear]).collect()
}

/// The least of the contributions that are not zero, and how many those are.
fn least_of(len: usize, contribution: impl Fn(usize) -> f64 + Sync) -> (f64, f64) {
    let of_chunk = |chunk: Range<usize>| {
        let contributions = chunk.map(|i| contribution(i).abs());
        contributions.fold((f64::INFINITY, 0), |(least, count), contribution| {
            (
                if contribution > 0.0 && contribution < least { contribution } else { least },
                count + usize::from(contribution > 0.0),
            )
        })
    };
    let (least, count) = parallel::map_ranges(len, parallel::GRAIN, of_chunk)
        .into_iter()
        .fold((f64::INFINITY, 0), |a, b| (a.0.min(b.0), a.1 + b.1));
    (least, count as f64)
}

/// What a summand comes to when its argument is of this size beside its target.
fn summand_contribution(sum: &Sum, j: usize, size: f64) -> f64 {
    let argument = match sum.curve.natural_argument(sum.target.at(j)) {
        (natural, Hint::AtMost) => size.min(natural),
        (natural, Hint::Firm) => size + natural,
        (_, Hint::Faint) => size,
    };
    let (factor, exponent) = growth(sum, j, argument);
    if argument > 0.0 { sum.weight.at(j) * factor * power(argument, exponent) } else { 0.0 }
}

/// [`Units::least_objective_scale`](super::Units::least_objective_scale) and the sizes of the terms' arguments, given those of the variables.
pub(super) fn least_objective_scale(problem: &Problem, sizes: &Values) -> (f64, Vec<Option<f64>>) {
    let n = problem.variables;
    let over_variables = |(least, count): (f64, f64)| -problem.greatest(-least) * problem.total(count);
    let of_term = |term: &Kind| match term {
        Kind::Linear { coefficients } => {
            (over_variables(least_of(n, |i| coefficients.at(i) * sizes.at(i))), None)
        }
        Kind::Quadratic { matrix, weight } => {
            let diagonal = diagonal(problem, matrix, *weight);
            (over_variables(least_of(n, |i| diagonal.at(i) * sizes.at(i).powi(2))), None)
        }
        Kind::Sum(sum @ Sum { matrix: None, .. }) => {
            let is_uniform = [sizes, &sum.weight, &sum.target, &sum.parameter]
                .iter()
                .all(|values| values.count().is_none());
            let (least, count) =
                least_of(if is_uniform { 1 } else { n }, |i| summand_contribution(sum, i, sizes.at(i)));
            (over_variables((least, if is_uniform { count * n as f64 } else { count })), None)
        }
        Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }) => {
            let lengths = (!is_logarithmic(sum)).then(|| lengths(problem, matrix, sizes));
            let (least, count) = least_of(matrix.nrows(), |j| {
                summand_contribution(sum, j, lengths.as_ref().map_or(1.0, |lengths| lengths[j]))
            });
            let logs = lengths.map(|lengths| {
                super::sample(lengths.len(), |j| Some(log(lengths[j])).filter(|log| log.is_finite()))
            });
            (
                least * count,
                logs.filter(|logs| !logs.is_empty())
                    .map(|logs| exp(logs.iter().sum::<f64>() / logs.len() as f64)),
            )
        }
        Kind::Multinomial(own) => {
            let (least, count) = least_of(own.features.nrows(), |j| own.weight.at(j));
            (least * count, None)
        }
        Kind::Custom(custom) if custom.is_log_det() => (custom.weight.abs(), None),
        Kind::Custom(custom) => {
            let (x, mut gradient) = (reference_point(problem, sizes, true).to_vec(n), vec![0.0; n]);
            let value = custom.evaluate(&x, &mut gradient).abs();
            let change: f64 = (0..n).map(|i| (gradient[i] * sizes.at(i)).abs()).sum();
            let known = [value, change].into_iter().filter(|size| size.is_normal() && value.is_finite());
            (known.reduce(f64::min).map_or(f64::NAN, |size| size * custom.weight.abs()), None)
        }
    };
    let (contributions, arguments): (Vec<f64>, _) = problem.terms.iter().map(of_term).unzip();
    (
        contributions
            .into_iter()
            .filter(|contribution| contribution.is_normal())
            .reduce(f64::min)
            .unwrap_or(1.0),
        arguments,
    )
}
