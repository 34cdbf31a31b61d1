//! `.xlsx` workbooks. A sheet becomes delimited text with a line for each row, and is then read like any table.

use std::fmt::Write;
use std::io::BufReader;
use std::path::Path;

use calamine::{DataRef, Reader, SheetVisible, Xlsx, XlsxError};

use crate::error::{Error, Result};
use crate::io::array::Array;
use crate::io::columns::Wish;
use crate::io::csv;
use crate::io::text::require_modest_expansion;

fn cell(value: &DataRef<'_>) -> String {
    let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\"").replace(['\n', '\r'], " "));
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => number.to_string(),
        DataRef::Float(number) => format!("{number:?}"),
        DataRef::Bool(flag) => u8::from(*flag).to_string(),
        DataRef::DateTime(moment) => {
            let (year, month, day, ..) = moment.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02}")
        }
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::SharedString(text) => quoted(text),
        DataRef::Error(_) => "#N/A".to_owned(),
        DataRef::Empty => String::new(),
    }
}

/// A row and a column.
type Place = (u32, u32);

/// The cells that hold anything.
fn cells(
    book: &mut Xlsx<BufReader<std::fs::File>>,
    sheet: &str,
) -> std::result::Result<Vec<(Place, String)>, XlsxError> {
    let (mut reader, mut cells) = (book.worksheet_cells_reader(sheet)?, Vec::new());
    while let Some(next) = reader.next_cell()? {
        cells.extend(
            Some((next.get_position(), cell(next.get_value())))
                .filter(|cell| !["", "\"\""].contains(&&*cell.1)),
        );
    }
    cells.sort_by_key(|cell| cell.0);
    Ok(cells)
}

pub(in crate::io) fn read(path: &Path, wish: Wish<'_>) -> Result<Array> {
    super::archive(path)?;
    let ((file, length), invalid) =
        (super::open(path)?, |cause| Error::input(format!("it is not a workbook that can be read: {cause}")));
    let mut book: Xlsx<_> = Xlsx::new(BufReader::new(file)).map_err(invalid)?;
    let (all, shown) = (
        book.sheet_names(),
        book.sheets_metadata().iter().find(|sheet| sheet.visible == SheetVisible::Visible),
    );
    let sheet =
        wish.sheet.or(shown.map(|sheet| &*sheet.name)).and_then(|name| all.iter().find(|own| *own == name));
    let sheet = sheet.ok_or_else(|| {
        Error::input(format!("it has no sheet `{}`, but {}", wish.sheet.unwrap_or_default(), all.join(", ")))
    })?;
    let cells = cells(&mut book, sheet).map_err(invalid)?;
    let columns = || cells.iter().map(|cell| cell.0.1);
    let (left, right, bottom) =
        (columns().min().unwrap_or(0), columns().max().unwrap_or(0), cells.last().map_or(0, |cell| cell.0.0));
    require_modest_expansion(u64::from(bottom + 1) * u64::from(right - left + 1), length)?;

    let (mut text, mut cells) = (String::new(), cells.iter().peekable());
    for row in 0..=bottom {
        // In a single column of numbers, an empty row is a missing value.
        let is_a_gap = left == right && text.trim_end().ends_with(|c: char| c.is_ascii_digit());
        for column in left..=right {
            let own = std::iter::from_fn(|| cells.next_if(|cell| cell.0 == (row, column))).last();
            _ = write!(
                text,
                "{}{}",
                own.map_or(if is_a_gap { "\"\"" } else { "" }, |cell| &cell.1),
                if column < right { ',' } else { '\n' }
            );
        }
    }
    if all.len() > 1 && wish.sheet.is_none() {
        let (name, all) = (path.display(), all.join(", "));
        log::warn!("{name}: of the sheets {all}, only `{sheet}` is read; `sheet` names another");
    }
    // No delimiter has to be guessed, even in a single column.
    csv::parse(&text, Wish { has_commas: true, ..wish })
        .map_err(|error| error.at(format_args!("sheet `{sheet}`")))
}
