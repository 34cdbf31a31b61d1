//! Matrices that are given by a rule, which `dikin/_rules.py` presents.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{self, array};
use crate::errors::{Failure, OrRaise};
use crate::run::released;

type Any<'a, 'py> = &'a Bound<'py, PyAny>;

/// An object with the methods of SciPy's `LinearOperator`.
struct Operator {
    object: Py<PyAny>,
    shape: (usize, usize),
    failure: Failure,
}

impl Operator {
    fn call(&self, method: &str, x: &[f64], product: &mut [f64]) {
        product.fill(f64::NAN);
        self.failure.guard(|py| {
            let image = arrays::vector(&self.object.bind(py).call_method1(method, (array(py, x)?,))?)?;
            if image.len() != product.len() {
                let (given, wanted) = (image.len(), product.len());
                return Err(PyValueError::new_err(format!(
                    "`{method}` returned {given} numbers in place of {wanted}"
                )));
            }
            product.copy_from_slice(&image);
            Ok(())
        });
    }
}

impl dikin::LinearOperator for Operator {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) {
        self.call("matvec", x, product);
    }

    fn multiply_transposed(&self, y: &[f64], product: &mut [f64]) {
        self.call("rmatvec", y, product);
    }
}

#[pyclass(frozen, module = "dikin._native")]
pub struct Rule {
    pub matrix: dikin::Matrix,
    /// That of the user's operator in it.
    pub failure: Option<Failure>,
}

fn built(py: Python<'_>, build: impl FnOnce() -> dikin::Result<dikin::Matrix> + Send) -> PyResult<Rule> {
    Ok(Rule { matrix: released(py, build).or_raise()?, failure: None })
}

#[pymethods]
impl Rule {
    #[staticmethod]
    fn convolution(kernel: Any<'_, '_>, kernel_shape: Vec<usize>, shape: Vec<usize>) -> PyResult<Self> {
        let weights = arrays::vector(kernel)?;
        built(kernel.py(), || dikin::Matrix::convolution(weights, &kernel_shape, &shape))
    }

    #[staticmethod]
    fn differences(py: Python<'_>, shape: Vec<usize>) -> PyResult<Self> {
        built(py, || dikin::Matrix::differences(&shape))
    }

    #[staticmethod]
    fn gaussian_kernel(rows: Any<'_, '_>, columns: Any<'_, '_>, width: f64) -> PyResult<Self> {
        let points = [arrays::stored(rows)?, arrays::stored(columns)?];
        built(rows.py(), || dikin::Matrix::gaussian_kernel(&points[0], &points[1], width))
    }

    #[staticmethod]
    fn operator(object: Any<'_, '_>) -> PyResult<Self> {
        let (shape, failure) = (object.getattr("shape")?.extract()?, Failure::default());
        let own = Operator { object: object.clone().unbind(), shape, failure: failure.clone() };
        let rule = built(object.py(), || dikin::Matrix::from_operator(own));
        Failure::raise([&failure])?;
        Ok(Self { failure: Some(failure), ..rule? })
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.matrix.nrows(), self.matrix.ncols())
    }

    fn transposed(&self) -> Self {
        Self { matrix: self.matrix.transposed(), failure: self.failure.clone() }
    }

    fn with_ones(&self, py: Python<'_>) -> Self {
        Self { matrix: released(py, || self.matrix.with_column_of_ones()), failure: self.failure.clone() }
    }

    fn multiply<'py>(&self, x: Any<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        let (py, x) = (x.py(), arrays::vector(x)?);
        let product = released(py, || self.matrix.multiply(&x));
        Failure::raise(&self.failure)?;
        array(py, &product.or_raise()?)
    }
}
