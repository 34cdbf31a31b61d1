//! `scenario.toml`: a network, changes to it, classes of travellers, and the periods of a day.

use std::path::Path;

use super::changes::{Change, FUNCTIONS, Finder, read_changes};
use super::demand::{self, Part, Pick};
use super::gmns::{DAYS, Hours, Options, minute_of_day};
use super::roads::{Draft, Roads};
use super::tables::read_coordinates;
use super::turns::Turns;
use super::uses;
use crate::error::Result;
use crate::io::section::{Section, parse_document};
use crate::traffic::{Class, Id, Link};

/// What a period's name takes the place of, in the name of a demand's file or matrix.
const PLACEHOLDER: &str = "{period}";

struct Period {
    /// Empty if the scenario has no periods.
    name: String,
    hours: Option<Hours>,
    capacity_factor: f64,
    scale: f64,
}

impl Period {
    fn read(section: &Section<'_>) -> Result<Self> {
        let name = section.required("name", Section::text)?;
        let time = |key| {
            section
                .text(key)?
                .as_deref()
                .map(minute_of_day)
                .transpose()
                .map_err(|error| error.on_line(section.line))
        };
        let day = section.word("day", DAYS)?.unwrap_or("wednesday");
        let hours = match (time("start")?, time("end")?) {
            (Some(start), Some(end)) => Some(Hours {
                days: 1 << DAYS.split(' ').take_while(|&other| other != day).count(),
                start,
                end,
            }),
            (None, None) => None,
            _ => return Err(section.error("a period needs both `start` and `end`, or neither")),
        };
        let capacity_factor = section
            .number("capacity_factor")?
            .unwrap_or(hours.map_or(1.0, |hours| f64::from(hours.minutes()) / 60.0));
        let scale = section.number("scale")?.unwrap_or(1.0);
        section.finish()?;
        if name.is_empty() || !name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter)) {
            return Err(section.error(
                "a period's name goes into file names, so it must be of letters, digits, `_` and `-`",
            ));
        } else if !(capacity_factor > 0.0 && capacity_factor.is_finite()) {
            return Err(section.error("`capacity_factor` must be positive"));
        }
        log::info!("period {name} has {capacity_factor} times the links' capacities");
        Ok(Self { name, hours, capacity_factor, scale })
    }
}

fn repeated(names: &[String]) -> Option<&String> {
    (1..names.len()).find(|&k| names[..k].contains(&names[k])).map(|k| &names[k])
}

/// The scenario of each period, by its name.
pub(super) fn parse(text: &str, path: &Path) -> Result<Vec<(String, Draft)>> {
    parse_document(text, path, |top| {
        let (network, nodes, turns) =
            (top.required("network", Section::path)?, top.path("nodes")?, top.path("turns")?);
        let (all, table, singles) = (top.section("all_links")?, top.path("links")?, top.sections("link")?);
        let (classes, periods) =
            (top.required("class", Section::sections)?, top.sections("period")?.unwrap_or_default());
        let bans_unlisted_movements = top.word("unlisted_movements", "allow ban")? == Some("ban");
        let options = Options { block_centroids: top.flag("block_centroids")?, bans_unlisted_movements };
        top.finish()?;
        let mut periods = periods.iter().map(Period::read).collect::<Result<Vec<_>>>()?;
        periods.extend(periods.is_empty().then(|| Period {
            name: String::new(),
            hours: None,
            capacity_factor: 1.0,
            scale: 1.0,
        }));
        if let Some(name) = repeated(&Vec::from_iter(periods.iter().map(|period| period.name.to_lowercase())))
        {
            return Err(top.error(format_args!("two periods are called {name}")));
        }

        let networks = super::network::read(
            &network,
            options,
            &Vec::from_iter(periods.iter().map(|period| period.hours)),
        )?;
        let (finder, count) = (Finder::new(&networks[0].network), networks[0].network.links().len());
        let turns = turns.map(|path| Turns::read(&path, &networks[0].network, false)).transpose()?;
        let places = nodes.map(read_coordinates).transpose()?.unwrap_or_default();
        let period_names = Vec::from_iter(periods.iter().map(|period| period.name.clone()));
        // A class that is alone and has no name takes the trips of all.
        let name = |(number, section): (usize, &Section<'_>)| {
            Ok(section.text("name")?.or((classes.len() > 1).then(|| number.to_string())).unwrap_or_default())
        };
        let class_names = (1..).zip(&classes).map(name).collect::<Result<Vec<_>>>()?;
        let draft = |(period, mut roads): (Period, Roads)| {
            all.iter().try_for_each(|section| change(section, None, &mut roads))?;
            table.iter().try_for_each(|path| read_changes(path, &mut roads))?;
            singles
                .iter()
                .flatten()
                .try_for_each(|section| change(section, Some(links(section, &finder)?), &mut roads))?;
            turns.iter().try_for_each(|turns| turns.apply(&mut roads))?;
            for index in (0..count).filter(|_| period.capacity_factor != 1.0) {
                let link = roads.network.links()[index].clone();
                roads
                    .network
                    .set_link(index, Link { delay: link.delay.lasting(period.capacity_factor), ..link })?;
            }
            let classes = classes
                .iter()
                .zip(&class_names)
                .map(|(section, name)| {
                    let (of_period, of_class) =
                        (Pick::of(&period.name, &period_names), Pick::of(name, &class_names));
                    let rows = Part { period: of_period, class: of_class, ..Part::default() };
                    class(section, (&period, rows), &roads, &finder)
                })
                .collect::<Result<_>>()?;
            roads.network = roads.network.with_coordinates(places.iter().cloned());
            let draft = roads.with(classes);
            match repeated(&Vec::from_iter(
                (0..draft.scenario.classes.len()).map(|class| draft.scenario.class_name(class)),
            )) {
                Some(name) => Err(top.error(format_args!("two classes are called {name}"))),
                None => Ok((period.name, draft)),
            }
        };
        periods.into_iter().zip(networks).map(draft).collect()
    })
}

fn links(section: &Section<'_>, finder: &Finder) -> Result<Vec<usize>> {
    let [name, from, to] =
        ["link_id", "from", "to"].map(|key| section.text(key).map(|text| text.as_deref().map(Id::from)));
    finder.find(name?, from?, to?).map_err(|error| error.on_line(section.line))
}

/// Changes these links, or all.
fn change(section: &Section<'_>, links: Option<Vec<usize>>, roads: &mut Roads) -> Result<()> {
    let change =
        Change::new((section.word("delay", FUNCTIONS)?, section.text("formula")?), |key| section.number(key))
            .map_err(|error| error.on_line(section.line))?;
    section.finish()?;
    let lesser = change.for_constant_links().filter(|_| links.is_none());
    links
        .unwrap_or_else(|| (0..roads.network.links().len()).collect())
        .into_iter()
        .try_for_each(|link| {
            let is_constant = roads.network.links()[link].delay.describe().0 == "constant";
            lesser.as_ref().filter(|_| is_constant).unwrap_or(&change).apply(roads, link)
        })
        .map_err(|error| error.on_line(section.line))
}

fn class(
    section: &Section<'_>,
    (period, rows): (&Period, Part<'_>),
    roads: &Roads,
    finder: &Finder,
) -> Result<Class> {
    let fill = |name: &str| {
        if period.name.is_empty() { name.to_owned() } else { name.replace(PLACEHOLDER, &period.name) }
    };
    let file = section.required("demand", |section, key| section.path_from(key, fill))?;
    let (matrix, lookup) = (section.text("matrix")?.as_deref().map(fill), section.text("lookup")?);
    let part = Part { matrix: matrix.as_deref(), lookup: lookup.as_deref(), ..rows };
    let demand = demand::read(&file, part, &roads.network)?
        .scaled(section.number("scale")?.unwrap_or(1.0) * period.scale)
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
