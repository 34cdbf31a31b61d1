//! The formulations of a canonical problem, which are tried in turn. Each is certified on its own.

use std::sync::Arc;

use super::presolve::{Centring, SideRows, presolve, roots_as_curves};
use super::rewrite::{Epigraph, Stack};
use super::units::{Outliers, Units};
use crate::error::Result;
use crate::halt::Halt;
use crate::problem::{Block, Cone, Kind, Kink, Matrix, Problem, Shape, Sum};

#[derive(Clone)]
pub(super) struct Formulation {
    /// Its problem, and the postsolve from there.
    pub exact: Stack,
    /// The same before any kink went into an epigraph.
    pub canonical: Problem,
    pub centring: Option<Arc<Centring>>,
    pub side_rows: Option<Arc<SideRows>>,
    pub epigraph: Option<Arc<Epigraph>>,
    /// Whether another is still to come, should this one fall short.
    pub is_provisional: bool,
}

impl Formulation {
    /// The canonical form itself.
    pub fn of(given: &Problem, tolerance: f64, halt: &Halt) -> Result<Self> {
        let (exact, centring) = presolve(given, tolerance, halt)?;
        Ok(Self { centring, ..Self::as_it_stands(exact) })
    }

    pub fn as_it_stands(exact: Stack) -> Self {
        let canonical = exact.problem.clone();
        Self { exact, canonical, centring: None, side_rows: None, epigraph: None, is_provisional: true }
    }

    /// Whether its kinks, if it has any, need no epigraph. The variables of a box may have a piecewise linear sum, and either
    /// groups or roots. One more term may be of Bx, on boxes and simplices.
    pub fn is_native(&self) -> bool {
        let (problem, terms) = (&self.canonical, &self.canonical.nonsmooth);
        let is_polyhedral = |block: &Block| {
            matches!(block.shape, Shape::Box { .. } | Shape::Simplex { .. } | Shape::Simplices { .. })
        };
        // The others shrink towards the origin, as a piecewise linear sum beside them must.
        let is_centred = |sum: &Sum| {
            let (lower, upper) = problem.bounds();
            let is_within = |i: usize| sum.weight.at(i) == 0.0 || (lower.at(i)..=upper.at(i)).contains(&0.0);
            sum.target.are(0.0) && (0..problem.variables).all(is_within)
        };
        let fits = |(kink, sum): &(Kink, Sum)| match (kink, &sum.matrix) {
            (Kink::Linear(_) | Kink::Groups, Some(_)) => problem.blocks.iter().all(is_polyhedral),
            (Kink::Linear(_), None) => {
                problem.is_on_a_box()
                    && (terms.iter().all(|own| own.1.matrix.is_some() || matches!(own.0, Kink::Linear(_)))
                        || sum.target.are(0.0))
            }
            (Kink::Groups | Kink::Root(_), None) => problem.is_on_a_box() && is_centred(sum),
            _ => false,
        };
        let count = |test: fn(&(Kink, Sum)) -> bool| terms.iter().filter(|term| test(term)).count();
        let counts = [
            count(|term| matches!(term.0, Kink::Linear(_)) && term.1.matrix.is_none()),
            count(|term| !matches!(term.0, Kink::Linear(_))),
            count(|term| term.1.matrix.is_some()),
        ];
        counts.iter().all(|&count| count <= 1) && terms.iter().all(fits)
    }

    /// An epigraph's variables take theirs from the canonical problem, since its rows demand no size of x.
    pub fn units(&self, halt: &Halt) -> Units {
        let (of, problem) = (|own| Units::of(own, Outliers::StandForInfinity, halt), &self.exact.problem);
        let is_of_sums = self.canonical.nonsmooth.iter().all(|term| term.0.is_a_sum());
        let Some(epigraph) = self.epigraph.as_ref().filter(|_| is_of_sums) else { return of(problem) };
        let own = of(&self.canonical);
        let share = self.canonical.variables as f64 / problem.variables as f64;
        Units::from_sizes(problem, epigraph.sizes(&own.variables), Some(share * own.objective_scale))
    }

    /// See [`SideRows::of`].
    pub fn relaxed(&self, with_equalities: bool) -> Option<Self> {
        let mut exact = self.exact.clone();
        let side_rows = Some(exact.push(SideRows::of(&self.canonical, with_equalities))?);
        Some(Self { side_rows, centring: self.centring.clone(), ..Self::as_it_stands(exact) })
            .filter(Self::is_native)
    }

    /// Without the semidefinite cones that a −ln det keeps its matrix inside anyway, if that leaves a box without rows.
    pub fn unconstrained(&self) -> Option<Self> {
        (!self.canonical.is_on_a_box() && self.canonical.rows() == 0).then_some(())?;
        let mut exact = self.exact.clone();
        let Problem { terms, blocks, .. } = &mut exact.problem;
        for (variables, _) in terms.iter().filter_map(Kind::as_log_det) {
            let is_implied = |own: &&mut Block| {
                own.range == variables && matches!(own.shape, Shape::Cone(Cone::Semidefinite { .. }))
            };
            blocks.iter_mut().filter(is_implied).for_each(|block| block.shape = Shape::free());
        }
        exact.problem.is_on_a_box().then_some(())?;
        Some(Self { centring: self.centring.clone(), ..Self::as_it_stands(exact) }).filter(Self::is_native)
    }

    /// Whether the rows of an epigraph could be written out.
    pub fn has_an_epigraph(&self) -> bool {
        let mut matrices =
            self.canonical.nonsmooth.iter().flat_map(|(kink, sum)| sum.matrix.iter().chain(kink.factors()));
        !matrices.any(Matrix::is_implicit)
    }

    /// With every kink in an epigraph, so that any method takes it.
    pub fn smooth(&self) -> Self {
        let mut exact = self.exact.clone();
        roots_as_curves(&mut exact.problem);
        let canonical = exact.problem.clone();
        Self {
            epigraph: exact.push(Epigraph::of(&canonical)),
            exact,
            canonical,
            is_provisional: false,
            ..self.clone()
        }
    }
}
