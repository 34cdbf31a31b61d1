//! Many solves of one problem, in which some of its numbers change.

use std::time::Instant;

use nalgebra::DMatrix;
use serde::Serialize;

use super::sequence::Sequence;
use super::task::{self, Request, Role};
use super::{Estimate, Placement, Settings, Solution, Status, convexity, report, saved};
use crate::error::{Error, ErrorKind, Result, ensure, require};
use crate::halt::Halt;
use crate::method::Driver;
use crate::parallel;
use crate::problem::{Data, Matrix, Problem, Values};

/// A batch is cut into about so many runs of members, but none longer than this. Each run is one sequence on one thread.
const RUNS: usize = 64;
const LONGEST_RUN: usize = 1024;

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
    /// A batch in which each row takes the place of any one vector. The sweep's `term` is then not looked at.
    Vectors(Data, Matrix),
}

/// The results of a [`sweep`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sweep {
    /// One for each weight or row, in their order. Each has its own status and certificate.
    pub members: Vec<Solution>,
    /// The wall time of them all.
    pub seconds: f64,
    /// The members whose status is `failed`, counted from 0, each with its error.
    #[serde(skip)]
    pub errors: Vec<(usize, Error)>,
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
            Self::Targets(rows) | Self::Vectors(_, rows) => rows.nrows(),
        }
    }

    fn data(&self, term: usize) -> Data {
        match *self {
            Self::Weights(_) => Data::Weight(term),
            Self::Targets(_) => Data::Target(term),
            Self::Vectors(data, _) => data,
        }
    }

    fn values(&self, member: usize) -> Values {
        match self {
            Self::Weights(weights) => weights[member].into(),
            Self::Targets(rows) | Self::Vectors(_, rows) if rows.ncols() == 1 => rows.get(member, 0).into(),
            Self::Targets(rows) | Self::Vectors(_, rows) => rows.row(member).into(),
        }
    }
}

/// What the members share.
struct Family<'a> {
    problem: &'a Problem,
    data: Data,
    variation: &'a Variation,
    settings: &'a Settings,
}

impl Family<'_> {
    fn member(&self, index: usize) -> Result<Problem> {
        let blame = |error: Error| self.problem.origin.blame(self.data.part(), self.in_member(index, error));
        self.problem.changed(self.data, self.variation.values(index)).map_err(blame)
    }

    fn in_member(&self, index: usize, error: Error) -> Error {
        error.at(format_args!("member {} of the sweep", index + 1))
    }

    /// Whether every member is convex, if one check can tell that of them all.
    fn shared_convexity(&self, halt: &Halt) -> Option<bool> {
        let is_convex = |member: usize| self.member(member).is_ok_and(|own| convexity::is_convex(&own, halt));
        let Variation::Weights(weights) = self.variation else {
            return (!matches!(self.data, Data::Weight(_))).then(|| is_convex(0));
        };
        // The weights at which a sum is convex form an interval.
        let by_weight = |a: &usize, b: &usize| weights[*a].total_cmp(&weights[*b]);
        let ends = [(0..weights.len()).min_by(by_weight), (0..weights.len()).max_by(by_weight)]
            .map(|end| end.unwrap_or(0));
        ends.into_iter().all(is_convex).then_some(true)
    }

    fn solve(&self, driver: &Driver<'_>) -> Result<Vec<Result<Solution>>> {
        let (&Self { problem, settings, .. }, count) = (self, self.variation.len());
        let (is_a_path, run) =
            (matches!(self.variation, Variation::Weights(_)), (count / RUNS).clamp(1, LONGEST_RUN));
        let check =
            |mut members: std::ops::Range<usize>| members.try_for_each(|index| self.member(index).map(drop));
        parallel::map_ranges(count, run, check).into_iter().collect::<Result<()>>()?;
        task::validate(problem)?;
        let start = settings.warm_start.as_ref().map(|x| saved::warm(problem, x.as_slice())).transpose()?;
        let (halt, max_iterations) = (driver.halt, driver.max_iterations);
        let (convex, placement) =
            (self.shared_convexity(halt), Placement::new(&settings.resources, None, halt.ranks)?);
        let place = |estimate: Option<&Estimate>| {
            placement.for_one_solve(&settings.resources, estimate.filter(|_| is_a_path))
        };
        let solve = |sequence: &mut Sequence, index: usize, halt: &Halt| {
            let driver = &mut Driver { max_iterations, ..Driver::inner(settings.tolerance, halt) };
            if let Some(stop) = halt.reason() {
                return Ok(report::without_a_point(problem, Status::unsolved(stop), settings, driver));
            }
            let given = &self.member(index)?;
            let request = Request { given, settings, earlier: None, convex, role: Role::Member };
            if let Some(solution) = sequence.briefly(request, driver) {
                return Ok(solution);
            }
            let earlier = sequence.start(given).filter(|_| is_a_path);
            let solution = sequence.in_full(
                Request { earlier: earlier.as_ref().or(start.as_ref()), ..request },
                &place,
                driver,
            );
            solution.map_err(|error| self.in_member(index, error))
        };
        let in_turn = |sequence: &mut Sequence, members: std::ops::Range<usize>| {
            let halt = halt.apart();
            Vec::from_iter(members.map(|index| solve(sequence, index, &halt)))
        };
        let mut shared = if is_a_path { Sequence::default() } else { Sequence::of_a_batch() };
        // A GPU has one queue, which the members take in turn.
        if is_a_path || placement.has_a_gpu() {
            return Ok(in_turn(&mut shared, 0..count));
        }
        // The first member shows what a full solve costs, and the second makes the analysis that the rest share.
        let is_brief = Sequence::may_be_brief(Request::new(problem, settings, Role::Member));
        let first = if is_brief && count > 2 * RUNS.isqrt() { 2 } else { 0 };
        let mut all = Vec::with_capacity(count);
        all.extend(in_turn(&mut shared, 0..first).into_iter().map(Some));
        all.resize_with(count, || None);
        parallel::for_chunks(&mut all[first..], run, |start, slots| {
            let (mut sequence, halt) = (shared.clone(), halt.apart());
            (first + start..)
                .zip(slots)
                .for_each(|(index, slot)| *slot = Some(solve(&mut sequence, index, &halt)));
        });
        Ok(all.into_iter().map(|own| own.expect("each member has been solved")).collect())
    }

    /// An error ends the sweep only if it is a device's, or if every member has one.
    fn gathered(&self, results: Vec<Result<Solution>>, driver: &mut Driver<'_>) -> Result<Sweep> {
        let errors =
            results.iter().enumerate().filter_map(|(index, own)| Some((index, own.as_ref().err()?.clone())));
        let errors = Vec::from_iter(errors);
        if let Some((_, error)) =
            errors.iter().find(|own| errors.len() == results.len() || own.1.kind() == ErrorKind::Device)
        {
            return Err(error.clone());
        }
        if let [(_, first), rest @ ..] = &errors[..] {
            log::warn!(
                "{first}{}",
                if rest.is_empty() { String::new() } else { format!("; {} more failed", rest.len()) }
            );
        }
        let mut failed = || report::without_a_point(self.problem, Status::Failed, self.settings, driver);
        let members = results.into_iter().map(|own| own.unwrap_or_else(|_| failed())).collect();
        Ok(Sweep { members, seconds: 0.0, errors })
    }
}

/// Solves a problem for each of many weights or targets of one term, which is counted from 0 in the order
/// that the terms were given, or for many values of any other vector.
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
    let (started, resources, data) = (Instant::now(), &settings.resources, variation.data(term));
    settings.validate()?;
    require(
        resources.checkpoint.is_none() && resources.resume.is_none(),
        format_args!("a sweep keeps no checkpoints"),
    )?;
    require(!problem.is_split(), format_args!("a sweep does not run under MPI"))?;
    problem.require(data)?;
    ensure!(variation.len() > 0, "a sweep needs at least one weight or target");
    let bytes = (2 * size_of::<f64>()) as f64 * problem.variables as f64 * variation.len() as f64;
    crate::memory::require(format_args!("the points of {} members", variation.len()), bytes)?;
    let family = Family { problem: &problem.with_long_lines(), data, variation, settings };
    let solve = |driver: &mut Driver<'_>| family.gathered(family.solve(driver)?, driver);
    let sweep = resources.drive(settings.tolerance, problem.share.ranks, &mut |_| {}, solve)?;
    Ok(Sweep { seconds: started.elapsed().as_secs_f64(), ..sweep })
}
