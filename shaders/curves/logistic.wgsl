// ln(1 + exp(−y t)).

fn outside(t: real, y: real) -> bool {
    return false;
}

fn blocked(t: real, y: real) -> bool {
    return outside(t, y);
}

fn value_and_slope(t: real, y: real, p: real) -> vec2<real> {
    return softplus(-y * t) * vec2(ONE, -y);
}

fn second_derivative(t: real, y: real, p: real) -> real {
    let small = exponential(-abs(y * t));
    return y * y * small / ((1.0 + small) * (1.0 + small));
}

fn bregman(t: real, y: real, p: real, d: real) -> real {
    // The divergence is the same for (m, e) and (−m, −e): take the side where σ(m) ≤ ½.
    let m = -abs(y * t);
    let e = select(-y * d, y * d, y * t < 0.0);
    let here = softplus(m);
    if abs(e) < 1.0 {
        let excess = exp_excess(e).y;
        return here.y * excess - log1p(here.y * (e + excess)).y;
    }
    return softplus(m + e).x - here.x - here.y * e;
}

fn proximal_point(v: real, y: real, p: real, step: real) -> real {
    let lambda = step * y * y;
    let is_reflected = -y * v > 0.5 * lambda;
    let u = select(-y * v, lambda + y * v, is_reflected);
    var m = exp_proximal(u, lambda);
    for (var k = 0; k < 5; k++) {
        let own = exponential(m);
        let share = own / (1.0 + own);
        m = min(m - (m + lambda * share - u) / (1.0 + lambda * share / (1.0 + own)), ZERO);
    }
    return select(-m, m, is_reflected) / y;
}
