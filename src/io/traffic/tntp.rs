//! TNTP network and trip files, as Transportation Networks for Research publishes them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::network::Options;
use super::roads::{Lack, Roads, Unbuilt};
use crate::error::{Error, Result, ensure};
use crate::io::text::{any_number, excerpt, number, parse_lines, whole};
use crate::traffic::{Attributes, Demand, Id, Link, Network};

/// The tags before `<END OF METADATA>`: each name in capitals, with its line and what follows it.
struct Metadata<'t> {
    path: &'t Path,
    tags: Vec<(String, usize, &'t str)>,
    /// The byte at which the body begins.
    body: usize,
}

impl<'t> Metadata<'t> {
    fn new(text: &'t str, path: &'t Path) -> Result<Self> {
        let mut metadata = Self { path, tags: Vec::new(), body: 0 };
        for (line, content) in (1..).zip(text.split_inclusive('\n')) {
            metadata.body += content.len();
            let Some((name, rest)) =
                content.trim_start().strip_prefix('<').and_then(|tag| tag.split_once('>'))
            else {
                let is_data = fields(content)
                    .next()
                    .is_some_and(|first| any_number(first).is_some() || first.eq_ignore_ascii_case("origin"));
                if is_data {
                    return Err(Error::input("the data begins before <END OF METADATA>").at_line(line));
                }
                continue;
            };
            let name = name.split_whitespace().collect::<Vec<_>>().join(" ").to_uppercase();
            if name == "END OF METADATA" {
                return Ok(metadata);
            }
            metadata.tags.push((name, line, rest));
        }
        Err(Error::input("<END OF METADATA> is missing, so this is not a TNTP file"))
    }

    /// The number after a tag. Any text after that is a remark.
    fn number(&self, name: &str) -> Result<Option<f64>> {
        let mut found = None;
        for (_, line, rest) in self.tags.iter().filter(|tag| tag.0 == name) {
            let place = |error: Error| error.at(format_args!("<{name}>")).at_line(*line);
            let value = number(fields(rest).next().unwrap_or_default()).map_err(place)?;
            if found.replace(value).is_some_and(|earlier| earlier != value) {
                return Err(place(Error::input("it is given twice, with different values")));
            }
        }
        Ok(found)
    }

    /// Warns if a tag's count is not what the body holds. Counts change nothing, so nor does a bad one.
    fn check(&self, name: &str, agrees: impl Fn(f64) -> bool, found: impl std::fmt::Display) {
        match self.number(name) {
            Ok(Some(stated)) if !agrees(stated) => {
                log::warn!("{}: <{name}> is {stated}, but the file holds {found}", self.path.display())
            }
            Err(error) => log::warn!("{}", error.in_file(self.path)),
            Ok(_) => {}
        }
    }
}

/// A line's fields, without its comment and its semicolons.
fn fields(line: &str) -> impl Iterator<Item = &str> {
    line.split('~')
        .next()
        .unwrap_or_default()
        .split(|c: char| c.is_whitespace() || c == ';')
        .filter(|field| !field.is_empty())
}

const COLUMNS: [&str; 7] = ["tail", "head", "capacity", "length", "free-flow time", "b", "power"];

/// A file's fields with one tab between them, and its lines where they were. Its tags are left out.
pub(super) fn as_table(text: &str) -> String {
    let row = |line: &str| {
        if line.trim_start().starts_with('<') {
            String::new()
        } else {
            fields(line.trim_start_matches(['~', ' ', '\t'])).collect::<Vec<_>>().join("\t")
        }
    };
    text.lines().map(row).collect::<Vec<_>>().join("\n")
}

/// The column of the toll and the names of those from the eighth on, by the heading above the first link if it has a name for
/// each column. It warns of those that are neither the toll nor `picked`.
fn further_columns(
    heading: &str,
    width: usize,
    path: &Path,
    picked: &[String],
) -> (Option<usize>, Vec<String>) {
    let heading = heading.trim_start_matches(|c: char| c == '~' || c.is_whitespace()).to_lowercase();
    let by_tabs: Vec<&str> =
        heading.split(['\t', ';']).map(str::trim).filter(|name| !name.is_empty()).collect();
    let Some(names) =
        [by_tabs, fields(&heading).collect()].into_iter().find(|names| names.len() == width && width > 7)
    else {
        return (
            Some(8),
            ["speed", "toll", "link_type"]
                .map(String::from)
                .into_iter()
                .take(width.saturating_sub(7))
                .collect(),
        );
    };
    let is_ninth_a_toll =
        names.get(8).is_some_and(|name| name.len() < 3 || name.contains("cost") || name.contains("fare"));
    let toll = (7..width).find(|&column| names[column].contains("toll")).or(is_ninth_a_toll.then_some(8));
    let unused: Vec<_> = (7..width)
        .filter(|&column| Some(column) != toll)
        .map(|column| names[column])
        .filter(|name| !picked.contains(&Attributes::normal(name)))
        .collect();
    // Every file has a speed limit and a type, which no assignment needs.
    let is_usual = unused.iter().all(|name| name.starts_with("speed") || name.ends_with("type"));
    let level = if is_usual { log::Level::Info } else { log::Level::Warn };
    if !unused.is_empty() {
        log::log!(level, "{}: columns that are not used: {}", path.display(), unused.join(", "));
    }
    (toll, names[7..].iter().map(|name| Attributes::normal(name)).collect())
}

pub(super) fn network(text: &str, path: &Path, options: Options<'_>) -> Result<Roads> {
    let metadata = Metadata::new(text, path)?;
    let (mut links, mut layout, mut heading) = (Vec::new(), None, "");
    let (mut faults, mut timeless, mut unbuilt) = (BTreeMap::new(), Vec::new(), BTreeMap::new());
    let mut attributes = Attributes::default();
    let skipped = text[..metadata.body].lines().count();
    for (line, content) in (skipped + 1..).zip(text[metadata.body..].lines()) {
        let mut row: Vec<&str> = fields(content).collect();
        if row.is_empty()
            || (layout.is_none() && row.iter().all(|field| !field.contains(|c: char| c.is_ascii_digit())))
        {
            heading = if content.contains(char::is_alphabetic) { content } else { heading };
            continue;
        }
        let layout = *layout.get_or_insert_with(|| {
            let (toll, names) = further_columns(heading, row.len(), path, options.picked);
            attributes.names = names;
            Layout { line, width: row.len(), toll }
        });
        if row.len() + 1 == layout.width
            && content.trim().split('\t').nth(4).is_some_and(|time| time.trim().is_empty())
            && row.get(3).is_some_and(|length| any_number(length) == Some(0.0))
        {
            row.insert(4, "inf");
        }
        // Some files have a length of 0 over a speed of 0 as a connector's time.
        let is_timeless = row.get(4).is_some_and(|time| time.eq_ignore_ascii_case("inf"));
        if is_timeless {
            timeless.push(line);
            row[4] = "0";
        }
        let mut lacks = Vec::new();
        links.push(link(&row, layout, &mut lacks).map_err(|error| error.at_line(line))?);
        if is_timeless && any_number(row[3]) != Some(0.0) {
            let faults = vec![(Lack::Time, Error::input("its time is inf").at_line(line).in_file(path))];
            let delay = links[links.len() - 1].delay;
            unbuilt.insert(links.len() - 1, Unbuilt { delay, faults, has_no_lanes: false });
        }
        let cells = attributes.push_row(row[7..].iter().copied());
        attributes.rows.push(cells);
        faults.extend(
            lacks.into_iter().map(|(lack, cause)| {
                ((links.len() - 1, lack), Error::input(cause).at_line(line).in_file(path))
            }),
        );
    }
    if let Some(first) = timeless.first() {
        let (path, count) = (path.display(), timeless.len());
        log::warn!(
            "{path}: {count} links, the first on line {first}, have the time inf or none; those of length 0 take no time, and the others are closed"
        );
    }
    let count = links.len();
    links.extend_from_slice(options.added);
    let mut network = Network::new(links)?;
    let used = network.nodes().len();
    let highest = network.nodes().iter().filter_map(Id::number).max().unwrap_or(0);
    metadata.check("NUMBER OF LINKS", |stated| stated == count as f64, format_args!("{count} links"));
    metadata.check(
        "NUMBER OF NODES",
        |stated| !options.added.is_empty() || (used as f64..=highest as f64).contains(&stated),
        format_args!("{used} nodes, numbered up to {highest}"),
    );
    let first_through = match options.block_centroids {
        None => metadata.number("FIRST THRU NODE")?.unwrap_or(0.0),
        Some(block) => f64::from(block) * (metadata.number("NUMBER OF ZONES")?.unwrap_or(0.0) + 1.0),
    };
    let blocked: Vec<Id> = network
        .nodes()
        .iter()
        .filter(|id| id.number().is_some_and(|number| (number as f64) < first_through))
        .cloned()
        .collect();
    // The count only lists zones for skims and matrices. Trips may still name any node.
    let zones =
        metadata.number("NUMBER OF ZONES").ok().flatten().filter(|&zones| zones <= 10.0 * used as f64 + 1e4);
    (1..=zones.unwrap_or(0.0) as usize).for_each(|zone| network.add_to_zone(zone.into(), &zone.into()));
    let (toll_factor, distance_factor) =
        (metadata.number("TOLL FACTOR")?.unwrap_or(0.0), metadata.number("DISTANCE FACTOR")?.unwrap_or(0.0));
    network.attributes = Arc::new(attributes);
    let lanes = network.attributes.column("lanes").and_then(|_| network.numeric_attribute("lanes").ok());
    let mut roads = Roads::new(network.block_nodes(blocked), Default::default(), faults, unbuilt);
    roads
        .lanes
        .iter_mut()
        .zip(lanes.into_iter().flatten())
        .for_each(|(own, lanes)| *own = (lanes > 0.0).then_some(lanes));
    Ok(Roads { toll_factor, distance_factor, ..roads })
}

/// That of the first link, which stands on this line.
#[derive(Clone, Copy)]
struct Layout {
    line: usize,
    width: usize,
    toll: Option<usize>,
}

fn link(
    row: &[&str],
    Layout { line: first_line, width, toll }: Layout,
    lacks: &mut Vec<(Lack, String)>,
) -> Result<Link> {
    ensure!(
        row.len() >= 7,
        "a link needs at least 7 fields ({}), but there are {}",
        COLUMNS.join(", "),
        row.len()
    );
    // A missing field would shift the later ones into the wrong columns.
    ensure!(row.len() == width, "there are {} fields, but line {first_line} has {width}", row.len());
    let node = |column: usize| whole(row[column]).map_err(|error| error.at(COLUMNS[column]));
    let value = |column: usize| {
        row.get(column)
            .map_or(Ok(0.0), |field| number(field))
            .map_err(|error| error.at(COLUMNS.get(column).unwrap_or(&"toll")))
    };
    let mut link =
        Link::new(node(0)?, node(1)?, Lack::bpr([value(4)?, value(2)?, value(5)?, value(6)?], lacks));
    (link.length, link.toll) = (value(3)?, toll.map_or(Ok(0.0), value)?);
    link.validate().map(|()| link)
}

/// What a trip file's body is a sequence of.
enum Entry {
    Origin(usize),
    Trips(usize, f64),
}

fn entries(entries: &mut Vec<Entry>, line: &str) -> Result<()> {
    let mut rest = line.split('~').next().unwrap_or_default();
    fn word<'t>(rest: &mut &'t str) -> &'t str {
        let text = rest.trim_start();
        let word;
        (word, *rest) = text
            .split_at(text.find(|c: char| c.is_whitespace() || c == ':' || c == ';').unwrap_or(text.len()));
        word
    }
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ';');
        if rest.is_empty() {
            return Ok(());
        }
        if rest.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("origin")) {
            rest = &rest[6..];
            entries.push(Entry::Origin(whole(word(&mut rest)).map_err(|error| error.at("origin"))?));
            continue;
        }
        let (shown, destination) = (rest, word(&mut rest));
        rest = rest.trim_start().strip_prefix(':').ok_or_else(|| {
            Error::input(format!("expected `destination : trips;`, found {}", excerpt(shown)))
        })?;
        let destination = whole(destination).map_err(|error| error.at("destination"))?;
        let trips =
            number(word(&mut rest)).map_err(|error| error.at(format_args!("trips to {destination}")))?;
        ensure!(trips >= 0.0, "there are {trips} trips to {destination}, but there must be at least 0");
        entries.push(Entry::Trips(destination, trips));
    }
}

pub(super) fn demand(text: &str, path: &Path) -> Result<Demand> {
    let metadata = Metadata::new(text, path)?;
    let (mut demand, mut origin) = (Demand { file: Some(path.to_owned()), ..Demand::default() }, None);
    for entry in parse_lines(text, metadata.body, entries)?.into_iter().flatten() {
        match (entry, &origin) {
            (Entry::Origin(zone), _) => origin = Some(Id::from(zone)),
            (Entry::Trips(destination, trips), Some(origin)) => {
                demand.add(origin, &destination.into(), trips)?
            }
            (Entry::Trips(destination, _), None) => {
                return Err(Error::input(format!(
                    "the trips to {destination} come before the first `Origin`"
                )));
            }
        }
    }
    let (total, zones) = (demand.total(), demand.zones.ids.len());
    metadata.check(
        "TOTAL OD FLOW",
        |stated| (stated - total).abs() <= 1e-5 * total,
        format_args!("{total} trips"),
    );
    metadata.check("NUMBER OF ZONES", |stated| stated >= zones as f64, format_args!("{zones} zones"));
    for factor in ["TOLL FACTOR", "DISTANCE FACTOR"]
        .into_iter()
        .filter(|factor| metadata.tags.iter().any(|tag| tag.0 == *factor))
    {
        log::warn!("{}: <{factor}> counts only in the network file, and is not used here", path.display());
    }
    Ok(demand)
}
