// The user's own function, whose source defines `derivatives`.

fn outside(t: real, y: real) -> bool {
    return !(derivatives(t, y).x < HUGE);
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    return derivatives(t, y).xy;
}

fn second_derivative(t: real, y: real, p: real) -> real {
    return derivatives(t, y).z;
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    // Where the difference is lost in rounding, Simpson's rule on φ″ takes its place.
    let here = derivatives(t, y);
    let far = derivatives(t + d, y).x - here.x - here.y * d;
    let near = d * d * (here.z + 2.0 * derivatives(t + 0.5 * d, y).z) / 6.0;
    return select(far, near, abs(far) < select(real(1e-4), real(1e-9), DOUBLE) * max(abs(here.x), 1.0));
}

// It has none.
fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    return v;
}
