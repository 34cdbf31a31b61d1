//! Networks in the General Modeling Network Specification, with the columns that osm2gmns, Path4GMNS, TAPLite and
//! AequilibraE add to it.

mod links;
mod nodes;
mod times;
mod units;

use std::path::{Path, PathBuf};

use links::Table;
use nodes::Nodes;
use times::Changes;
pub(super) use times::{DAYS, Hours, minute_of_day};

use super::day::When;
use super::finder::Finder;
use super::network::Options;
use super::roads::Roads;
use super::turns::Turns;
use super::uses::Uses;
use crate::error::Result;
use crate::traffic::Network;

/// The tables of the specification, and of TAPLite, that nothing here reads.
const OTHER_TABLES: &str = "zone lane lane_tod segment segment_tod segment_lane segment_lane_tod location curb_seg \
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

/// The network at each of these times. Without one, it has no changes by time of day.
pub(super) fn read(folder: &Path, options: Options<'_>, times: &[Option<Hours>]) -> Result<Vec<Roads>> {
    let mut nodes = Nodes::read(&table(folder, "node"))?;
    let mut links =
        Table::read(&table(folder, "link"), options.picked, |node| nodes.places.contains_key(node))?;
    optional(folder, "geometry").iter().try_for_each(|path| links.read_shapes(path))?;
    nodes.find_centroids(&links.rows, options.block_centroids);
    let minutes = units::minutes_per_unit(optional(folder, "config").as_deref(), &links, &nodes)?;
    let mut uses = Uses::default();
    optional(folder, "use_group").iter().try_for_each(|path| uses.read_groups(path))?;
    optional(folder, "use_definition").iter().try_for_each(|path| uses.read_definitions(path))?;
    let has_times = times.iter().any(Option::is_some);
    let timed = |name| optional(folder, name).filter(|_| has_times);
    let definitions = timed("time_set_definitions")
        .map(|path| times::read_definitions(&path))
        .transpose()?
        .unwrap_or_default();
    let changes = timed("link_tod").map(|path| Changes::read(&path, &definitions, &links)).transpose()?;
    warn_of_unread(folder, has_times);

    let at = |hours: &Option<Hours>| {
        let changed = changes.as_ref().zip(*hours).map(|(changes, hours)| changes.apply(&links, hours));
        let complete = |network: Network| nodes.complete(network);
        changed.as_ref().unwrap_or(&links).roads((minutes, options.added), uses.clone(), complete)
    };
    let mut all = times.iter().map(at).collect::<Result<Vec<_>>>()?;
    let own = all[0].network.links();
    let own = &own[..own.len() - options.added.len()];
    let mut movements =
        optional(folder, "movement").map(|path| Turns::read(&path, &Finder::new(own), own)).transpose()?;
    movements
        .iter_mut()
        .filter(|_| options.bans_unlisted_movements)
        .for_each(|turns| turns.ban_the_rest(own));
    let changes = timed("movement_tod")
        .map(|path| Changes::of_movements(&path, &definitions, movements.as_ref()))
        .transpose()?;
    for (roads, hours) in all.iter_mut().zip(times) {
        let Some(mut movements) = movements.clone() else { break };
        changes.iter().zip(hours).for_each(|(changes, &hours)| changes.change(&mut movements, hours));
        movements.apply(roads, &When::default())?;
    }
    Ok(all)
}

fn warn_of_unread(folder: &Path, has_times: bool) {
    let timed = ["link_tod", "movement_tod", "time_set_definitions"].into_iter().filter(|_| !has_times);
    let is_there = |name: &&str| optional(folder, name).is_some();
    let unread = Vec::from_iter(
        OTHER_TABLES.split(' ').chain(timed.clone()).filter(is_there).map(|name| format!("{name}.csv")),
    );
    if !unread.is_empty() {
        let hint = timed
            .take(2)
            .find(is_there)
            .map_or(String::new(), |name| format!("; {name} needs a scenario's periods"));
        log::warn!("{}: tables that are not used: {}{hint}", folder.display(), unread.join(", "));
    }
}
