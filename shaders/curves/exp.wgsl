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
    return exp_bregman(t, d);
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return exp_proximal(v, step);
}
