//! Dense matrices, sparse ones and rules behind one cheaply cloned type.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;

use super::margins::Margins;
use super::sparse::Csr;
use super::{MULTIPLY_ADDS_PER_READ, Rule, Values};
use crate::error::{Error, Result, ensure};
use crate::parallel;
use crate::simd::Entry;

/// The most rows, columns or variables: positions are 32-bit numbers in the kernels.
pub(crate) const MAX_DIMENSION: usize = i32::MAX as usize;

/// A sparse entry takes as long as this many dense ones.
pub(crate) const READS_PER_SPARSE_ENTRY: usize = 3;

/// A matrix that is dense, sparse or given by a rule. Clones share the data.
#[derive(Clone, Debug)]
pub struct Matrix {
    storage: Arc<Storage>,
    /// Whether the storage holds the columns as its lines, and not the rows.
    by_columns: bool,
}

#[derive(Debug)]
enum Storage {
    Dense {
        lines: usize,
        width: usize,
        values: Numbers<f64>,
    },
    Single {
        lines: usize,
        width: usize,
        values: Numbers<f32>,
    },
    /// With its transpose, and the margins of both, once they are asked for.
    Sparse {
        lines: Csr,
        across: OnceLock<Csr>,
        margins: Box<[OnceLock<Option<Margins>>; 2]>,
    },
    /// With its rows and its columns, once they are asked for.
    Rule(Rule, Box<[OnceLock<Csr>; 2]>),
}

/// A dense matrix's entries.
enum Numbers<T> {
    Owned(Vec<T>),
    Shared(Box<dyn AsRef<[T]> + Send + Sync>),
}

impl<T> std::ops::Deref for Numbers<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Owned(values) => values,
            Self::Shared(values) => (**values).as_ref(),
        }
    }
}

impl<T> std::fmt::Debug for Numbers<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "[{} numbers]", self.len())
    }
}

/// How a matrix lies in memory.
pub(crate) enum Layout<'a> {
    Dense(Dense<'a, f64>),
    Single(Dense<'a, f32>),
    Sparse(&'a Csr),
}

/// `lines` consecutive runs of `width` numbers: the rows, or if `by_columns` the columns.
#[derive(Clone, Copy)]
pub(crate) struct Dense<'a, T> {
    pub lines: usize,
    pub width: usize,
    pub values: &'a [T],
    pub by_columns: bool,
}

impl<'a, T> Dense<'a, T> {
    pub fn line(&self, line: usize) -> &'a [T] {
        &self.values[line * self.width..][..self.width]
    }
}

/// The entries that a thread takes at a time.
pub(super) const TASK: usize = 1 << 14;

fn hold_for_all<T: Entry>(values: &[T], holds: impl Fn(f64) -> bool + Sync) -> bool {
    parallel::all(values.len().div_ceil(TASK), |task| {
        values[task * TASK..].iter().take(TASK).fold(true, |all, &value| all & holds(value.into()))
    })
}

impl Matrix {
    /// A dense matrix from its rows, one after another.
    pub fn from_row_major(rows: usize, cols: usize, values: Vec<f64>) -> Result<Self> {
        Self::require_filled(rows, cols, values.len())?;
        Ok(Self::dense(rows, cols, values))
    }

    /// Like [`Self::from_row_major`], from memory that something else owns, such as a mapped file.
    pub fn from_shared(
        rows: usize,
        cols: usize,
        values: impl AsRef<[f64]> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::require_filled(rows, cols, values.as_ref().len())?;
        Ok(Storage::Dense { lines: rows, width: cols, values: Numbers::Shared(Box::new(values)) }.into())
    }

    /// Like [`Self::from_shared`], in half the memory. Products are still summed in `f64`.
    pub fn from_shared_f32(
        rows: usize,
        cols: usize,
        values: impl AsRef<[f32]> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::require_filled(rows, cols, values.as_ref().len())?;
        Ok(Storage::Single { lines: rows, width: cols, values: Numbers::Shared(Box::new(values)) }.into())
    }

    /// A sparse matrix whose row `i` is the entries `offsets[i]..offsets[i + 1]`, in increasing columns.
    pub fn from_compressed_rows(
        cols: usize,
        offsets: Vec<usize>,
        columns: Vec<u32>,
        values: Vec<f64>,
    ) -> Result<Self> {
        let is_cut =
            offsets.first() == Some(&0) && offsets.is_sorted() && offsets.last() == Some(&values.len());
        ensure!(
            is_cut && columns.len() == values.len(),
            "the offsets must rise from 0 to the number of entries"
        );
        Self::require_shape(offsets.len() - 1, cols)?;
        for (row, columns) in offsets.windows(2).map(|ends| &columns[ends[0]..ends[1]]).enumerate() {
            let is_ordered = columns.is_sorted_by(|a, b| a < b)
                && columns.last().is_none_or(|&last| (last as usize) < cols);
            ensure!(is_ordered, "the columns of row {} must increase and stay below {cols}", row + 1);
        }
        Ok(Self::sparse(Csr { cols, offsets, indices: columns, values }))
    }

    fn require_filled(rows: usize, cols: usize, count: usize) -> Result<()> {
        ensure!(
            rows.checked_mul(cols) == Some(count),
            "{count} numbers do not fill a {rows} × {cols} matrix"
        );
        Ok(())
    }

    /// A sparse matrix from `(row, column, value)` entries counted from 0. Repeated entries add up.
    pub fn from_triplets(
        rows: usize,
        cols: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        Self::require_shape(rows, cols)?;
        let narrow = |(row, col, value): (usize, usize, f64)| {
            ensure!(row < rows && col < cols, "entry ({row}, {col}) lies outside a {rows} × {cols} matrix");
            Ok((row as u32, col as u32, value))
        };
        let entries = entries.into_iter().map(narrow).collect::<Result<Vec<_>>>()?;
        Ok(Self::sparse(Csr::from_entries(rows, cols, &entries)))
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.shape().0
    }

    /// The number of columns.
    pub fn ncols(&self) -> usize {
        self.shape().1
    }

    /// The transpose, which shares this matrix's data.
    #[must_use]
    pub fn transposed(&self) -> Self {
        Self { storage: Arc::clone(&self.storage), by_columns: !self.by_columns }
    }

    pub(crate) fn dense(rows: usize, cols: usize, values: Vec<f64>) -> Self {
        Storage::Dense { lines: rows, width: cols, values: Numbers::Owned(values) }.into()
    }

    pub(crate) fn sparse(rows: Csr) -> Self {
        Storage::Sparse { lines: rows, across: OnceLock::new(), margins: Default::default() }.into()
    }

    pub(crate) fn require_shape(rows: usize, cols: usize) -> Result<()> {
        ensure!(
            rows.max(cols) <= MAX_DIMENSION,
            "a {rows} × {cols} matrix exceeds the limit of {MAX_DIMENSION} rows or columns"
        );
        Ok(())
    }

    fn shape(&self) -> (usize, usize) {
        let (lines, width) = match &*self.storage {
            Storage::Dense { lines, width, .. } | Storage::Single { lines, width, .. } => (*lines, *width),
            Storage::Sparse { lines, .. } => (lines.rows(), lines.cols),
            Storage::Rule(rule, _) => rule.shape(),
        };
        if self.by_columns { (width, lines) } else { (lines, width) }
    }

    /// The matrix or its transpose, whichever has its rows together in memory.
    pub(crate) fn as_stored(&self) -> Self {
        Self { storage: Arc::clone(&self.storage), by_columns: false }
    }

    /// Whether its columns are together in memory, and not its rows.
    pub(crate) fn is_by_columns(&self) -> bool {
        self.by_columns
    }

    /// Whether it is a clone of another.
    pub(crate) fn is_the_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.storage, &other.storage) && self.by_columns == other.by_columns
    }

    /// Whether the two are stored alike, with the same entries. A rule equals only its clones.
    pub(crate) fn equals(&self, other: &Self) -> bool {
        let have_the_same_entries = || match (&*self.storage, &*other.storage) {
            (Storage::Dense { values: a, .. }, Storage::Dense { values: b, .. }) => **a == **b,
            (Storage::Single { values: a, .. }, Storage::Single { values: b, .. }) => **a == **b,
            (Storage::Sparse { lines: a, .. }, Storage::Sparse { lines: b, .. }) => {
                a.offsets == b.offsets && a.indices == b.indices && a.values == b.values
            }
            _ => false,
        };
        self.is_the_same_as(other)
            || self.by_columns == other.by_columns && self.shape() == other.shape() && have_the_same_entries()
    }

    /// The matrices that share its data, itself among them.
    pub(crate) fn holders(&self) -> usize {
        Arc::strong_count(&self.storage)
    }

    /// Its rule, or that of its transpose if it [is by columns](Self::is_by_columns).
    pub(crate) fn rule(&self) -> Option<&Rule> {
        if let Storage::Rule(rule, _) = &*self.storage { Some(rule) } else { None }
    }

    /// The number of entries that are stored, or that a rule stands for.
    pub(crate) fn stored(&self) -> usize {
        match &*self.storage {
            Storage::Sparse { lines, .. } => lines.values.len(),
            Storage::Rule(rule, _) => rule.entries(),
            _ => self.nrows() * self.ncols(),
        }
    }

    /// The dense entries that a product could read in the time that it takes over this matrix.
    pub(crate) fn reads(&self) -> f64 {
        match self.rule().map(Rule::work) {
            Some([numbers, multiply_adds]) => numbers + multiply_adds / MULTIPLY_ADDS_PER_READ,
            None => (self.stored() * if self.is_dense() { 1 } else { READS_PER_SPARSE_ENTRY }) as f64,
        }
    }

    pub(crate) fn is_dense(&self) -> bool {
        matches!(*self.storage, Storage::Dense { .. } | Storage::Single { .. })
    }

    /// The data. A sparse matrix always comes by rows, and is sorted that way on first use. So does a rule,
    /// which must not be [implicit](Self::is_implicit).
    pub(crate) fn layout(&self) -> Layout<'_> {
        match &*self.storage {
            &Storage::Dense { lines, width, ref values } => {
                Layout::Dense(Dense { lines, width, values, by_columns: self.by_columns })
            }
            &Storage::Single { lines, width, ref values } => {
                Layout::Single(Dense { lines, width, values, by_columns: self.by_columns })
            }
            Storage::Sparse { lines, across, .. } if self.by_columns => {
                Layout::Sparse(across.get_or_init(|| lines.transposed()))
            }
            Storage::Sparse { lines, .. } => Layout::Sparse(lines),
            Storage::Rule(rule, sides) => {
                // The fewer lines are the cheaper to find.
                let are_columns = rule.shape().0 > rule.shape().1;
                let fewer = sides[usize::from(are_columns)].get_or_init(|| rule.lines(are_columns));
                Layout::Sparse(sides[usize::from(self.by_columns)].get_or_init(|| fewer.transposed()))
            }
        }
    }

    /// Its rows as margins, if it is sparse and most of them are.
    pub(crate) fn margins(&self) -> Option<&Margins> {
        let Storage::Sparse { margins, .. } = &*self.storage else { return None };
        let rows = self.sparse_rows();
        margins[usize::from(self.by_columns)].get_or_init(|| Margins::of(&rows)).as_ref()
    }

    /// Its rows, if it is sparse and has not been sorted by columns.
    pub(crate) fn lone_sparse_rows(&self) -> Option<&Csr> {
        let Storage::Sparse { lines, across, .. } = &*self.storage else { return None };
        (!self.by_columns && across.get().is_none()).then_some(lines)
    }

    /// The entries of a single row or column.
    pub(crate) fn into_entries(mut self) -> Vec<f64> {
        if let Some(Storage::Dense { values: Numbers::Owned(values), .. }) = Arc::get_mut(&mut self.storage) {
            return std::mem::take(values);
        }
        let mut entries = vec![0.0; self.nrows() * self.ncols()];
        self.for_each_entry(|row, col, value| entries[row + col] = value);
        entries
    }

    /// The non-zero entries by rows, copied out if the matrix is dense.
    pub(crate) fn sparse_rows(&self) -> Cow<'_, Csr> {
        if let Layout::Sparse(rows) = self.layout() {
            return Cow::Borrowed(rows);
        }
        let mut rows = Csr::with_width(self.ncols());
        for row in 0..self.nrows() {
            rows.push_row(
                (0..self.ncols()).map(|col| (col, self.get(row, col))).filter(|entry| entry.1 != 0.0),
            );
        }
        Cow::Owned(rows)
    }

    #[inline]
    pub(crate) fn get(&self, row: usize, col: usize) -> f64 {
        let (line, position) = if self.by_columns { (col, row) } else { (row, col) };
        self.at(line, position)
    }

    #[inline]
    fn at(&self, line: usize, position: usize) -> f64 {
        match &*self.storage {
            Storage::Dense { width, values, .. } => values[line * width + position],
            Storage::Single { width, values, .. } => values[line * width + position].into(),
            Storage::Sparse { lines, .. } => lines.get(line, position),
            Storage::Rule(..) if !self.is_implicit() && self.is_own() => {
                self.as_stored().sparse_rows().get(line, position)
            }
            Storage::Rule(rule, _) => rule.get(line, position),
        }
    }

    /// Visits `(row, column, value)` for every non-zero entry, in storage order.
    pub(crate) fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let mut visit = |line, position, value| match (value != 0.0, self.by_columns) {
            (false, _) => {}
            (true, false) => visit(line, position, value),
            (true, true) => visit(position, line, value),
        };
        match &*self.storage {
            &(Storage::Dense { lines, width, .. } | Storage::Single { lines, width, .. }) => {
                for line in 0..lines {
                    (0..width).for_each(|position| visit(line, position, self.at(line, position)));
                }
            }
            Storage::Sparse { .. } | Storage::Rule(..) => {
                let stored = self.as_stored();
                let lines = stored.sparse_rows();
                for line in 0..lines.rows() {
                    lines.row(line).for_each(|(position, value)| visit(line, position, value));
                }
            }
        }
    }

    /// Whether something holds for every stored entry. For a rule it must hold on an interval with 0 in it, and a doubt
    /// counts as no.
    pub(crate) fn all(&self, holds: impl Fn(f64) -> bool + Sync) -> bool {
        match &*self.storage {
            Storage::Dense { values, .. } => hold_for_all(values, holds),
            Storage::Single { values, .. } => hold_for_all(values, holds),
            Storage::Sparse { lines, .. } => hold_for_all(&lines.values, holds),
            Storage::Rule(rule, _) => rule.all(&holds),
        }
    }

    /// A row with its zeros.
    pub(crate) fn row(&self, row: usize) -> Vec<f64> {
        match self.is_dense().then(|| self.layout()) {
            Some(Layout::Dense(dense)) if !dense.by_columns => dense.line(row).to_vec(),
            _ => (0..self.ncols()).map(|col| self.get(row, col)).collect(),
        }
    }

    /// The first entry, in storage order, that is `faulty`.
    pub(crate) fn find_entry(
        &self,
        faulty: impl Fn(usize, usize, f64) -> bool,
    ) -> Option<(usize, usize, f64)> {
        let mut found = None;
        self.for_each_entry(|row, col, value| {
            if found.is_none() && faulty(row, col, value) {
                found = Some((row, col, value));
            }
        });
        found
    }

    /// The matrix with each entry multiplied by a factor for its row and one for its column.
    pub(crate) fn scaled(
        &self,
        row_factor: impl Fn(usize) -> f64 + Sync,
        col_factor: impl Fn(usize) -> f64 + Sync,
    ) -> Self {
        if self.rule().is_some() {
            let rows = Values::compact((0..self.nrows()).map(row_factor).collect());
            return self.scaled_rule([rows, Values::compact((0..self.ncols()).map(col_factor).collect())]);
        }
        self.mapped(|row, col, value| value * (row_factor(row) * col_factor(col)))
    }

    /// The matrix with each stored entry replaced by a function of its row, its column and its value.
    pub(crate) fn mapped(&self, new: impl Fn(usize, usize, f64) -> f64 + Sync) -> Self {
        let new = |line, position, value| {
            if self.by_columns { new(position, line, value) } else { new(line, position, value) }
        };
        let storage = match &*self.storage {
            &(Storage::Dense { lines, width, .. } | Storage::Single { lines, width, .. }) => {
                let mut values = vec![0.0; lines * width];
                let per_task = width.max(1) * TASK.div_ceil(width.max(1));
                parallel::for_chunks(&mut values, per_task, |first, values| {
                    for (line, entries) in (first / width..).zip(values.chunks_mut(width)) {
                        entries.iter_mut().enumerate().for_each(|(position, entry)| {
                            *entry = new(line, position, self.at(line, position))
                        });
                    }
                });
                Storage::Dense { lines, width, values: Numbers::Owned(values) }
            }
            Storage::Sparse { .. } | Storage::Rule(..) => {
                let stored = self.as_stored();
                let lines = stored.sparse_rows();
                let mut values = Vec::with_capacity(lines.values.len());
                for line in 0..lines.rows() {
                    values.extend(lines.row(line).map(|(position, value)| new(line, position, value)));
                }
                let (offsets, indices) = (lines.offsets.clone(), lines.indices.clone());
                Storage::Sparse {
                    lines: Csr { cols: lines.cols, offsets, indices, values },
                    across: OnceLock::new(),
                    margins: Default::default(),
                }
            }
        };
        Self { storage: Arc::new(storage), ..*self }
    }

    /// Refuses NaN and infinite entries, and a matrix too large to index.
    pub(crate) fn validate(&self) -> Result<()> {
        self.validate_from((0, 0))
    }

    /// The same for the part of a larger matrix that begins at this row and column.
    pub(crate) fn validate_from(&self, (top, left): (usize, usize)) -> Result<()> {
        Self::require_shape(self.nrows(), self.ncols())?;
        if self.rule().is_some() || self.all(f64::is_finite) {
            return Ok(());
        }
        let (row, col, value) = self.find_entry(|_, _, value| !value.is_finite()).expect("one was just seen");
        Err(Error::input(format!("{value} is not a finite number")).at(format_args!(
            "row {}, column {}",
            top + row + 1,
            left + col + 1
        )))
    }
}

impl From<Storage> for Matrix {
    fn from(rows: Storage) -> Self {
        Self { storage: Arc::new(rows), by_columns: false }
    }
}

impl From<Rule> for Matrix {
    fn from(rule: Rule) -> Self {
        Storage::Rule(rule, Default::default()).into()
    }
}

impl From<DMatrix<f64>> for Matrix {
    fn from(matrix: DMatrix<f64>) -> Self {
        Self::dense(matrix.ncols(), matrix.nrows(), matrix.data.into()).transposed()
    }
}
