//! The objective's part of a certificate.

use std::sync::Arc;

use super::conjugate::slope_and_cost;
use super::rows::{VANISHING, image, with_multipliers};
use crate::backend::cpu::{self, CPU};
use crate::backend::{Field, Operand, Product, Vector};
use crate::method::Point;
use crate::problem::{Kind, Matrix, Problem, Sum, Values};
use crate::solve::units::{Units, lengths};

/// The objective at a point, and a plane that lies below it if it is convex.
#[derive(Default)]
pub(super) struct Evaluation {
    pub value: f64,
    /// The sum of the terms' sizes.
    pub size: f64,
    /// The plane's slope, and how far below the objective it is at the point.
    pub gradient: Vec<f64>,
    pub slack: f64,
    /// The most by which an argument is beyond the edge of its function's domain, relative to its terms.
    pub overshoot: f64,
    /// The arguments of the terms with a matrix, in their order.
    arguments: Vec<Vector>,
    /// The slopes of a sum of corners with a matrix.
    corner_slopes: Vec<f64>,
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

impl Evaluation {
    /// Bx. Where the function is finite on the edge of its domain, that edge is a constraint like any
    /// other: an argument just beyond it counts as on it, and as infeasible. Returns those distances too.
    fn arguments(
        &mut self,
        problem: &Problem,
        units: &Values,
        (sum, matrix): (&Sum, &Matrix),
        x: &Arc<Vec<f64>>,
    ) -> (Vector, Vec<(usize, f64)>) {
        let (mut t, floor) = (image(problem, matrix, Product::Plain, x), sum.floor());
        let beyond = |floor: &Values| {
            (0..t.len())
                .map(|j| (j, floor.at(j) - t[j]))
                .filter(|&(j, by)| by > 0.0 && sum.is_finite_at_zero(j))
                .collect()
        };
        let beyond: Vec<(usize, f64)> = floor.as_ref().map_or(Vec::new(), beyond);
        if problem.anywhere(!beyond.is_empty()) {
            let [terms, least] = [&Values::from(&x[..]), units].map(|sizes| lengths(problem, matrix, sizes));
            for &(j, by) in &beyond {
                self.overshoot = self.overshoot.max(by / terms[j].max(VANISHING * least[j]));
                t[j] += by;
            }
        }
        (CPU.vector(t), beyond)
    }

    /// The sum's value and its summands' slopes: the `given` ones, at their cost, where those can serve.
    fn slopes(&mut self, sum: &Sum, t: &Vector, given: Option<&[f64]>) -> (f64, Vec<f64>) {
        let mut slopes = CPU.zeros(t.len());
        let value = add_slopes(sum, t, &mut slopes);
        let (mut slopes, t) = (CPU.take_vec(slopes), CPU.download(t));
        for (j, given) in given.into_iter().flatten().enumerate().filter(|&(j, _)| sum.weight.at(j) > 0.0) {
            let weight = sum.weight.at(j);
            if let Some((slope, cost)) =
                slope_and_cost(sum.curve, t[j], sum.target.at(j), sum.parameter.at(j), given / weight)
            {
                (slopes[j], self.slack) = (weight * slope, self.slack + weight * cost);
            }
        }
        (value, slopes)
    }

    /// Corners without a matrix add only their value here, since [`absorb_corners`] chooses their slopes.
    fn add_corners(&mut self, problem: &Problem, x: &[f64], given: Option<&[f64]>) {
        let Some((corners, sum)) = problem.corners() else { return };
        let image = sum.matrix.as_ref().map(|matrix| image(problem, matrix, Product::Plain, x));
        let value = corners.value(image.as_deref().unwrap_or(x));
        (self.value, self.size) = (self.value + value, self.size + value);
        let (Some(matrix), Some(t)) = (&sum.matrix, image) else { return };
        for (j, &t) in t.iter().enumerate() {
            let slope = given.map_or(corners.slopes(j, t)[0], |given| {
                given[j].clamp(corners.below.at(j), corners.above.at(j))
            });
            self.slack += corners.height(j, t, slope);
            self.corner_slopes.push(slope);
        }
        cpu::multiply_add(matrix, Product::Transposed, 1.0, &self.corner_slopes, &mut self.gradient);
    }
}

/// `slopes` stand in for those at x, as [`Point::slopes`] describes.
pub(super) fn evaluate(
    problem: &Problem,
    units: &Values,
    x: &Vector,
    slopes: &[(usize, Vec<f64>)],
) -> Evaluation {
    let (mut found, mut gradient, point) = (Evaluation::default(), CPU.zeros(x.len()), CPU.download(x));
    for (index, term) in problem.terms.iter().enumerate() {
        let given = slopes.iter().find(|given| given.0 == index).map(|given| &given.1[..]);
        let of_product = |factor: f64, [sum, largest]: [f64; 2]| {
            (factor * problem.total(sum), factor.abs() * problem.greatest(largest))
        };
        let (value, largest) = match term {
            Kind::Linear { coefficients } => {
                CPU.combine(1.0, 1.0, &CPU.field(coefficients), &mut gradient);
                of_product(1.0, CPU.inner(&CPU.field(coefficients), x).get())
            }
            Kind::Quadratic { matrix, weight } => {
                let mut image = CPU.zeros(x.len());
                CPU.multiply_add(&CPU.operator(matrix), Product::Plain, 1.0, x, &mut image);
                CPU.combine(*weight, 1.0, &image, &mut gradient);
                of_product(0.5 * weight, CPU.inner(&image, x).get())
            }
            Kind::Sum(sum @ Sum { matrix: None, .. }) if given.is_none() => {
                (problem.total(add_slopes(sum, x, &mut gradient)), 0.0)
            }
            Kind::Sum(sum @ Sum { matrix: None, .. }) => {
                let (value, slopes) = found.slopes(sum, x, given);
                CPU.combine(1.0, 1.0, &CPU.vector(slopes), &mut gradient);
                (value, 0.0)
            }
            Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }) => {
                let (t, beyond) = found.arguments(problem, units, (sum, matrix), &point);
                let (value, slopes) = found.slopes(sum, &t, given);
                found.slack += beyond.into_iter().map(|(j, by)| by * slopes[j].abs()).sum::<f64>();
                found.arguments.push(t);
                CPU.multiply_add(
                    &CPU.operator(matrix),
                    Product::Transposed,
                    1.0,
                    &CPU.vector(slopes),
                    &mut gradient,
                );
                (value, 0.0)
            }
            Kind::Custom(custom) => {
                let mut own = vec![0.0; x.len()];
                let value = custom.objective.evaluate(&point, &mut own);
                CPU.combine(custom.weight, 1.0, &CPU.vector(own), &mut gradient);
                (custom.weight * value, 0.0)
            }
        };
        (found.value, found.size) = (found.value + value, found.size + value.abs().max(largest));
    }
    found.gradient = CPU.take_vec(gradient);
    let given = slopes.iter().find(|given| given.0 == problem.terms.len());
    found.add_corners(problem, &point, given.map(|given| &given.1[..]));
    Evaluation { value: problem.offset + found.value, ..found }
}

/// Lets the corners of the variables themselves take up what they can of the reduced costs. Returns
/// what that adds to the gap.
pub(super) fn absorb_corners(problem: &Problem, x: &[f64], reduced: &mut [f64]) -> f64 {
    let Some((corners, Sum { matrix: None, .. })) = problem.corners() else { return 0.0 };
    let (lower, upper) = problem.bounds();
    let absorb = |(i, reduced): (usize, &mut f64)| {
        let slack;
        (*reduced, slack) = corners.absorb(i, x[i], [lower.at(i), upper.at(i)], *reduced);
        slack
    };
    reduced.iter_mut().enumerate().map(absorb).sum()
}

/// The objective's slope at a point, by its own estimates of the terms' slopes where it has any.
pub(in crate::solve) fn gradient(problem: &Problem, point: &Point) -> Vec<f64> {
    evaluate(problem, &1.0.into(), &CPU.vector(point.x.clone()), &point.slopes).gradient
}

/// What each reduced cost is to be measured against: the root of the sum of squares of its terms.
///
/// A term's size includes how much it changes when its argument does by its own size. So a reduced
/// cost passes only if the variable is nearly at rest on its own scale, however small its column is.
pub(super) fn reduced_cost_sizes(
    problem: &Problem,
    units: &Units,
    x: &Arc<Vec<f64>>,
    y: &[f64],
    found: &Evaluation,
) -> Vec<f64> {
    let (mut squares, mut arguments, point) =
        (vec![0.0; x.len()], found.arguments.iter(), CPU.upload(Arc::clone(x)));
    let mut add = |matrix: Option<&Matrix>, sizes: &mut dyn Iterator<Item = f64>| {
        let sizes: Vec<f64> = sizes.map(|size| (size * size).min(1e300)).collect();
        match matrix {
            Some(matrix) => cpu::multiply_add(matrix, Product::SquaredTransposed, 1.0, &sizes, &mut squares),
            None => squares.iter_mut().zip(sizes).for_each(|(square, size)| *square += size),
        }
    };
    let sizes = || x.iter().enumerate().map(|(i, &x)| units.size(i, x));
    for term in &problem.terms {
        match term {
            Kind::Linear { coefficients } => add(None, &mut (0..x.len()).map(|i| coefficients.at(i))),
            Kind::Quadratic { matrix, weight } => add(Some(matrix), &mut sizes().map(|size| weight * size)),
            Kind::Custom(_) => add(None, &mut sizes().map(|size| found.size.max(units.least_stake) / size)),
            Kind::Sum(sum) => {
                let t = sum.matrix.as_ref().and_then(|_| arguments.next()).unwrap_or(&point);
                let (mut slopes, mut bends, [target, weight, parameter]) =
                    (CPU.zeros(t.len()), CPU.zeros(t.len()), fields(sum));
                add_slopes(sum, t, &mut slopes);
                CPU.curvature(sum.curve, 0.0, 0.0, t, &target, &weight, &parameter, &mut bends);
                let [t, slopes, bends] = [t, &slopes, &bends].map(|vector| CPU.download(vector));
                add(sum.matrix.as_ref(), &mut (0..t.len()).map(|j| slopes[j].abs() + bends[j] * t[j].abs()));
            }
        }
    }
    match problem.corners() {
        Some((_, Sum { matrix: Some(matrix), .. })) => {
            add(Some(matrix), &mut found.corner_slopes.iter().copied())
        }
        Some((corners, _)) => add(None, &mut x.iter().enumerate().map(|(i, &x)| corners.slopes(i, x)[0])),
        None => {}
    }
    with_multipliers(problem, y).for_each(|(group, y)| add(Some(&group.matrix), &mut y.iter().copied()));
    squares.into_iter().map(f64::sqrt).collect()
}
