//! The standard form that every method works on.

use crate::problem::{Csr, Equalities, Kind, Matrix, Simplices, Substitution, Values};

/// Minimise the sum of `terms` subject to lower ≤ x ≤ upper, the simplices' totals and Ax = b.
///
/// With simplices, the bounds are those of the orthant. A matrix may have fewer columns than there
/// are variables: the rest are slacks, which it does not see.
#[derive(Clone, Debug)]
pub(crate) struct Form {
    pub variables: usize,
    pub terms: Vec<Kind>,
    pub lower: Values,
    pub upper: Values,
    pub simplices: Option<Simplices>,
    pub equalities: Option<Equalities>,
    /// Whether the objective is known to be convex.
    pub convex: bool,
}

impl Form {
    /// Whether the objective's Hessian is diagonal.
    pub fn is_separable(&self) -> bool {
        self.terms.iter().all(|term| term.matrix().is_none() && !matches!(term, Kind::Custom(_)))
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

    pub fn is_bounded(&self) -> bool {
        self.simplices.is_some() || (self.lower.all(f64::is_finite) && self.upper.all(f64::is_finite))
    }

    /// Whether a term keeps every variable off its bound, so that no solution is sparse.
    pub fn repels_bounds(&self) -> bool {
        self.terms.iter().filter_map(Kind::as_sum).any(|sum| sum.matrix.is_none() && sum.floor().is_some())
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
    pub fn restricted(&self, indices: &[usize]) -> Self {
        let subset = Substitution::subset(self.variables, indices.to_vec());
        let simplices = self.simplices.as_ref().map(|simplices| Simplices {
            offsets: simplices
                .offsets
                .iter()
                .map(|&offset| indices.partition_point(|&i| i < offset))
                .collect(),
            totals: simplices.totals.clone(),
        });
        Self {
            variables: indices.len(),
            terms: self.terms.iter().map(|term| subset.term(term)).collect(),
            lower: self.lower.select(indices),
            upper: self.upper.select(indices),
            simplices,
            equalities: None,
            convex: self.convex,
        }
    }

    /// A point well inside the domain: the simplices' centre, or near the origin in a box.
    pub fn centre(&self) -> Values {
        match &self.simplices {
            Some(simplices) if simplices.totals.len() == 1 => {
                (simplices.totals[0] / self.variables as f64).into()
            }
            Some(simplices) => {
                let shares = simplices
                    .blocks()
                    .flat_map(|(block, total)| block.clone().map(move |_| total / block.len() as f64));
                shares.collect::<Vec<_>>().into()
            }
            None => self.lower.zip(&self.upper, |lower, upper| pushed_inside(0.0, lower, upper, 1.0)),
        }
    }
}

/// The nearest point to `x` that is `margin` inside the bounds, or midway if they are closer.
pub(crate) fn pushed_inside(x: f64, lower: f64, upper: f64, margin: f64) -> f64 {
    // The margin must survive rounding next to a large bound.
    let margin = margin.max(1e-6 * x.clamp(lower, upper).abs()).min(0.5 * (upper - lower));
    x.max(lower + margin).min(upper - margin)
}
