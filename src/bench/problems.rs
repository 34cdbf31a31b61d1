//! Problems of about `size` numbers, to time.

use rand::{RngExt, SeedableRng};

use super::numbers;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::error::Result;
use crate::geometry::combination;
use crate::problem::{Domain, Function, Matrix, Problem, Term};
use crate::transport::Transport;

const ROWS: usize = 64;

pub(super) fn softmax(size: usize) -> Result<Problem> {
    Problem::builder(Domain::simplex(1.0))
        .term(Term::new(Function::Entropy))
        .term(Term::linear(numbers(size, 0)))
        .build()
}

pub(super) fn portfolio(size: usize) -> Result<Problem> {
    let returns = Matrix::dense(ROWS, size / ROWS, numbers(size, 0));
    Problem::builder(Domain::simplex(1.0)).term(Term::new(Function::NegLog).matrix(returns)).build()
}

pub(super) fn max_entropy(size: usize) -> Result<Problem> {
    let moments =
        Matrix::dense(ROWS / 2, 2 * size / ROWS, numbers(size, 0).iter().map(|entry| entry - 1.0).collect());
    let sides = product(&moments, Product::Plain, &numbers(moments.ncols(), 1));
    Problem::builder(Domain::orthant()).term(Term::new(Function::Entropy)).equalities(moments, sides).build()
}

/// Up to 200 dense equalities, with positive costs.
pub(super) fn dense_lp(size: usize) -> Result<Problem> {
    let rows = (size.isqrt() / 8).min(200);
    let matrix = Matrix::dense(
        rows,
        size / rows,
        numbers(size / rows * rows, 0).iter().map(|entry| entry - 1.0).collect(),
    );
    let point: Vec<f64> = numbers(size / rows, 1)
        .into_iter()
        .enumerate()
        .map(|(k, x)| if k < rows { x } else { 0.0 })
        .collect();
    let sides = product(&matrix, Product::Plain, &point);
    Problem::builder(Domain::orthant())
        .term(Term::linear(numbers(size / rows, 2)))
        .equalities(matrix, sides)
        .build()
}

/// The same number of entries in each column, in random rows.
fn scattered(rows: usize, cols: usize, values: Vec<f64>) -> Result<Matrix> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    Matrix::from_triplets(
        rows,
        cols,
        values.into_iter().enumerate().map(|(k, value)| (random.random_range(0..rows), k % cols, value)),
    )
}

/// A fit with twice as many variables as rows, which their costs keep sparse.
pub(super) fn sparse_nnls(size: usize) -> Result<Problem> {
    let (cols, centred) =
        (size / 16, |len, seed| numbers(len, seed).iter().map(|entry| entry - 1.0).collect::<Vec<_>>());
    let fit = Term::new(Function::Square)
        .matrix(scattered(cols / 2, cols, centred(10 * cols, 0))?)
        .target(centred(cols / 2, 1));
    Problem::builder(Domain::orthant()).term(fit).term(Term::linear(0.05)).build()
}

/// The relaxation of a set cover.
pub(super) fn covering(size: usize) -> Result<Problem> {
    let sets = size / 80;
    let costs: Vec<f64> =
        numbers(sets, 0).iter().map(|number| (100.0 * (number - 0.5)).ceil().max(1.0)).collect();
    let members = scattered(sets / 10, sets, vec![1.0; 8 * sets])?;
    Problem::builder(Domain::orthant())
        .term(Term::linear(costs))
        .inequalities(members, 1.0, f64::INFINITY)
        .build()
}

/// A Fisher market: buyers with budgets share four times as many goods.
pub(super) fn market(size: usize) -> Result<Problem> {
    let buyers = (size / 64).isqrt();
    let worth =
        numbers(4 * buyers * buyers, 0).into_iter().enumerate().map(|(k, worth)| (k % buyers, k, worth));
    let utility =
        Term::new(Function::NegLog).matrix(Matrix::from_triplets(buyers, 4 * buyers * buyers, worth)?);
    Problem::builder(Domain::simplices(vec![buyers; 4 * buyers], 1.0))
        .term(utility.weight(numbers(buyers, 1)))
        .build()
}

/// A blurred and noisy chequerboard, restored under total variation.
pub(super) fn total_variation(size: usize) -> Result<Problem> {
    let side = (size / 16).isqrt();
    let (pixels, tent) = (side * side, |k: usize| (3.0 - (k as f64 - 2.0).abs()) / 9.0);
    let blur =
        Matrix::convolution((0..25).map(|k| tent(k / 5) * tent(k % 5)).collect(), &[5, 5], &[side; 2])?;
    let image = Vec::from_iter((0..pixels).map(|k| ((k / side / 8 + k % side / 8) % 2) as f64));
    let seen = combination(1.0, &blur.multiply(&image)?, 0.1, &numbers(pixels, 0));
    let variation = Term::norm().matrix(Matrix::differences(&[side; 2])?).weight(0.02);
    Problem::builder(Domain::bounds(0.0, 1.0))
        .term(Term::new(Function::Square).matrix(blur).target(seen))
        .term(variation.groups(Vec::from_iter((0..2 * pixels).map(|k| (k % pixels) as f64))))
        .build()
}

/// About the root of `size` points, with 30 coordinates.
fn points(size: usize, seed: u64) -> Matrix {
    Matrix::dense(size.isqrt(), 30, numbers(size.isqrt() * 30, seed))
}

/// The dual of a support-vector machine without an intercept.
pub(super) fn kernel_machine(size: usize) -> Result<Problem> {
    let points = points(size, 0);
    let labels =
        Vec::from_iter((0..points.nrows()).map(|k| (points.get(k, 0) * points.get(k, 1) - 1.0).signum()));
    let [lower, upper] =
        [f64::min, f64::max].map(|side| Vec::from_iter(labels.iter().map(|&own| side(own, 0.0))));
    Problem::builder(Domain::bounds(lower, upper))
        .term(Term::quadratic(Matrix::gaussian_kernel(&points, &points, 1.5)?))
        .term(Term::linear(labels).weight(-1.0))
        .build()
}

/// Squared distances are about 5.
pub(super) fn entropic_transport(size: usize) -> Transport {
    let mut transport = Transport::new(points(size, 0), points(size, 1));
    transport.entropy = 0.15;
    transport
}
