//! Transport with an entropy: the sweeps of iterative scaling that `dual-newton` begins with, on a plan that is not stored.
//!
//! Each side in turn takes its best potentials (Sinkhorn 1967). Anderson's extrapolation follows each sweep, and is taken back
//! if it lowers the dual function. The entropy is raised at first, and lowered in stages on ever finer levels (Schmitzer 2019).

use super::Transport;
use super::certificate::{Certified, dual_value, measure_entropic, of_entropic};
use super::coupling::Ending;
use super::instance::{Both, Instance, Level};
use super::softmin::{Softmin, on_the_host};
use crate::backend::Backend;
use crate::error::Result;
use crate::geometry::{combination, dot};
use crate::halt::{Halt, Stop};
use crate::method::{Anderson, Assessment, Driver, Iteration, Method, Patience};
use crate::problem::MULTIPLY_ADDS_PER_READ;
use crate::solve::{Estimate, Place, Placement};

/// The iterates that an extrapolation combines, and the largest logarithm of a factor that it may bring.
const DEPTH: usize = 20;
const FURTHEST: f64 = 10.0;
/// What a stage divides the entropy by, the share of the mass that it may leave misplaced, and its most sweeps.
const COOLING: f64 = 4.0;
const NEAR: f64 = 1e-3;
const MOST_SWEEPS: usize = 100;
/// The passes for each digit.
const PASSES_PER_DIGIT: f64 = 20.0;
/// A device's sums are anchored anew once the error is within this many times their rounding.
const CLEAR: f64 = 30.0;

pub(super) fn estimate(transport: &Transport, tolerance: f64) -> Estimate {
    let [rows, cols, dimensions] =
        [transport.sources.nrows(), transport.targets.nrows(), transport.sources.ncols()]
            .map(|own| own as f64);
    let digits = (-tolerance.log10()).max(1.0);
    let (passes, pass) =
        (PASSES_PER_DIGIT * digits, rows * cols * (dimensions + 24.0) / MULTIPLY_ADDS_PER_READ);
    let around = passes * DEPTH as f64 * DEPTH as f64 * cols / 4.0;
    Estimate {
        alone: (passes + 1.0) * pass + around,
        // The certificate, and an anchor for every four digits.
        host: (1.0 + 2.0 * ((digits - 1.0) / 4.0).floor()) * pass + around,
        device: passes * rows * cols * dimensions / 32.0,
        multiply_adds: passes * rows * cols * (2.0 * dimensions + 10.0),
        uploaded: (rows + cols) * (dimensions + 2.0 * passes),
        dispatches: 3.0 * passes,
        round_trips: 2.0 * passes,
        needs_f64: false,
    }
}

struct Sweeps<'a> {
    instance: &'a Instance,
    level: &'a Level,
    limits: (f64, &'a Halt),
    softmin: Softmin<'a>,
    /// The sources' are the best for the targets' once they are assessed.
    potentials: Both,
    /// The targets' after a plain sweep from the last point that was kept, and the dual function's value at that point.
    plain: Vec<f64>,
    value: f64,
    anderson: Anderson,
    best: Both,
    error: f64,
    /// The error at the last anchor.
    anchored_at: f64,
}

impl<'a> Sweeps<'a> {
    fn new(
        instance: &'a Instance,
        level: &'a Level,
        softmin: Softmin<'a>,
        potentials: Both,
        limits: (f64, &'a Halt),
    ) -> Self {
        Self {
            instance,
            level,
            limits,
            softmin,
            plain: potentials[1].clone(),
            value: f64::NEG_INFINITY,
            anderson: Anderson::new(DEPTH),
            best: potentials.clone(),
            potentials,
            error: f64::INFINITY,
            anchored_at: 1.0,
        }
    }

    /// The share of its best answer that a penalty leaves a potential.
    fn damping(&self) -> f64 {
        self.instance.penalty.map_or(1.0, |penalty| penalty / (penalty + self.softmin.entropy))
    }

    /// A side's margins, given its answer to the other side.
    fn margins(&self, side: usize, answers: &[f64]) -> Vec<f64> {
        let logarithms = self.potentials[side]
            .iter()
            .zip(answers)
            .map(|(own, answer)| (own - answer) / self.softmin.entropy);
        logarithms.zip(&self.level.clouds[side].masses).map(|(own, mass)| mass * own.exp()).collect()
    }

    /// The share of a margin that the rounding of the device's exponents amounts to.
    fn noise(&self) -> f64 {
        let largest = self.potentials.iter().flatten().fold(0.0, |most, own| own.abs().max(most));
        self.softmin.backend.traits().epsilon * (1.0 + largest / self.softmin.entropy)
    }

    fn anchor(&mut self) {
        self.softmin.anchor_at(&self.potentials);
        (self.anchored_at, self.value) = (self.error, f64::NEG_INFINITY);
    }

    /// What the targets' potentials should lose and the sources' gain. Sweeps are slowest to find that under a penalty
    /// (Séjourné, Vialard and Peyré 2022).
    fn translation(&self, targets: &[f64]) -> f64 {
        let Some(penalty) = self.instance.penalty else { return 0.0 };
        let logarithm = |side: usize, own: &[f64]| {
            let least = own.iter().copied().fold(f64::INFINITY, f64::min);
            let factors = Vec::from_iter(own.iter().map(|own| ((least - own) / penalty).exp_m1()));
            let (masses, total) =
                (&self.level.clouds[side].masses, self.level.clouds[side].masses.iter().sum::<f64>());
            penalty * (total.ln() + (dot(masses, &factors) / total).ln_1p()) - least
        };
        Some(0.5 * (logarithm(0, &self.potentials[0]) - logarithm(1, targets)))
            .filter(|own| own.is_finite())
            .unwrap_or(0.0)
    }
}

impl Iteration for Sweeps<'_> {
    fn assess(&mut self) -> Assessment {
        let (damping, entropy, level) = (self.damping(), self.softmin.entropy, self.level);
        let (rows, value) = loop {
            let answers = self.softmin.of(0, &self.potentials[1]);
            self.potentials[0] = answers.iter().map(|answer| damping * answer).collect();
            let rows = self.margins(0, &answers);
            let value = dual_value(level, self.instance.penalty, &self.potentials)
                - entropy * rows.iter().sum::<f64>();
            if value >= self.value - self.noise() * entropy || self.potentials[1] == self.plain {
                break (rows, value);
            }
            self.potentials[1].clone_from(&self.plain);
            self.anderson.clear();
        };
        let answers = self.softmin.of(1, &self.potentials[0]);
        let margins = [rows, self.margins(1, &answers)];
        let next = Vec::from_iter(answers.iter().map(|answer| damping * answer));
        let translation = self.translation(&next);
        (self.plain, self.value) = (next.iter().map(|own| own - translation).collect(), value);
        let mut own =
            measure_entropic(level, (self.instance, self.limits.0), entropy, &self.potentials, &margins);
        // A margin that has overflowed is only far off.
        if !own.objective.is_finite() && self.plain.iter().all(|own| own.is_finite()) {
            own = Assessment { objective: value, infeasibility: 2.0, ..Assessment::UNKNOWN };
        }
        self.error = if self.instance.penalty.is_some() { own.error().sqrt() } else { own.infeasibility };
        own
    }

    fn step(&mut self) -> bool {
        let (entropy, masses) = (self.softmin.entropy, &self.level.clouds[1].masses);
        let floor = CLEAR * self.noise() * self.anchored_at;
        if self.softmin.backend.traits().is_single() && self.error < floor && self.limits.0 < floor {
            // Its rounding is a factor of e in each sum.
            if CLEAR * self.noise() > 1.0 {
                return false;
            }
            self.anchor();
        }
        let steps = combination(1.0, &self.plain, -1.0, &self.potentials[1]);
        let residual = steps.iter().zip(masses).map(|(step, mass)| step * mass.sqrt()).collect();
        let correction = self.anderson.correction(&self.plain, residual, self.limits.1);
        self.potentials[1] = correction.map_or(self.plain.clone(), |own| {
            let largest = own.iter().fold(0.0, |most, own| own.abs().max(most));
            combination(1.0, &self.plain, (FURTHEST * entropy / largest).min(1.0), &own)
        });
        true
    }

    fn patience(&self) -> Patience {
        Patience {
            iterations: if self.softmin.backend.traits().is_single() { 200 } else { 2000 },
            share: 0.01,
        }
    }

    fn remember(&mut self) {
        self.best.clone_from(&self.potentials);
    }

    fn refresh(&mut self) {
        if self.softmin.backend.traits().is_single() {
            self.anchor();
        }
    }
}

/// The stages before the last, which leave potentials for the finest level.
fn anneal(instance: &Instance, backend: &dyn Backend, halt: &Halt) -> Both {
    let mut coarser = instance.levels.last().expect("there is the finest at least");
    let mut potentials = coarser.clouds.each_ref().map(|cloud| vec![0.0; cloud.len()]);
    let mut entropy = instance.entropy.max(coarser.typical_cost());
    for (depth, level) in instance.levels.iter().enumerate().rev() {
        if !std::ptr::eq(level, coarser) {
            let sources = (&coarser.clouds[0], &potentials[0][..]);
            let damping = instance.penalty.map_or(1.0, |penalty| penalty / (penalty + entropy));
            let targets = on_the_host(&level.clouds[1].points, sources, (entropy, level.is_root));
            potentials =
                [vec![0.0; level.clouds[0].len()], targets.iter().map(|own| damping * own).collect()];
        }
        // A lesser entropy would tell apart points that this level has merged.
        let resolution = level.cost_of(level.blur) / level.clouds[0].points.dimensions as f64;
        let mut softmin = Softmin::new(backend, level, entropy);
        loop {
            let next = instance.entropy.max(entropy / COOLING);
            if depth == 0 && next == instance.entropy || halt.is_due() || backend.fault().is_some() {
                break;
            }
            entropy = if next >= resolution { next } else { entropy };
            softmin.entropy = entropy;
            let mut sweeps = Sweeps::new(instance, level, softmin, potentials, (NEAR, halt));
            let mut driver = Driver { max_iterations: MOST_SWEEPS, ..Driver::inner(NEAR, halt) };
            driver.run(&mut sweeps, |sweeps, _| sweeps.error <= NEAR, |_| None);
            log::trace!(
                "{} sweeps on level {depth} with an entropy of {:.1e}",
                driver.iterations + 1,
                entropy * instance.cost_unit
            );
            (softmin, potentials) = (sweeps.softmin, sweeps.best);
            if entropy == instance.entropy || entropy / COOLING < resolution {
                break;
            }
        }
        coarser = level;
    }
    potentials
}

pub(super) fn solve(
    instance: &Instance,
    placement: &mut Placement,
    driver: &mut Driver<'_>,
) -> Result<Ending> {
    let (halt, tolerance, level) = (driver.halt, driver.tolerance, &instance.levels[0]);
    let (mut start, mut ending) = (None::<Both>, None);
    for place in placement.places.clone().into_iter().chain([Place::Cpu]) {
        let (place, is_last) = (placement.in_place_of(place), placement.places.last() == Some(&place));
        let work = |backend: &dyn Backend| {
            let first = start.clone().unwrap_or_else(|| anneal(instance, backend, halt));
            let softmin = Softmin::new(backend, level, instance.entropy);
            let place = if softmin.backend.traits().on_host { Place::Cpu } else { place };
            let (mut sweeps, mut last) =
                (Sweeps::new(instance, level, softmin, first, (tolerance, halt)), None::<Certified>);
            let certified = |sweeps: &Sweeps<'_>| of_entropic(instance, tolerance, sweeps.best.clone());
            let certify =
                |sweeps: &mut Sweeps<'_>, _| last.insert(certified(sweeps)).assessment.error() <= tolerance;
            let stop = driver.run(&mut sweeps, certify, |_| None);
            let certified = last.filter(|_| stop == Stop::Certified).unwrap_or_else(|| certified(&sweeps));
            Ending { certified, stop, method: Method::DualNewton, place }
        };
        let Some(own) = placement.run(place, work)? else { continue };
        let is_usable = own.certified.potentials.iter().flatten().all(|own| own.is_finite());
        let is_over =
            is_usable && (own.stop != Stop::Stalled || own.place == Place::Cpu) || place == Place::Cpu;
        (start, ending) = (is_usable.then(|| own.certified.potentials.clone()).or(start), Some(own));
        if is_over || is_last && !placement.has_lost_its_device() {
            break;
        }
    }
    Ok(ending.expect("the CPU comes last, and does not fail"))
}
