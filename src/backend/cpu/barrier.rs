//! Separable barriers and the primal-dual steps on them. The kernel table describes each function.

use pulp::Simd;

use super::Pack;
use super::math::{HUGE, TINY, ln, pow};

/// slack^−power, or zero if the bound is infinite.
#[inline(always)]
fn steepness<S: Simd>(power: f64, slack: Pack<S>, bound: Pack<S>) -> Pack<S> {
    let slack = slack.max(TINY);
    let steepness = if power == 1.0 {
        1.0 / slack
    } else if power == 2.0 {
        1.0 / (slack * slack).max(TINY)
    } else {
        pow(slack, slack.splat(-power))
    };
    bound.abs().lt(HUGE).select(steepness, 0.0)
}

#[inline(always)]
pub(crate) fn inverse_metric<S: Simd>(
    power: f64,
    beta: f64,
    x: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    scale: Pack<S>,
    weight: &mut Pack<S>,
) {
    let metric = beta + scale * (steepness(power, x - lower, lower) + steepness(power, upper - x, upper));
    // A free variable has no barrier, and moves in the Euclidean metric.
    *weight = 1.0 / metric.gt(0.0).select(metric, 1.0);
}

#[inline(always)]
pub(crate) fn boundary_rate<S: Simd>(
    x: Pack<S>,
    direction: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
) -> [Pack<S>; 1] {
    let bound = direction.lt(0.0).select(lower, upper);
    let room = (bound - x).abs();
    // A variable that has reached its bound stays there, and does not hold up the others.
    [(bound.abs().lt(HUGE) & room.gt(TINY)).select(direction.abs() / room, 0.0)]
}

#[inline(always)]
fn barrier<S: Simd>(power: f64, slack: Pack<S>, bound: Pack<S>) -> Pack<S> {
    let value = if power == 1.0 {
        slack * ln(slack)
    } else if power == 2.0 {
        -ln(slack)
    } else {
        pow(slack, slack.splat(2.0 - power)) / ((1.0 - power) * (2.0 - power))
    };
    bound.abs().lt(HUGE).select(value, 0.0)
}

#[inline(always)]
pub(crate) fn barrier_value<S: Simd>(power: f64, x: Pack<S>, lower: Pack<S>, upper: Pack<S>) -> [Pack<S>; 1] {
    [barrier(power, x - lower, lower) + barrier(power, upper - x, upper)]
}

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

/// The product slack·dual that a step aims at, divided by the slack.
#[inline(always)]
fn aim<S: Simd>(
    sign: f64,
    mu: f64,
    second_order: f64,
    inverse: Pack<S>,
    dual: Pack<S>,
    affine: Pack<S>,
) -> Pack<S> {
    let relative = sign * affine * inverse;
    dual.gt(0.0).select(mu * inverse + second_order * dual * relative * (1.0 + relative), 0.0)
}

#[inline(always)]
pub(crate) fn side_force<S: Simd>(
    sign: f64,
    mu: f64,
    second_order: f64,
    slack: Pack<S>,
    dual: Pack<S>,
    affine: Pack<S>,
    force: &mut Pack<S>,
) {
    *force = *force + sign * aim(sign, mu, second_order, 1.0 / slack, dual, affine);
}

#[inline(always)]
pub(crate) fn side_rates<S: Simd>(
    sign: f64,
    mu: f64,
    second_order: f64,
    slack: Pack<S>,
    dual: Pack<S>,
    affine: Pack<S>,
    direction: Pack<S>,
) -> [Pack<S>; 4] {
    let (inverse, present) = (1.0 / slack, dual.gt(0.0));
    let slack_change = present.select(sign * direction, 0.0);
    let dual_change =
        aim(sign, mu, second_order, inverse, dual, affine) - dual * (1.0 + slack_change * inverse);
    [-slack_change * inverse, -dual_change / dual.max(TINY), dual * slack_change, slack_change * dual_change]
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn side_advance<S: Simd>(
    sign: f64,
    mu: f64,
    second_order: f64,
    step: f64,
    slack: Pack<S>,
    affine: Pack<S>,
    direction: Pack<S>,
    dual: &mut Pack<S>,
) {
    let inverse = 1.0 / slack;
    let change =
        aim(sign, mu, second_order, inverse, *dual, affine) - *dual * (1.0 + sign * direction * inverse);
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
