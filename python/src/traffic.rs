//! Scenarios and assignments, which `dikin/traffic.py` presents. Nodes and zones cross as text.

use std::path::PathBuf;
use std::sync::Arc;

use dikin::io::{self, Output};
use dikin::traffic::{self, Class, Delay, Demand, Id, Link, Network, Routes, Settings, WarmStart};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, array};
use crate::errors::OrRaise;
use crate::run::{Keywords, Observer, account, watched};

type Any<'py> = Bound<'py, PyAny>;

fn names(ids: &[Id]) -> Vec<String> {
    ids.iter().map(Id::to_string).collect()
}

/// A link's id, nodes and function (or `=` and a formula), then time, capacity, two constants, length, toll and preload.
type Row = (Option<String>, String, String, String, [f64; 7]);

fn link(
    (id, from, to, function, [time, capacity, first, second, length, toll, preload]): Row,
) -> PyResult<Link> {
    let delay = match function.as_str() {
        "bpr" => Delay::bpr(time, capacity, first, second),
        "bpr2" => Delay::two_part_bpr(time, capacity, first, second),
        "inrets" => Delay::inrets(time, capacity, first),
        formula if formula.starts_with('=') => {
            Delay::formula(&formula[1..], time, capacity, first, second).or_raise()?
        }
        "conical" => Delay::conical(time, capacity, first),
        "akcelik" => Delay::akcelik(time, capacity, first, second),
        "constant" => Delay::constant(time),
        _ => {
            return Err(PyValueError::new_err(format!(
                "`{function}` is not one of bpr, bpr2, conical, akcelik, inrets, constant"
            )));
        }
    };
    let mut link = Link::new(&*from, &*to, delay);
    (link.id, link.length, link.toll, link.preload) = (id.as_deref().map(Id::from), length, toll, preload);
    Ok(link)
}

#[pyclass(module = "dikin._native")]
pub struct Scenario {
    scenario: traffic::Scenario,
    /// What a new class begins as.
    template: Class,
}

impl Scenario {
    fn without_classes(network: Network, template: Class) -> Self {
        Self { scenario: traffic::Scenario::new(network, []), template }
    }
}

#[pymethods]
impl Scenario {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, period: &str) -> PyResult<Self> {
        let mut periods = crate::run::released(py, || io::read_periods(&path)).or_raise()?;
        let Some(place) = periods.iter().position(|own| own.0 == period) else {
            let names = Vec::from_iter(periods.iter().map(|own| &*own.0)).join(", ");
            let cause = if names.is_empty() {
                "it has no periods".to_owned()
            } else {
                format!("`period` must be one of {names}")
            };
            return Err(PyValueError::new_err(format!("{}: {cause}", path.display())));
        };
        Ok(Self { scenario: periods.remove(place).1, template: Class::new(Demand::default()) })
    }

    #[staticmethod]
    fn read_network(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        let mut scenario = crate::run::released(py, || io::read_network(path)).or_raise()?;
        Ok(Self::without_classes(scenario.network, scenario.classes.remove(0)))
    }

    #[staticmethod]
    fn of_links(rows: Vec<Row>) -> PyResult<Self> {
        let links = rows.into_iter().map(link).collect::<PyResult<_>>()?;
        Ok(Self::without_classes(Network::new(links).or_raise()?, Class::new(Demand::default())))
    }

    fn zones(&self) -> Vec<String> {
        names(&traffic::Scenario::new(self.scenario.network.clone(), []).zones())
    }

    fn ends(&self) -> Vec<(String, String)> {
        self.scenario
            .network
            .links()
            .iter()
            .map(|link| (link.from.to_string(), link.to.to_string()))
            .collect()
    }

    fn adjust(
        &mut self,
        blocked: Vec<String>,
        places: Vec<(String, [f64; 2])>,
        turns: Vec<(usize, usize, f64)>,
    ) -> PyResult<()> {
        let network = self.scenario.network.clone().block_nodes(blocked.iter().map(String::as_str));
        self.scenario.network =
            network.with_coordinates(places.iter().map(|(node, place)| (node.as_str(), *place)));
        turns
            .into_iter()
            .try_for_each(|(from, to, penalty)| self.scenario.network.set_turn(from, to, penalty))
            .or_raise()
    }

    /// The demand is a file, or the zones and a square matrix by rows.
    fn add_class(&mut self, demand: Any<'_>, options: Bound<'_, PyDict>) -> PyResult<()> {
        let (py, network, keywords) = (demand.py(), &self.scenario.network, Keywords(Some(options)));
        let demand = match demand.extract::<PathBuf>() {
            Ok(path) => crate::run::released(py, || io::read_demand(path, network)),
            Err(_) => {
                let (zones, matrix): (Vec<String>, Any<'_>) = demand.extract()?;
                let zones: Vec<Id> = zones.iter().map(|zone| zone.as_str().into()).collect();
                let pairs = zones.iter().flat_map(|from| zones.iter().map(move |to| (from, to)));
                let entries = pairs
                    .zip(arrays::vector(&matrix)?)
                    .filter(|((from, to), trips)| *trips != 0.0 || from == to);
                Demand::new(entries.map(|((from, to), trips)| (from.clone(), to.clone(), trips)))
            }
        };
        let mut class = self.template.clone();
        (class.demand, class.name, class.equivalent) =
            (Arc::new(demand.or_raise()?), keywords.require("name")?, keywords.require("equivalent")?);
        class.toll_factor = keywords.take("toll_factor")?.unwrap_or(class.toll_factor);
        class.distance_factor = keywords.take("distance_factor")?.unwrap_or(class.distance_factor);
        class.tolls = keywords.take::<Any<'_>>("tolls")?.as_ref().map(arrays::vector).transpose()?;
        class.barred.extend(keywords.require::<Vec<usize>>("barred")?);
        self.scenario.classes.push(class);
        keywords.finish()
    }

    fn assign(&self, options: Bound<'_, PyDict>) -> PyResult<Assignment> {
        let (py, keywords, mut scenario, mut settings) =
            (options.py(), Keywords(Some(options)), self.scenario.clone(), Settings::default());
        let (toll_factor, distance_factor) =
            (keywords.take("toll_factor")?, keywords.take("distance_factor")?);
        for class in &mut scenario.classes {
            (class.toll_factor, class.distance_factor) =
                (toll_factor.unwrap_or(class.toll_factor), distance_factor.unwrap_or(class.distance_factor));
        }
        if toll_factor.is_none() {
            scenario.warn_of_ignored_tolls();
        }
        (settings.method, settings.objective, settings.resources) =
            (keywords.choice("method")?, keywords.choice("objective")?, keywords.resources()?);
        (settings.gap, settings.drop_unreachable) = (
            keywords.take("gap")?.unwrap_or(settings.gap),
            keywords.take("drop_unreachable")?.unwrap_or(false),
        );
        (settings.keep_routes, settings.proportional) =
            (keywords.take("keep_routes")?.unwrap_or(true), keywords.take("proportional")?);
        let start = |start: Any<'_>| match start.cast::<Assignment>() {
            Ok(earlier) => Ok(WarmStart::new(&earlier.get().scenario.network, &earlier.get().assignment)),
            Err(_) => start
                .extract::<PathBuf>()
                .and_then(|path| crate::run::released(py, || io::read_traffic_start(path)).or_raise()),
        };
        settings.warm_start = keywords.take("warm_start")?.map(start).transpose()?;
        let output = keywords.take::<PathBuf>("output")?.map(Output::for_flows).transpose().or_raise()?;
        let report = keywords.take::<PathBuf>("report")?.map(Output::for_report).transpose().or_raise()?;
        let observer = Observer::new(&keywords, &settings.resources)?;
        keywords.finish()?;
        let work = || {
            let assignment = traffic::assign_with(&scenario, &settings, observer.watching())?;
            let written = output.iter().try_for_each(|output| output.write_flows(&scenario, &assignment));
            let reported =
                report.iter().try_for_each(|report| report.write_assignment_report(&scenario, &assignment));
            written.and(reported).map(|()| assignment)
        };
        let assignment = watched(py, &settings.resources, || false, work)?.or_raise()?;
        observer.finish().map(|()| Assignment { scenario, assignment })
    }
}

#[pyclass(frozen, module = "dikin._native")]
pub struct Assignment {
    scenario: traffic::Scenario,
    assignment: traffic::Assignment,
}

impl Assignment {
    fn routes(&self) -> PyResult<&Routes> {
        self.assignment.routes.as_deref().ok_or_else(|| {
            PyValueError::new_err(format!("this run of {} keeps no paths", self.assignment.method))
        })
    }
}

type Trips = Vec<(String, String, f64)>;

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
        Ok(fields)
    }

    fn zones(&self) -> Vec<String> {
        names(&self.scenario.zones())
    }

    /// Cost, time, distance and toll, and the means if there are routes, each by columns.
    fn skims<'py>(&self, py: Python<'py>, class: usize) -> PyResult<Vec<Any<'py>>> {
        let skims = crate::run::released(py, || traffic::skims(&self.scenario, &self.assignment, class))
            .or_raise()?;
        [skims.cost, skims.time, skims.distance, skims.toll]
            .iter()
            .chain(skims.means.iter().flatten())
            .map(|matrix| array(py, matrix.as_slice()))
            .collect()
    }

    fn select_link<'py>(&self, py: Python<'py>, class: usize, link: usize) -> PyResult<(Any<'py>, Trips)> {
        let selection = self.routes()?.select_link(class, link);
        Ok((
            array(py, &selection.flows)?,
            selection
                .trips
                .iter()
                .map(|(from, to, trips)| (from.to_string(), to.to_string(), *trips))
                .collect(),
        ))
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
        Ok(trips.iter().map(|(from, to, trips)| (from.to_string(), to.to_string(), *trips)).collect())
    }

    fn turn_volumes(&self, class: usize) -> PyResult<std::collections::BTreeMap<(usize, usize), f64>> {
        Ok(self.routes()?.turn_volumes(class))
    }
}
