//! All that couples the variables, as one matrix C: the constraints, and then the rows of each sum of Bx.

use crate::method::Form;
use crate::method::start::composites;
use crate::problem::{Matrix, Sum};

pub(super) struct Rows {
    pub matrix: Matrix,
    /// The form that the constraints come from. Simplices that need multipliers are rows in it.
    form: Form,
    bounds: Vec<[f64; 2]>,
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

#[derive(Clone, Copy)]
struct Summand<'a> {
    sum: &'a Sum,
    index: usize,
}

impl Summand<'_> {
    fn is_idle(self) -> bool {
        self.sum.weight.at(self.index) == 0.0
    }

    /// The argument that a multiplier asks for. It is not finite outside the domain of the dual function.
    fn wanted(self, y: f64) -> f64 {
        let (Sum { curve, target, parameter, weight, .. }, j) = (self.sum, self.index);
        curve.argument(target.at(j), parameter.at(j), -y / weight.at(j)).unwrap_or(f64::NAN)
    }

    /// The least of the summand plus y times its argument.
    fn dual_value(self, y: f64) -> f64 {
        let t = self.wanted(y);
        if t.is_finite() { self.sum.at(self.index, t)[0] + y * t } else { f64::NEG_INFINITY }
    }

    /// The multiplier that goes with an argument, or else 0, or else that of the function's natural argument.
    fn multiplier(self, t: Option<f64>) -> f64 {
        let natural = self.sum.curve.natural_argument(self.sum.target.at(self.index)).0;
        let at = |t: f64| -self.sum.at(self.index, t)[1];
        let tried = t.map(at).into_iter().chain([0.0, at(if natural > 0.0 { natural } else { 1.0 })]);
        tried.filter(|_| !self.is_idle()).find(|&y| self.dual_value(y).is_finite()).unwrap_or(0.0)
    }
}

impl Rows {
    pub fn new(form: &Form, keeps_simplices: bool) -> Self {
        let mut form = form.clone();
        if !keeps_simplices {
            form.simplices_to_rows();
        }
        let constraints = form.equalities.iter().map(|rows| rows.matrix.clone());
        let blocks: Vec<Matrix> = constraints.chain(composites(&form).map(|term| term.2.clone())).collect();

        Self {
            matrix: Matrix::stacked(&blocks, form.variables, &[]),
            bounds: form.row_bounds().collect(),
            form,
        }
    }

    /// The summand of each row after the constraints. Its multiplier is its slope with the sign changed.
    fn summands(&self) -> impl Iterator<Item = (usize, Summand<'_>)> {
        let all = composites(&self.form)
            .flat_map(|(_, sum, matrix)| (0..matrix.nrows()).map(move |index| Summand { sum, index }));
        (self.bounds.len()..).zip(all)
    }

    pub fn len(&self) -> usize {
        self.matrix.nrows()
    }

    /// Multipliers that begin with these of the constraints, and are those of the summands at this image.
    pub fn multipliers(&self, given: &[f64], image: Option<&[f64]>) -> Vec<f64> {
        let allowed = |(row, [lower, upper]): (usize, &[f64; 2])| {
            given
                .get(row)
                .copied()
                .filter(|&y| if y > 0.0 { lower } else { upper }.is_finite())
                .unwrap_or(0.0)
        };

        self.bounds
            .iter()
            .enumerate()
            .map(allowed)
            .chain(self.summands().map(|(row, own)| own.multiplier(image.map(|image| image[row]))))
            .collect()
    }

    /// The rows' part of the dual function, and the sum of its terms' sizes.
    pub fn dual_value(&self, y: &[f64]) -> (f64, f64) {
        let of_constraint = |([lower, upper], &y): (&[f64; 2], &f64)| y * if y > 0.0 { lower } else { upper };

        let constraints = self.bounds.iter().zip(y).filter(|row| *row.1 != 0.0).map(of_constraint);
        let summands =
            self.summands().filter(|own| !own.1.is_idle()).map(|(row, own)| own.dual_value(y[row]));
        constraints.chain(summands).fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
    }

    pub fn rows_at(&self, image: &[f64], y: &[f64]) -> Vec<Residual> {
        let mut summands = self.summands().map(|own| own.1);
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
                None => match summands.next().filter(|own| !own.is_idle()) {
                    Some(summand) => {
                        let wanted = summand.wanted(y);
                        own(wanted, 0.0, summand.sum.at(summand.index, wanted)[2].recip())
                    }
                    None => own(value, 0.0, f64::INFINITY),
                },
            }
        };
        image.iter().zip(y).enumerate().map(of_row).collect()
    }

    pub fn has_constraints(&self) -> bool {
        !self.bounds.is_empty()
    }

    /// Takes a row, its value, its multiplier and its rate in iterative scaling to the change of the multiplier. A
    /// summand takes Newton's step in logarithms, which is exact for an entropy.
    pub fn scaling_step(&self) -> impl Fn(usize, [f64; 3]) -> f64 {
        let summands = Vec::from_iter(self.summands().map(|own| own.1));
        move |row, [value, y, rate]| match self.bounds.get(row) {
            Some(bounds) => {
                let [low, high] = bounds.map(|bound| (bound.max(0.0) / value).ln() / rate);
                (-y).max(low).min(high)
            }
            None => Some(summands[row - self.bounds.len()]).filter(|own| !own.is_idle()).map_or(0.0, |own| {
                let wanted = own.wanted(y);
                let step =
                    (wanted / value).ln() / (rate + (wanted * own.sum.at(own.index, wanted)[2]).recip());
                (0..8)
                    .map(|k| step * 0.5f64.powi(k))
                    .find(|step| own.wanted(y + step) > 0.0 && own.wanted(y + step).is_finite())
                    .unwrap_or(0.0)
            }),
        }
    }

    /// The summands' value, the rows' part of the duality gap, and the constraints' largest relative error.
    pub fn measure(&self, image: &[f64], y: &[f64]) -> [f64; 3] {
        let ((mut gap, mut error), mut value) = (self.form.row_errors(image, y), 0.0);
        for (row, Summand { sum, index: j }) in self.summands().filter(|own| !own.1.is_idle()) {
            match sum.value_and_cost(j, image[row], -y[row]) {
                Some([own, cost]) => (value, gap) = (value + own, gap + cost),
                None => error = error.max(1.0),
            }
        }
        [value, gap, error]
    }

    /// The slopes of each sum of Bx, by its index among the terms.
    pub fn slopes(&self, y: &[f64]) -> Vec<(usize, Vec<f64>)> {
        let mut rest = y[self.bounds.len()..].iter().map(|y| -y);
        composites(&self.form)
            .map(|(term, _, matrix)| (term, rest.by_ref().take(matrix.nrows()).collect()))
            .collect()
    }
}
