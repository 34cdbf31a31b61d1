//! Which vehicles may use which links, by GMNS's `allowed_uses`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use crate::error::Result;
use crate::io::records::each_record;

/// The use of a class that states none, and the other names that networks have for it.
pub(super) const CAR: &str = "auto";
const CARS: [&str; 3] = [CAR, "car", "sov"];
/// The letters of AequilibraE's own modes, for when no table defines any.
const LETTERS: [(&str, char); 4] = [("car", 'c'), ("transit", 't'), ("walk", 'w'), ("bicycle", 'b')];
const WITHOUT_MOTOR: [&str; 5] = ["walk", "bike", "bicycle", "ped", "pedestrian"];

#[derive(Clone, Default)]
pub(super) struct Uses {
    /// The links and the turns that are not open to all, with the uses that they allow.
    pub links: BTreeMap<usize, Vec<String>>,
    pub turns: Vec<((usize, usize), Vec<String>)>,
    /// The links that are open to none.
    pub closed: BTreeSet<usize>,
    /// Names that stand for several uses.
    groups: HashMap<String, Vec<String>>,
    /// The uses that are defined, with the letters that AequilibraE gives them.
    letters: HashMap<String, Option<char>>,
}

pub(super) fn list(cell: &str) -> Vec<String> {
    cell.split([',', ';']).map(|name| name.trim().to_lowercase()).filter(|name| !name.is_empty()).collect()
}

/// Whether a link with these uses is no road, and so needs no speed or capacity.
pub(super) fn is_path(allowed: &[String]) -> bool {
    allowed.iter().all(|name| WITHOUT_MOTOR.contains(&name.as_str()))
}

impl Uses {
    pub fn read_groups(&mut self, path: &Path) -> Result<()> {
        each_record(path, &["use_group", "uses"], |record| {
            self.groups.insert(
                record.id("use_group")?.to_string().to_lowercase(),
                list(record.text("uses").unwrap_or_default()),
            );
            Ok(())
        })
    }

    pub fn read_definitions(&mut self, path: &Path) -> Result<()> {
        each_record(path, &["use"], |record| {
            let letter = record.text("mode_id").and_then(|cell| cell.to_lowercase().parse().ok());
            self.letters.insert(record.id("use")?.to_string().to_lowercase(), letter);
            Ok(())
        })
    }

    /// The links and the turns that do not allow this use.
    pub fn closed_to(&self, vehicle: &str) -> (Vec<usize>, Vec<(usize, usize)>) {
        let vehicle = vehicle.to_lowercase();
        let mut names = BTreeSet::from([vehicle.as_str(), "all"]);
        names.extend(CARS.iter().filter(|_| vehicle == CAR));
        while let Some((group, _)) = self.groups.iter().find(|(group, members)| {
            !names.contains(group.as_str()) && members.iter().any(|name| names.contains(name.as_str()))
        }) {
            names.insert(group);
        }
        let defined: Vec<_> =
            self.letters.iter().filter_map(|(name, letter)| Some((name.as_str(), (*letter)?))).collect();
        let letters = if defined.is_empty() { &LETTERS[..] } else { &defined };
        let spells_it = |word: &String| {
            let is_name = self.letters.contains_key(word) || self.groups.contains_key(word);
            let modes: Option<Vec<_>> =
                word.chars().map(|own| letters.iter().find(|letter| letter.1 == own)).collect();
            !is_name && modes.is_some_and(|modes| modes.iter().any(|mode| names.contains(mode.0)))
        };
        let is_closed =
            |allowed: &[String]| !allowed.iter().any(|word| names.contains(word.as_str()) || spells_it(word));
        let barred = self.links.iter().filter(|link| is_closed(link.1)).map(|link| link.0);
        let links = Vec::from_iter(BTreeSet::from_iter(barred.chain(&self.closed).copied()));
        let turns: Vec<_> = self.turns.iter().filter(|turn| is_closed(&turn.1)).map(|turn| turn.0).collect();
        if links.len() + turns.len() > 0 {
            log::info!("{} links and {} turns are closed to `{vehicle}`", links.len(), turns.len());
        }
        (links, turns)
    }
}
