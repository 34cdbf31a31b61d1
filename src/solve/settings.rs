//! What a caller can choose.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use nalgebra::DVector;

use crate::error::{Result, require};
use crate::method::{Constants, Kernel, Method};
use crate::named::named_enum;

named_enum! {
    /// Where the kernels run.
    #[derive(Default)]
    Device {
        /// A hardware GPU if the plan's estimate says that it gains; else, or if it fails, the CPU.
        #[default]
        Auto = "auto",
        /// The CPU.
        Cpu = "cpu",
        /// The best adapter, even a software one.
        Gpu = "gpu",
    }
}

named_enum! {
    /// The numbers that a GPU's kernels compute in. The CPU always uses `f64`.
    #[derive(Default)]
    Precision {
        /// `f32` where it is likely to reach the tolerance, and `f64` elsewhere or once `f32` stalls.
        #[default]
        Auto = "auto",
        /// Single precision.
        F32 = "f32",
        /// Double precision.
        F64 = "f64",
    }
}

/// The hardware, the time and the checkpoints that a run may use.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Resources {
    /// Where the kernels run.
    pub device: Device,
    /// The adapter to use, by its index in [`adapters`](crate::adapters) or by part of its name; by default the
    /// best. MPI ranks on one machine take turns at those that match.
    pub adapter: Option<String>,
    /// The numbers that a GPU computes in.
    pub precision: Precision,
    /// CPU threads; by default one for each core. The result does not depend on their number.
    pub threads: Option<usize>,
    /// The most iterations; by default a million.
    pub max_iterations: Option<usize>,
    /// The longest time to run.
    pub time_limit: Option<Duration>,
    /// Set this flag to end the run with the best point so far.
    pub interrupt: Option<Arc<AtomicBool>>,
    /// The file in which to keep the best point so far, from the start of the run to its end.
    pub checkpoint: Option<PathBuf>,
    /// A checkpoint of the same problem to go on from. It may be missing if it is also `checkpoint`.
    pub resume: Option<PathBuf>,
}

/// How to solve a problem. Start from the default and set what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The algorithm.
    pub method: Method,
    /// The bound on each part of the [`Certificate`](crate::Certificate); 10⁻⁶ by default.
    pub tolerance: f64,
    /// A duality gap, in the objective's own units, that is small enough whatever the objective's
    /// size; 0 by default.
    pub absolute_tolerance: f64,
    /// The barrier of `hba` (by default Gibbs's), `gsc-hba` and `ahba` (by default Burg's).
    pub kernel: Option<Kernel>,
    /// Adds ½βx² to that barrier; 0 by default.
    pub beta: f64,
    /// A fixed weight μ of the barrier for `gsc-hba`, `ahba`, `fahba` and `sahba`. They then end
    /// with a gap of about μ times the number of bounds. By default they restart with ever smaller μ.
    pub mu: Option<f64>,
    /// The smoothness constant L of `hba`, `mirror-descent` and `gsc-hba`, or the first estimate of
    /// it for `ahba`, `fahba` and `sahba`.
    pub lipschitz: Option<f64>,
    /// The objective's strong convexity σ, for `fw-lloo`. By default it is estimated.
    pub strong_convexity: Option<f64>,
    /// A bound on the distance from the start to a solution, from which the papers' barrier methods
    /// take their height above a kink; by default 1 + ‖start‖.
    pub distance: Option<f64>,
    /// The seed from which further starts are drawn, `fw-stochastic` samples rows and `fw-block` orders factors; 0 by default.
    pub seed: u64,
    /// The number of starts for a problem that is not convex, of which the best result is kept. The first is the usual one.
    /// By default it is what a problem file says, or 1.
    pub starts: Option<usize>,
    /// An earlier solution to start from, in place of the problem's start. If the problem has changed
    /// since, it is moved into the domain.
    pub warm_start: Option<DVector<f64>>,
    /// The hardware and the time.
    pub resources: Resources,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tolerance: 1e-6,
            absolute_tolerance: 0.0,
            kernel: None,
            mu: None,
            lipschitz: None,
            strong_convexity: None,
            distance: None,
            seed: 0,
            starts: None,
            warm_start: None,
            beta: 0.0,
            resources: Resources::default(),
        }
    }
}

impl Settings {
    pub(crate) fn constants(&self) -> Constants {
        let Self { kernel, beta, mu, lipschitz, strong_convexity, seed, .. } = *self;
        Constants { kernel, beta, mu, lipschitz, strong_convexity, seed }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let Self { tolerance, beta, .. } = *self;
        require(
            tolerance > 0.0 && tolerance < 1.0,
            format_args!("the tolerance is {tolerance}, but must lie between 0 and 1"),
        )?;
        require(self.starts != Some(0), format_args!("there must be at least 1 start"))?;
        for (name, value) in [("beta", beta), ("the absolute tolerance", self.absolute_tolerance)] {
            require(
                value >= 0.0 && value.is_finite(),
                format_args!("{name} is {value}, but must be a number of at least 0"),
            )?;
        }
        let optional = [
            ("mu", self.mu),
            ("the strong convexity", self.strong_convexity),
            ("the distance", self.distance),
            ("L", self.lipschitz.filter(|&value| value != 0.0)),
        ];
        for (name, value) in optional.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            require(
                value > 0.0 && value.is_finite(),
                format_args!("{name} is {value}, but must be a positive number"),
            )?;
        }
        self.kernel.map_or(Ok(()), Kernel::validate)
    }
}
