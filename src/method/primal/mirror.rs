//! Mirror descent with the entropy.

use crate::backend::{Minima, Vector};
use crate::method::line_search::MOST_TRIALS;
use crate::method::model::Rows;
use crate::method::{
    Assessment, CostEstimate, Course, Description, Family, Infinite, Iterate, Iteration, Model, Patience,
    Point, Solver, start, unless,
};
use crate::problem::{Kind, Sum};

const LONGEST_STEP: f64 = 1e20;

pub(crate) static MIRROR_DESCENT: Description = Description {
    obstacle: |structure, _| {
        unless(structure.has_cones(), "it needs a domain of bounds and simplices").or_else(|| {
            unless(
                !structure.problem.constraints.is_empty() || (structure.barrier_form)().equalities.is_some(),
                "its step has a closed form only on a box or on simplices, without linear constraints",
            )
        })
    },
    can_be_split: true,
    estimate: |structure| {
        structure.simplices().and(entropy_weight(&structure.problem.terms)).map(|_| CostEstimate {
            work: 2.0 * structure.pass(),
            course: Course::Steady,
            reason: "one step is exact for an entropy and a linear term on simplices",
        })
    },
    ..Description::of(Family::Barrier, |model, launch| {
        let lipschitz = launch.constants.lipschitz.or_else(|| entropy_weight(&model.form.terms));
        Ok(Box::new(MirrorDescent::new(model, launch.given, lipschitz)?))
    })
};

/// L, if the objective is L·Σ xᵢ ln xᵢ plus an affine function. It is then its own model in mirror
/// descent, whose step of 1/L goes straight to the minimum on simplices.
fn entropy_weight(terms: &[Kind]) -> Option<f64> {
    let weight = |term: &Kind| match term {
        Kind::Linear { .. } => Some(0.0),
        Kind::Sum(Sum { curve, matrix: None, weight, .. }) if curve.is_an_entropy() => {
            weight.count().is_none().then(|| weight.at(0))
        }
        _ => None,
    };
    terms.iter().map(weight).sum::<Option<f64>>().filter(|&weight| weight > 0.0)
}

/// The baseline of Bomze, Mertikopoulos, Schachinger and Staudigl (2019):
/// x ← argmin α∇f(x)ᵀs + D(s, x), for the divergence D of the slacks' entropy.
///
/// The step is 1/L if L is given. Otherwise it is found as in `hba`, though here every trial is a
/// new direction and costs a pass over the matrices.
pub(crate) struct MirrorDescent<'a> {
    model: &'a Model<'a>,
    iterate: Iterate<'a>,
    minima: Minima,
    direction: Vector,
    factors: Rows,
    step: f64,
    is_fixed: bool,
}

impl<'a> MirrorDescent<'a> {
    pub fn new(
        model: &'a Model<'a>,
        given: Option<&Point>,
        lipschitz: Option<f64>,
    ) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::interior(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref())?;
        let fixed = lipschitz.map(f64::recip).filter(|step| step.is_finite());
        Ok(Self {
            model,
            iterate,
            minima: model.minima(),
            direction: model.zeros(),
            factors: model.rows(),
            step: fixed.unwrap_or(1.0),
            is_fixed: fixed.is_some(),
        })
    }

    /// Aims at the point that the current step leads to.
    fn aim(&mut self) {
        let Self { model, iterate, direction, factors, .. } = self;
        let (backend, factors) = (model.backend, &mut factors.simplices);
        backend.mirror_step(self.step, &iterate.x, &iterate.gradient, &model.lower, &model.upper, direction);
        if let Some(simplices) = &model.simplices {
            backend.segment_dot(&simplices.partition, direction, None, factors);
            backend.invert(0.0, factors);
            backend.scale(&simplices.totals, factors);
            simplices.with_spread(backend, factors, |factors| _ = backend.scale(factors, direction));
        }
        backend.combine(-1.0, 1.0, &iterate.x, direction);
        iterate.aim(direction);
    }
}

impl Iteration for MirrorDescent<'_> {
    fn assess(&mut self) -> Assessment {
        let Self { model, iterate, minima, .. } = self;
        let value = iterate.evaluate();
        let gap = model.gap(&iterate.x, &iterate.gradient, minima);
        // A constant in each simplex changes no step, and without it the exponentials stay in range.
        model.subtract_minima(minima, &mut iterate.gradient);
        model.assessment(&value, gap.get())
    }

    fn step(&mut self) -> bool {
        for _ in 0..MOST_TRIALS {
            self.aim();
            let slope = self.model.backend.inner(&self.iterate.gradient, &self.direction);
            let divergence = self.iterate.divergences(&self.direction, [1.0, 0.0, 0.0, 0.0]).get(0);
            if if self.is_fixed { divergence.is_finite() } else { divergence <= -0.75 * slope.get()[0] } {
                self.iterate.advance(1.0, &self.direction);
                self.step = if self.is_fixed { self.step } else { (2.0 * self.step).min(LONGEST_STEP) };
                return true;
            }
            self.step *= 0.5;
        }
        false
    }

    fn patience(&self) -> Patience {
        Patience::first_order(self.model.backend.traits())
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for MirrorDescent<'_> {
    fn point(&self) -> Point {
        self.model.backend.to_vec(&self.iterate.x).into()
    }
}
