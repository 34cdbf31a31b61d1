//! Separable barriers. The kernel table describes the public functions.

use crate::simd::math::{HUGE, TINY, exp, exp_excess, ln, log1p, pow};
use crate::simd::{Pack, Simd};

/// θ, θ′ and θ″ of one bound's slack, or zeros if the bound is infinite.
#[inline(always)]
fn side<S: Simd>(power: f64, entropy: f64, slack: Pack<S>, bound: Pack<S>) -> [Pack<S>; 3] {
    let (t, is_present) = (slack.max(TINY), bound.abs().lt(HUGE));
    if !is_present.any() {
        return [t.splat(0.0); 3];
    }
    let mut parts = power_barrier(power, t);
    if entropy != 0.0 {
        let extra = power_barrier(1.0, t);
        for k in 0..3 {
            parts[k] = extra[k].mul_add(entropy, parts[k]);
        }
    }
    [is_present.select(parts[0], 0.0), is_present.select(parts[1], 0.0), is_present.select(parts[2], 0.0)]
}

/// θ, θ′ and θ″ for θ″ = t^−power.
#[inline(always)]
fn power_barrier<S: Simd>(power: f64, t: Pack<S>) -> [Pack<S>; 3] {
    if power == 1.0 {
        [t * ln(t), ln(t) + 1.0, 1.0 / t]
    } else if power == 2.0 {
        [-ln(t), -1.0 / t, 1.0 / (t * t).max(TINY)]
    } else {
        let curvature = exp(-power * ln(t));
        [curvature * t * t / ((1.0 - power) * (2.0 - power)), curvature * t / (1.0 - power), curvature]
    }
}

/// The barrier of both bounds and its first two derivatives.
#[inline(always)]
fn barrier<S: Simd>(power: f64, entropy: f64, x: Pack<S>, lower: Pack<S>, upper: Pack<S>) -> [Pack<S>; 3] {
    if power == 0.0 {
        let scale = 2.0 / (upper - lower).max(1e-6);
        let (rest, u) = ((scale * (x - lower) * scale * (upper - x)).max(1e-10), scale * (x - lower) - 1.0);
        let value = pow(rest, rest.splat(-0.5));
        return [
            value,
            scale * u * value / rest,
            scale * scale * (1.0 + 2.0 * u * u) * value / (rest * rest),
        ];
    }
    let (below, above) = (side(power, entropy, x - lower, lower), side(power, entropy, upper - x, upper));
    [below[0] + above[0], below[1] - above[1], below[2] + above[2]]
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn inverse_metric<S: Simd>(
    power: f64,
    entropy: f64,
    beta: f64,
    free: f64,
    x: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    scale: Pack<S>,
    weight: &mut Pack<S>,
) {
    // The divisions take all the time, and the usual barriers of an orthant need only one.
    let is_plain = lower.abs().lt(HUGE) & !upper.abs().lt(HUGE) & scale.gt(0.0);
    if entropy == 0.0 && (power == 1.0 || power == 2.0) && !(!is_plain).any() {
        let t = x - lower;
        let flatness = if power == 1.0 { t } else { t * t.abs() }.clamp(TINY, HUGE);
        *weight = flatness / flatness.mul_add(beta, scale);
        return;
    }
    let metric = beta + scale * barrier(power, entropy, x, lower, upper)[2];
    *weight = 1.0 / metric.gt(0.0).select(metric, free);
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn barrier_slope<S: Simd>(
    power: f64,
    entropy: f64,
    beta: f64,
    factor: f64,
    x: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    out: &mut Pack<S>,
) -> [Pack<S>; 1] {
    let ([value, slope, _], movable) = (barrier(power, entropy, x, lower, upper), lower.lt(upper));
    *out = *out + movable.select(factor * (slope + beta * x), 0.0);
    [movable.select(value + 0.5 * beta * x * x, 0.0)]
}

#[inline(always)]
fn side_divergence<S: Simd>(
    power: f64,
    entropy: f64,
    slack: Pack<S>,
    change: Pack<S>,
    bound: Pack<S>,
) -> Pack<S> {
    let t = slack.max(TINY);
    let (u, q) = (change / t, 2.0 - power);
    let (log, shortfall) = log1p(u);
    let of_entropy = change * u - (t + change) * shortfall;
    let own = if power == 1.0 {
        of_entropy
    } else if power == 2.0 {
        shortfall
    } else {
        pow(t, t.splat(q)) * (exp_excess(q * log).1 - q * shortfall) / (q * (q - 1.0))
    };
    bound.abs().lt(HUGE).select(own + entropy * of_entropy, 0.0)
}

#[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
#[inline(always)]
pub(crate) fn barrier_divergence<S: Simd>(
    power: f64,
    entropy: f64,
    beta: f64,
    free: f64,
    step: f64,
    x: Pack<S>,
    d: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
) -> [Pack<S>; 1] {
    let change = step * d;
    let own = if power == 0.0 {
        // With r = 1 − u², which changes by a share v: r^−½·((1 + v)^−½ − 1 + v/2), plus the part
        // of v that is quadratic in the step.
        let room = ((x - lower) * (upper - x)).max(TINY);
        let (log, shortfall) = log1p(change * (upper + lower - 2.0 * x - change) / room);
        barrier(0.0, 0.0, x, lower, upper)[0]
            * (exp_excess(-0.5 * log).1 + 0.5 * (shortfall + change * change / room))
    } else {
        side_divergence(power, entropy, x - lower, change, lower)
            + side_divergence(power, entropy, upper - x, -change, upper)
    };
    let beta = lower.abs().min(upper.abs()).lt(HUGE).select(beta, if beta > 0.0 { beta } else { free });
    [lower.lt(upper).select(own + 0.5 * beta * change * change, 0.0)]
}

/// 1/room. A variable that has reached its bound stays there, and does not hold up the others.
#[inline(always)]
fn closeness<S: Simd>(room: Pack<S>, bound: Pack<S>) -> Pack<S> {
    (bound.abs().lt(HUGE) & room.gt(TINY)).select(1.0 / room, 0.0)
}

#[inline(always)]
pub(crate) fn boundary_rate<S: Simd>(
    x: Pack<S>,
    direction: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
) -> [Pack<S>; 2] {
    let (down, up) = (direction * closeness(x - lower, lower), direction * closeness(upper - x, upper));
    [up.max(-down), down.max(-up)]
}

#[inline(always)]
pub(crate) fn mirror_step<S: Simd>(
    step: f64,
    x: Pack<S>,
    gradient: Pack<S>,
    lower: Pack<S>,
    upper: Pack<S>,
    out: &mut Pack<S>,
) {
    let (has_lower, has_upper) = (lower.abs().lt(HUGE), upper.abs().lt(HUGE));
    let factor = exp((-step * gradient).clamp(-30.0, 30.0));
    let (below, above) = ((x - lower) * factor, upper - x);
    let between = lower + (upper - lower) * (below / (below + above).max(TINY));
    *out = has_lower.select(
        has_upper.select(between, lower + below),
        has_upper.select(upper - above / factor, x - step * gradient),
    );
}
