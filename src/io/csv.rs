//! A matrix of numbers in delimited text, perhaps with a title, a header and a column of labels.

use rayon::prelude::*;

use super::Array;
use super::table::{Decimals, Row, Table};
use super::text::{any_number, excerpt};
use crate::error::{Error, Result, ensure};
use crate::problem::Matrix;

/// Headings of a first column that holds no data even when its cells are numbers.
const LABEL_HEADINGS: [&str; 8] = ["", "date", "index", "id", "name", "row", "row_names", "unnamed: 0"];

/// Whether a cell is a number, a mistyped one, or a mark for a missing one. A row with such a cell
/// is data: taking it for a heading would lose it silently.
fn is_data(cell: &str) -> bool {
    let lower = cell.to_lowercase();
    any_number(&cell.replacen(',', ".", 1)).is_some()
        || ["na", "n/a", "#n/a", "null", "none", "-", "?"].contains(&lower.as_str())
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
    numbered || !(row.cells.iter().any(is_data) || row.cells.iter().all(mistyped))
}

/// The number of cells, without the empty ones that a trailing delimiter leaves.
fn width(row: &Row) -> usize {
    row.cells.len() - row.cells.iter().rev().take_while(|cell| cell.is_empty()).count()
}

/// Whether the last of three or more numbers adds up the others, as closely as a sheet would show it.
fn ends_in_its_sum(mut numbers: impl DoubleEndedIterator<Item = f64> + ExactSizeIterator) -> bool {
    let Some(last) = numbers.next_back().filter(|_| numbers.len() >= 2) else { return false };
    let (sum, size) = numbers.fold((0.0, 0.0), |(sum, size), number| (sum + number, size + number.abs()));
    (last - sum).abs() <= 0.01 * size
}

/// Refuses a spreadsheet's last row or column of totals, which would pass for data.
fn refuse_totals(table: &Table<'_>, values: &[f64], width: usize, names: &[String]) -> Result<()> {
    let says_total = |label: &str| ["total", "sum"].iter().any(|word| label.to_lowercase().contains(word));
    let error = |label| {
        Error::input(format!("{} adds up the others; remove it, or rename it if it is data", excerpt(label)))
    };
    if let Some(name) = names.last().filter(|name| says_total(name))
        && values.chunks(width).all(|row| ends_in_its_sum(row.iter().copied()))
    {
        return Err(error(name).at("the last column"));
    }
    if (0..width).all(|column| ends_in_its_sum(values[column..].iter().step_by(width).copied()))
        && let Some(row) = table.rows().last().transpose()?.filter(|row| says_total(&row.cells[0]))
    {
        return Err(error(&row.cells[0]).at_line(row.line));
    }
    Ok(())
}

/// The variables' values in a solution file, whose rows can outlast them.
fn solution_values(table: &Table<'_>) -> Result<Array> {
    let (mut decimals, mut values) = (table.decimals(), Vec::new());
    for row in table.rows().skip(1) {
        let Row { line, cells } = row?;
        if !cells[0].is_empty() {
            values.push(decimals.number(cells.get(1).unwrap_or_default(), line, 2)?);
        }
    }
    decimals.finish().map(|()| Matrix::dense(values.len(), 1, values).into())
}

pub(super) fn parse(text: &str, may_be_infinite: bool) -> Result<Array> {
    let table = Table::new(text);
    if table.rows().next().is_some_and(|row| {
        row.is_ok_and(|row| row.cells.iter().take(3).eq(["name", "value", "reduced_cost"]))
    }) {
        return solution_values(&table);
    }
    let (mut rows, mut header) = (table.rows(), None);
    let first = loop {
        let row = rows.next().ok_or_else(|| Error::input("it holds no rows of numbers"))??;
        if !is_heading(&row) {
            break row;
        }
        header = Some(row);
    };
    // A title is a single cell. R leaves out the heading of its row names.
    let header = header.filter(|header| width(header) > 1 || width(&first) == 1);
    let lacks_corner = header.as_ref().is_some_and(|header| width(header) + 1 == width(&first));
    let total = header.as_ref().map_or(width(&first), |header| width(header) + usize::from(lacks_corner));
    let headed_as_labels = header.as_ref().is_some_and(|header| {
        lacks_corner || LABEL_HEADINGS.contains(&header.cells[0].to_lowercase().as_str())
    });
    let has_labels =
        total > 1 && (headed_as_labels || !(first.cells[0].is_empty() || is_data(&first.cells[0])));
    let start = usize::from(has_labels);
    let counts_columns =
        header.is_none() && total >= 3 && (0..total).all(|k| first.cells[k] == k.to_string());

    let (first_line, first_label) = (first.line, excerpt(&first.cells[0]));
    let read = |table: &Table<'_>| {
        let (mut values, mut decimals) = (Vec::new(), table.decimals());
        for row in table.rows().filter(|row| row.as_ref().map_or(true, |row| row.line >= first_line)) {
            let row = row?;
            let cells = if row.cells.len() < total { row.cells.len() } else { width(&row).max(total) };
            if cells != total {
                let other = header.as_ref().map_or(first_line, |header| header.line);
                return Err(Error::input(format!("it has {cells} cells, but line {other} has {total}"))
                    .at_line(row.line));
            }
            if has_labels && !headed_as_labels && is_data(&row.cells[0]) {
                let cause = format!(
                    "{first_label} is not a number, though others in its column are (line {})",
                    row.line
                );
                return Err(Error::input(cause).at("column 1").at_line(first_line));
            }
            for column in start..total {
                let infinite = may_be_infinite
                    .then(|| any_number(&row.cells[column]))
                    .flatten()
                    .filter(|value| value.is_infinite());
                values.push(
                    infinite.map_or_else(|| decimals.number(&row.cells[column], row.line, column + 1), Ok)?,
                );
            }
        }
        Ok((values, decimals))
    };
    let parts: Vec<_> = table.blocks().par_iter().map(read).collect();
    let (values, marks): (Vec<_>, Vec<_>) = parts.into_iter().collect::<Result<_>>()?;
    // Where the blocks' decimal marks disagree, one pass over them all finds the place.
    let agreed = marks.into_iter().try_fold(table.decimals(), Decimals::and);
    let (values, decimals) =
        agreed.map_or_else(|| read(&table), |decimals| Ok((values.concat(), decimals)))?;
    decimals.finish()?;
    ensure!(
        !counts_columns || values[total..].iter().all(|value| value.fract() == 0.0),
        "line {first_line} counts 0, 1, 2, … and could be data or column numbers; remove it, or put a row of names above it"
    );
    let names = header.map(|header| {
        header
            .cells
            .iter()
            .skip(start - usize::from(lacks_corner))
            .take(total - start)
            .map(str::to_owned)
            .collect()
    });
    let column_names: Vec<String> = names.unwrap_or_default();
    refuse_totals(&table, &values, total - start, &column_names)?;
    Ok(Array {
        column_names,
        ..Matrix::from_row_major(values.len() / (total - start), total - start, values)?.into()
    })
}
