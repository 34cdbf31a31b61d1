//! The `dikin` command: arguments, progress and printing.

mod args;
mod console;
mod demo;
mod summary;

use std::process::ExitCode;

use args::{Cli, Command, SolveOptions};
use clap::Parser;
use console::Display;
use dikin::io::Output;
use dikin::{Problem, Result};
use summary::{Devices, Summary};

fn main() -> ExitCode {
    let cli = Cli::parse();
    console::start_logging(cli.quiet, cli.verbose);
    match run(&cli) {
        Ok(succeeded) => ExitCode::from(u8::from(!succeeded)),
        Err(error) => {
            console::say(format_args!("error: {error}"));
            ExitCode::from(2)
        }
    }
}

/// Returns whether the command reached its goal.
fn run(cli: &Cli) -> Result<bool> {
    match &cli.command {
        Command::Demo(options) => {
            log::info!("Entropic optimal transport between two sets of 1,000 points");
            solve(demo::transport, options, cli.json)
        }
        Command::Solve { file, options } => solve(|| dikin::io::read_problem(file), options, cli.json),
        Command::Devices => {
            Devices::find().print(cli.json);
            Ok(true)
        }
    }
}

fn solve(problem: impl FnOnce() -> Result<Problem>, options: &SolveOptions, json: bool) -> Result<bool> {
    let output = options.output.as_ref().map(Output::for_solution).transpose()?;
    let (problem, settings) = (problem()?, options.settings());
    log::info!("{} variables", problem.variables());
    let mut display = Display::new(settings.tolerance);
    let solution = dikin::solve_with(&problem, &settings, move |progress| display.show(progress))?;
    output.map(|output| output.write_solution(&problem, &solution)).transpose()?;
    solution.print(json);
    Ok(solution.status.is_solved())
}
