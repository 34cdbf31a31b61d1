//! The augmented Lagrangian as a function of Z, and L-BFGS on it within the spheres.

use std::collections::VecDeque;

use super::entries::{Entries, Entry};
use super::spheres::Spheres;
use crate::backend::cpu::{CPU, dot, multiply_add, product};
use crate::backend::{Product, Vector};
use crate::geometry::combination;
use crate::method::accuracy::{NOISE, ROUNDING};
use crate::method::quasi_newton::two_loop;
use crate::method::{Iterate, Model};

const MEMORY: usize = 4;
/// The work of a step for each entry of Z.
pub(super) const READS_PER_ENTRY: usize = 10 * MEMORY + 20;
/// The share of the fall that the slope promises which a step must bring.
const ARMIJO: f64 = 1e-4;
const MOST_TRIALS: usize = 30;

/// f(x) + Σ ((y + ρ·(the nearest value that the row may have − (Ax)))² − y²)/2ρ, in the variables that are in use.
pub(super) struct Lagrangian<'a> {
    model: &'a Model<'a>,
    iterate: Iterate<'a>,
    entries: &'a Entries,
    spheres: &'a Spheres,
    y: &'a [f64],
    penalties: &'a [f64],
}

/// A point on the spheres, with all that is known there.
#[derive(Clone, Default)]
pub(super) struct Site {
    pub z: Vec<f64>,
    pub objective: f64,
    pub size: f64,
    pub value: f64,
    /// Ax, and the multipliers that it leads to.
    pub image: Vec<f64>,
    pub y: Vec<f64>,
    /// The slope in each variable, which makes a matrix G. With a multiplier λ for each sphere, S is G − diag(λ).
    pub slopes: Vec<f64>,
    pub lambda: Vec<f64>,
    /// S·Z, which is half the gradient.
    pub gradient: Vec<f64>,
}

impl Site {
    /// ‖S·Z‖/‖Z‖.
    pub fn residual(&self) -> f64 {
        (dot(&self.gradient, &self.gradient) / dot(&self.z, &self.z)).sqrt()
    }
}

impl<'a> Lagrangian<'a> {
    pub fn new(
        model: &'a Model<'a>,
        (entries, spheres): (&'a Entries, &'a Spheres),
        [y, penalties]: [&'a [f64]; 2],
    ) -> Self {
        Self { model, iterate: Iterate::new(model), entries, spheres, y, penalties }
    }

    /// At the point of the spheres that is nearest to z.
    pub fn at(&mut self, mut z: Vec<f64>) -> Site {
        let form = self.model.form;
        self.model.spend_passes(2.0);
        self.model.halt.spend(
            (self.entries.reads() / self.spheres.groups.len() as f64 + READS_PER_ENTRY as f64)
                * z.len() as f64,
        );
        self.spheres.retract(&mut z);
        self.iterate.move_to(&self.entries.at(&z).into());
        let own = self.iterate.evaluate();
        let (objective, mut slopes) = (own.get(), CPU.to_vec(&self.iterate.gradient));
        let (mut value, mut image, mut y) = (objective, Vec::new(), Vec::new());
        if let Some(rows) = &form.equalities {
            image = product(&rows.matrix, Product::Plain, &CPU.download(&self.iterate.x));
            for (k, [lower, upper]) in form.row_bounds().enumerate() {
                let (old, penalty) = (self.y[k], self.penalties[k]);
                let shifted = image[k] - old / penalty;
                y.push(penalty * (shifted.clamp(lower, upper) - shifted));
                value += 0.5 * (y[k] - old) * (y[k] + old) / penalty;
            }
            multiply_add(&rows.matrix, Product::Transposed, -1.0, &y, &mut slopes);
        }
        let mut gradient = self.entries.matrix(|k| slopes[k]).times(&z);
        let lambda = self.spheres.project(&z, &mut gradient);
        Site { z, objective, size: own.size(), value, image, y, slopes, lambda, gradient }
    }

    /// The reciprocal of half the Hessian's diagonal at the site that was evaluated last. Where Z's columns are orthogonal,
    /// that evens out their lengths too (Tong, Ma and Chi 2021).
    fn preconditioner(&mut self, site: &Site) -> Vec<f64> {
        let (mut curvatures, entries, spheres) = (self.model.zeros(), self.entries, self.spheres);
        self.iterate.add_curvature(0.0, &mut curvatures);
        self.iterate.add_coupled_diagonal(&mut curvatures);
        let mut curvatures = CPU.take_vec(curvatures);
        if let Some(rows) = &self.model.form.equalities {
            multiply_add(&rows.matrix, Product::SquaredTransposed, 1.0, self.penalties, &mut curvatures);
        }
        let squares = Vec::from_iter(site.z.iter().map(|own| own * own));
        let mut own = entries.matrix(|k| curvatures[k] * entries.all[k].factor).times(&squares);
        let mut diagonal = Vec::from_iter(spheres.groups.iter().map(|&group| -site.lambda[group as usize]));
        for (Entry { rows: [i, j], .. }, slope) in entries.all.iter().zip(&site.slopes) {
            diagonal[*i as usize] += if i == j { *slope } else { 0.0 };
        }
        let (rank, least) = (own.len() / diagonal.len(), site.residual().max(f64::MIN_POSITIVE));
        for (row, diagonal) in own.chunks_mut(rank).zip(diagonal) {
            row.iter_mut().for_each(|own| *own = (*own + diagonal.abs().max(least)).recip());
        }
        own
    }

    fn search(&mut self, from: &Site, ascent: &[f64]) -> Option<Site> {
        let (slope, mut step) = (Some(2.0 * dot(&from.gradient, ascent)).filter(|&slope| slope > 0.0)?, 1.0);
        for _ in (0..MOST_TRIALS).take_while(|_| !self.model.halt.is_due()) {
            let site = self.at(combination(1.0, &from.z, -step, ascent));
            let fall = from.value - site.value;
            // Where rounding hides the fall, the slope at the far end still shows it.
            let is_hidden =
                fall.abs() <= NOISE * from.size && 2.0 * dot(&site.gradient, ascent) > -0.9 * slope;
            if fall >= ARMIJO * step * slope || is_hidden {
                return Some(site);
            }
            let vertex = 0.5 * step * slope / (step * slope - fall);
            step *= if vertex.is_finite() { vertex.clamp(0.1, 0.5) } else { 0.1 };
        }
        None
    }

    /// Takes at most so many steps from the site that was evaluated last, until its residual is `enough`.
    pub fn descend(&mut self, mut site: Site, enough: f64, most: usize) -> Site {
        let (weights, mut pairs) = (CPU.vector(self.preconditioner(&site)), VecDeque::<[Vector; 2]>::new());
        let enough = enough.max(ROUNDING * site.size / self.spheres.trace());
        let weighted = |v: &Vector| {
            let mut own = CPU.copy_of(v.len(), v);
            CPU.scale(&weights, &mut own);
            own
        };
        let mut steps = 0;
        while steps < most && site.residual() > enough {
            let mut ascent =
                CPU.take_vec(two_loop(CPU, pairs.iter(), CPU.vector(site.gradient.clone()), weighted));
            self.spheres.project(&site.z, &mut ascent);
            steps += 1;
            match self.search(&site, &ascent) {
                Some(next) => {
                    let changes = [
                        combination(1.0, &next.z, -1.0, &site.z),
                        combination(1.0, &next.gradient, -1.0, &site.gradient),
                    ];
                    pairs.truncate(MEMORY - 1);
                    pairs.push_front(changes.map(|own| CPU.vector(own)));
                    site = next;
                }
                None if pairs.is_empty() => break,
                None => pairs.clear(),
            }
        }
        log::trace!(
            "{steps} steps at rank {}, to a residual of {:.1e}",
            site.z.len() / self.spheres.groups.len(),
            site.residual()
        );
        site
    }
}
