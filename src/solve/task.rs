//! The problem that gets solved and certified: one formulation of the user's own, with its certifier.

use std::sync::Arc;

use super::certificate::{Candidate, Certifier, Evidence, value_at};
use super::formulation::Formulation;
use super::rewrite::{Rewriting, centre};
use super::units::Units;
use super::{Settings, saved};
use crate::backend::gpu::validate_own;
use crate::error::{Error, Result};
use crate::geometry::{combination, norm};
use crate::halt::Halt;
use crate::method::{Description, Family, Infinite, Method, Point};
use crate::problem::{Part, Posed, Problem, Shape};
use crate::storage::Encoder;

/// How far a given start may lie outside its set, as a share of its length.
const NEARLY_INSIDE: f64 = 1e-4;
/// A method that needs no feasible start begins this share of the start's size above the kinks.
const LOW_START: f64 = 1e-3;

/// What a solve is asked for.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub given: &'a Problem,
    pub settings: &'a Settings,
    /// A warm start or a checkpoint's point, which goes before the problem's own start.
    pub earlier: Option<&'a Point>,
    /// Whether the objective is convex, if that is known already.
    pub convex: Option<bool>,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Single,
    /// One of a sweep's many.
    Member,
    /// It only serves to tell something about another problem.
    Auxiliary,
}

impl<'a> Request<'a> {
    pub fn new(given: &'a Problem, settings: &'a Settings, role: Role) -> Self {
        Self { given, settings, earlier: None, convex: None, role }
    }
}

pub(super) struct Task<'a> {
    pub given: &'a Problem,
    pub settings: &'a Settings,
    pub earlier: Option<&'a Point>,
    /// The answer to the problem without its side conditions, for a method that gains by a warm start.
    pub hint: Option<Point>,
    pub role: Role,
    pub formulation: Formulation,
    pub certifier: Arc<Certifier>,
    /// The constant of the objective, which the exact problem is without.
    pub constant: f64,
}

impl<'a> Task<'a> {
    pub fn new(request: Request<'a>, formulation: Formulation, convex: bool, halt: &Halt) -> Self {
        let units = formulation.units(halt);
        Self::with_units(request, formulation, units, convex)
    }

    pub fn with_units(
        request: Request<'a>,
        mut formulation: Formulation,
        units: Units,
        convex: bool,
    ) -> Self {
        let Request { given, settings, earlier, role, .. } = request;
        let (constant, problem) =
            (std::mem::take(&mut formulation.exact.problem.offset), &formulation.exact.problem);
        let tolerances = (settings.tolerance, settings.absolute_tolerance);
        let certifier = Arc::new(Certifier::new(problem.clone(), units, constant, tolerances, convex));
        Self { given, settings, earlier, hint: None, role, formulation, certifier, constant }
    }

    pub fn is_auxiliary(&self) -> bool {
        self.role == Role::Auxiliary
    }

    /// Whether a run that falls short may be for want of a solution. A fixed μ is meant to stop short.
    pub fn may_diagnose(&self) -> bool {
        !self.problem().is_split()
            && self.settings.mu.is_none()
            && !self.problem().blocks.iter().any(|block| block.shape.is_own())
    }

    pub fn problem(&self) -> &Problem {
        &self.formulation.exact.problem
    }

    /// The user's start for this method. The papers' methods need a feasible one, which an epigraph
    /// offers above any point.
    pub fn start(&self, method: &Description) -> Option<Point> {
        let epigraph = self.formulation.epigraph.as_ref();
        let central = || (epigraph.is_some() && !method.is_second_order).then(|| centre(self.given));
        let hint = self.hint.as_ref().filter(|_| method.family == Family::Plain);
        let given = hint
            .or(self.earlier)
            .cloned()
            .or_else(|| self.given.start.clone().or_else(central).map(Point::from))?;
        let height = if method.is_second_order { LOW_START } else { 1.0 } * (1.0 + norm(&given.x));
        let point = self.formulation.exact.forward(given);
        (hint.is_some() || !self.is_worse_than_none(&point)).then_some(())?;
        let Some(epigraph) = epigraph else { return Some(point) };
        Some(epigraph.complete(point.x, self.settings.distance.unwrap_or(height)).into())
    }

    /// Whether `auto` is better off without a start, which is far above the reference point. That may miss the
    /// rows, and is then no fair measure for any but an absurd one.
    fn is_worse_than_none(&self, start: &Point) -> bool {
        let Certifier { problem, marks, convex, .. } = &*self.certifier;
        let allowed = if problem.rows() > 0 { marks.counted(f64::INFINITY) } else { marks.ceiling };
        let rise = || value_at(problem, &start.x[..].into()) - marks.reference;
        *convex
            && self.settings.method == Method::Auto
            && problem.anywhere((allowed..f64::INFINITY).contains(&rise()))
    }

    pub fn certify(&self, point: Point) -> Candidate {
        self.certify_by(Evidence::Any, point)
    }

    /// An epigraph's variables are put on the graph first, where the objective is the original's.
    pub fn certify_by(&self, evidence: Evidence, mut point: Point) -> Candidate {
        self.formulation.centring.iter().for_each(|centring| centring.round(&mut point.x));
        point.x = self.formulation.epigraph.iter().fold(point.x, |x, epigraph| epigraph.settle(x));
        self.certifier.certify(point, evidence)
    }

    /// The factor and the constant that turn the exact problem's objective into the one that was posed.
    pub fn as_posed(&self) -> (f64, f64) {
        let sign = if self.given.origin.posed == Posed::Minimum { 1.0 } else { -1.0 };
        (sign, sign * self.constant)
    }

    pub fn encode(&self, point: Point) -> Option<Encoder> {
        saved::encode(self.given, &self.formulation.exact.back(point))
    }

    /// The error of a problem on which no method found a start.
    pub fn explain(&self, Infinite { term, row }: Infinite) -> Error {
        let (name, origin) = (
            self.problem().terms.get(term).map_or("the objective", |term| term.name()),
            &self.problem().origin,
        );
        let has_oracle = self.given.blocks.iter().any(|block| {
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
}

/// What only a solve can check: the user's WGSL, and that the start lies in the sets that are no boxes.
pub(super) fn validate(problem: &Problem) -> Result<()> {
    for (term, &index) in problem.terms.iter().zip(&problem.origin.term_indices) {
        let own = term.as_sum().and_then(|sum| sum.curve.own());
        own.map_or(Ok(()), validate_own).map_err(|error| problem.origin.blame(Part::Term(index), error))?;
    }
    let Some(start) = problem.start.as_ref().filter(|_| !problem.is_split()) else { return Ok(()) };
    for block in &problem.blocks {
        let (x, (first, last)) = (&start[block.range.clone()], (block.range.start + 1, block.range.end));
        let mut settled = x.to_vec();
        block.shape.settle(&mut settled);
        if block.shape.is_beyond_settling(x)
            || norm(&combination(1.0, x, -1.0, &settled)) > NEARLY_INSIDE * norm(x)
        {
            let cause = format!("entries {first} to {last} of `start` lie outside their set");
            return Err(problem.origin.blame(Part::Start, Error::input(cause)));
        }
    }
    Ok(())
}
