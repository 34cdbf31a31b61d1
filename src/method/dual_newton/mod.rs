//! Semismooth Newton on the dual, for a separable objective with rows or with strictly convex sums of Bx.
//!
//! For multipliers y of those [`rows`] C, the best x has a closed form ([`minimiser`]). That makes the
//! dual function, which is concave, cheap to evaluate. Its slope is what the rows miss by, and its
//! Hessian ([`System`]) holds only the variables that are off their bounds. No barrier is needed.

mod estimate;
mod minimiser;
mod rows;
mod scaling;

pub(crate) use estimate::{DUAL_NEWTON, spectral_weight};
use minimiser::Minimiser;
use rows::{Residual, Rows};

use super::linalg::normal::System;
use super::{Assessment, Iteration, Launch, Model, Patience, Point, Solver};
use crate::backend::{Product, Vector};
use crate::geometry::dot;
use crate::method::accuracy::FORCING;

/// The share of the rise that the slope promises which a step must bring.
const ARMIJO: f64 = 1e-4;
/// A step that brings this share has met no curvature yet.
const STRAIGHT: f64 = 0.9;
const MOST_BISECTIONS: usize = 30;
const MOST_TRIALS: usize = 50;
/// The damping of the constraints' rows, as a share of their curvature: at first, and at least for a new
/// proximal term. Then how it changes after a full step and after a short one.
const DAMPING: f64 = 0.1;
const FRESH_DAMPING: f64 = 1e-3;
const EASING: f64 = 1.0 / 3.0;
const STIFFENING: f64 = 4.0;
/// A row is damped as if at least this share of its variables could move.
const LEAST_MOVING: f64 = 1e-2;
/// An exponential that misses a row by more than this power of e is scaled towards it first.
const FAR_OFF: f64 = 2.0;

struct DualNewton<'a> {
    model: &'a Model<'a>,
    minimiser: Minimiser<'a>,
    rows: Rows,
    system: System<'a>,
    y: Vec<f64>,
    best: Vec<f64>,
    best_x: Vector,
    costs: Vector,
    /// Cx, and the least value of the separable part less yᵀCx.
    image: Vec<f64>,
    minimum: f64,
    /// The diagonal of the Hessian if every variable could move, where that does not depend on x.
    full_diagonal: Option<Vec<f64>>,
    damping: f64,
    tolerance: f64,
    /// The relative errors that are due to the rows and to a proximal term.
    errors: [f64; 2],
    /// Whether the rows are sums of exponentials, whose logarithms are nearly linear.
    are_positive: bool,
    has_just_scaled: bool,
}

impl<'a> DualNewton<'a> {
    fn new(model: &'a Model<'a>, launch: &Launch<'_>) -> Self {
        let keeps_simplices = minimiser::keeps_simplices(model.form);
        let (minimiser, rows) = (
            Minimiser::new(model, launch.given.map(|given| &given.x[..])),
            Rows::new(model.form, keeps_simplices),
        );
        // A simplex keeps x at the right size, so only sparse rows can then be far off.
        let are_positive = minimiser.is_exponential() && !(keeps_simplices && rows.matrix.is_dense());
        let are_positive = model.form.share.ranks.all(are_positive && rows.matrix.all(|entry| entry >= 0.0));
        let mut method = Self {
            model,
            system: System::new(model, &rows.matrix, keeps_simplices),
            y: rows.multipliers(&[], None),
            best: Vec::new(),
            best_x: model.zeros(),
            costs: model.zeros(),
            minimiser,
            rows,
            image: Vec::new(),
            minimum: 0.0,
            full_diagonal: None,
            damping: DAMPING,
            tolerance: launch.tolerance,
            errors: [f64::INFINITY; 2],
            are_positive,
            has_just_scaled: false,
        };
        if let Some(given) = launch.given {
            // A start's multipliers are of use only if they are better than none.
            let y = method
                .rows
                .multipliers(&given.y, Some(&method.image_of(&model.backend.vector(given.x.clone()))));
            if method.dual_value(&y).0 > method.dual_value(&method.y.clone()).0 {
                method.y = y;
            }
        }
        method.scale(keeps_simplices);
        method.best = method.y.clone();
        method.settle();
        method
    }

    fn image_of(&self, x: &Vector) -> Vec<f64> {
        let (backend, mut image) = (self.model.backend, self.model.backend.zeros(self.rows.len()));
        backend.multiply_add(&self.system.operator, Product::Plain, 1.0, x, &mut image);
        backend.take_vec(image)
    }

    /// Sets the costs to this multiple of the reduced costs at y.
    fn price(&mut self, y: &[f64], factor: f64) {
        let backend = self.model.backend;
        self.model.spend_passes(1.0);
        backend.mix(factor, 0.0, &self.minimiser.costs, 0.0, &mut self.costs);
        if y.iter().any(|&y| y != 0.0) {
            let y = backend.vector(y.to_vec());
            backend.multiply_add(&self.system.operator, Product::Transposed, -factor, &y, &mut self.costs);
        }
    }

    /// Moves x to its best for y. Returns the dual function's value, and how much of that may be rounding.
    fn dual_value(&mut self, y: &[f64]) -> (f64, f64) {
        self.price(y, 1.0);
        self.minimum = self.minimiser.minimise(&mut self.costs);
        self.value_at(y)
    }

    fn value_at(&self, y: &[f64]) -> (f64, f64) {
        let (of_rows, size) = self.rows.dual_value(y);
        (
            self.minimum + of_rows,
            1e3 * self.model.backend.traits().epsilon
                * (size + self.minimum.abs() + self.model.form.sizes.objective),
        )
    }

    /// Brings all that depends on y and on the separable part up to date.
    fn settle(&mut self) {
        self.dual_value(&self.y.clone());
        self.image = self.image_of(&self.minimiser.x);
        let has_constraints = self.model.form.row_counts() != (0, 0);
        self.full_diagonal = has_constraints
            .then(|| self.minimiser.full_inverse_hessian())
            .flatten()
            .map(|inverse_hessian| self.system.squares(&inverse_hessian));
    }

    /// The residuals of the rows' logarithms, in the units of the rows, and the largest of those logarithms.
    fn logarithmic(&self, rows_at: &[Residual]) -> (Vec<f64>, f64) {
        let logarithm = |(own, value): (&Residual, &f64)| {
            Some((own.wanted / value).ln()).filter(|log| log.is_finite() && own.dual_curvature.is_finite())
        };
        let logarithms: Vec<Option<f64>> = rows_at.iter().zip(&self.image).map(logarithm).collect();
        let residual = |(row, log): (usize, &Option<f64>)| {
            log.map_or(rows_at[row].residual, |log| self.image[row] * log)
        };
        (
            logarithms.iter().enumerate().map(residual).collect(),
            logarithms.iter().flatten().fold(0.0, |most, log| log.abs().max(most)),
        )
    }

    /// Newton's direction or, far from the answer, Sinkhorn's.
    fn direction(&mut self, rows_at: &[Residual]) -> Option<Vec<f64>> {
        self.minimiser.differentiate();
        let residuals: Vec<f64> = rows_at.iter().map(|own| own.residual).collect();
        let (logarithmic, miss) =
            if self.are_positive { self.logarithmic(rows_at) } else { (Vec::new(), 0.0) };
        // In logarithms, a summand's own curvature counts relative to the argument that it wants.
        let own_curvature = |row: usize| {
            let Residual { wanted, dual_curvature, .. } = rows_at[row];
            Some(self.image[row] / wanted).filter(|own| own.is_normal() && *own > 0.0).unwrap_or(1.0)
                * dual_curvature
        };
        self.has_just_scaled = miss > FAR_OFF && !self.has_just_scaled && !self.rows.matrix.is_dense();
        if self.has_just_scaled {
            let squares = self
                .system
                .squares(&self.minimiser.inverse_hessian)
                .into_iter()
                .enumerate()
                .map(|(row, square)| square + own_curvature(row));
            return Some(
                logarithmic
                    .iter()
                    .zip(squares)
                    .map(|(r, square)| if square > 0.0 { r / square } else { 0.0 })
                    .collect(),
            );
        }
        let (rank_ones, derivative) = (self.minimiser.rank_ones(), self.minimiser.derivative());
        let hessian = match &derivative {
            Some(derivative) => self.system.by_products(&self.minimiser.inverse_hessian, derivative),
            None => self.system.at((&self.minimiser.inverse_hessian, rank_ones.as_ref()), &self.image),
        };
        let error = self.errors[0].min(1.0);
        let damping = |row: usize| {
            let least = self.full_diagonal.as_ref().map_or(0.0, |full| LEAST_MOVING * full[row]);
            if rows_at[row].dual_curvature > 0.0 {
                rows_at[row].dual_curvature
            } else {
                self.damping * error * hessian.diagonal[row].max(least)
            }
        };
        // A multiplier that its own row would take past zero goes just there, and leaves the system.
        let is_leaving = |row: usize| {
            rows_at[row].sign * (self.y[row] * (hessian.diagonal[row] + damping(row)) + residuals[row]) < 0.0
        };
        let shifts: Vec<f64> = (0..rows_at.len())
            .map(|row| if is_leaving(row) { f64::INFINITY } else { damping(row) })
            .collect();
        let accuracy = error.sqrt().max(0.1 * self.tolerance / error).min(0.1);
        let relative = |(row, &shift): (usize, &f64)| {
            if shift == rows_at[row].dual_curvature { own_curvature(row) } else { shift }
        };
        let rising = self
            .are_positive
            .then(|| {
                hessian.solve(
                    &Vec::from_iter(shifts.iter().enumerate().map(relative)),
                    &logarithmic,
                    accuracy,
                )
            })
            .flatten()
            .filter(|d| dot(d, &residuals) > 0.0);
        let mut direction = rising.or_else(|| hessian.solve(&shifts, &residuals, accuracy))?;
        (0..rows_at.len()).filter(|&row| is_leaving(row)).for_each(|row| direction[row] = -self.y[row]);
        Some(direction)
    }

    /// Moves along the direction, and returns the share of it that was taken.
    fn search(&mut self, rows_at: &[Residual], direction: &[f64]) -> Option<f64> {
        // The longest step that was too short, and the shortest that was too long.
        let (value, mut step, mut bracket) = (self.value_at(&self.y).0, 1.0, [0.0, 1.0]);
        for trial in (0..MOST_TRIALS).take_while(|_| self.model.halt.reason().is_none()) {
            let moved = |((y, d), own): ((&f64, &f64), &Residual)| {
                Some(y + step * d).filter(|y| own.sign * y >= 0.0).unwrap_or(0.0)
            };
            let y: Vec<f64> = self.y.iter().zip(direction).zip(rows_at).map(moved).collect();
            let slope = |rows_at: &[Residual], from: &[f64]| {
                (0..y.len()).map(|row| rows_at[row].residual * (y[row] - from[row])).sum::<f64>()
            };
            let (promised, (reached, rounding)) = (slope(rows_at, &self.y), self.dual_value(&y));
            let rise = reached - value;
            // A shortened step must still reach the curvature that stopped the longer one (Goldstein 1965).
            if step < 1.0
                && trial < MOST_BISECTIONS
                && promised > 0.0
                && rise > STRAIGHT * promised + rounding
            {
                (bracket[0], step) = (step, 0.5 * (step + bracket[1]));
                continue;
            }
            if promised > 0.0 && reached.is_finite() && rise >= ARMIJO * promised - rounding {
                let image = self.image_of(&self.minimiser.x);
                // Where rounding hides the rise, the slope at the far end still shows it.
                if rise >= ARMIJO * promised + rounding
                    || slope(&self.rows.rows_at(&image, &y), &self.y) >= -0.9 * promised
                {
                    (self.y, self.image) = (y, image);
                    return Some(step);
                }
            }
            let vertex = 0.5 * promised / (promised - rise);
            let share = if vertex.is_finite() && promised > 0.0 { vertex.clamp(0.1, 0.5) } else { 0.1 };
            (bracket[1], step) =
                (step, if bracket[0] > 0.0 { 0.5 * (bracket[0] + step) } else { share * step });
        }
        None
    }
}

impl Iteration for DualNewton<'_> {
    fn assess(&mut self) -> Assessment {
        let ([of_sums, gap, infeasibility], [added, distortion]) =
            (self.rows.measure(&self.image, &self.y), self.minimiser.distortion());
        let separable = self.minimum + dot(&self.y, &self.image) - added;
        let own = self.model.form.assessment(
            separable + of_sums,
            separable.abs() + of_sums.abs(),
            gap + distortion,
        );
        self.errors = [(gap / own.scale).max(infeasibility), distortion / own.scale];
        Assessment { infeasibility, ..own }
    }

    fn step(&mut self) -> bool {
        let [of_rows, of_proximal] = self.errors;
        if of_proximal == 0.0 || of_rows > FORCING * of_proximal.min(1.0) {
            let rows_at = self.rows.rows_at(&self.image, &self.y);
            let direction = (!rows_at.is_empty()).then(|| self.direction(&rows_at)).flatten();
            if let Some(step) = direction.and_then(|direction| self.search(&rows_at, &direction)) {
                log::trace!("step {step:.2e} with a damping of {:.1e}", self.damping);
                self.damping *= if self.has_just_scaled {
                    1.0
                } else if step == 1.0 {
                    EASING
                } else {
                    STIFFENING
                };
                return true;
            }
            if of_proximal <= of_rows {
                return false;
            }
            self.dual_value(&self.y.clone());
        }
        self.minimiser.recentre();
        self.damping = self.damping.max(FRESH_DAMPING);
        self.settle();
        true
    }

    fn patience(&self) -> Patience {
        let usual = Patience::second_order(self.model.backend.traits());
        Patience { iterations: 10 * usual.iterations, ..usual }
    }

    fn remember(&mut self) {
        self.model.backend.assign(&self.minimiser.x, &mut self.best_x);
        self.best.clone_from(&self.y);
    }
}

impl Solver for DualNewton<'_> {
    fn point(&self) -> Point {
        let y = self.best[..self.model.form.row_counts().1].to_vec();
        Point { x: self.model.backend.to_vec(&self.best_x), y, slopes: self.rows.slopes(&self.best) }
    }

    fn latest(&self) -> Point {
        Point::new(
            self.model.backend.to_vec(&self.minimiser.x),
            self.y[..self.model.form.row_counts().1].to_vec(),
        )
    }
}
