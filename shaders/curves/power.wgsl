// |t − y|ᵖ for p > 1.

fn outside(t: real, y: real) -> bool {
    return false;
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    return power_of(t - y, p);
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return power_second_derivative(t - y, p);
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    return power_bregman(t, y, p, d);
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    let side = ln(abs(v - y));
    let factor = ln(step * p);
    var u = min(side, (side - factor) / (p - 1.0));
    for (var k = 0; k < 10; k++) {
        let own = exponential(u - side);
        let pull = exponential(factor + (p - 1.0) * u - side);
        u -= ln(own + pull) * (own + pull) / (own + (p - 1.0) * pull);
    }
    return y + (v - y) * exponential(u - side);
}
