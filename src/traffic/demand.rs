//! Trips, and the travellers who make them.

use std::path::PathBuf;
use std::sync::Arc;

use super::id::Register;
use super::{Id, Network};
use crate::error::{Result, ensure};

/// Trips between zones. A zone is the node of the same name.
#[derive(Clone, Debug, Default)]
pub struct Demand {
    pub(crate) zones: Register,
    /// Origin, destination and a positive number of trips.
    pub(crate) trips: Vec<(u32, u32, f64)>,
    /// The file that it came from.
    pub(crate) file: Option<PathBuf>,
}

impl Demand {
    /// From `(origin, destination, trips)` entries. Those of one pair add up, and trips within a
    /// zone never reach the network.
    pub fn new<Z: Into<Id>>(trips: impl IntoIterator<Item = (Z, Z, f64)>) -> Result<Self> {
        let mut demand = Self::default();
        trips.into_iter().try_for_each(|(origin, destination, trips)| {
            demand.add(&origin.into(), &destination.into(), trips)
        })?;
        Ok(demand)
    }

    pub(crate) fn add(&mut self, origin: &Id, destination: &Id, trips: f64) -> Result<()> {
        ensure!(
            trips.is_finite() && trips >= 0.0,
            "there are {trips} trips from {origin} to {destination}, but there must be at least 0"
        );
        let pair = (self.zones.enter(origin), self.zones.enter(destination));
        self.trips.extend((trips > 0.0).then_some((pair.0, pair.1, trips)));
        Ok(())
    }

    /// The number of trips.
    pub fn total(&self) -> f64 {
        self.trips.iter().map(|entry| entry.2).sum()
    }
}

/// Travellers who judge routes alike. A link costs them its time, plus `toll_factor` times its
/// toll, plus `distance_factor` times its length.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Class {
    /// Their trips.
    pub demand: Arc<Demand>,
    /// The time that a unit of toll is worth; 0 at first.
    pub toll_factor: f64,
    /// The time that a unit of length is worth; 0 at first.
    pub distance_factor: f64,
}

impl Class {
    /// Travellers who care only about time.
    pub fn new(demand: impl Into<Arc<Demand>>) -> Self {
        Self { demand: demand.into(), toll_factor: 0.0, distance_factor: 0.0 }
    }
}

/// A network and those who travel on it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The roads.
    pub network: Network,
    /// The travellers.
    pub classes: Vec<Class>,
}

impl Scenario {
    /// A scenario with these classes.
    pub fn new(network: Network, classes: impl IntoIterator<Item = Class>) -> Self {
        Self { network, classes: classes.into_iter().collect() }
    }
}
