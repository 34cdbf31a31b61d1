// exp t.

fn outside(t: real, y: real) -> bool {
    return false;
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    return vec2(exponential(t));
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return exponential(t);
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    let value = exponential(t);
    return select(exponential(t + d) - value * (1.0 + d), value * exp_excess(d).y, d < 1.0);
}
