//! Which part of each array a rank reads.

use std::cell::Cell;
use std::ops::Range;

use crate::error::{Result, ensure};
use crate::problem::Matrix;
use crate::ranks::{Ranks, Share};

/// The split of a problem's variables, whose number is known from the first array that has them.
#[derive(Default)]
pub(super) struct Split {
    pub ranks: Ranks,
    total: Cell<Option<usize>>,
}

/// What an array's entries go with.
#[derive(Clone, Copy)]
pub(super) enum Extent<'a> {
    /// Something that every rank needs whole.
    Whole,
    /// A column for each variable.
    Columns(&'a Split),
    /// One row or column, with an entry for each variable.
    Entries(&'a Split),
}

impl Split {
    pub fn new(ranks: Ranks) -> Self {
        Self { ranks, total: Cell::new(None) }
    }

    /// This rank's part of an array's `count` variables.
    pub fn part(&self, count: usize) -> Result<Range<usize>> {
        if self.ranks.are_several() {
            let (total, ranks) = (self.total.replace(Some(count)).unwrap_or(count), self.ranks.count());
            ensure!(count == total, "it is for {count} variables, but there are {total}");
            ensure!(total >= ranks, "{total} variables are too few for {ranks} ranks");
        }
        Ok(self.ranks.part(count))
    }

    pub fn share(&self) -> Share {
        let total = self.total.get().unwrap_or(0);
        let own = self.ranks.part(total);
        Share { ranks: self.ranks, before: own.start, after: total - own.end }
    }
}

impl Extent<'_> {
    /// The rows and the columns to keep of an array of this shape.
    pub fn window(self, rows: usize, cols: usize) -> Result<(Range<usize>, Range<usize>)> {
        Ok(match self {
            Self::Entries(split) if cols == 1 => (split.part(rows)?, 0..1),
            Self::Entries(split) if rows == 1 => (0..1, split.part(cols)?),
            Self::Columns(split) => (0..rows, split.part(cols)?),
            Self::Whole | Self::Entries(_) => (0..rows, 0..cols),
        })
    }

    /// This rank's part of a matrix that was read whole.
    pub fn cut(self, matrix: Matrix) -> Result<Matrix> {
        let (rows, cols) = self.window(matrix.nrows(), matrix.ncols())?;
        let keep = |matrix: Matrix, cols: Range<usize>| {
            if cols.len() == matrix.ncols() {
                matrix
            } else {
                matrix.select_columns(&cols.clone().collect::<Vec<_>>(), &vec![1.0; cols.len()])
            }
        };
        Ok(keep(keep(matrix, cols).transposed(), rows).transposed())
    }
}
