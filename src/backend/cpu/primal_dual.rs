//! Primal-dual steps on the bounds. The kernel table describes each function.

use crate::simd::math::{HUGE, TINY};
use crate::simd::{Pack, Simd};

#[inline(always)]
pub(crate) fn unbarred_metric<S: Simd>(
    mu: f64,
    x: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    diagonal: &mut Pack<S>,
) {
    let bounded = lower.abs().min(upper.abs()).lt(HUGE);
    *diagonal = lower.eq(upper).select(HUGE, bounded.select(0.0, mu / (1.0 + x * x)));
}

#[inline(always)]
pub(crate) fn start_side<S: Simd>(
    sign: f64,
    mu: f64,
    x: Pack<S>,
    bound: Pack<S>,
    reduced: Pack<S>,
    slack: &mut Pack<S>,
    dual: &mut Pack<S>,
) {
    let present = bound.abs().lt(HUGE);
    *slack = present.select((sign * (x - bound)).max(TINY), 1.0);
    *dual = present.select((sign * reduced).max(0.0) + mu / *slack, 0.0);
}

#[inline(always)]
pub(crate) fn side_metric<S: Simd>(slack: Pack<S>, dual: Pack<S>, diagonal: &mut Pack<S>) -> [Pack<S>; 1] {
    *diagonal = *diagonal + dual / slack;
    [slack * dual]
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn side_aim<S: Simd>(
    sign: f64,
    mu: f64,
    second_order: f64,
    slack: Pack<S>,
    dual: Pack<S>,
    affine: Pack<S>,
    aim: &mut Pack<S>,
    rhs: &mut Pack<S>,
) {
    let inverse = 1.0 / slack;
    let relative = sign * affine * inverse;
    *aim = dual.gt(0.0).select(mu * inverse + second_order * dual * relative * (1.0 + relative), 0.0);
    *rhs = *rhs + sign * *aim;
}

/// Δdual, for Δslack/slack = `relative`.
#[inline(always)]
fn dual_change<S: Simd>(dual: Pack<S>, aim: Pack<S>, relative: Pack<S>) -> Pack<S> {
    aim - dual * (1.0 + relative)
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn side_recentre<S: Simd>(
    sign: f64,
    mu: f64,
    primal_step: f64,
    dual_step: f64,
    slack: Pack<S>,
    dual: Pack<S>,
    earlier: Pack<S>,
    direction: Pack<S>,
    aim: &mut Pack<S>,
    rhs: &mut Pack<S>,
) {
    let inverse = 1.0 / slack;
    let change = dual_change(dual, earlier, sign * direction * inverse);
    let product = (slack + primal_step * sign * direction) * (dual + dual_step * change);
    let correction = (product.clamp(0.1 * mu, 10.0 * mu) - product).max(-10.0 * mu);
    let extra = dual.gt(0.0).select(correction * inverse, 0.0);
    (*aim, *rhs) = (earlier + extra, *rhs + sign * extra);
}

#[inline(always)]
pub(crate) fn side_rates<S: Simd>(
    sign: f64,
    slack: Pack<S>,
    dual: Pack<S>,
    aim: Pack<S>,
    direction: Pack<S>,
) -> [Pack<S>; 4] {
    let present = dual.gt(0.0);
    let slack_change = present.select(sign * direction, 0.0);
    let relative = slack_change / slack;
    let change = present.select(dual_change(dual, aim, relative), 0.0);
    [-relative, -change / dual.max(TINY), dual * slack_change, slack_change * change]
}

#[inline(always)]
pub(crate) fn side_advance<S: Simd>(
    sign: f64,
    step: f64,
    slack: Pack<S>,
    aim: Pack<S>,
    direction: Pack<S>,
    dual: &mut Pack<S>,
) {
    let change = dual_change(*dual, aim, sign * direction / slack);
    *dual = dual.gt(0.0).select((*dual + step * change).max(TINY), 0.0);
}

#[inline(always)]
pub(crate) fn side_residual<S: Simd>(slack: Pack<S>, dual: Pack<S>, residual: Pack<S>) -> [Pack<S>; 1] {
    [dual.gt(0.0).select(slack * residual.abs(), 0.0)]
}

#[inline(always)]
pub(crate) fn slack_advance<S: Simd>(step: f64, dual: Pack<S>, direction: Pack<S>, slack: &mut Pack<S>) {
    *slack = dual.gt(0.0).select((*slack + step * direction).max(TINY), 1.0);
}
