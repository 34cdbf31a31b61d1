//! The lower or the upper bounds in a primal-dual method: their slacks and dual variables.

use crate::backend::{Backend, Field, Pending, Vector};
use crate::method::Model;

/// The product slack·dual that a step aims at: μ, less `second_order` times the product of the
/// changes along the affine direction.
#[derive(Clone, Copy)]
pub(super) struct Aim<'v> {
    pub mu: f64,
    pub second_order: f64,
    pub affine: &'v Vector,
}

pub(super) struct Side {
    /// 1 for lower bounds and −1 for upper ones.
    pub sign: f64,
    /// The number of finite bounds.
    pub count: usize,
    /// sign·(x − bound), kept apart from x since that difference loses its digits near a bound.
    /// On the orthant it is x itself.
    slack: Option<Vector>,
    pub dual: Vector,
}

impl Side {
    /// The sides that have any finite bound, with duals near `reduced` and products of at least μ.
    pub fn both(model: &Model<'_>, x: &Vector, reduced: &Vector, mu: f64) -> Vec<Self> {
        let (backend, form) = (model.backend, model.form);
        // A fixed variable has no interior: its metric holds it still instead.
        let side = |(sign, own, other): (f64, _, _)| {
            let bound =
                crate::problem::Values::zip(
                    own,
                    other,
                    |own, other| if own == other { f64::INFINITY } else { own },
                );
            let finite = bound.stored().iter().filter(|bound| bound.is_finite()).count();
            let own = if bound.count().is_some() { finite } else { finite * form.variables };
            let count = form.share.ranks.sum(own as f64) as usize;
            (count > 0).then(|| {
                let (mut slack, mut dual, field): (_, _, Field) =
                    (model.zeros(), model.zeros(), backend.field(&bound));
                backend.start_side(sign, mu, x, &field, reduced, &mut slack, &mut dual);
                let is_x = sign > 0.0 && bound.all(|bound| bound == 0.0);
                Self { sign, count, slack: (!is_x).then_some(slack), dual }
            })
        };
        [(1.0, &form.lower, &form.upper), (-1.0, &form.upper, &form.lower)]
            .into_iter()
            .filter_map(side)
            .collect()
    }

    pub fn slack<'v>(&'v self, x: &'v Vector) -> &'v Vector {
        self.slack.as_ref().unwrap_or(x)
    }

    pub fn add_force(&self, backend: &dyn Backend, x: &Vector, aim: Aim<'_>, force: &mut Vector) {
        backend.side_force(self.sign, aim.mu, aim.second_order, self.slack(x), &self.dual, aim.affine, force);
    }

    pub fn rates<'b>(
        &self,
        backend: &'b dyn Backend,
        x: &Vector,
        aim: Aim<'_>,
        direction: &Vector,
    ) -> Pending<'b, 4> {
        backend.side_rates(
            self.sign,
            aim.mu,
            aim.second_order,
            self.slack(x),
            &self.dual,
            aim.affine,
            direction,
        )
    }

    /// Takes the primal and the dual step. `x` must not have moved yet.
    pub fn advance(
        &mut self,
        backend: &dyn Backend,
        x: &Vector,
        aim: Aim<'_>,
        direction: &Vector,
        (primal, dual): (f64, f64),
    ) {
        let slack = self.slack.as_ref().unwrap_or(x);
        backend.side_advance(
            self.sign,
            aim.mu,
            aim.second_order,
            dual,
            slack,
            aim.affine,
            direction,
            &mut self.dual,
        );
        if let Some(slack) = &mut self.slack {
            backend.slack_advance(self.sign * primal, &self.dual, direction, slack);
        }
    }
}
