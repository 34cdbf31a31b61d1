//! The relative accuracies that `f64` allows, and the one that an inner solve is asked for.

/// What rounding leaves of a short sum: a few dozen units in the last place.
pub(crate) const ROUNDING: f64 = 1e-14;
/// What it leaves of a long sum, or of a well-conditioned solve.
pub(crate) const NOISE: f64 = 1e-12;
/// What it leaves of any solve that has not failed. An equation that holds to this share counts as exact.
pub(crate) const EXACT: f64 = 1e-9;
/// The forcing term of an inexact method: an inner solve gains one digit on the outer error.
pub(crate) const FORCING: f64 = 0.1;
