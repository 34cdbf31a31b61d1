// The best x for given costs, under a separable objective. src/backend/kernels.rs describes each function.

fn past_corner(weight: real, centre: real, at: real, below: real, above: real, cost: Out, give: Out) -> Shares {
    let wanted = weight * (centre - at) - *cost;
    let slope = clamp(wanted, below, above);
    *cost += slope;
    *give = select(ONE, ZERO, wanted > below && wanted < above);
    return Shares(slope * at, 0.0, 0.0, 0.0);
}

fn quadratic_response(keep: real, cost: real, weight: real, centre: real, lower: real, upper: real, x: Out, give: Out) -> Shares {
    let is_held = *give == 0.0 && keep > 0.0;
    let free = select(centre - cost / weight, *x, is_held);
    *x = clamp(free, lower, upper);
    *give = select(ZERO, 1.0 / weight, !is_held && *x == free && lower < upper);
    return Shares(cost * *x + 0.5 * weight * (*x - centre) * (*x - centre), 0.0, 0.0, 0.0);
}

fn exponential_response(cost: real, shift: real, weight: real, lower: real, upper: real, x: Out) -> Shares {
    // Within this range, products of a few entries neither overflow nor lose digits.
    let range = select(vec2(real(-60.0), real(40.0)), vec2(real(-230.0), real(200.0)), DOUBLE);
    var logarithm = clamp((shift - cost) / weight, range.x, range.y);
    let free = exponential(logarithm);
    *x = clamp(free, lower, upper);
    if *x != free {
        logarithm = ln(*x);
    }
    return Shares(*x * (cost - shift + weight * (logarithm - 1.0)), 0.0, 0.0, 0.0);
}

fn exponential_give(x: real, weight: real, lower: real, upper: real, give: Out) {
    *give = select(ZERO, x / weight, x > lower && x < upper);
}
