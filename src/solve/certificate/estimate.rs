//! What stands in for the gap where no multipliers at hand are feasible.

use super::SLIGHT;
use super::bound::{Gap, Site};
use super::domain::Open;
use super::dual::Multipliers;
use super::objective::{Composite, curvatures, quadratics, separable, value_and_slopes};
use super::rows::with_multipliers;
use crate::backend::cpu::CPU;
use crate::method::Scores;
use crate::problem::{Kind, Matrix, Values};
use crate::solve::units::{lengths, row_lengths};

/// Raises each size to the length of its column, with each entry times the size of its row.
pub(super) fn raise_to_columns(sizes: &mut [f64], matrix: &Matrix, rows: &[f64]) {
    raise(sizes, row_lengths(&matrix.transposed(), &rows.into()));
}

/// The length of the terms of each entry of a multinomial term's gradient.
pub(super) fn lengths_of_terms(scores: &Scores<'_>, variables: usize) -> impl Iterator<Item = f64> {
    let mut squares = CPU.zeros(variables);
    scores.add_squares(&mut squares);
    CPU.take_vec(squares).into_iter().map(f64::sqrt)
}

fn raise(sizes: &mut [f64], others: impl IntoIterator<Item = f64>) {
    sizes.iter_mut().zip(others).for_each(|(size, other)| *size = size.max(other.abs()));
}

impl Site<'_> {
    /// The share of the length of a reduced cost's terms that the rounding of their sum can come to.
    pub fn rounding(&self) -> f64 {
        let summands: usize = self.found.composites.iter().map(|term| term.slopes.len()).sum();
        f64::EPSILON * (100.0 + 4.0 * ((summands + self.problem.rows()) as f64).sqrt())
    }

    /// Each open reduced cost counts over a limited distance, and must be slight beside its terms. Columns that
    /// nearly cancel escape both of those tests, but not Newton's decrement.
    pub fn estimate(&self, mut gap: Gap) -> Gap {
        let (Self { problem, certifier, x, .. }, open) = (self, &gap.within.open);
        if !problem.anywhere(!open.is_empty()) {
            return gap;
        }
        let slight = (SLIGHT * self.scale).max(self.floor.min(self.scale));
        let error = |size: &dyn Fn(usize) -> f64| {
            let of_open = |Open { variables, cost, .. }: &Open| {
                let sizes = variables.clone().map(|i| size(i) + slight / certifier.units.size(i, x[i]));
                cost / sizes.fold(*cost, f64::max)
            };
            problem.greatest(open.iter().map(of_open).fold(0.0, f64::max))
        };
        let value = |noise: &dyn Fn(usize) -> f64| {
            let part = |open: &Open| (open.cost - noise(open.variables.start)).max(0.0) * open.reach;
            gap.within.gap + problem.total(open.iter().map(part).sum())
        };
        let mut found = (value(&|_| 0.0), error(&|_| 0.0));
        if found.1 > SLIGHT * certifier.tolerance {
            let sizes = self.reduced_cost_sizes(&gap.multipliers);
            found.1 = error(&|i| sizes[i]);
        }
        // Only the decrement can tell whether what the rounding of Bx hides is of any account.
        let may_pass = found.1 <= certifier.tolerance && gap.within.gap <= self.allowance();
        if self.may_be_optimal
            && self.has_a_hessian()
            && problem.anywhere(may_pass && found.0 > self.allowance())
        {
            let [mut changes, mut slopes] = [(); 2].map(|()| vec![0.0; x.len()]);
            for term in self.found.composites.iter().filter(|term| term.is_smooth()) {
                raise_to_columns(&mut changes, term.matrix, &self.changes(term));
                raise_to_columns(&mut slopes, term.matrix, &term.slopes);
            }
            // Slopes that rounding has left no digits excuse nothing.
            found.0 = value(&|i| (self.rounding() * changes[i]).min(SLIGHT * slopes[i]));
        }
        (gap.value, gap.dual_infeasibility) = found;
        if self.may_be_optimal && self.accepts(&gap) {
            gap.value = gap.value.max(self.decrement(&gap));
        }
        gap
    }

    /// By how much a smooth term's slopes change when the terms of its arguments do by their own size.
    fn changes(&self, term: &Composite<'_>) -> Vec<f64> {
        let terms = lengths(self.problem, term.matrix, &self.x[..].into());
        curvatures(term.sum, &term.arguments).iter().zip(terms).map(|(own, terms)| own * terms).collect()
    }

    /// The length of the terms of each reduced cost. A slope counts with its [change](Self::changes), so a variable
    /// passes only if it is nearly at rest on its own scale.
    fn reduced_cost_sizes(&self, multipliers: &Multipliers) -> Vec<f64> {
        let (Self { problem, found, x, .. }, units) = (self, &self.certifier.units);
        let (mut sizes, point) = (vec![0.0; x.len()], Values::from(&x[..]));
        for term in &problem.terms {
            match term {
                Kind::Linear { coefficients } => raise(&mut sizes, (0..x.len()).map(|i| coefficients.at(i))),
                Kind::Custom(_) => raise(
                    &mut sizes,
                    (0..x.len()).map(|i| found.size.max(units.least_objective_scale) / units.size(i, x[i])),
                ),
                Kind::Quadratic { .. } | Kind::Sum(_) | Kind::Multinomial(_) => {}
            }
        }
        found.scores.iter().for_each(|scores| raise(&mut sizes, lengths_of_terms(scores, x.len())));
        for (matrix, weight) in quadratics(problem) {
            raise(&mut sizes, row_lengths(matrix, &point).into_iter().map(|length| weight * length));
        }
        for sum in separable(problem) {
            let (slopes, curvatures) = (value_and_slopes(sum, x).1, curvatures(sum, x));
            raise(&mut sizes, (0..x.len()).map(|i| slopes[i].abs() + curvatures[i] * x[i].abs()));
        }
        for (term, slopes) in found.composites.iter().zip(&multipliers.slopes) {
            let rows = match term.is_smooth() {
                false => slopes.clone(),
                true => {
                    slopes.iter().zip(self.changes(term)).map(|(own, change)| own.abs() + change).collect()
                }
            };
            raise_to_columns(&mut sizes, term.matrix, &rows);
        }
        if let Some(piecewise) = &found.piecewise {
            raise(&mut sizes, x.iter().enumerate().map(|(i, &x)| piecewise.slopes(i, x)[0]));
        }
        with_multipliers(problem, &multipliers.y)
            .for_each(|(group, y)| raise_to_columns(&mut sizes, &group.matrix, y));
        sizes
    }
}
