// The scalar functions of the terms, with their derivatives and Bregman divergences.
// src/backend/kernels.rs describes the kernels. The host sets CURVE to one of these constants,
// and supplies `derivatives` for OWN.

const SQUARE = 0u;
const NEG_LOG = 1u;
const ENTROPY = 2u;
const KL = 3u;
const POISSON = 4u;
const LOGISTIC = 5u;
const EXP = 6u;
const POWER = 7u;
const INVERSE_POWER = 8u;
const HUBER = 9u;
const ROOT = 10u;
const OWN = 11u;

// Whether φ is infinite at t. On the edge, those that have a limit there count as finite.
fn outside(t: real, y: real) -> bool {
    switch CURVE {
        case NEG_LOG: { return t <= 0.0; }
        case ENTROPY, KL: { return t < 0.0; }
        case POISSON: { return t < 0.0 || (t <= 0.0 && y > 0.0); }
        case INVERSE_POWER: { return t <= y; }
        case ROOT: { return t < y; }
        case OWN: { return !(derivatives(t, y).x < HUGE); }
        default: { return false; }
    }
}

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

// φ(t) and φ′(t).
fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    let offset = t - y;
    switch CURVE {
        case NEG_LOG: { return vec2(-ln(t), -1.0 / max(t, TINY)); }
        case ENTROPY: {
            let logarithm = ln(t);
            return vec2(t * logarithm, logarithm + 1.0);
        }
        case KL: {
            let logarithm = ln(t / y);
            return vec2(t * logarithm - offset, logarithm);
        }
        case POISSON: { return vec2(t - y * ln(t), 1.0 - y / max(t, TINY)); }
        case LOGISTIC: { return softplus(-y * t) * vec2(ONE, -y); }
        case EXP: { return vec2(exponential(t)); }
        case POWER, INVERSE_POWER: { return power_of(offset, p); }
        case ROOT: { return raise(offset, p - 1.0) * vec2(offset, p); }
        case HUBER: {
            let slope = clamp(offset, -p, p);
            return vec2(slope * (offset - 0.5 * slope), slope);
        }
        case OWN: { return derivatives(t, y).xy; }
        default: { return vec2(0.5 * offset * offset, offset); }
    }
}

// φ″(t).
fn bend(t: real, y: real, p: real) -> real {
    switch CURVE {
        case NEG_LOG: { return 1.0 / max(t * t, TINY); }
        case ENTROPY, KL: { return 1.0 / max(t, TINY); }
        case POISSON: { return y / max(t * t, TINY); }
        case LOGISTIC: {
            let small = exponential(-abs(y * t));
            return y * y * small / ((1.0 + small) * (1.0 + small));
        }
        case EXP: { return exponential(t); }
        case POWER, INVERSE_POWER, ROOT: { return p * (p - 1.0) * raise(max(abs(t - y), 1e-30), p - 2.0); }
        case HUBER: { return select(ZERO, ONE, abs(t - y) <= p); }
        case OWN: { return derivatives(t, y).z; }
        default: { return 1.0; }
    }
}

// φ(t + d) − φ(t) − d·φ′(t), for t + d in the domain.
fn bregman(t: real, y: real, p: real, d: real) -> real {
    switch CURVE {
        case NEG_LOG: { return log1p(d / max(t, TINY)).y; }
        case POISSON: { return y * log1p(d / max(t, TINY)).y; }
        case ENTROPY, KL: {
            let u = d / max(t, TINY);
            let logs = log1p(u);
            return select((t + d) * logs.x - d, d * u - (t + d) * logs.y, abs(u) < 0.5);
        }
        case EXP: {
            let value = exponential(t);
            return select(exponential(t + d) - value * (1.0 + d), value * exp_excess(d).y, d < 1.0);
        }
        case LOGISTIC: {
            // The divergence is the same for (m, e) and (−m, −e): take the side where σ(m) ≤ ½.
            let m = -abs(y * t);
            let e = select(-y * d, y * d, y * t < 0.0);
            let here = softplus(m);
            if abs(e) < 1.0 {
                let excess = exp_excess(e).y;
                return here.y * excess - log1p(here.y * (e + excess)).y;
            }
            return softplus(m + e).x - here.x - here.y * e;
        }
        case POWER, INVERSE_POWER, ROOT: {
            let here = power_of(t - y, p);
            if abs(d) < 0.5 * abs(t - y) {
                let logs = log1p(d / (t - y));
                return here.x * (exp_excess(p * logs.x).y - p * logs.y);
            }
            return power_of(t + d - y, p).x - here.x - here.y * d;
        }
        case HUBER: {
            let ends = vec2(t - y, t - y + d);
            let slopes = clamp(ends, vec2(-p), vec2(p));
            let straddling = (slopes.y - slopes.x) * (ends.y - 0.5 * (slopes.x + slopes.y));
            return select(straddling, 0.5 * d * d, all(ends == slopes));
        }
        case OWN: {
            // Where the difference is lost in rounding, Simpson's rule on φ″ takes its place.
            let here = derivatives(t, y);
            let far = derivatives(t + d, y).x - here.x - here.y * d;
            let near = d * d * (here.z + 2.0 * derivatives(t + 0.5 * d, y).z) / 6.0;
            return select(far, near, abs(far) < select(real(1e-4), real(1e-9), DOUBLE) * max(abs(here.x), 1.0));
        }
        default: { return 0.5 * d * d; }
    }
}

fn evaluate(keep: real, t: real, goal: real, weight: real, parameter: real, base: real, slope: Out) -> Shares {
    let own = value_and_slope(t, goal, parameter);
    *slope = select(base + *slope, base, keep == 0.0) + weight * own.y;
    return Shares(weight * own.x, select(ZERO, ONE, outside(t, goal) && weight != 0.0), 0.0, 0.0);
}

fn curvature(keep: real, floor: real, t: real, goal: real, weight: real, parameter: real, out: Out) {
    *out = select(*out, ZERO, keep == 0.0) + max(weight * bend(t, goal, parameter), floor);
}

fn trial(t: real, y: real, weight: real, p: real, change: real) -> real {
    if weight == 0.0 || change == 0.0 {
        return 0.0;
    }
    // No step may end on an edge where the slope is infinite: no method could leave it again.
    let on_edge = select((CURVE == ENTROPY || CURVE == KL) && t + change <= 0.0, t + change <= y, CURVE == ROOT);
    if on_edge || outside(t + change, y) {
        return HUGE;
    }
    return min(weight * bregman(t, y, p, change), HUGE);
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

fn directional_bend(t: real, goal: real, weight: real, parameter: real, d: real) -> Shares {
    let rate = select(abs(d) / max(abs(t), TINY), ZERO, weight == 0.0);
    return Shares(weight * bend(t, goal, parameter) * d * d, rate, 0.0, 0.0);
}
