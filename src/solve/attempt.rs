//! One method's run on one form and one backend: its steps, its polish and its certificate.

use super::certificate::Candidate;
use super::plan::{Attempt, Start};
use super::posing::Posed;
use super::rewrite::Rewriting;
use super::task::Task;
use super::{Certificate, Device};
use crate::backend::{Backend, Team};
use crate::halt::Stop;
use crate::method::{Assessment, Driver, Infinite, Launch, Model, Point, Polish, Solver};

/// A point that passes is kept, while the method goes on for up to so many more certificates to find
/// a better one: if its variables are not yet on their bounds, or if only a floor of the scale lets it pass.
const WAITS_FOR_A_FACE: usize = 2;
const WAITS_FOR_DIGITS: usize = 6;
/// Where the CPU would take over from a failed device, the host fetches the point after this many
/// iterations, and whenever their number has doubled. A failure then loses at most half of the work.
const FIRST_RESCUE: usize = 8;

pub(super) struct Outcome {
    pub stop: Stop,
    /// Nothing if the device failed before the host had a point.
    pub candidate: Option<Candidate>,
    /// The method's own point in standard form, if it stalled and may go on from it elsewhere.
    pub resume: Option<Point>,
}

/// What turns a method's points into candidates for the exact problem.
struct Examiner<'a> {
    task: &'a Task<'a>,
    posed: &'a Posed,
    is_second_order: bool,
}

impl Examiner<'_> {
    fn certify(&self, point: Point, curvature: Option<f64>) -> Candidate {
        let mut candidate = self.task.certify(self.posed.back(point));
        candidate.certificate.curvature =
            curvature.map(|curvature| curvature / (self.posed.factor * candidate.scale));
        candidate
    }

    /// This point, if it is the answer. No interior point reaches the apex of a cone, and no polish takes one there.
    fn guess(&self, point: Point) -> Option<Candidate> {
        // An auxiliary program is asked for a point inside.
        let may_be = self.task.certifier.convex && !self.task.is_auxiliary();
        may_be.then(|| self.task.certify(point)).filter(|candidate| self.task.certifier.passes(candidate))
    }

    /// The method's point, polished if that will do, and for how many certificates a better one is worth waiting.
    fn examine(&self, solver: &mut dyn Solver) -> (Candidate, usize) {
        let (certifier, has_cones) = (&self.task.certifier, !self.posed.form().cones.is_empty());
        let waits = |candidate: &Candidate, otherwise| {
            if self.is_second_order && certifier.is_marginal(candidate) {
                WAITS_FOR_DIGITS
            } else {
                otherwise
            }
        };
        let (polished, otherwise) = match solver.polish(certifier.tolerance) {
            Polish::Needless => (None, 0),
            Polish::Failed => (None, WAITS_FOR_A_FACE),
            Polish::Done(point) => (Some(self.certify(point, None)), WAITS_FOR_A_FACE),
        };
        match polished {
            // A polish is as exact as rounding allows, except within cones.
            Some(polished) if certifier.passes(&polished) => {
                if !self.task.is_auxiliary() {
                    log::debug!("the variables that belong at a bound were put there");
                }
                let waits = if has_cones { waits(&polished, 0) } else { 0 };
                (polished, waits)
            }
            _ => {
                let own = self.certify(solver.point(), solver.curvature());
                let waits = waits(&own, otherwise);
                let is_in_doubt = has_cones || !certifier.passes(&own) || certifier.is_marginal(&own);
                let limit = is_in_doubt.then(|| certifier.limit_of(&own)).flatten();
                if let Some(apex) = limit.and_then(|x| self.guess(Point::new(x, own.point.y.clone()))) {
                    return (apex, 0);
                }
                (polished.into_iter().fold(own, |own, polished| certifier.better(own, polished)), waits)
            }
        }
    }
}

/// `given` is a start in standard form.
pub(super) fn attempt(
    task: &Task<'_>,
    attempt: &Attempt,
    (posed, given): (&Posed, Option<&Point>),
    backend: &dyn Backend,
    driver: &mut Driver<'_>,
) -> Result<Outcome, Infinite> {
    let (method, halt, certifier) = (attempt.choice.description, driver.halt, &task.certifier);
    let examiner = Examiner { task, posed, is_second_order: method.is_second_order };
    let (sign, constant) = task.as_posed();
    driver.as_posed = (sign / posed.factor, constant);
    // An interior method would first move away from a start that is the answer already.
    let at_once = match given {
        _ if !method.is_second_order => None,
        Some(given) if task.earlier.is_some() && attempt.start == Start::Given => {
            Some(examiner.certify(given.clone(), None)).filter(|candidate| certifier.passes(candidate))
        }
        Some(_) => None,
        None if posed.form().cones.is_empty() => None,
        None => examiner.guess(certifier.reference(false).into()),
    };
    if let Some(candidate) = at_once {
        let Certificate { gap, infeasibility, .. } = candidate.certificate;
        driver.report(&Assessment {
            objective: posed.factor * candidate.objective,
            gap,
            infeasibility,
            ..Assessment::UNKNOWN
        });
        return Ok(Outcome { stop: Stop::Certified, candidate: Some(candidate), resume: None });
    }
    let team = Team::new(backend, halt);
    let model = Model::on(&team, posed.form(), halt);
    let launch = Launch {
        given,
        constants: task.settings.constants(),
        tolerance: certifier.tolerance,
        budget: attempt.choice.budget,
        fills_in: attempt.choice.fills_in,
        is_careful: matches!(attempt.start, Start::Careful | Start::Best),
    };
    let mut solver = (method.start)(&model, &launch)?;
    driver.patience_ends = driver.iterations.saturating_add(attempt.patience.unwrap_or(usize::MAX));

    let (mut best, mut passed) = (None::<Candidate>, 0);
    let mut keep = |candidate: Candidate| {
        // Of two that pass, the later is the cleaner.
        let earlier = best.take().filter(|_| !certifier.passes(&candidate));
        certifier.passes(best.insert(
            earlier.into_iter().fold(candidate, |candidate, earlier| certifier.better(earlier, candidate)),
        ))
    };
    let certify = |solver: &mut (dyn Solver + '_), _| {
        let (candidate, waits) = examiner.examine(solver);
        let waits = if certifier.passes(&candidate) { waits } else { WAITS_FOR_DIGITS };
        passed += usize::from(keep(candidate));
        passed > waits
    };
    let is_usable = |point: &Point| {
        !task.problem().anywhere(point.x.iter().chain(&point.y).any(|value| !value.is_finite()))
    };
    let may_be_lost = !backend.traits().on_host && task.settings.resources.device == Device::Auto;
    let (mut rescued, mut next_rescue) = (None, driver.iterations + FIRST_RESCUE);
    let rescue = |solver: &(dyn Solver + '_), iteration| {
        if may_be_lost && iteration >= next_rescue {
            (rescued, next_rescue) =
                (Some(solver.point()).filter(is_usable).or(rescued.take()), 2 * iteration);
        }
    };
    let stop =
        driver.run_watched(&mut *solver, certify, rescue, |solver| task.encode(posed.back(solver.point())));
    if model.backend.fault().is_some() {
        let candidate = rescued.clone().map(|point| examiner.certify(point, None));
        let candidate = best.into_iter().chain(candidate).reduce(|a, b| certifier.better(a, b));
        let stop = halt.reason().unwrap_or(Stop::Stalled);
        return Ok(Outcome { stop, candidate, resume: rescued.map(|point| posed.settled(point)) });
    }
    let resume = (stop == Stop::Stalled).then(|| posed.settled(solver.point())).filter(is_usable);
    match stop {
        Stop::Certified => {}
        Stop::Stalled => _ = keep(examiner.examine(&mut *solver).0),
        _ => _ = keep(examiner.certify(solver.point(), solver.curvature())),
    }
    Ok(Outcome { stop, candidate: best, resume })
}
