//! `dikin solve` and `dikin sweep`.

use std::path::Path;

use dikin::io::{Output, read_problem, read_start};
use dikin::{Problem, Result, Settings};

use crate::args::{SolveOptions, SweepOptions};
use crate::console::Display;
use crate::session::{Outcome, Session};
use crate::summary::Explained;

fn settings(problem: &Problem, options: &SolveOptions, session: Session) -> Outcome<Settings> {
    let mut settings = options.settings();
    if let Some(path) = &options.run.warm_start {
        let (start, variables) = (session.ranks.agree(read_start(path))?, problem.variables());
        if start.len() != variables {
            return Err(format!(
                "{}: it has {} entries, but there are {variables} variables",
                path.display(),
                start.len()
            )
            .into());
        }
        settings.warm_start = Some(start);
    }
    Ok(settings)
}

pub fn run(
    problem: impl FnOnce() -> Result<Problem>,
    options: &SolveOptions,
    explain: bool,
    session: Session,
) -> Outcome<bool> {
    if explain && session.ranks.count() > 1 {
        return Err("--explain does not run under MPI".into());
    }
    let (output, report) = (
        session.open(&options.output, Output::for_solution)?,
        session.open(&options.report, Output::for_report)?,
    );
    let problem = session.read(problem)?;
    let settings = settings(&problem, options, session)?;
    log::info!("{} variables", problem.variables());
    let mut display = Display::new(settings.tolerance);
    let solution = dikin::solve_with(&problem, &settings, move |progress| display.show(progress))?;
    session.write(&[
        (&output, &|output| output.write_solution(&problem, &solution)),
        (&report, &|report| report.write_solution_report(&problem, &solution)),
    ])?;
    let explanation = explain.then(|| dikin::explain(&problem, &solution, &settings)).transpose()?;
    session.print(&Explained { solution: &solution, explanation });
    Ok(solution.status.is_solved())
}

pub fn sweep(file: &Path, sweep: &SweepOptions, options: &SolveOptions, session: Session) -> Outcome<bool> {
    if options.report.is_some() {
        return Err("a sweep writes no report".into());
    }
    let output = session.open(&options.output, Output::for_solution)?;
    let problem = session.read(|| read_problem(file))?;
    let (term, variation) = session.read(|| Ok(sweep.variation(&problem)))??;
    let settings = settings(&problem, options, session)?;
    let result = dikin::sweep(&problem, term, &variation, &settings)?;
    session.write(&[(&output, &|output| output.write_sweep(&problem, &result))])?;
    session.print(&result);
    Ok(result.members.iter().all(|member| member.status.is_solved()))
}
