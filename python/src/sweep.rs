//! The members of a sweep, which become Python objects only when they are asked for.

use std::path::PathBuf;

use dikin::io::Output;
use dikin::{Solution, Status, Variation};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyString};

use crate::arrays::{self, array};
use crate::errors::OrRaise;
use crate::problem::{Problem, data, settings};
use crate::run::Keywords;
use crate::solution::fields;

/// The results of `dikin.sweep`.
#[pyclass(frozen, module = "dikin._native")]
pub struct Members {
    problem: Py<Problem>,
    sweep: dikin::Sweep,
}

#[pymethods]
impl Members {
    #[new]
    fn new(
        problem: Bound<'_, Problem>,
        key: &str,
        index: usize,
        rows: &Bound<'_, PyAny>,
        options: Bound<'_, PyDict>,
    ) -> PyResult<Self> {
        let (py, own, keywords) = (problem.py(), problem.get(), Keywords(Some(options)));
        let variation = match key {
            "path" => Variation::Weights(arrays::vector(rows)?),
            _ => Variation::Vectors(data(key, index)?, arrays::stored(rows)?),
        };
        let output = keywords.take::<PathBuf>("output")?.map(Output::for_solution).transpose().or_raise()?;
        let settings = settings(py, &keywords)?;
        keywords.finish()?;
        let write = |sweep: &_| output.iter().try_for_each(|output| output.write_sweep(&own.problem, sweep));
        let sweep =
            own.run(py, &settings, || dikin::sweep(&own.problem, index, &variation, &settings), write)?;
        Ok(Self { problem: problem.unbind(), sweep })
    }

    /// The fields of `dikin.Sweep`, with x as one long vector.
    fn columns<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (columns, members) = (PyDict::new(py), &self.sweep.members);
        let column = |value: fn(&Solution) -> f64| array(py, &members.iter().map(value).collect::<Vec<_>>());
        columns.set_item(
            "x",
            array(py, &Vec::from_iter(members.iter().flat_map(|own| own.x.as_slice()).copied()))?,
        )?;
        let names = Vec::from_iter(Status::ALL.iter().map(|own| (*own, PyString::new(py, own.name()))));
        let name = |member: &Solution| names.iter().find(|own| own.0 == member.status).map(|own| &own.1);
        columns.set_item("status", members.iter().map(name).collect::<Vec<_>>())?;
        let errors = self.sweep.errors.iter().map(|(member, error)| (member, error.to_string()));
        columns.set_item("errors", errors.into_py_dict(py)?)?;
        columns.set_item("objective", column(|member| member.objective)?)?;
        columns.set_item("gap", column(|member| member.certificate.gap)?)?;
        columns.set_item("infeasibility", column(|member| member.certificate.infeasibility)?)?;
        columns.set_item("seconds", self.sweep.seconds)?;
        Ok(columns)
    }

    /// The fields of one member's `dikin.Solution`.
    fn member<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Bound<'py, PyDict>> {
        let member =
            self.sweep.members.get(index).ok_or_else(|| PyIndexError::new_err("there is no such member"))?;
        fields(self.problem.bind(py), member.clone())
    }
}
