//! The cones in a primal-dual method: their dual variables and scalings, on the host.

use std::ops::Range;
use std::sync::Arc;

use super::Reach;
use crate::backend::Vector;
use crate::geometry::{BlockMetric, Scaling, combination, dot};
use crate::method::Model;
use crate::problem::Cone;

/// The furthest that a cone without long steps may get from its central path.
const NEIGHBOURHOOD: f64 = 0.95;
/// How a step is shortened to stay there, and how often: enough to leave nothing of it.
const SHORTENING: f64 = 0.85;
const MOST_SHORTENINGS: usize = 220;

pub(super) struct ConeDuals<'a> {
    model: &'a Model<'a>,
    blocks: Vec<Dual<'a>>,
    /// The last step, if the neighbourhood cut it short.
    shortened: Option<f64>,
}

struct Dual<'a> {
    range: Range<usize>,
    cone: &'a Cone,
    s: Vec<f64>,
    scaling: Option<(Scaling, Arc<BlockMetric>)>,
    rhs: Vec<f64>,
    change: Vec<f64>,
}

impl<'a> ConeDuals<'a> {
    pub fn new(model: &'a Model<'a>) -> Self {
        let dual = |(range, cone): &'a (Range<usize>, Cone)| Dual {
            range: range.clone(),
            cone,
            s: Vec::new(),
            scaling: None,
            rhs: Vec::new(),
            change: Vec::new(),
        };
        Self { model, blocks: model.form.cones.iter().map(dual).collect(), shortened: None }
    }

    /// A vector on the host, where there are cones to need it.
    fn fetch(&self, vector: &Vector) -> Arc<Vec<f64>> {
        if self.blocks.is_empty() { Default::default() } else { self.model.backend.download(vector) }
    }

    /// Starts each dual on the central path of μ, plus on a symmetric cone the reduced gradient
    /// pushed inside.
    pub fn start(&mut self, x: &Vector, reduced: &Vector, mu: f64) {
        let (x, reduced) = (self.fetch(x), self.fetch(reduced));
        for Dual { range, cone, s, .. } in &mut self.blocks {
            let (r, centre) = (&reduced[range.clone()], cone.centre(range.len()));
            let pushed = if cone.is_symmetric() {
                combination(1.0, r, 1.5 * cone.dual_shortfall(r).max(0.0), &centre)
            } else {
                vec![0.0; r.len()]
            };
            *s = cone
                .barrier(&x[range.clone()])
                .map_or(centre, |local| combination(1.0, &pushed, -mu, &local.gradient));
        }
    }

    /// The metric's blocks, and Σ xᵀs.
    pub fn scale(&mut self, x: &Vector) -> Option<(Vec<Arc<BlockMetric>>, f64)> {
        let (x, mut metrics, mut product) = (self.fetch(x), Vec::new(), 0.0);
        for Dual { range, cone, s, scaling, rhs, .. } in &mut self.blocks {
            let (own, metric) = Scaling::new(cone, &x[range.clone()], s)?;
            metrics.push(Arc::clone(&scaling.insert((own, Arc::new(metric))).1));
            *rhs = vec![0.0; s.len()];
            product += dot(&x[range.clone()], s);
        }
        Some((metrics, product))
    }

    /// Σ |x|·|reduced − s|.
    pub fn dual_error(&self, x: &Vector, reduced: &Vector) -> f64 {
        let (x, reduced) = (self.fetch(x), self.fetch(reduced));
        self.blocks
            .iter()
            .flat_map(|dual| dual.range.clone().zip(&dual.s))
            .map(|(i, s)| (x[i] * (reduced[i] - s)).abs())
            .sum()
    }

    /// Adds the centring and second-order terms, given the affine direction that was last followed.
    pub fn add_to_rhs(&mut self, mu: f64, second_order: f64, affine: &Vector, total: &mut Vector) {
        if self.blocks.is_empty() {
            return;
        }
        let (affine, mut sum) = (self.fetch(affine), self.model.backend.to_vec(total));
        // A step that the neighbourhood cut short calls for plain centring.
        let second_order = if self.shortened.is_some_and(|step| step < 0.1) { 0.0 } else { second_order };
        for Dual { range, scaling, rhs, change, .. } in &mut self.blocks {
            *rhs = scaling
                .iter()
                .flat_map(|(scaling, _)| scaling.rhs(mu, second_order, &affine[range.clone()], change))
                .collect();
            sum[range.clone()].iter_mut().zip(&*rhs).for_each(|(sum, rhs)| *sum += rhs);
        }
        *total = self.model.backend.vector(sum);
    }

    /// Adds the duals to a rhs, which then leaves them as they are.
    pub fn add_duals(&self, total: &mut Vector) {
        if !self.blocks.is_empty() {
            let mut sum = self.model.backend.to_vec(total);
            self.blocks
                .iter()
                .flat_map(|dual| dual.range.clone().zip(&dual.s))
                .for_each(|(i, s)| sum[i] += s);
            *total = self.model.backend.vector(sum);
        }
    }

    /// Finds the duals' changes along a direction, and how far both can go.
    pub fn follow(&mut self, x: &Vector, direction: &Vector) -> Reach {
        let (x, direction, mut reach) = (self.fetch(x), self.fetch(direction), Reach::UNLIMITED);
        for Dual { range, cone, s, scaling, rhs, change } in &mut self.blocks {
            let (Some((_, metric)), dx) = (scaling, &direction[range.clone()]) else { continue };
            *change = combination(1.0, &combination(1.0, rhs, -1.0, s), -1.0, &metric.apply(dx));
            let (primal, dual) = (1.0 / cone.rate(&x[range.clone()], dx), 1.0 / cone.dual_rate(s, change));
            reach = reach.and(Reach {
                primal,
                dual,
                dual_by_slack_change: dot(s, dx),
                product_of_changes: dot(dx, change),
            });
        }
        reach
    }

    /// Shortens the step until the cones that are not symmetric are still near their paths.
    pub fn stay_near_the_path(&mut self, x: &Vector, direction: &Vector, longest: f64) -> f64 {
        let (x, direction, mut step) = (self.fetch(x), self.fetch(direction), longest);
        let is_near = |dual: &Dual<'_>, step: f64| {
            let moved = combination(1.0, &x[dual.range.clone()], step, &direction[dual.range.clone()]);
            dual.cone.is_symmetric()
                || dual.cone.proximity(&moved, &combination(1.0, &dual.s, step, &dual.change))
                    <= NEIGHBOURHOOD
        };
        for _ in 0..MOST_SHORTENINGS {
            if self.blocks.iter().all(|dual| is_near(dual, step)) || self.model.halt.is_due() {
                break;
            }
            step *= SHORTENING;
        }
        self.shortened = (step < longest).then_some(step);
        step
    }

    /// The least share of μ that the next step should keep, to win back room in the neighbourhood.
    pub fn least_centring(&self) -> f64 {
        self.shortened.map_or(0.0, |step| (1.0 - step).powi(3))
    }

    pub fn advance(&mut self, step: f64) {
        self.blocks.iter_mut().for_each(|dual| dual.s = combination(1.0, &dual.s, step, &dual.change));
    }
}
