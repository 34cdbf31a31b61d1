//! Stacks a problem's linear constraints into one system of equalities, with a slack for each range.

use crate::problem::{Equalities, Matrix, Problem};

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

/// The slacks come after the variables.
pub(super) fn stack(problem: &Problem, slacks: &[Slack]) -> Option<Equalities> {
    let blocks: Vec<Matrix> = problem.constraints.iter().map(|rows| rows.matrix.clone()).collect();
    let entries: Vec<_> =
        (problem.variables..).zip(slacks).map(|(col, slack)| (slack.row, col, -1.0)).collect();
    (!blocks.is_empty()).then(|| Equalities {
        matrix: Matrix::stacked(&blocks, problem.variables + slacks.len(), &entries),
        rhs: problem.row_bounds().map(|[lower, upper]| if lower < upper { 0.0 } else { lower }).collect(),
    })
}
