//! The options of `sweep`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use dikin::io::{read_matrix, read_vector};
use dikin::{Data, Matrix, Problem, Variation};

use crate::session::Outcome;

#[derive(Args)]
#[command(group = ArgGroup::new("variation").required(true))]
#[command(group = ArgGroup::new("of_a_term").args(["weight", "target", "coefficients"]).requires("term"))]
pub struct SweepOptions {
    /// The term to vary, counted from 1
    #[arg(long, value_name = "N", requires = "of_a_term")]
    term: Option<NonZeroUsize>,
    /// Its weights, with commas between them or in a file; each member starts from the one before
    #[arg(long, value_name = "LIST|FILE", group = "variation", allow_hyphen_values = true)]
    weight: Option<String>,
    /// A matrix with one of its targets in each row; the members are solved side by side
    #[arg(long, value_name = "FILE", group = "variation")]
    target: Option<PathBuf>,
    /// The same for the costs of a linear term
    #[arg(long, value_name = "FILE", group = "variation")]
    coefficients: Option<PathBuf>,
    /// The constraint to vary, by its name or counted from 1
    #[arg(long, value_name = "NAME|N", conflicts_with_all = ["term", "totals"])]
    constraint: Option<String>,
    /// Its right-hand sides: one number for each member, or a matrix with a row for each
    #[arg(
        long,
        value_name = "LIST|FILE",
        group = "variation",
        requires = "constraint",
        allow_hyphen_values = true
    )]
    rhs: Option<String>,
    /// The same for its lower bounds, or without --constraint for those of the variables
    #[arg(long, value_name = "LIST|FILE", group = "variation", allow_hyphen_values = true)]
    lower: Option<String>,
    /// The same for the upper bounds
    #[arg(long, value_name = "LIST|FILE", group = "variation", allow_hyphen_values = true)]
    upper: Option<String>,
    /// The same for the simplices' totals and the l1-balls' radii
    #[arg(long, value_name = "LIST|FILE", group = "variation")]
    totals: Option<String>,
}

/// The numbers of a flag, or nothing if it names a file.
fn list(flag: &str, text: &str) -> Outcome<Option<Vec<f64>>> {
    match text.split(',').map(|number| number.trim().parse().map_err(|_| number)).collect() {
        Ok(numbers) => Ok(Some(numbers)),
        Err(_) if Path::new(text).exists() => Ok(None),
        Err(word) => Err(format!("--{flag}: `{word}` is not a number, and there is no file {text}").into()),
    }
}

impl SweepOptions {
    /// With the term, counted from 0.
    pub fn variation(&self, problem: &Problem) -> Outcome<(usize, Variation)> {
        let term = self.term.map_or(0, |own| own.get() - 1);
        let find = |name: &String| {
            let found = problem.constraint_named(name).or_else(|| name.parse::<usize>().ok()?.checked_sub(1));
            found.ok_or_else(|| format!("--constraint: the problem has none that is named `{name}`"))
        };
        let constraint = self.constraint.as_ref().map(find).transpose()?;
        let others = [
            ("rhs", &self.rhs, Data::Rhs(constraint.unwrap_or(0))),
            ("lower", &self.lower, constraint.map_or(Data::Lower, Data::RowLower)),
            ("upper", &self.upper, constraint.map_or(Data::Upper, Data::RowUpper)),
            ("totals", &self.totals, Data::Totals),
        ];
        let variation = if let Some(path) = &self.target {
            Variation::Targets(read_matrix(path)?)
        } else if let Some(path) = &self.coefficients {
            Variation::Vectors(Data::Coefficients(term), read_matrix(path)?)
        } else if let Some((flag, Some(text), data)) = others.into_iter().find(|own| own.1.is_some()) {
            let column = |numbers: Vec<f64>| Matrix::from_row_major(numbers.len(), 1, numbers);
            Variation::Vectors(data, list(flag, text)?.map_or_else(|| read_matrix(text), column)?)
        } else {
            let text = self.weight.as_deref().unwrap_or_default();
            Variation::Weights(
                list("weight", text)?.map_or_else(|| read_vector(text).map(|own| own.data.into()), Ok)?,
            )
        };
        Ok((term, variation))
    }
}
