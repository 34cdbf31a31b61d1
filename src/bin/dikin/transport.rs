//! `dikin transport`.

use std::path::PathBuf;

use dikin::io::{Output, read_matrix, read_points, read_vector};
use dikin::transport::{Settings, Transport, solve_with};

use crate::args::TransportOptions;
use crate::console::Display;
use crate::session::{Outcome, Session};

fn masses(path: &Option<PathBuf>, count: usize, session: Session) -> Outcome<Option<Vec<f64>>> {
    let Some(path) = path else { return Ok(None) };
    let (masses, name) = (session.read(|| read_vector(path))?, path.display());
    match masses.iter().position(|&mass| mass < 0.0) {
        _ if masses.len() != count => {
            Err(format!("{name}: it has {} masses, but there are {count} points", masses.len()).into())
        }
        Some(place) => {
            Err(format!("{name}: entry {}: a mass of {} is negative", place + 1, masses[place]).into())
        }
        None => Ok(Some(masses.data.into())),
    }
}

pub fn run(options: &TransportOptions, session: Session) -> Outcome<bool> {
    if options.run.warm_start.is_some() {
        return Err("transport takes no warm start".into());
    }
    if options.entropy > 0.0 && options.output.is_some() && options.apply.is_none() {
        return Err("a plan with an entropy has an entry for every pair; write its --potentials, or --apply it to a vector".into());
    }
    let output = session
        .open(&options.output, if options.apply.is_some() { Output::for_array } else { Output::for_table })?;
    let potentials = session.open(&options.potentials, Output::for_array)?;
    let [sources, targets] = session.read(|| read_points(&options.sources, &options.targets))?;
    let (counts, mut transport) = ([sources.nrows(), targets.nrows()], Transport::new(sources, targets));
    let values = session.read(|| options.apply.as_ref().map(read_matrix).transpose())?;
    if let Some((path, values)) =
        options.apply.as_ref().zip(values.as_ref()).filter(|own| own.1.nrows() != counts[1])
    {
        return Err(format!(
            "{}: it has {} rows, but there are {} targets",
            path.display(),
            values.nrows(),
            counts[1]
        )
        .into());
    }
    transport.source_masses = masses(&options.source_masses, counts[0], session)?;
    transport.target_masses = masses(&options.target_masses, counts[1], session)?;
    (transport.distance, transport.entropy, transport.penalty) =
        (options.distance, options.entropy, options.penalty);
    let mut settings = Settings::default();
    (settings.tolerance, settings.resources) = (options.tol, options.run.resources());
    let mut display = Display::new(settings.tolerance);
    let coupling = solve_with(&transport, &settings, move |progress| display.show(progress))?;
    let write = |output: &Output| match &values {
        Some(values) => output.write_matrix(&coupling.apply(values)?),
        None => output.write_plan(&coupling),
    };
    session.write(&[(&output, &write), (&potentials, &|output| output.write_potentials(&coupling))])?;
    session.print(&coupling);
    Ok(coupling.status.is_solved())
}
