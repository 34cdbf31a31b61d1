//! ½(t − y)².

use crate::problem::function::prelude::*;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::Square, 0.0)
}

pub(super) struct Square;

impl Smooth for Square {
    fn name(&self) -> &'static str {
        "square"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/square.wgsl")
    }

    fn target(&self) -> Target {
        Target::Offset
    }

    fn conjugate(&self, t: f64, y: f64, _: f64, v: f64) -> Option<(f64, f64)> {
        Some((v, 0.5 * (t - y - v).powi(2)))
    }

    fn self_concordance(&self, _: f64, _: f64) -> Option<(f64, f64)> {
        Some((0.0, 2.0))
    }

    fn curvature_bound(&self, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 0.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        Some(Rescaled::homogeneous(unit.map(|unit| unit * unit), unit, y, p))
    }

    fn growth(&self, _: f64, _: f64, _: f64) -> (f64, f64) {
        (1.0, 2.0)
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn has_a_reliable_model(&self) -> bool {
        true
    }

    fn argument(&self, y: f64, _: f64, v: f64) -> Option<f64> {
        Some(y + v)
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Square {
    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        (0.5 * (t - y) * (t - y), t - y)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>) -> Pack<S> {
        t.splat(1.0)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, _: Pack<S>, _: Pack<S>, _: Pack<S>, d: Pack<S>) -> Pack<S> {
        0.5 * d * d
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, y: Pack<S>, _: Pack<S>, step: Pack<S>) -> Pack<S> {
        (v + step * y) / (1.0 + step)
    }
}
