//! L-BFGS on a box (Liu and Nocedal 1989), from a [`preconditioner`] in place of a multiple of the identity.
//!
//! The variables that their gradients press against a bound are left out of each direction, which is then cut off at the
//! bounds (Bertsekas 1982). An iteration reads each matrix twice.

mod preconditioner;

use std::collections::VecDeque;

use super::accuracy::EXACT;
use super::line_search::backtrack;
use super::{
    Access, Assessment, CostEstimate, Course, Description, Family, Infinite, Iterate, Iteration, Model,
    Patience, Point, Solver, start, unless,
};
use crate::backend::{Backend, Minima, Vector};
use crate::problem::Kind;
use preconditioner::Preconditioner;

const MEMORY: usize = 10;
/// The passes for a digit with a preconditioner that is dense, and with one that is diagonal.
const PASSES_PER_DIGIT: [f64; 2] = [8.0, 40.0];
/// The share of the predicted decrease that the objective's departure from its tangent may use up. A step that uses less
/// than the second is lengthened by the third (Wolfe 1969).
const ARMIJO: f64 = 0.9999;
const STRAIGHT: f64 = 0.05;
const LONGER: f64 = 4.0;

pub(crate) static QUASI_NEWTON: Description = Description {
    access: Access::Products,
    obstacle: |structure, _| {
        unless(
            !structure.problem.is_on_a_box() || structure.problem.rows() > 0,
            "it needs a box, without linear constraints",
        )
    },
    vectors: 2 * MEMORY + 8,
    round_trips_per_pass: 2.0 * MEMORY as f64,
    estimate: |structure| {
        let (problem, n) = (structure.problem, structure.variables());
        let ((lower, upper), has_edges) = (
            problem.bounds(),
            problem.terms.iter().filter_map(Kind::as_sum).any(|sum| sum.floor().is_some()),
        );
        let is_mostly_free =
            || 10 * (0..n).filter(|&i| lower.at(i).is_finite() || upper.at(i).is_finite()).count() <= n;
        let suits = structure.is_opaque()
            || structure.convex && structure.is_coupled() && !structure.is_small() && is_mostly_free();
        let passes =
            PASSES_PER_DIGIT[usize::from(!preconditioner::is_dense(&problem.terms, n))] * structure.digits();
        (suits && !has_edges).then(|| CostEstimate {
            work: passes * structure.condition().sqrt() * structure.pass(),
            course: Course::Steady,
            reason: "a smooth objective's gradients soon tell its curvature",
        })
    },
    ..Description::of(Family::Plain, |model, launch| Ok(Box::new(QuasiNewton::new(model, launch.given)?)))
};

/// The two-loop recursion: L-BFGS's inverse Hessian times a gradient, from steps with the changes of the gradient along
/// them, the newest first.
pub(super) fn two_loop<'v>(
    backend: &dyn Backend,
    pairs: impl Iterator<Item = &'v [Vector; 2]>,
    mut own: Vector,
    precondition: impl Fn(&Vector) -> Vector,
) -> Vector {
    let (dot, mut used) = (|a: &Vector, b: &Vector| backend.inner(a, b).get()[0], Vec::new());
    for [step, change] in pairs {
        let [curvature, largest] = backend.inner(step, change).get();
        if curvature > EXACT * largest {
            let amount = dot(step, &own) / curvature;
            backend.combine(-amount, 1.0, change, &mut own);
            used.push((step, change, curvature, amount));
        }
    }
    let factor =
        used.first().map_or(1.0, |&(_, change, curvature, _)| curvature / dot(change, &precondition(change)));
    let mut own = precondition(&own);
    backend.scale(factor, &mut own);
    for (step, change, curvature, amount) in used.into_iter().rev() {
        backend.combine(amount - dot(change, &own) / curvature, 1.0, step, &mut own);
    }
    own
}

pub(super) struct QuasiNewton<'a> {
    model: &'a Model<'a>,
    iterate: Iterate<'a>,
    minima: Minima,
    preconditioner: Preconditioner,
    /// The last steps with the changes of the gradient along them, the newest first.
    pairs: VecDeque<[Vector; 2]>,
    /// The last step and the gradient before it, until the next one is known.
    open: Option<[Vector; 2]>,
    /// 1 for each variable that may move, unless none has a bound.
    free: Option<Vector>,
    /// The curvature of the separable squares, if every variable has some and the objective is convex.
    ridge: Option<Vector>,
    steps: usize,
}

impl<'a> QuasiNewton<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let (mut iterate, form) = (Iterate::new(model), model.form);
        let first = given.map(|given| given.x.clone().into());
        match form.terms.iter().any(|term| matches!(term, Kind::Custom(_))) && given.is_none() {
            true => start::interior(model, &mut iterate, None)?,
            false => start::resting(model, &mut iterate, first.as_ref())?,
        }
        let squares = form
            .terms
            .iter()
            .filter_map(Kind::as_sum)
            .find(|sum| sum.matrix.is_none() && sum.curve.is_quadratic());
        let ridge = squares.filter(|sum| form.convex && sum.weight.all(|weight| weight > 0.0));
        let has_bounds = !form.lower.all(f64::is_infinite) || !form.upper.all(f64::is_infinite);
        Ok(Self {
            model,
            iterate,
            minima: model.minima(),
            preconditioner: Preconditioner::default(),
            pairs: VecDeque::new(),
            open: None,
            free: has_bounds.then(|| model.zeros()),
            ridge: ridge.map(|sum| model.backend.vector(sum.weight.to_vec(form.variables))),
            steps: 0,
        })
    }

    fn masked(&self, v: &Vector) -> Vector {
        let mut own = self.model.backend.copy_of(v.len(), v);
        self.free.iter().for_each(|free| _ = self.model.backend.scale(free, &mut own));
        own
    }

    /// The inverse Hessian of the free variables times the gradient.
    fn ascent(&self) -> Vector {
        let masked = |pair: &[Vector; 2]| pair.each_ref().map(|v| self.masked(v));
        let masked = Vec::from_iter(self.pairs.iter().filter(|_| self.free.is_some()).map(masked));
        let pairs = masked.iter().chain(self.pairs.iter().filter(|_| self.free.is_none()));
        let precondition = |v: &Vector| self.masked(&self.preconditioner.apply(self.model, v));
        two_loop(self.model.backend, pairs, self.masked(&self.iterate.gradient), precondition)
    }

    fn search(&mut self) -> Option<()> {
        let (Model { backend, lower, upper, .. }, ascent, mut direction) =
            (self.model, self.ascent(), self.model.zeros());
        // Cut off at the bounds, only a short enough direction need descend.
        let slope = (0..8).map(|k| LONGER.powi(-k)).find_map(|length| {
            backend.projected_direction(length, &self.iterate.x, &ascent, 1.0, lower, upper, &mut direction);
            Some(backend.inner(&self.iterate.gradient, &direction).get()[0]).filter(|&slope| slope < 0.0)
        })?;
        self.iterate.aim(&direction);
        let accepts = |_, step: f64, divergence: f64| divergence <= -ARMIJO * step * slope;
        let mut found = backtrack(*backend, &self.iterate, &direction, |k| 0.5f64.powi(k as i32), accepts)?;
        let is_straight = |step: f64, divergence: f64| divergence < -STRAIGHT * step * slope;
        if found.index == 0 && is_straight(1.0, found.divergence) {
            let longest = backend.boundary_rate(&self.iterate.x, &direction, lower, upper).get()[0].recip();
            for step in (1..=8).map(|k| LONGER.powi(k)).take_while(|&step| step <= longest) {
                let divergence = self.iterate.divergences(&direction, [step, 0.0, 0.0, 0.0]).get(0);
                if divergence + step * slope < found.divergence + found.step * slope {
                    (found.step, found.divergence) = (step, divergence);
                }
                if !is_straight(step, divergence) {
                    break;
                }
            }
        }
        self.iterate.advance(found.step, &direction);
        backend.scale(found.step, &mut direction);
        self.open = Some([direction, backend.copy_of(ascent.len(), &self.iterate.gradient)]);
        Some(())
    }
}

impl Iteration for QuasiNewton<'_> {
    fn assess(&mut self) -> Assessment {
        let (model @ Model { backend, lower, upper, .. }, value) = (self.model, self.iterate.evaluate());
        let Iterate { x, gradient, .. } = &self.iterate;
        if let Some([step, mut change]) = self.open.take() {
            backend.combine(1.0, -1.0, gradient, &mut change);
            self.pairs.truncate(MEMORY - 1);
            self.pairs.push_front([step, change]);
        }
        self.free.iter_mut().for_each(|free| _ = backend.free_key(x, gradient, lower, upper, free));
        let gap = model.gap(x, gradient, &mut self.minima);
        let bound = self
            .ridge
            .as_ref()
            .map_or(f64::INFINITY, |ridge| 0.5 * backend.metric_norm(&self.masked(gradient), ridge).value());
        model.assessment(&value, gap.get().min(bound))
    }

    fn step(&mut self) -> bool {
        // The curvature changes most in the first steps.
        if self.steps == 0
            || (self.steps + 2).is_power_of_two()
                && self.preconditioner.is_dense()
                && !self.model.form.is_quadratic()
        {
            self.preconditioner = Preconditioner::new(self.model, &mut self.iterate);
            self.pairs.truncate(if self.steps < MEMORY { 0 } else { MEMORY });
        }
        self.steps += 1;
        self.search().is_some() || !std::mem::take(&mut self.pairs).is_empty() && self.search().is_some()
    }

    fn patience(&self) -> Patience {
        let usual = Patience::first_order(self.model.backend.traits());
        Patience { iterations: usual.iterations.min(100), ..usual }
    }

    fn optimism(&self) -> f64 {
        self.model.form.optimism()
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for QuasiNewton<'_> {
    fn point(&self) -> Point {
        self.model.backend.to_vec(&self.iterate.x).into()
    }
}
