//! The binary formats that hold their data compressed: workbooks, Parquet and NumPy's archives.

mod npz;
mod parquet;
mod workbook;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

pub(super) use npz::read as read_npz;
pub(super) use parquet::read as read_parquet;
pub(super) use workbook::read as read_workbook;
use zip::ZipArchive;

use super::text::require_modest_expansion;
use crate::error::{Error, Result};

/// The file, and its length.
fn open(path: &Path) -> Result<(File, u64)> {
    super::inputs::note(path);
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
    opened.map(|(length, file)| (file, length)).map_err(|cause| Error::io(path, "read it", cause))
}

/// A zip archive, unless it says that it expands to too much.
fn archive(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    let ((file, length), invalid) =
        (open(path)?, |cause| Error::input(format!("it is not the zip archive that its name says: {cause}")));
    let mut archive = ZipArchive::new(BufReader::new(file)).map_err(invalid)?;
    let sizes = (0..archive.len())
        .map(|index| archive.by_index_raw(index).map(|entry| entry.size()))
        .collect::<std::result::Result<Vec<_>, _>>();
    require_modest_expansion(sizes.map_err(invalid)?.into_iter().fold(0, u64::saturating_add), length)
        .map(|()| archive)
}
