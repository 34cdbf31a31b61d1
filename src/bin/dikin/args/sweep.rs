//! The options of `sweep`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use dikin::Variation;
use dikin::io::{read_matrix, read_vector};

use crate::session::Outcome;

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
    pub fn variation(&self) -> Outcome<Variation> {
        if let Some(path) = &self.target {
            return Ok(Variation::Targets(read_matrix(path)?));
        }
        let text = self.weight.as_deref().unwrap_or_default();
        match text.split(',').map(|number| number.trim().parse().map_err(|_| number)).collect() {
            Ok(weights) => Ok(Variation::Weights(weights)),
            Err(_) if Path::new(text).exists() => Ok(Variation::Weights(read_vector(text)?.data.into())),
            Err(word) => {
                Err(format!("--weight: `{word}` is not a number, and there is no file {text}").into())
            }
        }
    }
}
