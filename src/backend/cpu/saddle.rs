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
    step_to(keep, reach, *x - scale * reduced, scale, lower, upper, anchor, x, extrapolated)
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

#[inline(always)]
#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
pub(crate) fn step_to<S: Simd>(
    keep: f64,
    reach: f64,
    point: Pack<S>,
    scale: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    anchor: Pack<S>,
    x: &mut Pack<S>,
    extrapolated: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let next = point.clamp(lower, upper);
    *extrapolated = 2.0 * next - *x;
    anchored([keep, reach], next, scale, anchor, x)
}

#[inline(always)]
pub(crate) fn dual_point<S: Simd>(
    y: Pack<S>,
    scale: Pack<S>,
    centre: Pack<S>,
    image: &mut Pack<S>,
    square: &mut Pack<S>,
) {
    let point = y - scale * (*image - centre);
    (*image, *square) = (point, point * point);
}

#[inline(always)]
pub(crate) fn scaled_step<S: Simd>(
    keep: f64,
    reach: f64,
    point: Pack<S>,
    share: Pack<S>,
    scale: Pack<S>,
    anchor: Pack<S>,
    y: &mut Pack<S>,
) -> [Pack<S>; 1] {
    anchored([keep, reach], share * point, scale, anchor, y)
}

#[inline(always)]
pub(crate) fn soft_threshold<S: Simd>(
    x: Pack<S>,
    scale: Pack<S>,
    at: Pack<S>,
    below: Pack<S>,
    above: Pack<S>,
    reduced: &mut Pack<S>,
) {
    let wanted = (x - at) / scale - *reduced;
    let slope = wanted.clamp(below, above);
    *reduced = slope.eq(wanted).select(at, x - scale * (*reduced + slope));
}

#[inline(always)]
pub(crate) fn absorb<S: Simd>(
    x: Pack<S>,
    at: Pack<S>,
    below: Pack<S>,
    above: Pack<S>,
    reduced: &mut Pack<S>,
) -> [Pack<S>; 2] {
    let (own, slope) = (x.gt(at).select(above, below), (-*reduced).clamp(below, above));
    *reduced = *reduced + slope;
    [own * (x - at), (own - slope) * (x - at)]
}

#[inline(always)]
pub(crate) fn block_threshold<S: Simd>(
    square: Pack<S>,
    weight: Pack<S>,
    scale: Pack<S>,
    removed: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let length = square.sqrt();
    *removed = length.gt(scale * weight).select(scale * weight / length, 1.0);
    [weight * length]
}
