//! Blended pairwise Frank–Wolfe.

use super::active_set::ActiveSet;
use super::face::{Face, LocalGap};
use super::{FrankWolfe, Rule};
use crate::backend::Vector;
use crate::method::line_search::armijo;
use crate::method::low_rank::LOW_RANK;
use crate::method::{
    Access, Assessment, CostEstimate, Course, Description, Family, Infinite, Iteration, Model, Patience,
    Point, Solver,
};
use crate::problem::Shape;

/// On a curved set it converges in about this many passes, or else in far more.
const LIKELY_PASSES: f64 = 1000.0;

pub(crate) static FW_PAIRWISE: Description = Description {
    access: Access::Products,
    can_be_split: true,
    estimate: |structure| {
        let work = LIKELY_PASSES * structure.pass();
        if structure.any_shape(|shape| matches!(shape, Shape::Oracle(_))) {
            return Some(CostEstimate {
                work,
                course: Course::Sure,
                reason: "it needs no more than an oracle",
            });
        }
        let (work, reason) = match structure.any_shape(|shape| matches!(shape, Shape::Birkhoff { .. })) {
            true if structure.is_linear() => (structure.pass(), "the oracle's assignment is the answer"),
            true if !structure.convex => (work, "steps towards permutations soon end at one"),
            _ if structure.problem.is_implicit() => {
                // A step on a polytope brings in one vertex, and the answer may need one for each variable.
                let vertices = if structure.any_shape(Shape::is_curved) { 0 } else { structure.variables() };
                (work.max(vertices as f64 * structure.pass()), "its oracle needs only products")
            }
            _ if (LOW_RANK.estimate)(structure).is_some() => return None,
            _ if structure.any_shape(Shape::is_curved) && !structure.is_small() => {
                (work, "a curved set's oracle is far cheaper than its barrier")
            }
            _ => return None,
        };
        Some(CostEstimate { work, course: Course::Steady, reason })
    },
    ..Description::of(Family::Oracle, |model, launch| Ok(Box::new(Pairwise::new(model, launch.given)?)))
};

/// While the gap among the vertices in use is at least the Frank–Wolfe gap, weight moves from the
/// worst of them to the best; otherwise a plain step brings in the oracle's vertex.
pub(crate) struct Pairwise<'a> {
    plain: FrankWolfe<'a>,
    in_use: InUse,
    /// An estimate of 1/L, which scales the direction so that a step of 1 is about right.
    length: f64,
    direction: Vector,
    local_gap: f64,
    slope: f64,
}

enum InUse {
    Face(Box<Face>),
    Listed(ActiveSet),
}

impl<'a> Pairwise<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let plain = FrankWolfe::new(model, given, Rule::Backtracking)?;
        let in_use = if model.form.oracles.is_empty() {
            InUse::Face(Box::new(Face::new(model)))
        } else {
            InUse::Listed(ActiveSet::new(plain.point().x))
        };
        Ok(Self { plain, in_use, length: 1.0, direction: model.zeros(), local_gap: 0.0, slope: 0.0 })
    }

    fn pairwise_step(&mut self) -> Option<()> {
        let iterate = &mut self.plain.iterate;
        iterate.aim(&self.direction);
        let found = armijo(self.plain.model.backend, iterate, &self.direction, 1.0, -0.75 * self.slope)?;
        iterate.advance(found.step, &self.direction);
        if let InUse::Listed(active) = &mut self.in_use {
            active.shift(found.step);
        }
        // At the minimum of a quadratic, the divergence is half of what the slope promised.
        let room = -0.5 * found.step * self.slope / found.divergence.max(f64::MIN_POSITIVE);
        self.length = (self.length * found.step * room.min(2.0)).min(1e20);
        Some(())
    }
}

impl Iteration for Pairwise<'_> {
    fn assess(&mut self) -> Assessment {
        let (model, backend, direction) = (self.plain.model, self.plain.model.backend, &mut self.direction);
        let (assessment, (gap, slope)) = self.plain.assess_with(|iterate| {
            let gap = match &mut self.in_use {
                InUse::Face(face) => face.aim(model, iterate, self.length, direction),
                InUse::Listed(active) => {
                    let (gap, found) = active.aim(&backend.download(&iterate.gradient), self.length);
                    *direction = backend.vector(found);
                    LocalGap::Known(gap)
                }
            };
            (gap, backend.inner(&iterate.gradient, &*direction))
        });
        (self.local_gap, self.slope) = (gap.get(), slope.get()[0]);
        assessment
    }

    fn step(&mut self) -> bool {
        if self.local_gap >= self.plain.gap && self.slope < 0.0 && self.pairwise_step().is_some() {
            return true;
        }
        let moved = self.plain.step();
        if let (InUse::Listed(active), true) = (&mut self.in_use, moved) {
            active.approach(self.plain.model.backend.to_vec(&self.plain.vertex), self.plain.record.step);
        }
        moved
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
