//! The first primal and dual point.

use super::Newton;
use super::cones::ConeDuals;
use super::side::Side;
use crate::geometry::combination;
use crate::method::form::pushed_inside;
use crate::method::kkt::NewtonSystem;
use crate::method::{Assessment, Infinite, Iterate, Iteration, Model, Point, start};
use crate::problem::Values;

impl<'a> Newton<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::interior(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref())?;
        let mut newton = Self {
            model,
            iterate,
            system: NewtonSystem::new(model),
            sides: Vec::new(),
            cones: ConeDuals::new(model),
            multipliers: model.rows(),
            change: model.rows(),
            residual: model.rows(),
            minima: model.minima(),
            affine: model.zeros(),
            force: model.zeros(),
            direction: model.zeros(),
            best: (model.zeros(), model.rows().equalities),
            latest: Assessment::UNKNOWN,
            degree: 0.0,
            is_careful: false,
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
        newton.start_duals();
        newton.degree = newton
            .sides
            .iter()
            .map(|side| side.count as f64)
            .chain(model.form.cones.iter().map(|cone| cone.1.degree()))
            .sum();
        newton.remember();
        Ok(newton)
    }

    /// Moves the primal and the dual variables equally far, and holds free variables back as firmly
    /// as bounded ones. That is slower on the whole. But where there is curvature, unequal steps can
    /// feed the dual residual for ever, and a free variable that is too light swamps its rows' pivots.
    pub fn careful(self) -> Self {
        Self { is_careful: true, ..self }
    }

    /// Mehrotra's start: least-squares multipliers and, if x `may_move`, the nearest solution of
    /// Ax = b pushed back inside its bounds.
    fn fit_equalities(&mut self, may_move: bool) {
        let Self { model, iterate, system, residual, change, direction, force, .. } = self;
        let (backend, form) = (model.backend, model.form);
        backend.unbarred_metric(0.0, &iterate.x, &model.lower, &model.upper, system.diagonal());
        backend.combine(1.0, 1.0, 1.0, system.diagonal());
        let centred = form.cones.iter().filter_map(|(range, cone)| cone.barrier(&cone.centre(range.len())));
        system.prepare(centred.map(|local| local.hessian.into()).collect(), None);
        if may_move && form.simplices.is_none() {
            model.residual(&iterate.x, residual);
            system.solve(None, force, residual, 1e-6, direction, change);
            backend.combine(1.0, 1.0, &iterate.x, direction);
            let (centre, mut x) = (backend.to_vec(&iterate.x), backend.to_vec(direction));
            let bounds = |i| (form.lower.at(i), form.upper.at(i));
            let (ranks, count) = (form.share.ranks, form.all_variables() as f64);
            let excess = ranks
                .max((0..x.len()).map(|i| (bounds(i).0 - x[i]).max(x[i] - bounds(i).1)).fold(0.0, f64::max));
            let typical = ranks.sum(x.iter().map(|x| x.abs()).sum()) / count;
            // Where b is zero, only the bounds tell how large the solution may be.
            let widths = (0..x.len()).map(|i| bounds(i).1 - bounds(i).0).filter(|width| width.is_normal());
            let width = (ranks.sum(widths.map(f64::ln).sum()) / count).exp();
            let margin = (1.5 * excess).max(0.1 * typical).max(0.1 * width);
            (0..x.len()).for_each(|i| x[i] = pushed_inside(x[i], bounds(i).0, bounds(i).1, margin));
            for (range, cone) in &form.cones {
                let (block, keep) = (&mut x[range.clone()], f64::from(cone.is_symmetric()));
                let shift = margin + 1.5 * cone.shortfall(block).max(0.0);
                block.copy_from_slice(&combination(keep, block, shift, &cone.centre(range.len())));
            }
            if start::try_point(model, iterate, &x.into()).is_err() {
                iterate.move_to(&Values::from(centre));
            }
        }
        iterate.evaluate();
        residual.clear(backend);
        system.solve(None, &iterate.gradient, residual, 1e-6, direction, change);
        self.multipliers.combine(backend, -1.0, change, 0.0);
    }

    /// Gives each bound the part of the reduced gradient that pushes against it, and an equal share
    /// of the duality gap on top. Near a solution that share is small, so a warm start stays warm.
    pub(super) fn start_duals(&mut self) {
        let Self { model, iterate, multipliers, .. } = self;
        let backend = model.backend;
        let value = iterate.evaluate();
        model.add_transposed(-1.0, multipliers, &mut iterate.gradient);
        if let Some(simplices) = &model.simplices {
            backend.segment_argmin(&simplices.partition, &iterate.gradient, &mut self.minima);
            backend.combine(1.0, 1.0, &self.minima.values, &mut multipliers.simplices);
            model.subtract_minima(&self.minima, &mut iterate.gradient);
        }
        let [bounded, unbounded] =
            backend.duality_gap(&iterate.x, &iterate.gradient, &model.lower, &model.upper).get();
        let gap = (bounded + unbounded).max(1e-8 * value.get().abs().max(1.0));
        let mu = gap
            / if model.form.cones.is_empty() {
                model.form.all_variables() as f64
            } else {
                model.form.degree()
            };
        self.sides = Side::both(model, &iterate.x, &iterate.gradient, mu);
        self.cones.start(&iterate.x, &iterate.gradient, mu);
    }
}
