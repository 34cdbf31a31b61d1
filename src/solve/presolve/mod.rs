//! Presolve: from a problem as it was written to its canonical form, by reductions that lose nothing.
//!
//! In that form a matrix is stored as suits its density, and a term has one only if it couples variables. Like terms
//! are merged, and every piecewise linear one is a pinball loss whose kinks its arguments can reach. What rows say
//! of single variables or of simplices is part of the domain. The stack of reductions is the postsolve.

mod bounded;
mod centring;
mod columns;
mod fixed;
mod isolated;
mod likelihood;
mod named;
pub(super) mod program;
mod rows;
mod side_rows;
mod simplices;
mod slacks;
mod storage;
mod subset;
mod terms;

use std::sync::Arc;

pub(super) use bounded::BoundedTerms;
pub(super) use centring::Centring;
pub(super) use fixed::{FixedVariables, pushed_to};
pub(super) use rows::without_fixed_columns;
pub(super) use side_rows::SideRows;
pub(super) use terms::roots_as_curves;

use super::rewrite::Stack;
use crate::error::Result;
use crate::halt::Halt;
use crate::problem::Problem;

pub(super) fn presolve(
    given: &Problem,
    tolerance: f64,
    halt: &Halt,
) -> Result<(Stack, Option<Arc<Centring>>)> {
    let mut stack = Stack::new(Problem { start: None, ..given.clone() });
    stack.push(BoundedTerms::of(&stack.problem, false, halt)?);
    terms::as_pinball_losses(&mut stack.problem);
    stack.push(FixedVariables::of_infinities(&stack.problem)?);
    // Ranks would have to agree on each of these.
    if !given.is_split() {
        storage::by_density(&mut stack.problem);
        stack.push(rows::RowsToBounds::of(&stack.problem, tolerance));
        terms::as_groups(&mut stack.problem);
        terms::simplify(&mut stack.problem);
        // A working set keeps the roots of a fit as they are.
        if stack.problem.rows() > 0 || !stack.problem.is_on_a_box() {
            roots_as_curves(&mut stack.problem);
        }
        stack.push(isolated::Isolated::of(&stack.problem));
        for term in 0..=stack.problem.terms.len() {
            stack.push(named::NamedArguments::of(&stack.problem, term));
        }
        stack.push(named::NamedArguments::of_slacks(&stack.problem));
        simplices::join(&mut stack.problem);
        stack.push(simplices::RowsToSimplices::of(&stack.problem));
        stack.push(slacks::Slacks::of(&stack.problem));
    }
    stack.push(likelihood::Normalisation::of(&stack.problem));
    let centring = stack.push(Centring::of(&stack.problem));
    Ok((stack, centring))
}
