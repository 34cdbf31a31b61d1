//! A solution's fields, and what can be asked of it afterwards.

use dikin::Solution;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, array};
use crate::errors::OrRaise;
use crate::problem::{Problem, data, settings};
use crate::run::{Keywords, account, released};

/// A solution with its problem.
#[pyclass(frozen, module = "dikin._native")]
pub struct Solved {
    problem: Py<Problem>,
    solution: Solution,
}

#[pyclass(frozen, module = "dikin._native")]
pub struct Derivative(dikin::Derivative);

impl Solved {
    fn ask<T: Send>(
        &self,
        options: Bound<'_, PyDict>,
        work: impl FnOnce(&dikin::Problem, &dikin::Settings) -> dikin::Result<T> + Send,
    ) -> PyResult<T> {
        let (py, keywords, own) = (options.py(), Keywords(Some(options)), self.problem.get());
        let settings = settings(py, &keywords)?;
        keywords.finish()?;
        own.run(py, &settings, || work(&own.problem, &settings), |_| Ok(()))
    }
}

#[pymethods]
impl Solved {
    /// The text, and the rest as JSON.
    fn explain(&self, options: Bound<'_, PyDict>) -> PyResult<(String, String)> {
        let own = self.ask(options, |problem, settings| dikin::explain(problem, &self.solution, settings))?;
        Ok((own.to_string(), serde_json::to_string(&own).expect("every key is a string")))
    }

    fn derivative(&self, gradient: &Bound<'_, PyAny>, options: Bound<'_, PyDict>) -> PyResult<Derivative> {
        let gradient = arrays::vector(gradient)?;
        self.ask(options, |problem, settings| dikin::derivative(problem, &self.solution, &gradient, settings))
            .map(Derivative)
    }
}

#[pymethods]
impl Derivative {
    fn of<'py>(&self, py: Python<'py>, key: &str, index: usize) -> PyResult<Bound<'py, PyAny>> {
        let data = data(key, index)?;
        array(py, released(py, || self.0.of(data)).or_raise()?.as_slice())
    }
}

/// Those of `dikin.Solution`.
pub fn fields<'py>(problem: &Bound<'py, Problem>, solution: Solution) -> PyResult<Bound<'py, PyDict>> {
    let (py, Solution { status, objective, x, multipliers, certificate, proof, method, run, .. }) =
        (problem.py(), &solution);
    let (fields, duals) = (account(py, *status, method.name(), run)?, PyDict::new(py));
    for (key, value) in [
        ("objective", *objective),
        ("gap", certificate.gap),
        ("infeasibility", certificate.infeasibility),
        ("dual_infeasibility", certificate.dual_infeasibility),
    ] {
        fields.set_item(key, value)?;
    }
    for (key, values) in [
        ("equalities", &multipliers.equalities),
        ("inequalities", &multipliers.inequalities),
        ("totals", &multipliers.totals),
        ("reduced_costs", &multipliers.reduced_costs),
    ] {
        duals.set_item(key, array(py, values.as_slice())?)?;
    }
    fields.set_item("multipliers", duals)?;
    fields.set_item("x", array(py, x.as_slice())?)?;
    fields.set_item("names", problem.get().problem.names())?;
    fields.set_item("proof", proof.as_ref().map(|proof| array(py, &proof.vector)).transpose()?)?;
    fields.set_item("_own", Solved { problem: problem.clone().unbind(), solution })?;
    Ok(fields)
}
