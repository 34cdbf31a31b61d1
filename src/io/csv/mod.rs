//! A matrix of numbers in delimited text, perhaps with a title, a header and a column of labels.

mod layout;

use layout::{Layout, is_data, width};

use super::array::Array;
use super::columns::{Wish, classes_of, describe_skipped, doubt_text, drop_times};
use super::table::{Decimals, Row, Table};
use super::text::{any_number, excerpt};
use crate::error::{Error, Result, ensure};
use crate::parallel;
use crate::problem::Matrix;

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

/// A blank line among the rows of a single column may be an empty cell, and `""` is one.
fn check_gaps(text: &str, first_line: usize, doubts: &mut Vec<String>) -> Result<()> {
    let lines = || (1..).zip(text.trim_end().lines()).skip(first_line.saturating_sub(2));
    if let Some((line, _)) = lines().find(|line| line.1.trim() == "\"\"") {
        return Err(Error::input("the value is missing").at_line(line));
    }
    let blank = lines().find(|line| line.0 > first_line && line.1.trim().is_empty());
    doubts
        .extend(blank.map(|(line, _)| format!("line {line} is empty, and is not taken for a missing value")));
    Ok(())
}

/// Doubts a first row of distinct whole numbers above rows of fractions, which may be names such as tickers.
fn check_first_row(values: &[f64], width: usize, line: usize, doubts: &mut Vec<String>) -> Result<()> {
    let (first, rest) = values.split_at(width);
    ensure!(
        width < 3
            || (0..width).any(|k| first[k] != k as f64)
            || rest.iter().all(|value| value.fract() == 0.0),
        "line {line} counts 0, 1, 2, … and could be data or column numbers; remove it, or put a row of names above it"
    );
    let largest = rest.iter().fold(0.0, |largest, value| value.abs().max(largest));
    if width > 1
        && rest.iter().any(|value| value.fract() != 0.0)
        && first.iter().all(|value| value.fract() == 0.0 && *value > 10.0 * largest)
    {
        doubts.push(format!("line {line} is taken as data, but looks like a header of numbers; if it is one, name them in `columns`"));
    }
    Ok(())
}

/// The numbers in these columns, row after row.
fn numbers(table: &Table<'_>, layout: &Layout, chosen: &[usize], wish: Wish<'_>) -> Result<Vec<f64>> {
    let (total, first_line) = (layout.names.len(), layout.first.line);
    let are_labels_guessed = layout.has_labels
        && !layout.is_headed_as_labels
        && wish.columns.is_none()
        && !wish.skipped.contains(&layout.names[0]);
    let read = |table: &Table<'_>, groups: bool| {
        let (mut values, mut decimals) = (Vec::new(), table.decimals());
        decimals.groups = groups;
        for row in table.rows().filter(|row| row.as_ref().map_or(true, |row| row.line >= first_line)) {
            let row = row?;
            let cells = if row.cells.len() < total { row.cells.len() } else { width(&row).max(total) };
            if cells != total {
                let other = layout.header.as_ref().map_or(first_line, |header| header.line);
                return Err(Error::input(format!("it has {cells} cells, but line {other} has {total}"))
                    .at_line(row.line));
            }
            if are_labels_guessed && is_data(&row.cells[0]) {
                let cause = format!(
                    "{} is not a number, though others in its column are (line {})",
                    excerpt(&layout.first.cells[0]),
                    row.line
                );
                return Err(Error::input(cause).at("column 1").at_line(first_line));
            }
            for &column in chosen {
                let infinite = wish
                    .may_be_infinite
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
    let parts = parallel::map_items(table.blocks().iter(), |block| read(block, false));
    let (values, marks): (Vec<_>, Vec<_>) = parts.into_iter().collect::<Result<_>>()?;
    // Where the blocks' decimal marks disagree, one pass over them all finds the place.
    let agreed = marks.into_iter().try_fold(table.decimals(), Decimals::and);
    let (values, decimals) =
        agreed.map_or_else(|| read(table, false), |decimals| Ok((values.concat(), decimals)))?;
    let (values, decimals) = if decimals.has_misread() { read(table, true)? } else { (values, decimals) };
    decimals.finish().map(|()| values)
}

/// The cells of one column, from this line on.
fn words(table: &Table<'_>, column: usize, first_line: usize) -> Vec<String> {
    table
        .rows()
        .flatten()
        .filter(|row| row.line >= first_line)
        .map(|row| row.cells.get(column).unwrap_or_default().to_owned())
        .collect()
}

/// A file of nothing but the words for classes, perhaps below a heading.
fn only_classes(table: &Table<'_>, are_many: bool) -> Option<Array> {
    let (all, mut doubts) = (words(table, 0, 0), Vec::new());
    let are_words = table.rows().all(|row| row.is_ok_and(|row| width(&row) == 1 && !is_data(&row.cells[0])));
    let (values, remark) = are_words.then(|| {
        classes_of(all.get(usize::from(!all.get(1..)?.contains(&all[0]))..)?, are_many, &mut doubts).ok()
    })??;
    Some(Array { skipped: vec![remark], doubts, ..Matrix::dense(values.len(), 1, values).into() })
}

pub(super) fn parse(text: &str, wish: Wish<'_>) -> Result<Array> {
    let table = if wish.has_commas { Table::with_commas(text) } else { Table::new(text) };
    if table.rows().next().is_some_and(|row| {
        row.is_ok_and(|row| row.cells.iter().take(3).eq(["name", "value", "reduced_cost"]))
    }) && !wish.names_columns()
    {
        return solution_values(&table);
    } else if let Some(classes) = wish.may_be_classes.then(|| only_classes(&table, wish.are_many)).flatten() {
        return Ok(classes);
    }
    let layout = Layout::of(&table, wish)?;
    let (of_text, first_line) = (layout.columns_of_text(&table), layout.first.line);
    let chosen = wish
        .choose(&layout.names, |column| (column > 0 || !layout.has_labels) && !of_text.contains(&column))?;
    let mut doubts = Vec::from_iter(doubt_text(&layout.names, of_text.into_iter(), wish));
    let header = layout.header.as_ref().map(|header| format!("line {} is the header", header.line));
    let mut skipped: Vec<String> =
        header.into_iter().chain(describe_skipped(&layout.names, &chosen)).collect();
    let mut names: Vec<String> = chosen
        .iter()
        .filter(|_| layout.header.is_some())
        .map(|&column| layout.names[column].clone())
        .collect();
    let mut values = match chosen[..] {
        [only] if wish.may_be_classes && layout.first.cells.get(only).is_some_and(|cell| !is_data(cell)) => {
            let (values, remark) = classes_of(&words(&table, only, first_line), wish.are_many, &mut doubts)?;
            skipped.push(remark);
            values
        }
        _ => numbers(&table, &layout, &chosen, wish)?,
    };
    let rows = values.len() / chosen.len();
    if layout.names.len() == 1 {
        check_gaps(text, first_line, &mut doubts)?;
    } else if layout.header.is_none() {
        check_first_row(&values, chosen.len(), first_line, &mut doubts)?;
    }
    if wish.columns.is_none() && chosen[0] == 0 {
        drop_times(&mut values, &mut names, &mut doubts);
    }
    let columns = values.len() / rows;
    refuse_totals(&table, &values, columns, &names)?;
    let row_names = if layout.has_labels && (columns == 1 || wish.wants_row_names) {
        words(&table, 0, first_line)
    } else {
        Vec::new()
    };
    Ok(Array {
        column_names: names,
        row_names,
        skipped,
        doubts,
        ..Matrix::from_row_major(rows, columns, values)?.into()
    })
}
