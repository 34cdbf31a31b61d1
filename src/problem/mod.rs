//! Terms, domains and matrices: a problem's data and its validation. Nothing here solves.

mod domain;
mod function;
mod matrix;
mod sparse;
mod substitution;
mod term;
mod values;

use std::path::PathBuf;

pub use domain::Domain;
pub(crate) use domain::{Shape, Simplices};
pub(crate) use function::Curve;
pub use function::Function;
pub use matrix::Matrix;
pub(crate) use matrix::{Dense, Layout, MAX_DIMENSION};
pub(crate) use sparse::Csr;
pub(crate) use substitution::Substitution;
pub(crate) use term::{Custom, Kind, Sum};
pub use term::{Objective, Term};
pub(crate) use values::Spread;
pub use values::Values;

use crate::error::{Error, Result, ensure};

/// Minimise a sum of [`Term`]s over a [`Domain`], optionally subject to Ax = b.
///
/// A `Problem` is always well formed: [`ProblemBuilder::build`] checks every shape and number.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) variables: usize,
    pub(crate) terms: Vec<Kind>,
    pub(crate) domain: Domain,
    pub(crate) equalities: Option<Equalities>,
    pub(crate) start: Option<Vec<f64>>,
    pub(crate) origin: Origin,
}

/// Ax = b.
#[derive(Clone, Debug)]
pub(crate) struct Equalities {
    pub matrix: Matrix,
    pub rhs: Vec<f64>,
}

/// A part of a problem that an error can point at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Term(usize),
    Domain,
    Equalities,
    Start,
    Whole,
}

/// The file that a problem came from, and the line of each part in it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Origin {
    pub file: Option<PathBuf>,
    pub lines: Vec<(Part, usize)>,
    /// The variables' names, if the input gave any.
    pub names: Vec<String>,
}

impl Origin {
    /// Adds the part, its line and the file to an error.
    pub fn blame(&self, part: Part, mut error: Error) -> Error {
        error = match part {
            Part::Term(index) => error.at(format_args!("term {}", index + 1)),
            Part::Domain => error.at("domain"),
            Part::Equalities => error.at("equalities"),
            Part::Start | Part::Whole => error,
        };
        if let Some(&(_, line)) = self.lines.iter().find(|(known, _)| *known == part) {
            error = error.at_line(line);
        }
        match &self.file {
            Some(file) => error.in_file(file),
            None => error,
        }
    }
}

impl Problem {
    /// Begins a problem over `domain`.
    pub fn builder(domain: Domain) -> ProblemBuilder {
        ProblemBuilder {
            domain,
            variables: None,
            terms: Vec::new(),
            equalities: None,
            start: None,
            origin: Origin::default(),
        }
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The variables' names, if the problem came from a file that gave any.
    pub fn names(&self) -> Option<&[String]> {
        Some(&self.origin.names[..]).filter(|names| !names.is_empty())
    }

    /// The domain's bounds, raised to where the separable terms are finite.
    pub(crate) fn bounds(&self) -> (Values, Values) {
        let (lower, upper) = self.domain.limits();
        let separable = self.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none());
        (separable.filter_map(Sum::floor).fold(lower, |lower, floor| lower.zip(&floor, f64::max)), upper)
    }
}

/// Collects the parts of a [`Problem`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ProblemBuilder {
    domain: Domain,
    variables: Option<usize>,
    terms: Vec<Term>,
    equalities: Option<(Matrix, Values)>,
    start: Option<Values>,
    pub(crate) origin: Origin,
}

impl ProblemBuilder {
    /// Adds a term to the objective.
    pub fn term(mut self, term: Term) -> Self {
        self.terms.push(term);
        self
    }

    /// Requires `matrix` · x = `rhs`, in place of any equalities given before.
    pub fn equalities(mut self, matrix: impl Into<Matrix>, rhs: impl Into<Values>) -> Self {
        self.equalities = Some((matrix.into(), rhs.into()));
        self
    }

    /// Starts from this point of the domain. It need not satisfy the equalities.
    pub fn start(mut self, point: impl Into<Values>) -> Self {
        self.start = Some(point.into());
        self
    }

    /// States the number of variables, which is needed only if no vector or matrix shows it.
    pub fn variables(mut self, count: usize) -> Self {
        self.variables = Some(count);
        self
    }

    /// Checks the parts, alone and against each other.
    pub fn build(self) -> Result<Problem> {
        let blame = |part| {
            let origin = &self.origin;
            move |error| origin.blame(part, error)
        };
        let variables = self.count_variables().map_err(blame(Part::Whole))?;
        for (index, term) in self.terms.iter().enumerate() {
            term.validate(variables).map_err(blame(Part::Term(index)))?;
        }
        self.domain.validate(variables).map_err(blame(Part::Domain))?;
        for (index, term) in self.terms.iter().enumerate() {
            term.require_finite_below(&self.domain.limits().1).map_err(blame(Part::Term(index)))?;
        }
        let equalities = self.checked_equalities(variables).map_err(blame(Part::Equalities))?;
        let start = self.checked_start(variables).map_err(blame(Part::Start))?;
        let terms = self.terms.into_iter().map(|term| term.kind).collect();
        Ok(Problem { variables, terms, domain: self.domain, equalities, start, origin: self.origin })
    }

    fn count_variables(&self) -> Result<usize> {
        ensure!(!self.terms.is_empty(), "the objective has no terms");
        let count = (self.variables)
            .or_else(|| self.terms.iter().find_map(|term| term.kind.variables()))
            .or_else(|| self.domain.variables())
            .or_else(|| self.equalities.as_ref().map(|(matrix, _)| matrix.ncols()))
            .or_else(|| self.start.as_ref().and_then(Values::count))
            .ok_or_else(|| {
                Error::input("no vector or matrix shows the number of variables; state `variables`")
            })?;
        ensure!(
            (1..=MAX_DIMENSION).contains(&count),
            "there are {count} variables, but there must be 1 to {MAX_DIMENSION}"
        );
        Ok(count)
    }

    fn checked_equalities(&self, variables: usize) -> Result<Option<Equalities>> {
        let Some((matrix, rhs)) = &self.equalities else { return Ok(None) };
        let (rows, cols) = (matrix.nrows(), matrix.ncols());
        ensure!(cols == variables, "`matrix` has {cols} columns, but there are {variables} variables");
        matrix.validate().map_err(|error| error.at("`matrix`"))?;
        rhs.require_count("rhs", rows, "rows in `matrix`")?;
        rhs.require_finite("rhs")?;
        Ok((rows > 0).then(|| Equalities { matrix: matrix.clone(), rhs: rhs.to_vec(rows) }))
    }

    fn checked_start(&self, variables: usize) -> Result<Option<Vec<f64>>> {
        /// How far a block's sum may miss its total: enough for numbers saved with six digits.
        const ROUNDING: f64 = 1e-5;
        let Some(start) = &self.start else { return Ok(None) };
        start.require_count("start", variables, "variables")?;
        start.require_finite("start")?;
        let start = start.to_vec(variables);
        let (lower, upper) = self.domain.limits();
        for (i, &value) in start.iter().enumerate() {
            let (lower, upper) = (lower.at(i), upper.at(i));
            ensure!(
                (lower..=upper).contains(&value),
                "entry {} of `start` is {value}, outside [{lower}, {upper}]",
                i + 1
            );
        }
        for (block, total) in self.domain.budgets(variables).iter().flat_map(Simplices::blocks) {
            let sum: f64 = start[block.clone()].iter().map(|value| value.abs()).sum();
            let excess = if self.domain.has_slack() { sum - total } else { (sum - total).abs() };
            ensure!(
                excess <= ROUNDING * total,
                "entries {} to {} of `start` add up to {sum}, which the domain's total of {total} does not allow",
                block.start + 1,
                block.end
            );
        }
        Ok(Some(start))
    }
}
