//! What `solve` and `assign` share: keywords, running without the GIL, and a run's account.

use std::str::FromStr;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use dikin::{Progress, Resources, Run};
use pyo3::conversion::FromPyObjectOwned;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyType};

use crate::errors::{Failure, OrRaise};

/// Keyword arguments, each of which is taken once. `None` counts as absent.
pub struct Keywords<'py>(pub Option<Bound<'py, PyDict>>);

impl<'py> Keywords<'py> {
    pub fn take<T: FromPyObjectOwned<'py>>(&self, key: &str) -> PyResult<Option<T>> {
        let Some(keywords) = &self.0 else { return Ok(None) };
        let value = keywords.call_method1("pop", (key, keywords.py().None()))?;
        let blame =
            |error: T::Error| PyTypeError::new_err(format!("`{key}`: {}", error.into().value(keywords.py())));
        (!value.is_none()).then(|| value.extract().map_err(blame)).transpose()
    }

    pub fn require<T: FromPyObjectOwned<'py>>(&self, key: &str) -> PyResult<T> {
        self.take(key)?.ok_or_else(|| PyTypeError::new_err(format!("the keyword `{key}` is missing")))
    }

    /// One of the library's named choices.
    pub fn choice<T: FromStr<Err = dikin::Error> + Default>(&self, key: &str) -> PyResult<T> {
        self.take::<String>(key)?.map_or(Ok(T::default()), |name| name.parse().or_raise())
    }

    pub fn resources(&self) -> PyResult<Resources> {
        let mut resources = Resources::default();
        (resources.device, resources.precision) = (self.choice("device")?, self.choice("precision")?);
        (resources.threads, resources.max_iterations) = (self.take("threads")?, self.take("max_iter")?);
        (resources.checkpoint, resources.resume) = (self.take("checkpoint")?, self.take("resume")?);
        let adapter = self.take::<Bound<'py, PyAny>>("adapter")?;
        resources.adapter = adapter.map(|name_or_index| name_or_index.to_string());
        resources.time_limit = match self.take::<f64>("time_limit")? {
            Some(seconds) if seconds >= 0.0 => Duration::try_from_secs_f64(seconds).ok(),
            Some(seconds) => {
                return Err(PyValueError::new_err(format!(
                    "`time_limit` is {seconds}, but must be at least 0"
                )));
            }
            None => None,
        };
        resources.interrupt = Some(Arc::default());
        Ok(resources)
    }

    pub fn finish(self) -> PyResult<()> {
        let left = self.0.and_then(|keywords| keywords.keys().iter().next());
        left.map_or(Ok(()), |key| Err(PyTypeError::new_err(format!("unexpected keyword `{key}`"))))
    }
}

/// The process that imported the module.
pub static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);

/// Does `work`, on threads of its own in a forked process. There the shared threads are gone, and would be waited for.
fn with_threads<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let is_forked = std::process::id() != FIRST_PROCESS.load(Ordering::Relaxed);
    match is_forked.then(|| rayon::ThreadPoolBuilder::new().stack_size(16 << 20).build().ok()).flatten() {
        Some(pool) => pool.install(work),
        None => work(),
    }
}

/// Calls the library without the GIL.
pub fn released<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> T {
    py.detach(|| with_threads(work))
}

/// A function that is shown a run's progress. If it returns something true or raises an exception, the run ends.
pub struct Observer {
    function: Option<Py<PyAny>>,
    /// The least seconds between two calls, each of which waits for the GIL.
    interval: f64,
    flag: Arc<AtomicBool>,
    pub failure: Failure,
}

impl Observer {
    pub fn new(keywords: &Keywords<'_>, resources: &Resources) -> PyResult<Self> {
        Ok(Self::of(keywords.take("observer")?, resources))
    }

    pub fn of(observer: Option<(Py<PyAny>, f64)>, resources: &Resources) -> Self {
        let (function, interval) = observer.unzip();
        let flag = resources.interrupt.clone().unwrap_or_default();
        Self { function, interval: interval.unwrap_or(0.0), flag, failure: Failure::default() }
    }

    pub fn watching(&self) -> impl FnMut(&Progress) + Send {
        let mut due = self.interval;
        move |entry| {
            let Some(function) =
                self.function.as_ref().filter(|_| entry.seconds >= due && !self.flag.load(Ordering::Relaxed))
            else {
                return;
            };
            due = entry.seconds + self.interval;
            let is_enough =
                Python::attach(|py| function.bind(py).call1((progress(py, entry)?,))?.is_truthy());
            self.flag.fetch_or(
                is_enough.map_err(|error| self.failure.replace(Some(error))).unwrap_or(true),
                Ordering::Relaxed,
            );
        }
    }

    pub fn finish(self) -> PyResult<()> {
        Failure::raise([&self.failure])
    }
}

fn progress<'py>(py: Python<'py>, entry: &Progress) -> PyResult<Bound<'py, PyAny>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "dikin", "Progress")?.call1((
        entry.iteration,
        entry.objective,
        entry.gap,
        entry.infeasibility,
        entry.seconds,
    ))
}

/// Does `work` on another thread, while this one watches for Ctrl-C, which only it can see, and for
/// `has_failed`. Either ends the work through the resources' flag.
pub fn watched<T: Send>(
    py: Python<'_>,
    resources: &Resources,
    has_failed: impl Fn() -> bool + Sync,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    let flag: Arc<AtomicBool> = resources.interrupt.clone().unwrap_or_default();
    py.detach(|| {
        std::thread::scope(|scope| {
            let ((running, ended), mut signal) = (mpsc::channel::<()>(), Ok(()));
            let worker = scope.spawn(move || (with_threads(work), drop(running)).0);
            while ended.recv_timeout(Duration::from_millis(50)) == Err(mpsc::RecvTimeoutError::Timeout) {
                signal = signal.and_then(|()| Python::attach(|py| py.check_signals()));
                flag.fetch_or(signal.is_err() || has_failed(), Ordering::Relaxed);
            }
            let result = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            signal.map(|()| result)
        })
    })
}

/// The fields of `dikin.Run`.
pub fn account<'py>(
    py: Python<'py>,
    status: dikin::Status,
    method: &str,
    run: &Run,
) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    for (key, name) in [
        ("status", status.name()),
        ("method", method),
        ("device", run.device.name()),
        ("precision", run.precision.name()),
    ] {
        fields.set_item(key, name)?;
    }
    fields.set_item("iterations", run.iterations)?;
    fields.set_item("seconds", run.seconds)?;
    let history = run.history.iter().map(|entry| progress(py, entry));
    fields.set_item("history", history.collect::<PyResult<Vec<_>>>()?)?;
    Ok(fields)
}
