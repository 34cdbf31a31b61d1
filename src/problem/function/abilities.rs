//! What a function can give. Methods ask for these, and never for a function's name.

use super::super::{Cone, Kink, Values};
use super::list::Curve;
use crate::error::Result;
use crate::simd::{Mask, Pack, Simd};

/// A function as a sum of parts, each with a factor and a parameter.
pub(crate) struct Definition {
    pub nonsmooth: Option<(Kink, f64, f64)>,
    pub smooth: Vec<(Curve, f64, f64)>,
    pub target: Target,
    /// What is wrong with its parameters.
    pub validity: Result<()>,
}

impl Definition {
    pub fn smooth(curve: Curve, parameter: f64) -> Self {
        Self {
            nonsmooth: None,
            smooth: vec![(curve, 1.0, parameter)],
            target: curve.target(),
            validity: Ok(()),
        }
    }

    pub fn piecewise_linear(function: &'static TwoPieces, parameter: f64) -> Self {
        let nonsmooth = Some((Kink::Linear(function), 1.0, parameter));
        Self { nonsmooth, smooth: Vec::new(), target: function.target, validity: Ok(()) }
    }
}

/// What y is to a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    None,
    /// φ is a function of t − y. By default y = 0.
    Offset,
    /// A mass or a count, which is not negative. By default y = 1.
    Mass,
    /// φ is a function of y·t, for y ≠ 0. By default y = 1.
    Label,
    /// One of several classes.
    Class,
    /// Whatever the user makes of it. By default y = 0.
    Any,
}

/// A convex function of two linear pieces, whose least value is 0.
#[derive(Debug)]
pub(crate) struct TwoPieces {
    pub name: &'static str,
    pub target: Target,
    /// For y and p: where the pieces meet, and their slopes below and above that.
    pub pieces: fn(f64, f64) -> [f64; 3],
}

/// The argument below which a function is infinite.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edge {
    Zero,
    Target,
}

pub(crate) enum Infimum {
    Zero,
    AtTarget,
    /// It is unknown, or −∞.
    None,
}

/// How a function falls for ever, although its slope at infinity is 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Decay {
    /// Without bound.
    Logarithmic,
    ToZero,
}

/// How much a function's natural argument says about the size of its variables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hint {
    /// It meets its target there.
    Firm,
    /// The same, and it saturates or overflows not far beyond.
    AtMost,
    /// It counts only if nothing else gives a size.
    Faint,
}

/// φ(u·t; y, p) = factor·φ(t; target, parameter) + slope·t + constant, for a unit u > 0.
pub(crate) struct Rescaled {
    pub factor: Values,
    pub target: Values,
    pub parameter: Values,
    pub slope: Values,
    pub constant: Values,
}

impl Rescaled {
    /// For a function that is homogeneous in t and y together.
    pub fn homogeneous(factor: Values, unit: &Values, y: &Values, p: &Values) -> Self {
        let target = if y.are(0.0) { y.clone() } else { y.zip(unit, |y, unit| y / unit) };
        Self { factor, target, parameter: p.clone(), slope: 0.0.into(), constant: 0.0.into() }
    }
}

/// φ(t) as the least `value` over some cones of three variables each, where the `zeros` vanish. Each of those is a linear
/// form in the cones' variables, which are numbered from 0, in t and in 1.
pub(crate) struct Conic {
    pub cones: Vec<Cone>,
    pub zeros: Vec<Vec<(usize, f64)>>,
    pub value: Vec<(usize, f64)>,
}

impl Conic {
    pub const T: usize = usize::MAX;
    pub const ONE: usize = usize::MAX - 1;

    /// One cone, in which two variables are given, each as its place, a multiple of t and a constant.
    pub fn of(cone: Cone, given: [(usize, f64, f64); 2], value: &[(usize, f64)]) -> Self {
        let zeros = given
            .map(|(place, slope, constant)| vec![(place, -1.0), (Self::T, slope), (Self::ONE, constant)]);
        Self { cones: vec![cone], zeros: zeros.into(), value: value.to_vec() }
    }

    /// slope·t − weight·ln t.
    pub fn of_neg_log(weight: f64, slope: f64) -> Self {
        Self::of(Cone::Exponential, [(1, 0.0, 1.0), (2, 1.0, 0.0)], &[(0, -weight), (Self::T, slope)])
    }
}

/// A differentiable function, on the host. The defaults are those of one that grows faster than a line both ways.
pub(crate) trait Smooth: Sync {
    fn name(&self) -> &'static str;

    /// The WGSL twin of its [`Kernels`].
    fn shader(&self) -> &'static str;

    fn target(&self) -> Target;

    fn is_convex(&self) -> bool {
        true
    }

    fn edge(&self) -> Option<Edge> {
        None
    }

    fn is_finite_at_zero(&self, _y: f64) -> bool {
        true
    }

    /// Whether it is finite nowhere else.
    fn is_finite_only_at_zero(&self, _y: f64) -> bool {
        false
    }

    /// Whether its slope is −∞ on its edge, so that no minimiser lies there.
    fn is_steep(&self, _y: f64) -> bool {
        self.edge().is_some()
    }

    /// The slope nearest to v that it can have, and φ(t) + φ*(v) − v·t for that one: the gap in Fenchel and
    /// Young's inequality. Nothing unless the conjugate φ* is known.
    fn conjugate(&self, _t: f64, _y: f64, _p: f64, _v: f64) -> Option<(f64, f64)> {
        None
    }

    /// The argument at which its slope is v, if it is strictly convex. That is not finite if it has no such slope.
    fn argument(&self, _y: f64, _p: f64, _v: f64) -> Option<f64> {
        None
    }

    /// Its epigraph, without which it cannot be bounded, in units that suit values of about `level`. A square needs none, since
    /// all squares share one cone.
    fn conic(&self, _y: f64, _p: f64, _level: f64) -> Option<Conic> {
        None
    }

    /// Whether it has [`Kernels::proximal`].
    fn has_a_proximal_map(&self) -> bool {
        false
    }

    fn infimum(&self) -> Infimum {
        Infimum::Zero
    }

    /// Its slopes at −∞ and at +∞.
    fn recession(&self, _y: f64, _p: f64) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    fn decay(&self) -> Option<Decay> {
        None
    }

    /// The (M, ν) with |φ‴| ≤ M·(φ″)^(ν/2), for ν from 2 to 4.
    fn self_concordance(&self, _y: f64, _p: f64) -> Option<(f64, f64)> {
        None
    }

    /// The (c, q) with φ″(t) ≤ c·t^−q, for q = 0, 1 or 2.
    fn curvature_bound(&self, _y: f64) -> Option<(f64, f64)> {
        None
    }

    /// Nothing unless a change of t's unit leaves it a function of the same kind.
    fn rescaled(&self, _unit: &Values, _y: &Values, _p: &Values) -> Option<Rescaled> {
        None
    }

    /// The size of argument at which it is meant to be used, or 0 if it has none.
    fn natural_argument(&self, y: f64) -> (f64, Hint) {
        (y.abs(), Hint::Firm)
    }

    /// The (c, k) for which it is about c·tᵏ near an argument of this size. A logarithm has k = 0.
    fn growth(&self, _y: f64, _p: f64, _size: f64) -> (f64, f64) {
        (1.0, 1.0)
    }

    /// Whether it is ½(t − y)², whose proximal map is linear.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// Whether it is that near y, so that its value tells only half the digits of t − y.
    fn is_quadratic_near_its_target(&self) -> bool {
        self.is_quadratic()
    }

    /// Whether it is t ln t plus a multiple of t, and its target if that is a mass. Its minimiser beside a cost is then an
    /// exponential.
    fn is_an_entropy(&self) -> bool {
        false
    }

    /// Whether Newton's model of it holds well enough to be minimised within bounds, without a barrier.
    fn has_a_reliable_model(&self) -> bool {
        false
    }

    /// Whether it is so nearly a kink that Newton's method needs its two sides apart.
    fn is_nearly_nonsmooth(&self, _p: f64) -> bool {
        false
    }
}

/// A differentiable function in SIMD lanes.
pub(crate) trait Kernels {
    /// Whether φ is infinite at t. On its edge, one that has a limit there counts as finite.
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, _y: Pack<S>) -> Mask<S> {
        t.lt(t)
    }

    /// Whether no step may end at t: it is outside, or on an edge that no method could leave again.
    #[inline(always)]
    fn blocked<S: Simd>(&self, t: Pack<S>, y: Pack<S>) -> Mask<S> {
        self.outside(t, y)
    }

    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> (Pack<S>, Pack<S>);

    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>) -> Pack<S>;

    /// φ(t + d) − φ(t) − d·φ′(t), free of cancellation, for t + d in the domain.
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, p: Pack<S>, d: Pack<S>) -> Pack<S>;

    /// The t with t + step·φ′(t) = v, for a positive step.
    #[inline(always)]
    fn proximal<S: Simd>(&self, v: Pack<S>, _y: Pack<S>, _p: Pack<S>, _step: Pack<S>) -> Pack<S> {
        v
    }
}
