//! The sparse system of a cone program: (Q + H)·Δx − AᵀΔy = rhs and A·Δx = residual, for a block-diagonal H.
//!
//! A block whose variables each stand in one row alone only names those rows. It is eliminated, and leaves −H⁻¹ among
//! them. So a cone of Ax + b costs the same as one of variables.

use std::ops::Range;

use super::choice::{FLOPS_PER_READ, sparse_flops};
use super::ldlt::{Ldlt, Pivoting};
use super::ordering::ranks;
use super::refinement::Refinable;
use crate::geometry::{BlockMetric, combination, dot};
use crate::halt::{FLOPS_PER_ENTRY, Halt};
use crate::method::Form;
use crate::problem::{Cone, Csr, NONE};

/// What each pivot is moved away from 0 by, which makes the matrix quasi-definite. Refinement takes it out again.
const REGULARISATION: f64 = 1e-8;
/// A pivot below the first of these is lost in rounding, and is replaced by the second.
const PIVOTS: [f64; 2] = [1e-13, 2e-7];
/// A longer second-order cone is a diagonal and two more nodes (Domahidi, Chu and Boyd 2013).
const LONGEST_DENSE: usize = 5;

struct Block {
    range: Range<usize>,
    is_eliminated: bool,
    /// The first of its own two nodes, if it has any.
    extra: Option<usize>,
}

/// The nodes are the variables that are left, the rows, and those of the long cones.
struct Nodes {
    /// Each variable's own node with the factor 1, or else its row's with its entry there.
    of_variables: Vec<(usize, f64)>,
    rows: Range<usize>,
    blocks: Vec<Block>,
    /// The variables in no cone that have a bound.
    bounded: Vec<usize>,
    signs: Vec<i8>,
}

pub(crate) struct Kkt {
    nodes: Nodes,
    ldlt: Ldlt,
    /// Each node's place in the order of elimination, and the sign of each place's pivot.
    places: Vec<u32>,
    signs: Vec<i8>,
    /// The entries of Q and A, and where each entry of the metric is added to those.
    template: Vec<f64>,
    slots: Vec<u32>,
    /// The diagonal without its regularisation.
    pivots: Vec<f64>,
    flops: f64,
}

/// H on the variables that have bounds, and on each cone.
pub(crate) struct Metric<'a> {
    pub diagonal: &'a [f64],
    pub cones: &'a [&'a BlockMetric],
}

pub(crate) struct Solved {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// H·Δx, in the cones alone.
    pub image: Vec<f64>,
}

impl Nodes {
    fn new(form: &Form, quadratic: &Csr, columns: &Csr) -> Self {
        let only_row = |i: usize| {
            let is_alone = columns.span(i).len() == 1 && quadratic.span(i).is_empty();
            columns.row(i).next().filter(|entry| is_alone && entry.1 != 0.0)
        };
        let block = |(range, _): &(Range<usize>, Cone)| {
            let rows = range.clone().map(|i| only_row(i).map(|entry| entry.0));
            let is_eliminated = only_row(range.start).is_some() && rows.is_sorted_by(|a, b| a < b);
            Block { range: range.clone(), is_eliminated, extra: None }
        };
        let mut blocks = Vec::from_iter(form.cones.iter().map(block));
        let bounded = Vec::from_iter(
            (0..form.variables).filter(|&i| form.lower.at(i).is_finite() || form.upper.at(i).is_finite()),
        );
        let mut stays = vec![true; form.variables];
        bounded.iter().for_each(|&i| stays[i] = only_row(i).is_none());
        blocks.iter().for_each(|block| stays[block.range.clone()].fill(!block.is_eliminated));
        let (first, mut next) = (stays.iter().filter(|&&stays| stays).count(), 0..);
        let node = |i: usize| match only_row(i).filter(|_| !stays[i]) {
            Some((row, entry)) => (first + row, entry),
            None => (next.next().unwrap_or(first), 1.0),
        };
        let of_variables = (0..form.variables).map(node).collect();
        let mut signs = [vec![1; first], vec![-1; columns.cols]].concat();
        for (block, (range, cone)) in blocks.iter_mut().zip(&form.cones) {
            if matches!(cone, Cone::SecondOrder) && range.len() > LONGEST_DENSE {
                block.extra = Some(signs.len());
                signs.extend(if block.is_eliminated { [-1, 1] } else { [1, -1] });
            }
        }
        Self { of_variables, rows: first..first + columns.cols, blocks, bounded, signs }
    }

    fn is_eliminated(&self, variable: usize) -> bool {
        self.of_variables[variable].0 >= self.rows.start
    }

    /// Visits one triangle of the metric's entries, always in the same order. Without a metric their values mean nothing.
    fn for_each_entry(&self, metric: Option<&Metric<'_>>, mut visit: impl FnMut(usize, usize, f64)) {
        for &i in &self.bounded {
            let ((node, entry), own) = (self.of_variables[i], metric.map_or(1.0, |own| own.diagonal[i]));
            visit(node, node, if self.is_eliminated(i) { -entry * entry / own } else { own });
        }
        for (index, &Block { ref range, is_eliminated, extra }) in self.blocks.iter().enumerate() {
            let (own, nodes) = (metric.map(|own| own.cones[index]), &self.of_variables[range.clone()]);
            let sign = if is_eliminated { -1.0 } else { 1.0 };
            let Some(extra) = extra else {
                for (i, j) in (0..nodes.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                    let entry = own.map_or(0.0, |own| own.entry(i, j, is_eliminated));
                    visit(nodes[i].0, nodes[j].0, sign * nodes[i].1 * nodes[j].1 * entry);
                }
                continue;
            };
            let parts = own.and_then(|own| Expansion::of(own, is_eliminated));
            // An error in the two nodes' rows reaches the others times ‖u‖, and so must count for that much in refinement.
            let length = parts.as_ref().map_or(1.0, |parts| parts.first[2].max(1.0));
            for (i, &(node, entry)) in nodes.iter().enumerate() {
                let [diagonal, down, up] = parts.as_ref().map_or([0.0; 3], |parts| parts.at(i));
                visit(node, node, sign * entry * entry * diagonal);
                visit(extra, node, length * entry * down);
                visit(extra + 1, node, length * entry * up);
            }
            visit(extra, extra, sign * length * length);
            visit(extra + 1, extra + 1, -sign * length * length);
        }
    }
}

/// A second-order cone's metric, or its inverse, as D − vvᵀ + uuᵀ for a diagonal D, with D − vvᵀ positive definite.
struct Expansion<'a> {
    axis: &'a [f64],
    /// D, v and u in the first entry. In the others D, and the multiples of the axis that v and u are.
    first: [f64; 3],
    others: [f64; 3],
}

impl<'a> Expansion<'a> {
    fn of(metric: &'a BlockMetric, inverted: bool) -> Option<Self> {
        let BlockMetric::Hyperbolic { scale, u: axis } = metric else { return None };
        let (scale, turn) = if inverted { (scale.recip(), -1.0) } else { (*scale, 1.0) };
        let (square, root) = (dot(axis, axis), scale.sqrt());
        let (corner, rest) = (0.5 / square, square - 0.5 / square);
        Some(Self {
            axis,
            first: [scale * corner, 0.0, root * rest.sqrt()],
            others: [
                scale,
                root * ((2.0 + 2.0 * corner) / rest).sqrt(),
                turn * root * 2.0 * axis[0] / rest.sqrt(),
            ],
        })
    }

    fn at(&self, i: usize) -> [f64; 3] {
        let [diagonal, down, up] = self.others;
        if i == 0 { self.first } else { [diagonal, down * self.axis[i], up * self.axis[i]] }
    }
}

impl Kkt {
    /// Takes Q with both triangles, and A by columns. Nothing if the factor does not fit the memory, or the run must stop.
    pub fn new(form: &Form, quadratic: &Csr, columns: &Csr, halt: &Halt) -> Option<Self> {
        let nodes = Nodes::new(form, quadratic, columns);
        let (order, node) = (nodes.signs.len(), |i: usize| nodes.of_variables[i].0 as u32);
        let mut entries = Vec::from_iter((0..order as u32).map(|node| (node, node, 0.0)));
        for i in (0..form.variables).filter(|&i| !nodes.is_eliminated(i)) {
            entries.extend(quadratic.row(i).filter(|own| own.0 <= i).map(|(j, own)| (node(i), node(j), own)));
            entries.extend(columns.row(i).map(|(row, own)| ((nodes.rows.start + row) as u32, node(i), own)));
        }
        let first = entries.len();
        nodes.for_each_entry(None, |i, j, _| entries.push((i.max(j) as u32, i.min(j) as u32, 0.0)));
        let lower = Csr::from_entries(order, order, &entries);
        let orders = halt.orders.clone();
        let (ldlt, flops) = halt.unless_stopped(FLOPS_PER_ENTRY * entries.len() as f64, move || {
            let order = orders.improved(orders.minimum_degree(&lower), &lower);
            let flops = sparse_flops(order.flops, order.entries);
            Some((Ldlt::new(&lower, order)?, flops))
        })??;
        let places = ranks(&ldlt.rows);
        let slot = |&(i, j, _): &(u32, u32, f64)| {
            let (i, j) = (places[i as usize], places[j as usize]);
            let span = ldlt.lower.span(i.max(j) as usize);
            u32::try_from(span.start + ldlt.lower.indices[span].partition_point(|&col| col < i.min(j)))
                .unwrap_or(NONE)
        };
        Some(Self {
            slots: entries[first..].iter().map(slot).collect(),
            signs: ldlt.rows.iter().map(|&node| nodes.signs[node]).collect(),
            template: ldlt.lower.values.clone(),
            pivots: vec![0.0; order],
            nodes,
            ldlt,
            places,
            flops,
        })
    }

    /// The row that each eliminated variable names, and its entry there.
    pub fn slacks(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let Nodes { of_variables, rows, .. } = &self.nodes;
        (0..)
            .zip(of_variables)
            .filter_map(|(i, &(node, entry))| Some((i, node.checked_sub(rows.start)?, entry)))
    }

    pub fn factorise(&mut self, metric: &Metric<'_>, halt: &Halt) -> Option<()> {
        let (values, mut slots) = (&mut self.ldlt.lower.values, self.slots.iter());
        values.copy_from_slice(&self.template);
        self.nodes.for_each_entry(Some(metric), |_, _, own| {
            slots.next().into_iter().for_each(|&slot| values[slot as usize] += own)
        });
        for (place, &sign) in self.signs.iter().enumerate() {
            self.pivots[place] = *self.ldlt.diagonal(place);
            *self.ldlt.diagonal(place) += f64::from(sign) * REGULARISATION;
        }
        halt.spend(self.flops / FLOPS_PER_READ);
        let pivoting = Pivoting { signs: &self.signs, least: PIVOTS[0], replacement: PIVOTS[1] };
        self.ldlt.factorise(pivoting, halt).map(drop)
    }

    /// v ← H⁻¹·v in the variables that are eliminated.
    fn divide(&self, metric: &Metric<'_>, v: &mut [f64]) {
        let nodes = &self.nodes;
        nodes.bounded.iter().filter(|&&i| nodes.is_eliminated(i)).for_each(|&i| v[i] /= metric.diagonal[i]);
        for (block, cone) in nodes.blocks.iter().zip(metric.cones).filter(|own| own.0.is_eliminated) {
            cone.multiply(&mut v[block.range.clone()], true);
        }
    }

    /// `accuracy` is the share of the right-hand side that may be left. Without one, the solution is not refined.
    pub fn solve(
        &self,
        metric: &Metric<'_>,
        [rhs, residual]: [&[f64]; 2],
        accuracy: Option<f64>,
        halt: &Halt,
    ) -> Solved {
        let (nodes, place) = (&self.nodes, |node: usize| self.places[node] as usize);
        let (mut target, mut x) = (vec![0.0; self.places.len()], rhs.to_vec());
        nodes.rows.clone().zip(residual).for_each(|(node, own)| target[place(node)] = *own);
        self.divide(metric, &mut x);
        for (i, &(node, entry)) in nodes.of_variables.iter().enumerate() {
            target[place(node)] += if nodes.is_eliminated(i) { -entry * x[i] } else { x[i] };
        }
        let solution = match accuracy {
            Some(accuracy) => { self }.refined(target, accuracy, halt),
            None => { self }.approximate(target),
        };
        // H⁻¹ is applied to AᵀΔy apart, so that the rounding of H⁻¹·rhs is the same that the rows were solved with.
        let pull = |&(node, entry): &(usize, f64)| -entry * solution[place(node)];
        let mut pulls = Vec::from_iter(nodes.of_variables.iter().map(pull));
        let mut image = combination(1.0, rhs, 1.0, &pulls);
        self.divide(metric, &mut pulls);
        (0..x.len()).for_each(|i| x[i] = if nodes.is_eliminated(i) { x[i] + pulls[i] } else { -pulls[i] });
        for (block, cone) in nodes.blocks.iter().zip(metric.cones).filter(|own| !own.0.is_eliminated) {
            image[block.range.clone()].copy_from_slice(&x[block.range.clone()]);
            cone.multiply(&mut image[block.range.clone()], false);
        }
        Solved { x, y: nodes.rows.clone().map(|node| -solution[place(node)]).collect(), image }
    }
}

impl Refinable for &Kkt {
    fn approximate(&mut self, mut target: Vec<f64>) -> Vec<f64> {
        self.ldlt.solve(&mut target);
        target
    }

    fn image(&self, v: &[f64]) -> Vec<f64> {
        let (lower, mut image) = (&self.ldlt.lower, vec![0.0; v.len()]);
        for (i, (&own, pivot)) in v.iter().zip(&self.pivots).enumerate() {
            let (below, mut sum) = (lower.offsets[i]..lower.offsets[i + 1] - 1, pivot * own);
            for (&j, entry) in lower.indices[below.clone()].iter().zip(&lower.values[below]) {
                sum += entry * v[j as usize];
                image[j as usize] += entry * own;
            }
            image[i] = sum;
        }
        image
    }
}
