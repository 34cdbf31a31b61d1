//! Parquet tables.

use std::path::Path;

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;

use crate::error::{Error, Result, ensure};
use crate::io::array::Array;
use crate::io::columns::{Wish, classes_of, describe_skipped, doubt_text, drop_times, is_label_heading};
use crate::io::text::{excerpt, require_modest_expansion};
use crate::problem::Matrix;

fn number(field: &Field) -> Option<f64> {
    Some(match *field {
        Field::Bool(flag) => flag.into(),
        Field::Byte(number) => number.into(),
        Field::Short(number) => number.into(),
        Field::Int(number) => number.into(),
        Field::Long(number) => number as f64,
        Field::UByte(number) => number.into(),
        Field::UShort(number) => number.into(),
        Field::UInt(number) => number.into(),
        Field::ULong(number) => number as f64,
        Field::Float16(number) => number.into(),
        Field::Float(number) => number.into(),
        Field::Double(number) => number,
        Field::Decimal(_) => field.to_string().parse().ok()?,
        _ => return None,
    })
}

fn word(field: &Field) -> String {
    match field {
        Field::Str(text) => text.clone(),
        Field::Null => String::new(),
        other => other.to_string(),
    }
}

/// The columns that pandas says are its frame's index.
fn index_columns(metadata: &parquet::file::metadata::FileMetaData) -> Option<Vec<String>> {
    let entry = metadata.key_value_metadata()?.iter().find(|entry| entry.key == "pandas")?;
    let described: serde_json::Value = serde_json::from_str(entry.value.as_deref()?).ok()?;
    Some(
        described["index_columns"]
            .as_array()?
            .iter()
            .filter_map(|name| Some(name.as_str()?.to_owned()))
            .collect(),
    )
}

pub(in crate::io) fn read(path: &Path, wish: Wish<'_>) -> Result<Array> {
    let ((file, length), invalid) = (super::open(path)?, |cause| {
        Error::input(format!("it is not a Parquet file that can be read: {cause}"))
    });
    let reader = SerializedFileReader::new(file).map_err(invalid)?;
    let (metadata, groups) = (reader.metadata().file_metadata(), reader.metadata().row_groups());
    let (fields, index) = (metadata.schema().get_fields(), index_columns(metadata).unwrap_or_default());
    let names: Vec<String> = fields.iter().map(|field| field.name().to_owned()).collect();
    let stated = groups
        .iter()
        .map(|group| group.total_byte_size().max(group.num_rows().saturating_mul(names.len() as i64)) as u64);
    require_modest_expansion(stated.fold(0, u64::saturating_add), length)?;

    let mut first = reader
        .get_row_iter(None)
        .map_err(invalid)?
        .next()
        .ok_or_else(|| Error::input("it holds no rows"))?
        .map_err(invalid)?
        .into_columns();
    let is_a_time = |k: usize| {
        matches!(
            fields[k].get_basic_info().logical_type_ref(),
            Some(parquet::basic::LogicalType::Timestamp { .. })
        )
    };
    // A column's kind shows in its first value that is not missing.
    let mut rows = reader.get_row_iter(None).map_err(invalid)?.skip(1);
    while first.iter().any(|own| own.1 == Field::Null)
        && let Some(row) = rows.next()
    {
        let later = row.map_err(invalid)?.into_columns();
        first
            .iter_mut()
            .zip(later)
            .filter(|own| own.0.1 == Field::Null)
            .for_each(|(own, later)| *own = later);
    }
    let is_numeric = |k: usize| (number(&first[k].1).is_some() || first[k].1 == Field::Null) && !is_a_time(k);
    let is_labels = |k: usize| {
        names.len() > 1
            && (index.contains(&names[k]) || (k == 0 && (is_label_heading(&names[k]) || !is_numeric(k))))
    };
    let is_text = |k: usize| names.len() > 1 && !is_labels(k) && !is_numeric(k);
    let (chosen, labels) =
        (wish.choose(&names, |k| !is_labels(k) && !is_text(k))?, (0..names.len()).find(|&k| is_labels(k)));
    crate::memory::require("the table", 8.0 * metadata.num_rows() as f64 * chosen.len() as f64)?;
    let are_classes = wish.may_be_classes && chosen.len() == 1 && !is_numeric(chosen[0]);

    let (mut values, mut words, mut row_names, mut rows) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for row in reader.get_row_iter(None).map_err(invalid)? {
        let row = row.map_err(invalid)?.into_columns();
        rows += 1;
        row_names.extend(
            labels.filter(|_| chosen.len() == 1 || wish.wants_row_names).map(|column| word(&row[column].1)),
        );
        words.extend(are_classes.then(|| word(&row[chosen[0]].1)));
        for (name, field) in chosen.iter().filter(|_| !are_classes).map(|&column| &row[column]) {
            let value =
                number(field).filter(|value| value.is_finite() || (wish.may_be_infinite && !value.is_nan()));
            let cause = || {
                if *field == Field::Null {
                    "the value is missing".to_owned()
                } else {
                    format!("{} is not a finite number", excerpt(&word(field)))
                }
            };
            values.push(value.ok_or_else(|| {
                Error::input(cause()).at(format_args!("row {rows}, column {}", excerpt(name)))
            })?);
        }
    }
    ensure!(rows > 0, "it holds no rows");
    let mut skipped = Vec::from_iter(describe_skipped(&names, &chosen));
    let mut doubts = Vec::from_iter(doubt_text(&names, (0..names.len()).filter(|&k| is_text(k)), wish));
    let mut column_names: Vec<String> = chosen.iter().map(|&column| names[column].clone()).collect();
    if are_classes {
        let classes = classes_of(&words, wish.are_many, &mut doubts)?;
        values = classes.0;
        skipped.push(classes.1);
    } else if wish.columns.is_none() && chosen[0] == 0 {
        drop_times(&mut values, &mut column_names, &mut doubts);
    }
    let matrix = Matrix::from_row_major(rows, column_names.len(), values)?;
    Ok(Array { column_names, row_names, skipped, doubts, ..matrix.into() })
}
