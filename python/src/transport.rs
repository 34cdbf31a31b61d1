//! Transport between points, which `dikin/_transport.py` presents.

use dikin::transport::{Settings, Shipment, Transport, solve_with};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, array};
use crate::errors::OrRaise;
use crate::run::{Keywords, Observer, account, released, watched};

type Any<'py> = Bound<'py, PyAny>;

#[pyclass(frozen, module = "dikin._native")]
pub struct Coupling(dikin::transport::Coupling);

#[pymethods]
impl Coupling {
    #[new]
    fn new(sources: Any<'_>, targets: Any<'_>, options: Bound<'_, PyDict>) -> PyResult<Self> {
        let (keywords, mut settings) = (Keywords(Some(options)), Settings::default());
        let masses = |key| keywords.take::<Any<'_>>(key)?.as_ref().map(arrays::vector).transpose();
        let mut transport = Transport::new(arrays::stored(&sources)?, arrays::stored(&targets)?);
        (transport.source_masses, transport.target_masses) =
            (masses("source_masses")?, masses("target_masses")?);
        (transport.distance, transport.penalty) = (keywords.choice("distance")?, keywords.take("penalty")?);
        transport.entropy = keywords.take("entropy")?.unwrap_or(0.0);
        settings.tolerance = keywords.take("tol")?.unwrap_or(settings.tolerance);
        settings.resources = keywords.resources()?;
        let observer = Observer::new(&keywords, &settings.resources)?;
        keywords.finish()?;
        let work = || solve_with(&transport, &settings, observer.watching());
        let coupling = watched(sources.py(), &settings.resources, || false, work)?.or_raise()?;
        observer.finish().map(|()| Self(coupling))
    }

    /// Those of `dikin.Coupling`, with the plan as its three columns.
    fn fields<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (own, fields) = (&self.0, account(py, self.0.status, self.0.method.name(), &self.0.run)?);
        for (key, value) in [
            ("cost", own.cost),
            ("objective", own.objective),
            ("gap", own.gap),
            ("infeasibility", own.infeasibility),
        ] {
            fields.set_item(key, value)?;
        }
        fields.set_item("source_potentials", array(py, &own.source_potentials)?)?;
        fields.set_item("target_potentials", array(py, &own.target_potentials)?)?;
        let column = |value: fn(&Shipment) -> f64| array(py, &Vec::from_iter(own.plan.iter().map(value)));
        let plan =
            [column(|own| own.source as f64)?, column(|own| own.target as f64)?, column(|own| own.mass)?];
        fields.set_item("plan", plan)?;
        Ok(fields)
    }

    /// The product's columns, one after another.
    fn apply<'py>(&self, values: Any<'py>, is_transposed: bool) -> PyResult<Any<'py>> {
        let (py, values) = (values.py(), arrays::stored(&values)?);
        let product = released(py, || {
            if is_transposed { self.0.apply_transposed(&values) } else { self.0.apply(&values) }
        });
        array(py, product.or_raise()?.as_slice())
    }
}
