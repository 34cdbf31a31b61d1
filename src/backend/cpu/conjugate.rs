//! The vector updates of conjugate gradients. The kernel table describes each function.

use crate::simd::math::TINY;
use crate::simd::{Pack, Simd};

#[inline(always)]
fn ratio<S: Simd>(above: Pack<S>, below: Pack<S>) -> Pack<S> {
    (above.gt(0.0) & below.gt(TINY)).select(above / below, 0.0)
}

#[inline(always)]
pub(crate) fn conjugate_advance<S: Simd>(
    rho: Pack<S>,
    curvature: Pack<S>,
    p: Pack<S>,
    q: Pack<S>,
    x: &mut Pack<S>,
    r: &mut Pack<S>,
) {
    let step = ratio(rho, curvature);
    *x = *x + step * p;
    *r = *r - step * q;
}

#[inline(always)]
pub(crate) fn conjugate_turn<S: Simd>(rho: Pack<S>, previous: Pack<S>, z: Pack<S>, p: &mut Pack<S>) {
    *p = z + ratio(rho, previous) * *p;
}
