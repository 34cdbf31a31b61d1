//! Optimal transport between two sets of points, in memory that grows with their number and not with their pairs.
//!
//! ```
//! use dikin::Matrix;
//! use dikin::transport::{Settings, Transport, solve};
//!
//! // Two points on a line, each of which moves by 1.
//! let [sources, targets] = [vec![0.0, 5.0], vec![6.0, 1.0]].map(|points| Matrix::from_row_major(2, 1, points));
//! let coupling = solve(&Transport::new(sources?, targets?), &Settings::default())?;
//! assert!((coupling.cost - 1.0).abs() < 1e-12);
//! assert_eq!((coupling.plan[0].source, coupling.plan[0].target), (0, 1));
//! # Ok::<(), dikin::Error>(())
//! ```

mod certificate;
mod cloud;
mod coupling;
mod entropic;
mod exact;
mod instance;
mod pricing;
mod restricted;
mod softmin;

pub use coupling::{Coupling, Shipment};
use instance::Instance;

use crate::error::{Result, require};
use crate::method::Progress;
use crate::named::named_enum;
use crate::problem::Matrix;
use crate::ranks::Ranks;
use crate::solve::{Placement, Resources};

named_enum! {
    /// What it costs to move a unit of mass.
    #[derive(Default)]
    Distance {
        /// The square of the Euclidean distance.
        #[default]
        Squared = "squared",
        /// The Euclidean distance.
        Plain = "plain",
    }
}

/// Minimise Σ πᵢⱼ·costᵢⱼ over the plans π ≥ 0 whose rows add up to the sources' masses a, and whose columns to the
/// targets' masses b.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transport {
    /// A row for each source.
    pub sources: Matrix,
    /// A row for each target.
    pub targets: Matrix,
    /// By default they are equal, with the targets' total or else a total of 1.
    pub source_masses: Option<Vec<f64>>,
    /// By default they are equal, with the sources' total.
    pub target_masses: Option<Vec<f64>>,
    /// The cost of a pair.
    pub distance: Distance,
    /// Adds this many times the Kullback–Leibler divergence of π from abᵀ/√(Σa·Σb); 0 by default.
    pub entropy: f64,
    /// Frees the margins, and adds this many times their divergences from a and from b.
    pub penalty: Option<f64>,
}

impl Transport {
    /// With equal masses, at the squared distances.
    pub fn new(sources: impl Into<Matrix>, targets: impl Into<Matrix>) -> Self {
        Self {
            sources: sources.into(),
            targets: targets.into(),
            source_masses: None,
            target_masses: None,
            distance: Distance::default(),
            entropy: 0.0,
            penalty: None,
        }
    }
}

/// How to solve a transport problem. Start from the default and set what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The bound on the relative gap, and on the share of the mass by which a margin is missed; 10⁻⁶ by default.
    pub tolerance: f64,
    /// The hardware and the time. There are no checkpoints.
    pub resources: Resources,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tolerance: 1e-6, resources: Resources::default() }
    }
}

/// Finds the cheapest plan. Reaching a limit is not an error: the [`Coupling`] says how the run ended.
pub fn solve(transport: &Transport, settings: &Settings) -> Result<Coupling> {
    solve_with(transport, settings, |_| {})
}

/// Like [`solve`], and calls `observer` at every iteration.
pub fn solve_with(
    transport: &Transport,
    settings: &Settings,
    mut observer: impl FnMut(&Progress) + Send,
) -> Result<Coupling> {
    let Settings { tolerance, resources } = settings;
    run(transport, settings, &mut observer, &|estimate| {
        crate::solve::Settings { tolerance: *tolerance, ..Default::default() }.validate()?;
        match estimate {
            Some(_) => Placement::new(resources, estimate, Ranks::default()),
            None => Placement::on_the_cpu(resources, "a plan without an entropy is the host's to find"),
        }
    })
}

/// A plan with an entropy comes to `place` with an estimate.
pub(crate) fn run(
    transport: &Transport,
    Settings { tolerance, resources }: &Settings,
    observer: &mut (dyn FnMut(&Progress) + Send),
    place: &crate::solve::Placer<'_>,
) -> Result<Coupling> {
    require(
        resources.checkpoint.is_none() && resources.resume.is_none(),
        format_args!("transport keeps no checkpoint"),
    )?;
    resources.drive(*tolerance, Ranks::default(), observer, |driver| {
        let estimate = (transport.entropy > 0.0).then(|| entropic::estimate(transport, *tolerance));
        let (placement, instance) =
            crate::halt::side_by_side(|| place(estimate.as_ref()), || Instance::new(transport));
        let (instance, mut placement) = (instance?, placement?);
        driver.as_posed = (instance.cost_unit * instance.mass_unit, 0.0);
        let ending = match estimate {
            Some(_) => entropic::solve(&instance, &mut placement, driver)?,
            None => exact::solve(&instance, driver),
        };
        Ok(Coupling::new(instance, ending, placement.usage, driver))
    })
}
