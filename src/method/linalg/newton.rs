//! The system whose metric is a diagonal plus the coupled part of the objective's Hessian.

use std::sync::Arc;

use super::choice::{Budget, most_steps};
use super::conjugate::{Conjugate, Ending, System};
use super::direct::{Direct, MOST_SHIFTS};
use super::multilevel::Multilevel;
use super::projection::Projection;
use super::system::Pattern;
use crate::backend::Vector;
use crate::geometry::BlockMetric;
use crate::method::model::Rows;
use crate::method::{Iterate, Model};

/// An inexact Newton step: the residual that it leaves is in the next right-hand side.
const ACCURACY: f64 = 0.02;
/// A projection that serves as a preconditioner must be all but exact.
const PROJECTION_ACCURACY: f64 = 1e-10;
/// The first shift of an indefinite metric, as a share of the right-hand side.
const FIRST_SHIFT: f64 = 1e-4;

pub(crate) struct NewtonSystem<'a> {
    model: &'a Model<'a>,
    solver: Solver<'a>,
}

enum Solver<'a> {
    /// The objective is separable, so the metric is diagonal.
    Diagonal(Box<Projection<'a>>),
    Direct {
        weights: Vector,
        direct: Box<Direct>,
    },
    Conjugate(Box<Projected<'a>>),
}

/// Conjugate gradients within the constraints, preconditioned by the metric's diagonal.
struct Projected<'a> {
    diagonal: Vector,
    projection: Projection<'a>,
    multilevel: Option<Multilevel>,
    conjugate: Conjugate<'a>,
    no_residual: Rows,
    change: Rows,
    /// What is added to the diagonal to make the metric positive.
    shift: f64,
    may_factorise: bool,
}

struct Metric<'s, 'a> {
    model: &'a Model<'a>,
    iterate: &'s mut Iterate<'a>,
    diagonal: &'s Vector,
    shift: f64,
    projection: &'s mut Projection<'a>,
    multilevel: &'s mut Option<Multilevel>,
    no_residual: &'s Rows,
    change: &'s mut Rows,
    multipliers: &'s mut Rows,
}

impl System for Metric<'_, '_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        self.model.backend.scaled_difference(v, self.diagonal, -self.shift, out);
        self.iterate.add_coupled_product(v, out);
    }

    fn precondition(&mut self, residual: &mut Vector, out: &mut Vector) {
        self.projection.solve(residual, self.no_residual, PROJECTION_ACCURACY, out, self.change);
        self.multilevel.iter_mut().for_each(|levels| levels.correct(self.model.backend, residual, out));
        // Moving the multipliers' part out of the residual at every step keeps it from swamping
        // the rest in rounding, and leaves the multipliers summed up at the end.
        self.model.add_transposed(1.0, self.change, residual);
        self.multipliers.combine(self.model.backend, 1.0, self.change, 1.0);
    }
}

impl<'a> NewtonSystem<'a> {
    pub fn new(model: &'a Model<'a>, is_careful: bool) -> Self {
        let form = model.form;
        let is_diagonal = form.is_separable() && (form.cones.is_empty() || form.is_linear());
        if is_diagonal && !(is_careful && form.equalities.is_some() && model.backend.traits().on_host) {
            return Self { model, solver: Solver::Diagonal(Box::new(Projection::new(model, true))) };
        }
        let pattern = Pattern { is_careful, ..Pattern::coupled(form, model.halt) };
        let budget = Budget::of_a_hessian(form, pattern.stored() as f64);
        let direct = if form.cones.is_empty() {
            Direct::plan(pattern, budget)
        } else {
            Some(Direct::for_cones(pattern))
        };
        let solver = match direct {
            Some(direct) => Solver::Direct { weights: model.zeros(), direct: Box::new(direct) },
            None => Solver::Conjugate(Box::new(Projected {
                diagonal: model.zeros(),
                projection: Projection::new(model, true),
                multilevel: Multilevel::of(model),
                conjugate: Conjugate::new(model.backend, form.variables),
                no_residual: model.rows(),
                change: model.rows(),
                shift: 0.0,
                may_factorise: true,
            })),
        };
        Self { model, solver }
    }

    /// The diagonal part of the metric, which the caller fills in before [`Self::prepare`].
    pub fn diagonal(&mut self) -> &mut Vector {
        match &mut self.solver {
            Solver::Diagonal(projection) => &mut projection.weights,
            Solver::Direct { weights, .. } => weights,
            Solver::Conjugate(projected) => &mut projected.diagonal,
        }
    }

    /// Whether it solves by a factorisation, and so all but exactly.
    pub fn is_direct(&self) -> bool {
        match &self.solver {
            Solver::Diagonal(projection) => projection.is_direct(),
            Solver::Direct { .. } => true,
            Solver::Conjugate(_) => false,
        }
    }

    /// How many further solves are worth making with one factorisation.
    pub fn spare_solves(&self) -> usize {
        match &self.solver {
            Solver::Diagonal(projection) => projection.spare_solves(),
            Solver::Direct { direct, .. } => direct.spare_solves,
            Solver::Conjugate(_) => 0,
        }
    }

    /// Takes in the diagonal, the cones' blocks and, if there is an iterate, its curvature.
    pub fn prepare(&mut self, cones: Vec<Arc<BlockMetric>>, iterate: Option<&Iterate<'_>>) {
        let backend = self.model.backend;
        match &mut self.solver {
            Solver::Diagonal(projection) => {
                backend.invert(0.0, &mut projection.weights);
                projection.cones = cones;
                projection.prepare(true);
            }
            Solver::Direct { weights, direct } => {
                backend.invert(0.0, weights);
                direct.prepare(backend.download(weights), cones, iterate.map(Iterate::host_curvature));
            }
            Solver::Conjugate(projected) => {
                projected.shift /= 4.0;
                projected.prepare(self.model, iterate);
            }
        }
    }

    /// Solves the system, given the same iterate, or none, as [`Self::prepare`] was.
    pub fn solve(
        &mut self,
        iterate: Option<&mut Iterate<'a>>,
        rhs: &Vector,
        residual: &Rows,
        accuracy: f64,
        dx: &mut Vector,
        dy: &mut Rows,
    ) {
        let model = self.model;
        match (&mut self.solver, iterate) {
            (Solver::Diagonal(projection), _) => projection.solve(rhs, residual, accuracy, dx, dy),
            (Solver::Direct { direct, .. }, _) => {
                direct.solve(model.backend, rhs, residual, accuracy, dx, dy)
            }
            (Solver::Conjugate(projected), None) => {
                projected.projection.solve(rhs, residual, accuracy, dx, dy)
            }
            (Solver::Conjugate(projected), Some(iterate)) => {
                let converged = projected.solve(model, iterate, rhs, residual, dx, dy);
                if converged
                    || model.backend.traits().is_single()
                    || !std::mem::take(&mut projected.may_factorise)
                {
                    return;
                }
                let Some(direct) =
                    Direct::plan(Pattern::coupled(model.form, model.halt), Budget::LAST_RESORT)
                else {
                    return;
                };
                let weights = std::mem::replace(&mut projected.diagonal, model.backend.zeros(0));
                self.solver = Solver::Direct { weights, direct: Box::new(direct) };
                self.prepare(Vec::new(), Some(iterate));
                self.solve(Some(iterate), rhs, residual, accuracy, dx, dy);
            }
        }
    }
}

impl<'a> Projected<'a> {
    fn prepare(&mut self, model: &Model<'_>, iterate: Option<&Iterate<'_>>) {
        let weights = &mut self.projection.weights;
        model.backend.assign(&self.diagonal, weights);
        iterate.into_iter().for_each(|iterate| iterate.add_coupled_diagonal(weights));
        model.backend.invert(self.shift, weights);
        self.projection.prepare(true);
        self.multilevel.iter_mut().for_each(|levels| levels.prepare(model.backend, &self.diagonal));
    }

    /// Returns whether conjugate gradients converged.
    fn solve(
        &mut self,
        model: &'a Model<'a>,
        iterate: &mut Iterate<'a>,
        rhs: &Vector,
        residual: &Rows,
        dx: &mut Vector,
        dy: &mut Rows,
    ) -> bool {
        let backend = model.backend;
        for _ in 0..MOST_SHIFTS {
            let Self { diagonal, projection, multilevel, conjugate, no_residual, change, shift, .. } = self;
            backend.assign(0.0, &mut conjugate.residual);
            projection.solve(&conjugate.residual, residual, PROJECTION_ACCURACY, dx, dy);
            dy.clear(backend);
            let mut metric = Metric {
                model,
                iterate,
                diagonal,
                shift: *shift,
                projection,
                multilevel,
                no_residual,
                change,
                multipliers: dy,
            };
            if model.form.row_counts() != (0, 0) {
                metric.apply(dx, &mut conjugate.residual);
            }
            backend.combine(1.0, -1.0, rhs, &mut conjugate.residual);
            let most_steps = most_steps(backend.traits(), self.may_factorise);
            let ending = conjugate.solve(model, &mut metric, ACCURACY, most_steps, dx);
            log::trace!("{} conjugate-gradient steps on the Hessian", conjugate.steps);
            if ending != Ending::Indefinite || model.form.convex {
                return ending != Ending::OutOfSteps;
            }
            // The rhs's length is of the order of the curvature that it has to overcome.
            self.shift = (8.0 * self.shift).max(FIRST_SHIFT * backend.inner(rhs, 1.0).get()[1]);
            self.prepare(model, Some(iterate));
        }
        false
    }
}
