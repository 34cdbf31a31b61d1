//! The flows of a scheme beside those of its base.

use std::collections::HashMap;

use super::{Link, Network};
use crate::error::{Result, ensure};

/// Two sets of flows on the same links. A link that one side lacks has no flow there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The scheme's links, and then those that only the base has.
    pub network: Network,
    /// The base's flow on each of them.
    pub base: Vec<f64>,
    /// The scheme's.
    pub scheme: Vec<f64>,
    /// The links that only the scheme has.
    pub added_links: usize,
    /// Those that only the base has.
    pub removed_links: usize,
}

/// The index in the scheme of each of the base's links.
fn places(base: &[Link], scheme: &[Link]) -> Vec<Option<usize>> {
    let (mut places, mut is_free) = (vec![None; base.len()], vec![true; scheme.len()]);
    for by_id in [true, false] {
        let key = |link: &Link| (link.from.clone(), link.to.clone(), link.id.clone().filter(|_| by_id));
        let mut free = HashMap::<_, Vec<usize>>::new();
        for index in (0..scheme.len()).rev().filter(|&index| is_free[index]) {
            free.entry(key(&scheme[index])).or_default().push(index);
        }
        for (link, place) in base.iter().zip(&mut places).filter(|own| own.1.is_none()) {
            *place = free.get_mut(&key(link)).and_then(Vec::pop);
            place.iter().for_each(|&index| is_free[index] = false);
        }
    }
    places
}

impl Comparison {
    /// From each side's network and flows. Links are matched by their nodes, and parallel ones by their ids or else by their order.
    pub fn new(base: (&Network, &[f64]), scheme: (&Network, &[f64])) -> Result<Self> {
        ensure!(
            [base, scheme].iter().all(|side| side.0.links().len() == side.1.len()),
            "the flows are of another network"
        );
        let places = places(base.0.links(), scheme.0.links());
        let removed: Vec<usize> = (0..places.len()).filter(|&link| places[link].is_none()).collect();
        ensure!(removed.len() < places.len(), "the base and the scheme have no link in common");
        let mut flows = vec![0.0; scheme.1.len()];
        places
            .iter()
            .zip(base.1)
            .for_each(|(place, &flow)| place.iter().for_each(|&place| flows[place] = flow));
        flows.extend(removed.iter().map(|&link| base.1[link]));

        let sources = (0..scheme.1.len())
            .map(|link| (scheme.0, link))
            .chain(removed.iter().map(|&link| (base.0, link)));
        let mut network =
            Network::new(sources.clone().map(|(network, link)| network.links()[link].clone()).collect())?;
        network.shapes = sources.map(|(network, link)| network.line(link).map(Into::into)).collect();
        let (added_links, removed_links) = (flows.len() - base.1.len(), removed.len());
        Ok(Self {
            network,
            scheme: [scheme.1, &vec![0.0; removed_links]].concat(),
            base: flows,
            added_links,
            removed_links,
        })
    }

    /// The scheme's flow less the base's, on the link of this index.
    pub fn difference(&self, link: usize) -> f64 {
        self.scheme[link] - self.base[link]
    }
}
