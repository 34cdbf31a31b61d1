//! The linear constraints' part of a certificate.

use std::cell::OnceCell;

use crate::backend::Product;
use crate::backend::cpu::{multiply_add, product};
use crate::problem::{Constraints, Matrix, Problem};
use crate::solve::units::{Units, lengths};

/// A row whose terms all vanish still counts as this share of its unit.
pub(super) const VANISHING: f64 = 1e-3;
/// Terms count only up to this multiple of a row's unit and bound. Else a point could meet any row by
/// running off along a direction in which they cancel.
const RUNAWAY: f64 = 1e3;
/// A bound that is this many times a row's size away stands for infinity.
const FAR: f64 = 1e6;

/// A product with the columns of all ranks.
pub(in crate::solve) fn image(problem: &Problem, matrix: &Matrix, kind: Product, x: &[f64]) -> Vec<f64> {
    let mut image = product(matrix, kind, x);
    problem.add_up(&mut image);
    image
}

/// The least that a row's error is relative to, given its bound and its unit.
pub(in crate::solve) fn least_size(bound: f64, unit: f64) -> f64 {
    bound.abs().max(VANISHING * unit)
}

/// costs ← costs − Aᵀy.
pub(in crate::solve) fn charge(problem: &Problem, y: &[f64], costs: &mut [f64]) {
    with_multipliers(problem, y)
        .for_each(|(group, y)| multiply_add(&group.matrix, Product::Transposed, -1.0, y, costs));
}

/// Each group of rows with its part of y.
pub(super) fn with_multipliers<'a>(
    problem: &'a Problem,
    mut y: &'a [f64],
) -> impl Iterator<Item = (&'a Constraints, &'a [f64])> {
    problem
        .constraints
        .iter()
        .map(move |group| (group, y.split_off(..group.rows()).expect("there is a multiplier for each row")))
}

/// The rows at a point.
pub(super) struct Rows<'a> {
    problem: &'a Problem,
    units: &'a [f64],
    x: &'a [f64],
    pub values: Vec<f64>,
    /// The length of each row's terms aᵢxᵢ, which takes a pass.
    terms: OnceCell<Vec<f64>>,
}

impl<'a> Rows<'a> {
    pub fn at(problem: &'a Problem, units: &'a Units, x: &'a [f64]) -> Self {
        let values =
            problem.constraints.iter().flat_map(|rows| image(problem, &rows.matrix, Product::Plain, x));
        Self { problem, units: &units.rows, x, values: values.collect(), terms: OnceCell::new() }
    }

    fn terms(&self, row: usize) -> f64 {
        let of_group = |rows: &Constraints| lengths(self.problem, &rows.matrix, &self.x.into());
        self.terms.get_or_init(|| self.problem.constraints.iter().flat_map(of_group).collect())[row]
    }

    /// The largest relative error. `trust` is the share of the units that the floors may rest on. An error that
    /// is `slight` even without the row's terms is not worth a pass to find those.
    pub fn error(&self, trust: f64, slight: f64) -> f64 {
        let of_row = |(row, [lower, upper]): (usize, [f64; 2])| {
            let (nearest, unit) = (self.values[row].clamp(lower, upper), self.units[row]);
            let (miss, least) = ((self.values[row] - nearest).abs(), least_size(nearest, trust * unit));
            match miss {
                0.0 => 0.0,
                _ if miss <= slight * least => miss / least,
                _ => miss / self.terms(row).min(RUNAWAY * unit.max(nearest.abs())).max(least),
            }
        };
        let errors = self.problem.row_bounds().enumerate().map(of_row);
        errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }).fold(0.0, f64::max)
    }

    /// Clears the multipliers that point at a bound which is infinite, or so far that their rounding would fill the gap.
    pub fn clear_idle(&self, y: &mut [f64]) {
        for (row, ([lower, upper], y)) in self.problem.row_bounds().zip(y).enumerate() {
            let distance =
                (self.values[row].clamp(lower, upper) - if *y > 0.0 { lower } else { upper }).abs();
            let is_near = distance <= FAR * self.units[row]
                || (distance.is_finite() && distance <= FAR * (self.terms(row) + self.units[row]));
            *y = if is_near { *y } else { 0.0 };
        }
    }

    /// Their part of the gap: complementarity, and what their errors are worth.
    pub fn gap(&self, y: &[f64]) -> f64 {
        let (mut gap, mut cost) = (0.0, 0.0);
        for (([lower, upper], &value), &y) in self.problem.row_bounds().zip(&self.values).zip(y) {
            let nearest = value.clamp(lower, upper);
            gap += if y == 0.0 { 0.0 } else { y * (nearest - if y > 0.0 { lower } else { upper }) };
            cost += y * (value - nearest);
        }
        gap + cost.abs()
    }

    /// The curvature of a penalty that holds each row: it comes to `scale` once a row that binds has moved
    /// by its size, and to `allowance` once any other has used up its slack.
    pub fn stiffness(&self, scale: f64, allowance: f64) -> Vec<f64> {
        let of_row = |(row, [lower, upper]): (usize, [f64; 2])| {
            let (value, size) = (self.values[row], self.terms(row).max(VANISHING * self.units[row]));
            let slack = (value - lower).min(upper - value).max(0.0);
            Some((size / scale * size + slack / allowance * slack).recip())
                .filter(|own| own.is_finite())
                .unwrap_or(0.0)
        };
        self.problem.row_bounds().enumerate().map(of_row).collect()
    }
}

/// The least that yᵀAx can be within the rows' bounds, and the size of that sum's terms.
pub(super) fn requirement(problem: &Problem, y: &mut [f64]) -> (f64, f64) {
    y.iter_mut().zip(problem.row_bounds()).fold((0.0, 0.0), |(sum, size), (y, [lower, upper])| {
        let term = Some(*y * if *y > 0.0 { lower } else { upper })
            .filter(|term| term.is_finite())
            .unwrap_or_else(|| 0.0 * std::mem::take(y));
        (sum + term, size + term.abs())
    })
}
