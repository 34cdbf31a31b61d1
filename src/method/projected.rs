//! The spectral projected gradient method on a box, with a proximal map in place of the projection for kinks and groups.

use std::collections::VecDeque;

use super::Kinks;
use super::line_search::backtrack;
use super::proximal::{Proximal, composes, levelled};
use super::{
    Access, Assessment, CostEstimate, Course, Description, Family, Infinite, Iterate, Iteration, Model,
    Patience, Point, Polish, Solver, start, unless,
};
use crate::backend::{Minima, Vector};
use crate::problem::{Kind, Shape};

/// A step may end above where it began, but not above the highest of this many last values.
const MEMORY: usize = 10;
/// Steps after which the diagonal of a changing Hessian is taken anew.
const RESCALE: usize = 50;

/// The passes that it takes for a digit, where the free variables are well conditioned.
const PASSES_PER_DIGIT: f64 = 130.0;
/// A variable without curvature counts as having this share of the mean.
const LEAST_CURVATURE: f64 = 1e-8;
const LONGEST: f64 = 1e6;
/// The optimum is taken to be this many times the next step away.
const UNCERTAIN: f64 = 10.0;

pub(crate) static PROJECTED_GRADIENT: Description = Description {
    access: Access::Products,
    obstacle: |structure, _| {
        let is_box = !structure.any_shape(|shape| !matches!(shape, Shape::Box { .. }));
        unless(
            !is_box || !structure.problem.constraints.is_empty(),
            "it needs a box, without linear constraints or kinks of Bx",
        )
        .or(unless(
            !composes(structure.problem, false),
            "the bounds of a group's members must be 0 or infinite",
        ))
    },
    kinks: Kinks::Separable,
    groups: Kinks::Separable,
    estimate: |structure| {
        let mut sums = structure.problem.terms.iter().filter_map(Kind::as_sum);
        let is_smooth_to_the_edge = sums.all(|sum| sum.floor().is_none());
        let suits = structure.convex
            && structure.is_coupled()
            && is_smooth_to_the_edge
            && (!structure.is_small() || structure.has_shrinkage());
        (suits || structure.problem.is_implicit()).then(|| CostEstimate {
            work: PASSES_PER_DIGIT * structure.digits() * structure.slowdown() * structure.pass(),
            course: Course::Steady,
            reason: "a smooth convex fit on a box needs no linear systems if it is well conditioned",
        })
    },
    ..Description::of(Family::Plain, |model, launch| {
        Ok(Box::new(ProjectedGradient::new(model, launch.given)?))
    })
};

/// x ← x + α(P(x − λ·W·∇f(x)) − x), for the projection P onto the box and the inverse W of the
/// Hessian's diagonal. λ is Barzilai and Borwein's: the inverse of the curvature along the last step.
///
/// Variables land exactly on their bounds, so the products soon skip most columns. Where the free
/// ones are well conditioned, that beats following a central path. Elsewhere it crawls.
pub(crate) struct ProjectedGradient<'a> {
    model: &'a Model<'a>,
    iterate: Iterate<'a>,
    proximal: Proximal<'a>,
    minima: Minima,
    weights: Vector,
    direction: Vector,
    best: Vector,
    length: f64,
    /// The direction's slope, and its squared length in the metric.
    aim: [f64; 2],
    /// The last values, less the present one.
    earlier: VecDeque<f64>,
    steps: usize,
}

impl<'a> ProjectedGradient<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let (mut iterate, form) = (Iterate::new(model), model.form);
        let first = given.map_or_else(|| form.nearest_to_origin(), |given| given.x.clone().into());
        if form.repels_bounds() || start::try_point(model, &mut iterate, &first).is_err() {
            start::interior(model, &mut iterate, given.map(|_| &first))?;
        }
        Ok(Self {
            model,
            proximal: Proximal::of_variables(model, false),
            minima: model.minima(),
            weights: model.zeros(),
            direction: model.zeros(),
            best: model.backend.copy_of(form.variables, &iterate.x),
            iterate,
            length: 1.0,
            aim: [0.0; 2],
            earlier: VecDeque::new(),
            steps: 0,
        })
    }

    fn rescale(&mut self) {
        let backend = self.model.backend;
        backend.assign(0.0, &mut self.weights);
        self.iterate.add_curvature(0.0, &mut self.weights);
        self.iterate.add_coupled_diagonal(&mut self.weights);
        self.weights = levelled(self.model, std::mem::replace(&mut self.weights, backend.zeros(0)));
        let mean = backend.inner(&self.weights, 1.0).get()[0] / self.model.form.all_variables() as f64;
        backend.invert(if mean > 0.0 { LEAST_CURVATURE * mean } else { 1.0 }, &mut self.weights);
    }
}

impl Iteration for ProjectedGradient<'_> {
    fn assess(&mut self) -> Assessment {
        if self.steps == 0 || (self.steps.is_multiple_of(RESCALE) && !self.model.form.is_quadratic()) {
            self.rescale();
        }
        let Self { model, iterate, weights, direction, .. } = self;
        let mut value = iterate.evaluate();
        if !self.proximal.is_a_projection() {
            let (backend, Iterate { x, gradient, .. }, mut steps) = (model.backend, iterate, model.zeros());
            backend.combine(self.length, 0.0, &*weights, &mut steps);
            backend.assign(&*gradient, direction);
            self.proximal.apply(x, &steps, direction);
            backend.combine(-1.0, 1.0, &*x, direction);
            let square = backend.metric_norm(&*direction, &*weights);
            let ([own, heights], gap) =
                (self.proximal.absorb(x, gradient), model.gap(x, gradient, &mut self.minima));
            // With the penalty's change, a proximal step has at least this slope.
            self.aim = [-square.value() / self.length, square.value()];
            value.add(own);
            return model.assessment(&value, gap.get() + heights);
        }
        let gap = model.gap(&iterate.x, &iterate.gradient, &mut self.minima);
        let (x, gradient) = (&iterate.x, &iterate.gradient);
        self.aim = model
            .backend
            .projected_direction(self.length, x, gradient, &*weights, &model.lower, &model.upper, direction)
            .get();
        model.assessment(&value, gap.get())
    }

    fn step(&mut self) -> bool {
        let ([slope, square], allowance) = (self.aim, self.earlier.iter().copied().fold(0.0, f64::max));
        self.iterate.aim(&self.direction);
        let accept = |_, step: f64, divergence| divergence <= allowance - 0.999 * step * slope;
        let found =
            backtrack(self.model.backend, &self.iterate, &self.direction, |k| 0.5f64.powi(k as i32), accept);
        let Some(found) = found.filter(|_| slope < 0.0) else { return false };
        self.iterate.advance(found.step, &self.direction);
        self.earlier.truncate(MEMORY - 1);
        self.earlier.push_front(0.0);
        self.earlier.iter_mut().for_each(|value| *value -= found.step * slope + found.divergence);
        let spectral = 0.5 * found.step * found.step * square / found.divergence;
        self.length = if spectral > 0.0 { spectral.min(LONGEST) } else { (10.0 * self.length).min(LONGEST) };
        self.steps += 1;
        true
    }

    fn patience(&self) -> Patience {
        Patience::first_order(self.model.backend.traits())
    }

    fn remember(&mut self) {
        self.model.backend.assign(&self.iterate.x, &mut self.best);
    }

    fn optimism(&self) -> f64 {
        self.model.form.optimism()
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for ProjectedGradient<'_> {
    fn point(&self) -> Point {
        self.model.backend.to_vec(&self.best).into()
    }

    fn latest(&self) -> Point {
        self.model.backend.to_vec(&self.iterate.x).into()
    }

    /// A variable that is nearer to a bound than the point is to the optimum belongs on it.
    fn polish(&mut self, _: f64) -> Polish {
        let (Model { backend, form, .. }, mut x) = (self.model, self.point().x);
        if !self.proximal.is_a_projection() {
            let (here, direction) = (backend.download(&self.iterate.x), backend.download(&self.direction));
            let moved = |i: usize| (here[i] + direction[i]).clamp(form.lower.at(i), form.upper.at(i));
            return Polish::Done(Vec::from_iter((0..x.len()).map(moved)).into());
        }
        let (gradient, weights) = (backend.download(&self.iterate.gradient), backend.download(&self.weights));
        let inside = |i: &usize| form.lower.at(*i) < x[*i] && x[*i] < form.upper.at(*i);
        // The largest step in the metric, in which the variables' units cancel.
        let step = |i: usize| weights[i].sqrt() * gradient[i].abs();
        let error = (0..x.len()).filter(inside).map(step).fold(0.0, f64::max);
        let mut has_moved = false;
        for (i, x) in x.iter_mut().enumerate() {
            let near = [form.lower.at(i), form.upper.at(i)]
                .into_iter()
                .find(|bound| (*x - bound).abs() <= UNCERTAIN * error * weights[i].sqrt());
            if let Some(bound) = near.filter(|bound| bound != x) {
                (*x, has_moved) = (bound, true);
            }
        }
        if has_moved && !form.repels_bounds() { Polish::Done(x.into()) } else { Polish::Needless }
    }
}
