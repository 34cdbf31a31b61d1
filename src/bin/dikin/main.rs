//! The `dikin` command: arguments, progress and printing.

mod adjust;
mod args;
mod assign;
mod compare;
mod console;
mod demo;
mod session;
mod solve;
mod summary;
mod transport;

use std::io::Write;
use std::process::ExitCode;

use args::{Cli, Command, Demo};
use clap::{CommandFactory, Parser};
use dikin::io::ReadOptions;
use dikin::{Mpi, Ranks};
use session::{Outcome, Session};
use summary::{Devices, Findings};

/// It takes huge pages and reuses them, where the system's allocator would fault in every new
/// vector 4 KiB at a time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // The job is joined first, so that even a mistake in the arguments is reported once.
    let job = std::env::args_os().any(|argument| argument == "--mpi").then(Mpi::join).transpose();
    let ranks = job.iter().flatten().next().map_or(Ranks::default(), Mpi::ranks);
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(usage) => {
            _ = ranks.is_first().then(|| usage.print());
            return ExitCode::from(usage.exit_code() as u8);
        }
    };
    console::start_logging(cli.quiet || !ranks.is_first(), cli.verbose);
    report_damage_in_place_of_a_panic();
    let outcome = match &job {
        Ok(_) => run(&cli, Session { ranks, json: cli.json }),
        Err(error) => Err(error.clone().into()),
    };
    match outcome {
        Ok(_) if session::left_a_draft() => ExitCode::from(2),
        Ok(succeeded) => ExitCode::from(u8::from(!succeeded)),
        Err(error) => {
            ranks.is_first().then(|| console::say(format_args!("error: {error}")));
            ExitCode::from(2)
        }
    }
}

fn report_damage_in_place_of_a_panic() {
    let report_a_bug = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let Some(error) = dikin::io::cause_of_a_panic() else { return report_a_bug(panic) };
        console::say(format_args!("error: {error}"));
        std::process::exit(2)
    }));
}

/// Returns whether the command reached its goal.
fn run(cli: &Cli, session: Session) -> Outcome<bool> {
    match &cli.command {
        Command::Solve { file, relax_integers, explain, options } => {
            let mut reading = ReadOptions::default();
            (reading.relax_integers, reading.ranks) = (*relax_integers, session.ranks);
            solve::run(|| dikin::io::read_problem_with(file, &reading), options, *explain, session)
        }
        Command::Assign { inputs, options } => assign::run(|| inputs.read(), options, session),
        Command::Demo { other: Some(Demo::Traffic(options)), .. } => {
            assign::run(|| Ok(vec![(String::new(), dikin::bench::city(60, 300_000.0)?)]), options, session)
        }
        _ if cli.mpi => Err("only `solve` and `assign` run under MPI".into()),
        Command::Check { net, trips } => {
            let findings = Findings { findings: dikin::io::check_traffic(net, trips.as_deref())? };
            session.print(&findings);
            Ok(findings.findings.is_empty())
        }
        Command::Transport(options) => transport::run(options, session),
        Command::Adjust(options) => adjust::run(options, session),
        Command::Compare(options) => compare::run(options, session),
        Command::Sweep { file, sweep, options } => solve::sweep(file, sweep, options, session),
        Command::Demo { other: None, options } => {
            log::info!("Entropic optimal transport between two sets of 1,000 points");
            solve::run(demo::transport, options, false, session)
        }
        Command::Bench { largest, largest_in_software, threads, plot } => {
            let plot = plot.as_deref().map(dikin::bench::Plot::new).transpose()?;
            let report = dikin::bench::run(*largest as usize, *largest_in_software as usize, *threads)?;
            session.print(&report);
            plot.map(|plot| plot.draw(&report)).transpose()?;
            Ok(report.agrees)
        }
        Command::Devices => {
            session.print(&Devices::find());
            Ok(true)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "dikin", &mut script);
            Ok(std::io::stdout().write_all(&script).is_ok())
        }
    }
}
