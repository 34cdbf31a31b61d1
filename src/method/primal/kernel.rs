//! The barriers that a user can choose among.

use super::separable::Separable;
use crate::error::{Result, require};

/// The barrier θ(t) of each bound's slack t, whose second derivative is the metric.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kernel {
    /// t ln t.
    Gibbs,
    /// t²⁻ᵖ/((1 − p)(2 − p)), for this p between 1 and 2.
    Tsallis(f64),
    /// −ln t.
    Burg,
    /// The family with θ″(t) = t^−2γ, which runs from Gibbs at γ = ½ to Burg at γ = 1.
    Mixture(f64),
    /// t ln t − ln t.
    EntropyBarrier,
    /// t^−κ/(κ(κ + 1)), for this κ > 0.
    InversePower(f64),
    /// 1/√(1 − u²), with u running from −1 to 1 between two finite bounds.
    Arcsine,
}

impl Kernel {
    pub(crate) fn separable(self, beta: f64) -> Separable {
        let power = match self {
            Self::Gibbs => 1.0,
            Self::Tsallis(p) => p,
            Self::Burg | Self::EntropyBarrier => 2.0,
            Self::Mixture(gamma) => 2.0 * gamma,
            Self::InversePower(kappa) => kappa + 2.0,
            Self::Arcsine => 0.0,
        };
        Separable { entropy: f64::from(self == Self::EntropyBarrier), beta, ..Separable::power(power) }
    }

    pub(crate) fn validate(self) -> Result<()> {
        match self {
            Self::Tsallis(p) => require(
                1.0 < p && p < 2.0,
                format_args!("the Tsallis exponent is {p}, but must lie between 1 and 2"),
            ),
            Self::Mixture(gamma) => require(
                (0.5..=1.0).contains(&gamma),
                format_args!("the mixture's γ is {gamma}, but must be from 0.5 to 1"),
            ),
            Self::InversePower(kappa) => require(
                kappa > 0.0 && kappa <= 50.0,
                format_args!("the inverse power is {kappa}, but must be above 0 and at most 50"),
            ),
            _ => Ok(()),
        }
    }
}
