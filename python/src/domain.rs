//! `dikin.Domain`.

use pyo3::prelude::*;

use crate::arrays::values;

/// The set in which the variables must lie.
///
/// A symmetric matrix is its upper triangle, column by column, with the entries off the diagonal
/// times √2. Any other matrix is its rows, one after another.
#[pyclass(frozen, module = "dikin")]
pub struct Domain(pub dikin::Domain);

#[pymethods]
impl Domain {
    /// No restriction.
    #[staticmethod]
    fn free() -> Self {
        Self(dikin::Domain::free())
    }

    /// x ≥ 0.
    #[staticmethod]
    fn orthant() -> Self {
        Self(dikin::Domain::orthant())
    }

    /// lower ≤ x ≤ upper. Bounds may be infinite, or equal.
    #[staticmethod]
    fn bounds(lower: &Bound<'_, PyAny>, upper: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(dikin::Domain::bounds(values(lower)?, values(upper)?)))
    }

    /// x ≥ 0, and Σx = total or at most that.
    #[staticmethod]
    #[pyo3(signature = (total = 1.0, *, at_most = false))]
    fn simplex(total: f64, at_most: bool) -> Self {
        Self(if at_most { dikin::Domain::simplex_at_most(total) } else { dikin::Domain::simplex(total) })
    }

    /// x ≥ 0, in consecutive blocks of these sizes that each sum to their total, by default 1.
    #[staticmethod]
    #[pyo3(signature = (sizes, totals = None))]
    fn simplices(sizes: Vec<usize>, totals: Option<&Bound<'_, PyAny>>) -> PyResult<Self> {
        Ok(Self(dikin::Domain::simplices(sizes, totals.map_or(Ok(1.0.into()), values)?)))
    }

    /// ‖x‖₁ ≤ radius.
    #[staticmethod]
    #[pyo3(signature = (radius = 1.0))]
    fn l1_ball(radius: f64) -> Self {
        Self(dikin::Domain::l1_ball(radius))
    }

    /// ‖x‖₂ ≤ radius, and perhaps x ≥ 0.
    #[staticmethod]
    #[pyo3(signature = (radius = 1.0, *, non_negative = false))]
    fn l2_ball(radius: f64, non_negative: bool) -> Self {
        Self(if non_negative {
            dikin::Domain::non_negative_l2_ball(radius)
        } else {
            dikin::Domain::l2_ball(radius)
        })
    }

    /// ‖x‖∞ ≤ radius and ‖x‖₁ ≤ k·radius.
    #[staticmethod]
    #[pyo3(signature = (k, radius = 1.0))]
    fn k_sparse(k: usize, radius: f64) -> Self {
        Self(dikin::Domain::k_sparse(k, radius))
    }

    /// The positive semidefinite matrices of this order and trace.
    #[staticmethod]
    #[pyo3(signature = (order, trace = 1.0))]
    fn spectraplex(order: usize, trace: f64) -> Self {
        Self(dikin::Domain::spectraplex(order, trace))
    }

    /// The matrices whose singular values sum to at most the radius.
    #[staticmethod]
    #[pyo3(signature = (rows, columns, radius = 1.0))]
    fn nuclear_ball(rows: usize, columns: usize, radius: f64) -> Self {
        Self(dikin::Domain::nuclear_ball(rows, columns, radius))
    }

    /// The (t, w) with ‖w‖₂ ≤ t.
    #[staticmethod]
    fn second_order_cone() -> Self {
        Self(dikin::Domain::second_order_cone())
    }

    /// The positive semidefinite matrices of this order.
    #[staticmethod]
    fn semidefinite_cone(order: usize) -> Self {
        Self(dikin::Domain::semidefinite_cone(order))
    }

    /// The (x, y, z) with y·exp(x/y) ≤ z.
    #[staticmethod]
    fn exponential_cone() -> Self {
        Self(dikin::Domain::exponential_cone())
    }

    /// The (t, Q) with Q's largest singular value at most t.
    #[staticmethod]
    fn operator_norm_cone(rows: usize, columns: usize) -> Self {
        Self(dikin::Domain::operator_norm_cone(rows, columns))
    }

    /// Consecutive blocks of variables, each a (size, domain) pair.
    #[staticmethod]
    fn product(parts: Vec<(usize, Bound<'_, Self>)>) -> Self {
        Self(dikin::Domain::product(parts.iter().map(|(size, part)| (*size, part.get().0.clone()))))
    }
}
