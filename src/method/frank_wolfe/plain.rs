//! The Frank–Wolfe step towards the oracle's vertex.

use crate::backend::{Minima, Vector};
use crate::method::line_search::backtrack;
use crate::method::{Assessment, Infinite, Iterate, Iteration, Model, Patience, Point, Solver, start};

/// The paper's γ_d and γ_u: how the estimate of L shrinks before a search and grows within it.
const SHRINK: f64 = 0.9;
const GROW: f64 = 2.0;

/// Algorithms 3 and 4 of Dvurechensky, Safin, Shtern and Staudigl (2020): x ← x + α(s − x) for the
/// vertex s that minimises ∇f(x)ᵀs, with α = min(1, gap/(L‖s − x‖²)) and L raised until
/// f(x + α(s − x)) ≤ f(x) − α·gap + ½α²L‖s − x‖².
pub(crate) struct FrankWolfe<'a> {
    pub(super) model: &'a Model<'a>,
    pub(super) iterate: Iterate<'a>,
    pub(super) vertex: Vector,
    pub(super) direction: Vector,
    minima: Minima,
    pub(super) gap: f64,
    distance_squared: f64,
    lipschitz: Option<f64>,
}

impl<'a> FrankWolfe<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::sparse(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref(), 32)?;
        let (vertex, direction) = (model.zeros(), model.zeros());
        let mut method = Self {
            model,
            iterate,
            vertex,
            direction,
            minima: model.minima(),
            gap: 0.0,
            distance_squared: 0.0,
            lipschitz: None,
        };
        if given.is_none() {
            method.jump_to_vertex();
        }
        Ok(method)
    }

    /// Starts from the oracle's answer if that is no worse. Plain steps only ever scale down the
    /// weight of a vertex, so each needless one in the start slows them for the whole run.
    fn jump_to_vertex(&mut self) {
        self.assess();
        self.iterate.aim_at(&self.vertex);
        if self.iterate.divergences(&self.direction, [1.0, 0.0, 0.0, 0.0]).get(0) <= self.gap {
            self.iterate.advance(1.0, &self.direction);
        }
    }

    /// Asks the oracle at the current gradient, and measures the way to its vertex. `also` may
    /// queue more work for the same round trip.
    pub(super) fn assess_with<T>(&mut self, also: impl FnOnce(&Iterate<'a>) -> T) -> (Assessment, T) {
        let Self { model, iterate, vertex, direction, minima, .. } = self;
        let (backend, value) = (model.backend, iterate.evaluate());
        match &model.simplices {
            None => _ = backend.box_vertex(&iterate.gradient, &model.lower, &model.upper, vertex),
            Some(simplices) => {
                backend.segment_argmin(&simplices.partition, &iterate.gradient, minima);
                backend.spread(&simplices.partition, &simplices.totals, Some(&minima.positions), vertex);
            }
        }
        backend.mix(1.0, -1.0, &*vertex, &iterate.x, direction);
        let (slope, distance) =
            (backend.inner(&iterate.gradient, &*direction), backend.inner(&*direction, &*direction));
        let extra = also(iterate);
        (self.gap, self.distance_squared) = (-slope.get()[0], distance.get()[0]);
        (Assessment::new(value.get(), self.gap.abs(), 0.0), extra)
    }

    /// The curvature over a short trial step, or failing that the L that gives a full step.
    fn first_estimate(&self) -> f64 {
        const PROBE: f64 = 1e-3;
        let divergence = self.iterate.divergences(&self.direction, [PROBE, 0.0, 0.0, 0.0]).get(0);
        let bend = 2.0 * divergence / (PROBE * PROBE);
        (if bend.is_finite() && bend > 0.0 { bend } else { self.gap }) / self.distance_squared
    }
}

impl Iteration for FrankWolfe<'_> {
    fn assess(&mut self) -> Assessment {
        self.assess_with(|_| ()).0
    }

    fn step(&mut self) -> bool {
        self.iterate.aim_at(&self.vertex);
        // An L below the one that gives a full step would only repeat that trial.
        let first = (SHRINK * self.lipschitz.unwrap_or_else(|| self.first_estimate()))
            .max(self.gap / self.distance_squared);
        let bend = |k: usize| first * GROW.powi(k as i32) * self.distance_squared;
        let step = |k| (self.gap / bend(k)).min(1.0);
        let accept = |k, step: f64, divergence| divergence <= 0.5 * step * step * bend(k);
        let Some(found) = backtrack(self.model.backend, &self.iterate, &self.direction, step, accept)
            .filter(|_| self.gap > 0.0)
        else {
            return false;
        };
        self.lipschitz = Some(bend(found.index) / self.distance_squared);
        self.iterate.advance(found.step, &self.direction);
        true
    }

    fn patience(&self) -> Patience {
        Patience::first_order(self.model.backend.traits())
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for FrankWolfe<'_> {
    fn point(&self) -> Point {
        Point { x: self.model.backend.to_vec(&self.iterate.x), y: Vec::new() }
    }
}
