//! Roads.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::id::Register;
use super::law::Shape;
use super::{Attributes, Delay, Id};
use crate::error::{Result, ensure};

/// A road in one direction.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// Its own name, if it has one. The two directions of a road may share it.
    pub id: Option<Id>,
    /// The node that it leaves.
    pub from: Id,
    /// The node that it enters.
    pub to: Id,
    /// Its travel time.
    pub delay: Delay,
    /// Its length, in any unit; 0 at first.
    pub length: f64,
    /// Its toll, in any unit; 0 at first.
    pub toll: f64,
    /// Passenger cars that are on it whatever the assignment, such as buses; 0 at first.
    pub preload: f64,
}

impl Link {
    /// A link without name, length, toll or preload.
    pub fn new(from: impl Into<Id>, to: impl Into<Id>, delay: Delay) -> Self {
        Self { id: None, from: from.into(), to: to.into(), delay, length: 0.0, toll: 0.0, preload: 0.0 }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        ensure!(self.length.is_finite() && self.toll.is_finite(), "the length and the toll must be finite");
        ensure!(
            self.preload.is_finite() && self.preload >= 0.0,
            "the preload is {}, but must be a number of at least 0",
            self.preload
        );
        self.delay.validate()
    }

    /// With its preload, if it has a capacity.
    pub(crate) fn volume_over_capacity(&self, flow: f64) -> Option<f64> {
        Some((flow + self.preload) / self.delay.capacity().filter(|&capacity| capacity > 0.0)?)
    }

    /// Its id or, without one, its number from 1.
    pub(crate) fn name(&self, index: usize) -> Id {
        self.id.clone().unwrap_or((index + 1).into())
    }

    pub(crate) fn describe(&self, index: usize) -> String {
        format!("link {} ({} to {})", self.name(index), self.from, self.to)
    }
}

/// Links between nodes. Parallel links are allowed, and results list links in this order.
#[derive(Clone, Debug)]
pub struct Network {
    links: Vec<Link>,
    pub(super) nodes: Register,
    /// The numbers of each link's two nodes.
    pub(super) ends: Vec<(u32, u32)>,
    /// Whether each node may only start or end a path.
    pub(super) blocked: Vec<bool>,
    /// The times of turns from one link into another. That of a ban is infinite.
    pub(crate) turns: BTreeMap<(u32, u32), Delay>,
    /// The nodes of each known zone, and whether any other name is that of a node.
    pub(crate) zones: BTreeMap<Id, Vec<u32>>,
    pub(crate) nodes_are_zones: bool,
    coordinates: Vec<Option<[f64; 2]>>,
    /// The points along each link, in either direction. It is empty if no link has any.
    pub(crate) shapes: Vec<Option<Arc<[[f64; 2]]>>>,
    /// The time that a unit of length takes at a unit of speed.
    pub(crate) minutes_per_unit: f64,
    pub(crate) attributes: Arc<Attributes>,
}

impl Network {
    /// Checks the links and connects them.
    pub fn new(links: Vec<Link>) -> Result<Self> {
        ensure!(
            (1..1 << 30).contains(&links.len()),
            "the network has {} links, but must have 1 to 2³⁰",
            links.len()
        );
        let (mut nodes, mut ends) = (Register::default(), Vec::with_capacity(links.len()));
        for (index, link) in links.iter().enumerate() {
            link.validate().map_err(|error| error.at(link.describe(index)))?;
            ends.push((nodes.enter(&link.from), nodes.enter(&link.to)));
        }
        let (blocked, coordinates) = (vec![false; nodes.ids.len()], vec![None; nodes.ids.len()]);
        Ok(Self {
            links,
            nodes,
            ends,
            blocked,
            turns: BTreeMap::new(),
            zones: BTreeMap::new(),
            nodes_are_zones: true,
            coordinates,
            shapes: Vec::new(),
            minutes_per_unit: 60.0,
            attributes: Arc::default(),
        })
    }

    /// Keeps through traffic out of these nodes, as is usual for zone centroids: a path may only
    /// start or end at one. A name that no link touches has no effect.
    #[must_use]
    pub fn block_nodes(mut self, nodes: impl IntoIterator<Item = impl Into<Id>>) -> Self {
        nodes
            .into_iter()
            .filter_map(|id| self.nodes.find(&id.into()))
            .for_each(|node| self.blocked[node as usize] = true);
        self
    }

    /// Makes these `(zone, node)` pairs the only zones. Trips start and end at whichever of their
    /// zone's nodes suits them best.
    #[must_use]
    pub fn with_zones(mut self, members: impl IntoIterator<Item = (impl Into<Id>, impl Into<Id>)>) -> Self {
        (self.zones, self.nodes_are_zones) = (BTreeMap::new(), false);
        members.into_iter().for_each(|(zone, node)| self.add_to_zone(zone.into(), &node.into()));
        self
    }

    pub(crate) fn add_to_zone(&mut self, zone: Id, node: &Id) {
        self.zones.entry(zone).or_default().extend(self.nodes.find(node));
    }

    /// Places nodes for maps, by `[x, y]` or by longitude and latitude.
    #[must_use]
    pub fn with_coordinates(mut self, places: impl IntoIterator<Item = (impl Into<Id>, [f64; 2])>) -> Self {
        for (node, place) in
            places.into_iter().filter_map(|(id, place)| Some((self.nodes.find(&id.into())?, place)))
        {
            self.coordinates[node as usize] =
                Some(place).filter(|place| place.iter().all(|part| part.is_finite()));
        }
        self
    }

    /// Adds a time to the turn from the link of one index into that of another. Infinity bans it.
    /// Every other turn, a U-turn too, is free.
    pub fn set_turn(&mut self, from: usize, to: usize, penalty: f64) -> Result<()> {
        ensure!(penalty >= 0.0, "a turn's penalty is {penalty}, but must be at least 0");
        self.set_turn_delay(from, to, Delay::constant(penalty))
    }

    /// Gives that turn a time that grows with the passenger cars which take it.
    pub fn set_turn_delay(&mut self, from: usize, to: usize, delay: Delay) -> Result<()> {
        ensure!(from.max(to) < self.links.len(), "a turn's link is not among the {} links", self.links.len());
        ensure!(
            self.ends[from].1 == self.ends[to].0,
            "{} does not lead into {}",
            self.links[from].describe(from),
            self.links[to].describe(to)
        );
        if delay != Delay::constant(f64::INFINITY) {
            delay.validate()?;
        }
        self.turns.insert((from as u32, to as u32), delay);
        Ok(())
    }

    /// Those that were set, apart from any whose function is 0 at every flow.
    pub(super) fn listed_turns(&self) -> impl Iterator<Item = (&(u32, u32), &Delay)> {
        self.turns
            .iter()
            .filter(|turn| turn.1.is_constant() || !matches!(turn.1.shape(), Shape::Constant(0.0)))
    }

    /// For a period that is this many times as long.
    pub(crate) fn lasting(mut self, factor: f64) -> Result<Self> {
        if factor != 1.0 {
            for (index, link) in self.links.iter_mut().enumerate() {
                link.delay = link.delay.lasting(factor);
                link.validate().map_err(|error| error.at(link.describe(index)))?;
            }
            for delay in self.turns.values_mut().filter(|delay| !delay.is_constant()) {
                *delay = delay.lasting(factor);
                delay.validate().map_err(|error| error.at("a turn"))?;
            }
        }
        Ok(self)
    }

    /// Replaces the link of this index by another between the same nodes.
    pub fn set_link(&mut self, index: usize, link: Link) -> Result<()> {
        let fits = self.links.get(index).is_some_and(|old| old.from == link.from && old.to == link.to);
        ensure!(fits, "the link of index {index} does not run from {} to {}", link.from, link.to);
        link.validate().map_err(|error| error.at(link.describe(index)))?;
        self.links[index] = link;
        Ok(())
    }

    /// The links, in their order.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The nodes that the links touch.
    pub fn nodes(&self) -> &[Id] {
        &self.nodes.ids
    }

    /// A link's points from its beginning to its end, if it has a shape or both its nodes have coordinates.
    pub(crate) fn line(&self, link: usize) -> Option<Vec<[f64; 2]>> {
        let [from, to] = <[u32; 2]>::from(self.ends[link]).map(|node| self.coordinates[node as usize]);
        let Some(mut points) = self.shapes.get(link).and_then(|shape| Some(shape.as_ref()?.to_vec())) else {
            return Some(vec![from?, to?]);
        };
        let distance = |[x, y]: [f64; 2], [u, v]: [f64; 2]| (u - x).hypot(v - y);
        if from.is_some_and(|from| distance(from, points[points.len() - 1]) < distance(from, points[0])) {
            points.reverse();
        }
        Some(points)
    }

    /// On a link that has a length and takes this time.
    pub(crate) fn speed(&self, link: &Link, time: f64) -> Option<f64> {
        (link.length > 0.0 && time > 0.0).then(|| self.minutes_per_unit * link.length / time)
    }

    /// The nodes at which a zone's trips start and end.
    pub(crate) fn nodes_of(&self, zone: &Id) -> Vec<u32> {
        let namesake = || self.nodes.find(zone).filter(|_| self.nodes_are_zones).into_iter().collect();
        self.zones.get(zone).cloned().unwrap_or_else(namesake)
    }
}
