//! Matrices that are given by a rule, and not by their entries.
//!
//! A backend has a kernel for each rule's products. A rule with few enough entries also passes for a sparse matrix, whose
//! entries are written out when they are first asked for. Any other is [implicit](Matrix::is_implicit).

mod composed;
mod convolution;
mod differences;
mod gaussian;
mod operator;
mod spectrum;

pub(crate) use composed::Composed;
pub(crate) use convolution::{Convolution, Stencil};
pub(crate) use differences::Differences;
pub(crate) use gaussian::Gaussian;
pub use operator::LinearOperator;
pub(crate) use operator::Own;
pub(crate) use spectrum::Spectrum;

use super::{Csr, MAX_DIMENSION, Matrix};
use crate::error::{Result, ensure};

/// The entries that may be written out, unless there are hardly more than rows and columns. They take 200 MB.
pub(crate) const STORABLE: usize = 1 << 24;
const SHORT_LINE: usize = 8;
/// The multiply-adds of a kernel that works in the cache, in the time in which a number is read from memory.
pub(crate) const MULTIPLY_ADDS_PER_READ: f64 = 12.0;

/// The lengths of an array's axes, of which the last is contiguous. One with fewer axes begins with ones.
pub(crate) type Grid = [usize; 3];

#[derive(Debug)]
pub(crate) enum Rule {
    Convolution(Convolution),
    Differences(Differences),
    Gaussian(Gaussian),
    Own(Own),
    Composed(Composed),
}

fn grid(name: &str, lengths: &[usize]) -> Result<Grid> {
    ensure!((1..=3).contains(&lengths.len()), "{name} has {} axes, but must have 1 to 3", lengths.len());
    let size = lengths.iter().fold(1usize, |size, &length| size.saturating_mul(length));
    ensure!(
        (1..=MAX_DIMENSION).contains(&size),
        "{name} is {lengths:?}, but must hold 1 to {MAX_DIMENSION} numbers"
    );
    let mut grid = [1; 3];
    grid[3 - lengths.len()..].copy_from_slice(lengths);
    Ok(grid)
}

pub(crate) fn volume(grid: Grid) -> usize {
    grid.iter().product()
}

/// The place along each axis of an array's entry.
pub(crate) fn coordinates([_, height, width]: Grid, index: usize) -> Grid {
    [index / width / height, index / width % height, index % width]
}

impl Rule {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Convolution(own) => (volume(own.shape), volume(own.shape)),
            Self::Differences(own) => (own.axes * volume(own.shape), volume(own.shape)),
            Self::Gaussian(own) => (own.points[0].len(), own.points[1].len()),
            Self::Own(own) => own.shape,
            Self::Composed(own) => own.shape.into(),
        }
    }

    /// About as many entries as it would have if it were stored.
    pub fn entries(&self) -> usize {
        let (rows, cols) = self.shape();
        match self {
            Self::Convolution(own) => rows * own.stencil(false, false).taps().min(cols),
            Self::Differences(_) => 2 * rows,
            Self::Gaussian(_) | Self::Own(_) => rows * cols,
            Self::Composed(own) => own.entries(),
        }
    }

    /// The numbers that a product reads and writes, and its multiply-adds.
    pub fn work(&self) -> [f64; 2] {
        let (rows, cols) = self.shape();
        let vectors = (2 * rows + cols) as f64;
        match self {
            Self::Convolution(own) => [vectors, own.stencil(false, false).multiply_adds()],
            Self::Differences(_) => [vectors, 0.0],
            Self::Gaussian(own) => [vectors, (rows * cols) as f64 * Gaussian::multiply_adds(&own.points[0])],
            Self::Own(_) => [Own::READS * vectors, 0.0],
            Self::Composed(own) => own.work(),
        }
    }

    /// The entries of a row, or of a column, in increasing order.
    fn line(&self, is_column: bool, index: usize) -> Vec<(usize, f64)> {
        let mut entries = match self {
            Self::Convolution(own) => own.stencil(is_column, false).row(index),
            Self::Differences(own) => own.line(is_column, index),
            Self::Gaussian(own) => own.line(is_column, index),
            Self::Own(own) => own.line(is_column, index),
            Self::Composed(own) => own.line(is_column, index),
        };
        entries.retain(|entry| entry.1 != 0.0);
        entries
    }

    pub(super) fn get(&self, row: usize, col: usize) -> f64 {
        match self {
            Self::Convolution(own) => own.stencil(false, false).get(row, col),
            Self::Gaussian(own) => own.get(row, col),
            Self::Composed(own) => own.entry([row, col], Matrix::get),
            Self::Differences(_) | Self::Own(_) => {
                self.line(false, row).iter().find(|entry| entry.0 == col).map_or(0.0, |entry| entry.1)
            }
        }
    }

    /// Its rows, or its columns as rows.
    pub(super) fn lines(&self, are_columns: bool) -> Csr {
        let (rows, cols) = self.shape();
        let (count, width) = if are_columns { (cols, rows) } else { (rows, cols) };
        let mut lines = Csr::with_width(width);
        (0..count).for_each(|index| lines.push_row(self.line(are_columns, index)));
        lines
    }

    /// Whether a test holds for all its entries, if that is known without them. The test must hold on an interval with 0 in it.
    pub(super) fn all(&self, holds: &(dyn Fn(f64) -> bool + Sync)) -> bool {
        match self {
            Self::Convolution(own) => own.stencil(false, false).weights.iter().all(|&weight| holds(weight)),
            Self::Differences(_) => holds(-1.0) && holds(1.0),
            Self::Gaussian(_) => holds(1.0),
            Self::Own(_) => false,
            Self::Composed(own) => own.all(holds),
        }
    }

    /// Its name, and the numbers that tell it from another of that name.
    pub(super) fn definition(&self) -> (&'static str, Vec<f64>) {
        let sizes = |sizes: &[usize]| Vec::from_iter(sizes.iter().map(|&size| size as f64));
        let (name, numbers) = match self {
            Self::Convolution(own) => {
                ("convolution", [sizes(&own.shape), sizes(&own.size), own.kernel.clone()].concat())
            }
            Self::Differences(own) => ("differences", sizes(&own.shape)),
            Self::Gaussian(own) => {
                ("gaussian", own.points.each_ref().map(|set| &set.coordinates[..]).concat())
            }
            Self::Own(_) => ("own", Vec::new()),
            Self::Composed(own) => ("composed", own.definition()),
        };
        (name, [sizes(&<[usize; 2]>::from(self.shape())), numbers].concat())
    }

    /// For one that is square.
    pub(super) fn require_symmetric(&self) -> Result<()> {
        let (is_symmetric, cause) = match self {
            Self::Convolution(own) => {
                let [plain, transposed] = [false, true].map(|side| own.stencil(side, false));
                (
                    plain.is_near(transposed),
                    "its kernel must be odd in each length, and the same when it is reversed",
                )
            }
            Self::Gaussian(own) => {
                (own.is_symmetric(), "its `rows` and its `columns` must be the same points")
            }
            Self::Own(own) => (own.is_symmetric(), "uᵀ(Av) is not vᵀ(Au) for random u and v"),
            Self::Differences(_) | Self::Composed(_) => (false, "for the squares of its rows, use `square`"),
        };
        ensure!(is_symmetric, "`matrix` is not symmetric: {cause}");
        Ok(())
    }

    /// Whether this holds for any rule that it is made of.
    fn any(&self, test: fn(&Self) -> bool) -> bool {
        let Self::Composed(own) = self else { return test(self) };
        own.parts.iter().filter_map(|part| part.inner.rule()).any(test)
    }
}

impl Matrix {
    /// Whether it is a rule with too many entries to write out, so that only its products may be used.
    pub(crate) fn is_implicit(&self) -> bool {
        self.rule().is_some() && self.stored() > STORABLE.max(SHORT_LINE * (self.nrows() + self.ncols()))
    }

    /// Whether its entries are worth reading one by one, for a pattern among them.
    pub(crate) fn is_sparse(&self) -> bool {
        !self.is_dense() && !self.is_implicit()
    }

    /// Whether any of it is a user's operator, whose products are the host's.
    pub(crate) fn is_own(&self) -> bool {
        self.rule().is_some_and(|rule| rule.any(|rule| matches!(rule, Rule::Own(_))))
    }

    /// Whether any of it is a Gaussian kernel, which is dense and has cheap columns.
    pub(crate) fn is_a_kernel(&self) -> bool {
        self.rule().is_some_and(|rule| rule.any(|rule| matches!(rule, Rule::Gaussian(_))))
    }

    /// An entry of the diagonal of a symmetric matrix, or 0 past its end. That of a user's implicit operator is an estimate.
    pub(crate) fn diagonal_at(&self, index: usize) -> f64 {
        match self.rule().filter(|_| self.is_implicit()) {
            _ if index >= self.nrows() => 0.0,
            Some(Rule::Own(own)) => own.diagonal_at(index),
            Some(Rule::Composed(own)) => own.entry([index; 2], |inner, row, col| match row == col {
                true => inner.diagonal_at(row),
                false => inner.get(row, col),
            }),
            _ => self.get(index, index),
        }
    }

    /// The same matrix with its entries stored, however many they are.
    pub(crate) fn written_out(&self) -> Self {
        let Some(rule) = self.rule() else { return self.clone() };
        let is_by_columns = self.is_by_columns();
        self.parts().with_a_kernel().unwrap_or_else(|| {
            let are_columns = self.nrows() > self.ncols();
            let lines = Self::sparse(rule.lines(are_columns != is_by_columns));
            if are_columns { lines.transposed() } else { lines }
        })
    }

    /// The entries of a row that are not 0, without writing out any other.
    pub(crate) fn entries_of(&self, row: usize) -> Vec<(usize, f64)> {
        match self.rule() {
            Some(rule) => rule.line(self.is_by_columns(), row),
            None if self.is_dense() => {
                self.row(row).into_iter().enumerate().filter(|own| own.1 != 0.0).collect()
            }
            None => self.sparse_rows().row(row).collect(),
        }
    }
}
