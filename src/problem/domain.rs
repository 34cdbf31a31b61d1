//! The sets that the variables range over.

use super::Values;
use crate::error::{Result, ensure};

/// The set in which the variables must lie.
#[derive(Clone, Debug)]
pub struct Domain(pub(crate) Shape);

#[derive(Clone, Debug)]
pub(crate) enum Shape {
    Box { lower: Values, upper: Values },
    Simplex { total: f64, at_most: bool },
    Simplices { sizes: Vec<usize>, totals: Values },
    L1Ball { radius: f64 },
}

impl Domain {
    /// x ≥ 0.
    pub fn orthant() -> Self {
        Self::bounds(0.0, f64::INFINITY)
    }

    /// The box lower ≤ x ≤ upper. Bounds may be infinite, or equal.
    pub fn bounds(lower: impl Into<Values>, upper: impl Into<Values>) -> Self {
        Self(Shape::Box { lower: lower.into(), upper: upper.into() })
    }

    /// x ≥ 0 and Σx = total.
    pub fn simplex(total: f64) -> Self {
        Self(Shape::Simplex { total, at_most: false })
    }

    /// x ≥ 0 and Σx ≤ total.
    pub fn simplex_at_most(total: f64) -> Self {
        Self(Shape::Simplex { total, at_most: true })
    }

    /// x ≥ 0, in consecutive blocks of the given sizes that each sum to their total.
    pub fn simplices(sizes: impl Into<Vec<usize>>, totals: impl Into<Values>) -> Self {
        Self(Shape::Simplices { sizes: sizes.into(), totals: totals.into() })
    }

    /// ‖x‖₁ ≤ radius.
    pub fn l1_ball(radius: f64) -> Self {
        Self(Shape::L1Ball { radius })
    }

    /// The number of variables, if the domain's data shows it.
    pub(crate) fn variables(&self) -> Option<usize> {
        match &self.0 {
            Shape::Box { lower, upper } => lower.count().or(upper.count()),
            Shape::Simplices { sizes, .. } => {
                Some(sizes.iter().fold(0, |sum, &size| size.saturating_add(sum)))
            }
            Shape::Simplex { .. } | Shape::L1Ball { .. } => None,
        }
    }

    /// The least and the greatest value of each variable.
    pub(crate) fn limits(&self) -> (Values, Values) {
        match &self.0 {
            Shape::Box { lower, upper } => (lower.clone(), upper.clone()),
            Shape::Simplex { .. } | Shape::Simplices { .. } => (0.0.into(), f64::INFINITY.into()),
            Shape::L1Ball { radius } => ((-radius).into(), (*radius).into()),
        }
    }

    /// The blocks of variables whose absolute values have a limited sum.
    pub(crate) fn budgets(&self, variables: usize) -> Option<Simplices> {
        match &self.0 {
            Shape::Box { .. } => None,
            Shape::Simplex { total, .. } | Shape::L1Ball { radius: total } => {
                Some(Simplices::new(&[variables], vec![*total]))
            }
            Shape::Simplices { sizes, totals } => Some(Simplices::new(sizes, totals.to_vec(sizes.len()))),
        }
    }

    /// Whether a budget may be left partly unspent.
    pub(crate) fn has_slack(&self) -> bool {
        matches!(self.0, Shape::Simplex { at_most: true, .. } | Shape::L1Ball { .. })
    }

    pub(crate) fn validate(&self, variables: usize) -> Result<()> {
        let positive =
            |values: &Values, name| values.require(name, "positive and finite", |v| v.is_finite() && v > 0.0);
        match &self.0 {
            Shape::Box { lower, upper } => {
                lower.require_count("lower", variables, "variables")?;
                upper.require_count("upper", variables, "variables")?;
                lower.require("lower", "a number or -inf", |bound| bound < f64::INFINITY)?;
                upper.require("upper", "a number or inf", |bound| bound > f64::NEG_INFINITY)?;
                for i in 0..self.variables().unwrap_or(1) {
                    let (lower, upper) = (lower.at(i), upper.at(i));
                    ensure!(lower <= upper, "variable {} has `lower` {lower} above `upper` {upper}", i + 1);
                }
                Ok(())
            }
            Shape::Simplex { total, .. } => positive(&(*total).into(), "total"),
            Shape::L1Ball { radius } => positive(&(*radius).into(), "radius"),
            Shape::Simplices { sizes, totals } => {
                let sum = self.variables().unwrap_or(0);
                ensure!(sum == variables, "`sizes` add up to {sum}, but there are {variables} variables");
                let empty = sizes.iter().position(|&size| size == 0);
                ensure!(
                    empty.is_none(),
                    "entry {} of `sizes` is 0, but a simplex needs a variable",
                    empty.unwrap_or(0) + 1
                );
                totals.require_count("totals", sizes.len(), "simplices")?;
                positive(totals, "totals")
            }
        }
    }
}

/// Consecutive blocks of variables, each with a total.
#[derive(Clone, Debug)]
pub(crate) struct Simplices {
    /// Block `k` is `offsets[k]..offsets[k + 1]`.
    pub offsets: Vec<usize>,
    pub totals: Vec<f64>,
}

impl Simplices {
    pub fn new(sizes: &[usize], totals: Vec<f64>) -> Self {
        let mut offsets = vec![0];
        sizes.iter().for_each(|size| offsets.push(offsets[offsets.len() - 1] + size));
        Self { offsets, totals }
    }

    /// Scales each block of the non-negative `x` to its total.
    pub fn rescale(&self, x: &mut [f64]) {
        for (block, total) in self.blocks() {
            let sum: f64 = x[block.clone()].chunks(1024).map(|part| part.iter().sum::<f64>()).sum();
            x[block].iter_mut().for_each(|x| *x *= total / sum);
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = (std::ops::Range<usize>, f64)> + '_ {
        self.offsets.windows(2).map(|ends| ends[0]..ends[1]).zip(self.totals.iter().copied())
    }
}
