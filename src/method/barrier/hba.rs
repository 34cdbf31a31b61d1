//! The Hessian barrier algorithm.

use crate::backend::{Field, Minima, Vector};
use crate::method::iterate::Divergences;
use crate::method::kkt::Projection;
use crate::method::line_search::{armijo, backtrack};
use crate::method::model::Rows;
use crate::method::{Assessment, Infinite, Iterate, Iteration, Model, Patience, Point, Solver, start};
use crate::problem::Values;

/// The paper's μ: a step must gain this share of what the slope promises.
const SUFFICIENT_DECREASE: f64 = 0.25;
/// The paper's α₀ lands on the boundary, where a coordinate would stick.
const BOUNDARY_SHARE: f64 = 0.9;

/// The Hessian of a separable barrier: its entries are β + scale·slack^−power.
pub(crate) struct Metric {
    pub power: f64,
    pub beta: f64,
    pub scale: Values,
}

/// Algorithm 1 of Bomze, Mertikopoulos, Schachinger and Staudigl (2019):
/// x ← x + αv with v = −H(x)⁻¹(∇f(x) − Aᵀy), y such that Av = 0, and α from Armijo's rule
/// f(x + αv) ≤ f(x) − μα‖v‖ₓ².
///
/// No Lipschitz constant is assumed: the search begins at twice the last step, or just short of
/// the boundary.
pub(crate) struct Hba<'a> {
    model: &'a Model<'a>,
    iterate: Iterate<'a>,
    power: f64,
    beta: f64,
    scale: Field,
    projection: Projection<'a>,
    multipliers: Rows,
    change: Rows,
    residual: Rows,
    drift: Rows,
    minima: Minima,
    direction: Vector,
    /// The first step to try.
    trial: f64,
    search: Option<Search<'a>>,
}

/// What [`Hba::assess`] learns about the direction.
struct Search<'a> {
    norm_squared: f64,
    boundary: f64,
    /// Trials that rode along on the same round trip.
    early: Option<Divergences<'a>>,
}

impl<'a> Hba<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>, metric: &Metric) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::interior(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref())?;
        let mut hba = Self {
            model,
            iterate,
            power: metric.power,
            beta: metric.beta,
            scale: model.backend.field(&metric.scale),
            projection: Projection::for_gradients(model),
            multipliers: model.rows(),
            change: model.rows(),
            residual: model.rows(),
            drift: model.rows(),
            minima: model.minima(),
            direction: model.zeros(),
            trial: 1.0,
            search: None,
        };
        if model.equalities.is_some() {
            hba.become_feasible();
        }
        Ok(hba)
    }

    /// Takes damped steps towards Ax = b, each the shortest in the log barrier's metric.
    fn become_feasible(&mut self) {
        let Self { model, iterate, projection, residual, direction, change, .. } = self;
        let (backend, no_force) = (model.backend, model.zeros());
        let mut full_steps = 0;
        for _ in 0..100 {
            backend.inverse_metric(
                2.0,
                0.0,
                &iterate.x,
                &model.lower,
                &model.upper,
                1.0,
                &mut projection.weights,
            );
            model.residual(&iterate.x, residual);
            projection.prepare(true);
            projection.solve(&no_force, residual, 1e-8, direction, change);
            let first = (0.7
                / backend.boundary_rate(&iterate.x, &*direction, &model.lower, &model.upper).value())
            .min(1.0);
            iterate.aim(direction);
            let halved = |k| first * 0.5f64.powi(k as i32);
            let Some(found) =
                backtrack(backend, iterate, direction, halved, |_, _, divergence| divergence.is_finite())
            else {
                break;
            };
            iterate.advance(found.step, direction);
            // The second full step removes the error that an inexact solve left in the first.
            full_steps += usize::from(found.step == 1.0);
            if full_steps == 2 || found.step < 1e-12 || model.halt.reason().is_some() {
                break;
            }
        }
    }
}

impl Iteration for Hba<'_> {
    fn assess(&mut self) -> Assessment {
        let Self { model, iterate, projection, multipliers, change, residual, direction, .. } = self;
        let (backend, lower, upper) = (model.backend, &model.lower, &model.upper);
        let value = iterate.evaluate();
        backend.inverse_metric(
            self.power,
            self.beta,
            &iterate.x,
            lower,
            upper,
            &self.scale,
            &mut projection.weights,
        );
        projection.prepare(false);

        // Solve for the change in the multipliers, which is small, and let the longest step undo
        // the error in Ax = b, so that inexact solves never drift.
        model.add_transposed(-1.0, multipliers, &mut iterate.gradient);
        model.residual(&iterate.x, residual);
        self.drift.combine(backend, -1.0 / self.trial, residual, 0.0);
        projection.solve(&iterate.gradient, &self.drift, 1e-7, direction, change);
        backend.combine(0.0, -1.0, 0.0, direction);
        multipliers.combine(backend, -1.0, change, 1.0);
        model.add_transposed(1.0, change, &mut iterate.gradient);

        let gap = model.gap(&iterate.x, &iterate.gradient, &mut self.minima);
        let norm = backend.metric_norm(&*direction, &projection.weights);
        let rate = backend.boundary_rate(&iterate.x, &*direction, lower, upper);
        iterate.aim(direction);
        let trials = [1.0, 0.5, 0.25, 0.125].map(|share| share * self.trial);
        let early =
            (model.form.convex && !backend.traits().on_host).then(|| iterate.divergences(direction, trials));
        let assessment = model.assess(|| value.get(), &gap, multipliers, residual);
        self.search =
            Some(Search { norm_squared: norm.value(), boundary: BOUNDARY_SHARE / rate.value(), early });
        assessment
    }

    fn step(&mut self) -> bool {
        let Some(Search { norm_squared, boundary, early }) = self.search.take() else { return false };
        // With ∇f(x)ᵀv = −‖v‖ₓ², Armijo's rule reads D(α) ≤ (1 − μ)α‖v‖ₓ².
        let allowance = (1.0 - SUFFICIENT_DECREASE) * norm_squared;
        // For a convex f, D(α)/α grows with α, so any step below one that passed will pass too.
        let passed = early.and_then(|early| {
            (0..early.steps.len())
                .find(|&k| early.get(k) <= early.steps[k] * allowance)
                .map(|k| early.steps[k])
        });
        let searched = || {
            Some(
                armijo(
                    self.model.backend,
                    &self.iterate,
                    &self.direction,
                    self.trial.min(boundary),
                    allowance,
                )?
                .step,
            )
        };
        let Some(step) =
            passed.map(|step| step.min(boundary)).or_else(searched).filter(|_| norm_squared > 0.0)
        else {
            return false;
        };
        self.iterate.advance(step, &self.direction);
        self.trial = 2.0 * step;
        true
    }

    fn patience(&self) -> Patience {
        Patience::first_order(self.model.backend.traits())
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for Hba<'_> {
    fn point(&self) -> Point {
        let backend = self.model.backend;
        Point { x: backend.to_vec(&self.iterate.x), y: backend.to_vec(&self.multipliers.equalities) }
    }
}
