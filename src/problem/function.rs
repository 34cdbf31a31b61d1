//! The scalar functions φ(t; y) that terms are made of, and what is known about each.

use super::{Kink, OwnFunction, Values};
use crate::error::Result;

/// A scalar function φ(t; y) of an argument `t` and, for some, a target `y`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Function {
    /// ½(t − y)², with y = 0 by default.
    Square,
    /// −ln t.
    NegLog,
    /// t ln t.
    Entropy,
    /// t ln(t/y) − t + y for y ≥ 0, with y = 1 by default. Where y = 0, t must be 0.
    Kl,
    /// t − y ln t for counts y ≥ 0, with y = 1 by default.
    Poisson,
    /// ln(1 + exp(−y t)) for labels y ≠ 0, with y = 1 by default.
    Logistic,
    /// exp t.
    Exp,
    /// |t − y|ᵖ for an exponent p > 0, concave on each side if p < 1; (t − y)ᵖ on t > y for p < 0.
    /// By default y = 0.
    Power(f64),
    /// ½(t − y)² within this distance δ of y and δ(|t − y| − ½δ) beyond, with y = 0 by default.
    Huber(f64),
    /// |t − y|, with y = 0 by default.
    Absolute,
    /// max(0, 1 − y t) for labels y ≠ 0, with y = 1 by default.
    Hinge,
    /// The smoothly clipped absolute deviation of t − y: its slope is ζ up to ζ, and falls to 0 at aζ.
    Scad {
        /// ζ, which is positive.
        zeta: f64,
        /// a, which is above 1.
        a: f64,
    },
    /// The minimax concave penalty of t − y: its slope falls from λ at 0 to 0 at γλ.
    Mcp {
        /// λ, which is positive.
        lambda: f64,
        /// γ, which is positive.
        gamma: f64,
    },
    /// The user's own, with y = 0 by default.
    Own(&'static OwnFunction),
}

/// A function without its parameter: what a kernel is specialised for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Curve {
    Square,
    NegLog,
    Entropy,
    Kl,
    Poisson,
    Logistic,
    Exp,
    Power,
    InversePower,
    Huber,
    /// (t − y)ᵖ on t ≥ y, for 0 < p < 1.
    Root,
    Own(&'static OwnFunction),
}

impl Function {
    pub(crate) fn kink(self) -> Option<Kink> {
        match self {
            Self::Absolute => Some(Kink::Root(1.0)),
            Self::Power(exponent) if 0.0 < exponent && exponent <= 1.0 => Some(Kink::Root(exponent)),
            Self::Hinge => Some(Kink::Hinge),
            Self::Scad { zeta, a } => Some(Kink::Scad { zeta, a }),
            Self::Mcp { lambda, gamma } => Some(Kink::Mcp { lambda, gamma }),
            _ => None,
        }
    }

    /// The curve itself or, for a function with a kink, one with the same kind of target.
    pub(crate) fn curve(self) -> Curve {
        match self {
            Self::Square | Self::Absolute | Self::Scad { .. } | Self::Mcp { .. } => Curve::Square,
            Self::NegLog => Curve::NegLog,
            Self::Entropy => Curve::Entropy,
            Self::Kl => Curve::Kl,
            Self::Poisson => Curve::Poisson,
            Self::Logistic | Self::Hinge => Curve::Logistic,
            Self::Exp => Curve::Exp,
            Self::Power(exponent) if exponent < 0.0 => Curve::InversePower,
            Self::Power(_) => Curve::Power,
            Self::Huber(_) => Curve::Huber,
            Self::Own(own) => Curve::Own(own),
        }
    }

    pub(crate) fn parameter(self) -> f64 {
        match self {
            Self::Power(parameter) | Self::Huber(parameter) => parameter,
            _ => 0.0,
        }
    }
}

impl Curve {
    pub fn name(self) -> &'static str {
        match self {
            Self::Square => "square",
            Self::NegLog => "neg-log",
            Self::Entropy => "entropy",
            Self::Kl => "kl",
            Self::Poisson => "poisson",
            Self::Logistic => "logistic",
            Self::Exp => "exp",
            Self::Power | Self::InversePower | Self::Root => "power",
            Self::Huber => "huber",
            Self::Own(_) => "the own function",
        }
    }

    pub fn own(self) -> Option<&'static OwnFunction> {
        if let Self::Own(own) = self { Some(own) } else { None }
    }

    pub fn takes_target(self) -> bool {
        !matches!(self, Self::NegLog | Self::Entropy | Self::Exp)
    }

    /// Whether it is a function of t − y.
    pub fn is_of_residual(self) -> bool {
        matches!(self, Self::Square | Self::Power | Self::InversePower | Self::Huber | Self::Root)
    }

    pub fn default_target(self) -> f64 {
        if matches!(self, Self::Kl | Self::Poisson | Self::Logistic) { 1.0 } else { 0.0 }
    }

    /// The arguments below which the function is infinite, if there are any.
    pub fn floor(self, target: &Values) -> Option<Values> {
        match self {
            Self::NegLog | Self::Entropy | Self::Kl | Self::Poisson => Some(0.0.into()),
            Self::InversePower | Self::Root => Some(target.clone()),
            _ => None,
        }
    }

    pub fn validate(self, parameter: &Values, target: &Values) -> Result<()> {
        match self {
            Self::Kl => target.require("target", "at least 0 for kl", |y| y >= 0.0),
            Self::Poisson => target.require("target", "a count of at least 0 for poisson", |y| y >= 0.0),
            Self::Logistic => target.require("target", "a label such as -1 or 1 for logistic", |y| y != 0.0),
            Self::Power | Self::InversePower => {
                parameter.require("exponent", "a number other than 0", |p| p.is_finite() && p != 0.0)
            }
            Self::Huber => parameter.require("delta", "positive", |delta| delta.is_finite() && delta > 0.0),
            _ => Ok(()),
        }
    }
}

impl Curve {
    /// The (M, ν) with |φ‴| ≤ M·(φ″)^(ν/2), for ν from 2 to 4, if there are such.
    pub fn self_concordance(self, parameter: f64, target: f64) -> Option<(f64, f64)> {
        match self {
            Self::Square => Some((0.0, 2.0)),
            Self::Exp => Some((1.0, 2.0)),
            Self::Logistic => Some((target.abs(), 2.0)),
            Self::NegLog => Some((2.0, 3.0)),
            Self::Poisson => Some((if target > 0.0 { 2.0 / target.sqrt() } else { 0.0 }, 3.0)),
            Self::Entropy | Self::Kl => Some((1.0, 4.0)),
            Self::InversePower => {
                let q = -parameter;
                Some(((q + 2.0) / (q * (q + 1.0)).powf(1.0 / (q + 2.0)), 2.0 * (q + 3.0) / (q + 2.0)))
            }
            Self::Power if parameter == 2.0 => Some((0.0, 2.0)),
            Self::Power | Self::Huber | Self::Root | Self::Own(_) => None,
        }
    }
}
