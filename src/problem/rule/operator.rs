//! A user's own matrix, which is known only by its products.

use std::sync::{Arc, OnceLock};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Rule;
use crate::error::{Result, ensure};
use crate::problem::domain::Shared;
use crate::problem::{Matrix, Values};

/// The random vectors whose images tell the lengths of the rows, or of the columns.
const PROBES: usize = 16;
/// From so many probes, hardly one square in a million is off by more than this factor.
const NOISE: f64 = 10.0;
/// How far two sums that should be equal may differ, as a share of the length of their terms. It allows for `f32`.
const MISMATCH: f64 = 1e-4;

/// A matrix that is known by its products. They are taken on the host, perhaps on several threads at once.
///
/// ```
/// /// The running totals of a vector.
/// struct Totals(usize);
///
/// fn add_up<'a>(pairs: impl Iterator<Item = (&'a f64, &'a mut f64)>) {
///     let mut total = 0.0;
///     for (entry, out) in pairs {
///         total += entry;
///         *out = total;
///     }
/// }
///
/// impl dikin::LinearOperator for Totals {
///     fn shape(&self) -> (usize, usize) {
///         (self.0, self.0)
///     }
///
///     fn multiply(&self, x: &[f64], product: &mut [f64]) {
///         add_up(x.iter().zip(product));
///     }
///
///     fn multiply_transposed(&self, y: &[f64], product: &mut [f64]) {
///         add_up(y.iter().zip(product).rev());
///     }
/// }
///
/// assert_eq!(dikin::Matrix::from_operator(Totals(1000))?.nrows(), 1000);
/// # Ok::<(), dikin::Error>(())
/// ```
pub trait LinearOperator: Send + Sync {
    /// The numbers of its rows and of its columns.
    fn shape(&self) -> (usize, usize);

    /// Overwrites `product` with A·`x`.
    fn multiply(&self, x: &[f64], product: &mut [f64]);

    /// Overwrites `product` with Aᵀ·`y`.
    fn multiply_transposed(&self, y: &[f64], product: &mut [f64]);
}

#[derive(Debug)]
pub(crate) struct Own {
    pub shape: (usize, usize),
    operator: Shared<dyn LinearOperator>,
    squares: [OnceLock<Values>; 2],
}

fn probe(seed: usize, len: usize) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed as u64);
    // Their squares are 1 on average, and no two are likely to cancel.
    (0..len).map(|_| random.random_range(-1.0..1.0) * 3f64.sqrt()).collect()
}

type Map<'a> = dyn Fn(&[f64]) -> Vec<f64> + 'a;

/// uᵀ·first(v) and vᵀ·second(u) for random u and v, unless they agree.
fn mismatch((rows, cols): (usize, usize), maps: [&Map<'_>; 2]) -> Option<[f64; 2]> {
    let (u, v) = (probe(0, rows), probe(1, cols));
    let sum = |left: &[f64], right: Vec<f64>| {
        left.iter().zip(right).fold((0.0, 0.0f64), |(sum, length), (a, b)| (sum + a * b, length.hypot(a * b)))
    };
    let (first, second) = (sum(&u, maps[0](&v)), sum(&v, maps[1](&u)));
    let agree = (first.0 - second.0).abs() <= MISMATCH * (first.1 + second.1);
    (!agree || !first.0.is_finite()).then_some([first.0, second.0])
}

impl Matrix {
    /// The matrix with these products. One of each is taken at once, to check that they belong together.
    pub fn from_operator(operator: impl LinearOperator + 'static) -> Result<Self> {
        let shape @ (rows, cols) = operator.shape();
        Self::require_shape(rows, cols)?;
        let own = Own { shape, operator: Shared(Arc::new(operator)), squares: Default::default() };
        if let Some([first, second]) =
            mismatch(shape, [&|v| own.product(false, v), &|u| own.product(true, u)])
        {
            ensure!(
                (first + second).is_finite(),
                "the operator's product with a random vector is not finite"
            );
            ensure!(
                false,
                "the operator's two products are not those of a matrix and its transpose: for random u and v, \
                 uᵀ(Av) is {first:e} and (Aᵀu)ᵀv is {second:e}"
            );
        }
        Ok(Rule::Own(own).into())
    }
}

impl Own {
    /// What a product is taken to read for each number that goes in or comes out.
    pub(super) const READS: f64 = 20.0;

    pub fn product(&self, is_transposed: bool, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; if is_transposed { self.shape.1 } else { self.shape.0 }];
        match is_transposed {
            true => self.operator.0.multiply_transposed(x, &mut product),
            false => self.operator.0.multiply(x, &mut product),
        }
        product
    }

    pub fn is_symmetric(&self) -> bool {
        mismatch(self.shape, [&|v| self.product(false, v); 2]).is_none()
    }

    fn width(&self, is_column: bool) -> usize {
        if is_column { self.shape.0 } else { self.shape.1 }
    }

    pub(super) fn line(&self, is_column: bool, index: usize) -> Vec<(usize, f64)> {
        let mut unit = vec![0.0; self.width(!is_column)];
        unit[index] = 1.0;
        self.product(!is_column, &unit).into_iter().enumerate().collect()
    }

    /// An estimate of the squared length of each row, or of each column. Those that chance alone could have put so far from
    /// the median get the median, since a preconditioner would take their noise for a difference.
    fn squares(&self, of_columns: bool) -> &Values {
        self.squares[usize::from(of_columns)].get_or_init(|| {
            let mut squares = vec![0.0; self.width(!of_columns)];
            for seed in 0..PROBES {
                let image = self.product(of_columns, &probe(seed, self.width(of_columns)));
                squares.iter_mut().zip(image).for_each(|(sum, own)| *sum += own * own / PROBES as f64);
            }
            let mut sorted = Vec::from_iter(squares.iter().copied().filter(|&own| own > 0.0));
            let middle = sorted.len() / 2;
            let median = if sorted.is_empty() {
                0.0
            } else {
                *sorted.select_nth_unstable_by(middle, f64::total_cmp).1
            };
            let usual = median / NOISE..=median * NOISE;
            squares
                .into_iter()
                .map(|own| if usual.contains(&own) { median } else { own })
                .collect::<Vec<_>>()
                .into()
        })
    }

    /// The product of x with the squared entries, for which the matrix of rank one with the same sums of lines stands in.
    pub fn squared_product(&self, is_transposed: bool, x: &[f64]) -> Vec<f64> {
        let [own, others] = [is_transposed, !is_transposed].map(|side| self.squares(side).stored());
        let (weighted, total) =
            others.iter().zip(x).fold((0.0, 0.0), |sums, (own, x)| (sums.0 + own * x, sums.1 + own));
        own.iter().map(|own| if total > 0.0 { own * (weighted / total) } else { 0.0 }).collect()
    }

    /// The length of a row, which no entry of it exceeds.
    pub(super) fn diagonal_at(&self, index: usize) -> f64 {
        self.squares(false).at(index).sqrt()
    }
}
