//! The options of `assign`.

use std::path::PathBuf;

use clap::Args;
use dikin::traffic::{Method, Objective, Scenario, Settings};

use super::{RunOptions, named};

#[derive(Args)]
pub struct AssignOptions {
    /// The algorithm
    #[arg(long, default_value = "auto", value_parser = named(Method::ALL, Method::name))]
    method: Method,
    /// The gap to reach: (total cost − shortest-path cost) / total cost
    #[arg(long, default_value = "1e-6")]
    gap: f64,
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
    pub nodes: Option<PathBuf>,
    /// Write each link's flow and cost to a .csv or .geojson file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write the verdict and the plots to one .html page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub run: RunOptions,
    #[command(flatten)]
    pub tables: TableOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Further .csv tables", group = clap::ArgGroup::new("selection").multiple(true))]
pub struct TableOptions {
    /// Write the cost, time, distance and toll between all zones
    #[arg(long, value_name = "FILE")]
    pub skims: Option<PathBuf>,
    /// Write every path and its flow
    #[arg(long, value_name = "FILE")]
    pub paths: Option<PathBuf>,
    /// Write the flow on every turn
    #[arg(long, value_name = "FILE")]
    pub turn_volumes: Option<PathBuf>,
    /// A link to follow, as FROM,TO or by its id; it may be repeated
    #[arg(long, value_name = "LINK", requires = "selection")]
    pub select_link: Vec<String>,
    /// Write where the selected links' vehicles drive
    #[arg(long, value_name = "FILE", requires = "select_link", group = "selection")]
    pub select_flows: Option<PathBuf>,
    /// Write the selected links' trips by origin and destination
    #[arg(long, value_name = "FILE", requires = "select_link", group = "selection")]
    pub select_matrix: Option<PathBuf>,
}

impl AssignOptions {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        (settings.method, settings.gap, settings.drop_unreachable) =
            (self.method, self.gap, self.drop_unreachable);
        (settings.objective, settings.resources) = (self.objective, self.run.resources());
        settings
    }

    pub fn override_factors(&self, scenario: &mut Scenario) {
        for class in &mut scenario.classes {
            class.toll_factor = self.toll_factor.unwrap_or(class.toll_factor);
            class.distance_factor = self.distance_factor.unwrap_or(class.distance_factor);
        }
    }
}
