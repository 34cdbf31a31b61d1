//! Centres a term's columns against its intercept.
//!
//! A column such as a time in seconds is nearly a multiple m of the column of ones. The intercept takes up that
//! multiple: b′ = b + Σ mᵢxᵢ − m₀, where m₀ is what was taken out of the target. An entry near m loses no bit to
//! the subtraction. Only full columns change, so a sparse matrix keeps its pattern.

use crate::method::Point;
use crate::problem::{Kind, Matrix, Problem, Shape, Sum, Values};
use crate::solve::rewrite::{Duals, Rewriting};

/// A column is centred if its deviation is below this share of its mean. One that varies more costs a solve few digits.
const NARROW: f64 = 1.0 / 16.0;
/// The rows that a column must pass before it is read whole.
const GLIMPSE: usize = 16;

pub(in crate::solve) struct Centring {
    intercept: usize,
    /// Each centred column with its multiple of the intercept's, and the target's.
    means: Vec<(usize, f64)>,
    target: f64,
}

/// The m for which `entry` is near m·`pivot` in most rows, and zero in none.
fn narrow_mean(pivot: &[f64], entry: impl Fn(usize) -> f64) -> Option<f64> {
    let (rows, ratio) = (pivot.len(), |row: usize| entry(row) / pivot[row]);
    let first = ratio(0);
    let is_near = |row: usize| (ratio(row) - first).abs() < first.abs();
    (0..rows).step_by(rows.div_ceil(GLIMPSE)).all(is_near).then_some(())?;
    let ratios: Vec<f64> = (0..rows).map(ratio).collect();
    let mean = first + ratios.iter().map(|ratio| ratio - first).sum::<f64>() / rows as f64;
    let variance = ratios.iter().map(|ratio| (ratio / mean - 1.0).powi(2)).sum::<f64>() / rows as f64;
    (variance.sqrt() <= NARROW && !ratios.contains(&0.0)).then_some(mean)
}

/// The column, if its entries are all of one size. Their signs may be those of labels.
fn level_column(matrix: &Matrix, col: usize) -> Option<Vec<f64>> {
    let size = matrix.get(0, col).abs();
    (0..matrix.nrows())
        .map(|row| Some(matrix.get(row, col)).filter(|entry| size > 0.0 && entry.abs() == size))
        .collect()
}

/// The smooth sums and then those with kinks, each with whether it is a function of Bx less its target.
fn sums(problem: &Problem) -> impl Iterator<Item = (&Sum, bool)> {
    let smooth = problem.terms.iter().filter_map(Kind::as_sum).map(|sum| (sum, sum.is_of_residual()));
    smooth.chain(problem.nonsmooth.iter().map(|(_, sum)| (sum, true)))
}

/// Whether a variable is in nothing but the sum at this place among [`sums`].
fn is_alone_in(problem: &Problem, place: usize, index: usize) -> bool {
    let lacks = |matrix: &Matrix| {
        !matrix.is_implicit() && (0..matrix.nrows()).all(|row| matrix.get(row, index) == 0.0)
    };
    let is_absent = |sum: &Sum| sum.matrix.as_ref().map_or_else(|| sum.weight.at(index) == 0.0, lacks);
    let from_others = problem.terms.iter().all(|term| match term {
        Kind::Linear { coefficients } => coefficients.at(index) == 0.0,
        Kind::Quadratic { matrix, .. } => lacks(matrix),
        Kind::Sum(_) => true,
        Kind::Multinomial(_) | Kind::Custom(_) => false,
    });
    let factors = problem.nonsmooth.iter().flat_map(|(kink, _)| kink.factors());
    from_others
        && sums(problem).enumerate().all(|(own, (sum, _))| own == place || is_absent(sum))
        && problem.constraints.iter().map(|rows| &rows.matrix).chain(factors).all(lacks)
}

/// a + b as the nearest number and the rest.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    (sum, (a - (sum - (sum - a))) + (b - (sum - a)))
}

impl Centring {
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let (lower, upper) = problem.bounds();
        let boxes = problem
            .blocks
            .iter()
            .filter(|block| matches!(block.shape, Shape::Box { .. }) && !problem.is_split());
        let free = boxes
            .flat_map(|block| block.range.clone())
            .filter(|&i| lower.at(i).is_infinite() && upper.at(i).is_infinite());
        let is_unpenalised =
            |&i: &usize| sums(problem).all(|(sum, _)| sum.matrix.is_some() || sum.weight.at(i) == 0.0);
        sums(problem).enumerate().find_map(|(place, (sum, is_of_residual))| {
            let matrix =
                sum.matrix.as_ref().filter(|matrix| matrix.nrows() > 1 && matrix.rule().is_none())?;
            let mut columns =
                free.clone().rev().filter(is_unpenalised).filter_map(|i| Some((i, level_column(matrix, i)?)));
            let (intercept, pivot) = columns.find(|(i, _)| is_alone_in(problem, place, *i))?;
            let mean = |col: usize| Some((col, narrow_mean(&pivot, |row| matrix.get(row, col))?));
            let means: Vec<_> =
                (0..problem.variables).filter(|&col| col != intercept).filter_map(mean).collect();
            let target =
                narrow_mean(&pivot, |row| sum.target.at(row)).filter(|_| is_of_residual).unwrap_or(0.0);
            let centring = Self { intercept, means, target };
            (!centring.means.is_empty() || target != 0.0).then(|| {
                let centred = centring.apply(problem, place, &pivot);
                (centring, centred)
            })
        })
    }

    fn apply(&self, problem: &Problem, place: usize, pivot: &[f64]) -> Problem {
        let (mut centred, mut means) = (problem.clone(), vec![0.0; problem.variables]);
        self.means.iter().for_each(|&(col, mean)| means[col] = mean);
        let smooth = centred
            .terms
            .iter_mut()
            .filter_map(|term| if let Kind::Sum(sum) = term { Some(sum) } else { None });
        let mut sums = smooth.chain(centred.nonsmooth.iter_mut().map(|term| &mut term.1));
        let sum = sums.nth(place).expect("the sum was found at this place");
        let less = |value: f64, mean: f64, row: usize| {
            if mean == 0.0 { value } else { (-mean).mul_add(pivot[row], value) }
        };
        if let Some(matrix) = sum.matrix.as_mut().filter(|_| !self.means.is_empty()) {
            *matrix = matrix.mapped(|row, col, value| less(value, means[col], row));
        }
        if self.target != 0.0 {
            sum.target = Values::compact(
                (0..pivot.len()).map(|row| less(sum.target.at(row), self.target, row)).collect(),
            );
        }
        centred
    }

    /// b + sign·(Σ mᵢxᵢ − target), in twice the precision: its terms are far larger than the residuals.
    fn intercept(&self, x: &[f64], sign: f64, target: f64) -> f64 {
        let (sum, rest) =
            self.means.iter().fold(two_sum(x[self.intercept], -sign * target), |(sum, rest), &(i, mean)| {
                let term = sign * mean * x[i];
                let (sum, lost) = two_sum(sum, term);
                (sum, rest + lost + (sign * mean).mul_add(x[i], -term))
            });
        sum + rest
    }

    /// Rounds the intercept as the way back will, so that the certificate is of the point that the user gets.
    pub fn round(&self, x: &mut [f64]) {
        for sign in [-1.0, 1.0] {
            x[self.intercept] = self.intercept(x, sign, self.target);
        }
    }
}

impl Rewriting for Centring {
    fn forward(&self, mut point: Point) -> Point {
        point.x[self.intercept] = self.intercept(&point.x, 1.0, self.target);
        point
    }

    fn back(&self, mut point: Point) -> Point {
        point.x[self.intercept] = self.intercept(&point.x, -1.0, self.target);
        point
    }

    fn back_ray(&self, mut ray: Vec<f64>) -> Vec<f64> {
        ray[self.intercept] = self.intercept(&ray, -1.0, 0.0);
        ray
    }

    /// They are the same once the intercept's own is 0, and its rounding would only be magnified.
    fn back_duals(&self, duals: Duals) -> Duals {
        duals
    }
}
