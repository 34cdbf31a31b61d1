// The kernels of a term's scalar function φ, which src/backend/kernels.rs describes.
// The host adds the function's own file from curves/, which defines:
//
//   outside(t, y)             whether φ is infinite at t; on the edge, a limit counts as finite
//   blocked(t, y)             whether no step may end at t: outside, or on an edge of infinite slope
//   value_and_slope(t, y, p)  φ(t) and φ′(t)
//   second_derivative(t, y, p)             φ″(t)
//   bregman(t, y, p, d)       φ(t + d) − φ(t) − d·φ′(t), for t + d in the domain
//   proximal_point(v, y, p, step)  the t with t + step·φ′(t) = v

// ln(1 + exp m) and 1/(1 + exp(−m)).
fn softplus(m: real) -> vec2<real> {
    let small = exponential(-abs(m));
    return vec2(max(m, 0.0) + log1p(small).x, select(small, ONE, m > 0.0) / (1.0 + small));
}

// |offset|ᵖ and its slope.
fn power_of(offset: real, p: real) -> vec2<real> {
    let reduced = select(raise(abs(offset), p - 1.0), ZERO, offset == 0.0);
    return vec2(reduced * abs(offset), p * select(reduced, -reduced, offset < 0.0));
}

fn power_second_derivative(offset: real, p: real) -> real {
    return p * (p - 1.0) * raise(max(abs(offset), 1e-30), p - 2.0);
}

fn power_bregman(t: real, y: real, p: real, d: real) -> real {
    let here = power_of(t - y, p);
    if abs(d) < 0.5 * abs(t - y) {
        let logs = log1p(d / (t - y));
        return here.x * (exp_excess(p * logs.x).y - p * logs.y);
    }
    return power_of(t + d - y, p).x - here.x - here.y * d;
}

fn entropy_bregman(t: real, d: real) -> real {
    let u = d / max(t, TINY);
    let logs = log1p(u);
    return select((t + d) * logs.x - d, d * u - (t + d) * logs.y, abs(u) < 0.5);
}

fn exp_bregman(t: real, d: real) -> real {
    let value = exponential(t);
    return select(exponential(t + d) - value * (1.0 + d), value * exp_excess(d).y, d < 1.0);
}

// The root of t² − b·t − c that is not negative.
fn positive_root(b: real, c: real) -> real {
    let sum = abs(b) + sqrt(b * b + 4.0 * c);
    return select(2.0 * c / max(sum, TINY), 0.5 * sum, b > 0.0);
}

// Wright's ω, for which ω + ln ω = z.
fn omega(z: real) -> real {
    let limited = max(z, 0.9 * LEAST_EXPONENT);
    let first = softplus(limited).x;
    var own = first * (1.0 - log1p(first).x / (2.0 + first));
    for (var k = 0; k < 3; k++) {
        own += own / (1.0 + own) * (limited - own - ln(own));
    }
    return own;
}

fn exp_proximal(v: real, step: real) -> real {
    let own = omega(v + ln(step));
    return select(v - own, ln(own) - ln(step), own > 1.0);
}

fn proximal(step: real, goal: real, weight: real, parameter: real, t: Out) {
    if weight > 0.0 {
        *t = proximal_point(*t, goal, parameter, step * weight);
    }
}

fn evaluate(keep: real, t: real, goal: real, weight: real, parameter: real, base: real, slope: Out) -> Shares {
    let own = value_and_slope(t, goal, parameter);
    *slope = select(base + *slope, base, keep == 0.0) + weight * own.y;
    return Shares(weight * own.x, select(ZERO, ONE, outside(t, goal) && weight != 0.0), 0.0, 0.0);
}

fn curvature(keep: real, floor: real, t: real, goal: real, weight: real, parameter: real, out: Out) {
    *out = select(*out, ZERO, keep == 0.0) + max(weight * second_derivative(t, goal, parameter), floor);
}

fn trial(t: real, y: real, weight: real, p: real, change: real) -> real {
    if weight == 0.0 || change == 0.0 {
        return 0.0;
    }
    if blocked(t + change, y) {
        return HUGE;
    }
    // The product must not overflow: under fast maths, no `min` is sure to catch an infinity.
    return weight * min(bregman(t, y, p, change), HUGE / max(abs(weight), ONE));
}

fn divergence(
    a0: real, a1: real, a2: real, a3: real, t: real, goal: real, weight: real, parameter: real, d: real,
) -> Shares {
    return Shares(
        trial(t, goal, weight, parameter, a0 * d),
        trial(t, goal, weight, parameter, a1 * d),
        trial(t, goal, weight, parameter, a2 * d),
        trial(t, goal, weight, parameter, a3 * d),
    );
}

fn directional_curvature(t: real, goal: real, weight: real, parameter: real, d: real) -> Shares {
    let rate = select(abs(d) / max(abs(t), TINY), ZERO, weight == 0.0);
    return Shares(weight * second_derivative(t, goal, parameter) * d * d, rate, 0.0, 0.0);
}
