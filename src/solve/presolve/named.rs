//! Substitutes the variables that only name a term's arguments: φ(t) with rows t = Bx becomes φ(Bx).
//!
//! Each such t is a free column singleton. Its row's multiplier is the term's slope.

use super::isolated::mark_columns;
use super::storage;
use super::subset::{RowSubset, without_box_variables};
use super::terms::lone_entries;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::problem::{Kind, Kink, Matrix, Problem, Shape, Substitution, Sum, Values, limits};
use crate::solve::rewrite::{Dual, Duals, Rewriting};

pub(super) struct NamedArguments {
    /// The term's place among the smooth terms and then the nonsmooth ones.
    term: usize,
    names: Vec<Name>,
    /// The arguments are matrix·x + shifts.
    matrix: Matrix,
    shifts: Vec<f64>,
    variables: Substitution,
    rows: RowSubset,
}

/// A summand's argument is `factor` times a variable, which has this entry in its one row.
struct Name {
    summand: usize,
    variable: usize,
    factor: f64,
    row: usize,
    entry: f64,
    cost: f64,
}

/// The summands that count, each with its variable and its factor, unless one has several.
fn arguments(sum: &Sum, variables: usize) -> Option<Vec<(usize, (usize, f64))>> {
    let counted = (0..sum.len(variables)).filter(|&j| sum.weight.at(j) != 0.0);
    match &sum.matrix {
        Some(matrix) => lone_entries(matrix).and_then(|lone| counted.map(|j| Some((j, lone[j]?))).collect()),
        None => (!sum.weight.all(|weight| weight != 0.0)).then(|| counted.map(|j| (j, (j, 1.0))).collect()),
    }
}

/// The variables of any term but this one, apart from the costs.
fn used_elsewhere(problem: &Problem, term: usize) -> Vec<bool> {
    let mut is_used = vec![false; problem.variables];
    let smooth = problem.terms.iter().map(|own| (own.matrix(), own.as_sum(), matches!(own, Kind::Custom(_))));
    let nonsmooth =
        problem.nonsmooth.iter().map(|own| (own.1.matrix.as_ref(), Some(&own.1), !own.0.is_a_sum()));
    for (_, own) in smooth.chain(nonsmooth).enumerate().filter(|own| own.0 != term) {
        match own {
            (_, _, true) => is_used.fill(true),
            (Some(matrix), ..) => mark_columns(matrix, &mut is_used),
            (_, Some(sum), _) => {
                is_used.iter_mut().enumerate().for_each(|(i, is)| *is |= sum.weight.at(i) != 0.0)
            }
            _ => {}
        }
    }
    is_used
}

/// A name for each summand in the order of their rows, if each has an equality of its own.
fn names(problem: &Problem, term: usize, sum: &Sum) -> Option<Vec<Name>> {
    let arguments =
        arguments(sum, problem.variables).filter(|all| (1..=problem.rows()).contains(&all.len()))?;
    let ((lower, upper), floor) = (limits(&problem.blocks), sum.floor());
    let is_free = |&(j, (i, factor)): &(usize, (usize, f64))| {
        let implied =
            floor.as_ref().filter(|_| factor > 0.0).map_or(f64::NEG_INFINITY, |own| own.at(j) / factor);
        matches!(problem.shape_of(i), Shape::Box { .. })
            && lower.at(i) <= implied
            && upper.at(i) == f64::INFINITY
    };
    (arguments.len() < problem.variables && arguments.iter().all(is_free)).then_some(())?;
    let (mut columns, mut top) = (vec![(0, 0, 0.0); problem.variables], 0);
    for rows in &problem.constraints {
        rows.matrix.for_each_entry(|row, col, entry| {
            if entry != 0.0 {
                columns[col] = (columns[col].0 + 1, top + row, entry);
            }
        });
        top += rows.rows();
    }
    let (is_used, costs) = (used_elsewhere(problem, term), problem.costs());
    let mut is_open: Vec<bool> = problem.row_bounds().map(|[lower, upper]| lower == upper).collect();
    let name = |(summand, (variable, factor)): (usize, (usize, f64))| {
        let (count, row, entry) = columns[variable];
        let is_name = count == 1 && !is_used[variable] && std::mem::take(&mut is_open[row]);
        is_name.then(|| Name { summand, variable, factor, row, entry, cost: costs.at(variable) })
    };
    let mut names: Vec<Name> = arguments.into_iter().map(name).collect::<Option<_>>()?;
    names.sort_by_key(|name| name.row);
    Some(names)
}

/// Whether the domain keeps Bx from being negative, and lets it be positive. Else an edge of the function at 0
/// would be a constraint, which the rows state better.
fn is_positive(matrix: &Matrix, problem: &Problem) -> bool {
    let ((lower, upper), mut holds) = (problem.bounds(), true);
    matrix.for_each_entry(|_, col, entry| holds &= entry == 0.0 || entry > 0.0 && lower.at(col) >= 0.0);
    let inside = upper.map(|upper| upper.min(1.0)).to_vec(problem.variables);
    holds && product(matrix, Product::Plain, &inside).iter().all(|&argument| argument > 0.0)
}

impl NamedArguments {
    pub fn of(problem: &Problem, term: usize) -> Option<(Self, Problem)> {
        let sum = match (problem.terms.get(term), &problem.nonsmooth[..]) {
            _ if problem.rows() == 0 => None,
            (Some(smooth), _) => smooth.as_sum().filter(|sum| sum.curve.is_convex()),
            (None, [(Kink::Linear(_), sum)]) => Some(sum),
            _ => None,
        }?;
        let (names, is_smooth) = (names(problem, term, sum)?, term < problem.terms.len());
        let sides: Vec<f64> = problem.row_bounds().map(|bounds| bounds[0]).collect();
        let shifts: Vec<f64> = names.iter().map(|name| name.factor * sides[name.row] / name.entry).collect();
        let mut own = sum.select(&Vec::from_iter(names.iter().map(|name| name.summand)));
        if shifts.iter().any(|&shift| shift != 0.0) {
            (!is_smooth || sum.is_of_residual()).then_some(())?;
            own.target = own.target.zip(&shifts[..].into(), |target, shift| target - shift);
        }

        let (mut is_name, mut is_defining) = (vec![false; problem.variables], vec![false; problem.rows()]);
        names.iter().for_each(|name| (is_name[name.variable], is_defining[name.row]) = (true, true));
        let kept: Vec<usize> = (0..problem.variables).filter(|&i| !is_name[i]).collect();
        let (rows, constraints) = RowSubset::of(problem, |row| !is_defining[row]);
        let (variables, mut rest) = without_box_variables(&Problem { constraints, ..problem.clone() }, &kept);
        let groups = RowSubset::of(problem, |row| is_defining[row]).1.into_iter().map(|group| group.matrix);
        let defining = Matrix::stacked(&Vec::from_iter(groups), problem.variables, &[]);
        let factors = Values::compact(names.iter().map(|name| -name.factor / name.entry).collect());
        let matrix = match factors.count() {
            None => defining.select_columns(&kept, &factors.to_vec(kept.len())),
            Some(_) => variables.matrix(&defining).scaled(|row| factors.at(row), |_| 1.0),
        };
        let matrix = storage::suited(matrix);
        let is_safe = |floor: Values| floor.all(|floor| floor == 0.0) && is_positive(&matrix, &rest);
        let is_finite = factors.all(f64::is_normal) && own.target.all(f64::is_finite);
        (is_finite && (!is_smooth || own.floor().is_none_or(is_safe))).then_some(())?;

        if names.iter().any(|name| name.cost != 0.0) {
            let prices: Vec<f64> = names.iter().map(|name| name.cost / name.factor).collect();
            let moved = Values::from(product(&matrix, Product::Transposed, &prices));
            rest.offset += crate::geometry::dot(&prices, &shifts);
            let Some(Kind::Linear { coefficients }) =
                rest.terms.iter_mut().find(|term| matches!(term, Kind::Linear { .. }))
            else {
                return None;
            };
            *coefficients = coefficients.zip(&moved, |own, moved| own + moved);
        }
        own.matrix = Some(matrix.clone());
        match rest.terms.get_mut(term) {
            Some(smooth) => *smooth = Kind::Sum(own),
            None => rest.nonsmooth[0].1 = own,
        }
        // Without a dual, an epigraph would only put the rows back.
        (is_smooth || Dual::applies_to(&rest))
            .then_some((Self { term, names, matrix, shifts, variables, rows }, rest))
    }

    fn with_names(&self, own: &[f64], has_shifts: bool) -> Vec<f64> {
        let (mut x, arguments) = (self.variables.expand(own), product(&self.matrix, Product::Plain, own));
        for ((name, argument), &shift) in self.names.iter().zip(arguments).zip(&self.shifts) {
            x[name.variable] = (argument + if has_shifts { shift } else { 0.0 }) / name.factor;
        }
        x
    }
}

impl Rewriting for NamedArguments {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        self.rows.forward(Point::new(self.variables.pull_back(|i| x[i]), y))
    }

    fn back(&self, point: Point) -> Point {
        Point::new(self.with_names(&point.x, true), self.rows.expand(&point.y))
    }

    fn back_ray(&self, ray: Vec<f64>) -> Vec<f64> {
        self.with_names(&ray, false)
    }

    fn back_duals(&self, duals: Duals) -> Duals {
        let mut y = self.rows.expand(&duals.y);
        for (_, slopes) in duals.slopes.iter().filter(|own| own.0 == self.term && !duals.is_a_ray) {
            for (name, slope) in self.names.iter().zip(slopes) {
                y[name.row] = (name.factor * slope + name.cost) / name.entry;
            }
        }
        Duals { y, reduced: self.variables.expand(&duals.reduced), ..duals }
    }
}
