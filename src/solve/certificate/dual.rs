//! Points of the dual problem, and the moves that make them feasible.

use std::sync::Arc;

use super::objective::{Composite, Evaluation, value_and_slopes};
use super::rows::charge;
use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::geometry::combination;
use crate::method::Point;
use crate::problem::{Kind, Problem};

/// The multipliers of everything that couples variables, or a change of them.
#[derive(Clone)]
pub(super) struct Multipliers {
    /// The slopes v of each composite term, and the multipliers of the rows.
    pub slopes: Vec<Vec<f64>>,
    pub y: Vec<f64>,
    /// The point u at which the quadratics' slope is taken, and that slope Qu.
    pub quadratic: Option<[Vec<f64>; 2]>,
    /// Bᵀv + Qu − Aᵀy, which they add to the reduced costs.
    pub coupling: Vec<f64>,
    /// If that also holds changes of separable terms' slopes, at least what those cost.
    pub of_separable: Option<f64>,
}

impl Multipliers {
    pub fn new(
        (problem, found): (&Problem, &Evaluation<'_>),
        slopes: Vec<Vec<f64>>,
        y: Vec<f64>,
        quadratic: Option<[Vec<f64>; 2]>,
    ) -> Self {
        let mut coupling =
            quadratic.as_ref().map_or_else(|| vec![0.0; problem.variables], |[_, slope]| slope.clone());
        for (term, slopes) in found.composites.iter().zip(&slopes) {
            multiply_add(term.matrix, Product::Transposed, 1.0, slopes, &mut coupling);
        }
        charge(problem, &y, &mut coupling);
        Self { slopes, y, quadratic, coupling, of_separable: None }
    }

    /// Those at x, but with the `given` slopes as far as their functions can have them.
    pub fn at(
        (problem, found): (&Problem, &Evaluation<'_>),
        x: &[f64],
        y: Vec<f64>,
        given: &[(usize, Vec<f64>)],
    ) -> Self {
        let of_term = |term: &Composite<'_>| match given.iter().find(|given| given.0 == term.index) {
            Some((_, given)) if let Some(groups) = &term.groups => {
                let mut slopes = Vec::from_iter(
                    (0..given.len()).map(|j| if term.sum.weight.at(j) == 0.0 { 0.0 } else { given[j] }),
                );
                groups.project(&mut slopes);
                slopes
            }
            Some((_, given)) => (0..given.len())
                .map(|j| term.nearest_slope(j, given[j]).map_or(term.slopes[j], |nearest| nearest.0))
                .collect(),
            None => term.slopes.clone(),
        };
        let quadratic = found.quadratic.clone().map(|slope| [x.to_vec(), slope]);
        let mut own =
            Self::new((problem, found), found.composites.iter().map(of_term).collect(), y, quadratic);
        for (index, given) in given {
            let sum = problem.terms.get(*index).and_then(Kind::as_sum);
            let Some(sum) = sum.filter(|sum| sum.matrix.is_none()) else { continue };
            let slopes = value_and_slopes(sum, &Arc::new(x.to_vec())).1;
            for i in 0..x.len() {
                let (slope, cost) = sum.slope_and_cost(i, x[i], given[i]).unwrap_or((slopes[i], 0.0));
                own.coupling[i] += slope - slopes[i];
                *own.of_separable.get_or_insert(0.0) += cost;
            }
        }
        own
    }

    /// self + step·change.
    pub fn moved(&self, step: f64, change: &Self) -> Self {
        let add = |own: &Vec<f64>, change: &Vec<f64>| combination(1.0, own, step, change);
        let pairs = self.quadratic.as_ref().zip(change.quadratic.as_ref());
        Self {
            slopes: self.slopes.iter().zip(&change.slopes).map(|(own, change)| add(own, change)).collect(),
            y: add(&self.y, &change.y),
            quadratic: pairs.map(|(own, change)| [0, 1].map(|k| add(&own[k], &change[k]))),
            coupling: add(&self.coupling, &change.coupling),
            of_separable: self.of_separable,
        }
    }

    /// The terms' part of the gap, which is infinite if a slope is one that its function cannot have.
    pub fn cost(&self, found: &Evaluation<'_>, x: &[f64]) -> f64 {
        let of_quadratics = self.quadratic.iter().zip(&found.quadratic).map(|([u, slope], own)| {
            (0..x.len()).map(|i| 0.5 * (u[i] - x[i]) * (slope[i] - own[i])).sum::<f64>().abs()
        });
        found
            .composites
            .iter()
            .zip(&self.slopes)
            .map(|(term, slopes)| term.cost(slopes))
            .chain(of_quadratics)
            .chain(self.of_separable)
            .sum()
    }
}

impl Composite<'_> {
    /// The nearest slope that a summand can have, and its cost.
    fn nearest_slope(&self, j: usize, slope: f64) -> Option<(f64, f64)> {
        let t = self.arguments[j];
        let Some(piecewise) = &self.piecewise else { return self.sum.slope_and_cost(j, t, slope) };
        let slope = slope.clamp(piecewise.below.at(j), piecewise.above.at(j));
        Some((slope, piecewise.height(j, t, slope)))
    }

    fn cost(&self, slopes: &[f64]) -> f64 {
        if let Some(groups) = &self.groups {
            let has_strays = (0..slopes.len()).any(|j| self.sum.weight.at(j) == 0.0 && slopes[j] != 0.0);
            return if has_strays { f64::INFINITY } else { groups.height(&self.arguments, slopes) };
        }
        let of_summand = |j: usize| match slopes[j] == self.slopes[j] {
            true => 0.0,
            false => super::conjugate::cost_if_met(slopes[j], self.nearest_slope(j, slopes[j])),
        };
        let of_edges: f64 = self.raised.iter().map(|&(j, by)| by * slopes[j].abs()).sum();
        of_edges + (0..slopes.len()).map(of_summand).sum::<f64>()
    }
}

/// The objective's slope at a point, by its own estimates of the terms' slopes where it has any.
pub(in crate::solve) fn gradient(problem: &Problem, point: &Point) -> Vec<f64> {
    let found = Evaluation::at(problem, &1.0.into(), &Arc::new(point.x.clone()));
    let own = Multipliers::at((problem, &found), &point.x, vec![0.0; problem.rows()], &point.slopes);
    combination(1.0, &found.gradient, 1.0, &own.coupling)
}
