//! Rows that are the margins of a table. With those, C·G·Cᵀ is G as a table and its diagonal.

use std::ops::Range;
use std::sync::Arc;

use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::problem::{Csr, Margin, Matrix, NONE};

/// A vector as the entries of a matrix.
pub(super) struct Shared(pub Arc<Vec<f64>>);

impl AsRef<[f64]> for Shared {
    fn as_ref(&self) -> &[f64] {
        &self.0
    }
}

/// Whether a row is the sum of so many variables, which are `step` apart from the `first` on.
pub(super) fn is_a_sum(rows: &Csr, row: usize, [first, step, count]: [usize; 3]) -> bool {
    let span = rows.span(row);
    let places = rows.indices[span.clone()]
        .iter()
        .enumerate()
        .fold(true, |all, (k, &col)| all & (col as usize == first + k * step));
    span.len() == count && places && rows.values[span].iter().fold(true, |all, &entry| all & (entry == 1.0))
}

pub(super) struct Table {
    /// The rows that sum the table's lines, and those that sum its columns.
    lines: Range<usize>,
    columns: Range<usize>,
    /// The variable in each cell, unless they come line by line.
    cells: Option<Vec<u32>>,
}

impl Table {
    /// If a matrix has nothing but both margins, one after the other.
    pub fn of(matrix: &Matrix) -> Option<Self> {
        let (n, count) = (matrix.ncols(), matrix.nrows());
        (!matrix.is_dense() && matrix.stored() == 2 * n).then_some(())?;
        let rows = matrix.sparse_rows();
        let first = n
            .checked_div(rows.span(0).len())
            .filter(|&first| first < count && first * (count - first) == n)?;
        let is_in_order = |[lines, columns]: &[Range<usize>; 2]| {
            let (height, width) = (lines.len(), columns.len());
            lines.clone().enumerate().all(|(k, row)| is_a_sum(&rows, row, [k * width, 1, width]))
                && columns.clone().enumerate().all(|(k, row)| is_a_sum(&rows, row, [k, width, height]))
        };
        if let Some([lines, columns]) =
            [[0..first, first..count], [first..count, 0..first]].into_iter().find(is_in_order)
        {
            return Some(Self { lines, columns, cells: None });
        }
        let [lines, columns] = &matrix.margins()?.margins[..] else { return None };
        let is_at =
            |margin: &Margin, rows: Range<usize>| margin.rows.iter().copied().eq(rows.map(|row| (row, 1.0)));
        (is_at(lines, 0..first) && is_at(columns, first..count)).then_some(())?;
        let mut cells = vec![NONE; n];
        for (i, (line, column)) in (0..).zip(lines.labels.iter().zip(&columns.labels)) {
            cells[line.checked_sub(1)? as usize * (count - first) + column.checked_sub(1)? as usize] = i;
        }
        (!cells.contains(&NONE)).then_some(Self {
            lines: 0..first,
            columns: first..count,
            cells: Some(cells),
        })
    }

    /// A number for each variable, as the table.
    pub fn filled(&self, values: Arc<Vec<f64>>) -> Matrix {
        let values = self
            .cells
            .iter()
            .fold(values, |values, cells| Arc::new(cells.iter().map(|&i| values[i as usize]).collect()));
        Matrix::from_shared(self.lines.len(), self.columns.len(), Shared(values))
            .expect("each variable has a cell")
    }

    /// Adds the table times v's part for its columns to the part for its lines, and the other way round.
    pub fn add_across(&self, table: &Matrix, v: &[f64], out: &mut [f64]) {
        multiply_add(table, Product::Plain, 1.0, &v[self.columns.clone()], &mut out[self.lines.clone()]);
        multiply_add(table, Product::Transposed, 1.0, &v[self.lines.clone()], &mut out[self.columns.clone()]);
    }
}
