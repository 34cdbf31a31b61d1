//! Delimited text whose columns are known by their headings.

use std::cell::{Cell, OnceCell, RefCell};
use std::path::Path;

use csv::StringRecord;

use super::table::{Decimals, Row, Table};
use super::text::{any_number, parse_file};
use crate::error::{Error, Result};
use crate::traffic::{Attributes, Id};

/// Rows that a title may take up.
const TITLE: usize = 20;

/// The headings that a column may have, separated by spaces. Messages use the first.
pub(super) type Heading = &'static str;

pub(super) struct Records<'t> {
    table: Table<'t>,
    /// The headings in lower case and with `_` for a space, and their line.
    headings: Vec<String>,
    line: usize,
    /// Of each column: whether any cell so far holds something, and whether any was asked for.
    filled: Vec<Cell<bool>>,
    used: Vec<Cell<bool>>,
    /// Whether it is blank from top to bottom. That takes a pass of its own, and is seldom asked.
    blank: OnceCell<Vec<bool>>,
}

pub(super) struct Record<'r> {
    records: &'r Records<'r>,
    decimals: &'r RefCell<Decimals>,
    cells: StringRecord,
    pub line: usize,
}

fn position(headings: &[String], heading: Heading) -> Option<usize> {
    heading.split(' ').find_map(|name| headings.iter().position(|own| own == name))
}

fn is_blank(cell: &str) -> bool {
    cell.is_empty() || cell.eq_ignore_ascii_case("nan")
}

fn name(heading: Heading) -> &'static str {
    heading.split(' ').next().unwrap_or_default()
}

/// A name as it was before a spreadsheet or pandas took it for a number: `7.0` is 7.
pub(super) fn id(cell: &str) -> Id {
    cell.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok()).unwrap_or(cell).into()
}

/// Visits the rows of a file that has these columns, and warns of the columns that were not asked for.
pub(super) fn each_record(
    path: &Path,
    required: &[Heading],
    visit: impl FnMut(&Record<'_>) -> Result<()>,
) -> Result<()> {
    parse_file(path, |text| {
        let records = Records::new(text, required)?;
        records.each(visit).map(|()| records.warn_of_unused(path, "link_tod_id mvmt_tod_id"))
    })
}

impl<'t> Records<'t> {
    fn with_headings(table: Table<'t>, headings: Vec<String>, line: usize) -> Self {
        let flags = vec![Cell::new(false); headings.len()];
        Self { table, headings, line, filled: flags.clone(), used: flags, blank: OnceCell::new() }
    }

    pub fn has(&self, heading: Heading) -> bool {
        position(&self.headings, heading).is_some()
    }

    /// A table without rows for all columns but the geometry, and those columns. The `picked` ones count as used.
    pub fn attributes(&self, picked: &[String]) -> (Attributes, Vec<usize>) {
        let names = self.headings.iter().enumerate().filter(|own| !["", ";", "geometry"].contains(&&**own.1));
        names.clone().filter(|own| picked.contains(own.1)).for_each(|own| self.used[own.0].set(true));
        let (columns, names) = names.map(|(column, name)| (column, name.clone())).unzip();
        (Attributes::new(names, self.table.has_semicolons()), columns)
    }

    /// Of several columns with this heading's names, the first that holds anything.
    fn first_filled(&self, heading: Heading) -> Option<usize> {
        let mut columns = heading.split(' ').filter_map(|name| position(&self.headings, name));
        columns.clone().nth(1)?;
        let blank = self.blank.get_or_init(|| {
            let mut blank = vec![true; self.headings.len()];
            for row in self.table.rows().flatten().filter(|row| row.line > self.line) {
                blank.iter_mut().zip(&row.cells).for_each(|(blank, cell)| *blank &= is_blank(cell));
            }
            blank
        });
        columns.find(|&column| !blank[column])
    }

    /// A table without a header, which has just these columns, with numbers in all but the first.
    pub fn bare(text: &'t str, columns: &[Heading]) -> Option<Self> {
        let table = Table::new(text);
        let first = table.rows().next()?.ok()?.cells;
        let fits = first.len() == columns.len()
            && first.iter().skip(1).all(|cell| any_number(&cell.replace(',', ".")).is_some());
        fits.then(|| {
            Self::with_headings(table, columns.iter().map(|&heading| name(heading).to_owned()).collect(), 0)
        })
    }

    /// Names the columns that hold something which was never asked for, apart from the table's own key.
    pub fn warn_of_unused(&self, path: &Path, key: Heading) {
        let is_unused = |&k: &usize| {
            self.filled[k].get()
                && !self.used[k].get()
                && !key.split(' ').chain([";", ""]).any(|own| own == self.headings[k])
        };
        let unused: Vec<_> = (0..self.headings.len()).filter(is_unused).map(|k| &*self.headings[k]).collect();
        if !unused.is_empty() {
            log::warn!("{}: columns that are not used: {}", path.display(), unused.join(", "));
        }
    }

    /// Looks for a header that has all of these columns.
    pub fn find(text: &'t str, required: &[Heading]) -> Option<Self> {
        Table::readings(text).find_map(|table| {
            let normal = |row: Row| {
                (
                    row.cells
                        .iter()
                        .map(|cell| cell.to_lowercase().replace([' ', '-'], "_"))
                        .collect::<Vec<_>>(),
                    row.line,
                )
            };
            let mut rows = table.rows().take(TITLE).map_while(Result::ok).map(normal);
            let (headings, line) =
                rows.find(|row| required.iter().all(|heading| position(&row.0, heading).is_some()))?;
            Some(Self::with_headings(table, headings, line))
        })
    }

    pub fn new(text: &'t str, required: &[Heading]) -> Result<Self> {
        let names: Vec<_> = required.iter().map(|heading| name(heading)).collect();
        Self::find(text, required)
            .ok_or_else(|| Error::input(format!("it needs a header with the columns {}", names.join(", "))))
    }

    /// Refuses a column that is none of these, since a misspelt one would change nothing.
    pub fn allow_only(&self, known: &[Heading]) -> Result<()> {
        let is_known = |own: &&String| {
            own.is_empty() || known.iter().any(|heading| heading.split(' ').any(|name| name == *own))
        };
        let Some(unknown) = self.headings.iter().find(|own| !is_known(own)) else { return Ok(()) };
        let names: Vec<_> = known.iter().map(|heading| name(heading)).collect();
        let cause = format!(
            "unknown column {}; the columns here are {}",
            super::text::excerpt(unknown),
            names.join(", ")
        );
        Err(Error::input(cause).at_line(self.line))
    }

    /// Visits the rows below the header. An error gets its row's line.
    pub fn each(&self, mut visit: impl FnMut(&Record<'_>) -> Result<()>) -> Result<()> {
        self.visit(&mut visit)
    }

    #[inline(never)]
    fn visit(&self, visit: &mut dyn FnMut(&Record<'_>) -> Result<()>) -> Result<()> {
        let (headings, decimals) = (&self.headings[..], RefCell::new(self.table.decimals()));
        let named = headings.iter().rposition(|heading| !heading.is_empty()).map_or(0, |last| last + 1);
        if let Some(twice) =
            (1..named).find(|&k| !headings[k].is_empty() && headings[..k].contains(&headings[k]))
        {
            return Err(Error::input(format!(
                "two columns are headed {}",
                super::text::excerpt(&headings[twice])
            ))
            .at_line(self.line));
        }
        for row in self.table.rows().filter(|row| row.as_ref().map_or(true, |row| row.line > self.line)) {
            let Row { line, cells } = row?;
            let needed = if headings[named - 1] == ";" { named - 1 } else { named };
            if cells.len() < needed
                || cells.iter().skip(headings.len()).any(|cell| !cell.is_empty() && cell != ";")
            {
                return Err(Error::input(format!(
                    "it has {} cells, but line {} has {named}",
                    cells.len(),
                    self.line
                ))
                .at_line(line));
            }
            self.filled
                .iter()
                .zip(&cells)
                .filter(|entry| !entry.1.is_empty())
                .for_each(|entry| entry.0.set(true));
            visit(&Record { records: self, decimals: &decimals, cells, line })
                .map_err(|error| error.on_line(line))?;
        }
        decimals.into_inner().finish()
    }
}

impl Record<'_> {
    pub fn has(&self, heading: Heading) -> bool {
        self.records.has(heading)
    }

    /// The cell and its column, unless it is missing, empty or NaN.
    fn cell(&self, heading: Heading) -> Option<(&str, usize)> {
        let at = |column: usize| {
            self.records.used[column].set(true);
            Some((self.cells.get(column).filter(|cell| !is_blank(cell))?, column))
        };
        at(position(&self.records.headings, heading)?).or_else(|| at(self.records.first_filled(heading)?))
    }

    /// The cell, unless it is missing, empty or NaN.
    pub fn text(&self, heading: Heading) -> Option<&str> {
        Some(self.cell(heading)?.0)
    }

    /// The same, which does not count as using it.
    pub fn peek(&self, heading: Heading) -> Option<&str> {
        Some(self.at(position(&self.records.headings, heading)?)).filter(|cell| !cell.is_empty())
    }

    /// The cell of this column, which is empty if it is missing or NaN.
    pub fn at(&self, column: usize) -> &str {
        self.cells.get(column).filter(|cell| !is_blank(cell)).unwrap_or_default()
    }

    /// The headings and the cells that hold something and were never asked for.
    pub fn unused(&self) -> impl Iterator<Item = (&str, &str)> {
        let columns = (0..self.records.headings.len()).filter(|&column| !self.records.used[column].get());
        columns
            .map(|column| (&*self.records.headings[column], self.at(column)))
            .filter(|own| !own.1.is_empty())
    }

    pub fn missing(heading: Heading) -> Error {
        Error::input(format!("`{}` is missing", name(heading)))
    }

    pub fn id(&self, heading: Heading) -> Result<Id> {
        self.text(heading).map(id).ok_or_else(|| Self::missing(heading))
    }

    pub fn number(&self, heading: Heading) -> Result<Option<f64>> {
        self.cell(heading)
            .map(|(cell, column)| {
                self.decimals.borrow_mut().number(cell.trim_end_matches(';'), self.line, column + 1)
            })
            .transpose()
    }

    pub fn required(&self, heading: Heading) -> Result<f64> {
        self.number(heading)?.ok_or_else(|| Self::missing(heading))
    }

    pub fn flag(&self, heading: Heading) -> Result<Option<bool>> {
        let read = |cell: &str| match (cell.to_lowercase().as_str(), any_number(cell)) {
            ("true" | "t" | "yes", _) | (_, Some(1.0)) => Ok(true),
            ("false" | "f" | "no", _) | (_, Some(0.0)) => Ok(false),
            _ => Err(Error::input(format!(
                "`{}` is {}, but must be true or false",
                name(heading),
                super::text::excerpt(cell)
            ))),
        };
        self.text(heading).map(read).transpose()
    }
}
