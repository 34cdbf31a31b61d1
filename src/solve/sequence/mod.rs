//! Problems that are solved one after another, and what each leaves for the next.
//!
//! Any problem starts from the last answer, and reuses the orderings and the check for convexity. A quadratic [`program`] whose
//! matrices are unchanged takes the active-set method, where that is estimated to be less work than the last full solve was.

mod boxed;
mod program;
mod solver;

use std::collections::HashMap;
use std::sync::Arc;

use boxed::Boxed;
use program::{Program, have_equal_matrices, have_equal_quadratics};
pub use solver::Solver;

use super::certificate::{Candidate, Certifier, Evidence};
use super::task::Request;
use super::units::{Outliers, Units};
use super::{Device, Place, Placer, Run, Solution, Status, convexity, report, saved, starts};
use crate::error::Result;
use crate::halt::Halt;
use crate::method::active_set::ActiveSet;
use crate::method::{Driver, Method, Point};
use crate::problem::{Kind, Posed, Problem, Shape, Values};

/// The work of a full solve that is not counted: its presolve, its units and its plan. It is about half a millisecond.
const SET_UP: f64 = 2e6;
/// The solves over which the first working set of unchanged matrices has to pay for itself.
const PAYBACK: f64 = 20.0;
/// The dense flops that take as long as reading a number does.
const FLOPS_PER_READ: f64 = 4.0;

#[derive(Clone, Default)]
pub(super) struct Sequence {
    /// The last problem that took a full solve, with whether it is known to be convex and the work of that solve.
    last: Option<(Problem, bool, f64)>,
    /// The last answer.
    answer: Option<Point>,
    program: Option<Program>,
    /// Whether one answer says nothing of the next, and what such problems on a box share.
    are_unrelated: bool,
    boxed: Option<Arc<Boxed>>,
    /// Problems whose vectors are alike in size share their units.
    units: HashMap<Vec<i32>, Units>,
    /// How often in a row the active-set method has not paid, and the solves until it is tried again.
    failures: u32,
    pause: u32,
}

/// The power of 2 in the size of each of a program's vectors.
fn magnitudes(problem: &Problem) -> Vec<i32> {
    let of = |values: &Values| {
        let mut lanes = [0.0; 4];
        for chunk in values.stored().chunks(4) {
            lanes
                .iter_mut()
                .zip(chunk)
                .for_each(|(sum, own)| *sum += if own.is_finite() { own.abs() } else { 0.0 });
        }
        (lanes.iter().sum::<f64>().to_bits() >> 52) as i32
    };
    let mut all = Vec::with_capacity(8);
    for term in &problem.terms {
        if let Kind::Linear { coefficients: own } | Kind::Sum(crate::problem::Sum { target: own, .. }) = term
        {
            all.push(of(own));
        }
    }
    all.extend(problem.nonsmooth.iter().flat_map(|(_, sum)| [of(&sum.target), of(&sum.weight)]));
    all.extend(problem.constraints.iter().flat_map(|rows| [of(&rows.lower), of(&rows.upper)]));
    for block in &problem.blocks {
        match block.shape {
            Shape::Box { ref lower, ref upper } => all.extend([of(lower), of(upper)]),
            Shape::Simplices { ref totals, .. } => all.push(of(totals)),
            Shape::Simplex { total, .. } => all.push(of(&total.into())),
            ref shape => all.push(of(&shape.radius().unwrap_or(0.0).into())),
        }
    }
    all
}

impl Sequence {
    pub fn of_a_batch() -> Self {
        Self { are_unrelated: true, ..Self::default() }
    }

    /// Whether a problem could take the active-set method.
    pub fn may_be_brief(request: Request<'_>) -> bool {
        let settings = request.settings;
        settings.method == Method::Auto
            && settings.resources.device != Device::Gpu
            && settings.resources.max_iterations != Some(0)
            && request.given.origin.posed != Posed::Dual
            && Program::takes(request.given)
    }

    /// The last answer as a start, if it has the size for one.
    pub fn start(&self, problem: &Problem) -> Option<Point> {
        let Point { x, y, .. } = self.answer.as_ref()?;
        let y = if y.len() == problem.rows() { y.clone() } else { Vec::new() };
        Some(Point::new(saved::warm(problem, x).ok()?.x, y))
    }

    /// The most work that the active-set method may take on this problem, if it is ready for it.
    pub fn brief_work(&self, problem: &Problem) -> Option<f64> {
        self.program
            .as_ref()
            .filter(|own| own.fits(problem))
            .and(self.last.as_ref())
            .map(|last| PAYBACK * last.2)
    }

    fn is_convex(&self, problem: &Problem, halt: &Halt) -> bool {
        let is_known =
            self.last.as_ref().is_some_and(|last| last.1 && have_equal_quadratics(&last.0, problem));
        if !is_known {
            return convexity::is_convex(problem, halt);
        }
        let terms =
            problem.terms.iter().filter(|term| !matches!(term, Kind::Quadratic { .. })).cloned().collect();
        convexity::is_convex(&Problem { terms, ..problem.clone() }, halt)
    }

    fn units(&mut self, problem: &Problem, halt: &Halt) -> &Units {
        const MOST_KEPT: usize = 64;
        if self.units.len() > MOST_KEPT {
            self.units.clear();
        }
        self.units
            .entry(magnitudes(problem))
            .or_insert_with(|| Units::of(problem, Outliers::StandForInfinity, halt))
    }

    /// The program of a problem with the work that it may take, unless that is estimated not to be enough.
    fn prepare(&mut self, problem: &Problem, halt: &Halt) -> Option<(Program, f64)> {
        let (last, _, work) = self.last.as_ref()?;
        let budget = work * if have_equal_matrices(last, problem) { PAYBACK } else { 1.0 };
        let [lines, held] = Program::lines_at(problem, &self.start(problem)?);
        let is_enough = |reads: f64| ActiveSet::work_to_fill(held, lines, reads) <= budget;
        (is_enough(problem.stored().min(problem.variables.pow(2)) as f64) && self.is_convex(problem, halt))
            .then_some(())?;
        self.units.clear();
        let program = Program::new(problem, self.units(problem, halt), FLOPS_PER_READ * budget, halt);
        let program = program.filter(|own| is_enough(own.reads()));
        if program.is_none() {
            self.give_up();
        }
        Some((program?, 2.0 * budget))
    }

    fn give_up(&mut self) {
        self.failures += 1;
        self.pause = (1 << self.failures.min(16)) - 2;
    }

    fn certified(&mut self, request: Request<'_>, point: Point, halt: &Halt) -> Option<Candidate> {
        let (problem, tolerances) =
            (request.given, (request.settings.tolerance, request.settings.absolute_tolerance));
        let (own, units) = (Problem { offset: 0.0, ..problem.clone() }, self.units(problem, halt).clone());
        let certifier = Certifier::new(own, units, problem.offset, tolerances, true);
        let candidate = Some(certifier.certify(point, Evidence::Any)).filter(|own| certifier.passes(own))?;
        Some(Candidate { objective: candidate.objective + problem.offset, ..candidate })
    }

    /// The answer, and the changes of the working set.
    fn by_the_active_set(
        &mut self,
        request: Request<'_>,
        full: f64,
        halt: &Halt,
    ) -> Option<(Candidate, usize)> {
        let problem = request.given;
        let (mut program, budget, usual) = match self.program.take().filter(|own| own.fits(problem)) {
            Some(program) => (program, PAYBACK * full, full),
            None if self.pause > 0 => {
                self.pause -= 1;
                return None;
            }
            None => self.prepare(problem, halt).map(|(program, budget)| (program, budget, budget))?,
        };
        let found = program.solve(problem, budget, halt);
        let found = found.and_then(|(point, work)| Some((self.certified(request, point, halt)?, work)));
        // One solve that is long or that fails says little about the next.
        if found.as_ref().is_some_and(|own| own.1 <= usual) {
            self.failures = 0;
        } else {
            self.give_up();
        }
        let (candidate, changes) = (found?.0, program.changes());
        self.program = Some(program).filter(|_| self.failures < 3);
        Some((candidate, changes))
    }

    fn by_coordinates(&mut self, request: Request<'_>, halt: &Halt) -> Option<(Candidate, usize)> {
        let problem = request.given;
        if !self.boxed.as_ref().is_some_and(|own| own.fits(problem)) {
            // Members that differ in their bounds or their weights have nothing to share.
            (self.boxed.is_none() && self.is_convex(problem, halt)).then_some(())?;
            self.boxed = Some(Arc::new(Boxed::new(problem, self.units(problem, halt), halt)));
        }
        let point = self.boxed.as_ref()?.solve(problem, halt);
        Some((self.certified(request, point, halt)?, 1))
    }

    /// The solution of a quadratic program from what is kept, if that pays and its certificate passes.
    pub fn briefly(&mut self, request: Request<'_>, driver: &mut Driver<'_>) -> Option<Solution> {
        let (problem, halt, full) = (request.given, driver.halt, self.last.as_ref()?.2);
        (Self::may_be_brief(request) && problem.crossing().is_none()).then_some(())?;
        let (candidate, changes) = if self.are_unrelated && Boxed::takes(problem) {
            self.by_coordinates(request, halt)?
        } else {
            self.by_the_active_set(request, full, halt)?
        };
        driver.iterations = changes.clamp(1, driver.max_iterations);
        let answer = self.answer.get_or_insert_default();
        answer.x.clone_from(&candidate.point.x);
        answer.y.clone_from(&candidate.point.y);
        let run = Run::new(Place::Cpu, None, driver);
        Some(report::as_posed(problem, candidate, (Status::Optimal, None), Method::WorkingSet, run))
    }

    /// The solution by the whole way of a solve. It starts from the request's own point.
    pub fn in_full(
        &mut self,
        request: Request<'_>,
        place: &Placer<'_>,
        driver: &mut Driver<'_>,
    ) -> Result<Solution> {
        let (problem, halt) = (request.given, driver.halt);
        let has_quadratics = problem.terms.iter().any(|term| matches!(term, Kind::Quadratic { .. }));
        let is_known = || has_quadratics && self.is_convex(problem, halt);
        let request = Request { convex: request.convex.or_else(|| is_known().then_some(true)), ..request };
        let (before, solution) = (halt.spent(), starts::best_of(request, place, driver)?);
        if solution.status.is_solved() && problem.origin.posed != Posed::Dual {
            self.last = Some((problem.clone(), request.convex == Some(true), SET_UP + halt.spent() - before));
            let sign = if problem.origin.posed == Posed::Maximum { -1.0 } else { 1.0 };
            let y = solution.multipliers.rows().take(problem.rows()).map(|y| sign * y).collect();
            self.answer = Some(Point::new(solution.x.as_slice().to_vec(), y));
        }
        Ok(solution)
    }
}
