//! The options of `assign` and `compare`, and those that `adjust` shares.

use std::path::PathBuf;

use clap::Args;
use dikin::io;
use dikin::traffic::{Method, Objective, Scenario, Settings};

use super::{RunOptions, named};

/// Each period's name and its scenario.
pub type Periods = Vec<(String, Scenario)>;

#[derive(Args)]
pub struct TrafficInputs {
    /// A TNTP network file, a GMNS folder or a scenario.toml
    net: PathBuf,
    /// Trips as TNTP, .csv, .omx or .npy [default: a GMNS folder's demand.csv]
    trips: Option<PathBuf>,
    /// The matrix of an .omx file that has the trips
    #[arg(long, value_name = "NAME", requires = "trips")]
    matrix: Option<String>,
    /// The lookup of an .omx file that names the zones
    #[arg(long, value_name = "NAME", requires = "trips")]
    lookup: Option<String>,
}

impl TrafficInputs {
    pub fn read(&self) -> dikin::Result<Periods> {
        let Self { net, trips: Some(trips), matrix, lookup } = self else {
            return io::read_periods(&self.net);
        };
        let mut scenario = io::read_network(net)?;
        let demand = match (matrix.as_deref(), lookup.as_deref()) {
            (None, None) => io::read_demand(trips, &scenario.network),
            (matrix, lookup) => io::read_omx_demand(trips, matrix, lookup, &scenario.network),
        };
        scenario.classes[0].demand = demand?.into();
        Ok(vec![(String::new(), scenario)])
    }
}

/// What every command that assigns traffic takes.
#[derive(Args)]
pub struct EquilibriumOptions {
    /// The algorithm
    #[arg(long, default_value = "auto", value_parser = named(Method::ALL, Method::name))]
    method: Method,
    /// The gap to reach: (total cost − shortest-path cost) / total cost [default: 1e-6, and for `compare` as tight as its changes need]
    #[arg(long)]
    pub gap: Option<f64>,
    /// Whose cost to minimise: each traveller's own, or that of all together
    #[arg(long, default_value = "user", value_parser = named(Objective::ALL, Objective::name))]
    objective: Objective,
    /// The time that a unit of toll is worth [default: the file's <TOLL FACTOR>, or 0]
    #[arg(long, value_name = "NUMBER")]
    toll_factor: Option<f64>,
    /// The time that a unit of length is worth [default: the file's <DISTANCE FACTOR>, or 0]
    #[arg(long, value_name = "NUMBER")]
    distance_factor: Option<f64>,
    /// Leave out trips that have no path, and report them
    #[arg(long)]
    drop_unreachable: bool,
    /// A table of node, x and y, for maps
    #[arg(long, value_name = "FILE")]
    nodes: Option<PathBuf>,
}

#[derive(Args)]
pub struct AssignOptions {
    #[command(flatten)]
    pub equilibrium: EquilibriumOptions,
    /// Make the paths and the flows of the classes unique [default: if the gap is 1e-8 or less]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    proportional: Option<bool>,
    /// Write each link's flow and cost to a .csv or .geojson file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write a map, the verdict and the flows against the counts to one .html page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// Check the flows against a table of counted vehicles
    #[arg(long, value_name = "FILE")]
    pub counts: Option<PathBuf>,
    #[command(flatten)]
    pub run: RunOptions,
    #[command(flatten)]
    pub tables: TableOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Further .csv tables", group = clap::ArgGroup::new("selection").multiple(true))]
pub struct TableOptions {
    /// Write the cost, time, distance and toll between all zones; this may also be an .omx file
    #[arg(long, value_name = "FILE")]
    pub skims: Option<PathBuf>,
    /// A column of the links for the skims to sum too; it may be repeated
    #[arg(long, value_name = "COLUMN", requires = "skims")]
    pub skim_attribute: Vec<String>,
    /// Write each count with its flow and its GEH
    #[arg(long, value_name = "FILE", requires = "counts")]
    pub validation: Option<PathBuf>,
    /// Write every path and its flow
    #[arg(long, value_name = "FILE")]
    pub paths: Option<PathBuf>,
    /// Write the flow on every turn
    #[arg(long, value_name = "FILE")]
    pub turn_volumes: Option<PathBuf>,
    /// A link to follow, as FROM,TO or by its id, or several as in "(7 or 8) and 12"; it may be repeated
    #[arg(long, value_name = "LINK", requires = "selection")]
    pub select_link: Vec<String>,
    /// Write where the selected links' vehicles drive
    #[arg(long, value_name = "FILE", requires = "select_link", group = "selection")]
    pub select_flows: Option<PathBuf>,
    /// Write the selected links' trips by origin and destination
    #[arg(long, value_name = "FILE", requires = "select_link", group = "selection")]
    pub select_matrix: Option<PathBuf>,
    /// A table of the nodes of a subarea
    #[arg(long, value_name = "FILE", requires = "subarea_demand")]
    pub subarea: Option<PathBuf>,
    /// Write the subarea's trips between its zones and its gates
    #[arg(long, value_name = "FILE", requires = "subarea")]
    pub subarea_demand: Option<PathBuf>,
}

#[derive(Args)]
pub struct CompareOptions {
    /// A scenario.toml, a GMNS folder, or the .csv file of flows that `assign` wrote
    pub base: PathBuf,
    /// The same with the scheme
    pub scheme: PathBuf,
    #[command(flatten)]
    pub equilibrium: EquilibriumOptions,
    /// Write each link's two flows and their difference to a .csv or .geojson file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write a map of the differences to one .html page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}

impl AssignOptions {
    pub fn settings(&self) -> Settings {
        let mut settings = self.equilibrium.settings();
        (settings.proportional, settings.resources) = (self.proportional, self.run.resources());
        settings
    }
}

impl EquilibriumOptions {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        (settings.method, settings.gap, settings.drop_unreachable) =
            (self.method, self.gap.unwrap_or(settings.gap), self.drop_unreachable);
        settings.objective = self.objective;
        settings
    }

    /// The scenarios with the factors and the coordinates that the options give.
    pub fn apply(&self, periods: Periods) -> dikin::Result<Periods> {
        let places = self.nodes.as_ref().map(io::read_coordinates).transpose()?.unwrap_or_default();
        let apply = |(name, mut scenario): (String, Scenario)| {
            scenario.set_factors(self.toll_factor, self.distance_factor);
            scenario.network = scenario.network.with_coordinates(places.iter().cloned());
            (name, scenario)
        };
        Ok(periods.into_iter().map(apply).collect())
    }
}
