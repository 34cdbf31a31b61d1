//! What a scenario says about single links and turns.

use std::collections::HashMap;
use std::path::Path;

use super::{FROM, TO};
use crate::error::{Error, Result, ensure};
use crate::io::records::{Heading, Record, Records, id};
use crate::io::text::{excerpt, parse_file};
use crate::traffic::{Delay, Formula, Id, Link, Network, conical_beta};

pub(super) const FUNCTIONS: &str = "bpr conical akcelik constant";
const ID: Heading = "link_id id";
const NUMBERS: [Heading; 9] =
    ["free_flow_time", "capacity", "alpha", "beta", "period", "j", "length", "toll", "preload"];

/// Finds links by their nodes, or by their name. Without names, a link's is its number from 1.
pub(super) struct Finder(HashMap<(Option<Id>, Id), Vec<usize>>);

impl Finder {
    pub fn new(network: &Network) -> Self {
        let mut links = HashMap::<_, Vec<usize>>::new();
        for (index, link) in network.links().iter().enumerate() {
            let keys = [
                (Some(link.from.clone()), link.to.clone()),
                (None, link.id.clone().unwrap_or((index + 1).into())),
            ];
            keys.into_iter().for_each(|key| links.entry(key).or_default().push(index));
        }
        Self(links)
    }

    /// The links that agree with all that is given.
    pub fn find(&self, name: Option<Id>, from: Option<Id>, to: Option<Id>) -> Result<Vec<usize>> {
        let get = |key: (Option<Id>, Id)| {
            let unknown = || {
                key.0.as_ref().map_or_else(
                    || format!("there is no link {}", key.1),
                    |from| format!("there is no link from {from} to {}", key.1),
                )
            };
            self.0.get(&key).cloned().ok_or_else(|| Error::input(unknown()))
        };
        match (name, from, to) {
            (Some(name), None, None) => get((None, name)),
            (None, from @ Some(_), Some(to)) => get((from, to)),
            (Some(name), from @ Some(_), Some(to)) => {
                let (named, mut links) = (get((None, name.clone()))?, get((from, to))?);
                links.retain(|link| named.contains(link));
                ensure!(!links.is_empty(), "link {name} does not join those nodes");
                Ok(links)
            }
            _ => Err(Error::input("a link needs `from` and `to`, or `link_id`")),
        }
    }

    /// Visits each row of a table of links, with the links that it names.
    pub fn each(
        &self,
        path: &Path,
        columns: &[Heading],
        mut visit: impl FnMut(&Record<'_>, usize) -> Result<()>,
    ) -> Result<()> {
        parse_file(path, |text| {
            let records = Records::find(text, &[ID]).map_or_else(|| Records::new(text, &[FROM, TO]), Ok)?;
            records.allow_only(&[&[FROM, TO, ID, "name"], columns].concat())?;
            records.each(|record| {
                let [name, from, to] = [ID, FROM, TO].map(|heading| record.text(heading).map(id));
                self.find(name, from, to)?.into_iter().try_for_each(|link| visit(record, link))
            })
        })
    }
}

/// New values for some of a link's attributes.
pub(super) struct Change {
    function: Option<&'static str>,
    numbers: Vec<Option<f64>>,
}

impl Change {
    pub fn new(
        function: Option<&'static str>,
        number: impl FnMut(Heading) -> Result<Option<f64>>,
    ) -> Result<Self> {
        Ok(Self { function, numbers: NUMBERS.into_iter().map(number).collect::<Result<_>>()? })
    }

    /// A link keeps its time and capacity under another function, but not the other constants.
    pub fn apply(&self, network: &mut Network, index: usize) -> Result<()> {
        let [time, capacity, alpha, beta, period, j, length, toll, preload] = self.numbers[..] else {
            unreachable!("there is one for each name")
        };
        let old = &network.links()[index];
        let (old_function, constants) = old.delay.describe();
        let function = self.function.unwrap_or(old_function);
        let kept = match old.delay.0 {
            Formula::Bpr { b, power, .. } if function == old_function => [Some(b), Some(power)],
            Formula::Conical { alpha, .. } if function == old_function => [Some(alpha), None],
            Formula::Akcelik { period, j, .. } if function == old_function => [Some(period), Some(j)],
            _ => [None; 2],
        };
        let need = |name: &str, value: Option<f64>| {
            value
                .ok_or_else(|| Error::input(format!("{function} needs `{name}` for {}", old.describe(index))))
        };
        let (time, capacity) =
            (time.unwrap_or(constants[0].1), need("capacity", capacity.or(old.delay.capacity())));
        let (delay, unused) = match function {
            "bpr" => (
                Delay::bpr(
                    time,
                    capacity?,
                    alpha.or(kept[0]).unwrap_or(0.15),
                    beta.or(kept[1]).unwrap_or(4.0),
                ),
                period.or(j),
            ),
            "conical" => {
                let alpha = need("alpha", alpha.or(kept[0]))?;
                ensure!(
                    beta.is_none_or(|beta| (beta / conical_beta(alpha) - 1.0).abs() < 1e-3),
                    "a conical function's beta follows from its alpha; leave it out"
                );
                (Delay::conical(time, capacity?, alpha), period.or(j))
            }
            "akcelik" => (
                Delay::akcelik(
                    time,
                    capacity?,
                    need("period", period.or(kept[0]))?,
                    need("j", j.or(kept[1]))?,
                ),
                alpha.or(beta),
            ),
            _ => (Delay::constant(time), alpha.or(beta).or(period).or(j)),
        };
        ensure!(
            unused.is_none(),
            "{} has the function {function}, which does not take all of these constants",
            old.describe(index)
        );
        let link = Link {
            delay,
            length: length.unwrap_or(old.length),
            toll: toll.unwrap_or(old.toll),
            preload: preload.unwrap_or(old.preload),
            ..old.clone()
        };
        network.set_link(index, link)
    }
}

pub(super) fn read_changes(path: &Path, network: &mut Network) -> Result<()> {
    Finder::new(network).each(path, &[&["delay"], &NUMBERS[..]].concat(), |record, link| {
        let known = |cell: &str| {
            let found = FUNCTIONS.split(' ').find(|name| *name == cell.to_lowercase().replace('ç', "c"));
            found.ok_or_else(|| {
                Error::input(format!("{} is not one of {}", excerpt(cell), FUNCTIONS.replace(' ', ", ")))
            })
        };
        Change::new(record.text("delay").map(known).transpose()?, |heading| record.number(heading))?
            .apply(network, link)
    })
}

/// Reads `from,via,to,penalty`, or GMNS's movements, whose penalties are in seconds and may be missing.
pub(super) fn read_turns(path: &Path, network: &mut Network) -> Result<()> {
    const VIA: Heading = "via via_node_id node_id";
    let finder = Finder::new(network);
    parse_file(path, |text| {
        let records = Records::find(text, &["ib_link_id", "ob_link_id"])
            .map_or_else(|| Records::new(text, &[FROM, VIA, TO, "penalty"]), Ok)?;
        let is_gmns = records.has("ib_link_id");
        records.each(|record| {
            let is_ban = record.text("penalty").is_some_and(|cell| {
                ["ban", "banned", "inf", "infinity"].contains(&cell.to_lowercase().as_str())
            });
            let (penalty, entering, leaving) = if is_gmns {
                let [entering, leaving] = ["ib_link_id", "ob_link_id"]
                    .map(|heading| finder.find(Some(record.id(heading)?), None, None));
                (
                    if is_ban { f64::INFINITY } else { record.number("penalty")?.unwrap_or(0.0) / 60.0 },
                    entering?,
                    leaving?,
                )
            } else {
                let between = |from, to| finder.find(None, Some(record.id(from)?), Some(record.id(to)?));
                (
                    if is_ban { f64::INFINITY } else { record.required("penalty")? },
                    between(FROM, VIA)?,
                    between(VIA, TO)?,
                )
            };
            let (links, via) = (network.links(), record.text(VIA).map(id));
            let meet = |&(from, to): &(usize, usize)| {
                links[from].to == links[to].from && via.as_ref().is_none_or(|via| *via == links[from].to)
            };
            let turns: Vec<_> = entering
                .iter()
                .flat_map(|&from| leaving.iter().map(move |&to| (from, to)))
                .filter(meet)
                .collect();
            ensure!(!turns.is_empty(), "the two links do not meet at that node");
            turns
                .into_iter()
                .filter(|_| penalty != 0.0)
                .try_for_each(|(from, to)| network.set_turn(from, to, penalty))
        })
    })
}
