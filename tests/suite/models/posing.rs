//! A model as a problem in other units.

use dikin::{Domain, Function, Matrix, Multipliers, Problem, Term};

use super::Model;
use super::sets::Kind;
use super::summands::{Form, Summands};
use crate::support::{Random, dense, dot};

/// The problem's variable k is the model's variable `order[k]` plus its shift, over `variables[k]`. A last one is
/// fixed at 1, and its cost is the constant.
#[derive(Clone, Debug)]
pub struct Units {
    objective: f64,
    constant: f64,
    order: Vec<usize>,
    variables: Vec<f64>,
    /// The model's row behind each of the problem's, and its factor.
    rows: Vec<(usize, f64)>,
    shifts: Vec<f64>,
    /// What an infinite lower and upper bound of a variable are written as.
    far: [f64; 2],
    /// What an infinite upper bound is at least, in the model's units.
    huge: f64,
    pub tolerance: f64,
}

const INFINITE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

fn shuffle<T>(random: &mut Random, items: &mut [T]) {
    (1..items.len()).for_each(|k| items.swap(k, random.below(k + 1)));
}

fn decades(random: &mut Random, most: f64) -> f64 {
    10f64.powf(random.uniforms(1, -most, most)[0])
}

impl Units {
    pub const CHANGES: [fn(&mut Self, &Model, &mut Random); 10] = [
        |units, _, random| units.objective = decades(random, 12.0),
        |units, _, random| units.constant = 1e3 * decades(random, 3.0) * random.normals(1)[0],
        |units, _, random| units.rows.iter_mut().for_each(|row| row.1 = decades(random, 8.0)),
        |units, model, random| {
            let mut rest = &mut units.variables[..];
            for set in &model.sets {
                let own = rest.split_off_mut(..set.point.len()).unwrap();
                own.fill(decades(random, 8.0));
                own.iter_mut()
                    .filter(|_| matches!(set.kind, Kind::Box(_)))
                    .for_each(|unit| *unit = decades(random, 8.0));
            }
        },
        |units, model, random| {
            let mut rest = &mut units.order[..];
            for set in &model.sets {
                let own = rest.split_off_mut(..set.point.len()).unwrap();
                shuffle(random, if set.is_unordered() { own } else { &mut [] });
            }
            shuffle(random, &mut units.rows);
        },
        |units, _, random| {
            let repeated = (!units.rows.is_empty())
                .then(|| (units.rows[random.below(units.rows.len())].0, decades(random, 8.0)));
            units.rows.extend(repeated);
        },
        |units, _, random| units.far = [INFINITE, INFINITE, [-1e30, 1e30]][random.below(3)],
        |units, _, random| units.huge = [f64::INFINITY, 1e11 * decades(random, 4.0)][random.below(2)],
        |units, model, random| {
            let (mut rest, size) = (&mut units.shifts[..], 30.0 * decades(random, 1.5));
            for set in &model.sets {
                let own = rest.split_off_mut(..set.point.len()).unwrap();
                if matches!(set.kind, Kind::Box(_)) {
                    own.copy_from_slice(&random.uniforms(own.len(), -size, size));
                }
            }
        },
        |units, _, random| units.tolerance = 0.1f64.powi(1 + random.below(9) as i32),
    ];

    pub fn own(model: &Model) -> Self {
        let (n, rows) = (model.costs.len(), (0..model.rows.len()).map(|row| (row, 1.0)).collect());
        Self {
            objective: 1.0,
            constant: 0.0,
            order: (0..n).collect(),
            variables: vec![1.0; n],
            rows,
            shifts: vec![0.0; n],
            far: INFINITE,
            huge: f64::INFINITY,
            tolerance: 1e-6,
        }
    }

    /// The same with every bound that stands for infinity written as one.
    pub fn with_true_infinities(self) -> Self {
        Self { far: INFINITE, huge: f64::INFINITY, ..self }
    }

    /// The model's direction for the problem's.
    pub fn back_ray(&self, x: &[f64]) -> Vec<f64> {
        let mut point = vec![0.0; self.order.len()];
        self.order.iter().zip(&self.variables).zip(x).for_each(|((&i, unit), x)| point[i] = unit * x);
        point
    }

    pub fn back(&self, x: &[f64]) -> Vec<f64> {
        self.back_ray(x).iter().zip(&self.shifts).map(|(x, shift)| x - shift).collect()
    }

    /// The multipliers of the model's rows, and its variables' reduced costs.
    pub fn back_multipliers(&self, model: &Model, found: &Multipliers) -> [Vec<f64>; 2] {
        let (mut y, mut reduced) = (vec![0.0; model.rows.len()], vec![0.0; self.order.len()]);
        for (&(row, factor), own) in self.rows.iter().zip(found.inequalities.iter()) {
            y[row] += factor * own / self.objective;
        }
        for ((&i, unit), own) in self.order.iter().zip(&self.variables).zip(found.reduced_costs.iter()) {
            reduced[i] = own / (unit * self.objective);
        }
        [y, reduced]
    }

    /// The size of the problem's objective where the model's has this value, in the model's units.
    pub fn size(&self, value: f64) -> f64 {
        (value + self.constant).abs()
    }

    /// What an error is relative to at most. A shift moves the origin, so that only the value itself limits that.
    pub fn scale(&self, model: &Model, x: &[f64]) -> f64 {
        model.size(x).max(if self.shift() > 0.0 { self.size(model.value(x)) } else { 0.0 })
    }

    /// Whether rows that disagree by a tenth can agree within the tolerance, relative to their shifted bounds.
    pub fn blurs_the_rows(&self) -> bool {
        self.tolerance * self.shift() > 0.1
    }

    /// The sum of the sizes of the shifts, which the problem's terms are as large as.
    pub fn shift(&self) -> f64 {
        self.shifts.iter().map(|shift| shift.abs()).sum()
    }

    fn width(&self) -> usize {
        self.order.len() + usize::from(self.constant != 0.0 || self.shift() > 0.0)
    }

    /// Something for each of the problem's variables, from the model's index and the unit.
    fn each(&self, last: f64, entry: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        self.order
            .iter()
            .zip(&self.variables)
            .map(|(&i, &unit)| entry(i, unit))
            .chain([last])
            .take(self.width())
            .collect()
    }

    fn line(&self, line: &[f64], factor: f64) -> Vec<f64> {
        self.each(0.0, |i, unit| factor * line[i] * unit)
    }

    fn matrix(&self, model: &Model, values: Vec<f64>) -> Matrix {
        let (cols, rows) = (self.width(), values.len() / self.width());
        let entries = values
            .iter()
            .enumerate()
            .filter(|entry| *entry.1 != 0.0)
            .map(|(k, &value)| (k / cols, k % cols, value));
        if model.is_sparse {
            Matrix::from_triplets(rows, cols, entries).unwrap()
        } else {
            dense(rows, &values)
        }
    }

    fn term(
        &self,
        model: &Model,
        Summands { form, matrix, is_separable, targets, weights }: &Summands,
    ) -> Term {
        // A shift goes into the target of a residual, and else into the column of the last variable.
        let is_of_residual = matches!(
            form,
            Form::Norm
                | Form::Maximum(false)
                | Form::Sum(Function::Square | Function::Power(_) | Function::Absolute | Function::Huber(_))
        );
        let moved: Vec<f64> = matrix.chunks(self.order.len()).map(|line| dot(line, &self.shifts)).collect();
        let in_target = f64::from(is_of_residual);
        let targets: &Vec<f64> =
            &targets.iter().zip(&moved).map(|(target, moved)| target + in_target * moved).collect();
        let of_line =
            |(line, moved): (&[f64], &f64)| self.each((in_target - 1.0) * moved, |i, unit| line[i] * unit);
        let lines: Vec<f64> = matrix.chunks(self.order.len()).zip(&moved).flat_map(of_line).collect();
        let (matrix, width) = (self.matrix(model, lines.clone()), self.width());
        let column = |i: usize| lines.iter().skip(i).step_by(width).copied().collect::<Vec<_>>();
        let term = match *form {
            Form::Quadratic(sign) => Term::quadratic(self.matrix(
                model,
                (0..width * width).map(|k| sign * dot(&column(k / width), &column(k % width))).collect(),
            )),
            Form::Norm => Term::norm().matrix(matrix).target(targets.clone()),
            Form::Maximum(false) => Term::maximum().matrix(matrix).target(targets.clone()),
            Form::Maximum(true) => Term::maximum_of_quadratics(vec![matrix.clone(); targets.len()])
                .matrix(matrix)
                .target(targets.clone()),
            Form::NegLogDet(ref range) => Term::neg_log_det(range.clone()),
            Form::Sum(function) => {
                // A function of unit·x is unitᵖ times one of x, up to a constant, for this p.
                let power = match function {
                    Function::Square => Some(2.0),
                    Function::Power(power) => Some(power),
                    Function::Absolute | Function::Kl | Function::Poisson => Some(1.0),
                    Function::NegLog => Some(0.0),
                    _ => self.variables.iter().all(|&unit| unit == 1.0).then_some(0.0),
                };
                let (term, targets) = match power
                    .filter(|_| *is_separable && (is_of_residual || self.shift() == 0.0))
                {
                    Some(power) => (
                        Term::new(function).weight(self.each(0.0, |i, unit| weights[i] * unit.powf(power))),
                        self.each(0.5, |i, unit| targets[i] / unit),
                    ),
                    None => (Term::new(function).matrix(matrix).weight(weights.clone()), targets.clone()),
                };
                if matches!(function, Function::NegLog | Function::Entropy | Function::Exp) {
                    term
                } else {
                    term.target(targets)
                }
            }
        };
        term.weight(self.objective)
    }

    pub fn pose(&self, model: &Model) -> Problem {
        let mut first = 0;
        let mut blocks: Vec<(usize, Domain)> = Vec::new();
        for set in &model.sets {
            let range = first..first + set.point.len();
            let order: Vec<usize> = self.order[range.clone()].iter().map(|i| i - first).collect();
            let units = &self.variables[range.clone()];
            let far = [
                self.far[0],
                self.far[1].min(self.huge / units.iter().copied().fold(f64::INFINITY, f64::min)),
            ];
            blocks.push((range.len(), set.domain(&order, (units, &self.shifts[range.clone()]), far)));
            first = range.end;
        }
        blocks.extend((self.width() > first).then(|| (1, Domain::bounds(1.0, 1.0))));
        let costs =
            self.each(self.constant - dot(&model.costs, &self.shifts), |i, unit| model.costs[i] * unit);
        let builder =
            Problem::builder(Domain::product(blocks)).term(Term::linear(costs).weight(self.objective));
        let builder = model.terms.iter().fold(builder, |builder, term| builder.term(self.term(model, term)));
        if self.rows.is_empty() {
            return builder.build().unwrap();
        }
        let lines = self
            .rows
            .iter()
            .flat_map(|&(row, factor)| self.line(&model.matrix[row * first..][..first], factor));
        let side = |end: usize| {
            let moved =
                |row: usize| model.rows[row][end] + dot(&model.matrix[row * first..][..first], &self.shifts);
            self.rows.iter().map(|&(row, factor)| factor * moved(row)).collect::<Vec<_>>()
        };
        builder.inequalities(self.matrix(model, lines.collect()), side(0), side(1)).build().unwrap()
    }
}
