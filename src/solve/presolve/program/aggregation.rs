//! Subtracts an equality from the other rows of one of its variables, which is then a singleton column.
//!
//! That pays if the equality can then go too: if it has two entries, or if it keeps the variable within its bounds.

use super::{PIVOT, Program, times};
use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::method::Point;
use crate::method::accuracy::NOISE;
use crate::problem::{Csr, Matrix};
use crate::solve::rewrite::Rewriting;

/// Longer rows would make long columns.
const LONGEST: usize = 8;

/// The multiple of each pivot row that was added to each row.
pub(super) struct Aggregation(Matrix);

/// The variable to solve an equality for.
fn pivot(
    program: &Program,
    columns: &Csr,
    row: usize,
    is_free: impl Fn(usize) -> bool,
) -> Option<(usize, f64)> {
    let (entries, [side, other], len) =
        (|| program.rows.row(row), program.ranges[row], program.rows.span(row).len());
    (side == other && (2..=LONGEST).contains(&len)).then_some(())?;
    let least = PIVOT * program.largest(entries());
    let suits = |&(col, entry): &(usize, f64)| {
        let is_implied = || {
            let [low, high] = program.activity(entries().filter(|other| other.0 != col)).0;
            let ([low, high], [lower, upper]) =
                (times(entry.recip(), [side - high, side - low]), program.bounds[col]);
            lower <= low && high <= upper
        };
        let others = columns.span(col).len() - 1;
        let adds_no_entries = others * (len - 1) <= others + len;
        others > 0
            && adds_no_entries
            && is_free(col)
            && entry.abs() * program.sizes[col] >= least
            && (len == 2 || is_implied())
    };
    entries().filter(suits).min_by_key(|entry| columns.span(entry.0).len())
}

impl Aggregation {
    pub fn of(program: &mut Program) -> Option<Self> {
        let (columns, count) = (program.rows.transposed(), program.ranges.len());
        // No pivot's row has another's variable, so they do not change each other.
        let (mut pivots, mut is_met) = (vec![None; columns.rows()], vec![false; columns.rows()]);
        for row in 0..count {
            if program.rows.row(row).all(|(col, _)| pivots[col].is_none())
                && let Some((col, entry)) = pivot(program, &columns, row, |col| !is_met[col])
            {
                pivots[col] = Some((row, entry));
                program.rows.row(row).for_each(|(col, _)| is_met[col] = true);
            }
        }
        pivots.iter().find(|pivot| pivot.is_some())?;
        let (mut multiples, mut terms) = (Vec::new(), Vec::new());
        for row in 0..count {
            for (col, entry) in program.rows.row(row) {
                let Some((source, pivot)) = pivots[col].filter(|pivot| pivot.0 != row) else {
                    terms.push((row as u32, col as u32, entry));
                    continue;
                };
                let (factor, side) = (-entry / pivot, program.ranges[source][0]);
                multiples.push((row as u32, source as u32, factor));
                let others = program.rows.row(source).filter(|other| other.0 != col);
                terms.extend(others.map(|(other, entry)| (row as u32, other as u32, factor * entry)));
                program.ranges[row] = program.ranges[row].map(|end| sum(end, factor * side));
            }
        }
        let sums = Csr::from_entries(count, columns.rows(), &terms);
        terms.iter_mut().for_each(|term| term.2 = term.2.abs());
        let (sizes, mut rows) =
            (Csr::from_entries(count, columns.rows(), &terms), Csr::with_width(columns.rows()));
        for row in 0..count {
            let left = sums.row(row).zip(sizes.row(row)).filter(|(sum, size)| sum.1.abs() > NOISE * size.1);
            rows.push_row(left.map(|entry| entry.0));
        }
        program.rows = rows;
        Some(Self(Matrix::sparse(Csr::from_entries(count, count, &multiples))))
    }

    fn moved(&self, sign: f64, mut point: Point) -> Point {
        if !point.y.is_empty() {
            multiply_add(&self.0, Product::Transposed, sign, &point.y.clone(), &mut point.y);
        }
        point
    }
}

/// What cancels to rounding is zero.
pub(super) fn sum(a: f64, b: f64) -> f64 {
    if b.is_finite() && (a + b).abs() <= NOISE * b.abs() { 0.0 } else { a + b }
}

impl Rewriting for Aggregation {
    fn forward(&self, point: Point) -> Point {
        self.moved(-1.0, point)
    }

    fn back(&self, point: Point) -> Point {
        self.moved(1.0, point)
    }
}
