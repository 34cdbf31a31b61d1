//! Solves the system by a factorisation on the host, with iterative refinement.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::augmented::Augmented;
use super::reduced::{ByRows, ByVariables};
use crate::backend::{Backend, Product, Vector, cpu};
use crate::geometry::{BlockMetric, dot};
use crate::method::Form;
use crate::method::iterate::HostCurvature;
use crate::method::model::Rows;
use crate::problem::{Kind, Matrix, Sum};
use crate::ranks::Ranks;

/// The matrices of the system, which stay the same throughout a solve.
pub(super) struct Structure {
    pub variables: usize,
    /// Each B of a term BᵀWB in the metric.
    pub curved: Vec<Matrix>,
    pub quadratics: Vec<(f64, Matrix)>,
    pub has_custom: bool,
    pub constraints: Vec<Matrix>,
    pub convex: bool,
    /// The blocks that have a metric of their own, and whether that is all of their diagonal part.
    pub cones: Vec<Range<usize>>,
    pub cones_are_pure: bool,
    /// Those that each have some of the columns. Only [`ByRows`] serves several.
    pub ranks: Ranks,
}

impl Structure {
    /// For a diagonal metric.
    pub fn diagonal(form: &Form) -> Self {
        let constraints = form.constraint_matrices();
        Self {
            variables: form.variables,
            curved: Vec::new(),
            quadratics: Vec::new(),
            has_custom: false,
            constraints,
            convex: true,
            cones: form.cones.iter().map(|cone| cone.0.clone()).collect(),
            cones_are_pure: true,
            ranks: form.share.ranks,
        }
    }

    /// For a metric with the objective's Hessian in it.
    pub fn coupled(form: &Form) -> Self {
        let mut structure = Self::diagonal(form);
        for term in &form.terms {
            match term {
                Kind::Sum(Sum { matrix: Some(matrix), .. }) => structure.curved.push(matrix.clone()),
                Kind::Sum(sum) => {
                    structure.cones_are_pure &=
                        structure.cones.iter().cloned().flatten().all(|i| sum.weight.at(i) == 0.0)
                }
                Kind::Quadratic { matrix, weight } => structure.quadratics.push((*weight, matrix.clone())),
                Kind::Custom(_) => structure.has_custom = true,
                Kind::Linear { .. } => {}
            }
        }
        // The scalar functions' curvature comes already cut off at zero.
        Self {
            convex: form.convex || (structure.quadratics.is_empty() && !structure.has_custom),
            ..structure
        }
    }

    fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        self.curved.iter().chain(&self.constraints).chain(self.quadratics.iter().map(|term| &term.1))
    }

    pub fn stored(&self) -> usize {
        self.matrices().map(Matrix::stored).sum()
    }

    pub fn curved_rows(&self) -> usize {
        self.curved.iter().map(Matrix::nrows).sum()
    }

    pub fn constraint_rows(&self) -> usize {
        self.constraints.iter().map(Matrix::nrows).sum()
    }

    /// The product of two vectors of the variables, which are split, followed by the rows, which are not.
    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        let counted = if self.ranks.is_first() { a.len() } else { self.variables };
        self.ranks.sum(dot(&a[..counted], &b[..counted]))
    }

    pub fn all_rows(&self) -> Vec<Matrix> {
        [&self.curved[..], &self.constraints].concat()
    }
}

/// The numbers in the metric at one iterate.
#[derive(Default)]
pub(super) struct Metric {
    /// The inverse of the diagonal part, or zero where there is none.
    pub weights: Arc<Vec<f64>>,
    pub cones: Vec<Arc<BlockMetric>>,
    /// Whether the objective's coupled part counts.
    pub coupled: bool,
    pub bends: Vec<Vec<f64>>,
    pub custom: Option<Mat<f64>>,
    /// What is added to the diagonal to make the metric positive.
    shift: f64,
}

impl Metric {
    pub fn diagonal(&self, index: usize) -> f64 {
        self.shift + if self.weights[index] == 0.0 { 0.0 } else { (1.0 / self.weights[index]).min(1e200) }
    }

    /// √W for each of the terms' rows, then 1 for each of the constraints'.
    pub fn row_scales(&self, structure: &Structure) -> Vec<f64> {
        let mut scales: Vec<f64> = self.bends.iter().flatten().map(|bend| bend.sqrt()).collect();
        scales.resize(structure.curved_rows(), 0.0);
        scales.resize(scales.len() + structure.constraint_rows(), 1.0);
        scales
    }

    /// v ← the inverse of the diagonal part and the cones' blocks, times v.
    pub fn apply_weights(&self, structure: &Structure, v: &mut [f64]) {
        let solved: Vec<_> = structure
            .cones
            .iter()
            .zip(&self.cones)
            .map(|(range, cone)| (range, cone.solve(&v[range.clone()])))
            .collect();
        v.iter_mut().zip(self.weights.iter()).for_each(|(entry, weight)| *entry *= weight);
        solved.into_iter().for_each(|(range, block)| v[range.clone()].copy_from_slice(&block));
    }

    /// out ← out + H·v.
    fn add_product(&self, structure: &Structure, v: &[f64], out: &mut [f64]) {
        (0..v.len()).for_each(|i| out[i] += self.diagonal(i) * v[i]);
        for (range, cone) in structure.cones.iter().zip(&self.cones) {
            out[range.clone()]
                .iter_mut()
                .zip(cone.apply(&v[range.clone()]))
                .for_each(|(out, entry)| *out += entry);
        }
        for (matrix, bend) in structure.curved.iter().zip(&self.bends) {
            let mut image = vec![0.0; bend.len()];
            cpu::multiply_add(matrix, Product::Plain, 1.0, v, &mut image);
            structure.ranks.add_up(&mut image);
            image.iter_mut().zip(bend).for_each(|(entry, bend)| *entry *= bend);
            cpu::multiply_add(matrix, Product::Transposed, 1.0, &image, out);
        }
        for (weight, matrix) in structure.quadratics.iter().filter(|_| self.coupled) {
            cpu::multiply_add(matrix, Product::Plain, *weight, v, out);
        }
        for (column, factor) in self.custom.iter().flat_map(Mat::col_iter).zip(v) {
            out.iter_mut().zip(column.iter()).for_each(|(out, entry)| *out += factor * entry);
        }
    }
}

/// y ← y + scale·M·x for the blocks stacked into one matrix, or for its transpose.
pub(super) fn add_product(blocks: &[Matrix], product: Product, scale: f64, x: &[f64], y: &mut [f64]) {
    let mut top = 0;
    for block in blocks {
        match product {
            Product::Plain => cpu::multiply_add(block, product, scale, x, &mut y[top..]),
            _ => cpu::multiply_add(block, product, scale, &x[top..], y),
        }
        top += block.nrows();
    }
}

pub(super) trait Factorisation {
    /// Returns whether the metric was positive.
    fn factorise(&mut self, structure: &Structure, metric: &Metric) -> bool;

    /// Turns the force and the residual into Δx and Δy.
    fn solve(&mut self, structure: &Structure, metric: &Metric, x: &mut [f64], y: &mut [f64]);
}

pub(crate) struct Direct {
    structure: Structure,
    metric: Metric,
    factorisation: Box<dyn Factorisation>,
    refinements: usize,
    /// Further solves that would cost less than they save in factorisations.
    pub spare_solves: usize,
}

impl Direct {
    /// Flops that are always worth spending on a factorisation.
    pub const CHEAP: f64 = 1e9;
    /// Flops worth spending once conjugate gradients have failed.
    pub const LAST_RESORT: f64 = 2e12;

    /// Ordering a sparse matrix with more entries can take longer than a whole solve by conjugate
    /// gradients, so those are tried first.
    pub const WORTH_ORDERING: f64 = 5e5;

    /// For a problem with cones, which conjugate gradients do not handle.
    pub(super) fn for_cones(structure: Structure) -> Self {
        Self::plan(structure, f64::INFINITY, true).expect("the problem was checked to be small enough")
    }

    /// Whether a problem's cones leave some factorisation possible.
    pub fn fits(form: &Form) -> bool {
        let structure = Structure::coupled(form);
        form.cones.is_empty()
            || ByRows::flops(&structure).or(ByVariables::flops(&structure)).is_some()
            || Self::plan(structure, f64::INFINITY, true).is_some()
    }

    /// The cheapest factorisation, if it takes at most `budget` flops. A sparse one is considered
    /// only if it is worth the time to `order` the matrix.
    pub(super) fn plan(structure: Structure, budget: f64, order: bool) -> Option<Self> {
        /// How much slower a sparse factorisation's flops are than a dense one's.
        const SPARSE_PENALTY: f64 = 4.0;
        let (mut options, ranks) = (Vec::<(f64, Box<dyn Factorisation>)>::new(), structure.ranks);
        options.extend(
            ByVariables::flops(&structure)
                .filter(|_| !ranks.are_several())
                .map(|flops| (flops, Box::new(ByVariables::default()) as _)),
        );
        options
            .extend(ByRows::flops(&structure).map(|flops| (flops, Box::new(ByRows::new(&structure)) as _)));
        let dense_flops = options.iter().map(|option| option.0).fold(budget, f64::min);
        let dense_entries: usize =
            structure.matrices().filter(|matrix| matrix.is_dense()).map(Matrix::stored).sum();
        if order
            && !ranks.are_several()
            && !structure.has_custom
            && dense_entries as f64 <= (dense_flops / 1e4).min(2e7)
        {
            let sparse = Augmented::plan(&structure, dense_flops / SPARSE_PENALTY);
            options.extend(sparse.map(|(sparse, flops)| (SPARSE_PENALTY * flops, Box::new(sparse) as _)));
        }
        let cheapest =
            options.into_iter().filter(|option| option.0 <= budget).min_by(|a, b| a.0.total_cmp(&b.0));
        let (flops, factorisation) = ranks.all(cheapest.is_some()).then_some(cheapest)??;
        log::debug!("factorising on the CPU, at {flops:.1e} flops each time");
        // Refinement triples the passes over a large A, and the next iteration does it for free.
        let refinements =
            if structure.curved.is_empty() && ranks.sum(dense_entries as f64) > 1e6 { 0 } else { 12 };
        // A solve takes as long as some 50 flops for each entry, and a variable counts as 20 of those.
        let entries = ranks.sum((structure.stored() + 20 * structure.variables) as f64);
        let solve_flops = entries * if refinements > 0 { 200.0 } else { 50.0 };
        let spare_solves = (ranks.sum(flops) / solve_flops).min(3.0) as usize;
        Some(Self { structure, metric: Metric::default(), factorisation, refinements, spare_solves })
    }

    /// Factorises the metric, shifting it as little as will make it positive.
    pub fn prepare(
        &mut self,
        mut weights: Arc<Vec<f64>>,
        cones: Vec<Arc<BlockMetric>>,
        curvature: Option<HostCurvature<'_>>,
    ) {
        let n = self.structure.variables;
        let custom = curvature.as_ref().filter(|_| self.structure.has_custom).map(|curvature| {
            let mut hessian = Mat::<f64>::zeros(n, n);
            for (j, term) in (0..n).flat_map(|j| curvature.custom.iter().map(move |term| (j, term))) {
                let unit: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
                term.hessian_product(&unit)
                    .into_iter()
                    .enumerate()
                    .for_each(|(i, entry)| hessian[(i, j)] += entry);
            }
            // Of an entry and its mirror image, trust the one from the longer difference step.
            Mat::from_fn(n, n, |i, j| {
                if (weights[j], j) >= (weights[i], i) { hessian[(i, j)] } else { hessian[(j, i)] }
            })
        });
        if self.structure.cones_are_pure && !cones.is_empty() {
            self.structure
                .cones
                .iter()
                .for_each(|range| Arc::make_mut(&mut weights)[range.clone()].fill(0.0));
        }
        let (coupled, last_shift) = (curvature.is_some(), self.metric.shift);
        self.metric = Metric {
            weights,
            cones,
            coupled,
            bends: curvature.map_or(Vec::new(), |curvature| curvature.bends),
            custom,
            shift: 0.0,
        };
        let first_shift = if last_shift > 0.0 { last_shift / 4.0 } else { 1e-6 };
        for attempt in 0..40 {
            if self.factorisation.factorise(&self.structure, &self.metric) || self.structure.convex {
                break;
            }
            self.metric.shift = first_shift * 4f64.powi(attempt);
        }
    }

    pub fn solve(
        &mut self,
        backend: &dyn Backend,
        force: &Vector,
        residual: &Rows,
        dx: &mut Vector,
        dy: &mut Rows,
    ) {
        let parts = [force, &residual.simplices, &residual.equalities].map(|part| backend.download(part));
        let target = [&parts[0][..], &parts[1], &parts[2]].concat();
        let first = self.approximate(target.clone());
        let mut x = if self.refinements > 0 { self.refine(target, first) } else { first };
        let equalities = x.split_off(x.len() - parts[2].len());
        *dy = Rows {
            equalities: backend.vector(equalities),
            simplices: backend.vector(x.split_off(force.len())),
        };
        *dx = backend.vector(x);
    }

    /// The factorisation's (Δx, Δy) for a (force, residual).
    fn approximate(&mut self, mut both: Vec<f64>) -> Vec<f64> {
        let (x, y) = both.split_at_mut(self.structure.variables);
        self.factorisation.solve(&self.structure, &self.metric, x, y);
        both
    }

    /// The (force, residual) that a (Δx, Δy) solves exactly.
    fn image(&self, both: &[f64]) -> Vec<f64> {
        let (mut image, (x, y)) = (vec![0.0; both.len()], both.split_at(self.structure.variables));
        let (force, residual) = image.split_at_mut(x.len());
        self.metric.add_product(&self.structure, x, force);
        add_product(&self.structure.constraints, Product::Transposed, -1.0, y, force);
        add_product(&self.structure.constraints, Product::Plain, 1.0, x, residual);
        self.structure.ranks.add_up(residual);
        image
    }

    fn norm(&self, both: &[f64]) -> f64 {
        self.structure.dot(both, both).sqrt()
    }

    /// Takes out the factorisation's regularisation and rounding by generalised conjugate residuals.
    /// Plain refinement would crawl along the few directions in which the regularisation dominates.
    fn refine(&mut self, target: Vec<f64>, mut solution: Vec<f64>) -> Vec<f64> {
        let subtract = |from: &mut [f64], factor: f64, v: &[f64]| {
            from.iter_mut().zip(v).for_each(|(entry, part)| *entry -= factor * part)
        };
        let (enough, mut error) = (1e-12 * self.norm(&target), target);
        subtract(&mut error, 1.0, &self.image(&solution));
        let (mut earlier, mut size, mut idle) =
            (Vec::<(Vec<f64>, Vec<f64>, f64)>::new(), self.norm(&error), 0);
        while size > enough && earlier.len() < self.refinements && idle < 2 {
            let mut correction = self.approximate(error.clone());
            let mut image = self.image(&correction);
            for (other, other_image, square) in &earlier {
                let part = self.structure.dot(&image, other_image) / square;
                subtract(&mut correction, part, other);
                subtract(&mut image, part, other_image);
            }
            let square = self.structure.dot(&image, &image);
            let step = self.structure.dot(&error, &image) / square;
            // A singular system leaves an error that only an enormous step would dent.
            if step.is_nan() || step.abs() > 1e6 {
                break;
            }
            subtract(&mut solution, -step, &correction);
            subtract(&mut error, step, &image);
            idle = if self.norm(&error) > 0.5 * size { idle + 1 } else { 0 };
            size = self.norm(&error);
            earlier.push((correction, image, square));
        }
        solution
    }
}
