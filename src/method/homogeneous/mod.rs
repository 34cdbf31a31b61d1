//! The barrier method on a linear or quadratic program with cones: the homogeneous self-dual embedding (Xu, Hung and Ye
//! 1996; Goulart and Chen 2024 for a quadratic objective).
//!
//! The embedding lets the whole point grow or shrink, so the rows' errors and μ fall together from any start. After
//! each step the point is divided by its τ, and so is always one of the problem itself.

mod step;

use super::description::NoStart;
use super::linalg::Kkt;
use super::{Assessment, Form, Iteration, Model, Patience, Point, Polish, Solver};
use crate::backend::Product;
use crate::backend::cpu::{dot, multiply_add};
use crate::geometry::scaled;
use crate::problem::{Cone, Csr, Kind, Matrix, Sum};

/// A semidefinite cone is a dense block of the system. Beyond this order its Schur complement is the cheaper.
const LARGEST_ORDER: usize = 10;
/// On a curved boundary a point is only as exact as the root of its gap. So while two steps cut the error by the first
/// of these, the method goes on to the second times the tolerance.
const BRISK: f64 = 0.25;
const SPARE_DIGITS: f64 = 1e-2;

/// Whether it takes a form that is convex.
pub(super) fn suits(form: &Form) -> bool {
    let has_a_sparse_block = |cone: &Cone| match cone {
        Cone::Semidefinite { order } => *order <= LARGEST_ORDER,
        _ => matches!(cone, Cone::SecondOrder | Cone::Exponential | Cone::Power { .. }),
    };
    !form.cones.is_empty()
        && form.cones.iter().all(|cone| has_a_sparse_block(&cone.1))
        && form.penalties.is_empty()
        && form
            .terms
            .iter()
            .all(|term| term.is_quadratic() && term.as_sum().is_none_or(|sum| sum.matrix.is_none()))
}

/// A finite bound. Its slack is sign·(x − bound).
#[derive(Clone, Copy)]
struct Side {
    variable: usize,
    sign: f64,
    bound: f64,
}

/// A point of the embedding without its τ, or a change of one.
#[derive(Clone)]
struct Variables {
    x: Vec<f64>,
    y: Vec<f64>,
    /// The duals of the cones, in the places of their variables.
    s: Vec<f64>,
    /// The slack and the dual of each side.
    slacks: Vec<f64>,
    z: Vec<f64>,
    kappa: f64,
}

/// constant + costsᵀx + ½xᵀQx.
struct Objective {
    constant: f64,
    costs: Vec<f64>,
    quadratic: Matrix,
}

impl Objective {
    fn of(form: &Form) -> Self {
        let n = form.variables;
        let (mut constant, mut costs, mut entries) =
            (form.offset, Kind::costs(&form.terms).to_vec(n), Vec::new());
        for term in &form.terms {
            match term {
                Kind::Quadratic { matrix, weight } => {
                    matrix.for_each_entry(|i, j, own| entries.push((i as u32, j as u32, weight * own)))
                }
                Kind::Sum(Sum { target, weight, .. }) => {
                    for i in (0..n).filter(|&i| weight.at(i) != 0.0) {
                        entries.push((i as u32, i as u32, weight.at(i)));
                        costs[i] -= weight.at(i) * target.at(i);
                        constant += 0.5 * weight.at(i) * target.at(i).powi(2);
                    }
                }
                _ => {}
            }
        }
        Self { constant, costs, quadratic: Matrix::sparse(Csr::from_entries(n, n, &entries)) }
    }
}

pub(super) struct Homogeneous<'a> {
    model: &'a Model<'a>,
    objective: Objective,
    sides: Vec<Side>,
    kkt: Kkt,
    point: Variables,
    best: Variables,
    /// b − Ax, and the reduced costs less the duals.
    primal_residual: Vec<f64>,
    dual_residual: Vec<f64>,
    degree: f64,
    /// The product of all that the point has been divided by.
    tau: f64,
    /// The errors of the last three points.
    errors: [f64; 3],
}

impl<'a> Homogeneous<'a> {
    /// It starts on the central path, at a μ of 1 in the scaled problem.
    pub fn new(model: &'a Model<'a>) -> Result<Self, NoStart> {
        let (form, n, objective) = (model.form, model.form.variables, Objective::of(model.form));
        let rows = form
            .equalities
            .as_ref()
            .map_or(Csr::with_width(n), |rows| rows.matrix.sparse_rows().into_owned());
        let (columns, quadratic) = (Csr { cols: n, ..rows }.transposed(), objective.quadratic.sparse_rows());
        let [mut live_columns, mut live_quadratic] = [columns.cols, n].map(Csr::with_width);
        for i in 0..n {
            live_columns.push_row(columns.row(i).filter(|_| !form.is_fixed(i)));
            live_quadratic
                .push_row(quadratic.row(i).filter(|own| !form.is_fixed(i) && !form.is_fixed(own.0)));
        }
        let kkt = Kkt::new(form, &live_quadratic, &live_columns, model.halt);
        let kkt = kkt.ok_or(NoStart::TooLarge)?;
        let side = |variable: usize| {
            [(1.0, form.lower.at(variable)), (-1.0, form.upper.at(variable))].map(|(sign, bound)| Side {
                variable,
                sign,
                bound,
            })
        };
        let sides = Vec::from_iter(
            (0..n).filter(|&i| !form.is_fixed(i)).flat_map(side).filter(|side| side.bound.is_finite()),
        );
        let (x, mut s, mut y) = (form.centre().to_vec(n), vec![0.0; n], vec![0.0; columns.cols]);
        for (range, cone) in &form.cones {
            let local = cone.barrier(&x[range.clone()]).expect("its centre is inside");
            s[range.clone()].copy_from_slice(&scaled(-1.0, &local.gradient));
        }
        let slacks = Vec::from_iter(sides.iter().map(|side| side.sign * (x[side.variable] - side.bound)));
        let (z, mut duals) = (Vec::from_iter(slacks.iter().map(|slack| slack.recip())), s.clone());
        sides.iter().zip(&z).for_each(|(side, z)| duals[side.variable] += side.sign * z);
        // The multipliers of rows that name a cone then stay inside its dual.
        kkt.slacks().for_each(|(i, row, entry)| y[row] = (objective.costs[i] - duals[i]) / entry);
        let point = Variables { x, y, s, slacks, z, kappa: 1.0 };
        Ok(Self {
            model,
            objective,
            sides,
            kkt,
            best: point.clone(),
            point,
            primal_residual: Vec::new(),
            dual_residual: Vec::new(),
            degree: form.degree(),
            tau: 1.0,
            errors: [f64::INFINITY; 3],
        })
    }

    /// The rows' largest relative error, and b − Ax.
    fn residual_at(&self, x: &[f64]) -> (f64, Vec<f64>) {
        let (model, mut residual) = (self.model, self.model.rows());
        model.residual(&model.backend.vector(x.to_vec()), &mut residual);
        (model.infeasibility(&residual), model.backend.take_vec(residual.equalities))
    }

    /// x with the best multipliers, once the variables that only name a row have taken up its error.
    fn with_names(&self, mut x: Vec<f64>) -> Point {
        let (mut left, form) = (self.residual_at(&x).1, self.model.form);
        for (i, row, entry) in self.kkt.slacks() {
            if form.lower.at(i) < x[i] && x[i] < form.upper.at(i) {
                x[i] += std::mem::take(&mut left[row]) / entry;
            }
        }
        Point::new(x, self.best.y.clone())
    }

    /// Σ slack·dual over the cones and the sides.
    fn complementarity(&self) -> f64 {
        dot(&self.point.x, &self.point.s) + dot(&self.point.slacks, &self.point.z)
    }
}

impl Iteration for Homogeneous<'_> {
    fn assess(&mut self) -> Assessment {
        let (Model { form, .. }, Variables { x, y, s, z, .. }) = (self.model, &self.point);
        let Objective { constant, costs, quadratic } = &self.objective;
        let mut reduced = vec![0.0; x.len()];
        multiply_add(quadratic, Product::Plain, 1.0, x, &mut reduced);
        let terms = [dot(costs, x), 0.5 * dot(&reduced, x)];
        let largest = costs.iter().zip(x).fold(terms[0].abs(), |most, (cost, x)| (cost * x).abs().max(most));
        (0..x.len()).for_each(|i| reduced[i] += costs[i] - s[i]);
        self.sides.iter().zip(z).for_each(|(side, z)| reduced[side.variable] -= side.sign * z);
        form.equalities
            .iter()
            .for_each(|rows| multiply_add(&rows.matrix, Product::Transposed, -1.0, y, &mut reduced));
        (0..x.len()).filter(|&i| form.is_fixed(i)).for_each(|i| reduced[i] = 0.0);
        let infeasibility;
        ((infeasibility, self.primal_residual), self.dual_residual) = (self.residual_at(x), reduced);

        let of_duals: f64 =
            self.dual_residual.iter().zip(x).map(|(own, x)| own.abs() * (1.0 + x.abs())).sum();
        let gap = self.complementarity() + dot(y, &self.primal_residual).abs() + of_duals;
        let own = Assessment {
            infeasibility,
            ..form.assessment(constant + terms[0] + terms[1], largest + terms[1], gap)
        };
        self.errors = [self.errors[1], self.errors[2], own.error()];
        own
    }

    fn step(&mut self) -> bool {
        self.take_step().is_some()
    }

    fn patience(&self) -> Patience {
        Patience::second_order(self.model.backend.traits())
    }

    fn optimism(&self) -> f64 {
        if self.errors[2] <= BRISK * self.errors[0] { SPARE_DIGITS } else { 1.0 }
    }

    fn remember(&mut self) {
        self.best.clone_from(&self.point);
    }
}

impl Solver for Homogeneous<'_> {
    fn point(&self) -> Point {
        self.with_names(self.best.x.clone())
    }

    fn latest(&self) -> Point {
        Point::new(self.point.x.clone(), self.point.y.clone())
    }

    /// A variable belongs on a bound if its slack is less than that bound's dual.
    fn polish(&mut self, _: f64) -> Polish {
        let (mut x, Variables { slacks, z, .. }) = (self.best.x.clone(), &self.best);
        let held = (0..slacks.len()).filter(|&k| slacks[k] < z[k]).map(|k| self.sides[k]);
        held.for_each(|side| x[side.variable] = side.bound);
        if x == self.best.x { Polish::Needless } else { Polish::Done(self.with_names(x)) }
    }
}
