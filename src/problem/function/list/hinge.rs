//! max(0, 1 − y t).

use crate::problem::function::prelude::*;

static HINGE: TwoPieces = TwoPieces {
    name: "hinge",
    target: Target::Label,
    pieces: |y, _| [y.recip(), (-y).min(0.0), (-y).max(0.0)],
};

pub(super) fn definition() -> Definition {
    Definition::piecewise_linear(&HINGE, 0.0)
}
