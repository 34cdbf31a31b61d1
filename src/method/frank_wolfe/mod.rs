//! Projection-free methods, which see the domain only through its linear oracle.

mod active_set;
mod face;
pub(crate) mod local;
mod oracle;
pub(crate) mod pairwise;
pub(crate) mod plain;
mod steps;

pub(crate) use plain::{FrankWolfe, Rule};
pub(crate) use steps::Concordance;
