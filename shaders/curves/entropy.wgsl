// t ln t.

fn outside(t: real, y: real) -> bool {
    return t < 0.0;
}

fn blocked(t: real, y: real) -> bool {
    return t <= 0.0;
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    let logarithm = ln(t);
    return vec2(t * logarithm, logarithm + 1.0);
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return 1.0 / max(t, TINY);
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    return entropy_bregman(t, d);
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return step * omega(v / step - 1.0 - ln(step));
}
