//! Solves the system by a factorisation on the host, with iterative refinement.

use std::sync::Arc;

use faer::Mat;

use super::augmented::Augmented;
use super::reduced::{ByRows, ByVariables};
use super::system::{Factorisation, Metric, Structure, add_product};
use crate::backend::{Backend, Product, Vector};
use crate::geometry::BlockMetric;
use crate::halt::{FLOPS_PER_ENTRY, Halt};
use crate::method::Form;
use crate::method::iterate::HostCurvature;
use crate::method::model::Rows;
use crate::problem::Matrix;

/// How much slower a sparse factorisation's flops are than a dense one's.
const SPARSE_PENALTY: f64 = 4.0;
/// Dense matrices go into a sparse factorisation only up to this many entries.
const MOST_DENSE_ENTRIES: f64 = 2e7;
/// Ordering one entry takes as long as this many dense flops.
const FLOPS_TO_ORDER: f64 = 1e4;
/// Refinement triples the passes over a dense A. From this many entries on, it is left to the next
/// iteration, which does it for free.
const LARGE_DENSE: f64 = 1e6;
const MOST_REFINEMENTS: usize = 12;
/// Refinement may leave this share of the error that the caller allows, and this of the right-hand side.
const REFINED_SHARE: f64 = 1e-4;
const REFINED: f64 = 1e-12;
/// A singular system leaves an error that only a longer step than this would dent.
const LONGEST_REFINEMENT: f64 = 1e6;
/// A plain solve takes as long as this many flops for each entry, and a refined one four times that.
const FLOPS_TO_SOLVE: f64 = 50.0;
/// A variable's share of a solve, in entries.
const ENTRIES_PER_VARIABLE: usize = 20;
const MOST_SPARE_SOLVES: f64 = 3.0;
/// The first shift that is tried on a metric which is not positive, and how many ever larger ones.
const FIRST_SHIFT: f64 = 1e-6;
const MOST_SHIFTS: i32 = 40;

pub(crate) struct Direct {
    structure: Arc<Structure>,
    metric: Metric,
    /// Lost, with the work on it, if the run had to stop.
    factorisation: Option<Box<dyn Factorisation>>,
    flops: f64,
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
    pub fn fits(form: &Form, halt: &Halt) -> bool {
        let structure = Structure::coupled(form, halt);
        form.cones.is_empty()
            || ByRows::flops(&structure).or(ByVariables::flops(&structure)).is_some()
            || Self::plan(structure, f64::INFINITY, true).is_some()
    }

    /// The cheapest factorisation, if it takes at most `budget` flops. A sparse one is considered
    /// only if it is worth the time to `order` the matrix.
    pub(super) fn plan(structure: Structure, budget: f64, order: bool) -> Option<Self> {
        let structure = Arc::new(structure);
        let dense_entries =
            structure.matrices().filter(|matrix| matrix.is_dense()).map(Matrix::stored).sum::<usize>() as f64;
        let shared = Arc::clone(&structure);
        let choose = move || Self::cheapest(&shared, budget, order, dense_entries);
        let (flops, factorisation) =
            match structure.halt.unless_stopped(FLOPS_PER_ENTRY * structure.stored() as f64, choose) {
                Some(cheapest) => structure.everywhere(cheapest).map(|(flops, own)| (flops, Some(own)))?,
                None => (0.0, None),
            };
        log::trace!("factorising on the CPU, at {flops:.1e} flops each time");
        let is_refined = !structure.curved.is_empty() || structure.total(dense_entries) <= LARGE_DENSE;
        let entries =
            structure.total((structure.stored() + ENTRIES_PER_VARIABLE * structure.variables) as f64);
        let solve_flops = entries * FLOPS_TO_SOLVE * if is_refined { 4.0 } else { 1.0 };
        let spare_solves = (structure.total(flops) / solve_flops).min(MOST_SPARE_SOLVES) as usize;
        Some(Self {
            structure,
            metric: Metric::default(),
            factorisation,
            flops,
            refinements: if is_refined { MOST_REFINEMENTS } else { 0 },
            spare_solves,
        })
    }

    fn cheapest(
        structure: &Structure,
        budget: f64,
        order: bool,
        dense_entries: f64,
    ) -> Option<(f64, Box<dyn Factorisation>)> {
        let mut options = Vec::<(f64, Box<dyn Factorisation>)>::new();
        // Only the reduction to the rows serves variables that are split among ranks.
        let is_whole = !structure.is_split();
        // The reductions lose digits that the whole system keeps.
        if structure.is_careful
            && structure.convex
            && is_whole
            && !structure.has_custom
            && dense_entries <= LARGE_DENSE
            && let Some((whole, flops)) = Augmented::plan(structure, Self::CHEAP)
        {
            return Some((SPARSE_PENALTY * flops, Box::new(whole)));
        }
        let by_variables = ByVariables::flops(structure).filter(|_| is_whole);
        options.extend(by_variables.map(|flops| (flops, Box::new(ByVariables::default()) as _)));
        options.extend(ByRows::flops(structure).map(|flops| (flops, Box::new(ByRows::new(structure)) as _)));
        let dense_flops = options.iter().map(|option| option.0).fold(budget, f64::min);
        let is_sparse_enough = dense_entries <= (dense_flops / FLOPS_TO_ORDER).min(MOST_DENSE_ENTRIES);
        // Only the reduction to the variables tells whether a metric is positive within the constraints.
        let needs_the_variables = structure.has_custom
            || !structure.convex && by_variables.is_some_and(|flops| flops <= Self::CHEAP);
        if order && is_whole && !needs_the_variables && is_sparse_enough {
            let sparse = Augmented::plan(structure, dense_flops / SPARSE_PENALTY);
            options.extend(sparse.map(|(sparse, flops)| (SPARSE_PENALTY * flops, Box::new(sparse) as _)));
        }
        options.into_iter().filter(|option| option.0 <= budget).min_by(|a, b| a.0.total_cmp(&b.0))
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
            let columns = (0..n).take_while(|_| !self.structure.halt.is_due());
            for (j, term) in columns.flat_map(|j| curvature.custom.iter().map(move |term| (j, term))) {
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
        let bends = curvature.map_or(Vec::new(), |curvature| curvature.bends);
        let mut metric = Metric { weights, cones, coupled, bends, custom, shift: 0.0 };
        let first_shift = if last_shift > 0.0 { last_shift / 4.0 } else { FIRST_SHIFT };
        let (Some(mut factorisation), structure) = (self.factorisation.take(), Arc::clone(&self.structure))
        else {
            return;
        };
        let factorise = move || {
            for attempt in 0..MOST_SHIFTS {
                if factorisation.factorise(&structure, &metric) || structure.convex || structure.halt.is_due()
                {
                    break;
                }
                metric.shift = first_shift * 4f64.powi(attempt);
            }
            (Some(factorisation), metric)
        };
        let flops = self.flops + FLOPS_TO_SOLVE * self.structure.stored() as f64;
        (self.factorisation, self.metric) =
            self.structure.halt.unless_stopped(flops, factorise).unwrap_or_default();
    }

    pub fn solve(
        &mut self,
        backend: &dyn Backend,
        force: &Vector,
        residual: &Rows,
        accuracy: f64,
        dx: &mut Vector,
        dy: &mut Rows,
    ) {
        let parts = [force, &residual.simplices, &residual.equalities].map(|part| backend.download(part));
        let target = [&parts[0][..], &parts[1], &parts[2]].concat();
        let first = self.approximate(target.clone());
        let mut x = if self.refinements > 0 && self.factorisation.is_some() {
            self.refine(target, first, if self.structure.is_careful { 0.0 } else { REFINED_SHARE * accuracy })
        } else {
            first
        };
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
        match &mut self.factorisation {
            Some(factorisation) => factorisation.solve(&self.structure, &self.metric, x, y),
            None => x.fill(f64::NAN),
        }
        both
    }

    /// The (force, residual) that a (Δx, Δy) solves exactly.
    fn image(&self, both: &[f64]) -> Vec<f64> {
        let (mut image, (x, y)) = (vec![0.0; both.len()], both.split_at(self.structure.variables));
        let (force, residual) = image.split_at_mut(x.len());
        self.metric.add_product(&self.structure, x, force);
        add_product(&self.structure.constraints, Product::Transposed, -1.0, y, force);
        add_product(&self.structure.constraints, Product::Plain, 1.0, x, residual);
        self.structure.add_up(residual);
        image
    }

    fn norm(&self, both: &[f64]) -> f64 {
        self.structure.dot(both, both).sqrt()
    }

    /// Takes out the factorisation's regularisation and rounding by generalised conjugate residuals.
    /// Plain refinement would crawl along the few directions in which the regularisation dominates.
    fn refine(&mut self, target: Vec<f64>, mut solution: Vec<f64>, share: f64) -> Vec<f64> {
        let subtract = |from: &mut [f64], factor: f64, v: &[f64]| {
            from.iter_mut().zip(v).for_each(|(entry, part)| *entry -= factor * part)
        };
        let (enough, mut error) = (share.max(REFINED) * self.norm(&target), target);
        subtract(&mut error, 1.0, &self.image(&solution));
        let (mut earlier, mut size, mut idle) =
            (Vec::<(Vec<f64>, Vec<f64>, f64)>::new(), self.norm(&error), 0);
        while size > enough
            && earlier.len() < self.refinements
            && idle < 2
            && self.structure.halt.reason().is_none()
        {
            let mut correction = self.approximate(error.clone());
            let mut image = self.image(&correction);
            for (other, other_image, square) in &earlier {
                let part = self.structure.dot(&image, other_image) / square;
                subtract(&mut correction, part, other);
                subtract(&mut image, part, other_image);
            }
            let square = self.structure.dot(&image, &image);
            let step = self.structure.dot(&error, &image) / square;
            if step.is_nan() || step.abs() > LONGEST_REFINEMENT {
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
