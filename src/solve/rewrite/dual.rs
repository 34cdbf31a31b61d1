//! Solves a ridge with hinges or absolute values of Bx through its dual, which is a fit on a box.
//!
//! Each corner is the greatest of s·(t − at) over the slopes s between its two. For given slopes, the
//! best x of Σ ½wᵢ(xᵢ − aᵢ)² + cᵀx is a − (c + Bᵀs)/w. What is left, with its sign changed, is to minimise
//! Σ ((Bᵀs)ᵢ − wᵢaᵢ + cᵢ)²/2wᵢ + atᵀs. A variable without a ridge, such as an intercept, becomes the
//! row (Bᵀs)ᵢ = −cᵢ, and is that row's multiplier.

use super::Rewriting;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::problem::{Block, Constraints, Corners, Curve, Kind, Matrix, Problem, Shape, Sum, Values};

/// The most variables without a ridge.
const MOST_BARE: usize = 8;

pub(in crate::solve) struct Dual {
    corners: Corners,
    matrix: Matrix,
    /// The corners' index among the terms.
    term: usize,
    /// 1/w, or 0 for a bare variable, and w·a − c.
    gives: Values,
    pulls: Values,
    bare: Vec<usize>,
}

impl Dual {
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let (corners, Sum { matrix: Some(matrix), .. }) = problem.corners()? else { return None };
        let is_ridge = |term: &Kind| term.is_quadratic() && !term.is_coupled();
        let is_free = problem.blocks.iter().all(|block| block.shape.is_free());
        if !is_free || problem.rows() > 0 || !problem.terms.iter().all(is_ridge) {
            return None;
        }
        let n = problem.variables;
        let (mut weights, mut pulls, mut offset) =
            (Values::from(0.0), problem.costs().map(|cost| -cost), problem.offset);
        for Sum { weight, target, .. } in problem.terms.iter().filter_map(Kind::as_sum) {
            weights = weights.zip(weight, |sum, weight| sum + weight);
            pulls = pulls.zip(&weight.zip(target, |weight, target| weight * target), |sum, pull| sum + pull);
            offset += (0..n).map(|i| 0.5 * weight.at(i) * target.at(i).powi(2)).sum::<f64>();
        }
        let bare: Vec<usize> = (0..n).filter(|&i| weights.at(i) == 0.0).take(MOST_BARE + 1).collect();
        if bare.len() > MOST_BARE.min(n - 1) || !weights.all(|weight| weight >= 0.0) {
            return None;
        }
        let gives = weights.map(|weight| if weight > 0.0 { weight.recip() } else { 0.0 });
        let (flipped, slopes) = (matrix.transposed(), matrix.nrows());
        let sides = pulls.select(&bare);
        let rows = (!bare.is_empty()).then(|| Constraints {
            matrix: flipped.select_rows(&bare),
            lower: sides.clone(),
            upper: sides,
        });
        let (target, weight) = (pulls.clone(), gives.clone());
        let fit = Sum { curve: Curve::Square, parameter: 0.0.into(), matrix: Some(flipped), target, weight };
        let dual = Problem {
            variables: slopes,
            terms: vec![Kind::Sum(fit), Kind::Linear { coefficients: corners.at.clone() }],
            kinked: Vec::new(),
            offset: -offset,
            blocks: vec![Block {
                range: 0..slopes,
                shape: Shape::Box { lower: corners.below.clone(), upper: corners.above.clone() },
            }],
            constraints: rows.into_iter().collect(),
            equality_rows: bare.len(),
            ..problem.clone()
        };
        Some((Self { corners, matrix: matrix.clone(), term: problem.terms.len(), gives, pulls, bare }, dual))
    }
}

impl Rewriting for Dual {
    fn forward(&self, Point { x, .. }: Point) -> Point {
        let arguments = product(&self.matrix, Product::Plain, &x).into_iter().enumerate();
        Point::new(
            arguments.map(|(j, t)| self.corners.slopes(j, t)[0]).collect(),
            self.bare.iter().map(|&i| x[i]).collect(),
        )
    }

    fn back(&self, Point { x: slopes, y, .. }: Point) -> Point {
        let mut x = product(&self.matrix, Product::Transposed, &slopes);
        x.iter_mut().enumerate().for_each(|(i, x)| *x = self.gives.at(i) * (self.pulls.at(i) - *x));
        self.bare.iter().zip(y).for_each(|(&i, y)| x[i] = y);
        Point { x, y: Vec::new(), slopes: vec![(self.term, slopes)] }
    }
}
