//! Which vehicles may use which links, by GMNS's `allowed_uses`.

use std::collections::{BTreeSet, HashMap};

/// The use of a class that states none, and the other names that networks have for it.
pub(super) const CAR: &str = "auto";
const CARS: [&str; 3] = [CAR, "car", "sov"];
const WITHOUT_MOTOR: [&str; 5] = ["walk", "bike", "bicycle", "ped", "pedestrian"];

#[derive(Default)]
pub(super) struct Uses {
    /// The links that are not open to all, with the uses that they allow.
    pub limited: Vec<(usize, Vec<String>)>,
    /// Names that stand for several uses.
    pub groups: HashMap<String, Vec<String>>,
}

pub(super) fn list(cell: &str) -> Vec<String> {
    cell.split([',', ';']).map(|name| name.trim().to_lowercase()).filter(|name| !name.is_empty()).collect()
}

/// Whether a link with these uses is no road, and so needs no speed or capacity.
pub(super) fn is_path(allowed: &[String]) -> bool {
    allowed.iter().all(|name| WITHOUT_MOTOR.contains(&name.as_str()))
}

impl Uses {
    /// The links that do not allow this use.
    pub fn barred(&self, vehicle: &str) -> Vec<usize> {
        let vehicle = vehicle.to_lowercase();
        let mut names = BTreeSet::from([vehicle.as_str(), "all"]);
        names.extend(CARS.iter().filter(|_| vehicle == CAR));
        while let Some((group, _)) = self.groups.iter().find(|(group, members)| {
            !names.contains(group.as_str()) && members.iter().any(|name| names.contains(name.as_str()))
        }) {
            names.insert(group);
        }
        let is_open = |allowed: &[String]| allowed.iter().any(|name| names.contains(name.as_str()));
        let barred: Vec<usize> =
            self.limited.iter().filter(|link| !is_open(&link.1)).map(|link| link.0).collect();
        if !barred.is_empty() {
            log::info!("{} links are closed to `{vehicle}`", barred.len());
        }
        barred
    }
}
