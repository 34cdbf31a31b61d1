//! A sparse factorisation of the whole quasi-definite system.

use faer::MatMut;
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::Lu;

use super::ldlt::{Ldlt, Pivoting};
use super::ordering::ranks;
use super::schur::Schur;
use super::system::{Factorisation, Metric, Pattern};
use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::parallel::{self, Scratch};
use crate::problem::{Csr, Matrix, NONE};

/// Keeps a free variable without curvature from being a zero pivot.
const LEAST_DIAGONAL: f64 = 1e-13;
/// δ for a row whose variables all go before it, and for one with a variable that may come after.
/// Less of the second swamps those variables' pivots, and more of it swamps the row's own slack.
const DELTA: f64 = 1e-15;
const DELTA_EXPOSED: f64 = 1e-13;
/// The latter grows by this factor whenever a variable's pivot has been swamped, up to this limit.
const DELTA_GROWTH: f64 = 100.0;
const DELTA_LIMIT: f64 = 1e-7;
/// A careful run factorises with pivoting instead, which is stable in any order, as long as the
/// squares of the rows' lengths sum to no more than this. That bounds the pattern which it starts from.
const MOST_PIVOTED: usize = 10_000_000;
const MOST_PIVOTED_FLOPS: f64 = 1e8;
/// What replaces a pivot that is lost in rounding, as that of a redundant row is.
const SUBSTITUTE_PIVOT: f64 = 1e-6;

/// [D + Q, Cᵀ; C, −diag(I, δ)], for C the matrices √W·B of the terms stacked on E, through its [`Schur`] complement.
///
/// For a row whose variables have all been eliminated, that is Cholesky's method on the normal equations, which is
/// stable with next to no δ. The other variables wait their turn among the rows, so a dense column costs one dense row of
/// the factor and no more.
pub(super) struct Augmented {
    /// Its rows are the nodes that are left.
    ldlt: Ldlt,
    may_pivot: bool,
    pivoted: Option<Lu<u32, f64>>,
    /// The place of each node in the order of elimination, unless it went first.
    places: Vec<u32>,
    /// See [`Schur::links`]. Its columns are places.
    links: Matrix,
    eliminates_rows: bool,
    /// Minus the reciprocal of each of their pivots.
    weights: Vec<f64>,
    /// The entries before the metric goes in.
    template: Vec<f64>,
    signs: Vec<i8>,
    /// Each entry that joins a row to a variable which is left, with the places of those two.
    exposures: Vec<[u32; 3]>,
    delta_exposed: f64,
    /// What each node is multiplied by, so that its pivot would be about 1 if it were alone.
    scales: Vec<f64>,
}

impl Augmented {
    /// With the time that a factorisation takes, in dense flops, if that is within the budget.
    pub fn plan(pattern: &Pattern, budget: f64) -> Option<(Self, f64)> {
        let (mut schur, mut order) = Schur::ordered(pattern, budget)?;
        // No other order has a tenth of the flops.
        (schur.price(&order) <= 10.0 * budget).then_some(())?;
        order = pattern.halt.orders.improved(order, &schur.lower);
        let price = Some(schur.price(&order)).filter(|&price| price <= budget)?;
        let may_pivot = pattern.is_careful
            && pattern.convex
            && schur.squares <= MOST_PIVOTED
            && order.flops <= MOST_PIVOTED_FLOPS;
        if may_pivot {
            schur = Schur::of(pattern, f64::INFINITY, 0)?;
            order = pattern.halt.orders.minimum_degree(&schur.lower);
        }
        let mut ldlt = Ldlt::new(&schur.lower, order)?;
        let (ranks, mut places) = (ranks(&ldlt.rows), vec![NONE; schur.all]);
        schur.nodes.iter().zip(&ranks).for_each(|(&node, &rank)| places[node] = rank);
        let links = schur.links.transposed();
        let links = Matrix::sparse(links).select_rows(&ldlt.rows).transposed();
        ldlt.rows.iter_mut().for_each(|row| *row = schur.nodes[*row]);
        let signs =
            Vec::from_iter(ldlt.rows.iter().map(|&node| if node < pattern.variables { 1 } else { -1 }));
        let (lower, mut exposures) = (&ldlt.lower, Vec::new());
        for (i, entry) in (0..lower.rows()).flat_map(|i| lower.span(i).map(move |entry| (i as u32, entry))) {
            let j = lower.indices[entry];
            let (row, variable) = if signs[i as usize] < 0 { (i, j) } else { (j, i) };
            exposures.extend((signs[i as usize] != signs[j as usize]).then_some([
                entry as u32,
                row,
                variable,
            ]));
        }
        let own = Self {
            template: lower.values.clone(),
            ldlt,
            may_pivot,
            pivoted: None,
            places,
            links,
            eliminates_rows: schur.eliminates_rows,
            weights: Vec::new(),
            signs,
            exposures,
            delta_exposed: DELTA_EXPOSED,
            scales: Vec::new(),
        };
        Some((own, price))
    }

    /// Fills in the complement, without the diagonal part of the metric.
    fn assemble(&mut self, pattern: &Pattern, metric: &Metric) {
        let Self {
            ldlt: Ldlt { lower: Csr { offsets, indices, values, .. }, .. },
            links,
            weights,
            signs,
            ..
        } = self;
        values.copy_from_slice(&self.template);
        if !metric.coupled && !pattern.quadratics.is_empty() {
            for i in (0..signs.len()).filter(|&i| signs[i] > 0) {
                (offsets[i]..offsets[i + 1])
                    .filter(|&k| signs[indices[k] as usize] > 0)
                    .for_each(|k| values[k] = 0.0);
            }
        }
        for (range, cone) in pattern.cones.iter().zip(&metric.cones) {
            let places = &self.places[range.clone()];
            for (k, &i) in places.iter().enumerate() {
                let span = offsets[i as usize]..offsets[i as usize + 1];
                for (&j, own) in places.iter().zip(cone.column(k, range.len())).filter(|entry| *entry.0 <= i)
                {
                    values[span.start + indices[span.clone()].partition_point(|&col| col < j)] += own;
                }
            }
        }
        let flipped = links.transposed();
        let (cliques, members) = (links.sparse_rows(), flipped.sparse_rows());
        let per_task = (parallel::GRAIN * signs.len() / links.stored().max(1)).max(1);
        let (mut rest, sums) = (&mut values[..], Scratch::new(|| vec![0.0; signs.len()]));
        let runs = (0..signs.len()).step_by(per_task).map(|first| first..signs.len().min(first + per_task));
        let runs =
            runs.filter_map(|run| Some((rest.split_off_mut(..offsets[run.end] - offsets[run.start])?, run)));
        parallel::for_each(runs, |(values, run)| {
            let (sums, first) = (&mut sums.get()[..], offsets[run.start]);
            for i in run {
                for (clique, entry) in members.row(i) {
                    let factor = weights[clique] * entry;
                    cliques
                        .row(clique)
                        .take_while(|other| other.0 <= i)
                        .for_each(|(j, other)| sums[j] += factor * other);
                }
                for k in offsets[i]..offsets[i + 1] {
                    values[k - first] += std::mem::take(&mut sums[indices[k] as usize]);
                }
            }
        });
    }

    /// Brings the diagonal to about 1, so that one threshold suits every pivot. `roots` are the rows' own factors.
    fn scale(&mut self, pattern: &Pattern, metric: &Metric, roots: &[f64]) {
        let (ldlt, scales, n, curved) =
            (&mut self.ldlt, &mut self.scales, pattern.variables, pattern.curved_rows());
        let (count, exposed) = (ldlt.rows.len(), if self.may_pivot { DELTA } else { self.delta_exposed });
        let (mut shifts, mut squares) = (vec![-DELTA; count], vec![0.0; count]);
        scales.resize(count, 0.0);
        for i in (0..count).filter(|&i| self.signs[i] > 0) {
            *ldlt.diagonal(i) += metric.diagonal(ldlt.rows[i]) + LEAST_DIAGONAL;
            (scales[i], shifts[i]) = (ldlt.diagonal(i).abs().sqrt().recip(), DELTA);
        }
        for &[entry, row, variable] in &self.exposures {
            squares[row as usize] += (ldlt.lower.values[entry as usize] * scales[variable as usize]).powi(2);
            shifts[row as usize] = -exposed;
        }
        for i in (0..count).filter(|&i| self.signs[i] < 0) {
            let (own, root) = (f64::from(ldlt.rows[i] - n < curved), roots[ldlt.rows[i] - n]);
            let pivot = own + root * root * (squares[i] - *ldlt.diagonal(i));
            let scale = if pivot > 1e-200 { pivot.sqrt().recip() } else { 0.0 };
            (scales[i], shifts[i]) = (scale * root, shifts[i] - own * scale * scale);
        }
        for (i, shift) in shifts.into_iter().enumerate() {
            let (span, Csr { indices, values, .. }) = (ldlt.lower.span(i), &mut ldlt.lower);
            values[span.clone()]
                .iter_mut()
                .zip(&indices[span])
                .for_each(|(value, &j)| *value = *value * scales[i] * scales[j as usize]);
            *ldlt.diagonal(i) += shift;
        }
    }
}

impl Factorisation for Augmented {
    fn stored(&self) -> usize {
        self.ldlt.stored()
    }

    fn factorise(&mut self, pattern: &Pattern, metric: &Metric) -> bool {
        let roots = metric.row_scales(pattern);
        self.weights.resize(self.links.nrows(), 0.0);
        parallel::for_chunks(&mut self.weights, parallel::GRAIN, |first, weights| {
            for (k, weight) in (first..).zip(weights) {
                *weight = if self.eliminates_rows {
                    roots[k].powi(2)
                } else {
                    -1.0 / (metric.diagonal(k) + LEAST_DIAGONAL)
                };
            }
        });
        self.assemble(pattern, metric);
        self.scale(pattern, metric, &roots);
        self.pivoted = self.may_pivot.then(|| self.ldlt.pivoted()).flatten();
        if self.pivoted.is_some() {
            return true;
        }
        let pivoting = Pivoting { signs: &self.signs, least: 0.1 * DELTA, replacement: SUBSTITUTE_PIVOT };
        let is_positive = self.ldlt.factorise(pivoting, &pattern.halt).map(|replaced| replaced == 0);
        let may_help = !self.exposures.is_empty() && self.delta_exposed < DELTA_LIMIT;
        if is_positive != Some(true) && pattern.convex && may_help && !pattern.halt.is_due() {
            self.delta_exposed *= DELTA_GROWTH;
            log::trace!("the rows' regularisation grows to {:.0e}", self.delta_exposed);
            return self.factorise(pattern, metric);
        }
        is_positive.is_some_and(|is_positive| is_positive || pattern.convex)
    }

    fn solve(&mut self, pattern: &Pattern, _: &Metric, x: &mut [f64], y: &mut [f64]) {
        let (n, top, nodes) = (x.len(), x.len() + pattern.curved_rows(), &self.ldlt.rows);
        let side =
            |&node: &usize| if node < n { x[node] } else { node.checked_sub(top).map_or(0.0, |row| y[row]) };
        let mut all = Vec::from_iter(nodes.iter().map(side));
        let scale = |all: &mut [f64], scales: &[f64]| {
            all.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale)
        };
        if !self.eliminates_rows {
            let weighted = Vec::from_iter(x.iter().zip(&self.weights).map(|(x, weight)| x * weight));
            multiply_add(&self.links, Product::Transposed, 1.0, &weighted, &mut all);
        }
        scale(&mut all, &self.scales);
        match &self.pivoted {
            Some(factor) => {
                factor.solve_in_place(MatMut::from_column_major_slice_mut(&mut all, nodes.len(), 1))
            }
            None => self.ldlt.solve(&mut all),
        }
        scale(&mut all, &self.scales);
        if !self.eliminates_rows {
            multiply_add(&self.links, Product::Plain, -1.0, &all, x);
            x.iter_mut().zip(&self.weights).for_each(|(x, weight)| *x *= -weight);
        }
        for (&node, value) in nodes.iter().zip(all) {
            if node < n {
                x[node] = value;
            } else if node >= top {
                y[node - top] = -value;
            }
        }
    }
}
