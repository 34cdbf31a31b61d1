//! What the primal interior methods share: a feasible point, and steepest descent from it in a
//! barrier's metric.

use std::sync::Arc;

use super::Separable;
use crate::backend::{Field, Minima, Pending, Vector};
use crate::geometry::{BlockMetric, combination, dot};
use crate::method::iterate::Value;
use crate::method::linalg::Projection;
use crate::method::line_search::backtrack;
use crate::method::model::{Gap, Rows};
use crate::method::{Assessment, Infinite, Iterate, Model, Point, start};

pub(super) struct Flow<'a> {
    pub model: &'a Model<'a>,
    pub iterate: Iterate<'a>,
    pub separable: Separable,
    scale: Field,
    pub projection: Projection<'a>,
    /// Each cone's barrier at x: its value, gradient and Hessian.
    cones: Vec<(f64, Vec<f64>, Arc<BlockMetric>)>,
    pub multipliers: Rows,
    /// The multipliers of the last [`Self::descend`].
    pub change: Rows,
    residual: Rows,
    drift: Rows,
    minima: Minima,
    pub direction: Vector,
}

/// A sum with a part that the device may not have computed yet.
pub(super) struct Total<'a>(Pending<'a, 1>, f64);

impl Total<'_> {
    pub fn get(&self) -> f64 {
        self.0.value() + self.1
    }
}

/// The measure of a point, queued on the device.
pub(super) struct Measure<'a> {
    value: Value<'a>,
    gap: Gap<'a>,
    barrier: Option<(f64, Total<'a>)>,
}

impl<'a> Flow<'a> {
    /// Starts at a strictly feasible point, or as near to one as can be found.
    pub fn new(model: &'a Model<'a>, given: Option<&Point>, separable: &Separable) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::interior(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref())?;
        let mut flow = Self {
            model,
            iterate,
            separable: Separable::power(2.0),
            scale: Field::Constant(1.0),
            projection: Projection::for_gradients(model),
            cones: Vec::new(),
            multipliers: model.rows(),
            change: model.rows(),
            residual: model.rows(),
            drift: model.rows(),
            minima: model.minima(),
            direction: model.zeros(),
        };
        if model.equalities.is_some() {
            flow.become_feasible();
        }
        Ok(Self { separable: separable.clone(), scale: model.backend.field(&separable.scale), ..flow })
    }

    /// Takes damped steps towards Ax = b, each the shortest in the logarithmic barrier's metric.
    fn become_feasible(&mut self) {
        let (no_rhs, mut full_steps) = (self.model.zeros(), 0);
        for _ in 0..100 {
            self.update_metric(true);
            self.descend(&no_rhs, 1.0);
            let Some(step) = self.move_at_most((0.7 / self.rates()()[0]).min(1.0)) else { break };
            // The second full step removes the error that an inexact solve left in the first.
            full_steps += usize::from(step == 1.0);
            if full_steps == 2 || step < 1e-12 {
                break;
            }
        }
    }

    /// Moves to the barrier's minimiser by damped Newton steps. If they do not converge the set is
    /// unbounded and has none, and the point stays.
    pub fn centre(&mut self) {
        let (backend, before) = (self.model.backend, self.model.backend.to_vec(&self.iterate.x));
        for _ in 0..40 {
            let mut slope = self.model.zeros();
            self.update_metric(true);
            self.add_barrier_slope(1.0, &mut slope);
            self.descend(&slope, 1.0);
            let [ahead, behind] = self.rates()();
            if ahead.max(behind) <= 1e-9f64.max(1e3 * backend.traits().epsilon) {
                return;
            }
            if self.move_at_most(1.0 / (1.0 + ahead)).is_none() {
                break;
            }
        }
        self.iterate.move_to(&before.into());
    }

    /// Steps along the direction, less far if the objective would not stay finite.
    fn move_at_most(&mut self, longest: f64) -> Option<f64> {
        self.iterate.aim(&self.direction);
        let halved = |k| longest * 0.5f64.powi(k as i32);
        let found =
            backtrack(self.model.backend, &self.iterate, &self.direction, halved, |_, _, divergence| {
                divergence.is_finite()
            })?;
        self.iterate.advance(found.step, &self.direction);
        self.model.halt.reason().is_none().then_some(found.step)
    }

    /// Takes the metric, and the error in the equalities, at the current point.
    pub fn update_metric(&mut self, changed_much: bool) {
        let (model, Separable { power, entropy, beta, free, .. }) = (self.model, self.separable.clone());
        let (backend, x) = (model.backend, &self.iterate.x);
        backend.inverse_metric(
            power,
            entropy,
            beta,
            free,
            x,
            &model.lower,
            &model.upper,
            &self.scale,
            &mut self.projection.weights,
        );
        if !model.form.cones.is_empty() {
            let x = backend.download(x);
            let locals = model.form.cones.iter().map(|(range, cone)| {
                // Should rounding put x outside, a value of NaN ends the run.
                let lost = || {
                    cone.barrier(&cone.centre(range.len()))
                        .map(|local| (f64::NAN, local.gradient, Arc::new(local.hessian)))
                };
                cone.barrier(&x[range.clone()])
                    .map(|local| (local.value, local.gradient, Arc::new(local.hessian)))
                    .or_else(lost)
            });
            self.cones = locals.flatten().collect();
            self.projection.cones = self.cones.iter().map(|cone| Arc::clone(&cone.2)).collect();
        }
        self.projection.prepare(changed_much);
        model.residual(x, &mut self.residual);
    }

    /// out ← out + factor·∇h(x). Returns h(x).
    pub fn add_barrier_slope(&self, factor: f64, out: &mut Vector) -> Total<'a> {
        let (Model { backend, lower, upper, form, .. }, Separable { power, entropy, beta, .. }) =
            (self.model, &self.separable);
        let value =
            backend.barrier_slope(*power, *entropy, *beta, factor, &self.iterate.x, lower, upper, out);
        if !self.cones.is_empty() {
            let mut sum = backend.to_vec(out);
            for ((range, _), (_, gradient, _)) in form.cones.iter().zip(&self.cones) {
                sum[range.clone()].iter_mut().zip(gradient).for_each(|(sum, slope)| *sum += factor * slope);
            }
            *out = backend.vector(sum);
        }
        Total(value, self.cones.iter().map(|cone| cone.0).sum())
    }

    /// direction ← −H⁻¹(slope + Eᵀchange), such that a step of `horizon` undoes the error in the
    /// equalities. So inexact solves never drift off them.
    pub fn descend(&mut self, slope: &Vector, horizon: f64) {
        let backend = self.model.backend;
        self.drift.combine(backend, -1.0 / horizon, &self.residual, 0.0);
        self.projection.solve(slope, &self.drift, 1e-7, &mut self.direction, &mut self.change);
        backend.combine(0.0, -1.0, 0.0, &mut self.direction);
    }

    /// Finds the direction of steepest descent for f + μh, and its multipliers. It leaves
    /// ∇f − Eᵀmultipliers as the iterate's gradient.
    pub fn descend_potential(&mut self, mu: f64, horizon: f64) -> Measure<'a> {
        let (model, value) = (self.model, self.iterate.evaluate());
        self.update_metric(false);
        // Solve for the change in the multipliers, which is small.
        let mut gradient = std::mem::replace(&mut self.iterate.gradient, model.backend.zeros(0));
        model.add_transposed(-1.0, &self.multipliers, &mut gradient);
        let mut slope = (mu > 0.0).then(|| model.backend.copy_of(gradient.len(), &gradient));
        let barrier = slope.as_mut().map(|slope| (mu, self.add_barrier_slope(mu, slope)));
        self.descend(slope.as_ref().unwrap_or(&gradient), horizon);
        self.multipliers.combine(model.backend, -1.0, &self.change, 1.0);
        model.add_transposed(1.0, &self.change, &mut gradient);
        self.iterate.gradient = gradient;
        Measure { barrier, ..self.measure(value) }
    }

    /// Queues the gap, given the reduced gradient in the iterate.
    pub fn measure(&mut self, value: Value<'a>) -> Measure<'a> {
        Measure {
            value,
            gap: self.model.gap(&self.iterate.x, &self.iterate.gradient, &mut self.minima),
            barrier: None,
        }
    }

    pub fn assess(&self, measure: &Measure<'_>) -> Assessment {
        let assessment = self.model.assess(&measure.value, &measure.gap, &self.multipliers, &self.residual);
        let potential =
            measure.barrier.as_ref().map(|(mu, barrier)| assessment.objective + mu * barrier.get());
        let is_lost = self.cones.iter().any(|cone| cone.0.is_nan());
        Assessment { potential, gap: if is_lost { f64::NAN } else { assessment.gap }, ..assessment }
    }

    /// Sums `part` over the cones, given each one's index, its part of x and of the direction.
    fn over_cones(&self, part: impl Fn(usize, &[f64], &[f64]) -> f64) -> Vec<f64> {
        let (backend, cones) = (self.model.backend, &self.model.form.cones);
        let parts = |(x, d): (Arc<Vec<f64>>, Arc<Vec<f64>>)| {
            cones
                .iter()
                .enumerate()
                .map(|(k, (range, _))| part(k, &x[range.clone()], &d[range.clone()]))
                .collect()
        };
        (!cones.is_empty())
            .then(|| (backend.download(&self.iterate.x), backend.download(&self.direction)))
            .map_or(Vec::new(), parts)
    }

    /// ‖direction‖ₓ². The kernel takes the cones' variables for free ones, which is undone here.
    pub fn norm_squared(&self) -> Total<'a> {
        let conic =
            self.over_cones(|k, _, d| dot(d, &self.cones[k].2.apply(d)) - self.separable.free * dot(d, d));
        Total(self.model.backend.metric_norm(&self.direction, &self.projection.weights), conic.iter().sum())
    }

    /// The reciprocals of the steps to the boundary, along the direction and against it. For a cone
    /// without long steps the first is the local norm, and so for every cone is the second.
    pub fn rates(&self) -> impl Fn() -> [f64; 2] + use<'a> {
        let Model { backend, lower, upper, form, .. } = self.model;
        let local_norm = |k: usize, _: &[f64], d: &[f64]| dot(d, &self.cones[k].2.apply(d)).sqrt();
        let ahead = self.over_cones(|k, x, d| {
            if form.cones[k].1.is_symmetric() { form.cones[k].1.rate(x, d) } else { local_norm(k, x, d) }
        });
        let conic = [ahead, self.over_cones(local_norm)].map(|rates| rates.into_iter().fold(0.0, f64::max));
        let rates = backend.boundary_rate(&self.iterate.x, &self.direction, lower, upper);
        move || [0, 1].map(|k| rates.get()[k].max(conic[k]))
    }

    /// D_h(x + step·direction, x).
    pub fn barrier_divergence(&self, step: f64) -> Total<'a> {
        let (Model { backend, lower, upper, form, .. }, Separable { power, entropy, beta, free, .. }) =
            (self.model, self.separable.clone());
        let conic = self.over_cones(|k, x, d| {
            let (value, gradient, hessian) = &self.cones[k];
            let quadratic = 0.5 * step * step * dot(d, &hessian.apply(d));
            // A short step's difference of values would be all rounding.
            let exact = || {
                form.cones[k]
                    .1
                    .barrier(&combination(1.0, x, step, d))
                    .map_or(f64::INFINITY, |there| there.value - value - step * dot(gradient, d))
            };
            (if quadratic < 1e-8 { quadratic } else { exact() }) - 0.5 * step * step * free * dot(d, d)
        });
        Total(
            backend.barrier_divergence(
                power,
                entropy,
                beta,
                free,
                step,
                &self.iterate.x,
                &self.direction,
                lower,
                upper,
            ),
            conic.iter().sum(),
        )
    }

    pub fn point(&self) -> Point {
        let backend = self.model.backend;
        Point::new(backend.to_vec(&self.iterate.x), backend.to_vec(&self.multipliers.equalities))
    }
}

/// Implements [`Solver`](crate::method::Solver) for a method whose point is that of its `flow`.
macro_rules! solver_by_flow {
    ($method:ident) => {
        impl $crate::method::Solver for $method<'_> {
            fn point(&self) -> $crate::method::Point {
                self.flow.point()
            }
        }
    };
}
pub(super) use solver_by_flow;
