//! The command line.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use dikin::{Device, Kernel, Method, Precision, Resources, Settings, traffic};

const EXAMPLES: &str = "\
Examples:
  dikin demo
  dikin solve problem.toml --output x.npy
  dikin solve problem.toml --device gpu --method hba --json
  dikin assign net.tntp trips.tntp --gap 1e-10 --output flows.csv
  dikin bench --plot bench.svg

Exit codes: 0 optimal or stationary, 1 any other status, 2 bad input or usage.";

/// Solves very large constrained problems, on the CPU or a GPU.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object on standard output, in place of the summary
    #[arg(long, global = true)]
    pub json: bool,
    /// Show no progress and no warnings
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Say what the solver decides; twice for more
    #[arg(long, short, global = true, action = clap::ArgAction::Count, conflicts_with = "quiet")]
    pub verbose: u8,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a built-in problem of a million variables
    #[command(args_conflicts_with_subcommands = true)]
    Demo {
        #[command(subcommand)]
        other: Option<Demo>,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// Solve the problem in a file
    Solve {
        /// A problem.toml, .mps, .qps or SDPA .dat-s file, which may be gzipped
        file: PathBuf,
        /// Take the integer variables of an MPS file as continuous
        #[arg(long)]
        relax_integers: bool,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// Find the traffic equilibrium on a road network
    Assign {
        /// A TNTP network file
        net: PathBuf,
        /// A TNTP trips file
        trips: PathBuf,
        #[command(flatten)]
        options: AssignOptions,
    },
    /// Time kernels and whole solves on the CPU and on every adapter
    Bench {
        /// The most numbers in a vector or a matrix; sizes go up from 4,096 by factors of 8
        #[arg(long, value_name = "N", default_value_t = 1 << 24, value_parser = clap::value_parser!(u32).range(4096..))]
        largest: u32,
        /// The same for a software adapter, whose times say nothing about a GPU
        #[arg(long, value_name = "N", default_value_t = 1 << 15)]
        largest_in_software: u32,
        /// CPU threads [default: one for each core]
        #[arg(long, value_name = "N")]
        threads: Option<usize>,
        /// Draw the times in this .svg file
        #[arg(long, value_name = "FILE")]
        plot: Option<PathBuf>,
    },
    /// List the CPU and the GPU adapters
    Devices,
}

#[derive(Subcommand)]
pub enum Demo {
    /// Assign the morning traffic of a generated city
    Traffic(AssignOptions),
}

/// A parser for one of the library's named enums, which lists the names in the help.
fn named<T>(all: &'static [T], name: fn(T) -> &'static str) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = dikin::Error> + Copy + Send + Sync,
{
    PossibleValuesParser::new(all.iter().map(|&variant| name(variant))).try_map(|name| name.parse())
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text
        .parse()
        .ok()
        .filter(|&seconds: &f64| seconds >= 0.0)
        .ok_or("expected a number of seconds of at least 0")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

#[derive(Args)]
#[command(next_help_heading = "Hardware and limits")]
pub struct ResourceOptions {
    /// Where the kernels run; auto never takes a software adapter
    #[arg(long, default_value = "auto", value_parser = named(Device::ALL, Device::name))]
    device: Device,
    /// What a GPU computes in; auto is f32 until it stalls, then f64
    #[arg(long, default_value = "auto", value_parser = named(Precision::ALL, Precision::name))]
    precision: Precision,
    /// CPU threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Stop after this many iterations
    #[arg(long, value_name = "N")]
    max_iter: Option<usize>,
    /// Stop after this many seconds
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
}

impl ResourceOptions {
    pub fn resources(&self) -> Resources {
        let mut resources = Resources::default();
        (resources.device, resources.precision, resources.threads) =
            (self.device, self.precision, self.threads);
        (resources.max_iterations, resources.time_limit) = (self.max_iter, self.time_limit);
        resources.interrupt = Some(crate::console::interrupt_flag());
        resources
    }
}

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
    /// Write the best point to a .npy or .csv file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    resources: ResourceOptions,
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
}

impl SolveOptions {
    pub fn settings(&self) -> Settings {
        let MethodOptions { kernel, kernel_parameter, beta, mu, lipschitz, strong_convexity, distance } =
            self.constants;
        let mut settings = Settings::default();
        (settings.method, settings.tolerance, settings.resources) =
            (self.method, self.tol, self.resources.resources());
        (settings.beta, settings.mu, settings.lipschitz) = (beta, mu, lipschitz);
        (settings.strong_convexity, settings.distance) = (strong_convexity, distance);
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

#[derive(Args)]
pub struct AssignOptions {
    /// The algorithm
    #[arg(long, default_value = "auto", value_parser = named(traffic::Method::ALL, traffic::Method::name))]
    method: traffic::Method,
    /// The gap to reach: (total cost − shortest-path cost) / total cost
    #[arg(long, default_value = "1e-6")]
    gap: f64,
    /// The time that a unit of toll is worth [default: the file's <TOLL FACTOR>, or 0]
    #[arg(long, value_name = "NUMBER")]
    toll_factor: Option<f64>,
    /// The time that a unit of length is worth [default: the file's <DISTANCE FACTOR>, or 0]
    #[arg(long, value_name = "NUMBER")]
    distance_factor: Option<f64>,
    /// Leave out trips that have no path, and report them
    #[arg(long)]
    drop_unreachable: bool,
    /// Write each link's flow and cost to a .csv file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    resources: ResourceOptions,
}

impl AssignOptions {
    pub fn settings(&self) -> traffic::Settings {
        let mut settings = traffic::Settings::default();
        (settings.method, settings.gap, settings.drop_unreachable) =
            (self.method, self.gap, self.drop_unreachable);
        settings.resources = self.resources.resources();
        settings
    }

    pub fn override_factors(&self, scenario: &mut traffic::Scenario) {
        for class in &mut scenario.classes {
            class.toll_factor = self.toll_factor.unwrap_or(class.toll_factor);
            class.distance_factor = self.distance_factor.unwrap_or(class.distance_factor);
        }
    }
}
