//! A sparse factorisation of the whole quasi-definite system.

use faer::MatMut;
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::Lu;

use super::ldlt::{Ldlt, MOST_ENTRIES, Order, lower_triangle};
use super::system::{Factorisation, Metric, Pattern};
use crate::order::sort_by_number;
use crate::problem::Csr;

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

/// [D + Q, Cᵀ; C, −diag(I, δ)], for C the matrices √W·B of the terms stacked on E.
///
/// Variables with a diagonal metric and a short column go first. For a row with no others, that is
/// Cholesky's method on the normal equations, which is stable with next to no δ. The rest wait
/// their turn among the rows, so a dense column costs one dense row of the factor and no more.
pub(super) struct Augmented {
    ldlt: Ldlt,
    may_pivot: bool,
    pivoted: Option<Lu<usize, f64>>,
    /// The entries before the metric's scales and diagonal go in.
    template: Vec<f64>,
    signs: Vec<i8>,
    /// Whether each row has a variable that may come after it.
    is_exposed: Vec<bool>,
    delta_exposed: f64,
    /// What each row is multiplied by, so that its pivot would be about 1 if it were alone.
    scales: Vec<f64>,
}

/// The `early` variables, and then the rest in the best order for the pattern that they leave.
fn order(lower: &Csr, columns: &Csr, early: &[bool]) -> Order {
    let is_early = |node: usize| early.get(node) == Some(&true);
    let (mut pattern, mut seen, mut row) =
        (Csr::with_width(lower.rows()), vec![usize::MAX; lower.rows()], Vec::new());
    for node in 0..lower.rows() {
        let mut join =
            |other: usize| row.extend((std::mem::replace(&mut seen[other], node) != node).then_some(other));
        for (other, _) in lower.row(node).filter(|&(other, _)| other != node) {
            if is_early(other) {
                columns.row(other).skip(1).take_while(|entry| entry.0 < node).for_each(|entry| join(entry.0));
            } else {
                join(other);
            }
        }
        row.sort_unstable();
        pattern.push_row(row.drain(..).map(|other| (other, 0.0)));
    }
    let mut order = Order::minimum_degree(&pattern);
    sort_by_number(&mut order.rows, |&node| f64::from(!is_early(node)));
    order.flops += (0..early.len())
        .filter(|&col| early[col])
        .map(|col| columns.span(col).len().pow(2) as f64)
        .sum::<f64>();
    order
}

impl Augmented {
    pub fn plan(pattern: &Pattern, budget: f64) -> Option<(Self, f64)> {
        let (n, sizes) = (pattern.variables, || pattern.cones.iter().map(|range| range.len() as f64));
        if sizes().map(|size| size.powi(3) / 3.0).sum::<f64>() > budget
            || sizes().map(|size| size * size).sum::<f64>() > 0.1 * MOST_ENTRIES
        {
            return None;
        }
        let mut lower = lower_triangle(n, &pattern.quadratics, &pattern.cones);
        for matrix in pattern.all_rows() {
            let rows = matrix.sparse_rows();
            (0..rows.rows()).for_each(|row| lower.push_row(rows.row(row).chain([(lower.rows(), 0.0)])));
        }
        lower.cols = lower.rows();
        let (columns, longest) = (lower.transposed(), 40.max((lower.rows() - n).isqrt()));
        let is_diagonal = |col: usize| {
            lower.span(col).len() == 1 && columns.row(col).nth(1).is_none_or(|entry| entry.0 >= n)
        };
        let early: Vec<bool> =
            (0..n).map(|col| is_diagonal(col) && columns.span(col).len() <= longest).collect();
        let is_exposed =
            (n..lower.rows()).map(|row| lower.row(row).any(|(col, _)| col < n && !early[col])).collect();
        let (order, signs) = (
            order(&lower, &columns, &early),
            (0..lower.rows()).map(|i| if i < n { 1 } else { -1 }).collect(),
        );
        let template = lower.values.clone();
        let squares: usize =
            (0..lower.rows()).map(|i| (lower.span(i).len() + columns.span(i).len()).pow(2)).sum();
        let may_pivot = pattern.is_careful
            && pattern.convex
            && squares <= MOST_PIVOTED
            && order.flops <= MOST_PIVOTED_FLOPS;
        Ldlt::new(lower, &order, budget).map(|ldlt| {
            (
                Self {
                    ldlt,
                    may_pivot,
                    pivoted: None,
                    template,
                    signs,
                    is_exposed,
                    delta_exposed: DELTA_EXPOSED,
                    scales: Vec::new(),
                },
                order.flops,
            )
        })
    }
}

impl Factorisation for Augmented {
    fn factorise(&mut self, pattern: &Pattern, metric: &Metric) -> bool {
        let (n, curved, ldlt) = (pattern.variables, pattern.curved_rows(), &mut self.ldlt);
        let exposed = if self.may_pivot { DELTA } else { self.delta_exposed };
        ldlt.values.copy_from_slice(&self.template);
        if !metric.coupled {
            ldlt.values[..ldlt.offsets[n]].fill(0.0);
        }
        for (range, cone) in pattern.cones.iter().zip(&metric.cones) {
            for (k, i) in range.clone().enumerate() {
                ldlt.values[ldlt.offsets[i + 1] - k - 1..][..=k]
                    .iter_mut()
                    .zip(cone.column(k, range.len()))
                    .for_each(|(entry, own)| *entry += own);
            }
        }
        // Variables are scaled to a unit diagonal too, so that one threshold suits every pivot.
        self.scales.clear();
        for i in 0..n {
            *ldlt.diagonal(i) += metric.diagonal(i) + LEAST_DIAGONAL;
            self.scales.push(ldlt.diagonal(i).abs().sqrt().recip());
            (ldlt.offsets[i]..ldlt.offsets[i + 1])
                .for_each(|entry| ldlt.values[entry] *= self.scales[i] * self.scales[ldlt.indices[entry]]);
            *ldlt.diagonal(i) += 1e-15;
        }
        for (row, root) in metric.row_scales(pattern).into_iter().enumerate() {
            let (entries, own) =
                (ldlt.offsets[n + row]..ldlt.offsets[n + row + 1] - 1, f64::from(row < curved));
            entries.clone().for_each(|entry| ldlt.values[entry] *= root * self.scales[ldlt.indices[entry]]);
            let pivot = own + ldlt.values[entries.clone()].iter().map(|value| value * value).sum::<f64>();
            let scale = if pivot > 1e-200 { pivot.sqrt().recip() } else { 0.0 };
            ldlt.values[entries].iter_mut().for_each(|value| *value *= scale);
            *ldlt.diagonal(n + row) =
                -own * scale * scale - if self.is_exposed[row] { exposed } else { DELTA };
            self.scales.push(scale);
        }
        self.pivoted = self.may_pivot.then(|| ldlt.pivoted()).flatten();
        if self.pivoted.is_some() {
            return true;
        }
        let is_positive = ldlt
            .factorise(&self.signs, 0.1 * DELTA, SUBSTITUTE_PIVOT, &pattern.halt)
            .map(|replaced| replaced == 0);
        if is_positive != Some(true)
            && pattern.convex
            && self.delta_exposed < DELTA_LIMIT
            && !pattern.halt.is_due()
        {
            self.delta_exposed *= DELTA_GROWTH;
            log::trace!("the rows' regularisation grows to {:.0e}", self.delta_exposed);
            return self.factorise(pattern, metric);
        }
        is_positive.is_some_and(|is_positive| is_positive || pattern.convex)
    }

    fn solve(&mut self, pattern: &Pattern, _: &Metric, x: &mut [f64], y: &mut [f64]) {
        let mut all = [&*x, &vec![0.0; pattern.curved_rows()], y].concat();
        let scale =
            |all: &mut [f64]| all.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
        scale(&mut all);
        match &self.pivoted {
            Some(factor) => {
                factor.solve_in_place(MatMut::from_column_major_slice_mut(&mut all, self.signs.len(), 1))
            }
            None => self.ldlt.solve(&mut all),
        }
        scale(&mut all);
        x.copy_from_slice(&all[..x.len()]);
        y.iter_mut().rev().zip(all.iter().rev()).for_each(|(y, value)| *y = -value);
    }
}
