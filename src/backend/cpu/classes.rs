//! A softmax across several vectors. The kernel table describes each function.

use crate::simd::math::{HUGE, exp, exp_excess, log1p};
use crate::simd::{Pack, Simd};

#[inline(always)]
pub(crate) fn add_exponential<S: Simd>(t: Pack<S>, shift: Pack<S>, share: &mut Pack<S>, sum: &mut Pack<S>) {
    *share = exp((t - shift).max(-300.0));
    *sum = *sum + *share;
}

#[inline(always)]
pub(crate) fn class_slope<S: Simd>(
    kind: f64,
    sum: Pack<S>,
    label: Pack<S>,
    weight: Pack<S>,
    excess: Pack<S>,
    share: &mut Pack<S>,
    slope: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let own = label.eq(kind).select(weight, 0.0);
    *share = *share / sum;
    *slope = weight * *share - own;
    [own * excess]
}

#[inline(always)]
pub(crate) fn add_product<S: Simd>(x: Pack<S>, y: Pack<S>, sum: &mut Pack<S>) {
    *sum = x.mul_add(y, *sum);
}

#[inline(always)]
pub(crate) fn add_excess<S: Simd>(step: f64, share: Pack<S>, d: Pack<S>, sum: &mut Pack<S>) {
    *sum = share.mul_add(exp_excess(step * d).1, *sum).min(HUGE);
}

#[inline(always)]
pub(crate) fn log_total<S: Simd>(sum: Pack<S>, weight: Pack<S>) -> [Pack<S>; 1] {
    [sum.lt(1e100).select(weight * log1p(sum).0, HUGE)]
}
