//! The paths of an assignment, and what can be read from them.

use std::collections::BTreeMap;

use super::Id;
use crate::error::Result;
use crate::storage::{Decoder, Encoder};

/// The paths that carry an assignment's trips, for each class by its index.
///
/// An equilibrium's link flows are unique, but many sets of paths give them, and this is one. Pairs
/// that choose between the same stretches of road split their trips in the same proportions.
#[derive(Clone, Debug)]
pub struct Routes {
    pub(super) links: usize,
    pub(super) zones: Vec<Id>,
    pub(super) classes: Vec<Vec<Bush>>,
}

/// One origin's paths, as a tree of their shared beginnings.
#[derive(Clone, Debug)]
pub(super) struct Bush {
    pub origin: u32,
    pub steps: Vec<Step>,
    /// Those to one zone are consecutive.
    pub ends: Vec<End>,
}

/// A link, after the path that ends at an earlier step. Step 0 is the empty path.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Step {
    pub parent: u32,
    pub link: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct End {
    pub zone: u32,
    pub step: u32,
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

/// The vehicles that pass one link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    /// How many of them are on each link.
    pub flows: Vec<f64>,
    /// How many go from each origin to each destination that has any.
    pub trips: Vec<(Id, Id, f64)>,
}

impl Bush {
    /// The vehicles at each step, counting only the paths that end at a `chosen` step.
    fn carried(&self, chosen: impl Fn(u32) -> bool) -> Vec<f64> {
        let mut carried = vec![0.0; self.steps.len()];
        self.ends
            .iter()
            .filter(|end| chosen(end.step))
            .for_each(|end| carried[end.step as usize] += end.trips);
        (1..self.steps.len())
            .rev()
            .for_each(|index| carried[self.steps[index].parent as usize] += carried[index]);
        carried
    }
}

impl Routes {
    fn bushes(&self, class: usize) -> &[Bush] {
        self.classes.get(class).map_or(&[], |bushes| bushes)
    }

    /// What to start a class from, among `classes` of them: its own paths, or the first class's if
    /// the number of classes has changed.
    pub(super) fn of_class(&self, class: usize, classes: usize) -> &[Bush] {
        self.bushes(if classes == self.classes.len() { class } else { 0 })
    }

    /// Every path of a class, by origin and then destination.
    pub fn paths(&self, class: usize) -> impl Iterator<Item = Route<'_>> {
        self.bushes(class).iter().flat_map(move |bush| {
            bush.ends.iter().map(move |end| {
                let back =
                    std::iter::successors(Some(end.step), |&step| Some(bush.steps[step as usize].parent));
                let mut links: Vec<usize> = back
                    .take_while(|&step| step != 0)
                    .map(|step| bush.steps[step as usize].link as usize)
                    .collect();
                links.reverse();
                Route {
                    origin: &self.zones[bush.origin as usize],
                    destination: &self.zones[end.zone as usize],
                    trips: end.trips,
                    links,
                }
            })
        })
    }

    /// Where a class's vehicles on the link of this index come from, pass and go.
    pub fn select_link(&self, class: usize, link: usize) -> Selection {
        let mut selection = Selection { flows: vec![0.0; self.links], trips: Vec::new() };
        for bush in self.bushes(class) {
            let mut passes = vec![false];
            bush.steps[1..]
                .iter()
                .for_each(|step| passes.push(passes[step.parent as usize] || step.link as usize == link));
            let carried = bush.carried(|step| passes[step as usize]);
            bush.steps
                .iter()
                .zip(carried)
                .skip(1)
                .for_each(|(step, trips)| selection.flows[step.link as usize] += trips);
            for ends in bush.ends.chunk_by(|a, b| a.zone == b.zone) {
                let trips: f64 =
                    ends.iter().filter(|end| passes[end.step as usize]).map(|end| end.trips).sum();
                let zone = |zone: u32| self.zones[zone as usize].clone();
                selection.trips.extend((trips > 0.0).then(|| (zone(bush.origin), zone(ends[0].zone), trips)));
            }
        }
        selection
    }

    /// A class's vehicles on each turn that has any, by the indices of the two links.
    pub fn turn_volumes(&self, class: usize) -> BTreeMap<(usize, usize), f64> {
        let mut turns = vec![Vec::<(u32, f64)>::new(); self.links];
        for bush in self.bushes(class) {
            for (step, trips) in bush
                .steps
                .iter()
                .zip(bush.carried(|_| true))
                .filter(|(step, trips)| step.parent != 0 && *trips > 0.0)
            {
                let onward = &mut turns[bush.steps[step.parent as usize].link as usize];
                match onward.iter_mut().find(|turn| turn.0 == step.link) {
                    Some(turn) => turn.1 += trips,
                    None => onward.push((step.link, trips)),
                }
            }
        }
        turns
            .into_iter()
            .enumerate()
            .flat_map(|(from, onward)| {
                onward.into_iter().map(move |(to, trips)| ((from, to as usize), trips))
            })
            .collect()
    }

    pub(super) fn encode(&self, out: &mut Encoder) {
        let pair = |a: u32, b: u32| (u64::from(a) | u64::from(b) << 32).to_le_bytes();
        out.each(&self.zones, |out, zone| out.text(&zone.to_string()));
        out.each(&self.classes, |out, bushes| {
            out.each(bushes, |out, bush| {
                out.word(bush.origin.into());
                out.list(bush.steps.iter().map(|step| pair(step.parent, step.link)));
                out.list(bush.ends.iter().map(|end| pair(end.zone, end.step)));
                out.list(bush.ends.iter().map(|end| end.trips.to_le_bytes()));
            });
        });
    }

    pub(super) fn decode(body: &mut Decoder<'_>, links: usize) -> Result<Self> {
        let pair =
            |&bytes: &[u8; 8]| (u64::from_le_bytes(bytes) as u32, (u64::from_le_bytes(bytes) >> 32) as u32);
        let zones = body.each(|body| Ok(Id::from(&*body.text()?)))?;
        let bush = |body: &mut Decoder<'_>| {
            let origin = body.word()? as u32;
            let steps: Vec<Step> =
                body.list()?.iter().map(pair).map(|(parent, link)| Step { parent, link }).collect();
            let ends: Vec<End> = body
                .list()?
                .iter()
                .map(pair)
                .zip(body.numbers()?)
                .map(|((zone, step), trips)| End { zone, step, trips })
                .collect();
            let is_tree = (0..)
                .zip(&steps)
                .all(|(index, step)| step.parent < index.max(1) && (step.link as usize) < links);
            let ends_are_known = ends.iter().all(|end| {
                (end.zone as usize) < zones.len() && (end.step as usize) < steps.len() && end.trips > 0.0
            });
            Decoder::require(
                (origin as usize) < zones.len() && !steps.is_empty() && is_tree && ends_are_known,
            )?;
            Ok(Bush { origin, steps, ends })
        };
        let classes = body.each(|body| body.each(bush))?;
        Ok(Self { links, zones, classes })
    }
}
