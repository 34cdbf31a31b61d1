//! A linear program as a network: its rows and simplices are the nodes, and its variables the arcs.
//!
//! That holds if each variable has at most two entries, and the rows can be scaled so that those are
//! opposite. An arc with only one entry ends at the root, as the slack of a row with a range does.

use std::borrow::Cow;
use std::ops::Range;

use super::tree::Tree;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::Halt;
use crate::method::Form;
use crate::method::accuracy::NOISE;
use crate::problem::{Csr, Kind, NONE, Values};

/// Between rounds, the empty arcs beyond this many for each node leave again.
const KEPT_PER_NODE: usize = 6;

/// A node and a variable's entry there.
type Entry = (usize, f64);

pub(super) struct Network<'a> {
    form: &'a Form,
    costs: Values,
    /// The nodes are these rows, and then the simplices.
    rows: Cow<'a, Csr>,
    /// For each variable, the rows that it is in: one beside a simplex, and else two.
    ends: Vec<u32>,
    factors: Vec<f64>,
    tree: Tree,
    /// The tree's arcs, after its own and those of the slacks.
    arcs: Vec<Arc>,
    has_entered: Vec<bool>,
    /// Whether an arc of the problem ends at the root, so that the potentials have a level.
    is_grounded: bool,
}

struct Arc {
    variable: usize,
    /// The variable's change for a unit of flow, and the flow that it was last told of.
    rate: f64,
    flow: f64,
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
            std::cmp::Ordering::Equal => return (u + v).abs() <= NOISE * u.abs(),
            std::cmp::Ordering::Less => self.leaders[second] = (first, -u / v),
            std::cmp::Ordering::Greater => self.leaders[first] = (second, -v / u),
        }
        true
    }
}

/// A variable's entry in a row, if that is one.
fn entry_at(rows: &Csr, row: u32, variable: usize) -> Option<Entry> {
    (row != NONE).then(|| (row as usize, rows.get(row as usize, variable)))
}

impl<'a> Network<'a> {
    pub fn of(form: &'a Form) -> Option<Self> {
        let (rows, n) = (form.equalities.as_ref()?, form.variables);
        let (simplices, m) = form.row_counts();
        let has_origins = form.lower.zip(&form.upper, |lower, upper| origin([lower, upper]).0);
        let fits =
            form.is_linear() && form.piecewise.is_none() && form.radius.is_none() && rows.matrix.ncols() == n;
        let is_ranged = form.row_bounds().all(|bounds| origin(bounds).0.is_finite());
        if !fits || !is_ranged || rows.matrix.stored() > 2 * n || !has_origins.all(f64::is_finite) {
            return None;
        }
        let (costs, entries, each) =
            (Kind::costs(&form.terms), rows.matrix.sparse_rows(), if simplices > 0 { 1 } else { 2 });
        let (mut classes, mut ends) =
            (Classes { leaders: (0..m + simplices).map(|node| (node, 1.0)).collect() }, vec![NONE; each * n]);
        let mut simplex = 0;
        for (row, (i, value)) in (0..m).flat_map(|row| entries.row(row).map(move |entry| (row, entry))) {
            let own = &mut ends[each * i..][..each];
            let other = match &form.simplices {
                _ if value == 0.0 => continue,
                Some(simplices) => {
                    simplex = simplices.holder(i, simplex);
                    Some((m + simplex, 1.0))
                }
                None => entry_at(&entries, own[0], i),
            };
            *own.iter_mut().find(|slot| **slot == NONE)? = row as u32;
            other.is_none_or(|other| classes.oppose((row, value), other)).then_some(())?;
        }
        let factors: Vec<f64> = (0..m + simplices).map(|node| classes.find(node).1).collect();
        let is_grounded = ends.iter().skip(each - 1).step_by(each).any(|&row| row == NONE);
        let dearest = match &form.simplices {
            Some(simplices) => {
                let of_block = |((block, _), factor): ((Range<usize>, f64), &f64)| {
                    block.fold(0.0, |most, i| costs.at(i).abs().max(most)) / factor.abs()
                };
                simplices.blocks().zip(&factors[m..]).map(of_block).fold(0.0, f64::max)
            }
            None => {
                let of_variable = |i: usize| {
                    entry_at(&entries, ends[2 * i], i)
                        .map(|(row, value)| (costs.at(i) / (value * factors[row])).abs())
                };
                (0..n).filter_map(of_variable).fold(0.0, f64::max)
            }
        };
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
        let mut network = Self {
            form,
            costs,
            rows: entries,
            ends,
            factors,
            tree,
            arcs: Vec::new(),
            has_entered: vec![false; n],
            is_grounded,
        };
        for (row, bounds) in form.row_bounds().enumerate().filter(|(_, [lower, upper])| lower < upper) {
            network.add_arc(Some((row, -1.0)), NONE, bounds, 0.0);
            network.is_grounded = true;
        }
        network.factors.iter().all(|factor| factor.is_normal()).then_some(network)
    }

    /// Whether no variable has entered yet.
    pub fn is_empty(&self) -> bool {
        self.arcs.is_empty()
    }

    /// Takes a variable's entry at one node, and its other node if it has one. Returns its change for a unit of flow.
    fn add_arc(&mut self, entry: Option<Entry>, other: u32, bounds: [f64; 2], cost: f64) -> f64 {
        let (root, direction) = (self.factors.len() as u32, origin(bounds).1);
        let (node, gain) =
            entry.map_or((root, 1.0), |(node, entry)| (node as u32, self.factors[node] * entry * direction));
        let ends = if gain > 0.0 { [node, other.min(root)] } else { [other.min(root), node] };
        let rate = direction / gain.abs();
        self.tree.add_arc(ends, cost * rate, (bounds[1] - bounds[0]) * gain.abs());
        rate
    }

    /// Lets these variables in, and writes the best flow and its multipliers. Returns whether anything has changed.
    pub fn solve(
        &mut self,
        entering: Vec<usize>,
        x: &mut [f64],
        y: &mut [f64],
        limits: (f64, &Halt),
    ) -> bool {
        let form = self.form;
        let bounds = |i: usize| [form.lower.at(i), form.upper.at(i)];
        if self.is_empty() {
            (0..x.len()).for_each(|i| x[i] = origin(bounds(i)).0);
        }
        let (before, first, each) =
            (self.arcs.len(), self.tree.arcs() - self.arcs.len(), self.ends.len() / x.len());
        // The arcs go in by a large stride, so that each block of them is a fair sample.
        let stride = entering.len().isqrt().max(1);
        for &i in (0..stride).flat_map(|first| entering.iter().skip(first).step_by(stride)) {
            if std::mem::replace(&mut self.has_entered[i], true) || form.is_fixed(i) {
                continue;
            }
            let own = |k: usize| self.ends[each * i + k];
            let (first, other) = match &form.simplices {
                Some(simplices) => (Some((y.len() + simplices.holder(i, 0), 1.0)), own(0)),
                None => (entry_at(&self.rows, own(0), i), own(1)),
            };
            let rate = self.add_arc(first, other, bounds(i), self.costs.at(i));
            self.arcs.push(Arc { variable: i, rate, flow: 0.0 });
        }
        let (pivots, has_grown) = (self.tree.optimise(limits), self.arcs.len() > before);
        log::trace!("{pivots:?} pivots on {} arcs", self.arcs.len());
        for (index, arc) in (first..).zip(&mut self.arcs) {
            if std::mem::replace(&mut arc.flow, self.tree.flow(index)) != arc.flow {
                let [lower, upper] = bounds(arc.variable);
                let value = origin([lower, upper]).0 + arc.rate * arc.flow;
                x[arc.variable] = if self.tree.is_full(index) { upper } else { value.clamp(lower, upper) };
            }
        }
        // Without a pivot nothing leaves, so that the same arcs cannot come and go for ever.
        let most = if pivots == Some(0) { usize::MAX } else { KEPT_PER_NODE * self.factors.len() };
        let mut stays = self.tree.prune(first, most).into_iter();
        self.arcs.retain(|arc| {
            self.has_entered[arc.variable] = stays.next() == Some(true);
            self.has_entered[arc.variable]
        });
        let potentials = self.tree.potentials();
        let level = potentials[if self.is_grounded { self.factors.len() } else { 0 }];
        y.iter_mut()
            .zip(potentials)
            .zip(&self.factors)
            .for_each(|((y, own), factor)| *y = factor * (own - level));
        pivots.is_some_and(|pivots| pivots > 0 || has_grown)
    }
}
