//! Terms that are not differentiable everywhere.

use super::function::TwoPieces;
use super::{Matrix, Sum};
use crate::error::{Result, ensure};

/// What a nonsmooth term makes of the residuals t = Bx − y. Its sum's curve has no meaning.
#[derive(Clone, Debug)]
pub(crate) enum Kink {
    /// A sum of functions of two linear pieces. Presolve makes each a pinball loss.
    Linear(&'static TwoPieces),
    /// Σ weightⱼ·|tⱼ|ᵖ, for 0 < p < 1.
    Root(f64),
    /// weight·maxⱼ (tⱼ + ½‖Fⱼx‖²), with a factor Fⱼ for each row or for none.
    Maximum(Vec<Matrix>),
    /// weight·‖t‖₂.
    Norm,
    /// Σ weight·‖t‖₂ over groups of the residuals. Their parameters number the groups, and a group's weights are all the same.
    Groups,
}

impl Kink {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Linear(function) => function.name,
            Self::Root(_) => "power",
            Self::Maximum(_) => "max",
            Self::Norm | Self::Groups => "norm",
        }
    }

    /// Whether it is a sum over its residuals.
    pub fn is_a_sum(&self) -> bool {
        matches!(self, Self::Linear(_) | Self::Root(_))
    }

    /// The value of `len` such summands when their arguments are 0.
    pub fn value_at_zero(&self, sum: &Sum, len: usize) -> f64 {
        let of_summand = |j: usize| match *self {
            Self::Linear(function) => {
                let [at, below, above] = (function.pieces)(sum.target.at(j), sum.parameter.at(j));
                (-below * at).max(-above * at)
            }
            Self::Root(exponent) => sum.target.at(j).abs().powf(exponent),
            Self::Maximum(_) | Self::Norm | Self::Groups => unreachable!("it is no sum"),
        };
        (0..len).map(|j| sum.weight.at(j) * of_summand(j)).sum()
    }

    pub fn factors(&self) -> &[Matrix] {
        if let Self::Maximum(factors) = self { factors } else { &[] }
    }

    /// For a maximum or a norm.
    pub fn validate(&self, sum: &Sum, variables: usize) -> Result<()> {
        ensure!(sum.weight.count().is_none(), "{} takes one number as its `weight`", self.name());
        let (count, rows) = (self.factors().len(), sum.len(variables));
        ensure!(count == 0 || count == rows, "there are {count} `factors`, but {rows} rows in `matrix`");
        self.factors().iter().zip(1..).try_for_each(|(factor, number)| {
            let cols = factor.ncols();
            ensure!(
                cols == variables,
                "factor {number} has {cols} columns, but there are {variables} variables"
            );
            factor.validate().map_err(|error| error.at(format_args!("factor {number}")))
        })
    }
}
