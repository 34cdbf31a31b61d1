//! One iteration: a predictor, its correctors and the step along them.

use super::side::Side;
use super::{Newton, Reach};
use crate::backend::Vector;
use crate::method::line_search::armijo;
use crate::method::{Assessment, Iteration, Patience, Point, Solver};

impl Newton<'_> {
    fn reach(&self, is_aimed: bool, direction: &Vector) -> Reach {
        let rates: Vec<_> = self
            .sides
            .iter()
            .map(|side| side.rates(self.model.backend, &self.iterate.x, is_aimed, direction))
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
        let reach = self.cones.follow(&self.iterate.x, &self.affine).and(self.reach(false, &self.affine));
        let (primal, dual) = reach.steps(1.0);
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

    /// Gondzio's centrality correctors. A few products slack·dual that are far from μ cut a step
    /// short, so while solves are cheaper than another factorisation, each pulls those back.
    fn recentre(&mut self, mu: f64, mut reach: Reach, accuracy: f64) -> Reach {
        let backend = self.model.backend;
        for _ in 0..self.system.spare_solves() {
            let (primal, dual) = reach.steps(1.0);
            if primal.min(dual) > 0.9 {
                break;
            }
            let wanted = ((2.0 * primal + 0.5).min(1.0), (2.0 * dual + 0.5).min(1.0));
            for side in &mut self.sides {
                side.recentre(backend, &self.iterate.x, mu, wanted, &self.direction, &mut self.force);
            }
            // The predictor has served, and its vector takes the trial.
            let mut change = self.model.rows();
            self.system.solve(
                Some(&mut self.iterate),
                &self.force,
                &self.residual,
                accuracy,
                &mut self.affine,
                &mut change,
            );
            let trial = self.reach(true, &self.affine);
            let steps = trial.steps(1.0);
            let is_longer = steps.0 * steps.1 > 1.01 * primal * dual;
            if !is_longer {
                self.sides.iter_mut().for_each(Side::undo_recentring);
                break;
            }
            std::mem::swap(&mut self.direction, &mut self.affine);
            (reach, self.change) = (trial, change);
        }
        reach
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

        backend.mix(-1.0, 0.0, &self.iterate.gradient, 0.0, &mut self.force);
        for side in &mut self.sides {
            side.aim(backend, &self.iterate.x, (mu, second_order), &self.affine, &mut self.force);
        }
        self.cones.add_force(mu, second_order, &self.affine, &mut self.force);
        self.system.solve(
            Some(&mut self.iterate),
            &self.force,
            &self.residual,
            accuracy,
            &mut self.direction,
            &mut self.change,
        );

        let mut reach =
            self.cones.follow(&self.iterate.x, &self.direction).and(self.reach(true, &self.direction));
        if form.is_quadratic() && form.convex && form.cones.is_empty() && !self.is_careful {
            reach = self.recentre(mu, reach, accuracy);
        }
        // A cone's boundary is curved, so a point close to it has little room in any direction.
        let share =
            if form.cones.is_empty() { 0.995 } else { 0.9 + 0.09 * reach.primal.min(reach.dual).min(1.0) };
        let (mut primal, mut dual) = reach.steps(share);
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
            .for_each(|side| side.advance(backend, &self.iterate.x, &self.direction, (primal, dual)));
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
