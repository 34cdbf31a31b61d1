//! How many variables join a working set in a round, and which.

use super::balance::balance;
use super::pricing::Prices;
use super::rounds::{Inner, WorkingSet};
use crate::method::{Form, Model};
use crate::problem::{Kind, Matrix, STORABLE, Shrinkage};

/// The fewest variables that a pass adds, unless there are not many more.
const BATCH: usize = 64;
/// Coordinate descent sweeps one in this many of the variables for next to nothing.
const CHEAP_SHARE: usize = 64;
/// Beyond one in this many sparse columns, a copy would cost more than it saves.
const COPIED_SHARE: usize = 3;
/// An entry of a dense principal submatrix takes as long to copy as this many to read.
const READS_TO_COPY: usize = 16;
/// The entries from which a sparse column is long.
const LONG_COLUMN: f64 = 32.0;
/// A round is slow if it leaves this share of the gap.
const SLOW: f64 = 0.3;

pub(super) fn batch(variables: usize) -> usize {
    (variables / 8).clamp(BATCH / 4, BATCH)
}

/// The numbers that pricing all the variables reads.
pub(super) fn pass(form: &Form) -> f64 {
    (form.terms.iter().filter_map(Kind::matrix).map(Matrix::stored).sum::<usize>() + form.variables) as f64
}

/// The most variables whose part of the implicit matrices is [storable](STORABLE), or else a batch.
pub(super) fn room(form: &Form) -> usize {
    let of_term = |term: &Kind| {
        let matrix = term.matrix().filter(|matrix| matrix.is_implicit())?;
        Some(if matches!(term, Kind::Quadratic { .. }) {
            STORABLE.isqrt()
        } else {
            STORABLE / matrix.nrows()
        })
    };
    form.terms.iter().filter_map(of_term).min().map_or(usize::MAX, |room| room.max(BATCH))
}

impl WorkingSet<'_> {
    /// Candidates on both sides of the rows of a box. It moves the prices.
    pub(super) fn balance(&mut self) -> Vec<usize> {
        let Model { backend, form, .. } = self.model;
        let is_on_a_box = form.simplices.is_none() && form.radius.is_none() && form.shrinkage.is_none();
        if self.inner != Inner::Coordinates || !is_on_a_box || self.y.is_empty() || self.model.is_split() {
            return Vec::new();
        }
        let mut reduced = backend.to_vec(&self.iterate.gradient);
        let chosen = balance(form, &self.x, [&mut self.y, &mut reduced], (self.last_round.0 / 2).max(BATCH));
        self.violators = Prices { form, x: &self.x, reduced: &reduced }.gap().1;
        self.iterate.gradient = backend.vector(reduced);
        chosen
    }

    /// The variables that are in use, and the best of the others, in increasing order.
    pub(super) fn choose(&mut self, prices: &Prices<'_>, balanced: Vec<usize>) -> Vec<usize> {
        let (model, form) = (self.model, self.model.form);
        let (mut working, rows) = (prices.in_use(self.tolerance), form.row_counts().1);
        let share = form.variables as f64 / form.all_variables() as f64;
        let doubled =
            (model.total(working.len() as f64) as usize).next_power_of_two().max(batch(form.all_variables()));
        let mut count = ((doubled as f64 * share) as usize).max(4).max(2 * rows);
        if let Some(inner) = &mut self.first_order {
            count = inner.candidates(self.latest.infeasibility, [rows, working.len(), self.violators]);
            if count >= form.variables {
                return (0..form.variables).collect();
            }
        } else if self.is_for_coordinates(form.variables) && form.simplices.is_none() && form.radius.is_none()
        {
            let wanted = working.len() + self.violators;
            // A copy of long sparse columns streams no better than they do where they lie.
            let is_long = pass(form) >= LONG_COLUMN * form.variables as f64 && form.piecewise.is_none();
            count = match form.has_dense_term() {
                true => count.max(form.variables / CHEAP_SHARE).min(BATCH + 4 * self.violators),
                false if wanted * if is_long { CHEAP_SHARE } else { COPIED_SHARE } > form.variables => {
                    return (0..form.variables).collect();
                }
                // A sweep over sparse columns costs no more than pricing them, and soon leaves out the idle ones.
                false => BATCH + self.violators + self.violators / 4,
            };
        }
        // Variables that cross from one bound to the other never come into use, so a slow round must grow the next.
        if self.latest.gap > SLOW * self.last_round.1 && self.first_order.is_none() {
            count = count.max((2 * self.last_round.0).min(self.violators));
        }
        // The copy of a dense Q grows with the square of the set, and should cost no more than the rest of a round.
        if form.terms.iter().any(|term| matches!(term, Kind::Quadratic { matrix, .. } if !matrix.is_sparse()))
        {
            let pricing = self.x.iter().filter(|&&x| x != 0.0).count() * form.variables;
            let round = pricing.max(self.inner_work as usize);
            count = count.min((round / READS_TO_COPY).isqrt().max(2 * (BATCH + rows)));
        }
        // A set that cannot meet the rows would send their multipliers off, and the point with them.
        let is_short =
            |count: usize| !prices.can_meet_the_rows(working.iter().copied().chain(prices.candidates(count)));
        let may_be_short =
            self.inner == Inner::Coordinates && self.latest.infeasibility > SLOW && !model.is_split();
        while may_be_short && count < self.violators && is_short(count) {
            count *= 2;
        }
        self.last_round = (count, self.latest.gap.min(self.last_round.1));
        if let Some(groups) = form.shrinkage.as_ref().and_then(Shrinkage::groups) {
            return prices.in_groups(groups, &working, count);
        }
        working.extend(prices.candidates(count));
        working = prices.best_of(working, room(form));
        working.extend(balanced);
        working.sort_unstable();
        working.dedup();
        working
    }
}
