//! The options of `solve`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use dikin::{Kernel, Method, Settings};

use super::{RunOptions, named};

#[derive(Clone, Copy, ValueEnum)]
enum KernelName {
    Gibbs,
    Tsallis,
    Burg,
    Mixture,
    EntropyBarrier,
    InversePower,
    Arcsine,
}

#[derive(Args)]
pub struct SolveOptions {
    /// The algorithm
    #[arg(long, default_value = "auto", value_parser = named(Method::ALL, Method::name))]
    method: Method,
    /// The relative gap and infeasibility to reach
    #[arg(long, default_value = "1e-6")]
    tol: f64,
    /// A gap in the objective's own units that is small enough, whatever --tol says
    #[arg(long, default_value = "0", value_name = "GAP")]
    absolute_tol: f64,
    /// Solve a problem that is not convex from so many starts, and keep the best [default: 1]
    #[arg(long, value_name = "N")]
    starts: Option<usize>,
    /// Write the best point to a .npy or .csv file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write the verdict and the plots to one .html page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub run: RunOptions,
    #[command(flatten)]
    constants: MethodOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Constants of the papers' methods")]
struct MethodOptions {
    /// The barrier of hba [default: gibbs], gsc-hba and ahba [default: burg]
    #[arg(long)]
    kernel: Option<KernelName>,
    /// The p of tsallis [default: 1.5], the γ of mixture [0.75] or the κ of inverse-power [1]
    #[arg(long, value_name = "NUMBER", requires = "kernel")]
    kernel_parameter: Option<f64>,
    /// Add ½βx² to that barrier
    #[arg(long, default_value = "0")]
    beta: f64,
    /// A fixed weight of the barrier, in place of restarts
    #[arg(long)]
    mu: Option<f64>,
    /// The smoothness constant, or an adaptive method's first estimate of it
    #[arg(long, value_name = "L")]
    lipschitz: Option<f64>,
    /// The strong convexity that fw-lloo assumes [default: estimated]
    #[arg(long, value_name = "SIGMA")]
    strong_convexity: Option<f64>,
    /// A bound on the distance from the start to a solution, for a start in an epigraph
    #[arg(long, value_name = "R")]
    distance: Option<f64>,
    /// The seed of --starts, of fw-stochastic's samples and of fw-block's order
    #[arg(long, default_value = "0")]
    seed: u64,
}

impl SolveOptions {
    pub fn settings(&self) -> Settings {
        let MethodOptions { kernel, kernel_parameter, beta, mu, lipschitz, strong_convexity, distance, seed } =
            self.constants;
        let mut settings = Settings::default();
        (settings.method, settings.tolerance, settings.resources) =
            (self.method, self.tol, self.run.resources());
        (settings.absolute_tolerance, settings.starts) = (self.absolute_tol, self.starts);
        (settings.beta, settings.mu, settings.lipschitz) = (beta, mu, lipschitz);
        (settings.strong_convexity, settings.distance, settings.seed) = (strong_convexity, distance, seed);
        settings.kernel = kernel.map(|kernel| match kernel {
            KernelName::Gibbs => Kernel::Gibbs,
            KernelName::Tsallis => Kernel::Tsallis(kernel_parameter.unwrap_or(1.5)),
            KernelName::Burg => Kernel::Burg,
            KernelName::Mixture => Kernel::Mixture(kernel_parameter.unwrap_or(0.75)),
            KernelName::EntropyBarrier => Kernel::EntropyBarrier,
            KernelName::InversePower => Kernel::InversePower(kernel_parameter.unwrap_or(1.0)),
            KernelName::Arcsine => Kernel::Arcsine,
        });
        settings
    }
}
