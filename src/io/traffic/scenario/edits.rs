//! What one scenario file changes in the network that it starts from.

use super::filter::Filter;
use super::new_links::NewLink;
use super::period::Period;
use crate::error::{Error, Result};
use crate::io::place::{FileName, Place};
use crate::io::records::id;
use crate::io::section::Section;
use crate::io::traffic::changes::{self, Change};
use crate::io::traffic::day::When;
use crate::io::traffic::finder::{Finder, each_link_row};
use crate::io::traffic::roads::Roads;
use crate::io::traffic::turns::{Names, Terms, Turns};
use crate::traffic::{Id, Link};

/// `[[link]]`.
struct LinkEdit {
    /// The link's id and its nodes.
    names: [Option<Id>; 3],
    filter: Option<Filter>,
    change: Change,
}

impl LinkEdit {
    fn read(section: &Section<'_>) -> Result<Self> {
        let [name, from, to] =
            ["link_id", "from", "to"].map(|key| section.text(key).map(|own| own.as_deref().map(id)));
        let filter = section.section("where")?.as_ref().map(Filter::read).transpose()?;
        Ok(Self { names: [name?, from?, to?], filter, change: Change::read(section)? })
    }

    fn apply(&self, roads: &mut Roads, (finder, count): (&Finder, usize)) -> Result<()> {
        let [name, from, to] = self.names.clone();
        let is_broad = self.filter.is_some() && self.names.iter().all(Option::is_none);
        let mut links = if is_broad { (0..count).collect() } else { finder.find(name, from, to)? };
        if let Some(filter) = &self.filter {
            links = filter.narrow(links, &roads.network)?;
            log::info!(
                "`where` picks {} links by {}",
                links.len(),
                Vec::from_iter(filter.columns()).join(" and ")
            );
        }
        links.into_iter().try_for_each(|link| self.change.apply(roads, link, is_broad))
    }
}

/// In the order in which they are applied.
pub(super) struct Edits {
    all: Vec<(Change, Place)>,
    new: Vec<NewLink>,
    table: Option<FileName>,
    links: Vec<(LinkEdit, Place)>,
    turn_table: Option<FileName>,
    turns: Vec<((Names, Terms), Place)>,
    /// The links that are added before this file, and with it.
    added: [usize; 2],
}

fn blocks<T>(
    top: &Section<'_>,
    key: &'static str,
    read: impl Fn(&Section<'_>) -> Result<T>,
) -> Result<Vec<(T, Place)>> {
    let block = |section: &Section<'_>| {
        let own = read(section).map_err(|error: Error| error.on_line(section.line))?;
        section.finish().map(|()| (own, section.place()))
    };
    top.sections(key)?.iter().flatten().map(block).collect()
}

impl Edits {
    /// Adds its new links to those that are added.
    pub fn read(top: &Section<'_>, added: &mut Vec<Link>) -> Result<Self> {
        let before = added.len();
        let mut new =
            top.path("new_links")?.map_or(Ok(Vec::new()), |path| NewLink::of_table(&path, added))?;
        for section in top.sections("new_link")?.iter().flatten() {
            new.push(NewLink::of_block(section, added)?);
        }
        Ok(Self {
            all: blocks(top, "all_links", |section| Change::read(section))?,
            new,
            table: top.file_name("links")?,
            links: blocks(top, "link", LinkEdit::read)?,
            turn_table: top.file_name("turns")?,
            turns: blocks(top, "turn", |section| Ok((Names::read(section)?, Terms::read(section, 1.0)?)))?,
            added: [before, added.len()],
        })
    }

    pub fn picked_columns(&self) -> impl Iterator<Item = String> {
        self.links.iter().flat_map(|edit| &edit.0.filter).flat_map(Filter::columns)
    }

    /// The links that are added begin at `first`. Those of later files are not seen, except that they get the function of all links.
    pub fn apply(
        &self,
        roads: &mut Roads,
        (first, of_all): (usize, &Finder),
        (period, when): (&Period, &When<'_>),
    ) -> Result<()> {
        let [before, count] = self.added.map(|added| first + added);
        let holds = |periods: &[String], place: &Place| {
            let holds = when.is_among(periods);
            when.refuse_strays().map(|()| holds).map_err(|error| place.blame(error))
        };
        for (change, place) in &self.all {
            let (links, function) =
                (if holds(&change.periods, place)? { roads.lanes.len() } else { 0 }, change.of_function());
            (0..links)
                .try_for_each(|link| if link < before { change } else { &function }.apply(roads, link, true))
                .map_err(|error| place.blame(error))?;
        }
        if !self.new.is_empty() {
            let finder = Finder::new(&roads.network.links()[..before]);
            self.new.iter().try_for_each(|link| link.apply(roads, first, &finder, when))?;
        }
        let own = (count < roads.lanes.len()).then(|| Finder::new(&roads.network.links()[..count]));
        let finder = own.as_ref().unwrap_or(of_all);
        if let Some(path) = self.table.as_ref().map(|name| period.file(name)).transpose()? {
            let mut of_period = Vec::new();
            each_link_row(&path, &changes::columns(), |record| {
                let (links, change) = (finder.of_row(record)?, Change::read(record)?);
                if change.periods.is_empty() {
                    return links.into_iter().try_for_each(|link| change.apply(roads, link, false));
                }
                of_period.extend(
                    when.is_among(&change.periods).then(|| (links, change, Place::new(&path, record.line))),
                );
                Ok(())
            })?;
            when.warn_of_strays(&path);
            for (links, change, place) in of_period {
                links
                    .into_iter()
                    .try_for_each(|link| change.apply(roads, link, false))
                    .map_err(|error| place.blame(error))?;
            }
        }
        for (edit, place) in &self.links {
            if holds(&edit.change.periods, place)? {
                edit.apply(roads, (finder, count)).map_err(|error| place.blame(error))?;
            }
        }
        if let Some(name) = &self.turn_table {
            Turns::read(&period.file(name)?, finder, roads.network.links())?.apply(roads, when)?;
        }
        for ((names, terms), place) in &self.turns {
            if holds(&terms.periods, place)? {
                names.apply(terms, roads, finder).map_err(|error| place.blame(error))?;
            }
        }
        Ok(())
    }
}
