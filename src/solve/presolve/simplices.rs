//! Finds simplices: equalities that each fix the sum of some non-negative variables, and together cover each once.

use super::subset::{RowSubset, in_variables};
use crate::method::Point;
use crate::order::sort_by_number;
use crate::problem::{Block, Kind, NONE, Problem, Shape, Substitution, Values, limits};
use crate::solve::rewrite::{Duals, LARGE, NEAR, Rewriting};

fn shape(sizes: Vec<usize>, totals: Vec<f64>) -> Shape {
    match totals[..] {
        [total] => Shape::Simplex { total, at_most: false },
        _ => Shape::Simplices { sizes, totals: Values::compact(totals) },
    }
}

/// Makes one block of a domain that is nothing but simplices.
pub(super) fn join(problem: &mut Problem) {
    if problem.blocks.len() == 1 {
        return;
    }
    let budgets = |block: &Block| block.shape.budgets(block.range.len()).filter(|_| !block.shape.has_slack());
    let Some(all) = problem.blocks.iter().map(budgets).collect::<Option<Vec<_>>>() else { return };
    let (sizes, totals): (Vec<usize>, Vec<f64>) =
        all.iter().flat_map(|own| own.blocks()).map(|(part, total)| (part.len(), total)).unzip();
    // One block is mostly scaled by one factor.
    if all.iter().all(|own| (1.0 / NEAR..NEAR).contains(&(own.totals[0] / totals[0]))) {
        problem.blocks = vec![Block { range: 0..problem.variables, shape: shape(sizes, totals) }];
    }
}

pub(super) struct RowsToSimplices {
    /// The row of each simplex, with the entry that its variables share there.
    sums: Vec<(usize, f64)>,
    rows: RowSubset,
    /// The order in which each simplex is a run of variables, unless they have it already.
    order: Option<Substitution>,
}

/// A row that fixes a sum.
struct Candidate {
    row: usize,
    members: Vec<u32>,
    entry: f64,
    total: f64,
}

fn candidates(problem: &Problem) -> Vec<Candidate> {
    let (mut found, mut top, (lower, upper)) = (Vec::new(), 0, limits(&problem.blocks));
    for group in &problem.constraints {
        // The other rows would have to be copied, and a dense system gains nothing from having one less.
        let is_costly = !group.matrix.is_sparse() && group.rows() > 1 && group.matrix.stored() > LARGE;
        let is_fixed = |row: &usize| group.lower.at(*row) == group.upper.at(*row);
        if lower.are(0.0) && !is_costly && (0..group.rows()).any(|row| is_fixed(&row)) {
            let entries = group.matrix.sparse_rows();
            let candidate = |row: usize| {
                let (members, values) =
                    (&entries.indices[entries.span(row)], &entries.values[entries.span(row)]);
                let (entry, total) = (*values.first()?, group.lower.at(row) / values[0]);
                let is_a_sum = total > 0.0 && total.is_finite() && values.iter().all(|&value| value == entry);
                (is_a_sum && members.iter().all(|&i| upper.at(i as usize) >= total)).then(|| Candidate {
                    row: top + row,
                    members: members.to_vec(),
                    entry,
                    total,
                })
            };
            found.extend((0..group.rows()).filter(is_fixed).filter_map(candidate));
        }
        top += group.rows();
    }
    found
}

/// The variables by their simplices. Within each they follow the sparse rows, so that a table is one again.
fn order(problem: &Problem, sums: &[Candidate], mut holders: Vec<u32>) -> Vec<usize> {
    const BATCH: usize = 256;
    let starts = sums.iter().scan(0, |end, sum| Some(std::mem::replace(end, *end + sum.members.len())));
    let (mut next, mut order, mut left) = (Vec::from_iter(starts), vec![0; holders.len()], holders.len());
    let mut place = |variables: &[u32]| {
        for batch in variables.chunks(BATCH) {
            if left == 0 {
                break;
            }
            // Taking a whole batch's simplices first lets their misses of the cache overlap.
            let mut taken = [NONE; BATCH];
            taken.iter_mut().zip(batch).for_each(|(own, &i)| std::mem::swap(own, &mut holders[i as usize]));
            for (&i, simplex) in batch.iter().zip(taken).filter(|own| own.1 != NONE) {
                order[next[simplex as usize]] = i as usize;
                (next[simplex as usize], left) = (next[simplex as usize] + 1, left - 1);
            }
        }
    };
    let matrices = problem
        .constraints
        .iter()
        .map(|rows| &rows.matrix)
        .chain(problem.terms.iter().filter_map(Kind::matrix));
    for matrix in matrices.filter(|matrix| matrix.is_sparse()) {
        place(&matrix.sparse_rows().indices);
    }
    sums.iter().for_each(|sum| place(&sum.members));
    order
}

impl RowsToSimplices {
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        // Kinks of the variables are native on a box only.
        (problem.is_on_a_box() && problem.nonsmooth.is_empty()).then_some(())?;
        // Scaling steps meet the margins of an entropy in any order, and for less than a copy would cost. Only a table of two
        // margins, which has as many variables as pairs of rows, gains by one.
        let (n, sparse) =
            (problem.variables, || problem.constraints.iter().filter(|rows| !rows.matrix.is_dense()));
        let has_entropy = problem
            .terms
            .iter()
            .filter_map(Kind::as_sum)
            .any(|sum| sum.matrix.is_none() && sum.curve.is_an_entropy());
        let has_many_margins =
            sparse().map(|rows| rows.matrix.stored()).sum::<usize>() > 2 * n || problem.rows().pow(2) < 4 * n;
        (!(has_entropy
            && has_many_margins
            && sparse().any(|rows| rows.rows() > 1 && rows.matrix.stored() > LARGE.max(n))))
        .then_some(())?;
        let mut sums = candidates(problem);
        (sums.iter().map(|sum| sum.members.len()).sum::<usize>() >= n).then_some(())?;
        sort_by_number(&mut sums, |sum| {
            f64::from(sum.members[0]) + f64::from(sum.members[sum.members.len() - 1]) / n as f64
        });
        let (mut holders, mut count) = (vec![NONE; n], 0);
        sums.retain(|sum| {
            let is_apart = sum.members.iter().all(|&i| holders[i as usize] == NONE);
            sum.members.iter().filter(|_| is_apart).for_each(|&i| holders[i as usize] = count);
            count += u32::from(is_apart);
            is_apart
        });
        (!holders.contains(&NONE)).then_some(())?;
        let mut is_kept = vec![true; problem.rows()];
        sums.iter().for_each(|sum| is_kept[sum.row] = false);
        let (rows, constraints) = RowSubset::of(problem, |row| is_kept[row]);
        let (sizes, totals) = sums.iter().map(|sum| (sum.members.len(), sum.total)).unzip();
        let own = Problem {
            blocks: vec![Block { range: 0..n, shape: shape(sizes, totals) }],
            constraints,
            ..problem.clone()
        };
        let order = (!holders.is_sorted()).then(|| Substitution::subset(n, order(&own, &sums, holders)));
        let own = order.iter().fold(own, |own, order| in_variables(&own, order));
        Some((Self { sums: sums.iter().map(|sum| (sum.row, sum.entry)).collect(), rows, order }, own))
    }

    fn in_order(&self, values: Vec<f64>) -> Vec<f64> {
        self.order.iter().fold(values, |values, order| order.expand(&values))
    }
}

impl Rewriting for RowsToSimplices {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        self.rows.forward(Point::new(self.order.iter().fold(x, |x, order| order.pull_back(|i| x[i])), y))
    }

    fn back(&self, point: Point) -> Point {
        self.rows.back(Point { x: self.in_order(point.x), ..point })
    }

    fn back_duals(&self, duals: Duals) -> Duals {
        let mut y = self.rows.expand(&duals.y);
        self.sums.iter().zip(&duals.totals).for_each(|(&(row, entry), total)| y[row] = total / entry);
        Duals { y, reduced: self.in_order(duals.reduced), totals: Vec::new(), ..duals }
    }
}
