//! Terms, domains and matrices: a problem's data and its validation. Nothing here solves.

mod builder;
mod constraint;
mod data;
mod domain;
mod function;
mod identity;
mod kind;
mod kink;
mod margins;
mod matrix;
mod multinomial;
mod part;
mod piecewise;
mod rows;
mod rule;
mod share;
mod shrinkage;
mod sparse;
mod spectral;
mod stacking;
mod substitution;
pub(crate) mod symmetric;
mod term;
mod values;

use std::path::PathBuf;
use std::sync::Arc;

pub use builder::ProblemBuilder;
pub(crate) use constraint::Bounded;
pub use constraint::Constraint;
pub use data::Data;
pub use domain::{Barrier, Domain, Oracle};
pub(crate) use domain::{Block, Cone, Shape, Simplices, limits, triangle};
pub(crate) use function::{Conic, Curve, Decay, Hint, Infimum, Kernels, NAMES as FUNCTION_NAMES, Target};
pub use function::{Function, OwnFunction};
pub(crate) use kind::{Custom, HostFunction, Kind, Sum};
pub(crate) use kink::Kink;
pub(crate) use margins::{Margin, Margins, RUN, Run};
pub use matrix::Matrix;
pub(crate) use matrix::{Dense, Layout, MAX_DIMENSION, READS_PER_SPARSE_ENTRY};
pub(crate) use multinomial::Multinomial;
pub use part::Variable;
pub(crate) use part::{Directory, Embedding};
pub(crate) use piecewise::PiecewiseLinear;
pub(crate) use rows::{Constraints, Crossing, Equalities};
pub use rule::LinearOperator;
pub(crate) use rule::{
    Differences, Gaussian, Grid, MULTIPLY_ADDS_PER_READ, Rule, STORABLE, Spectrum, Stencil, coordinates,
    volume,
};
pub(crate) use shrinkage::{Groups, Shrinkage, jump};
pub(crate) use sparse::{Csr, NONE};
pub(crate) use substitution::Substitution;
pub use symmetric::{pack_symmetric, unpack_symmetric};
pub use term::{Objective, Term};
pub(crate) use values::Spread;
pub use values::Values;

use crate::error::Error;
use crate::ranks::Share;
pub(crate) use crate::simd::Entry;

/// Minimise a sum of [`Term`]s over a [`Domain`], optionally subject to [`Constraint`]s.
///
/// A `Problem` is always well formed: [`ProblemBuilder::build`] checks every shape and number.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) variables: usize,
    /// The smooth terms, the others, and a constant.
    pub(crate) terms: Vec<Kind>,
    pub(crate) nonsmooth: Vec<(Kink, Sum)>,
    pub(crate) offset: f64,
    pub(crate) blocks: Vec<Block>,
    /// Their rows are numbered throughout, and the first `equality_rows` were given as equalities.
    pub(crate) constraints: Vec<Constraints>,
    pub(crate) equality_rows: usize,
    /// Presolve turns these into cones, and no method sees them.
    pub(crate) bounded: Vec<Bounded>,
    pub(crate) start: Option<Vec<f64>>,
    pub(crate) origin: Origin,
    /// Under MPI, `variables` and all that goes with them are only this rank's.
    pub(crate) share: Share,
}

/// A part of a problem that an error can point at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Term(usize),
    Domain,
    Constraint(usize),
    Start,
    Whole,
}

/// How the problem that the user posed relates to the minimisation that is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Posed {
    #[default]
    Minimum,
    /// As the maximum of its negated objective.
    Maximum,
    /// As its dual, which has a variable for each equality and the opposite value.
    Dual,
}

/// Where a problem came from, and what it was called there.
#[derive(Clone, Debug, Default)]
pub(crate) struct Origin {
    pub file: Option<PathBuf>,
    pub lines: Vec<(Part, usize)>,
    /// The names of the variables and of the rows, if the input gave any.
    pub names: Arc<[String]>,
    pub row_names: Arc<[String]>,
    /// The user's terms, and the index among them of each smooth one.
    pub terms: Arc<[Term]>,
    pub term_indices: Vec<usize>,
    pub constraints: Arc<[Constraint]>,
    pub posed: Posed,
    /// Whether errors count the terms and the constraints from 0, as a Python user does.
    pub counts_from_zero: bool,
    /// The number of starts that a problem file asks for.
    pub starts: Option<usize>,
}

impl Origin {
    /// Adds the part, its line and the file to an error.
    pub fn blame(&self, part: Part, mut error: Error) -> Error {
        let first = usize::from(!self.counts_from_zero);
        error = match part {
            Part::Term(index) => error.at(format_args!("term {}", index + first)),
            Part::Domain => error.at("domain"),
            Part::Constraint(index) => {
                let own = &self.constraints[index];
                let is_alone =
                    self.constraints.iter().filter(|other| other.rank() == own.rank()).count() == 1;
                match (&own.name, ["equalities", "inequalities"].get(own.rank()).filter(|_| is_alone)) {
                    (Some(name), _) => error.at(format_args!("constraint `{name}`")),
                    (None, Some(kind)) => error.at(kind),
                    (None, None) => error.at(format_args!("constraint {}", index + first)),
                }
            }
            Part::Start | Part::Whole => error,
        };
        if let Some(&(_, line)) = self.lines.iter().find(|(known, _)| *known == part) {
            error = error.at_line(line);
        }
        error.in_any_file(self.file.as_deref())
    }
}

impl Problem {
    /// The number of variables.
    pub fn variables(&self) -> usize {
        if self.origin.posed == Posed::Dual { self.equality_rows } else { self.share.total(self.variables) }
    }

    /// The variables' names, if it has any.
    pub fn names(&self) -> Option<&[String]> {
        Some(&self.origin.names[..]).filter(|names| !names.is_empty())
    }

    /// The names of the [rows](Self::rows_of), if any has one.
    pub fn row_names(&self) -> Option<&[String]> {
        Some(&self.origin.row_names[..]).filter(|names| !names.is_empty())
    }

    /// The name of a variable, or else `x1` and so on.
    pub(crate) fn name_of(&self, variable: usize) -> String {
        self.origin.names.get(variable).cloned().unwrap_or_else(|| format!("x{}", variable + 1))
    }

    /// The name of a row, or else `r1` and so on.
    pub(crate) fn name_of_row(&self, row: usize) -> String {
        self.origin.row_names.get(row).cloned().unwrap_or_else(|| format!("r{}", row + 1))
    }

    /// What a message calls a variable.
    pub(crate) fn mention(&self, variable: usize) -> String {
        let is_by_index = self.origin.counts_from_zero && self.origin.names.is_empty();
        if is_by_index { format!("x[{variable}]") } else { self.name_of(variable) }
    }

    pub(crate) fn mention_row(&self, row: usize) -> String {
        let is_by_index = self.origin.counts_from_zero && self.origin.row_names.is_empty();
        if is_by_index { format!("row {row}") } else { self.name_of_row(row) }
    }

    /// A domain with nothing on it.
    pub(crate) fn on_blocks(variables: usize, blocks: Vec<Block>) -> Self {
        let (terms, nonsmooth, constraints, bounded, origin, share) = Default::default();
        let (offset, equality_rows, start) = Default::default();
        Self {
            variables,
            terms,
            nonsmooth,
            offset,
            blocks,
            constraints,
            equality_rows,
            bounded,
            start,
            origin,
            share,
        }
    }

    /// The sum of its linear terms.
    pub(crate) fn costs(&self) -> Values {
        Kind::costs(&self.terms)
    }

    /// The domain's one set, if it is simplices or an l1-ball that a device can work with directly.
    pub(crate) fn plain_shape(&self) -> Option<&Shape> {
        self.budgeted_shape().filter(|_| self.row_bounds().all(|[lower, upper]| lower == upper))
    }

    /// The domain's one set, if it is spectral.
    pub(crate) fn spectral_set(&self) -> Option<&Shape> {
        let [Block { shape, .. }] = &self.blocks[..] else { return None };
        shape.is_spectral().then_some(shape)
    }

    /// The set that a variable lies in.
    pub(crate) fn shape_of(&self, index: usize) -> &Shape {
        &self.blocks[self.blocks.partition_point(|block| block.range.end <= index)].shape
    }

    /// Whether its domain is nothing but bounds.
    pub(crate) fn is_on_a_box(&self) -> bool {
        self.blocks.iter().all(|block| matches!(block.shape, Shape::Box { .. }))
    }

    /// The domain's one set, if it is simplices or an l1-ball, whatever the rows.
    pub(crate) fn budgeted_shape(&self) -> Option<&Shape> {
        let [Block { shape, .. }] = &self.blocks[..] else { return None };
        matches!(shape, Shape::Simplex { .. } | Shape::Simplices { .. } | Shape::L1Ball { .. })
            .then_some(shape)
    }

    /// The bounds of every linear constraint, in order.
    pub(crate) fn row_bounds(&self) -> impl Iterator<Item = [f64; 2]> + '_ {
        self.constraints
            .iter()
            .flat_map(|group| (0..group.rows()).map(|row| [group.lower.at(row), group.upper.at(row)]))
    }

    pub(crate) fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        let of_terms = self
            .terms
            .iter()
            .filter_map(|term| term.any_matrix().or(term.as_multinomial().map(|own| &own.features)))
            .chain(self.nonsmooth.iter().filter_map(|term| term.1.matrix.as_ref()));
        of_terms.chain(self.constraints.iter().map(|rows| &rows.matrix))
    }

    /// The number of entries in all its matrices.
    pub(crate) fn stored(&self) -> usize {
        self.matrices().map(Matrix::stored).sum()
    }

    /// Whether any of them may be used only through its products.
    pub(crate) fn is_implicit(&self) -> bool {
        self.matrices().any(Matrix::is_implicit)
    }

    /// The number of linear constraints.
    pub(crate) fn rows(&self) -> usize {
        self.constraints.iter().map(Constraints::rows).sum()
    }

    /// The domain's bounds, raised to where the separable terms are finite.
    pub(crate) fn bounds(&self) -> (Values, Values) {
        let (lower, upper) = limits(&self.blocks);
        let separable = self.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none());
        (separable.filter_map(Sum::floor).fold(lower, |lower, floor| lower.zip(&floor, f64::max)), upper)
    }
}
