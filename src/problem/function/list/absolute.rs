//! |t − y|.

use crate::problem::function::prelude::*;

pub(super) static ABSOLUTE: TwoPieces =
    TwoPieces { name: "absolute", target: Target::Offset, pieces: |y, _| [y, -1.0, 1.0] };

pub(super) fn definition() -> Definition {
    Definition::piecewise_linear(&ABSOLUTE, 0.0)
}
