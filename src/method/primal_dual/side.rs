//! The lower or the upper bounds in a primal-dual method: their slacks and dual variables.

use crate::backend::{Backend, Field, Operand, Pending, Vector};
use crate::method::Model;
use crate::problem::Values;

pub(super) struct Side {
    /// 1 for lower bounds and −1 for upper ones.
    pub sign: f64,
    /// The number of finite bounds.
    pub count: usize,
    /// sign·(x − bound), kept apart from x since that difference loses its digits near a bound.
    /// On the orthant it is x itself.
    slack: Option<Vector>,
    pub dual: Vector,
    /// The product slack·dual that the step aims at, over the slack.
    aim: Vector,
    /// The aim before the last call of [`Self::recentre`].
    earlier_aim: Option<Vector>,
}

impl Side {
    /// The sides that have any finite bound, with duals near `reduced` and products of at least μ.
    pub fn both(
        model: &Model<'_>,
        [lower, upper]: [&Values; 2],
        x: &Vector,
        reduced: &Vector,
        mu: f64,
    ) -> Vec<Self> {
        let (backend, zeros) = (model.backend, || model.backend.zeros(x.len()));
        // A fixed variable has no interior: its metric holds it still instead.
        let side = |(sign, own, other): (f64, _, _)| {
            let bound = Values::zip(own, other, |own, other| if own == other { f64::INFINITY } else { own });
            let finite = bound.stored().iter().filter(|bound| bound.is_finite()).count();
            let own = if bound.count().is_some() { finite } else { finite * x.len() };
            let count = model.total(own as f64) as usize;
            (count > 0).then(|| {
                let (mut slack, mut dual, field): (_, _, Field) = (zeros(), zeros(), backend.field(&bound));
                backend.start_side(sign, mu, x, &field, reduced, &mut slack, &mut dual);
                let is_x = sign > 0.0 && bound.all(|bound| bound == 0.0);
                Self { sign, count, slack: (!is_x).then_some(slack), dual, aim: zeros(), earlier_aim: None }
            })
        };
        [(1.0, lower, upper), (-1.0, upper, lower)].into_iter().filter_map(side).collect()
    }

    pub fn slack<'v>(&'v self, x: &'v Vector) -> &'v Vector {
        self.slack.as_ref().unwrap_or(x)
    }

    /// Aims at μ, less `second_order` times the product of the changes along `affine`.
    pub fn aim(
        &mut self,
        backend: &dyn Backend,
        x: &Vector,
        (mu, second_order): (f64, f64),
        affine: &Vector,
        rhs: &mut Vector,
    ) {
        let slack = self.slack.as_ref().unwrap_or(x);
        backend.side_aim(self.sign, mu, second_order, slack, &self.dual, affine, &mut self.aim, rhs);
    }

    /// Amends the aim where these steps along `direction` would leave a product far from μ.
    pub fn recentre(
        &mut self,
        backend: &dyn Backend,
        x: &Vector,
        mu: f64,
        (primal, dual): (f64, f64),
        direction: &Vector,
        rhs: &mut Vector,
    ) {
        let earlier = self.earlier_aim.get_or_insert_with(|| backend.zeros(x.len()));
        std::mem::swap(earlier, &mut self.aim);
        let slack = self.slack.as_ref().unwrap_or(x);
        backend.side_recentre(
            self.sign,
            mu,
            primal,
            dual,
            slack,
            &self.dual,
            &*earlier,
            direction,
            &mut self.aim,
            rhs,
        );
    }

    pub fn undo_recentring(&mut self) {
        self.earlier_aim.iter_mut().for_each(|earlier| std::mem::swap(earlier, &mut self.aim));
    }

    /// The direction is that of the present aim if it `is_aimed`, and else that of an aim of zero.
    pub fn rates<'b>(
        &self,
        backend: &'b dyn Backend,
        x: &Vector,
        is_aimed: bool,
        direction: &Vector,
    ) -> Pending<'b, 4> {
        let aim = if is_aimed { Operand::Vector(&self.aim) } else { Operand::Constant(0.0) };
        backend.side_rates(self.sign, self.slack(x), &self.dual, aim, direction)
    }

    /// Takes the primal and the dual step. `x` must not have moved yet.
    pub fn advance(
        &mut self,
        backend: &dyn Backend,
        x: &Vector,
        direction: &Vector,
        (primal, dual): (f64, f64),
    ) {
        let slack = self.slack.as_ref().unwrap_or(x);
        backend.side_advance(self.sign, dual, slack, &self.aim, direction, &mut self.dual);
        if let Some(slack) = &mut self.slack {
            backend.slack_advance(self.sign * primal, &self.dual, direction, slack);
        }
    }
}
