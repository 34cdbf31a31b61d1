//! A file that is either written whole or left as it was.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

#[derive(Clone, Debug)]
pub(crate) struct AtomicFile(PathBuf);

impl AtomicFile {
    /// Checks that the file can be written, so that a long run does not end in vain.
    pub fn new(path: &Path) -> Result<Self> {
        // Follow a link, so that the rename replaces the file and not the link to it.
        let file = Self(path.canonicalize().unwrap_or_else(|_| path.to_owned()));
        if file.0.is_dir() {
            return Err(Error::io(path, "write it", "it is a folder"));
        }
        file.draft().map_err(|cause| Error::io(path, "write it", cause.kind()))?;
        Ok(file)
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        let folder =
            self.0.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // Opening it ourselves gives it a new file's usual permissions.
        tempfile::Builder::new().prefix(".dikin-").make_in(folder, |path| File::create_new(path))
    }

    /// Writes beside the file, and renames over it once everything is on the disk.
    pub fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let write = || {
            if self.0.exists() && !self.0.is_file() {
                // A pipe or a device cannot be replaced.
                let mut out = BufWriter::new(File::create(&self.0)?);
                return fill(&mut out).and_then(|()| out.flush());
            }
            let draft = self.draft()?;
            let mut out = BufWriter::with_capacity(1 << 20, draft.as_file());
            fill(&mut out)?;
            out.into_inner()?.sync_all()?;
            draft.persist(&self.0).map(drop).map_err(|failure| failure.error)
        };
        write().map_err(|cause| Error::io(&self.0, "write it", cause))
    }
}
