// Huber's function of t − y, with δ = p.

fn outside(t: real, y: real) -> bool {
    return false;
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    let slope = clamp(t - y, -p, p);
    return vec2(slope * (t - y - 0.5 * slope), slope);
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return select(ZERO, ONE, abs(t - y) <= p);
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    let ends = vec2(t - y, t - y + d);
    let slopes = clamp(ends, vec2(-p), vec2(p));
    let straddling = (slopes.y - slopes.x) * (ends.y - 0.5 * (slopes.x + slopes.y));
    return select(straddling, 0.5 * d * d, all(ends == slopes));
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return v - step * clamp((v - y) / (1.0 + step), -p, p);
}
