//! Tables of counts, Path4GMNS's `measurement.csv` among them, and of their validation.

use std::collections::HashSet;
use std::path::Path;

use super::demand::{CLASS, PERIOD};
use super::finder::{Finder, ID};
use super::link_table::link_name;
use super::tables::{FROM, TO};
use crate::error::{Error, Result, ensure};
use crate::io::output::{Cell, Output};
use crate::io::records::{Heading, Record, Records, id};
use crate::io::text::{excerpt, parse_file};
use crate::traffic::{Count, Network, Scenario, Validation};

const COUNT: Heading = "count counts obs_volume observed volume flow";

/// Why a row is named in a warning.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Remark {
    NoLink,
    UpperBound,
    Blank,
    OtherPeriod,
    OtherId,
    Repeated,
}

impl Remark {
    fn words(self) -> &'static str {
        match self {
            Self::NoLink => "measure something other than a link, and are left out",
            Self::UpperBound => "are upper bounds, and are left out",
            Self::Blank => "have no count, and are left out",
            Self::OtherPeriod => "are of another period, and are left out",
            Self::OtherId => "have the `link_id` of no link between their nodes, and go by the nodes",
            Self::Repeated => "count what an earlier row does, and stand beside it",
        }
    }
}

/// The one of these names that a row's cell has, in any letter case.
fn one_of(names: &[String], record: &Record<'_>, heading: Heading, kind: &str) -> Result<Option<String>> {
    let Some(cell) = record.text(heading).map(|cell| id(cell).to_string()) else { return Ok(None) };
    match names.iter().find(|name| name.eq_ignore_ascii_case(&cell)) {
        None if !cell.eq_ignore_ascii_case("all") => {
            let known = Some(names.join(", ")).filter(|all| !all.is_empty()).unwrap_or("none".to_owned());
            Err(Error::input(format!("the scenario has no {kind} {}; it has {known}", excerpt(&cell))))
        }
        found => Ok(found.cloned()),
    }
}

/// Reads counts for these periods, as [`read_periods`](super::read_periods) gives them. A row names its links by `from` and `to`
/// or by `link_id`, and has a `count`. It may have a `class`, a `period`, a `screenline` and `hours`.
pub fn read_counts(path: impl AsRef<Path>, periods: &[(String, Scenario)]) -> Result<Vec<Count>> {
    ensure!(!periods.is_empty(), "counts need a scenario");
    let (path, scenario) = (path.as_ref(), &periods[0].1);
    let (finder, period_names) = (
        Finder::new(scenario.network.links()),
        Vec::from_iter(periods.iter().map(|period| period.0.clone())),
    );
    let class_names = Vec::from_iter((0..scenario.classes.len()).map(|class| scenario.class_name(class)));
    parse_file(path, |text| {
        let records =
            Records::find(text, &[ID, COUNT]).map_or_else(|| Records::new(text, &[FROM, TO, COUNT]), Ok)?;
        let (mut counts, mut remarks, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        records.each(|record| {
            let mut remark = |own: Remark| remarks.push((own, record.line));
            let vehicles = match record.number(COUNT)? {
                _ if record
                    .text("measurement_type")
                    .is_some_and(|kind| !kind.eq_ignore_ascii_case("link")) =>
                {
                    Err(Remark::NoLink)
                }
                _ if record.flag("upper_bound_flag")? == Some(true) => Err(Remark::UpperBound),
                _ if matches!(&period_names[..], [only] if !only.is_empty())
                    && one_of(&period_names, record, PERIOD, "period").is_err() =>
                {
                    Err(Remark::OtherPeriod)
                }
                vehicles => vehicles.ok_or(Remark::Blank),
            };
            let Ok(vehicles) = vehicles.map_err(&mut remark) else { return Ok(()) };
            let [name, from, to] = [ID, FROM, TO].map(|heading| record.text(heading).map(id));
            // Published files have ids that belong to another version of their network.
            let links = match finder.find(name.clone(), from.clone(), to.clone()) {
                Err(_) if name.is_some() && from.is_some() && to.is_some() => {
                    finder.find(None, from, to).inspect(|_| remark(Remark::OtherId))
                }
                found => found,
            };
            let count = Count {
                hours: record.number("hours")?.unwrap_or(1.0),
                class: one_of(&class_names, record, CLASS, "class")?,
                period: one_of(&period_names, record, PERIOD, "period")?,
                screenline: record.text("screenline screenline_id").map(|cell| id(cell).to_string()),
                ..Count::new(links?, vehicles)
            };
            if !seen.insert((count.links.clone(), count.class.clone(), count.period.clone())) {
                remark(Remark::Repeated);
            }
            count.validate().map(|()| counts.push(count))
        })?;
        remarks.sort_unstable();
        for alike in remarks.chunk_by(|a, b| a.0 == b.0) {
            let (remark, line) = alike[0];
            log::warn!(
                "{}: {} rows, the first on line {line}, {}",
                path.display(),
                alike.len(),
                remark.words()
            );
        }
        ensure!(!counts.is_empty(), "it holds no counts");
        records.warn_of_unused(path, "measurement_id");
        Ok(counts)
    })
}

impl Output {
    /// Writes `from,to,link_id,class,period,screenline,count,flow,geh` for each count. The nodes are its first link's.
    pub fn write_validation(
        &self,
        network: &Network,
        counts: &[Count],
        validation: &Validation,
    ) -> Result<()> {
        let links = network.links();
        let fits = |count: &Count| count.links.iter().max().is_some_and(|&last| last < links.len());
        ensure!(
            counts.len() == validation.flows.len() && counts.iter().all(fits),
            "the counts are of another network or another validation"
        );
        self.write(|out| {
            writeln!(out, "from,to,link_id,class,period,screenline,count,flow,geh")?;
            for (count, &flow) in counts.iter().zip(&validation.flows) {
                let [class, period, screenline] = [&count.class, &count.period, &count.screenline]
                    .map(|own| Cell(own.as_deref().unwrap_or("")));
                let mut names =
                    Vec::from_iter(count.links.iter().map(|&link| link_name(links, link).0.to_string()));
                names.dedup();
                let (first, names) = (&links[count.links[0]], Cell(names.join("+")));
                write!(
                    out,
                    "{},{},{names},{class},{period},{screenline},",
                    Cell(&first.from),
                    Cell(&first.to)
                )?;
                writeln!(out, "{:?},{flow:?},{:?}", count.vehicles, count.geh(flow))?;
            }
            Ok(())
        })
    }
}
