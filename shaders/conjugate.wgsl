// The vector updates of conjugate gradients. src/backend/kernels.rs describes each function.

fn ratio(above: real, below: real) -> real {
    if above > 0.0 && below > TINY {
        return above / below;
    }
    return 0.0;
}

fn conjugate_advance(rho: real, curvature: real, p: real, q: real, x: Out, r: Out) {
    let step = ratio(rho, curvature);
    *x += step * p;
    *r -= step * q;
}

fn conjugate_turn(rho: real, previous: real, z: real, p: Out) {
    *p = z + ratio(rho, previous) * *p;
}
