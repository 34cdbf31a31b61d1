//! What an assignment returns.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::{Method, Routes, Scenario};
use crate::solve::{Run, Status};

/// The flows that a run ended with, whatever its status. It serialises without its vectors.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Assignment {
    /// How the run ended.
    pub status: Status,
    /// Beckmann's objective or, for a system optimum, the total cost. A vehicle counts by its equivalent.
    pub objective: f64,
    /// (total cost − cost on shortest paths) / total cost, by exact shortest paths at these flows.
    /// For a system optimum both are in marginal costs.
    pub gap: f64,
    /// The most by which flow is not conserved at a node, over the number of trips.
    pub infeasibility: f64,
    /// The cost of all trips.
    pub total_cost: f64,
    /// Trips within a zone, which use no link.
    pub intrazonal_trips: f64,
    /// Trips left out because they have no path.
    pub dropped_trips: f64,
    /// The passenger cars assigned to each link, without its preload. It is never negative.
    #[serde(skip)]
    pub flows: Vec<f64>,
    /// The travel time of each link.
    #[serde(skip)]
    pub times: Vec<f64>,
    /// For a system optimum, the toll on each link, in units of time and for one passenger car, that
    /// makes it an equilibrium: the flow times the slope of the time. Otherwise empty.
    #[serde(skip)]
    pub marginal_tolls: Vec<f64>,
    /// The passenger cars and the time of each turn that has a delay function, by the indices of its two links.
    #[serde(skip)]
    pub turns: BTreeMap<(usize, usize), (f64, f64)>,
    /// The paths, unless the method is link-based.
    #[serde(skip)]
    pub routes: Option<Arc<Routes>>,
    /// The links as each class of the scenario uses them.
    pub classes: Vec<ClassFlows>,
    /// The method that found the flows; never `auto`.
    pub method: Method,
    /// What the run used.
    #[serde(flatten)]
    pub run: Run,
}

impl Assignment {
    /// The headings and the numbers of [the table of flows](crate::io::Output::write_flows). NaN stands for an empty cell.
    pub fn link_columns(&self, scenario: &Scenario) -> Vec<(String, Vec<f64>)> {
        let (Self { flows, times, classes, marginal_tolls, .. }, network) = (self, &scenario.network);
        let costs = classes.first().map_or(times, |class| &class.costs);
        let common = [("flow", flows), ("cost", costs), ("time", times), ("marginal_toll", marginal_tolls)];
        let common = common.into_iter().filter(|column| !column.1.is_empty());
        let mut columns = Vec::from_iter(common.map(|(name, values)| (name.to_owned(), values.clone())));
        for class in classes.iter().filter(|_| classes.len() > 1 || scenario.classes[0].equivalent != 1.0) {
            let name = &class.name;
            columns.extend([
                (format!("flow_{name}"), class.flows.clone()),
                (format!("cost_{name}"), class.costs.clone()),
            ]);
        }
        let links = network.links().iter();
        let ratios =
            links.clone().zip(flows).map(|(link, &flow)| link.volume_over_capacity(flow).unwrap_or(f64::NAN));
        let speeds = links.zip(times).map(|(link, &time)| network.speed(link, time).unwrap_or(f64::NAN));
        columns.extend([
            ("volume_over_capacity".to_owned(), ratios.collect()),
            ("speed".to_owned(), speeds.collect()),
        ]);
        columns
    }

    /// Whether it has as many links and classes.
    pub(crate) fn is_of(&self, scenario: &Scenario) -> bool {
        (self.flows.len(), self.classes.len()) == (scenario.network.links().len(), scenario.classes.len())
    }
}

/// One class's part of an [`Assignment`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ClassFlows {
    /// Its name, or its number from 1.
    pub name: String,
    /// The sum of its vehicles' distances, in the links' unit of length.
    pub vehicle_distance: f64,
    /// The sum of their times, turn penalties included.
    pub vehicle_time: f64,
    /// The sum of the tolls that they pay.
    pub toll_revenue: f64,
    /// The class's vehicles on each link.
    #[serde(skip)]
    pub flows: Vec<f64>,
    /// What each link costs it; infinity if it is barred.
    #[serde(skip)]
    pub costs: Vec<f64>,
}
