// The two halves of a primal-dual step. src/backend/kernels.rs describes each function.

// Moves `value` on, and returns the square of the plain step's length.
fn anchored(keep: real, reach: real, next: real, scale: real, anchor: real, value: Out) -> Shares {
    let change = next - *value;
    *value = keep * (next + (reach - 1.0) * change) + (1.0 - keep) * anchor;
    return Shares(change * (change / scale), 0.0, 0.0, 0.0);
}

fn primal_step(keep: real, reach: real, reduced: real, scale: real, lower: real, upper: real, anchor: real, x: Out, extrapolated: Out) -> Shares {
    return step_to(keep, reach, *x - scale * reduced, scale, lower, upper, anchor, x, extrapolated);
}

fn dual_step(keep: real, reach: real, image: real, scale: real, lower: real, upper: real, anchor: real, y: Out) -> Shares {
    let shifted = image - *y / scale;
    return anchored(keep, reach, scale * (clamp(shifted, lower, upper) - shifted), scale, anchor, y);
}

fn step_to(keep: real, reach: real, point: real, scale: real, lower: real, upper: real, anchor: real, x: Out, extrapolated: Out) -> Shares {
    let next = clamp(point, lower, upper);
    *extrapolated = 2.0 * next - *x;
    return anchored(keep, reach, next, scale, anchor, x);
}

fn dual_point(y: real, scale: real, centre: real, image: Out, square: Out) {
    let point = y - scale * (*image - centre);
    *image = point;
    *square = point * point;
}

fn scaled_step(keep: real, reach: real, point: real, share: real, scale: real, anchor: real, y: Out) -> Shares {
    return anchored(keep, reach, share * point, scale, anchor, y);
}

fn soft_threshold(x: real, scale: real, at: real, below: real, above: real, reduced: Out) {
    let wanted = (x - at) / scale - *reduced;
    let slope = clamp(wanted, below, above);
    *reduced = select(x - scale * (*reduced + slope), at, slope == wanted);
}

fn absorb(x: real, at: real, below: real, above: real, reduced: Out) -> Shares {
    let own = select(below, above, x > at);
    let slope = clamp(-*reduced, below, above);
    *reduced += slope;
    return Shares(own * (x - at), (own - slope) * (x - at), 0.0, 0.0);
}

fn block_threshold(square: real, weight: real, scale: real, removed: Out) -> Shares {
    let size = sqrt(square);
    *removed = select(ONE, scale * weight / max(size, TINY), size > scale * weight);
    return Shares(weight * size, 0.0, 0.0, 0.0);
}
