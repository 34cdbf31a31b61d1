//! Powers of t − y.

use crate::problem::function::prelude::*;

use super::absolute::ABSOLUTE;
use crate::problem::Kink;

pub(super) fn definition(exponent: f64) -> Definition {
    let definition = match exponent {
        1.0 => Definition::piecewise_linear(&ABSOLUTE, exponent),
        ..0.0 => Definition::smooth(Curve::InversePower, exponent),
        0.0..1.0 => Definition {
            nonsmooth: Some((Kink::Root(exponent), 1.0, exponent)),
            ..super::absolute::definition()
        },
        _ => Definition::smooth(Curve::Power, exponent),
    };
    let validity =
        Values::from(exponent).require("exponent", "a number other than 0", |p| p.is_finite() && p != 0.0);
    Definition { validity, ..definition }
}

/// |t − y|ᵖ for p > 1.
pub(super) struct Power;

impl Smooth for Power {
    fn name(&self) -> &'static str {
        "power"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/power.wgsl")
    }

    fn target(&self) -> Target {
        Target::Offset
    }

    fn conic(&self, y: f64, p: f64, level: f64) -> Option<Conic> {
        let size = level.powf(p.recip());
        Some(Conic::of(
            Cone::Power { alpha: p.recip() },
            [(1, 0.0, size), (2, 1.0, -y)],
            &[(0, level / size)],
        ))
    }

    fn conjugate(&self, t: f64, y: f64, p: f64, v: f64) -> Option<(f64, f64)> {
        let (e, tangent_at) = (t - y, (v / p).abs().powf(1.0 / (p - 1.0)).copysign(v / p));
        Some((v, e.abs().powf(p) - tangent_at.abs().powf(p) - v * (e - tangent_at)))
    }

    fn self_concordance(&self, _: f64, p: f64) -> Option<(f64, f64)> {
        (p == 2.0).then_some((0.0, 2.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        Some(Rescaled::homogeneous(unit.zip(p, f64::powf), unit, y, p))
    }

    fn growth(&self, _: f64, p: f64, _: f64) -> (f64, f64) {
        (1.0, p)
    }

    fn is_nearly_nonsmooth(&self, p: f64) -> bool {
        p < 2.0
    }

    fn argument(&self, y: f64, p: f64, v: f64) -> Option<f64> {
        Some(y + (v / p).abs().powf((p - 1.0).recip()).copysign(v))
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Power {
    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> (Pack<S>, Pack<S>) {
        let offset = t - y;
        let reduced = offset.eq(0.0).select(0.0, pow(offset.abs(), p - 1.0));
        (reduced * offset.abs(), p * offset.lt(0.0).select(-reduced, reduced))
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> Pack<S> {
        p * (p - 1.0) * pow((t - y).abs().max(1e-30), p - 2.0)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S> {
        let (value, slope) = self.value_and_slope(t, y, p);
        let (log, shortfall) = log1p(d / (t - y));
        let near = value * (exp_excess(p * log).1 - p * shortfall);
        let far = self.value_and_slope(t + d, y, p).0 - value - slope * d;
        d.abs().lt(0.5 * (t - y).abs()).select(near, far)
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, y: Pack<S>, p: Pack<S>, step: Pack<S>) -> Pack<S> {
        // Newton's method from above on u = ln|t − y|, in which the equation's logarithm is convex.
        let (side, factor) = (ln((v - y).abs()), ln(step * p));
        let mut u = side.min((side - factor) / (p - 1.0));
        for _ in 0..std::hint::black_box(10) {
            let (own, pull) = (exp(u - side), exp(factor + (p - 1.0) * u - side));
            u = u - ln(own + pull) * (own + pull) / (own + (p - 1.0) * pull);
        }
        y + (v - y) * exp(u - side)
    }
}

/// (t − y)ᵖ on t > y, for p < 0.
pub(super) struct InversePower;

impl Smooth for InversePower {
    fn name(&self) -> &'static str {
        "power"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/inverse_power.wgsl")
    }

    fn target(&self) -> Target {
        Target::Offset
    }

    fn edge(&self) -> Option<Edge> {
        Some(Edge::Target)
    }

    fn is_finite_at_zero(&self, y: f64) -> bool {
        y < 0.0
    }

    fn conic(&self, y: f64, p: f64, level: f64) -> Option<Conic> {
        let size = level.powf(p.recip());
        Some(Conic::of(
            Cone::Power { alpha: (1.0 - p).recip() },
            [(1, 1.0, -y), (2, 0.0, size)],
            &[(0, level / size)],
        ))
    }

    fn conjugate(&self, t: f64, y: f64, p: f64, v: f64) -> Option<(f64, f64)> {
        if v >= 0.0 { Some((0.0, (t - y).powf(p))) } else { Power.conjugate(t, y, p, v) }
    }

    fn recession(&self, _: f64, _: f64) -> [f64; 2] {
        [-INFINITY, 0.0]
    }

    fn decay(&self) -> Option<Decay> {
        Some(Decay::ToZero)
    }

    fn self_concordance(&self, _: f64, p: f64) -> Option<(f64, f64)> {
        let q = -p;
        Some(((q + 2.0) / (q * (q + 1.0)).powf(1.0 / (q + 2.0)), 2.0 * (q + 3.0) / (q + 2.0)))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        Power.rescaled(unit, y, p)
    }

    fn growth(&self, _: f64, p: f64, _: f64) -> (f64, f64) {
        (1.0, p)
    }
}

impl Kernels for InversePower {
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, y: Pack<S>) -> Mask<S> {
        t.le(y)
    }

    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> (Pack<S>, Pack<S>) {
        Power.value_and_slope(t, y, p)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> Pack<S> {
        Power.second_derivative(t, y, p)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S> {
        Power.bregman(t, y, p, d)
    }
}

/// (t − y)ᵖ on t ≥ y, for 0 < p < 1: one side of that power.
pub(super) struct Root;

impl Smooth for Root {
    fn name(&self) -> &'static str {
        "power"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/root.wgsl")
    }

    fn target(&self) -> Target {
        Target::Offset
    }

    fn edge(&self) -> Option<Edge> {
        Some(Edge::Target)
    }

    fn is_finite_at_zero(&self, y: f64) -> bool {
        y <= 0.0
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn is_steep(&self, _: f64) -> bool {
        false
    }

    fn recession(&self, _: f64, _: f64) -> [f64; 2] {
        [-INFINITY, 0.0]
    }

    fn curvature_bound(&self, _: f64) -> Option<(f64, f64)> {
        Some((0.0, 0.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        Power.rescaled(unit, y, p)
    }

    fn growth(&self, _: f64, p: f64, _: f64) -> (f64, f64) {
        (1.0, p)
    }
}

impl Kernels for Root {
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, y: Pack<S>) -> Mask<S> {
        t.lt(y)
    }

    #[inline(always)]
    fn blocked<S: Simd>(&self, t: Pack<S>, y: Pack<S>) -> Mask<S> {
        t.le(y)
    }

    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> (Pack<S>, Pack<S>) {
        let reduced = pow(t - y, p - 1.0);
        (reduced * (t - y), p * reduced)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> Pack<S> {
        Power.second_derivative(t, y, p)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S> {
        Power.bregman(t, y, p, d)
    }
}
