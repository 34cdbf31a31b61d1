//! t ln t.

use crate::problem::function::prelude::*;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::Entropy, 0.0)
}

pub(super) struct Entropy;

impl Smooth for Entropy {
    fn name(&self) -> &'static str {
        "entropy"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/entropy.wgsl")
    }

    fn target(&self) -> Target {
        Target::None
    }

    fn edge(&self) -> Option<Edge> {
        Some(Edge::Zero)
    }

    fn conic(&self, _: f64, _: f64, _: f64) -> Option<Conic> {
        Some(Conic::of(Cone::Exponential, [(1, 1.0, 0.0), (2, 0.0, 1.0)], &[(0, -1.0)]))
    }

    fn conjugate(&self, t: f64, _: f64, _: f64, v: f64) -> Option<(f64, f64)> {
        Some((v, relative_entropy(t, (v - 1.0).exp())))
    }

    fn infimum(&self) -> Infimum {
        Infimum::None
    }

    fn self_concordance(&self, _: f64, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 4.0))
    }

    fn curvature_bound(&self, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 1.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        Some(Rescaled {
            slope: unit.map(|unit| unit * unit.ln()),
            ..Rescaled::homogeneous(unit.clone(), unit, y, p)
        })
    }

    fn natural_argument(&self, _: f64) -> (f64, Hint) {
        (1.0, Hint::Faint)
    }

    fn is_an_entropy(&self) -> bool {
        true
    }

    fn argument(&self, _: f64, _: f64, v: f64) -> Option<f64> {
        Some((v - 1.0).exp())
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Entropy {
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, _: Pack<S>) -> Mask<S> {
        t.lt(0.0)
    }

    #[inline(always)]
    fn blocked<S: Simd>(&self, t: Pack<S>, _: Pack<S>) -> Mask<S> {
        t.le(0.0)
    }

    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        let log = ln(t);
        (t * log, log + 1.0)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>) -> Pack<S> {
        1.0 / t.max(TINY)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, _: Pack<S>, _: Pack<S>, d: Pack<S>) -> Pack<S> {
        let u = d / t.max(TINY);
        let (log, shortfall) = log1p(u);
        u.abs().lt(0.5).select(d * u - (t + d) * shortfall, (t + d) * log - d)
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, _: Pack<S>, _: Pack<S>, step: Pack<S>) -> Pack<S> {
        step * omega(v / step - 1.0 - ln(step))
    }
}
