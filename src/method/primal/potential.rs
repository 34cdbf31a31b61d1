//! First-order methods on the potential F = f + μh.

use super::Separable;
use super::flow::{Flow, solver_by_flow};
use crate::method::concordance::{analytic_step, distance, omega};
use crate::method::description::Started;
use crate::method::line_search::backtrack;
use crate::method::{
    Assessment, CostEstimate, Course, Description, Family, Infinite, Iteration, Kernel, Launch, Model,
    Patience, Point, Record, unless,
};

/// A first-order barrier method takes thousands of steps for each of Newton's.
const STEPS_PER_NEWTON_STEP: f64 = 1000.0;
/// The first epoch aims at no less than this share of the objective's scale.
const LEAST_FIRST_GAP: f64 = 1e-3;

pub(crate) static GSC_HBA: Description = Description {
    obstacle: |structure, constants| {
        let barrier = constants.barrier(Kernel::Burg);
        structure.obstacle_to_barrier(&barrier).or_else(|| {
            unless(
                constants
                    .lipschitz
                    .or_else(|| barrier.relative_smoothness((structure.barrier_form)()))
                    .is_none(),
                "no L that makes L·h − f convex is known for these terms; give one with --lipschitz",
            )
        })
    },
    ..Description::of(Family::Barrier, |model, launch| start(model, launch, Rule::Known))
};

pub(crate) static AHBA: Description = Description {
    obstacle: |structure, constants| structure.obstacle_to_barrier(&constants.barrier(Kernel::Burg)),
    ..Description::of(Family::Barrier, |model, launch| start(model, launch, Rule::Adaptive))
};

pub(crate) static FAHBA: Description = Description {
    estimate: |structure| {
        let work = STEPS_PER_NEWTON_STEP * structure.newton_work(None);
        Some(CostEstimate { work, course: Course::Sure, reason: "it needs no more than a barrier" })
    },
    ..Description::of(Family::Barrier, |model, launch| start(model, launch, Rule::Conic))
};

fn start<'a>(model: &'a Model<'a>, Launch { given, constants, .. }: &Launch<'_>, rule: Rule) -> Started<'a> {
    let barrier = if rule == Rule::Conic { Separable::power(2.0) } else { constants.barrier(Kernel::Burg) };
    let derived = || (rule == Rule::Known).then(|| barrier.relative_smoothness(model.form)).flatten();
    let lipschitz = constants.lipschitz.or_else(derived).unwrap_or(1.0);
    Ok(Box::new(Potential::new(model, *given, &barrier, rule, constants.mu, lipschitz)?))
}

/// How the step along v = −H(x)⁻¹(∇F(x) − Aᵀy) is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    /// Algorithm 1 of Dvurechensky, Staudigl and Uribe: the analytic step (3.13), for an L that
    /// makes L·h − f convex.
    Known,
    /// Their Algorithm 2: the same step, with L halved and then doubled until D_f ≤ L·D_h.
    Adaptive,
    /// Algorithms 1 and 2 of Dvurechensky and Staudigl (2024): α = min(1/(L + 2μ), 1/(2ζ)), with 1/ζ
    /// the step to the boundary, and L doubled until D_f ≤ ½L‖αv‖ₓ² and then halved.
    Conic,
}

/// The barrier's weight: fixed, or halved each time that its own problem is solved.
pub(super) struct Epochs {
    pub mu: f64,
    is_fixed: bool,
    pub degree: f64,
}

impl Epochs {
    /// Moves to the analytic centre unless a start was given. Without a fixed μ, the first epoch
    /// aims at the gap found there.
    pub fn begin(flow: &mut Flow<'_>, is_given: bool, fixed: Option<f64>) -> Self {
        if !is_given {
            flow.centre();
        }
        let degree = flow.model.form.degree().max(1.0);
        let mut first = || {
            let measure = flow.descend_potential(0.0, 1.0);
            let assessment = flow.assess(&measure);
            // The start is often the reference point, where the gap's own scale vanishes.
            let scale = assessment.scale.max(assessment.objective.abs()).max(1.0);
            assessment.gap.clamp(LEAST_FIRST_GAP * scale, scale) / degree
        };
        Self { mu: fixed.unwrap_or_else(&mut first), is_fixed: fixed.is_some(), degree }
    }

    /// Within an epoch only the potential must fall, and that can take many steps.
    pub fn patience(flow: &Flow<'_>) -> Patience {
        let usual = Patience::first_order(flow.model.backend.traits());
        Patience { iterations: 20 * usual.iterations, ..usual }
    }

    /// Ends an epoch, and returns whether there is another.
    pub fn next(&mut self) -> bool {
        self.mu *= if self.is_fixed { 1.0 } else { 0.5 };
        !self.is_fixed && self.mu > 1e-200
    }
}

pub(crate) struct Potential<'a> {
    flow: Flow<'a>,
    rule: Rule,
    epochs: Epochs,
    lipschitz: f64,
    /// Whether the metric of the free variables may take the place of L.
    has_own_metric: bool,
    /// The direction's local and Euclidean lengths, and its rates towards the boundary.
    lengths: (f64, f64, [f64; 2]),
    pub record: Record,
}

impl<'a> Potential<'a> {
    /// `lipschitz` is L for [`Rule::Known`], and otherwise its first estimate.
    pub fn new(
        model: &'a Model<'a>,
        given: Option<&Point>,
        separable: &Separable,
        rule: Rule,
        mu: Option<f64>,
        lipschitz: f64,
    ) -> Result<Self, Infinite> {
        let mut flow = Flow::new(model, given, separable)?;
        let epochs = Epochs::begin(&mut flow, given.is_some(), mu);
        let has_own_metric =
            rule != Rule::Known && separable.beta == 0.0 && model.form.is_curved_only_where_free();
        Ok(Self {
            flow,
            rule,
            epochs,
            lipschitz,
            has_own_metric,
            lengths: (0.0, 0.0, [0.0; 2]),
            record: Record::default(),
        })
    }

    /// A free variable has no barrier, so its metric is ours to choose. If f curvatures only along those, that metric takes
    /// over their curvature and L falls with μ. Otherwise their L would hold back the bounded variables, whose error
    /// would then fall only as 1/k.
    fn next_epoch(&mut self) -> bool {
        let has_next = self.epochs.next();
        if self.has_own_metric && self.lipschitz > self.epochs.mu {
            self.flow.separable.free *= self.lipschitz / self.epochs.mu;
            self.lipschitz = self.epochs.mu;
        }
        has_next
    }

    /// The step for this L, and the decrease of F that it guarantees.
    fn plan(&self, lipschitz: f64) -> (f64, f64) {
        let (mu, (local, euclidean, rates)) = (self.epochs.mu, self.lengths);
        if self.rule == Rule::Conic {
            let step = (1.0 / (lipschitz + 2.0 * mu)).min(0.5 / rates[0]);
            return (step, step * local * local * (1.0 - 0.5 * (lipschitz + 2.0 * mu) * step));
        }
        let constants = self.flow.separable.self_concordance();
        // Above ν = 3 a sum of kernels does not inherit their bound in the Euclidean norm, and the
        // paper's δ could leave the domain. The largest relative change of a slack is then what counts.
        let delta = distance(constants, euclidean, local).max(if constants.1 > 3.0 {
            rates[0].max(rates[1])
        } else {
            0.0
        });
        let step = analytic_step(constants.1, delta, lipschitz + mu).min(0.999 / delta);
        (step, step * local * local * (1.0 - (lipschitz + mu) * omega(constants.1, step * delta) * step))
    }
}

impl Iteration for Potential<'_> {
    fn assess(&mut self) -> Assessment {
        let flow = &mut self.flow;
        let measure = flow.descend_potential(self.epochs.mu, 1.0 / (0.5 * self.lipschitz + self.epochs.mu));
        let (local, euclidean, rates) =
            (flow.norm_squared(), flow.model.backend.inner(&flow.direction, &flow.direction), flow.rates());
        let assessment = flow.assess(&measure);
        self.lengths = (local.get().max(0.0).sqrt(), euclidean.get()[0].sqrt(), rates());
        assessment
    }

    fn step(&mut self) -> bool {
        // With ‖v‖ₓ < μ, the point is within 2θμ of meeting the first-order conditions.
        if self.lengths.0 < self.epochs.mu {
            self.record = Record { lipschitz: self.lipschitz, ..Record::default() };
            return self.next_epoch();
        }
        self.flow.iterate.aim(&self.flow.direction);
        let (flow, first) =
            (&self.flow, if self.rule == Rule::Adaptive { 0.5 } else { 1.0 } * self.lipschitz);
        // Below μ the estimate no longer changes the step.
        let first = if self.rule == Rule::Known { first } else { first.max(1e-3 * self.epochs.mu) };
        let estimate = |k: usize| first * 2f64.powi(k as i32);
        let accept = |k: usize, step: f64, divergence: f64| match self.rule {
            Rule::Known => true,
            Rule::Adaptive => {
                divergence.is_finite() && divergence <= estimate(k) * flow.barrier_divergence(step).get()
            }
            Rule::Conic => divergence <= 0.5 * estimate(k) * (step * self.lengths.0).powi(2),
        };
        let failures = match self.rule {
            Rule::Known => Some(0),
            _ => backtrack(
                flow.model.backend,
                &flow.iterate,
                &flow.direction,
                |k| self.plan(estimate(k)).0,
                accept,
            )
            .map(|found| found.index),
        };
        let Some(failures) = failures else { return false };
        let (lipschitz, (step, promised)) = (estimate(failures), self.plan(estimate(failures)));
        self.lipschitz = if self.rule == Rule::Conic { 0.5 * lipschitz } else { lipschitz };
        self.flow.iterate.advance(step, &self.flow.direction);
        self.record = Record { step, promised, trials: failures + 1, lipschitz }.log();
        true
    }

    fn patience(&self) -> Patience {
        Epochs::patience(&self.flow)
    }

    fn refresh(&mut self) {
        self.flow.iterate.refresh();
    }
}

solver_by_flow!(Potential);
