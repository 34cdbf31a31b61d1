//! Brings a problem into the methods' standard form, and their points back.

use super::rows::{Slack, slacks, stack};
use super::{Rewriting, conic, identity};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::{Family, Form, GapScale, Point, pushed_inside};
use crate::problem::{Block, Equalities, Kind, Problem, Shape, Substitution, Sum, Values, limits};

pub(in crate::solve) struct Lifting {
    problem: Problem,
    pub form: Form,
    route: Route,
}

enum Route {
    /// Σx ≤ R has gained a slack variable, and the l1-ball is the same over x = p − q.
    Simplices { halves: Option<Substitution> },
    /// The variables stay as they are.
    Same,
    /// Bounds, cones and equalities, with a slack for each range.
    Conic { slacks: Vec<Slack> },
}

impl Lifting {
    pub fn new(problem: &Problem, family: Family, convex: bool, gap_scale: GapScale) -> Self {
        let (form, route) = match problem.plain_shape() {
            _ if family == Family::Plain => as_it_stands(problem),
            _ if family == Family::Spectral => (
                Form {
                    oracles: problem.blocks.clone(),
                    ranges: Some(problem.row_bounds().collect()),
                    ..on_bounds(problem, limits(&problem.blocks), problem.terms.clone())
                },
                Route::Same,
            ),
            Some(shape) => on_simplices(problem, shape),
            None if family == Family::Oracle && !problem.is_on_a_box() => {
                let (lower, upper) = limits(&problem.blocks);
                let terms = with_floors_as_rows(&problem.terms, problem.variables, &lower, |_| true);
                (
                    Form {
                        lower,
                        upper,
                        oracles: problem.blocks.clone(),
                        ..Form::orthant(problem.variables, terms)
                    },
                    Route::Same,
                )
            }
            None => on_cones(&conic::on_boxes_and_cones(problem)),
        };
        let mut share = problem.share;
        // A simplex's slack is the last rank's.
        share.after +=
            usize::from(problem.plain_shape().is_some_and(Shape::has_slack) && !problem.has_the_last());
        Self {
            problem: problem.clone(),
            form: Form { convex, offset: problem.offset, gap_scale, share, ..form },
            route,
        }
    }

    /// Removes the rounding by which `x` misses the form's bounds and simplices.
    pub fn settle(&self, x: &mut [f64]) {
        let Form { lower, upper, simplices, .. } = &self.form;
        Values::confine(x, [lower, upper]);
        simplices.iter().for_each(|simplices| self.problem.rescale(simplices, x));
        self.form.radius.into_iter().for_each(|radius| Shape::L1Ball { radius }.settle(x));
    }
}

impl Rewriting for Lifting {
    fn forward(&self, Point { mut x, y, .. }: Point) -> Point {
        match &self.route {
            Route::Simplices { halves } => {
                if halves.is_some() {
                    x = [1.0, -1.0]
                        .iter()
                        .flat_map(|sign| x.iter().map(move |x| (sign * x).max(0.0)))
                        .collect();
                }
                let spent = self.problem.total(x.iter().sum());
                let unspent =
                    self.form.simplices.iter().map(|simplices| (simplices.totals[0] - spent).max(0.0));
                x.extend(unspent.take(self.form.variables - x.len()));
            }
            Route::Same => {}
            Route::Conic { slacks } => {
                conic::complete(&self.problem, &mut x);
                x.resize(self.form.variables, 0.0);
                let values = self
                    .form
                    .equalities
                    .as_ref()
                    .map_or(Vec::new(), |equalities| product(&equalities.matrix, Product::Plain, &x));
                x.iter_mut().rev().zip(slacks.iter().rev()).for_each(|(x, slack)| *x = values[slack.row]);
            }
        }
        self.settle(&mut x);
        Point::new(x, if y.len() == self.form.row_counts().1 { y } else { Vec::new() })
    }

    fn back(&self, Point { mut x, mut y, mut slopes }: Point) -> Point {
        // Some separable terms have gained a matrix here. The term with kinks comes after the others.
        slopes.retain(|(term, _)| self.problem.terms.get(*term).is_none_or(|own| own.matrix().is_some()));
        self.settle(&mut x);
        if let Route::Conic { .. } = self.route {
            conic::keep_zeros(&self.problem, &mut x);
        }
        if let Route::Simplices { halves: Some(halves) } = &self.route {
            x = halves.expand(&x);
        }
        x.truncate(self.problem.variables);
        y.resize(self.problem.rows(), 0.0);
        if !matches!(self.route, Route::Simplices { .. }) {
            self.problem.blocks.iter().for_each(|block| block.shape.settle(&mut x[block.range.clone()]));
        }
        Point { x, y, slopes }
    }
}

/// A central point of a problem's domain.
pub(in crate::solve) fn centre(problem: &Problem) -> Vec<f64> {
    let (lower, upper) = problem.bounds();
    let of_block = |Block { range, shape }: &Block| match shape {
        Shape::Box { .. } => range
            .clone()
            .map(|i| pushed_inside(0.0, lower.at(i), upper.at(i).max(lower.at(i)), 1.0))
            .collect(),
        Shape::Cone(cone) => cone.centre(range.len()),
        _ => shape.centre(range.len()),
    };
    problem.blocks.iter().flat_map(of_block).collect()
}

fn on_bounds(problem: &Problem, (lower, upper): (Values, Values), terms: Vec<Kind>) -> Form {
    Form { lower, upper, equalities: stack(problem, &[]), ..Form::orthant(problem.variables, terms) }
}

fn as_it_stands(problem: &Problem) -> (Form, Route) {
    let (n, has_ranges) = (problem.variables, problem.row_bounds().any(|[lower, upper]| lower < upper));
    let (form, route) = match problem.budgeted_shape() {
        Some(shape @ &Shape::L1Ball { radius }) => {
            let terms = with_floors_as_rows(&problem.terms, n, &shape.limits().0, |_| true);
            (Form { radius: Some(radius), ..on_bounds(problem, shape.limits(), terms) }, Route::Same)
        }
        Some(shape) => on_simplices(problem, shape),
        None if !problem.is_on_a_box() => return as_it_stands(&conic::on_boxes_and_cones(problem)),
        None => (on_bounds(problem, problem.bounds(), problem.terms.clone()), Route::Same),
    };

    let composite = problem.nonsmooth.iter().find(|term| term.1.matrix.is_some()).cloned();
    (
        Form {
            piecewise: problem.kinks(),
            shrinkage: problem.shrinkage(),
            composite,
            ranges: has_ranges.then(|| problem.row_bounds().collect()),
            ..form
        },
        route,
    )
}

fn on_simplices(problem: &Problem, shape: &Shape) -> (Form, Route) {
    let (mut variables, mut terms) = (problem.variables, problem.terms.clone());
    let mut equalities = stack(problem, &[]);
    let halves = matches!(shape, Shape::L1Ball { .. }).then(|| Substitution::signed_halves(variables));
    if let Some(halves) = &halves {
        terms = terms.iter().map(|term| halves.term(term)).collect();
        equalities =
            equalities.map(|Equalities { matrix, rhs }| Equalities { matrix: halves.matrix(&matrix), rhs });
        variables *= 2;
    }
    let total = variables + usize::from(shape.has_slack() && problem.has_the_last());
    let terms = with_floors_as_rows(&terms, variables, &0.0.into(), |_| true)
        .iter()
        .map(|term| term.padded(variables, total))
        .collect();
    (
        Form { simplices: shape.budgets(total), equalities, ..Form::orthant(total, terms) },
        Route::Simplices { halves },
    )
}

fn on_cones(problem: &Problem) -> (Form, Route) {
    let cone_of = |block: &Block| {
        if let Shape::Cone(cone) = &block.shape { Some((block.range.clone(), cone.clone())) } else { None }
    };
    let (cones, n): (Vec<_>, _) = (problem.blocks.iter().filter_map(cone_of).collect(), problem.variables);
    let in_cone = |i: usize| {
        cones.get(cones.partition_point(|cone| cone.0.end <= i)).is_some_and(|cone| cone.0.contains(&i))
    };
    let problem = Problem {
        terms: with_floors_as_rows(&problem.terms, n, &limits(&problem.blocks).0, in_cone),
        ..problem.clone()
    };
    let (slacks, (lower, upper)) = (slacks(&problem), problem.bounds());
    let extended = |own: Values, pick: fn(&Slack) -> f64| {
        Values::joined([(own, n), (slacks.iter().map(pick).collect::<Vec<_>>().into(), slacks.len())])
    };
    let form = Form {
        lower: extended(lower, |slack| slack.lower),
        upper: extended(upper, |slack| slack.upper),
        equalities: stack(&problem, &slacks),
        cones,
        ..Form::orthant(
            n + slacks.len(),
            problem.terms.iter().map(|term| term.padded(n, n + slacks.len())).collect(),
        )
    };
    (form, Route::Conic { slacks })
}

/// A separable term that is infinite above a bound which `is_rigid` becomes one with a matrix,
/// whose domain the search for a starting point looks after.
fn with_floors_as_rows(
    terms: &[Kind],
    variables: usize,
    lower: &Values,
    is_rigid: impl Fn(usize) -> bool,
) -> Vec<Kind> {
    let is_raised = |floor: Values| {
        !floor.zip(lower, |floor, lower| f64::from(floor > lower)).all(|raised| raised == 0.0)
            && (0..variables).any(|i| floor.at(i) > lower.at(i) && is_rigid(i))
    };
    let convert = |term: &Kind| match term {
        Kind::Sum(sum) if sum.matrix.is_none() && sum.floor().is_some_and(is_raised) => {
            Kind::Sum(Sum { matrix: Some(identity(variables)), ..sum.clone() })
        }
        other => other.clone(),
    };
    terms.iter().map(convert).collect()
}
