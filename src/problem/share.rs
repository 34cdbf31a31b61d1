//! All that a solve needs to know about MPI: how what a rank finds for its own variables is made a fact
//! about the whole problem. In a single process none of this does anything.
//!
//! Each of these is a collective, which every rank must call in the same order.

use super::{Problem, Simplices};
use crate::error::Result;

impl Problem {
    /// The number of stored variables, on all ranks.
    pub(crate) fn all_variables(&self) -> usize {
        self.share.total(self.variables)
    }

    /// The sum of a number that each rank has found for its own variables.
    pub(crate) fn total(&self, own: f64) -> f64 {
        self.share.ranks.sum(own)
    }

    /// The greatest of such numbers.
    pub(crate) fn greatest(&self, own: f64) -> f64 {
        self.share.ranks.max(own)
    }

    /// Whether something holds of any rank's variables.
    pub(crate) fn anywhere(&self, holds: bool) -> bool {
        self.share.ranks.any(holds)
    }

    /// Such numbers from all ranks, in one list.
    pub(crate) fn pooled(&self, own: Vec<f64>) -> Vec<f64> {
        if self.is_split() { self.share.ranks.gather(&own).concat() } else { own }
    }

    /// Whether its variables are split among several ranks.
    pub(crate) fn is_split(&self) -> bool {
        self.share.ranks.are_several()
    }

    /// The index of this rank's first variable among all.
    pub(crate) fn first_variable(&self) -> usize {
        self.share.before
    }

    /// Turns each rank's part of a sum over the variables into the whole.
    pub(crate) fn add_up(&self, parts: &mut [f64]) {
        self.share.ranks.add_up(parts);
    }

    /// Makes numbers that rounding may have made differ the same on every rank.
    pub(crate) fn unify(&self, values: &mut [f64]) {
        self.share.ranks.follow_first(values);
    }

    /// Makes a fault in any rank's data that of all.
    pub(crate) fn agreed<T>(&self, result: Result<T>) -> Result<T> {
        self.share.ranks.agree(result)
    }

    /// A number for each of all the variables on the first rank, and nothing on the others.
    pub(crate) fn joined(&self, own: Vec<f64>) -> Vec<f64> {
        self.share.ranks.join_on_first(own)
    }

    /// Whether this rank holds the last variable, and so any that is added after it.
    pub(crate) fn has_the_last(&self) -> bool {
        self.share.ranks.is_last()
    }

    /// Scales the non-negative x to the simplices' totals.
    pub(crate) fn rescale(&self, simplices: &Simplices, x: &mut [f64]) {
        simplices.rescale(x, self.share.ranks);
    }

    /// Sets the number of this rank's variables, after some were left out.
    pub(crate) fn set_variables(&mut self, own: usize) {
        (self.variables, self.share) = (own, self.share.ranks.share_of(own));
    }
}
