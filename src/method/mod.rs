//! The methods. Each is written once, over the backend trait, and keeps its step-size logic on
//! the host.

pub(crate) mod accuracy;
pub(crate) mod active_set;
mod anderson;
mod concordance;
mod custom;
mod description;
mod driver;
mod dual_newton;
mod form;
pub(crate) mod frank_wolfe;
mod gap_scale;
mod homogeneous;
mod iterate;
pub(crate) mod linalg;
mod line_search;
mod list;
mod low_rank;
mod model;
mod pdhg;
pub(crate) mod primal;
pub(crate) mod primal_dual;
mod projected;
mod proximal;
mod quasi_newton;
mod ranking;
mod start;
mod structure;
mod subspace;
#[cfg(test)]
mod tests;
mod working_set;

pub(crate) use anderson::Anderson;
pub(crate) use custom::HostTerm;
pub(crate) use description::{
    Access, Constants, CostEstimate, Course, Description, Family, Kinks, Launch, NoStart, Recasting, unless,
};
pub use driver::Progress;
pub(crate) use driver::{Assessment, Driver, Iteration, Patience};
pub(crate) use form::{Form, PiecewiseQuadratic, Sizes, pushed_inside};
pub(crate) use gap_scale::{GapScale, Marks};
pub(crate) use iterate::{Iterate, Scores};
pub(crate) use list::METHODS;
pub use list::Method;
pub(crate) use model::{FAR, Model, REACH, counted_distance};
pub use primal::Kernel;
pub(crate) use start::Infinite;
pub(crate) use structure::{BLINK, Structure, VECTORS_PER_PASS};
pub(crate) use working_set::{BoxQp, Tree};

use crate::backend::Traits;

/// A point in host memory, with the dual estimates that came with it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// The multipliers of the rows. Empty if there are none, or no estimate yet.
    pub y: Vec<f64>,
    /// For some terms with a matrix, by their index: the summands' slopes at the optimum. These can be
    /// far more exact than the slopes at x, which carry the rounding of Bx.
    pub slopes: Vec<(usize, Vec<f64>)>,
}

impl Point {
    pub fn new(x: Vec<f64>, y: Vec<f64>) -> Self {
        Self { x, y, slopes: Vec::new() }
    }
}

impl From<Vec<f64>> for Point {
    fn from(x: Vec<f64>) -> Self {
        Self::new(x, Vec::new())
    }
}

/// What came of putting the variables that belong at a bound exactly there.
pub(crate) enum Polish {
    /// The method's point is as clean as the method can make it.
    Needless,
    /// It did not work out, but may after another step.
    Failed,
    Done(Point),
}

/// What a step promised and what it took, for the log and for tests of the papers' guarantees.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Record {
    pub step: f64,
    /// The decrease that the paper's analysis guarantees.
    pub promised: f64,
    /// Tests of the step, and the estimate of L that passed.
    pub trials: usize,
    pub lipschitz: f64,
}

impl Record {
    fn log(self) -> Self {
        let Self { step, promised, trials, lipschitz } = self;
        log::trace!("step {step:.3e} promises {promised:.3e}; L = {lipschitz:.3e} after {trials} trials");
        self
    }
}

/// A method for a [`Form`].
pub(crate) trait Solver: Iteration {
    /// The point to return.
    fn point(&self) -> Point;

    /// The point that it has come to, if that is another.
    fn latest(&self) -> Point {
        self.point()
    }

    /// A cleaner point near that one, which the method's own measure finds within the tolerance or
    /// plainly better.
    fn polish(&mut self, _tolerance: f64) -> Polish {
        Polish::Needless
    }

    /// The least curvature there in the barrier's metric, from a method that certifies it.
    fn curvature(&self) -> Option<f64> {
        None
    }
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
