//! One method's run on one form and one backend: its steps, its polish and its certificate.

use super::certificate::{Candidate, Evidence};
use super::choice::Choice;
use super::diagnose::{Auxiliary, Finding, Inspector};
use super::plan::{Attempt, Start};
use super::race::{Plateau, Race, SideWatch};
use super::rewrite::{Balancing, Rewriting};
use super::standardise::Standardised;
use super::task::Task;
use super::{Certificate, Device};
use crate::backend::{Backend, Team};
use crate::halt::Stop;
use crate::method::{Assessment, Driver, Launch, Model, NoStart, Point, Polish, Solver, Structure};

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
    /// Whether it was stopped only because its rival would be done first.
    pub is_outpaced: bool,
    /// Whether it was stopped on its way to a point that misses the rows which were left out.
    pub misses_side_rows: bool,
    pub finding: Option<Finding>,
    /// The x that it stalled at, if scaling within its cones would change the problem.
    pub unbalanced: Option<Vec<f64>>,
}

impl Outcome {
    fn new(stop: Stop, candidate: Option<Candidate>, resume: Option<Point>) -> Self {
        Self {
            stop,
            candidate,
            resume,
            is_outpaced: false,
            misses_side_rows: false,
            finding: None,
            unbalanced: None,
        }
    }
}

/// What all the attempts on a formulation share.
pub(super) type Context<'a, 's> = (&'a Task<'a>, &'a Structure<'s>, &'a Auxiliary<'a>);

/// What turns a method's points into candidates for the exact problem.
struct Examiner<'a> {
    task: &'a Task<'a>,
    standardised: &'a Standardised,
    is_second_order: bool,
}

impl Examiner<'_> {
    fn certify(&self, point: Point, curvature: Option<f64>) -> Candidate {
        self.certify_by(Evidence::Any, point, curvature)
    }

    fn certify_by(&self, evidence: Evidence, point: Point, curvature: Option<f64>) -> Candidate {
        let mut candidate = self.task.certify_by(evidence, self.standardised.back(point));
        candidate.certificate.curvature =
            curvature.map(|curvature| curvature / (self.standardised.factor * candidate.scale));
        candidate
    }

    /// This point, if it is the answer. No interior point reaches the apex of a cone, and no polish takes one there.
    fn guess(&self, point: Point) -> Option<Candidate> {
        // An auxiliary program is asked for a point inside.
        let certifier = &self.task.certifier;
        let may_be = certifier.convex
            && !self.task.is_auxiliary()
            && certifier.infeasibility(&point.x) <= certifier.tolerance;
        may_be.then(|| self.task.certify(point)).filter(|candidate| certifier.passes(candidate))
    }

    /// The method's point, polished if that will do, and for how many certificates a better one is worth waiting.
    fn examine(&self, solver: &mut dyn Solver, evidence: Evidence) -> (Candidate, usize) {
        let (certifier, has_cones) = (&self.task.certifier, !self.standardised.form().cones.is_empty());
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
                let own = self.certify_by(evidence, solver.point(), solver.curvature());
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

/// `given` is a start in standard form. In `f32` the method runs again after each refinement of its point.
pub(super) fn attempt(
    context: Context<'_, '_>,
    attempt: &Attempt,
    (standardised, given): (&mut Standardised, Option<&Point>),
    backend: &dyn Backend,
    driver: &mut Driver<'_>,
) -> Result<Outcome, NoStart> {
    let mut plateau =
        (attempt.choice.can_be_refined && backend.traits().is_single()).then(|| Plateau::after(1.0));
    let mut outcome = run(context, attempt, (standardised, given), (backend, &mut plateau), driver)?;
    while let Some(origin) = outcome.resume.take_if(|_| plateau.is_some()) {
        log::debug!("the host refines the point of iteration {}", driver.iterations);
        standardised.refine(Some((&origin, driver.latest.scale)));
        let start = standardised.refined(origin.clone());
        let next = run(context, attempt, (standardised, Some(&start)), (backend, &mut plateau), driver);
        standardised.refine(None);
        let next = next?;
        let candidates = outcome.candidate.into_iter().chain(next.candidate);
        let candidate = candidates.reduce(|earlier, own| context.0.certifier.better(own, earlier));
        outcome = Outcome { candidate, resume: next.resume.or(backend.fault().map(|_| origin)), ..next };
    }
    Ok(outcome)
}

/// It leaves a `plateau` only if the point that it stalled at is to be refined.
fn run(
    (task, structure, auxiliary): Context<'_, '_>,
    attempt: &Attempt,
    (standardised, given): (&Standardised, Option<&Point>),
    (backend, plateau): (&dyn Backend, &mut Option<Plateau>),
    driver: &mut Driver<'_>,
) -> Result<Outcome, NoStart> {
    let (method, halt, certifier) = (attempt.choice.description, driver.halt, &task.certifier);
    let examiner = Examiner { task, standardised, is_second_order: method.is_second_order };
    let ((sign, constant), mut watched) = (task.as_posed(), plateau.take());
    driver.as_posed = (sign / standardised.factor, constant);
    // An interior method would first move away from a start that is the answer already.
    let at_once = match given {
        _ if !method.is_second_order => None,
        Some(given) if task.earlier.is_some() && attempt.start == Start::Given => {
            Some(examiner.certify(given.clone(), None)).filter(|candidate| certifier.passes(candidate))
        }
        Some(_) => None,
        None if standardised.form().cones.is_empty() => None,
        None => examiner.guess(certifier.reference(false).into()),
    };
    if let Some(candidate) = at_once {
        let Certificate { gap, infeasibility, .. } = candidate.certificate;
        driver.report(&Assessment {
            objective: standardised.factor * candidate.objective,
            gap,
            infeasibility,
            ..Assessment::UNKNOWN
        });
        return Ok(Outcome::new(Stop::Certified, Some(candidate), None));
    }
    let (Choice { estimate, mut rival, .. }, before) = (attempt.choice, halt.spent());
    // An earlier attempt may have had the fill looked into.
    if rival.is_finite() && !structure.has_shrinkage() && attempt.reason == estimate.reason {
        rival = rival.min(structure.newton_work(None));
    }
    let team = Team::new(backend, halt);
    let model = Model::on(&team, standardised.form(), halt);
    let launch = Launch {
        given,
        constants: task.settings.constants(),
        tolerance: certifier.tolerance,
        slice: rival / estimate.course.foresight(),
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
    // One more cheap step often gives a true bound, for less than Newton's decrement would cost.
    let mut evidence =
        if method.is_second_order || structure.is_tiny() { Evidence::Any } else { Evidence::BoundIfNear };
    let certify = |solver: &mut (dyn Solver + '_), _| {
        let (candidate, waits) = examiner.examine(solver, std::mem::replace(&mut evidence, Evidence::Any));
        let waits = if certifier.passes(&candidate) { waits } else { WAITS_FOR_DIGITS };
        passed += usize::from(keep(candidate));
        passed > waits
    };
    let is_usable = |point: &Point| {
        !task.problem().anywhere(point.x.iter().chain(&point.y).any(|value| !value.is_finite()))
    };
    let may_be_lost = !backend.traits().on_host && task.settings.resources.device == Device::Auto;
    let (mut rescued, mut next_rescue) = (None, driver.iterations + FIRST_RESCUE);
    let (mut race, mut is_outpaced, mut finding) =
        (Race::new(estimate.course, certifier.tolerance), false, None);
    let (mut side_watch, mut misses_side_rows) = (SideWatch::new(), false);

    // On a small polyhedron the programs of the diagnosis take no time, and ranks share no search.
    let may_inspect = task.may_diagnose() && (!structure.is_tiny() || structure.has_cones());
    let mut inspector = may_inspect.then(|| Inspector::new(task, auxiliary, halt, structure.pass()));
    let watch = |solver: &(dyn Solver + '_), assessment: &Assessment, iteration| {
        if may_be_lost && iteration >= next_rescue {
            (rescued, next_rescue) =
                (Some(solver.point()).filter(is_usable).or(rescued.take()), 2 * iteration);
        }
        model.spend_passes(2.0);
        let work = halt.spent() - before - inspector.as_ref().map_or(0.0, |own| own.spent);
        if rival.is_finite() && !structure.has_shrinkage() && structure.is_worth_refining_beside(work) {
            structure.refine();
            rival = rival.min(structure.newton_work(None));
        }
        is_outpaced = rival.is_finite() && race.is_lost(model.total(work), assessment.error(), rival);
        misses_side_rows = task.formulation.side_rows.as_ref().is_some_and(|rows| {
            side_watch.is_violated([work, race.left], assessment.error(), || {
                rows.error(&standardised.back(solver.latest()).x)
            })
        });
        finding = inspector
            .as_mut()
            .and_then(|own| own.watch(work, assessment, || standardised.back(solver.latest())));
        let is_level = watched.as_mut().is_some_and(|own| own.is_reached(assessment.error()));
        !is_outpaced && !misses_side_rows && finding.is_none() && !is_level
    };
    let stop = driver
        .run_watched(&mut *solver, certify, watch, |solver| task.encode(standardised.back(solver.point())));
    if model.backend.fault().is_some() {
        let candidate = rescued.clone().map(|point| examiner.certify(point, None));
        let candidate = best.into_iter().chain(candidate).reduce(|a, b| certifier.better(a, b));
        let stop = halt.reason().unwrap_or(Stop::Stalled);
        return Ok(Outcome::new(stop, candidate, rescued.map(|point| standardised.settled(point))));
    }
    let resume = (stop == Stop::Stalled).then(|| standardised.settled(solver.point())).filter(is_usable);
    let may_go_on = resume.is_some() && !is_outpaced && !misses_side_rows && finding.is_none();
    *plateau = watched.filter(|_| may_go_on).and_then(|own| own.next());
    match stop {
        _ if plateau.is_some() => {}
        Stop::Certified => {}
        Stop::Stalled => _ = keep(examiner.examine(&mut *solver, Evidence::Any).0),
        _ => _ = keep(examiner.certify(solver.point(), solver.curvature())),
    }
    let is_open = stop == Stop::Stalled
        && !misses_side_rows
        && finding.is_none()
        && !best.as_ref().is_some_and(|best| certifier.passes(best));
    let unbalanced = (is_open && method.is_second_order && !standardised.form().cones.is_empty())
        .then(|| standardised.back(solver.latest()).x)
        .filter(|x| x.iter().all(|x| x.is_finite()) && Balancing::would_change(task.problem(), x));
    if let Some(inspector) = inspector.as_mut().filter(|_| is_open && !backend.traits().is_single()) {
        let misses_rows = driver.latest.infeasibility > certifier.tolerance || driver.latest.error().is_nan();
        finding = inspector.conclude(halt.spent() - before, misses_rows, standardised.back(solver.latest()));
    }
    Ok(Outcome { stop, candidate: best, resume, is_outpaced, misses_side_rows, finding, unbalanced })
}
