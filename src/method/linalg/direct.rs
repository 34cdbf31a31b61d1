//! Solves the system by a factorisation on the host, with iterative refinement.

use std::sync::Arc;

use faer::Mat;

use super::augmented::Augmented;
use super::choice::{Budget, CHEAP, FLOPS_PER_READ, FLOPS_TO_ORDER, SPARSE_PENALTY};
use super::reduced::{ByRows, ByVariables};
use super::refinement::Refinable;
use super::system::{Factorisation, Metric, Pattern, add_product};
use crate::backend::{Backend, Product, Vector};
use crate::geometry::BlockMetric;
use crate::halt::{FLOPS_PER_ENTRY, Halt};
use crate::method::Form;
use crate::method::accuracy::NOISE;
use crate::method::iterate::HostCurvature;
use crate::method::model::Rows;
use crate::problem::Matrix;

/// Dense matrices go into a sparse factorisation only up to this many entries.
const MOST_DENSE_ENTRIES: f64 = 2e7;
/// Refinement triples the passes over a dense A. From this many entries on, it is left to the next
/// iteration, which does it for free.
const LARGE_DENSE: f64 = 1e6;
/// Refinement may leave this share of the error that the caller allows.
const REFINED_SHARE: f64 = 1e-4;
/// A plain solve takes as long as this many flops for each entry, and a refined one twice that.
const FLOPS_TO_SOLVE: f64 = 50.0;
/// A variable's share of a solve, in entries.
const ENTRIES_PER_VARIABLE: usize = 20;
const MOST_SPARE_SOLVES: f64 = 3.0;
/// The first shift that is tried on a metric which is not positive, and how many ever larger ones.
const FIRST_SHIFT: f64 = 1e-6;
pub(super) const MOST_SHIFTS: i32 = 40;

pub(crate) struct Direct {
    pattern: Arc<Pattern>,
    metric: Metric,
    /// Lost, with the work on it, if the run had to stop.
    factorisation: Option<Box<dyn Factorisation>>,
    flops: f64,
    is_refined: bool,
    /// Further solves that would cost less than they save in factorisations.
    pub spare_solves: usize,
}

impl Direct {
    /// If no factor fits the memory by now, its solutions are NaN.
    pub(super) fn for_cones(pattern: Pattern) -> Self {
        Self::plan(pattern.clone(), Budget::UNLIMITED).unwrap_or_else(|| Self {
            pattern: pattern.into(),
            metric: Metric::default(),
            factorisation: None,
            flops: 0.0,
            is_refined: false,
            spare_solves: 0,
        })
    }

    /// Whether a problem's cones leave some factorisation possible.
    pub fn fits(form: &Form, halt: &Halt) -> bool {
        let pattern = Pattern::coupled(form, halt);
        form.cones.is_empty()
            || ByRows::flops(&pattern).or(ByVariables::flops(&pattern)).is_some()
            || Self::plan(pattern, Budget::UNLIMITED).is_some()
    }

    /// The cheapest factorisation, if any is within the budget.
    pub(super) fn plan(pattern: Pattern, budget: Budget) -> Option<Self> {
        let pattern = Arc::new(pattern);
        let dense_entries =
            pattern.matrices().filter(|matrix| matrix.is_dense()).map(Matrix::stored).sum::<usize>() as f64;
        let (shared, in_cones) =
            (Arc::clone(&pattern), pattern.cones.iter().map(|own| own.len().pow(2)).sum::<usize>());
        let choose = move || Self::cheapest(&shared, budget, dense_entries);
        let (flops, factorisation) =
            match pattern.halt.unless_stopped(FLOPS_PER_ENTRY * (pattern.stored() + in_cones) as f64, choose)
            {
                Some(cheapest) => pattern.everywhere(cheapest).map(|(flops, own)| (flops, Some(own)))?,
                None => (0.0, None),
            };
        log::trace!("factorising on the CPU, at {flops:.1e} flops each time");
        let is_refined = !pattern.curved.is_empty() || pattern.total(dense_entries) <= LARGE_DENSE;
        let entries = pattern.total((pattern.stored() + ENTRIES_PER_VARIABLE * pattern.variables) as f64);
        let of_factor = 2.0 * FLOPS_PER_READ * factorisation.as_ref().map_or(0, |own| own.stored()) as f64;
        let solve_flops = (entries * FLOPS_TO_SOLVE + of_factor) * if is_refined { 2.0 } else { 1.0 };
        let spare_solves = (pattern.total(flops) / solve_flops).min(MOST_SPARE_SOLVES) as usize;
        Some(Self { pattern, metric: Metric::default(), factorisation, flops, is_refined, spare_solves })
    }

    fn cheapest(
        pattern: &Pattern,
        Budget { flops: budget, may_order }: Budget,
        dense_entries: f64,
    ) -> Option<(f64, Box<dyn Factorisation>)> {
        let mut options = Vec::<(f64, Box<dyn Factorisation>)>::new();
        // Only the reduction to the rows serves variables that are split among ranks.
        let is_whole = !pattern.is_split();
        // The reductions lose digits that the whole system keeps.
        if pattern.is_careful
            && pattern.convex
            && is_whole
            && !pattern.has_custom
            && dense_entries <= LARGE_DENSE
            && let Some((whole, flops)) = Augmented::plan(pattern, SPARSE_PENALTY * CHEAP)
        {
            return Some((flops, Box::new(whole)));
        }
        let by_variables = ByVariables::flops(pattern).filter(|_| is_whole);
        options.extend(by_variables.map(|flops| (flops, Box::new(ByVariables::default()) as _)));
        options.extend(ByRows::flops(pattern).map(|flops| (flops, Box::new(ByRows::new(pattern)) as _)));
        let dense_flops = options.iter().map(|option| option.0).fold(budget, f64::min);
        let is_sparse_enough = dense_entries <= (dense_flops / FLOPS_TO_ORDER).min(MOST_DENSE_ENTRIES);
        // Only the reduction to the variables tells whether a metric is positive within the constraints.
        let needs_the_variables =
            pattern.has_custom || !pattern.convex && by_variables.is_some_and(|flops| flops <= CHEAP);
        if may_order && is_whole && !needs_the_variables && is_sparse_enough {
            let sparse = Augmented::plan(pattern, dense_flops);
            options.extend(sparse.map(|(sparse, flops)| (flops, Box::new(sparse) as _)));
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
        let n = self.pattern.variables;
        let custom = curvature.as_ref().filter(|_| self.pattern.has_custom).map(|curvature| {
            if let Some(formed) = (curvature.formed)() {
                return formed;
            }
            let mut hessian = Mat::<f64>::zeros(n, n);
            for j in (0..n).take_while(|_| !self.pattern.halt.is_due()) {
                hessian
                    .col_as_slice_mut(j)
                    .copy_from_slice(&(curvature.opaque)((0..n).map(|i| f64::from(i == j)).collect()));
            }
            // Of an entry and its mirror image, trust the one from the longer difference step.
            Mat::from_fn(n, n, |i, j| {
                if (weights[j], j) >= (weights[i], i) { hessian[(i, j)] } else { hessian[(j, i)] }
            })
        });
        if self.pattern.cones_are_pure && !cones.is_empty() {
            self.pattern.cones.iter().for_each(|range| Arc::make_mut(&mut weights)[range.clone()].fill(0.0));
        }
        let (coupled, last_shift) = (curvature.is_some(), self.metric.shift);
        let curvatures = curvature.map_or(Vec::new(), |curvature| curvature.curvatures);
        let mut metric = Metric { weights, cones, coupled, curvatures, custom, shift: 0.0 };
        let first_shift = if last_shift > 0.0 { last_shift / 4.0 } else { FIRST_SHIFT };
        let (Some(mut factorisation), pattern) = (self.factorisation.take(), Arc::clone(&self.pattern))
        else {
            return;
        };
        let factorise = move || {
            for attempt in 0..MOST_SHIFTS {
                if factorisation.factorise(&pattern, &metric) || pattern.convex || pattern.halt.is_due() {
                    break;
                }
                metric.shift = first_shift * 4f64.powi(attempt);
            }
            (Some(factorisation), metric)
        };
        let flops = self.flops + FLOPS_TO_SOLVE * self.pattern.stored() as f64;
        self.pattern.halt.spend(flops / FLOPS_PER_READ);
        (self.factorisation, self.metric) =
            self.pattern.halt.unless_stopped(flops, factorise).unwrap_or_default();
    }

    pub fn solve(
        &mut self,
        backend: &dyn Backend,
        rhs: &Vector,
        residual: &Rows,
        accuracy: f64,
        dx: &mut Vector,
        dy: &mut Rows,
    ) {
        let parts = [rhs, &residual.simplices, &residual.equalities].map(|part| backend.download(part));
        let target = [&parts[0][..], &parts[1], &parts[2]].concat();
        let mut x = if self.is_refined && self.factorisation.is_some() {
            let share = if self.pattern.is_careful { 0.0 } else { REFINED_SHARE * accuracy };
            self.refined(target, share.max(NOISE), &self.pattern.halt.clone())
        } else {
            self.approximate(target)
        };
        let equalities = x.split_off(x.len() - parts[2].len());
        *dy = Rows {
            equalities: backend.vector(equalities),
            simplices: backend.vector(x.split_off(rhs.len())),
        };
        *dx = backend.vector(x);
    }
}

/// Its solutions are (Δx, Δy), and its right-hand sides (rhs, residual).
impl Refinable for Direct {
    fn approximate(&mut self, mut both: Vec<f64>) -> Vec<f64> {
        self.pattern.halt.spend(
            FLOPS_TO_SOLVE / FLOPS_PER_READ
                * (self.pattern.stored() + ENTRIES_PER_VARIABLE * self.pattern.variables) as f64,
        );
        let (x, y) = both.split_at_mut(self.pattern.variables);
        match &mut self.factorisation {
            Some(factorisation) => factorisation.solve(&self.pattern, &self.metric, x, y),
            None => x.fill(f64::NAN),
        }
        both
    }

    fn image(&self, both: &[f64]) -> Vec<f64> {
        let (mut image, (x, y)) = (vec![0.0; both.len()], both.split_at(self.pattern.variables));
        let (rhs, residual) = image.split_at_mut(x.len());
        self.metric.add_product(&self.pattern, x, rhs);
        add_product(&self.pattern.constraints, Product::Transposed, -1.0, y, rhs);
        add_product(&self.pattern.constraints, Product::Plain, 1.0, x, residual);
        self.pattern.add_up(residual);
        image
    }

    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        self.pattern.dot(a, b)
    }
}
