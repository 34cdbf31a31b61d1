//! `dikin.Term`, and a Python callable as a term.

use std::ops::Range;

use dikin::Function;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays;
use crate::errors::Failure;
use crate::run::Keywords;

type Any<'a, 'py> = &'a Bound<'py, PyAny>;

#[pyclass(frozen, module = "dikin._native")]
pub struct Term {
    pub term: dikin::Term,
    pub failures: Vec<Failure>,
}

struct Callable {
    function: Py<PyAny>,
    hessian_product: Option<Py<PyAny>>,
    is_convex: bool,
    failure: Failure,
}

impl Callable {
    /// Fills `out` with the vector that `call` returns beside its value, or with NaN after a failure.
    fn call(
        &self,
        out: &mut [f64],
        call: impl for<'py> FnOnce(Python<'py>) -> PyResult<(f64, Bound<'py, PyAny>)>,
    ) -> f64 {
        out.fill(f64::NAN);
        let fill = |py: Python<'_>| {
            let (value, vector) = call(py)?;
            let vector = arrays::vector(&vector)?;
            if vector.len() != out.len() {
                return Err(PyValueError::new_err(format!(
                    "the function returned {} derivatives for {} variables",
                    vector.len(),
                    out.len()
                )));
            }
            out.copy_from_slice(&vector);
            Ok(value)
        };
        self.failure.guard(fill).unwrap_or(f64::NAN)
    }
}

impl dikin::Objective for Callable {
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.call(gradient, |py| self.function.bind(py).call1((arrays::array(py, x)?,))?.extract())
    }

    fn hessian_product(&self, x: &[f64], direction: &[f64], product: &mut [f64]) -> bool {
        let Some(function) = &self.hessian_product else { return false };
        self.call(product, |py| {
            Ok((0.0, function.bind(py).call1((arrays::array(py, x)?, arrays::array(py, direction)?))?))
        });
        true
    }

    fn is_convex(&self) -> bool {
        self.is_convex
    }
}

fn named(name: &str, keywords: &Keywords<'_>, failures: &mut Vec<Failure>) -> PyResult<dikin::Term> {
    let packed = || {
        let (offset, order): (usize, usize) =
            (keywords.take("offset")?.unwrap_or(0), keywords.require("order")?);
        PyResult::<Range<usize>>::Ok(
            offset..offset.saturating_add(order.saturating_mul(order.saturating_add(1)) / 2),
        )
    };
    let parameter = |key: &'static str, default: Option<f64>| match (
        if key == "lambda" { "lambda_" } else { key },
        default,
    ) {
        (key, Some(default)) => Ok(keywords.take(key)?.unwrap_or(default)),
        (key, None) => keywords.require(key),
    };
    let vector = |key: &str| keywords.take::<Bound<'_, PyAny>>(key)?.as_ref().map(arrays::values).transpose();
    match name.replace('_', "-").as_str() {
        "norm" => Ok(vector("groups")?.into_iter().fold(dikin::Term::norm(), dikin::Term::groups)),
        "multinomial" => Ok(dikin::Term::multinomial()),
        "max" => {
            let factors: Vec<Bound<'_, PyAny>> = keywords.take("factors")?.unwrap_or_default();
            Ok(dikin::Term::maximum_of_quadratics(
                factors.iter().map(|own| arrays::matrix(own, failures)).collect::<PyResult<_>>()?,
            ))
        }
        "neg-log-det" => Ok(dikin::Term::neg_log_det(packed()?)),
        "spectral-power" => Ok(dikin::Term::spectral_power(packed()?, keywords.require("exponent")?)),
        spelt => {
            let mut function = Function::named(spelt, parameter)?
                .ok_or_else(|| PyValueError::new_err(format!("there is no function `{name}`")))?;
            if let Some(link) = keywords.take::<String>("link")? {
                function = function
                    .linked(&link)
                    .ok_or_else(|| PyValueError::new_err(format!("{name} has no link `{link}`")))?;
            }
            Ok(vector("exposure")?.into_iter().fold(dikin::Term::new(function), dikin::Term::exposure))
        }
    }
}

#[pymethods]
impl Term {
    #[new]
    #[pyo3(signature = (function, matrix = None, *, target = None, weight = None, **parameters))]
    fn new(
        function: &str,
        matrix: Option<Any<'_, '_>>,
        target: Option<Any<'_, '_>>,
        weight: Option<Any<'_, '_>>,
        parameters: Option<Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let (keywords, mut failures) = (Keywords(parameters), Vec::new());
        let term = named(function, &keywords, &mut failures)?;
        keywords.finish()?;
        let term = matrix
            .map(|own| arrays::matrix(own, &mut failures))
            .transpose()?
            .into_iter()
            .fold(term, dikin::Term::matrix);
        let are_classes = matrix.is_some() && ["logistic", "hinge"].contains(&function);
        let with = if are_classes { dikin::Term::labels } else { dikin::Term::target };
        let term = target.map(arrays::values).transpose()?.into_iter().fold(term, with);
        Ok(Self {
            term: weight.map(arrays::values).transpose()?.into_iter().fold(term, dikin::Term::weight),
            failures,
        })
    }

    fn on(&self, positions: Any<'_, '_>) -> PyResult<Self> {
        Ok(Self {
            term: self.term.clone().on(arrays::positions(positions)?),
            failures: self.failures.clone(),
        })
    }

    #[staticmethod]
    fn linear(coefficients: Any<'_, '_>) -> PyResult<Self> {
        Ok(Self { term: dikin::Term::linear(arrays::values(coefficients)?), failures: Vec::new() })
    }

    #[staticmethod]
    #[pyo3(signature = (matrix, *, weight = 1.0, convex = false))]
    fn quadratic(matrix: Any<'_, '_>, weight: f64, convex: bool) -> PyResult<Self> {
        let mut failures = Vec::new();
        let term = dikin::Term::quadratic(arrays::matrix(matrix, &mut failures)?).weight(weight);
        Ok(Self { term: if convex { term.convex() } else { term }, failures })
    }

    #[staticmethod]
    #[pyo3(signature = (function, *, hessian_product = None, convex = false))]
    pub fn custom(function: Py<PyAny>, hessian_product: Option<Py<PyAny>>, convex: bool) -> Self {
        let failure = Failure::default();
        Self {
            term: dikin::Term::custom(Callable {
                function,
                hessian_product,
                is_convex: convex,
                failure: failure.clone(),
            }),
            failures: vec![failure],
        }
    }
}
