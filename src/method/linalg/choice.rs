//! The choice between a factorisation and conjugate gradients, and the prices that it rests on.
//!
//! Work is counted in numbers read from memory.

use crate::backend::Traits;

/// The flops of a dense factorisation that take as long as one read.
pub(crate) const FLOPS_PER_READ: f64 = 8.0;
/// How much slower a sparse factorisation's flops are.
pub(crate) const SPARSE_PENALTY: f64 = 4.0;
/// Ordering one entry takes as long as this many dense flops.
pub(crate) const FLOPS_TO_ORDER: f64 = 1e4;
/// Ordering more entries can take longer than a whole solve by conjugate gradients, so those are tried first.
pub(crate) const WORTH_ORDERING: f64 = 5e5;
/// Flops that are always worth spending on a barrier's system, and those once conjugate gradients have failed.
pub(super) const CHEAP: f64 = 1e9;
pub(super) const LAST_RESORT: f64 = 2e12;

/// What conjugate gradients would meet in a system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Conditioning {
    /// It has no barrier in it.
    Regularised,
    /// A barrier's normal equations, with a preconditioner from their heaviest columns.
    DenseRows,
    SparseRows,
    /// A barrier's metric with the objective's Hessian, alone and within rows.
    Hessian,
    Nested,
}

impl Conditioning {
    pub fn of_a_barrier(has_a_hessian: bool, has_rows: bool, are_dense: bool) -> Self {
        match (has_a_hessian, has_rows) {
            (true, true) => Self::Nested,
            (true, false) => Self::Hessian,
            (false, _) if are_dense => Self::DenseRows,
            (false, _) => Self::SparseRows,
        }
    }

    /// The passes that they take on one iteration's systems.
    pub fn passes(self) -> f64 {
        match self {
            Self::Regularised | Self::DenseRows => 64.0,
            Self::Hessian => 300.0,
            Self::SparseRows => 1250.0,
            Self::Nested => 12_500.0,
        }
    }

    /// Whether they can be expected to converge in that many.
    pub fn is_reliable(self) -> bool {
        !matches!(self, Self::SparseRows | Self::Nested)
    }

    /// The flops up to which a factorisation is the better, for matrices of so many entries.
    pub(super) fn budget(self, stored: f64) -> f64 {
        (self.passes() * FLOPS_PER_READ * stored).max(if self == Self::Regularised {
            CHEAP / 32.0
        } else {
            CHEAP
        })
    }
}

/// The most steps of conjugate gradients: in `f32`, while a factorisation could take over, and once none can.
pub(super) fn most_steps(device: Traits, may_factorise: bool) -> usize {
    match (device.is_single(), may_factorise) {
        (true, _) => 100,
        (false, true) => 400,
        (false, false) => 4000,
    }
}
