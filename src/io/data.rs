//! Reads a matrix or a vector from a data file of any kind.

use std::path::Path;

use super::array::Array;
use super::columns::Wish;
use super::format::extension;
#[cfg(feature = "formats")]
use super::guard::guarded;
use super::split::Extent;
use super::text::parse_file;
use super::{csv, libsvm, mtx, npy};
use crate::error::{Error, Result};

pub(super) fn read_array(path: &Path, wish: Wish<'_>, extent: Extent<'_>) -> Result<Array> {
    let (text, kind) =
        (|parse: &dyn Fn(&str) -> Result<Array>| parse_file(path, parse)?.fit(extent), extension(path));
    let array = match kind.as_str() {
        _ if wish.sheet.is_some() && !kind.starts_with("xls") => {
            Err(Error::input("only a workbook has sheets"))
        }
        "csv" | "tsv" | "txt" => text(&|text| csv::parse(text, wish)),
        #[cfg(feature = "formats")]
        "xlsx" | "xlsm" => guarded(path, "workbook", || super::packed::read_workbook(path, wish))
            .and_then(|array| array.fit(extent)),
        #[cfg(feature = "formats")]
        "parquet" => guarded(path, "Parquet", || super::packed::read_parquet(path, wish))
            .and_then(|array| array.fit(extent)),
        #[cfg(not(feature = "formats"))]
        "xlsx" | "xlsm" | "parquet" | "npz" => Err(super::format::without_formats()),
        _ if wish.names_columns() => Err(Error::input("only a table with a header has named columns")),
        "npy" => npy::read(path, extent, wish.may_be_infinite).map(Array::from),
        #[cfg(feature = "formats")]
        "npz" => guarded(path, "zip", || super::packed::read_npz(path, wish))
            .and_then(|matrix| Array::from(matrix).fit(extent)),
        "mtx" => text(&|text| mtx::parse(text).map(Array::from)),
        "libsvm" | "svm" | "svmlight" => text(&|text| libsvm::parse(text, wish.variables)),
        _ => Err(Error::input(
            "a data file's name must end in .npy, .npz, .csv, .tsv, .txt, .xlsx, .parquet, .mtx or .libsvm",
        )),
    };
    let (array, name) = (array.map_err(|error| error.in_file(path))?, path.display());
    let skipped: String = array.skipped.iter().map(|remark| format!("; {remark}")).collect();
    log::info!("{name}: {} rows and {} columns{skipped}", array.matrix.nrows(), array.matrix.ncols());
    array.doubts.iter().for_each(|doubt| log::warn!("{name}: {doubt}"));
    Ok(array)
}

pub(super) fn read_values(path: &Path, wish: Wish<'_>, extent: Extent<'_>) -> Result<Vec<f64>> {
    let Array { matrix, labels, .. } = read_array(path, wish, extent)?;
    let (rows, cols) = (matrix.nrows(), matrix.ncols());
    match labels {
        Some(labels) => Ok(labels),
        _ if rows == 1 || cols == 1 => Ok(matrix.into_entries()),
        _ => {
            let hint =
                if cols == 2 { " (decimal commas in a single column read as two; use points)" } else { "" };
            Err(Error::input(format!(
                "it holds a {rows} × {cols} matrix, where a single row or column was expected{hint}"
            ))
            .in_file(path))
        }
    }
}

/// The entries by rows and the shape of an array. Only a `.npy` file can have other than two axes.
pub(super) fn read_grid(path: &Path, wish: Wish<'_>) -> Result<(Vec<f64>, Vec<usize>)> {
    if extension(path) == "npy" && !wish.names_columns() && wish.sheet.is_none() {
        return npy::read_grid(path).map_err(|error| error.in_file(path));
    }
    let matrix = read_array(path, wish, Extent::Whole)?.matrix;
    crate::memory::require("the array", 8.0 * matrix.nrows() as f64 * matrix.ncols() as f64)?;
    Ok(((0..matrix.nrows()).flat_map(|row| matrix.row(row)).collect(), vec![matrix.nrows(), matrix.ncols()]))
}
