//! Changes of variables in which each new variable feeds one old one.

use std::sync::Arc;

use super::domain::Shared;
use super::sparse::Csr;
use super::{Custom, HostFunction, Kind, Matrix, Objective, Sum};

/// x = Σₖ factorsₖ · uₖ · e(indicesₖ), for new variables u.
///
/// It restricts a problem to some of its variables, or splits each into two signed halves.
#[derive(Clone, Debug)]
pub(crate) struct Substitution {
    /// The number of old variables.
    variables: usize,
    indices: Vec<usize>,
    factors: Vec<f64>,
    /// Whether every factor is 1 and no index repeats.
    is_subset: bool,
}

impl Substitution {
    /// Keeps the variables at these distinct indices, and holds the others at zero.
    pub fn subset(variables: usize, indices: Vec<usize>) -> Self {
        Self { variables, factors: vec![1.0; indices.len()], indices, is_subset: true }
    }

    /// The same, with a factor of 1 or −1 for each.
    pub fn signed(variables: usize, indices: Vec<usize>, signs: Vec<f64>) -> Self {
        Self { variables, indices, is_subset: signs.iter().all(|&sign| sign == 1.0), factors: signs }
    }

    /// x = p − q, with all of p before all of q.
    pub fn signed_halves(variables: usize) -> Self {
        let indices = (0..variables).chain(0..variables).collect();
        let factors = [vec![1.0; variables], vec![-1.0; variables]].concat();
        Self { variables, indices, factors, is_subset: false }
    }

    /// x = factors ∘ u.
    pub fn scaling(factors: Vec<f64>) -> Self {
        Self { variables: factors.len(), indices: (0..factors.len()).collect(), factors, is_subset: false }
    }

    /// The number of new variables.
    pub fn len(&self) -> usize {
        self.indices.len()
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.indices.iter().copied().zip(self.factors.iter().copied())
    }

    /// The old variables for the new ones.
    pub fn expand(&self, new: &[f64]) -> Vec<f64> {
        let mut old = vec![0.0; self.variables];
        self.pairs().zip(new).for_each(|((index, factor), value)| old[index] += factor * value);
        old
    }

    /// A gradient in the new variables, from the entries of one in the old.
    pub fn pull_back(&self, old: impl Fn(usize) -> f64) -> Vec<f64> {
        self.pairs().map(|(index, factor)| factor * old(index)).collect()
    }

    fn keeps_all(&self, matrix: &Matrix) -> bool {
        self.is_subset && self.indices.iter().copied().eq(0..matrix.ncols())
    }

    pub fn matrix(&self, matrix: &Matrix) -> Matrix {
        match matrix.lone_sparse_rows() {
            _ if self.keeps_all(matrix) => matrix.clone(),
            // That saves a transposition each way.
            Some(rows) if self.is_subset && 2 * self.len() > rows.cols => {
                Matrix::sparse(rows.with_columns(&self.indices))
            }
            _ => matrix.select_columns(&self.indices, &self.factors),
        }
    }

    /// The term as a function of the new variables, up to a constant.
    pub fn term(&self, term: &Kind) -> Kind {
        match term {
            Kind::Linear { coefficients } => {
                Kind::Linear { coefficients: self.pull_back(|i| coefficients.at(i)).into() }
            }
            Kind::Quadratic { matrix, weight } => {
                let own = if self.keeps_all(matrix) {
                    matrix.clone()
                } else {
                    matrix.principal(&self.indices, &self.factors)
                };
                Kind::Quadratic { matrix: own, weight: *weight }
            }
            Kind::Sum(sum) => Kind::Sum(self.sum(sum)),
            Kind::Multinomial(own) => Kind::Multinomial(own.substituted(self)),
            Kind::Custom(own) => Kind::Custom(Custom { function: self.function(&own.function), ..*own }),
        }
    }

    pub(super) fn function(&self, function: &HostFunction) -> HostFunction {
        match function {
            HostFunction::Own(own) => {
                HostFunction::Own(Shared(Arc::new(Composed { inner: Arc::clone(&own.0), map: self.clone() })))
            }
            HostFunction::LogDetOfImage(matrix) => HostFunction::LogDetOfImage(self.matrix(matrix)),
            HostFunction::LogDet { variables, factor } => {
                let feeding = || (0..).zip(self.pairs()).filter(|own| variables.contains(&own.1.0));
                let (first, (_, shared)) = feeding().next().unwrap_or_default();
                if shared > 0.0 && feeding().eq((first..).zip(variables.clone().map(|i| (i, shared)))) {
                    return HostFunction::LogDet {
                        variables: first..first + variables.len(),
                        factor: factor * shared,
                    };
                }
                let mut columns = Csr::with_width(variables.len());
                for (i, own) in self.pairs() {
                    columns.push_row(variables.contains(&i).then(|| (i - variables.start, factor * own)));
                }
                HostFunction::LogDetOfImage(Matrix::sparse(columns).transposed())
            }
        }
    }

    pub fn sum(&self, sum: &Sum) -> Sum {
        let matrix = match &sum.matrix {
            Some(matrix) => self.matrix(matrix),
            None if self.is_subset => return sum.select(&self.indices),
            None => {
                let mut columns = Csr::with_width(self.variables);
                self.pairs().for_each(|pair| columns.push_row([pair]));
                Matrix::sparse(columns).transposed()
            }
        };
        Sum { matrix: Some(matrix), ..sum.clone() }
    }

    /// x followed by variables that feed nothing, up to `total` in all.
    pub fn padding(variables: usize, total: usize) -> Self {
        Self::embedding(&Vec::from_iter(0..variables), total)
    }

    /// x at these positions among `total` variables, of which the others feed nothing.
    pub fn embedding(positions: &[usize], total: usize) -> Self {
        let (mut indices, mut factors) = (vec![0; total], vec![0.0; total]);
        positions.iter().enumerate().for_each(|(k, &i)| (indices[i], factors[i]) = (k, 1.0));
        Self { variables: positions.len(), indices, factors, is_subset: false }
    }
}

struct Composed {
    inner: Arc<dyn Objective>,
    map: Substitution,
}

impl Objective for Composed {
    fn evaluate(&self, u: &[f64], gradient: &mut [f64]) -> f64 {
        let mut inner = vec![0.0; self.map.variables];
        let value = self.inner.evaluate(&self.map.expand(u), &mut inner);
        gradient.copy_from_slice(&self.map.pull_back(|i| inner[i]));
        value
    }

    fn hessian_product(&self, u: &[f64], direction: &[f64], product: &mut [f64]) -> bool {
        let mut inner = vec![0.0; self.map.variables];
        let known = self.inner.hessian_product(&self.map.expand(u), &self.map.expand(direction), &mut inner);
        product.copy_from_slice(&self.map.pull_back(|i| inner[i]));
        known
    }

    fn is_convex(&self) -> bool {
        self.inner.is_convex()
    }

    fn self_concordance(&self) -> Option<(f64, f64)> {
        // The map lengthens a vector by at most the root of the squares of the factors that feed one variable.
        let stretch = self.map.expand(&self.map.factors).into_iter().fold(0.0, f64::max).sqrt();
        self.inner.self_concordance().map(|(m, nu)| (m * stretch.powf(3.0 - nu), nu))
    }
}
