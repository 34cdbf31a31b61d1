//! Takes the factor out of each row of a likelihood: −ln(c·t) is −ln t and a constant.
//!
//! Rows may then be as small or as large as `f64` allows, which their squares and the kernels do not.

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::problem::{Decay, Kind, Matrix, Problem, Sum};
use crate::solve::rewrite::{Duals, Rewriting};

/// Rows whose largest entries are all within 2 to this power of 1 are not worth a copy.
const HARMLESS: f64 = 20.0;
/// The columns of a dense matrix that are looked at first. A row is read whole only if they raise a doubt.
const GLIMPSE: usize = 64;
/// The most that one factor can be, as a power of 2.
const WIDEST: f64 = 1020.0;

fn is_harmless(size: f64) -> bool {
    size.log2().abs() <= HARMLESS
}

/// The size of each row, on this rank.
fn row_sizes(matrix: &Matrix) -> Vec<f64> {
    let (rows, cols) = (matrix.nrows(), matrix.ncols());
    if matrix.rule().is_some() {
        // Their squares could underflow. The sum of a row is its size unless it has both signs, and then 0 leaves it alone.
        let sums = product(matrix, Product::Plain, &vec![1.0; cols]);
        return if matrix.all(|entry| entry >= 0.0) { sums } else { vec![0.0; rows] };
    }
    if !matrix.is_dense() {
        let mut sizes = vec![0.0f64; rows];
        matrix.for_each_entry(|row, _, value| sizes[row] = sizes[row].max(value.abs()));
        return sizes;
    }
    let size = |row: usize| {
        let sizes = |stride: usize| (0..cols).step_by(stride).map(move |col| matrix.get(row, col).abs());
        let glimpse = sizes(cols.div_ceil(GLIMPSE)).find(|&size| is_harmless(size));
        glimpse.unwrap_or_else(|| sizes(1).fold(0.0, f64::max))
    };
    (0..rows).map(size).collect()
}

/// The factors of the rows of some terms. It changes neither the variables nor the multipliers.
pub(super) struct Normalisation(Vec<(usize, Vec<f64>)>);

impl Normalisation {
    pub fn of(given: &Problem) -> Option<(Self, Problem)> {
        let (mut problem, mut all) = (given.clone(), Vec::new());
        for (index, term) in given.terms.iter().enumerate() {
            let sum = term.as_sum().filter(|sum| sum.curve.decay() == Some(Decay::Logarithmic));
            let Some(sum @ Sum { matrix: Some(matrix), .. }) = sum else { continue };
            let (rows, pooled) = (matrix.nrows(), problem.pooled(row_sizes(matrix)));
            let size = |row: usize| pooled[row..].iter().step_by(rows).copied().fold(0.0, f64::max);
            if (0..rows).map(size).all(|size| size == 0.0 || is_harmless(size)) {
                continue;
            }
            let power = |size: f64| if size > 0.0 { size.log2().round().clamp(-WIDEST, WIDEST) } else { 0.0 };
            let powers: Vec<f64> = (0..rows).map(size).map(power).collect();
            let factors: Vec<f64> = powers.iter().map(|power| (-power).exp2()).collect();
            problem.offset -=
                std::f64::consts::LN_2 * (0..rows).map(|row| sum.weight.at(row) * powers[row]).sum::<f64>();
            let matrix = Some(matrix.scaled(|row| factors[row], |_| 1.0));
            problem.terms[index] = Kind::Sum(Sum { matrix, ..sum.clone() });
            all.push((index, factors));
        }
        (!all.is_empty()).then_some((Self(all), problem))
    }
}

impl Rewriting for Normalisation {
    fn forward(&self, point: Point) -> Point {
        point
    }

    fn back(&self, point: Point) -> Point {
        point
    }

    fn back_duals(&self, mut duals: Duals) -> Duals {
        for (index, slopes) in &mut duals.slopes {
            let factors = self.0.iter().filter(|own| own.0 == *index).flat_map(|own| &own.1);
            slopes.iter_mut().zip(factors).for_each(|(slope, factor)| *slope *= factor);
        }
        duals
    }
}
