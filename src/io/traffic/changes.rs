//! What a scenario says about single links.

use std::collections::HashMap;
use std::path::Path;

use super::roads::{Lack, Roads};
use super::tables::{FROM, TO};
use crate::error::{Error, Result, ensure};
use crate::io::records::{Heading, Record, Records, id};
use crate::io::text::{excerpt, parse_file};
use crate::traffic::{Delay, Formula, Id, Link, Network, conical_beta};

pub(super) const FUNCTIONS: &str = "bpr bpr2 conical akcelik inrets constant";
/// Tables give a conical function's beta to two decimals, which is within this share of it.
const ROUNDED: f64 = 0.01;
pub(super) const ID: Heading = "link_id id";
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
    /// The user's own function, in place of a named one.
    formula: Option<String>,
    numbers: Vec<Option<f64>>,
}

impl Change {
    pub fn new(
        (function, formula): (Option<&'static str>, Option<String>),
        number: impl FnMut(Heading) -> Result<Option<f64>>,
    ) -> Result<Self> {
        ensure!(function.is_none() || formula.is_none(), "`formula` stands in place of `delay`");
        Ok(Self { function, formula, numbers: NUMBERS.into_iter().map(number).collect::<Result<_>>()? })
    }

    /// What a change to all links does to one of constant time, such as a connector, unless it gives it a whole function.
    pub fn for_constant_links(&self) -> Option<Self> {
        let given = |name| NUMBERS.iter().zip(&self.numbers).any(|own| *own.0 == name && own.1.is_some());
        let is_whole = given("capacity") && (self.function.is_some() || self.formula.is_some());
        let is_kept = |name| ["free_flow_time", "length", "toll", "preload"].contains(name);
        let numbers = NUMBERS.iter().zip(&self.numbers).map(|(name, own)| own.filter(|_| is_kept(name)));
        (!is_whole).then(|| Self { function: None, formula: None, numbers: numbers.collect() })
    }

    /// A link keeps its time and capacity under another function, but not the other constants.
    pub fn apply(&self, Roads { network, faults, .. }: &mut Roads, index: usize) -> Result<()> {
        let [time, capacity, alpha, beta, period, j, length, toll, preload] = self.numbers[..] else {
            unreachable!("there is one for each name")
        };
        let needs_no_capacity =
            self.function == Some("constant") || (alpha == Some(0.0) && self.function.is_none());
        [(Lack::Time, time.is_some()), (Lack::Capacity, capacity.is_some() || needs_no_capacity)]
            .into_iter()
            .filter(|entry| entry.1)
            .for_each(|(lack, _)| _ = faults.remove(&(index, lack)));
        let old = &network.links()[index];
        let (old_function, constants) = old.delay.describe();
        let function = self.formula.as_deref().or(self.function).unwrap_or(old_function);
        let kept = match old.delay.0 {
            Formula::Bpr { b, power, .. } | Formula::TwoPartBpr { b, power, .. }
                if function == old_function =>
            {
                [Some(b), Some(power)]
            }
            Formula::Conical { alpha, .. } | Formula::Inrets { alpha, .. } if function == old_function => {
                [Some(alpha), None]
            }
            Formula::Own { alpha, beta, .. } if function == old_function => [Some(alpha), Some(beta)],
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
            "bpr" | "bpr2" => {
                let function = if function == "bpr" { Delay::bpr } else { Delay::two_part_bpr };
                (
                    function(
                        time,
                        capacity?,
                        alpha.or(kept[0]).unwrap_or(0.15),
                        beta.or(kept[1]).unwrap_or(4.0),
                    ),
                    period.or(j),
                )
            }
            "inrets" => {
                (Delay::inrets(time, capacity?, need("alpha", alpha.or(kept[0]))?), beta.or(period).or(j))
            }
            "conical" => {
                let alpha = need("alpha", alpha.or(kept[0]))?;
                ensure!(
                    beta.is_none_or(|beta| (beta / conical_beta(alpha) - 1.0).abs() < ROUNDED),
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
            "constant" => (Delay::constant(time), alpha.or(beta).or(period).or(j)),
            formula => {
                let constant = |name, value| if formula.contains(name) { need(name, value) } else { Ok(0.0) };
                let [alpha, beta] =
                    [constant("alpha", alpha.or(kept[0]))?, constant("beta", beta.or(kept[1]))?];
                (Delay::formula(formula, time, capacity?, alpha, beta)?, period.or(j))
            }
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

pub(super) fn read_changes(path: &Path, roads: &mut Roads) -> Result<()> {
    Finder::new(&roads.network).each(path, &[&["delay", "formula"], &NUMBERS[..]].concat(), |record, link| {
        let known = |cell: &str| {
            let found = FUNCTIONS.split(' ').find(|name| *name == cell.to_lowercase().replace('ç', "c"));
            found.ok_or_else(|| {
                Error::input(format!("{} is not one of {}", excerpt(cell), FUNCTIONS.replace(' ', ", ")))
            })
        };
        let function =
            (record.text("delay").map(known).transpose()?, record.text("formula").map(str::to_owned));
        Change::new(function, |heading| record.number(heading))?.apply(roads, link)
    })
}
