//! The one loop that runs every method: limits, cancellation, progress, stalls and certification.

use std::time::Instant;

use super::accuracy::{FORCING, ROUNDING};
use crate::halt::{Halt, Stop};
use crate::storage::{Encoder, Keeper};

/// After this many iterations the history thins out, and the point is certified whenever their number has doubled.
const LONG_RUN: usize = 1000;
/// Ten times what an interior-point method should need on a subproblem.
const MOST_INNER_ITERATIONS: usize = 200;
/// Below these shares of the tolerance, the gap and the infeasibility could fall for ever without
/// bringing the answer closer.
const NEGLIGIBLE_GAP: f64 = 1e-9;
const NEGLIGIBLE_INFEASIBILITY: f64 = 1e-6;
/// An objective that moves by less than this share of what the tolerance allows is level.
const LEVEL: f64 = 1e-3;

/// The state of a run after an iteration, as the method itself estimates it.
#[derive(Clone, Copy, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Progress {
    /// Steps taken so far.
    pub iteration: usize,
    /// The objective's value.
    pub objective: f64,
    /// The relative gap.
    pub gap: f64,
    /// The relative error in the linear constraints.
    pub infeasibility: f64,
    /// The objective plus μ times the barrier, for a method that lowers that at every step.
    pub potential: Option<f64>,
    /// Seconds since the run began.
    pub seconds: f64,
}

/// A method's own measure of its current point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assessment {
    pub objective: f64,
    /// The duality gap, and what the tolerance on it is relative to.
    pub gap: f64,
    pub scale: f64,
    /// Another bound on how far the objective can fall, which counts if it is the lesser.
    pub excess: f64,
    pub infeasibility: f64,
    pub potential: Option<f64>,
    /// The least curvature in the barrier's metric, for a method that must also leave saddles.
    pub curvature: Option<f64>,
}

impl Assessment {
    pub const UNKNOWN: Self = Self {
        objective: f64::NAN,
        gap: f64::INFINITY,
        scale: 1.0,
        excess: f64::INFINITY,
        infeasibility: 0.0,
        potential: None,
        curvature: None,
    };

    pub fn relative_gap(&self) -> f64 {
        self.gap.min(self.excess) / self.scale
    }

    /// The number that the tolerance applies to; NaN if the point is of no use.
    pub fn error(&self) -> f64 {
        let usable = self.objective.is_finite() && !self.gap.is_nan() && !self.infeasibility.is_nan();
        if usable {
            self.relative_gap().max(-self.curvature.unwrap_or(0.0) / self.scale).max(self.infeasibility)
        } else {
            f64::NAN
        }
    }
}

/// A run has stalled after this many iterations in which none of the gap, the infeasibility and
/// the objective improved on its record by this share.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    pub iterations: usize,
    pub share: f64,
}

/// What a method supplies to the loop.
pub(crate) trait Iteration {
    /// Measures the current point. Each call is followed by at most one [`Self::step`].
    fn assess(&mut self) -> Assessment;

    /// Moves on, or returns `false` if it cannot.
    fn step(&mut self) -> bool;

    fn patience(&self) -> Patience;

    /// The multiple of the tolerance from which its point may already pass: after a polish, or because its
    /// own measure is coarser than the certificate.
    fn optimism(&self) -> f64 {
        1.0
    }

    /// Notes that the current point is the one to return. A descent method's always is.
    fn remember(&mut self) {}

    /// Recomputes what rounding may have spoilt, after a certificate disagreed with the method.
    fn refresh(&mut self) {}
}

/// The limits and the running count of a solve, which may span several methods and devices.
pub(crate) struct Driver<'a> {
    pub tolerance: f64,
    pub max_iterations: usize,
    /// The iteration at which the present method counts as stalled, so that another gets its turn.
    pub patience_ends: usize,
    pub halt: &'a Halt,
    pub observer: Option<&'a mut dyn FnMut(&Progress)>,
    /// The factor and the constant that turn the present method's objective into the user's.
    pub as_posed: (f64, f64),
    pub started: Instant,
    pub iterations: usize,
    /// The last assessment of all.
    pub latest: Assessment,
    pub history: Vec<Progress>,
    pub keeper: Option<Keeper>,
}

impl<'a> Driver<'a> {
    /// An unobserved driver, for a subproblem.
    pub fn inner(tolerance: f64, halt: &'a Halt) -> Self {
        Self {
            tolerance,
            max_iterations: MOST_INNER_ITERATIONS,
            patience_ends: usize::MAX,
            halt,
            observer: None,
            as_posed: (1.0, 0.0),
            started: Instant::now(),
            iterations: 0,
            latest: Assessment::UNKNOWN,
            history: Vec::new(),
            keeper: None,
        }
    }

    /// Goes on counting from an earlier run. The limit is on the iterations after those.
    pub fn resume_at(&mut self, iterations: usize) {
        (self.iterations, self.max_iterations) = (iterations, self.max_iterations.saturating_add(iterations));
    }

    /// Writes a checkpoint with this body, if the run keeps any.
    pub fn save(&mut self, body: impl FnOnce() -> Option<Encoder>) {
        if let Some(keeper) = &mut self.keeper {
            keeper.save(self.iterations, body);
        }
    }

    /// Iterates a subproblem's method until its own measure meets the tolerance.
    pub fn converge(&mut self, method: &mut (impl Iteration + ?Sized)) -> Stop {
        let tolerance = self.tolerance;
        self.run(method, |_, error| error <= tolerance, |_| None)
    }

    /// Iterates until `certify` accepts the remembered point, or the run must end. The method's own
    /// measure, which it is given, only decides when it is worth asking.
    /// `encode` makes a checkpoint of that point.
    pub fn run<M: Iteration + ?Sized>(
        &mut self,
        method: &mut M,
        certify: impl FnMut(&mut M, f64) -> bool,
        encode: impl Fn(&M) -> Option<Encoder>,
    ) -> Stop {
        self.run_watched(method, certify, |_, _, _| true, encode)
    }

    /// The same, and shows `watch` the method before each step, with its measure and the number of the iteration.
    /// The run counts as stalled if that returns `false`.
    pub fn run_watched<M: Iteration + ?Sized>(
        &mut self,
        method: &mut M,
        mut certify: impl FnMut(&mut M, f64) -> bool,
        mut watch: impl FnMut(&M, &Assessment, usize) -> bool,
        encode: impl Fn(&M) -> Option<Encoder>,
    ) -> Stop {
        let mut records = Records::default();
        let (mut least_error, mut refusals, mut next_request) = (f64::INFINITY, 0, 0);
        loop {
            let assessment = method.assess();
            self.latest = assessment;
            let error = assessment.error();
            if error.is_nan() {
                return self.halt.reason().unwrap_or(Stop::Stalled);
            }
            self.report(&assessment);
            // Rounding can keep a method's own gap above the tolerance, which the certificate allows for.
            let is_level = records.level_for(&assessment, self.tolerance) >= method.patience().iterations;
            let is_near = error <= self.tolerance * method.optimism();
            let is_overdue = self.iterations >= LONG_RUN && self.iterations.is_power_of_two();
            let ask = (is_near || is_level || is_overdue) && self.iterations >= next_request;
            if (ask && is_near) || error < least_error {
                least_error = error;
                method.remember();
            }
            if ask && certify(method, error) {
                return Stop::Certified;
            }
            let may_go_on = watch(method, &assessment, self.iterations);
            if self.keeper.as_ref().is_some_and(Keeper::is_due) {
                self.save(|| encode(method));
            }
            if let Some(stop) = self.halt.reason() {
                return stop;
            }
            if self.iterations >= self.max_iterations {
                return Stop::IterationLimit;
            }
            if !may_go_on
                || self.iterations >= self.patience_ends
                || records.have_stalled(&assessment, method.patience(), self.tolerance)
                || !method.step()
            {
                return self.halt.reason().unwrap_or(Stop::Stalled);
            }
            self.iterations += 1;
            if ask {
                // A certificate costs a transfer and passes over the data: ask ever less often.
                refusals += 1;
                next_request = self.iterations + refusals * refusals / 8;
                method.refresh();
            }
        }
    }

    /// Shows the state to the observer, and adds it to the history.
    pub fn report(&mut self, assessment: &Assessment) {
        let Assessment { objective, infeasibility, potential, .. } = *assessment;
        let as_posed = |value: f64| self.as_posed.0 * value + self.as_posed.1;
        let seconds = self.started.elapsed().as_secs_f64();
        let progress = Progress {
            iteration: self.iterations,
            objective: as_posed(objective),
            gap: assessment.relative_gap(),
            infeasibility,
            potential: potential.map(as_posed),
            seconds,
        };
        // The newest entry always stands. An older one stays if it is a hundredth past the one before.
        if let [.., earlier, later] = self.history[..]
            && 100 * (later.iteration - earlier.iteration) < earlier.iteration.saturating_sub(LONG_RUN)
        {
            self.history.pop();
        }
        self.history.push(progress);
        self.observer.iter_mut().for_each(|observer| observer(&progress));
    }
}

/// The least gap, infeasibility and objective so far, and the iterations since one of them fell.
#[derive(Default)]
struct Records {
    least: Option<[f64; 3]>,
    /// The first objective. A steady fall without end counts for ever less beside the way from there.
    first: Option<f64>,
    idle: usize,
    /// The objective when it last moved, and the iterations since.
    level: (f64, usize),
}

impl Records {
    /// For how many iterations the point has been feasible, and its objective level.
    fn level_for(&mut self, now: &Assessment, tolerance: f64) -> usize {
        let is_level = (now.objective - self.level.0).abs() <= LEVEL * tolerance * now.scale
            && now.infeasibility <= tolerance;
        self.level = if is_level { (self.level.0, self.level.1 + 1) } else { (now.objective, 0) };
        self.level.1
    }

    fn have_stalled(&mut self, now: &Assessment, patience: Patience, tolerance: f64) -> bool {
        let values = [
            now.gap.max(NEGLIGIBLE_GAP * tolerance * now.scale),
            now.infeasibility.max(NEGLIGIBLE_INFEASIBILITY * tolerance),
            now.objective,
        ];
        let least = self.least.get_or_insert(values);
        let fallen = *self.first.get_or_insert(now.objective) - now.objective;
        let fall = (patience.share * now.scale.max(fallen)).max(ROUNDING * now.objective.abs());
        let gains = [patience.share * least[0], patience.share * least[1], fall];
        self.idle += 1;
        // A point that misses the rows by far more sets no record for those that meet them.
        if values[1] < FORCING * least[1] {
            (*least, self.idle) = (values, 0);
        }
        for ((least, value), gain) in least.iter_mut().zip(values).zip(gains) {
            if value < *least - gain {
                (*least, self.idle) = (value, 0);
            }
        }
        self.idle > patience.iterations
    }
}

#[test]
fn a_descent_counts_although_an_infeasible_point_was_lower() {
    let (mut records, patience) = (Records::default(), Patience { iterations: 3, share: 1e-3 });
    let mut has_stalled = |objective: f64, gap, infeasibility| {
        records.have_stalled(
            &Assessment { objective, gap, infeasibility, ..Assessment::UNKNOWN },
            patience,
            1e-6,
        )
    };
    assert!(!has_stalled(0.0, 1.0, 1.0));
    assert!(!(0..10).any(|step| has_stalled(f64::from(100 - step), 50.0, 0.0)));
    assert!((0..4).any(|_| has_stalled(91.0, 50.0, 0.0)));
}
