//! The optimality conditions of a quadratic with equalities, factorised once for many right-hand sides:
//!
//! ```text
//! (ΣQ + Σ BᵀWB)·x + Cᵀv = r,   C·x = d
//! ```
//!
//! A tall dense B enters by its Gram matrix, and each row of any other as a node with −1/W on the diagonal.

use super::dense::gram;
use super::ldlt::{Ldlt, Pivoting};
use super::ordering::ranks;
use super::refinement::Refinable;
use crate::geometry::{combination, norm};
use crate::halt::Halt;
use crate::method::accuracy::ROUNDING;
use crate::problem::{Csr, Matrix};

/// ΣQ + Σ BᵀWB.
#[derive(Default)]
pub(crate) struct Hessian {
    pub quadratics: Vec<(f64, Matrix)>,
    pub products: Vec<(Matrix, Vec<f64>)>,
}

/// The system's lower triangle, scaled so that each pivot would be about 1 if it were alone.
pub(crate) struct Triangle {
    lower: Csr,
    variables: usize,
    scales: Vec<f64>,
}

pub(crate) struct Saddle {
    ldlt: Ldlt,
    places: Vec<u32>,
    /// What each node is multiplied by. Those of the variables come first, and then those of C's rows.
    pub scales: Vec<f64>,
    /// What was added to the diagonal at each place.
    shifts: Vec<f64>,
}

impl Triangle {
    /// A variable without any curvature takes its scale from its size.
    pub fn new(hessian: &Hessian, rows: &Csr, sizes: &[f64], objective_scale: f64, halt: &Halt) -> Self {
        let (n, mut entries) = (sizes.len(), Vec::new());
        let mut add =
            |i: usize, j: usize, value: f64| entries.extend((j <= i).then_some((i as u32, j as u32, value)));
        let (mut nodes, mut curvatures) = (n + rows.rows(), vec![0.0; n]);
        (0..rows.rows()).for_each(|row| rows.row(row).for_each(|(col, value)| add(n + row, col, value)));
        for (weight, matrix) in &hessian.quadratics {
            matrix.for_each_entry(|i, j, value| add(i, j, weight * value));
        }
        for (matrix, weights) in &hessian.products {
            if matrix.is_dense() && matrix.nrows() >= matrix.ncols() {
                for sign in [1.0, -1.0].into_iter().filter(|sign| weights.iter().any(|own| sign * own > 0.0))
                {
                    let own = Vec::from_iter(weights.iter().map(|own| (sign * own).max(0.0)));
                    let square = gram(&[matrix.transposed()], &own, halt);
                    (0..square.nrows()).for_each(|i| (0..=i).for_each(|j| add(i, j, sign * square[(i, j)])));
                }
                continue;
            }
            let lines = matrix.sparse_rows();
            for (row, &weight) in weights.iter().enumerate().filter(|own| own.1.is_normal()) {
                if lines.span(row).len() <= 1 {
                    lines.row(row).for_each(|(i, value)| add(i, i, weight * value * value));
                    continue;
                }
                for (i, value) in lines.row(row) {
                    add(nodes, i, value);
                    curvatures[i] += weight.abs() * value * value;
                }
                add(nodes, nodes, -weight.recip());
                nodes += 1;
            }
        }
        (0..nodes).for_each(|node| add(node, node, 0.0));
        let mut lower = Csr::from_entries(nodes, nodes, &entries);
        curvatures.iter_mut().enumerate().for_each(|(i, own)| *own += lower.get(i, i).abs());
        let energies = curvatures.iter().zip(sizes).map(|(own, size)| own * size * size);
        let logarithms = Vec::from_iter(energies.filter(|own| own.is_normal()).map(f64::ln));
        let typical = Some((logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp());
        let typical = typical.filter(|own| own.is_normal()).unwrap_or(objective_scale);
        let scale = |pivot: f64| Some(pivot.sqrt().recip()).filter(|own| own.is_normal());
        let of_variable =
            |i: usize| scale(curvatures[i]).or(scale(typical / sizes[i].powi(2))).unwrap_or(1.0);
        let mut scales = Vec::from_iter((0..n).map(of_variable));
        for node in n..nodes {
            let part = |(col, value): (usize, f64)| {
                if col < n { (value * scales[col]).powi(2) } else { value.abs() }
            };
            scales.push(scale(lower.row(node).map(part).sum()).unwrap_or(1.0));
        }
        for node in 0..nodes {
            lower
                .span(node)
                .for_each(|k| lower.values[k] *= scales[node] * scales[lower.indices[k] as usize]);
        }
        Self { lower, variables: n, scales }
    }

    /// Factorises it with `shift` on the diagonal, unless that takes more than `budget` flops. Only if it `is_convex` are the
    /// pivots' signs known.
    pub fn factorise(&self, shift: f64, is_convex: bool, budget: f64, halt: &Halt) -> Option<Saddle> {
        let order = Some(halt.orders.minimum_degree(&self.lower)).filter(|order| order.flops <= budget)?;
        let mut ldlt = Ldlt::new(&self.lower, order)?;
        let signs = Vec::from_iter(ldlt.rows.iter().map(|&node| if node < self.variables { 1 } else { -1 }));
        let shifts = Vec::from_iter(signs.iter().map(|&sign| f64::from(sign) * shift));
        shifts.iter().enumerate().for_each(|(place, shift)| *ldlt.diagonal(place) += shift);
        let signs = if is_convex { signs } else { vec![0; signs.len()] };
        ldlt.factorise(Pivoting { signs: &signs, least: 0.5 * shift, replacement: shift }, halt)?;
        Some(Saddle { places: ranks(&ldlt.rows), ldlt, scales: self.scales.clone(), shifts })
    }
}

/// Its vectors are scaled, and in the order of elimination.
impl Saddle {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn place(&self, node: usize) -> usize {
        self.places[node] as usize
    }

    /// The numbers that a solve reads.
    pub fn reads(&self) -> f64 {
        (2 * self.ldlt.stored() + self.len()) as f64
    }

    /// The right-hand side whose first nodes have these entries.
    pub fn target(&self, entries: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut target = vec![0.0; self.len()];
        entries
            .into_iter()
            .enumerate()
            .for_each(|(node, own)| target[self.place(node)] = own * self.scales[node]);
        target
    }

    /// The value of a node in a solution.
    pub fn value(&self, solution: &[f64], node: usize) -> f64 {
        solution[self.place(node)] * self.scales[node]
    }

    /// With the shift, this is a proximal step from the origin.
    pub fn solve(&self, v: &mut [f64]) {
        self.ldlt.solve(v);
    }

    /// target ← target − K·solution, without the shift.
    pub fn subtract_image(&self, solution: &[f64], target: &mut [f64]) {
        let lower = &self.ldlt.lower;
        for (i, (&own, shift)) in solution.iter().zip(&self.shifts).enumerate() {
            let (span, mut sum) = (lower.span(i), 0.0);
            let (indices, values) = (&lower.indices[span.start..span.end - 1], &lower.values[span]);
            for (&j, value) in indices.iter().zip(values) {
                sum += value * solution[j as usize];
                target[j as usize] -= value * own;
            }
            target[i] -= sum + (values[indices.len()] - shift) * own;
        }
    }

    /// The solution without the shift, and the share of the target that it leaves.
    pub fn solve_exactly(&self, target: &[f64], halt: &Halt) -> (Vec<f64>, f64) {
        let mut system = self;
        let solution = system.refined(target.to_vec(), ROUNDING, halt);
        let error = norm(&combination(1.0, target, -1.0, &system.image(&solution)));
        (solution, if error == 0.0 { 0.0 } else { error / norm(target) })
    }
}

impl Refinable for &Saddle {
    fn approximate(&mut self, mut target: Vec<f64>) -> Vec<f64> {
        self.solve(&mut target);
        target
    }

    fn image(&self, solution: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; solution.len()];
        self.subtract_image(solution, &mut image);
        image.iter_mut().for_each(|entry| *entry = -*entry);
        image
    }
}
