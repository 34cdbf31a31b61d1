//! The one error type: what went wrong, in which file, and where in it.

use std::fmt;
use std::path::{Path, PathBuf};

/// The result of anything in this crate that can be refused.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The problem, or a file that describes it, is malformed.
    Input,
    /// A setting is out of range, or the method does not fit the problem.
    Settings,
    /// The requested device is missing or failed.
    Device,
    /// A file could not be read or written.
    Io,
}

/// A refusal, displayed as `file: place: cause`.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    file: Option<PathBuf>,
    place: Option<String>,
    cause: String,
    draft: Option<PathBuf>,
}

impl Error {
    /// What kind of thing was refused.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file at fault, when the input came from one.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// Where a result is kept that was written whole, but could not take the place of [`Self::file`].
    pub fn draft(&self) -> Option<&Path> {
        self.draft.as_deref()
    }

    pub(crate) fn with_draft(self, draft: PathBuf) -> Self {
        Self { draft: Some(draft), ..self }
    }

    pub(crate) fn new(kind: ErrorKind, cause: impl fmt::Display) -> Self {
        Self { kind, file: None, place: None, cause: cause.to_string(), draft: None }
    }

    pub(crate) fn input(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Input, cause)
    }

    pub(crate) fn settings(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Settings, cause)
    }

    pub(crate) fn device(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Device, cause)
    }

    pub(crate) fn io(path: &Path, action: &str, cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, format!("cannot {action}: {cause}")).in_file(path)
    }

    /// Puts `place` before the place already named, which it encloses.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        self.place = Some(match self.place {
            Some(inner) => format!("{place}, {inner}"),
            None => place.to_string(),
        });
        self
    }

    pub(crate) fn at_line(self, line: usize) -> Self {
        self.at(format_args!("line {line}"))
    }

    /// Names the line, unless the error already names one or is about another file.
    pub(crate) fn on_line(self, line: usize) -> Self {
        let is_placed =
            self.file.is_some() || self.place.as_ref().is_some_and(|place| place.starts_with("line "));
        if is_placed { self } else { self.at_line(line) }
    }

    /// Names the file, if there is one.
    pub(crate) fn in_any_file(self, path: Option<&Path>) -> Self {
        path.into_iter().fold(self, Self::in_file)
    }

    /// Names the file. An error about another file, which this one refers to, keeps its own.
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.file.get_or_insert_with(|| path.to_owned());
        self
    }
}

impl std::error::Error for Error {}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", file.display())?;
        }
        if let Some(place) = &self.place {
            write!(f, "{place}: ")?;
        }
        f.write_str(&self.cause)
    }
}

/// Returns an input error with a formatted cause unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($cause:tt)+) => {
        {
            let holds: bool = $condition;
            if !holds {
                return Err($crate::Error::input(format!($($cause)+)));
            }
        }
    };
}
pub(crate) use ensure;

/// Refuses a setting unless something holds of it.
pub(crate) fn require(holds: bool, cause: std::fmt::Arguments<'_>) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::settings(cause)) }
}
