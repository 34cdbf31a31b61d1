//! A problem with only some of its rows, or of its variables.

use crate::method::Point;
use crate::problem::{Block, Constraints, Kink, Problem, Shape, Substitution};
use crate::solve::rewrite::{Rewriting, identity};

/// A row that is left out has a multiplier of 0.
pub(super) struct RowSubset {
    kept: Vec<usize>,
    all: usize,
}

impl RowSubset {
    pub fn of(problem: &Problem, is_kept: impl Fn(usize) -> bool) -> (Self, Vec<Constraints>) {
        let (mut kept, mut constraints, mut all) = (Vec::new(), Vec::new(), 0);
        for group @ Constraints { matrix, lower, upper } in &problem.constraints {
            let own: Vec<usize> = (0..group.rows()).filter(|row| is_kept(all + row)).collect();
            constraints.extend((!own.is_empty()).then(|| match own.len() == group.rows() {
                true => group.clone(),
                false => Constraints {
                    matrix: matrix.select_rows(&own),
                    lower: lower.select(&own),
                    upper: upper.select(&own),
                },
            }));
            kept.extend(own.iter().map(|row| all + row));
            all += group.rows();
        }
        (Self { kept, all }, constraints)
    }

    /// The multipliers of all the rows.
    pub fn expand(&self, own: &[f64]) -> Vec<f64> {
        let mut y = vec![0.0; self.all];
        self.kept.iter().zip(own).for_each(|(&row, &own)| y[row] = own);
        y
    }
}

impl Rewriting for RowSubset {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        Point::new(x, self.kept.iter().filter_map(|&row| y.get(row).copied()).collect())
    }

    fn back(&self, point: Point) -> Point {
        Point { y: self.expand(&point.y), ..point }
    }
}

/// The terms and the rows in a subset of the variables. Any other counts as 0 in a matrix, and its separable
/// summands are dropped. The blocks are the caller's to mend.
pub(super) fn in_variables(problem: &Problem, subset: &Substitution) -> Problem {
    let mut own = problem.clone();
    own.terms.iter_mut().for_each(|term| *term = subset.term(term));
    for (kink, sum) in &mut own.nonsmooth {
        // A variable at 0 adds nothing to the length of its group.
        let comes_apart = kink.is_a_sum() || matches!(kink, Kink::Groups) && sum.target.are(0.0);
        sum.matrix = sum.matrix.take().or_else(|| (!comes_apart).then(|| identity(problem.variables)));
        *sum = subset.sum(sum);
        if let Kink::Maximum(factors) = kink {
            factors.iter_mut().for_each(|factor| *factor = subset.matrix(factor));
        }
    }
    own.constraints.iter_mut().for_each(|rows| rows.matrix = subset.matrix(&rows.matrix));
    own.set_variables(subset.len());
    own
}

/// The same with its blocks, if all the variables that are not `kept` lie in boxes.
pub(super) fn without_box_variables(problem: &Problem, kept: &[usize]) -> (Substitution, Problem) {
    let subset = Substitution::subset(problem.variables, kept.to_vec());
    let mut rest = in_variables(problem, &subset);
    for Block { range, shape } in &mut rest.blocks {
        let [first, end] = [range.start, range.end].map(|index| kept.partition_point(|&i| i < index));
        if let Shape::Box { lower, upper } = shape {
            let places: Vec<usize> = kept[first..end].iter().map(|i| i - range.start).collect();
            (*lower, *upper) = (lower.select(&places).compacted(), upper.select(&places).compacted());
        }
        *range = first..end;
    }
    rest.blocks.retain(|block| !block.range.is_empty());
    (subset, rest)
}
