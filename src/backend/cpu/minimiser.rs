//! The best x for given costs, under a separable objective. The kernel table describes each function.

use crate::simd::math::{exp, ln};
use crate::simd::{Pack, Simd};

/// The range of an exponent, within which products of a few entries neither overflow nor lose digits.
const EXPONENTS: [f64; 2] = [-230.0, 200.0];

#[inline(always)]
pub(crate) fn past_kink<S: Simd>(
    weight: Pack<S>,
    centre: Pack<S>,
    at: Pack<S>,
    below: Pack<S>,
    above: Pack<S>,
    cost: &mut Pack<S>,
    inverse_hessian: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let wanted = weight * (centre - at) - *cost;
    let slope = wanted.clamp(below, above);
    *cost = *cost + slope;
    *inverse_hessian = (wanted.gt(below) & wanted.lt(above)).select(0.0, 1.0);
    [slope * at]
}

#[inline(always)]
#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
pub(crate) fn quadratic_minimiser<S: Simd>(
    keep: f64,
    cost: Pack<S>,
    weight: Pack<S>,
    centre: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    x: &mut Pack<S>,
    inverse_hessian: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let (is_held, inverse) = (inverse_hessian.eq(0.0) & cost.splat(keep).gt(0.0), 1.0 / weight);
    let free = is_held.select(*x, centre - cost * inverse);
    *x = free.clamp(lower, upper);
    *inverse_hessian = (!is_held & x.eq(free) & lower.lt(upper)).select(inverse, 0.0);
    [cost * *x + 0.5 * weight * (*x - centre) * (*x - centre)]
}

#[inline(always)]
pub(crate) fn exponential_minimiser<S: Simd>(
    cost: Pack<S>,
    shift: Pack<S>,
    weight: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    x: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let exponent = ((shift - cost) / weight).clamp(EXPONENTS[0], EXPONENTS[1]);
    let free = exp(exponent);
    *x = free.clamp(lower, upper);
    let logarithm = if (!x.eq(free)).any() { x.eq(free).select(exponent, ln(*x)) } else { exponent };
    [*x * (cost - shift + weight * (logarithm - 1.0))]
}

#[inline(always)]
pub(crate) fn exponential_inverse_hessian<S: Simd>(
    x: Pack<S>,
    weight: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    inverse_hessian: &mut Pack<S>,
) {
    *inverse_hessian = (x.gt(lower) & x.lt(upper)).select(x / weight, 0.0);
}
