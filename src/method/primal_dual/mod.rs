//! The barrier method with dual estimates and the objective's curvature.

mod cones;
mod newton;
mod side;

pub(crate) use newton::Newton;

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
