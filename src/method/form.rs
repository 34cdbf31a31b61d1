//! The standard form that every method works on.

use std::ops::Range;

use super::{Assessment, GapScale};
use crate::problem::symmetric::diagonal;
use crate::problem::{
    Block, Cone, Csr, Equalities, Kind, Kink, Matrix, PiecewiseLinear, Problem, Shrinkage, Simplices, Sum,
    Values,
};
use crate::ranks::Share;

/// Minimise the sum of `terms` subject to lower ≤ x ≤ upper, the simplices' totals and Ax = b.
///
/// With simplices, the bounds are those of the orthant. A matrix may have fewer columns than there
/// are variables: the rest are slacks, which it does not see.
#[derive(Clone, Debug)]
pub(crate) struct Form {
    pub variables: usize,
    pub terms: Vec<Kind>,
    pub offset: f64,
    pub lower: Values,
    pub upper: Values,
    pub simplices: Option<Simplices>,
    pub equalities: Option<Equalities>,
    /// Blocks of otherwise free variables that lie in a cone, for the barrier methods.
    pub cones: Vec<(Range<usize>, Cone)>,
    /// For `barrier-newton`: the terms whose slopes are variables of its own.
    pub penalties: Vec<PiecewiseQuadratic>,
    /// For the oracle and the spectral families: if there are any, these blocks are the whole domain.
    pub oracles: Vec<Block>,
    /// For the plain family: kinks, groups or roots of the variables in a box, a nonsmooth term of Bx, the radius of an l1-ball that is the whole
    /// domain, and the bounds of every row in place of b if any two differ.
    pub piecewise: Option<PiecewiseLinear>,
    pub shrinkage: Option<Shrinkage>,
    pub composite: Option<(Kink, Sum)>,
    pub radius: Option<f64>,
    pub ranges: Option<Vec<[f64; 2]>>,
    pub sizes: Sizes,
    /// Whether the objective is known to be convex.
    pub convex: bool,
    pub gap_scale: GapScale,
    pub share: Share,
}

/// A piecewise linear sum, perhaps with each kink rounded off by a square, as in Huber's function.
#[derive(Clone, Debug)]
pub(crate) struct PiecewiseQuadratic {
    /// The term of weight 0 that holds its matrix, if it has one.
    pub index: Option<usize>,
    pub pieces: PiecewiseLinear,
    pub curvature: Option<Values>,
}

/// Typical sizes, for the methods that take a problem in whatever units it has.
#[derive(Clone, Debug)]
pub(crate) struct Sizes {
    pub variables: Values,
    pub rows: Values,
    pub objective: f64,
}

impl Form {
    /// A convex problem on the orthant, for the caller to add to.
    pub fn orthant(variables: usize, terms: Vec<Kind>) -> Self {
        let (lower, upper) = (0.0.into(), f64::INFINITY.into());
        Self {
            variables,
            terms,
            offset: 0.0,
            lower,
            upper,
            simplices: None,
            equalities: None,
            cones: Vec::new(),
            penalties: Vec::new(),
            oracles: Vec::new(),
            piecewise: None,
            shrinkage: None,
            composite: None,
            radius: None,
            ranges: None,
            sizes: Sizes { variables: 1.0.into(), rows: 1.0.into(), objective: 1.0 },
            convex: true,
            gap_scale: GapScale::Fixed(1.0),
            share: Share::default(),
        }
    }

    /// Makes penalties of the terms that are a square between two lines, and of the kinks of the problem that it comes from.
    pub fn take_penalties(&mut self, problem: &Problem) {
        let holder =
            |matrix: &Option<Matrix>| Kind::Sum(Sum { matrix: matrix.clone(), ..Sum::squares(0.0.into()) });
        for (index, term) in self.terms.iter_mut().enumerate() {
            let Kind::Sum(Sum { curve, matrix, target, weight, parameter }) = &*term else { continue };
            if curve.is_quadratic_near_its_target() && !curve.is_quadratic() {
                let slopes =
                    |side: usize| weight.zip(parameter, |weight, p| weight * curve.recession(0.0, p)[side]);
                let pieces = PiecewiseLinear { at: target.clone(), below: slopes(0), above: slopes(1) };
                self.penalties.push(PiecewiseQuadratic {
                    index: matrix.is_some().then_some(index),
                    pieces,
                    curvature: Some(weight.clone()),
                });
                *term = holder(matrix);
            }
        }
        if let Some(mut pieces) = problem.kinks() {
            for values in [&mut pieces.at, &mut pieces.below, &mut pieces.above] {
                *values = Values::joined([
                    (values.clone(), problem.variables),
                    (0.0.into(), self.variables - problem.variables),
                ]);
            }
            self.penalties.push(PiecewiseQuadratic { index: None, pieces, curvature: None });
        }
        if let Some((pieces, sum, _)) = problem.composite_kinks() {
            self.penalties.push(PiecewiseQuadratic {
                index: Some(self.terms.len()),
                pieces,
                curvature: None,
            });
            self.terms.push(holder(&sum.matrix));
        }
    }

    /// The number of variables on all ranks.
    pub fn all_variables(&self) -> usize {
        self.share.total(self.variables)
    }

    /// Whether the objective's Hessian is diagonal.
    pub fn is_separable(&self) -> bool {
        !self.terms.iter().any(Kind::is_coupled)
    }

    pub fn is_fixed(&self, variable: usize) -> bool {
        self.lower.at(variable) == self.upper.at(variable)
    }

    /// The point within the variables' bounds that is nearest to the origin.
    pub fn nearest_to_origin(&self) -> Values {
        self.lower.zip(&self.upper, |lower, upper| 0f64.clamp(lower, upper))
    }

    pub fn is_linear(&self) -> bool {
        self.terms.iter().all(|term| matches!(term, Kind::Linear { .. }))
    }

    /// Whether the objective is linear in every variable that has a bound, but is not linear.
    pub fn is_curved_only_where_free(&self) -> bool {
        let is_free = |i: usize| self.lower.at(i).is_infinite() && self.upper.at(i).is_infinite();
        let spares_the_rest = |term: &Kind| match (term, term.matrix()) {
            (_, Some(matrix)) => {
                let mut is_spared = true;
                matrix.for_each_entry(|_, col, entry| is_spared &= entry == 0.0 || is_free(col));
                is_spared
            }
            (Kind::Sum(sum), _) => (0..self.variables).all(|i| sum.weight.at(i) == 0.0 || is_free(i)),
            _ => matches!(term, Kind::Linear { .. }),
        };
        let has_both = (0..self.variables).any(is_free) && !(0..self.variables).all(is_free);
        has_both && self.cones.is_empty() && !self.is_linear() && self.terms.iter().all(spares_the_rest)
    }

    /// Whether the objective's Hessian is constant.
    pub fn is_quadratic(&self) -> bool {
        self.terms.iter().all(Kind::is_quadratic)
    }

    /// How many times the tolerance a first-order gap may be at a point that the certificate passes. A −ln det takes up
    /// reduced costs at the price of their squares.
    pub fn optimism(&self) -> f64 {
        if self.terms.iter().any(|term| term.as_log_det().is_some()) { 1e3 } else { 1.0 }
    }

    /// Whether a term keeps every variable off its bound, so that no solution is sparse.
    pub fn repels_bounds(&self) -> bool {
        self.terms.iter().any(Kind::repels_bounds)
    }

    /// The rows of all equality constraints: the simplices' sums, then A.
    pub fn constraint_matrices(&self) -> Vec<Matrix> {
        self.sums()
            .into_iter()
            .chain(self.equalities.iter().map(|equalities| equalities.matrix.clone()))
            .collect()
    }

    /// The simplices' sums, as a matrix.
    fn sums(&self) -> Option<Matrix> {
        let mut rows = Csr::with_width(self.variables);
        self.simplices.as_ref()?.blocks().for_each(|(block, _)| rows.push_row(block.map(|col| (col, 1.0))));
        Some(Matrix::sparse(rows))
    }

    /// Makes the simplices' totals rows, after the others.
    pub fn simplices_to_rows(&mut self) {
        let (Some(sums), Some(Simplices { totals, .. })) = (self.sums(), self.simplices.take()) else {
            return;
        };
        let (mut blocks, mut rhs) =
            self.equalities.take().map_or(Default::default(), |own| (vec![own.matrix], own.rhs));
        self.sizes.rows = [self.sizes.rows.to_vec(rhs.len()), totals.clone()].concat().into();
        self.ranges.iter_mut().for_each(|ranges| ranges.extend(totals.iter().map(|&total| [total; 2])));
        blocks.push(sums);
        rhs.extend(totals);
        self.equalities = Some(Equalities { matrix: Matrix::stacked(&blocks, self.variables, &[]), rhs });
    }

    /// The lower and the upper bound of each row of A.
    pub fn row_bounds(&self) -> impl Iterator<Item = [f64; 2]> + '_ {
        let rhs = self.equalities.iter().flat_map(|rows| &rows.rhs);
        rhs.enumerate().map(|(row, &rhs)| self.ranges.as_ref().map_or([rhs; 2], |ranges| ranges[row]))
    }

    /// The rows' part of the duality gap, and their largest relative error, given Ax.
    pub fn row_errors(&self, image: &[f64], y: &[f64]) -> (f64, f64) {
        let (mut gap, mut cost, mut error) = (0.0, 0.0, 0.0f64);
        for (row, ([lower, upper], (&value, &y))) in self.row_bounds().zip(image.iter().zip(y)).enumerate() {
            let (nearest, bound) = (value.clamp(lower, upper), if y > 0.0 { lower } else { upper });
            gap += if y == 0.0 || bound.is_infinite() { 0.0 } else { y * (nearest - bound) };
            cost += y * (value - nearest);
            error = error.max((value - nearest).abs() / nearest.abs().max(self.sizes.rows.at(row)));
        }
        (gap + cost.abs(), error)
    }

    /// The measure of a feasible point. `size` is the sum of the terms' sizes.
    pub fn assessment(&self, objective: f64, size: f64, gap: f64) -> Assessment {
        let scale = self.gap_scale.scale(objective, size);
        let excess = scale * self.gap_scale.relative_excess(objective, size);
        Assessment { objective, gap, scale, excess, ..Assessment::UNKNOWN }
    }

    pub fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        let (of_kinks, rows) =
            (self.composite.iter().filter_map(|own| own.1.matrix.as_ref()), self.equalities.iter());
        self.terms.iter().filter_map(Kind::matrix).chain(of_kinks).chain(rows.map(|rows| &rows.matrix))
    }

    /// The numbers that a product with every matrix takes as long as.
    pub fn reads(&self) -> f64 {
        self.matrices().map(Matrix::reads).chain(self.terms.iter().map(Kind::opaque_reads)).sum()
    }

    /// The entries of all its matrices.
    pub fn stored(&self) -> usize {
        self.matrices().map(Matrix::stored).sum()
    }

    pub fn has_dense_term(&self) -> bool {
        self.terms.iter().filter_map(Kind::matrix).any(|matrix| !matrix.is_sparse())
    }

    /// The numbers of simplices and of rows in A.
    pub fn row_counts(&self) -> (usize, usize) {
        let simplices = self.simplices.as_ref().map_or(0, |simplices| simplices.totals.len());
        (simplices, self.equalities.as_ref().map_or(0, |equalities| equalities.rhs.len()))
    }

    /// A point well inside the domain: the simplices' centre, or near the origin in a box.
    pub fn centre(&self) -> Values {
        if !self.oracles.is_empty() {
            return self
                .oracles
                .iter()
                .flat_map(|block| block.shape.centre(block.range.len()))
                .collect::<Vec<_>>()
                .into();
        }
        match &self.simplices {
            Some(simplices) if simplices.totals.len() == 1 => {
                (simplices.totals[0] / self.all_variables() as f64).into()
            }
            Some(simplices) => {
                let shares = simplices
                    .blocks()
                    .flat_map(|(block, total)| block.clone().map(move |_| total / block.len() as f64));
                shares.collect::<Vec<_>>().into()
            }
            None => {
                let centre =
                    self.lower.zip(&self.upper, |lower, upper| pushed_inside(0.0, lower, upper, 1.0));
                let mut log_dets = self.terms.iter().filter_map(Kind::as_log_det).peekable();
                if self.cones.is_empty() && log_dets.peek().is_none() {
                    return centre;
                }
                let (mut centre, costs) = (centre.to_vec(self.variables), Kind::costs(&self.terms));
                // The diagonal matrix at which −ln det and the costs are least.
                for (variables, weight) in log_dets {
                    for i in diagonal(variables.len()).map(|place| variables.start + place) {
                        let best = Some(weight / costs.at(i))
                            .filter(|own| own.is_normal() && *own > 0.0)
                            .unwrap_or(1.0);
                        centre[i] = pushed_inside(best, self.lower.at(i), self.upper.at(i), best);
                    }
                }
                self.cones.iter().for_each(|(range, cone)| {
                    centre[range.clone()].copy_from_slice(&cone.centre(range.len()))
                });
                centre.into()
            }
        }
    }

    /// Whether x is strictly inside its cones, and its bounds unless they are equal.
    pub fn has_inside(&self, x: &Values) -> bool {
        let between = |i: usize| {
            (self.lower.at(i) < x.at(i) && x.at(i) < self.upper.at(i)) || self.lower.at(i) == self.upper.at(i)
        };
        self.share.ranks.all((0..self.variables).all(between))
            && self.cones.iter().all(|(range, cone)| {
                cone.barrier(&range.clone().map(|i| x.at(i)).collect::<Vec<_>>()).is_some()
            })
    }

    /// The parameter θ of the logarithmic barrier: one for each bound, and the cones' own.
    pub fn degree(&self) -> f64 {
        let finite = |i: usize| {
            [&self.lower, &self.upper]
                .iter()
                .filter(|bounds| bounds.at(i).is_finite() && self.lower.at(i) < self.upper.at(i))
                .count()
        };
        (0..self.variables).map(finite).sum::<usize>() as f64
            + self.cones.iter().map(|(_, cone)| cone.degree()).sum::<f64>()
    }
}

/// The nearest point to `x` that is `margin` inside the bounds, or midway if they are closer.
pub(crate) fn pushed_inside(x: f64, lower: f64, upper: f64, margin: f64) -> f64 {
    /// The margin must survive rounding next to a large bound, in `f32` too.
    const LEAST_SHARE: f64 = 1e-6;
    let margin = margin.max(LEAST_SHARE * x.clamp(lower, upper).abs()).min(0.5 * (upper - lower));
    x.max(lower + margin).min(upper - margin)
}
