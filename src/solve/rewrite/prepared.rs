//! A smooth problem after presolve and equilibration, where those pay.

use std::borrow::Cow;

use super::Scaling;
use super::presolve::Presolve;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::problem::{Constraints, Problem};

/// Entries of a dense matrix up to which it is always worth a copy.
const SMALL: usize = 200_000;

pub(in crate::solve) struct Prepared<'p> {
    pub problem: Cow<'p, Problem>,
    presolve: Option<Presolve>,
    scaling: Option<Scaling>,
}

/// Whether the lengths of the rows, or of the columns, differ by a factor of over a thousand.
fn is_lopsided(rows: &Constraints) -> bool {
    [(Product::Squared, rows.matrix.ncols()), (Product::SquaredTransposed, rows.rows())].into_iter().any(
        |(kind, len)| {
            let squares =
                product(&rows.matrix, kind, &vec![1.0; len]).into_iter().filter(|&square| square > 0.0);
            let (least, most) = squares
                .fold((f64::INFINITY, 0.0f64), |(least, most), square| (least.min(square), most.max(square)));
            most > 1e6 * least
        },
    )
}

impl<'p> Prepared<'p> {
    /// Leaves the problem as it is.
    pub fn unchanged(problem: &'p Problem) -> Self {
        Self { problem: Cow::Borrowed(problem), presolve: None, scaling: None }
    }

    /// A large dense matrix is never presolved, and is copied only if it is badly scaled. One that is
    /// split among ranks stays as it is.
    pub fn new(problem: &'p Problem) -> Self {
        let is_large = |rows: &Constraints| rows.matrix.is_dense() && rows.matrix.stored() > SMALL;
        let has_large = problem.constraints.iter().any(is_large);
        if problem.constraints.is_empty()
            || problem.share.ranks.are_several()
            || (has_large && !problem.constraints.iter().any(is_lopsided))
        {
            return Self::unchanged(problem);
        }
        let (presolve, presolved) = (!has_large).then(|| Presolve::new(problem)).unzip();
        let presolved = presolved.as_ref().unwrap_or(problem);
        let scaling = Scaling::new(presolved);
        Self { problem: Cow::Owned(scaling.apply(presolved)), presolve, scaling: Some(scaling) }
    }

    /// The point in this problem's terms, from those of the one that came in.
    pub fn reduce(&self, Point { mut x, y }: Point) -> Point {
        let mut y =
            self.presolve.as_ref().filter(|_| !y.is_empty()).map(|presolve| presolve.reduce(&y)).unwrap_or(y);
        if let Some(scaling) = &self.scaling {
            x.iter_mut()
                .zip(&scaling.columns)
                .chain(y.iter_mut().zip(&scaling.rows))
                .for_each(|(value, scale)| *value /= scale);
        }
        Point { x, y }
    }

    /// The point in the terms of the problem that came in, given that one's gradient at any x.
    pub fn restore(&self, point: Point, gradient: impl FnOnce(&[f64]) -> Vec<f64>) -> Point {
        let Point { x, y } = self.scaling.iter().fold(point, |point, scaling| scaling.restore(point));
        Point {
            y: self.presolve.as_ref().map(|presolve| presolve.restore(&y, || gradient(&x))).unwrap_or(y),
            x,
        }
    }
}
