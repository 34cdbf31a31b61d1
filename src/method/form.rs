//! The standard form that every method works on.

use std::ops::Range;

use super::Yardstick;
use crate::problem::{Block, Cone, Csr, Equalities, Kind, Matrix, Simplices, Substitution, Values};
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
    /// For Frank–Wolfe methods: if there are any, these blocks are the whole domain.
    pub oracles: Vec<Block>,
    /// Whether the objective is known to be convex.
    pub convex: bool,
    pub yardstick: Yardstick,
    pub share: Share,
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
            oracles: Vec::new(),
            convex: true,
            yardstick: Yardstick::Fixed(1.0),
            share: Share::default(),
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

    pub fn is_linear(&self) -> bool {
        self.terms.iter().all(|term| matches!(term, Kind::Linear { .. }))
    }

    /// Whether the objective's Hessian is constant.
    pub fn is_quadratic(&self) -> bool {
        self.terms.iter().all(|term| match term {
            Kind::Linear { .. } | Kind::Quadratic { .. } => true,
            Kind::Sum(sum) => sum.curve == crate::problem::Curve::Square,
            Kind::Custom(_) => false,
        })
    }

    /// Whether a term keeps every variable off its bound, so that no solution is sparse.
    pub fn repels_bounds(&self) -> bool {
        self.terms.iter().any(Kind::repels_bounds)
    }

    /// The rows of all equality constraints: the simplices' sums, then A.
    pub fn constraint_matrices(&self) -> Vec<Matrix> {
        let sums = self.simplices.iter().map(|simplices| {
            let mut rows = Csr::with_width(self.variables);
            simplices.blocks().for_each(|(block, _)| rows.push_row(block.map(|col| (col, 1.0))));
            Matrix::sparse(rows)
        });
        sums.chain(self.equalities.iter().map(|equalities| equalities.matrix.clone())).collect()
    }

    /// The numbers of simplices and of rows in A.
    pub fn row_counts(&self) -> (usize, usize) {
        let simplices = self.simplices.as_ref().map_or(0, |simplices| simplices.totals.len());
        (simplices, self.equalities.as_ref().map_or(0, |equalities| equalities.rhs.len()))
    }

    /// The problem on simplices with only these variables, which increase and meet every simplex.
    /// It is whole on every rank, with the variables that each of them names.
    pub fn restricted(&self, indices: &[usize]) -> Self {
        let (subset, ranks) = (Substitution::subset(self.variables, indices.to_vec()), self.share.ranks);
        let variables = ranks.sum(indices.len() as f64) as usize;
        let place = |&offset: &usize| {
            if offset == self.variables { variables } else { indices.partition_point(|&i| i < offset) }
        };
        let simplices = self.simplices.as_ref().map(|simplices| Simplices {
            offsets: simplices.offsets.iter().map(place).collect(),
            totals: simplices.totals.clone(),
        });
        let terms = self.terms.iter().map(|term| subset.term(term).gathered(indices.len(), ranks)).collect();
        Self { simplices, convex: self.convex, offset: self.offset, ..Self::orthant(variables, terms) }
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
                if self.cones.is_empty() {
                    return centre;
                }
                let mut centre = centre.to_vec(self.variables);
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
