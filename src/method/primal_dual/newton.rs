//! A primal-dual barrier method with the objective's curvature in its metric.

use super::Reach;
use super::cones::ConeDuals;
use super::side::{Aim, Side};
use crate::backend::{Minima, Vector};
use crate::geometry::combination;
use crate::method::form::pushed_inside;
use crate::method::kkt::NewtonSystem;
use crate::method::line_search::armijo;
use crate::method::model::Rows;
use crate::method::{Assessment, Infinite, Iterate, Iteration, Model, Patience, Point, Solver, start};
use crate::problem::Values;

/// The Hessian barrier step in the metric H = ∇²f + diag(dual/slack), which is Example 1.4 of
/// Bomze, Mertikopoulos, Schachinger and Staudigl (2019) with dual estimates for the barrier's part:
///
/// H·Δx − EᵀΔy = −(∇f − Eᵀy) + Σ sign·aim/slack,  E·Δx = b − Ex.
///
/// A predictor with an aim of zero sets μ and the corrector's second-order term, by Mehrotra's rule.
/// The start need not satisfy the equalities. Armijo's rule on the barrier Lagrangian, whose slope
/// along Δx is −ΔxᵀHΔx, shortens the step wherever f departs from its quadratic model.
pub(crate) struct Newton<'a> {
    model: &'a Model<'a>,
    iterate: Iterate<'a>,
    system: NewtonSystem<'a>,
    sides: Vec<Side>,
    cones: ConeDuals<'a>,
    multipliers: Rows,
    change: Rows,
    residual: Rows,
    minima: Minima,
    affine: Vector,
    force: Vector,
    direction: Vector,
    best: (Vector, Vector),
    latest: Assessment,
    degree: f64,
    is_careful: bool,
    short_steps: usize,
    restarts: usize,
}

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
    fn start_duals(&mut self) {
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

    fn reach(&self, aim: Aim<'_>, direction: &Vector) -> Reach {
        let rates: Vec<_> = self
            .sides
            .iter()
            .map(|side| side.rates(self.model.backend, &self.iterate.x, aim, direction))
            .collect();
        let reach = |[primal, dual, dual_by_slack_change, product_of_changes]: [f64; 4]| Reach {
            primal: 1.0 / primal,
            dual: 1.0 / dual,
            dual_by_slack_change,
            product_of_changes,
        };
        rates.iter().map(|rates| reach(rates.get())).fold(Reach::UNLIMITED, Reach::and)
    }

    /// Builds and factorises the metric. Returns Σ slack·dual, unless rounding has broken a cone.
    fn prepare(&mut self) -> Option<f64> {
        let (blocks, conic) = self.cones.scale(&self.iterate.x)?;
        let Self { model, iterate, system, .. } = self;
        let (backend, diagonal) = (model.backend, system.diagonal());
        let typical_product = self.latest.gap.min(self.latest.scale) / model.form.all_variables() as f64;
        let free = if self.is_careful { 1.0 } else { 1e-4 } * typical_product;
        backend.unbarred_metric(free, &iterate.x, &model.lower, &model.upper, diagonal);
        let products: Vec<_> = self
            .sides
            .iter()
            .map(|side| backend.side_metric(side.slack(&iterate.x), &side.dual, diagonal))
            .collect();
        iterate.add_curvature(0.0, diagonal);
        system.prepare(blocks, Some(iterate));
        Some(conic + products.iter().map(|product| product.value()).sum::<f64>())
    }

    /// The dual residual in the units of Σ slack·dual.
    fn dual_error(&mut self) -> f64 {
        let backend = self.model.backend;
        backend.assign(&self.iterate.gradient, &mut self.force);
        for side in &self.sides {
            backend.combine(-side.sign, 1.0, &side.dual, &mut self.force);
        }
        let errors: Vec<_> = self
            .sides
            .iter()
            .map(|side| backend.side_residual(side.slack(&self.iterate.x), &side.dual, &self.force))
            .collect();
        errors.iter().map(|error| error.value()).reduce(f64::min).unwrap_or(0.0)
            + self.cones.dual_error(&self.iterate.x, &self.force)
    }

    /// Solves for the affine direction. Returns the μ to aim at and the second-order weight.
    fn predict(&mut self, product: f64, accuracy: f64) -> (f64, f64) {
        // μ must not run ahead of a residual that the model's error keeps feeding: the point would
        // be pinned to the boundary before it has found the right face.
        let least =
            if self.model.form.is_quadratic() { 0.0 } else { (0.1 * self.dual_error() / product).min(1.0) };
        self.model.backend.mix(-1.0, 0.0, &self.iterate.gradient, 0.0, &mut self.force);
        self.system.solve(
            Some(&mut self.iterate),
            &self.force,
            &self.residual,
            accuracy,
            &mut self.affine,
            &mut self.change,
        );
        let reach = self
            .cones
            .follow(&self.iterate.x, &self.affine)
            .and(self.reach(Aim { mu: 0.0, second_order: 0.0, affine: &self.affine }, &self.affine));
        let (primal, dual) = (reach.primal.min(1.0), reach.dual.min(1.0));
        let predicted = (1.0 - dual) * product
            + (primal - dual) * reach.dual_by_slack_change
            + primal * dual * reach.product_of_changes;
        let centring = (predicted / product)
            .clamp(1e-2, 1.0)
            .powi(3)
            .max(least)
            .max(self.cones.least_centring())
            .max((1e-6 * self.latest.gap / product).min(0.5));
        // The second-order term is that of a full step, and misleads after a very short one.
        (centring * product / self.degree, (10.0 * primal.min(dual)).min(1.0).powi(2))
    }
}

impl Iteration for Newton<'_> {
    fn assess(&mut self) -> Assessment {
        let Self { model, iterate, multipliers, residual, .. } = self;
        let value = iterate.evaluate();
        model.add_transposed(-1.0, multipliers, &mut iterate.gradient);
        model.residual(&iterate.x, residual);
        let gap = model.gap(&iterate.x, &iterate.gradient, &mut self.minima);
        self.latest = model.assess(|| value.get(), &gap, multipliers, residual);
        self.latest
    }

    fn step(&mut self) -> bool {
        let (backend, form) = (self.model.backend, self.model.form);
        let accuracy = (0.01 * self.latest.error()).clamp(1e-12, 1e-3);
        let Some(product) = self.prepare() else { return false };
        // Without an interior, the error in the equalities is all that keeps x off the boundary.
        if self.is_careful && self.latest.infeasibility < 1e-3 * (product / self.latest.scale).min(1e-3) {
            self.residual.clear(backend);
        }
        let (mu, second_order) =
            if self.degree == 0.0 { (0.0, 0.0) } else { self.predict(product, accuracy) };

        let aim = Aim { mu, second_order, affine: &self.affine };
        backend.mix(-1.0, 0.0, &self.iterate.gradient, 0.0, &mut self.force);
        self.sides.iter().for_each(|side| side.add_force(backend, &self.iterate.x, aim, &mut self.force));
        self.cones.add_force(mu, second_order, &self.affine, &mut self.force);
        self.system.solve(
            Some(&mut self.iterate),
            &self.force,
            &self.residual,
            accuracy,
            &mut self.direction,
            &mut self.change,
        );

        let reach = self.cones.follow(&self.iterate.x, &self.direction).and(self.reach(aim, &self.direction));
        // A cone's boundary is curved, so a point close to it has little room in any direction.
        let share =
            if form.cones.is_empty() { 0.995 } else { 0.9 + 0.09 * reach.primal.min(reach.dual).min(1.0) };
        let (mut primal, mut dual) = ((share * reach.primal).min(1.0), (share * reach.dual).min(1.0));
        self.iterate.aim(&self.direction);
        if !form.is_quadratic() {
            // ΔxᵀHΔx, from the two block rows of the Newton system.
            let parts = [
                backend.inner(&self.direction, &self.force),
                self.model.row_backend.inner(&self.change.simplices, &self.residual.simplices),
                self.model.row_backend.inner(&self.change.equalities, &self.residual.equalities),
            ];
            let bend: f64 = parts.iter().map(|part| part.get()[0]).sum();
            let Some(found) = armijo(backend, &self.iterate, &self.direction, primal, 0.9 * bend.abs())
            else {
                return false;
            };
            primal = found.step;
        }
        if form.cones.iter().any(|(_, cone)| !cone.is_symmetric()) {
            primal = self.cones.stay_near_the_path(&self.iterate.x, &self.direction, primal.min(dual));
            dual = primal;
        }
        self.cones.advance(dual);
        if self.is_careful {
            primal = primal.min(dual);
            dual = primal;
        }
        log::debug!("mu {mu:.2e}, steps {primal:.3} and {dual:.3}");
        self.sides
            .iter_mut()
            .for_each(|side| side.advance(backend, &self.iterate.x, aim, &self.direction, (primal, dual)));
        self.multipliers.combine(backend, dual, &self.change, 1.0);
        self.iterate.advance(primal, &self.direction);
        self.short_steps = if primal.min(dual) < 0.02 { self.short_steps + 1 } else { 0 };
        if self.short_steps == 4 && self.restarts < 3 {
            // The point is jammed against its bounds, with a μ far too small for its distance from
            // the solution.
            self.restarts += 1;
            self.start_duals();
        }
        primal.max(dual) > 1e-14
    }

    fn patience(&self) -> Patience {
        Patience::second_order(self.model.backend.traits())
    }

    fn remember(&mut self) {
        self.model.backend.assign(&self.iterate.x, &mut self.best.0);
        self.model.backend.assign(&self.multipliers.equalities, &mut self.best.1);
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for Newton<'_> {
    fn point(&self) -> Point {
        Point { x: self.model.backend.to_vec(&self.best.0), y: self.model.backend.to_vec(&self.best.1) }
    }
}
