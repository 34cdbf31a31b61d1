//! Finds the simplices in a problem on the orthant: equalities that each fix the sum of a run of
//! variables, and that together cover every variable once.

use super::{LARGE, Rewriting};
use crate::method::Point;
use crate::problem::{Block, Constraints, Problem, Shape, limits};

pub(in crate::solve) struct Tiling {
    /// The row of each simplex, with the entry that its variables share there.
    tiles: Vec<(usize, f64)>,
    /// The other rows.
    kept: Vec<usize>,
}

impl Tiling {
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let (first, others) = problem.constraints.split_first()?;
        // The other rows would have to be copied, and a dense system gains nothing from having one less.
        let is_costly = first.matrix.is_dense() && first.rows() > 1 && first.matrix.stored() > LARGE;
        if is_costly || problem.is_split() || !problem.is_on_a_box() {
            return None;
        }
        let (lower, upper) = limits(&problem.blocks);
        let entries = lower.are(0.0).then(|| first.matrix.sparse_rows())?;
        let as_tile = |row: usize| {
            let (cols, values) = (&entries.indices[entries.span(row)], &entries.values[entries.span(row)]);
            let (run, total) =
                (*cols.first()? as usize..*cols.last()? as usize + 1, first.lower.at(row) / values[0]);
            let is_sum = run.len() == cols.len() && values.iter().all(|&value| value == values[0]);
            let is_fixed = first.lower.at(row) == first.upper.at(row) && total > 0.0 && total.is_finite();
            (is_sum && is_fixed && run.clone().all(|i| upper.at(i) >= total))
                .then_some((run, row, values[0], total))
        };
        let mut found: Vec<_> = (0..first.rows()).filter_map(as_tile).collect();
        found.sort_by_key(|tile| (tile.0.start, tile.0.end));
        let mut end = 0;
        found.retain(|tile| {
            tile.0.start == end && {
                end = tile.0.end;
                true
            }
        });
        if end < problem.variables {
            return None;
        }
        let mut is_tile = vec![false; problem.rows()];
        found.iter().for_each(|tile| is_tile[tile.1] = true);
        let kept: Vec<usize> = (0..problem.rows()).filter(|&row| !is_tile[row]).collect();
        let own = &kept[..first.rows() - found.len()];
        let rest = (!own.is_empty()).then(|| Constraints {
            matrix: first.matrix.select_rows(own),
            lower: first.lower.select(own),
            upper: first.upper.select(own),
        });
        let (sizes, totals): (Vec<usize>, Vec<f64>) = found.iter().map(|tile| (tile.0.len(), tile.3)).unzip();
        let shape = match totals[..] {
            [total] => Shape::Simplex { total, at_most: false },
            _ => Shape::Simplices { sizes, totals: totals.into() },
        };
        let tiled = Problem {
            blocks: vec![Block { range: 0..problem.variables, shape }],
            constraints: rest.into_iter().chain(others.iter().cloned()).collect(),
            ..problem.clone()
        };
        Some((Self { tiles: found.iter().map(|tile| (tile.1, tile.2)).collect(), kept }, tiled))
    }

    /// Gives the multipliers of the simplices' totals to the rows that they were.
    pub fn return_totals(&self, totals: Vec<f64>, y: &mut [f64]) {
        self.tiles.iter().zip(totals).for_each(|(&(row, entry), total)| y[row] = total / entry);
    }
}

impl Rewriting for Tiling {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        Point::new(x, self.kept.iter().filter_map(|&row| y.get(row).copied()).collect())
    }

    fn back(&self, point: Point) -> Point {
        let mut y = vec![0.0; self.kept.len() + self.tiles.len()];
        self.kept.iter().zip(&point.y).for_each(|(&row, &own)| y[row] = own);
        Point { y, ..point }
    }
}
