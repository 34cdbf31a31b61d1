//! NumPy and SciPy arrays in and out. `dikin/_arrays.py` first brings them into a few plain forms.

use pyo3::buffer::{Element, PyBuffer};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyByteArray;

use crate::errors::{Failure, OrRaise};
use crate::rule::Rule;

type Any<'py> = Bound<'py, PyAny>;

fn plain<'py>(kind: &str, object: &Any<'py>) -> PyResult<Any<'py>> {
    object.py().import("dikin._arrays")?.call_method1(kind, (object,))
}

fn copy<T: Element>(array: &Any<'_>) -> PyResult<Vec<T>> {
    if array.len()? == 0 { Ok(Vec::new()) } else { PyBuffer::get(array)?.to_vec(array.py()) }
}

/// A contiguous array's own memory.
struct Borrowed<T>(PyBuffer<T>);

impl<T: Element> AsRef<[T]> for Borrowed<T> {
    fn as_ref(&self) -> &[T] {
        // SAFETY: pyo3 has checked the type and the alignment, and the array cannot move or shrink
        // while its buffer is held. That nobody writes to it is the caller's part, as in any NumPy
        // routine that releases the GIL. A copy would double the memory of the largest problems.
        self.0.as_slice_ptr().map_or(&[], |slice| unsafe { slice.as_ref() })
    }
}

/// A rule or an array. The failure of a user's operator joins the `failures`.
pub fn matrix(object: &Any<'_>, failures: &mut Vec<Failure>) -> PyResult<dikin::Matrix> {
    let rule = object.py().import("dikin._rules")?.call_method1("native", (object,))?;
    let Ok(rule) = rule.cast::<Rule>() else { return stored(object) };
    failures.extend(rule.get().failure.clone());
    Ok(rule.get().matrix.clone())
}

/// An array, whose memory is shared if it is dense.
pub fn stored(object: &Any<'_>) -> PyResult<dikin::Matrix> {
    let (rows, cols, is_transposed, data, indices): (usize, usize, bool, Any<'_>, Option<[Any<'_>; 2]>) =
        plain("matrix", object)?.extract()?;
    let matrix = match indices {
        Some([offsets, columns]) => {
            let (offsets, columns, data) = (copy(&offsets)?, copy(&columns)?, copy(&data)?);
            crate::run::released(object.py(), || {
                dikin::Matrix::from_compressed_rows(cols, offsets, columns, data)
            })
        }
        None if rows * cols == 0 => dikin::Matrix::from_row_major(rows, cols, Vec::new()),
        None => match PyBuffer::<f32>::get(&data) {
            Ok(single) => dikin::Matrix::from_shared_f32(rows, cols, Borrowed(single)),
            Err(_) => dikin::Matrix::from_shared(rows, cols, Borrowed(PyBuffer::get(&data)?)),
        },
    };
    matrix.map(|matrix| if is_transposed { matrix.transposed() } else { matrix }).or_raise()
}

pub fn vector(object: &Any<'_>) -> PyResult<Vec<f64>> {
    copy(&plain("vector", object)?)
}

/// One number for all entries, or a vector.
pub fn values(object: &Any<'_>) -> PyResult<dikin::Values> {
    let vector_of_floats =
        PyBuffer::<f64>::get(object).ok().filter(|own| own.dimensions() == 1 && own.item_count() > 0);
    if let Some(buffer) = vector_of_floats.filter(|_| !object.hasattr("mask").unwrap_or(true)) {
        return buffer.to_vec(object.py()).map(Into::into);
    }
    match plain("scalar", object)?.extract::<Option<f64>>()? {
        Some(value) => Ok(value.into()),
        None => vector(object).map(Into::into),
    }
}

pub fn array<'py>(py: Python<'py>, values: &[f64]) -> PyResult<Any<'py>> {
    static FROM_BUFFER: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    FROM_BUFFER
        .import(py, "numpy", "frombuffer")?
        .call1((PyByteArray::new(py, bytemuck::cast_slice(values)),))
}

/// Positions among the variables, from an array of `uintp`.
pub fn positions(array: &Any<'_>) -> PyResult<Vec<usize>> {
    copy(array)
}
