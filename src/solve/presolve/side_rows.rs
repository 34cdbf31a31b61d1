//! Leaves out the rows that are side conditions. If the answer without them meets them, it is the answer.

use super::subset::RowSubset;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::method::linalg::is_crowded;
use crate::problem::{Constraints, Kind, Problem};
use crate::solve::rewrite::Rewriting;
use crate::solve::units::row_lengths;

/// Inequalities are side conditions if there are this many times more variables.
const FEW: usize = 8;

pub(in crate::solve) struct SideRows {
    subset: RowSubset,
    is_out: Vec<bool>,
    /// All the rows.
    groups: Vec<Constraints>,
}

impl SideRows {
    /// Without the inequalities, or else the long ones among them, and perhaps the long equalities too. A
    /// nonlinear objective or more rows than those must be left, or they are the problem itself.
    pub fn of(problem: &Problem, with_equalities: bool) -> Option<(Self, Problem)> {
        let n = problem.variables;
        let mut is_long = Vec::with_capacity(problem.rows());
        for Constraints { matrix, .. } in &problem.constraints {
            let entries = (!matrix.is_dense()).then(|| matrix.sparse_rows());
            is_long
                .extend((0..matrix.nrows()).map(|row| {
                    entries.as_ref().is_none_or(|entries| is_crowded(entries.span(row).len(), n))
                }));
        }
        let is_range: Vec<bool> = problem.row_bounds().map(|[lower, upper]| lower < upper).collect();
        let is_coupled = problem.terms.iter().any(Kind::is_coupled)
            || problem.nonsmooth.iter().any(|term| term.1.matrix.is_some());
        let is_nonlinear =
            is_coupled || problem.terms.iter().any(|term| !matches!(term, Kind::Linear { .. }));
        let choose = |all_ranges: bool| {
            let is_out = |(&is_long, &is_range): (&bool, &bool)| {
                if is_range { all_ranges || is_long } else { with_equalities && is_long }
            };
            let is_out: Vec<bool> = is_long.iter().zip(&is_range).map(is_out).collect();
            let count = is_out.iter().filter(|&&is_out| is_out).count();
            let has_equalities = is_out.iter().zip(&is_range).any(|(&is_out, &is_range)| is_out && !is_range);
            // With nothing left to couple the variables, the answer is where any dual method starts.
            let is_trivial = has_equalities && count == is_out.len() && !is_coupled;
            (count > 0
                && FEW * count <= n
                && (is_nonlinear || 2 * count < is_out.len())
                && has_equalities == with_equalities
                && !is_trivial)
                .then_some(is_out)
        };
        let is_out = choose(true).or_else(|| choose(false))?;
        let ((subset, constraints), groups) =
            (RowSubset::of(problem, |row| !is_out[row]), problem.constraints.clone());
        Some((Self { subset, is_out, groups }, Problem { constraints, ..problem.clone() }))
    }

    /// Whether these multipliers show that one of them binds.
    pub fn bind_at(&self, y: &[f64]) -> bool {
        y.iter().zip(&self.is_out).any(|(&y, &is_out)| is_out && y != 0.0)
    }

    /// The largest miss of a row that is left out, relative to its bound or to the length of its terms.
    pub fn error(&self, x: &[f64]) -> f64 {
        let (mut rest, mut error) = (&self.is_out[..], 0.0f64);
        for Constraints { matrix, lower, upper } in &self.groups {
            let Some(is_out) = rest.split_off(..matrix.nrows()).filter(|own| own.contains(&true)) else {
                continue;
            };
            let sizes = std::cell::LazyCell::new(|| row_lengths(matrix, &x.into()));
            for (row, value) in product(matrix, Product::Plain, x).into_iter().enumerate() {
                let nearest = value.clamp(lower.at(row), upper.at(row));
                if is_out[row] && value != nearest {
                    let own = (value - nearest).abs() / nearest.abs().max(sizes[row]);
                    error = if own.is_nan() { f64::INFINITY } else { error.max(own) };
                }
            }
        }
        error
    }
}

impl Rewriting for SideRows {
    fn forward(&self, point: Point) -> Point {
        self.subset.forward(point)
    }

    fn back(&self, point: Point) -> Point {
        self.subset.back(point)
    }
}
