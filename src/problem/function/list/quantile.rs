//! The pinball loss, whose minimiser is the quantile of level τ = p (Koenker and Bassett 1978).

use crate::problem::function::prelude::*;

/// Every function of two linear pieces is a multiple of it.
pub(crate) static QUANTILE: TwoPieces =
    TwoPieces { name: "quantile", target: Target::Offset, pieces: |y, level| [y, -level, 1.0 - level] };

pub(super) fn definition(level: f64) -> Definition {
    let validity = Values::from(level).require("level", "from 0 to 1", |level| (0.0..=1.0).contains(&level));
    Definition { validity, ..Definition::piecewise_linear(&QUANTILE, level) }
}
