//! The system for a diagonal metric: a weighted projection onto the equality constraints.

use std::sync::Arc;

use super::choice::{Budget, most_steps};
use super::conjugate::{Conjugate, Ending, System};
use super::direct::Direct;
use super::preconditioner::Preconditioner;
use super::system::Pattern;
use crate::backend::{Operator, Product, Vector};
use crate::geometry::BlockMetric;
use crate::method::Model;
use crate::method::model::Rows;

/// The steps that take a card as long as a Gram matrix in `f64` would, after which it forms those.
const MOST_ROUGH_STEPS: usize = 16;

/// Solves Δx = weights ∘ (rhs + EᵀΔy) and E·Δx = residual.
pub(crate) struct Projection<'a> {
    model: &'a Model<'a>,
    /// H⁻¹, which the caller fills in before [`Self::prepare`].
    pub weights: Vector,
    /// The cones' blocks of H, which [`Self::prepare`] takes.
    pub cones: Vec<Arc<BlockMetric>>,
    blocks: Blocks<'a>,
    equalities: Equalities<'a>,
    /// Whether slow convergence may lead to a factorisation.
    may_factorise: bool,
}

enum Equalities<'a> {
    None,
    Direct(Box<Direct>),
    Conjugate(Box<Iterative<'a>>),
}

/// The simplices' part, which has a closed form.
struct Blocks<'a> {
    model: &'a Model<'a>,
    /// 1/Σ weights over each simplex.
    inverse_sums: Vector,
    /// −Δy for each simplex.
    shift: Vector,
}

/// Conjugate gradients on A P Aᵀ, with P the weighted projection within the simplices.
struct Iterative<'a> {
    conjugate: Conjugate<'a>,
    preconditioner: Preconditioner,
    /// The steps of the first solve after the preconditioner was built.
    fresh_steps: Option<usize>,
    transposed: Vector,
    projected: Vector,
}

impl Blocks<'_> {
    /// out ← weights ∘ (rhs − shift), with each simplex's shift such that `out` sums to `residual`.
    fn project(&mut self, weights: &Vector, rhs: &Vector, residual: Option<&Vector>, out: &mut Vector) {
        let backend = self.model.backend;
        let Some(simplices) = &self.model.simplices else {
            backend.scaled_difference(weights, rhs, 0.0, out);
            return;
        };
        backend.segment_dot(&simplices.partition, weights, Some(rhs), &mut self.shift);
        if let Some(residual) = residual {
            backend.combine(-1.0, 1.0, residual, &mut self.shift);
        }
        backend.scale(&self.inverse_sums, &mut self.shift);
        simplices.with_spread(backend, &self.shift, |shift| {
            _ = backend.scaled_difference(weights, rhs, shift, out)
        });
    }
}

struct Normal<'s, 'a> {
    operator: &'s Operator,
    weights: &'s Vector,
    blocks: &'s mut Blocks<'a>,
    preconditioner: &'s mut Preconditioner,
    transposed: &'s mut Vector,
    projected: &'s mut Vector,
}

impl System for Normal<'_, '_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        let backend = self.blocks.model.backend;
        backend.multiply(self.operator, Product::Transposed, v, self.transposed);
        self.blocks.project(self.weights, self.transposed, None, self.projected);
        backend.multiply(self.operator, Product::Plain, self.projected, out);
    }

    fn precondition(&mut self, residual: &mut Vector, out: &mut Vector) {
        self.preconditioner.apply(self.blocks.model, residual, out);
    }
}

impl<'a> Projection<'a> {
    /// For a first-order method, whose many cheap iterations must not move long vectors.
    pub fn for_gradients(model: &'a Model<'a>) -> Self {
        Self::new(model, model.backend.traits().on_host)
    }

    pub(super) fn is_direct(&self) -> bool {
        matches!(self.equalities, Equalities::Direct(_))
    }

    pub(super) fn spare_solves(&self) -> usize {
        if let Equalities::Direct(direct) = &self.equalities { direct.spare_solves } else { 0 }
    }

    pub(super) fn new(model: &'a Model<'a>, may_factorise: bool) -> Self {
        let conic = (!model.form.cones.is_empty()).then(|| {
            Equalities::Direct(Box::new(Direct::for_cones(Pattern::diagonal(model.form, model.halt))))
        });
        let equalities = conic.or_else(|| {
            model.form.equalities.as_ref().zip(model.equalities.as_ref()).map(|(equalities, uploaded)| {
                let matrix = &equalities.matrix;
                let budget = Budget::of_normal_equations(
                    matrix,
                    Preconditioner::flops(matrix.nrows()),
                    model.backend.traits(),
                );
                let plan = |budget| Direct::plan(Pattern::diagonal(model.form, model.halt), budget);
                match budget.filter(|_| may_factorise).and_then(plan) {
                    Some(direct) => Equalities::Direct(Box::new(direct)),
                    None => Equalities::Conjugate(Box::new(Iterative {
                        conjugate: Conjugate::new(model.row_backend, matrix.nrows()),
                        preconditioner: Preconditioner::new(model, matrix, &uploaded.operator),
                        fresh_steps: None,
                        transposed: model.zeros(),
                        projected: model.zeros(),
                    })),
                }
            })
        });
        let equalities = equalities.unwrap_or(Equalities::None);
        let blocks = Blocks { model, inverse_sums: model.rows().simplices, shift: model.rows().simplices };
        Self { model, weights: model.zeros(), cones: Vec::new(), blocks, equalities, may_factorise }
    }

    /// Takes in new weights. Unless they have `changed_much`, the last preconditioner is kept for
    /// as long as it works.
    pub fn prepare(&mut self, changed_much: bool) {
        let (model, backend) = (self.model, self.model.backend);
        match (&mut self.equalities, &model.equalities) {
            (Equalities::Direct(direct), _) => {
                return direct.prepare(
                    backend.download(&self.weights),
                    std::mem::take(&mut self.cones),
                    None,
                );
            }
            (Equalities::Conjugate(iterative), Some(equalities))
                if changed_much
                    || iterative
                        .fresh_steps
                        .is_none_or(|fresh| iterative.conjugate.steps > 2 * fresh + 8) =>
            {
                iterative.preconditioner.prepare(model, &equalities.operator, &self.weights);
                iterative.fresh_steps = None;
            }
            _ => {}
        }
        if let Some(simplices) = &model.simplices {
            backend.segment_dot(&simplices.partition, &self.weights, None, &mut self.blocks.inverse_sums);
            backend.invert(0.0, &mut self.blocks.inverse_sums);
        }
    }

    pub fn solve(&mut self, rhs: &Vector, residual: &Rows, accuracy: f64, dx: &mut Vector, dy: &mut Rows) {
        let Self { model, weights, blocks, .. } = self;
        let backend = model.backend;
        if let Equalities::Direct(direct) = &mut self.equalities {
            return direct.solve(backend, rhs, residual, accuracy, dx, dy);
        }
        blocks.project(weights, rhs, Some(&residual.simplices), dx);
        if let (Equalities::Conjugate(iterative), Some(equalities)) =
            (&mut self.equalities, &model.equalities)
        {
            let (Iterative { conjugate, preconditioner, transposed, projected, fresh_steps }, operator) =
                (&mut **iterative, &equalities.operator);
            backend.assign(&residual.equalities, &mut conjugate.residual);
            backend.multiply_add(operator, Product::Plain, -1.0, dx, &mut conjugate.residual);
            backend.assign(0.0, &mut dy.equalities);
            let single = backend.traits().is_single();
            let is_rough = preconditioner.is_rough();
            let most_steps = most_steps(backend.traits(), self.may_factorise);
            let most_steps = if is_rough { MOST_ROUGH_STEPS } else { most_steps };
            let mut normal = Normal { operator, weights, blocks, preconditioner, transposed, projected };
            let ending = conjugate.solve(model, &mut normal, accuracy, most_steps, &mut dy.equalities);
            fresh_steps.get_or_insert(conjugate.steps);
            log::trace!("{} conjugate-gradient steps on the equalities", conjugate.steps);
            if ending != Ending::Converged && is_rough {
                preconditioner.sharpen();
                self.prepare(true);
                return self.solve(rhs, residual, accuracy, dx, dy);
            }
            if ending != Ending::Converged && !single && std::mem::take(&mut self.may_factorise) {
                if let Some(direct) =
                    Direct::plan(Pattern::diagonal(model.form, model.halt), Budget::LAST_RESORT)
                {
                    self.equalities = Equalities::Direct(Box::new(direct));
                    self.prepare(true);
                }
                return self.solve(rhs, residual, accuracy, dx, dy);
            }
            backend.assign(rhs, transposed);
            backend.multiply_add(operator, Product::Transposed, 1.0, &dy.equalities, transposed);
            blocks.project(weights, transposed, Some(&residual.simplices), dx);
        }
        backend.mix(-1.0, 0.0, &blocks.shift, 0.0, &mut dy.simplices);
    }
}

#[test]
fn a_conjugate_gradient_step_on_a_gpu_reads_the_matrix_twice() {
    use crate::backend::gpu::{Gpu, Real};
    use crate::problem::Matrix;

    let Some(connection) = crate::backend::tests::connection() else { return };
    let (rows, n, gpu, halt) = (12, 4000, Gpu::new(connection, Real::F32), Default::default());
    let matrix = Matrix::dense(rows, n, (0..rows * n).map(|k| ((k * k) as f64).sin()).collect());
    let equalities = Some(crate::problem::Equalities { matrix, rhs: vec![1.0; rows] });
    let form = crate::method::Form { equalities, ..crate::method::Form::orthant(n, Vec::new()) };
    let model = Model::new(&gpu, &form, &halt);
    let mut projection = Projection::for_gradients(&model);
    model.backend.assign(1.0, &mut projection.weights);
    projection.prepare(true);
    let (before, rhs) = (gpu.usage().matrix_entries, model.backend.copy_of(n, 1.0));
    projection.solve(&rhs, &model.rows(), 0.9, &mut model.zeros(), &mut model.rows());
    // One step is enough, and none is taken to fill a batch. Two more passes frame the solve.
    assert_eq!((gpu.usage().matrix_entries - before) / (rows * n) as u64, 2 + 2);
}
