//! `dikin adjust`.

use dikin::io::{Output, read_counts};
use dikin::traffic::adjust;

use crate::args::AdjustOptions;
use crate::session::{Outcome, Session};

pub fn run(options: &AdjustOptions, session: Session) -> Outcome<bool> {
    let report = session.open(&options.report, Output::for_report)?;
    let table = session.open(&options.validation, Output::for_table)?;
    let periods = session.read(|| options.equilibrium.apply(options.inputs.read()?))?;
    let counts = session.read(|| read_counts(&options.counts, &periods))?;
    let output = session.open(&Some(options.output.clone()), |path| Output::for_trips(path, &periods))?;

    let adjustment = adjust(&periods, &counts, &options.settings())?;
    let day = adjustment.periods.iter().zip(&adjustment.assignments);
    let day = Vec::from_iter(day.map(|((name, scenario), assignment)| (&**name, scenario, assignment)));
    session.write(&[
        (&output, &|output| output.write_trips(&adjustment.periods)),
        (&table, &|output| output.write_validation(&periods[0].1.network, &counts, &adjustment.after)),
        (&report, &|output| output.write_day_report(&day, &counts)),
    ])?;
    session.print(&adjustment);
    Ok(adjustment.status.is_solved())
}
