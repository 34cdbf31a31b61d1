//! Collects a problem's parts and checks them against each other.

use std::sync::Arc;

use super::domain::limits;
use super::{Block, Constraints, Domain, MAX_DIMENSION, Matrix, Origin, Part, Problem, Term, Values};
use crate::error::{Error, Result, ensure};
use crate::ranks::Share;

/// Collects the parts of a [`Problem`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ProblemBuilder {
    domain: Domain,
    variables: Option<usize>,
    terms: Vec<Term>,
    equalities: Option<Constraints>,
    inequalities: Option<Constraints>,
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
            equalities: None,
            inequalities: None,
            start: None,
            origin: Origin::default(),
            share: Share::default(),
        }
    }

    fn with_terms(mut self, terms: Arc<[Term]>) -> Self {
        (self.terms, self.nonsmooth, self.origin.term_indices) = Default::default();
        terms.iter().cloned().enumerate().for_each(|(index, term)| term.add_to(&mut self, index));
        self.origin.terms = terms;
        self
    }

    /// Checks a term that differs from one of its own only in the weight or the target.
    pub(crate) fn admits(&self, term: &Term) -> Result<()> {
        term.validate_vectors(self.variables)?;
        term.require_finite_below(&limits(&self.blocks).1)
    }

    /// The problem with such a term in place of the user's one of this index.
    pub(crate) fn with_term(&self, index: usize, term: Term) -> Self {
        let mut terms = self.origin.terms.to_vec();
        terms[index] = term;
        self.clone().with_terms(terms.into())
    }
}

impl ProblemBuilder {
    /// Adds a term to the objective.
    pub fn term(mut self, term: Term) -> Self {
        self.terms.push(term);
        self
    }

    /// Requires `matrix` · x = `rhs`, in place of any equalities given before.
    pub fn equalities(mut self, matrix: impl Into<Matrix>, rhs: impl Into<Values>) -> Self {
        let rhs = rhs.into();
        self.equalities = Some(Constraints { matrix: matrix.into(), lower: rhs.clone(), upper: rhs });
        self
    }

    /// Requires `lower` ≤ `matrix` · x ≤ `upper`, in place of any inequalities given before.
    /// A row's bounds may be infinite, or equal.
    pub fn inequalities(
        mut self,
        matrix: impl Into<Matrix>,
        lower: impl Into<Values>,
        upper: impl Into<Values>,
    ) -> Self {
        self.inequalities =
            Some(Constraints { matrix: matrix.into(), lower: lower.into(), upper: upper.into() });
        self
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

    /// Checks the parts, alone and against each other.
    pub fn build(self) -> Result<Problem> {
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
        let each_term = |check: &dyn Fn(&Term) -> Result<()>| {
            self.terms
                .iter()
                .enumerate()
                .try_for_each(|(index, term)| check(term).map_err(blame(Part::Term(index))))
        };
        each_term(&|term| term.validate(variables))?;
        let named = self.origin.names.len();
        ensure!(
            named == 0 || named == self.share.total(variables) || self.origin.file.is_some(),
            "there are {named} names for {variables} variables"
        );
        let blocks = self.domain.blocks(variables).map_err(blame(Part::Domain))?;
        let upper = limits(&blocks).1;
        each_term(&|term| term.require_finite_below(&upper))?;
        if let Some(equalities) = &self.equalities {
            let rhs = &equalities.lower;
            let checks = rhs
                .require_count("rhs", equalities.rows(), "rows in `matrix`")
                .and(rhs.require_finite("rhs"));
            checks.and_then(|()| equalities.validate(variables)).map_err(blame(Part::Equalities))?;
        }
        self.inequalities
            .iter()
            .try_for_each(|rows| rows.validate(variables))
            .map_err(blame(Part::Inequalities))?;
        let start = self
            .start
            .as_ref()
            .map(|start| checked_start(start, &blocks, variables, self.share))
            .transpose()
            .map_err(blame(Part::Start))?;

        let equality_rows = self.equalities.as_ref().map_or(0, Constraints::rows);
        let constraints = [self.equalities, self.inequalities]
            .into_iter()
            .flatten()
            .filter(|rows| rows.rows() > 0)
            .collect();
        let problem = Problem {
            variables,
            terms: Vec::new(),
            nonsmooth: Vec::new(),
            offset: 0.0,
            blocks,
            constraints,
            equality_rows,
            start,
            origin: self.origin,
            share: self.share,
        };
        Ok(problem.with_terms(self.terms.into_iter().map(Term::symmetrised).collect()))
    }

    /// Refuses what does not come apart by its variables, if they are split among ranks.
    fn require_splittable(&self) -> Result<()> {
        let of_term =
            |(index, term): (usize, &Term)| Some((Part::Term(index), term.obstacle_to_splitting()?));
        let obstacle = (self.terms.iter().enumerate().find_map(of_term))
            .or((!self.domain.can_be_split())
                .then_some((Part::Domain, "any domain but an orthant, a box or one simplex")))
            .or(self.inequalities.as_ref().map(|_| (Part::Inequalities, "inequalities")))
            .or(self
                .equalities
                .iter()
                .find(|rows| !rows.matrix.is_dense())
                .map(|_| (Part::Equalities, "a sparse matrix")));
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
            .or_else(|| {
                self.equalities.as_ref().or(self.inequalities.as_ref()).map(|rows| rows.matrix.ncols())
            })
            .or_else(|| self.start.as_ref().and_then(Values::count))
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
