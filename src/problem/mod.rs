//! Terms, domains and matrices: a problem's data and its validation. Nothing here solves.

mod builder;
mod constraints;
mod domain;
mod function;
mod identity;
mod kind;
mod kink;
mod margins;
mod matrix;
mod multinomial;
mod piecewise;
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
pub(crate) use constraints::{Constraints, Equalities};
pub use domain::{Barrier, Domain, Oracle};
pub(crate) use domain::{Block, Cone, Shape, Simplices, limits, triangle};
pub(crate) use function::{Curve, Decay, Hint, Infimum, Kernels, NAMES as FUNCTION_NAMES, Target};
pub use function::{Function, OwnFunction};
pub(crate) use kind::{Custom, HostFunction, Kind, Sum};
pub(crate) use kink::Kink;
pub(crate) use margins::{Margin, Margins, RUN, Run};
pub use matrix::Matrix;
pub(crate) use matrix::{Dense, Layout, MAX_DIMENSION, READS_PER_SPARSE_ENTRY};
pub(crate) use multinomial::Multinomial;
pub(crate) use piecewise::PiecewiseLinear;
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

/// Minimise a sum of [`Term`]s over a [`Domain`], optionally subject to linear constraints.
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
    Equalities,
    Inequalities,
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
    pub posed: Posed,
    /// The number of starts that a problem file asks for.
    pub starts: Option<usize>,
}

impl Origin {
    /// Adds the part, its line and the file to an error.
    pub fn blame(&self, part: Part, mut error: Error) -> Error {
        error = match part {
            Part::Term(index) => error.at(format_args!("term {}", index + 1)),
            Part::Domain => error.at("domain"),
            Part::Equalities => error.at("equalities"),
            Part::Inequalities => error.at("inequalities"),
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

    /// The linear constraints' names, if the problem came from a file that gave any.
    pub fn row_names(&self) -> Option<&[String]> {
        Some(&self.origin.row_names[..]).filter(|names| !names.is_empty())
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
