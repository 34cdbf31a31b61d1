//! Errors on their way between the library and Python.

use std::sync::{Arc, Mutex, PoisonError};

use pyo3::exceptions::{PyFileNotFoundError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// The library's results, with errors as Python's usual exceptions.
pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for dikin::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| match (error.kind(), error.to_string()) {
            (dikin::ErrorKind::Io, message) if error.file().is_some_and(|file| !file.exists()) => {
                PyFileNotFoundError::new_err(message)
            }
            (dikin::ErrorKind::Io, message) => PyOSError::new_err(message),
            (dikin::ErrorKind::Device, message) => PyRuntimeError::new_err(message),
            (_, message) => PyValueError::new_err(message),
        })
    }
}

/// The first exception of a user's function in a run.
#[derive(Clone, Default)]
pub struct Failure(Arc<Mutex<Option<PyErr>>>);

impl Failure {
    pub fn has_happened(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_some()
    }

    /// Calls the function, unless it has failed before.
    pub fn guard<T>(&self, call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        let call = || Python::attach(call).map_err(|error| self.replace(Some(error))).ok();
        (!self.has_happened()).then(call).flatten()
    }

    /// Raises the first exception among these, and forgets them all.
    pub fn raise<'a>(failures: impl IntoIterator<Item = &'a Self>) -> PyResult<()> {
        let raised: Vec<PyErr> = failures.into_iter().filter_map(|failure| failure.replace(None)).collect();
        raised.into_iter().next().map_or(Ok(()), Err)
    }

    pub fn replace(&self, error: Option<PyErr>) -> Option<PyErr> {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), error)
    }
}
