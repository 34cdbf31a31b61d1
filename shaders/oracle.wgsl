// Gaps, vertices and faces of boxes and simplices. src/backend/kernels.rs describes each function.

fn duality_gap(x: real, reduced: real, lower: real, upper: real) -> Shares {
    let bound = select(upper, lower, reduced > 0.0);
    if abs(bound) < HUGE {
        return Shares(reduced * (x - bound), 0.0, 0.0, 0.0);
    }
    return Shares(0.0, abs(reduced) * (1.0 + abs(x)), 0.0, 0.0);
}

fn box_vertex(gradient: real, lower: real, upper: real, vertex: Out) {
    *vertex = select(lower, upper, gradient < 0.0);
}

fn box_face_direction(length: real, x: real, gradient: real, lower: real, upper: real, direction: Out) -> Shares {
    let inside = x > lower && x < upper;
    *direction = select(ZERO, clamp(-length * gradient, lower - x, upper - x), inside);
    return Shares(select(ZERO, abs(gradient) * (upper - lower), inside), 0.0, 0.0, 0.0);
}

fn projected_direction(length: real, x: real, gradient: real, weight: real, lower: real, upper: real, direction: Out) -> Shares {
    *direction = clamp(-length * weight * gradient, lower - x, upper - x);
    return Shares(gradient * *direction, *direction * (*direction / max(weight, TINY)), 0.0, 0.0);
}

fn support_key(sign: real, x: real, gradient: real, key: Out) {
    *key = select(HUGE, sign * gradient, x > 0.0);
}

fn pairwise_amount(length: real, held: real, excess: real, amount: Out) {
    *amount = min(held, 0.5 * length * excess);
}

fn free_key(x: real, gradient: real, lower: real, upper: real, key: Out) {
    *key = select(ZERO, ONE, (x > lower || gradient < 0.0) && (x < upper || gradient > 0.0));
}
