//! Brings a problem into the methods' standard form, and their points back.

use super::convexity::is_convex;
use crate::method::{Form, Point};
use crate::problem::{Csr, Equalities, Kind, Matrix, Problem, Shape, Simplices, Substitution, Sum};

/// Σx ≤ R gains a slack variable. The l1-ball is the same over x = p − q.
pub(super) struct Lifted<'p> {
    problem: &'p Problem,
    pub form: Form,
    halves: Option<Substitution>,
}

impl<'p> Lifted<'p> {
    pub fn new(problem: &'p Problem) -> Self {
        let (mut variables, mut terms, mut equalities) =
            (problem.variables, problem.terms.clone(), problem.equalities.clone());
        let halves =
            matches!(problem.domain.0, Shape::L1Ball { .. }).then(|| Substitution::signed_halves(variables));
        if let Some(halves) = &halves {
            terms = terms.iter().map(|term| halves.term(term)).collect();
            equalities = equalities
                .map(|Equalities { matrix, rhs }| Equalities { matrix: halves.matrix(&matrix), rhs });
            variables *= 2;
        }
        let (lower, upper) = match problem.domain.0 {
            Shape::Box { .. } => problem.bounds(),
            _ => {
                terms = terms.into_iter().map(|term| without_raised_floor(term, variables)).collect();
                (0.0.into(), f64::INFINITY.into())
            }
        };
        if problem.domain.has_slack() {
            terms = terms.into_iter().map(|term| with_slack(term, variables)).collect();
            variables += 1;
        }
        let simplices = problem.domain.budgets(variables);
        Self {
            problem,
            form: Form { variables, terms, lower, upper, simplices, equalities, convex: is_convex(problem) },
            halves,
        }
    }

    /// The user's starting point, if there is one.
    pub fn start(&self) -> Option<Point> {
        let mut x = self.problem.start.clone()?;
        if self.halves.is_some() {
            x = [1.0, -1.0].iter().flat_map(|sign| x.iter().map(move |x| (sign * x).max(0.0))).collect();
        }
        if let Some(simplices) = self.form.simplices.as_ref().filter(|_| self.problem.domain.has_slack()) {
            x.push((simplices.totals[0] - x.iter().sum::<f64>()).max(0.0));
        }
        self.settle(&mut x);
        Some(Point { x, y: Vec::new() })
    }

    /// Removes the rounding by which `x` misses the domain.
    pub fn settle(&self, x: &mut [f64]) {
        let Form { lower, upper, simplices, .. } = &self.form;
        x.iter_mut().enumerate().for_each(|(i, x)| *x = x.clamp(lower.at(i), upper.at(i)));
        simplices.iter().for_each(|simplices: &Simplices| simplices.rescale(x));
    }

    /// The original variables of a point in the domain.
    pub fn restore(&self, mut x: Vec<f64>) -> Vec<f64> {
        match &self.halves {
            Some(halves) => halves.expand(&x),
            None => {
                x.truncate(self.problem.variables);
                x
            }
        }
    }
}

/// A simplex's bounds cannot rise above zero, so a separable term that needs them to becomes one
/// with a matrix, whose domain the search for a starting point looks after.
fn without_raised_floor(term: Kind, variables: usize) -> Kind {
    match term {
        Kind::Sum(sum)
            if sum.matrix.is_none() && sum.floor().is_some_and(|floor| !floor.all(|floor| floor <= 0.0)) =>
        {
            let mut identity = Csr::with_width(variables);
            (0..variables).for_each(|i| identity.push_row([(i, 1.0)]));
            Kind::Sum(Sum { matrix: Some(Matrix::sparse(identity)), ..sum })
        }
        other => other,
    }
}

/// The term over one more variable, which it ignores. Matrices are not copied for that.
fn with_slack(term: Kind, variables: usize) -> Kind {
    match term {
        Kind::Linear { coefficients } => {
            Kind::Linear { coefficients: coefficients.followed_by(variables, 0.0) }
        }
        Kind::Sum(sum) if sum.matrix.is_none() => {
            let extended = |values: crate::Values| {
                if values.count().is_some() { values.followed_by(variables, values.at(0)) } else { values }
            };
            let weight = sum.weight.followed_by(variables, 0.0);
            Kind::Sum(Sum { weight, target: extended(sum.target), parameter: extended(sum.parameter), ..sum })
        }
        Kind::Custom(_) => Substitution::subset(variables, (0..variables).collect()).with_slack().term(&term),
        other => other,
    }
}
