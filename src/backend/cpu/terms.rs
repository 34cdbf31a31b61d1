//! The scalar functions of the terms, with their derivatives and Bregman divergences.
//! The kernel table describes the public functions.

use super::math::{HUGE, TINY, exp, exp_excess, ln, log1p, pow};
use super::simd::Mask;
use super::{Pack, Simd};
use crate::problem::{Curve, OwnFunction};

/// Whether φ is infinite at t. On the edge, those that have a limit there count as finite.
#[inline(always)]
fn outside<S: Simd>(curve: Curve, t: Pack<S>, y: Pack<S>) -> Mask<S> {
    match curve {
        Curve::NegLog => t.le(0.0),
        Curve::Entropy | Curve::Kl => t.lt(0.0),
        Curve::Poisson => t.lt(0.0) | (t.le(0.0) & y.gt(0.0)),
        Curve::InversePower => t.le(y),
        Curve::Root => t.lt(y),
        Curve::Own(own) => !own_derivatives(own, t, y)[0].lt(HUGE),
        Curve::Square | Curve::Logistic | Curve::Exp | Curve::Power | Curve::Huber => t.lt(t),
    }
}

/// A user's φ, φ′ and φ″.
#[inline(always)]
fn own_derivatives<S: Simd>(own: &OwnFunction, t: Pack<S>, y: Pack<S>) -> [Pack<S>; 3] {
    #[inline(never)]
    #[cold]
    fn lane_by_lane<S: Simd>(own: &OwnFunction, (t, y): (Pack<S>, Pack<S>)) -> [Pack<S>; 3] {
        t.zip_lanes(y, |t, y| {
            Some((own.derivatives)(t, y)).filter(|parts| parts[0] < HUGE).unwrap_or([HUGE, 0.0, 0.0])
        })
    }
    // The call takes its arguments in memory. Without copies of its own, every other function's
    // loop would keep them there too.
    lane_by_lane(own, std::hint::black_box((t, y)))
}

/// ln(1 + exp m) and 1/(1 + exp(−m)).
#[inline(always)]
fn softplus<S: Simd>(m: Pack<S>) -> (Pack<S>, Pack<S>) {
    let small = exp(-m.abs());
    (m.max(0.0) + log1p(small).0, m.gt(0.0).select(1.0, small) / (1.0 + small))
}

/// φ(t) and φ′(t).
#[inline(always)]
fn value_and_slope<S: Simd>(curve: Curve, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> (Pack<S>, Pack<S>) {
    let offset = t - y;
    match curve {
        Curve::Square => (0.5 * offset * offset, offset),
        Curve::NegLog => (-ln(t), -1.0 / t.max(TINY)),
        Curve::Entropy => {
            let log = ln(t);
            (t * log, log + 1.0)
        }
        Curve::Kl => {
            let log = ln(t / y);
            (t * log - offset, log)
        }
        Curve::Poisson => (t - y * ln(t), 1.0 - y / t.max(TINY)),
        Curve::Logistic => {
            let (value, slope) = softplus(-y * t);
            (value, -y * slope)
        }
        Curve::Exp => {
            let value = exp(t);
            (value, value)
        }
        Curve::Power | Curve::InversePower => {
            let reduced = offset.eq(0.0).select(0.0, pow(offset.abs(), p - 1.0));
            (reduced * offset.abs(), p * offset.lt(0.0).select(-reduced, reduced))
        }
        Curve::Root => {
            let reduced = pow(offset, p - 1.0);
            (reduced * offset, p * reduced)
        }
        Curve::Huber => {
            let slope = offset.clamp(-p, p);
            (slope * (offset - 0.5 * slope), slope)
        }
        Curve::Own(own) => {
            let [value, slope, _] = own_derivatives(own, t, y);
            (value, slope)
        }
    }
}

/// φ″(t).
#[inline(always)]
fn bend<S: Simd>(curve: Curve, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> Pack<S> {
    match curve {
        Curve::Square => t.splat(1.0),
        Curve::NegLog => 1.0 / (t * t).max(TINY),
        Curve::Entropy | Curve::Kl => 1.0 / t.max(TINY),
        Curve::Poisson => y / (t * t).max(TINY),
        Curve::Logistic => {
            let small = exp(-(y * t).abs());
            y * y * small / ((1.0 + small) * (1.0 + small))
        }
        Curve::Exp => exp(t),
        Curve::Power | Curve::InversePower | Curve::Root => {
            p * (p - 1.0) * pow((t - y).abs().max(1e-30), p - 2.0)
        }
        Curve::Huber => (t - y).abs().le(p).select(1.0, 0.0),
        Curve::Own(own) => own_derivatives(own, t, y)[2],
    }
}

/// φ(t + d) − φ(t) − d·φ′(t), for t + d in the domain.
#[inline(always)]
fn bregman<S: Simd>(curve: Curve, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S> {
    match curve {
        Curve::Square => 0.5 * d * d,
        Curve::NegLog => log1p(d / t.max(TINY)).1,
        Curve::Poisson => y * log1p(d / t.max(TINY)).1,
        Curve::Entropy | Curve::Kl => {
            let u = d / t.max(TINY);
            let (log, shortfall) = log1p(u);
            u.abs().lt(0.5).select(d * u - (t + d) * shortfall, (t + d) * log - d)
        }
        Curve::Exp => d.lt(1.0).select(exp(t) * exp_excess(d).1, exp(t + d) - exp(t) * (1.0 + d)),
        Curve::Logistic => {
            // The divergence is the same for (m, e) and (−m, −e): take the side where σ(m) ≤ ½.
            let (m, e) = (-(y * t).abs(), (y * t).lt(0.0).select(y * d, -y * d));
            let ((value, slope), excess) = (softplus(m), exp_excess(e).1);
            let near = slope * excess - log1p(slope * (e + excess)).1;
            e.abs().lt(1.0).select(near, softplus(m + e).0 - value - slope * e)
        }
        Curve::Power | Curve::InversePower | Curve::Root => {
            let (value, slope) = value_and_slope(Curve::Power, t, y, p);
            let (log, shortfall) = log1p(d / (t - y));
            let near = value * (exp_excess(p * log).1 - p * shortfall);
            let far = value_and_slope(Curve::Power, t + d, y, p).0 - value - slope * d;
            d.abs().lt(0.5 * (t - y).abs()).select(near, far)
        }
        Curve::Huber => {
            let (before, after) = (t - y, t - y + d);
            let (from, to) = (before.clamp(-p, p), after.clamp(-p, p));
            (from.eq(before) & to.eq(after)).select(0.5 * d * d, (to - from) * (after - 0.5 * (to + from)))
        }
        Curve::Own(own) => {
            // Where the difference is lost in rounding, Simpson's rule on φ″ takes its place.
            let [value, slope, bend] = own_derivatives(own, t, y);
            let far = own_derivatives(own, t + d, y)[0] - value - slope * d;
            let near = d * d * (bend + 2.0 * own_derivatives(own, t + 0.5 * d, y)[2]) / 6.0;
            far.abs().lt(1e-9 * value.abs().max(1.0)).select(near, far)
        }
    }
}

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
    let (value, own) = value_and_slope(curve, t, goal, parameter);
    *slope = weight.mul_add(own, if keep == 0.0 { base } else { base + *slope });
    [weight * value, (outside(curve, t, goal) & !weight.eq(0.0)).select(1.0, 0.0)]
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
    let own = (weight * bend(curve, t, goal, parameter)).max(floor);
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
    for (share, step) in shares.iter_mut().zip([a0, a1, a2, a3]) {
        if step == 0.0 {
            break;
        }
        let change = step * d;
        // No step may end on an edge where the slope is infinite: no method could leave it again.
        let edge = match curve {
            Curve::Entropy | Curve::Kl => Curve::NegLog,
            Curve::Root => Curve::InversePower,
            other => other,
        };
        let blocked = outside(edge, t + change, goal);
        let own = blocked.select(HUGE, (weight * bregman(curve, t, goal, parameter, change)).min(HUGE));
        *share = (weight.eq(0.0) | change.eq(0.0)).select(0.0, own);
    }
    shares
}

#[inline(always)]
pub(crate) fn directional_bend<S: Simd>(
    curve: Curve,
    t: Pack<S>,
    goal: Pack<S>,
    weight: Pack<S>,
    parameter: Pack<S>,
    d: Pack<S>,
) -> [Pack<S>; 2] {
    [
        weight * bend(curve, t, goal, parameter) * d * d,
        weight.eq(0.0).select(0.0, d.abs() / t.abs().max(TINY)),
    ]
}
