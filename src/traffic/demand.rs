//! Trips, and the travellers who make them.

use std::path::PathBuf;
use std::sync::Arc;

use super::id::Register;
use super::{Id, Link, Network};
use crate::error::{Result, ensure};

/// Trips between zones. A zone is the node of the same name, unless the network [says otherwise](Network::with_zones).
#[derive(Clone, Debug, Default)]
pub struct Demand {
    pub(crate) zones: Register,
    /// Origin, destination and a positive number of trips.
    pub(crate) trips: Vec<(u32, u32, f64)>,
    /// The file that it came from.
    pub(crate) file: Option<PathBuf>,
    /// See [`Self::scale`].
    pub(crate) scale: Option<f64>,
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

    /// The same trips, this many times over.
    pub fn scaled(mut self, factor: f64) -> Result<Self> {
        ensure!(
            factor >= 0.0 && (factor * self.total()).is_finite(),
            "the trips cannot be scaled by {factor}"
        );
        self.trips.iter_mut().for_each(|entry| entry.2 *= factor);
        self.trips.retain(|entry| entry.2 > 0.0);
        Ok(Self { scale: Some(factor * self.scale()), ..self })
    }

    /// The product of the factors that it was [scaled](Self::scaled) by, such as a scenario's.
    pub fn scale(&self) -> f64 {
        self.scale.unwrap_or(1.0)
    }

    /// Each entry that has trips, as `(origin, destination, trips)` and in the order in which they came.
    pub fn entries(&self) -> impl Iterator<Item = (&Id, &Id, f64)> {
        let zone = |zone: u32| &self.zones.ids[zone as usize];
        self.trips.iter().map(move |&(from, to, trips)| (zone(from), zone(to), trips))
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
    /// What results call them. At first it is empty, and they go by their number from 1.
    pub name: String,
    /// Their trips.
    pub demand: Arc<Demand>,
    /// The time that a unit of toll is worth; 0 at first.
    pub toll_factor: f64,
    /// The time that a unit of length is worth; 0 at first.
    pub distance_factor: f64,
    /// The passenger cars that one of their vehicles counts as in a link's flow; 1 at first.
    pub equivalent: f64,
    /// The toll that they pay on each link, in place of the links' own.
    pub tolls: Option<Vec<f64>>,
    /// The indices of the links that they may not use.
    pub barred: Vec<usize>,
    /// The turns that they may not take, by the indices of the two links.
    pub banned_turns: Vec<(usize, usize)>,
    /// The toll and distance factors of the network's file, which are only defaults.
    pub(crate) default_factors: [f64; 2],
}

impl Class {
    /// Travellers who care only about time.
    pub fn new(demand: impl Into<Arc<Demand>>) -> Self {
        let (name, demand, barred) = (String::new(), demand.into(), Vec::new());
        Self {
            name,
            demand,
            toll_factor: 0.0,
            distance_factor: 0.0,
            equivalent: 1.0,
            tolls: None,
            barred,
            banned_turns: Vec::new(),
            default_factors: [0.0; 2],
        }
    }

    pub(super) fn toll(&self, network: &Network, link: usize) -> f64 {
        self.tolls.as_ref().and_then(|tolls| tolls.get(link).copied()).unwrap_or(network.links()[link].toll)
    }

    /// What each link costs them apart from time.
    pub(super) fn charges(&self, network: &Network) -> Result<Vec<f64>> {
        let (links, equivalent) = (network.links(), self.equivalent);
        ensure!(
            self.toll_factor.is_finite() && self.distance_factor.is_finite(),
            "the toll and distance factors must be finite"
        );
        ensure!(
            equivalent > 0.0 && equivalent.is_finite(),
            "the passenger-car equivalent is {equivalent}, but must be positive"
        );
        let tolls = self.tolls.as_ref().map_or(links.len(), Vec::len);
        ensure!(tolls == links.len(), "there are {tolls} tolls, but {} links", links.len());
        ensure!(
            self.barred.iter().all(|&link| link < links.len()),
            "a barred link is not among the {} links",
            links.len()
        );
        let meet =
            |&(from, to): &(usize, usize)| from.max(to) < links.len() && links[from].to == links[to].from;
        ensure!(self.banned_turns.iter().all(meet), "the links of a banned turn do not meet");
        let charge = |(index, link): (usize, &Link)| {
            let charge = self.toll_factor * self.toll(network, index) + self.distance_factor * link.length;
            let cost = charge + link.delay.time(0.0);
            ensure!(
                cost.is_finite() && cost >= 0.0,
                "{} costs {cost} when empty, but shortest paths need at least 0",
                link.describe(index)
            );
            Ok(charge)
        };
        links.iter().enumerate().map(charge).collect()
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
    /// What [skims](super::skims) sum beside time, distance and toll: a name, and a number for each link. At first it is empty.
    pub skimmed: Vec<(String, Vec<f64>)>,
}

impl Scenario {
    /// A scenario with these classes.
    pub fn new(network: Network, classes: impl IntoIterator<Item = Class>) -> Self {
        Self { network, classes: classes.into_iter().collect(), skimmed: Vec::new() }
    }

    /// Gives every class the factors that are given. It warns if one takes the place of a class's own, and if tolls are left
    /// without any.
    pub fn set_factors(&mut self, toll_factor: Option<f64>, distance_factor: Option<f64>) {
        for Class { toll_factor: toll, distance_factor: distance, default_factors, .. } in &mut self.classes {
            let factors = [("toll", toll_factor, toll), ("distance", distance_factor, distance)];
            for ((kind, given, own), default) in factors.into_iter().zip(*default_factors) {
                let Some(given) = given else { continue };
                if ![given, default].contains(own) {
                    log::warn!("the {kind} factor {given} takes the place of a class's factor of {own}");
                }
                *own = given;
            }
        }
        if toll_factor.is_none() {
            self.warn_of_ignored_tolls();
        }
    }

    pub(crate) fn warn_of_ignored_tolls(&self) {
        let is_tolled =
            |&link: &usize| self.classes.iter().any(|class| class.toll(&self.network, link) != 0.0);
        if self.classes.iter().all(|class| class.toll_factor == 0.0)
            && let tolled @ 1.. = (0..self.network.links().len()).filter(is_tolled).count()
        {
            log::warn!(
                "the tolls of {tolled} links change no route, since no class has a value of time or a toll factor"
            );
        }
    }

    /// The entries of all demands.
    pub(super) fn pairs(&self) -> usize {
        self.classes.iter().map(|class| class.demand.trips.len()).sum()
    }

    /// What results call a class.
    pub(crate) fn class_name(&self, class: usize) -> String {
        Some(self.classes[class].name.clone())
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| (class + 1).to_string())
    }

    /// The zones of the network and of every demand, in increasing order with numbers first.
    pub fn zones(&self) -> Vec<Id> {
        let named = self.classes.iter().flat_map(|class| &class.demand.zones.ids);
        let mut zones: Vec<Id> = self.network.zones.keys().chain(named).cloned().collect();
        zones.sort_unstable();
        zones.dedup();
        zones
    }
}
