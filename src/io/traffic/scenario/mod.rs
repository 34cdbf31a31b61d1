//! `scenario.toml`: a network, changes to it, classes of travellers, and the periods of a day.

mod class;
mod edits;
mod filter;
mod new_links;
mod period;

use std::path::{Path, PathBuf};

use class::Travellers;
use edits::Edits;
use period::Period;

use super::day::When;
use super::demand::{Part, Pick};
use super::finder::Finder;
use super::network::{self, Options};
use super::roads::{Draft, Roads};
use super::tables::read_coordinates;
use crate::error::{Error, Result, ensure};
use crate::io::section::{Section, parse_document};
use crate::io::text::parse_file;
use crate::traffic::Link;

/// What a scenario and its bases say, before any of their tables but those of new links is read.
#[derive(Default)]
pub(super) struct Plan {
    network: PathBuf,
    nodes: Vec<PathBuf>,
    block_centroids: Option<bool>,
    bans_unlisted_movements: bool,
    added: Vec<Link>,
    /// Of each file, from the first base on.
    edits: Vec<Edits>,
    classes: Vec<Travellers>,
    periods: Vec<Period>,
}

/// Whether the class of this index and this name gets its trips from elsewhere.
pub(super) type IsSupplied<'a> = &'a dyn Fn(usize, &str) -> bool;

fn repeated(names: &[String]) -> Option<&String> {
    (1..names.len()).find(|&k| names[..k].contains(&names[k])).map(|k| &names[k])
}

impl Plan {
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_for(path, &mut Vec::new())
    }

    /// `schemes` are the files that build on this one.
    fn read_for(path: &Path, schemes: &mut Vec<PathBuf>) -> Result<Self> {
        parse_file(path, |text| {
            let own = path.canonicalize().unwrap_or(path.to_owned());
            ensure!(!schemes.contains(&own), "it is its own `base`");
            schemes.push(own);
            parse_document(text, path, |top| {
                let base = top.path("base")?.map(|base| Self::read_for(&base, schemes)).transpose()?;
                Self::of(top, base)
            })
        })
    }

    fn of(top: &Section<'_>, base: Option<Self>) -> Result<Self> {
        let (has_a_base, mut plan) = (base.is_some(), base.unwrap_or_default());
        let network =
            if has_a_base { top.path("network")? } else { Some(top.required("network", Section::path)?) };
        plan.network = network.unwrap_or(plan.network);
        plan.nodes.extend(top.path("nodes")?);
        plan.edits.push(Edits::read(top, &mut plan.added)?);
        plan.block_centroids = top.flag("block_centroids")?.or(plan.block_centroids);
        plan.bans_unlisted_movements = top
            .word("unlisted_movements", "allow ban")?
            .map_or(plan.bans_unlisted_movements, |word| word == "ban");
        let periods = top.sections("period")?;
        let classes =
            if has_a_base { top.sections("class")? } else { Some(top.required("class", Section::sections)?) };
        top.finish()?;
        if let Some(classes) = classes {
            plan.classes = classes.iter().map(Travellers::read).collect::<Result<_>>()?;
        }
        if let Some(periods) = periods {
            plan.periods = periods.iter().map(Period::read).collect::<Result<_>>()?;
        }
        plan.periods.extend(plan.periods.is_empty().then(Period::whole));

        let periods = Vec::from_iter(plan.periods.iter().map(|period| period.name.to_lowercase()));
        for (kind, names) in [("periods", periods), ("classes", plan.class_names())] {
            if let Some(name) = repeated(&names) {
                return Err(top.error(format_args!("two {kind} are called {name}")));
            }
        }
        Ok(plan)
    }

    /// A class that is alone and has no name takes the trips of all.
    fn class_names(&self) -> Vec<String> {
        let name = |(number, class): (usize, &Travellers)| {
            let own = class.name.clone().filter(|name| !name.is_empty());
            own.or((self.classes.len() > 1).then(|| number.to_string())).unwrap_or_default()
        };
        (1..).zip(&self.classes).map(name).collect()
    }

    /// The scenario of each period, or of the only one that is wanted, after its name.
    pub fn drafts(&self, only: Option<&str>, is_supplied: IsSupplied<'_>) -> Result<Vec<(String, Draft)>> {
        let names = Vec::from_iter(self.periods.iter().map(|period| period.name.clone()));
        let periods =
            Vec::from_iter(self.periods.iter().filter(|period| only.is_none_or(|only| only == period.name)));
        if periods.is_empty() {
            return Err(no_such_period(&names));
        }
        let picked = Vec::from_iter(self.edits.iter().flat_map(Edits::picked_columns));
        let Self { block_centroids, bans_unlisted_movements, .. } = *self;
        let options =
            Options { block_centroids, bans_unlisted_movements, added: &self.added, picked: &picked };
        let networks =
            network::read(&self.network, options, &Vec::from_iter(periods.iter().map(|own| own.hours)))?;
        let (finder, class_names) = (Finder::new(networks[0].network.links()), self.class_names());
        let first_added = networks[0].network.links().len() - self.added.len();
        new_links::warn_of_dead_ends(&networks[0].network, first_added);
        let places = self.nodes.iter().map(read_coordinates).collect::<Result<Vec<_>>>()?.concat();

        let draft = |(period, mut roads): (&Period, Roads)| {
            let when = When::new(&period.name, &names);
            self.edits
                .iter()
                .try_for_each(|edits| edits.apply(&mut roads, (first_added, &finder), (period, &when)))?;
            roads.network =
                roads.network.lasting(period.capacity_factor)?.with_coordinates(places.iter().cloned());
            let class = |(index, (class, name)): (usize, (&Travellers, &String))| {
                let (of_period, of_class) = (Pick::of(&period.name, &names), Pick::of(name, &class_names));
                let rows = Part { period: of_period, class: of_class, ..Part::default() };
                class.class((period, &when), (!is_supplied(index, name)).then_some(rows), &roads, &finder)
            };
            let classes =
                self.classes.iter().zip(&class_names).enumerate().map(class).collect::<Result<_>>()?;
            Ok((period.name.clone(), roads.with(classes)))
        };
        periods.into_iter().zip(networks).map(draft).collect()
    }
}

/// Among these.
pub(super) fn no_such_period(names: &[String]) -> Error {
    match names.join(", ") {
        all if all.is_empty() => Error::input("it has no periods"),
        all => Error::input(format!("`period` must be one of {all}")),
    }
}
