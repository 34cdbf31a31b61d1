//! What a data file holds.

use super::split::{Extent, reordered};
use crate::error::Result;
use crate::problem::Matrix;

/// A matrix from a file, with whatever came beside it.
pub(crate) struct Array {
    pub matrix: Matrix,
    pub column_names: Vec<String>,
    /// Those of a table with a single column of numbers, or of a constraint.
    pub row_names: Vec<String>,
    pub labels: Option<Vec<f64>>,
    /// Where each column stood in the file, if they have been put in the order of the variables.
    pub order: Option<Vec<usize>>,
    /// What the file holds beside the numbers, and what a reader should doubt about them.
    pub skipped: Vec<String>,
    pub doubts: Vec<String>,
}

impl From<Matrix> for Array {
    fn from(matrix: Matrix) -> Self {
        let (column_names, row_names, skipped, doubts) = Default::default();
        Self { matrix, column_names, row_names, labels: None, order: None, skipped, doubts }
    }
}

impl Array {
    /// This rank's part of an array that was read whole, in the order of the variables if both have names.
    pub fn fit(mut self, extent: Extent<'_>) -> Result<Self> {
        let is_column = matches!(extent, Extent::Entries(_)) && self.matrix.ncols() == 1;
        let names = if is_column { &self.row_names } else { &self.column_names };
        self.order = extent.align(names, &mut self.doubts)?;
        if let Some(order) = &self.order {
            self.skipped
                .push("its names are in another order than the variables, and are matched by name".into());
            self.matrix = if is_column {
                reordered(&self.matrix.transposed(), order).transposed()
            } else {
                reordered(&self.matrix, order)
            };
        }
        Ok(Self { matrix: extent.cut(self.matrix)?, ..self })
    }
}
