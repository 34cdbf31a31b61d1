//! A light presolve on the rows, which holds for any objective.
//!
//! It drops rows that are empty or free, turns a row of one entry into a bound, merges parallel
//! rows, and moves fixed variables to the right-hand side. The variables stay as they are. A row
//! that contradicts the bounds is left in, for the search for a proof of infeasibility to find.

use std::collections::HashMap;

use super::{LARGE, Rewriting};
use crate::method::Point;
use crate::problem::{Block, Constraints, Csr, Matrix, Problem, Shape};
use crate::solve::certificate::gradient;

/// The relative amount by which bounds may cross through rounding.
const ROUNDING: f64 = 1e-11;
/// A chain of rows that each fix the next could take as many passes as it has links.
const MOST_PASSES: usize = 20;

/// What it takes to turn the multipliers of the presolved problem into the original's.
pub(in crate::solve) struct Presolve {
    /// The problem that came in.
    problem: Problem,
    rows: Csr,
    kept: Vec<usize>,
    steps: Vec<Step>,
}

/// A row that is gone, and now limits `target` from below, from above, or both.
struct Step {
    row: usize,
    target: Target,
    /// The row as a multiple of its target.
    factor: f64,
    supplies: [bool; 2],
}

#[derive(Clone, Copy)]
enum Target {
    Variable(usize),
    Row(usize),
}

/// Intersects `bounds` with those on `factor` times the same quantity. Returns which ends were
/// tightened, or nothing if the two contradict each other.
fn tighten(bounds: &mut [f64; 2], other: [f64; 2], factor: f64) -> Option<[bool; 2]> {
    let other = if factor > 0.0 { other } else { [other[1], other[0]] }.map(|bound| bound / factor);
    let (lower, upper, supplies) =
        (bounds[0].max(other[0]), bounds[1].min(other[1]), [other[0] > bounds[0], other[1] < bounds[1]]);
    let rounding = ROUNDING * lower.abs().min(upper.abs());
    if lower > upper + rounding {
        return None;
    }
    // Bounds that only rounding keeps apart would leave no interior. An old one is never relaxed.
    *bounds = if upper - lower <= rounding && upper.is_finite() {
        [if supplies[0] { upper } else { lower }.clamp(bounds[0], bounds[1]); 2]
    } else {
        [lower, upper]
    };
    Some(supplies)
}

struct Work<'a> {
    rows: &'a Csr,
    /// Each row's bounds, until it is dropped.
    row_bounds: Vec<Option<[f64; 2]>>,
    bounds: Vec<[f64; 2]>,
    /// Whether a variable lies in a box, whose bounds can be changed.
    in_box: Vec<bool>,
    steps: Vec<Step>,
}

impl Work<'_> {
    fn is_fixed(&self, col: usize) -> bool {
        self.bounds[col][0] == self.bounds[col][1]
    }

    fn live(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.rows.row(row).filter(|&(col, value)| value != 0.0 && !self.is_fixed(col))
    }

    /// What the fixed variables add to a row, and the size of that sum's terms.
    fn constant(&self, row: usize) -> (f64, f64) {
        let terms = self
            .rows
            .row(row)
            .filter(|&(col, _)| self.is_fixed(col))
            .map(|(col, value)| value * self.bounds[col][0]);
        terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
    }

    /// The bounds on a row's live part. What cancels to rounding is zero.
    fn shifted(&self, row: usize, bounds: [f64; 2]) -> [f64; 2] {
        let (constant, size) = self.constant(row);
        bounds.map(|bound| if (bound - constant).abs() <= ROUNDING * size { 0.0 } else { bound - constant })
    }

    /// Returns whether the row can go.
    fn absorb(&mut self, row: usize, bounds: [f64; 2]) -> bool {
        let (live, [lower, upper]): (Vec<_>, _) =
            (self.live(row).take(2).collect(), self.shifted(row, bounds));
        match live[..] {
            [] => lower <= 0.0 && 0.0 <= upper,
            [(col, factor)] if self.in_box[col] => {
                let supplies = tighten(&mut self.bounds[col], [lower, upper], factor);
                self.steps.extend(supplies.map(|supplies| Step {
                    row,
                    target: Target::Variable(col),
                    factor,
                    supplies,
                }));
                supplies.is_some()
            }
            _ => lower.is_infinite() && upper.is_infinite(),
        }
    }

    fn absorb_short_rows(&mut self) {
        for _ in 0..MOST_PASSES {
            let before = self.steps.len();
            for row in 0..self.rows.rows() {
                self.row_bounds[row] = self.row_bounds[row].filter(|&bounds| !self.absorb(row, bounds));
            }
            if self.steps.len() == before {
                break;
            }
        }
    }

    /// From here on the rows' bounds are those of their live parts.
    fn merge_parallel_rows(&mut self) {
        let mut seen: HashMap<Vec<(usize, u64)>, (usize, f64)> = HashMap::new();
        for row in 0..self.rows.rows() {
            let Some(bounds) = self.row_bounds[row].map(|bounds| self.shifted(row, bounds)) else { continue };
            self.row_bounds[row] = Some(bounds);
            let Some((_, lead)) = self.live(row).next() else { continue };
            let (first, first_lead) = *seen
                .entry(self.live(row).map(|(col, value)| (col, (value / lead).to_bits())).collect())
                .or_insert((row, lead));
            let (target, factor) =
                (self.row_bounds[first].as_mut().filter(|_| first != row), lead / first_lead);
            if let Some(supplies) = target.and_then(|target| tighten(target, bounds, factor)) {
                self.steps.push(Step { row, target: Target::Row(first), factor, supplies });
                self.row_bounds[row] = None;
            }
        }
    }
}

impl Presolve {
    /// The presolved problem has one sparse group of rows. So a large dense matrix, or one that is
    /// split among ranks, is left as it is.
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let is_large = |rows: &Constraints| rows.matrix.is_dense() && rows.matrix.stored() > LARGE;
        if problem.constraints.is_empty() || problem.is_split() || problem.constraints.iter().any(is_large) {
            return None;
        }
        let (n, (lower, upper)) = (problem.variables, problem.bounds());
        let (mut rows, mut row_bounds) = (Csr::with_width(n), Vec::new());
        for group in &problem.constraints {
            let entries = group.matrix.sparse_rows();
            (0..group.rows()).for_each(|row| rows.push_row(entries.row(row)));
            row_bounds.extend((0..group.rows()).map(|row| Some([group.lower.at(row), group.upper.at(row)])));
        }
        let in_box = problem
            .blocks
            .iter()
            .flat_map(|block| block.range.clone().map(|_| matches!(block.shape, Shape::Box { .. })))
            .collect();
        let mut work = Work {
            rows: &rows,
            row_bounds,
            bounds: (0..n).map(|i| [lower.at(i), upper.at(i)]).collect(),
            in_box,
            steps: Vec::new(),
        };
        work.absorb_short_rows();
        work.merge_parallel_rows();

        let side = |bounds: &[[f64; 2]], end: usize| {
            bounds.iter().map(|bounds| bounds[end]).collect::<Vec<f64>>().into()
        };
        let (kept, bounds): (Vec<usize>, Vec<[f64; 2]>) =
            work.row_bounds.iter().enumerate().filter_map(|(row, bounds)| Some((row, (*bounds)?))).unzip();
        let mut matrix = Csr::with_width(n);
        kept.iter().for_each(|&row| matrix.push_row(work.live(row)));
        let constraints = (!kept.is_empty()).then(|| Constraints {
            matrix: Matrix::sparse(matrix),
            lower: side(&bounds, 0),
            upper: side(&bounds, 1),
        });
        let tightened = |Block { range, shape }: &Block| {
            let own = &work.bounds[range.clone()];
            let is_changed = matches!(shape, Shape::Box { .. }) && !work.steps.is_empty();
            Block {
                range: range.clone(),
                shape: if is_changed {
                    Shape::Box { lower: side(own, 0), upper: side(own, 1) }
                } else {
                    shape.clone()
                },
            }
        };
        let presolved = Problem {
            blocks: problem.blocks.iter().map(tightened).collect(),
            constraints: constraints.into_iter().collect(),
            ..problem.clone()
        };
        let steps = work.steps;
        Some((Self { problem: problem.clone(), rows, kept, steps }, presolved))
    }

    /// The entries for the rows that are kept.
    pub fn of_kept_rows(&self, values: &[f64]) -> Vec<f64> {
        self.kept.iter().filter_map(|&row| values.get(row).copied()).collect()
    }

    /// Gives each multiplier back to the row that supplied its bound, last step first.
    fn multipliers(&self, point: &Point) -> Vec<f64> {
        let mut y = vec![0.0; self.rows.rows()];
        self.kept.iter().zip(&point.y).for_each(|(&row, &multiplier)| y[row] = multiplier);
        let to_rows =
            self.steps.iter().rev().take_while(|step| matches!(step.target, Target::Row(_))).count();
        let (bounds, merges) = self.steps.split_at(self.steps.len() - to_rows);
        let takes = |step: &Step, multiplier: f64| step.supplies[usize::from(multiplier < 0.0)];
        for step in merges.iter().rev() {
            if let Target::Row(first) = step.target
                && takes(step, y[first])
            {
                y[step.row] = std::mem::take(&mut y[first]) / step.factor;
            }
        }
        if bounds.is_empty() {
            return y;
        }
        let mut costs = gradient(&self.problem, point);
        let charge = |costs: &mut [f64], row: usize, multiplier: f64| {
            self.rows.row(row).for_each(|(col, value)| costs[col] -= value * multiplier)
        };
        y.iter().enumerate().for_each(|(row, &multiplier)| charge(&mut costs, row, multiplier));
        for step in bounds.iter().rev() {
            if let Target::Variable(col) = step.target
                && takes(step, costs[col])
            {
                y[step.row] = costs[col] / step.factor;
                charge(&mut costs, step.row, y[step.row]);
                costs[col] = 0.0;
            }
        }
        y
    }
}

impl Rewriting for Presolve {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        Point::new(x, self.of_kept_rows(&y))
    }

    fn back(&self, point: Point) -> Point {
        Point { y: self.multipliers(&point), ..point }
    }
}
