//! Roads.

use super::id::Register;
use super::{Delay, Id};
use crate::error::{Result, ensure};

/// A road in one direction.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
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
}

impl Link {
    /// A link without length or toll.
    pub fn new(from: impl Into<Id>, to: impl Into<Id>, delay: Delay) -> Self {
        Self { from: from.into(), to: to.into(), delay, length: 0.0, toll: 0.0 }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        ensure!(self.length.is_finite() && self.toll.is_finite(), "the length and the toll must be finite");
        self.delay.validate()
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
}

impl Network {
    /// Checks the links and connects them.
    pub fn new(links: Vec<Link>) -> Result<Self> {
        ensure!(
            (1..1 << 30).contains(&links.len()),
            "the network has {} links, but must have 1 to 2³⁰",
            links.len()
        );
        let mut nodes = Register::default();
        let mut ends = Vec::with_capacity(links.len());
        for (index, link) in links.iter().enumerate() {
            link.validate().map_err(|error| {
                error.at(format_args!("link {} ({} to {})", index + 1, link.from, link.to))
            })?;
            ends.push((nodes.enter(&link.from), nodes.enter(&link.to)));
        }
        Ok(Self { blocked: vec![false; nodes.ids.len()], links, nodes, ends })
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

    /// The links, in their order.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The nodes that the links touch.
    pub fn nodes(&self) -> &[Id] {
        &self.nodes.ids
    }
}
