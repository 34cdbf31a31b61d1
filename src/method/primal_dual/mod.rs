//! The barrier method with dual estimates and the objective's curvature.

mod cones;
mod side;
mod start;
mod step;

use cones::ConeDuals;
use side::Side;

use super::kkt::NewtonSystem;
use super::model::Rows;
use super::{Assessment, Iterate, Model};
use crate::backend::{Minima, Vector};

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

    /// The primal and the dual step that go this share of the way, but no further than a full one.
    fn steps(self, share: f64) -> (f64, f64) {
        ((share * self.primal).min(1.0), (share * self.dual).min(1.0))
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
