//! The scalar functions φ(t; y) that terms are made of, and what is known about each.

use super::Values;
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
    /// t ln(t/y) − t + y for y > 0, with y = 1 by default.
    Kl,
    /// t − y ln t for counts y ≥ 0, with y = 1 by default.
    Poisson,
    /// ln(1 + exp(−y t)) for labels y ≠ 0, with y = 1 by default.
    Logistic,
    /// exp t.
    Exp,
    /// |t − y|ᵖ for an exponent p > 1; (t − y)ᵖ on t > y for p < 0. By default y = 0.
    Power(f64),
    /// ½(t − y)² within this distance δ of y and δ(|t − y| − ½δ) beyond, with y = 0 by default.
    Huber(f64),
}

/// A function without its parameter: what a kernel is specialised for.
/// The discriminants are the constants of `shaders/terms.wgsl`.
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
}

impl Function {
    pub(crate) fn curve(self) -> Curve {
        match self {
            Self::Square => Curve::Square,
            Self::NegLog => Curve::NegLog,
            Self::Entropy => Curve::Entropy,
            Self::Kl => Curve::Kl,
            Self::Poisson => Curve::Poisson,
            Self::Logistic => Curve::Logistic,
            Self::Exp => Curve::Exp,
            Self::Power(exponent) if exponent < 0.0 => Curve::InversePower,
            Self::Power(_) => Curve::Power,
            Self::Huber(_) => Curve::Huber,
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
            Self::Power | Self::InversePower => "power",
            Self::Huber => "huber",
        }
    }

    pub fn takes_target(self) -> bool {
        !matches!(self, Self::NegLog | Self::Entropy | Self::Exp)
    }

    pub fn default_target(self) -> f64 {
        if matches!(self, Self::Kl | Self::Poisson | Self::Logistic) { 1.0 } else { 0.0 }
    }

    /// The arguments below which the function is infinite, if there are any.
    pub fn floor(self, target: &Values) -> Option<Values> {
        match self {
            Self::NegLog | Self::Entropy | Self::Kl | Self::Poisson => Some(0.0.into()),
            Self::InversePower => Some(target.clone()),
            _ => None,
        }
    }

    pub fn validate(self, parameter: &Values, target: &Values) -> Result<()> {
        target.require_finite("target")?;
        match self {
            Self::Kl => target.require("target", "positive for kl", |y| y > 0.0),
            Self::Poisson => target.require("target", "a count of at least 0 for poisson", |y| y >= 0.0),
            Self::Logistic => target.require("target", "a label such as -1 or 1 for logistic", |y| y != 0.0),
            Self::Power | Self::InversePower => parameter
                .require("exponent", "above 1 or below 0", |p| p.is_finite() && !(0.0..=1.0).contains(&p)),
            Self::Huber => parameter.require("delta", "positive", |delta| delta.is_finite() && delta > 0.0),
            _ => Ok(()),
        }
    }
}
