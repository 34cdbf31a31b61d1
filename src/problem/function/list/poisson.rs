//! t − y ln t, the negative log-likelihood of a count y with the mean t.

use crate::problem::function::prelude::*;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::Poisson, 0.0)
}

pub(super) struct Poisson;

impl Smooth for Poisson {
    fn name(&self) -> &'static str {
        "poisson"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/poisson.wgsl")
    }

    fn target(&self) -> Target {
        Target::Mass
    }

    fn edge(&self) -> Option<Edge> {
        Some(Edge::Zero)
    }

    fn is_finite_at_zero(&self, y: f64) -> bool {
        y == 0.0
    }

    fn is_steep(&self, y: f64) -> bool {
        y > 0.0
    }

    fn conic(&self, y: f64, _: f64, _: f64) -> Option<Conic> {
        Some(Conic::of_neg_log(y, 1.0))
    }

    fn conjugate(&self, t: f64, y: f64, _: f64, v: f64) -> Option<(f64, f64)> {
        Some((v.min(1.0), relative_entropy(y, (1.0 - v).max(0.0) * t)))
    }

    fn infimum(&self) -> Infimum {
        Infimum::AtTarget
    }

    fn recession(&self, _: f64, _: f64) -> [f64; 2] {
        [-INFINITY, 1.0]
    }

    fn self_concordance(&self, y: f64, _: f64) -> Option<(f64, f64)> {
        Some((if y > 0.0 { 2.0 / y.sqrt() } else { 0.0 }, 3.0))
    }

    fn curvature_bound(&self, y: f64) -> Option<(f64, f64)> {
        Some((y, 2.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        let constant = y.zip(&unit.map(f64::ln), |count, log| -count * log);
        Some(Rescaled { constant, ..Rescaled::homogeneous(unit.clone(), unit, y, p) })
    }

    fn has_a_reliable_model(&self) -> bool {
        true
    }

    fn argument(&self, y: f64, _: f64, v: f64) -> Option<f64> {
        (y > 0.0).then(|| if v < 1.0 { y / (1.0 - v) } else { INFINITY })
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Poisson {
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, y: Pack<S>) -> Mask<S> {
        t.lt(0.0) | (t.le(0.0) & y.gt(0.0))
    }

    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        (t - y * ln(t), 1.0 - y / t.max(TINY))
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> Pack<S> {
        y / (t * t).max(TINY)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>, d: Pack<S>) -> Pack<S> {
        y * log1p(d / t.max(TINY)).1
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, y: Pack<S>, _: Pack<S>, step: Pack<S>) -> Pack<S> {
        positive_root(v - step, step * y)
    }
}
