// ½(t − y)².

fn outside(t: real, y: real) -> bool {
    return false;
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    let offset = t - y;
    return vec2(0.5 * offset * offset, offset);
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return 1.0;
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    return 0.5 * d * d;
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return (v + step * y) / (1.0 + step);
}
