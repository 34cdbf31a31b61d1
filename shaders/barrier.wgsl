// Separable barriers. src/backend/kernels.rs describes the kernels.

// θ, θ′ and θ″ of one bound's slack, or zeros if the bound is infinite.
fn side(power: real, entropy: real, slack: real, bound: real) -> vec3<real> {
    if abs(bound) >= HUGE {
        return vec3<real>();
    }
    let t = max(slack, TINY);
    let logarithm = ln(t);
    let of_entropy = vec3(t * logarithm, logarithm + 1.0, 1.0 / t);
    var own = of_entropy;
    if power == 2.0 {
        own = vec3(-logarithm, -1.0 / t, 1.0 / max(t * t, TINY));
    } else if power != 1.0 {
        own = exponential(-power * logarithm) * vec3(t * t / ((1.0 - power) * (2.0 - power)), t / (1.0 - power), ONE);
    }
    return own + entropy * of_entropy;
}

// The barrier of both bounds and its first two derivatives.
fn barrier(power: real, entropy: real, x: real, lower: real, upper: real) -> vec3<real> {
    if power == 0.0 {
        let scale = 2.0 / max(upper - lower, 1e-6);
        let rest = max(scale * (x - lower) * scale * (upper - x), 1e-10);
        let u = scale * (x - lower) - 1.0;
        return vec3(ONE, scale * u / rest, scale * scale * (1.0 + 2.0 * u * u) / (rest * rest)) / sqrt(rest);
    }
    return side(power, entropy, x - lower, lower) + vec3(ONE, -ONE, ONE) * side(power, entropy, upper - x, upper);
}

fn inverse_metric(
    power: real, entropy: real, beta: real, free: real, x: real, lower: real, upper: real, scale: real, weight: Out,
) {
    let metric = beta + scale * barrier(power, entropy, x, lower, upper).z;
    *weight = 1.0 / select(free, metric, metric > 0.0);
}

fn barrier_slope(
    power: real, entropy: real, beta: real, factor: real, x: real, lower: real, upper: real, out: Out,
) -> Shares {
    if lower == upper {
        return Shares();
    }
    let own = barrier(power, entropy, x, lower, upper);
    *out += factor * (own.y + beta * x);
    return Shares(own.x + 0.5 * beta * x * x, 0.0, 0.0, 0.0);
}

fn side_divergence(power: real, entropy: real, slack: real, change: real, bound: real) -> real {
    if abs(bound) >= HUGE {
        return 0.0;
    }
    let t = max(slack, TINY);
    let logs = log1p(change / t);
    let of_entropy = change * (change / t) - (t + change) * logs.y;
    var own = of_entropy;
    if power == 2.0 {
        own = logs.y;
    } else if power != 1.0 {
        let q = 2.0 - power;
        own = raise(t, q) * (exp_excess(q * logs.x).y - q * logs.y) / (q * (q - 1.0));
    }
    return own + entropy * of_entropy;
}

fn barrier_divergence(
    power: real, entropy: real, beta: real, free: real, step: real,
    x: real, d: real, lower: real, upper: real,
) -> Shares {
    if lower == upper {
        return Shares();
    }
    let change = step * d;
    var own = 0.5 * select(free, beta, beta > 0.0 || min(abs(lower), abs(upper)) < HUGE) * change * change;
    if power == 0.0 {
        // With r = 1 − u², which changes by a share v: r^−½·((1 + v)^−½ − 1 + v/2), plus the part of v
        // that is quadratic in the step.
        let room = max((x - lower) * (upper - x), TINY);
        let logs = log1p(change * (upper + lower - 2.0 * x - change) / room);
        let excess = exp_excess(-0.5 * logs.x).y + 0.5 * (logs.y + change * change / room);
        own += barrier(ZERO, ZERO, x, lower, upper).x * excess;
    } else {
        own += side_divergence(power, entropy, x - lower, change, lower);
        own += side_divergence(power, entropy, upper - x, -change, upper);
    }
    return Shares(own, 0.0, 0.0, 0.0);
}

// 1/room. A variable that has reached its bound stays there, and does not hold up the others.
fn closeness(room: real, bound: real) -> real {
    return select(ZERO, 1.0 / max(room, TINY), abs(bound) < HUGE && room > TINY);
}

fn boundary_rate(x: real, direction: real, lower: real, upper: real) -> Shares {
    let down = direction * closeness(x - lower, lower);
    let up = direction * closeness(upper - x, upper);
    return Shares(max(up, -down), max(down, -up), 0.0, 0.0);
}

fn mirror_step(step: real, x: real, gradient: real, lower: real, upper: real, out: Out) {
    let factor = exponential(clamp(-step * gradient, -30.0, 30.0));
    if abs(lower) >= HUGE {
        *out = select(x - step * gradient, upper - (upper - x) / factor, abs(upper) < HUGE);
        return;
    }
    let below = (x - lower) * factor;
    *out = lower + select(below, (upper - lower) * (below / max(below + (upper - x), TINY)), abs(upper) < HUGE);
}
