//! The table of element-wise kernels.
//!
//! Each entry reads `fn name(scalars; inputs; outputs) -> [reductions]`, and becomes a method of
//! `dyn Backend`. Its body is the function of that name in `cpu/FILE.rs` and in
//! `shaders/FILE.wgsl`, which computes one element and returns its share of each reduction.
//! An entry marked `<curve>` is specialised for one scalar function. One that ends in `by N` goes
//! through N registers at a time on the CPU, which hides a logarithm's latency but is slow to compile.

use super::cpu::{self, Element};
use super::{Backend, Operand, Pending, Vector};
use crate::problem::Curve;
use crate::simd::{Pack, Simd};

/// The most reductions that one kernel returns.
pub(crate) const MAX_TOTALS: usize = 4;

/// How the elements' shares are combined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fold {
    Sum,
    /// The greatest share, or zero if none is positive.
    Max,
}

impl Fold {
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Sum => a + b,
            Self::Max if a.is_nan() || a >= b => a,
            Self::Max => b,
        }
    }
}

/// One row of the table, identified by its name.
#[derive(Debug)]
pub(crate) struct Kernel {
    pub name: &'static str,
    /// The text of the shader file that defines it.
    pub shader: &'static str,
    pub folds: &'static [Fold],
    pub on_cpu: fn(cpu::Task<'_>) -> [f64; MAX_TOTALS],
    /// The names of its scalars, inputs and outputs.
    #[cfg(test)]
    pub arguments: [&'static [&'static str]; 3],
    #[cfg(test)]
    pub takes_curve: bool,
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Kernel {}

impl std::hash::Hash for Kernel {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// A kernel with its arguments.
pub(crate) struct Call<'a> {
    pub kernel: &'static Kernel,
    pub curve: Option<Curve>,
    pub scalars: &'a [f64],
    pub inputs: &'a [Operand<'a>],
    pub outputs: Vec<&'a mut Vector>,
}

impl Call<'_> {
    /// The number of elements.
    pub fn len(&self) -> usize {
        let inputs = self.inputs.iter().map(|input| match input {
            Operand::Constant(_) => 0,
            Operand::Vector(vector) => vector.len(),
        });
        inputs.chain(self.outputs.iter().map(|output| output.len())).max().unwrap_or(0)
    }
}

/// The kernel in which a function of the user's own is checked.
pub(super) static EVALUATE: &Kernel = &evaluate::KERNEL;

macro_rules! count {
    ($($name:ident)*) => { <[&str]>::len(&[$(stringify!($name)),*]) };
}

macro_rules! kernels {
    ($(mod $file:ident {$(
        $(#[$doc:meta])*
        fn $name:ident $(<$curve:ident>)? ($($scalar:ident),*; $($input:ident),*; $($output:ident),*) -> [$($fold:ident),*] $(by $registers:literal)?;
    )*})*) => {
        $($(
            mod $name {
                use super::*;

                struct Body;

                impl Element<{ count!($($input)*) }, { count!($($output)*) }> for Body {
                    const FOLDS: &[Fold] = &[$(Fold::$fold),*];

                    #[inline(always)]
                    fn compute<S: Simd>(
                        _curve: Curve,
                        scalars: &[f64],
                        [$($input),*]: [Pack<S>; count!($($input)*)],
                        [$($output),*]: &mut [Pack<S>; count!($($output)*)],
                        totals: &mut [Pack<S>; MAX_TOTALS],
                    ) {
                        let &[$($scalar),*] = scalars else { unreachable!("the table fixes their number") };
                        $(let $curve = _curve;)?
                        let shares = cpu::$file::$name($($curve,)? $($scalar,)* $($input,)* $($output,)*);
                        cpu::Shares::fold_into(shares, Self::FOLDS, totals);
                    }
                }

                pub static KERNEL: Kernel = Kernel {
                    name: stringify!($name),
                    shader: include_str!(concat!("../../shaders/", stringify!($file), ".wgsl")),
                    folds: Body::FOLDS,
                    on_cpu: cpu::compute::<Body, { count!($($input)*) }, { count!($($output)*) }, { 1 $(* $registers)? }>,
                    #[cfg(test)]
                    arguments: [&[$(stringify!($scalar)),*], &[$(stringify!($input)),*], &[$(stringify!($output)),*]],
                    #[cfg(test)]
                    takes_curve: count!($($curve)?) == 1,

                };
            }

            impl dyn Backend + '_ {
                $(#[$doc])*
                #[allow(clippy::too_many_arguments, reason = "a fused kernel takes all that it fuses")]
                #[allow(clippy::extra_unused_lifetimes, reason = "a kernel may have no input")]
                pub fn $name<'a>(
                    &self,
                    $($curve: Curve,)?
                    $($scalar: f64,)*
                    $($input: impl Into<Operand<'a>>,)*
                    $($output: &mut Vector,)*
                ) -> Pending<'_, { count!($($fold)*) }> {
                    let call = Call {
                        kernel: &$name::KERNEL,
                        curve: None$(.or(Some($curve)))?,
                        scalars: &[$($scalar),*],
                        inputs: &[$($input.into()),*],
                        outputs: vec![$($output),*],
                    };
                    Pending { backend: self, totals: self.run(call) }
                }
            }
        )*)*

        #[cfg(test)]
        pub(crate) static ALL: &[&Kernel] = &[$($(&$name::KERNEL,)*)*];
    };
}

kernels! {
    mod vector {
        /// y ← x.
        fn assign(; x; y) -> [];
        /// y ← a·x + b·y.
        fn combine(a, b; x; y) -> [];
        /// out ← a·x + b·y.
        fn mix(a, b; x, y; out) -> [];
        /// y ← x ∘ y.
        fn scale(; x; y) -> [];
        /// out ← weight ∘ (x − y).
        fn scaled_difference(; weight, x, y; out) -> [];
        /// y ← 1/(y + shift), for a positive sum.
        fn invert(shift;; y) -> [];
        /// y ← 1/x where x is positive, and as it was elsewhere.
        fn invert_positive(; x; y) -> [];
        /// x ← x + step·direction, held within the bounds against rounding.
        fn advance(step; direction, lower, upper; x) -> [];
        /// Σ xᵢyᵢ and max |xᵢyᵢ|.
        fn inner(; x, y;) -> [Sum, Max];
        /// Σ xᵢ²/weightᵢ.
        fn metric_norm(; x, weight;) -> [Sum];
    }

    mod terms {
        /// slope ← keep·slope + base + weight·φ′(t), with `keep` 0 or 1.
        /// Returns Σ weight·φ(t) and the number of arguments at which φ is infinite.
        fn evaluate<curve>(keep; t, goal, weight, parameter, base; slope) -> [Sum, Sum] by 2;
        /// out ← keep·out + max(weight·φ″(t), floor), with `keep` 0 or 1.
        fn curvature<curve>(keep, floor; t, goal, weight, parameter; out) -> [];
        /// Σ weight·φ″(t)·d², and the greatest |d/t| where the weight is not zero.
        fn directional_curvature<curve>(; t, goal, weight, parameter, d;) -> [Sum, Max];
        /// Σ weight·(φ(t + a·d) − φ(t) − a·d·φ′(t)) for four steps a, free of cancellation, and
        /// infinite if the step leaves φ's domain. A step of zero costs nothing.
        fn divergence<curve>(a0, a1, a2, a3; t, goal, weight, parameter, d;) -> [Sum, Sum, Sum, Sum];
        /// t ← its proximal point under step·weight·φ.
        fn proximal<curve>(; step, goal, weight, parameter; t) -> [];
    }
    // A softmax across several vectors, each of which has one class's number for every record.
    mod classes {
        /// share ← exp(t − shift) and sum ← sum + share.
        fn add_exponential(; t, shift; share, sum) -> [];
        /// share ← share/sum, and slope ← weight·(share − 1) where the label is `kind` and else weight·share.
        /// Returns Σ weight·excess over the former.
        fn class_slope(kind; sum, label, weight, excess; share, slope) -> [Sum];
        /// sum ← sum + x ∘ y.
        fn add_product(; x, y; sum) -> [];
        /// sum ← sum + share·(exp u − 1 − u), for u = step·d.
        fn add_excess(step; share, d; sum) -> [];
        /// Σ weight·ln(1 + sum).
        fn log_total(; sum, weight;) -> [Sum];
    }

    // The barrier h of x is scale·Σ θ(slack) over its finite bounds, plus ½βx², where
    // θ″(t) = t^−power + entropy/t. A power of 0 stands for 1/√(1 − u²), with u running from −1 to 1
    // between the bounds.
    mod barrier {
        /// weight ← 1/h″(x), which is next to zero on a bound, and 1/free where there is no barrier.
        fn inverse_metric(power, entropy, beta, free; x, lower, upper, scale; weight) -> [];
        /// out ← out + factor·h′(x). Returns Σ h(x). The scale is 1.
        fn barrier_slope(power, entropy, beta, factor; x, lower, upper; out) -> [Sum];
        /// Σ h(x + step·d) − h(x) − step·d·h′(x), for a step within the bounds. The scale is 1, and
        /// where there is no barrier h″ is `free`.
        fn barrier_divergence(power, entropy, beta, free, step; x, d, lower, upper;) -> [Sum];
        /// The reciprocals of the steps along `direction` and against it that reach a bound.
        fn boundary_rate(; x, direction, lower, upper;) -> [Max, Max];
        /// out ← the minimiser of step·gradient·out + D(out, x), for the entropy of the slacks.
        fn mirror_step(step; x, gradient, lower, upper; out) -> [];
    }

    mod primal_dual {
        /// diagonal ← the metric of a variable that has no barrier: μ/(1 + x²) if it is free, as if
        /// its bounds were as far away as it is large; next to infinite if it is fixed; else zero.
        fn unbarred_metric(mu; x, lower, upper; diagonal) -> [];
        /// slack ← sign·(x − bound) and dual ← (sign·reduced)⁺ + μ/slack; or 1 and 0 for an
        /// infinite bound. In the kernels below, a dual of 0 marks such an absent bound.
        fn start_side(sign, mu; x, bound, reduced; slack, dual) -> [];
        /// diagonal ← diagonal + dual/slack. Returns Σ slack·dual.
        fn side_metric(; slack, dual; diagonal) -> [Sum];
        /// aim ← the product slack·dual that a step aims at, over the slack: μ less `second_order`
        /// times the product of the changes along `affine`. rhs ← rhs + sign·aim.
        fn side_aim(sign, mu, second_order; slack, dual, affine; aim, rhs) -> [];
        /// aim ← earlier + c/slack and rhs ← rhs + sign·c/slack, where c takes the product after
        /// these steps along `direction` back to between μ/10 and 10μ, but is at least −10μ.
        fn side_recentre(sign, mu, primal_step, dual_step; slack, dual, earlier, direction; aim, rhs) -> [];
        /// For the changes of slack and dual along `direction`: the reciprocal of each one's step
        /// to zero, then Σ dual·Δslack and Σ Δslack·Δdual.
        fn side_rates(sign; slack, dual, aim, direction;) -> [Max, Max, Sum, Sum];
        /// dual ← dual + step·Δdual.
        fn side_advance(sign, step; slack, aim, direction; dual) -> [];
        /// slack ← slack + step·direction.
        fn slack_advance(step; dual, direction; slack) -> [];
        /// Σ slack·|residual| over the present bounds: a dual residual in the units of μ.
        fn side_residual(; slack, dual, residual;) -> [Sum];
    }

    mod oracle {
        /// Σ |reducedᵢ| times the distance from xᵢ to the bound that −reducedᵢ points at: the
        /// duality gap. Where that bound is infinite, the entry goes into the second sum, with a
        /// distance of 1 + |xᵢ|.
        fn duality_gap(; x, reduced, lower, upper;) -> [Sum, Sum];
        /// vertex ← the corner of the box that minimises gradient·vertex.
        fn box_vertex(; gradient, lower, upper; vertex) -> [];
        /// direction ← −length·gradient, cut off at the bounds, and zero for a variable that is on
        /// one. Returns Σ |gradient|·(upper − lower) over the others: the gap within the face.
        fn box_face_direction(length; x, gradient, lower, upper; direction) -> [Sum];
        /// direction ← −length·weight·gradient, cut off at the bounds. Returns Σ gradient·direction
        /// and Σ direction²/weight.
        fn projected_direction(length; x, gradient, weight, lower, upper; direction) -> [Sum, Sum];
        /// key ← 1 where x can move against the gradient or is off its bounds, and else 0.
        fn free_key(; x, gradient, lower, upper; key) -> [];
        /// key ← sign·gradient where x > 0, and infinity elsewhere.
        fn support_key(sign; x, gradient; key) -> [];
        /// amount ← min(held, length·excess/2): the weight that a pairwise step moves.
        fn pairwise_amount(length; held, excess; amount) -> [];
    }

    // The x that minimises cost·x plus a separable function within bounds. Its inverse Hessian is −dx/dcost.
    mod minimiser {
        /// For ½·weight·(x − centre)² and a piecewise linear term: cost ← cost + that term's slope at that x, and
        /// inverse_hessian ← 0 if x is held at the kink, or else 1. Returns Σ slope·at.
        fn past_kink(; weight, centre, at, below, above; cost, inverse_hessian) -> [Sum];
        /// For ½·weight·(x − centre)². If `keep` is 1, an x whose inverse Hessian is 0 only moves into its bounds.
        /// Returns the sum of the minima.
        fn quadratic_minimiser(keep; cost, weight, centre, lower, upper; x, inverse_hessian) -> [Sum];
        /// For weight·(x ln x − x) − shift·x. Returns the sum of the minima.
        fn exponential_minimiser(; cost, shift, weight, lower, upper; x) -> [Sum] by 2;
        /// The inverse Hessian of such an x.
        fn exponential_inverse_hessian(; x, weight, lower, upper; inverse_hessian) -> [];
    }

    // A step of Halpern's iteration: v ← keep·(v + reach·(next − v)) + (1 − keep)·anchor.
    // Each step returns Σ (next − v)²/scale.
    mod saddle {
        /// next is x − scale·reduced within the bounds. extrapolated ← 2·next − x.
        fn primal_step(keep, reach; reduced, scale, lower, upper, anchor; x, extrapolated) -> [Sum];
        /// next is scale times the way from image − y/scale into the bounds.
        fn dual_step(keep, reach; image, scale, lower, upper, anchor; y) -> [Sum];
        /// next is `point` within the bounds. extrapolated ← 2·next − x.
        fn step_to(keep, reach; point, scale, lower, upper, anchor; x, extrapolated) -> [Sum];
        /// image ← y − scale·(image − centre), and square ← the square of that.
        fn dual_point(; y, scale, centre; image, square) -> [];
        /// next is share·point.
        fn scaled_step(keep, reach; point, share, scale, anchor; y) -> [Sum];
        /// reduced ← the proximal point of x − scale·reduced under scale times a piecewise linear term.
        fn soft_threshold(; x, scale, at, below, above; reduced) -> [];
        /// reduced ← reduced + the slope of that term which best cancels it. Returns the term's value, and its height
        /// above the line of that slope.
        fn absorb(; x, at, below, above; reduced) -> [Sum, Sum];
        /// From the square of a group's length: removed ← the share of it that the threshold takes off. Returns Σ weight·length.
        fn block_threshold(; square, weight, scale; removed) -> [Sum];
    }

    mod conjugate {
        /// With α = rho/curvature, or 0 unless that is positive: x ← x + α·p and r ← r − α·q.
        fn conjugate_advance(; rho, curvature, p, q; x, r) -> [];
        /// p ← z + (rho/previous)·p, or z if `previous` is not positive.
        fn conjugate_turn(; rho, previous, z; p) -> [];
    }
}
