//! The presolve of a linear program for the barrier method (Andersen and Andersen 1995).
//!
//! [`reductions`] take out rows and columns, and [`aggregation`] makes room for more of them. Both belong to one attempt,
//! so the certificate is of the program as it was before them.

mod aggregation;
mod reductions;
mod steps;

use crate::problem::{Block, Constraints, Csr, Kind, Matrix, Problem, Shape, Values};
use crate::solve::rewrite::Stack;
use crate::solve::units::Units;

/// Rounds go on while they remove this share of the rows and columns. A presolve that removes less is not kept.
const WORTHWHILE: f64 = 0.03;
const MOST_ROUNDS: usize = 8;
/// A variable is solved for only from a row in which its term is at least this share of the largest.
const PIVOT: f64 = 1e-2;
/// A bound or a cost beyond this many units would take the digits of whatever it is added to.
const HUGE: f64 = 1e6;

/// Minimise offset + costsᵀx within the bounds, with each row in its range.
#[derive(Clone)]
struct Program {
    rows: Csr,
    ranges: Vec<[f64; 2]>,
    bounds: Vec<[f64; 2]>,
    costs: Vec<f64>,
    offset: f64,
    /// The unit of each variable, and that of the objective.
    sizes: Vec<f64>,
    scale: f64,
}

impl Program {
    fn len(&self) -> usize {
        self.ranges.len() + self.bounds.len()
    }

    /// A variable's bounds, with a huge one as infinite.
    fn near_bounds(&self, col: usize) -> [f64; 2] {
        let ([lower, upper], far) = (self.bounds[col], HUGE * self.sizes[col]);
        if lower == upper {
            return [lower; 2];
        }
        [
            if lower.abs() > far { f64::NEG_INFINITY } else { lower },
            if upper.abs() > far { f64::INFINITY } else { upper },
        ]
    }

    /// The least and the greatest that some entries of a row can add up to, and the sizes of those sums' terms.
    fn activity(&self, entries: impl Iterator<Item = (usize, f64)>) -> ([f64; 2], [f64; 2]) {
        entries.fold(([0.0; 2], [0.0; 2]), |(sums, sizes), (col, entry)| {
            let ends = times(entry, self.near_bounds(col));
            ([sums[0] + ends[0], sums[1] + ends[1]], [sizes[0] + ends[0].abs(), sizes[1] + ends[1].abs()])
        })
    }

    /// The size of a row's largest term.
    fn largest(&self, entries: impl Iterator<Item = (usize, f64)>) -> f64 {
        entries.fold(0.0, |most, (col, entry)| most.max(entry.abs() * self.sizes[col]))
    }
}

/// An interval times a factor that is not 0.
fn times(factor: f64, [lower, upper]: [f64; 2]) -> [f64; 2] {
    if factor > 0.0 { [factor * lower, factor * upper] } else { [factor * upper, factor * lower] }
}

/// Whether it is a sparse linear program on a box.
pub(in crate::solve) fn applies_to(problem: &Problem) -> bool {
    let is_linear =
        problem.nonsmooth.is_empty() && problem.terms.iter().all(|term| matches!(term, Kind::Linear { .. }));
    let is_sparse =
        !problem.constraints.is_empty() && problem.constraints.iter().all(|rows| !rows.matrix.is_dense());
    is_linear && is_sparse && problem.is_on_a_box() && !problem.is_split()
}

/// Reduces the stack's problem, and returns the units of what is left.
pub(in crate::solve) fn reduce(stack: &mut Stack, units: &Units) -> Option<Units> {
    let (given, n) = (&stack.problem, stack.problem.variables);
    applies_to(given).then_some(())?;
    let blocks = Vec::from_iter(given.constraints.iter().map(|rows| rows.matrix.clone()));

    let (stacked, (lower, upper), mut rows) =
        (Matrix::stacked(&blocks, n, &[]), given.bounds(), Csr::with_width(n));
    let entries = stacked.sparse_rows();
    (0..entries.rows()).for_each(|row| rows.push_row(entries.row(row).filter(|entry| entry.1 != 0.0)));
    let mut program = Program {
        rows,
        ranges: given.row_bounds().collect(),
        bounds: (0..n).map(|i| [lower.at(i), upper.at(i)]).collect(),
        costs: given.costs().to_vec(n),
        offset: given.offset,
        sizes: units.variables.to_vec(n),
        scale: units.objective_scale * n as f64,
    };
    let (first, mut reduced) = (program.len(), stack.clone());
    for round in 0..MOST_ROUNDS {
        let before = program.len();
        if round > 0 {
            let Some(step) = aggregation::Aggregation::of(&mut program) else { break };
            reduced.add(step);
        }
        reduced.add(reductions::reduce(&mut program)?);
        if round > 0 && (before - program.len()) as f64 <= WORTHWHILE * before as f64 {
            break;
        }
    }
    ((first - program.len()) as f64 > WORTHWHILE * first as f64).then_some(())?;
    log::trace!("presolve leaves {} variables and {} rows", program.bounds.len(), program.ranges.len());
    let Program { rows, ranges, bounds, costs, offset, sizes, scale } = program;
    let ends =
        |pairs: &[[f64; 2]]| [0, 1].map(|end| Values::compact(pairs.iter().map(|pair| pair[end]).collect()));
    let ([lower, upper], [least, greatest], n) = (ends(&bounds), ends(&ranges), bounds.len());
    let constraints = Constraints { matrix: Matrix::sparse(rows), lower: least, upper: greatest };
    reduced.problem.set_variables(n);
    reduced.problem = Problem {
        terms: vec![Kind::Linear { coefficients: costs.into() }],
        offset,
        blocks: vec![Block { range: 0..n, shape: Shape::Box { lower, upper } }],
        constraints: Vec::from_iter((!ranges.is_empty()).then_some(constraints)),
        ..reduced.problem
    };
    *stack = reduced;
    Some(Units::from_sizes(&stack.problem, sizes.into(), Some(scale / n as f64)))
}
