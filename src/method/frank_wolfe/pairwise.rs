//! Blended pairwise Frank–Wolfe.

use super::FrankWolfe;
use crate::backend::{Minima, Pending, Vector};
use crate::method::line_search::armijo;
use crate::method::{Assessment, Infinite, Iterate, Iteration, Model, Patience, Point, Solver};

/// While the gap within the smallest face that holds x is at least the Frank–Wolfe gap, weight
/// moves from that face's worst vertex to its best; otherwise a plain step enlarges the face.
///
/// On boxes and simplices x shows its own face, so no list of active vertices is kept and all of
/// it runs on the device. Each simplex of a product moves its own amount.
pub(crate) struct Pairwise<'a> {
    plain: FrankWolfe<'a>,
    face: Face<'a>,
    local_gap: f64,
    slope: f64,
}

/// The step within the face.
struct Face<'a> {
    model: &'a Model<'a>,
    /// An estimate of 1/L, which scales the direction so that a step of 1 is about right.
    length: f64,
    direction: Vector,
    scratch: Vector,
    best: Minima,
    worst: Minima,
    ones: Vector,
    held: Vector,
    amount: Vector,
}

impl<'a> Face<'a> {
    /// Sets the direction. Returns the gap within the face, and the slope along the direction.
    fn aim(&mut self, iterate: &Iterate<'_>) -> (impl Fn() -> f64 + use<'a>, Pending<'a, 2>) {
        let Self { model, direction, scratch, best, worst, held, amount, .. } = self;
        let (backend, x, gradient) = (model.backend, &iterate.x, &iterate.gradient);
        let gap: Box<dyn Fn() -> f64 + 'a> = match &model.simplices {
            None => {
                let gap = backend.box_face_direction(
                    self.length,
                    x,
                    gradient,
                    &model.lower,
                    &model.upper,
                    direction,
                );
                Box::new(move || gap.value())
            }
            Some(simplices) => {
                for (sign, minima) in [(1.0, &mut *best), (-1.0, &mut *worst)] {
                    backend.support_key(sign, x, gradient, scratch);
                    backend.segment_argmin(&simplices.partition, scratch, minima);
                }
                let excess = &mut worst.values;
                backend.combine(-1.0, -1.0, &best.values, excess);
                backend.spread(&simplices.partition, &self.ones, Some(&worst.positions), scratch);
                backend.segment_dot(&simplices.partition, x, Some(scratch), held);
                backend.pairwise_amount(self.length, &*held, &*excess, amount);
                backend.spread(&simplices.partition, amount, Some(&best.positions), direction);
                backend.spread(&simplices.partition, amount, Some(&worst.positions), scratch);
                backend.combine(-1.0, 1.0, &*scratch, direction);
                let gap = backend.inner(&simplices.totals, &*excess);
                Box::new(move || gap.get()[0])
            }
        };
        (gap, backend.inner(gradient, &*direction))
    }
}

impl<'a> Pairwise<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let per_simplex = || model.rows().simplices;
        let face = Face {
            model,
            length: 1.0,
            direction: model.zeros(),
            scratch: model.zeros(),
            best: model.minima(),
            worst: model.minima(),
            ones: model.backend.copy_of(model.form.row_counts().0, 1.0),
            held: per_simplex(),
            amount: per_simplex(),
        };
        Ok(Self { plain: FrankWolfe::new(model, given)?, face, local_gap: 0.0, slope: 0.0 })
    }
}

impl Iteration for Pairwise<'_> {
    fn assess(&mut self) -> Assessment {
        let (assessment, (gap, slope)) = self.plain.assess_with(|iterate| self.face.aim(iterate));
        (self.local_gap, self.slope) = (gap(), slope.get()[0]);
        assessment
    }

    fn step(&mut self) -> bool {
        if self.local_gap < self.plain.gap || self.slope >= 0.0 {
            return self.plain.step();
        }
        let (iterate, direction) = (&mut self.plain.iterate, &self.face.direction);
        iterate.aim(direction);
        let Some(found) = armijo(self.face.model.backend, iterate, direction, 1.0, -0.75 * self.slope) else {
            return self.plain.step();
        };
        iterate.advance(found.step, direction);
        // At the minimum of a quadratic, the divergence is half of what the slope promised.
        let room = -0.5 * found.step * self.slope / found.divergence.max(f64::MIN_POSITIVE);
        self.face.length = (self.face.length * found.step * room.min(2.0)).min(1e20);
        true
    }

    fn patience(&self) -> Patience {
        self.plain.patience()
    }

    fn refresh(&mut self) {
        self.plain.refresh();
    }
}

impl Solver for Pairwise<'_> {
    fn point(&self) -> Point {
        self.plain.point()
    }
}
