//! An assignment with its scenario, and what can be read from them.

use std::collections::BTreeMap;
use std::path::PathBuf;

use dikin::io::{self, Output};
use dikin::traffic::{self, Id, LinkQuery, Routes, Validation};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, array};
use crate::errors::OrRaise;
use crate::run::{account, released};
use crate::traffic::{Any, names};

#[pyclass(frozen, module = "dikin._native")]
pub struct Assignment {
    pub period: String,
    pub scenario: traffic::Scenario,
    pub assignment: traffic::Assignment,
}

impl Assignment {
    fn routes(&self) -> PyResult<&Routes> {
        self.assignment.routes.as_deref().ok_or_else(|| {
            PyValueError::new_err(format!("this run of {} keeps no paths", self.assignment.method))
        })
    }
}

type Trips = Vec<(String, String, f64)>;

fn as_text<'i>(trips: impl Iterator<Item = (&'i Id, &'i Id, f64)>) -> Trips {
    trips.map(|(from, to, trips)| (from.to_string(), to.to_string(), trips)).collect()
}

#[pymethods]
impl Assignment {
    /// The fields of `dikin.Assignment`.
    fn fields<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let own = &self.assignment;
        let fields = account(py, own.status, own.method.name(), &own.run)?;
        let numbers = [
            ("objective", own.objective),
            ("gap", own.gap),
            ("infeasibility", own.infeasibility),
            ("total_cost", own.total_cost),
            ("intrazonal_trips", own.intrazonal_trips),
            ("dropped_trips", own.dropped_trips),
        ];
        numbers.into_iter().try_for_each(|(key, value)| fields.set_item(key, value))?;
        for (key, values) in
            [("flows", &own.flows), ("times", &own.times), ("marginal_tolls", &own.marginal_tolls)]
        {
            fields.set_item(key, array(py, values)?)?;
        }
        fields.set_item(
            "class_flows",
            own.classes.iter().map(|class| array(py, &class.flows)).collect::<PyResult<Vec<_>>>()?,
        )?;
        fields.set_item(
            "class_costs",
            own.classes.iter().map(|class| array(py, &class.costs)).collect::<PyResult<Vec<_>>>()?,
        )?;
        fields.set_item(
            "class_names",
            self.scenario.classes.iter().map(|class| &class.name).collect::<Vec<_>>(),
        )?;
        fields.set_item(
            "vehicle_distances",
            Vec::from_iter(own.classes.iter().map(|class| class.vehicle_distance)),
        )?;
        fields
            .set_item("vehicle_times", Vec::from_iter(own.classes.iter().map(|class| class.vehicle_time)))?;
        fields
            .set_item("toll_revenues", Vec::from_iter(own.classes.iter().map(|class| class.toll_revenue)))?;
        fields.set_item(
            "turn_times",
            BTreeMap::from_iter(own.turns.iter().map(|(turn, own)| (*turn, own.1))),
        )?;
        Ok(fields)
    }

    fn zones(&self) -> Vec<String> {
        names(&self.scenario.zones())
    }

    fn attribute(&self, name: &str) -> PyResult<Vec<String>> {
        self.scenario.network.attribute(name).or_raise()
    }

    fn has_link_ids(&self) -> bool {
        self.scenario.network.links().iter().any(|link| link.id.is_some())
    }

    fn link_columns<'py>(&self, py: Python<'py>) -> PyResult<Vec<(String, Any<'py>)>> {
        let columns = self.assignment.link_columns(&self.scenario).into_iter();
        columns.map(|(name, values)| Ok((name, array(py, &values)?))).collect()
    }

    /// Cost, time, distance and toll, the means if there are routes, and the attributes, each by columns. An attribute without
    /// numbers is a column of the network's file.
    fn skims<'py>(
        &self,
        py: Python<'py>,
        class: usize,
        attributes: Vec<(String, Option<Any<'py>>)>,
    ) -> PyResult<Vec<Any<'py>>> {
        let mut scenario = self.scenario.clone();
        for (name, values) in attributes {
            let own = || scenario.network.numeric_attribute(&name).or_raise();
            let values = values.as_ref().map_or_else(own, arrays::vector)?;
            scenario.skimmed.push((name, values));
        }
        let skims = released(py, || traffic::skims(&scenario, &self.assignment, class)).or_raise()?;
        [skims.cost, skims.time, skims.distance, skims.toll]
            .iter()
            .chain(skims.means.iter().flatten())
            .chain(skims.attributes.iter().map(|own| &own.1))
            .map(|matrix| array(py, matrix.as_slice()))
            .collect()
    }

    /// The links are text, or groups of indices.
    fn select<'py>(&self, class: usize, links: Any<'py>) -> PyResult<(Any<'py>, Trips)> {
        let query = match links.extract::<String>() {
            Ok(text) => LinkQuery::parse(&self.scenario.network, &text),
            Err(_) => LinkQuery::new(&self.scenario.network, links.extract()?),
        };
        let selection = self.routes()?.select(class, &query.or_raise()?);
        Ok((
            array(links.py(), &selection.flows)?,
            as_text(selection.trips.iter().map(|own| (&own.0, &own.1, own.2))),
        ))
    }

    /// A class's demand, without its scale.
    fn trips(&self, class: usize) -> Trips {
        let demand = &self.scenario.classes[class].demand;
        as_text(demand.entries().map(|(from, to, trips)| (from, to, trips / demand.scale())))
    }

    /// The validation as JSON, and each count with its flow and its GEH.
    fn validate(&self, path: PathBuf, report: Option<PathBuf>) -> PyResult<(String, Vec<[f64; 3]>)> {
        let Self { period, scenario, assignment } = self;
        let counts = io::read_counts(path, &[(period.clone(), scenario.clone())]).or_raise()?;
        let validation = Validation::new(&counts, &[(period, assignment)]).or_raise()?;
        if let Some(path) = report {
            Output::for_report(path)
                .and_then(|page| page.write_day_report(&[(period, scenario, assignment)], &counts))
                .or_raise()?;
        }
        let rows = counts
            .iter()
            .zip(&validation.flows)
            .map(|(count, &flow)| [count.vehicles, flow, count.geh(flow)]);
        Ok((serde_json::to_string(&validation).expect("every key is a string"), rows.collect()))
    }

    fn paths(&self, class: usize) -> PyResult<(Trips, Vec<Vec<usize>>)> {
        Ok(self
            .routes()?
            .paths(class)
            .map(|path| ((path.origin.to_string(), path.destination.to_string(), path.trips), path.links))
            .unzip())
    }

    fn subarea(&self, class: usize, nodes: Vec<String>) -> PyResult<Trips> {
        let nodes: Vec<Id> = nodes.iter().map(|node| node.as_str().into()).collect();
        let trips = self.routes()?.subarea(class, &self.scenario.network, &nodes).or_raise()?;
        Ok(as_text(trips.iter().map(|own| (&own.0, &own.1, own.2))))
    }

    fn turn_volumes(&self, class: usize) -> PyResult<BTreeMap<(usize, usize), f64>> {
        Ok(self.routes()?.turn_volumes(class))
    }
}
