//! Many solves of one problem, in which one term's weight or target changes.

mod fits;

use std::time::Instant;

use fits::Fits;
use nalgebra::{DMatrix, DVector};
use serde::Serialize;

use super::rewrite::centre;
use super::task::{self, Request, Role};
use super::{
    Certificate, Device, Estimate, Multipliers, Place, Placement, Run, Settings, Solution, Status, convexity,
    saved, starts,
};
use crate::error::{Error, Result, ensure, require};
use crate::halt::{Halt, Stop};
use crate::method::{Driver, Method, Point};
use crate::parallel;
use crate::problem::{Matrix, Part, Posed, Problem, Term};

/// What differs between the members of a [`sweep`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Variation {
    /// A path. Each number in turn takes the place of the term's weight, and each member starts where the
    /// one before it ended. A term with a weight for each summand keeps those, multiplied by the number.
    Weights(Vec<f64>),
    /// A batch. Each row takes the place of the term's target, and the members are solved side by side.
    /// A row of one number stands for all the summands.
    Targets(Matrix),
}

/// The results of a [`sweep`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sweep {
    /// One for each weight or target, in their order. Each has its own status and certificate.
    pub members: Vec<Solution>,
    /// The wall time of them all.
    pub seconds: f64,
}

impl Sweep {
    /// The members' points, one in each row.
    pub fn x(&self) -> DMatrix<f64> {
        let variables = self.members.first().map_or(0, |member| member.x.len());
        DMatrix::from_fn(self.members.len(), variables, |member, i| self.members[member].x[i])
    }
}

impl Variation {
    fn len(&self) -> usize {
        match self {
            Self::Weights(weights) => weights.len(),
            Self::Targets(rows) => rows.nrows(),
        }
    }

    fn applied(&self, term: Term, member: usize) -> Term {
        match self {
            Self::Weights(weights) => term.with_weight(weights[member]),
            Self::Targets(rows) if rows.ncols() == 1 => term.target(rows.get(member, 0)),
            Self::Targets(rows) => term.target(rows.row(member)),
        }
    }
}

/// What the members share.
struct Family<'a> {
    problem: &'a Problem,
    term: usize,
    variation: &'a Variation,
    settings: &'a Settings,
}

impl Family<'_> {
    /// The term as a member has it.
    fn varied(&self, index: usize) -> Term {
        self.variation.applied(self.problem.origin.terms[self.term].clone(), index)
    }

    fn validate(&self, index: usize) -> Result<()> {
        let blame = |error: Error| {
            self.problem
                .origin
                .blame(Part::Term(self.term), error.at(format_args!("member {} of the sweep", index + 1)))
        };
        self.problem.admits(&self.varied(index)).map_err(blame)
    }

    fn member(&self, index: usize) -> Problem {
        self.problem.with_term(self.term, self.varied(index))
    }

    /// Whether every member is convex, if one check can tell that of them all.
    fn shared_convexity(&self, halt: &Halt) -> Option<bool> {
        let is_convex = |member: usize| convexity::is_convex(&self.member(member), halt);
        let Variation::Weights(weights) = self.variation else { return Some(is_convex(0)) };
        // The weights at which a sum is convex form an interval.
        let by_weight = |a: &usize, b: &usize| weights[*a].total_cmp(&weights[*b]);
        let ends = [(0..weights.len()).min_by(by_weight), (0..weights.len()).max_by(by_weight)]
            .map(|end| end.unwrap_or(0));
        ends.into_iter().all(is_convex).then_some(true)
    }

    /// A member that there was no time for, without a single pass over its data.
    fn unreached(&self, stop: Stop, halt: &Halt) -> Solution {
        let (problem, unknown) = (self.problem, |len| DVector::from_element(len, f64::NAN));
        let (equalities, inequalities) =
            (unknown(problem.equality_rows), unknown(problem.rows() - problem.equality_rows));
        Solution {
            status: Status::unsolved(stop),
            objective: f64::NAN,
            x: centre(problem).into(),
            multipliers: Multipliers {
                equalities,
                inequalities,
                totals: unknown(0),
                reduced_costs: unknown(problem.variables),
            },
            certificate: Certificate {
                gap: f64::INFINITY,
                infeasibility: f64::INFINITY,
                dual_infeasibility: f64::INFINITY,
                curvature: None,
            },
            proof: None,
            set: None,
            method: self.settings.method,
            run: Run::new(Place::Cpu, None, &mut Driver::inner(self.settings.tolerance, halt)),
        }
    }

    fn solve(&self, driver: &Driver<'_>) -> Result<Vec<Solution>> {
        let (&Self { problem, settings, .. }, members) = (self, 0..self.variation.len());
        parallel::map(members.len(), |index| self.validate(index)).into_iter().collect::<Result<()>>()?;
        task::validate(problem)?;
        let start = settings.warm_start.as_ref().map(|x| saved::warm(problem, x.as_slice())).transpose()?;
        let (halt, max_iterations) = (driver.halt, driver.max_iterations);
        let (convex, placement) =
            (self.shared_convexity(halt), Placement::new(&settings.resources, None, halt.ranks)?);
        let is_on_the_cpu = !placement.has_a_gpu();
        // Members that run one after another are each placed as a single solve is.
        let is_free =
            settings.resources.device == Device::Auto && !matches!(self.variation, Variation::Targets(_));
        let place = |estimate: Option<&Estimate>| match estimate.filter(|_| is_free) {
            Some(_) => Placement::quietly_on(
                Placement::connect(&settings.resources, estimate, halt.ranks)?,
                &settings.resources,
            )
            .map(|own| own.beside(&placement)),
            None => Ok(placement.clone()),
        };
        let may_share = is_on_the_cpu && convex == Some(true) && settings.method == Method::Auto;
        let fits = match self.variation {
            Variation::Targets(rows) if may_share => {
                Fits::of(problem, (self.term, rows), |index| self.member(index), halt)
            }
            _ => None,
        };
        let solve = |index: usize, earlier: Option<&Point>| {
            if let Some(stop) = halt.reason() {
                return Ok(self.unreached(stop, halt));
            }
            let request =
                Request { given: &self.member(index), settings, earlier, convex, role: Role::Member };
            let own = halt.apart();
            let driver = &mut Driver { max_iterations, ..Driver::inner(settings.tolerance, &own) };
            let fitted = fits.as_ref().and_then(|fits| fits.solve(index, request, driver));
            fitted.map_or_else(|| starts::best_of(request, &place, driver), Ok)
        };
        if let Variation::Targets(_) = self.variation {
            // A GPU has one queue, which the members take in turn.
            let solve = |index| solve(index, start.as_ref());
            return if is_on_the_cpu {
                parallel::map(members.len(), solve).into_iter().collect()
            } else {
                members.map(solve).collect()
            };
        }
        let mut earlier = start;
        let follow = |index: usize| {
            let solution = solve(index, earlier.as_ref())?;
            log::debug!(
                "member {}: {} by {} in {} iterations",
                index + 1,
                solution.status,
                solution.method,
                solution.run.iterations
            );
            if solution.status.is_solved() {
                let (duals, sign) =
                    (&solution.multipliers, if problem.origin.posed == Posed::Maximum { -1.0 } else { 1.0 });
                let y = duals.equalities.iter().chain(&duals.inequalities).map(|y| sign * y).collect();
                earlier = Some(Point::new(solution.x.as_slice().to_vec(), y));
            }
            Ok(solution)
        };
        members.map(follow).collect()
    }
}

/// Solves a problem for each of many weights or targets of one term, which is counted from 0 in the order
/// that the terms were given.
///
/// A time limit is for the whole sweep, and an iteration limit for each member.
///
/// ```
/// use dikin::{Domain, Function, Problem, Settings, Term, Variation};
///
/// let problem = Problem::builder(Domain::free())
///     .term(Term::new(Function::Square).target([3.0, -1.0]))
///     .term(Term::new(Function::Absolute))
///     .build()?;
/// let path = dikin::sweep(&problem, 1, &Variation::Weights(vec![2.0, 0.5]), &Settings::default())?;
/// assert_eq!(path.members[0].x[1], 0.0);
/// assert!((path.x()[(1, 0)] - 2.5).abs() < 1e-6);
/// # Ok::<(), dikin::Error>(())
/// ```
pub fn sweep(problem: &Problem, term: usize, variation: &Variation, settings: &Settings) -> Result<Sweep> {
    let (started, resources, terms) = (Instant::now(), &settings.resources, problem.origin.terms.len());
    settings.validate()?;
    require(
        resources.checkpoint.is_none() && resources.resume.is_none(),
        format_args!("a sweep keeps no checkpoints"),
    )?;
    require(!problem.is_split(), format_args!("a sweep does not run under MPI"))?;
    ensure!(
        problem.origin.posed != Posed::Dual,
        "an SDPA problem is solved through its dual, and has no terms to vary"
    );
    ensure!(variation.len() > 0, "a sweep needs at least one weight or target");
    if term >= terms {
        return Err(problem.origin.blame(
            Part::Whole,
            Error::input(format!("the term to vary is beyond the last, since there are only {terms}")),
        ));
    }
    let bytes = (2 * size_of::<f64>()) as f64 * problem.variables as f64 * variation.len() as f64;
    crate::memory::require(format_args!("the points of {} members", variation.len()), bytes)?;
    let family = Family { problem, term, variation, settings };
    let members = resources
        .drive(settings.tolerance, problem.share.ranks, &mut |_| {}, |driver| family.solve(driver))?;
    Ok(Sweep { members, seconds: started.elapsed().as_secs_f64() })
}
