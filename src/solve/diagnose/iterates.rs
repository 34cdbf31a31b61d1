//! Reads proofs from a method's iterates. Where the rows cannot be met, the multipliers run off along a Farkas
//! vector, and where the objective has no bound, x runs off along a ray. Either is only near its cone at first.

use std::cell::OnceCell;

use super::cone::{Signs, project};
use super::{Auxiliary, Finding, LEAST_SLOPE, ROUNDING, Scaled, rays};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::{combination, dot};
use crate::halt::Halt;
use crate::method::{Assessment, BLINK, FAR, Point};
use crate::problem::{Matrix, Problem, Shape, limits};
use crate::solve::certificate::{least_size, value_at};
use crate::solve::rewrite::{Rewriting, on_boxes_and_cones};
use crate::solve::task::Task;

/// A search may add this share to the work so far. It is made whenever that has doubled without halving the error.
const SHARE: f64 = 0.25;
/// The passes before the first.
const FIRST_PASSES: f64 = 300.0;

pub(in crate::solve) struct Inspector<'a> {
    task: &'a Task<'a>,
    solve: &'a Auxiliary<'a>,
    halt: &'a Halt,
    scaled: OnceCell<Scaled<'a>>,
    /// The work of the attempt at the last look, its measure then, and its scaled point if that was fetched.
    last: (f64, Assessment, Option<Point>),
    /// The work of its own searches.
    pub spent: f64,
}

impl<'a> Inspector<'a> {
    pub fn new(task: &'a Task<'a>, solve: &'a Auxiliary<'a>, halt: &'a Halt, pass: f64) -> Self {
        Self {
            task,
            solve,
            halt,
            scaled: OnceCell::new(),
            last: (0.25 * BLINK.max(FIRST_PASSES * pass), Assessment::UNKNOWN, None),
            spent: 0.0,
        }
    }

    /// For a run that goes on. `point` fetches its latest iterate.
    pub fn watch(&mut self, work: f64, now: &Assessment, point: impl FnOnce() -> Point) -> Option<Finding> {
        if work < 2.0 * self.last.0 {
            return None;
        }
        let (before, tolerance) = (self.last.1, self.task.certifier.tolerance);
        (self.last.0, self.last.1) = (work, *now);
        let is_stuck = now.error() > 0.5 * before.error();
        let start = self.halt.spent();
        let finding =
            is_stuck.then(|| self.inspect(point(), SHARE * work, now.infeasibility > tolerance, false));
        self.spent += self.halt.spent() - start;
        finding.flatten()
    }

    /// For a run that has ended without an answer, after this much work.
    pub fn conclude(&mut self, work: f64, misses_rows: bool, point: Point) -> Option<Finding> {
        self.inspect(point, (SHARE * work).max(BLINK), misses_rows, true)
    }

    /// Tries the way from the last point that it saw. At the first look and the last, it tries the point itself.
    fn inspect(&mut self, point: Point, work: f64, misses_rows: bool, is_last: bool) -> Option<Finding> {
        let scaled = self.scaled.get_or_init(|| Scaled::of(self.task));
        let point = scaled.scaling.forward(point);
        point.x.iter().chain(&point.y).all(|value| value.is_finite()).then_some(())?;
        let earlier = self.last.2.replace(point.clone());
        let way = earlier.map(|earlier| {
            Point::new(
                combination(1.0, &point.x, -1.0, &earlier.x),
                combination(1.0, &point.y, -1.0, &earlier.y),
            )
        });
        let itself = (is_last || way.is_none()).then(|| point.clone());
        let budget = (work, self.halt);
        let of_direction = |Point { x, y, .. }| {
            misses_rows.then(|| farkas(scaled, &scaled.bare, (y, true), budget)).flatten().or_else(|| {
                let (ray, slope) = ray(&scaled.problem, x, budget).filter(|_| !self.task.is_auxiliary())?;
                scaled.unbounded(
                    (scaled.scaling.back(ray.into()).x, -slope / scaled.scaling.objective),
                    true,
                    self.solve,
                )
            })
        };
        misses_rows
            .then(|| contradiction(scaled, &point.x, budget))
            .flatten()
            .or_else(|| way.into_iter().chain(itself).find_map(of_direction))
    }
}

fn stacked(problem: &Problem) -> Matrix {
    let blocks: Vec<Matrix> = problem.constraints.iter().map(|rows| rows.matrix.clone()).collect();
    Matrix::stacked(&blocks, problem.variables, &[])
}

/// Rows that contradict each other, whatever the bounds, have a y with Aᵀy = 0. The rows' errors at any x have a part
/// along it.
fn contradiction(scaled: &Scaled<'_>, x: &[f64], budget: (f64, &Halt)) -> Option<Finding> {
    let rows = Some(on_boxes_and_cones(&scaled.bare)).filter(|rows| rows.variables == x.len())?;
    let values = rows.constraints.iter().flat_map(|rows| product(&rows.matrix, Product::Plain, x));
    let errors = values
        .zip(rows.row_bounds())
        .map(|(value, [lower, upper])| value.clamp(lower, upper) - value)
        .collect();
    farkas(scaled, &rows, (errors, false), budget)
}

/// A proof near y, for the bare problem or for one with more rows. If it `uses_bounds`, Aᵀy may point at one that is
/// near, and anywhere in a set that is no box.
fn farkas(
    scaled: &Scaled<'_>,
    problem: &Problem,
    (mut y, uses_bounds): (Vec<f64>, bool),
    budget: (f64, &Halt),
) -> Option<Finding> {
    let (bare, x) = (&scaled.bare, scaled.scaling.forward(scaled.task.certifier.reference(false).into()).x);
    y.resize(problem.rows(), 0.0);
    let (matrix, (lower, upper)) = (stacked(problem).transposed(), limits(&bare.blocks));
    let own: Vec<Signs> =
        problem.row_bounds().map(|[lower, upper]| [upper.is_finite(), lower.is_finite()]).collect();
    let signs = |i: usize| match bare.shape_of(i) {
        Shape::Box { .. } => [lower.at(i), upper.at(i)]
            .map(|bound| (bound - x[i]).abs() <= FAR && (uses_bounds || lower.at(i) == upper.at(i))),
        _ => [uses_bounds; 2],
    };
    let mut y =
        project((&matrix, &Vec::from_iter((0..matrix.nrows()).map(signs))), (y, &own), ROUNDING, budget)?;
    y.truncate(bare.rows());
    let size = |(y, [lower, upper]): (&f64, [f64; 2])| {
        y.abs() * least_size(if *y > 0.0 { lower } else { upper }, 1.0)
    };
    let sizes: f64 = y.iter().zip(bare.row_bounds()).filter(|row| *row.0 != 0.0).map(size).sum();
    // Rows that can be met within the tolerance are left to the diagnosis, which makes them agree.
    scaled
        .infeasible(bare, &x, y)
        .filter(|finding| finding.proof.margin > scaled.task.certifier.tolerance * sizes)
}

/// A ray near this direction along which the scaled objective falls in proportion, and its slope.
fn ray(problem: &Problem, direction: Vec<f64>, budget: (f64, &Halt)) -> Option<(Vec<f64>, f64)> {
    (dot(&problem.costs().to_vec(problem.variables), &direction) < 0.0).then_some(())?;
    let rays = rays::steepest(problem).filter(Problem::is_on_a_box)?;
    let (lower, upper) = limits(&rays.blocks);
    let own: Vec<Signs> = (0..rays.variables).map(|i| [lower.at(i) < 0.0, upper.at(i) > 0.0]).collect();
    let rows: Vec<Signs> = rays.row_bounds().map(|[lower, upper]| [lower < 0.0, upper > 0.0]).collect();
    let ray = project((&stacked(&rays), &rows), (direction, &own), ROUNDING, budget)?;
    let of_kinks = |term: &(_, _)| {
        value_at(
            &Problem { terms: Vec::new(), nonsmooth: vec![term.clone()], ..rays.clone() },
            &ray[..].into(),
        )
    };
    let slope = dot(&rays.costs().to_vec(ray.len()), &ray) + rays.nonsmooth.iter().map(of_kinks).sum::<f64>();
    (slope < -LEAST_SLOPE).then_some((ray, slope))
}
