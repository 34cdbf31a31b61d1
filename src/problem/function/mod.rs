//! The scalar functions φ(t; y, p) that terms are made of, for a target y and a parameter p.
//!
//! Each is one file and one line of [`list`]. A smooth one implements [`Smooth`] and [`Kernels`], and has a shader
//! of the same name. One that is [`TwoPieces`] only says where its kink is: all of those share their kernels.

mod abilities;
mod list;
mod own;

pub(crate) use abilities::{Conic, Decay, Edge, Hint, Infimum, Kernels, Target, TwoPieces};
pub use list::Function;
pub(crate) use list::{Curve, NAMES, QUANTILE};
pub use own::OwnFunction;

/// What the functions' files have in common.
mod prelude {
    pub(crate) use super::super::Cone;
    pub use super::super::Values;
    pub(crate) use super::abilities::*;
    pub(crate) use super::list::Curve;
    pub(crate) use crate::error::Result;
    pub(crate) use crate::simd::math::*;
    pub(crate) use crate::simd::{Mask, Pack, Simd};

    pub const INFINITY: f64 = f64::INFINITY;

    /// a·ln(a/b) − a + b.
    pub fn relative_entropy(a: f64, b: f64) -> f64 {
        if a == 0.0 { b } else { a * (a / b).ln() - a + b }
    }

    pub fn require_above(name: &str, value: f64, floor: f64) -> Result<()> {
        Values::from(value)
            .require(name, &format!("above {floor}"), |value| value.is_finite() && value > floor)
    }
}
