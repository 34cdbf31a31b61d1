//! A step length for each variable and each row.
//!
//! Diagonal factors T and S even out the lengths of K's columns and rows, and make ‖S^½KT^½‖ just
//! under 1. With a weight ω between the two sides, a row's step is ω·S. A variable's is 1/(ω/T + H),
//! for a diagonal H that is no less than the objective's Hessian (Condat 2013).

use super::dual::Dual;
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
/// The most by which it changes at a time.
const MOST_CHANGE: f64 = 100.0;
/// Under a slight penalty it is the variables that lag, so the curvature raises the first guess by no more than this.
const MOST_RAISE: f64 = 16.0;

pub(in crate::method) struct Lengths {
    pub primal: Vector,
    pub dual: Vector,
    /// How far a step may be carried on: a reflection, unless the objective is curved.
    pub reach: f64,
    /// 1/T, S and H.
    columns: Vector,
    rows: Vector,
    curvatures: Vector,
    pub weight: f64,
    least_weight: f64,
}

/// A little more than the greatest eigenvalue of diag(scale)·M, for a positive semidefinite M.
fn greatest_eigenvalue(model: &Model<'_>, scale: &[f64], mut apply: impl FnMut(&Vector, &mut Vector)) -> f64 {
    let (backend, first) = (model.backend, model.form.share.before);
    let uneven =
        |(i, scale): (usize, &f64)| scale.sqrt() * (0.5 + (((first + i) as f64).powi(2) * 0.618).sin());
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

/// T and S, up to a factor.
fn even_out(model: &Model<'_>, Dual { operator, levels, groups, .. }: &Dual<'_>) -> (Vec<f64>, Vec<f64>) {
    let (&Model { backend, form, .. }, count) = (model, levels.len());
    let square = |i: usize| {
        Some(form.sizes.variables.at(i).powi(2)).filter(|square| square.is_normal()).unwrap_or(1.0)
    };

    let (mut columns, mut rows) =
        (backend.vector((0..form.variables).map(square).collect()), backend.copy_of(count, 1.0));
    let (mut of_columns, mut of_rows) = (model.zeros(), backend.zeros(count));
    for _ in 0..SWEEPS {
        backend.multiply(operator, Product::Squared, &columns, &mut of_rows);
        backend.invert_positive(&of_rows, &mut rows);
        backend.multiply(operator, Product::SquaredTransposed, &rows, &mut of_columns);
        backend.invert_positive(&of_columns, &mut columns);
    }
    let (mut columns, mut rows) = (backend.take_vec(columns), backend.take_vec(rows));
    form.shrinkage.iter().filter_map(Shrinkage::groups).for_each(|groups| groups.level(&mut columns));
    groups.iter().for_each(|own| own.0.level(&mut rows));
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

impl Lengths {
    pub(super) fn new(
        model: &Model<'_>,
        dual: &Dual<'_>,
        iterate: &mut Iterate<'_>,
        is_anchored: bool,
    ) -> Self {
        let (&Model { backend, form, .. }, operator) = (model, &dual.operator);
        let (columns, factors) = even_out(model, dual);
        let (mut rows, mut image) = (backend.vector(factors.clone()), backend.zeros(factors.len()));
        let square = greatest_eigenvalue(model, &columns, |v, out| {
            backend.multiply(operator, Product::Plain, v, &mut image);
            backend.scale(&rows, &mut image);
            backend.multiply(operator, Product::Transposed, &image, out);
        });
        backend.combine(0.0, square.recip(), 0.0, &mut rows);
        let costs = Kind::costs(&form.terms);
        // The slopes at a kink count as costs.
        let spread =
            |i: usize| form.piecewise.as_ref().map_or(0.0, |own| (own.above.at(i) - own.below.at(i)) / 2.0);
        let mut of_costs = model.total(
            columns
                .iter()
                .enumerate()
                .map(|(i, factor)| factor * (costs.at(i).powi(2) + spread(i).powi(2)))
                .sum(),
        );
        let mut of_sides = 0.0;
        for ([level, multiplier], factor) in dual.levels.iter().zip(factors) {
            (of_costs, of_sides) =
                (of_costs + multiplier.powi(2) * square / factor, of_sides + level.powi(2) * factor / square);
        }
        // Failing those, the variables are taken to be of their sizes, and each to add as much to the objective.
        let sizes = columns.iter().enumerate().map(|(i, factor)| form.sizes.variables.at(i).powi(2) / factor);
        let guesses = [(of_costs / of_sides).sqrt(), form.sizes.objective / model.total(sizes.sum())];
        let guess = guesses.into_iter().find(|guess| guess.is_normal()).unwrap_or(1.0);
        let curvatures = curvatures(model, iterate);
        // Below the weight at which ω/T is twice H, the rows' steps shrink and the variables' hardly grow.
        let least_weight = if is_anchored {
            0.0
        } else {
            let logarithms = backend
                .download(&curvatures)
                .iter()
                .zip(&columns)
                .map(|(own, factor)| (own * factor).ln())
                .sum();
            (2.0 * (model.total(logarithms) / model.total(columns.len() as f64)).exp())
                .min(MOST_RAISE * guess)
        };
        let mut lengths = Self {
            primal: model.zeros(),
            dual: image,
            reach: if form.is_linear() { 2.0 } else { 1.5 },
            columns: backend.vector(columns.into_iter().map(f64::recip).collect()),
            rows,
            curvatures,
            least_weight,
            weight: 1.0,
        };
        lengths.set_weight(model, guess);
        lengths
    }

    pub fn set_weight(&mut self, &Model { backend, .. }: &Model<'_>, weight: f64) {
        self.weight = weight.max(self.least_weight);
        backend.mix(self.weight, 1.0, &self.columns, &self.curvatures, &mut self.primal);
        backend.invert(0.0, &mut self.primal);
        backend.combine(self.weight, 0.0, &self.rows, &mut self.dual);
    }

    /// Takes how far the variables and the multipliers have come since the last restart, and the rows' error over the gap.
    pub fn rebalance(&mut self, model: &Model<'_>, primal: &Vector, dual: &Vector, imbalance: f64) {
        model.backend.scaled_difference(&self.columns, primal, 0.0, &mut self.primal);
        let (primal, dual) =
            (model.backend.inner(primal, &self.primal), model.row_backend.metric_norm(dual, &self.rows));
        let change = ((dual.value() / primal.get()[0]).sqrt() / self.weight).powf(REBALANCE);
        let change = change * if imbalance.is_normal() { imbalance.powf(CATCH_UP) } else { 1.0 };
        let change = if change.is_normal() { change.clamp(MOST_CHANGE.recip(), MOST_CHANGE) } else { 1.0 };
        self.set_weight(model, change * self.weight);
    }
}
