//! Writes the trips of scenarios, in a form that takes the place of the file that they came from.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use nalgebra::DMatrix;

use crate::error::{Result, ensure};
use crate::io::format::extension;
use crate::io::npy;
use crate::io::output::{Cell, Output};
use crate::traffic::{Demand, Id, Scenario};

/// Without its scale, which a scenario will apply again.
fn entries(demand: &Demand) -> impl Iterator<Item = (&Id, &Id, f64)> {
    demand.entries().map(|(from, to, trips)| (from, to, trips / demand.scale()))
}

fn matrix(demand: &Demand, zones: &[Id]) -> DMatrix<f64> {
    let places = std::collections::HashMap::<_, _>::from_iter(zones.iter().zip(0..));
    let mut matrix = DMatrix::zeros(zones.len(), zones.len());
    entries(demand).for_each(|(from, to, trips)| matrix[(places[from], places[to])] += trips);
    matrix
}

/// In increasing order, except that those of an OMX file keep theirs.
fn zones(periods: &[(String, Scenario)]) -> Vec<Id> {
    let demands = periods.iter().flat_map(|period| &period.1.classes).map(|class| &class.demand);
    let ordered =
        demands.filter(|demand| demand.file.as_deref().is_some_and(|file| extension(file) == "omx"));
    let mut rest = Vec::from_iter(periods.iter().flat_map(|period| period.1.zones()));
    rest.sort_unstable();
    let mut seen = HashSet::new();
    let all = ordered.flat_map(|demand| demand.zones.ids.clone()).chain(rest);
    all.filter(|zone| seen.insert(zone.clone())).collect()
}

fn tntp(out: &mut dyn Write, demand: &Demand, zones: &[Id]) -> io::Result<()> {
    let (highest, total) =
        (zones.iter().filter_map(Id::number).max().unwrap_or(0), demand.total() / demand.scale());
    writeln!(out, "<NUMBER OF ZONES> {highest}\n<TOTAL OD FLOW> {total:?}\n<END OF METADATA>")?;
    let (mut all, mut origin) = (Vec::from_iter(entries(demand)), None);
    all.sort_by_key(|entry| entry.0);
    for (from, to, trips) in all {
        if origin.replace(from) != Some(from) {
            writeln!(out, "\nOrigin {from}")?;
        }
        writeln!(out, "{to} : {trips:?};")?;
    }
    Ok(())
}

impl Output {
    /// For [`Self::write_trips`] with these periods: a `.csv` or `.omx` file or, for one matrix, a `.tntp` or `.npy` file.
    pub fn for_trips(path: impl AsRef<Path>, periods: &[(String, Scenario)]) -> Result<Self> {
        let output = Self::new(path.as_ref(), &["csv", "omx", "tntp", "npy"])?;
        output.holds(periods).map(|()| output).map_err(|error| error.in_file(path.as_ref()))
    }

    fn holds(&self, periods: &[(String, Scenario)]) -> Result<()> {
        let (kind, matrices) =
            (self.extension(), periods.iter().map(|own| own.1.classes.len()).sum::<usize>());
        ensure!(
            matrices == 1 || matches!(kind, "csv" | "omx"),
            "a .{kind} file holds one matrix, but there are {matrices}; write a .csv or .omx file"
        );
        let zones = zones(periods);
        let is_numbered = zones.iter().all(|zone| zone.number().is_some_and(|number| number >= 0));
        ensure!(kind != "tntp" || is_numbered, "a TNTP file needs zones that are numbers; write a .csv file");
        let own = || &periods[0].1.network.zones;
        let is_plain = || {
            own().len() == zones.len()
                || (own().is_empty() && (1..=zones.len()).all(|k| zones.contains(&k.into())))
        };
        ensure!(kind != "npy" || is_plain(), "a .npy file cannot name these zones; write a .csv file");
        #[cfg(not(feature = "formats"))]
        if kind == "omx" {
            return Err(crate::io::format::without_formats());
        }
        Ok(())
    }

    /// Writes the trips of each period, given after its name, without the [scale](Demand::scale) of their class. A `.csv` file has
    /// `origin,destination,trips`, after `class` if there are several and `period` if there are any. An OMX file's matrices are
    /// called `CLASS_PERIOD` by the same rule, or else `trips`.
    pub fn write_trips(&self, periods: &[(String, Scenario)]) -> Result<()> {
        self.holds(periods)?;
        let (mut zones, mut parts) = (zones(periods), Vec::new());
        for (period, scenario) in periods {
            for (index, class) in scenario.classes.iter().enumerate() {
                let of_class = (scenario.classes.len() > 1).then(|| ("class", scenario.class_name(index)));
                let of_period = (!period.is_empty()).then(|| ("period", period.clone()));
                parts.push((Vec::from_iter(of_class.into_iter().chain(of_period)), &*class.demand));
            }
        }
        if parts.iter().any(|part| part.1.scale() != 1.0) {
            log::info!(
                "the trips are written without their `scale`, so keep that in the scenario that reads them"
            );
        }
        match self.extension() {
            "tntp" => self.write(|out| tntp(out, parts[0].1, &zones)),
            "npy" => {
                zones.sort_unstable();
                self.write(|out| {
                    npy::write(out, &[zones.len(); 2], matrix(parts[0].1, &zones).transpose().as_slice())
                })
            }
            #[cfg(feature = "formats")]
            "omx" => {
                let named = |(keys, demand): &(Vec<(&str, String)>, &Demand)| {
                    let name = Vec::from_iter(keys.iter().map(|key| &*key.1)).join("_");
                    (if name.is_empty() { "trips".to_owned() } else { name }, matrix(demand, &zones))
                };
                self.write(|out| {
                    out.write_all(&super::omx::write(&zones, &Vec::from_iter(parts.iter().map(named)))?)
                })
            }
            _ => self.write(|out| {
                parts
                    .iter()
                    .take(1)
                    .flat_map(|part| &part.0)
                    .try_for_each(|key| write!(out, "{},", key.0))?;
                writeln!(out, "origin,destination,trips")?;
                for (keys, demand) in &parts {
                    let start = String::from_iter(keys.iter().map(|key| format!("{},", Cell(&key.1))));
                    entries(demand).try_for_each(|(from, to, trips)| {
                        writeln!(out, "{start}{},{},{trips:?}", Cell(from), Cell(to))
                    })?;
                }
                Ok(())
            }),
        }
    }
}
