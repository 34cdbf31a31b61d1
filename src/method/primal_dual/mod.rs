//! The barrier method with dual estimates and the objective's curvature.

mod cones;
mod disagreement;
mod face;
mod penalty;
mod polish;
mod side;
mod start;
mod step;

use cones::ConeDuals;
use penalty::Penalty;
use side::Side;

use super::homogeneous::{self, Homogeneous};
use super::linalg::NewtonSystem;
use super::model::Rows;
use super::{Assessment, CostEstimate, Course, Description, Family, Iterate, Kinks, Model, unless};
use crate::backend::{Backend, Minima, Vector};
use crate::problem::{Cone, Shape};

pub(crate) static BARRIER_NEWTON: Description = Description {
    obstacle: |structure, _| {
        let has_own = structure.any_shape(|shape| matches!(shape, Shape::Cone(Cone::Custom(_))));
        let is_nonsmooth = !structure.problem.nonsmooth.is_empty();
        unless(has_own, "its dual estimates need a cone, not just a barrier").or(unless(
            is_nonsmooth && (!structure.convex || structure.is_split()),
            "it keeps kinks only in a convex problem, and in one process",
        ))
    },
    kinks: Kinks::Any,
    can_be_split: true,
    vectors: 12,
    is_second_order: true,
    solves_systems: true,
    // The CPU forms the matrix of dense rows in its caches, and needs none of a device's conjugate gradients.
    slowness: |structure| {
        let has_dense_rows = structure.problem.constraints.iter().any(|rows| rows.matrix.is_dense());
        if has_dense_rows && !structure.is_coupled() { 0.5 } else { 1.0 }
    },
    host_share: |structure| if structure.is_factorised() { 1.0 } else { 0.02 },
    estimate: |structure| {
        let reason = "its few dozen iterations do not depend on the conditioning";
        Some(CostEstimate { work: structure.newton_work(None), course: Course::Sure, reason })
    },
    ..Description::of(Family::Barrier, |model, launch| {
        if model.form.convex && launch.given.is_none() && !launch.is_careful && homogeneous::suits(model.form)
        {
            return Ok(Box::new(Homogeneous::new(model)?));
        }
        Ok(Box::new(Newton::launch(model, launch.given, launch.is_careful)?))
    })
};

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
    penalties: Vec<Penalty<'a>>,
    multipliers: Rows,
    change: Rows,
    residual: Rows,
    /// The part of every residual that no step can remove, which is left out of it.
    disagreement: Option<Rows>,
    minima: Minima,
    affine: Vector,
    rhs: Vector,
    direction: Vector,
    best: Best,
    /// The length of the last primal step, and the share of Σ slack·dual that it left.
    last_step: (f64, f64),
    /// The iterate and its multipliers, while a polish has borrowed their place.
    displaced: Option<(Vector, Rows)>,
    /// The error at which a polish last failed, if that was within the tolerance.
    unpolished: f64,
    /// The work of the last step.
    step_work: f64,
    latest: Assessment,
    degree: f64,
    /// Moves the primal and the dual variables equally far, and holds free variables back as firmly
    /// as bounded ones. That is slower on the whole. But where there is curvature, unequal steps can
    /// feed the dual residual for ever, and a free variable that is too light swamps its rows' pivots.
    is_careful: bool,
    short_steps: usize,
    restarts: usize,
}

/// The point to return, and how the method came to it.
struct Best {
    x: Vector,
    multipliers: Rows,
    slopes: Vec<Vector>,
    assessment: Assessment,
    /// The point before it, and the share of Σ slack·dual that the step from there left.
    before: Vector,
    shrink: f64,
}

/// The longest steps that keep slacks and duals inside, and the terms of their product's change.
#[derive(Clone, Copy)]
struct Reach {
    primal: f64,
    dual: f64,
    dual_by_slack_change: f64,
    product_of_changes: f64,
}

impl Reach {
    const UNLIMITED: Self = Self {
        primal: f64::INFINITY,
        dual: f64::INFINITY,
        dual_by_slack_change: 0.0,
        product_of_changes: 0.0,
    };

    /// That of the bounds of x, along a direction that is aimed as in [`Side::rates`].
    fn of(backend: &dyn Backend, sides: &[Side], x: &Vector, is_aimed: bool, direction: &Vector) -> Self {
        let rates = Vec::from_iter(sides.iter().map(|side| side.rates(backend, x, is_aimed, direction)));
        let reach = |[primal, dual, dual_by_slack_change, product_of_changes]: [f64; 4]| Self {
            primal: 1.0 / primal,
            dual: 1.0 / dual,
            dual_by_slack_change,
            product_of_changes,
        };
        rates.iter().map(|rates| reach(rates.get())).fold(Self::UNLIMITED, Self::and)
    }

    /// The primal and the dual step that go this share of the way, but no further than a full one.
    fn steps(self, share: f64) -> (f64, f64) {
        ((share * self.primal).min(1.0), (share * self.dual).min(1.0))
    }

    /// What these steps leave of Σ slack·dual, along a direction that aims at a sum of `aim`.
    fn product_after(self, (primal, dual): (f64, f64), product: f64, aim: f64) -> f64 {
        (1.0 - dual) * product
            + dual * aim
            + (primal - dual) * self.dual_by_slack_change
            + primal * dual * self.product_of_changes
    }

    /// The reach under the constraints of both.
    fn and(self, other: Self) -> Self {
        Self {
            primal: self.primal.min(other.primal),
            dual: self.dual.min(other.dual),
            dual_by_slack_change: self.dual_by_slack_change + other.dual_by_slack_change,
            product_of_changes: self.product_of_changes + other.product_of_changes,
        }
    }
}
