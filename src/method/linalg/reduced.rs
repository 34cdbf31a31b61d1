//! Dense factorisations of the system, reduced to its variables or to its rows.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::dense::{Cholesky, add_up_triangle, gram, gram_flops};
use super::ldlt::holds;
use super::system::{Factorisation, Metric, Pattern, add_product};
use crate::backend::Product;
use crate::geometry::{BlockMetric, between};
use crate::method::accuracy::ROUNDING;
use crate::parallel;
use crate::problem::symmetric::indices;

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
    pub fn flops(pattern: &Pattern) -> Option<f64> {
        let (n, e) = (pattern.variables as f64, pattern.constraint_rows() as f64);
        let grams = || {
            pattern
                .curved
                .iter()
                .map(|matrix| gram_flops(&[matrix.transposed()], matrix.nrows()))
                .sum::<f64>()
        };
        (n.max(e)
            <= if pattern.has_custom && pattern.cones.is_empty() { LARGEST_CUSTOM } else { LARGEST_DENSE }
            && holds(2.0 * (n + e).powi(2)))
        .then(|| grams() + n * n * (n / 3.0 + e) + e * e * (n + e / 3.0))
    }

    fn hessian(pattern: &Pattern, metric: &Metric) -> Mat<f64> {
        let n = pattern.variables;
        let mut hessian = metric.custom.clone().unwrap_or_else(|| Mat::zeros(n, n));
        for (matrix, curvature) in pattern.curved.iter().zip(&metric.curvatures) {
            let part = gram(&[matrix.transposed()], curvature, &pattern.halt);
            let mut corner = hessian.as_mut().submatrix_mut(0, 0, part.nrows(), part.nrows());
            corner += part;
        }
        for (weight, matrix) in pattern.quadratics.iter().filter(|_| metric.coupled) {
            matrix.for_each_entry(|i, j, value| hessian[(i, j)] += weight * value);
        }
        hessian
    }
}

impl Factorisation for ByVariables {
    fn factorise(&mut self, pattern: &Pattern, metric: &Metric) -> bool {
        let (n, e) = (pattern.variables, pattern.constraint_rows());
        let mut hessian = Self::hessian(pattern, metric);
        let curvature = hessian.norm_max();
        let (mut transposed, mut top) = (Mat::zeros(n, e), 0);
        for matrix in &pattern.constraints {
            matrix.for_each_entry(|row, col, value| transposed[(col, top + row)] = value);
            top += matrix.nrows();
        }
        (0..n).for_each(|i| hessian[(i, i)] += metric.diagonal(i));
        for (range, cone) in pattern.cones.iter().zip(&metric.cones) {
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
            Cholesky::new(&hessian, ROUNDING, &pattern.halt)
        };
        let factor = match (pattern.convex, longest > 0.0) {
            (true, _) => Cholesky::semidefinite(&hessian, &pattern.halt),
            (false, true) => PENALTIES.into_iter().find_map(&mut penalised),
            (false, false) => Cholesky::new(&hessian, ROUNDING, &pattern.halt),
        };
        self.factors = factor.and_then(|factor| {
            factor.forward(transposed.as_mut());
            Some((factor, Cholesky::semidefinite(&(transposed.transpose() * &transposed), &pattern.halt)?))
        });
        self.factors.is_some()
    }

    fn solve(&mut self, pattern: &Pattern, _: &Metric, x: &mut [f64], y: &mut [f64]) {
        let Some((hessian, schur)) = &self.factors else { return x.fill(f64::NAN) };
        if !y.is_empty() {
            add_product(&pattern.constraints, Product::Transposed, self.penalty, y, x);
            let mut free = x.to_vec();
            hessian.solve(&mut free);
            add_product(&pattern.constraints, Product::Plain, -1.0, &free, y);
            schur.solve(y);
            add_product(&pattern.constraints, Product::Transposed, 1.0, y, x);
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
    pub fn new(pattern: &Pattern) -> Self {
        let mut cone_rows = vec![Vec::<(usize, Vec<_>)>::new(); pattern.cones.len()];
        let mut top = 0;
        for matrix in pattern.all_rows().iter().filter(|_| !pattern.cones.is_empty()) {
            let rows = matrix.sparse_rows();
            for (row, (col, value)) in
                (0..rows.rows()).flat_map(|row| rows.row(row).map(move |entry| (top + row, entry)))
            {
                let cone = pattern.cones.partition_point(|range| range.end <= col);
                if let Some(range) = pattern.cones.get(cone).filter(|range| range.contains(&col)) {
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

    /// Adds C·H⁻¹·Cᵀ for each cone's block H. A sparse row of a semidefinite cone meets the others entry by entry (Fujisawa,
    /// Kojima and Nakata 1997).
    fn add_cones(&self, pattern: &Pattern, metric: &Metric, normal: &mut Mat<f64>) {
        for ((range, cone), rows) in pattern.cones.iter().zip(&metric.cones).zip(&self.cone_rows) {
            let outer =
                if let BlockMetric::Congruence { inverse, .. } = &**cone { Some(inverse) } else { None };
            let placed = |(_, own): &(usize, Entries)| {
                Vec::from_iter(own.iter().map(|&(col, value)| (indices(col), value)))
            };
            let placed = Vec::from_iter(rows.iter().filter(|_| outer.is_some()).map(placed));
            let stored: usize = placed.iter().map(Vec::len).sum();
            let column = |k: usize| {
                if pattern.halt.is_due() {
                    return Vec::new();
                }
                // A dense product takes a few times as long for each entry of the matrix as a pair of entries does.
                if let Some(outer) = outer.filter(|_| placed[k].len() * stored <= 8 * range.len()) {
                    let with = |&(other, factor): &(_, f64)| {
                        factor
                            * placed[k]
                                .iter()
                                .map(|&(own, value)| value * between(outer, own, other))
                                .sum::<f64>()
                    };
                    return placed[k..].iter().map(|entries| entries.iter().map(with).sum()).collect();
                }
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

    pub fn flops(pattern: &Pattern) -> Option<f64> {
        let rows = (pattern.curved_rows() + pattern.constraint_rows()) as f64;
        let fits = pattern.quadratics.is_empty()
            && !pattern.has_custom
            && pattern.cones_are_pure
            && rows <= LARGEST_DENSE
            && holds(3.0 * rows * rows);
        fits.then(|| gram_flops(&pattern.all_rows(), pattern.variables) + rows.powi(3) / 3.0)
    }
}

impl Factorisation for ByRows {
    fn factorise(&mut self, pattern: &Pattern, metric: &Metric) -> bool {
        self.scales = metric.row_scales(pattern);
        let mut normal = gram(&pattern.all_rows(), &metric.weights, &pattern.halt);
        self.add_cones(pattern, metric, &mut normal);
        if pattern.is_split() {
            add_up_triangle(&mut normal, |parts| pattern.add_up(parts));
        }
        let curved = pattern.curved_rows();
        for j in 0..curved {
            (j..normal.nrows()).for_each(|i| normal[(i, j)] *= self.scales[i] * self.scales[j]);
            normal[(j, j)] += 1.0;
        }
        let factor = Cholesky::semidefinite(&normal, &pattern.halt);
        self.factor = pattern.everywhere(factor);
        self.factor.is_some()
    }

    fn solve(&mut self, pattern: &Pattern, metric: &Metric, x: &mut [f64], y: &mut [f64]) {
        let Some(factor) = self.factor.as_ref() else { return x.fill(f64::NAN) };
        let (rows, curved) = (pattern.all_rows(), pattern.curved_rows());
        let scale = |v: &mut [f64], factors: &[f64]| {
            v.iter_mut().zip(factors).for_each(|(entry, factor)| *entry *= factor)
        };
        let (mut free, mut all) = (x.to_vec(), [&vec![0.0; curved], &*y].concat());
        metric.apply_weights(pattern, &mut free);
        pattern.count_once(&mut all);
        add_product(&rows, Product::Plain, -1.0, &free, &mut all);
        pattern.add_up(&mut all);
        scale(&mut all, &self.scales);
        factor.solve(&mut all);
        scale(&mut all, &self.scales);
        add_product(&rows, Product::Transposed, 1.0, &all, x);
        metric.apply_weights(pattern, x);
        y.copy_from_slice(&all[curved..]);
    }
}
