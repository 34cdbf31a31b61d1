//! The products with an array's forward differences.

use super::{TASK, Update};
use crate::parallel;
use crate::problem::Differences;

/// The runs of an array's entries from `first` on that are in a range of places within each period: as offsets from there.
fn runs(first: usize, len: usize, places: [usize; 2], period: usize) -> impl Iterator<Item = [usize; 2]> {
    let periods = (first / period * period..first + len).step_by(period);
    periods.map(move |start| places.map(|place| (start + place).clamp(first, first + len) - first))
}

/// `sign` is that of a row's first entry: −1, or 1 for the squares.
pub(super) fn multiply(
    own: Differences,
    (is_transposed, sign): (bool, f64),
    update @ Update { scale, .. }: Update,
    x: &[f64],
    y: &mut [f64],
) {
    let len = x.len().min(y.len());
    if is_transposed {
        return parallel::for_chunks(y, TASK, |first, y| {
            update.prepare(y);
            for (block, [stride, period]) in x.chunks(len).zip(own.strides()) {
                for (places, back, factor) in
                    [([0, period - stride], 0, sign * scale), ([stride, period], stride, scale)]
                {
                    for [start, end] in runs(first, y.len(), places, period).filter(|run| run[0] < run[1]) {
                        let from = &block[first + start - back..];
                        y[start..end].iter_mut().zip(from).for_each(|(y, x)| *y += factor * x);
                    }
                }
            }
        });
    }
    for (block, [stride, period]) in y.chunks_mut(len).zip(own.strides()) {
        parallel::for_chunks(block, TASK, |first, y| {
            update.prepare(y);
            for [start, end] in
                runs(first, y.len(), [0, period - stride], period).filter(|run| run[0] < run[1])
            {
                let pairs = x[first + start..].iter().zip(&x[first + start + stride..]);
                y[start..end]
                    .iter_mut()
                    .zip(pairs)
                    .for_each(|(y, (own, next))| *y += scale * (next + sign * own));
            }
        });
    }
}
