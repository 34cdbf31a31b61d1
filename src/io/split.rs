//! Which part of each array a rank reads, and in which order.

use std::cell::{Cell, OnceCell};
use std::collections::HashMap;
use std::ops::Range;

use crate::error::{Result, ensure};
use crate::problem::Matrix;
use crate::ranks::{Ranks, Share};

/// The split of a problem's variables, whose number and names are known from the first array that has them.
#[derive(Default)]
pub(super) struct Split {
    pub ranks: Ranks,
    total: Cell<Option<usize>>,
    pub names: OnceCell<Vec<String>>,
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
        Self { ranks, ..Self::default() }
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
    /// Where each variable stands among an array's names, if they are the same names in another order.
    pub fn align(self, names: &[String], doubts: &mut Vec<String>) -> Result<Option<Vec<usize>>> {
        let (Self::Columns(split) | Self::Entries(split), [_, _, ..]) = (self, names) else {
            return Ok(None);
        };
        let known = split.names.get_or_init(|| names.to_vec());
        if known.iter().zip(names).all(|(known, name)| known == name) || known.len() != names.len() {
            return Ok(None);
        }
        let places: HashMap<&String, usize> = names.iter().zip(0..).collect();
        let order: Vec<usize> = known.iter().filter_map(|name| places.get(name).copied()).collect();
        if order.iter().collect::<std::collections::HashSet<_>>().len() == known.len() {
            return Ok(Some(order));
        }
        let stray = known.iter().enumerate().find(|(place, name)| {
            places.get(name).is_some_and(|own| own != place) && names[*place] != **name
        });
        ensure!(
            stray.is_none(),
            "only some of its names are the variables', and in another order, such as `{}`",
            stray.map_or("", |stray| stray.1)
        );
        doubts
            .push("its names are not those of the variables, so it is matched with them by position".into());
        Ok(None)
    }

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
            if cols.len() == matrix.ncols() { matrix } else { reordered(&matrix, &Vec::from_iter(cols)) }
        };
        Ok(keep(keep(matrix, cols).transposed(), rows).transposed())
    }
}

pub(super) fn reordered(matrix: &Matrix, columns: &[usize]) -> Matrix {
    matrix.select_columns(columns, &vec![1.0; columns.len()])
}
