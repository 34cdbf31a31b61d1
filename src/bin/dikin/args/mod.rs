//! The command line.

mod adjust;
mod assign;
mod solve;
mod sweep;
mod transport;

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

pub use adjust::AdjustOptions;
pub use assign::{AssignOptions, CompareOptions, Periods, TrafficInputs};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use dikin::{Device, Precision, Resources};
pub use solve::SolveOptions;
pub use sweep::SweepOptions;
pub use transport::TransportOptions;

const EXAMPLES: &str = "\
Examples:
  dikin demo
  dikin solve problem.toml --output x.npy
  dikin solve problem.toml --device gpu --method hba --json
  dikin assign net.tntp trips.tntp --gap 1e-10 --output flows.csv
  dikin bench --plot bench.svg

Exit codes: 0 optimal or stationary, 1 any other status, 2 bad input or usage.";

const SOLVE_EXAMPLES: &str = "\
Examples:
  dikin solve problem.toml --output x.csv --report report.html
  dikin solve model.mps.gz --tol 1e-8 --json
  dikin solve problem.toml --checkpoint run.ckpt --resume run.ckpt
  mpirun -n 4 dikin solve problem.toml --mpi";

const SWEEP_EXAMPLES: &str = "\
Examples:
  dikin sweep lasso.toml --term 2 --weight 10,3,1,0.3 --output path.csv
  dikin sweep unmixing.toml --term 1 --target pixels.npy --output shares.npy";

const TRANSPORT_EXAMPLES: &str = "\
Examples:
  dikin transport sources.npy targets.npy --output plan.csv
  dikin transport sources.npy targets.npy --entropy 0.03 --tol 1e-3 --potentials potentials.npy
  dikin transport sources.npy targets.npy --entropy 0.03 --apply colours.npy --output moved.npy";

const ASSIGN_EXAMPLES: &str = "\
Examples:
  dikin assign net.tntp trips.tntp --gap 1e-10 --output flows.csv
  dikin assign gmns_folder --output flows.geojson --skims skims.csv
  dikin assign scenario.toml --select-link 10,15 --select-matrix trips.csv
  dikin assign scheme.toml --warm-start base.ckpt";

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
    /// Show the plan with its reasons, and every iteration; twice for more
    #[arg(long, short, global = true, action = clap::ArgAction::Count, conflicts_with = "quiet")]
    pub verbose: u8,
    /// Split `solve` or `assign` among the processes that mpirun started
    #[arg(long, global = true)]
    pub mpi: bool,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one in a process")]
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
    #[command(after_help = SOLVE_EXAMPLES)]
    Solve {
        /// A problem.toml, .mps, .qps, .lp or SDPA .dat-s file, which may be gzipped
        file: PathBuf,
        /// Take the integer variables of an MPS or LP file as continuous
        #[arg(long)]
        relax_integers: bool,
        /// Name the rows and bounds that conflict and the least change that mends them, or the rows that bind
        #[arg(long)]
        explain: bool,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// Solve a problem for each of many weights, targets, costs, bounds or right-hand sides
    #[command(after_help = SWEEP_EXAMPLES)]
    #[command(mut_args(|arg| if ["report", "checkpoint", "resume"].contains(&arg.get_id().as_str()) { arg.hide(true) } else { arg }))]
    Sweep {
        /// A problem.toml, .mps, .qps or .lp file, which may be gzipped
        file: PathBuf,
        #[command(flatten)]
        sweep: SweepOptions,
        #[command(flatten)]
        options: SolveOptions,
    },
    /// Move the masses of one set of points onto another, at the least cost
    #[command(after_help = TRANSPORT_EXAMPLES)]
    #[command(mut_args(|arg| if ["warm_start", "checkpoint", "resume"].contains(&arg.get_id().as_str()) { arg.hide(true) } else { arg }))]
    Transport(TransportOptions),
    /// Find the traffic equilibrium on a road network
    #[command(after_help = ASSIGN_EXAMPLES)]
    Assign {
        #[command(flatten)]
        inputs: TrafficInputs,
        #[command(flatten)]
        options: AssignOptions,
    },
    /// List what to fix in a road network and its trips, without assigning them
    #[command(after_help = "Exit codes: 0 nothing found, 1 something found, 2 a file cannot be read.")]
    Check {
        /// A TNTP network file, a GMNS folder or a scenario.toml
        net: PathBuf,
        /// Trips as TNTP, .csv, .omx or .npy [default: a GMNS folder's demand.csv]
        trips: Option<PathBuf>,
    },
    /// Fit the trips to counts, while they stay near the prior
    #[command(
        after_help = "Example:\n  dikin adjust net.tntp trips.tntp --counts counts.csv --output adjusted.tntp"
    )]
    Adjust(AdjustOptions),
    /// Give the differences between a base and a scheme, and the users' benefit
    #[command(
        after_help = "Example:\n  dikin compare base.toml scheme.toml --output changes.csv --report changes.html"
    )]
    Compare(CompareOptions),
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
    /// Print a script that completes these commands in a shell
    #[command(after_help = "Example:\n  source <(dikin completions bash)")]
    Completions { shell: clap_complete::Shell },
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
#[command(next_help_heading = "Hardware, limits and long runs")]
pub struct RunOptions {
    /// Where the kernels run; auto never takes a software adapter
    #[arg(long, default_value = "auto", value_parser = named(Device::ALL, Device::name))]
    device: Device,
    /// The GPU to use, by its index in `dikin devices` or part of its name [default: the best]
    #[arg(long, value_name = "NAME|INDEX")]
    adapter: Option<String>,
    /// What a GPU computes in; auto is f32 where that reaches the tolerance, else f64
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
    /// Keep the best point so far in this file
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// Go on from a checkpoint of the same problem
    #[arg(long, value_name = "FILE")]
    resume: Option<PathBuf>,
    /// Start from the checkpoint or the output of an earlier run, of a problem that may have changed
    #[arg(long, value_name = "FILE")]
    pub warm_start: Option<PathBuf>,
}

impl RunOptions {
    pub fn resources(&self) -> Resources {
        let mut resources = Resources::default();
        (resources.device, resources.precision, resources.threads) =
            (self.device, self.precision, self.threads);
        (resources.max_iterations, resources.time_limit) = (self.max_iter, self.time_limit);
        (resources.checkpoint, resources.resume) = (self.checkpoint.clone(), self.resume.clone());
        resources.adapter = self.adapter.clone();
        resources.interrupt = Some(crate::console::interrupt_flag());
        resources
    }
}
