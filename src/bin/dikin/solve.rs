//! `dikin solve`.

use dikin::io::{Output, read_start};
use dikin::{Problem, Result};

use crate::args::SolveOptions;
use crate::console::Display;
use crate::session::{Outcome, Session};

pub fn run(
    problem: impl FnOnce() -> Result<Problem>,
    options: &SolveOptions,
    session: Session,
) -> Outcome<bool> {
    let (output, report) = (
        session.open(&options.output, Output::for_solution)?,
        session.open(&options.report, Output::for_report)?,
    );
    let (problem, mut settings) = (problem()?, options.settings());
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
    log::info!("{} variables", problem.variables());
    let mut display = Display::new(settings.tolerance);
    let solution = dikin::solve_with(&problem, &settings, move |progress| display.show(progress))?;
    session.write(&[
        (&output, &|output| output.write_solution(&problem, &solution)),
        (&report, &|report| report.write_solution_report(&problem, &solution)),
    ])?;
    session.print(&solution);
    Ok(solution.status.is_solved())
}
