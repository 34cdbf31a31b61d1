//! Gaps, vertices and faces of boxes and simplices. The kernel table describes each function.

use crate::simd::math::{HUGE, TINY};
use crate::simd::{Pack, Simd};

#[inline(always)]
pub(crate) fn duality_gap<S: Simd>(
    x: Pack<S>,
    reduced: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
) -> [Pack<S>; 2] {
    let bound = reduced.gt(0.0).select(lower, upper);
    let finite = bound.abs().lt(HUGE);
    [finite.select(reduced * (x - bound), 0.0), finite.select(0.0, reduced.abs() * (1.0 + x.abs()))]
}

#[inline(always)]
pub(crate) fn box_vertex<S: Simd>(gradient: Pack<S>, lower: Pack<S>, upper: Pack<S>, vertex: &mut Pack<S>) {
    *vertex = gradient.lt(0.0).select(upper, lower);
}

#[inline(always)]
pub(crate) fn box_face_direction<S: Simd>(
    length: f64,
    x: Pack<S>,
    gradient: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    direction: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let inside = x.gt(lower) & x.lt(upper);
    *direction = inside.select((-length * gradient).clamp(lower - x, upper - x), 0.0);
    [inside.select(gradient.abs() * (upper - lower), 0.0)]
}

#[inline(always)]
pub(crate) fn projected_direction<S: Simd>(
    length: f64,
    x: Pack<S>,
    gradient: Pack<S>,
    weight: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    direction: &mut Pack<S>,
) -> [Pack<S>; 2] {
    *direction = (-length * weight * gradient).clamp(lower - x, upper - x);
    [gradient * *direction, *direction * (*direction / weight.max(TINY))]
}

#[inline(always)]
pub(crate) fn support_key<S: Simd>(sign: f64, x: Pack<S>, gradient: Pack<S>, key: &mut Pack<S>) {
    *key = x.gt(0.0).select(sign * gradient, HUGE);
}

#[inline(always)]
pub(crate) fn pairwise_amount<S: Simd>(length: f64, held: Pack<S>, excess: Pack<S>, amount: &mut Pack<S>) {
    *amount = held.min(0.5 * length * excess);
}

#[inline(always)]
pub(crate) fn free_key<S: Simd>(
    x: Pack<S>,
    gradient: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    key: &mut Pack<S>,
) {
    *key = ((x.gt(lower) | gradient.lt(0.0)) & (x.lt(upper) | gradient.gt(0.0))).select(1.0, 0.0);
}
