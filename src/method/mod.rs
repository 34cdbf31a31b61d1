//! The methods. Each is written once, over the backend trait, and keeps its step-size logic on
//! the host.

pub(crate) mod barrier;
mod custom;
mod driver;
mod form;
pub(crate) mod frank_wolfe;
mod iterate;
pub(crate) mod kkt;
mod line_search;
mod model;
mod ranking;
mod start;

pub use driver::Progress;
pub(crate) use driver::{Assessment, Driver, Halt, Iteration, Patience, Stop};
pub(crate) use form::Form;
pub(crate) use iterate::Iterate;
pub(crate) use model::{Model, REACH};
pub(crate) use start::Infinite;

use crate::backend::Traits;

/// A point of a [`Form`] in host memory, with multipliers for Ax = b.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// Empty if there are no equalities, or no estimate yet.
    pub y: Vec<f64>,
}

/// A method for a [`Form`].
pub(crate) trait Solver: Iteration {
    /// The point to return.
    fn point(&self) -> Point;
}

impl Patience {
    /// For a method that gains little at each step: any gain above rounding counts.
    fn first_order(device: Traits) -> Self {
        Self { iterations: if device.is_single() { 50 } else { 1000 }, share: 16.0 * device.epsilon }
    }

    /// For a method that should gain a good share at each step.
    fn second_order(device: Traits) -> Self {
        if device.is_single() {
            Self { iterations: 3, share: 0.1 }
        } else {
            Self { iterations: 20, share: 0.01 }
        }
    }
}
