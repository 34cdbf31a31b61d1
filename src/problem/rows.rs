//! Linear constraints, as a solve sees them.

use super::{Matrix, Problem, Values, limits};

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
}

/// A lower bound that is above its upper one.
pub(crate) struct Crossing {
    pub is_a_row: bool,
    pub index: usize,
    pub bounds: [f64; 2],
}

impl Problem {
    /// The first among this rank's variables, or else among the rows.
    pub(crate) fn crossing(&self) -> Option<Crossing> {
        let (lower, upper) = limits(&self.blocks);
        let of_variables =
            (0..lower.count().or(upper.count()).unwrap_or(1)).map(|i| [lower.at(i), upper.at(i)]);
        let all = of_variables
            .enumerate()
            .map(|own| (false, own))
            .chain(self.row_bounds().enumerate().map(|own| (true, own)));
        all.map(|(is_a_row, (index, bounds))| Crossing { is_a_row, index, bounds })
            .find(|own| own.bounds[0] > own.bounds[1])
    }
}
