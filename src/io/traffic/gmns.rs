//! Networks in the General Modeling Network Specification, with Path4GMNS's columns for the delay.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::uses::{self, Uses};
use super::{Roads, changes};
use crate::error::{Error, Result, ensure};
use crate::io::records::{Heading, Record, Records, id};
use crate::io::text::{excerpt, parse_file};
use crate::traffic::{Delay, Id, Link, Network};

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

fn each(path: &Path, required: &[Heading], visit: impl FnMut(&Record<'_>) -> Result<()>) -> Result<()> {
    parse_file(path, |text| Records::new(text, required)?.each(visit))
}

pub(super) fn read(folder: &Path) -> Result<Roads> {
    let optional = |name| Some(table(folder, name)).filter(|path| path.exists());
    let (nodes, path) = (Nodes::read(&table(folder, "node"))?, table(folder, "link"));
    let minutes = optional("config").map_or(Ok(60.0), |path| minutes_per_unit(&path))?;
    let (mut links, mut uses, mut ids, mut doubtful) = (Vec::new(), Uses::default(), HashSet::new(), 0);
    each(&path, &["from_node_id", "to_node_id"], |record| {
        let (link, allowed) = link(record, &nodes, minutes)?;
        if let Some(id) = &link.id {
            ensure!(ids.insert(id.clone()), "there is already a link {id}");
        }
        let is_two_way = record.flag("directed")?.map(|directed| !directed);
        let is_flagged = is_two_way.is_none() && record.number("dir_flag")? == Some(0.0);
        doubtful += usize::from(is_flagged);
        let back = is_two_way.unwrap_or(is_flagged).then(|| Link {
            from: link.to.clone(),
            to: link.from.clone(),
            ..link.clone()
        });
        for link in [link].into_iter().chain(back) {
            uses.limited.extend(allowed.clone().map(|allowed| (links.len(), allowed)));
            links.push(link);
        }
        Ok(())
    })?;
    if doubtful > 0 {
        log::warn!(
            "{}: {doubtful} links have dir_flag 0 and no `directed`, and are taken as two-way",
            path.display()
        );
    }
    if let Some(path) = optional("use_group") {
        each(&path, &["use_group", "uses"], |record| {
            uses.groups.insert(
                record.id("use_group")?.to_string().to_lowercase(),
                uses::list(record.text("uses").unwrap_or_default()),
            );
            Ok(())
        })?;
    }
    let mut network = nodes.complete(Network::new(links).map_err(|error| error.in_file(&path))?);
    optional("movement").iter().try_for_each(|path| changes::read_turns(path, &mut network))?;
    Ok(Roads { network, toll_factor: 0.0, distance_factor: 0.0, uses })
}

#[derive(Default)]
struct Nodes {
    places: HashMap<Id, Option<[f64; 2]>>,
    /// Each node that has a zone, after that zone, and whether it is a centroid.
    members: Vec<(Id, Id, bool)>,
}

impl Nodes {
    fn read(path: &Path) -> Result<Self> {
        let mut nodes = Self::default();
        each(path, &["node_id"], |record| {
            let (node, place) =
                (record.id("node_id")?, record.number("x_coord")?.zip(record.number("y_coord")?));
            ensure!(
                nodes.places.insert(node.clone(), place.map(Into::into)).is_none(),
                "there is already a node {node}"
            );
            let is_centroid =
                record.text("node_type").is_some_and(|kind| kind.eq_ignore_ascii_case("centroid"));
            let zone = record.text("zone_id").map(id).or(is_centroid.then(|| node.clone()));
            nodes.members.extend(zone.map(|zone| (zone, node, is_centroid)));
            Ok(())
        })?;
        nodes.add_strayed_centroids(path);
        Ok(nodes)
    }

    /// Where centroids are named after their zones, `zone_id` may come from the polygon that a node
    /// lies in. A centroid just outside its own then leaves its zone without any node.
    fn add_strayed_centroids(&mut self, path: &Path) {
        let zones: HashSet<Id> = self.members.iter().map(|member| member.0.clone()).collect();
        let (named, others): (Vec<_>, Vec<_>) =
            self.members.iter().filter(|member| member.2).cloned().partition(|member| member.0 == member.1);
        for (zone, node, _) in
            others.iter().filter(|member| named.len() > others.len() && !zones.contains(&member.1))
        {
            log::warn!(
                "{}: no node has zone {node}, so centroid {node} of zone {zone} serves it too",
                path.display()
            );
            self.members.push((node.clone(), node.clone(), true));
        }
    }

    /// A zone's trips use its centroids or, if it has none, any of its nodes.
    fn complete(self, network: Network) -> Network {
        let centroids = || self.members.iter().filter(|member| member.2);
        let centred: HashSet<&Id> = centroids().map(|member| &member.0).collect();
        // Beside zones with centroids, a zone 0 without one is how files mark a node of no zone.
        let is_open = |zone: &Id| !centred.contains(zone) && (centred.is_empty() || zone.number() != Some(0));
        let members = self.members.iter().filter(|member| member.2 || is_open(&member.0));
        let network = network.block_nodes(centroids().map(|member| member.1.clone()));
        let network = if self.members.is_empty() {
            network
        } else {
            network.with_zones(members.map(|member| (member.0.clone(), member.1.clone())))
        };
        network
            .with_coordinates(self.places.iter().filter_map(|(node, place)| Some((node.clone(), (*place)?))))
    }
}

/// A link from its first node to its second, with the uses that it is limited to.
fn link(record: &Record<'_>, nodes: &Nodes, minutes: f64) -> Result<(Link, Option<Vec<String>>)> {
    let (from, to) = (record.id("from_node_id")?, record.id("to_node_id")?);
    for node in [&from, &to] {
        ensure!(nodes.places.contains_key(node), "node {node} is not in the table of nodes");
    }
    let (lanes, allowed) =
        (record.number("lanes")?.unwrap_or(1.0), record.text("allowed_uses").map(uses::list));
    let is_closed = lanes == 0.0 || allowed.as_deref().is_some_and(uses::is_path);
    let delay = if is_closed { Delay::constant(0.0) } else { delay(record, lanes, minutes)? };
    let link = Link {
        id: record.text("link_id").map(id),
        length: record.number("length")?.unwrap_or(0.0),
        toll: record.number("toll")?.unwrap_or(0.0),
        preload: record.number("vdf_preload1 vdf_preload preload")?.unwrap_or(0.0),
        ..Link::new(from, to, delay)
    };
    link.validate().map(|()| (link, if is_closed { Some(Vec::new()) } else { allowed }))
}

fn delay(record: &Record<'_>, lanes: f64, minutes: f64) -> Result<Delay> {
    let time = match record.number("vdf_fftt1 vdf_fftt free_flow_time")? {
        Some(time) => time,
        None => {
            let (length, speed) = (record.required("length")?, record.required("free_speed")?);
            ensure!(speed > 0.0, "`free_speed` is {speed}, but must be positive");
            minutes * length / speed
        }
    };
    let capacity = record
        .number("vdf_cap1 vdf_cap")?
        .map_or_else(|| record.required("capacity").map(|each| each * lanes), Ok)?;
    Ok(Delay::bpr(
        time,
        capacity,
        record.number("vdf_alpha1 vdf_alpha")?.unwrap_or(0.15),
        record.number("vdf_beta1 vdf_beta")?.unwrap_or(4.0),
    ))
}

/// The minutes that a unit of length takes at a unit of speed.
fn minutes_per_unit(path: &Path) -> Result<f64> {
    const MILE: f64 = 1609.344;
    const LENGTHS: [(&str, f64); 4] = [
        ("mi mile miles", MILE),
        ("km kilometer kilometers kilometre kilometres", 1000.0),
        ("m meter meters metre metres", 1.0),
        ("ft foot feet", 0.3048),
    ];
    const SPEEDS: [(&str, f64); 4] = [
        ("mph mi/h mi/hr milesperhour", MILE),
        ("kph kmh kmph km/h km/hr kilometersperhour", 1000.0),
        ("m/s mps meterspersecond", 3600.0),
        ("ft/s fps feetpersecond", 3600.0 * 0.3048),
    ];
    let mut minutes = 60.0;
    let mut read = |record: &Record<'_>| {
        let metres = |heading, units: [(&str, f64); 4]| {
            let Some(cell) = record.text(heading) else { return Ok(None) };
            let unit = units
                .iter()
                .find(|unit| unit.0.split(' ').any(|name| name == cell.to_lowercase().replace(' ', "")));
            let known = units.map(|unit| unit.0.split(' ').next().unwrap_or_default()).join(", ");
            unit.map(|unit| Some(unit.1)).ok_or_else(|| {
                Error::input(format!("`{heading}` is {}, which is not one of {known}", excerpt(cell)))
            })
        };
        minutes = metres("long_length", LENGTHS)?
            .zip(metres("speed", SPEEDS)?)
            .map_or(60.0, |(length, speed)| 60.0 * length / speed);
        Ok(())
    };
    parse_file(path, |text| {
        Records::find(text, &["long_length", "speed"]).map_or(Ok(()), |records| records.each(&mut read))
    })?;
    Ok(minutes)
}
