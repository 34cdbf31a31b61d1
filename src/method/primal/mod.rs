//! The papers' interior methods, which move in the metric of a barrier alone.

mod flow;
pub(crate) mod greedy;
pub(crate) mod hba;
mod kernel;
pub(crate) mod mirror;
pub(crate) mod potential;
pub(crate) mod sahba;
mod separable;

pub(crate) use hba::Hba;
pub use kernel::Kernel;
pub(crate) use separable::Separable;
