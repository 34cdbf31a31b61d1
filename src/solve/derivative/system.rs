//! The optimality conditions on a face, linearised: H·u + Cᵀm = g and C·u = d, where C has the rows that are held.

use super::model::Model;
use crate::backend::Product;
use crate::backend::cpu::{multiply_add, product};
use crate::geometry::dot;
use crate::halt::Halt;
use crate::method::linalg::saddle::{Hessian, Saddle, Triangle};
use crate::problem::Csr;

/// The first shift is the safer without pivoting, and the second suits an ill-conditioned Hessian.
const SHIFTS: [f64; 2] = [1e-8, 1e-13];
/// A system is solved if no more than this share of its target is left.
pub(super) const SOLVED: f64 = 1e-8;

/// What a row of C holds.
#[derive(Clone, Copy)]
pub(super) enum Row {
    /// By its function and its place in that.
    Argument(usize, usize),
    Level(usize),
}

pub(super) struct System {
    pub rows: Vec<Row>,
    pub matrix: Csr,
    /// For each variable, the first row that has no other entry and so fixes it.
    pub fixers: Vec<Option<usize>>,
    /// The other variables and rows, which alone are in the factorisation.
    free: Vec<usize>,
    pub kept: Vec<usize>,
    triangle: Triangle,
    saddles: [std::cell::OnceCell<Option<Saddle>>; 2],
}

pub(super) struct Step {
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// The share of the target that it leaves.
    pub error: f64,
}

impl Model {
    /// The Lagrangian's gradient.
    pub fn gradient(&self) -> Vec<f64> {
        let mut sum = vec![0.0; self.x.len()];
        self.counted().for_each(|(_, own, factor)| {
            multiply_add(&own.jacobian, Product::Transposed, 1.0, &own.dual(factor), &mut sum)
        });
        sum
    }

    fn hessian_product(&self, u: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; u.len()];
        for (_, own, factor) in self.counted() {
            let change = own.curve(&product(&own.matrix, Product::Plain, u), factor);
            multiply_add(&own.matrix, Product::Transposed, 1.0, &change, &mut sum);
            for (matrix, weight) in own.factors() {
                multiply_add(
                    matrix,
                    Product::Transposed,
                    weight,
                    &product(matrix, Product::Plain, u),
                    &mut sum,
                );
            }
        }
        sum
    }
}

impl System {
    /// Moves each variable that a row fixes to exactly that value first.
    pub fn of(model: &mut Model, sizes: &[f64], objective_scale: f64, halt: &Halt) -> Self {
        let (n, mut rows, mut exact) = (model.x.len(), Vec::new(), Vec::new());
        let (mut matrix, mut fixers) = (Csr::with_width(n), vec![None; n]);
        for (index, own, _) in model.counted() {
            let (held, is_linear) = (Vec::from_iter(own.held()), own.factors().next().is_none());
            let entries = own.jacobian.select_rows(&held);
            let entries = entries.sparse_rows();
            for (k, &j) in held.iter().enumerate() {
                matrix.push_row(entries.row(k).filter(|entry| entry.1 != 0.0));
                let mut line = matrix.row(rows.len());
                if let (Some((i, entry)), None, true) = (line.next(), line.next(), is_linear)
                    && fixers[i].is_none()
                {
                    fixers[i] = Some(rows.len());
                    exact.push((i, own.breakpoint(j) / entry));
                }
                rows.push(Row::Argument(index, j));
            }
        }
        if exact.iter().any(|&(i, value)| model.x[i] != value) {
            exact.into_iter().for_each(|(i, value)| model.x[i] = value);
            model.evaluate();
        }
        for level in (0..model.levels.len()).filter(|&level| model.levels[level].is_active) {
            matrix.push_row(model.gradient_of(level).into_iter().enumerate().filter(|entry| entry.1 != 0.0));
            rows.push(Row::Level(level));
        }
        let (free, mut hessian) =
            (Vec::from_iter((0..n).filter(|&i| fixers[i].is_none())), Hessian::default());
        let is_a_fixer = |row: usize| matrix.row(row).next().is_some_and(|(i, _)| fixers[i] == Some(row));
        let (kept, mut others) =
            (Vec::from_iter((0..rows.len()).filter(|&row| !is_a_fixer(row))), Csr::with_width(n));
        kept.iter().for_each(|&row| others.push_row(matrix.row(row)));
        model
            .counted()
            .filter(|_| !free.is_empty())
            .for_each(|(_, own, factor)| own.add_hessian(&mut hessian, &free, factor));
        let sizes = Vec::from_iter(free.iter().map(|&i| sizes[i]));
        let triangle = Triangle::new(&hessian, &others.with_columns(&free), &sizes, objective_scale, halt);
        Self { rows, matrix, fixers, free, kept, triangle, saddles: Default::default() }
    }

    /// The d of each row that brings it to its breakpoint or its bound.
    pub fn misses(&self, model: &Model) -> Vec<f64> {
        let of_row = |row: &Row| match *row {
            Row::Argument(index, j) => {
                model.summands[index].breakpoint(j) - model.summands[index].arguments[j]
            }
            Row::Level(level) => model.slack(level),
        };
        self.rows.iter().map(of_row).collect()
    }

    /// The d of a row that fixes a variable counts as 0. Nothing if the system cannot be factorised.
    pub fn solve(&self, model: &Model, g: &[f64], d: &[f64], halt: &Halt) -> Option<Step> {
        let (mut x, mut multipliers, mut error) = (vec![0.0; g.len()], vec![0.0; d.len()], f64::INFINITY);
        for (saddle, shift) in self.saddles.iter().zip(SHIFTS) {
            if self.free.is_empty() && self.kept.is_empty() || error <= SOLVED {
                error = error.min(SOLVED);
                break;
            }
            let saddle =
                saddle.get_or_init(|| self.triangle.factorise(shift, false, f64::INFINITY, halt)).as_ref()?;
            let target =
                saddle.target(self.free.iter().map(|&i| g[i]).chain(self.kept.iter().map(|&row| d[row])));
            let (solution, left) = saddle.solve_exactly(&target, halt);
            if error.is_infinite() || left <= SOLVED {
                error = left;
                self.free.iter().enumerate().for_each(|(node, &i)| x[i] = saddle.value(&solution, node));
                (self.free.len()..)
                    .zip(&self.kept)
                    .for_each(|(node, &row)| multipliers[row] = saddle.value(&solution, node));
            }
        }
        let mut taken = model.hessian_product(&x);
        self.kept.iter().for_each(|&row| {
            self.matrix.row(row).for_each(|(i, entry)| taken[i] += entry * multipliers[row])
        });
        for (i, row) in self.fixers.iter().enumerate().filter_map(|(i, row)| Some((i, (*row)?))) {
            multipliers[row] = (g[i] - taken[i]) / self.matrix.get(row, i);
        }
        dot(&x, &x).is_finite().then_some(Step { x, multipliers, error })
    }
}
