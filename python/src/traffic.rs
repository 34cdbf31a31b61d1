//! Scenarios, which `dikin/_traffic.py` presents. Nodes and zones cross as text.

use std::path::PathBuf;
use std::sync::Arc;

use dikin::io::{self, Output};
use dikin::traffic::{self, AdjustSettings, Class, Delay, Demand, Id, Link, Network, Settings, WarmStart};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays;
use crate::assignment::Assignment;
use crate::errors::OrRaise;
use crate::run::{Keywords, Observer, released, watched};

pub type Any<'py> = Bound<'py, PyAny>;

pub fn names(ids: &[Id]) -> Vec<String> {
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

type Turn = (usize, usize, f64, Option<[f64; 3]>);

#[pyclass(module = "dikin._native")]
pub struct Scenario {
    period: String,
    scenario: traffic::Scenario,
    /// What a new class begins as.
    template: Class,
}

impl Scenario {
    fn without_classes(network: Network, template: Class) -> Self {
        Self { period: String::new(), scenario: traffic::Scenario::new(network, []), template }
    }

    /// Of a file, or of the zones and a square matrix by rows.
    fn demand(&self, demand: &Any<'_>) -> PyResult<Demand> {
        if let Ok(path) = demand.extract::<PathBuf>() {
            return released(demand.py(), || io::read_demand(path, &self.scenario.network)).or_raise();
        }
        let (zones, matrix): (Vec<String>, Any<'_>) = demand.extract()?;
        let zones: Vec<Id> = zones.iter().map(|zone| zone.as_str().into()).collect();
        let pairs = zones.iter().flat_map(|from| zones.iter().map(move |to| (from, to)));
        let entries =
            pairs.zip(arrays::vector(&matrix)?).filter(|((from, to), trips)| *trips != 0.0 || from == to);
        Demand::new(entries.map(|((from, to), trips)| (from.clone(), to.clone(), trips))).or_raise()
    }

    /// The scenario and the settings that these keywords make of it.
    fn prepared(&self, py: Python<'_>, keywords: &Keywords<'_>) -> PyResult<(traffic::Scenario, Settings)> {
        let (mut scenario, mut settings) = (self.scenario.clone(), Settings::default());
        scenario.set_factors(keywords.take("toll_factor")?, keywords.take("distance_factor")?);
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
                .and_then(|path| released(py, || io::read_traffic_start(path)).or_raise()),
        };
        settings.warm_start = keywords.take("warm_start")?.map(start).transpose()?;
        Ok((scenario, settings))
    }
}

#[pymethods]
impl Scenario {
    #[staticmethod]
    /// The classes of these names or indices get their trips later.
    fn read(
        py: Python<'_>,
        path: PathBuf,
        period: String,
        supplied: (Vec<String>, Vec<usize>),
    ) -> PyResult<Self> {
        let is_supplied = |index: usize, name: &str| {
            supplied.0.iter().any(|own| own == name) || supplied.1.contains(&index)
        };
        let scenario = released(py, || io::read_period(&path, &period, is_supplied)).or_raise()?;
        Ok(Self { period, scenario, template: Class::new(Demand::default()) })
    }

    #[staticmethod]
    fn read_network(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        let mut scenario = released(py, || io::read_network(path)).or_raise()?;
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

    fn class_names(&self) -> Vec<&str> {
        self.scenario.classes.iter().map(|class| &*class.name).collect()
    }

    /// A turn has its two links, its penalty and perhaps a capacity with BPR's two constants.
    fn amend(
        &mut self,
        blocked: Vec<String>,
        places: Vec<(String, [f64; 2])>,
        turns: Vec<Turn>,
    ) -> PyResult<()> {
        let network = self.scenario.network.clone().block_nodes(blocked.iter().map(String::as_str));
        self.scenario.network =
            network.with_coordinates(places.iter().map(|(node, place)| (node.as_str(), *place)));
        let network = &mut self.scenario.network;
        let set = |(from, to, penalty, bpr): Turn| match bpr {
            Some([capacity, b, power]) => {
                network.set_turn_delay(from, to, Delay::bpr(penalty, capacity, b, power))
            }
            None => network.set_turn(from, to, penalty),
        };
        turns.into_iter().try_for_each(set).or_raise()
    }

    /// In place of the file of a scenario's class.
    fn supply(&mut self, class: usize, demand: Any<'_>) -> PyResult<()> {
        let demand = self.demand(&demand)?.scaled(self.scenario.classes[class].demand.scale()).or_raise()?;
        self.scenario.classes[class].demand = Arc::new(demand);
        Ok(())
    }

    fn add_class(&mut self, demand: Any<'_>, options: Bound<'_, PyDict>) -> PyResult<()> {
        let keywords = Keywords(Some(options));
        let mut class = self.template.clone();
        (class.demand, class.name, class.equivalent) =
            (Arc::new(self.demand(&demand)?), keywords.require("name")?, keywords.require("equivalent")?);
        class.toll_factor = keywords.take("toll_factor")?.unwrap_or(class.toll_factor);
        class.distance_factor = keywords.take("distance_factor")?.unwrap_or(class.distance_factor);
        class.tolls = keywords.take::<Any<'_>>("tolls")?.as_ref().map(arrays::vector).transpose()?;
        class.barred.extend(keywords.require::<Vec<usize>>("barred")?);
        self.scenario.classes.push(class);
        keywords.finish()
    }

    fn assign(&self, options: Bound<'_, PyDict>) -> PyResult<Assignment> {
        let (py, keywords) = (options.py(), Keywords(Some(options)));
        let (scenario, settings) = self.prepared(py, &keywords)?;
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
        observer.finish().map(|()| Assignment { period: self.period.clone(), scenario, assignment })
    }

    /// The adjustment as JSON, and the equilibrium of its trips.
    fn adjust(&self, counts: PathBuf, options: Bound<'_, PyDict>) -> PyResult<(String, Assignment)> {
        let (py, keywords, mut settings) = (options.py(), Keywords(Some(options)), AdjustSettings::default());
        let scenario;
        (scenario, settings.assignment) = self.prepared(py, &keywords)?;
        settings.count_error = keywords.take("count_error")?.unwrap_or(settings.count_error);
        settings.hold_out = keywords.take("hold_out")?.unwrap_or(settings.hold_out);
        settings.rounds = keywords.take("rounds")?.unwrap_or(settings.rounds);
        settings.max_factor = keywords.take("max_factor")?;
        keywords.finish()?;
        let periods = [(self.period.clone(), scenario)];
        let work = || traffic::adjust(&periods, &io::read_counts(counts, &periods)?, &settings);
        let mut adjustment = watched(py, &settings.assignment.resources, || false, work)?.or_raise()?;
        let summary = serde_json::to_string(&adjustment).expect("every key is a string");
        let (period, scenario) = adjustment.periods.remove(0);
        Ok((summary, Assignment { period, scenario, assignment: adjustment.assignments.remove(0) }))
    }
}
