//! Iterative scaling on the host (Bregman 1967): each row in turn multiplies its variables by the factor that meets it.
//!
//! That is the exact step in its multiplier if its entries are all the same multiple of their variables' weights, as those
//! of a margin are. A sweep reads each index twice, and takes no exponential of any variable.

use crate::problem::{Csr, Values};

/// Each row's entries over their variables' weights, if that is one positive number for each.
pub(super) fn rates(rows: &Csr, weight: &Values) -> Option<Vec<f64>> {
    let rate = |row: usize| {
        let span = rows.span(row);
        let Some((col, entry)) = rows.row(row).next() else { return Some(1.0) };
        let is_even = rows.values[span.clone()].iter().fold(true, |all, &own| all & (own == entry))
            && (weight.count().is_none()
                || rows.indices[span].iter().all(|&i| weight.at(i as usize) == weight.at(col)));
        (is_even && entry > 0.0).then(|| entry / weight.at(col))
    };
    (0..rows.rows()).map(rate).collect()
}

/// Moves x and y by one sweep. `step` takes a row, its value, its multiplier and its rate to the change of the multiplier.
/// Returns the largest logarithm of a factor.
pub(super) fn sweep(
    (rows, rates): (&Csr, &[f64]),
    [x, y]: [&mut [f64]; 2],
    mut step: impl FnMut(usize, [f64; 3]) -> f64,
) -> f64 {
    let mut largest = 0.0f64;
    for (row, (y, &rate)) in y.iter_mut().zip(rates).enumerate() {
        let (members, entry) =
            (&rows.indices[rows.span(row)], rows.row(row).next().map_or(0.0, |first| first.1));
        let (fours, rest) = members.as_chunks::<4>();
        let sums =
            fours.iter().fold([0.0; 4], |sums, four| std::array::from_fn(|k| sums[k] + x[four[k] as usize]));
        let total = sums.into_iter().chain(rest.iter().map(|&i| x[i as usize])).sum::<f64>();
        let change = Some(step(row, [entry * total, *y, rate])).filter(|own| own.is_finite()).unwrap_or(0.0);
        let factor = (rate * change).exp();
        members.iter().filter(|_| change != 0.0).for_each(|&i| x[i as usize] *= factor);
        (*y, largest) = (*y + change, largest.max((rate * change).abs()));
    }
    largest
}
