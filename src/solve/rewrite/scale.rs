//! Puts the objective, the rows and the variables in their own units, by powers of two.

use super::Rewriting;
use crate::method::{Point, Sizes};
use crate::problem::{
    Block, Constraints, Kind, Kink, Matrix, Problem, Shape, Simplices, Substitution, Sum, Values,
};
use crate::solve::units::{Units, sample};

/// Under a light mode, sizes within this factor of each other count as the same.
pub(in crate::solve) const NEAR: f64 = 256.0;
/// The same under a slight mode, for variables and for rows. The squares of such sizes still fit in `f32`.
const NEARISH: f64 = 4096.0;
const NEARISH_ROWS: f64 = 1e9;
/// No factor is beyond 2¹⁰⁰⁰, so that it and its reciprocal are normal numbers.
const WIDEST: f64 = f64::from_bits((1023 + 1000) << 52);

/// How closely a scaling follows the units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solve) enum ScalingMode {
    Full,
    /// What is nearly in its unit stays as it is: a large matrix is not copied for little gain, and a
    /// paper's method takes the steps that it would take on ordinary data.
    Light,
    /// For a method whose steps are the same in any units: only what is far out is brought back.
    Slight,
}

/// x = columns ∘ x′. Each row, and the objective, is multiplied by its factor.
pub(in crate::solve) struct Scaling {
    columns: Values,
    rows: Vec<f64>,
    pub objective: f64,
    /// For each term with a matrix, Bx is this times its new argument.
    arguments: Vec<f64>,
}

fn power_of_two(size: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    let lower = f64::from_bits((size * std::f64::consts::SQRT_2).to_bits() & EXPONENT);
    if size.is_normal() { lower.clamp(1.0 / WIDEST, WIDEST) } else { 1.0 }
}

impl ScalingMode {
    /// `preferred` if that is near enough to `exact`, and else the power of two next to it.
    fn choose(self, exact: f64, preferred: f64) -> f64 {
        if self.accepts(exact, preferred) { preferred } else { power_of_two(exact) }
    }

    fn accepts(self, exact: f64, preferred: f64) -> bool {
        self != Self::Full && is_within(if self == Self::Light { NEAR } else { NEARISH }, exact, preferred)
    }

    fn accepts_row(self, exact: f64, preferred: f64) -> bool {
        self.accepts(exact, preferred) || self == Self::Slight && is_within(NEARISH_ROWS, exact, preferred)
    }
}

fn is_within(factor: f64, exact: f64, preferred: f64) -> bool {
    exact == 0.0 || (1.0 / factor..=factor).contains(&(exact / preferred))
}

/// Whether a function of c·t is one of the same kind in t.
fn is_scalable(sum: &Sum) -> bool {
    let one = &1.0.into();
    // Costs of the arguments of a matrix have no place among the terms.
    sum.curve.rescaled(&2.0.into(), one, one).is_some_and(|own| sum.matrix.is_none() || own.slope.are(0.0))
}

/// The geometric mean of some of the numbers that are not zero.
fn typical(problem: &Problem, number: impl Fn(usize) -> f64) -> f64 {
    let logarithms = problem
        .pooled(sample(problem.variables, |i| Some(number(i)).filter(|n| n.is_normal()).map(f64::log2)));
    (logarithms.iter().sum::<f64>() / logarithms.len().max(1) as f64).exp2()
}

/// The factor of each variable. A set other than a box has one for all of its own, which brings a
/// simplex's total near 1. Only a full scaling sets simplices apart, which takes a copy of the matrices.
fn columns(problem: &Problem, units: &Units, mode: ScalingMode) -> Values {
    let separable = problem.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none());
    let unscalable = separable.filter(|sum| !is_scalable(sum));
    let is_fixed = unscalable
        .fold(0.0.into(), |any: Values, sum| any.zip(&sum.weight, |any, weight| any + weight.abs()));
    let is_rigid =
        problem.anywhere(!is_fixed.are(0.0)) || problem.blocks.iter().any(|block| block.shape.is_own());
    let of_block = |Block { range, shape }: &Block| {
        let largest = || range.clone().map(|i| units.variables.at(i)).fold(0.0, f64::max);
        let exact: Values = match (shape, shape.budgets(range.len())) {
            (Shape::Box { .. }, _) if !is_rigid && range.len() == problem.variables => {
                units.variables.clone()
            }
            (Shape::Box { .. }, _) => range
                .clone()
                .map(|i| if is_fixed.at(i) > 0.0 { 1.0 } else { units.variables.at(i) })
                .collect::<Vec<_>>()
                .into(),
            _ if shape.is_own()
                || problem.anywhere(is_rigid && range.clone().any(|i| is_fixed.at(i) > 0.0)) =>
            {
                1.0.into()
            }
            (Shape::Simplices { .. }, Some(own)) if mode == ScalingMode::Full => {
                Values::joined(own.blocks().map(|(part, total)| (total.into(), part.len())))
            }
            (_, Some(Simplices { totals, .. })) if !shape.has_slack() => {
                (totals.iter().sum::<f64>() / totals.len() as f64).into()
            }
            (&Shape::Birkhoff { total, .. }, _) => total.into(),
            (_, Some(_)) => (largest() * problem.share.total(range.len()) as f64).into(),
            _ => largest().into(),
        };
        (exact, range.len())
    };
    let exact = Values::joined(problem.blocks.iter().map(of_block));
    let middle = power_of_two(typical(problem, |i| exact.at(i)));
    let mut shared = [1.0, middle].into_iter().take(if is_rigid { 1 } else { 2 });
    let shared = shared.find(|&factor| !problem.anywhere(!exact.all(|exact| mode.accepts(exact, factor))));
    shared.map_or_else(|| exact.map(power_of_two), Values::from)
}

/// The same sum in t′ = t/unit, times a factor, and the constant and the costs of t′ that this leaves over.
fn in_units(sum: &Sum, unit: &Values, factor: f64, len: usize) -> (Sum, f64, Option<Values>) {
    let weighted = Sum { weight: sum.weight.times(factor), ..sum.clone() };
    match (!unit.are(1.0) && is_scalable(sum)).then(|| weighted.rescaled(unit)).flatten() {
        Some((scaled, [costs, constants])) => {
            (scaled, constants.sum(len), (!costs.are(0.0)).then_some(costs))
        }
        None => (weighted, 0.0, None),
    }
}

impl Scaling {
    pub fn of(problem: &Problem, units: &Units, mode: ScalingMode) -> (Self, Problem) {
        let (columns, rows) = (columns(problem, units, mode), &units.rows);
        // With these factors for the rows and the arguments, no matrix changes.
        let shared = if problem.anywhere(columns.count().is_some()) { 1.0 } else { columns.at(0) };
        let are_near = rows.iter().all(|&unit| mode.accepts_row(unit, shared));
        let rows =
            rows.iter().map(|&unit| 1.0 / if are_near { shared } else { power_of_two(unit) }).collect();
        let argument = |(term, unit): (&Kind, &Option<f64>)| match term.as_sum() {
            Some(sum) if is_scalable(sum) => {
                unit.filter(|&unit| !mode.accepts_row(unit, shared)).map_or(shared, power_of_two)
            }
            _ => 1.0,
        };
        let arguments = problem.terms.iter().zip(&units.arguments).map(argument).collect();
        // A typical slope in the new variables becomes 1.
        let slope = units.objective_scale / typical(problem, |i| units.variables.at(i) / columns.at(i));
        let scaling = Self { columns, rows, objective: 1.0 / mode.choose(slope, 1.0), arguments };
        let scaled = scaling.apply(problem);
        (scaling, scaled)
    }

    /// The sizes of the problem that came in, as those of the scaled one.
    pub fn sizes(&self, Sizes { variables, rows, objective }: Sizes) -> Sizes {
        Sizes {
            variables: if self.columns.are(1.0) {
                variables
            } else {
                variables.zip(&self.columns, |size, column| size / column)
            },
            rows: rows.zip(&self.rows[..].into(), |size, factor| size * factor),
            objective: objective * self.objective,
        }
    }

    /// The matrix with its columns scaled, and its rows by these factors. It is copied only if it changes.
    fn matrix(&self, matrix: &Matrix, rows: &Values) -> Matrix {
        let stays = self.columns.count().is_none() && rows.are(1.0 / self.columns.at(0));
        if stays { matrix.clone() } else { matrix.scaled(|row| rows.at(row), |col| self.columns.at(col)) }
    }

    fn apply(&self, problem: &Problem) -> Problem {
        let (columns, n) = (&self.columns, problem.variables);
        let mut scaled = Problem { offset: self.objective * problem.offset, start: None, ..problem.clone() };
        let (mut extra_costs, is_identity) = (Vec::new(), columns.are(1.0));
        for (term, &unit) in scaled.terms.iter_mut().zip(&self.arguments) {
            match term {
                Kind::Linear { .. } if self.objective == 1.0 && is_identity => {}
                Kind::Linear { coefficients } => {
                    *coefficients = coefficients.zip(columns, |cost, column| cost * column * self.objective)
                }
                Kind::Quadratic { weight, .. } if columns.count().is_none() => {
                    *weight *= self.objective * columns.at(0).powi(2)
                }
                Kind::Quadratic { matrix, weight } => {
                    (*matrix, *weight) = (self.matrix(matrix, columns), *weight * self.objective)
                }
                Kind::Sum(sum) => {
                    let (units, len) =
                        (sum.matrix.as_ref().map_or_else(|| columns.clone(), |_| unit.into()), sum.len(n));
                    let (own, constant, costs) = in_units(sum, &units, self.objective, len);
                    scaled.offset += if sum.matrix.is_some() { constant } else { problem.total(constant) };
                    extra_costs.extend(costs.map(|coefficients| Kind::Linear { coefficients }));
                    *sum = Sum {
                        matrix: sum.matrix.as_ref().map(|matrix| self.matrix(matrix, &unit.recip().into())),
                        ..own
                    };
                }
                Kind::Multinomial(own) => {
                    own.weight = own.weight.times(self.objective);
                    own.coefficients = self.matrix(&own.coefficients, &1.0.into());
                }
                Kind::Custom(custom) => {
                    custom.weight *= self.objective;
                    if !is_identity {
                        *term = Substitution::scaling(columns.to_vec(n)).term(term);
                    }
                }
            }
        }
        scaled.terms.extend(extra_costs);
        // Those are homogeneous, and the members of a group have one unit.
        for (kink, Sum { matrix, target, weight, .. }) in &mut scaled.nonsmooth {
            *weight = weight.times(self.objective);
            match matrix {
                Some(matrix) => *matrix = self.matrix(matrix, &1.0.into()),
                None if is_identity => {}
                None => {
                    (*target, *weight) = (
                        target.zip(columns, |at, unit| at / unit),
                        weight.zip(columns, |own, unit| {
                            own * if let Kink::Root(p) = *kink { unit.powf(p) } else { unit }
                        }),
                    )
                }
            }
        }
        for Block { range, shape } in &mut scaled.blocks {
            if let (Some(own), Shape::Simplices { totals, .. }) = (shape.budgets(range.len()), &mut *shape) {
                *totals = Values::compact(
                    own.blocks().map(|(part, total)| total / columns.at(range.start + part.start)).collect(),
                );
                continue;
            }
            let Shape::Box { lower, upper } = shape else {
                *shape = shape.resized(columns.at(range.start).recip());
                continue;
            };
            for bounds in [lower, upper]
                .into_iter()
                .filter(|bounds| !is_identity && !bounds.all(|bound| bound == 0.0 || bound.is_infinite()))
            {
                *bounds = range
                    .clone()
                    .enumerate()
                    .map(|(k, i)| bounds.at(k) / columns.at(i))
                    .collect::<Vec<_>>()
                    .into();
            }
        }
        let mut rest = &self.rows[..];
        for Constraints { matrix, lower, upper } in &mut scaled.constraints {
            let rows =
                Values::from(rest.split_off(..matrix.nrows()).expect("there is a factor for each row"));
            [*lower, *upper] =
                [&*lower, &*upper].map(|bounds| bounds.zip(&rows, |bound, factor| bound * factor));
            *matrix = self.matrix(matrix, &rows);
        }
        scaled
    }
}

impl Rewriting for Scaling {
    fn forward(&self, Point { mut x, mut y, .. }: Point) -> Point {
        x.iter_mut().enumerate().for_each(|(i, x)| *x /= self.columns.at(i));
        y.iter_mut().zip(&self.rows).for_each(|(y, row)| *y *= self.objective / row);
        Point::new(x, y)
    }

    fn back(&self, Point { mut x, mut y, mut slopes }: Point) -> Point {
        if !self.columns.are(1.0) {
            x.iter_mut().enumerate().for_each(|(i, x)| *x *= self.columns.at(i));
        }
        y.iter_mut().zip(&self.rows).for_each(|(y, row)| *y *= row / self.objective);
        for (term, slopes) in &mut slopes {
            // The term with kinks comes last, and its arguments keep their units.
            *term = self.arguments.len().min(*term);
            let factor = self.objective * self.arguments.get(*term).unwrap_or(&1.0);
            slopes.iter_mut().for_each(|slope| *slope /= factor);
        }
        Point { x, y, slopes }
    }
}
