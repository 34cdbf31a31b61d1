//! `scenario.toml`: a network, changes to it, and classes of travellers.

use std::path::Path;

use super::changes::{Change, FUNCTIONS, Finder, read_changes, read_turns};
use super::{Roads, read_coordinates, read_demand, uses};
use crate::error::Result;
use crate::io::section::{Section, parse_document};
use crate::traffic::{Class, Id, Network, Scenario};

pub(super) fn parse(text: &str, path: &Path) -> Result<Scenario> {
    parse_document(text, path, |top| {
        let (network, nodes, turns) =
            (top.required("network", Section::path)?, top.path("nodes")?, top.path("turns")?);
        let (all, table, singles) = (top.section("all_links")?, top.path("links")?, top.sections("link")?);
        let classes = top.required("class", Section::sections)?;
        top.finish()?;

        let mut roads = Roads::read(&network)?;
        let (finder, count) = (Finder::new(&roads.network), roads.network.links().len());
        all.iter().try_for_each(|section| change(section, 0..count, &mut roads.network))?;
        table.iter().try_for_each(|path| read_changes(path, &mut roads.network))?;
        singles
            .iter()
            .flatten()
            .try_for_each(|section| change(section, links(section, &finder)?, &mut roads.network))?;
        turns.iter().try_for_each(|path| read_turns(path, &mut roads.network))?;
        let classes =
            classes.iter().map(|section| class(section, &roads, &finder)).collect::<Result<Vec<_>>>()?;
        let scenario = Scenario::new(
            roads.network.with_coordinates(nodes.map(read_coordinates).transpose()?.unwrap_or_default()),
            classes,
        );
        let names: Vec<String> =
            (0..scenario.classes.len()).map(|class| scenario.class_name(class)).collect();
        match (1..names.len()).find(|&class| names[..class].contains(&names[class])) {
            Some(class) => Err(top.error(format_args!("two classes are called {}", names[class]))),
            None => Ok(scenario),
        }
    })
}

fn links(section: &Section<'_>, finder: &Finder) -> Result<Vec<usize>> {
    let [name, from, to] =
        ["link_id", "from", "to"].map(|key| section.text(key).map(|text| text.as_deref().map(Id::from)));
    finder.find(name?, from?, to?).map_err(|error| error.on_line(section.line))
}

fn change(
    section: &Section<'_>,
    links: impl IntoIterator<Item = usize>,
    network: &mut Network,
) -> Result<()> {
    let change = Change::new(section.word("delay", FUNCTIONS)?, |key| section.number(key))?;
    section.finish()?;
    links
        .into_iter()
        .try_for_each(|link| change.apply(network, link))
        .map_err(|error| error.on_line(section.line))
}

fn class(section: &Section<'_>, roads: &Roads, finder: &Finder) -> Result<Class> {
    let demand = read_demand(section.required("demand", Section::path)?, &roads.network)?;
    let demand = demand
        .scaled(section.number("scale")?.unwrap_or(1.0))
        .map_err(|error| error.on_line(section.line))?;
    let mut class = roads.class(demand, section.text("use")?.as_deref().unwrap_or(uses::CAR));
    class.name = section.text("name")?.unwrap_or_default();
    class.equivalent = section.number("equivalent")?.unwrap_or(1.0);
    class.distance_factor = section.number("distance_factor")?.unwrap_or(class.distance_factor);
    class.toll_factor = match (section.number("value_of_time")?, section.number("toll_factor")?) {
        (Some(value), None) if value > 0.0 => value.recip(),
        (Some(_), _) => {
            return Err(
                section.error("`value_of_time` must be positive, and stands in place of `toll_factor`")
            );
        }
        (None, factor) => factor.unwrap_or(class.toll_factor),
    };
    if let Some(path) = section.path("tolls")? {
        let tolls = class.tolls.insert(roads.network.links().iter().map(|link| link.toll).collect());
        finder
            .each(&path, &["toll"], |record, link| record.required("toll").map(|toll| tolls[link] = toll))?;
        if class.toll_factor == 0.0 {
            return Err(section.error("`tolls` count for nothing without `value_of_time` or `toll_factor`"));
        }
    }
    if let Some(path) = section.path("barred")? {
        finder.each(&path, &[], |_, link| {
            class.barred.push(link);
            Ok(())
        })?;
    }
    section.finish().map(|()| class)
}
