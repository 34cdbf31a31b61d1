// exp u − y·u for u = t + p.

fn outside(t: real, y: real) -> bool {
    return false;
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    let mean = exponential(t + p);
    return vec2(mean - y * (t + p), mean - y);
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return exponential(t + p);
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    return exp_bregman(t + p, d);
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return exp_proximal(v + p + step * y, step) - p;
}
