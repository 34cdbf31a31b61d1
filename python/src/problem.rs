//! `dikin.Problem`, and its solution.

use std::path::PathBuf;

use dikin::io::{Output, ReadOptions};
use dikin::{Kernel, Settings, Solution};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, array};
use crate::domain::Domain;
use crate::errors::{Failure, OrRaise};
use crate::run::{Keywords, Observer, account, watched};
use crate::term::Term;

type Any<'py> = Bound<'py, PyAny>;

#[pyclass(frozen, module = "dikin._native")]
pub struct Problem {
    pub problem: dikin::Problem,
    failures: Vec<Failure>,
}

#[pymethods]
impl Problem {
    #[new]
    #[pyo3(signature = (domain, terms, constraints, start, variables, names))]
    fn new(
        domain: &Bound<'_, Domain>,
        terms: Vec<Bound<'_, Term>>,
        constraints: (Option<[Any<'_>; 2]>, Option<[Any<'_>; 3]>),
        start: Option<Any<'_>>,
        variables: Option<usize>,
        names: Vec<String>,
    ) -> PyResult<Self> {
        let (equalities, inequalities) = constraints;
        let (py, mut builder, mut failures) =
            (domain.py(), dikin::Problem::builder(domain.get().0.clone()).names(names), Vec::new());
        for term in terms {
            builder = builder.term(term.get().term.clone());
            failures.extend(term.get().failures.clone());
        }
        if let Some([matrix, rhs]) = &equalities {
            builder = builder.equalities(arrays::matrix(matrix, &mut failures)?, arrays::values(rhs)?);
        }
        if let Some([matrix, lower, upper]) = &inequalities {
            builder = builder.inequalities(
                arrays::matrix(matrix, &mut failures)?,
                arrays::values(lower)?,
                arrays::values(upper)?,
            );
        }
        builder = start
            .as_ref()
            .map(arrays::values)
            .transpose()?
            .into_iter()
            .fold(builder, dikin::ProblemBuilder::start);
        builder = variables.into_iter().fold(builder, dikin::ProblemBuilder::variables);
        let problem = crate::run::released(py, || builder.build());
        Failure::raise(&failures)?;
        Ok(Self { problem: problem.or_raise()?, failures })
    }

    #[staticmethod]
    #[pyo3(signature = (path, *, relax_integers = false))]
    fn read(py: Python<'_>, path: PathBuf, relax_integers: bool) -> PyResult<Self> {
        let mut options = ReadOptions::default();
        options.relax_integers = relax_integers;
        Ok(Self {
            problem: crate::run::released(py, || dikin::io::read_problem_with(path, &options)).or_raise()?,
            failures: Vec::new(),
        })
    }

    #[getter]
    fn names(&self) -> Option<&[String]> {
        self.problem.names()
    }

    #[getter]
    fn variables(&self) -> usize {
        self.problem.variables()
    }
}

impl Problem {
    /// Does `work` and writes its result, unless one of the user's functions raises an exception.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        settings: &Settings,
        work: impl FnOnce() -> dikin::Result<T> + Send,
        write: impl FnOnce(&T) -> dikin::Result<()> + Send,
    ) -> PyResult<T> {
        let has_failed = || self.failures.iter().any(Failure::has_happened);
        let result = watched(py, &settings.resources, has_failed, || {
            let result = work()?;
            if !has_failed() {
                write(&result)?;
            }
            Ok(result)
        });
        Failure::raise(&self.failures)?;
        result?.or_raise()
    }
}

fn kernel(keywords: &Keywords<'_>) -> PyResult<Option<Kernel>> {
    let Some(name) = keywords.take::<String>("kernel")? else { return Ok(None) };
    let parameter = |default| keywords.take("kernel_parameter").map(|given| given.unwrap_or(default));
    Ok(Some(match name.as_str() {
        "gibbs" => Kernel::Gibbs,
        "tsallis" => Kernel::Tsallis(parameter(1.5)?),
        "burg" => Kernel::Burg,
        "mixture" => Kernel::Mixture(parameter(0.75)?),
        "entropy-barrier" => Kernel::EntropyBarrier,
        "inverse-power" => Kernel::InversePower(parameter(1.0)?),
        "arcsine" => Kernel::Arcsine,
        _ => return Err(PyValueError::new_err(format!("there is no kernel `{name}`"))),
    }))
}

pub fn settings(py: Python<'_>, keywords: &Keywords<'_>) -> PyResult<Settings> {
    let mut settings = Settings::default();
    (settings.method, settings.resources, settings.kernel) =
        (keywords.choice("method")?, keywords.resources()?, kernel(keywords)?);
    (settings.tolerance, settings.beta) =
        (keywords.take("tol")?.unwrap_or(settings.tolerance), keywords.take("beta")?.unwrap_or(0.0));
    settings.absolute_tolerance = keywords.take("absolute_tol")?.unwrap_or(0.0);
    (settings.mu, settings.lipschitz) = (keywords.take("mu")?, keywords.take("lipschitz")?);
    (settings.strong_convexity, settings.distance) =
        (keywords.take("strong_convexity")?, keywords.take("distance")?);
    settings.seed = keywords.take("seed")?.unwrap_or(0);
    settings.starts = keywords.take("starts")?;
    let start = |start: Any<'_>| match start.extract::<PathBuf>() {
        Ok(path) => crate::run::released(py, || dikin::io::read_start(path)).or_raise(),
        Err(_) => arrays::vector(&start).map(Into::into),
    };
    settings.warm_start = keywords.take("warm_start")?.map(start).transpose()?;
    Ok(settings)
}

/// Returns the fields of `dikin.Solution`.
#[pyfunction]
pub fn solve<'py>(
    problem: &Bound<'py, Problem>,
    options: Bound<'py, PyDict>,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, own, keywords) = (problem.py(), problem.get(), Keywords(Some(options)));
    let output = keywords.take::<PathBuf>("output")?.map(Output::for_solution).transpose().or_raise()?;
    let report = keywords.take::<PathBuf>("report")?.map(Output::for_report).transpose().or_raise()?;
    let settings = settings(py, &keywords)?;
    let observer = Observer::new(&keywords, &settings.resources)?;
    keywords.finish()?;
    let solution = own.run(
        py,
        &settings,
        || dikin::solve_with(&own.problem, &settings, observer.watching()),
        |solution| {
            let written = output.iter().try_for_each(|output| output.write_solution(&own.problem, solution));
            written.and(
                report.iter().try_for_each(|report| report.write_solution_report(&own.problem, solution)),
            )
        },
    )?;
    observer.finish()?;
    fields(py, &own.problem, &solution)
}

pub fn fields<'py>(
    py: Python<'py>,
    problem: &dikin::Problem,
    solution: &Solution,
) -> PyResult<Bound<'py, PyDict>> {
    let Solution { status, objective, x, multipliers, certificate, proof, method, run, .. } = solution;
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
    fields.set_item("names", problem.names())?;
    fields.set_item("proof", proof.as_ref().map(|proof| array(py, &proof.vector)).transpose()?)?;
    Ok(fields)
}
