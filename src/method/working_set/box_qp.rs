//! A convex quadratic of a few variables on a box, to be minimised for many different costs.

use super::part::Part;
use super::quadratic::{Goal, Quadratic};
use crate::backend::cpu::CPU;
use crate::halt::Halt;
use crate::method::accuracy::NOISE;
use crate::method::{Form, Iterate, Model};
use crate::problem::Matrix;

/// It ends at the noise that a Newton step on the right face leaves of its first gap, or after so many sweeps.
const MOST_SWEEPS: usize = 100;

pub(crate) struct BoxQp {
    /// Only the bounds.
    form: Form,
    hessian: Matrix,
    /// The box's point nearest the origin, and the slope there.
    start: Vec<f64>,
    slope: Vec<f64>,
}

impl BoxQp {
    pub fn new(form: Form, halt: &Halt) -> Self {
        let (n, start) = (form.variables, form.nearest_to_origin());
        let model = Model::new(CPU, &form, halt);
        let mut iterate = Iterate::new(&model);
        iterate.move_to(&start);
        iterate.evaluate();
        let (slope, mut product) = (CPU.to_vec(&iterate.gradient), iterate.hessian());
        let rows = (0..n).flat_map(|i| product(&(0..n).map(|j| f64::from(i == j)).collect::<Vec<_>>()));
        let hessian = Matrix::dense(n, n, rows.collect());
        Self { form: Form { terms: Vec::new(), ..form.clone() }, hessian, start: start.to_vec(n), slope }
    }

    /// The minimiser once these costs are added, for a certificate to check.
    pub fn minimiser(&self, mut costs: Vec<f64>, halt: &Halt) -> Vec<f64> {
        costs.iter_mut().zip(&self.slope).for_each(|(cost, slope)| *cost += slope);
        let (parts, separable) = (vec![Part::symmetric(&self.hessian, 1.0)], vec![0.0; costs.len()]);
        let mut model = Quadratic::of_parts(&self.form, parts, separable, [self.start.clone(), costs]);
        let (gap, endless) = (NOISE * model.gap(), f64::INFINITY);
        let goal = Goal {
            gap,
            infeasibility: 0.0,
            passable: gap,
            patience: endless,
            most: endless,
            sweeps: MOST_SWEEPS,
            is_thorough: true,
        };
        model.minimise(goal, halt);
        model.x
    }
}
