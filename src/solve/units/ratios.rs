//! The ratios between the sizes of the variables that rows connect: those at which the entries of
//! the matrix are most alike.

use super::{exp, lengths, log};
use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::halt::Halt;
use crate::problem::{Block, Kind, Problem, Shape, Simplices};
use crate::solve::rewrite::LARGE;

/// Sweeps of geometric means end when the sizes change by less than this power of 2 on average.
const SETTLED: f64 = 0.05;
const MOST_SWEEPS: usize = 40;
/// Entries that are tiny in their own right, as high powers are, mislead those. So sweeps of arithmetic
/// means follow, until no size changes by more than this power of 2.
const BALANCED: f64 = 0.25;
/// A dense matrix whose columns' lengths differ by more than this power of 2 gets another sweep.
const UNEVEN: f64 = 4.0;
const MOST_DENSE_SWEEPS: usize = 4;

pub(super) struct Ratios {
    /// The logarithm of each variable's size, up to a constant in each part.
    pub logs: Vec<f64>,
    /// For each variable and then each row, the first variable of its connected part.
    pub parts: Vec<u32>,
    /// The logarithm of the sum of each row's terms at those sizes.
    pub row_logs: Vec<f64>,
}

/// An entry that ties a row to the first variable of its set.
struct Edge {
    row: u32,
    node: u32,
    log: f32,
}

/// For each variable, the first of those that share its size. A ball need not be filled, so it says no
/// more of the ratios than a box does; but one that ranks share is surveyed as one.
fn nodes(problem: &Problem) -> Vec<u32> {
    let mut nodes: Vec<u32> = (0..problem.variables as u32).collect();
    let is_apart = |shape: &Shape| {
        matches!(shape, Shape::Box { .. }) || (shape.radius().is_some() && !problem.is_split())
    };
    for Block { range, shape } in problem.blocks.iter().filter(|block| !is_apart(&block.shape)) {
        let parts = shape.budgets(range.len()).unwrap_or_else(|| Simplices::new(&[range.len()], vec![0.0]));
        parts
            .blocks()
            .for_each(|(part, _)| nodes[range.start..][part.clone()].fill((range.start + part.start) as u32));
    }
    for (variables, _) in problem.terms.iter().filter_map(Kind::as_log_det) {
        let first = nodes[variables.start];
        nodes[variables].fill(first);
    }
    nodes
}

pub(super) fn of(problem: &Problem, halt: &Halt) -> Ratios {
    let is_dense = |rows: &crate::problem::Constraints| {
        !rows.matrix.is_sparse() && (rows.matrix.stored() > LARGE || problem.is_split())
    };
    let nodes = nodes(problem);
    if problem.constraints.iter().any(is_dense) {
        by_lengths(problem, &nodes)
    } else {
        by_means(problem, nodes, halt)
    }
}

/// Least squares on the logarithms of the entries (Curtis and Reid 1972), which undoes any scaling
/// that the model came with.
fn by_means(problem: &Problem, nodes: Vec<u32>, halt: &Halt) -> Ratios {
    let (n, m, (lower, upper)) = (problem.variables, problem.rows(), problem.bounds());
    if m == 0 {
        return Ratios { logs: vec![0.0; n], parts: nodes, row_logs: Vec::new() };
    }
    let (mut edges, mut top) = (Vec::new(), 0);
    for rows in &problem.constraints {
        rows.matrix.for_each_entry(|row, col, value| {
            if lower.at(col) < upper.at(col)
                && (rows.lower.at(row).is_finite() || rows.upper.at(row).is_finite())
            {
                edges.push(Edge { row: (top + row) as u32, node: nodes[col], log: log(value) as f32 });
            }
        });
        top += rows.rows();
    }
    let (mut row_counts, mut counts) = (vec![0.0f64; m], vec![0.0f64; n]);
    for edge in &edges {
        row_counts[edge.row as usize] += 1.0;
        counts[edge.node as usize] += 1.0;
    }
    let (mut rows, mut logs) = (vec![0.0; m], vec![0.0; n]);
    // Folds the scaled entries of each row, or of each column.
    let fold = |rows: &[f64], logs: &[f64], by_rows: bool, join: fn(f64, f64) -> f64| {
        let mut folded = vec![0.0; if by_rows { m } else { n }];
        for &Edge { row, node, log } in &edges {
            let slot = &mut folded[if by_rows { row } else { node } as usize];
            *slot = join(*slot, f64::from(log) + logs[node as usize] - rows[row as usize]);
        }
        folded
    };
    for _ in (0..MOST_SWEEPS).take_while(|_| !halt.is_due()) {
        let sums = fold(&rows, &logs, true, |a, b| a + b);
        (0..m).for_each(|row| rows[row] += sums[row] / row_counts[row].max(1.0));
        let sums = fold(&rows, &logs, false, |a, b| a + b);
        (0..n).for_each(|col| logs[col] -= sums[col] / counts[col].max(1.0));
        if sums.iter().map(|sum| sum.abs()).sum::<f64>() <= SETTLED * edges.len() as f64 {
            break;
        }
    }
    let add = |sum: f64, entry: f64| sum + exp(entry);
    let log_mean = |sum: f64, count: f64| if count > 0.0 { log(sum / count) } else { 0.0 };
    for _ in (0..MOST_SWEEPS).take_while(|_| !halt.is_due()) {
        let sums = fold(&rows, &logs, true, add);
        (0..m).for_each(|row| rows[row] += log_mean(sums[row], row_counts[row]));
        let sums = fold(&rows, &logs, false, add);
        (0..n).for_each(|col| logs[col] -= log_mean(sums[col], counts[col]));
        if (0..n).all(|col| log_mean(sums[col], counts[col]).abs() <= BALANCED) {
            break;
        }
    }
    let sums = fold(&rows, &logs, true, add);
    let links = edges.iter().map(|edge| (n as u32 + edge.row, edge.node));
    Ratios {
        logs: nodes.iter().map(|&node| logs[node as usize]).collect(),
        row_logs: (0..m).map(|row| rows[row] + log(sums[row])).collect(),
        parts: connected_parts(nodes.iter().copied().chain(n as u32..(n + m) as u32).collect(), links),
    }
}

/// Evens out the lengths of the rows and the columns, by products alone. A dense matrix connects
/// everything, and settles in a sweep or two.
fn by_lengths(problem: &Problem, nodes: &[u32]) -> Ratios {
    let (n, mut logs) = (problem.variables, vec![0.0; problem.variables]);
    let rows_at = |logs: &[f64]| {
        let sizes = logs.iter().map(|&logarithm| exp(logarithm)).collect::<Vec<_>>().into();
        problem.constraints.iter().map(|rows| lengths(problem, &rows.matrix, &sizes)).collect::<Vec<_>>()
    };
    let mut rows = rows_at(&logs);
    // The columns of a set are not scaled apart, and those of a lone one not at all.
    for _ in (0..MOST_DENSE_SWEEPS).filter(|_| problem.anywhere(nodes[n - 1] > 0)) {
        let mut squares = vec![0.0; n];
        for (group, lengths) in problem.constraints.iter().zip(&rows) {
            let weights: Vec<f64> =
                lengths.iter().map(|&length| if length > 0.0 { length.powi(-2) } else { 0.0 }).collect();
            multiply_add(&group.matrix, Product::SquaredTransposed, 1.0, &weights, &mut squares);
        }
        let mut pooled = vec![(0.0, 0.0); n];
        nodes.iter().zip(&squares).for_each(|(&node, square)| {
            pooled[node as usize] = (pooled[node as usize].0 + square, pooled[node as usize].1 + 1.0)
        });
        let (even, mut change) = (problem.rows() as f64 / problem.all_variables() as f64, 0.0f64);
        for (own, (sum, count)) in logs.iter_mut().zip(nodes.iter().map(|&node| pooled[node as usize])) {
            let new = if sum > 0.0 { 0.5 * log(even * count / sum) } else { *own };
            (change, *own) = (change.max((new - *own).abs()), new);
        }
        if problem.greatest(change) <= UNEVEN {
            break;
        }
        rows = rows_at(&logs);
    }
    let root = 0.5 * log(problem.all_variables() as f64);
    Ratios {
        logs,
        parts: vec![0; n + problem.rows()],
        row_logs: rows.concat().into_iter().map(|length| log(length) + root).collect(),
    }
}

/// For each node, the first node of its connected part. Each starts with a parent no later than itself.
fn connected_parts(mut parents: Vec<u32>, links: impl Iterator<Item = (u32, u32)>) -> Vec<u32> {
    for (a, b) in links {
        let [a, b] = [a, b].map(|mut node| {
            while parents[node as usize] != node {
                parents[node as usize] = parents[parents[node as usize] as usize];
                node = parents[node as usize];
            }
            node
        });
        parents[a.max(b) as usize] = a.min(b);
    }
    (0..parents.len()).for_each(|node| parents[node] = parents[parents[node] as usize]);
    parents
}
