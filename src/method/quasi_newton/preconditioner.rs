//! An approximate Hessian, from which L-BFGS starts.
//!
//! It is a diagonal, unless the terms' matrices are dense and tall. It then has the Gram matrix C of a sample of their
//! rows. For a multinomial term it is A ⊗ C, where A is the mean covariance of the classes (Böhning 1992), and so has a
//! factor of C's order for each eigenvalue of A.

use faer::{Mat, Side};

use crate::backend::cpu::{dot, product};
use crate::backend::{Product, Vector};
use crate::method::accuracy::EXACT;
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::linalg::dense::{Cholesky, gram};
use crate::method::{Iterate, Model};
use crate::problem::{Kind, Matrix, Multinomial};

/// The rows that are sampled for each column, unless more take no longer than so many passes.
const ROWS_PER_COLUMN: usize = 10;
const PASSES: f64 = 2.0;
/// The most passes that forming and factorising it may take.
const MOST_PASSES: f64 = 40.0;
/// The least eigenvalue of A, as a share of the greatest, where only some of the coefficients are variables.
const LEAST_EIGENVALUE: f64 = 0.05;

#[derive(Default)]
pub(super) enum Preconditioner {
    #[default]
    None,
    /// The diagonal's reciprocals.
    Diagonal(Vector),
    Dense(Cholesky),
    /// The pseudo-inverse of the matrix that takes x to the coefficients, and A's eigenvectors with their factors.
    Kronecker(Matrix, Mat<f64>, Vec<Cholesky>),
}

/// One in so many of a matrix's rows is sampled.
fn stride(matrix: &Matrix) -> usize {
    let affordable = (matrix.ncols() as f64 / FLOPS_PER_READ / PASSES) as usize;
    affordable.min(matrix.nrows() / (ROWS_PER_COLUMN * matrix.ncols()).max(1)).max(1) | 1
}

/// Whether it is more than a diagonal.
pub(super) fn is_dense(terms: &[Kind], variables: usize) -> bool {
    let scores = terms.iter().find_map(Kind::as_multinomial);
    let matrices = || {
        terms.iter().filter_map(|term| term.as_sum()?.matrix.as_ref()).chain(scores.map(|own| &own.features))
    };
    let (order, factors) = scores.map_or((variables, 1), |own| (own.features.ncols(), own.classes));
    let forming =
        matrices().map(|own| (own.nrows() / stride(own)) as f64 * (own.reads() / own.nrows() as f64).powi(2));
    let flops = forming.sum::<f64>() + factors as f64 * (order as f64).powi(3) / 3.0;
    let pass = matrices().map(Matrix::reads).chain(scores.map(Multinomial::reads)).sum::<f64>();
    let has_rules = matrices().chain(terms.iter().filter_map(Kind::matrix)).any(|own| own.rule().is_some());
    flops / FLOPS_PER_READ <= MOST_PASSES * pass
        && !has_rules
        && !terms.iter().any(|term| matches!(term, Kind::Custom(_)))
}

/// BᵀWB from a sample of the rows.
fn sampled_gram(matrix: &Matrix, weights: &[f64], model: &Model<'_>) -> Mat<f64> {
    let (stride, halt) = (stride(matrix), model.halt);
    let (rows, weights): (Vec<usize>, Vec<f64>) =
        (0..matrix.nrows()).step_by(stride).map(|row| (row, stride as f64 * weights[row])).unzip();
    halt.spend(
        matrix.reads() / stride as f64 * (1.0 + matrix.reads() / matrix.nrows() as f64 / FLOPS_PER_READ),
    );
    gram(&[if stride > 1 { matrix.select_rows(&rows) } else { matrix.clone() }.transposed()], &weights, halt)
}

/// A column that the sample has all but missed gets its own diagonal entry.
fn mend(gram: &mut Mat<f64>, exact: &[f64]) {
    for (i, &exact) in exact.iter().enumerate() {
        gram[(i, i)] = if gram[(i, i)] < 0.5 * exact { exact } else { (1.0 + EXACT) * gram[(i, i)] };
    }
}

impl Preconditioner {
    /// At a point that has just been evaluated.
    pub fn new(model: &Model<'_>, iterate: &mut Iterate<'_>) -> Self {
        let (&Model { backend, form, .. }, mut diagonal) = (model, model.zeros());
        iterate.add_curvature(0.0, &mut diagonal);
        let is_dense = is_dense(&form.terms, form.variables);
        if let Some(term) = form.terms.iter().find_map(Kind::as_multinomial).filter(|_| is_dense) {
            let shares = Vec::from_iter(iterate.scores[0].shares.iter().map(|own| backend.to_vec(own)));
            if let Some(own) = Self::kronecker(term, &shares, &backend.download(&diagonal), model) {
                return own;
            }
        }
        if form.terms.iter().any(|term| matches!(term, Kind::Custom(own) if !own.is_log_det())) {
            let weight =
                |i: usize| form.sizes.variables.at(i).powi(2) * form.variables as f64 / form.sizes.objective;
            let weights =
                (0..form.variables).map(|i| Some(weight(i)).filter(|own| own.is_normal()).unwrap_or(1.0));
            return Self::Diagonal(backend.vector(weights.collect()));
        }
        let separable = backend.to_vec(&diagonal);
        iterate.add_coupled_diagonal(&mut diagonal);
        if is_dense && iterate.scores.is_empty() {
            let (n, curvatures) = (form.variables, iterate.host_curvature().curvatures);
            let mut sum = Mat::from_fn(n, n, |i, j| if i == j { separable[i] } else { 0.0 });
            for (matrix, weights) in
                form.terms.iter().filter_map(|term| term.as_sum()?.matrix.as_ref()).zip(&curvatures)
            {
                let mut corner = sum.as_mut().submatrix_mut(0, 0, matrix.ncols(), matrix.ncols());
                corner += sampled_gram(matrix, weights, model);
            }
            for term in &form.terms {
                if let Kind::Quadratic { matrix, weight } = term {
                    matrix.for_each_entry(|i, j, entry| sum[(i, j)] += weight * entry);
                }
            }
            mend(&mut sum, &backend.download(&diagonal));
            let is_curved = (0..n).all(|i| sum[(i, i)] > 0.0);
            if let Some(factor) = is_curved.then(|| Cholesky::semidefinite(&sum, model.halt)).flatten() {
                return Self::Dense(factor);
            }
        }
        let mean = backend.inner(&diagonal, 1.0).get()[0] / form.variables as f64;
        backend.invert(if mean > 0.0 { EXACT * mean } else { 1.0 }, &mut diagonal);
        Self::Diagonal(diagonal)
    }

    fn kronecker(
        term: &Multinomial,
        shares: &[Vec<f64>],
        separable: &[f64],
        model: &Model<'_>,
    ) -> Option<Self> {
        let (Multinomial { features, coefficients, classes, .. }, records) = (term, term.features.nrows());
        let weighted = Vec::from_iter(
            shares.iter().map(|own| Vec::from_iter((0..records).map(|j| term.weight.at(j) * own[j]))),
        );
        let entry = |k: usize, l: usize| if k == l { weighted[k].iter().sum() } else { 0.0 } - dot(&weighted[k], &shares[l]);
        let covariance = Mat::from_fn(*classes, *classes, |k, l| if l <= k { entry(k, l) } else { 0.0 });
        let traces = Vec::from_iter(
            (0..records).map(|j| (0..*classes).map(|k| weighted[k][j] * (1.0 - shares[k][j])).sum::<f64>()),
        );
        let (eigen, total) = (covariance.self_adjoint_eigen(Side::Lower).ok()?, traces.iter().sum::<f64>());
        let mut gram = sampled_gram(features, &traces, model);
        mend(&mut gram, &product(features, Product::SquaredTransposed, &traces));
        let squares = product(coefficients, Product::SquaredTransposed, &vec![1.0; coefficients.nrows()]);
        let inverse = coefficients.scaled(|_| 1.0, |i| squares[i].recip()).transposed();
        let own = product(&inverse, Product::SquaredTransposed, separable);
        let ridge = Vec::from_iter(own.chunks(*classes).map(|own| own.iter().sum::<f64>() / *classes as f64));
        let is_whole = coefficients.stored() == coefficients.nrows()
            && model.form.lower.all(f64::is_infinite)
            && model.form.upper.all(f64::is_infinite);
        let least = eigen.S()[*classes - 1] * if is_whole { EXACT } else { LEAST_EIGENVALUE };
        let factor = |k: usize| {
            let share = eigen.S()[k].max(least) / total;
            // Along a direction without any curvature, the gradient is only rounding.
            let own = |i: usize| if ridge[i] > 0.0 || k > 0 { ridge[i] } else { gram[(i, i)] };
            let sum = Mat::from_fn(ridge.len(), ridge.len(), |i, j| {
                share * gram[(i, j)] + if i == j { own(i) } else { 0.0 }
            });
            Cholesky::semidefinite(&sum, model.halt)
        };
        let is_fed = squares.len() == separable.len() && squares.iter().all(|&own| own > 0.0);
        is_fed
            .then(|| (0..*classes).map(factor).collect::<Option<_>>())?
            .map(|factors| Self::Kronecker(inverse, eigen.U().to_owned(), factors))
    }

    pub fn is_dense(&self) -> bool {
        matches!(self, Self::Dense(_) | Self::Kronecker(..))
    }

    /// Its inverse times v.
    pub fn apply(&self, &Model { backend, .. }: &Model<'_>, v: &Vector) -> Vector {
        let mut own = backend.copy_of(v.len(), v);
        match self {
            Self::None => {}
            Self::Diagonal(weights) => _ = backend.scale(weights, &mut own),
            Self::Dense(factor) => {
                let mut values = backend.take_vec(own);
                factor.solve(&mut values);
                own = backend.vector(values);
            }
            Self::Kronecker(inverse, vectors, factors) => {
                let mut slopes = product(inverse, Product::Transposed, &backend.download(v));
                let (classes, order) = (factors.len(), slopes.len() / factors.len());
                let mut turned = faer::MatRef::from_row_major_slice(&slopes, order, classes) * vectors;
                factors.iter().enumerate().for_each(|(k, factor)| factor.solve(turned.col_as_slice_mut(k)));
                faer::MatMut::from_row_major_slice_mut(&mut slopes, order, classes)
                    .copy_from(turned * vectors.transpose());
                own = backend.vector(product(inverse, Product::Plain, &slopes));
            }
        }
        own
    }
}
