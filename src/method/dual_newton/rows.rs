//! All that couples the variables, as one matrix C: the constraints, and then the rows of each square of Bx.

use crate::method::Form;
use crate::method::start::composites;
use crate::problem::Matrix;

pub(super) struct Rows {
    pub matrix: Matrix,
    /// The form that the constraints come from. Simplices that need multipliers are rows in it.
    form: Form,
    bounds: Vec<[f64; 2]>,
    /// The target and the weight of each square, whose multiplier is its slope with the sign changed.
    squares: Vec<[f64; 2]>,
}

/// What the dual function's slope says of one row.
#[derive(Clone, Copy)]
pub(super) struct Residual {
    /// The value that the row should have, and that less the one it has.
    pub wanted: f64,
    pub residual: f64,
    /// The sign that its multiplier must keep, or 0.
    pub sign: f64,
    /// The dual function's own curvature; infinite for a row whose multiplier stays as it is.
    pub dual_curvature: f64,
}

impl Rows {
    pub fn new(form: &Form, keeps_simplices: bool) -> Self {
        let mut form = form.clone();
        if !keeps_simplices {
            form.simplices_to_rows();
        }
        let constraints = form.equalities.iter().map(|rows| rows.matrix.clone());
        let blocks: Vec<Matrix> = constraints.chain(composites(&form).map(|term| term.2.clone())).collect();
        let squares = composites(&form)
            .flat_map(|(_, sum, matrix)| (0..matrix.nrows()).map(|j| [sum.target.at(j), sum.weight.at(j)]))
            .collect();
        Self {
            matrix: Matrix::stacked(&blocks, form.variables, &[]),
            bounds: form.row_bounds().collect(),
            squares,
            form,
        }
    }

    pub fn len(&self) -> usize {
        self.matrix.nrows()
    }

    /// Multipliers that begin with these of the constraints, and are those of the squares at this image.
    pub fn multipliers(&self, given: &[f64], image: Option<&[f64]>) -> Vec<f64> {
        let allowed = |(row, [lower, upper]): (usize, &[f64; 2])| {
            given
                .get(row)
                .copied()
                .filter(|&y| if y > 0.0 { lower } else { upper }.is_finite())
                .unwrap_or(0.0)
        };
        let slope = |(row, [target, weight]): (usize, &[f64; 2])| {
            image.map_or(0.0, |image| weight * (target - image[row]))
        };
        self.bounds
            .iter()
            .enumerate()
            .map(allowed)
            .chain((self.bounds.len()..).zip(&self.squares).map(slope))
            .collect()
    }

    /// The rows' part of the dual function, and the sum of its terms' sizes.
    pub fn dual_value(&self, y: &[f64]) -> (f64, f64) {
        let of_constraint = |([lower, upper], &y): (&[f64; 2], &f64)| y * if y > 0.0 { lower } else { upper };
        let of_square = |([target, weight], &y): (&[f64; 2], &f64)| y * (target - 0.5 * y / weight);
        let constraints = self.bounds.iter().zip(y).filter(|row| *row.1 != 0.0).map(of_constraint);
        let squares =
            self.squares.iter().zip(&y[self.bounds.len()..]).filter(|row| *row.1 != 0.0).map(of_square);
        constraints.chain(squares).fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
    }

    pub fn rows_at(&self, image: &[f64], y: &[f64]) -> Vec<Residual> {
        let of_row = |(row, (&value, &y)): (usize, (&f64, &f64))| {
            let own = |wanted: f64, sign, dual_curvature| Residual {
                wanted,
                residual: wanted - value,
                sign,
                dual_curvature,
            };
            match self.bounds.get(row) {
                Some(&[lower, upper]) if lower == upper => own(lower, 0.0, 0.0),
                Some(&[lower, _]) if y > 0.0 || (y == 0.0 && value < lower) => own(lower, 1.0, 0.0),
                Some(&[_, upper]) if y < 0.0 || value > upper => own(upper, -1.0, 0.0),
                Some(_) => own(value, 0.0, f64::INFINITY),
                None => match self.squares[row - self.bounds.len()] {
                    [_, 0.0] => own(value, 0.0, f64::INFINITY),
                    [target, weight] => own(target - y / weight, 0.0, weight.recip()),
                },
            }
        };
        image.iter().zip(y).enumerate().map(of_row).collect()
    }

    /// The squares' value, the rows' part of the duality gap, and the constraints' largest relative error.
    pub fn measure(&self, image: &[f64], y: &[f64]) -> [f64; 3] {
        let ((mut gap, error), mut value) = (self.form.row_errors(image, y), 0.0);
        for (row, [target, weight]) in (self.bounds.len()..).zip(&self.squares).filter(|row| row.1[1] > 0.0) {
            value += 0.5 * weight * (image[row] - target).powi(2);
            gap += 0.5 * weight * (image[row] - target + y[row] / weight).powi(2);
        }
        [value, gap, error]
    }

    /// The slopes of each square of Bx, by its index among the terms.
    pub fn slopes(&self, y: &[f64]) -> Vec<(usize, Vec<f64>)> {
        let mut rest = y[self.bounds.len()..].iter().map(|y| -y);
        composites(&self.form)
            .map(|(term, _, matrix)| (term, rest.by_ref().take(matrix.nrows()).collect()))
            .collect()
    }
}
