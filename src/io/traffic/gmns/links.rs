//! `link.csv`, and the links that its rows stand for.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result, ensure};
use crate::io::records::{Heading, Record, Records, each_record, id};
use crate::io::text::parse_file;
use crate::io::traffic::roads::{Lack, Roads, Unbuilt};
use crate::io::traffic::uses::{self, Uses};
use crate::traffic::{Attributes, Delay, Id, Link, Network};

pub(super) const ALLOWED: Heading = "allowed_uses allowed_use vdf_allowed_uses1 vdf_allowed_uses modes";
type Shape = Arc<[[f64; 2]]>;

#[derive(Clone)]
pub(super) struct Table {
    pub path: PathBuf,
    pub rows: Vec<Row>,
    attributes: Arc<Attributes>,
}

#[derive(Clone)]
pub(super) struct Row {
    line: usize,
    pub id: Option<Id>,
    pub from: Id,
    pub to: Id,
    is_two_way: bool,
    pub is_connector: bool,
    pub length: Option<f64>,
    pub speed: Option<f64>,
    /// The length and the speed.
    pub in_miles: [Option<f64>; 2],
    /// In place of the length over the speed.
    pub time: Option<f64>,
    pub lanes: f64,
    pub lane_capacity: Option<f64>,
    /// In place of the lanes times their capacity.
    pub capacity: Option<f64>,
    /// TAPLite's peak load factor, which multiplies the capacity.
    peak_factor: f64,
    constants: [f64; 2],
    /// The α of a conical function, in place of BPR's.
    conical: Option<f64>,
    pub toll: f64,
    preload: f64,
    pub allowed: Option<Vec<String>>,
    shape: Option<Shape>,
    shape_id: Option<Id>,
}

/// The points of a line in well-known text. The parts of a line in several follow each other.
fn shape(text: &str) -> Option<Shape> {
    let lines = match text.parse::<wkt::Wkt<f64>>().ok()? {
        wkt::Wkt::LineString(line) => vec![line],
        wkt::Wkt::MultiLineString(lines) => lines.into_inner().0,
        _ => return None,
    };
    let points: Shape = lines.iter().flat_map(|line| line.coords()).map(|point| [point.x, point.y]).collect();
    (points.len() > 1 && points.as_flattened().iter().all(|part| part.is_finite())).then_some(points)
}

fn warn_of_shapes(path: &Path, lines: &[usize]) {
    if let Some(first) = lines.first() {
        log::warn!(
            "{}: {} geometries, the first on line {first}, are not WKT lines, and are drawn straight",
            path.display(),
            lines.len()
        );
    }
}

/// TAPLite numbers its delay functions, and DTALite names them.
fn function(record: &Record<'_>) -> String {
    record.text("vdf_type").map_or_else(|| "bpr".to_owned(), |cell| id(cell).to_string().to_lowercase())
}

impl Row {
    fn read(record: &Record<'_>) -> Result<Self> {
        let names_a_connector = |heading| {
            record.text(heading).is_some_and(|kind: &str| kind.to_lowercase().contains("connector"))
        };
        // Alone, `b` could be the second node.
        let alpha = if record.has("power") {
            "vdf_alpha1 vdf_alpha alpha bpr_alpha b"
        } else {
            "vdf_alpha1 vdf_alpha alpha bpr_alpha"
        };
        let tolls = [record.number("toll")?, record.number("vdf_toll1 vdf_toll")?];
        let (time, capacity) =
            (record.number("vdf_fftt1 vdf_fftt free_flow_time")?, record.number("vdf_cap1 vdf_cap")?);
        let (alpha, function) = (record.number(alpha)?, function(record));
        let conical = match function.as_str() {
            "1" | "conic" | "conical" => record.number("conic_a")?.or(alpha).filter(|&alpha| alpha > 1.0),
            _ => None,
        };
        Ok(Self {
            line: record.line,
            id: record.text("link_id").map(id),
            from: record.id("from_node_id")?,
            to: record.id("to_node_id")?,
            is_two_way: record.flag("directed")? == Some(false),
            is_connector: ["facility_type", "link_type_name", "link_type"]
                .map(names_a_connector)
                .contains(&true),
            length: record.number("length")?,
            speed: record.number("free_speed").or_else(|error| time.map(|_| None).ok_or(error))?,
            in_miles: [record.number("vdf_length_mi")?, record.number("vdf_free_speed_mph")?],
            time,
            lanes: record.number("lanes")?.unwrap_or(1.0),
            lane_capacity: record.number("capacity").or_else(|error| capacity.map(|_| None).ok_or(error))?,
            capacity,
            peak_factor: record.number("vdf_plf")?.filter(|&factor| factor > 0.0).unwrap_or(1.0),
            constants: [
                alpha.unwrap_or(0.15),
                record.number("vdf_beta1 vdf_beta beta bpr_beta power")?.unwrap_or(4.0),
            ],
            conical,
            toll: tolls.into_iter().flatten().find(|&toll| toll != 0.0).unwrap_or(0.0),
            preload: record.number("vdf_preload1 vdf_preload preload")?.unwrap_or(0.0),
            allowed: record.text(ALLOWED).map(uses::list),
            shape: record.text("geometry").and_then(shape),
            shape_id: record.text("geometry_id").map(id),
        })
    }

    fn has_no_lanes(&self) -> bool {
        self.lanes == 0.0 && !self.is_connector
    }

    fn is_closed(&self) -> bool {
        self.has_no_lanes() || self.allowed.as_deref().is_some_and(uses::is_path)
    }

    /// From its first node to its second, and what the row lacks for it. A closed one is as it would be if it were open.
    fn link(&self, minutes: f64) -> (Link, Vec<(Lack, String)>) {
        let time = match (self.time, self.length, self.speed, self.in_miles) {
            (Some(time), ..) => Ok(time),
            (_, Some(length), Some(speed), _) if speed > 0.0 => Ok(minutes * length / speed),
            (_, Some(0.0), ..) => Ok(0.0),
            (.., [Some(length), Some(speed)]) if speed > 0.0 => Ok(60.0 * length / speed),
            (_, None, ..) => Err("`length` is missing".to_owned()),
            (_, _, None, _) => Err("`free_speed` is missing".to_owned()),
            (_, _, Some(speed), _) => Err(format!("`free_speed` is {speed}, but must be positive")),
        };
        let capacity = self
            .capacity
            .or(self.lane_capacity.map(|each| each * if self.has_no_lanes() { 1.0 } else { self.lanes }))
            .map(|capacity| capacity * self.peak_factor);
        let mut lacks = Vec::from_iter(time.clone().err().map(|cause| (Lack::Time, cause)));
        let (time, [b, power]) = (time.unwrap_or(1.0), self.constants);
        let conical = |capacity| self.conical.map(|alpha| Delay::conical(time, capacity, alpha));
        let delay = match capacity {
            None | Some(0.0) if self.is_connector => Delay::constant(time),
            Some(capacity) => {
                let bpr = Lack::bpr([time, capacity, b, power], &mut lacks);
                conical(bpr.capacity().unwrap_or(capacity)).unwrap_or(bpr)
            }
            None => {
                lacks.push((Lack::Capacity, "`capacity` is missing".to_owned()));
                conical(1.0).unwrap_or(Delay::bpr(time, 1.0, b, power))
            }
        };
        let Self { toll, preload, .. } = *self;
        (
            Link {
                id: self.id.clone(),
                length: self.length.unwrap_or(0.0),
                toll,
                preload,
                ..Link::new(self.from.clone(), self.to.clone(), delay)
            },
            lacks,
        )
    }
}

impl Table {
    pub fn read(path: &Path, picked: &[String], is_a_node: impl Fn(&Id) -> bool) -> Result<Self> {
        let (mut rows, mut named, mut doubtful, mut unshaped) =
            (Vec::<Row>::new(), HashMap::<Id, Option<usize>>::new(), 0, Vec::new());
        let (mut halved, mut foreign) = (Vec::new(), Vec::new());
        let mut add = |record: &Record<'_>| {
            let mut row = Row::read(record)?;
            for node in [&row.from, &row.to] {
                ensure!(is_a_node(node), "node {node} is not in the table of nodes");
            }
            if record.text("directed").is_none() && record.number("dir_flag")? == Some(0.0) {
                (row.is_two_way, doubtful) = (true, doubtful + 1);
            }
            // The two directions of a road may share a name. AequilibraE then marks the first as two-way.
            if let Some(id) = &row.id
                && let Some(earlier) =
                    named.insert(id.clone(), (!named.contains_key(id)).then_some(rows.len()))
            {
                let first = earlier.map(|first| &mut rows[first]);
                let first = first.filter(|first| (&first.from, &first.to) == (&row.to, &row.from));
                let first = first.ok_or_else(|| Error::input(format!("there is already a link {id}")))?;
                halved.extend((first.is_two_way || row.is_two_way).then_some(first.line));
                (first.is_two_way, row.is_two_way) = (false, false);
            }
            if row.conical.is_none() && !["0", "bpr"].contains(&&*function(record)) {
                foreign.push(row.line);
            }
            unshaped.extend(record.text("geometry").filter(|_| row.shape.is_none()).map(|_| row.line));
            rows.push(row);
            Ok(())
        };
        let mut attributes = parse_file(path, |text| {
            let records = Records::new(text, &["from_node_id", "to_node_id"])?;
            let (mut attributes, columns) = records.attributes(picked);
            records.each(|record| {
                attributes.push_row(columns.iter().map(|&column| record.at(column)));
                add(record)
            })?;
            records.warn_of_unused(path, "");
            Ok(attributes)
        })?;
        attributes.rows =
            (0..rows.len()).flat_map(|row| vec![row; 1 + usize::from(rows[row].is_two_way)]).collect();
        let conical =
            "have a `vdf_type` that is neither BPR nor conical with an alpha above 1, and are taken as BPR";
        let halves =
            "are two-way, but have a second row for the way back; each row is taken as one direction";
        for (lines, remark) in [(foreign, conical), (halved, halves)].iter().filter(|own| !own.0.is_empty()) {
            log::warn!("{}: {} links, the first on line {}, {remark}", path.display(), lines.len(), lines[0]);
        }
        if doubtful > 0 {
            log::warn!(
                "{}: {doubtful} links have dir_flag 0 and no `directed`, and are taken as two-way",
                path.display()
            );
        }
        if let closed @ 1.. = rows.iter().filter(|row| row.has_no_lanes()).count() {
            log::info!("{}: {closed} links have 0 lanes, and are closed", path.display());
        }
        warn_of_shapes(path, &unshaped);
        Ok(Self { path: path.to_owned(), rows, attributes: Arc::new(attributes) })
    }

    /// Reads `geometry.csv`.
    pub fn read_shapes(&mut self, path: &Path) -> Result<()> {
        let (mut shapes, mut unshaped) = (HashMap::new(), Vec::new());
        each_record(path, &["geometry_id"], |record| {
            match record.text("geometry").map(shape) {
                Some(None) => unshaped.push(record.line),
                shape => _ = shapes.insert(record.id("geometry_id")?, shape.flatten()),
            }
            Ok(())
        })?;
        warn_of_shapes(path, &unshaped);
        for row in self.rows.iter_mut().filter(|row| row.shape.is_none()) {
            row.shape = row.shape_id.as_ref().and_then(|id| shapes.get(id)?.clone());
        }
        Ok(())
    }

    /// `complete` gives the network its zones and coordinates.
    pub fn roads(
        &self,
        (minutes, added): (f64, &[Link]),
        mut uses: Uses,
        complete: impl FnOnce(Network) -> Network,
    ) -> Result<Roads> {
        let (mut links, mut shapes, mut lanes) = (Vec::new(), Vec::new(), Vec::new());
        let (mut faults, mut unbuilt) = (BTreeMap::new(), BTreeMap::new());
        for row in &self.rows {
            let (mut link, lacks) = row.link(minutes);
            let place = |error: Error| error.at_line(row.line).in_file(&self.path);
            let lacks = Vec::from_iter(lacks.iter().map(|(lack, cause)| (*lack, place(Error::input(cause)))));
            let delay = link.delay;
            link.delay = if row.is_closed() { Delay::constant(0.0) } else { delay };
            link.validate().map_err(place)?;
            let back =
                row.is_two_way.then(|| Link { from: link.to.clone(), to: link.from.clone(), ..link.clone() });
            for link in [link].into_iter().chain(back) {
                let index = links.len();
                uses.links.extend(row.allowed.clone().map(|allowed| (index, allowed)));
                if row.is_closed() {
                    unbuilt.insert(
                        index,
                        Unbuilt { delay, faults: lacks.clone(), has_no_lanes: row.has_no_lanes() },
                    );
                } else {
                    faults.extend(lacks.iter().map(|(lack, error)| ((index, *lack), error.clone())));
                }
                lanes.push(Some(if row.lanes > 0.0 { row.lanes } else { 1.0 }));
                shapes.push(row.shape.clone());
                links.push(link);
            }
        }
        links.extend_from_slice(added);
        lanes.resize(links.len(), None);
        let mut network = complete(Network::new(links).map_err(|error| error.in_file(&self.path))?);
        (network.shapes, network.minutes_per_unit) = (shapes, minutes);
        network.attributes = Arc::clone(&self.attributes);
        Ok(Roads { lanes, ..Roads::new(network, uses, faults, unbuilt) })
    }
}
