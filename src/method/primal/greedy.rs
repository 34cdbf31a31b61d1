//! Greedy path following.

use super::Separable;
use super::flow::Flow;
use crate::backend::Vector;
use crate::method::model::Rows;
use crate::method::{
    Assessment, CostEstimate, Course, Description, Family, Infinite, Iteration, Model, Patience, Point,
    Solver, unless,
};
use crate::problem::Kind;

/// The paper's β, near where its rate is best. A linear rate needs β < (2 − √3)/2.
pub(crate) const CENTRING: f64 = 0.06;

/// A free variable has no barrier, and the equalities tie it to those that do. Its metric is this
/// share of an active bound's, which grows as t²: any less, and it swamps its rows in rounding.
const FREE: f64 = 1e-10;

/// Short steps along the path take this many for each long one.
const STEPS_PER_NEWTON_STEP: f64 = 30.0;

pub(crate) static GREEDY_PATH: Description = Description {
    obstacle: |structure, _| {
        let is_linear = structure.problem.terms.iter().all(|term| matches!(term, Kind::Linear { .. }));
        unless(!is_linear, "it needs an objective of linear, max, norm, hinge and absolute terms")
    },
    estimate: |structure| {
        let work = STEPS_PER_NEWTON_STEP * structure.newton_work(None);
        Some(CostEstimate {
            work,
            course: Course::Sure,
            reason: "it needs no more than a barrier and a linear objective",
        })
    },
    ..Description::of(Family::Barrier, |model, launch| Ok(Box::new(GreedyPath::new(model, launch.given)?)))
};

/// Scheme (8) of Nesterov (2023), for a linear objective c and a set-limited barrier F. From any
/// interior point, with g = −∇F(x₀) and γ = √β/(1 + √β) − β:
///
/// g ← g + γ·c/‖c‖ₓ*,  x ← x − ∇²F(x)⁻¹(∇F(x) + g).
///
/// With equalities the norms and the Newton step are those within them.
pub(crate) struct GreedyPath<'a> {
    flow: Flow<'a>,
    /// g = g₀ + t·c, less Eᵀ`absorbed`, which keeps it from growing with t.
    g: Vector,
    absorbed: Rows,
    t: f64,
    /// The Newton step for the present g, and that for c with its multipliers.
    centring: Vector,
    cost_multipliers: Rows,
    cost: Vector,
    cost_norm: f64,
    largest_cost: f64,
    /// ‖∇F(x) + g‖ₓ*, which the paper's (9) bounds by β.
    pub decrement: f64,
    /// Once rounding breaks (9), later points can be far worse than this x and its multipliers.
    best: (Vector, Vector),
}

impl<'a> GreedyPath<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let mut flow = Flow::new(model, given, &Separable { free: FREE, ..Separable::power(2.0) })?;
        let (mut g, mut cost) = (model.zeros(), model.zeros());
        flow.update_metric(true);
        flow.add_barrier_slope(-1.0, &mut g);
        flow.iterate.evaluate();
        model.backend.assign(&flow.iterate.gradient, &mut cost);
        Ok(Self {
            largest_cost: model.backend.inner(&cost, 1.0).get()[1],
            best: (model.backend.copy_of(model.form.variables, &flow.iterate.x), model.rows().equalities),
            flow,
            g,
            absorbed: model.rows(),
            t: 0.0,
            centring: model.zeros(),
            cost_multipliers: model.rows(),
            cost,
            cost_norm: 0.0,
            decrement: 0.0,
        })
    }
}

impl Iteration for GreedyPath<'_> {
    fn assess(&mut self) -> Assessment {
        let Self { flow, g, centring, cost, .. } = self;
        let (model, backend) = (flow.model, flow.model.backend);
        flow.separable.free = FREE * (self.t * self.largest_cost).powi(2).max(1.0);
        flow.update_metric(false);
        backend.assign(&*g, centring);
        flow.add_barrier_slope(1.0, centring);
        flow.descend(centring, 1.0);
        model.add_transposed(1.0, &flow.change, g);
        self.absorbed.combine(backend, -1.0, &flow.change, 1.0);
        backend.assign(&flow.direction, centring);
        let decrement = flow.norm_squared();

        flow.descend(cost, f64::INFINITY);
        model.add_transposed(1.0, &flow.change, cost);
        self.cost_multipliers.combine(backend, -1.0, &flow.change, 1.0);
        let cost_norm = flow.norm_squared();

        let (share, estimate) =
            if self.t > 0.0 { (1.0 / self.t, &self.absorbed) } else { (1.0, &self.cost_multipliers) };
        flow.multipliers.combine(backend, share, estimate, 0.0);
        let value = flow.iterate.evaluate();
        model.add_transposed(-1.0, &flow.multipliers, &mut flow.iterate.gradient);
        let measure = flow.measure(value);
        let assessment = flow.assess(&measure);
        (self.decrement, self.cost_norm) = (decrement.get().abs().sqrt(), cost_norm.get().abs().sqrt());
        assessment
    }

    fn step(&mut self) -> bool {
        let (flow, root) = (&mut self.flow, CENTRING.sqrt());
        // Rounding alone can break (9). Then the step only recentres, with damping.
        let is_centred = self.decrement <= 2.0 * CENTRING;
        let increase = if is_centred { (root / (1.0 + root) - CENTRING) / self.cost_norm } else { 0.0 };
        if !increase.is_finite() {
            return false;
        }
        let backend = flow.model.backend;
        self.t += increase;
        backend.combine(increase, 1.0, &self.cost, &mut self.g);
        self.absorbed.combine(backend, increase, &self.cost_multipliers, 1.0);
        backend.combine(1.0, increase, &self.centring, &mut flow.direction);
        flow.iterate.advance(if is_centred { 1.0 } else { 1.0 / (1.0 + self.decrement) }, &flow.direction);
        true
    }

    fn patience(&self) -> Patience {
        Patience::first_order(self.flow.model.backend.traits())
    }

    fn remember(&mut self) {
        self.flow.model.backend.assign(&self.flow.iterate.x, &mut self.best.0);
        self.flow.model.backend.assign(&self.flow.multipliers.equalities, &mut self.best.1);
    }
}

impl Solver for GreedyPath<'_> {
    fn point(&self) -> Point {
        let backend = self.flow.model.backend;
        Point::new(backend.to_vec(&self.best.0), backend.to_vec(&self.best.1))
    }
}
