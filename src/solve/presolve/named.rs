//! Substitutes the variables that only name a term's arguments: φ(t) with rows t = Bx becomes φ(Bx).
//!
//! Each such t is a free column singleton, and its row's multiplier is the term's slope. The slack of a soft
//! constraint is one too: c·t with t ≥ 0 and t ≥ 1 − bᵀx is the hinge c·max(0, 1 − bᵀx).

use super::columns::{Column, columns};
use super::storage;
use super::subset::{RowSubset, without_box_variables};
use super::terms::lone_entries;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::order::sort_by_number;
use crate::problem::{
    Kind, Kink, Matrix, PiecewiseLinear, Problem, Shape, Substitution, Sum, Values, limits,
};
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
    /// Nothing if it had no other entry, and has become a bound.
    row: Option<usize>,
    entry: f64,
    /// The row's right-hand side.
    side: f64,
    cost: f64,
    /// A slack's lower bound and its cost, both of which are in the term.
    slack: Option<[f64; 2]>,
}

/// The summands that count, each with its variable and its factor, unless one has several.
fn arguments(sum: &Sum, variables: usize) -> Option<Vec<(usize, (usize, f64))>> {
    let counted = (0..sum.len(variables)).filter(|&j| sum.weight.at(j) != 0.0);
    match &sum.matrix {
        Some(matrix) => lone_entries(matrix).and_then(|lone| counted.map(|j| Some((j, lone[j]?))).collect()),
        None => (!sum.weight.all(|weight| weight != 0.0)).then(|| counted.map(|j| (j, (j, 1.0))).collect()),
    }
}

/// The slacks of soft constraints, if most of the rows have one.
fn slacks(problem: &Problem) -> Option<Vec<Name>> {
    let ((lower, upper), costs) = (limits(&problem.blocks), problem.costs());
    let mut bounds: Vec<_> = problem.row_bounds().map(Some).collect();
    let name = |(variable, column): (usize, Column)| {
        let [floor, cost] = [lower.at(variable), costs.at(variable)];
        (cost > 0.0 && floor.is_finite() && upper.at(variable).is_infinite()).then_some(())?;
        let (row, entry, side) = match column {
            Column::Singleton(row, entry) => {
                let side = usize::from(entry < 0.0);
                let own = bounds[row].take_if(|own| own[side].is_finite() && own[1 - side].is_infinite())?;
                (Some(row), entry, own[side])
            }
            // Its row has become its bound.
            Column::Empty => (None, 1.0, floor),
            Column::Other => return None,
        };
        Some(Name {
            summand: 0,
            variable,
            factor: 1.0,
            row,
            entry,
            side,
            cost: 0.0,
            slack: Some([floor, cost]),
        })
    };
    let names: Vec<Name> = columns(problem, None).into_iter().enumerate().filter_map(name).collect();
    (2 * names.iter().filter(|name| name.row.is_some()).count() > problem.rows()).then_some(names)
}

/// A name for each summand, if each is free and has an equality of its own, or is fixed and has none.
fn names(problem: &Problem, term: usize, sum: &Sum) -> Option<Vec<Name>> {
    let (arguments, (lower, upper), floor) =
        (arguments(sum, problem.variables)?, limits(&problem.blocks), sum.floor());
    let is_fixed = |i: usize| lower.at(i) == upper.at(i);
    let may_be = |&(j, (i, factor)): &(usize, (usize, f64))| {
        let implied =
            floor.as_ref().filter(|_| factor > 0.0).map_or(f64::NEG_INFINITY, |own| own.at(j) / factor);
        let is_free = lower.at(i) <= implied && upper.at(i) == f64::INFINITY;
        matches!(problem.shape_of(i), Shape::Box { .. }) && (is_free || is_fixed(i))
    };
    let free = arguments.iter().filter(|(_, (i, _))| !is_fixed(*i)).count();
    ((1..=problem.rows()).contains(&free) && arguments.iter().all(may_be)).then_some(())?;
    let (columns, costs) = (columns(problem, Some(term)), problem.costs());
    let mut sides: Vec<_> =
        problem.row_bounds().map(|[lower, upper]| (lower == upper).then_some(lower)).collect();
    let mut is_taken = vec![false; problem.variables];
    let name = |(summand, (variable, factor)): (usize, (usize, f64))| {
        let (row, entry, side) = match (columns[variable], is_fixed(variable)) {
            _ if std::mem::replace(&mut is_taken[variable], true) => return None,
            (Column::Singleton(row, entry), false) => (Some(row), entry, sides[row].take()?),
            (Column::Empty, true) => (None, 1.0, lower.at(variable)),
            _ => return None,
        };
        Some(Name { summand, variable, factor, row, entry, side, cost: costs.at(variable), slack: None })
    };
    arguments.into_iter().map(name).collect()
}

/// Those without a row come last.
fn by_rows(mut names: Vec<Name>) -> Vec<Name> {
    sort_by_number(&mut names, |name| name.row.unwrap_or(usize::MAX) as f64);
    names
}

/// Whether the domain keeps Bx from being negative, and lets it be positive where it must. Else an edge of the function at 0
/// would be a constraint, which the rows state better.
fn is_positive(sum: &Sum, matrix: &Matrix, problem: &Problem) -> bool {
    let ((lower, upper), mut holds) = (problem.bounds(), true);
    matrix.for_each_entry(|_, col, entry| holds &= entry == 0.0 || entry > 0.0 && lower.at(col) >= 0.0);
    let inside = upper.map(|upper| upper.min(1.0)).to_vec(problem.variables);
    holds
        && product(matrix, Product::Plain, &inside)
            .iter()
            .enumerate()
            .all(|(j, &t)| t > 0.0 || sum.is_finite_at_zero(j))
}

impl NamedArguments {
    pub fn of(problem: &Problem, term: usize) -> Option<(Self, Problem)> {
        let sum = match (problem.terms.get(term), &problem.nonsmooth[..]) {
            _ if problem.rows() == 0 => None,
            (Some(smooth), _) => smooth.as_sum().filter(|sum| sum.curve.is_convex()),
            (None, [(Kink::Linear(_), sum)]) => Some(sum),
            _ => None,
        }?;
        let names = by_rows(names(problem, term, sum)?);
        let own = sum.select(&Vec::from_iter(names.iter().map(|name| name.summand)));
        Self::substituted(problem, (term, own), names)
    }

    pub fn of_slacks(problem: &Problem) -> Option<(Self, Problem)> {
        let has_bare_variables =
            |term: &Kind| term.as_sum().is_some_and(|sum| !sum.weight.all(|own| own > 0.0));
        let may_have_a_dual = problem.nonsmooth.is_empty()
            && problem.is_on_a_box()
            && problem.terms.iter().any(has_bare_variables)
            && problem.terms.iter().all(|term| term.is_quadratic() && !term.is_coupled());
        let names = by_rows(may_have_a_dual.then(|| slacks(problem))??);
        let [at, above] =
            [0, 1].map(|k| Values::compact(names.iter().filter_map(|name| Some(name.slack?[k])).collect()));
        let (kink, hinges) = PiecewiseLinear { at, below: 0.0.into(), above }.into_term(None);
        let mut own = Problem { nonsmooth: vec![(kink, Sum::squares(0.0.into()))], ..problem.clone() };
        own.offset +=
            names.iter().filter_map(|name| name.slack).map(|[floor, cost]| floor * cost).sum::<f64>();
        Self::substituted(&own, (problem.terms.len(), hinges), names)
    }

    /// `own` has the term's summands in the order of the names.
    fn substituted(
        problem: &Problem,
        (term, mut own): (usize, Sum),
        names: Vec<Name>,
    ) -> Option<(Self, Problem)> {
        let is_smooth = term < problem.terms.len();
        let shifts: Vec<f64> = names.iter().map(|name| name.factor * name.side / name.entry).collect();
        if shifts.iter().any(|&shift| shift != 0.0) {
            (!is_smooth || own.is_of_residual()).then_some(())?;
            own.target = own.target.zip(&shifts[..].into(), |target, shift| target - shift);
        }

        let (mut is_name, mut is_defining) = (vec![false; problem.variables], vec![false; problem.rows()]);
        names.iter().for_each(|name| is_name[name.variable] = true);
        names.iter().filter_map(|name| name.row).for_each(|row| is_defining[row] = true);
        let kept: Vec<usize> = (0..problem.variables).filter(|&i| !is_name[i]).collect();
        kept.first()?;
        let (rows, constraints) = RowSubset::of(problem, |row| !is_defining[row]);
        let (variables, mut rest) = without_box_variables(&Problem { constraints, ..problem.clone() }, &kept);
        let groups = RowSubset::of(problem, |row| is_defining[row]).1.into_iter().map(|group| group.matrix);
        let mut defining = Matrix::stacked(&Vec::from_iter(groups), problem.variables, &[]);
        if defining.nrows() < names.len() {
            defining = defining.select_rows(&Vec::from_iter(0..names.len()));
        }
        let factors = Values::compact(names.iter().map(|name| -name.factor / name.entry).collect());
        let matrix = match factors.count() {
            None => defining.select_columns(&kept, &factors.to_vec(kept.len())),
            Some(_) => variables.matrix(&defining).scaled(|row| factors.at(row), |_| 1.0),
        };
        let matrix = storage::suited(matrix);
        let is_safe = |floor: Values| floor.all(|floor| floor == 0.0) && is_positive(&own, &matrix, &rest);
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

    fn with_names(&self, own: &[f64], is_a_ray: bool) -> Vec<f64> {
        let (mut x, arguments) = (self.variables.expand(own), product(&self.matrix, Product::Plain, own));
        for ((name, argument), &shift) in self.names.iter().zip(arguments).zip(&self.shifts) {
            let [shift, floor] = match name.slack {
                None => [if is_a_ray { 0.0 } else { shift }, f64::NEG_INFINITY],
                Some(_) if is_a_ray => [0.0; 2],
                Some([floor, _]) => [shift, floor],
            };
            let value =
                if name.row.is_some() || is_a_ray { (argument + shift) / name.factor } else { name.side };
            x[name.variable] = value.max(floor);
        }
        x
    }
}

impl Rewriting for NamedArguments {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        self.rows.forward(Point::new(self.variables.pull_back(|i| x[i]), y))
    }

    fn back(&self, point: Point) -> Point {
        Point::new(self.with_names(&point.x, false), self.rows.expand(&point.y))
    }

    fn back_ray(&self, ray: Vec<f64>) -> Vec<f64> {
        self.with_names(&ray, true)
    }

    fn back_duals(&self, duals: Duals) -> Duals {
        let (mut y, mut reduced) = (self.rows.expand(&duals.y), self.variables.expand(&duals.reduced));
        for (_, slopes) in duals.slopes.iter().filter(|own| own.0 == self.term && !duals.is_a_ray) {
            for (name, &slope) in self.names.iter().zip(slopes) {
                let slope = name.slack.map_or(slope, |[_, cost]| slope.clamp(0.0, cost));
                let price = (name.factor * slope + name.cost) / name.entry;
                name.row.into_iter().for_each(|row| y[row] = price);
                reduced[name.variable] = match (name.slack, name.row) {
                    (Some([_, cost]), Some(_)) => cost - slope,
                    (Some([_, cost]), None) => cost,
                    (None, Some(_)) => 0.0,
                    (None, None) => price,
                };
            }
        }
        Duals { y, reduced, ..duals }
    }
}
