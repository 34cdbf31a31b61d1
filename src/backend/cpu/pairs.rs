//! Sums of exponentials over all pairs of two sets of points, in tiles. No pair is stored.

use crate::backend::{Exponents, Sums};
use crate::parallel;
use crate::problem::Gaussian;
use crate::simd::distances::{GROUP, Panel, Points};
use crate::simd::math::{HUGE, exp};
use crate::simd::{Pack, Registers, Simd, vectorised};

/// The most lanes of a panel.
pub(crate) const PANEL: usize = 16;
/// The pairs that make a task.
const PAIRS_PER_TASK: usize = 1 << 17;
/// Beside a term of 1, any number of terms below e to this power are less than rounding.
pub(crate) const NEGLIGIBLE: f64 = -56.0;
/// The shift follows the greatest exponent once that is this far ahead.
const HEADROOM: f64 = 20.0;

/// The rows that make a task, beside so many columns.
pub(crate) fn rows_per_task(columns: usize) -> usize {
    PAIRS_PER_TASK.div_ceil(columns.max(1)).next_multiple_of(PANEL)
}

/// The cost of each pair of a panel and a group: its distance, or the square of that.
#[inline(always)]
pub(crate) fn costs<S: Simd>(
    panel: &Panel<S>,
    others: &Points,
    [first, last]: [usize; 2],
    is_root: bool,
) -> [Pack<S>; GROUP] {
    let mut costs = panel.squares(others, first, last);
    if is_root {
        for cost in &mut costs {
            *cost = cost.sqrt();
        }
    }
    costs
}

/// Where the shifts start, and the least exponent beside them that counts.
type Range = [f64; 2];

vectorised! {
    /// The offsets and the weights come in whole groups.
    fn sum_rows(simd; points: [&'a Points; 2], first: usize, own: Exponents<'a>, range: Range, out: &'a mut [Sums]) {
        let (simd, [rows, columns]) = (Registers::<_, 2>(simd.0), points);
        let (zero, last) = (Pack::new(simd, simd.splat(0.0)), columns.len() - 1);
        let groups = || own.offsets.as_chunks::<GROUP>().0.iter().zip(own.weights.as_chunks::<GROUP>().0);
        for (first, out) in (first..).step_by(simd.lanes()).zip(out.chunks_mut(simd.lanes())) {
            let (panel, mut shift, mut sum, mut weighted) = (Panel::new(simd, rows, first), zero + range[0], zero, zero);
            for (group, (offsets, weights)) in groups().enumerate() {
                let mut exponents = costs(&panel, columns, [GROUP * group, last], own.is_root);
                for k in 0..GROUP {
                    exponents[k] = exponents[k].mul_add(-own.rate, offsets[k]);
                }
                let greatest = exponents[0].max(exponents[1]).max(exponents[2].max(exponents[3]));
                if !(greatest - shift).gt(range[1]).any() {
                    continue;
                }
                if (greatest - shift).gt(HEADROOM).any() {
                    let raised = shift.max(greatest);
                    let factor = exp(shift - raised);
                    (shift, sum, weighted) = (raised, sum * factor, weighted * factor);
                }
                for k in 0..GROUP {
                    let exponent = exponents[k] - shift;
                    let term = exponent.gt(range[1]).select(exp(exponent), 0.0);
                    (sum, weighted) = (sum + term, term.mul_add(weights[k], weighted));
                }
            }
            for (lane, out) in out.iter_mut().enumerate() {
                let [shift, plain, weighted] = [&shift, &sum, &weighted].map(|own| own.as_slice()[lane]);
                *out = Sums { shift, plain, weighted };
            }
        }
    }
}

fn sums_within(points: [&Points; 2], own: Exponents<'_>, range: Range) -> Vec<Sums> {
    let padded = |values: &[f64], filler: f64| {
        let mut values = Vec::from_iter(values.iter().map(|value| value.max(-HUGE)));
        values.resize(points[1].len(), 0.0);
        values.resize(points[1].len().next_multiple_of(GROUP), filler);
        values
    };
    let (offsets, weights) = (&padded(own.offsets, -HUGE), &padded(own.weights, 0.0));
    let mut out = vec![Sums::default(); points[0].len()];
    parallel::for_chunks(&mut out, rows_per_task(offsets.len()), |first, out| {
        sum_rows(points, first, Exponents { offsets, weights, ..own }, range, out)
    });
    out
}

pub(crate) fn sums(points: [&Points; 2], own: Exponents<'_>) -> Vec<Sums> {
    sums_within(points, own, [-0.5 * HUGE, NEGLIGIBLE])
}

/// y += scale · K x, for the kernel exp(−rate·‖p − q‖²). It skips the columns at which x is 0.
pub(super) fn multiply_add([rows, columns]: [&Points; 2], [rate, scale]: [f64; 2], x: &[f64], y: &mut [f64]) {
    let (used, weights): (Vec<usize>, Vec<f64>) = x.iter().enumerate().filter(|own| *own.1 != 0.0).unzip();
    if used.is_empty() {
        return;
    }
    if weights.iter().any(|weight| !weight.is_finite()) {
        return y.fill(f64::NAN);
    }
    let own = Exponents { rate, is_root: false, offsets: &[], weights: &weights };
    let sums = sums_within([rows, &columns.select(used)], own, [0.0, Gaussian::LEAST_EXPONENT]);
    y.iter_mut().zip(sums).for_each(|(y, sums)| *y += scale * sums.weighted);
}
