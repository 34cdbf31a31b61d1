//! The flows of a scheme beside those of its base.

use super::matching::{keys, places};
use super::{Appraisal, Network};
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
    /// The error that a link's difference may have, for reports. At first it is not known.
    pub noise: Option<f64>,
    /// What [`appraise`](super::appraise) found, for reports. At first it is empty.
    pub classes: Vec<Appraisal>,
}

impl Comparison {
    /// From each side's network and flows. Links are matched by their ids and nodes, then by their nodes and their order, and
    /// last by their ids alone, unless most ids have changed.
    pub fn new(base: (&Network, &[f64]), scheme: (&Network, &[f64])) -> Result<Self> {
        ensure!(
            [base, scheme].iter().all(|side| side.0.links().len() == side.1.len()),
            "the flows are of another network"
        );
        let places = places(&keys(base.0.links()), scheme.0.links());
        let removed: Vec<usize> = (0..places.len()).filter(|&link| places[link].is_none()).collect();
        ensure!(removed.len() < places.len(), "the base and the scheme have no link in common");
        let mut flows = vec![0.0; scheme.1.len()];
        places
            .iter()
            .zip(base.1)
            .for_each(|(place, &flow)| place.iter().for_each(|&place| flows[place as usize] = flow));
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
            noise: None,
            classes: Vec::new(),
        })
    }

    /// The scheme's flow less the base's, on the link of this index.
    pub fn difference(&self, link: usize) -> f64 {
        self.scheme[link] - self.base[link]
    }
}
