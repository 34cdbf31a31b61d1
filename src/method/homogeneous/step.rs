//! One iteration of the embedding: Mehrotra's predictor and corrector, with Dahl and Andersen's (2022) on the cones that
//! are not symmetric.
//!
//! A direction is Δτ times the point, plus a part that leaves τ alone. That part takes the share η + Δτ of the residuals
//! away, and its right-hand side holds no number of the problem but those. So nothing cancels as they vanish.

use std::ops::Range;

use super::{Homogeneous, Variables};
use crate::backend::Product;
use crate::backend::cpu::{dot, multiply_add};
use crate::geometry::{BlockMetric, Scaling, combination, scaled};
use crate::method::accuracy::ROUNDING;
use crate::method::linalg::kkt::Metric;
use crate::method::structure::NEWTON_PASSES;
use crate::parallel;
use crate::problem::Cone;

/// The cones of one task.
const CONES: usize = 256;
/// Far from the central path, second-order terms lead further off. A step below this is tried again without them.
const SHORT_STEP: f64 = 0.1;
/// The share of the way to the boundary that a step goes, with those terms and without.
const TO_THE_BOUNDARY: [f64; 2] = [0.99, 0.7];
/// No cone without symmetry may have less than this share of μ. A step is shortened by the second until none has.
const NEIGHBOURHOOD: f64 = 1e-2;
const SHORTENING: f64 = 0.85;
const SHORTEST_STEP: f64 = 1e-5;
/// A system is solved to this share of μ or of the error, whichever is less.
const ACCURACY: f64 = 1e-4;
/// Above this μ the regularisation and the rounding of a system are slight.
const ROUGH_UNTIL: f64 = 1e-6;
/// A change does no harm to a cone if its square in the metric is below this share of μ.
const HARMLESS: f64 = 1e-2;
/// A point that has had to grow by more than the inverse of this is on its way to infinity, or the regularisation rules it.
const LEAST_TAU: f64 = 1e-9;

/// What a direction adds to Δs + H·Δx in the cones, and to the same for each side and for κ.
struct Aim {
    cones: Vec<f64>,
    sides: Vec<f64>,
    kappa: f64,
}

impl Variables {
    /// self ← a·self + b·other.
    fn combine(&mut self, a: f64, b: f64, other: &Self) {
        let own = [&mut self.x, &mut self.y, &mut self.s, &mut self.slacks, &mut self.z];
        for (own, other) in own.into_iter().zip([&other.x, &other.y, &other.s, &other.slacks, &other.z]) {
            own.iter_mut().zip(other).for_each(|(own, other)| *own = a * *own + b * other);
        }
        self.kappa = a * self.kappa + b * other.kappa;
    }

    fn of_cone(&self, range: &Range<usize>) -> [&[f64]; 2] {
        [&self.x[range.clone()], &self.s[range.clone()]]
    }

    /// The aim that is this multiple of the duals.
    fn duals(&self, factor: f64) -> Aim {
        Aim { cones: scaled(factor, &self.s), sides: scaled(factor, &self.z), kappa: factor * self.kappa }
    }
}

impl Homogeneous<'_> {
    /// What the work makes of each run of cones, which it is given with the index of the first.
    fn by_cones<T: Send>(&self, work: impl Fn(usize, &[(Range<usize>, Cone)]) -> T + Sync) -> Vec<T> {
        let cones = &self.model.form.cones;
        parallel::map_ranges(cones.len(), CONES, |run| work(run.start, &cones[run]))
    }

    /// The changes that meet these aims and take away these shares of the residuals, with τ as it is. Each is refined
    /// to its accuracy, if it has one.
    fn solve<const N: usize>(
        &self,
        metric: &Metric<'_>,
        aims: [(Aim, f64, Option<f64>); N],
    ) -> Option<[Variables; N]> {
        let (Self { kkt, sides, point, primal_residual, dual_residual, .. }, halt) = (self, self.model.halt);
        let cones = &self.model.form.cones;
        let solve = |(aim, share, accuracy): (Aim, f64, Option<f64>)| {
            let mut rhs = combination(1.0, &aim.cones, -share, dual_residual);
            sides.iter().zip(&aim.sides).for_each(|(side, own)| rhs[side.variable] += side.sign * own);
            let found = kkt.solve(metric, [&rhs, &scaled(share, primal_residual)], accuracy, halt);
            let slacks = Vec::from_iter(sides.iter().map(|side| side.sign * found.x[side.variable]));
            let z =
                (0..sides.len()).map(|k| aim.sides[k] - point.z[k] / point.slacks[k] * slacks[k]).collect();
            let mut s = aim.cones;
            cones.iter().flat_map(|cone| cone.0.clone()).for_each(|i| s[i] -= found.image[i]);
            Variables { x: found.x, y: found.y, s, slacks, z, kappa: aim.kappa }
        };
        match point.x.len() > CONES {
            true => parallel::map_items(aims.into_iter(), solve),
            false => aims.map(solve).into(),
        }
        .try_into()
        .ok()
    }

    /// H⁻¹ magnifies rounding along the directions in which a cone has the most room. So the variables that name its rows
    /// take up what a direction misses of this share of their residuals, if that is slight in the cone's metric.
    fn mend(&self, metric: &Metric<'_>, (change, tau): (&mut Variables, f64), share: f64, mu: f64) {
        let Some(rows) = &self.model.form.equalities else { return };
        let (mut left, mut errors) =
            (combination(share, &self.primal_residual, tau, &rows.rhs), vec![0.0; change.x.len()]);
        multiply_add(&rows.matrix, Product::Plain, -1.0, &change.x, &mut left);
        self.kkt.slacks().for_each(|(i, row, entry)| errors[i] = std::mem::take(&mut left[row]) / entry);
        for ((range, _), cone) in self.model.form.cones.iter().zip(metric.cones) {
            let own = &errors[range.clone()];
            if dot(own, &cone.apply(own)) <= HARMLESS * mu {
                change.x[range.clone()].iter_mut().zip(own).for_each(|(x, error)| *x += error);
            }
        }
    }

    /// The longest step of at most 1 that goes this share of the way to the boundary.
    fn longest_step(&self, (change, tau): (&Variables, f64), share: f64) -> f64 {
        let point = &self.point;
        let pairs = point.slacks.iter().zip(&change.slacks).chain(point.z.iter().zip(&change.z));
        let rate = pairs
            .fold((-tau).max(-change.kappa / point.kappa), |most, (own, change)| most.max(-change / own));
        let limit = rate.max(share).recip();
        let steps = self.by_cones(|_, cones| {
            cones.iter().fold(limit, |limit, (range, cone)| {
                cone.longest_step(point.of_cone(range), change.of_cone(range), limit)
            })
        });
        share * steps.into_iter().fold(limit, f64::min)
    }

    /// Shortens a step until every cone without symmetry has its share of μ, which falls at this rate.
    fn stay_near_the_path(&self, change: &Variables, longest: f64, [mu, rate]: [f64; 2]) -> f64 {
        let point = &self.point;
        let is_near = |(range, cone): &(Range<usize>, Cone), step: f64| {
            let (here, change) = (point.of_cone(range), change.of_cone(range));
            let [x, s] = [0, 1].map(|k| std::array::from_fn(|i| here[k][i] + step * change[k][i]));
            cone.shadow_mu(x, s) >= NEIGHBOURHOOD * mu * (1.0 - rate * step)
        };
        let steps = self.by_cones(|_, cones| {
            cones.iter().filter(|own| !own.1.is_symmetric()).fold(longest, |mut step, cone| {
                while step > SHORTEST_STEP && !is_near(cone, step) {
                    step *= SHORTENING;
                }
                step
            })
        });
        steps.into_iter().fold(longest, f64::min)
    }

    /// The aim at μ, less a share of the second-order terms of the affine direction.
    fn corrector(
        &self,
        scalings: &[&Scaling],
        mu: f64,
        (affine, tau): (&Variables, f64),
        weight: f64,
    ) -> Aim {
        let (point, mut aim) = (&self.point, self.point.duals(-1.0));
        let runs = self.by_cones(|first, cones| {
            let rhs = |((range, _), scaling): (&(Range<usize>, Cone), &&Scaling)| {
                scaling.rhs(mu, weight, &affine.x[range.clone()], &affine.s[range.clone()])
            };
            Vec::from_iter(cones.iter().zip(&scalings[first..]).flat_map(rhs))
        });
        let members = self.model.form.cones.iter().flat_map(|cone| cone.0.clone());
        members.zip(runs.into_iter().flatten()).for_each(|(i, own)| aim.cones[i] += own);
        for (k, own) in aim.sides.iter_mut().enumerate() {
            *own += (mu - weight * affine.slacks[k] * affine.z[k]) / point.slacks[k];
        }
        Aim { kappa: aim.kappa + mu - weight * tau * affine.kappa, ..aim }
    }

    /// Nothing if rounding has broken a cone, or if τ has vanished, as it does where there is no solution.
    pub(super) fn take_step(&mut self) -> Option<()> {
        let (model, point) = (self.model, &self.point);
        (self.tau > LEAST_TAU).then_some(())?;
        model.spend_passes(NEWTON_PASSES);
        let runs = self.by_cones(|_, cones| {
            let scale = |(range, cone): &(Range<usize>, Cone)| {
                Scaling::new(cone, &point.x[range.clone()], &point.s[range.clone()])
            };
            cones.iter().map(scale).collect::<Option<Vec<_>>>()
        });
        let runs: Vec<_> = runs.into_iter().collect::<Option<_>>()?;
        let (scalings, cones): (Vec<&Scaling>, Vec<&BlockMetric>) =
            runs.iter().flatten().map(|own| (&own.0, &own.1)).unzip();
        let mut diagonal = vec![0.0; point.x.len()];
        self.sides
            .iter()
            .enumerate()
            .for_each(|(k, side)| diagonal[side.variable] += point.z[k] / point.slacks[k]);
        let metric = Metric { diagonal: &diagonal, cones: &cones };
        self.kkt.factorise(&metric, model.halt)?;

        let product = self.complementarity() + point.kappa;
        let mu = product / (self.degree + 1.0);
        let accuracy = (ACCURACY * mu.min(self.errors[2]).min(1.0)).max(ROUNDING);
        let work =
            |change: &Variables| dot(&change.x, &self.dual_residual) - dot(&change.y, &self.primal_residual);
        // The predictor only guides the corrector, so at first it is not refined.
        let late = (mu < ROUGH_UNTIL).then_some(accuracy);
        let [affine, radial] =
            self.solve(&metric, [(point.duals(-1.0), 1.0, late), (point.duals(-2.0), 1.0, Some(accuracy))])?;
        // Δτ comes from the embedding's row for the gap. `fall` is what the aim and the residuals leave of that row.
        let with_tau = |mut change: Variables, fall: f64| {
            let tau = (fall + work(&change)) / (product - work(&radial));
            change.combine(1.0, tau, &radial);
            change.combine(1.0, tau, point);
            (change, tau)
        };
        let (affine, tau) = with_tau(affine, 0.0);
        let predicted = self.longest_step((&affine, tau), 1.0);
        let centring = (1.0 - predicted) * (1.0 - predicted).powi(2).min(0.25);
        let corrected = |weight: f64, share: f64| {
            let aim = self.corrector(&scalings, centring * mu, (&affine, tau), weight);
            let fall = dot(&point.x, &aim.cones)
                + dot(&point.slacks, &aim.sides)
                + aim.kappa
                + (1.0 - centring) * product;
            let [change] = self.solve(&metric, [(aim, 1.0 - centring, Some(accuracy))])?;
            let (mut change, tau) = with_tau(change, fall);
            if late.is_some() {
                self.mend(&metric, (&mut change, tau), 1.0 - centring, mu);
            }
            let longest = self.longest_step((&change, tau), share);
            let step = self.stay_near_the_path(&change, longest, [mu, 1.0 - centring]);
            log::trace!("mu {mu:.2e}, tau {:.1e}, steps {predicted:.3} {longest:.3} {step:.3}", self.tau);
            Some((step, change, tau))
        };
        let mut found = corrected(1.0, TO_THE_BOUNDARY[0])?;
        if found.0 < SHORT_STEP {
            found = corrected(0.0, TO_THE_BOUNDARY[1]).filter(|own| own.0 > found.0).unwrap_or(found);
        }
        let (step, change, tau) = found;
        (step > SHORTEST_STEP && tau.is_finite()).then_some(())?;
        let tau = 1.0 + step * tau;
        self.point.combine(tau.recip(), step / tau, &change);
        self.tau *= tau;
        Some(())
    }
}
