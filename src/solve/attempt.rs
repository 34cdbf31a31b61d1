//! One method's run on one backend, and what is made of its point.

use super::certificate::{Judged, gradient, judge};
use super::choice::Start;
use super::convexity::is_convex;
use super::diagnose::{FEASIBLE, Finding};
use super::rewrite::{Lifted, Prepared, Smoothed};
use super::{Method, Multipliers, Place, Run, Settings, Solution, Status, choice};
use crate::backend::{Backend, Team};
use crate::error::{Error, Result};
use crate::geometry::{combination, norm, scaled};
use crate::method::{Driver, Infinite, Model, Point, Solver, Stop};
use crate::problem::{Part, Posed, Problem, Shape};
use crate::storage::Encoder;

/// A problem to solve, with what is known of it.
pub(super) struct Task<'a> {
    problem: &'a Problem,
    pub settings: &'a Settings,
    pub smoothed: Smoothed<'a>,
    pub convex: bool,
    /// A warm start or a checkpoint's point, which goes before the problem's own start.
    pub earlier: Option<Point>,
}

pub(super) struct Outcome {
    pub stop: Stop,
    pub method: Method,
    pub place: Place,
    pub judged: Judged,
    /// The same point in standard form, if the run stalled and another may go on from it.
    pub resume: Option<Point>,
}

/// The problem as one method sees it.
pub(super) struct View<'a> {
    pub method: Method,
    pub prepared: &'a Prepared<'a>,
    pub lifted: Lifted<'a>,
}

impl Outcome {
    pub fn or_better(self, earlier: Option<Self>) -> Self {
        earlier
            .filter(|earlier| earlier.judged.certificate.error() < self.judged.certificate.error())
            .unwrap_or(self)
    }
}

impl<'a> Task<'a> {
    pub fn new(problem: &'a Problem, settings: &'a Settings) -> Result<Self> {
        for (x, block) in problem
            .start
            .iter()
            .filter(|_| !problem.share.ranks.are_several())
            .flat_map(|x| problem.blocks.iter().map(|block| (&x[block.range.clone()], block)))
        {
            let mut settled = x.to_vec();
            block.shape.settle(&mut settled);
            if block.shape.is_beyond_settling(x)
                || norm(&combination(1.0, x, -1.0, &settled)) > 1e-4 * norm(x)
            {
                let cause = format!(
                    "entries {} to {} of `start` lie outside their set",
                    block.range.start + 1,
                    block.range.end
                );
                return Err(problem.origin.blame(Part::Start, Error::input(cause)));
            }
        }
        Ok(Self {
            problem,
            settings,
            smoothed: Smoothed::new(problem),
            convex: problem.share.ranks.all(is_convex(problem)),
            earlier: None,
        })
    }

    /// The start in the smooth problem's variables. The papers' methods need a feasible one, which
    /// an epigraph offers above any point.
    pub fn start(&self, method: Method) -> Option<Point> {
        let has_epigraph = self.smoothed.problem.variables > self.problem.variables;
        let centre =
            || (has_epigraph && method != Method::BarrierNewton).then(|| Lifted::centre(self.problem));
        let Point { x, y } =
            self.earlier.clone().or_else(|| self.problem.start.clone().or_else(centre).map(Point::from))?;
        let height = if method == Method::BarrierNewton { 1e-3 } else { 1.0 } * (1.0 + norm(&x));
        let x = self.smoothed.complete(x, Some(self.settings.distance.unwrap_or(height)));
        // Multipliers for only some of the rows are worse than none.
        Some(Point { x, y: if has_epigraph { Vec::new() } else { y } })
    }

    pub fn encode(&self, point: &Point) -> Option<Encoder> {
        super::saved::encode(self.problem, point)
    }

    pub fn is_final(&self, outcome: &Outcome) -> bool {
        self.passes(&outcome.judged)
    }

    fn passes(&self, judged: &Judged) -> bool {
        judged.certificate.error() <= self.settings.tolerance
    }

    /// An epigraph's variables are put on the graph, where the objective is the original's.
    fn judge(&self, Point { x, y }: Point) -> Judged {
        judge(&self.smoothed.problem, Point { x: self.smoothed.complete(x, None), y })
    }

    /// The papers' methods are not invariant under scaling, and run on the problem as it was posed.
    pub fn prepare(&self, method: Method) -> Prepared<'_> {
        let problem = &self.smoothed.problem;
        if method == Method::BarrierNewton { Prepared::new(problem) } else { Prepared::unchanged(problem) }
    }

    pub fn view<'v>(&self, method: Method, prepared: &'v Prepared<'v>) -> View<'v> {
        View { method, prepared, lifted: Lifted::new(&prepared.problem, method.family(), self.convex) }
    }

    /// Puts a finding's point in the outcome. A ray counts only if that point is feasible.
    pub fn confirm(&self, finding: Finding, outcome: &mut Outcome) -> Option<Finding> {
        if let Some(x) = finding.point.clone() {
            outcome.judged = Some(self.judge(Point { x, y: vec![0.0; self.smoothed.problem.rows()] }))
                .filter(|judged| judged.certificate.infeasibility <= FEASIBLE)?;
        }
        Some(finding)
    }

    pub fn attempt(
        &self,
        view: &View<'_>,
        backend: &dyn Backend,
        start: Start<'_>,
        driver: &mut Driver<'_>,
    ) -> Result<Outcome, Infinite> {
        let (method, lifted) = (view.method, &view.lifted);
        let (team, halt) = (Team::new(backend, driver.halt.ranks), driver.halt);
        let model = Model::on(&team, &lifted.form, halt);
        let mut solver = choice::start(method, &model, self.settings, start)?;
        let settled = |solver: &dyn Solver| {
            let mut point = solver.point();
            lifted.settle(&mut point.x);
            (point, solver.curvature())
        };
        let restore =
            |point| view.prepared.restore(lifted.restore(point), |x| gradient(&self.smoothed.problem, x));
        let judge = |(point, curvature): (Point, Option<f64>)| {
            let mut judged = self.judge(restore(point));
            judged.certificate.curvature =
                curvature.map(|curvature| curvature / judged.objective.abs().max(1.0));
            judged
        };
        let mut certified = None;
        let certify = |solver: &(dyn Solver + '_)| {
            certified = Some(judge(settled(solver))).filter(|judged| self.passes(judged));
            certified.is_some()
        };
        let encode = |solver: &(dyn Solver + '_)| {
            let mut point = solver.point();
            lifted.settle(&mut point.x);
            self.encode(&restore(point))
        };
        let stop = driver.run(&mut *solver, certify, encode);
        let (judged, resume) = certified.map(|judged| (judged, None)).unwrap_or_else(|| {
            let (point, curvature) = settled(&*solver);
            drop(solver);
            let resume = (stop == Stop::Stalled
                && halt.ranks.all(point.x.iter().chain(&point.y).all(|value| value.is_finite())))
            .then(|| point.clone());
            (judge((point, curvature)), resume)
        });
        Ok(Outcome { stop, method, place: Place::Cpu, judged, resume })
    }

    pub fn explain(&self, Infinite { term, row }: Infinite) -> Error {
        let (name, origin) = (
            self.smoothed.problem.terms.get(term).map_or("the objective", |term| term.name()),
            &self.problem.origin,
        );
        let has_oracle = self.problem.blocks.iter().any(|block| {
            !matches!(block.shape, Shape::Box { .. } | Shape::Cone(_)) && block.shape.budgets(1).is_none()
        });
        let cause = match row.filter(|_| !has_oracle) {
            Some(row) => format!(
                "{name} is infinite on the whole domain, or finite only on its edge: no point brings every argument into its range \
                 (at the centre, the first to miss it is that of row {})",
                row + 1
            ),
            None => {
                format!("{name} is not finite at the centre of the domain; give a `start` at which it is")
            }
        };
        origin.blame(
            origin.term_indices.get(term).map_or(Part::Whole, |&index| Part::Term(index)),
            Error::input(cause),
        )
    }

    /// The result in the terms that the problem was posed in.
    pub fn solution(&self, outcome: Outcome, stop: Stop, finding: Option<Finding>, run: Run) -> Solution {
        let solved = if self.convex { Status::Optimal } else { Status::Stationary };
        let mut status = if self.passes(&outcome.judged) { solved } else { Status::unsolved(stop) };
        let Judged { point: Point { mut x, mut y }, mut objective, certificate, mut reduced_costs, totals } =
            outcome.judged;
        x.truncate(self.problem.variables);
        reduced_costs.truncate(self.problem.variables);
        y.truncate(self.problem.rows());
        [x, reduced_costs] = [x, reduced_costs].map(|values| self.problem.share.ranks.join_on_first(values));
        let mut proof = finding.map(|mut finding| {
            status = finding.status;
            finding.proof.vector.truncate(if status == Status::Infeasible { y.len() } else { x.len() });
            finding.proof
        });
        if self.problem.origin.posed == Posed::Maximum {
            objective = -objective;
            y.iter_mut().chain(&mut reduced_costs).for_each(|multiplier| *multiplier = -*multiplier);
        }
        let inequalities = y.split_off(self.problem.equality_rows);
        if self.problem.origin.posed == Posed::Dual {
            (objective, reduced_costs, x, y) = (-objective, vec![0.0; y.len()], scaled(-1.0, &y), x);
            // A ray of what is stored shows its dual infeasible. That it is infeasible itself does
            // not tell whether its dual is unbounded or infeasible too.
            proof = proof.filter(|_| status == Status::Unbounded);
            status = match status {
                Status::Unbounded => Status::Infeasible,
                Status::Infeasible => Status::Stalled,
                other => other,
            };
        }
        let multipliers = Multipliers {
            equalities: y.into(),
            inequalities: inequalities.into(),
            totals: totals.into(),
            reduced_costs: reduced_costs.into(),
        };
        Solution {
            status,
            objective,
            x: x.into(),
            multipliers,
            certificate,
            proof,
            method: outcome.method,
            run,
        }
    }
}
