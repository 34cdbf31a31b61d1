// (t − y)ᵖ on t ≥ y, for 0 < p < 1.

fn outside(t: real, y: real) -> bool {
    return t < y;
}

fn blocked(t: real, y: real) -> bool {
    return t <= y;
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    return raise(t - y, p - 1.0) * vec2(t - y, p);
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return power_second_derivative(t - y, p);
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    return power_bregman(t, y, p, d);
}

// It has none.
fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return v;
}
