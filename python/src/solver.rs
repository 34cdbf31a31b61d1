//! `dikin.Solver`.

use std::sync::atomic::Ordering;
use std::sync::{Mutex, TryLockError};

use dikin::Settings;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::OrRaise;
use crate::problem::{Problem, settings};
use crate::run::{Keywords, Observer, released};
use crate::solution::fields;

#[pyclass(frozen, module = "dikin._native")]
pub struct Solver {
    settings: Settings,
    /// With the process that has its threads.
    own: Mutex<(dikin::Solver, u32)>,
}

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python<'_>, options: Bound<'_, PyDict>) -> PyResult<Self> {
        let keywords = Keywords(Some(options));
        let settings = settings(py, &keywords)?;
        keywords.finish()?;
        let own = dikin::Solver::new(settings.clone()).or_raise()?;
        Ok(Self { settings, own: Mutex::new((own, std::process::id())) })
    }

    /// Returns the fields of `dikin.Solution`.
    fn solve<'py>(
        &self,
        problem: &Bound<'py, Problem>,
        observer: Option<(Py<PyAny>, f64)>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, given, resources) = (problem.py(), problem.get(), &self.settings.resources);
        let mut guard = match self.own.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(error)) => error.into_inner(),
            Err(TryLockError::WouldBlock) => {
                return Err(PyRuntimeError::new_err("the solver is busy with another solve"));
            }
        };
        if guard.1 != std::process::id() {
            // A fork leaves its threads behind, and dropping it would wait for them.
            let fresh = dikin::Solver::new(self.settings.clone()).or_raise()?;
            std::mem::forget(std::mem::replace(&mut *guard, (fresh, std::process::id())));
        }
        resources.interrupt.iter().for_each(|flag| flag.store(false, Ordering::Relaxed));
        let solver = &mut guard.0;
        if let Some(solution) = released(py, || solver.solve_briefly(&given.problem)) {
            return fields(problem, solution);
        }
        let observer = Observer::of(observer, resources);
        let solution = given.run(
            py,
            &self.settings,
            || solver.solve_with(&given.problem, observer.watching()),
            |_| Ok(()),
        )?;
        observer.finish()?;
        fields(problem, solution)
    }
}
