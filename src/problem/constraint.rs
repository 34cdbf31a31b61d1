//! Constraints as a user states them, and the rows that they become.

use std::ops::Range;
use std::sync::Arc;

use super::part::Scope;
use super::{Constraints, Kind, Kink, Matrix, Problem, Sum, Term, Values, Variable};
use crate::error::{Result, ensure};

/// A dense block with more entries than this keeps its own storage.
const SMALL: usize = 4096;

/// A block of linear rows, or a bound on a convex function.
///
/// ```
/// use dikin::{Constraint, Domain, Matrix, Problem, Term};
///
/// // The best return of two assets whose volatility is at most 0.15, with cash as a third.
/// let volatilities = Matrix::from_row_major(2, 2, vec![0.3, 0.0, 0.0, 0.4])?;
/// let risk = Term::norm().matrix(volatilities).on(["stocks", "gold"]);
/// let problem = Problem::builder(Domain::simplex(1.0))
///     .names(["cash", "stocks", "gold"])
///     .term(Term::linear([0.0, -0.09, -0.16]))
///     .constraint(Constraint::at_most([risk], 0.15).name("volatility"))
///     .build()?;
/// let solution = dikin::solve(&problem, &Default::default())?;
/// assert!((solution.objective + 0.075).abs() < 1e-6);
/// assert_eq!(problem.row_names().unwrap(), ["volatility"]);
/// assert!((solution.multipliers.inequalities[0] + 0.5).abs() < 1e-4);
/// # Ok::<(), dikin::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Constraint {
    pub(crate) body: Body,
    pub(crate) lower: Values,
    pub(crate) upper: Values,
    pub(crate) scope: Scope,
    pub(crate) name: Option<Arc<str>>,
    row_names: Option<Arc<[String]>>,
    /// Its place among the problem's rows, once that is built.
    pub(crate) rows: Range<usize>,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Equalities(Matrix),
    Inequalities(Matrix),
    Terms(Arc<[Term]>),
}

/// A sum of terms of all the variables that must be at most `upper`.
#[derive(Clone, Debug)]
pub(crate) struct Bounded {
    pub terms: Vec<Kind>,
    pub nonsmooth: Vec<(Kink, Sum)>,
    pub upper: f64,
}

impl Constraint {
    fn new(body: Body, lower: Values, upper: Values) -> Self {
        Self { body, lower, upper, scope: Scope::All, name: None, row_names: None, rows: 0..0 }
    }

    /// `matrix` · x = `rhs`.
    pub fn equalities(matrix: impl Into<Matrix>, rhs: impl Into<Values>) -> Self {
        let rhs = rhs.into();
        Self::new(Body::Equalities(matrix.into()), rhs.clone(), rhs)
    }

    /// `lower` ≤ `matrix` · x ≤ `upper`. A row's bounds may be infinite, or equal.
    pub fn inequalities(
        matrix: impl Into<Matrix>,
        lower: impl Into<Values>,
        upper: impl Into<Values>,
    ) -> Self {
        Self::new(Body::Inequalities(matrix.into()), lower.into(), upper.into())
    }

    /// The sum of these convex terms is at most `upper`. That is one row, which comes after all the linear ones.
    pub fn at_most(terms: impl IntoIterator<Item = Term>, upper: f64) -> Self {
        Self::new(Body::Terms(terms.into_iter().collect()), f64::NEG_INFINITY.into(), upper.into())
    }

    /// Makes it act on these variables alone, in this order. A bounded term with [its own](Term::on) keeps those.
    pub fn on(self, variables: impl IntoIterator<Item = impl Into<Variable>>) -> Self {
        Self { scope: Scope::listing(variables), ..self }
    }

    /// Names it. Several rows are then `name[1]`, `name[2]` and so on.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into().into()), ..self }
    }

    /// Gives each row a label, in place of its number.
    pub fn row_names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { row_names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    pub(crate) fn matrix(&self) -> Option<&Matrix> {
        if let Body::Equalities(matrix) | Body::Inequalities(matrix) = &self.body {
            Some(matrix)
        } else {
            None
        }
    }

    pub(crate) fn terms(&self) -> &[Term] {
        if let Body::Terms(terms) = &self.body { terms } else { &[] }
    }

    fn len(&self) -> usize {
        self.matrix().map_or(1, Matrix::nrows)
    }

    /// Equalities come first among the rows, and bounded terms last.
    pub(crate) fn rank(&self) -> usize {
        match self.body {
            Body::Equalities(_) => 0,
            Body::Inequalities(_) => 1,
            Body::Terms(_) => 2,
        }
    }

    /// The number of variables, if its data shows it.
    pub(super) fn variables(&self) -> Option<usize> {
        let own = self.matrix().map(Matrix::ncols).or_else(|| self.terms().iter().find_map(Term::variables));
        own.filter(|_| self.scope.is_all())
    }

    pub(super) fn validate_sides(&self) -> Result<()> {
        match self.body {
            Body::Equalities(_) => {
                self.lower.require_count("rhs", self.len(), "rows in `matrix`")?;
                self.lower.require_finite("rhs")
            }
            _ => super::domain::validate_range(&self.lower, &self.upper, self.len(), "row"),
        }
    }

    /// All but its terms.
    pub(super) fn validate(&self, variables: usize) -> Result<()> {
        if let Some(matrix) = self.matrix() {
            let (cols, own) = (matrix.ncols(), self.scope.len(variables));
            let listed = if self.scope.is_all() { "" } else { " in `on`" };
            ensure!(cols == own, "`matrix` has {cols} columns, but there are {own} variables{listed}");
            matrix.validate().map_err(|error| error.at("`matrix`"))?;
        } else {
            ensure!(!self.terms().is_empty(), "it has no terms");
        }
        let (named, rows) = (self.row_names.as_ref().map_or(self.len(), |names| names.len()), self.len());
        ensure!(named == rows, "there are {named} names for {rows} rows");
        self.validate_sides()
    }

    pub(super) fn bounded(&self, variables: usize) -> Option<Bounded> {
        let (kinks, smooth): (Vec<_>, Vec<_>) =
            self.terms().iter().map(|term| term.placed(variables)).unzip();
        self.matrix().is_none().then(|| Bounded {
            terms: smooth.concat(),
            nonsmooth: kinks.into_iter().flatten().collect(),
            upper: self.upper.at(0),
        })
    }

    fn name_of_row(&self, row: usize) -> String {
        match (&self.name, self.row_names.as_ref().map(|names| &names[row])) {
            (Some(name), Some(label)) => format!("{name}[{label}]"),
            (Some(name), None) if self.len() == 1 => name.to_string(),
            (Some(name), None) => format!("{name}[{}]", row + 1),
            (None, Some(label)) => label.clone(),
            (None, None) => format!("r{}", self.rows.start + row + 1),
        }
    }
}

fn by_rank(all: &[Constraint], rank: usize) -> impl Iterator<Item = &Constraint> {
    all.iter().filter(move |own| own.rank() == rank)
}

/// Gives each constraint its rows.
pub(super) fn number(all: &mut [Constraint]) {
    let mut end = 0;
    for rank in 0..3 {
        for own in all.iter_mut().filter(|own| own.rank() == rank) {
            own.rows = end..end + own.len();
            end = own.rows.end;
        }
    }
}

/// A name for every row, if any constraint has one.
pub(super) fn row_names(all: &[Constraint]) -> Option<Arc<[String]>> {
    let in_order = (0..3).flat_map(|rank| by_rank(all, rank));
    let names = in_order.flat_map(|own| (0..own.len()).map(|row| own.name_of_row(row)));
    all.iter().any(|own| own.name.is_some() || own.row_names.is_some()).then(|| names.collect())
}

/// The linear rows in groups. Small blocks are joined, so that a thousand constraints cost no more than one.
pub(super) fn groups(all: &[Constraint], variables: usize) -> Vec<Constraints> {
    let placed = |own: &Constraint| {
        let matrix = own.matrix().filter(|matrix| matrix.nrows() > 0)?;
        let matrix = own.scope.among(variables).map_or_else(|| matrix.clone(), |part| part.matrix(matrix));
        Some(Constraints { matrix, lower: own.lower.clone(), upper: own.upper.clone() })
    };
    let is_small = |own: &Constraints| {
        own.matrix.rule().is_none() && (own.matrix.stored() <= SMALL || own.matrix.nrows() == 1)
    };
    let joined = |run: &[Constraints]| {
        let side = |pick: fn(&Constraints) -> &Values| {
            Values::joined(run.iter().map(|own| (pick(own).clone(), own.rows())))
        };
        let blocks = Vec::from_iter(run.iter().map(|own| own.matrix.clone()));
        let (lower, upper) = (side(|own| &own.lower), side(|own| &own.upper));
        Constraints { matrix: Matrix::stacked(&blocks, variables, &[]), lower, upper }
    };
    let of_rank = |rank| {
        let blocks = Vec::from_iter(by_rank(all, rank).filter_map(placed));
        Vec::from_iter(blocks.chunk_by(|a, b| is_small(a) && is_small(b)).map(joined))
    };
    (0..2).flat_map(of_rank).collect()
}

impl Problem {
    /// The rows of a constraint, which is counted from 0 in the order that they were given. Rows are counted from 0 too: the
    /// equalities, the inequalities, and then the bounded terms.
    pub fn rows_of(&self, constraint: usize) -> Option<Range<usize>> {
        self.origin.constraints.get(constraint).map(|own| own.rows.clone())
    }

    /// The constraint of this name.
    pub fn constraint_named(&self, name: &str) -> Option<usize> {
        self.origin.constraints.iter().position(|own| own.name.as_deref() == Some(name))
    }

    /// The problem whose objective is a bounded sum, on the same domain and without rows.
    pub(crate) fn of_bounded(&self, Bounded { terms, nonsmooth, .. }: Bounded) -> Self {
        Self { terms, nonsmooth, ..Self::on_blocks(self.variables, self.blocks.clone()) }
    }
}
