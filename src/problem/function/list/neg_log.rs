//! −ln t.

use crate::problem::function::prelude::*;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::NegLog, 0.0)
}

pub(super) struct NegLog;

impl Smooth for NegLog {
    fn name(&self) -> &'static str {
        "neg-log"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/neg_log.wgsl")
    }

    fn target(&self) -> Target {
        Target::None
    }

    fn edge(&self) -> Option<Edge> {
        Some(Edge::Zero)
    }

    fn is_finite_at_zero(&self, _: f64) -> bool {
        false
    }

    fn conic(&self, _: f64, _: f64, _: f64) -> Option<Conic> {
        Some(Conic::of_neg_log(1.0, 0.0))
    }

    fn conjugate(&self, t: f64, _: f64, _: f64, v: f64) -> Option<(f64, f64)> {
        Some((v, relative_entropy(1.0, -v * t)))
    }

    fn infimum(&self) -> Infimum {
        Infimum::None
    }

    fn recession(&self, _: f64, _: f64) -> [f64; 2] {
        [-INFINITY, 0.0]
    }

    fn decay(&self) -> Option<Decay> {
        Some(Decay::Logarithmic)
    }

    fn self_concordance(&self, _: f64, _: f64) -> Option<(f64, f64)> {
        Some((2.0, 3.0))
    }

    fn curvature_bound(&self, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 2.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        Some(Rescaled {
            constant: unit.map(|unit| -unit.ln()),
            ..Rescaled::homogeneous(1.0.into(), unit, y, p)
        })
    }

    fn growth(&self, _: f64, _: f64, _: f64) -> (f64, f64) {
        (1.0, 0.0)
    }

    fn has_a_reliable_model(&self) -> bool {
        true
    }

    fn argument(&self, _: f64, _: f64, v: f64) -> Option<f64> {
        Some(if v < 0.0 { -1.0 / v } else { INFINITY })
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for NegLog {
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, _: Pack<S>) -> Mask<S> {
        t.le(0.0)
    }

    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        (-ln(t), -1.0 / t.max(TINY))
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>) -> Pack<S> {
        1.0 / (t * t).max(TINY)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>, d: Pack<S>) -> Pack<S> {
        log1p(d / t.max(TINY)).1
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, _: Pack<S>, _: Pack<S>, step: Pack<S>) -> Pack<S> {
        positive_root(v, step)
    }
}
