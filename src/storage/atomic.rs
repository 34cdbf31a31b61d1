//! A file that is either written whole or left as it was.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, PersistError};

use crate::error::{Error, Result};

/// Writes a file's contents.
type Fill<'a> = &'a mut dyn FnMut(&mut dyn Write) -> io::Result<()>;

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

    /// Writes beside the file, and renames over it once everything is on the disk. A failure leaves nothing behind.
    pub fn write(&self, fill: Fill<'_>) -> Result<()> {
        self.replace(fill)?.map_err(|refusal| Error::io(&self.0, "replace it", refusal.error))
    }

    /// The same for what cannot be had again. Windows replaces no file that a program such as Excel holds open, and
    /// then the draft stays, under a name that the error gives.
    pub fn write_or_keep_draft(&self, fill: Fill<'_>) -> Result<()> {
        let Err(PersistError { error, file }) = self.replace(fill)? else { return Ok(()) };
        let draft = self.keep(file);
        let cause = format!("{error}; is it open in another program? The result is in {}", draft.display());
        Err(Error::io(&self.0, "replace it", cause).with_draft(draft))
    }

    /// The inner error has a whole draft that could not take the file's place.
    fn replace(&self, fill: Fill<'_>) -> Result<Result<(), PersistError>> {
        let mut write = || {
            if self.0.exists() && !self.0.is_file() {
                // A pipe or a device cannot be replaced.
                let mut out = BufWriter::new(File::create(&self.0)?);
                return fill(&mut out).and_then(|()| out.flush()).map(Ok);
            }
            let draft = self.draft()?;
            let mut out = BufWriter::with_capacity(1 << 20, draft.as_file());
            fill(&mut out)?;
            out.into_inner()?.sync_all()?;
            Ok(draft.persist(&self.0).map(drop))
        };
        write().map_err(|cause| Error::io(&self.0, "write it", cause))
    }

    /// Renames the draft of `x.csv` to the first free name of `x.draft-1.csv`, `x.draft-2.csv` and so on.
    fn keep(&self, mut draft: NamedTempFile) -> PathBuf {
        let extension = self.0.extension().unwrap_or_default().to_string_lossy();
        for path in (1..).map(|number| self.0.with_extension(format!("draft-{number}.{extension}"))) {
            match draft.persist_noclobber(&path) {
                Ok(_) => return path,
                Err(refusal) => draft = refusal.file,
            }
            if path.symlink_metadata().is_err() {
                break;
            }
        }
        draft.disable_cleanup(true);
        draft.path().to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_draft_that_cannot_take_the_files_place_is_named_and_spoils_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("x.csv");
        let file = AtomicFile::new(&path).unwrap();
        // On every system, a folder that appears meanwhile makes the rename fail.
        let obstructed = |out: &mut dyn Write, text: &str| {
            std::fs::create_dir(&path)?;
            out.write_all(text.as_bytes())
        };
        let names = ["x.draft-1.csv", "x.draft-2.csv"];
        for name in names {
            let error = file.write_or_keep_draft(&mut |out| obstructed(out, name)).unwrap_err();
            assert_eq!(error.draft(), Some(&*folder.path().join(name)));
            assert!(
                error.to_string().contains("x.csv: cannot replace it") && error.to_string().ends_with(name)
            );
            std::fs::remove_dir(&path).unwrap();
        }
        assert_eq!(file.write(&mut |out| obstructed(out, "passing")).unwrap_err().draft(), None);
        assert_eq!(names.map(|name| std::fs::read_to_string(folder.path().join(name)).unwrap()), names);
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 3);
    }

    #[test]
    #[cfg(windows)]
    fn a_file_that_is_held_open_as_excel_does_keeps_its_draft() {
        use std::os::windows::fs::OpenOptionsExt;
        const FILE_SHARE_READ: u32 = 1;
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("x.csv");
        let _held =
            File::options().write(true).create_new(true).share_mode(FILE_SHARE_READ).open(&path).unwrap();
        let error =
            AtomicFile::new(&path).unwrap().write_or_keep_draft(&mut |out| write!(out, "new")).unwrap_err();
        assert_eq!(std::fs::read_to_string(error.draft().unwrap()).unwrap(), "new");
    }
}
