//! ½(t − y)² within δ = p of y, and linear beyond.

use crate::problem::function::prelude::*;

pub(super) fn definition(delta: f64) -> Definition {
    let validity = Values::from(delta).require("delta", "positive", |delta| delta.is_finite() && delta > 0.0);
    Definition { validity, ..Definition::smooth(Curve::Huber, delta) }
}

pub(super) struct Huber;

impl Smooth for Huber {
    fn name(&self) -> &'static str {
        "huber"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/huber.wgsl")
    }

    fn target(&self) -> Target {
        Target::Offset
    }

    fn conic(&self, y: f64, p: f64, _: f64) -> Option<Conic> {
        // ½u² + δ|v| for u + v = t − y, where the first cone holds (s + δ, s − δ, 2u) for s ≥ u²/δ.
        let zeros = vec![
            vec![(0, 1.0), (1, -1.0), (Conic::ONE, -2.0 * p)],
            vec![(2, 0.5), (4, 1.0), (Conic::T, -1.0), (Conic::ONE, y)],
        ];
        Some(Conic {
            cones: vec![Cone::SecondOrder; 2],
            zeros,
            value: vec![(0, 0.25 * p), (1, 0.25 * p), (3, p)],
        })
    }

    fn conjugate(&self, t: f64, y: f64, p: f64, v: f64) -> Option<(f64, f64)> {
        let (v, own) = (v.clamp(-p, p), (t - y).clamp(-p, p));
        Some((v, (own - v) * (t - y - 0.5 * (own + v))))
    }

    fn recession(&self, _: f64, p: f64) -> [f64; 2] {
        [-p, p]
    }

    fn curvature_bound(&self, _: f64) -> Option<(f64, f64)> {
        Some((1.0, 0.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        let parameter = p.zip(unit, |delta, unit| delta / unit);
        Some(Rescaled { parameter, ..Rescaled::homogeneous(unit.map(|unit| unit * unit), unit, y, p) })
    }

    fn growth(&self, _: f64, p: f64, size: f64) -> (f64, f64) {
        if size > p { (p, 1.0) } else { (1.0, 2.0) }
    }

    fn is_quadratic_near_its_target(&self) -> bool {
        true
    }

    fn has_a_reliable_model(&self) -> bool {
        true
    }

    fn is_nearly_nonsmooth(&self, _: f64) -> bool {
        true
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Huber {
    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> (Pack<S>, Pack<S>) {
        let slope = (t - y).clamp(-p, p);
        (slope * (t - y - 0.5 * slope), slope)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> Pack<S> {
        (t - y).abs().le(p).select(1.0, 0.0)
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S> {
        let (before, after) = (t - y, t - y + d);
        let (from, to) = (before.clamp(-p, p), after.clamp(-p, p));
        (from.eq(before) & to.eq(after)).select(0.5 * d * d, (to - from) * (after - 0.5 * (to + from)))
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, y: Pack<S>, p: Pack<S>, step: Pack<S>) -> Pack<S> {
        v - step * ((v - y) / (1.0 + step)).clamp(-p, p)
    }
}
