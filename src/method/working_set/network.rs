//! A linear program as a network: its rows and simplices are the nodes, and its variables the arcs.
//!
//! That holds if each variable has at most two entries, and the rows can be scaled so that those are
//! opposite. An arc with only one entry ends at the root, as the slack of a row with a range does.

use super::tree::Tree;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::Halt;
use crate::method::Form;
use crate::problem::{Kind, Matrix, Values};

/// Entries that differ by less than this share are opposite.
const ROUNDING: f64 = 1e-12;

/// A node and a variable's entry there.
type Entry = (usize, f64);

pub(super) struct Network<'a> {
    form: &'a Form,
    costs: Values,
    /// The transpose of the rows. The nodes are those rows, and then the simplices.
    columns: Matrix,
    factors: Vec<f64>,
    tree: Tree,
    /// For each variable that has entered: its arc, and its change for a unit of flow.
    arcs: Vec<(usize, usize, f64)>,
    has_entered: Vec<bool>,
    /// Whether an arc of the problem ends at the root, so that the potentials have a level.
    is_grounded: bool,
}

/// The bound from which a flow is measured, and the direction away from it.
fn origin([lower, upper]: [f64; 2]) -> (f64, f64) {
    if lower.is_finite() { (lower, 1.0) } else { (upper, -1.0) }
}

/// Sets of nodes whose factors are known relative to each other.
struct Classes {
    /// Each node's leader, and its factor over the leader's.
    leaders: Vec<(usize, f64)>,
}

impl Classes {
    fn find(&mut self, node: usize) -> (usize, f64) {
        loop {
            let (parent, ratio) = self.leaders[node];
            let (above, more) = self.leaders[parent];
            if above == parent {
                return (parent, ratio);
            }
            self.leaders[node] = (above, ratio * more);
        }
    }

    /// Makes two entries opposite, unless that contradicts the earlier ones.
    fn oppose(&mut self, a: Entry, b: Entry) -> bool {
        let [(first, u), (second, v)] = [a, b].map(|(node, entry)| {
            let (leader, ratio) = self.find(node);
            (leader, ratio * entry)
        });
        match first.cmp(&second) {
            std::cmp::Ordering::Equal => return (u + v).abs() <= ROUNDING * u.abs(),
            std::cmp::Ordering::Less => self.leaders[second] = (first, -u / v),
            std::cmp::Ordering::Greater => self.leaders[first] = (second, -v / u),
        }
        true
    }
}

impl<'a> Network<'a> {
    pub fn of(form: &'a Form) -> Option<Self> {
        let (rows, n) = (form.equalities.as_ref()?, form.variables);
        let (simplices, m) = form.row_counts();
        let has_origins = form.lower.zip(&form.upper, |lower, upper| origin([lower, upper]).0);
        let fits =
            form.is_linear() && form.corners.is_none() && form.radius.is_none() && rows.matrix.ncols() == n;
        let is_ranged = form.row_bounds().all(|bounds| origin(bounds).0.is_finite());
        if !fits || !is_ranged || rows.matrix.stored() > 2 * n || !has_origins.all(f64::is_finite) {
            return None;
        }
        let columns = rows.matrix.transposed();
        let columns =
            if columns.is_dense() { Matrix::sparse(columns.sparse_rows().into_owned()) } else { columns };
        let (costs, entries) = (Kind::costs(&form.terms), columns.sparse_rows());
        let mut classes = Classes { leaders: (0..m + simplices).map(|node| (node, 1.0)).collect() };
        let (mut dearest, mut is_grounded) = (vec![0.0f64; m + simplices], false);
        let blocks: Vec<_> = match &form.simplices {
            Some(simplices) => {
                simplices.blocks().zip(m..).map(|(block, node)| (block.0, Some((node, 1.0)))).collect()
            }
            None => vec![(0..n, None)],
        };
        for (block, of_simplex) in blocks {
            for i in block {
                let mut own = of_simplex.into_iter().chain(entries.row(i).filter(|entry| entry.1 != 0.0));
                match (own.next(), own.next(), own.next()) {
                    (Some(a), b, None) if b.is_none_or(|b| classes.oppose(a, b)) => {
                        dearest[a.0] = dearest[a.0].max((costs.at(i) / a.1).abs());
                        is_grounded |= b.is_none();
                    }
                    _ => return None,
                }
            }
        }
        let factors: Vec<f64> = (0..m + simplices).map(|node| classes.find(node).1).collect();
        let dearest =
            dearest.iter().zip(&factors).map(|(cost, factor)| cost / factor.abs()).fold(0.0, f64::max);
        let taken = match has_origins.are(0.0) {
            true => vec![0.0; m],
            false => product(&rows.matrix, Product::Plain, &has_origins.to_vec(n)),
        };
        let demands = form.row_bounds().zip(taken).map(|(bounds, taken)| origin(bounds).0 - taken);
        let totals = form.simplices.iter().flat_map(|simplices| simplices.totals.iter().copied());
        let supplies: Vec<f64> =
            demands.chain(totals).zip(&factors).map(|(side, factor)| side * factor).collect();
        let tree =
            Tree::new(&supplies, if dearest > 0.0 { dearest } else { 1.0 } * (factors.len() + 1) as f64);
        drop(entries);
        let mut network = Self {
            form,
            costs,
            columns,
            factors,
            tree,
            arcs: Vec::new(),
            has_entered: vec![false; n],
            is_grounded,
        };
        for (row, bounds) in form.row_bounds().enumerate().filter(|(_, [lower, upper])| lower < upper) {
            network.add_arc([(row, -1.0)].into_iter(), bounds, 0.0);
            network.is_grounded = true;
        }
        network.factors.iter().all(|factor| factor.is_normal()).then_some(network)
    }

    /// Returns the arc, and its variable's change for a unit of flow.
    fn add_arc(&mut self, entries: impl Iterator<Item = Entry>, bounds: [f64; 2], cost: f64) -> (usize, f64) {
        let (mut ends, mut gain, direction) = ([self.factors.len() as u32; 2], 1.0, origin(bounds).1);
        for (node, entry) in entries {
            gain = self.factors[node] * entry * direction;
            ends[usize::from(gain < 0.0)] = node as u32;
        }
        let rate = direction / gain.abs();
        (self.tree.add_arc(ends, cost * rate, (bounds[1] - bounds[0]) * gain.abs()), rate)
    }

    /// Lets these variables in, and writes the best flow and its multipliers. Returns whether anything has changed.
    pub fn solve(&mut self, entering: &[usize], x: &mut [f64], y: &mut [f64], halt: &Halt) -> bool {
        let (form, columns) = (self.form, self.columns.clone());
        let (columns, bounds) = (columns.sparse_rows(), |i: usize| [form.lower.at(i), form.upper.at(i)]);
        if self.arcs.is_empty() {
            (0..x.len()).for_each(|i| x[i] = origin(bounds(i)).0);
        }
        let before = self.arcs.len();
        // The arcs go in by a large stride, so that each block of them is a fair sample.
        let stride = entering.len().isqrt().max(1);
        for &i in (0..stride).flat_map(|first| entering.iter().skip(first).step_by(stride)) {
            if std::mem::replace(&mut self.has_entered[i], true) || form.lower.at(i) == form.upper.at(i) {
                continue;
            }
            let simplex =
                form.simplices.as_ref().map(|own| own.offsets.partition_point(|&offset| offset <= i) - 1);
            let entries =
                columns.row(i).filter(|entry| entry.1 != 0.0).chain(simplex.map(|k| (y.len() + k, 1.0)));
            let (arc, rate) = self.add_arc(entries, bounds(i), self.costs.at(i));
            self.arcs.push((i, arc, rate));
        }
        let pivots = self.tree.optimise(halt);
        for &(i, arc, rate) in &self.arcs {
            let [lower, upper] = bounds(i);
            let value = origin([lower, upper]).0 + rate * self.tree.flow(arc);
            x[i] = if self.tree.is_full(arc) { upper } else { value.clamp(lower, upper) };
        }
        let potentials: Vec<f64> = self.tree.potentials().collect();
        let level = if self.is_grounded { 0.0 } else { potentials[0] };
        y.iter_mut()
            .zip(potentials)
            .zip(&self.factors)
            .for_each(|((y, own), factor)| *y = factor * (own - level));
        log::trace!("{pivots:?} pivots on {} arcs", self.arcs.len());
        pivots.is_some_and(|pivots| pivots > 0 || self.arcs.len() > before)
    }
}
