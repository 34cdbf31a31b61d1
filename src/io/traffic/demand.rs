//! Trips as a list of pairs or as a matrix.

use std::collections::BTreeSet;
use std::path::Path;

use super::tntp;
use crate::error::{Error, Result, ensure};
use crate::io::csv;
use crate::io::data::read_array;
use crate::io::format::extension;
use crate::io::records::{Heading, Records, id};
use crate::io::split::Extent;
use crate::io::table::{Row, Table};
use crate::io::text::{any_number, excerpt, parse_file};
use crate::problem::Matrix;
use crate::traffic::{Demand, Id, Network};

const COLUMNS: [Heading; 3] = [
    "o_zone_id origin orig o from from_zone o_zone orig_taz",
    "d_zone_id destination dest d to to_zone d_zone dest_taz",
    "volume trips demand flow total value",
];
pub(super) const PERIOD: Heading = "period time_period";
pub(super) const CLASS: Heading = "class";

/// One of a scenario's periods or classes, with the names of all.
#[derive(Clone, Copy)]
pub(super) struct Pick<'a> {
    own: &'a str,
    all: &'a [String],
}

impl<'a> Pick<'a> {
    /// Without a name there is nothing to pick by.
    pub fn of(own: &'a str, all: &'a [String]) -> Option<Self> {
        (!own.is_empty()).then_some(Self { own, all })
    }

    /// Itself, if it picks rows by this column. It warns of the rows that nothing picks.
    fn within(
        self,
        records: &Records<'_>,
        heading: Heading,
        path: &Path,
    ) -> Result<Option<(Heading, &'a str)>> {
        if !records.has(heading) {
            return Ok(None);
        }
        let (mut is_known, mut strays) = (false, BTreeSet::new());
        records.each(|record| {
            let name = record.text(heading).map(id).map(|name| name.to_string()).unwrap_or_default();
            match self.all.iter().any(|own| own.eq_ignore_ascii_case(&name)) {
                true => is_known = true,
                false => _ = strays.insert(name),
            }
            Ok(())
        })?;
        // A file may divide its trips in another way than the scenario's classes do.
        let picks = is_known || heading == PERIOD;
        if !strays.is_empty() {
            let (kind, _) = heading.split_once(' ').unwrap_or((heading, ""));
            let names = Vec::from_iter(strays.iter().take(5).map(|name| excerpt(name))).join(", ");
            let fate = if picks { "those rows are left out" } else { "all rows add up" };
            log::warn!("{}: the scenario has no {kind} {names}, so {fate}", path.display());
        }
        Ok(picks.then_some((heading, self.own)))
    }
}

/// Which of a file's trips to read.
#[derive(Clone, Copy, Default)]
pub(super) struct Part<'a> {
    /// Of an OMX file.
    pub matrix: Option<&'a str>,
    pub lookup: Option<&'a str>,
    /// The rows of a table that has the column `period`, or `class`.
    pub period: Option<Pick<'a>>,
    pub class: Option<Pick<'a>>,
}

pub(super) fn read(path: &Path, part: Part<'_>, network: &Network) -> Result<Demand> {
    let demand = match extension(path).as_str() {
        #[cfg(not(feature = "formats"))]
        "omx" => Err(crate::io::format::without_formats()),
        #[cfg(feature = "formats")]
        "omx" => crate::io::guard::guarded(path, "HDF5", || {
            super::omx::read(path, part.matrix, part.lookup, network)
        })
        .and_then(|(matrix, zones)| of_matrix(&matrix, zones, network)),
        _ if part.matrix.or(part.lookup).is_some() => {
            Err(Error::input("only an OMX file has matrices and lookups to choose from"))
        }
        "npy" | "mtx" => read_array(path, Default::default(), Extent::Whole)
            .map(|array| array.matrix)
            .and_then(|matrix| of_matrix(&matrix, None, network)),
        kind => parse_file(path, |text| match Records::find(text, &COLUMNS) {
            Some(records) => of_pairs(&records, path, part),
            None if matches!(kind, "csv" | "tsv") => of_table(text, network),
            None => tntp::demand(text, path),
        }),
    };
    Ok(Demand { file: Some(path.to_owned()), ..demand.map_err(|error| error.in_file(path))? })
}

fn of_pairs(records: &Records<'_>, path: &Path, part: Part<'_>) -> Result<Demand> {
    let (mut demand, mut blanks, mut picks) = (Demand::default(), Vec::new(), Vec::new());
    for (pick, heading) in [(part.period, PERIOD), (part.class, CLASS)] {
        picks.extend(pick.map(|pick| pick.within(records, heading, path)).transpose()?.flatten());
    }
    records.each(|record| {
        for &(heading, own) in &picks {
            if !record.id(heading)?.to_string().eq_ignore_ascii_case(own) {
                return Ok(());
            }
        }
        let trips = record.number(COLUMNS[2])?;
        blanks.extend(trips.is_none().then_some(record.line));
        demand.add(&record.id(COLUMNS[0])?, &record.id(COLUMNS[1])?, trips.unwrap_or(0.0))
    })?;
    if let Some(first) = blanks.first() {
        log::warn!(
            "{}: {} rows, the first on line {first}, have no number of trips, and count as 0",
            path.display(),
            blanks.len()
        );
    }
    if !demand.zones.ids.is_empty() {
        records.warn_of_unused(path, "");
    }
    Ok(demand)
}

/// Its rows and columns are these zones, or else the network's in increasing order.
fn of_matrix(matrix: &Matrix, zones: Option<Vec<Id>>, network: &Network) -> Result<Demand> {
    let (rows, cols, mut zones) =
        (matrix.nrows(), matrix.ncols(), zones.unwrap_or_else(|| network.zones.keys().cloned().collect()));
    if zones.is_empty() && rows <= network.nodes().len() {
        zones = (1..=rows).map(Id::from).collect();
    }
    ensure!(
        (rows, cols) == (zones.len(), zones.len()),
        "it holds a {rows} × {cols} matrix, but the network has {} zones",
        zones.len()
    );
    let (mut demand, mut added) = (Demand::default(), Ok(()));
    matrix.for_each_entry(|row, col, trips| {
        added =
            std::mem::replace(&mut added, Ok(())).and_then(|()| demand.add(&zones[row], &zones[col], trips))
    });
    added.map(|()| demand)
}

/// A table without the usual header: a matrix with or without labels, or bare triples.
fn of_table(text: &str, network: &Network) -> Result<Demand> {
    let table = Table::new(text);
    let is_title = |row: &Result<Row>| {
        row.as_ref().is_ok_and(|row| {
            row.cells.iter().skip(1).all(str::is_empty) && any_number(&row.cells[0]).is_none()
        })
    };
    let rows: Vec<Row> = table.rows().skip_while(is_title).collect::<Result<_>>()?;
    let Some((first, body)) = rows.split_first() else { return Err(Error::input("it holds no trips")) };
    let labels = || first.cells.iter().skip(1).map(id);
    let is_labelled =
        any_number(&first.cells[0]).is_none() && labels().eq(body.iter().map(|row| id(&row.cells[0])));
    let is_triples = first.cells.len() == 3 && any_number(&first.cells[2].replace(',', ".")).is_some();
    ensure!(
        is_labelled || !(is_triples && rows.len() == 3 && network.zones.len() == 3),
        "it could be a 3 × 3 matrix or three pairs; give it the header `origin,destination,trips`, or zone labels"
    );
    if !is_labelled && !is_triples {
        ensure!(
            any_number(&first.cells[0].replace(',', ".")).is_some(),
            "it needs the header `origin,destination,trips`, or the same zones along the top and the side of a matrix"
        );
        return of_matrix(&csv::parse(text, Default::default())?.matrix, None, network);
    }
    let (mut demand, mut decimals, zones) =
        (Demand::default(), table.decimals(), labels().collect::<Vec<_>>());
    for Row { line, cells } in if is_labelled { body } else { &rows } {
        let mut add = |to: &Id, column: usize| {
            demand.add(&id(&cells[0]), to, decimals.number(&cells[column], *line, column + 1)?)
        };
        let added = match cells.len() {
            len if len != first.cells.len() => Err(Error::input(format!(
                "it has {len} cells, but line {} has {}",
                first.line,
                first.cells.len()
            ))),
            _ if is_labelled => zones.iter().zip(1..).try_for_each(|(to, column)| add(to, column)),
            _ => add(&id(&cells[1]), 2),
        };
        added.map_err(|error| error.on_line(*line))?;
    }
    decimals.finish().map(|()| demand)
}
