//! The `dikin` command: arguments, progress and printing.

mod args;
mod city;
mod console;
mod demo;
mod summary;

use std::process::ExitCode;

use args::{AssignOptions, Cli, Command, Demo, SolveOptions};
use clap::Parser;
use console::Display;
use dikin::io::{Output, ReadOptions};
use dikin::traffic::Scenario;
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
        Command::Demo { other: Some(Demo::Traffic(options)), .. } => {
            assign(city::scenario, options, cli.json)
        }
        Command::Demo { other: None, options } => {
            log::info!("Entropic optimal transport between two sets of 1,000 points");
            solve(demo::transport, options, cli.json)
        }
        Command::Solve { file, relax_integers, options } => {
            let mut reading = ReadOptions::default();
            reading.relax_integers = *relax_integers;
            solve(|| dikin::io::read_problem_with(file, &reading), options, cli.json)
        }
        Command::Assign { net, trips, options } => {
            assign(|| dikin::io::read_traffic(net, trips), options, cli.json)
        }
        Command::Bench { largest, largest_in_software, threads, plot } => {
            let plot = plot.as_deref().map(dikin::bench::Plot::new).transpose()?;
            let report = dikin::bench::run(*largest as usize, *largest_in_software as usize, *threads)?;
            plot.map(|plot| plot.draw(&report)).transpose()?;
            report.print(cli.json);
            Ok(report.agrees)
        }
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

fn assign(scenario: impl FnOnce() -> Result<Scenario>, options: &AssignOptions, json: bool) -> Result<bool> {
    let output = options.output.as_ref().map(Output::for_flows).transpose()?;
    let (mut scenario, settings) = (scenario()?, options.settings());
    options.override_factors(&mut scenario);
    let trips: f64 = scenario.classes.iter().map(|class| class.demand.total()).sum();
    log::info!(
        "{} nodes, {} links, {trips:.0} trips",
        scenario.network.nodes().len(),
        scenario.network.links().len()
    );
    let mut display = Display::new(settings.gap);
    let assignment =
        dikin::traffic::assign_with(&scenario, &settings, move |progress| display.show(progress))?;
    output.map(|output| output.write_flows(&scenario, &assignment)).transpose()?;
    assignment.print(json);
    Ok(assignment.status.is_solved())
}
