//! The options of `transport`.

use std::path::PathBuf;

use clap::Args;
use dikin::transport::Distance;

use super::{RunOptions, named};

#[derive(Args)]
pub struct TransportOptions {
    /// A matrix with a row for each source, in a .npy, .csv or other data file
    pub sources: PathBuf,
    /// The same for the targets
    pub targets: PathBuf,
    /// A vector of the sources' masses [default: equal ones]
    #[arg(long, value_name = "FILE")]
    pub source_masses: Option<PathBuf>,
    /// A vector of the targets' masses [default: equal ones]
    #[arg(long, value_name = "FILE")]
    pub target_masses: Option<PathBuf>,
    /// The cost of a pair: its Euclidean distance, or the square of that
    #[arg(long, default_value = "squared", value_parser = named(Distance::ALL, Distance::name))]
    pub distance: Distance,
    /// The weight of the plan's entropy, in the units of the cost
    #[arg(long, default_value = "0", value_name = "WEIGHT")]
    pub entropy: f64,
    /// Free the margins, and charge this many times their divergence from the masses
    #[arg(long, value_name = "WEIGHT")]
    pub penalty: Option<f64>,
    /// The relative gap, and the share of the mass that a margin may miss
    #[arg(long, default_value = "1e-6")]
    pub tol: f64,
    /// Write the plan to a .csv file; or with --apply, its product to a .npy or .csv file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Multiply the plan by this vector or matrix, which has a row for each target
    #[arg(long, value_name = "FILE", requires = "output")]
    pub apply: Option<PathBuf>,
    /// Write the sources' potentials and then the targets' to a .npy or .csv file
    #[arg(long, value_name = "FILE")]
    pub potentials: Option<PathBuf>,
    #[command(flatten)]
    pub run: RunOptions,
}
