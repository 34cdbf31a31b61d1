//! The options of `sweep`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{ArgGroup, Args};
use dikin::io::{read_matrix, read_vector};
use dikin::{Result, Variation};

#[derive(Args)]
#[command(group = ArgGroup::new("variation").required(true))]
pub struct SweepOptions {
    /// The term to vary, counted from 1
    #[arg(long, value_name = "N")]
    pub term: NonZeroUsize,
    /// Its weights, with commas between them or in a file; each member starts from the one before
    #[arg(long, value_name = "LIST|FILE", group = "variation", allow_hyphen_values = true)]
    weight: Option<String>,
    /// A matrix with one of its targets in each row; the members are solved side by side
    #[arg(long, value_name = "FILE", group = "variation")]
    target: Option<PathBuf>,
}

impl SweepOptions {
    pub fn variation(&self) -> Result<Variation> {
        if let Some(path) = &self.target {
            return read_matrix(path).map(Variation::Targets);
        }
        let text = self.weight.as_deref().unwrap_or_default();
        match text.split(',').map(|number| number.trim().parse()).collect() {
            Ok(weights) => Ok(Variation::Weights(weights)),
            Err(_) => read_vector(text).map(|weights| Variation::Weights(weights.data.into())),
        }
    }
}
