//! The first primal and dual point.

use super::cones::ConeDuals;
use super::disagreement::disagreement;
use super::penalty::Penalty;
use super::side::Side;
use super::{Best, Newton};
use crate::backend::Vector;
use crate::geometry::combination;
use crate::method::form::pushed_inside;
use crate::method::linalg::NewtonSystem;
use crate::method::{Assessment, Infinite, Iterate, Iteration, Model, Point, start};
use crate::problem::Values;

/// The accuracy of the systems that find the start, and of those on a face.
pub(super) const ACCURACY: f64 = 1e-6;
/// The start lies inside its bounds by this multiple of how far it was outside: for the bounds, twice the
/// root mean square. It does so by at least this share of a typical variable and of a typical box.
const OVERSHOOT: f64 = 1.5;
const LEAST_MARGIN: f64 = 0.1;
/// A start that misses its rows is sure to converge only if it is larger than the solution. So a quadratic
/// program's duals are this many times what the gap suggests, and in a careful run far more.
const BOLD: f64 = 4.0;
const VERY_BOLD: f64 = 1e4;
/// The least gap that the duals start with, as a share of the scaled objective.
const LEAST_GAP: f64 = 1e-8;

impl<'a> Newton<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        Self::launch(model, given, false)
    }

    pub(super) fn launch(
        model: &'a Model<'a>,
        given: Option<&Point>,
        is_careful: bool,
    ) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::interior(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref())?;
        let mut newton = Self {
            model,
            iterate,
            system: NewtonSystem::new(model, is_careful),
            sides: Vec::new(),
            cones: ConeDuals::new(model),
            penalties: model.form.penalties.iter().map(|term| Penalty::new(model, term)).collect(),
            multipliers: model.rows(),
            change: model.rows(),
            residual: model.rows(),
            minima: model.minima(),
            affine: model.zeros(),
            rhs: model.zeros(),
            direction: model.zeros(),
            best: Best {
                x: model.zeros(),
                multipliers: model.rows(),
                slopes: Vec::new(),
                assessment: Assessment::UNKNOWN,
                before: model.zeros(),
                shrink: 1.0,
            },
            last_step: (0.0, 1.0),
            displaced: None,
            unpolished: f64::INFINITY,
            step_work: 0.0,
            latest: Assessment::UNKNOWN,
            degree: 0.0,
            is_careful,
            disagreement: None,
            short_steps: 0,
            restarts: 0,
        };
        match given {
            Some(given) if !given.y.is_empty() => {
                newton.multipliers.equalities = model.backend.vector(given.y.clone())
            }
            _ if model.equalities.is_some() => newton.fit_equalities(given.is_none()),
            _ => {}
        }
        newton.start_duals(given.is_some());
        newton.degree = newton
            .sides
            .iter()
            .map(|side| side.count as f64)
            .chain(model.form.cones.iter().map(|cone| cone.1.degree()))
            .chain(newton.penalties.iter().map(Penalty::degree))
            .sum();
        newton.remember();
        Ok(newton)
    }

    /// Mehrotra's start: least-squares multipliers and, if x `may_move`, the nearest solution of
    /// Ax = b pushed back inside its bounds.
    fn fit_equalities(&mut self, may_move: bool) {
        let Self { model, iterate, system, residual, change, direction, rhs, .. } = self;
        let (backend, form) = (model.backend, model.form);
        backend.unbarred_metric(0.0, &iterate.x, &model.lower, &model.upper, system.diagonal());
        backend.combine(1.0, 1.0, 1.0, system.diagonal());
        let centred = form.cones.iter().filter_map(|(range, cone)| cone.barrier(&cone.centre(range.len())));
        system.prepare(centred.map(|local| local.hessian.into()).collect(), None);
        model.residual(&iterate.x, residual);
        system.solve(None, rhs, residual, ACCURACY, direction, change);
        backend.combine(1.0, 1.0, &iterate.x, direction);
        let mut left = model.rows();
        model.residual(direction, &mut left);
        if may_move {
            move_inside(model, iterate, direction);
        }
        iterate.evaluate();
        residual.clear(backend);
        system.solve(None, &iterate.gradient, residual, ACCURACY, direction, change);
        self.multipliers.combine(backend, -1.0, change, 0.0);
        if system.is_direct() && !self.is_careful && form.cones.is_empty() {
            self.disagreement = disagreement(model, system, left);
        }
    }

    /// Gives each bound the part of the reduced gradient that pushes against it, and an equal share
    /// of the duality gap on top. Near a solution that share is small, so a warm start stays warm.
    pub(super) fn start_duals(&mut self, is_warm: bool) {
        let form = self.model.form;
        let boldness = match form.equalities {
            Some(_) if !is_warm && self.is_careful && form.is_quadratic() && form.convex => VERY_BOLD,
            Some(_) if !is_warm && form.is_quadratic() => BOLD,
            _ => 1.0,
        };
        self.penalties.iter_mut().for_each(Penalty::centre);
        let (value, of_penalties) = self.evaluate();
        let Self { model, iterate, multipliers, .. } = self;
        let backend = model.backend;
        if let Some(simplices) = &model.simplices {
            backend.segment_argmin(&simplices.partition, &iterate.gradient, &mut self.minima);
            backend.combine(1.0, 1.0, &self.minima.values, &mut multipliers.simplices);
            model.subtract_minima(&self.minima, &mut iterate.gradient);
        }
        let [bounded, unbounded] =
            backend.duality_gap(&iterate.x, &iterate.gradient, &model.lower, &model.upper).get();
        let gap = (bounded + unbounded + of_penalties).max(LEAST_GAP * value.get().abs().max(1.0));
        let summands: usize = self.penalties.iter().map(Penalty::summands).sum();
        let shares = if form.cones.is_empty() { form.all_variables() as f64 } else { form.degree() };
        let mu = boldness * gap / (shares + summands as f64);
        self.sides = Side::both(model, [&form.lower, &form.upper], &iterate.x, &iterate.gradient, mu);
        self.penalties.iter_mut().for_each(|penalty| penalty.start(mu));
        self.cones.start(&iterate.x, &iterate.gradient, mu);
    }
}

/// Moves to a point that meets the rows, pushed inside the bounds and the cones by more than it lies outside.
pub(super) fn move_inside(model: &Model<'_>, iterate: &mut Iterate<'_>, point: &Vector) {
    let (backend, form) = (model.backend, model.form);
    if form.simplices.is_some() {
        return;
    }
    let (earlier, mut x) = (backend.to_vec(&iterate.x), backend.to_vec(point));
    let bounds = |i| (form.lower.at(i), form.upper.at(i));
    let count = form.all_variables() as f64;
    let excess = |i: usize| (bounds(i).0 - x[i]).max(x[i] - bounds(i).1).max(0.0);
    let excess = (model.total((0..x.len()).map(|i| excess(i).powi(2)).sum()) / count).sqrt();
    let typical = model.total(x.iter().map(|x| x.abs()).sum()) / count;
    // Where b is zero, only the bounds tell how large the solution may be.
    let widths = (0..x.len()).map(|i| bounds(i).1 - bounds(i).0).filter(|width| width.is_normal());
    let width = (model.total(widths.map(f64::ln).sum()) / count).exp();
    let margin = (2.0 * OVERSHOOT * excess).max(LEAST_MARGIN * typical.max(width));
    (0..x.len()).for_each(|i| x[i] = pushed_inside(x[i], bounds(i).0, bounds(i).1, margin));
    for (range, cone) in &form.cones {
        let (block, keep) = (&mut x[range.clone()], f64::from(cone.is_symmetric()));
        let shift = margin + OVERSHOOT * cone.shortfall(block).max(0.0);
        block.copy_from_slice(&combination(keep, block, shift, &cone.centre(range.len())));
    }
    if start::try_point(model, iterate, &x.into()).is_err() {
        iterate.move_to(&Values::from(earlier));
    }
}
