//! The postsolve of a linear program's reductions. It needs no basis, and so takes an interior point too.

use crate::method::Point;
use crate::method::accuracy::NOISE;
use crate::problem::Csr;
use crate::solve::rewrite::Rewriting;

pub(super) enum Step {
    Fixed {
        col: usize,
        value: f64,
    },
    /// A row of one entry has become the lower bound of its variable, the upper one, or both.
    Bound {
        row: usize,
        col: usize,
        entry: f64,
        supplies: [bool; 2],
    },
    /// A row could be met only with these entries' variables at their bounds. `sign` is that of its multiplier.
    Forcing {
        row: usize,
        sign: f64,
        entries: Vec<(usize, f64)>,
    },
    /// A variable of one row has widened that row's range. `price` times the row was taken from the costs.
    Slack {
        col: usize,
        row: usize,
        entry: f64,
        bounds: [f64; 2],
        range: [f64; 2],
        price: f64,
    },
    /// `kept` stands for itself plus `factor` times `col`, and these were their bounds.
    Merged {
        col: usize,
        kept: usize,
        factor: f64,
        bounds: [[f64; 2]; 2],
    },
}

pub(super) struct Postsolve {
    pub steps: Vec<Step>,
    /// The matrix before the steps, and the costs after them.
    pub rows: Csr,
    pub costs: Vec<f64>,
    pub kept_rows: Vec<usize>,
    pub kept_columns: Vec<usize>,
}

/// The nearest value within the bounds. One that is within `rounding` of a bound is on it.
fn within(value: f64, [lower, upper]: [f64; 2], rounding: f64) -> f64 {
    if value <= lower + rounding {
        lower
    } else if value >= upper - rounding {
        upper
    } else {
        value
    }
}

/// The value of a variable that is nearest to 0 within its bounds, unless `factor` times it must move to lie in `wanted`.
fn making_up(bounds: [f64; 2], factor: f64, wanted: [f64; 2], size: f64) -> f64 {
    let term = (factor * within(0.0, bounds, 0.0)).max(wanted[0]).min(wanted[1]);
    within(term / factor, bounds, NOISE * size / factor.abs())
}

impl Rewriting for Postsolve {
    fn forward(&self, Point { mut x, mut y, .. }: Point) -> Point {
        for step in &self.steps {
            match *step {
                Step::Merged { col, kept, factor, .. } => x[kept] += factor * x[col],
                Step::Slack { row, price, .. } => y.get_mut(row).into_iter().for_each(|y| *y -= price),
                _ => {}
            }
        }
        let y = self.kept_rows.iter().filter_map(|&row| y.get(row).copied());
        Point::new(self.kept_columns.iter().map(|&col| x[col]).collect(), y.collect())
    }

    /// A variable or a multiplier counts as 0 until its step is undone.
    fn back(&self, point: Point) -> Point {
        let (mut x, mut y, mut reduced) =
            (vec![0.0; self.rows.cols], vec![0.0; self.rows.rows()], self.costs.clone());
        let charge = |row: usize, amount: f64, y: &mut [f64], reduced: &mut [f64]| {
            y[row] += amount;
            self.rows.row(row).for_each(|(col, entry)| reduced[col] -= entry * amount);
        };
        self.kept_columns.iter().zip(point.x).for_each(|(&col, value)| x[col] = value);
        self.kept_rows
            .iter()
            .zip(point.y)
            .for_each(|(&row, amount)| charge(row, amount, &mut y, &mut reduced));
        for step in self.steps.iter().rev() {
            match *step {
                Step::Fixed { col, value } => x[col] = value,
                Step::Bound { row, col, entry, supplies } if supplies[usize::from(reduced[col] < 0.0)] => {
                    charge(row, reduced[col] / entry, &mut y, &mut reduced)
                }
                Step::Bound { .. } => {}
                Step::Forcing { row, sign, ref entries } => {
                    let least = entries
                        .iter()
                        .fold(0.0, |least, &(col, entry)| (sign * reduced[col] / entry).max(least));
                    charge(row, sign * least, &mut y, &mut reduced);
                }
                Step::Slack { col, row, entry, bounds, range, price } => {
                    let terms = self.rows.row(row).map(|(other, entry)| entry * x[other]);
                    let (rest, size) =
                        terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
                    x[col] = making_up(bounds, entry, range.map(|end| end - rest), size);
                    y[row] += price;
                }
                Step::Merged { col, kept, factor, bounds: [own, [lower, upper]] } => {
                    let both = x[kept];
                    x[col] = making_up(own, factor, [both - upper, both - lower], both.abs());
                    x[kept] = within(both - factor * x[col], [lower, upper], NOISE * both.abs());
                }
            }
        }
        Point::new(x, y)
    }
}
