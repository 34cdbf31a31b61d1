//! The papers' interior methods, which move in the metric of a barrier alone.

mod flow;
mod greedy;
mod hba;
mod mirror;
mod potential;
mod sahba;
mod separable;

#[cfg(test)]
pub(crate) use greedy::CENTRING;
pub(crate) use greedy::GreedyPath;
pub(crate) use hba::Hba;
pub(crate) use mirror::MirrorDescent;
pub(crate) use potential::{Potential, Rule};
pub(crate) use sahba::Sahba;
pub(crate) use separable::Separable;
