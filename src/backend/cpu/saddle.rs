//! The two halves of a primal-dual step. The kernel table describes each function.

use crate::simd::{Pack, Simd};

/// Moves `value` on, and returns the square of the plain step's length.
#[inline(always)]
fn anchored<S: Simd>(
    [keep, reach]: [f64; 2],
    next: Pack<S>,
    scale: Pack<S>,
    anchor: Pack<S>,
    value: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let change = next - *value;
    *value = keep * (next + (reach - 1.0) * change) + (1.0 - keep) * anchor;
    [change * (change / scale)]
}

#[inline(always)]
#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
pub(crate) fn primal_step<S: Simd>(
    keep: f64,
    reach: f64,
    reduced: Pack<S>,
    scale: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    anchor: Pack<S>,
    x: &mut Pack<S>,
    extrapolated: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let next = (*x - scale * reduced).clamp(lower, upper);
    *extrapolated = 2.0 * next - *x;
    anchored([keep, reach], next, scale, anchor, x)
}

#[inline(always)]
#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
pub(crate) fn dual_step<S: Simd>(
    keep: f64,
    reach: f64,
    image: Pack<S>,
    scale: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    anchor: Pack<S>,
    y: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let shifted = image - *y / scale;
    anchored([keep, reach], scale * (shifted.clamp(lower, upper) - shifted), scale, anchor, y)
}
