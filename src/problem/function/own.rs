//! A user's scalar function, which runs in the same kernels as the built-in ones.

use super::prelude::*;

/// A smooth function φ(t; y) for [`Function::Own`](super::Function::Own).
///
/// The Rust function returns φ, φ′ and φ″, with an infinite φ where it is undefined. It always
/// makes the certificate, so WGSL that disagrees with it cannot produce a false result.
///
/// ```
/// use dikin::{Domain, Function, OwnFunction, Problem, Term};
///
/// static COSH: OwnFunction = OwnFunction::new(|t, y| [(t - y).cosh(), (t - y).sinh(), (t - y).cosh()])
///     .convex()
///     .wgsl(
///         "fn derivatives(t: real, y: real) -> vec3<real> {
///             let up = exponential(t - y);
///             return 0.5 * vec3(up + 1.0 / up, up - 1.0 / up, up + 1.0 / up);
///         }",
///     );
///
/// let term = Term::new(Function::Own(&COSH)).target([0.2, 0.4]);
/// let problem = Problem::builder(Domain::simplex(1.0)).term(term).build()?;
/// assert!((dikin::solve(&problem, &Default::default())?.x[0] - 0.4).abs() < 1e-4);
/// # Ok::<(), dikin::Error>(())
/// ```
#[derive(Debug)]
pub struct OwnFunction {
    pub(crate) derivatives: fn(f64, f64) -> [f64; 3],
    pub(crate) wgsl: Option<&'static str>,
    pub(crate) is_convex: bool,
}

impl OwnFunction {
    /// From the function that takes t and y to φ, φ′ and φ″.
    pub const fn new(derivatives: fn(f64, f64) -> [f64; 3]) -> Self {
        Self { derivatives, wgsl: None, is_convex: false }
    }

    /// Vouches that φ is convex in t. Only then can a result be `optimal`.
    #[must_use]
    pub const fn convex(self) -> Self {
        Self { is_convex: true, ..self }
    }

    /// Lets it run on a GPU. The source defines `fn derivatives(t: real, y: real) -> vec3<real>`,
    /// for `real` either `f32` or `f64`. WGSL has no `f64` logarithm or exponential, so use `ln(t)`,
    /// `exponential(t)` and `raise(t, p)`. `HUGE` stands for infinity.
    #[must_use]
    pub const fn wgsl(self, source: &'static str) -> Self {
        Self { wgsl: Some(source), ..self }
    }
}

/// Two are equal only if they are the same object.
impl PartialEq for OwnFunction {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for OwnFunction {}

impl std::hash::Hash for OwnFunction {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}

impl OwnFunction {
    /// φ, φ′ and φ″.
    #[inline(always)]
    fn in_lanes<S: Simd>(&self, t: Pack<S>, y: Pack<S>) -> [Pack<S>; 3] {
        #[inline(never)]
        #[cold]
        fn lane_by_lane<S: Simd>(own: &OwnFunction, (t, y): (Pack<S>, Pack<S>)) -> [Pack<S>; 3] {
            t.zip_lanes(y, |t, y| {
                Some((own.derivatives)(t, y)).filter(|parts| parts[0] < HUGE).unwrap_or([HUGE, 0.0, 0.0])
            })
        }
        // The call takes its arguments in memory. Without copies of its own, every other function's
        // loop would keep them there too.
        lane_by_lane(self, std::hint::black_box((t, y)))
    }
}

impl Smooth for OwnFunction {
    fn name(&self) -> &'static str {
        "the own function"
    }

    fn shader(&self) -> &'static str {
        include_str!("../../../shaders/curves/own.wgsl")
    }

    fn target(&self) -> Target {
        Target::Any
    }

    fn is_convex(&self) -> bool {
        self.is_convex
    }

    fn infimum(&self) -> Infimum {
        Infimum::None
    }

    fn natural_argument(&self, y: f64) -> (f64, Hint) {
        (y.abs().max(1.0), Hint::Faint)
    }
}

impl Kernels for OwnFunction {
    #[inline(always)]
    fn outside<S: Simd>(&self, t: Pack<S>, y: Pack<S>) -> Mask<S> {
        !self.in_lanes(t, y)[0].lt(HUGE)
    }

    #[inline(always)]
    fn value_and_slope<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> (Pack<S>, Pack<S>) {
        let [value, slope, _] = self.in_lanes(t, y);
        (value, slope)
    }

    #[inline(always)]
    fn second_derivative<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>) -> Pack<S> {
        self.in_lanes(t, y)[2]
    }

    #[inline(always)]
    fn bregman<S: Simd>(&self, t: Pack<S>, y: Pack<S>, _: Pack<S>, d: Pack<S>) -> Pack<S> {
        // Where the difference is lost in rounding, Simpson's rule on φ″ takes its place.
        let [value, slope, curvature] = self.in_lanes(t, y);
        let far = self.in_lanes(t + d, y)[0] - value - slope * d;
        let near = d * d * (curvature + 2.0 * self.in_lanes(t + 0.5 * d, y)[2]) / 6.0;
        far.abs().lt(1e-9 * value.abs().max(1.0)).select(near, far)
    }
}
