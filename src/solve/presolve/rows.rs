//! Drops the rows that are empty or free, turns those of one entry into bounds, and merges parallel ones.
//!
//! A fixed variable does not count as an entry. A row that contradicts the bounds is left in, for a proof of
//! infeasibility to find.

use std::borrow::Cow;
use std::collections::HashMap;

use super::subset::RowSubset;
use crate::method::Point;
use crate::problem::{Block, Constraints, Csr, Matrix, Problem, Shape, Values};
use crate::solve::rewrite::{Duals, LARGE, Rewriting};

/// The relative amount by which bounds may cross through rounding.
const ROUNDING: f64 = 1e-11;
/// A chain of rows that each fix the next could take as many passes as it has links.
const MOST_PASSES: usize = 20;
const BATCH: usize = 256;

pub(super) struct RowsToBounds {
    subset: RowSubset,
    steps: Vec<Step>,
    /// The entries of fixed variables in the steps' rows: the step, the variable and the entry.
    fixed: Vec<(usize, usize, f64)>,
}

/// A row that is gone, and now limits `target` from below, from above, or both.
struct Step {
    row: usize,
    target: Target,
    /// The row as a multiple of its target.
    factor: f64,
    supplies: [bool; 2],
}

#[derive(Clone, Copy)]
enum Target {
    Variable(u32),
    Row(u32),
}

/// Intersects `bounds` with those on `factor` times the same quantity. Returns which ends were
/// tightened, or nothing if the two contradict each other.
pub(super) fn tighten(
    bounds: &mut [f64; 2],
    other: [f64; 2],
    factor: f64,
    rounding: f64,
) -> Option<[bool; 2]> {
    let other = if factor > 0.0 { other } else { [other[1], other[0]] }.map(|bound| bound / factor);
    let (lower, upper, supplies) =
        (bounds[0].max(other[0]), bounds[1].min(other[1]), [other[0] > bounds[0], other[1] < bounds[1]]);
    let rounding = rounding * lower.abs().min(upper.abs());
    if lower > upper + rounding {
        return None;
    }
    // Bounds that only rounding keeps apart would leave no interior. An old one is never relaxed.
    *bounds = if upper - lower <= rounding && upper.is_finite() {
        [if supplies[0] { upper } else { lower }.clamp(bounds[0], bounds[1]); 2]
    } else {
        [lower, upper]
    };
    Some(supplies)
}

/// A group's entries, unless it is large and dense: then no row of it is worth looking for.
fn entries(Constraints { matrix, .. }: &Constraints) -> Option<Cow<'_, Csr>> {
    (matrix.is_sparse() || matrix.stored() <= LARGE).then(|| matrix.sparse_rows())
}

/// A row's bounds less its fixed terms. What cancels to rounding is zero.
fn shifted(bounds: [f64; 2], terms: impl Iterator<Item = f64>, rounding: f64) -> [f64; 2] {
    let (constant, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
    bounds.map(|bound| if (bound - constant).abs() <= rounding * size { 0.0 } else { bound - constant })
}

struct Work<'a> {
    problem: &'a Problem,
    rounding: f64,
    /// Each row's bounds, until it is dropped.
    row_bounds: Vec<Option<[f64; 2]>>,
    given: (Values, Values),
    /// The variables' bounds, once any has changed.
    bounds: Vec<[f64; 2]>,
    steps: Vec<Step>,
    fixed: Vec<(usize, usize, f64)>,
}

impl Work<'_> {
    fn bounds(&self, col: usize) -> [f64; 2] {
        self.bounds.get(col).copied().unwrap_or_else(|| [self.given.0.at(col), self.given.1.at(col)])
    }

    /// Reads the bounds at which a batch of rows start, so that their misses of the cache overlap.
    fn fetch_bounds(&self, (entries, first): (&Csr, usize)) {
        let starts = &entries.offsets[first..entries.rows().min(first + BATCH)];
        let bounds =
            starts.iter().filter_map(|&start| self.bounds.get(*entries.indices.get(start)? as usize));
        std::hint::black_box(bounds.fold(0, |bits, bounds| bits | bounds[0].to_bits()));
    }

    /// Returns whether the row can go.
    fn absorb(&mut self, row: usize, (entries, own): (&Csr, usize), bounds: [f64; 2]) -> bool {
        let is_fixed = |col: usize| self.bounds(col)[0] == self.bounds(col)[1];
        let mut live = entries.row(own).filter(|&(col, value)| value != 0.0 && !is_fixed(col));
        let (first, None) = (live.next(), live.next()) else {
            return bounds.iter().all(|bound| bound.is_infinite());
        };
        let fixed: Vec<_> = entries.row(own).filter(|entry| is_fixed(entry.0)).collect();
        let [lower, upper] =
            shifted(bounds, fixed.iter().map(|&(col, value)| value * self.bounds(col)[0]), self.rounding);
        drop(live);
        let Some((col, factor)) = first else { return lower <= 0.0 && 0.0 <= upper };
        if !matches!(self.problem.shape_of(col), Shape::Box { .. }) {
            return lower.is_infinite() && upper.is_infinite();
        }
        if self.bounds.is_empty() {
            self.bounds = (0..self.problem.variables).map(|col| self.bounds(col)).collect();
        }
        let Some(supplies) = tighten(&mut self.bounds[col], [lower, upper], factor, self.rounding) else {
            return false;
        };
        self.fixed.extend(fixed.into_iter().map(|(col, value)| (self.steps.len(), col, value)));
        self.steps.push(Step { row, target: Target::Variable(col as u32), factor, supplies });
        true
    }

    fn merge_parallel_rows<'e>(&mut self, rows: impl Iterator<Item = (usize, (&'e Csr, usize))>) {
        let mut seen = HashMap::new();
        for (row, (entries, own)) in rows {
            let Some((bounds, (_, lead))) =
                self.row_bounds[row].zip(entries.row(own).next()).filter(|row| row.1.1 != 0.0)
            else {
                continue;
            };
            let shape = |(entries, own): (&'e Csr, usize), lead: f64| {
                entries.row(own).map(move |(col, value)| (col, value / lead))
            };
            let mix = |hash: u64, (col, ratio): (usize, f64)| {
                (hash.rotate_left(23) ^ ratio.to_bits()).wrapping_mul(2 * col as u64 + 0x9e37_79b9)
            };
            // A sample of the entries tells nearly all rows apart.
            let (span, entry) =
                (entries.span(own), |k: usize| (entries.indices[k] as usize, entries.values[k] / lead));
            let key = (span.len(), span.clone().step_by(1 + span.len() / 64).map(entry).fold(0, mix));
            let (first, first_entries, first_lead) = *seen.entry(key).or_insert((row, (entries, own), lead));
            let is_parallel =
                first != row && shape(first_entries, first_lead).eq(shape((entries, own), lead));
            let (target, factor) =
                (self.row_bounds[first].as_mut().filter(|_| is_parallel), lead / first_lead);
            if let Some(supplies) = target.and_then(|target| tighten(target, bounds, factor, self.rounding)) {
                self.steps.push(Step { row, target: Target::Row(first as u32), factor, supplies });
                self.row_bounds[row] = None;
            }
        }
    }
}

impl RowsToBounds {
    pub fn of(problem: &Problem, tolerance: f64) -> Option<(Self, Problem)> {
        let groups: Vec<_> = problem.constraints.iter().map(entries).collect();
        let rows = || {
            let places = problem
                .constraints
                .iter()
                .enumerate()
                .flat_map(|(group, rows)| (0..rows.rows()).map(move |own| (group, own)));
            places.enumerate().filter_map(|(row, (group, own))| Some((row, (groups[group].as_deref()?, own))))
        };
        rows().next()?;
        let (rounding, row_bounds) =
            (ROUNDING.min(1e-2 * tolerance), problem.row_bounds().map(Some).collect());
        let mut work = Work {
            problem,
            rounding,
            row_bounds,
            given: problem.bounds(),
            bounds: Vec::new(),
            steps: Vec::with_capacity(problem.rows()),
            fixed: Vec::new(),
        };
        for _ in 0..MOST_PASSES {
            let before = work.steps.len();
            for (row, entries) in rows() {
                if entries.1 % BATCH == 0 {
                    work.fetch_bounds(entries);
                }
                work.row_bounds[row] =
                    work.row_bounds[row].filter(|&bounds| !work.absorb(row, entries, bounds));
            }
            if work.steps.len() == before {
                break;
            }
        }
        work.merge_parallel_rows(rows());
        let Work { row_bounds, bounds, steps, fixed, .. } = work;
        row_bounds.contains(&None).then_some(())?;

        let side = |bounds: &[[f64; 2]], end: usize| {
            Values::compact(bounds.iter().map(|bounds| bounds[end]).collect())
        };
        let (subset, mut constraints) = RowSubset::of(problem, |row| row_bounds[row].is_some());
        let mut left = row_bounds.into_iter().flatten();
        for rows in &mut constraints {
            let own: Vec<_> = left.by_ref().take(rows.rows()).collect();
            (rows.lower, rows.upper) = (side(&own, 0), side(&own, 1));
        }
        let mut reduced = Problem { constraints, ..problem.clone() };
        for Block { range, shape } in reduced.blocks.iter_mut().filter(|_| !bounds.is_empty()) {
            if let Shape::Box { lower, upper } = shape {
                (*lower, *upper) = (side(&bounds[range.clone()], 0), side(&bounds[range.clone()], 1));
            }
        }
        Some((Self { subset, steps, fixed }, reduced))
    }
}

impl Rewriting for RowsToBounds {
    fn forward(&self, point: Point) -> Point {
        self.subset.forward(point)
    }

    fn back(&self, point: Point) -> Point {
        self.subset.back(point)
    }

    /// Gives each multiplier back to the row that supplied its bound, last step first.
    fn back_duals(&self, mut duals: Duals) -> Duals {
        let (mut y, mut fixed) = (self.subset.expand(&duals.y), self.fixed.iter().rev().peekable());
        for (index, Step { row, target, factor, supplies }) in self.steps.iter().enumerate().rev() {
            let held = match *target {
                Target::Variable(col) => &mut duals.reduced[col as usize],
                Target::Row(first) => &mut y[first as usize],
            };
            y[*row] = if supplies[usize::from(*held < 0.0)] { std::mem::take(held) / factor } else { 0.0 };
            while let Some(&(_, col, entry)) = fixed.next_if(|entry| entry.0 == index) {
                duals.reduced[col] -= entry * y[*row];
            }
        }
        Duals { y, ..duals }
    }
}

/// Moves the fixed variables to the rows' bounds, where a barrier needs no interior for them.
pub(in crate::solve) fn without_fixed_columns(problem: &mut Problem) {
    let (lower, upper) = problem.bounds();
    if problem.is_split() || lower.zip(&upper, |lower, upper| upper - lower).all(|width| width > 0.0) {
        return;
    }
    let is_fixed = |entry: &(usize, f64)| lower.at(entry.0) == upper.at(entry.0);
    for group in &mut problem.constraints {
        let Some(entries) = entries(group) else { continue };
        let (mut live, mut sides) = (Csr::with_width(entries.cols), [Vec::new(), Vec::new()]);
        for row in 0..entries.rows() {
            live.push_row(entries.row(row).filter(|entry| !is_fixed(entry)));
            let terms = entries.row(row).filter(is_fixed).map(|(col, value)| value * lower.at(col));
            let own = shifted([group.lower.at(row), group.upper.at(row)], terms, ROUNDING);
            sides.iter_mut().zip(own).for_each(|(side, own)| side.push(own));
        }
        let [lower, upper] = sides.map(Values::from);
        *group = Constraints { matrix: Matrix::sparse(live), lower, upper };
    }
}
