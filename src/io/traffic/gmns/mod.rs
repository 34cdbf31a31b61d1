//! Networks in the General Modeling Network Specification, with the columns that osm2gmns, Path4GMNS, TAPLite and
//! AequilibraE add to it.

mod links;
mod nodes;
mod times;
mod units;

use std::path::{Path, PathBuf};

use links::Table;
use nodes::Nodes;
pub(super) use times::{DAYS, Hours, minute_of_day};

use super::roads::Roads;
use super::turns;
use super::uses::Uses;
use crate::error::Result;
use crate::traffic::Network;

/// The tables of the specification, and of TAPLite, that nothing here reads.
const OTHER_TABLES: &str = "zone lane lane_tod segment segment_tod segment_lane segment_lane_tod movement_tod location curb_seg \
    signal_controller signal_coordination signal_detector signal_phase_mvmt signal_timing_phase signal_timing_plan settings mode_type";

/// The folder of a network, given that or its table of links.
pub(super) fn folder_of(path: &Path) -> Option<&Path> {
    if path.is_dir() { Some(path) } else { path.parent().filter(|folder| table(folder, "link") == path) }
}

/// A table's file, which may be gzipped or named in another letter case.
pub(super) fn table(folder: &Path, name: &str) -> PathBuf {
    let (plain, files) =
        (format!("{name}.csv"), std::fs::read_dir(folder.join(".")).into_iter().flatten().flatten());
    let is_it = |file: &String| file.to_lowercase().trim_end_matches(".gz") == plain;
    folder.join(
        files
            .filter_map(|file| file.file_name().into_string().ok())
            .filter(is_it)
            .min_by_key(String::len)
            .unwrap_or(plain),
    )
}

fn optional(folder: &Path, name: &str) -> Option<PathBuf> {
    Some(table(folder, name)).filter(|path| path.exists())
}

/// What a scenario can say about reading a folder.
#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    /// Whether paths must keep out of centroids, and out of every node that is named after its zone.
    pub block_centroids: Option<bool>,
    /// Whether a junction that has any movement allows no others.
    pub bans_unlisted_movements: bool,
}

/// The network at each of these times. Without one, it has no changes by time of day.
pub(super) fn read(folder: &Path, options: Options, times: &[Option<Hours>]) -> Result<Vec<Roads>> {
    let mut nodes = Nodes::read(&table(folder, "node"))?;
    let mut links = Table::read(&table(folder, "link"), |node| nodes.places.contains_key(node))?;
    optional(folder, "geometry").iter().try_for_each(|path| links.read_shapes(path))?;
    nodes.find_centroids(&links.rows, options.block_centroids);
    let minutes = units::minutes_per_unit(optional(folder, "config").as_deref(), &links, &nodes)?;
    let mut uses = Uses::default();
    optional(folder, "use_group").iter().try_for_each(|path| uses.read_groups(path))?;
    optional(folder, "use_definition").iter().try_for_each(|path| uses.read_definitions(path))?;
    let has_times = times.iter().any(Option::is_some);
    let changes = optional(folder, "link_tod").filter(|_| has_times);
    let changes = changes
        .map(|path| times::Changes::read(&path, optional(folder, "time_set_definitions").as_deref(), &links))
        .transpose()?;

    let unread = OTHER_TABLES
        .split(' ')
        .chain(["link_tod", "time_set_definitions"].into_iter().filter(|_| changes.is_none()));
    let unread: Vec<_> =
        unread.filter(|name| optional(folder, name).is_some()).map(|name| format!("{name}.csv")).collect();
    if !unread.is_empty() {
        let hint = if unread.iter().any(|name| name == "link_tod.csv") {
            "; link_tod needs a scenario's periods"
        } else {
            ""
        };
        log::warn!("{}: tables that are not used: {}{hint}", folder.display(), unread.join(", "));
    }
    let mut movements = None;
    let at = |hours: &Option<Hours>| {
        let changed = changes.as_ref().zip(*hours).map(|(changes, hours)| changes.apply(&links, hours));
        let mut roads =
            changed
                .as_ref()
                .unwrap_or(&links)
                .roads(minutes, uses.clone(), |network: Network| nodes.complete(network))?;
        if let (None, Some(path)) = (&movements, optional(folder, "movement")) {
            movements = Some(turns::Turns::read(&path, &roads.network, options.bans_unlisted_movements)?);
        }
        movements.iter().try_for_each(|turns| turns.apply(&mut roads))?;
        Ok(roads)
    };
    times.iter().map(at).collect()
}
