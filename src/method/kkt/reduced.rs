//! Dense factorisations of the system, reduced to its variables or to its rows.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::dense::{Cholesky, LEAST_SHIFT, add_up_triangle, gram, gram_flops};
use super::system::{Factorisation, Metric, Structure, add_product};
use crate::backend::Product;
use crate::parallel;

/// The largest order of a dense factor, which then fills about a gigabyte.
const LARGEST_DENSE: f64 = 12_000.0;
/// The same with a user's function, which is asked for one column of its Hessian at a time.
const LARGEST_CUSTOM: f64 = 1000.0;
/// How far the constraints' penalty outweighs the objective's curvature, at first and if that is too little.
const PENALTIES: [f64; 2] = [1e3, 1e7];

/// For few variables: factorises H itself, and then the constraints' Schur complement E·H⁻¹·Eᵀ.
#[derive(Default)]
pub(super) struct ByVariables {
    factors: Option<(Cholesky, Cholesky)>,
    /// H has this multiple of EᵀE added. That leaves the solution as it is, and lets H be
    /// indefinite in the directions that the constraints rule out.
    penalty: f64,
}

impl ByVariables {
    pub fn flops(structure: &Structure) -> Option<f64> {
        let (n, e) = (structure.variables as f64, structure.constraint_rows() as f64);
        let grams = || {
            structure
                .curved
                .iter()
                .map(|matrix| gram_flops(&[matrix.transposed()], matrix.nrows()))
                .sum::<f64>()
        };
        (n.max(e)
            <= if structure.has_custom && structure.cones.is_empty() {
                LARGEST_CUSTOM
            } else {
                LARGEST_DENSE
            })
        .then(|| grams() + n * n * (n / 3.0 + e) + e * e * (n + e / 3.0))
    }

    fn hessian(structure: &Structure, metric: &Metric) -> Mat<f64> {
        let n = structure.variables;
        let mut hessian = metric.custom.clone().unwrap_or_else(|| Mat::zeros(n, n));
        for (matrix, bend) in structure.curved.iter().zip(&metric.bends) {
            let part = gram(&[matrix.transposed()], bend, &structure.halt);
            let mut corner = hessian.as_mut().submatrix_mut(0, 0, part.nrows(), part.nrows());
            corner += part;
        }
        for (weight, matrix) in structure.quadratics.iter().filter(|_| metric.coupled) {
            matrix.for_each_entry(|i, j, value| hessian[(i, j)] += weight * value);
        }
        hessian
    }
}

impl Factorisation for ByVariables {
    fn factorise(&mut self, structure: &Structure, metric: &Metric) -> bool {
        let (n, e) = (structure.variables, structure.constraint_rows());
        let mut hessian = Self::hessian(structure, metric);
        let curvature = hessian.norm_max();
        let (mut transposed, mut top) = (Mat::zeros(n, e), 0);
        for matrix in &structure.constraints {
            matrix.for_each_entry(|row, col, value| transposed[(col, top + row)] = value);
            top += matrix.nrows();
        }
        (0..n).for_each(|i| hessian[(i, i)] += metric.diagonal(i));
        for (range, cone) in structure.cones.iter().zip(&metric.cones) {
            for j in range.clone() {
                hessian.col_as_slice_mut(j)[range.clone()]
                    .iter_mut()
                    .zip(cone.column(j - range.start, range.len()))
                    .for_each(|(entry, own)| *entry += own);
            }
        }
        self.penalty = 0.0;
        let longest = transposed.norm_max();
        let mut penalised = |weight: f64| {
            let more = weight * curvature / longest.powi(2);
            matmul(hessian.as_mut(), Accum::Add, &transposed, transposed.transpose(), more, Par::Seq);
            self.penalty += more;
            Cholesky::new(&hessian, LEAST_SHIFT)
        };
        let factor = match (structure.convex, longest > 0.0) {
            (true, _) => Cholesky::semidefinite(&hessian),
            (false, true) => PENALTIES.into_iter().find_map(&mut penalised),
            (false, false) => Cholesky::new(&hessian, LEAST_SHIFT),
        };
        self.factors = factor.and_then(|factor| {
            factor.forward(transposed.as_mut());
            Some((factor, Cholesky::semidefinite(&(transposed.transpose() * &transposed))?))
        });
        self.factors.is_some()
    }

    fn solve(&mut self, structure: &Structure, _: &Metric, x: &mut [f64], y: &mut [f64]) {
        let Some((hessian, schur)) = &self.factors else { return x.fill(f64::NAN) };
        if !y.is_empty() {
            add_product(&structure.constraints, Product::Transposed, self.penalty, y, x);
            let mut free = x.to_vec();
            hessian.solve(&mut free);
            add_product(&structure.constraints, Product::Plain, -1.0, &free, y);
            schur.solve(y);
            add_product(&structure.constraints, Product::Transposed, 1.0, y, x);
        }
        hessian.solve(x);
    }
}

type Entries = Vec<(usize, f64)>;

/// For few rows: with C the matrices √W·B of the terms stacked on E, and D the diagonal,
/// factorises C·D⁻¹·Cᵀ + diag(I, 0).
pub(super) struct ByRows {
    /// For each cone, the rows that reach into it, with their entries there.
    cone_rows: Vec<Vec<(usize, Entries)>>,
    factor: Option<Cholesky>,
    /// √W for the terms' rows, and 1 for the constraints'.
    scales: Vec<f64>,
}

impl ByRows {
    pub fn new(structure: &Structure) -> Self {
        let mut cone_rows = vec![Vec::<(usize, Vec<_>)>::new(); structure.cones.len()];
        let mut top = 0;
        for matrix in structure.all_rows().iter().filter(|_| !structure.cones.is_empty()) {
            let rows = matrix.sparse_rows();
            for (row, (col, value)) in
                (0..rows.rows()).flat_map(|row| rows.row(row).map(move |entry| (top + row, entry)))
            {
                let cone = structure.cones.partition_point(|range| range.end <= col);
                if let Some(range) = structure.cones.get(cone).filter(|range| range.contains(&col)) {
                    match cone_rows[cone].last_mut() {
                        Some((last, entries)) if *last == row => entries.push((col - range.start, value)),
                        _ => cone_rows[cone].push((row, vec![(col - range.start, value)])),
                    }
                }
            }
            top += rows.rows();
        }
        Self { cone_rows, factor: None, scales: Vec::new() }
    }

    /// Adds C·H⁻¹·Cᵀ for each cone's block H.
    fn add_cones(&self, structure: &Structure, metric: &Metric, normal: &mut Mat<f64>) {
        for ((range, cone), rows) in structure.cones.iter().zip(&metric.cones).zip(&self.cone_rows) {
            let column = |k: usize| {
                let mut row = vec![0.0; range.len()];
                rows[k].1.iter().for_each(|&(col, value)| row[col] = value);
                let solved = cone.solve(&row);
                rows[k..]
                    .iter()
                    .map(|(_, entries)| entries.iter().map(|&(col, value)| value * solved[col]).sum())
                    .collect::<Vec<f64>>()
            };
            let columns = parallel::map_ranges(rows.len(), 1 + 2000 / range.len(), |some| {
                Vec::from_iter(some.map(column))
            });
            for (k, column) in columns.into_iter().flatten().enumerate() {
                rows[k..].iter().zip(column).for_each(|(below, entry)| normal[(below.0, rows[k].0)] += entry);
            }
        }
    }

    pub fn flops(structure: &Structure) -> Option<f64> {
        let rows = (structure.curved_rows() + structure.constraint_rows()) as f64;
        let fits = structure.quadratics.is_empty()
            && !structure.has_custom
            && structure.cones_are_pure
            && rows <= LARGEST_DENSE;
        fits.then(|| gram_flops(&structure.all_rows(), structure.variables) + rows.powi(3) / 3.0)
    }
}

impl Factorisation for ByRows {
    fn factorise(&mut self, structure: &Structure, metric: &Metric) -> bool {
        self.scales = metric.row_scales(structure);
        let mut normal = gram(&structure.all_rows(), &metric.weights, &structure.halt);
        self.add_cones(structure, metric, &mut normal);
        if structure.is_split() {
            add_up_triangle(&mut normal, |parts| structure.add_up(parts));
        }
        let curved = structure.curved_rows();
        for j in 0..curved {
            (j..normal.nrows()).for_each(|i| normal[(i, j)] *= self.scales[i] * self.scales[j]);
            normal[(j, j)] += 1.0;
        }
        let factor = Cholesky::semidefinite(&normal);
        self.factor = structure.everywhere(factor);
        self.factor.is_some()
    }

    fn solve(&mut self, structure: &Structure, metric: &Metric, x: &mut [f64], y: &mut [f64]) {
        let Some(factor) = self.factor.as_ref() else { return x.fill(f64::NAN) };
        let (rows, curved) = (structure.all_rows(), structure.curved_rows());
        let scale = |v: &mut [f64], factors: &[f64]| {
            v.iter_mut().zip(factors).for_each(|(entry, factor)| *entry *= factor)
        };
        let (mut free, mut all) = (x.to_vec(), [&vec![0.0; curved], &*y].concat());
        metric.apply_weights(structure, &mut free);
        structure.count_once(&mut all);
        add_product(&rows, Product::Plain, -1.0, &free, &mut all);
        structure.add_up(&mut all);
        scale(&mut all, &self.scales);
        factor.solve(&mut all);
        scale(&mut all, &self.scales);
        add_product(&rows, Product::Transposed, 1.0, &all, x);
        metric.apply_weights(structure, x);
        y.copy_from_slice(&all[curved..]);
    }
}
