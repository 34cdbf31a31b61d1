//! Convex and concave terms that are not differentiable everywhere.

use super::{Curve, Kind, Matrix, Sum, Values};
use crate::error::{Result, ensure};

/// What a term with a kink makes of the residuals t = Bx − y. Some methods take
/// [`Corners`](super::Corners) as they are. Any other kink is first rewritten with extra variables.
#[derive(Clone, Debug)]
pub(crate) enum Kink {
    /// Σ weightⱼ·|tⱼ|ᵖ, for 0 < p ≤ 1.
    Root(f64),
    /// Σ weightⱼ·max(0, 1 − yⱼ·(Bx)ⱼ).
    Hinge,
    Scad {
        zeta: f64,
        a: f64,
    },
    Mcp {
        lambda: f64,
        gamma: f64,
    },
    /// weight·maxⱼ (tⱼ + ½‖Fⱼx‖²), with a factor Fⱼ for each row or for none.
    Maximum(Vec<Matrix>),
    /// weight·‖t‖₂.
    Norm,
}

impl Kink {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Root(1.0) => "absolute",
            Self::Root(_) => "power",
            Self::Hinge => "hinge",
            Self::Scad { .. } => "scad",
            Self::Mcp { .. } => "mcp",
            Self::Maximum(_) => "max",
            Self::Norm => "norm",
        }
    }

    pub fn validate(&self, sum: &Sum, variables: usize) -> Result<()> {
        let above = |name: &str, value: f64, floor: f64| {
            Values::from(value)
                .require(name, &format!("above {floor}"), |value| value.is_finite() && value > floor)
        };
        sum.weight.require("weight", &format!("at least 0 for {}", self.name()), |weight| weight >= 0.0)?;
        let is_whole = matches!(self, Self::Maximum(_) | Self::Norm);
        ensure!(
            !is_whole || sum.weight.count().is_none(),
            "{} takes one number as its `weight`",
            self.name()
        );
        match *self {
            Self::Hinge => sum.target.require("target", "a label such as -1 or 1 for hinge", |y| y != 0.0),
            Self::Scad { zeta, a } => above("zeta", zeta, 0.0).and(above("a", a, 1.0)),
            Self::Mcp { lambda, gamma } => above("lambda", lambda, 0.0).and(above("gamma", gamma, 0.0)),
            Self::Maximum(ref factors) => {
                let (count, rows) = (factors.len(), sum.len(variables));
                ensure!(
                    count == 0 || count == rows,
                    "there are {count} `factors`, but {rows} rows in `matrix`"
                );
                factors.iter().enumerate().try_for_each(|(index, factor)| {
                    ensure!(
                        factor.ncols() == variables,
                        "factor {} has {} columns, but there are {variables} variables",
                        index + 1,
                        factor.ncols()
                    );
                    factor.validate().map_err(|error| error.at(format_args!("factor {}", index + 1)))
                })
            }
            Self::Root(_) | Self::Norm => Ok(()),
        }
    }

    /// A folded concave penalty is an absolute value plus a smooth concave rest, which Huber
    /// functions make up exactly. Returns the kink that is left, and those smooth terms.
    pub fn unfolded(self, sum: Sum) -> ((Self, Sum), Vec<Kind>) {
        let weighted = |factor: f64| Sum { weight: sum.weight.map(|weight| factor * weight), ..sum.clone() };
        let huber = |delta: f64, factor| {
            Kind::Sum(Sum { curve: Curve::Huber, parameter: delta.into(), ..weighted(factor) })
        };
        match self {
            Self::Scad { zeta, a } => (
                (Self::Root(1.0), weighted(zeta)),
                vec![huber(zeta, 1.0 / (a - 1.0)), huber(a * zeta, -1.0 / (a - 1.0))],
            ),
            Self::Mcp { lambda, gamma } => {
                ((Self::Root(1.0), weighted(lambda)), vec![huber(gamma * lambda, -1.0 / gamma)])
            }
            other => ((other, sum), Vec::new()),
        }
    }
}
