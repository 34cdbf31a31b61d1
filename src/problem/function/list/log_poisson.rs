//! exp u − y·u for u = t + p: the negative log-likelihood of a count y, where p is the logarithm of the exposure.

use super::exp::Exp;
use crate::problem::function::prelude::*;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::LogPoisson, 0.0)
}

pub(super) struct LogPoisson;

impl Smooth for LogPoisson {
    fn name(&self) -> &'static str {
        "log-poisson"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/log_poisson.wgsl")
    }

    fn target(&self) -> Target {
        Target::Mass
    }

    fn conic(&self, y: f64, p: f64, _: f64) -> Option<Conic> {
        Some(Conic::of(Cone::Exponential, [(0, 1.0, p), (1, 0.0, 1.0)], &[(2, 1.0), (0, -y)]))
    }

    fn conjugate(&self, t: f64, y: f64, p: f64, v: f64) -> Option<(f64, f64)> {
        Some((v.max(-y), relative_entropy((v + y).max(0.0), (t + p).exp())))
    }

    fn infimum(&self) -> Infimum {
        Infimum::None
    }

    fn recession(&self, y: f64, _: f64) -> [f64; 2] {
        [-y, INFINITY]
    }

    fn decay(&self) -> Option<Decay> {
        Some(Decay::ToZero)
    }

    fn self_concordance(&self, _: f64, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 2.0))
    }

    fn natural_argument(&self, _: f64) -> (f64, Hint) {
        (1.0, Hint::AtMost)
    }

    fn has_a_reliable_model(&self) -> bool {
        true
    }

    fn argument(&self, y: f64, p: f64, v: f64) -> Option<f64> {
        Some((v + y).ln() - p)
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for LogPoisson {
    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> (Pack<S>, Pack<S>) {
        let mean = exp(t + p);
        (mean - y * (t + p), mean - y)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, _: Pack<S>, p: Pack<S>) -> Pack<S> {
        exp(t + p)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S> {
        Exp.bregman(t + p, y, p, d)
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, y: Pack<S>, p: Pack<S>, step: Pack<S>) -> Pack<S> {
        Exp.proximal(v + p + step * y, y, p, step) - p
    }
}
