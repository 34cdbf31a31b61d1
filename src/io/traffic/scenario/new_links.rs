//! `[[new_link]]` and `new_links`: links that the network's file lacks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result, ensure};
use crate::io::place::Place;
use crate::io::records::{Records, id};
use crate::io::section::Section;
use crate::io::text::parse_file;
use crate::io::traffic::changes::Change;
use crate::io::traffic::day::When;
use crate::io::traffic::fields::Fields;
use crate::io::traffic::finder::{Finder, ID};
use crate::io::traffic::roads::{Lack, Roads};
use crate::io::traffic::tables::{FROM, TO};
use crate::traffic::{Attributes, Delay, Id, Link, Network};

/// What a new link has until it gets its own. Any function's constants suit it.
const UNSET_CAPACITY: f64 = 1e9;

pub(super) struct NewLink {
    /// Its one or two directions, among the links that are added.
    span: Range<usize>,
    change: Change,
    /// Its cells in the columns of the network's file.
    attributes: Vec<(String, String)>,
    place: Place,
}

impl NewLink {
    /// Adds its links to those that are added.
    fn read(fields: &dyn Fields, place: Place, added: &mut Vec<Link>) -> Result<Self> {
        let name = |heading| fields.text(heading).map(|cell| cell.as_deref().map(id));
        let (Some(from), Some(to)) = (name(FROM)?, name(TO)?) else {
            return Err(Error::input("a new link needs `from` and `to`"));
        };
        ensure!(from != to, "a new link must join two nodes");
        let (first, id) = (added.len(), name(ID)?);
        let id = Some(id.unwrap_or_else(|| format!("new-{}", first + 1).as_str().into()));
        let link = Link { id, ..Link::new(from, to, Delay::bpr(1.0, UNSET_CAPACITY, 0.15, 4.0)) };
        let back = Link { from: link.to.clone(), to: link.from.clone(), ..link.clone() };
        added.extend([link].into_iter().chain((fields.flag("directed")? == Some(false)).then_some(back)));
        Ok(Self { span: first..added.len(), change: Change::read(fields)?, attributes: Vec::new(), place })
    }

    pub fn of_block(section: &Section<'_>, added: &mut Vec<Link>) -> Result<Self> {
        let mut link =
            Self::read(section, section.place(), added).map_err(|error| error.on_line(section.line))?;
        if let Some(table) = section.section("attributes")? {
            let cells =
                table.entries(|values| Ok(values.join(",")), |_| Err(Error::input("expected a value")))?;
            link.attributes.extend(cells.into_iter().map(|(name, cell)| (Attributes::normal(&name), cell)));
        }
        section.finish().map(|()| link)
    }

    /// Its other columns are attributes.
    pub fn of_table(path: &Path, added: &mut Vec<Link>) -> Result<Vec<Self>> {
        parse_file(path, |text| {
            let mut links = Vec::new();
            Records::new(text, &[FROM, TO])?.each(|record| {
                let link = Self::read(record, Place::new(path, record.line), added)?;
                let others = record.unused().filter(|own| own.0 != "name");
                links.push(Self {
                    attributes: others.map(|(name, cell)| (name.into(), cell.into())).collect(),
                    ..link
                });
                Ok(())
            })?;
            Ok(links)
        })
    }

    /// The links that are added begin at `first`, and `finder` knows those before this one's file.
    pub fn apply(&self, roads: &mut Roads, first: usize, finder: &Finder, when: &When<'_>) -> Result<()> {
        self.define(roads, first, finder, when).map_err(|error| self.place.blame(error))
    }

    fn define(&self, roads: &mut Roads, first: usize, finder: &Finder, when: &When<'_>) -> Result<()> {
        let (links, own) = (roads.network.links(), first + self.span.start);
        let name = links[own].name(own);
        let is_taken = finder.find(Some(name.clone()), None, None).is_ok()
            || links[first..own].iter().any(|link| link.id.as_ref() == Some(&name));
        ensure!(!is_taken, "there is already a link {name}");

        let table = Arc::make_mut(&mut roads.network.attributes);
        let mut cells = vec![""; table.names.len()];
        for (name, cell) in &self.attributes {
            let unknown =
                || Error::input(format!("`{name}` is no key of a link, and no column of the network's file"));
            cells[table.column(name).ok_or_else(unknown)?] = cell;
        }
        let row = table.push_row(cells.into_iter());
        table.rows.resize(first + self.span.end, row);

        let is_open = when.is_among(&self.change.periods);
        when.refuse_strays()?;
        for index in own..first + self.span.end {
            let lacks = [
                (Lack::Time, "a new link needs `free_flow_time`, or `length` and `free_speed`"),
                (Lack::Capacity, "a new link needs `capacity` or `lane_capacity`, or `delay` constant"),
            ];
            roads
                .faults
                .extend(lacks.map(|(lack, cause)| ((index, lack), self.place.blame(Error::input(cause)))));
            roads.lanes[index] = Some(1.0);
            self.change.apply(roads, index, false)?;
            roads.uses.closed.extend((!is_open).then_some(index));
        }
        Ok(())
    }
}

/// A misspelt node would leave a new link leading nowhere. The new links begin at `first`.
pub(super) fn warn_of_dead_ends(network: &Network, first: usize) {
    let (old, new) = network.links().split_at(first);
    let mut neighbours = BTreeMap::<&Id, BTreeSet<&Id>>::new();
    for (node, other) in new.iter().flat_map(|link| [(&link.from, &link.to), (&link.to, &link.from)]) {
        neighbours.entry(node).or_default().insert(other);
    }
    for link in old.iter().filter(|_| !new.is_empty()) {
        [&link.from, &link.to].into_iter().for_each(|node| _ = neighbours.remove(node));
    }
    let zoned =
        BTreeSet::from_iter(network.zones.values().flatten().map(|&node| &network.nodes()[node as usize]));
    for (node, _) in neighbours.iter().filter(|(node, others)| others.len() < 2 && !zoned.contains(*node)) {
        log::warn!("node {node} is not in the network, and its new link leads no further");
    }
}
