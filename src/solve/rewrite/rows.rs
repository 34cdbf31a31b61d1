//! Stacks a problem's linear constraints into one system of equalities, with a slack for each range.

use crate::problem::{Csr, Equalities, Matrix, Problem};

/// A row whose bounds differ: Ax − s = 0, with the bounds on s.
#[derive(Clone, Copy)]
pub(super) struct Slack {
    pub row: usize,
    pub lower: f64,
    pub upper: f64,
}

pub(super) fn slacks(problem: &Problem) -> Vec<Slack> {
    problem
        .row_bounds()
        .enumerate()
        .filter(|(_, [lower, upper])| lower < upper)
        .map(|(row, [lower, upper])| Slack { row, lower, upper })
        .collect()
}

/// The slacks come after the variables. A lone matrix without any is not copied.
pub(super) fn stack(problem: &Problem, slacks: &[Slack]) -> Option<Equalities> {
    let (constraints, variables) = (&problem.constraints[..], problem.variables);
    let rhs: Vec<f64> =
        problem.row_bounds().map(|[lower, upper]| if lower < upper { 0.0 } else { lower }).collect();
    let matrix = match constraints {
        [] => return None,
        [only] if slacks.is_empty() => only.matrix.clone(),
        _ => {
            let (rows, cols) = (rhs.len(), variables + slacks.len());
            let each_entry = |visit: &mut dyn FnMut(usize, usize, f64)| {
                constraints.iter().fold(0, |top, group| {
                    group.matrix.for_each_entry(|row, col, value| visit(top + row, col, value));
                    top + group.rows()
                });
                slacks.iter().enumerate().for_each(|(k, slack)| visit(slack.row, variables + k, -1.0));
            };
            let dense_entries: usize = constraints
                .iter()
                .filter(|group| group.matrix.is_dense())
                .map(|group| group.matrix.stored())
                .sum();
            if 2 * dense_entries >= rows * cols {
                let mut values = vec![0.0; rows * cols];
                each_entry(&mut |row, col, value| values[row * cols + col] = value);
                Matrix::dense(rows, cols, values)
            } else {
                let mut entries = Vec::new();
                each_entry(&mut |row, col, value| entries.push((row as u32, col as u32, value)));
                Matrix::sparse(Csr::from_entries(rows, cols, &entries))
            }
        }
    };
    Some(Equalities { matrix, rhs })
}
