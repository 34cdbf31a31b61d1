//! The Frank–Wolfe step towards the oracle's vertex.

use super::oracle::minimise;
use super::steps::{Concordance, exact_search};
use crate::backend::{Minima, Vector};
use crate::method::concordance::{analytic_step, omega};
use crate::method::description::Started;
use crate::method::iterate::Value;
use crate::method::line_search::backtrack;
use crate::method::{
    Access, Assessment, Description, Family, Infinite, Iterate, Iteration, Launch, Model, Patience, Point,
    Record, Solver, start,
};

/// The paper's γ_d and γ_u: how the estimate of L shrinks before a search and grows within it. It gives no values.
/// These repeat its tables, and follow a steep start down quickly.
const SHRINK: f64 = 0.25;
const GROW: f64 = 2.0;

pub(crate) static FW: Description = Description {
    access: Access::Products,
    can_be_split: true,
    ..Description::of(Family::Oracle, |model, launch| start(model, launch, Rule::Schedule))
};

pub(crate) static FW_LINE_SEARCH: Description = Description {
    access: Access::Products,
    can_be_split: true,
    ..Description::of(Family::Oracle, |model, launch| start(model, launch, Rule::LineSearch))
};

pub(crate) static FW_GSC: Description = Description {
    obstacle: |structure, _| Concordance::obstacle(structure),
    ..Description::of(Family::Oracle, |model, launch| {
        start(model, launch, Rule::Analytic(Concordance::of(model)))
    })
};

pub(crate) static FW_BACKTRACK: Description = Description {
    access: Access::Products,
    can_be_split: true,
    ..Description::of(Family::Oracle, |model, launch| start(model, launch, Rule::Backtracking))
};

fn start<'a>(model: &'a Model<'a>, launch: &Launch<'_>, rule: Rule) -> Started<'a> {
    Ok(Box::new(FrankWolfe::new(model, launch.given, rule)?))
}

/// The step sizes of Dvurechensky, Safin, Shtern and Staudigl (2020).
pub(crate) enum Rule {
    /// Algorithm 1 with α = 2/(k + 2), halved where it would leave the objective's domain.
    Schedule,
    /// Algorithm 1 with the α that minimises f.
    LineSearch,
    /// Algorithm 2: the α that minimises the self-concordant bound on f, their (4.1).
    Analytic(Concordance),
    /// Algorithms 3 and 4: α = min(1, gap/(L‖s − x‖²)), with L raised until
    /// f(x + α(s − x)) ≤ f(x) − α·gap + ½α²L‖s − x‖².
    Backtracking,
}

/// x ← x + α(s − x) for the vertex s that minimises ∇f(x)ᵀs.
pub(crate) struct FrankWolfe<'a> {
    pub(super) model: &'a Model<'a>,
    pub(super) iterate: Iterate<'a>,
    pub(super) vertex: Vector,
    pub(super) direction: Vector,
    rule: Rule,
    minima: Minima,
    pub(super) gap: f64,
    distance_squared: f64,
    steps: usize,
    /// The point to return, under the one rule that does not descend.
    best: Option<Vector>,
    pub record: Record,
}

impl<'a> FrankWolfe<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>, rule: Rule) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::sparse(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref(), 32)?;
        let mut method = Self::at(model, iterate, rule, Record::default());
        if given.is_none() {
            method.jump_to_vertex();
        }
        method.remember();
        Ok(method)
    }

    /// Goes on from a point, after a step with this record if there was any.
    pub(super) fn at(model: &'a Model<'a>, iterate: Iterate<'a>, rule: Rule, record: Record) -> Self {
        Self {
            model,
            iterate,
            vertex: model.zeros(),
            direction: model.zeros(),
            best: matches!(rule, Rule::Schedule).then(|| model.zeros()),
            rule,
            minima: model.minima(),
            gap: 0.0,
            distance_squared: 0.0,
            steps: usize::from(record.step > 0.0),
            record,
        }
    }

    /// Starts from the oracle's answer if that is no worse. Plain steps only ever scale down the
    /// weight of a vertex, so each needless one in the start slows them for the whole run.
    fn jump_to_vertex(&mut self) {
        self.assess();
        self.iterate.aim_at(&self.vertex);
        if self.divergence(1.0) <= self.gap {
            self.iterate.advance(1.0, &self.direction);
        }
    }

    fn divergence(&self, step: f64) -> f64 {
        self.iterate.divergences(&self.direction, [step, 0.0, 0.0, 0.0]).get(0)
    }

    /// Asks the oracle at the current gradient, and measures the way to its vertex. `also` may
    /// queue more work for the same round trip.
    pub(super) fn assess_with<T>(&mut self, also: impl FnOnce(&Iterate<'a>) -> T) -> (Assessment, T) {
        let value = self.iterate.evaluate();
        self.ask_oracle();
        self.measure(&value, also)
    }

    /// Sets the vertex for the iterate's gradient.
    pub(super) fn ask_oracle(&mut self) {
        minimise(self.model, &self.iterate.gradient, &mut self.minima, &mut self.vertex);
    }

    /// Measures the way to the vertex, however that was found.
    pub(super) fn measure<T>(
        &mut self,
        value: &Value<'_>,
        also: impl FnOnce(&Iterate<'a>) -> T,
    ) -> (Assessment, T) {
        let (backend, Self { iterate, vertex, direction, .. }) = (self.model.backend, &mut *self);
        backend.mix(1.0, -1.0, &*vertex, &iterate.x, direction);
        let (slope, distance) =
            (backend.inner(&iterate.gradient, &*direction), backend.inner(&*direction, &*direction));
        let extra = also(iterate);
        (self.gap, self.distance_squared) = (-slope.get()[0], distance.get()[0]);
        (self.model.assessment(value, self.gap.abs()), extra)
    }

    /// The curvature over a short trial step.
    fn first_estimate(&self) -> f64 {
        const PROBE: f64 = 1e-3;
        Some(2.0 * self.divergence(PROBE) / (PROBE * PROBE * self.distance_squared))
            .filter(|curvature| curvature.is_finite())
            .unwrap_or(0.0)
    }

    fn backtracking_step(&self) -> Option<Record> {
        let last = if self.steps == 0 { self.first_estimate() } else { self.record.lipschitz };
        // An L below the one that gives a full step would only repeat that trial.
        let first = (SHRINK * last).max(self.gap / self.distance_squared);
        let curvature = |k: usize| first * GROW.powi(k as i32) * self.distance_squared;
        let accept = |k, step: f64, divergence| divergence <= 0.5 * step * step * curvature(k);
        let found = backtrack(
            self.model.backend,
            &self.iterate,
            &self.direction,
            |k| (self.gap / curvature(k)).min(1.0),
            accept,
        )?;
        Some(Record {
            step: found.step,
            promised: 0.5 * found.step * self.gap,
            trials: found.index + 1,
            lipschitz: curvature(found.index) / self.distance_squared,
        })
    }

    fn choose_step(&self) -> Option<Record> {
        let (backend, plain) = (self.model.backend, |step| Record { step, ..Record::default() });
        match &self.rule {
            Rule::Schedule => {
                let halved = |k| 2.0 / (self.steps + 2) as f64 * 0.5f64.powi(k as i32);
                backtrack(backend, &self.iterate, &self.direction, halved, |_, _, divergence| {
                    divergence.is_finite()
                })
                .map(|found| plain(found.step))
            }
            Rule::LineSearch => Some(plain(exact_search(
                backend,
                &self.iterate,
                &self.direction,
                self.gap,
                if self.steps == 0 { 0.5 } else { self.record.step },
            ))),
            Rule::Analytic(concordance) => {
                let (nu, delta, curvature) =
                    concordance.along(&self.iterate, &self.direction, self.distance_squared.sqrt());
                let step = analytic_step(nu, delta, curvature / self.gap)
                    .min(if nu > 2.0 { 0.999 / delta } else { 1.0 })
                    .min(1.0);
                Some(Record {
                    promised: step * self.gap - omega(nu, step * delta) * step * step * curvature,
                    ..plain(step)
                })
            }
            Rule::Backtracking => self.backtracking_step(),
        }
    }

    /// Steps along the direction, which the iterate has been aimed at.
    pub(super) fn advance(&mut self) -> bool {
        let Some(record) =
            (self.gap > 0.0).then(|| self.choose_step()).flatten().filter(|record| record.step > 0.0)
        else {
            return false;
        };
        self.iterate.advance(record.step, &self.direction);
        (self.record, self.steps) = (record.log(), self.steps + 1);
        true
    }
}

impl Iteration for FrankWolfe<'_> {
    fn assess(&mut self) -> Assessment {
        self.assess_with(|_| ()).0
    }

    fn step(&mut self) -> bool {
        self.iterate.aim_at(&self.vertex);
        self.advance()
    }

    fn patience(&self) -> Patience {
        // On the schedule, records come ever further apart.
        let usual = Patience::first_order(self.model.backend.traits());
        Patience {
            iterations: usual.iterations + if self.best.is_some() { self.steps * 3 / 4 } else { 0 },
            ..usual
        }
    }

    fn remember(&mut self) {
        self.best.iter_mut().for_each(|best| _ = self.model.backend.assign(&self.iterate.x, best));
    }

    fn refresh(&mut self) {
        self.iterate.refresh();
    }
}

impl Solver for FrankWolfe<'_> {
    fn point(&self) -> Point {
        self.model.backend.to_vec(self.best.as_ref().unwrap_or(&self.iterate.x)).into()
    }
}
