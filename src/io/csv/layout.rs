//! Finds a table's header, its first row of numbers and its column of labels.

use crate::error::{Error, Result};
use crate::io::columns::{Wish, is_label_heading, is_time_heading};
use crate::io::table::{Row, Table, is_an_amount, truth};
use crate::io::text::{any_number, excerpt};

/// Whether a cell is a number, a mistyped one, or a mark for a missing one. A row with such a cell
/// is data: taking it for a heading would lose it silently.
pub(super) fn is_data(cell: &str) -> bool {
    let lower = cell.to_lowercase();
    any_number(cell).is_some()
        || is_an_amount(cell)
        || ["na", "n/a", "#n/a", "null", "none", "-", "?"].contains(&lower.as_str())
}

/// Whether all its cells but a label are `True` or `False`.
fn is_of_truths(row: &Row) -> bool {
    row.cells.iter().take(width(row)).skip(usize::from(width(row) > 1)).all(|cell| truth(cell).is_some())
}

fn is_heading(row: &Row) -> bool {
    // pandas numbers the columns of a frame without names, and leaves the index's heading empty.
    let numbered = row.cells.len() > 1
        && row.cells[0].is_empty()
        && (0..).zip(row.cells.iter().skip(1)).all(|(k, cell)| cell == k.to_string());
    let mistyped = |cell: &str| {
        !cell.contains(' ')
            && cell.trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit())
    };
    numbered || !(row.cells.iter().any(is_data) || row.cells.iter().all(mistyped) || is_of_truths(row))
}

/// The number of cells, without the empty ones that a trailing delimiter leaves.
pub(super) fn width(row: &Row) -> usize {
    row.cells.len() - row.cells.iter().rev().take_while(|cell| cell.is_empty()).count()
}

/// Whether it is a number as a sheet shows one, such as `1,250.50`, `$5` or `3%`.
fn is_formatted(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit())
        && cell
            .trim_start_matches(['-', '+'])
            .chars()
            .all(|c| c.is_ascii_digit() || ",.' \u{a0}$€£¥%()".contains(c))
}

fn is_date(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) && cell.contains(['-', '/', '.']) && !is_data(cell)
}

/// Whether a cell is a word or a date, and no number in any spelling.
fn is_text(cell: &str) -> bool {
    let is_a_date = is_date(cell) && cell.matches(['-', '/']).count() >= 2;
    is_a_date || (cell.starts_with(char::is_alphabetic) && !is_data(cell) && truth(cell).is_none())
}

/// Whether a row is a header though it has numbers, such as tickers, for names. Its corner or the wish shows that.
fn has_numbers_for_names(row: &Row, next: &Row, wish: Wish<'_>) -> bool {
    let (corner, below) = (&row.cells[0], &next.cells[0]);
    let is_named = wish
        .columns
        .unwrap_or(wish.skipped)
        .first()
        .is_some_and(|name| row.cells.iter().any(|cell| cell == name));
    let heads_labels = match corner {
        "" => !below.is_empty() && !is_data(below),
        _ => {
            is_label_heading(corner)
                || is_time_heading(corner)
                || (is_date(below) && !corner.contains(|c: char| c.is_ascii_digit()))
        }
    };
    is_named || (width(row) > 1 && heads_labels && !(is_time_heading(corner) && is_time_heading(below)))
}

pub(super) struct Layout {
    pub header: Option<Row>,
    pub first: Row,
    /// One for each column, and empty without a header.
    pub names: Vec<String>,
    pub has_labels: bool,
    /// Whether its heading says so, and not only its first cell.
    pub is_headed_as_labels: bool,
}

impl Layout {
    /// The named columns after the first that hold nothing but text, in several rows.
    pub fn columns_of_text(&self, table: &Table<'_>) -> Vec<usize> {
        let holds_text = |row: &Row, column| row.cells.get(column).is_some_and(is_text);
        let is_empty = |row: &Row, column| row.cells.get(column).is_none_or(str::is_empty);
        let may_be = |row: &Row, column| holds_text(row, column) || is_empty(row, column);
        let columns = (1..self.names.len()).filter(|&column| may_be(&self.first, column));
        // With whether it has had any text yet.
        let mut columns = Vec::from_iter(columns.map(|column| (column, holds_text(&self.first, column))));
        let mut rows = table.rows().flatten().filter(|row| row.line > self.first.line).peekable();
        if self.header.is_none() || rows.peek().is_none() {
            return Vec::new();
        }
        while let Some(row) = rows.next().filter(|_| !columns.is_empty()) {
            columns.retain_mut(|(column, has_text)| {
                *has_text |= holds_text(&row, *column);
                may_be(&row, *column)
            });
        }
        columns.into_iter().filter(|own| own.1).map(|own| own.0).collect()
    }

    pub fn of(table: &Table<'_>, wish: Wish<'_>) -> Result<Self> {
        let (mut rows, mut header) = (table.rows().peekable(), None::<Row>);
        let first = loop {
            let row = rows.next().ok_or_else(|| Error::input("it holds no rows of numbers"))??;
            let is_below_a_header =
                header.as_ref().is_some_and(|header| width(header) > 1 && width(header) + 1 >= width(&row));
            let is_named = header.as_ref().is_some_and(|header| {
                wish.columns.is_some_and(|names| {
                    names.iter().all(|name| header.cells.iter().any(|cell| cell.eq_ignore_ascii_case(name)))
                })
            });
            let is_header = match rows.peek() {
                _ if is_named || (is_below_a_header && row.cells.iter().skip(1).any(is_formatted)) => false,
                Some(Ok(next)) if !is_below_a_header && has_numbers_for_names(&row, next, wish) => true,
                _ => {
                    is_heading(&row)
                        && !row.cells.iter().skip(1).any(|cell| {
                            is_formatted(cell) && !cell.ends_with('%') && !row.cells[0].is_empty()
                        })
                }
            };
            if !is_header {
                break row;
            }
            header = Some(row);
        };
        // A title is a single cell. R leaves out the heading of its row names.
        let header = header.filter(|header| width(header) > 1 || width(&first) == 1);
        let names: Vec<String> = header.as_ref().map_or(vec![String::new(); width(&first)], |header| {
            let corner = (width(header) + 1 == width(&first)).then_some("");
            corner.into_iter().chain(header.cells.iter().take(width(header))).map(str::to_owned).collect()
        });
        if header.is_none() && wish.names_columns() {
            return Err(Error::input(format!(
                "it has no header above {}, so its columns have no names",
                excerpt(&first.cells[0])
            ))
            .at_line(first.line));
        }
        let is_headed_as_labels = header.is_some() && is_label_heading(&names[0]);
        let has_labels = names.len() > 1
            && (is_headed_as_labels
                || !(first.cells[0].is_empty()
                    || is_data(&first.cells[0])
                    || truth(&first.cells[0]).is_some()));
        Ok(Self { header, first, names, has_labels, is_headed_as_labels })
    }
}
