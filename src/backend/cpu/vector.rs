//! Arithmetic on whole vectors. The kernel table describes each function.

use crate::simd::math::TINY;
use crate::simd::{Pack, Simd};

#[inline(always)]
pub(crate) fn assign<S: Simd>(x: Pack<S>, y: &mut Pack<S>) {
    *y = x;
}

#[inline(always)]
pub(crate) fn combine<S: Simd>(a: f64, b: f64, x: Pack<S>, y: &mut Pack<S>) {
    *y = a * x + b * *y;
}

#[inline(always)]
pub(crate) fn mix<S: Simd>(a: f64, b: f64, x: Pack<S>, y: Pack<S>, out: &mut Pack<S>) {
    *out = a * x + b * y;
}

#[inline(always)]
pub(crate) fn scale<S: Simd>(x: Pack<S>, y: &mut Pack<S>) {
    *y = x * *y;
}

#[inline(always)]
pub(crate) fn scaled_difference<S: Simd>(weight: Pack<S>, x: Pack<S>, y: Pack<S>, out: &mut Pack<S>) {
    *out = weight * (x - y);
}

#[inline(always)]
pub(crate) fn invert<S: Simd>(shift: f64, y: &mut Pack<S>) {
    *y = 1.0 / (*y + shift).max(TINY);
}

#[inline(always)]
pub(crate) fn invert_positive<S: Simd>(x: Pack<S>, y: &mut Pack<S>) {
    *y = x.gt(0.0).select(1.0 / x.max(TINY), *y);
}

#[inline(always)]
pub(crate) fn advance<S: Simd>(
    step: f64,
    direction: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    x: &mut Pack<S>,
) {
    *x = (*x + step * direction).clamp(lower, upper);
}

#[inline(always)]
pub(crate) fn inner<S: Simd>(x: Pack<S>, y: Pack<S>) -> [Pack<S>; 2] {
    [x * y, (x * y).abs()]
}

#[inline(always)]
pub(crate) fn metric_norm<S: Simd>(x: Pack<S>, weight: Pack<S>) -> [Pack<S>; 1] {
    [x * (x / weight.max(TINY))]
}
