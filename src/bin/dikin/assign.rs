//! `dikin assign`: one scenario, or each period of a day.

use std::path::{Path, PathBuf};

use dikin::Result;
use dikin::io::{Output, read_counts, read_nodes, read_traffic_start};
use dikin::traffic::{Assignment, Count, LinkQuery, Method, Scenario, Validation, assign_with};

use crate::args::{AssignOptions, Periods};
use crate::console::Display;
use crate::session::{Outcome, Session};
use crate::summary::{Day, Validated};

/// The files of one period. Each has the period's name after its own, as in `flows_am.csv`.
struct Outputs {
    flows: Option<Output>,
    report: Option<Output>,
    skims: Option<Output>,
    /// Paths, turn volumes, selected flows, selected trips and the subarea's demand.
    of_paths: [Option<Output>; 5],
}

fn of_period(path: &Option<PathBuf>, period: &str) -> Option<PathBuf> {
    let named = |path: &Path| {
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("_{period}"));
        path.extension().into_iter().for_each(|extension| name.extend([".".as_ref(), extension]));
        path.with_file_name(name)
    };
    path.as_deref().map(|path| if period.is_empty() { path.to_owned() } else { named(path) })
}

fn of_paths(options: &AssignOptions) -> [&Option<PathBuf>; 5] {
    let tables = &options.tables;
    [&tables.paths, &tables.turn_volumes, &tables.select_flows, &tables.select_matrix, &tables.subarea_demand]
}

impl Outputs {
    fn open(options: &AssignOptions, period: &str, session: Session) -> Outcome<Self> {
        let [paths, turns, flows, trips, subarea] =
            of_paths(options).map(|table| session.open(&of_period(table, period), Output::for_table));
        Ok(Self {
            flows: session.open(&of_period(&options.output, period), Output::for_flows)?,
            report: session.open(&of_period(&options.report, period), Output::for_report)?,
            skims: session.open(&of_period(&options.tables.skims, period), Output::for_skims)?,
            of_paths: [paths?, turns?, flows?, trips?, subarea?],
        })
    }
}

pub fn run(
    read: impl FnOnce() -> Result<Periods>,
    options: &AssignOptions,
    session: Session,
) -> Outcome<bool> {
    let needs_paths = of_paths(options).iter().any(|table| table.is_some());
    if needs_paths
        && (matches!(options.settings().method, Method::Fw | Method::Bfw) || session.ranks.count() > 1)
    {
        return Err(
            "fw and bfw keep no paths, so they have no path flows, turn volumes, selected links or subareas"
                .into(),
        );
    }
    let whole = Outputs::open(options, "", session)?;
    let mut periods = session.read(|| options.equilibrium.apply(read()?))?;
    for (_, scenario) in &mut periods {
        for name in &options.tables.skim_attribute {
            let values = scenario
                .network
                .numeric_attribute(name)
                .map_err(|error| format!("--skim-attribute: {error}"))?;
            scenario.skimmed.push((name.clone(), values));
        }
    }
    let table = session.open(&options.tables.validation, Output::for_table)?;
    let counts =
        session.read(|| options.counts.as_ref().map(|path| read_counts(path, &periods)).transpose())?;
    let validate = |assignments: &[(&str, &Assignment)]| -> Result<Option<Validation>> {
        let Some(counts) = &counts else { return Ok(None) };
        let (network, validation) = (&periods[0].1.network, Validation::new(counts, assignments)?);
        session.write(&[(&table, &|output| output.write_validation(network, counts, &validation))])?;
        Ok(Some(validation))
    };
    let all_counts = counts.as_deref().unwrap_or_default();
    if let [(name, scenario)] = &periods[..]
        && name.is_empty()
    {
        let assignment = assign((name, scenario), all_counts, options, &whole, session)?;
        session.print(&Validated { summary: &assignment, validation: validate(&[(name, &assignment)])? });
        return Ok(assignment.status.is_solved());
    }
    let outputs = periods
        .iter()
        .map(|period| Outputs::open(options, &period.0, session))
        .collect::<Outcome<Vec<_>>>()?;
    let mut assignments = Vec::new();
    for ((name, scenario), outputs) in periods.iter().zip(&outputs) {
        log::info!("period {name}");
        let own =
            Vec::from_iter(all_counts.iter().filter(|count| count.period.as_ref() == Some(name)).cloned());
        let mut assignment = assign((name, scenario), &own, options, outputs, session)?;
        assignment.routes = None;
        assignments.push(assignment);
    }
    let day: Vec<_> = periods
        .iter()
        .zip(&assignments)
        .map(|((name, scenario), assignment)| (&**name, scenario, assignment))
        .collect();
    session.write(&[
        (&whole.flows, &|output| output.write_day(&day)),
        (&whole.report, &|output| output.write_day_report(&day, all_counts)),
    ])?;
    let summary = Day::new(&day);
    let validation = validate(&Vec::from_iter(day.iter().map(|period| (period.0, period.2))))?;
    session.print(&Validated { summary: &summary, validation });
    Ok(summary.status.is_solved())
}

fn assign(
    (period, scenario): (&str, &Scenario),
    counts: &[Count],
    options: &AssignOptions,
    outputs: &Outputs,
    session: Session,
) -> Outcome<Assignment> {
    let (tables, mut settings) = (&options.tables, options.settings());
    let resources = &mut settings.resources;
    (resources.checkpoint, resources.resume) =
        (of_period(&resources.checkpoint, period), of_period(&resources.resume, period));
    // A checkpoint with paths is a far better warm start.
    settings.keep_routes =
        of_paths(options).iter().chain([&&tables.skims, &&resources.checkpoint]).any(|file| file.is_some());
    settings.warm_start = session
        .ranks
        .agree(of_period(&options.run.warm_start, period).map(read_traffic_start).transpose())?;
    settings.ranks = session.ranks;
    let selected = tables
        .select_link
        .iter()
        .map(|name| {
            LinkQuery::parse(&scenario.network, name)
                .map_err(|error| format!("--select-link {name}: {error}"))
        })
        .collect::<std::result::Result<Vec<_>, _>>()?;
    let subarea = session.read(|| tables.subarea.as_ref().map(read_nodes).transpose())?.unwrap_or_default();

    let mut display = Display::new(settings.gap);
    let assignment = assign_with(scenario, &settings, move |progress| display.show(progress))?;
    let [paths, turns, flows, trips, demand] = &outputs.of_paths;
    session.write(&[
        (&outputs.flows, &|output| output.write_flows(scenario, &assignment)),
        (&outputs.report, &|output| output.write_day_report(&[(period, scenario, &assignment)], counts)),
        (&outputs.skims, &|output| output.write_skims(scenario, &assignment)),
        (paths, &|output| output.write_paths(scenario, &assignment)),
        (turns, &|output| output.write_turns(scenario, &assignment)),
        (flows, &|output| output.write_query_flows(scenario, &assignment, &selected)),
        (trips, &|output| output.write_query_trips(scenario, &assignment, &selected)),
        (demand, &|output| output.write_subarea(scenario, &assignment, &subarea)),
    ])?;
    Ok(assignment)
}
