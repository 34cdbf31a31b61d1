// The two halves of a primal-dual step. src/backend/kernels.rs describes each function.

// Moves `value` on, and returns the square of the plain step's length.
fn anchored(keep: real, reach: real, next: real, scale: real, anchor: real, value: Out) -> Shares {
    let change = next - *value;
    *value = keep * (next + (reach - 1.0) * change) + (1.0 - keep) * anchor;
    return Shares(change * (change / scale), 0.0, 0.0, 0.0);
}

fn primal_step(keep: real, reach: real, reduced: real, scale: real, lower: real, upper: real, anchor: real, x: Out, extrapolated: Out) -> Shares {
    let next = clamp(*x - scale * reduced, lower, upper);
    *extrapolated = 2.0 * next - *x;
    return anchored(keep, reach, next, scale, anchor, x);
}

fn dual_step(keep: real, reach: real, image: real, scale: real, lower: real, upper: real, anchor: real, y: Out) -> Shares {
    let shifted = image - *y / scale;
    return anchored(keep, reach, scale * (clamp(shifted, lower, upper) - shifted), scale, anchor, y);
}
