//! The pattern that is left of a sparse system, once the nodes that need no ordering are eliminated.
//!
//! The nodes are the variables, the terms' rows and the constraints. Those that go first are not joined to each other:
//! either the variables with a diagonal metric and a short column, or the terms' short rows. Each leaves a clique.

use super::choice::{SPARSE_PENALTY, sparse_flops};
use super::ldlt::{MOST_ENTRIES, lower_triangle};
use super::ordering::Order;
use super::system::Pattern;
use crate::parallel;
use crate::problem::{Csr, Matrix, NONE};

/// A column or a row is short up to this many entries, or up to the root of the number that it could have.
const SHORT: usize = 40;

/// Cliques of fewer entries in all are not worth a second ordering.
const FEW_ENTRIES: f64 = 5e4;

pub(super) struct Schur {
    /// The number of nodes, and those that are left.
    pub all: usize,
    pub nodes: Vec<usize>,
    /// Their lower triangle, with the entries that they had among themselves and zeros for the cliques.
    pub lower: Csr,
    /// The clique of each variable, or else of each of the terms' rows. It is empty for one that is left.
    pub links: Csr,
    pub eliminates_rows: bool,
    /// The squares of the cliques' sizes, and of all the nodes' degrees.
    cliques: f64,
    pub squares: usize,
}

fn squares(lines: &Csr, chosen: impl Iterator<Item = usize>) -> f64 {
    chosen.map(|line| (lines.span(line).len() as f64).powi(2)).sum()
}

impl Schur {
    /// The complement with its minimum-degree order. Where a few long columns would make much of the pattern, it is tried
    /// with those set aside too, side by side. That is less stable, and so must save a third of the price.
    pub fn ordered(pattern: &Pattern, budget: f64) -> Option<(Self, Order)> {
        let mut lengths = vec![0.0f64; pattern.variables];
        for rows in pattern.constraints.iter().filter(|rows| !rows.is_dense()) {
            rows.for_each_entry(|_, col, _| lengths[col] += 1.0);
        }
        let (usual, longest) = (
            2.0 * lengths.iter().sum::<f64>() / lengths.len() as f64,
            SHORT.max(pattern.constraint_rows().isqrt()) as f64,
        );
        let above = |least: f64| {
            lengths.iter().filter(|&&own| least < own && own <= longest).map(|own| own * own).sum::<f64>()
        };
        let ordered = |longest: usize| {
            let own = Self::of(pattern, budget, longest)?;
            let order = pattern.halt.orders.minimum_degree(&own.lower);
            Some((own, order))
        };
        if 3.0 * above(usual) <= above(0.0) || above(usual) < FEW_ENTRIES {
            return ordered(usize::MAX);
        }
        let price =
            |own: &Option<(Self, Order)>| own.as_ref().map_or(f64::INFINITY, |own| own.0.price(&own.1));
        let (plain, other) = parallel::join(|| ordered(usize::MAX), || ordered(usual as usize));
        if 1.5 * price(&other) < price(&plain) { other } else { plain }
    }

    /// No node with more entries than `longest` goes first. Nothing if a factorisation is sure to exceed the budget.
    pub fn of(pattern: &Pattern, budget: f64, longest: usize) -> Option<Self> {
        let (n, curved, sizes) = (pattern.variables, pattern.curved_rows(), || {
            pattern.cones.iter().map(|range| range.len() as f64)
        });
        if sizes().map(|size| size.powi(3) / 3.0).sum::<f64>() > budget
            || sizes().map(|size| size * size).sum::<f64>() > 0.1 * MOST_ENTRIES
        {
            return None;
        }
        let (hessian, stack) = (
            lower_triangle(n, &pattern.quadratics, &pattern.cones),
            Matrix::stacked(&pattern.all_rows(), n, &[]),
        );
        let mut rows = stack.sparse_rows().into_owned();
        rows.cols = n;
        let (m, columns, mut is_coupled) = (rows.rows(), rows.transposed(), vec![false; n]);
        for i in (0..n).filter(|&i| hessian.span(i).len() > 1) {
            hessian.row(i).for_each(|(j, _)| is_coupled[j] = true);
        }
        // A variable with an entry in Q or in a cone stays, for its diagonal is not the metric's alone.
        (0..n).for_each(|i| is_coupled[i] |= hessian.get(i, i) != 0.0);
        pattern.cones.iter().for_each(|range| is_coupled[range.clone()].fill(true));
        let is_short_column =
            |col: usize| !is_coupled[col] && columns.span(col).len() <= SHORT.max(m.isqrt()).min(longest);
        let is_short_row = |row: usize| row < curved && rows.span(row).len() <= SHORT.max(n.isqrt());
        // A constraint is factorised best after its variables.
        let eliminates_rows = match m == curved {
            true => squares(&rows, 0..m) <= squares(&columns, 0..n) || is_coupled.contains(&true),
            false => curved > n,
        };
        let is_early = |node: usize| {
            longest > 0
                && if eliminates_rows {
                    node >= n && is_short_row(node - n)
                } else {
                    node < n && is_short_column(node)
                }
        };
        let (nodes, mut numbers) =
            (Vec::from_iter((0..n + m).filter(|&node| !is_early(node))), vec![NONE; n + m]);
        (0..).zip(&nodes).for_each(|(number, &node)| numbers[node] = number);
        let (lines, count, first, across) =
            if eliminates_rows { (&rows, curved, n, 0) } else { (&columns, n, 0, n) };
        let mut links = Csr::with_width(nodes.len());
        for line in 0..count {
            let entries = lines.row(line).take(if numbers[first + line] == NONE { usize::MAX } else { 0 });
            links.push_row(entries.map(|(other, value)| (numbers[across + other] as usize, value)));
        }
        let cliques = squares(&links, 0..count);
        (SPARSE_PENALTY * cliques <= budget).then_some(())?;
        // The flops are least if the entries are spread evenly.
        let most = (budget * nodes.len() as f64).sqrt().min(0.1 * MOST_ENTRIES);
        let (members, mut lower) = (links.transposed(), Csr::with_width(nodes.len()));
        let (mut seen, mut values, mut row) =
            (vec![usize::MAX; nodes.len()], vec![0.0; nodes.len()], Vec::new());
        for (i, &node) in nodes.iter().enumerate() {
            let mut join =
                |j: usize| row.extend((std::mem::replace(&mut seen[j], i) != i).then_some(j as u64));
            let own = if node < n { hessian.row(node) } else { rows.row(node - n) };
            for (other, value) in own.filter(|entry| numbers[entry.0] != NONE) {
                values[numbers[other] as usize] = value;
                join(numbers[other] as usize);
            }
            join(i);
            for (clique, _) in members.row(i) {
                links.row(clique).take_while(|other| other.0 < i).for_each(|other| join(other.0));
            }
            row.sort_unstable();
            lower.push_row(row.drain(..).map(|j| (j as usize, std::mem::take(&mut values[j as usize]))));
            (lower.values.len() as f64 <= most).then_some(())?;
        }
        let squares = squares(&rows, 0..m) + squares(&columns, 0..n) + 4.0 * squares(&hessian, 0..n);
        Some(Self { all: n + m, nodes, lower, links, eliminates_rows, cliques, squares: squares as usize })
    }

    /// The time that it takes to form and to factorise in this order, in dense flops.
    pub fn price(&self, order: &Order) -> f64 {
        SPARSE_PENALTY * self.cliques + sparse_flops(order.flops, order.entries)
    }
}
