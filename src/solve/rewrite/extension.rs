//! What a rewriting adds to a problem.

use std::ops::Range;

use crate::problem::{Block, Constraints, Csr, Kind, Matrix, Problem, Shape, Sum, Values};

/// Variables, costs and rows to add to a problem. They all come after its own.
pub(in crate::solve) struct Extension {
    pub variables: usize,
    blocks: Vec<Block>,
    pub costs: Vec<(usize, f64)>,
    curves: Vec<(Range<usize>, Sum)>,
    entries: Vec<(u32, u32, f64)>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Extension {
    pub fn new(problem: &Problem) -> Self {
        Self {
            variables: problem.variables,
            blocks: Vec::new(),
            costs: Vec::new(),
            curves: Vec::new(),
            entries: Vec::new(),
            lower: Vec::new(),
            upper: Vec::new(),
        }
    }

    /// Adds a block of variables, and returns the first.
    pub fn add(&mut self, shape: Shape, len: usize) -> usize {
        self.blocks.extend((len > 0).then_some(Block { range: self.variables..self.variables + len, shape }));
        self.variables += len;
        self.variables - len
    }

    pub fn range(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, lower: f64, upper: f64) {
        let row = self.lower.len() as u32;
        self.entries.extend(entries.into_iter().map(|(col, value)| (row, col as u32, value)));
        self.lower.push(lower);
        self.upper.push(upper);
    }

    /// The number of rows so far.
    pub fn rows(&self) -> usize {
        self.lower.len()
    }

    /// Adds a function of each of the new variables from `first` on, `len` in all.
    pub fn curve(&mut self, first: usize, sum: Sum, len: usize) {
        self.curves.extend((len > 0).then_some((first..first + len, sum)));
    }

    pub fn equality(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, rhs: f64) {
        self.range(entries, rhs, rhs);
    }

    pub fn apply(self, mut problem: Problem) -> Problem {
        problem.terms =
            problem.terms.iter().map(|term| term.padded(problem.variables, self.variables)).collect();
        if !self.costs.is_empty() {
            let mut costs = vec![0.0; self.variables];
            self.costs.iter().for_each(|&(index, cost)| costs[index] += cost);
            problem.terms.push(Kind::Linear { coefficients: costs.into() });
        }
        for (range, sum) in self.curves {
            let placed = |values: &Values, filler: f64| {
                let parts = [
                    (filler.into(), range.start),
                    (values.clone(), range.len()),
                    (filler.into(), self.variables - range.end),
                ];
                Values::joined(parts)
            };
            let [target, parameter] =
                [&sum.target, &sum.parameter].map(|values| placed(values, values.at(0)));
            problem.terms.push(Kind::Sum(Sum {
                weight: placed(&sum.weight, 0.0),
                target,
                parameter,
                matrix: None,
                ..sum
            }));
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

pub(in crate::solve) fn identity(size: usize) -> Matrix {
    let mut rows = Csr::with_width(size);
    (0..size).for_each(|i| rows.push_row([(i, 1.0)]));
    Matrix::sparse(rows)
}
