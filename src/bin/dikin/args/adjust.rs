//! The options of `adjust`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use dikin::traffic::AdjustSettings;

use super::assign::{EquilibriumOptions, TrafficInputs};
use super::seconds;

#[derive(Args)]
pub struct AdjustOptions {
    #[command(flatten)]
    pub inputs: TrafficInputs,
    /// A table of counted vehicles
    #[arg(long, value_name = "FILE")]
    pub counts: PathBuf,
    /// Write the adjusted trips to a .csv, .omx, .tntp or .npy file
    #[arg(long, short, value_name = "TRIPS")]
    pub output: PathBuf,
    /// A count's standard error, as a share of the mean count; a larger one stays nearer the prior
    #[arg(long, value_name = "SHARE", default_value_t = AdjustSettings::default().count_error)]
    count_error: f64,
    /// The most by which a pair's trips may be multiplied or divided [default: no limit]
    #[arg(long, value_name = "NUMBER")]
    max_factor: Option<f64>,
    /// The share of the counts that a trial fit is not shown, and is judged by; the result uses them all
    #[arg(long, value_name = "SHARE", default_value_t = AdjustSettings::default().hold_out)]
    hold_out: f64,
    /// The most rounds of the trial, and of the last fit
    #[arg(long, value_name = "N", default_value_t = AdjustSettings::default().rounds)]
    rounds: usize,
    /// Write each count with its adjusted flow and its GEH to a .csv file
    #[arg(long, value_name = "FILE")]
    pub validation: Option<PathBuf>,
    /// Write the adjusted flows and their counts to one .html page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub equilibrium: EquilibriumOptions,
    /// CPU threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Stop after this many seconds, with the best trips so far
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
}

impl AdjustOptions {
    pub fn settings(&self) -> AdjustSettings {
        let mut settings = AdjustSettings::default();
        (settings.count_error, settings.max_factor) = (self.count_error, self.max_factor);
        (settings.hold_out, settings.rounds) = (self.hold_out, self.rounds);
        settings.assignment = self.equilibrium.settings();
        let resources = &mut settings.assignment.resources;
        (resources.threads, resources.time_limit) = (self.threads, self.time_limit);
        resources.interrupt = Some(crate::console::interrupt_flag());
        settings
    }
}
