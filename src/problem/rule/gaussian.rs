//! The Gaussian kernel between two sets of points.

use super::Rule;
use crate::error::{Result, ensure};
use crate::parallel;
use crate::problem::Matrix;
use crate::simd::distances::{GROUP, Panel, Points};
use crate::simd::math::exp;
use crate::simd::{Registers, Simd, vectorised};

/// Entries below e to this power count as 0. Their products with others would be subnormal, and slow.
const LEAST_EXPONENT: f64 = -600.0;

/// exp(−‖p − q‖²), for the points of the rows and those of the columns in units of √2 widths.
#[derive(Debug)]
pub(crate) struct Gaussian {
    pub points: [Points; 2],
}

impl Matrix {
    /// The kernel exp(−‖p − q‖²/(2·width²)), for each row p of `rows` and each row q of `columns`. With the same points
    /// on both sides it is positive semidefinite, and a [quadratic](crate::Term::quadratic) of it is convex.
    pub fn gaussian_kernel(rows: &Self, columns: &Self, width: f64) -> Result<Self> {
        ensure!(width.is_normal() && width > 0.0, "`width` is {width}, but must be a positive number");
        let [mut rows, mut columns] = Self::point_sets([("rows", rows), ("columns", columns)])?;
        Points::centre([&mut rows, &mut columns], std::f64::consts::FRAC_1_SQRT_2 / width);
        let is_finite =
            [&rows, &columns].iter().all(|set| set.coordinates.iter().all(|own| own.abs() < 1e140));
        ensure!(is_finite, "`width` is {width:e}, which is too small beside the points");
        Ok(Rule::Gaussian(Gaussian { points: [rows, columns] }).into())
    }

    /// The rows of two named matrices, as points in the same space.
    pub(crate) fn point_sets(named: [(&str, &Self); 2]) -> Result<[Points; 2]> {
        let [(first, dimensions), (second, others)] = named.map(|(name, matrix)| (name, matrix.ncols()));
        ensure!(
            dimensions == others,
            "the points of `{first}` have {dimensions} coordinates, but those of `{second}` have {others}"
        );
        for (name, matrix) in named {
            ensure!(matrix.nrows() > 0 && dimensions > 0, "`{name}` has no points");
            matrix.validate().map_err(|error| error.at(format_args!("`{name}`")))?;
            crate::memory::require(format_args!("`{name}`"), 8.0 * (matrix.nrows() * dimensions) as f64)?;
        }
        Ok(named.map(|(_, matrix)| {
            let mut coordinates = vec![0.0; matrix.nrows() * dimensions];
            matrix.for_each_entry(|row, axis, value| coordinates[row * dimensions + axis] = value);
            Points { dimensions, coordinates }
        }))
    }
}

vectorised! {
    /// Writes the kernel's lines for the points from `first` on, with a factor for each line and each position.
    fn fill(simd; points: [&'a Points; 2], first: usize, factors: [&'a [f64]; 2], out: &'a mut [f64]) {
        let (simd, [lines, positions]) = (Registers::<_, 2>(simd.0), points);
        let (width, last) = (positions.len(), first + out.len() / positions.len() - 1);
        for start in (0..width).step_by(simd.lanes()) {
            let (panel, own) = (Panel::new(simd, positions, start), &factors[1][start..]);
            for group in (first..=last).step_by(GROUP) {
                for (line, square) in (group..=last).zip(panel.squares(lines, group, last)) {
                    let entries = square.lt(-LEAST_EXPONENT).select(exp(-square) * factors[0][line], 0.0);
                    let out = &mut out[(line - first) * width + start..];
                    for ((out, entry), factor) in out.iter_mut().zip(entries.as_slice()).zip(own) {
                        *out = entry * factor;
                    }
                }
            }
        }
    }
}

impl Gaussian {
    pub const LEAST_EXPONENT: f64 = LEAST_EXPONENT;

    /// Those of one entry: a difference and a square for each coordinate, and an exponential.
    pub fn multiply_adds(points: &Points) -> f64 {
        points.dimensions as f64 + 24.0
    }

    pub fn is_symmetric(&self) -> bool {
        self.points[0] == self.points[1]
    }

    pub(super) fn get(&self, row: usize, col: usize) -> f64 {
        let square = self.points[0].square(row, &self.points[1], col);
        if square < -LEAST_EXPONENT { (-square).exp() } else { 0.0 }
    }

    pub(super) fn line(&self, is_column: bool, index: usize) -> Vec<(usize, f64)> {
        let entry = |other: usize| if is_column { self.get(other, index) } else { self.get(index, other) };
        (0..self.points[usize::from(!is_column)].len()).map(entry).enumerate().collect()
    }

    /// The entries of a matrix, by columns. Each of its rows and its columns is a multiple of that of one point of a set.
    pub(super) fn block(&self, picks: [(usize, Vec<(usize, f64)>); 2]) -> Vec<f64> {
        const LINES_PER_TASK: usize = 32;
        let [(rows, row_factors), (columns, column_factors)] = picks.map(|(set, picks)| {
            let (indices, factors): (Vec<usize>, Vec<f64>) = picks.into_iter().unzip();
            (self.points[set].select(indices), factors)
        });
        let (width, mut values) = (rows.len().max(1), vec![0.0; rows.len() * columns.len()]);
        parallel::for_chunks(&mut values, LINES_PER_TASK * width, |first, out| {
            fill([&columns, &rows], first / width, [&column_factors, &row_factors], out)
        });
        values
    }
}
