//! Where a document says something, and the files that it names.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result, ensure};

/// A line of a file, for errors that show only later.
#[derive(Clone)]
pub(crate) struct Place {
    file: PathBuf,
    line: usize,
}

impl Place {
    pub fn new(file: &Path, line: usize) -> Self {
        Self { file: file.to_owned(), line }
    }

    /// An error about another file keeps its own place.
    pub fn blame(&self, error: Error) -> Error {
        error.on_line(self.line).in_file(&self.file)
    }
}

/// The name of a file, which is yet to be completed.
pub(crate) struct FileName {
    pub name: String,
    pub key: &'static str,
    pub place: Place,
}

impl FileName {
    /// The file must exist.
    pub fn completed(&self, complete: impl Fn(&str) -> String) -> Result<PathBuf> {
        beside(&self.place.file, &complete(&self.name))
            .map_err(|error| self.place.blame(error.at(format_args!("`{}`", self.key))))
    }
}

/// The file that a document names, relative to itself.
pub(super) fn beside(document: &Path, name: &str) -> Result<PathBuf> {
    let folder = document.parent().unwrap_or(Path::new(""));
    let path = folder.join(if cfg!(windows) { name.to_owned() } else { name.replace('\\', "/") });
    ensure!(path.exists(), "the file {} does not exist", path.display());
    Ok(path)
}
