//! The second-order adaptive Hessian barrier algorithm.

use super::Separable;
use super::flow::Flow;
use super::potential::Epochs;
use crate::geometry::{combination, dot, scaled};
use crate::method::linalg::Projection;
use crate::method::subspace::Subspace;
use crate::method::{
    Assessment, Description, Family, Infinite, Iterate, Iteration, Model, Patience, Point, Record, Solver,
};

pub(crate) static SAHBA: Description = Description {
    keeps_to_the_host: Some("sahba's cubic model needs dense factorisations"),
    ..Description::of(Family::Barrier, |model, launch| {
        let (mu, lipschitz) = (launch.constants.mu, launch.constants.lipschitz.unwrap_or(0.0));
        Ok(Box::new(Sahba::new(model, launch.given, mu, lipschitz)?))
    })
};

/// Algorithms 3 and 4 of Dvurechensky and Staudigl (2024). The direction v minimises
/// ∇F(x)ᵀv + ½vᵀ∇²f(x)v + (L/6)‖v‖ₓ³ subject to Av = 0, for F = f + μh. The step is min(1, 1/(2ζ)),
/// and L is doubled until the cubic model bounds both f (57) and its gradient (58).
pub(crate) struct Sahba<'a> {
    flow: Flow<'a>,
    /// Where a trial's gradient is found without losing the point.
    trial: Iterate<'a>,
    epochs: Epochs,
    lipschitz: f64,
    subspace: Option<Subspace>,
    /// Steps in a row that were short enough to end the epoch.
    short_steps: usize,
    is_done: bool,
    scale: f64,
    pub record: Record,
}

impl<'a> Sahba<'a> {
    pub fn new(
        model: &'a Model<'a>,
        given: Option<&Point>,
        mu: Option<f64>,
        lipschitz: f64,
    ) -> Result<Self, Infinite> {
        let mut flow = Flow::new(model, given, &Separable::power(2.0))?;
        let epochs = Epochs::begin(&mut flow, given.is_some(), mu);
        Ok(Self {
            flow,
            trial: Iterate::new(model),
            epochs,
            lipschitz,
            subspace: None,
            short_steps: 0,
            is_done: false,
            scale: 1.0,
            record: Record::default(),
        })
    }

    /// The epoch's ε, which is 4θμ.
    fn epsilon(&self) -> f64 {
        4.0 * self.epochs.degree * self.epochs.mu
    }

    /// Whether the cubic model with this L bounds f and its gradient after the `change` of x.
    fn model_holds(&mut self, change: &[f64], length: f64, lipschitz: f64) -> bool {
        let (backend, flow) = (self.flow.model.backend, &mut self.flow);
        let (bent, direction) = (flow.iterate.hessian()(change), backend.vector(change.to_vec()));
        flow.iterate.aim(&direction);
        let (divergence, quadratic) =
            (flow.iterate.divergences(&direction, [1.0, 0.0, 0.0, 0.0]).get(0), 0.5 * dot(change, &bent));
        // A user's function may have only differences for its Hessian.
        let rounding = |size: f64| 1e-6 * size.abs() + 1e-14 * self.scale;
        if divergence.is_nan()
            || divergence > quadratic + lipschitz * length.powi(3) / 6.0 + rounding(quadratic)
        {
            return false;
        }
        self.trial.move_to(&combination(1.0, &backend.download(&flow.iterate.x), 1.0, change).into());
        self.trial.evaluate();
        flow.model.add_transposed(-1.0, &flow.multipliers, &mut self.trial.gradient);
        let moved = combination(
            1.0,
            &backend.download(&self.trial.gradient),
            -1.0,
            &backend.download(&flow.iterate.gradient),
        );
        let mut dual_norm = |mut slope: Vec<f64>| {
            dot(&project(flow.model, &mut flow.projection, &mut slope), &slope).abs().sqrt()
        };
        dual_norm(combination(1.0, &moved, -1.0, &bent))
            <= 0.5 * lipschitz * length * length + rounding(dual_norm(bent))
    }
}

/// H⁻¹·slope within the equalities. What they absorb is taken out of `slope`.
fn project(model: &Model<'_>, projection: &mut Projection<'_>, slope: &mut Vec<f64>) -> Vec<f64> {
    let (mut rhs, mut direction, mut multipliers) =
        (model.backend.vector(std::mem::take(slope)), model.zeros(), model.rows());
    projection.solve(&rhs, &model.rows(), 1e-12, &mut direction, &mut multipliers);
    model.add_transposed(1.0, &multipliers, &mut rhs);
    *slope = model.backend.take_vec(rhs);
    model.backend.take_vec(direction)
}

impl Iteration for Sahba<'_> {
    fn assess(&mut self) -> Assessment {
        let (model, flow) = (self.flow.model, &mut self.flow);
        let measure = flow.descend_potential(self.epochs.mu, f64::INFINITY);
        let (assessment, mut slope) =
            (flow.assess(&measure), model.backend.copy_of(model.form.variables, &flow.iterate.gradient));
        flow.add_barrier_slope(self.epochs.mu, &mut slope);
        let scales: Vec<f64> = model
            .backend
            .download(&flow.projection.weights)
            .iter()
            .map(|weight| weight.max(1e-60).sqrt().recip())
            .collect();
        let subspace =
            Subspace::new(&model.backend.download(&slope), &scales, flow.iterate.hessian(), |slope| {
                project(model, &mut flow.projection, slope)
            });
        self.scale = assessment.objective.abs().max(1.0);
        self.subspace = Some(subspace);
        Assessment { curvature: self.curvature(), ..assessment }
    }

    fn step(&mut self) -> bool {
        let (Some(subspace), model) = (self.subspace.take_if(|_| !self.is_done), self.flow.model) else {
            return false;
        };
        let least = 144.0 * self.epsilon();
        for failures in 0..100 {
            let lipschitz = self.lipschitz.max(least) * 2f64.powi(failures);
            let (direction, length) = subspace.minimise_cubic(lipschitz, model.form.variables);
            self.flow.direction = model.backend.vector(direction.clone());
            let step = (0.5 / self.flow.rates()()[0]).min(1.0);
            if !self.model_holds(&scaled(step, &direction), step * length, lipschitz) {
                continue;
            }
            self.flow.iterate.aim(&self.flow.direction);
            self.flow.iterate.advance(step, &self.flow.direction);
            let promised =
                (step * length).powi(2) * (lipschitz * length * (3.0 - 2.0 * step) / 12.0 - self.epochs.mu);
            self.record = Record { step, promised, trials: failures as usize + 1, lipschitz }.log();
            self.lipschitz = 0.5 * lipschitz;
            let is_short = length * length < self.epsilon() / (4.0 * lipschitz * self.epochs.degree);
            self.short_steps = if is_short { self.short_steps + 1 } else { 0 };
            if self.short_steps == 2 {
                (self.short_steps, self.is_done) = (0, !self.epochs.next());
            }
            return true;
        }
        self.subspace = Some(subspace);
        false
    }

    fn patience(&self) -> Patience {
        Epochs::patience(&self.flow)
    }

    fn refresh(&mut self) {
        self.flow.iterate.refresh();
    }
}

impl Solver for Sahba<'_> {
    fn point(&self) -> Point {
        self.flow.point()
    }

    fn curvature(&self) -> Option<f64> {
        Some(
            self.subspace
                .as_ref()
                .map_or(f64::NAN, |subspace| subspace.values.first().copied().unwrap_or(0.0)),
        )
    }
}
