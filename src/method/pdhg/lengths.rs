//! A step length for each variable and each row.
//!
//! Diagonal factors T and S even out the lengths of K's columns and rows, and make ‖S^½KT^½‖ just under 1 for each block
//! K of the dual side. With a weight ω for each block, a row's step is ω·S. A variable's is 1/(Σω/T + H), for a diagonal H
//! that is no less than the objective's Hessian (Condat 2013).

use super::dual::Block;
use crate::backend::{Product, Vector};
use crate::method::proximal::levelled;
use crate::method::{Iterate, Model};
use crate::problem::{Kind, Shrinkage};

const SWEEPS: usize = 3;
/// The power method ends when its estimate grows by less than this share, and falls short by less than that one.
const SETTLED: f64 = 1e-4;
const MARGIN: f64 = 0.03;
const MOST_POWERS: usize = 100;
/// A restart takes the weight this share of the way, in logarithms, to where the two sides moved alike.
const REBALANCE: f64 = 0.5;
/// It also leans towards the side whose error lags, by this power of their ratio. Else a side that drifts along a
/// flat face gets ever longer steps, and starves the other.
const CATCH_UP: f64 = 0.2;
/// A block with less than this share of the greatest weight would lag, and add next to nothing to the variables' steps.
const LEAST_SHARE: f64 = 0.25;
/// The most by which it changes at a time.
const MOST_CHANGE: f64 = 100.0;
/// Under a slight penalty it is the variables that lag, so the curvature raises the first guess by no more than this.
const MOST_RAISE: f64 = 16.0;

pub(in crate::method) struct Lengths {
    pub primal: Vector,
    pub(super) sides: Vec<Side>,
    /// How far a step may be carried on: a reflection, unless the objective is curved.
    pub reach: f64,
    /// 1/T and H.
    columns: Vector,
    curvatures: Vector,
}

/// A block's steps, S and ω.
pub(super) struct Side {
    pub steps: Vector,
    rows: Vector,
    weight: f64,
    least_weight: f64,
}

/// A little more than the greatest eigenvalue of diag(scale)·M, for a positive semidefinite M.
fn greatest_eigenvalue(model: &Model<'_>, scale: &[f64], mut apply: impl FnMut(&Vector, &mut Vector)) -> f64 {
    let (backend, first) = (model.backend, model.form.share.before);
    // Numbers from −½ to 1½ that look random, and do not depend on the ranks.
    let uneven = |(i, scale): (usize, &f64)| {
        let bits = ((first + i) as u64).wrapping_pow(2).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
        scale.sqrt() * (1.5 - bits as f64 / f64::from(1u32 << 31))
    };
    let mut v = backend.vector(scale.iter().enumerate().map(uneven).collect());
    let (scale, mut image, mut estimate) = (backend.vector(scale.to_vec()), model.zeros(), 0.0);
    for _ in (0..MOST_POWERS).take_while(|_| model.halt.reason().is_none()) {
        apply(&v, &mut image);
        backend.scale(&scale, &mut image);
        let [before, after] = [&v, &image].map(|vector| backend.metric_norm(vector, &scale));
        let earlier = std::mem::replace(&mut estimate, (after.value() / before.value()).sqrt());
        if !estimate.is_normal() || estimate <= (1.0 + SETTLED) * earlier {
            break;
        }
        backend.combine(estimate.recip(), 0.0, &image, &mut v);
    }
    if estimate.is_normal() { (1.0 + MARGIN) * estimate } else { 1.0 }
}

/// T and each block's S, up to a factor.
fn even_out(model: &Model<'_>, blocks: &[Block<'_>]) -> (Vec<f64>, Vec<Vec<f64>>) {
    let &Model { backend, form, .. } = model;
    let square = |i: usize| {
        Some(form.sizes.variables.at(i).powi(2)).filter(|square| square.is_normal()).unwrap_or(1.0)
    };
    let (mut columns, mut of_columns) =
        (backend.vector((0..form.variables).map(square).collect()), model.zeros());
    let mut rows =
        Vec::from_iter(blocks.iter().map(|block| [(); 2].map(|()| backend.zeros(block.levels.len()))));
    for _ in 0..SWEEPS {
        backend.assign(0.0, &mut of_columns);
        for (Block { operator, .. }, [rows, of_rows]) in blocks.iter().zip(&mut rows) {
            backend.multiply(operator, Product::Squared, &columns, of_rows);
            backend.invert_positive(&*of_rows, rows);
            backend.multiply_add(operator, Product::SquaredTransposed, 1.0, rows, &mut of_columns);
        }
        backend.invert_positive(&of_columns, &mut columns);
    }
    let (mut columns, mut rows) =
        (backend.take_vec(columns), Vec::from_iter(rows.into_iter().map(|[rows, _]| backend.take_vec(rows))));
    form.shrinkage.iter().filter_map(Shrinkage::groups).for_each(|groups| groups.level(&mut columns));
    for (block, rows) in blocks.iter().zip(&mut rows) {
        block.level(rows);
        // An empty row may have any step, as long as it does not impose that on its group.
        let greatest = Some(rows.iter().copied().fold(0.0, f64::max)).filter(|&own| own > 0.0).unwrap_or(1.0);
        rows.iter_mut().filter(|own| **own == 0.0).for_each(|own| *own = greatest);
    }
    (columns, rows)
}

/// H.
fn curvatures(model: &Model<'_>, iterate: &mut Iterate<'_>) -> Vector {
    let (backend, mut own, mut coupled) = (model.backend, model.zeros(), model.zeros());
    iterate.add_curvature(0.0, &mut own);
    if !model.form.is_separable() {
        iterate.add_coupled_diagonal(&mut coupled);
        let scale: Vec<f64> = backend
            .download(&coupled)
            .iter()
            .map(|&curvature| if curvature > 0.0 { curvature.recip() } else { 1.0 })
            .collect();
        let factor = greatest_eigenvalue(model, &scale, |v, out| {
            backend.assign(0.0, out);
            iterate.add_coupled_product(v, out);
        });
        backend.combine(factor, 1.0, &coupled, &mut own);
    }
    levelled(model, own)
}

/// Each block's first ω: the length of its multipliers over that of the variables, as far as the data tells them.
fn guesses(
    model @ &Model { form, .. }: &Model<'_>,
    blocks: &[Block<'_>],
    columns: &[f64],
    rows: &[Vec<f64>],
) -> Vec<f64> {
    let costs = Kind::costs(&form.terms);
    // The slopes at a kink count as costs.
    let spread =
        |i: usize| form.piecewise.as_ref().map_or(0.0, |own| (own.above.at(i) - own.below.at(i)) / 2.0);
    let of_cost = |(i, factor): (usize, &f64)| factor * (costs.at(i).powi(2) + spread(i).powi(2));
    let of_costs = model.total(columns.iter().enumerate().map(of_cost).sum());
    let squares = Vec::from_iter(blocks.iter().zip(rows).map(|(block, factors)| {
        let add = |sums: [f64; 2], ([level, multiplier], factor): (&[f64; 2], &f64)| {
            [sums[0] + level.powi(2) * factor, sums[1] + multiplier.powi(2) / factor]
        };
        block.levels.iter().zip(factors).fold([0.0; 2], add)
    }));
    let [of_sides, of_slopes] = [0, 1].map(|k| squares.iter().map(|own| own[k]).sum::<f64>());
    // Failing those, the variables are taken to be of their sizes, and each to add as much to the objective.
    let sizes = columns.iter().enumerate().map(|(i, factor)| form.sizes.variables.at(i).powi(2) / factor);
    let otherwise = form.sizes.objective / model.total(sizes.sum());
    let guess = |&[_, own]: &[f64; 2]| {
        let ratio = (of_costs + if own > 0.0 { own } else { of_slopes }) / of_sides;
        [ratio.sqrt(), otherwise].into_iter().find(|guess| guess.is_normal()).unwrap_or(1.0)
    };
    squares.iter().map(guess).collect()
}

impl Lengths {
    pub(super) fn new(
        model: &Model<'_>,
        blocks: &[Block<'_>],
        iterate: &mut Iterate<'_>,
        is_anchored: bool,
    ) -> Self {
        let (&Model { backend, form, .. }, (columns, mut rows)) = (model, even_out(model, blocks));
        for (Block { operator, .. }, factors) in blocks.iter().zip(&mut rows) {
            let (rows, mut image) = (backend.vector(factors.clone()), backend.zeros(factors.len()));
            let square = greatest_eigenvalue(model, &columns, |v, out| {
                backend.multiply(operator, Product::Plain, v, &mut image);
                backend.scale(&rows, &mut image);
                backend.multiply(operator, Product::Transposed, &image, out);
            });
            factors.iter_mut().for_each(|factor| *factor *= square.recip());
        }
        let (guesses, curvatures) = (guesses(model, blocks, &columns, &rows), curvatures(model, iterate));
        // Below the weight at which ω/T is twice H, the rows' steps shrink and the variables' hardly grow.
        let balance = if is_anchored {
            0.0
        } else {
            let logarithms = backend
                .download(&curvatures)
                .iter()
                .zip(&columns)
                .map(|(own, factor)| (own * factor).ln())
                .sum();
            2.0 * (model.total(logarithms) / model.total(columns.len() as f64)).exp() / blocks.len() as f64
        };
        let side = |(rows, weight): (Vec<f64>, f64)| Side {
            steps: backend.zeros(rows.len()),
            rows: backend.vector(rows),
            weight,
            least_weight: balance.min(MOST_RAISE * weight),
        };
        let mut lengths = Self {
            primal: model.zeros(),
            sides: rows.into_iter().zip(guesses).map(side).collect(),
            reach: if form.is_linear() { 2.0 } else { 1.5 },
            columns: backend.vector(columns.into_iter().map(f64::recip).collect()),
            curvatures,
        };
        lengths.set_weights(model, &lengths.weights());
        lengths
    }

    pub fn weights(&self) -> Vec<f64> {
        self.sides.iter().map(|side| side.weight).collect()
    }

    pub fn set_weights(&mut self, &Model { backend, .. }: &Model<'_>, weights: &[f64]) {
        let least = LEAST_SHARE * weights.iter().copied().fold(0.0, f64::max);
        for (side, weight) in self.sides.iter_mut().zip(weights) {
            side.weight = weight.max(side.least_weight).max(least);
            backend.combine(side.weight, 0.0, &side.rows, &mut side.steps);
        }
        backend.mix(self.weights().iter().sum(), 1.0, &self.columns, &self.curvatures, &mut self.primal);
        backend.invert(0.0, &mut self.primal);
    }

    /// Takes how far the variables and each block's multipliers have come since the last restart, and how far those lag.
    pub fn rebalance(&mut self, model: &Model<'_>, primal: &Vector, duals: &[Vector], imbalances: &[f64]) {
        model.backend.scaled_difference(&self.columns, primal, 0.0, &mut self.primal);
        let primal = model.backend.inner(primal, &self.primal);
        let weight = |((side, dual), imbalance): ((&Side, &Vector), &f64)| {
            let dual = model.row_backend.metric_norm(dual, &side.rows);
            let change = ((dual.value() / primal.get()[0]).sqrt() / side.weight).powf(REBALANCE);
            let change = change * if imbalance.is_normal() { imbalance.powf(CATCH_UP) } else { 1.0 };
            side.weight
                * if change.is_normal() { change.clamp(MOST_CHANGE.recip(), MOST_CHANGE) } else { 1.0 }
        };
        let weights = Vec::from_iter(self.sides.iter().zip(duals).zip(imbalances).map(weight));
        log::trace!("the weights become {weights:?}");
        self.set_weights(model, &weights);
    }
}
