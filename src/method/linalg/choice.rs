//! The choice between a factorisation and conjugate gradients, and the prices that it rests on.
//!
//! Work is counted in numbers read from memory.

use crate::backend::Traits;
use crate::method::{Form, PiecewiseQuadratic};
use crate::problem::{Kind, Matrix};

/// The flops of a dense factorisation that take as long as one read.
pub(crate) const FLOPS_PER_READ: f64 = 8.0;
/// How much slower a sparse factorisation's flops are.
pub(crate) const SPARSE_PENALTY: f64 = 4.0;
/// Ordering one entry takes as long as this many dense flops.
pub(crate) const FLOPS_TO_ORDER: f64 = 1e4;
/// Ordering more entries can take longer than a whole solve by conjugate gradients, so those are tried first.
pub(crate) const WORTH_ORDERING: f64 = 5e5;
/// Flops that are always worth spending on a barrier's system.
pub(super) const CHEAP: f64 = 1e9;

/// The dense flops that take as long as a sparse factorisation. The longer its factor's columns are, the more of its
/// flops are those of dense blocks.
pub(crate) fn sparse_flops(flops: f64, entries: f64) -> f64 {
    /// An entry of the factor takes as long to assemble as this many flops.
    const FLOPS_TO_ASSEMBLE: f64 = 200.0;
    (flops + FLOPS_TO_ASSEMBLE * entries).min(SPARSE_PENALTY * flops)
}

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

    /// The flops that take as long as those passes, over matrices of so many entries.
    pub(super) fn flops(self, stored: f64) -> f64 {
        (self.passes() * FLOPS_PER_READ * stored).max(if self == Self::Regularised {
            CHEAP / 32.0
        } else {
            CHEAP
        })
    }
}

/// A system is factorised if that takes at most so many flops. Else it goes to conjugate gradients.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub flops: f64,
    /// Whether a sparse factorisation is worth the time of its ordering.
    pub may_order: bool,
}

impl Budget {
    /// For cones, which conjugate gradients do not handle.
    pub const UNLIMITED: Self = Self { flops: f64::INFINITY, may_order: true };
    /// Once conjugate gradients have failed.
    pub const LAST_RESORT: Self = Self { flops: 2e12, may_order: true };

    /// For a barrier's normal equations, whose preconditioner would take some flops too. A GPU is there to be used, so
    /// beside one there is no budget unless the rows are sparse and small.
    pub fn of_normal_equations(rows: &Matrix, of_preconditioner: f64, device: Traits) -> Option<Self> {
        let stored = rows.stored() as f64;
        // On sparse rows they seldom converge to the end, and all their steps would then have been lost.
        let flops =
            Conditioning::of_a_barrier(!rows.is_dense(), true, true).flops(stored) + of_preconditioner;
        let is_small = stored <= WORTH_ORDERING;
        (device.on_host || is_small && !rows.is_dense())
            .then_some(Self { flops, may_order: is_small || !rows.is_dense() })
    }

    /// For a barrier's metric with the objective's Hessian, whose matrices have so many entries.
    pub fn of_a_hessian(form: &Form, stored: f64) -> Self {
        // A kink's curvature grows without bound, and so holds its argument as a row would.
        let is_stiff = |own: &PiecewiseQuadratic| own.index.is_some() && own.curvature.is_none();
        let has_rows = form.equalities.is_some() || form.penalties.iter().any(is_stiff);
        // A singular Hessian leaves directions to the barrier alone, and conjugate gradients slow down as they do on rows.
        let fill = || super::flops_by_layers(&Vec::from_iter(form.matrices().cloned()), form.variables);
        let has_rows =
            has_rows || is_sparse_and_singular(form) && fill() <= Conditioning::Nested.flops(stored);
        let flops = Conditioning::of_a_barrier(true, has_rows, false).flops(stored);
        Self {
            flops,
            may_order: has_rows
                || 2.0 * stored <= WORTH_ORDERING
                || super::flops_by_envelope(form.matrices()) <= flops,
        }
    }
}

/// Whether the objective's only curvature is that of fewer sparse summands than there are variables.
fn is_sparse_and_singular(form: &Form) -> bool {
    let rank = |term: &Kind| match term {
        Kind::Linear { .. } => Some(0),
        _ => term.as_sum()?.matrix.as_ref().filter(|matrix| !matrix.is_dense()).map(Matrix::nrows),
    };
    let rank: Option<usize> = form.terms.iter().map(rank).sum();
    !form.share.ranks.are_several() && rank.is_some_and(|rank| rank < form.variables)
}

/// The most steps of conjugate gradients: in `f32`, while a factorisation could take over, and once none can.
pub(super) fn most_steps(device: Traits, may_factorise: bool) -> usize {
    match (device.is_single(), may_factorise) {
        (true, _) => 100,
        (false, true) => 400,
        (false, false) => 4000,
    }
}
