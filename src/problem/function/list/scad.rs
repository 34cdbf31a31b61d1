//! The smoothly clipped absolute deviation (Fan and Li 2001): an absolute value and a difference of Huber functions.

use crate::problem::function::prelude::*;

use super::absolute::ABSOLUTE;
use crate::problem::Kink;

pub(super) fn definition(zeta: f64, a: f64) -> Definition {
    Definition {
        nonsmooth: Some((Kink::Linear(&ABSOLUTE), zeta, 0.0)),
        smooth: vec![(Curve::Huber, 1.0 / (a - 1.0), zeta), (Curve::Huber, -1.0 / (a - 1.0), a * zeta)],
        target: Target::Offset,
        validity: require_above("zeta", zeta, 0.0).and(require_above("a", a, 1.0)),
    }
}
