//! Fill-reducing orders of elimination.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::simplicial::prefactorize_symbolic_cholesky;
use feral_metis::{CscPattern, MetisOptions, metis_order_full};

use crate::order::sort_by_number;
use crate::parallel;
use crate::problem::Csr;

/// Dissecting one entry of a triangle takes as long as this many flops.
const FLOPS_TO_DISSECT: f64 = 5e4;
/// A better order saves about a third of each of some two dozen factorisations.
const FACTORISATIONS_SAVED: f64 = 8.0;
/// Parts of this many nodes are ordered by minimum degree: dissecting them gains nothing.
const SMALL_PART: u32 = 1000;

/// An order of elimination, with the flops and the entries of a factor in that order.
#[derive(Clone, Debug)]
pub(crate) struct Order {
    pub rows: Vec<usize>,
    pub flops: f64,
    pub entries: f64,
}

/// The orders of the patterns that a solver has met. An order depends on the pattern alone, so this changes no result.
#[derive(Clone, Debug, Default)]
pub(crate) struct Orders(Option<Arc<Mutex<HashMap<u64, Order>>>>);

impl Orders {
    /// By default none is kept.
    pub fn kept() -> Self {
        Self(Some(Arc::default()))
    }

    fn of(&self, kind: u64, lower: &Csr, find: impl FnOnce() -> Order) -> Order {
        const MOST_KEPT: usize = 16;
        let Some(kept) = &self.0 else { return find() };
        let numbers =
            lower.offsets.iter().map(|&own| own as u64).chain(lower.indices.iter().map(|&own| own.into()));
        let key = numbers.fold(kind, |hash, own| crate::storage::scramble(hash ^ own));
        let all = || kept.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all().get(&key).filter(|own| own.rows.len() == lower.rows()).cloned();
        known.unwrap_or_else(|| {
            let (order, mut all) = (find(), all());
            if all.len() >= MOST_KEPT {
                all.clear();
            }
            all.insert(key, order.clone());
            order
        })
    }

    pub fn minimum_degree(&self, lower: &Csr) -> Order {
        self.of(0, lower, || Order::minimum_degree(lower))
    }

    /// See [`Order::improved`].
    pub(super) fn improved(&self, order: Order, lower: &Csr) -> Order {
        self.of(1 << 63, lower, || order.improved(lower))
    }
}

/// A triangle's pattern as faer takes it.
pub(super) fn symbolic<'a>(offsets: &'a [u32], indices: &'a [u32]) -> SymbolicSparseColMatRef<'a, u32> {
    SymbolicSparseColMatRef::new_checked(offsets.len() - 1, offsets.len() - 1, offsets, None, indices)
}

pub(super) fn narrow_offsets(matrix: &Csr) -> Vec<u32> {
    matrix.offsets.iter().map(|&offset| offset as u32).collect()
}

/// The nested dissection of a graph, in which `rows[starts[k]..starts[k + 1]]` are the neighbours of node k.
pub(crate) fn dissection(starts: &[i32], rows: &[i32]) -> Option<Vec<i32>> {
    let options =
        MetisOptions { nd_to_amd_switch: SMALL_PART, niparts: 2, fm_passes: 4, ..MetisOptions::default() };
    Some(metis_order_full(&CscPattern::new(starts.len() - 1, starts, rows)?, &options).ok()?.0)
}

impl Order {
    /// The approximate minimum-degree order of a symmetric pattern, given by one triangle.
    pub fn minimum_degree(lower: &Csr) -> Self {
        let (n, entries) = (lower.rows(), lower.indices.len());
        let (mut rows, mut inverse) = (vec![0; n], vec![0; n]);
        let count = i32::try_from(entries).ok().and_then(|_| {
            let (offsets, mut scratch) =
                (narrow_offsets(lower), MemBuffer::new(amd::order_scratch::<u32>(n, entries)));
            let pattern = symbolic(&offsets, &lower.indices);
            amd::order(&mut rows, &mut inverse, pattern, Default::default(), MemStack::new(&mut scratch)).ok()
        });
        match count {
            Some(count) => Self {
                rows: rows.into_iter().map(|row| row as usize).collect(),
                flops: 2.0 * count.n_mult_subs_ldl + count.n_div,
                entries: count.n_div,
            },
            None => Self { rows: (0..n).collect(), flops: f64::INFINITY, entries: f64::INFINITY },
        }
    }

    /// The best of this order, minimum fill and nested dissection, if the last two are worth their time. They run side
    /// by side.
    pub(super) fn improved(self, lower: &Csr) -> Self {
        if FACTORISATIONS_SAVED * self.flops < FLOPS_TO_DISSECT * lower.indices.len() as f64 {
            return self;
        }
        let (upper, mut starts, mut rows) = (lower.transposed(), vec![0], Vec::new());
        for node in 0..lower.rows() {
            let neighbours = lower.row(node).chain(upper.row(node)).filter(|entry| entry.0 != node);
            rows.extend(neighbours.map(|entry| entry.0 as i32));
            starts.push(rows.len() as i32);
        }
        let counted = |rows: Option<Vec<i32>>| {
            let rows = Vec::from_iter(rows?.into_iter().map(|row| row as usize));
            let counts = tree(&permuted(lower, &rows)).1.into_iter().map(|count| f64::from(count - 1));
            let (flops, entries) =
                counts.fold((0.0, 0.0), |sums, count| (sums.0 + count * count, sums.1 + count));
            Some(Self { rows, flops, entries })
        };
        let minimum_fill = || feral_amf::amf_order(&CscPattern::new(lower.rows(), &starts, &rows)?).ok();
        let others = parallel::join(|| counted(dissection(&starts, &rows)), || counted(minimum_fill()));
        others
            .0
            .into_iter()
            .chain(others.1)
            .fold(self, |best, own| if own.flops < best.flops { own } else { best })
    }

    /// The same fill, with each subtree of the elimination tree in one run and its fullest child last.
    pub(super) fn in_postorder(self, lower: &Csr) -> Self {
        let ((parents, counts), n) = (tree(&permuted(lower, &self.rows)), self.rows.len());
        let parent = |node: usize| usize::try_from(parents[node]).unwrap_or(n);
        let (mut sizes, mut nodes) = (vec![1; n + 1], Vec::from_iter(0..n));
        (0..n).for_each(|node| sizes[parent(node)] += sizes[node]);
        sort_by_number(&mut nodes, |&node| parent(node) as f64 + f64::from(counts[node]) / (n + 1) as f64);
        // Below `ends[node]` lie the ranks that its children have not yet been given.
        let (mut rows, mut ends) = (vec![0; n], vec![n; n + 1]);
        for node in nodes.into_iter().rev() {
            ends[node] = ends[parent(node)] - 1;
            ends[parent(node)] -= sizes[node];
            rows[ends[node]] = self.rows[node];
        }
        Self { rows, ..self }
    }
}

/// The place of each row in an order.
pub(super) fn ranks(rows: &[usize]) -> Vec<u32> {
    let mut ranks = vec![0; rows.len()];
    (0..).zip(rows).for_each(|(rank, &row)| ranks[row] = rank);
    ranks
}

/// The lower triangle of a symmetric matrix with its rows and columns in this order.
pub(crate) fn permuted(lower: &Csr, rows: &[usize]) -> Csr {
    let (ranks, mut entries) = (ranks(rows), Vec::with_capacity(lower.values.len()));
    for (row, &i) in ranks.iter().enumerate() {
        entries.extend(lower.row(row).map(|(col, value)| (i.max(ranks[col]), i.min(ranks[col]), value)));
    }
    Csr::from_entries(rows.len(), rows.len(), &entries)
}

/// Each column's parent in the elimination tree, which is negative for a root, and its entries in the factor.
fn tree(lower: &Csr) -> (Vec<i32>, Vec<u32>) {
    let (n, offsets) = (lower.rows(), narrow_offsets(lower));
    let (mut parents, mut counts, mut scratch) =
        (vec![0; n], vec![0; n], MemBuffer::new(StackReq::new::<u32>(n)));
    let pattern = symbolic(&offsets, &lower.indices);
    prefactorize_symbolic_cholesky(&mut parents, &mut counts, pattern, MemStack::new(&mut scratch));
    (parents, counts)
}
