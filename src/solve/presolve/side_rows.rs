//! Leaves out the rows that are side conditions. If the answer without them meets them, it is the answer.

use super::subset::RowSubset;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::method::linalg::crowd;
use crate::order::sort_by_number;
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

/// A few short rows without which no variable is in more than two, as in a network.
fn beyond_a_network(problem: &Problem, is_long: &[bool]) -> Option<Vec<usize>> {
    let groups = problem.constraints.iter().map(|rows| (rows.rows(), &rows.matrix));
    let groups =
        Vec::from_iter(groups.map(|(rows, matrix)| (rows, matrix.is_sparse().then(|| matrix.sparse_rows()))));
    let members = groups.iter().flat_map(|(rows, entries)| {
        (0..*rows).map(move |row| entries.as_ref().map_or(&[][..], |own| &own.indices[own.span(row)]))
    });
    let mut short = Vec::from_iter(members.enumerate().filter(|row| !is_long[row.0]));
    let (n, most) = (problem.variables, if problem.is_on_a_box() { 2 } else { 1 });
    (short.iter().map(|row| row.1.len()).sum::<usize>() <= most * n + n / FEW).then_some(())?;
    let mut counts = vec![0u32; n];
    short.iter().flat_map(|row| row.1).for_each(|&i| counts[i as usize] += 1);
    let is_over = |count: &u32| *count as usize > most;
    counts.iter().any(is_over).then_some(())?;
    let excess =
        |counts: &[u32], members: &[u32]| members.iter().filter(|&&i| is_over(&counts[i as usize])).count();
    sort_by_number(&mut short, |row| -(excess(&counts, row.1) as f64));
    short.retain(|row| {
        let is_beyond = excess(&counts, row.1) > 0;
        row.1.iter().for_each(|&i| counts[i as usize] -= u32::from(is_beyond));
        is_beyond
    });
    (short.len() <= is_long.len().isqrt()).then(|| short.iter().map(|row| row.0).collect())
}

impl SideRows {
    /// Without the inequalities, or else the long ones among them, and perhaps the long equalities too. Those that keep
    /// a linear program from being a network count as long. A nonlinear objective or more rows than those must be left,
    /// or they are the problem itself.
    pub fn of(problem: &Problem, with_equalities: bool) -> Option<(Self, Problem)> {
        let n = problem.variables;
        let (mut is_long, most) = (Vec::with_capacity(problem.rows()), crowd(n));
        for Constraints { matrix, .. } in &problem.constraints {
            let entries = matrix.is_sparse().then(|| matrix.sparse_rows());
            is_long.extend(
                (0..matrix.nrows())
                    .map(|row| entries.as_ref().is_none_or(|entries| entries.span(row).len() > most)),
            );
        }
        let is_range: Vec<bool> = problem.row_bounds().map(|[lower, upper]| lower < upper).collect();
        let is_coupled = problem.terms.iter().any(Kind::is_coupled)
            || problem.nonsmooth.iter().any(|term| term.1.matrix.is_some());
        let is_nonlinear =
            is_coupled || problem.terms.iter().any(|term| !matches!(term, Kind::Linear { .. }));
        let beyond = (!is_nonlinear).then(|| beyond_a_network(problem, &is_long)).flatten();
        beyond.into_iter().flatten().for_each(|row| is_long[row] = true);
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
