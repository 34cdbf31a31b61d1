//! Candidates on both sides of each equality (Joachims 1999).
//!
//! Variables that can all move a row only one way are held where they are by it, and leave its multiplier without a bound. That
//! would then pick a set which can only move it the other way.

use super::pricing::{Prices, highest};
use crate::method::Form;

/// Moves each equality's multiplier, and the reduced costs with it, to where the best `count` variables that would raise it gain as
/// much as the best that would lower it. A row of fewer entries has its share of that number. Returns those variables.
pub(super) fn balance(form: &Form, x: &[f64], [y, reduced]: [&mut [f64]; 2], count: usize) -> Vec<usize> {
    let Some(rows) = form.equalities.as_ref().map(|rows| rows.matrix.sparse_rows()) else {
        return Vec::new();
    };
    let mut chosen = Vec::new();
    for (row, _) in form.row_bounds().enumerate().filter(|(_, [lower, upper])| lower == upper) {
        let (prices, count) = (Prices { form, x, reduced }, (count * rows.span(row).len()).div_ceil(x.len()));
        // What a move gains for each unit by which it raises the row, or lowers it.
        let [raising, lowering] = [1.0, -1.0].map(|sign| {
            let bid = |(i, entry): (usize, f64)| {
                (i, prices.gains(i)[usize::from(sign * entry > 0.0)] / entry.abs())
            };
            highest(count, rows.row(row).map(bid).filter(|bid| bid.1.is_finite()))
        });
        let least = |bids: &[(usize, f64)]| bids.iter().map(|bid| bid.1).reduce(f64::min);
        let shift = least(&raising).zip(least(&lowering)).map_or(0.0, |(up, down)| 0.5 * (down - up));
        y[row] += shift;
        rows.row(row).for_each(|(i, entry)| reduced[i] -= shift * entry);
        chosen.extend(raising.into_iter().chain(lowering).map(|bid| bid.0));
    }
    chosen
}
