//! Networks, demand and scenarios in files, and the results of an assignment.

mod changes;
mod demand;
mod gmns;
mod results;
mod scenario;
mod tntp;
mod uses;

use std::path::Path;

use uses::Uses;

use super::extension;
use super::records::{Heading, Records};
use super::text::parse_file;
use crate::error::{Error, Result};
use crate::storage::Checkpoint;
use crate::traffic::{Class, Demand, Id, Network, Scenario, WarmStart};

const FROM: Heading = "from from_node_id a_node init_node tail";
const TO: Heading = "to to_node_id b_node term_node head";

/// A network, with what its files say about those who use it.
struct Roads {
    network: Network,
    toll_factor: f64,
    distance_factor: f64,
    uses: Uses,
}

impl Roads {
    fn read(path: &Path) -> Result<Self> {
        match gmns::folder_of(path) {
            Some(folder) => gmns::read(folder),
            None => parse_file(path, |text| tntp::network(text, path)),
        }
    }

    fn class(&self, demand: Demand, vehicle: &str) -> Class {
        let Self { toll_factor, distance_factor, .. } = *self;
        Class { toll_factor, distance_factor, barred: self.uses.barred(vehicle), ..Class::new(demand) }
    }
}

/// Reads a TNTP file or a GMNS folder, as a scenario with one class of cars that make no trips yet.
/// The class has the factors and the barred links that the network's files give it.
pub fn read_network(path: impl AsRef<Path>) -> Result<Scenario> {
    let roads = Roads::read(path.as_ref())?;
    let class = roads.class(Demand::default(), uses::CAR);
    Ok(Scenario::new(roads.network, [class]))
}

/// Reads trips from a TNTP, `.csv`, `.npy` or `.mtx` file. A matrix without labels has the network's
/// zones in increasing order.
pub fn read_demand(path: impl AsRef<Path>, network: &Network) -> Result<Demand> {
    let path = path.as_ref();
    let demand = demand::read(path, network).map_err(|error| error.in_file(path))?;
    Ok(Demand { file: Some(path.to_owned()), ..demand })
}

/// Reads a network and the trips of its one class.
pub fn read_traffic(network: impl AsRef<Path>, trips: impl AsRef<Path>) -> Result<Scenario> {
    let mut scenario = read_network(network)?;
    scenario.classes[0].demand = read_demand(trips, &scenario.network)?.into();
    Ok(scenario)
}

/// Reads a `scenario.toml`, or a GMNS folder with its `demand.csv`.
pub fn read_scenario(path: impl AsRef<Path>) -> Result<Scenario> {
    let path = path.as_ref();
    match gmns::folder_of(path) {
        Some(folder) => read_traffic(folder, gmns::table(folder, "demand")),
        None if extension(path) == "toml" => parse_file(path, |text| scenario::parse(text, path)),
        None => Err(Error::input(
            "it is neither a scenario.toml nor a GMNS folder, so it needs a file of trips too",
        )
        .in_file(path)),
    }
}

/// Reads a table with the columns `node`, `x` and `y`, such as a TNTP node file, for
/// [`Network::with_coordinates`].
pub fn read_coordinates(path: impl AsRef<Path>) -> Result<Vec<(Id, [f64; 2])>> {
    const COLUMNS: [Heading; 3] = ["node node_id id", "x x_coord lon longitude", "y y_coord lat latitude"];
    parse_file(path.as_ref(), |text| {
        let mut places = Vec::new();
        Records::new(text, &COLUMNS)?.each(|record| {
            places
                .push((record.id(COLUMNS[0])?, [record.required(COLUMNS[1])?, record.required(COLUMNS[2])?]));
            Ok(())
        })?;
        Ok(places)
    })
}

/// Reads an earlier assignment: a checkpoint, or a table of flows, which lacks the paths and gains little.
pub fn read_traffic_start(path: impl AsRef<Path>) -> Result<WarmStart> {
    let path = path.as_ref();
    if Checkpoint::is_one(path) {
        return WarmStart::read(path);
    }
    parse_file(path, |text| {
        let (mut ends, mut flows) = (Vec::new(), Vec::new());
        Records::new(text, &[FROM, TO, "flow volume"])?.each(|record| {
            ends.push((record.id(FROM)?, record.id(TO)?));
            flows.push(record.required("flow volume")?.max(0.0));
            Ok(())
        })?;
        log::info!("{} has flows but no paths; a checkpoint makes a far better warm start", path.display());
        Ok(WarmStart::of_flows(ends, flows))
    })
}
