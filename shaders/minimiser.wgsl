// The best x for given costs, under a separable objective. src/backend/kernels.rs describes each function.

fn past_kink(weight: real, centre: real, at: real, below: real, above: real, cost: Out, inverse_hessian: Out) -> Shares {
    let wanted = weight * (centre - at) - *cost;
    let slope = clamp(wanted, below, above);
    *cost += slope;
    *inverse_hessian = select(ONE, ZERO, wanted > below && wanted < above);
    return Shares(slope * at, 0.0, 0.0, 0.0);
}

fn quadratic_minimiser(keep: real, cost: real, weight: real, centre: real, lower: real, upper: real, x: Out, inverse_hessian: Out) -> Shares {
    let is_held = *inverse_hessian == 0.0 && keep > 0.0;
    let free = select(centre - cost / weight, *x, is_held);
    *x = clamp(free, lower, upper);
    *inverse_hessian = select(ZERO, 1.0 / weight, !is_held && *x == free && lower < upper);
    return Shares(cost * *x + 0.5 * weight * (*x - centre) * (*x - centre), 0.0, 0.0, 0.0);
}

fn exponential_minimiser(cost: real, shift: real, weight: real, lower: real, upper: real, x: Out) -> Shares {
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

fn exponential_inverse_hessian(x: real, weight: real, lower: real, upper: real, inverse_hessian: Out) {
    *inverse_hessian = select(ZERO, x / weight, x > lower && x < upper);
}
