//! Where each variable occurs.

use crate::problem::{Kink, Matrix, Problem};

/// A variable's place in the problem, apart from its cost.
#[derive(Clone, Copy)]
pub(super) enum Column {
    Empty,
    /// It has this entry in this row, and is nowhere else.
    Singleton(usize, f64),
    Other,
}

pub(super) fn mark_columns(matrix: &Matrix, is_coupled: &mut [bool]) {
    if matrix.rule().is_some() {
        return is_coupled.iter_mut().take(matrix.ncols()).for_each(|own| *own = true);
    }
    if !matrix.is_dense() {
        return matrix.for_each_entry(|_, col, _| is_coupled[col] = true);
    }
    for (col, own) in is_coupled.iter_mut().enumerate().take(matrix.ncols()) {
        *own = *own || (0..matrix.nrows()).any(|row| matrix.get(row, col) != 0.0);
    }
}

/// The variables of any term but this one, apart from the costs.
fn used_elsewhere(problem: &Problem, term: Option<usize>) -> Vec<bool> {
    let mut is_used = vec![false; problem.variables];
    let smooth = problem.terms.iter().map(|own| (own.matrix(), own.as_sum(), own.is_opaque()));
    let nonsmooth = problem.nonsmooth.iter().map(|own| {
        (own.1.matrix.as_ref(), Some(&own.1), !own.0.is_a_sum() && !matches!(own.0, Kink::Groups))
    });
    for (_, own) in smooth.chain(nonsmooth).enumerate().filter(|own| Some(own.0) != term) {
        match own {
            (_, _, true) => is_used.fill(true),
            (Some(matrix), ..) => mark_columns(matrix, &mut is_used),
            (_, Some(sum), _) => {
                is_used.iter_mut().enumerate().for_each(|(i, is)| *is |= sum.weight.at(i) != 0.0)
            }
            _ => {}
        }
    }
    is_used
}

/// `term` is one that does not count, by its place among the smooth terms and then the nonsmooth ones.
pub(super) fn columns(problem: &Problem, term: Option<usize>) -> Vec<Column> {
    let first = |is_used| if is_used { Column::Other } else { Column::Empty };
    let (mut found, mut top): (Vec<_>, _) =
        (used_elsewhere(problem, term).into_iter().map(first).collect(), 0);
    for rows in &problem.constraints {
        match rows.matrix.is_implicit() {
            true => found.fill(Column::Other),
            false => rows.matrix.for_each_entry(|row, col, entry| {
                found[col] = match found[col] {
                    own if entry == 0.0 => own,
                    Column::Empty => Column::Singleton(top + row, entry),
                    _ => Column::Other,
                }
            }),
        }
        top += rows.rows();
    }
    found
}
