//! Preconditioned conjugate gradients, with every scalar on the device.

use crate::backend::cpu::CPU;
use crate::backend::{Backend, Partition, Vector};
use crate::halt::Halt;
use crate::method::Model;

/// A card multiplies by a matrix of this many entries, and by its transpose, in the time of a round trip.
const ENTRIES_PER_ROUND_TRIP: f64 = 5e6;
const LONGEST_BATCH: usize = 64;

pub(crate) trait System {
    /// out ← M·v.
    fn apply(&mut self, v: &Vector, out: &mut Vector);

    /// out ← an approximation of M⁻¹·residual. It may add to the residual what it maps to zero.
    fn precondition(&mut self, residual: &mut Vector, out: &mut Vector);

    /// The passes over the problem that a step amounts to.
    fn passes(&self) -> f64 {
        2.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Converged,
    OutOfSteps,
    /// M is not positive along a search direction.
    Indefinite,
}

pub(crate) struct Conjugate<'a> {
    /// The one for its kind of vector.
    backend: &'a dyn Backend,
    /// The right-hand side on entry, and what is left of it on return.
    pub residual: Vector,
    preconditioned: Vector,
    search: Vector,
    image: Vector,
    whole: Partition,
    rho: Vector,
    previous: Vector,
    curvature: Vector,
    /// The steps that the last solve needed.
    pub steps: usize,
}

/// How a solve looks at its progress.
struct Pace<'a> {
    /// The backend that reads a scalar which every rank has.
    reader: &'a dyn Backend,
    /// Whether a step costs less than a look.
    is_cheap: bool,
    halt: &'a Halt,
}

impl<'a> Conjugate<'a> {
    pub fn new(backend: &'a dyn Backend, len: usize) -> Self {
        let [residual, preconditioned, search, image, rho, previous, curvature] =
            [len, len, len, len, 1, 1, 1].map(|len| backend.zeros(len));
        Self {
            backend,
            residual,
            preconditioned,
            search,
            image,
            whole: backend.partition(&[0, len]),
            rho,
            previous,
            curvature,
            steps: 1,
        }
    }

    /// Adds to `x` until the residual, in the preconditioner's norm, has shrunk by `accuracy`.
    ///
    /// Where a step costs a GPU less than a round trip, it runs as many as the last solve needed before it
    /// first looks at their residuals, and then a quarter more at a time. Else it looks after every step.
    pub fn solve(
        &mut self,
        model: &Model<'_>,
        system: &mut impl System,
        accuracy: f64,
        most_steps: usize,
        x: &mut Vector,
    ) -> Ending {
        let is_cheap = !self.backend.traits().on_host
            && model.greatest(model.form.stored() as f64) < ENTRIES_PER_ROUND_TRIP;
        let ending = self.iterate(
            Pace { reader: model.row_backend, is_cheap, halt: model.halt },
            system,
            (accuracy, most_steps),
            x,
        );
        model.spend_passes(system.passes() * self.steps as f64);
        ending
    }

    fn iterate(
        &mut self,
        Pace { reader, is_cheap, halt }: Pace<'_>,
        system: &mut impl System,
        (accuracy, most_steps): (f64, usize),
        x: &mut Vector,
    ) -> Ending {
        let (backend, read) = (self.backend, |scalar: &Vector| reader.inner(scalar, 1.0));
        let shrink = accuracy.max(8.0 * backend.traits().epsilon).powi(2);
        let batch = |wanted: usize| if is_cheap { wanted.clamp(1, LONGEST_BATCH) } else { 1 };
        let (mut look_at, mut history) = (batch(self.steps), Vec::new());
        backend.assign(0.0, &mut self.previous);
        backend.assign(0.0, &mut self.search);
        self.measure(system);
        let first = read(&self.rho);
        for step in 1..=most_steps {
            backend.conjugate_turn(&self.rho, &self.previous, &self.preconditioned, &mut self.search);
            system.apply(&self.search, &mut self.image);
            backend.segment_dot(&self.whole, &self.search, Some(&self.image), &mut self.curvature);
            backend.conjugate_advance(
                &self.rho,
                &self.curvature,
                &self.search,
                &self.image,
                x,
                &mut self.residual,
            );
            std::mem::swap(&mut self.rho, &mut self.previous);
            self.measure(system);
            history.push((step, read(&self.rho), read(&self.curvature)));
            if step < look_at.min(most_steps) {
                continue;
            }
            for (step, rho, curvature) in history.drain(..) {
                self.steps = step;
                let (rho, curvature) = (rho.get()[0], curvature.get()[0]);
                if rho.is_nan() || rho <= shrink * first.get()[0] || halt.reason().is_some() {
                    return Ending::Converged;
                }
                if curvature <= 0.0 {
                    return Ending::Indefinite;
                }
            }
            look_at = step + batch(step.div_ceil(4));
        }
        Ending::OutOfSteps
    }

    fn measure(&mut self, system: &mut impl System) {
        system.precondition(&mut self.residual, &mut self.preconditioned);
        self.backend.segment_dot(&self.whole, &self.residual, Some(&self.preconditioned), &mut self.rho);
    }
}

/// Solves a system on the host, to an accuracy or for some steps, preconditioned by its diagonal.
pub(crate) fn solve_on_the_host(
    apply: impl FnMut(&[f64]) -> Vec<f64>,
    diagonal: &[f64],
    sides: Vec<f64>,
    limits: (f64, usize),
    halt: &Halt,
) -> Vec<f64> {
    struct Diagonal<'a, F>(F, &'a [f64]);

    impl<F: FnMut(&[f64]) -> Vec<f64>> System for Diagonal<'_, F> {
        fn apply(&mut self, v: &Vector, out: &mut Vector) {
            *out = CPU.vector(self.0(&CPU.download(v)));
        }

        fn precondition(&mut self, residual: &mut Vector, out: &mut Vector) {
            let scaled =
                |(slope, &curvature): (&f64, &f64)| if curvature > 0.0 { slope / curvature } else { 0.0 };
            *out = CPU.vector(CPU.download(residual).iter().zip(self.1).map(scaled).collect());
        }
    }

    let (mut solver, mut solution) = (Conjugate::new(CPU, sides.len()), CPU.zeros(sides.len()));
    solver.residual = CPU.vector(sides);
    solver.iterate(
        Pace { reader: CPU, is_cheap: false, halt },
        &mut Diagonal(apply, diagonal),
        limits,
        &mut solution,
    );
    CPU.take_vec(solution)
}
