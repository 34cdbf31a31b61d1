//! Frank–Wolfe whose oracle sees a gradient from a sample of the rows.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{FrankWolfe, Rule};
use crate::backend::{Operator, Product, Vector};
use crate::method::{
    Assessment, Description, Family, Infinite, Iteration, Model, Patience, Point, Solver, start, unless,
};
use crate::problem::Matrix;

/// The sample is large enough if the vertex's true gap is this share of the estimated one.
const FAITHFUL: f64 = 0.5;
/// How the sample then shrinks, and else grows. It settles where four vertices in five are good.
const SHRINK: f64 = 0.9;
const GROW: f64 = 1.5;
/// The share of the rows that it starts from, and the least. Below that the work on vectors outweighs the matrix.
const FIRST_SHARE: f64 = 0.05;
const LEAST_SHARE: f64 = 0.005;

pub(crate) static FW_STOCHASTIC: Description = Description {
    obstacle: |structure, _| {
        let has_rows =
            structure.problem.terms.iter().any(|term| term.as_sum().is_some_and(|sum| sum.matrix.is_some()));
        unless(!has_rows, "it needs a term with a matrix, whose rows it samples")
    },
    keeps_to_the_host: Some("a device's products read every row, sampled or not"),
    ..Description::of(Family::Oracle, |model, launch| {
        Ok(Box::new(Stochastic::new(model, launch.given, launch.constants.seed)?))
    })
};

/// Each row's slope is remembered from when it was last sampled, as in SAGA (Defazio, Bach and Lacoste-Julien 2014):
///
/// g = Bᵀ·remembered + (m/|S|)·Σ_S bⱼ·(slopeⱼ − rememberedⱼ).
///
/// That has no bias, and its variance vanishes as x settles. Only the oracle sees it. A vertex has few entries, so
/// its image is cheap, and with that the backtracking step is taken on the true objective, which never rises.
pub(crate) struct Stochastic<'a> {
    plain: FrankWolfe<'a>,
    /// For each sum with a matrix: that, by rows, and the remembered slopes.
    terms: Vec<(Operator, Vec<f64>)>,
    remembered: Vector,
    random: ChaCha8Rng,
    share: f64,
    /// Whether the next gradient is to be exact, and whether the last one was.
    is_due: bool,
    was_exact: bool,
    /// The passes over the matrices that its gradients have amounted to.
    pub passes: f64,
}

/// With each row together in memory, so that a product can skip the others.
fn by_rows(matrix: &Matrix) -> Matrix {
    if !matrix.is_dense() || !matrix.is_by_columns() {
        return matrix.clone();
    }
    let rows = Vec::from_iter(0..matrix.nrows());
    matrix.transposed().select_columns(&rows, &vec![1.0; rows.len()]).transposed()
}

impl<'a> Stochastic<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>, seed: u64) -> Result<Self, Infinite> {
        let of_term = |matrix: &Matrix| (model.backend.operator(&by_rows(matrix)), vec![0.0; matrix.nrows()]);
        Ok(Self {
            plain: FrankWolfe::new(model, given, Rule::Backtracking)?,
            terms: start::composites(model.form).map(|term| of_term(term.2)).collect(),
            remembered: model.zeros(),
            random: ChaCha8Rng::seed_from_u64(seed),
            share: FIRST_SHARE,
            is_due: true,
            was_exact: false,
            passes: 0.0,
        })
    }

    /// The estimate of the sampled terms' gradient.
    fn estimate(&mut self) -> Vector {
        let (model, backend) = (self.plain.model, self.plain.model.backend);
        self.was_exact = std::mem::take(&mut self.is_due) || self.share >= 1.0;
        if self.was_exact {
            // The rounding of many small changes goes with them.
            backend.assign(0.0, &mut self.remembered);
            self.terms.iter_mut().for_each(|term| term.1.fill(0.0));
        }
        let (share, mut estimate) = (
            if self.was_exact { 1.0 } else { self.share },
            backend.copy_of(model.form.variables, &self.remembered),
        );
        for ((operator, remembered), slopes) in self.terms.iter_mut().zip(self.plain.iterate.slopes()) {
            let (slopes, rows) = (backend.download(slopes), remembered.len());
            let (count, mut changes, mut change) =
                ((share * rows as f64).ceil() as usize, vec![0.0; rows], model.zeros());
            for row in rand::seq::index::sample(&mut self.random, rows, count) {
                changes[row] = slopes[row] - std::mem::replace(&mut remembered[row], slopes[row]);
            }
            backend.multiply_add(operator, Product::Transposed, 1.0, &backend.vector(changes), &mut change);
            backend.combine(1.0, 1.0, &change, &mut self.remembered);
            backend.combine(rows as f64 / count.max(1) as f64, 1.0, &change, &mut estimate);
        }
        self.passes += share;
        log::trace!("a sample of {share:.3} of the rows, and {:.1} passes in all", self.passes);
        estimate
    }
}

impl Iteration for Stochastic<'_> {
    fn assess(&mut self) -> Assessment {
        let (backend, value, estimate) =
            (self.plain.model.backend, self.plain.iterate.evaluate_without_rows(), self.estimate());
        let plain = &mut self.plain;
        backend.combine(1.0, 1.0, &estimate, &mut plain.iterate.gradient);
        plain.ask_oracle();
        let (assessment, ()) = plain.measure(&value, |_| ());
        plain.iterate.aim_at(&plain.vertex);
        plain.gap += backend.inner(&estimate, &plain.direction).get()[0] - plain.iterate.slope_of_rows();
        let is_faithful = plain.gap >= FAITHFUL * assessment.gap;
        self.share = (self.share * if is_faithful { SHRINK } else { GROW }).clamp(LEAST_SHARE, 1.0);
        Assessment { gap: assessment.gap.max(plain.gap), ..assessment }
    }

    fn step(&mut self) -> bool {
        self.plain.advance() || !self.was_exact
    }

    fn patience(&self) -> Patience {
        self.plain.patience()
    }

    fn refresh(&mut self) {
        self.is_due = true;
        self.plain.refresh();
    }
}

impl Solver for Stochastic<'_> {
    fn point(&self) -> Point {
        self.plain.point()
    }
}
