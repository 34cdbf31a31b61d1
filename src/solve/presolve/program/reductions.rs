//! The reductions of a linear program that change no entry of its matrix.
//!
//! Rows go if they are singletons, forcing or redundant. Columns go if they are fixed, dominated, singletons or parallel.

use std::collections::HashMap;

use super::aggregation::sum;
use super::steps::{Postsolve, Step};
use super::{HUGE, PIVOT, Program, times};
use crate::method::accuracy::NOISE;
use crate::problem::Csr;
use crate::solve::presolve::rows::tighten;

/// A chain of reductions that each allow the next could take as many passes as it has links.
const MOST_PASSES: usize = 30;

struct Work<'a> {
    program: &'a mut Program,
    columns: Csr,
    /// Whether each row and each column is left, and whether anything about it has changed since it was looked at.
    is_row: Vec<bool>,
    is_column: Vec<bool>,
    is_new_row: Vec<bool>,
    is_new_column: Vec<bool>,
    columns_left: usize,
    steps: Vec<Step>,
}

impl Work<'_> {
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.program.rows.row(row).filter(|entry| self.is_column[entry.0])
    }

    fn column(&self, col: usize) -> impl Iterator<Item = (usize, f64)> {
        self.columns.row(col).filter(|entry| self.is_row[entry.0])
    }

    fn renew_columns_of(&mut self, row: usize) {
        self.program.rows.row(row).for_each(|(col, _)| self.is_new_column[col] = true);
    }

    fn renew_rows_of(&mut self, col: usize) {
        self.columns.row(col).for_each(|(row, _)| self.is_new_row[row] = true);
    }

    fn remove_column(&mut self, col: usize, step: Step) {
        (self.is_column[col], self.columns_left) = (false, self.columns_left - 1);
        self.renew_rows_of(col);
        self.steps.push(step);
    }

    fn fix(&mut self, col: usize, value: f64) {
        let Program { ranges, costs, offset, .. } = &mut *self.program;
        self.columns
            .row(col)
            .for_each(|(row, entry)| ranges[row] = ranges[row].map(|end| sum(end, -entry * value)));
        *offset += costs[col] * value;
        self.remove_column(col, Step::Fixed { col, value });
    }

    /// Nothing if the row cannot be met.
    fn reduce_row(&mut self, row: usize) -> Option<()> {
        let (range, (ends, sizes)) = (self.program.ranges[row], self.program.activity(self.row(row)));
        // By how much each side of the range is beyond the same end of the activity, and beyond the other.
        let excess = |side: usize, end: usize| match (range[side] - ends[end]) * [1.0, -1.0][side] {
            _ if range[side].is_infinite() => f64::NEG_INFINITY,
            slight if slight.abs() <= NOISE * sizes[end] && slight.is_finite() => 0.0,
            excess => excess,
        };
        (excess(0, 1) <= 0.0 && excess(1, 0) <= 0.0).then_some(())?;
        let is_redundant = [0, 1].map(|side| excess(side, side) <= 0.0);
        if is_redundant == [true; 2] {
        } else if let Some(side) = (0..2).find(|&side| excess(side, 1 - side) == 0.0) {
            let entries = Vec::from_iter(self.row(row));
            for &(col, entry) in &entries {
                self.program.bounds[col] =
                    [self.program.bounds[col][usize::from((entry > 0.0) == (side == 0))]; 2];
                self.renew_rows_of(col);
            }
            self.steps.push(Step::Forcing { row, sign: [1.0, -1.0][side], entries });
        } else if let [(col, entry)] = Vec::from_iter(self.row(row).take(2))[..] {
            let supplies = tighten(&mut self.program.bounds[col], range, entry, NOISE)?;
            self.steps.push(Step::Bound { row, col, entry, supplies });
            self.renew_rows_of(col);
        } else {
            if let Some(side) = (0..2).find(|&side| is_redundant[side] && range[side].is_finite()) {
                self.program.ranges[row][side] = [f64::NEG_INFINITY, f64::INFINITY][side];
                self.renew_columns_of(row);
            }
            return Some(());
        }
        self.is_row[row] = false;
        self.renew_columns_of(row);
        Some(())
    }

    fn reduce_column(&mut self, col: usize) {
        let (Program { ranges, costs, sizes, scale, .. }, near) =
            (&*self.program, self.program.near_bounds(col));
        // Whether neither its cost nor any row keeps it from going to this bound.
        let is_dominated = |side: usize| {
            let is_open =
                |(row, entry): (usize, f64)| ranges[row][side ^ usize::from(entry < 0.0)].is_infinite();
            near[side].is_finite() && costs[col] * [1.0, -1.0][side] >= 0.0 && self.column(col).all(is_open)
        };
        if let Some(side) = (0..2).find(|&side| near[0] == near[1] || is_dominated(side)) {
            return self.fix(col, near[side]);
        }
        let mut entries = self.column(col);
        let (Some((row, entry)), None) = (entries.next(), entries.next()) else { return };
        drop(entries);
        let (range, bounds, price) = (ranges[row], self.program.bounds[col], costs[col] / entry);
        let is_slack =
            price == 0.0 || range[0] == range[1] && (costs[col] * sizes[col]).abs() <= HUGE * PIVOT * scale;
        // A long row has too many singletons to be read for each.
        let largest = || self.program.largest(self.row(row).take(64));
        if !is_slack || entry.abs() * sizes[col] < PIVOT * largest() {
            return;
        }
        let (Program { rows, ranges, costs, offset, .. }, [low, high]) =
            (&mut *self.program, times(entry, bounds));
        ranges[row] = [sum(range[0], -high), sum(range[1], -low)];
        if price != 0.0 {
            rows.row(row).for_each(|(other, entry)| costs[other] = sum(costs[other], -price * entry));
            *offset += price * range[0];
        }
        if price != 0.0 || ranges[row].map(f64::is_finite) != range.map(f64::is_finite) {
            self.renew_columns_of(row);
        }
        self.remove_column(col, Step::Slack { col, row, entry, bounds, range, price });
    }

    /// For a column that is `factor` times an earlier one. Returns the one of the two that is left, or the earlier.
    fn reduce_parallel(&mut self, col: usize, kept: usize, factor: f64) -> usize {
        let Program { bounds, costs, .. } = &*self.program;
        let (excess, both) = (sum(costs[col], -factor * costs[kept]), [bounds[col], bounds[kept]]);
        if excess == 0.0 && both == [col, kept].map(|own| self.program.near_bounds(own)) {
            let added = times(factor, both[0]);
            self.program.bounds[kept] = [both[1][0] + added[0], both[1][1] + added[1]];
            self.program.sizes[kept] = self.program.sizes[kept].max(factor.abs() * self.program.sizes[col]);
            self.remove_column(col, Step::Merged { col, kept, factor, bounds: both });
            return kept;
        }
        // The dearer one goes to a bound, if the other can make up for any of that.
        for (dear, cheap, excess) in [(col, kept, excess), (kept, col, -excess * factor)] {
            let side = usize::from(excess < 0.0);
            let value = self.program.near_bounds(dear)[side];
            if value.is_finite() && self.program.bounds[cheap][side ^ usize::from(factor > 0.0)].is_infinite()
            {
                self.fix(dear, value);
                return cheap;
            }
        }
        kept
    }

    fn reduce_parallel_columns(&mut self) {
        let mut seen = HashMap::with_capacity(self.columns_left);
        for col in 0..self.is_column.len() {
            let Some((_, lead)) = self.column(col).next().filter(|_| self.is_column[col]) else { continue };
            let shape = |col: usize, lead: f64| self.column(col).map(move |(row, entry)| (row, entry / lead));
            let mix = |hash: u64, (row, ratio): (usize, f64)| {
                (hash.rotate_left(23) ^ ratio.to_bits() ^ row as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            };
            let first = seen.entry(shape(col, lead).fold(0, mix)).or_insert((col, lead));
            if first.0 != col
                && shape(first.0, first.1).eq(shape(col, lead))
                && self.reduce_parallel(col, first.0, lead / first.1) == col
            {
                *first = (col, lead);
            }
        }
    }

    /// Goes over all that has changed, until nothing has.
    fn settle(&mut self) -> Option<()> {
        for _ in 0..MOST_PASSES {
            for row in 0..self.is_row.len() {
                if std::mem::take(&mut self.is_new_row[row]) && self.is_row[row] {
                    self.reduce_row(row)?;
                }
            }
            for col in 0..self.is_column.len() {
                if std::mem::take(&mut self.is_new_column[col])
                    && self.is_column[col]
                    && self.columns_left > 1
                {
                    self.reduce_column(col);
                }
            }
            if !self.is_new_row.contains(&true) {
                break;
            }
        }
        Some(())
    }
}

/// Nothing if the program seems infeasible, which is left for a proof to show.
pub(super) fn reduce(program: &mut Program) -> Option<Postsolve> {
    let (rows, cols) = (vec![true; program.ranges.len()], vec![true; program.bounds.len()]);
    let mut work = Work {
        columns: program.rows.transposed(),
        columns_left: cols.len(),
        program,
        is_new_row: rows.clone(),
        is_new_column: cols.clone(),
        is_row: rows,
        is_column: cols,
        steps: Vec::new(),
    };
    work.settle()?;
    work.reduce_parallel_columns();
    work.settle()?;
    let Work { is_row, is_column, steps, .. } = work;
    let [kept_rows, kept_columns] =
        [&is_row, &is_column].map(|is| Vec::from_iter((0..is.len()).filter(|&k| is[k])));
    let (mut places, mut rows) = (vec![0; is_column.len()], Csr::with_width(kept_columns.len()));
    kept_columns.iter().enumerate().for_each(|(place, &col)| places[col] = place);
    for &row in &kept_rows {
        rows.push_row(
            program.rows.row(row).filter(|entry| is_column[entry.0]).map(|(col, entry)| (places[col], entry)),
        );
    }
    let of_columns = |values: &[f64]| kept_columns.iter().map(|&col| values[col]).collect();
    let left = Program {
        rows,
        ranges: kept_rows.iter().map(|&row| program.ranges[row]).collect(),
        bounds: kept_columns.iter().map(|&col| program.bounds[col]).collect(),
        costs: of_columns(&program.costs),
        sizes: of_columns(&program.sizes),
        ..*program
    };
    let Program { rows, costs, .. } = std::mem::replace(program, left);
    Some(Postsolve { steps, rows, costs, kept_rows, kept_columns })
}
