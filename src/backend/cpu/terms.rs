//! The kernels of a sum of scalar functions. The kernel table describes them.

use crate::problem::{Curve, Kernels};
use crate::simd::math::{HUGE, TINY};
use crate::simd::{Pack, Simd};

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn evaluate<S: Simd>(
    curve: Curve,
    keep: f64,
    t: Pack<S>,
    goal: Pack<S>,
    weight: Pack<S>,
    parameter: Pack<S>,
    base: Pack<S>,
    slope: &mut Pack<S>,
) -> [Pack<S>; 2] {
    let (value, own) = curve.value_and_slope(t, goal, parameter);
    *slope = weight.mul_add(own, if keep == 0.0 { base } else { base + *slope });
    [weight * value, (curve.outside(t, goal) & !weight.eq(0.0)).select(1.0, 0.0)]
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn curvature<S: Simd>(
    curve: Curve,
    keep: f64,
    floor: f64,
    t: Pack<S>,
    goal: Pack<S>,
    weight: Pack<S>,
    parameter: Pack<S>,
    out: &mut Pack<S>,
) {
    let own = (weight * curve.second_derivative(t, goal, parameter)).max(floor);
    *out = if keep == 0.0 { own } else { *out + own };
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn divergence<S: Simd>(
    curve: Curve,
    a0: f64,
    a1: f64,
    a2: f64,
    a3: f64,
    t: Pack<S>,
    goal: Pack<S>,
    weight: Pack<S>,
    parameter: Pack<S>,
    d: Pack<S>,
) -> [Pack<S>; 4] {
    let mut shares = [t.splat(0.0); 4];
    let steps = [a0, a1, a2, a3];
    // With a count that it could see, the compiler would copy every function's code for each step.
    let count = steps.iter().position(|&step| step == 0.0).unwrap_or(steps.len());
    for (share, &step) in shares.iter_mut().zip(&steps[..std::hint::black_box(count)]) {
        let change = step * d;
        let blocked = curve.blocked(t + change, goal);
        let own = blocked.select(HUGE, (weight * curve.bregman(t, goal, parameter, change)).min(HUGE));
        *share = (weight.eq(0.0) | change.eq(0.0)).select(0.0, own);
    }
    shares
}

#[inline(always)]
pub(crate) fn directional_curvature<S: Simd>(
    curve: Curve,
    t: Pack<S>,
    goal: Pack<S>,
    weight: Pack<S>,
    parameter: Pack<S>,
    d: Pack<S>,
) -> [Pack<S>; 2] {
    [
        weight * curve.second_derivative(t, goal, parameter) * d * d,
        weight.eq(0.0).select(0.0, d.abs() / t.abs().max(TINY)),
    ]
}

#[inline(always)]
pub(crate) fn proximal<S: Simd>(
    curve: Curve,
    step: Pack<S>,
    goal: Pack<S>,
    weight: Pack<S>,
    parameter: Pack<S>,
    t: &mut Pack<S>,
) {
    *t = weight.gt(0.0).select(curve.proximal(*t, goal, parameter, step * weight), *t);
}
