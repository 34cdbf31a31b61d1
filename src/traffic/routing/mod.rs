//! Exact shortest paths from many origins, under costs that change while the graph does not.
//!
//! A customisable contraction hierarchy is ordered once. For each set of costs it is customised,
//! and then one sweep over it finds all distances from several origins at once, in SIMD lanes.

mod hierarchy;
mod lists;
mod sweep;
#[cfg(test)]
mod tests;
mod tree;

pub(super) use hierarchy::{Hierarchy, Metric};
pub(super) use sweep::{LANES, Labels};
pub(super) use tree::Tree;
