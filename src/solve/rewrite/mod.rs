//! Exact rewritings of a problem, on the way to the methods' standard form.

mod auxiliary;
mod conic;
mod epigraph;
mod lift;
mod prepared;
mod presolve;
mod rows;
mod scale;

pub(super) use auxiliary::{bare, with_elastic_rows, with_only_rays};
pub(super) use epigraph::{Smoothed, with_huber_as_kink};
pub(super) use lift::{Family, Lifted, plain_shape};
pub(super) use prepared::Prepared;
pub(super) use scale::Scaling;

use crate::problem::{Block, Constraints, Csr, Kind, Matrix, Problem, Shape, Values};

/// Variables, costs and rows to add to a problem. They all come after its own.
struct Extension {
    variables: usize,
    blocks: Vec<Block>,
    costs: Vec<(usize, f64)>,
    entries: Vec<(u32, u32, f64)>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Extension {
    fn new(problem: &Problem) -> Self {
        Self {
            variables: problem.variables,
            blocks: Vec::new(),
            costs: Vec::new(),
            entries: Vec::new(),
            lower: Vec::new(),
            upper: Vec::new(),
        }
    }

    /// Adds a block of variables, and returns the first.
    fn add(&mut self, shape: Shape, len: usize) -> usize {
        self.blocks.extend((len > 0).then_some(Block { range: self.variables..self.variables + len, shape }));
        self.variables += len;
        self.variables - len
    }

    fn range(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, lower: f64, upper: f64) {
        let row = self.lower.len() as u32;
        self.entries.extend(entries.into_iter().map(|(col, value)| (row, col as u32, value)));
        self.lower.push(lower);
        self.upper.push(upper);
    }

    fn equality(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, rhs: f64) {
        self.range(entries, rhs, rhs);
    }

    fn apply(self, mut problem: Problem) -> Problem {
        problem.terms =
            problem.terms.iter().map(|term| term.padded(problem.variables, self.variables)).collect();
        if !self.costs.is_empty() {
            let mut costs = vec![0.0; self.variables];
            self.costs.iter().for_each(|&(index, cost)| costs[index] += cost);
            problem.terms.push(Kind::Linear { coefficients: costs.into() });
        }
        if !self.lower.is_empty() {
            let matrix = Matrix::sparse(Csr::from_entries(self.lower.len(), self.variables, &self.entries));
            problem.constraints.push(Constraints {
                matrix,
                lower: self.lower.into(),
                upper: self.upper.into(),
            });
        }
        problem.blocks.extend(self.blocks);
        Problem { variables: self.variables, start: None, ..problem }
    }
}

fn identity(size: usize) -> Matrix {
    let mut rows = Csr::with_width(size);
    (0..size).for_each(|i| rows.push_row([(i, 1.0)]));
    Matrix::sparse(rows)
}

fn free() -> Shape {
    Shape::Box { lower: f64::NEG_INFINITY.into(), upper: Values::from(f64::INFINITY) }
}
