//! Holds variables at a value: those of an infinite cost, of a zero seed, or in a set of size zero.
//!
//! In a box their bounds close on it. From simplices and balls they are left out, since there the value is 0.

use super::subset::in_variables;
use crate::error::{Error, Result};
use crate::method::Point;
use crate::problem::{Block, Kind, Part, Problem, Shape, Simplices, Substitution, Sum, Values};
use crate::solve::certificate::sum_at;
use crate::solve::rewrite::{Extension, Rewriting};

pub(in crate::solve) struct FixedVariables {
    /// The variables that remain, unless all do.
    kept: Option<Substitution>,
    /// The rows of the problem that came in, and whether any were added.
    rows: (usize, bool),
}

/// A variable and its value.
type Pin = (usize, f64);

/// Whether a variable of this set can be held without a row.
fn can_hold(shape: &Shape) -> bool {
    matches!(shape, Shape::Box { .. } | Shape::L2Ball { .. } | Shape::KSparse { .. })
        || shape.budgets(1).is_some()
}

fn has_zero_seeds(sum: &Sum) -> bool {
    sum.curve.is_finite_only_at_zero(0.0) && !sum.target.all(|seed| seed > 0.0)
}

/// The bound that a cost pushes a variable to, if it can be held there.
pub(in crate::solve) fn pushed_to(
    problem: &Problem,
    (lower, upper): &(Values, Values),
    index: usize,
    cost: f64,
) -> Option<f64> {
    let (shape, bound) =
        (problem.shape_of(index), if cost > 0.0 { lower.at(index) } else { upper.at(index) });
    (matches!(shape, Shape::Box { .. }) && bound.is_finite() || can_hold(shape) && bound == 0.0)
        .then_some(bound)
}

impl FixedVariables {
    /// For the variables and the arguments at which alone the objective is finite. The terms that
    /// hold them are no longer part of it.
    pub fn of_infinities(problem: &Problem) -> Result<Option<(Self, Problem)>> {
        let has_any = |term: &Kind| match term {
            Kind::Linear { coefficients } => !coefficients.all(f64::is_finite),
            Kind::Sum(sum) => has_zero_seeds(sum),
            _ => false,
        };
        if !problem.anywhere(problem.terms.iter().any(has_any)) {
            return Ok(None);
        }
        let (mut finite, mut rows, mut pins) = (problem.clone(), Extension::new(problem), Vec::new());
        let found =
            finite.terms.iter_mut().zip(&problem.origin.term_indices).try_for_each(|(term, &index)| {
                match term {
                    Kind::Linear { coefficients } => {
                        take_infinite_costs(problem, coefficients, &mut pins, &mut rows)
                    }
                    Kind::Sum(sum) if has_zero_seeds(sum) => {
                        take_zero_seeds(problem, sum, &mut pins, &mut rows)
                    }
                    _ => Ok(()),
                }
                .map_err(|error| problem.origin.blame(Part::Term(index), error))
            });
        problem.agreed(found)?;
        let has_rows = rows.rows() > 0;
        let finite = if has_rows { rows.apply(finite) } else { finite };
        let cause = "an infinite cost or a zero seed holds every variable of a simplex at 0, so its total cannot be met";
        let (fixed, held) = Self::at(&finite, &pins)
            .ok_or_else(|| problem.origin.blame(Part::Domain, Error::input(cause)))?;
        Ok(Some((Self { rows: (problem.rows(), has_rows), ..fixed }, held)))
    }

    /// For the sets of size zero, which have no interior.
    pub fn of_points(problem: &Problem) -> Option<(Self, Problem)> {
        let (mut closed, mut is_kept) = (problem.clone(), None::<Vec<bool>>);
        let mut is_changed = false;
        for Block { range, shape } in &mut closed.blocks {
            let budgets = shape.budgets(range.len());
            let empty: Vec<_> =
                budgets.iter().flat_map(Simplices::blocks).filter(|part| part.1 == 0.0).collect();
            is_changed |= !empty.is_empty();
            if shape.radius() == Some(0.0)
                || matches!(shape, Shape::Spectraplex { trace: 0.0, .. })
                || budgets.is_some_and(|budgets| budgets.totals.len() == empty.len())
            {
                (*shape, is_changed) = (Shape::Box { lower: 0.0.into(), upper: 0.0.into() }, true);
                continue;
            }
            for (part, _) in empty {
                is_kept.get_or_insert_with(|| vec![true; problem.variables])[range.start..][part].fill(false);
            }
        }
        is_changed.then(|| Self::keeping(closed, is_kept))
    }

    /// Holds these variables. Nothing if that would leave a simplex, or a rank, without any.
    pub fn at(problem: &Problem, pins: &[Pin]) -> Option<(Self, Problem)> {
        let (mut closed, mut values) = (problem.clone(), vec![None; problem.variables]);
        pins.iter().for_each(|&(index, value)| values[index] = Some(value));
        let (mut is_kept, mut is_emptied) = (vec![true; problem.variables], false);
        for Block { range, shape } in &mut closed.blocks {
            let (values, is_kept) = (&values[range.clone()], &mut is_kept[range.clone()]);
            if let Shape::Box { lower, upper } = shape {
                for bounds in [lower, upper] {
                    *bounds = (0..values.len())
                        .map(|i| values[i].unwrap_or(bounds.at(i)))
                        .collect::<Vec<_>>()
                        .into();
                }
                continue;
            }
            let parts =
                shape.budgets(values.len()).unwrap_or_else(|| Simplices::new(&[values.len()], vec![1.0]));
            for (part, _) in parts.blocks().filter(|part| part.1 > 0.0) {
                if values[part.clone()].iter().any(Option::is_none) {
                    part.for_each(|i| is_kept[i] = values[i].is_none());
                } else if shape.radius().is_some() && !problem.is_split() {
                    *shape = shape.resized(0.0);
                } else {
                    is_emptied = true;
                }
            }
        }
        let is_kept = problem.anywhere(is_kept.contains(&false)).then_some(is_kept);
        (!problem.anywhere(is_emptied)).then(|| Self::keeping(closed, is_kept))
    }

    /// The entries for the variables that remain.
    pub fn of_kept(&self, values: Values) -> Values {
        match &self.kept {
            Some(kept) if values.count().is_some() => kept.pull_back(|i| values.at(i)).into(),
            _ => values,
        }
    }

    /// Leaves out the variables that are not kept, at a value of zero.
    fn keeping(mut problem: Problem, is_kept: Option<Vec<bool>>) -> (Self, Problem) {
        let (n, rows) = (problem.variables, (problem.rows(), false));
        let Some(is_kept) = is_kept else { return (Self { kept: None, rows }, problem) };
        let (indices, others): (Vec<usize>, Vec<usize>) = (0..n).partition(|&i| is_kept[i]);
        let (kept, left) =
            (Substitution::subset(n, indices.clone()), Substitution::subset(n, others.clone()));
        let separable = problem.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none());
        let constant = separable.map(|sum| sum_at(&left.sum(sum), &0.0.into(), others.len())).sum();
        problem.offset += problem.total(constant);
        for (kink, sum) in
            problem.nonsmooth.iter().filter(|(kink, sum)| kink.is_a_sum() && sum.matrix.is_none())
        {
            problem.offset += kink.value_at_zero(&left.sum(sum), others.len());
        }
        let mut problem = in_variables(&problem, &kept);
        let place = |index: usize| indices.partition_point(|&i| i < index);
        for Block { range, shape } in &mut problem.blocks {
            if let (Some(budgets), Shape::Simplices { sizes, totals }) =
                (shape.budgets(range.len()), &mut *shape)
            {
                let size = |(part, total): (std::ops::Range<usize>, f64)| {
                    (place(range.start + part.end) - place(range.start + part.start), total)
                };
                let (left, sums): (_, Vec<f64>) =
                    budgets.blocks().map(size).filter(|part| part.0 > 0).unzip();
                (*sizes, *totals) = (left, sums.into());
            }
            *range = place(range.start)..place(range.end);
        }
        (Self { kept: Some(kept), rows }, problem)
    }
}

fn take_infinite_costs(
    problem: &Problem,
    costs: &mut Values,
    pins: &mut Vec<Pin>,
    rows: &mut Extension,
) -> Result<()> {
    let bounds = problem.bounds();
    for index in (0..problem.variables).filter(|&index| costs.at(index).is_infinite()) {
        let (cost, number) = (costs.at(index), problem.first_variable() + index + 1);
        if cost > 0.0 && bounds.0.at(index) == 0.0 && !can_hold(problem.shape_of(index)) {
            rows.equality([(index, 1.0)], 0.0);
            continue;
        }
        let bound = pushed_to(problem, &bounds, index, cost).ok_or_else(|| {
            Error::input(format!("entry {number} of `coefficients` is {cost}, but that variable has no bound on that side to be held at"))
        })?;
        if bound != 0.0 {
            log::warn!(
                "a cost of {cost} holds variable {number} at {bound}, and is left out of the objective"
            );
        }
        pins.push((index, bound));
    }
    *costs = costs.map(|cost| if cost.is_finite() { cost } else { 0.0 });
    Ok(())
}

/// kl with a target of 0 is 0 at 0, and infinite elsewhere.
fn take_zero_seeds(
    problem: &Problem,
    sum: &mut Sum,
    pins: &mut Vec<Pin>,
    rows: &mut Extension,
) -> Result<()> {
    let (lower, upper) = crate::problem::limits(&problem.blocks);
    for j in (0..sum.len(problem.variables)).filter(|&j| sum.target.at(j) == 0.0 && sum.weight.at(j) != 0.0) {
        match &sum.matrix {
            Some(_) if problem.is_split() => {
                return Err(Error::input(
                    "a `target` of 0 under a matrix cannot be split among ranks; solve it without MPI",
                ));
            }
            Some(matrix) => rows.equality(matrix.entries_of(j), 0.0),
            None if !(lower.at(j)..=upper.at(j)).contains(&0.0) => {
                let number = problem.first_variable() + j + 1;
                return Err(Error::input(format!(
                    "entry {number} of `target` is 0, which holds that variable at 0, outside its bounds"
                )));
            }
            None if can_hold(problem.shape_of(j)) => pins.push((j, 0.0)),
            None => rows.equality([(j, 1.0)], 0.0),
        }
    }
    sum.weight = sum.weight.zip(&sum.target, |weight, seed| if seed > 0.0 { weight } else { 0.0 });
    sum.target = sum.target.map(|seed| if seed > 0.0 { seed } else { 1.0 });
    Ok(())
}

impl Rewriting for FixedVariables {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        let x = self.kept.as_ref().map(|kept| kept.pull_back(|i| x[i])).unwrap_or(x);
        Point::new(x, if self.rows.1 { Vec::new() } else { y })
    }

    fn back(&self, Point { x, mut y, slopes }: Point) -> Point {
        y.truncate(self.rows.0);
        Point { x: self.kept.as_ref().map(|kept| kept.expand(&x)).unwrap_or(x), y, slopes }
    }
}
