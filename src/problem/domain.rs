//! The sets that the variables range over.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;

use super::Values;
use crate::error::{Result, ensure};
use crate::ranks::Ranks;

/// A user's own compact convex set, known through its linear oracle. Frank–Wolfe methods need no more.
pub trait Oracle: Send + Sync {
    /// Overwrites `vertex`, which comes as zeros, with a point s of the set that minimises gradientᵀs.
    fn minimise(&self, gradient: &[f64], vertex: &mut [f64]);
}

/// A user's own convex set, known through a self-concordant barrier F that is set-limited:
/// ∇F(x)ᵀ(y − x) ≤ ϰ for all x and y in it (Nesterov 2023).
pub trait Barrier: Send + Sync {
    /// The parameter ϰ.
    fn parameter(&self) -> f64;

    /// A point strictly inside the set.
    fn interior_point(&self) -> Vec<f64>;

    /// Returns F(x) and adds its derivatives to `gradient` and `hessian`, which come as zeros.
    /// Outside the set, returns infinity or NaN.
    fn evaluate(&self, x: &[f64], gradient: &mut [f64], hessian: &mut DMatrix<f64>) -> f64;
}

/// The set in which the variables must lie.
///
/// A symmetric matrix is a block of variables in the order of [`pack_symmetric`](crate::pack_symmetric).
/// Any other matrix is its rows, one after another.
///
/// ```
/// use dikin::{Domain, Problem, Term};
///
/// // Two shares that sum to 1, and a third variable between 0 and 5.
/// let domain = Domain::product([(2, Domain::simplex(1.0)), (1, Domain::bounds(0.0, 5.0))]);
/// let problem = Problem::builder(domain).term(Term::linear([2.0, 1.0, -1.0])).build()?;
/// assert!((dikin::solve(&problem, &Default::default())?.objective + 4.0).abs() < 1e-5);
/// # Ok::<(), dikin::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Domain(Vec<(Option<usize>, Shape)>);

#[derive(Clone, Debug)]
pub(crate) enum Shape {
    Box {
        lower: Values,
        upper: Values,
    },
    Simplex {
        total: f64,
        at_most: bool,
    },
    Simplices {
        sizes: Vec<usize>,
        totals: Values,
    },
    L1Ball {
        radius: f64,
    },
    L2Ball {
        radius: f64,
        non_negative: bool,
    },
    KSparse {
        k: usize,
        radius: f64,
    },
    Spectraplex {
        order: usize,
        trace: f64,
    },
    NuclearBall {
        rows: usize,
        cols: usize,
        radius: f64,
    },
    /// Each row and each column sums to the total, which is 1 until it is scaled.
    Birkhoff {
        order: usize,
        total: f64,
    },
    Oracle(Shared<dyn Oracle>),
    Cone(Cone),
    /// A product whose parts disagree with the size stated for it.
    Mismatch {
        stated: usize,
        actual: usize,
    },
}

/// A set with a barrier that is not separable. All but the user's own are cones.
#[derive(Clone, Debug)]
pub(crate) enum Cone {
    SecondOrder,
    Semidefinite { order: usize },
    Exponential,
    Power { alpha: f64 },
    OperatorNorm { rows: usize, cols: usize },
    Custom(Shared<dyn Barrier>),
}

/// A user's object.
pub(crate) struct Shared<T: ?Sized>(pub Arc<T>);

impl<T: ?Sized> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: ?Sized> fmt::Debug for Shared<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

/// Consecutive variables and their set.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub range: Range<usize>,
    pub shape: Shape,
}

impl From<Shape> for Domain {
    fn from(shape: Shape) -> Self {
        Self(vec![(None, shape)])
    }
}

impl Domain {
    /// No restriction.
    pub fn free() -> Self {
        Self::bounds(f64::NEG_INFINITY, f64::INFINITY)
    }

    /// x ≥ 0.
    pub fn orthant() -> Self {
        Shape::orthant().into()
    }

    /// The box lower ≤ x ≤ upper. Bounds may be infinite, or equal.
    pub fn bounds(lower: impl Into<Values>, upper: impl Into<Values>) -> Self {
        Shape::Box { lower: lower.into(), upper: upper.into() }.into()
    }

    /// x ≥ 0 and Σx = total.
    pub fn simplex(total: f64) -> Self {
        Shape::Simplex { total, at_most: false }.into()
    }

    /// x ≥ 0 and Σx ≤ total.
    pub fn simplex_at_most(total: f64) -> Self {
        Shape::Simplex { total, at_most: true }.into()
    }

    /// x ≥ 0, in consecutive blocks of the given sizes that each sum to their total.
    pub fn simplices(sizes: impl Into<Vec<usize>>, totals: impl Into<Values>) -> Self {
        Shape::Simplices { sizes: sizes.into(), totals: totals.into() }.into()
    }

    /// ‖x‖₁ ≤ radius.
    pub fn l1_ball(radius: f64) -> Self {
        Shape::L1Ball { radius }.into()
    }

    /// ‖x‖₂ ≤ radius.
    pub fn l2_ball(radius: f64) -> Self {
        Shape::L2Ball { radius, non_negative: false }.into()
    }

    /// x ≥ 0 and ‖x‖₂ ≤ radius.
    pub fn non_negative_l2_ball(radius: f64) -> Self {
        Shape::L2Ball { radius, non_negative: true }.into()
    }

    /// The hull of the points with k entries of ±radius: ‖x‖∞ ≤ radius and ‖x‖₁ ≤ k·radius.
    pub fn k_sparse(k: usize, radius: f64) -> Self {
        Shape::KSparse { k, radius }.into()
    }

    /// The positive semidefinite matrices of this order and trace.
    pub fn spectraplex(order: usize, trace: f64) -> Self {
        Shape::Spectraplex { order, trace }.into()
    }

    /// The matrices whose singular values sum to at most `radius`.
    pub fn nuclear_ball(rows: usize, cols: usize, radius: f64) -> Self {
        Shape::NuclearBall { rows, cols, radius }.into()
    }

    /// The square matrices with entries of at least 0 whose rows and columns each sum to 1. Its vertices are the
    /// permutations, so a linear objective on it is an assignment problem.
    pub fn birkhoff(order: usize) -> Self {
        Shape::Birkhoff { order, total: 1.0 }.into()
    }

    /// The (t, w) with ‖w‖₂ ≤ t.
    pub fn second_order_cone() -> Self {
        Shape::Cone(Cone::SecondOrder).into()
    }

    /// The positive semidefinite matrices of this order.
    pub fn semidefinite_cone(order: usize) -> Self {
        Shape::Cone(Cone::Semidefinite { order }).into()
    }

    /// The closure of the (x, y, z) with y > 0 and y·exp(x/y) ≤ z.
    pub fn exponential_cone() -> Self {
        Shape::Cone(Cone::Exponential).into()
    }

    /// The (x, y, z) with x and y at least 0 and |z| ≤ xᵅ·y¹⁻ᵅ, for an α between 0 and 1.
    pub fn power_cone(alpha: f64) -> Self {
        Shape::Cone(Cone::Power { alpha }).into()
    }

    /// The (t, Q) with Q's largest singular value at most t.
    pub fn operator_norm_cone(rows: usize, cols: usize) -> Self {
        Shape::Cone(Cone::OperatorNorm { rows, cols }).into()
    }

    /// The user's own set, by its linear oracle.
    pub fn oracle(oracle: impl Oracle + 'static) -> Self {
        Shape::Oracle(Shared(Arc::new(oracle))).into()
    }

    /// The user's own set, by its barrier.
    pub fn barrier(barrier: impl Barrier + 'static) -> Self {
        Shape::Cone(Cone::Custom(Shared(Arc::new(barrier)))).into()
    }

    /// Consecutive blocks of variables, each of the given size and in its own set.
    pub fn product(parts: impl IntoIterator<Item = (usize, Self)>) -> Self {
        let sized = |(stated, part): (usize, Self)| match (&part.0[..], part.variables()) {
            ([(None, shape)], _) => vec![(Some(stated), shape.clone())],
            (_, Some(actual)) if actual != stated => vec![(Some(stated), Shape::Mismatch { stated, actual })],
            _ => part.0,
        };
        Self(parts.into_iter().flat_map(sized).collect())
    }

    /// The number of variables, if the domain's data shows it.
    pub(crate) fn variables(&self) -> Option<usize> {
        self.0.iter().try_fold(0usize, |sum, (size, shape)| {
            Some(sum.saturating_add(size.or_else(|| shape.variables())?))
        })
    }

    pub(crate) fn can_be_split(&self) -> bool {
        matches!(self.0[..], [(None, Shape::Box { .. } | Shape::Simplex { .. })])
    }

    /// Checks the sets and lays them over the variables.
    pub(crate) fn blocks(&self, variables: usize) -> Result<Vec<Block>> {
        let total = self.0.iter().fold(0usize, |sum, part| sum.saturating_add(part.0.unwrap_or(variables)));
        ensure!(total == variables, "its blocks hold {total} variables, but there are {variables}");
        let mut end = 0;
        let block = |(index, (size, shape)): (usize, &(Option<usize>, Shape))| {
            let len = size.unwrap_or(variables);
            shape.validate(len).map_err(|error| {
                if size.is_some() { error.at(format_args!("block {}", index + 1)) } else { error }
            })?;
            end += len;
            Ok(Block { range: end - len..end, shape: shape.clone() })
        };
        self.0.iter().enumerate().map(block).collect()
    }
}

/// The number of entries in one triangle of a matrix.
pub(crate) fn triangle(order: usize) -> usize {
    order.saturating_mul(order.saturating_add(1)) / 2
}

impl Shape {
    pub fn free() -> Self {
        Self::Box { lower: f64::NEG_INFINITY.into(), upper: f64::INFINITY.into() }
    }

    pub fn orthant() -> Self {
        Self::Box { lower: 0.0.into(), upper: f64::INFINITY.into() }
    }

    fn variables(&self) -> Option<usize> {
        match self {
            Self::Box { lower, upper } => lower.count().or(upper.count()),
            Self::Simplices { sizes, .. } => {
                Some(sizes.iter().fold(0, |sum, &size| size.saturating_add(sum)))
            }
            Self::Spectraplex { order, .. } | Self::Cone(Cone::Semidefinite { order }) => {
                Some(triangle(*order))
            }
            Self::NuclearBall { rows, cols, .. } => Some(rows.saturating_mul(*cols)),
            Self::Birkhoff { order, .. } => Some(order.saturating_mul(*order)),
            Self::Cone(Cone::OperatorNorm { rows, cols }) => {
                Some(rows.saturating_mul(*cols).saturating_add(1))
            }
            Self::Cone(Cone::Exponential | Cone::Power { .. }) => Some(3),
            Self::Cone(Cone::Custom(barrier)) => Some(barrier.0.interior_point().len()),
            _ => None,
        }
    }

    /// Bounds that hold throughout the set.
    pub fn limits(&self) -> (Values, Values) {
        match *self {
            Self::Box { ref lower, ref upper } => (lower.clone(), upper.clone()),
            Self::Simplex { .. }
            | Self::Simplices { .. }
            | Self::Birkhoff { .. }
            | Self::L2Ball { non_negative: true, .. } => (0.0.into(), f64::INFINITY.into()),
            Self::KSparse { radius, .. } => ((-radius).into(), radius.into()),
            _ => (f64::NEG_INFINITY.into(), f64::INFINITY.into()),
        }
    }

    /// The parts of a block of `len` variables whose absolute values have a limited sum.
    pub fn budgets(&self, len: usize) -> Option<Simplices> {
        match self {
            Self::Simplex { total, .. } | Self::L1Ball { radius: total } => {
                Some(Simplices::new(&[len], vec![*total]))
            }
            Self::Simplices { sizes, totals } => Some(Simplices::new(sizes, totals.to_vec(sizes.len()))),
            _ => None,
        }
    }

    /// The radius of a set that need not be filled.
    pub fn radius(&self) -> Option<f64> {
        match *self {
            Self::Simplex { total: radius, at_most: true }
            | Self::L1Ball { radius }
            | Self::L2Ball { radius, .. }
            | Self::KSparse { radius, .. }
            | Self::NuclearBall { radius, .. } => Some(radius),
            _ => None,
        }
    }

    /// The set with its total, trace or radius multiplied by a factor. Any other stays as it is.
    pub fn resized(&self, factor: f64) -> Self {
        let mut shape = self.clone();
        match &mut shape {
            Self::Simplex { total: size, .. }
            | Self::Spectraplex { trace: size, .. }
            | Self::Birkhoff { total: size, .. }
            | Self::L1Ball { radius: size }
            | Self::L2Ball { radius: size, .. }
            | Self::KSparse { radius: size, .. }
            | Self::NuclearBall { radius: size, .. } => *size *= factor,
            Self::Simplices { totals, .. } => *totals = totals.map(|total| factor * total),
            Self::Box { .. } | Self::Oracle(_) | Self::Cone(_) | Self::Mismatch { .. } => {}
        }
        shape
    }

    /// Whether two polyhedra are known to be the same.
    pub fn equals(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Box { lower, upper }, Self::Box { lower: a, upper: b }) => {
                lower.equals(a) && upper.equals(b)
            }
            (Self::Simplex { total, at_most }, Self::Simplex { total: a, at_most: b }) => {
                (total, at_most) == (a, b)
            }
            (Self::Simplices { sizes, totals }, Self::Simplices { sizes: a, totals: b }) => {
                sizes == a && totals.equals(b)
            }
            (Self::L1Ball { radius }, Self::L1Ball { radius: a }) => radius == a,
            (Self::KSparse { k, radius }, Self::KSparse { k: a, radius: b }) => (k, radius) == (a, b),
            (Self::Birkhoff { order, total }, Self::Birkhoff { order: a, total: b }) => {
                (order, total) == (a, b)
            }
            _ => false,
        }
    }

    /// Whether it is a box without any bound.
    pub fn is_free(&self) -> bool {
        matches!(self, Self::Box { lower, upper } if lower.all(f64::is_infinite) && upper.all(f64::is_infinite))
    }

    /// Whether it is bounded and has a curved boundary.
    pub fn is_curved(&self) -> bool {
        matches!(self, Self::L2Ball { .. } | Self::Spectraplex { .. } | Self::NuclearBall { .. })
    }

    /// Whether it is a set of matrices that only their eigenvalues or singular values tell.
    pub fn is_spectral(&self) -> bool {
        matches!(
            self,
            Self::Spectraplex { .. } | Self::NuclearBall { .. } | Self::Cone(Cone::Semidefinite { .. })
        )
    }

    /// Whether a barrier method sees a cone in it.
    pub fn is_conic(&self) -> bool {
        self.is_curved() || matches!(self, Self::Cone(_))
    }

    /// Whether it is the user's own, of which nothing is known but what it answers.
    pub fn is_own(&self) -> bool {
        matches!(self, Self::Oracle(_) | Self::Cone(Cone::Custom(_)))
    }

    /// Whether a budget may be left partly unspent.
    pub fn has_slack(&self) -> bool {
        matches!(self, Self::Simplex { at_most: true, .. } | Self::L1Ball { .. })
    }

    pub(super) fn validate(&self, len: usize) -> Result<()> {
        let positive =
            |values: Values, name| values.require(name, "positive and finite", |v| v.is_finite() && v > 0.0);
        let size = |values: Values, name| {
            values.require(name, "finite and at least 0", |v| v.is_finite() && v >= 0.0)
        };
        ensure!(len > 0, "it has no variables");
        match self {
            Self::Box { lower, upper } => return validate_range(lower, upper, len, "variable"),
            Self::Simplices { sizes, totals } => {
                let sum = self.variables().unwrap_or(0);
                ensure!(sum == len, "`sizes` add up to {sum}, but there are {len} variables");
                let empty = sizes.iter().position(|&size| size == 0);
                ensure!(
                    empty.is_none(),
                    "entry {} of `sizes` is 0, but a simplex needs a variable",
                    empty.unwrap_or(0) + 1
                );
                totals.require_count("totals", sizes.len(), "simplices")?;
                size(totals.clone(), "totals")?;
            }
            Self::Simplex { total, .. } => size((*total).into(), "total")?,
            Self::Spectraplex { trace, .. } => size((*trace).into(), "trace")?,
            Self::KSparse { k: 0, .. } => positive(0.0.into(), "k")?,
            Self::L1Ball { radius }
            | Self::L2Ball { radius, .. }
            | Self::KSparse { radius, .. }
            | Self::NuclearBall { radius, .. } => {
                size((*radius).into(), "radius")?;
            }
            Self::Cone(Cone::OperatorNorm { rows, cols }) => {
                positive((*rows.min(cols) as f64).into(), "rows` or `columns")?
            }
            Self::Cone(Cone::Power { alpha }) => {
                ensure!(0.0 < *alpha && *alpha < 1.0, "`alpha` is {alpha}, but must lie between 0 and 1")
            }
            Self::Cone(Cone::Custom(barrier)) => positive(barrier.0.parameter().into(), "parameter")?,
            Self::Mismatch { stated, actual } => {
                ensure!(
                    stated == actual,
                    "its size is given as {stated}, but its parts hold {actual} variables"
                );
            }
            Self::Birkhoff { .. } | Self::Oracle(_) | Self::Cone(_) => {}
        }
        let needed = self.variables().unwrap_or(len);
        ensure!(needed == len, "the set has {needed} entries, but there are {len} variables");
        Ok(())
    }
}

/// Checks the lower and upper bounds of `len` things. Bounds that cross are no error: they make a problem infeasible.
pub(super) fn validate_range(lower: &Values, upper: &Values, len: usize, thing: &str) -> Result<()> {
    lower.require_count("lower", len, &format!("{thing}s"))?;
    upper.require_count("upper", len, &format!("{thing}s"))?;
    lower.require("lower", "a number or -inf", |bound| bound < f64::INFINITY)?;
    upper.require("upper", "a number or inf", |bound| bound > f64::NEG_INFINITY)
}

/// The bounds that hold throughout consecutive blocks.
pub(crate) fn limits(blocks: &[Block]) -> (Values, Values) {
    let side = |pick: fn((Values, Values)) -> Values| {
        Values::joined(blocks.iter().map(|block| (pick(block.shape.limits()), block.range.len())))
    };
    (side(|limits| limits.0), side(|limits| limits.1))
}

/// Consecutive blocks of variables, each with a total.
#[derive(Clone, Debug)]
pub(crate) struct Simplices {
    /// Block `k` is `offsets[k]..offsets[k + 1]`.
    pub offsets: Vec<usize>,
    pub totals: Vec<f64>,
}

impl Simplices {
    /// The simplex of a variable. It is quick if that is the one after `last`.
    #[inline]
    pub fn holder(&self, variable: usize, last: usize) -> usize {
        match self.offsets.get(last + 1..last + 3) {
            Some(&[start, end]) if (start..end).contains(&variable) => last + 1,
            _ => self.offsets.partition_point(|&offset| offset <= variable) - 1,
        }
    }

    pub fn new(sizes: &[usize], totals: Vec<f64>) -> Self {
        let mut offsets = vec![0];
        sizes.iter().for_each(|size| offsets.push(offsets[offsets.len() - 1] + size));
        Self { offsets, totals }
    }

    /// Scales each block of the non-negative `x` to its total, over all ranks' parts of it.
    pub fn rescale(&self, x: &mut [f64], ranks: Ranks) {
        for (block, total) in self.blocks() {
            let sum = ranks.sum(x[block.clone()].chunks(1024).map(|part| part.iter().sum::<f64>()).sum());
            if sum == 0.0 {
                let share = total / ranks.sum(block.len() as f64);
                x[block].fill(share);
            } else {
                x[block].iter_mut().for_each(|x| *x *= total / sum);
            }
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = (std::ops::Range<usize>, f64)> + '_ {
        self.offsets.windows(2).map(|ends| ends[0]..ends[1]).zip(self.totals.iter().copied())
    }
}
