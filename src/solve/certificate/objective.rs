//! The objective at a point, with its terms sorted by how their slopes can be moved.

use std::sync::Arc;

use super::rows::{VANISHING, image};
use crate::backend::cpu::CPU;
use crate::backend::{Field, Operand, Product, Vector};
use crate::geometry::dot;
use crate::method::Scores;
use crate::problem::{Groups, Kind, Matrix, PiecewiseLinear, Problem, Shrinkage, Sum, Values};
use crate::solve::units::lengths;

#[derive(Default)]
pub(super) struct Evaluation<'a> {
    pub value: f64,
    /// The sum of the terms' sizes, and that of the [fits of squares](is_fit_of_squares) alone.
    pub size: f64,
    pub misfit: f64,
    /// The slope of the costs, the separable terms and the user's own.
    pub gradient: Vec<f64>,
    /// The sum of Qx over the quadratics, if there are any.
    pub quadratic: Option<Vec<f64>>,
    pub composites: Vec<Composite<'a>>,
    /// The kinks of the variables themselves.
    pub piecewise: Option<PiecewiseLinear>,
    pub shrinkage: Option<Shrinkage>,
    pub scores: Vec<Scores<'static>>,
    /// The most by which an argument is beyond the edge of its function's domain, relative to its terms.
    pub overshoot: f64,
}

/// A term Σ φ(Bx).
pub(super) struct Composite<'a> {
    /// Its place among the terms. One with kinks comes last.
    pub index: usize,
    pub sum: &'a Sum,
    pub matrix: &'a Matrix,
    pub piecewise: Option<PiecewiseLinear>,
    /// With groups, the arguments are less their targets.
    pub groups: Option<Groups>,
    pub arguments: Arc<Vec<f64>>,
    pub slopes: Vec<f64>,
    /// The arguments that were moved onto the edge of the domain, and by how much.
    pub raised: Vec<(usize, f64)>,
}

fn fields(sum: &Sum) -> [Field; 3] {
    [&sum.target, &sum.weight, &sum.parameter].map(|values| CPU.field(values))
}

/// Adds the sum's slopes at `t` to `slopes`, and returns its value.
fn add_slopes<'a>(sum: &Sum, t: impl Into<Operand<'a>>, slopes: &mut Vector) -> f64 {
    let ([target, weight, parameter], t): (_, Operand<'_>) = (fields(sum), t.into());
    let [value, infinite] = CPU.evaluate(sum.curve, 1.0, t, &target, &weight, &parameter, 0.0, slopes).get();
    if infinite > 0.0 { f64::INFINITY } else { value }
}

pub(super) fn value_and_slopes(sum: &Sum, t: &Arc<Vec<f64>>) -> (f64, Vec<f64>) {
    let mut slopes = CPU.zeros(t.len());
    (add_slopes(sum, &CPU.upload(Arc::clone(t)), &mut slopes), CPU.take_vec(slopes))
}

pub(super) fn curvatures(sum: &Sum, t: &Arc<Vec<f64>>) -> Vec<f64> {
    let (mut out, [target, weight, parameter]) = (CPU.zeros(t.len()), fields(sum));
    CPU.curvature(sum.curve, 0.0, 0.0, &CPU.upload(Arc::clone(t)), &target, &weight, &parameter, &mut out);
    CPU.take_vec(out)
}

/// The value of `len` summands at these arguments.
pub(in crate::solve) fn sum_at(sum: &Sum, t: &Values, len: usize) -> f64 {
    let is_uniform =
        [t, &sum.target, &sum.weight, &sum.parameter].iter().all(|values| values.count().is_none());
    match len {
        0 => 0.0,
        _ if is_uniform => len as f64 * add_slopes(sum, t.at(0), &mut CPU.zeros(1)),
        _ => add_slopes(sum, &CPU.field(t), &mut CPU.zeros(len)),
    }
}

/// Whether it squares a residual from a target. Its value then tells only half of that residual's digits.
pub(super) fn is_fit_of_squares(sum: &Sum) -> bool {
    sum.curve.is_quadratic_near_its_target() && !sum.target.are(0.0)
}

/// Bx − y.
pub(super) fn residuals(problem: &Problem, (sum, matrix): (&Sum, &Matrix), x: &[f64]) -> Vec<f64> {
    image(problem, matrix, Product::Plain, x)
        .into_iter()
        .enumerate()
        .map(|(j, t)| t - sum.target.at(j))
        .collect()
}

impl Composite<'_> {
    pub fn is_smooth(&self) -> bool {
        self.piecewise.is_none() && self.groups.is_none()
    }
}

/// The smooth terms without a matrix.
pub(super) fn separable(problem: &Problem) -> impl Iterator<Item = &Sum> {
    problem.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none())
}

/// Each Q with its weight.
pub(super) fn quadratics(problem: &Problem) -> impl Iterator<Item = (&Matrix, f64)> {
    problem.terms.iter().filter_map(|term| match term {
        Kind::Quadratic { matrix, weight } => Some((matrix, *weight)),
        _ => None,
    })
}

impl<'a> Evaluation<'a> {
    pub fn at(problem: &'a Problem, units: &Values, point: &Arc<Vec<f64>>) -> Self {
        let (mut found, mut gradient, x) =
            (Self::default(), CPU.zeros(point.len()), &CPU.upload(Arc::clone(point)));
        for (index, term) in problem.terms.iter().enumerate() {
            let of_product = |factor: f64, [sum, largest]: [f64; 2]| {
                (factor * problem.total(sum), factor.abs() * problem.greatest(largest))
            };
            let (value, largest) = match term {
                Kind::Linear { coefficients } => {
                    CPU.combine(1.0, 1.0, &CPU.field(coefficients), &mut gradient);
                    of_product(1.0, CPU.inner(&CPU.field(coefficients), x).get())
                }
                Kind::Quadratic { matrix, weight } => {
                    let mut image = image(problem, matrix, Product::Plain, point);
                    image.resize(point.len(), 0.0);
                    let sum = found.quadratic.get_or_insert_with(|| vec![0.0; point.len()]);
                    sum.iter_mut().zip(&image).for_each(|(sum, image)| *sum += weight * image);
                    of_product(0.5 * weight, CPU.inner(&CPU.vector(image), x).get())
                }
                Kind::Sum(sum @ Sum { matrix: None, .. }) => {
                    (problem.total(add_slopes(sum, x, &mut gradient)), 0.0)
                }
                Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }) => {
                    let (arguments, raised) = found.arguments(problem, units, (sum, matrix), point);
                    let (value, slopes) = value_and_slopes(sum, &arguments);
                    found.composites.push(Composite {
                        index,
                        sum,
                        matrix,
                        piecewise: None,
                        groups: None,
                        arguments,
                        slopes,
                        raised,
                    });
                    (value, 0.0)
                }
                Kind::Multinomial(own) => {
                    let mut scores = Scores::new(CPU, own);
                    scores.move_to(x);
                    let value = scores.evaluate().iter().map(|part| part.value()).sum();
                    scores.add_gradient(&mut gradient);
                    found.scores.push(scores);
                    (value, 0.0)
                }
                Kind::Custom(custom) => {
                    let mut own = vec![0.0; x.len()];
                    let value = custom.evaluate(point, &mut own);
                    CPU.combine(custom.weight, 1.0, &CPU.vector(own), &mut gradient);
                    (custom.weight * value, 0.0)
                }
            };
            (found.value, found.size) = (found.value + value, found.size + value.abs().max(largest));
            found.misfit += if term.as_sum().is_some_and(is_fit_of_squares) { value.abs() } else { 0.0 };
        }
        found.add_kinks(problem, point);
        found.add_groups(problem, point);
        Self { value: problem.offset + found.value, gradient: CPU.take_vec(gradient), ..found }
    }

    /// Bx. Where the function is finite on the edge of its domain, that edge is a constraint like any
    /// other: an argument just beyond it counts as on it, and as infeasible. Returns those distances too.
    fn arguments(
        &mut self,
        problem: &Problem,
        units: &Values,
        (sum, matrix): (&Sum, &Matrix),
        x: &[f64],
    ) -> (Arc<Vec<f64>>, Vec<(usize, f64)>) {
        let (mut t, floor) = (image(problem, matrix, Product::Plain, x), sum.floor());
        let beyond = |floor: &Values| {
            (0..t.len())
                .map(|j| (j, floor.at(j) - t[j]))
                .filter(|&(j, by)| by > 0.0 && sum.is_finite_at_zero(j))
                .collect()
        };
        let beyond: Vec<(usize, f64)> = floor.as_ref().map_or(Vec::new(), beyond);
        if problem.anywhere(!beyond.is_empty()) {
            let [terms, least] = [&Values::from(x), units].map(|sizes| lengths(problem, matrix, sizes));
            for &(j, by) in &beyond {
                self.overshoot = self.overshoot.max(by / terms[j].max(VANISHING * least[j]));
                t[j] += by;
            }
        }
        (Arc::new(t), beyond)
    }

    fn add_kinks(&mut self, problem: &'a Problem, x: &[f64]) {
        self.piecewise = problem.kinks();
        let composite = problem
            .composite_kinks()
            .map(|(own, sum, matrix)| (own, sum, matrix, image(problem, matrix, Product::Plain, x)));
        let value = self.piecewise.as_ref().map_or(0.0, |own| own.value(x))
            + composite.as_ref().map_or(0.0, |own| own.0.value(&own.3));
        (self.value, self.size) = (self.value + value, self.size + value);
        let Some((piecewise, sum, matrix, t)) = composite else { return };
        self.composites.push(Composite {
            index: problem.terms.len(),
            sum,
            matrix,
            slopes: t.iter().enumerate().map(|(j, &t)| piecewise.slopes(j, t)[0]).collect(),
            piecewise: Some(piecewise),
            groups: None,
            arguments: Arc::new(t),
            raised: Vec::new(),
        });
    }

    fn add_groups(&mut self, problem: &'a Problem, x: &[f64]) {
        self.shrinkage = problem.shrinkage();
        let mut value = self.shrinkage.as_ref().map_or(0.0, |own| own.value(x));
        if let Some((groups, sum, matrix)) = problem.composite_groups() {
            let t = residuals(problem, (sum, matrix), x);
            // Without any slopes, the gap is its whole value.
            let (slopes, index) = (vec![0.0; t.len()], problem.terms.len());
            value += groups.value(&t);
            self.composites.push(Composite {
                index,
                sum,
                matrix,
                piecewise: None,
                groups: Some(groups),
                arguments: Arc::new(t),
                slopes,
                raised: Vec::new(),
            });
        }
        (self.value, self.size) = (self.value + value, self.size + value);
    }

    /// By how much a unit of relative error in the terms' arguments could change the objective.
    pub fn sensitivity(&self) -> f64 {
        let of_term = |term: &Composite<'_>| {
            let sizes = |values: &[f64]| values.iter().map(|value| value.abs()).collect::<Vec<_>>();
            dot(&sizes(&term.slopes), &sizes(&term.arguments))
        };
        self.composites.iter().map(of_term).filter(|sum| sum.is_finite()).sum()
    }
}
