//! Linear constraints.

use super::domain::validate_range;
use super::{Matrix, Values};
use crate::error::{Result, ensure};

/// lower ≤ Ax ≤ upper.
#[derive(Clone, Debug)]
pub(crate) struct Constraints {
    pub matrix: Matrix,
    pub lower: Values,
    pub upper: Values,
}

/// Ax = b.
#[derive(Clone, Debug)]
pub(crate) struct Equalities {
    pub matrix: Matrix,
    pub rhs: Vec<f64>,
}

impl Constraints {
    pub fn rows(&self) -> usize {
        self.matrix.nrows()
    }

    pub fn validate(&self, variables: usize) -> Result<()> {
        let cols = self.matrix.ncols();
        ensure!(cols == variables, "`matrix` has {cols} columns, but there are {variables} variables");
        self.matrix.validate().map_err(|error| error.at("`matrix`"))?;
        validate_range(&self.lower, &self.upper, self.rows(), "row")
    }
}
