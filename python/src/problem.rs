//! `dikin.Problem`, and its solution.

use std::path::PathBuf;

use dikin::io::{Output, ReadOptions};
use dikin::{Constraint, Data, Kernel, Settings};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays;
use crate::domain::Domain;
use crate::errors::{Failure, OrRaise};
use crate::run::{Keywords, Observer, watched};
use crate::solution::fields;
use crate::term::Term;

type Any<'py> = Bound<'py, PyAny>;

#[pyclass(frozen, module = "dikin._native")]
pub struct Problem {
    pub problem: dikin::Problem,
    failures: Vec<Failure>,
}

/// A matrix or a list of terms, its sides, its variables, its name, and its rows' names. Equalities have no upper side.
type Stated<'py> =
    (Any<'py>, Option<Any<'py>>, Option<Any<'py>>, Option<Any<'py>>, Option<String>, Option<Vec<String>>);

fn own_terms(terms: &[Bound<'_, Term>], failures: &mut Vec<Failure>) -> Vec<dikin::Term> {
    failures.extend(terms.iter().flat_map(|term| term.get().failures.clone()));
    terms.iter().map(|term| term.get().term.clone()).collect()
}

fn constraint(
    (body, lower, upper, on, name, rows): Stated<'_>,
    failures: &mut Vec<Failure>,
) -> PyResult<Constraint> {
    let mut own = match (lower, upper) {
        (Some(rhs), None) => Constraint::equalities(arrays::matrix(&body, failures)?, arrays::values(&rhs)?),
        (Some(lower), Some(upper)) => Constraint::inequalities(
            arrays::matrix(&body, failures)?,
            arrays::values(&lower)?,
            arrays::values(&upper)?,
        ),
        (None, upper) => {
            let upper = upper.map_or(Ok(f64::INFINITY), |own| own.extract())?;
            Constraint::at_most(own_terms(&body.extract::<Vec<_>>()?, failures), upper)
        }
    };
    own = on.as_ref().map(arrays::positions).transpose()?.into_iter().fold(own, Constraint::on);
    own = name.into_iter().fold(own, Constraint::name);
    Ok(rows.into_iter().fold(own, Constraint::row_names))
}

/// What `dikin/_data.py` calls it.
pub fn data(key: &str, index: usize) -> PyResult<Data> {
    Ok(match key {
        "term coefficients" => Data::Coefficients(index),
        "term target" => Data::Target(index),
        "term weight" => Data::Weight(index),
        "term matrix" => Data::Matrix(index),
        "domain lower" => Data::Lower,
        "domain upper" => Data::Upper,
        "domain totals" => Data::Totals,
        "constraint rhs" => Data::Rhs(index),
        "constraint lower" => Data::RowLower(index),
        "constraint upper" => Data::RowUpper(index),
        "constraint matrix" => Data::RowMatrix(index),
        _ => return Err(PyValueError::new_err(format!("there is no {key}"))),
    })
}

#[pymethods]
impl Problem {
    #[new]
    #[pyo3(signature = (domain, terms, constraints, start, variables, names))]
    fn new(
        domain: &Bound<'_, Domain>,
        terms: Vec<Bound<'_, Term>>,
        constraints: Vec<Stated<'_>>,
        start: Option<Any<'_>>,
        variables: Option<usize>,
        names: Vec<String>,
    ) -> PyResult<Self> {
        let (py, mut failures) = (domain.py(), Vec::new());
        let mut builder = dikin::Problem::builder(domain.get().0.clone()).names(names).counting_from_zero();
        builder = own_terms(&terms, &mut failures).into_iter().fold(builder, dikin::ProblemBuilder::term);
        for own in constraints {
            builder = builder.constraint(constraint(own, &mut failures)?);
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

    fn changed(&self, key: &str, index: usize, values: &Any<'_>) -> PyResult<Self> {
        let (data, py, values) = (data(key, index)?, values.py(), arrays::values(values)?);
        let problem = crate::run::released(py, || self.problem.with(data, values)).or_raise()?;
        Ok(Self { problem, failures: self.failures.clone() })
    }

    fn rows_of(&self, constraint: usize) -> Option<(usize, usize)> {
        self.problem.rows_of(constraint).map(|rows| (rows.start, rows.end))
    }

    fn constraint_named(&self, name: &str) -> Option<usize> {
        self.problem.constraint_named(name)
    }

    #[getter]
    fn row_names(&self) -> Option<&[String]> {
        self.problem.row_names()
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
    fields(problem, solution)
}
