//! t ln(t/y) − t + y, the divergence of Kullback and Leibler.

use crate::problem::function::prelude::*;

use super::entropy::Entropy;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::Kl, 0.0)
}

pub(super) struct Kl;

impl Smooth for Kl {
    fn name(&self) -> &'static str {
        "kl"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/kl.wgsl")
    }

    fn target(&self) -> Target {
        Target::Mass
    }

    fn edge(&self) -> Option<Edge> {
        Some(Edge::Zero)
    }

    fn is_finite_only_at_zero(&self, y: f64) -> bool {
        y == 0.0
    }

    fn conic(&self, y: f64, _: f64, _: f64) -> Option<Conic> {
        Some(Conic::of(
            Cone::Exponential,
            [(1, 1.0, 0.0), (2, 0.0, y)],
            &[(0, -1.0), (Conic::T, -1.0), (Conic::ONE, y)],
        ))
    }

    fn conjugate(&self, t: f64, y: f64, _: f64, v: f64) -> Option<(f64, f64)> {
        Some((v, relative_entropy(t, y * v.exp())))
    }

    fn self_concordance(&self, _: f64, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 4.0))
    }

    fn curvature_bound(&self, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 1.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        Some(Rescaled::homogeneous(unit.clone(), unit, y, p))
    }

    fn is_an_entropy(&self) -> bool {
        true
    }

    fn argument(&self, y: f64, _: f64, v: f64) -> Option<f64> {
        Some(y * v.exp())
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Kl {
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, _: Pack<S>) -> Mask<S> {
        t.lt(0.0)
    }

    #[inline(always)]
    fn blocked<S: Simd>(&self, t: Pack<S>, _: Pack<S>) -> Mask<S> {
        t.le(0.0)
    }

    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        let log = ln(t / y);
        (t * log - (t - y), log)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> Pack<S> {
        Entropy.second_derivative(t, y, p)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S> {
        Entropy.bregman(t, y, p, d)
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, y: Pack<S>, _: Pack<S>, step: Pack<S>) -> Pack<S> {
        step * omega(v / step + ln(y / step))
    }
}
