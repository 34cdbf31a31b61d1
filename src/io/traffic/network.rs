//! Reads a network in either format.

use std::path::Path;

use super::gmns::{self, Hours};
use super::roads::Roads;
use super::tntp;
use crate::error::Result;
use crate::io::text::parse_file;
use crate::traffic::Link;

/// What a scenario can say about reading a network.
#[derive(Clone, Copy, Default)]
pub(super) struct Options<'a> {
    /// Whether paths must keep out of centroids, and out of every node that is named after its zone.
    pub block_centroids: Option<bool>,
    /// Whether a junction that has any movement allows no others.
    pub bans_unlisted_movements: bool,
    /// Links that follow the file's own. They are there from the start, so that zones and coordinates reach their nodes.
    pub added: &'a [Link],
    /// The columns that links are picked by.
    pub picked: &'a [String],
}

/// The network at each of these times.
pub(super) fn read(path: &Path, options: Options<'_>, times: &[Option<Hours>]) -> Result<Vec<Roads>> {
    match gmns::folder_of(path) {
        Some(folder) => gmns::read(folder, options, times),
        None => Ok(vec![parse_file(path, |text| tntp::network(text, path, options))?; times.len()]),
    }
}
