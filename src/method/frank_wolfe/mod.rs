//! Projection-free methods, which see the domain only through its linear oracle.

mod active_set;
mod corrective;
mod face;
mod local;
mod oracle;
mod pairwise;
mod plain;
mod steps;

pub(crate) use corrective::Corrective;
pub(crate) use local::LocalOracle;
pub(crate) use pairwise::Pairwise;
pub(crate) use plain::{FrankWolfe, Rule};
pub(crate) use steps::Concordance;
