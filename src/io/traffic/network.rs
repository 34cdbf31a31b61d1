//! Reads a network in either format.

use std::path::Path;

use super::gmns::{self, Hours, Options};
use super::roads::Roads;
use super::tntp;
use crate::error::Result;
use crate::io::text::parse_file;

/// The network at each of these times.
pub(super) fn read(path: &Path, options: Options, times: &[Option<Hours>]) -> Result<Vec<Roads>> {
    match gmns::folder_of(path) {
        Some(folder) => gmns::read(folder, options, times),
        None => Ok(vec![
            parse_file(path, |text| tntp::network(text, path, options.block_centroids))?;
            times.len()
        ]),
    }
}
