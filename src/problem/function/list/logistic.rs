//! ln(1 + exp(−y t)).

use crate::problem::function::prelude::*;

pub(super) fn definition() -> Definition {
    Definition::smooth(Curve::Logistic, 0.0)
}

/// ln(1 + exp m) and 1/(1 + exp(−m)).
#[inline(always)]
fn softplus<S: Simd>(m: Pack<S>) -> (Pack<S>, Pack<S>) {
    let small = exp(-m.abs());
    (m.max(0.0) + log1p(small).0, m.gt(0.0).select(1.0, small) / (1.0 + small))
}

pub(super) struct Logistic;

impl Smooth for Logistic {
    fn name(&self) -> &'static str {
        "logistic"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../../shaders/curves/logistic.wgsl")
    }

    fn target(&self) -> Target {
        Target::Label
    }

    fn conic(&self, y: f64, _: f64, _: f64) -> Option<Conic> {
        // exp(−s) + exp(−y·t − s) = 1.
        let zeros = vec![
            vec![(1, 1.0), (Conic::ONE, -1.0)],
            vec![(4, 1.0), (Conic::ONE, -1.0)],
            vec![(2, 1.0), (5, 1.0), (Conic::ONE, -1.0)],
            vec![(3, 1.0), (0, -1.0), (Conic::T, y)],
        ];
        Some(Conic { cones: vec![Cone::Exponential; 2], zeros, value: vec![(0, -1.0)] })
    }

    fn conjugate(&self, t: f64, y: f64, _: f64, v: f64) -> Option<(f64, f64)> {
        let (share, margin) = ((-v / y).clamp(0.0, 1.0), y * t);
        let softplus = (-margin).max(0.0) + (-margin.abs()).exp().ln_1p();
        let entropy = relative_entropy(share, 1.0) + relative_entropy(1.0 - share, 1.0) - 1.0;
        Some((-y * share, softplus + share * margin + entropy))
    }

    fn recession(&self, y: f64, _: f64) -> [f64; 2] {
        [(-y).min(0.0), (-y).max(0.0)]
    }

    fn decay(&self) -> Option<Decay> {
        Some(Decay::ToZero)
    }

    fn self_concordance(&self, y: f64, _: f64) -> Option<(f64, f64)> {
        Some((y.abs(), 2.0))
    }

    fn curvature_bound(&self, y: f64) -> Option<(f64, f64)> {
        Some((0.25 * y * y, 0.0))
    }

    fn rescaled(&self, unit: &Values, y: &Values, p: &Values) -> Option<Rescaled> {
        let target = y.zip(unit, |label, unit| label * unit);
        Some(Rescaled { target, ..Rescaled::homogeneous(1.0.into(), unit, &0.0.into(), p) })
    }

    fn natural_argument(&self, y: f64) -> (f64, Hint) {
        (y.abs().recip(), Hint::AtMost)
    }

    fn growth(&self, y: f64, _: f64, _: f64) -> (f64, f64) {
        (y.abs(), 1.0)
    }

    fn has_a_reliable_model(&self) -> bool {
        true
    }

    fn argument(&self, y: f64, _: f64, v: f64) -> Option<f64> {
        Some((-y / v - 1.0).ln() / y)
    }

    fn has_a_proximal_map(&self) -> bool {
        true
    }
}

impl Kernels for Logistic {
    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        let (value, slope) = softplus(-y * t);
        (value, -y * slope)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> Pack<S> {
        let small = exp(-(y * t).abs());
        y * y * small / ((1.0 + small) * (1.0 + small))
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>, d: Pack<S>) -> Pack<S> {
        // The divergence is the same for (m, e) and (−m, −e): take the side where σ(m) ≤ ½.
        let (m, e) = (-(y * t).abs(), (y * t).lt(0.0).select(y * d, -y * d));
        let ((value, slope), excess) = (softplus(m), exp_excess(e).1);
        let near = slope * excess - log1p(slope * (e + excess)).1;
        e.abs().lt(1.0).select(near, softplus(m + e).0 - value - slope * e)
    }

    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, y: Pack<S>, _: Pack<S>, step: Pack<S>) -> Pack<S> {
        // In m = −y·t it is m + λσ(m) = u. A reflection makes m ≤ 0, where exp m is within twice σ(m).
        let (lambda, u) = (step * y * y, -y * v);
        let is_reflected = u.gt(0.5 * lambda);
        let u = is_reflected.select(lambda - u, u);
        let mut m = super::exp::Exp.proximal(u, y, y, lambda);
        for _ in 0..std::hint::black_box(5) {
            let own = exp(m);
            let share = own / (1.0 + own);
            m = (m - (m + lambda * share - u) / (1.0 + lambda * share / (1.0 + own))).min(0.0);
        }
        is_reflected.select(m, -m) / y
    }
}
