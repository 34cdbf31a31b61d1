//! The paths of an assignment, and what can be read from them.

mod codec;
mod passages;
mod selection;

use std::sync::Arc;

pub use selection::{LinkQuery, Selection};

use super::Id;
use super::segments::Segments;

/// The paths that carry an assignment's trips, for each class by its index.
///
/// An equilibrium's link flows are unique, but many sets of paths give them. These are the one set that is
/// [proportional](super::Settings::proportional) if that was asked for or the gap is tight, and else any one.
#[derive(Clone, Debug)]
pub struct Routes {
    /// Their arcs are the links, and then the turns and the ways into zones.
    pub(super) segments: Segments,
    /// The times of those.
    pub(super) penalties: Vec<f64>,
    pub(super) zones: Vec<Id>,
    pub(super) classes: Vec<Vec<Bundle>>,
    /// If they have forks, the fewer paths that give the same link flows. Another run starts from those.
    pub(super) basis: Option<Arc<Routes>>,
}

/// One origin's paths. Those to one zone are consecutive.
#[derive(Clone, Debug)]
pub(super) struct Bundle {
    pub origin: u32,
    pub ends: Vec<End>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct End {
    pub zone: u32,
    /// Two segments, one after the other.
    pub halves: [u32; 2],
    pub trips: f64,
}

/// One path, with the vehicles on it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Route<'a> {
    /// The zone that it leaves.
    pub origin: &'a Id,
    /// The zone that it ends in.
    pub destination: &'a Id,
    /// Its vehicles.
    pub trips: f64,
    /// The indices of its links, in order.
    pub links: Vec<usize>,
}

impl End {
    /// Its trips times their mean of a value that each segment has.
    pub fn total(&self, means: &[f64]) -> f64 {
        self.trips * (means[self.halves[0] as usize] + means[self.halves[1] as usize])
    }
}

impl Routes {
    pub(super) fn links(&self) -> usize {
        self.segments.arcs - self.penalties.len()
    }

    pub(super) fn bundles(&self, class: usize) -> &[Bundle] {
        self.classes.get(class).map_or(&[], |bundles| bundles)
    }

    fn ends(&self, class: usize) -> impl Iterator<Item = (u32, &End)> {
        self.bundles(class).iter().flat_map(|bundle| bundle.ends.iter().map(|end| (bundle.origin, end)))
    }

    /// A class's vehicles on each segment.
    fn load(&self, class: usize) -> Vec<f64> {
        self.segments.load(self.ends(class).map(|(_, end)| (end.halves, end.trips)))
    }

    /// What to start a class from, among `classes` of them: its own paths, or the first class's if
    /// the number of classes has changed.
    pub(super) fn of_class(&self, class: usize, classes: usize) -> &[Bundle] {
        self.bundles(if classes == self.classes.len() { class } else { 0 })
    }

    /// Every path of a class, by origin and then destination.
    pub fn paths(&self, class: usize) -> impl Iterator<Item = Route<'_>> {
        self.ends(class).flat_map(move |(origin, end)| {
            let [origin, destination] = [origin, end.zone].map(|zone| &self.zones[zone as usize]);
            // Paths that are begun, each with the segments that are still ahead of it, the nearest last.
            let begun = Route { origin, destination, trips: end.trips, links: Vec::new() };
            let mut open = vec![(begun, vec![end.halves[1], end.halves[0]])];
            std::iter::from_fn(move || {
                let (mut route, mut ahead) = open.pop()?;
                while let Some(next) = ahead.pop() {
                    match self.segments.get(next) {
                        None => route.links.extend(Some(next as usize).filter(|&link| link < self.links())),
                        Some(join) if !join.is_fork() => ahead.extend([join.halves[1], join.halves[0]]),
                        Some(fork) => {
                            let (taken, trips) = (
                                usize::from(fork.share == 0.0),
                                fork.weights().map(|share| share * route.trips),
                            );
                            if taken == 0 && trips[1] > 0.0 {
                                open.push((
                                    Route { trips: trips[1], ..route.clone() },
                                    [&ahead[..], &fork.halves[1..]].concat(),
                                ));
                            }
                            route.trips = trips[taken];
                            ahead.push(fork.halves[taken]);
                        }
                    }
                }
                Some(route)
            })
        })
    }
}
