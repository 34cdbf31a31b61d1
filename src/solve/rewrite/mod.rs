//! Rewritings of a problem, on the way to the methods' standard form.
//!
//! Each turns one [`Problem`] into another, and knows the way there and back for points. The last
//! one, [`Lifting`], ends in a [`Form`](crate::method::Form).

mod balance;
mod big_m;
mod conic;
mod dual;
mod epigraph;
mod extension;
mod gram;
mod lift;
mod refinement;
mod rows;
mod scale;
mod split;

use std::sync::Arc;

pub(super) use balance::Balancing;
pub(super) use big_m::{without_far_limits, without_prohibitive_costs, without_wide_balls};
pub(super) use conic::{keep_zeros, on_boxes_and_cones};
pub(super) use dual::Dual;
pub(super) use epigraph::Epigraph;
pub(super) use extension::{Extension, identity};
pub(super) use gram::compress;
pub(super) use lift::{Lifting, centre};
pub(super) use refinement::Refinement;
pub(super) use scale::{NEAR, Scaling, ScalingMode};
pub(super) use split::Split;

use crate::method::Point;
use crate::problem::Problem;

/// Entries of a problem's matrices from which a copy of them is not worth a slight gain.
pub(super) const LARGE: usize = 200_000;

/// The multipliers of the rows, of the variables' bounds and of the simplices' totals.
pub(super) struct Duals {
    pub y: Vec<f64>,
    pub reduced: Vec<f64>,
    pub totals: Vec<f64>,
    /// The slopes of the terms with a matrix, by their places among the smooth terms and then the nonsmooth ones.
    pub slopes: Vec<(usize, Vec<f64>)>,
    /// Whether they are a Farkas vector, in which the objective has no part.
    pub is_a_ray: bool,
}

pub(super) trait Rewriting: Send + Sync {
    /// A point of the problem that came in, as one of the rewritten problem. Multipliers for only some
    /// of the rows are worse than none, and are left out.
    fn forward(&self, point: Point) -> Point;

    fn back(&self, point: Point) -> Point;

    fn back_ray(&self, ray: Vec<f64>) -> Vec<f64> {
        self.back(ray.into()).x
    }

    /// Only for a rewriting that leaves the variables in their units.
    fn back_duals(&self, duals: Duals) -> Duals {
        let Point { x: reduced, y, .. } = self.back(Point::new(duals.reduced, duals.y));
        Duals { y, reduced, ..duals }
    }
}

/// A problem, and the rewritings that led to it.
#[derive(Clone)]
pub(super) struct Stack {
    pub problem: Problem,
    steps: Vec<Arc<dyn Rewriting>>,
}

impl Stack {
    pub fn new(problem: Problem) -> Self {
        Self { problem, steps: Vec::new() }
    }

    /// Adds a rewriting whose caller sees to the problem.
    pub fn add(&mut self, step: impl Rewriting + 'static) {
        self.steps.push(Arc::new(step));
    }

    /// Adds a rewriting, if it found anything to do.
    pub fn push<R: Rewriting + 'static>(&mut self, rewritten: Option<(R, Problem)>) -> Option<Arc<R>> {
        let (step, problem) = rewritten?;
        let step = Arc::new(step);
        self.steps.push(Arc::clone(&step) as _);
        self.problem = problem;
        Some(step)
    }
}

impl Rewriting for Stack {
    fn forward(&self, point: Point) -> Point {
        self.steps.iter().fold(point, |point, step| step.forward(point))
    }

    fn back(&self, point: Point) -> Point {
        self.steps.iter().rev().fold(point, |point, step| step.back(point))
    }

    fn back_ray(&self, ray: Vec<f64>) -> Vec<f64> {
        self.steps.iter().rev().fold(ray, |ray, step| step.back_ray(ray))
    }

    fn back_duals(&self, duals: Duals) -> Duals {
        self.steps.iter().rev().fold(duals, |duals, step| step.back_duals(duals))
    }
}
