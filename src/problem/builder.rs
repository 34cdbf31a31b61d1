//! Collects a problem's parts and checks them against each other.

use std::cell::LazyCell;

use super::constraint::{self, Body};
use super::domain::limits;
use super::{
    Block, Constraint, Directory, Domain, MAX_DIMENSION, Matrix, Origin, Part, Problem, Term, Values,
};
use crate::error::{Error, Result, ensure};
use crate::ranks::Share;

/// Collects the parts of a [`Problem`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ProblemBuilder {
    domain: Domain,
    variables: Option<usize>,
    terms: Vec<Term>,
    pub(crate) constraints: Vec<Constraint>,
    start: Option<Values>,
    pub(crate) origin: Origin,
    pub(crate) share: Share,
}

impl Problem {
    /// Begins a problem over `domain`.
    pub fn builder(domain: Domain) -> ProblemBuilder {
        ProblemBuilder {
            domain,
            variables: None,
            terms: Vec::new(),
            constraints: Vec::new(),
            start: None,
            origin: Origin::default(),
            share: Share::default(),
        }
    }
}

impl ProblemBuilder {
    /// Adds a term to the objective.
    pub fn term(mut self, term: Term) -> Self {
        self.terms.push(term);
        self
    }

    /// Adds a constraint.
    pub fn constraint(mut self, constraint: Constraint) -> Self {
        self.constraints.push(constraint);
        self
    }

    /// Adds the [constraint](Constraint::equalities) `matrix` · x = `rhs`.
    pub fn equalities(self, matrix: impl Into<Matrix>, rhs: impl Into<Values>) -> Self {
        self.constraint(Constraint::equalities(matrix, rhs))
    }

    /// Adds the [constraint](Constraint::inequalities) `lower` ≤ `matrix` · x ≤ `upper`.
    pub fn inequalities(
        self,
        matrix: impl Into<Matrix>,
        lower: impl Into<Values>,
        upper: impl Into<Values>,
    ) -> Self {
        self.constraint(Constraint::inequalities(matrix, lower, upper))
    }

    /// Starts from this point of the domain. It need not satisfy the linear constraints.
    pub fn start(mut self, point: impl Into<Values>) -> Self {
        self.start = Some(point.into());
        self
    }

    /// States the number of variables, which is needed only if no vector or matrix shows it.
    pub fn variables(mut self, count: usize) -> Self {
        self.variables = Some(count);
        self
    }

    /// Names the variables, for results and reports.
    pub fn names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.origin.names = names.into_iter().map(Into::into).collect();
        self
    }

    /// Has errors count the terms and the constraints from 0.
    #[doc(hidden)]
    pub fn counting_from_zero(mut self) -> Self {
        self.origin.counts_from_zero = true;
        self
    }

    /// Checks the parts, alone and against each other.
    pub fn build(mut self) -> Result<Problem> {
        constraint::number(&mut self.constraints);
        self.origin.constraints = self.constraints[..].into();
        let blame = |part| {
            let (origin, first) = (&self.origin, self.share.before + 1);
            move |error: Error| {
                origin.blame(
                    part,
                    if first > 1 { error.at(format_args!("counting variable {first} as 1")) } else { error },
                )
            }
        };
        self.require_splittable()?;
        let variables = self.count_variables().map_err(blame(Part::Whole))?;
        let named = self.origin.names.len();
        let directory = LazyCell::new(|| Directory::of(&self.origin.names));
        let checked = |mut term: Term| {
            term.scope = term.scope.resolved(variables, &|| &directory)?;
            term.validate(variables).map(|()| term.symmetrised())
        };
        let of_objective =
            |(index, term): (usize, &Term)| checked(term.clone()).map_err(blame(Part::Term(index)));
        let terms = self.terms.iter().enumerate().map(of_objective).collect::<Result<Vec<_>>>()?;
        ensure!(
            named == 0 || named == self.share.total(variables) || self.origin.file.is_some(),
            "there are {named} names for {variables} variables"
        );
        let blocks = self.domain.blocks(variables).map_err(blame(Part::Domain))?;
        let upper = limits(&blocks).1;
        for (index, term) in terms.iter().enumerate() {
            term.require_finite_below(|| upper.clone()).map_err(blame(Part::Term(index)))?;
        }
        let first = usize::from(!self.origin.counts_from_zero);
        let checked = |mut own: Constraint| {
            own.scope = own.scope.resolved(variables, &|| &directory)?;
            let of_bound = |(index, mut term): (usize, Term)| {
                term.scope = if term.scope.is_all() { own.scope.clone() } else { term.scope };
                checked(term).map_err(|error| error.at(format_args!("term {index}")))
            };
            if let Body::Terms(terms) = &own.body {
                own.body =
                    Body::Terms((first..).zip(terms.iter().cloned()).map(of_bound).collect::<Result<_>>()?);
            }
            own.validate(variables).map(|()| own)
        };
        let of_list =
            |(index, own): (usize, &Constraint)| checked(own.clone()).map_err(blame(Part::Constraint(index)));
        let constraints = self.constraints.iter().enumerate().map(of_list).collect::<Result<Vec<_>>>()?;
        let mut names = std::collections::HashSet::new();
        if let Some(index) =
            constraints.iter().position(|own| own.name.as_ref().is_some_and(|name| !names.insert(name)))
        {
            return Err(blame(Part::Constraint(index))(Error::input(
                "an earlier constraint has the same name",
            )));
        }
        let start = self
            .start
            .as_ref()
            .map(|start| checked_start(start, &blocks, variables, self.share))
            .transpose()
            .map_err(blame(Part::Start))?;
        drop(directory);

        let mut problem = Problem {
            constraints: constraint::groups(&constraints, variables),
            equality_rows: constraints.iter().filter(|own| own.rank() == 0).map(|own| own.rows.len()).sum(),
            bounded: constraints.iter().filter_map(|own| own.bounded(variables)).collect(),
            start,
            origin: self.origin,
            share: self.share,
            ..Problem::on_blocks(variables, blocks)
        };
        for (index, (kink, smooth)) in terms.iter().map(|term| term.placed(variables)).enumerate() {
            problem.nonsmooth.extend(kink);
            problem.terms.extend(smooth);
            problem.origin.term_indices.resize(problem.terms.len(), index);
        }
        let origin = &mut problem.origin;
        origin.row_names = constraint::row_names(&constraints).unwrap_or(origin.row_names.clone());
        (origin.terms, origin.constraints) = (terms.into(), constraints.into());
        Ok(problem)
    }

    /// Refuses what does not come apart by its variables, if they are split among ranks.
    fn require_splittable(&self) -> Result<()> {
        let of_term =
            |(index, term): (usize, &Term)| Some((Part::Term(index), term.obstacle_to_splitting()?));
        let of_constraint = |(index, own): (usize, &Constraint)| {
            let what = match &own.body {
                Body::Equalities(_) if !own.scope.is_all() => "rows on a part of the variables",
                Body::Equalities(matrix) => (!matrix.is_dense()).then_some("a sparse matrix")?,
                Body::Inequalities(_) | Body::Terms(_) => "inequalities",
            };
            Some((Part::Constraint(index), what))
        };
        let obstacle = (self.terms.iter().enumerate().find_map(of_term))
            .or((!self.domain.can_be_split())
                .then_some((Part::Domain, "any domain but an orthant, a box or one simplex")))
            .or(self.constraints.iter().enumerate().find_map(of_constraint));
        let refusal = |(part, what)| {
            self.origin.blame(
                part,
                Error::input(format!("{what} cannot be split among ranks; solve it without MPI")),
            )
        };
        obstacle.filter(|_| self.share.ranks.are_several()).map(refusal).map_or(Ok(()), Err)
    }

    fn count_variables(&self) -> Result<usize> {
        ensure!(!self.terms.is_empty(), "the objective has no terms");
        let count = (self.variables)
            .or_else(|| self.terms.iter().find_map(|term| term.variables()))
            .or_else(|| self.domain.variables())
            .or_else(|| self.constraints.iter().find_map(Constraint::variables))
            .or_else(|| self.start.as_ref().and_then(Values::count))
            .or(Some(self.origin.names.len()).filter(|&named| named > 0))
            .ok_or_else(|| {
                Error::input("no vector or matrix shows the number of variables; state `variables`")
            })?;
        ensure!(
            (1..=MAX_DIMENSION).contains(&count),
            "there are {count} variables, but there must be 1 to {MAX_DIMENSION}"
        );
        Ok(count)
    }
}

fn checked_start(start: &Values, blocks: &[Block], variables: usize, share: Share) -> Result<Vec<f64>> {
    /// How far a block's sum may miss its total: enough for numbers saved with six digits.
    const ROUNDING: f64 = 1e-5;
    start.require_count("start", variables, "variables")?;
    start.require_finite("start")?;
    let (start, (lower, upper)) = (start.to_vec(variables), limits(blocks));
    for (i, &value) in start.iter().enumerate() {
        let (lower, upper) = (lower.at(i), upper.at(i));
        ensure!(
            (lower..=upper).contains(&value),
            "entry {} of `start` is {value}, outside [{lower}, {upper}]",
            i + 1
        );
    }
    // A start that is split among ranks is scaled to its total.
    for Block { range, shape } in blocks.iter().filter(|_| !share.ranks.are_several()) {
        for (part, total) in shape.budgets(range.len()).iter().flat_map(|budgets| budgets.blocks()) {
            let (first, last) = (range.start + part.start, range.start + part.end);
            let sum: f64 = start[first..last].iter().map(|value| value.abs()).sum();
            let excess = if shape.has_slack() { sum - total } else { (sum - total).abs() };
            ensure!(
                excess <= ROUNDING * total,
                "entries {} to {last} of `start` add up to {sum}, which the domain's total of {total} does not allow",
                first + 1
            );
        }
    }
    Ok(start)
}
