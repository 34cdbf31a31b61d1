//! Gives the arguments of the terms variables of their own, tied to Bx by rows.
//!
//! That costs a row for each summand, and cures what the plain form suffers from. The edge of a
//! function's domain becomes a bound, with a barrier and a multiplier. Rows in very different units
//! are not added into one Hessian. And a function that is a kink in all but name, like a power near 1,
//! has its two sides taken apart.

use super::Rewriting;
use super::extension::{Extension, identity};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::problem::{Kind, Matrix, Problem, Shape, Sum};

/// The most entries that are worth copying into rows.
const MOST_ENTRIES: usize = 20_000_000;

pub(in crate::solve) struct Split {
    variables: usize,
    rows: usize,
    terms: Vec<Arguments>,
}

/// One term's new rows: matrix·x − shift = z, or p − q if its function has sides.
struct Arguments {
    term: usize,
    matrix: Matrix,
    /// The summands whose weight is not zero, and the shift of each.
    kept: Vec<(usize, f64)>,
    has_sides: bool,
}

fn has_sides(sum: &Sum) -> bool {
    sum.curve.is_nearly_nonsmooth(sum.parameter.at(0)) && !sum.curve.is_quadratic_near_its_target()
}

fn gains(problem: &Problem, sum: &Sum) -> bool {
    // In a box or on simplices, the edge of a separable function's domain is a bound already.
    let has_edge = sum.floor().is_some()
        && problem.blocks.iter().any(|block| {
            !matches!(block.shape, Shape::Box { .. } | Shape::Simplex { .. } | Shape::Simplices { .. })
        });
    sum.weight.all(|weight| weight >= 0.0)
        && !sum.weight.are(0.0)
        && (sum.matrix.is_some() || has_sides(sum) || has_edge)
}

impl Split {
    /// Whether there is anything to split.
    pub fn applies_to(problem: &Problem) -> bool {
        !problem.is_split()
            && problem.stored() <= MOST_ENTRIES
            && problem.terms.iter().filter_map(Kind::as_sum).any(|sum| gains(problem, sum))
    }

    pub fn of(problem: &Problem) -> (Self, Problem) {
        let (mut rest, mut extension, mut terms) = (problem.clone(), Extension::new(problem), Vec::new());
        for (index, term) in problem.terms.iter().enumerate() {
            if let Some(sum) = term.as_sum().filter(|sum| gains(problem, sum)) {
                terms.push(Arguments::new(index, sum, problem.variables, &mut extension));
                // The other terms keep their places.
                rest.terms[index] = Kind::Linear { coefficients: 0.0.into() };
            }
        }
        (Self { variables: problem.variables, rows: problem.rows(), terms }, extension.apply(rest))
    }
}

impl Arguments {
    fn new(term: usize, sum: &Sum, variables: usize, extension: &mut Extension) -> Self {
        let matrix = sum.matrix.clone().unwrap_or_else(|| identity(variables));
        let indices: Vec<usize> = (0..matrix.nrows()).filter(|&j| sum.weight.at(j) != 0.0).collect();
        let (count, mut own) = (indices.len(), sum.select(&indices));
        let shift =
            if sum.is_of_residual() { std::mem::replace(&mut own.target, 0.0.into()) } else { 0.0.into() };
        let has_sides = has_sides(sum);
        let add = |&sign: &f64| {
            let first = extension.add(if has_sides { Shape::orthant() } else { Shape::free() }, count);
            extension.curve(first, own.clone(), count);
            (first, sign)
        };
        let parts = Vec::from_iter([-1.0, 1.0][..1 + usize::from(has_sides)].iter().map(add));
        let kept: Vec<_> = indices.into_iter().enumerate().map(|(k, j)| (j, shift.at(k))).collect();
        let entries = matrix.sparse_rows();
        for (k, &(j, shift)) in kept.iter().enumerate() {
            extension
                .equality(entries.row(j).chain(parts.iter().map(|&(first, sign)| (first + k, sign))), shift);
        }
        drop(entries);
        Self { term, matrix, kept, has_sides }
    }

    /// Values of the new variables that meet the rows at x.
    fn values(&self, x: &[f64]) -> Vec<f64> {
        let image = product(&self.matrix, Product::Plain, x);
        let residuals = || self.kept.iter().map(|&(j, shift)| image[j] - shift);
        let side = |sign: f64| residuals().map(move |t| (sign * t).max(0.0));
        if self.has_sides { side(1.0).chain(side(-1.0)).collect() } else { residuals().collect() }
    }
}

impl Rewriting for Split {
    fn forward(&self, Point { x, .. }: Point) -> Point {
        let extra: Vec<f64> = self.terms.iter().flat_map(|arguments| arguments.values(&x)).collect();
        [x, extra].concat().into()
    }

    /// A new row's multiplier is the slope of its summand, with the other sign.
    fn back(&self, Point { mut x, mut y, mut slopes }: Point) -> Point {
        x.truncate(self.variables);
        let mut multipliers = y.split_off(self.rows).into_iter();
        for Arguments { term, matrix, kept, .. } in &self.terms {
            let mut own = vec![0.0; matrix.nrows()];
            kept.iter().zip(&mut multipliers).for_each(|(&(j, _), multiplier)| own[j] = -multiplier);
            slopes.push((*term, own));
        }
        Point { x, y, slopes }
    }
}
