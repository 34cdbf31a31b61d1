//! Each term, bound and block of rows as a function of its own arguments t = Bx, near a solution.

use std::sync::Arc;

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::{dot, norm, scaled};
use crate::method::HostTerm;
use crate::method::linalg::saddle::Hessian;
use crate::problem::{Csr, Matrix, Part, PiecewiseLinear, Sum, Values};

/// It stands for the curvature at a cusp, and for that of a norm at 0.
const HUGE: f64 = 1e100;

/// What becomes of the arguments, before their weights.
pub(super) enum Function {
    Linear(Values),
    Quadratic(Matrix),
    Smooth(Sum),
    /// An infinite slope is a bound. With factors F, each argument also has its ½‖Fx‖².
    Breakpoints(PiecewiseLinear, Vec<Matrix>),
    /// The members of each group, and the targets.
    Norms(Vec<Vec<usize>>, Values),
    /// Each record has an argument for each of so many classes, and a label.
    Softmax(usize, Values),
    Opaque(Box<HostTerm>),
}

pub(super) struct Summands {
    pub function: Function,
    pub matrix: Matrix,
    pub weights: Values,
    /// What the user calls it, and the bounded sum that it is part of, if it is not part of the objective.
    pub part: Part,
    pub level: Option<usize>,
    pub arguments: Vec<f64>,
    /// The derivative of the arguments, which is the matrix unless there are factors.
    pub jacobian: Matrix,
    /// 0 for an argument that is held at its breakpoint, and else the side that it is on.
    pub sides: Vec<i8>,
    /// Those of the arguments that are held.
    pub multipliers: Vec<f64>,
    /// The weighted value, and each argument's own slope and curvature. All are without the held arguments.
    pub value: f64,
    pub slopes: Vec<f64>,
    pub curvatures: Vec<f64>,
}

impl Summands {
    pub fn new(
        function: Function,
        matrix: Matrix,
        weights: Values,
        (part, level): (Part, Option<usize>),
    ) -> Self {
        let (zeros, sides, jacobian) = (vec![0.0; matrix.nrows()], vec![1; matrix.nrows()], matrix.clone());
        let [arguments, multipliers, slopes, curvatures] = [(); 4].map(|()| zeros.clone());
        Self {
            function,
            matrix,
            weights,
            part,
            level,
            arguments,
            jacobian,
            sides,
            multipliers,
            value: 0.0,
            slopes,
            curvatures,
        }
    }

    pub fn len(&self) -> usize {
        self.sides.len()
    }

    pub fn held(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.len()).filter(|&j| self.sides[j] == 0)
    }

    /// Where an argument can be held, which is infinite if nowhere.
    pub fn breakpoint(&self, j: usize) -> f64 {
        match &self.function {
            Function::Breakpoints(PiecewiseLinear { at, .. }, _) | Function::Norms(_, at)
                if self.weights.at(j) != 0.0 =>
            {
                at.at(j)
            }
            _ => f64::NEG_INFINITY,
        }
    }

    /// The arguments that are held and let go together.
    pub fn groups(&self) -> Box<dyn Iterator<Item = Vec<usize>> + '_> {
        match &self.function {
            Function::Breakpoints(..) => {
                Box::new((0..self.len()).filter(|&j| self.breakpoint(j).is_finite()).map(|j| vec![j]))
            }
            Function::Norms(groups, _) => {
                Box::new(groups.iter().filter(|own| self.weights.at(own[0]) != 0.0).cloned())
            }
            _ => Box::new(std::iter::empty()),
        }
    }

    /// The unit vector on which a group lies from its breakpoint.
    pub fn way(&self, j: usize) -> f64 {
        if let Function::Norms(..) = self.function { self.slopes[j] } else { self.sides[j].into() }
    }

    /// How far a free group is from its breakpoint. That is negative once it has passed it.
    pub fn distance(&self, group: &[usize]) -> f64 {
        group.iter().map(|&j| self.way(j) * (self.arguments[j] - self.breakpoint(j))).sum()
    }

    /// How far a held group's multiplier is inside the slopes that it can have, given that of its level.
    pub fn margin(&self, group: &[usize], factor: f64) -> f64 {
        let (j, weight) = (group[0], factor * self.weights.at(group[0]));
        let Function::Breakpoints(own, _) = &self.function else {
            return weight - norm(&Vec::from_iter(group.iter().map(|&j| self.multipliers[j])));
        };
        let [below, above] =
            [own.below.at(j), own.above.at(j)].map(|own| if own.is_finite() { weight * own } else { own });
        (self.multipliers[j] - below).min(above - self.multipliers[j])
    }

    pub fn hold(&mut self, group: &[usize], factor: f64) {
        for &j in group {
            (self.sides[j], self.multipliers[j]) = (0, factor * self.weights.at(j) * self.slopes[j]);
        }
    }

    /// Lets a group go to the side that its multiplier points at.
    pub fn release(&mut self, group: &[usize], factor: f64) {
        let length = norm(&Vec::from_iter(group.iter().map(|&j| self.multipliers[j])));
        for &j in group {
            (self.sides[j], self.slopes[j]) = match &self.function {
                Function::Breakpoints(own, _) => {
                    let middle = 0.5 * (own.below.at(j) + own.above.at(j));
                    let middle =
                        if middle.is_finite() { factor * self.weights.at(j) * middle } else { middle };
                    (if self.multipliers[j] > middle { 1 } else { -1 }, 0.0)
                }
                _ => (1, self.multipliers[j] / length),
            };
        }
    }

    pub fn arguments_at(&self, x: &[f64]) -> Vec<f64> {
        let mut t = product(&self.matrix, Product::Plain, x);
        if let Function::Breakpoints(_, factors) = &self.function {
            t.iter_mut()
                .zip(factors)
                .for_each(|(t, own)| *t += 0.5 * norm(&product(own, Product::Plain, x)).powi(2));
        }
        t
    }

    pub fn evaluate(&mut self, x: &[f64]) {
        self.arguments = self.arguments_at(x);
        let Self { function, weights, arguments: t, sides, slopes, curvatures, .. } = self;
        let mut values = vec![0.0; t.len()];
        match function {
            Function::Linear(costs) => {
                (0..t.len()).for_each(|j| (values[j], slopes[j]) = (costs.at(j) * t[j], costs.at(j)))
            }
            Function::Quadratic(matrix) => {
                *slopes = product(matrix, Product::Plain, t);
                values[0] = 0.5 * dot(slopes, t);
            }
            Function::Smooth(sum) => {
                let all = crate::parallel::map_ranges(t.len(), crate::parallel::GRAIN, |part| {
                    Vec::from_iter(part.map(|j| sum.at(j, t[j])))
                });
                for (j, own) in all.into_iter().flatten().enumerate() {
                    // An argument on its function's edge is held there by a breakpoint.
                    let is_on_the_edge = own[0].is_finite() && !own[1].is_finite();
                    let curvature = if own[2].is_finite() { own[2] } else { HUGE };
                    [values[j], slopes[j], curvatures[j]] =
                        if is_on_the_edge { [own[0], 0.0, 0.0] } else { [own[0], own[1], curvature] };
                }
            }
            Function::Breakpoints(own, factors) => {
                for j in 0..t.len() {
                    let slope = [own.below.at(j), 0.0, own.above.at(j)][(sides[j] + 1) as usize];
                    slopes[j] = if slope.is_finite() { slope } else { 0.0 };
                    values[j] = if slopes[j] == 0.0 { 0.0 } else { slope * (t[j] - own.at.at(j)) };
                }
                if !factors.is_empty() {
                    let row = |(j, own): (usize, &Matrix)| {
                        let slope = product(own, Product::Transposed, &product(own, Product::Plain, x));
                        self.matrix.row(j).into_iter().zip(slope).map(|(a, b)| a + b).collect::<Vec<_>>()
                    };
                    self.jacobian =
                        Matrix::dense(t.len(), x.len(), factors.iter().enumerate().flat_map(row).collect());
                }
            }
            Function::Norms(groups, target) => {
                for group in groups.iter() {
                    let residuals = Vec::from_iter(group.iter().map(|&j| t[j] - target.at(j)));
                    let length = norm(&residuals);
                    // A group that has just been let go keeps the direction of its multiplier.
                    let is_apart = length > 1e-14 * group.iter().map(|&j| t[j].abs()).sum::<f64>();
                    for (&j, residual) in group.iter().zip(residuals) {
                        (slopes[j], curvatures[j], values[j]) = match sides[j] {
                            0 => (0.0, 0.0, 0.0),
                            _ if is_apart => {
                                (residual / length, length.recip(), residual * residual / length)
                            }
                            _ => (slopes[j], 0.0, 0.0),
                        };
                    }
                }
            }
            &mut Function::Softmax(classes, ref labels) => {
                for (record, scores) in t.chunks(classes).enumerate() {
                    let (first, top) =
                        (record * classes, scores.iter().copied().fold(f64::NEG_INFINITY, f64::max));
                    let (sum, label) =
                        (scores.iter().map(|own| (own - top).exp()).sum::<f64>(), labels.at(record) as usize);
                    for (k, score) in scores.iter().enumerate() {
                        curvatures[first + k] = (score - top).exp() / sum;
                        slopes[first + k] = curvatures[first + k] - f64::from(k == label);
                    }
                    values[first] = top + sum.ln() - scores[label];
                }
            }
            Function::Opaque(own) => {
                own.move_to(Arc::new(t.clone()));
                (values[0], *slopes) = (own.value, own.gradient.clone());
            }
        }
        let counted = values.iter().enumerate().filter(|own| weights.at(own.0) != 0.0);
        self.value = counted.map(|(j, own)| weights.at(j) * own).sum();
    }

    fn weighted(&self, values: &[f64], factor: f64) -> Vec<f64> {
        let of = |(j, own): (usize, &f64)| {
            if self.weights.at(j) == 0.0 { 0.0 } else { factor * self.weights.at(j) * own }
        };
        values.iter().enumerate().map(of).collect()
    }

    /// The slope of its weighted value in x.
    pub fn gradient(&self) -> Vec<f64> {
        product(&self.jacobian, Product::Transposed, &self.weighted(&self.slopes, 1.0))
    }

    /// The Lagrangian's slope in each argument, given the multiplier of its level.
    pub fn dual(&self, factor: f64) -> Vec<f64> {
        let mut own = self.weighted(&self.slopes, factor);
        self.held().for_each(|j| own[j] = self.multipliers[j]);
        own
    }

    /// The rows c of the curvature's parts −w·ccᵀ beside its diagonal, with each w.
    fn corrections(&self, factor: f64) -> Option<(Matrix, Vec<f64>)> {
        let (mut rows, mut weights) = (Csr::with_width(self.len()), Vec::new());
        match self.function {
            Function::Norms(ref groups, _) => groups.iter().for_each(|group| {
                rows.push_row(group.iter().map(|&j| (j, self.slopes[j])));
                weights.push(-factor * self.weights.at(group[0]) * self.curvatures[group[0]]);
            }),
            Function::Softmax(classes, _) => (0..self.len()).step_by(classes).for_each(|first| {
                rows.push_row((first..first + classes).map(|j| (j, self.curvatures[j])));
                weights.push(-factor * self.weights.at(first));
            }),
            _ => return None,
        }
        Some((Matrix::sparse(rows), weights))
    }

    /// How the slopes of the free arguments change with the arguments.
    pub fn curve(&self, change: &[f64], factor: f64) -> Vec<f64> {
        let mut own = match &self.function {
            Function::Quadratic(matrix) => product(matrix, Product::Plain, change),
            Function::Opaque(own) => own.hessian_product(change),
            _ => self.curvatures.iter().zip(change).map(|(a, b)| a * b).collect(),
        };
        own = self.weighted(&own, factor);
        if let Some((rows, weights)) = self.corrections(factor) {
            let parts = Vec::from_iter(
                product(&rows, Product::Plain, change).iter().zip(weights).map(|(a, b)| a * b),
            );
            crate::backend::cpu::multiply_add(&rows, Product::Transposed, 1.0, &parts, &mut own);
        }
        own
    }

    /// Each factor F, with the weight of its FᵀF in the Hessian.
    pub fn factors(&self) -> impl Iterator<Item = (&Matrix, f64)> {
        let factors = if let Function::Breakpoints(_, factors) = &self.function { &factors[..] } else { &[] };
        self.held().filter_map(|j| Some((factors.get(j)?, self.multipliers[j])))
    }

    /// Adds its part of the Hessian in the `free` variables.
    pub fn add_hessian(&self, hessian: &mut Hessian, free: &[usize], factor: f64) {
        let restricted = |matrix: &Matrix| matrix.select_columns(free, &vec![1.0; free.len()]);
        hessian
            .products
            .extend(self.factors().map(|(own, weight)| (restricted(own), vec![weight; own.nrows()])));
        if let Function::Linear(_) | Function::Breakpoints(..) = self.function {
            return;
        }
        let matrix = restricted(&self.matrix);
        match &self.function {
            Function::Quadratic(own) => {
                let (mut sources, selection) = (vec![own.ncols(); free.len()], matrix.sparse_rows());
                (0..selection.rows()).for_each(|j| selection.row(j).for_each(|(i, _)| sources[i] = j));
                hessian
                    .quadratics
                    .push((factor * self.weights.at(0), own.principal(&sources, &vec![1.0; free.len()])));
            }
            Function::Opaque(_) => {
                let (columns, mut entries) = (matrix.transposed(), Csr::with_width(free.len()));
                for column in (0..free.len()).map(|i| columns.row(i)) {
                    let image = (norm(&column) > 0.0)
                        .then(|| product(&matrix, Product::Transposed, &self.curve(&column, factor)));
                    entries.push_row(image.into_iter().flatten().enumerate().filter(|entry| entry.1 != 0.0));
                }
                let own = Matrix::sparse(entries);
                hessian.quadratics.extend([(0.5, own.transposed()), (0.5, own)]);
            }
            _ => {
                if let Some((rows, weights)) = self.corrections(factor) {
                    let (rows, lines, mut entries) = (rows.sparse_rows(), matrix.sparse_rows(), Vec::new());
                    for (k, (j, own)) in
                        (0..rows.rows()).flat_map(|k| rows.row(k).map(move |entry| (k, entry)))
                    {
                        entries.extend(lines.row(j).map(|(i, entry)| (k as u32, i as u32, own * entry)));
                    }
                    hessian.products.push((
                        Matrix::sparse(Csr::from_entries(rows.rows(), free.len(), &entries)),
                        weights,
                    ));
                }
                hessian.products.push((matrix, scaled(factor, &self.weighted(&self.curvatures, 1.0))));
            }
        }
    }
}
