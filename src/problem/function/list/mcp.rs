//! The minimax concave penalty (Zhang 2010): an absolute value less a Huber function.

use crate::problem::function::prelude::*;

use super::absolute::ABSOLUTE;
use crate::problem::Kink;

pub(super) fn definition(lambda: f64, gamma: f64) -> Definition {
    Definition {
        nonsmooth: Some((Kink::Linear(&ABSOLUTE), lambda, 0.0)),
        smooth: vec![(Curve::Huber, -1.0 / gamma, gamma * lambda)],
        target: Target::Offset,
        validity: require_above("lambda", lambda, 0.0).and(require_above("gamma", gamma, 0.0)),
    }
}
