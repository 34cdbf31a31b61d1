//! exp t.

use crate::problem::function::prelude::*;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::Exp, 0.0)
}

pub(super) struct Exp;

impl Smooth for Exp {
    fn name(&self) -> &'static str {
        "exp"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/exp.wgsl")
    }

    fn target(&self) -> Target {
        Target::None
    }

    fn conic(&self, _: f64, _: f64, _: f64) -> Option<Conic> {
        Some(Conic::of(Cone::Exponential, [(0, 1.0, 0.0), (1, 0.0, 1.0)], &[(2, 1.0)]))
    }

    fn conjugate(&self, t: f64, _: f64, _: f64, v: f64) -> Option<(f64, f64)> {
        Some((v.max(0.0), relative_entropy(v.max(0.0), t.exp())))
    }

    fn recession(&self, _: f64, _: f64) -> [f64; 2] {
        [0.0, INFINITY]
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

    fn argument(&self, _: f64, _: f64, v: f64) -> Option<f64> {
        Some(v.ln())
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Exp {
    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        let value = exp(t);
        (value, value)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>) -> Pack<S> {
        exp(t)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>, d: Pack<S>) -> Pack<S> {
        d.lt(1.0).select(exp(t) * exp_excess(d).1, exp(t + d) - exp(t) * (1.0 + d))
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, _: Pack<S>, _: Pack<S>, step: Pack<S>) -> Pack<S> {
        let shift = ln(step);
        let own = omega(v + shift);
        own.gt(1.0).select(ln(own) - shift, v - own)
    }
}
