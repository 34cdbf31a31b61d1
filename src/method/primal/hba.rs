//! The Hessian barrier algorithm.

use super::Separable;
use super::flow::{Flow, solver_by_flow};
use crate::method::iterate::Divergences;
use crate::method::line_search::armijo;
use crate::method::{
    Assessment, Description, Family, Infinite, Iteration, Kernel, Model, Patience, Point, Record, unless,
};

/// The paper's μ: a step must gain this share of what the slope promises.
const SUFFICIENT_DECREASE: f64 = 0.25;
/// The paper's α₀ lands on the boundary, where a coordinate would stick.
const BOUNDARY_SHARE: f64 = 0.9;

pub(crate) static HBA: Description = Description {
    obstacle: |structure, constants| {
        unless(structure.has_cones(), "it needs a domain of bounds and simplices")
            .or_else(|| structure.obstacle_to_barrier(&constants.barrier(Kernel::Gibbs)))
    },
    can_be_split: true,
    ..Description::of(Family::Barrier, |model, launch| {
        let (barrier, lipschitz) = (launch.constants.barrier(Kernel::Gibbs), launch.constants.lipschitz);
        Ok(Box::new(Hba::new(model, launch.given, &barrier, lipschitz)?))
    })
};

/// Algorithm 1 of Bomze, Mertikopoulos, Schachinger and Staudigl (2019):
/// x ← x + αv with v = −H(x)⁻¹(∇f(x) − Aᵀy), y such that Av = 0, and α from Armijo's rule
/// f(x + αv) ≤ f(x) − μα‖v‖ₓ².
///
/// The search begins just short of the boundary or at 2β/L, whichever is less. Without β and a
/// known L, it begins at twice the last step.
pub(crate) struct Hba<'a> {
    flow: Flow<'a>,
    /// The first step to try, and whether it is always the same.
    trial: f64,
    is_fixed: bool,
    search: Option<Search<'a>>,
    pub record: Record,
}

/// What [`Hba::assess`] learns about the direction.
struct Search<'a> {
    norm_squared: f64,
    boundary: f64,
    /// Trials that rode along on the same round trip.
    early: Option<Divergences<'a>>,
}

impl<'a> Hba<'a> {
    pub fn new(
        model: &'a Model<'a>,
        given: Option<&Point>,
        separable: &Separable,
        lipschitz: Option<f64>,
    ) -> Result<Self, Infinite> {
        let fixed = lipschitz
            .map(|lipschitz| 2.0 * separable.beta / lipschitz)
            .filter(|step| *step > 0.0 && step.is_finite());
        let flow = Flow::new(model, given, separable)?;
        Ok(Self {
            flow,
            trial: fixed.unwrap_or(1.0),
            is_fixed: fixed.is_some(),
            search: None,
            record: Record::default(),
        })
    }
}

impl Iteration for Hba<'_> {
    fn assess(&mut self) -> Assessment {
        let flow = &mut self.flow;
        let measure = flow.descend_potential(0.0, self.trial);
        let (norm, rates) = (flow.norm_squared(), flow.rates());
        flow.iterate.aim(&flow.direction);
        let trials = [1.0, 0.5, 0.25, 0.125].map(|share| share * self.trial);
        let early = (flow.model.form.convex && !flow.model.backend.traits().on_host)
            .then(|| flow.iterate.divergences(&flow.direction, trials));
        let assessment = flow.assess(&measure);
        self.search = Some(Search { norm_squared: norm.get(), boundary: BOUNDARY_SHARE / rates()[0], early });
        assessment
    }

    fn step(&mut self) -> bool {
        let (Some(Search { norm_squared, boundary, early }), flow) = (self.search.take(), &mut self.flow)
        else {
            return false;
        };
        // With ∇f(x)ᵀv = −‖v‖ₓ², Armijo's rule reads D(α) ≤ (1 − μ)α‖v‖ₓ².
        let allowance = (1.0 - SUFFICIENT_DECREASE) * norm_squared;
        // For a convex f, D(α)/α grows with α, so any step below one that passed will pass too.
        let passed = early.and_then(|early| {
            (0..early.steps.len())
                .find(|&k| early.get(k) <= early.steps[k] * allowance)
                .map(|k| (early.steps[k].min(boundary), k))
        });
        let searched = || {
            armijo(flow.model.backend, &flow.iterate, &flow.direction, self.trial.min(boundary), allowance)
                .map(|found| (found.step, found.index))
        };
        let Some((step, failures)) = passed.or_else(searched).filter(|_| norm_squared > 0.0) else {
            return false;
        };
        flow.iterate.advance(step, &flow.direction);
        self.trial = if self.is_fixed { self.trial } else { 2.0 * step };
        self.record = Record {
            step,
            promised: SUFFICIENT_DECREASE * step * norm_squared,
            trials: failures + 1,
            lipschitz: 1.0 / step,
        }
        .log();
        true
    }

    fn patience(&self) -> Patience {
        Patience::first_order(self.flow.model.backend.traits())
    }

    fn refresh(&mut self) {
        self.flow.iterate.refresh();
    }
}

solver_by_flow!(Hba);
