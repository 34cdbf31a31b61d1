//! Select-link analysis: where the vehicles that pass some links come from, pass and go.

use super::Routes;
use crate::error::{Error, Result, ensure};
use crate::traffic::lists::Lists;
use crate::traffic::{Id, Network};

/// The vehicles that pass some links.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    /// How many of them are on each link.
    pub flows: Vec<f64>,
    /// How many go from each origin to each destination that has any.
    pub trips: Vec<(Id, Id, f64)>,
}

/// Groups of links. It selects the vehicles that pass at least one link of every group, in any order.
#[derive(Clone, Debug)]
pub struct LinkQuery {
    /// What results call it.
    pub(crate) name: String,
    groups: Vec<Vec<usize>>,
}

impl LinkQuery {
    /// From the indices of each group's links.
    pub fn new(network: &Network, groups: Vec<Vec<usize>>) -> Result<Self> {
        let links = network.links();
        ensure!(
            (1..=Mask::BITS as usize).contains(&groups.len()) && groups.iter().all(|group| !group.is_empty()),
            "a selection needs 1 to {} groups of links, each with a link",
            Mask::BITS
        );
        let are_known = groups.iter().flatten().all(|&link| link < links.len());
        ensure!(are_known, "a selected link is not among the {} links", links.len());
        let of_group = |group: &Vec<usize>| {
            let names = group.iter().map(|&link| links[link].name(link).to_string());
            let any = Vec::from_iter(names).join(" or ");
            if group.len() > 1 && groups.len() > 1 { format!("({any})") } else { any }
        };
        Ok(Self { name: Vec::from_iter(groups.iter().map(of_group)).join(" and "), groups })
    }

    /// From text such as `7`, `1,3 or 1,4` or `(7 or 8) and 12`, in which a link is its id or `FROM,TO`.
    pub fn parse(network: &Network, text: &str) -> Result<Self> {
        // An id may itself have brackets, or one of those words.
        if let Ok(only) = find(network, text) {
            return Self::new(network, vec![vec![only]]);
        }
        let parts = split(text, " and ");
        let group = |part: &&str| {
            let inner = part.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
            let names = split(inner.unwrap_or(part), " or ");
            ensure!(
                inner.is_some() || names.len() == 1 || parts.len() == 1,
                "with both words, write groups of `or` in brackets, as in (A or B) and C"
            );
            names.into_iter().map(|name| find(network, name)).collect()
        };
        Self::new(network, parts.iter().map(group).collect::<Result<_>>()?)
    }
}

/// At a word in any letter case.
fn split<'t>(text: &'t str, word: &str) -> Vec<&'t str> {
    let lower = text.to_ascii_lowercase();
    let ends = lower.match_indices(word).map(|found| found.0).chain([text.len()]);
    let mut start = 0;
    ends.map(|end| text[std::mem::replace(&mut start, end + word.len())..end].trim()).collect()
}

fn find(network: &Network, name: &str) -> Result<usize> {
    let (links, ends) = (network.links(), name.split_once(','));
    let is_it = |&index: &usize| match (ends, &links[index]) {
        (Some((from, to)), link) => link.from == from.trim().into() && link.to == to.trim().into(),
        (None, link) => link.name(index) == name.into(),
    };
    match (0..links.len()).filter(is_it).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        [] => Err(Error::input(format!("there is no such link as {name}"))),
        _ => Err(Error::input(format!(
            "several links fit {name}; name one by its id if they are parallel, or else as FROM,TO"
        ))),
    }
}

/// A bit for each group that is passed.
type Mask = u64;

/// Adds an amount to that of its mask.
fn add(amounts: &mut Vec<(Mask, f64)>, (mask, amount): (Mask, f64)) {
    match amounts.iter_mut().find(|own| own.0 == mask) {
        Some(own) => own.1 += amount,
        None => amounts.extend((amount > 0.0).then_some((mask, amount))),
    }
}

/// Of two stretches of a path, whose masks are independent.
fn together<'a>(first: &'a [(Mask, f64)], second: &'a [(Mask, f64)]) -> impl Iterator<Item = (Mask, f64)> {
    first.iter().flat_map(|a| second.iter().map(move |b| (a.0 | b.0, a.1 * b.1)))
}

impl Routes {
    /// Where a class's vehicles on the link of this index come from, pass and go.
    pub fn select_link(&self, class: usize, link: usize) -> Selection {
        self.select(class, &LinkQuery { name: String::new(), groups: vec![vec![link]] })
    }

    /// The same for the vehicles that a query selects.
    pub fn select(&self, class: usize, query: &LinkQuery) -> Selection {
        let (inside, all) = (self.masks(query), Mask::MAX >> (Mask::BITS as usize - query.groups.len()));
        let of = |segment: u32| inside.of(segment as usize);
        let selected = |first: &[_], second: &[_]| {
            together(first, second).filter(|own| own.0 == all).map(|own| own.1).sum::<f64>() + 0.0
        };
        // The vehicles on each segment, by the groups that they pass before it or after it.
        let mut outside = vec![Vec::new(); self.segments.len()];
        let descend = |outside: &mut [Vec<_>], halves: [u32; 2], vehicles: &[_]| {
            for (half, other) in [(halves[0], halves[1]), (halves[1], halves[0])] {
                together(vehicles, of(other)).for_each(|own| add(&mut outside[half as usize], own));
            }
        };
        self.ends(class).for_each(|(_, end)| descend(&mut outside, end.halves, &[(0, end.trips)]));
        for (index, segment) in self.segments.downwards() {
            let vehicles = std::mem::take(&mut outside[index]);
            if !segment.is_fork() {
                descend(&mut outside, segment.halves, &vehicles);
                continue;
            }
            for (half, share) in segment.halves.into_iter().zip(segment.weights()) {
                together(&vehicles, &[(0, share)]).for_each(|own| add(&mut outside[half as usize], own));
            }
        }

        let mut trips = Vec::new();
        for bundle in self.bundles(class) {
            for ends in bundle.ends.chunk_by(|a, b| a.zone == b.zone) {
                let total: f64 =
                    ends.iter().map(|end| end.trips * selected(of(end.halves[0]), of(end.halves[1]))).sum();
                let zone = |zone: u32| self.zones[zone as usize].clone();
                trips.extend((total > 0.0).then(|| (zone(bundle.origin), zone(ends[0].zone), total)));
            }
        }
        Selection {
            flows: (0..self.links()).map(|arc| selected(&outside[arc], inside.of(arc))).collect(),
            trips,
        }
    }

    /// The shares of each segment's travellers, by the groups that they pass within it.
    fn masks(&self, query: &LinkQuery) -> Lists<(Mask, f64)> {
        let mut of_arcs = vec![0; self.segments.arcs + 1];
        for (bit, group) in query.groups.iter().enumerate() {
            group.iter().filter(|&&link| link < self.links()).for_each(|&link| of_arcs[link] |= 1 << bit);
        }
        let (mut masks, mut shares) = (Lists::new(), Vec::new());
        of_arcs.into_iter().for_each(|mask| masks.push([(mask, 1.0)]));
        for segment in &self.segments.made {
            let halves = segment.halves.map(|half| masks.of(half as usize));
            if segment.is_fork() {
                for (half, share) in halves.into_iter().zip(segment.weights()) {
                    together(half, &[(0, share)]).for_each(|own| add(&mut shares, own));
                }
            } else {
                together(halves[0], halves[1]).for_each(|own| add(&mut shares, own));
            }
            masks.push(shares.drain(..));
        }
        masks
    }
}
