//! Solves a ridge with a piecewise linear function of Bx through its dual, which is a fit on a box.
//!
//! Each summand is the greatest of s·(t − at) over the slopes s between its two. A side of a row is such a summand
//! with an infinite slope. For given slopes, the best x of Σ ½wᵢ(xᵢ − aᵢ)² + cᵀx is a − (c + Bᵀs)/w. What is left, with
//! its sign changed, is to minimise Σ ((Bᵀs)ᵢ − wᵢaᵢ + cᵢ)²/2wᵢ + atᵀs. A variable without a ridge, such as an intercept,
//! becomes the row (Bᵀs)ᵢ = −cᵢ, and is that row's multiplier.

use super::Rewriting;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::problem::{Block, Constraints, Kind, Matrix, PiecewiseLinear, Problem, Shape, Sum, Values};
use crate::solve::units::Units;

pub(in crate::solve) struct Dual {
    piecewise: PiecewiseLinear,
    matrix: Matrix,
    /// The index of the piecewise linear term, and the number of rows.
    term: usize,
    rows: usize,
    /// The row behind each summand that comes after that term's.
    sides: Vec<usize>,
    /// 1/w, or 0 for a bare variable, and w·a − c.
    inverse_weights: Values,
    rhs: Values,
    bare: Vec<usize>,
}

fn ridges(problem: &Problem) -> Values {
    problem
        .terms
        .iter()
        .filter_map(Kind::as_sum)
        .fold(0.0.into(), |all: Values, sum| all.zip(&sum.weight, |a, b| a + b))
}

/// The summands and the matrix with the sides of the rows after them, and the row behind each of those.
fn with_sides(
    problem: &Problem,
    own: PiecewiseLinear,
    matrix: &Matrix,
) -> (PiecewiseLinear, Matrix, Vec<usize>) {
    let of_row = |[lower, upper]: [f64; 2]| match lower == upper {
        true => vec![[lower, f64::NEG_INFINITY, f64::INFINITY]],
        false => [[lower, f64::NEG_INFINITY, 0.0], [upper, 0.0, f64::INFINITY]]
            .into_iter()
            .filter(|side| side[0].is_finite())
            .collect(),
    };
    let (sides, parts): (Vec<usize>, Vec<[f64; 3]>) = problem
        .row_bounds()
        .enumerate()
        .flat_map(|(row, bounds)| of_row(bounds).into_iter().map(move |side| (row, side)))
        .unzip();
    let (mut blocks, mut top) = (vec![matrix.clone()], 0);
    for rows in &problem.constraints {
        let own: Vec<usize> =
            sides.iter().filter_map(|row| row.checked_sub(top)).filter(|&row| row < rows.rows()).collect();
        blocks.push(rows.matrix.select_rows(&own));
        top += rows.rows();
    }
    let joined = |own: Values, k: usize| {
        Values::joined([
            (own, matrix.nrows()),
            (parts.iter().map(|side| side[k]).collect::<Vec<_>>().into(), parts.len()),
        ])
    };
    let all =
        PiecewiseLinear { at: joined(own.at, 0), below: joined(own.below, 1), above: joined(own.above, 2) };
    (all, Matrix::stacked(&blocks, problem.variables, &[]), sides)
}

impl Dual {
    /// Most variables must have a ridge, or the dual would have more rows than it saves.
    pub fn applies_to(problem: &Problem) -> bool {
        let is_ridge = |term: &Kind| term.is_quadratic() && !term.is_coupled();
        let has_the_form = problem.nonsmooth.len() == 1
            && problem.composite_kinks().is_some()
            && problem.blocks.iter().all(|block| block.shape.is_free())
            && problem.terms.iter().all(is_ridge);
        has_the_form && {
            let (n, weights) = (problem.variables, ridges(problem));
            weights.all(|weight| weight >= 0.0) && 2 * (0..n).filter(|&i| weights.at(i) > 0.0).count() >= n
        }
    }

    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let (own, _, matrix) = Self::applies_to(problem).then(|| problem.composite_kinks())??;
        let (piecewise, matrix, sides) = with_sides(problem, own, matrix);
        let (n, weights) = (problem.variables, ridges(problem));
        let (mut rhs, mut offset) = (problem.costs().map(|cost| -cost), problem.offset);
        for Sum { weight, target, .. } in problem.terms.iter().filter_map(Kind::as_sum) {
            rhs = rhs.zip(&weight.zip(target, |weight, target| weight * target), |a, b| a + b);
            offset += (0..n).map(|i| 0.5 * weight.at(i) * target.at(i).powi(2)).sum::<f64>();
        }
        let bare: Vec<usize> = (0..n).filter(|&i| weights.at(i) == 0.0).collect();
        let inverse_weights = weights.map(|weight| if weight > 0.0 { weight.recip() } else { 0.0 });
        let (flipped, slopes) = (matrix.transposed(), matrix.nrows());
        let rows = (!bare.is_empty()).then(|| Constraints {
            matrix: flipped.select_rows(&bare),
            lower: rhs.select(&bare),
            upper: rhs.select(&bare),
        });
        let fit = Sum { matrix: Some(flipped), target: rhs.clone(), ..Sum::squares(inverse_weights.clone()) };
        let dual = Problem {
            variables: slopes,
            terms: vec![Kind::Sum(fit), Kind::Linear { coefficients: piecewise.at.clone() }],
            nonsmooth: Vec::new(),
            offset: -offset,
            blocks: vec![Block {
                range: 0..slopes,
                shape: Shape::Box { lower: piecewise.below.clone(), upper: piecewise.above.clone() },
            }],
            constraints: rows.into_iter().collect(),
            equality_rows: bare.len(),
            ..problem.clone()
        };
        Some((
            Self {
                piecewise,
                matrix,
                term: problem.terms.len(),
                rows: problem.rows(),
                sides,
                inverse_weights,
                rhs,
                bare,
            },
            dual,
        ))
    }

    fn summands(&self) -> usize {
        self.matrix.nrows() - self.sides.len()
    }

    /// Rough units of a dual without rows, from the problem's own. They take no pass over the matrix.
    pub fn units(&self, primal: &Units, dual: &Problem) -> Units {
        let total = primal.objective_scale * self.matrix.ncols() as f64;
        let of_sides: Vec<f64> = self
            .sides
            .iter()
            .map(|&row| Some(total / primal.rows[row]).filter(|size| size.is_normal()).unwrap_or(1.0))
            .collect();
        let widths = self.piecewise.above.zip(&self.piecewise.below, |above, below| above - below);
        let widths = if self.sides.is_empty() {
            widths
        } else {
            [widths.to_vec(self.summands()), of_sides].concat().into()
        };
        Units {
            variables: widths,
            rows: Vec::new(),
            objective_scale: total / dual.variables as f64,
            least_objective_scale: primal.least_objective_scale,
            arguments: vec![None; dual.terms.len()],
        }
    }
}

impl Rewriting for Dual {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        let PiecewiseLinear { below, above, .. } = &self.piecewise;
        let slope = |(j, t): (usize, f64)| match j.checked_sub(self.summands()) {
            Some(side) => y.get(self.sides[side]).map_or(0.0, |y| (-y).clamp(below.at(j), above.at(j))),
            None => self.piecewise.slopes(j, t)[0],
        };
        let slopes = product(&self.matrix, Product::Plain, &x).into_iter().enumerate().map(slope);
        Point::new(slopes.collect(), self.bare.iter().map(|&i| x[i]).collect())
    }

    fn back(&self, Point { x: mut slopes, y: bare, .. }: Point) -> Point {
        let (mut x, mut y) = (product(&self.matrix, Product::Transposed, &slopes), vec![0.0; self.rows]);
        x.iter_mut().enumerate().for_each(|(i, x)| *x = self.inverse_weights.at(i) * (self.rhs.at(i) - *x));
        self.bare.iter().zip(bare).for_each(|(&i, own)| x[i] = own);
        self.sides.iter().zip(slopes.split_off(self.summands())).for_each(|(&row, slope)| y[row] -= slope);
        Point { x, y, slopes: vec![(self.term, slopes)] }
    }
}
