//! Networks, demand and scenarios in files, and the results of an assignment.

mod changes;
mod counts;
mod day;
mod delays;
mod demand;
mod fields;
mod finder;
mod gmns;
mod link_table;
mod network;
#[cfg(feature = "formats")]
mod omx;
mod results;
mod roads;
mod scenario;
mod tables;
mod tntp;
mod trip_table;
mod turns;
mod uses;

use std::path::Path;

pub use counts::read_counts;
use demand::Part;
use roads::{Draft, Lack};
use scenario::{IsSupplied, Plan};
pub use tables::{read_coordinates, read_flows, read_nodes};

use super::format::extension;
use crate::error::{Error, Result};
use crate::storage::Checkpoint;
use crate::traffic::{Demand, Finding, Network, Scenario, WarmStart};

/// A network with one class of cars, and their trips if there is a file of them.
fn draft(network: &Path, trips: Option<(&Path, Part<'_>)>) -> Result<Draft> {
    let roads = network::read(network, Default::default(), &[None])?.remove(0);
    let demand = trips.map(|(path, part)| demand::read(path, part, &roads.network)).transpose()?;
    let class = roads.class(demand.unwrap_or_default(), uses::CAR);
    Ok(roads.with(vec![class]))
}

/// Each period of a `scenario.toml` or of a GMNS folder with its `demand.csv`, or the only one that is wanted.
fn drafts(path: &Path, only: Option<&str>, is_supplied: IsSupplied<'_>) -> Result<Vec<(String, Draft)>> {
    match gmns::folder_of(path) {
        Some(_) if only.is_some_and(|name| !name.is_empty()) => {
            Err(scenario::no_such_period(&[]).in_file(path))
        }
        Some(folder) => {
            let trips = gmns::table(folder, "demand");
            Ok(vec![(
                String::new(),
                draft(folder, (!is_supplied(0, "")).then_some((&trips, Part::default())))?,
            )])
        }
        None if extension(path) == "toml" => {
            Plan::read(path)?.drafts(only, is_supplied).map_err(|error| error.in_file(path))
        }
        None => Err(Error::input(
            "it is neither a scenario.toml nor a GMNS folder, so it needs a file of trips too",
        )
        .in_file(path)),
    }
}

/// Reads a TNTP file or a GMNS folder, as a scenario with one class of cars that make no trips yet.
/// The class has the factors and the barred links that the network's files give it.
pub fn read_network(path: impl AsRef<Path>) -> Result<Scenario> {
    draft(path.as_ref(), None)?.sound()
}

/// Reads trips from a TNTP, `.csv`, `.omx`, `.npy` or `.mtx` file. A matrix without labels has the network's
/// zones in increasing order.
pub fn read_demand(path: impl AsRef<Path>, network: &Network) -> Result<Demand> {
    demand::read(path.as_ref(), Part::default(), network)
}

/// Reads trips from one matrix of an `.omx` file, with the zones of one lookup. A name is needed only where the
/// file leaves a choice.
pub fn read_omx_demand(
    path: impl AsRef<Path>,
    matrix: Option<&str>,
    lookup: Option<&str>,
    network: &Network,
) -> Result<Demand> {
    demand::read(path.as_ref(), Part { matrix, lookup, ..Part::default() }, network)
}

/// Reads a network and the trips of its one class.
pub fn read_traffic(network: impl AsRef<Path>, trips: impl AsRef<Path>) -> Result<Scenario> {
    draft(network.as_ref(), Some((trips.as_ref(), Part::default())))?.sound()
}

/// Reads a `scenario.toml` without periods, or a GMNS folder with its `demand.csv`.
pub fn read_scenario(path: impl AsRef<Path>) -> Result<Scenario> {
    match read_periods(&path)?.remove(0) {
        (name, scenario) if name.is_empty() => Ok(scenario),
        _ => {
            Err(Error::input("it has periods, and so is a whole day and not one scenario")
                .in_file(path.as_ref()))
        }
    }
}

/// Reads the scenario of each period of a `scenario.toml`, after the period's name. A file without periods, or
/// a GMNS folder, gives one scenario whose name is empty.
pub fn read_periods(path: impl AsRef<Path>) -> Result<Vec<(String, Scenario)>> {
    drafts(path.as_ref(), None, &|_, _| false)?
        .into_iter()
        .map(|(name, draft)| Ok((name, draft.sound()?)))
        .collect()
}

/// Reads one of those periods. `is_supplied` is asked of each class, by its index and its name, whether the caller has its
/// trips. Such a class needs no file, and gets an empty demand with the scenario's [scale](Demand::scale).
pub fn read_period(
    path: impl AsRef<Path>,
    period: &str,
    is_supplied: impl Fn(usize, &str) -> bool,
) -> Result<Scenario> {
    drafts(path.as_ref(), Some(period), &is_supplied)?.remove(0).1.sound()
}

/// Lists what a modeller should look at in a network, a folder or a `scenario.toml`, and in its trips. Unlike the
/// readers, it goes on past links that lack a time or a capacity.
pub fn check_traffic(network: impl AsRef<Path>, trips: Option<&Path>) -> Result<Vec<Finding>> {
    let path = network.as_ref();
    let has_trips = extension(path) == "toml"
        || gmns::folder_of(path).is_some_and(|folder| gmns::table(folder, "demand").exists());
    let periods = match trips {
        None if has_trips => drafts(path, None, &|_, _| false)?,
        _ => vec![(String::new(), draft(path, trips.map(|trips| (trips, Part::default())))?)],
    };
    let mut findings = Vec::<Finding>::new();
    for (period, Draft { scenario, faults }) in periods {
        // Only a scenario can give its classes a value of time.
        if extension(path) == "toml" {
            scenario.warn_of_ignored_tolls();
        }
        let of_lack = |lack, kind| {
            Finding::new(kind, faults.iter().filter(|fault| fault.0 == lack).map(|fault| fault.1.to_string()))
        };
        let lacks = [
            of_lack(Lack::Capacity, "links without a capacity"),
            of_lack(Lack::Time, "links without a time"),
        ];
        for finding in lacks.into_iter().flatten().chain(crate::traffic::check(&scenario)?) {
            if findings.iter().all(|known| (known.kind, &known.examples) != (finding.kind, &finding.examples))
            {
                findings.push(Finding {
                    period: Some(period.clone()).filter(|name| !name.is_empty()),
                    ..finding
                });
            }
        }
    }
    Ok(findings)
}

/// Reads an earlier assignment: a checkpoint, or a table of flows, which lacks the paths and gains little.
pub fn read_traffic_start(path: impl AsRef<Path>) -> Result<WarmStart> {
    let path = path.as_ref();
    if Checkpoint::is_one(path) {
        return WarmStart::read(path);
    }
    let (network, flows) = read_flows(path)?;
    log::info!("{} has flows but no paths; a checkpoint makes a far better warm start", path.display());
    Ok(WarmStart::of_flows(&network, flows))
}
