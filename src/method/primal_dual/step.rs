//! One iteration: a predictor, its correctors and the step along them.

use super::penalty::Penalty;
use super::side::Side;
use super::start::move_inside;
use super::{Newton, Reach};
use crate::method::accuracy::ROUNDING;
use crate::method::iterate::Value;
use crate::method::line_search::armijo;
use crate::method::structure::NEWTON_PASSES;
use crate::method::{Assessment, Iteration, Patience, Point, Polish, Solver};

/// A free variable's metric, as a share of that of one whose bounds are as far away as it is large.
pub(super) const FREE: f64 = 1e-4;
/// Each system is solved to this share of the present error, within these limits.
const ACCURACY_SHARE: f64 = 0.01;
const ACCURACY_LIMITS: [f64; 2] = [1e-12, 1e-3];
const ROUGH_PREDICTOR: f64 = 100.0;
/// μ keeps up with these shares of the dual residual and of the gap.
const RESIDUAL_SHARE: f64 = 0.1;
const GAP_SHARE: f64 = 1e-6;
/// The most that the predictor is believed to leave of μ, before that share is cubed.
const LEAST_PREDICTED: f64 = 1e-2;
/// A careful step leaves an error in the equalities that is below this share of μ's sum.
const HARMLESS_ERROR: f64 = 1e-3;
/// The share of the way to the bounds that a step goes.
const TO_THE_BOUNDS: f64 = 0.995;
/// Steps that are longer than this need no corrector, and one must lengthen them by this factor.
const LONG_STEP: f64 = 0.9;
const WORTH_KEEPING: f64 = 1.01;
/// The most of the predicted decrease that the objective's departure from its tangent may use up.
const ARMIJO: f64 = 0.9;
/// After this many steps in a row below this length, the duals start afresh, at most so many times.
const JAMMED_STEPS: usize = 4;
const SHORT_STEP: f64 = 0.02;
const MOST_RESTARTS: usize = 3;
/// The infeasibility above which such a restart also moves x away from its bounds.
const FAR_FROM_FEASIBLE: f64 = 0.1;
/// Once a step leaves less than this share of μ, the face is plain to see, and a polish can take the
/// place of the steps that would gain this factor.
const CLOSING_IN: f64 = 0.05;
const POLISH_GAIN: f64 = 100.0;

impl<'a> Newton<'a> {
    /// What the method's own heuristics take for the size of the scaled objective.
    pub(super) fn size(&self) -> f64 {
        self.latest.scale.max(1.0)
    }

    /// The objective and the penalties' part of the gap. It leaves ∇f − Eᵀy in the gradient.
    pub(super) fn evaluate(&mut self) -> (Value<'a>, f64) {
        let (mut value, mut gap) = (self.iterate.evaluate_without_rows(), 0.0);
        for penalty in &mut self.penalties {
            let [own, shortfall] = penalty.evaluate(&mut self.iterate);
            value.add(own);
            gap += shortfall;
        }
        self.iterate.add_gradient_of_rows();
        self.model.add_transposed(-1.0, &self.multipliers, &mut self.iterate.gradient);
        (value, gap)
    }

    /// Solves for the present right-hand side. It leaves Δx in `affine`, and returns how far that may go.
    fn solve(&mut self, is_aimed: bool, accuracy: f64) -> Reach {
        let Self { model, iterate, system, rhs, residual, affine, change, .. } = self;
        system.solve(Some(iterate), rhs, residual, accuracy, affine, change);
        let own = self.cones.follow(&iterate.x, affine).and(Reach::of(
            model.backend,
            &self.sides,
            &iterate.x,
            is_aimed,
            affine,
        ));
        self.penalties.iter_mut().map(|penalty| penalty.follow(iterate, affine)).fold(own, Reach::and)
    }

    /// Makes the last solve the direction of the step.
    fn accept(&mut self) {
        std::mem::swap(&mut self.direction, &mut self.affine);
        self.penalties.iter_mut().for_each(Penalty::accept);
    }

    /// Builds and factorises the metric. Returns Σ slack·dual, unless rounding has broken a cone.
    fn prepare(&mut self) -> Option<f64> {
        let (blocks, conic) = self.cones.scale(&self.iterate.x)?;
        let typical_product = self.latest.gap.min(self.size()) / self.model.form.all_variables() as f64;
        let Self { model, iterate, system, .. } = self;
        let (backend, diagonal) = (model.backend, system.diagonal());

        let free = if self.is_careful { 1.0 } else { FREE } * typical_product;
        backend.unbarred_metric(free, &iterate.x, &model.lower, &model.upper, diagonal);
        let products: Vec<_> = self
            .sides
            .iter()
            .map(|side| backend.side_metric(side.slack(&iterate.x), &side.dual, diagonal))
            .collect();
        iterate.add_curvature(0.0, diagonal);
        let of_penalties: f64 =
            self.penalties.iter_mut().map(|penalty| penalty.prepare(iterate, diagonal)).sum();
        system.prepare(blocks, Some(iterate));
        Some(conic + of_penalties + products.iter().map(|product| product.value()).sum::<f64>())
    }

    /// The dual residual in the units of Σ slack·dual.
    fn dual_error(&mut self) -> f64 {
        let backend = self.model.backend;
        backend.assign(&self.iterate.gradient, &mut self.rhs);
        for side in &self.sides {
            backend.combine(-side.sign, 1.0, &side.dual, &mut self.rhs);
        }
        let errors: Vec<_> = self
            .sides
            .iter()
            .map(|side| backend.side_residual(side.slack(&self.iterate.x), &side.dual, &self.rhs))
            .collect();
        errors.iter().map(|error| error.value()).reduce(f64::min).unwrap_or(0.0)
            + self.cones.dual_error(&self.iterate.x, &self.rhs)
    }

    /// Solves for the affine direction. Returns the μ to aim at and the second-order weight.
    fn predict(&mut self, product: f64, accuracy: f64) -> (f64, f64) {
        // μ must not run ahead of a residual that the model's error keeps feeding: the point would
        // be pinned to the boundary before it has found the right face.
        let least = if self.model.form.is_quadratic() && self.model.form.convex {
            0.0
        } else {
            (RESIDUAL_SHARE * self.dual_error() / product).min(1.0)
        };
        // A factorisation's predictor only sets μ, and needs less refinement than a step does.
        let accuracy = accuracy * if self.system.is_direct() { ROUGH_PREDICTOR } else { 1.0 };
        self.model.backend.mix(-1.0, 0.0, &self.iterate.gradient, 0.0, &mut self.rhs);
        for penalty in &mut self.penalties {
            penalty.aim(&self.iterate, (0.0, 0.0), &mut self.rhs);
        }
        let reach = self.solve(false, accuracy);
        let (primal, dual) = reach.steps(1.0);
        let predicted = reach.product_after((primal, dual), product, 0.0);
        let centring = (predicted / product)
            .clamp(LEAST_PREDICTED, 1.0)
            .powi(3)
            .max(least)
            .max(self.cones.least_centring())
            .max((GAP_SHARE * self.latest.gap / product).min(0.5));
        // The second-order term is that of a full step, and misleads after a very short one.
        (centring * product / self.degree, (10.0 * primal.min(dual)).min(1.0).powi(2))
    }

    /// Gondzio's centrality correctors. A few products slack·dual that are far from μ cut a step
    /// short, so while solves are cheaper than another factorisation, each pulls those back.
    fn recentre(&mut self, mu: f64, mut reach: Reach, accuracy: f64) -> Reach {
        let backend = self.model.backend;
        for _ in 0..self.system.spare_solves() {
            let (primal, dual) = reach.steps(1.0);
            if primal.min(dual) > LONG_STEP {
                break;
            }
            let wanted = ((2.0 * primal + 0.5).min(1.0), (2.0 * dual + 0.5).min(1.0));
            for side in &mut self.sides {
                side.recentre(backend, &self.iterate.x, mu, wanted, &self.direction, &mut self.rhs);
            }
            for penalty in &mut self.penalties {
                penalty.recentre(&self.iterate, mu, wanted, &mut self.rhs);
            }
            let change = std::mem::replace(&mut self.change, self.model.rows());
            let trial = self.solve(true, accuracy);
            let steps = trial.steps(1.0);
            let is_longer = steps.0 * steps.1 > WORTH_KEEPING * primal * dual;
            if !is_longer {
                self.sides.iter_mut().for_each(Side::undo_recentring);
                self.penalties.iter_mut().for_each(Penalty::undo_recentring);
                self.change = change;
                break;
            }
            self.accept();
            reach = trial;
        }
        reach
    }
}

impl Iteration for Newton<'_> {
    fn assess(&mut self) -> Assessment {
        let (value, of_penalties) = self.evaluate();
        let Self { model, iterate, multipliers, residual, .. } = self;
        model.residual(&iterate.x, residual);
        self.disagreement.iter().for_each(|left| residual.combine(model.backend, -1.0, left, 1.0));
        let gap = model.gap(&iterate.x, &iterate.gradient, &mut self.minima);
        self.latest = model.assess(&value, &gap, multipliers, residual);
        self.latest.gap += of_penalties;
        self.latest
    }

    fn step(&mut self) -> bool {
        self.resume_after_polish();
        let spent = self.model.halt.spent();
        self.model.spend_passes(NEWTON_PASSES);
        let (backend, form) = (self.model.backend, self.model.form);
        let accuracy = (ACCURACY_SHARE * self.latest.error()).clamp(ACCURACY_LIMITS[0], ACCURACY_LIMITS[1]);
        let Some(product) = self.prepare().filter(|_| self.model.halt.reason().is_none()) else {
            return false;
        };
        // Without an interior, the error in the equalities is all that keeps x off the boundary.
        if self.is_careful
            && self.latest.infeasibility < HARMLESS_ERROR * (product / self.size()).min(HARMLESS_ERROR)
        {
            self.residual.clear(backend);
        }
        let (mu, second_order) =
            if self.degree == 0.0 { (0.0, 0.0) } else { self.predict(product, accuracy) };

        backend.mix(-1.0, 0.0, &self.iterate.gradient, 0.0, &mut self.rhs);
        for side in &mut self.sides {
            side.aim(backend, &self.iterate.x, (mu, second_order), &self.affine, &mut self.rhs);
        }
        self.cones.add_to_rhs(mu, second_order, &self.affine, &mut self.rhs);
        for penalty in &mut self.penalties {
            penalty.aim(&self.iterate, (mu, second_order), &mut self.rhs);
        }
        let mut reach = self.solve(true, accuracy);
        self.accept();

        if form.is_quadratic() && form.convex && form.cones.is_empty() && !self.is_careful {
            reach = self.recentre(mu, reach, accuracy);
        }
        // A cone's boundary is curved, so a point close to it has little room in any direction.
        let share = if form.cones.is_empty() {
            TO_THE_BOUNDS
        } else {
            0.9 + 0.09 * reach.primal.min(reach.dual).min(1.0)
        };
        let (mut primal, mut dual) = reach.steps(share);
        self.iterate.aim(&self.direction);
        if !form.is_quadratic() {
            // ΔxᵀHΔx, from the two block rows of the Newton system.
            let parts = [
                backend.inner(&self.direction, &self.rhs),
                self.model.row_backend.inner(&self.change.simplices, &self.residual.simplices),
                self.model.row_backend.inner(&self.change.equalities, &self.residual.equalities),
            ];
            let curvature: f64 = parts.iter().map(|part| part.get()[0]).sum();
            let Some(found) =
                armijo(backend, &self.iterate, &self.direction, primal, ARMIJO * curvature.abs())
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
        log::trace!("mu {mu:.2e}, steps {primal:.3} and {dual:.3}");
        self.last_step = (primal, reach.product_after((primal, dual), product, mu * self.degree) / product);
        self.sides
            .iter_mut()
            .for_each(|side| side.advance(backend, &self.iterate.x, &self.direction, (primal, dual)));
        self.penalties.iter_mut().for_each(|penalty| penalty.advance((primal, dual)));
        self.multipliers.combine(backend, dual, &self.change, 1.0);
        self.iterate.advance(primal, &self.direction);
        self.short_steps = if primal.min(dual) < SHORT_STEP { self.short_steps + 1 } else { 0 };
        if self.short_steps == JAMMED_STEPS && self.restarts < MOST_RESTARTS {
            // The point is jammed against its bounds, with a μ far too small for its distance from
            // the solution.
            self.restarts += 1;
            if primal < SHORT_STEP && self.latest.infeasibility > FAR_FROM_FEASIBLE && form.is_quadratic() {
                // The start was too small, and the whole step shows by how much.
                backend.mix(1.0, 1.0 - primal, &self.iterate.x, &self.direction, &mut self.affine);
                move_inside(self.model, &mut self.iterate, &self.affine);
            }
            self.start_duals(false);
        }
        self.step_work = self.model.total(self.model.halt.spent() - spent);
        primal.max(dual) > ROUNDING
    }

    fn patience(&self) -> Patience {
        // Where the curvature has been made convex, steps are short until the right face is found.
        let (usual, device) =
            (Patience::second_order(self.model.backend.traits()), self.model.backend.traits());
        Patience {
            iterations: usual.iterations * if self.model.form.convex || device.is_single() { 1 } else { 5 },
            ..usual
        }
    }

    fn optimism(&self) -> f64 {
        let is_closing_in = self.last_step.1 < CLOSING_IN
            && self.model.form.is_quadratic()
            && self.model.form.cones.is_empty();
        if is_closing_in && self.system.is_direct() { POLISH_GAIN } else { 1.0 }
    }

    fn remember(&mut self) {
        let (iterate, best, backend) = (&self.iterate, &mut self.best, self.model.backend);
        backend.assign(&iterate.x, &mut best.x);
        backend.mix(1.0, -self.last_step.0, &iterate.x, &self.direction, &mut best.before);
        best.multipliers = self.multipliers.copy(backend);
        best.slopes = iterate.slopes().map(|slopes| backend.copy_of(slopes.len(), slopes)).collect();
        (best.assessment, best.shrink) = (self.latest, self.last_step.1);
        self.penalties.iter_mut().for_each(Penalty::remember);
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for Newton<'_> {
    fn point(&self) -> Point {
        self.download(&self.best.x, &self.best.multipliers, self.best.slopes.iter())
    }

    fn latest(&self) -> Point {
        self.download(&self.iterate.x, &self.multipliers, self.iterate.slopes())
    }

    fn polish(&mut self, tolerance: f64) -> Polish {
        self.solve_on_a_face(tolerance)
    }
}
