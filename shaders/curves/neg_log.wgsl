// −ln t.

fn outside(t: real, y: real) -> bool {
    return t <= 0.0;
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    return vec2(-ln(t), -1.0 / max(t, TINY));
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return 1.0 / max(t * t, TINY);
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    return log1p(d / max(t, TINY)).y;
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return positive_root(v, step);
}
