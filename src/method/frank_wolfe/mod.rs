//! Projection-free methods, which see the domain only through its linear oracle.

mod corrective;
mod pairwise;
mod plain;

pub(crate) use corrective::Corrective;
pub(crate) use pairwise::Pairwise;
pub(crate) use plain::FrankWolfe;
