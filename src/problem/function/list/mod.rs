//! The list of functions. Nothing else in the crate tells one from another.

use std::ops::Deref;

pub(crate) use quantile::QUANTILE;

use super::abilities::{Definition, Kernels, Smooth};
use super::own::OwnFunction;
use crate::error::Result;
use crate::simd::{Mask, Pack, Simd};

/// Each line reads `Variant parameters = "name" in file [the smooth curves that the file defines]`.
macro_rules! functions {
    ($(
        $(#[$doc:meta])*
        $variant:ident $(($only:ident $(= $default:literal)?))?
        $({$($(#[$field_doc:meta])* $field:ident $(= $field_default:literal)?,)*})?
        = $name:literal in $file:ident [$($curve:ident),*];
    )*) => {
        /// A scalar function φ(t; y) of an argument `t` and, for some, a target `y`.
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[non_exhaustive]
        pub enum Function {
            $($(#[$doc])* $variant $((number!($only)))? $({$($(#[$field_doc])* $field: f64,)*})?,)*
            /// The user's own, with y = 0 by default.
            Own(&'static OwnFunction),
        }

        pub(crate) const NAMES: &str = concat!($(" ", $name),*);

        impl Function {
            /// The function of this name, if there is one. `parameter` is asked for each key, with its default.
            #[doc(hidden)]
            pub fn named<E>(
                name: &str,
                mut parameter: impl FnMut(&'static str, Option<f64>) -> Result<f64, E>,
            ) -> Result<Option<Self>, E> {
                Ok(Some(match name {
                    $($name => Self::$variant
                        $((parameter(stringify!($only), None$(.or(Some($default)))?)?))?
                        $({$($field: parameter(stringify!($field), None$(.or(Some($field_default)))?)?,)*})?,)*
                    _ => return Ok(None),
                }))
            }

            pub(crate) fn definition(self) -> Definition {
                match self {
                    $(Self::$variant $(($only))? $({$($field),*})? => $file::definition($($only)? $($($field),*)?),)*
                    Self::Own(own) => Definition::smooth(Curve::Own(own), 0.0),
                }
            }

            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$variant { .. } => $name,)*
                    Self::Own(own) => Curve::Own(own).name(),
                }
            }
        }

        $(mod $file;)*
        curves!($($($file::$curve)*)*);
    };
}

macro_rules! number {
    ($name:ident) => {
        f64
    };
}

macro_rules! curves {
    ($($file:ident::$curve:ident)*) => {
        /// A smooth function without its parameter: what a kernel is specialised for.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Curve {
            $($curve,)*
            Own(&'static OwnFunction),
        }

        impl Deref for Curve {
            type Target = dyn Smooth;

            fn deref(&self) -> &Self::Target {
                match *self {
                    $(Self::$curve => &$file::$curve,)*
                    Self::Own(own) => own,
                }
            }
        }

        impl Kernels for Curve {
            forward!([$($file::$curve)*] outside(t, y) -> Mask<S>);
            forward!([$($file::$curve)*] blocked(t, y) -> Mask<S>);
            forward!([$($file::$curve)*] value_and_slope(t, y, p) -> (Pack<S>, Pack<S>));
            forward!([$($file::$curve)*] second_derivative(t, y, p) -> Pack<S>);
            forward!([$($file::$curve)*] bregman(t, y, p, d) -> Pack<S>);
            forward!([$($file::$curve)*] proximal(v, y, p, step) -> Pack<S>);
        }
    };
}

macro_rules! forward {
    ([$($file:ident::$curve:ident)*] $name:ident $arguments:tt -> $result:ty) => {
        forward!(@ $name $arguments $result, |curve| match curve {
            $(Curve::$curve => forward!(@call $file::$curve, $name $arguments),)*
            Curve::Own(own) => forward!(@call own, $name $arguments),
        });
    };
    (@call $receiver:expr, $name:ident($($argument:ident),*)) => { $receiver.$name($($argument),*) };
    (@ $name:ident($($argument:ident),*) $result:ty, |$curve:ident| $body:expr) => {
        #[inline(always)]
        fn $name<S: Simd>(&self, $($argument: Pack<S>),*) -> $result {
            let $curve = *self;
            $body
        }
    };
}

functions! {
    /// ½(t − y)², with y = 0 by default.
    Square = "square" in square [Square];
    /// −ln t.
    NegLog = "neg-log" in neg_log [NegLog];
    /// t ln t.
    Entropy = "entropy" in entropy [Entropy];
    /// t ln(t/y) − t + y for y ≥ 0, with y = 1 by default. Where y = 0, t must be 0.
    Kl = "kl" in kl [Kl];
    /// t − y ln t for counts y ≥ 0, with y = 1 by default.
    Poisson = "poisson" in poisson [Poisson];
    /// ln(1 + exp(−y t)) for labels y ≠ 0, with y = 1 by default.
    Logistic = "logistic" in logistic [Logistic];
    /// exp t.
    Exp = "exp" in exp [Exp];
    /// |t − y|ᵖ for an exponent p > 0, concave on each side if p < 1; (t − y)ᵖ on t > y for p < 0.
    /// By default y = 0.
    Power(exponent) = "power" in power [Power, InversePower, Root];
    /// ½(t − y)² within this distance δ of y and δ(|t − y| − ½δ) beyond, with y = 0 by default.
    Huber(delta = 1.0) = "huber" in huber [Huber];
    /// |t − y|, with y = 0 by default.
    Absolute = "absolute" in absolute [];
    /// max(0, 1 − y t) for labels y ≠ 0, with y = 1 by default.
    Hinge = "hinge" in hinge [];
    /// The smoothly clipped absolute deviation of t − y: its slope is ζ up to ζ, and falls to 0 at aζ.
    Scad {
        /// ζ, which is positive.
        zeta,
        /// a, which is above 1.
        a = 3.7,
    } = "scad" in scad [];
    /// The minimax concave penalty of t − y: its slope falls from λ at 0 to 0 at γλ.
    Mcp {
        /// λ, which is positive.
        lambda,
        /// γ, which is positive.
        gamma = 3.0,
    } = "mcp" in mcp [];
    /// The pinball loss max(τ(y − t), (1 − τ)(t − y)) for a level τ from 0 to 1, with y = 0 by default.
    Quantile(level) = "quantile" in quantile [];
    /// m − y ln m for counts y ≥ 0 and the mean m = exp t, times an [exposure](crate::Term::exposure) if there is one.
    LogPoisson = "log-poisson" in log_poisson [LogPoisson];
}

impl Function {
    /// The function for a `link`, if it takes that one.
    #[doc(hidden)]
    pub fn linked(self, link: &str) -> Option<Self> {
        match (self, link) {
            (Self::Poisson, "identity") => Some(self),
            (Self::Poisson | Self::LogPoisson, "log") => Some(Self::LogPoisson),
            _ => None,
        }
    }
}

impl Curve {
    pub fn own(self) -> Option<&'static OwnFunction> {
        if let Self::Own(own) = self { Some(own) } else { None }
    }
}
