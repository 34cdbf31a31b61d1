//! Sparse LDLᵀ factorisations, for matrices whose pivots' signs are known beforehand.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::SymbolicSupernodalParams;
use faer::sparse::linalg::cholesky::simplicial::{self, SymbolicSimplicialCholesky};
use faer::sparse::linalg::cholesky::supernodal;
use faer::sparse::linalg::solvers::Lu;
use faer::sparse::{SparseColMat, SparseColMatRef, Triplet};

use super::ordering::{Order, narrow_offsets, permuted, symbolic};
use super::supernodal::Supernodal;
use crate::halt::{BRIEF, Halt};
use crate::problem::{Csr, Matrix};

/// The most numbers in a factor: 8 GB.
pub(crate) const MOST_ENTRIES: f64 = 1e9;
/// From this many flops for each of its entries on, a factor is quicker to make in supernodes.
const SUPERNODAL_FROM: f64 = 30.0;
/// Supernodes are merged into one of up to so many columns if at most this share of it is zeros.
const AMALGAMATION: [(usize, f64); 4] = [(4, 0.8), (16, 0.4), (48, 0.1), (usize::MAX, 0.05)];

/// Whether the memory has room for so many numbers.
pub(super) fn holds(entries: f64) -> bool {
    crate::memory::holds(size_of::<f64>() as f64 * entries)
}

impl Order {
    /// Whether the factor could be held, if its supernodes had no zeros.
    fn may_fit(&self) -> bool {
        self.entries <= MOST_ENTRIES && holds(self.entries)
    }
}

pub(crate) struct Ldlt {
    /// The row that comes at each place in the order of elimination.
    pub rows: Vec<usize>,
    /// The lower triangle in that order. Each row ends in its diagonal entry.
    pub lower: Csr,
    layout: Layout,
    factor: Vec<f64>,
}

enum Layout {
    /// With the triangle's offsets.
    Simplicial(SymbolicSimplicialCholesky<u32>, Vec<u32>),
    Supernodal(Box<Supernodal>),
}

/// The sign of each pivot, and what replaces one that is below `least` or of the other sign.
#[derive(Clone, Copy)]
pub(crate) struct Pivoting<'a> {
    pub signs: &'a [i8],
    pub least: f64,
    pub replacement: f64,
}

impl<'a> From<Pivoting<'a>> for LdltRegularization<'a, f64> {
    fn from(Pivoting { signs, least, replacement }: Pivoting<'a>) -> Self {
        Self {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: replacement,
            dynamic_regularization_epsilon: least,
        }
    }
}

impl Ldlt {
    /// Prepares to factorise in an order with this one's fill, if that fits the memory.
    pub fn new(lower: &Csr, order: Order) -> Option<Self> {
        order.may_fit().then_some(())?;
        let is_supernodal = order.flops >= (SUPERNODAL_FROM * order.entries).min(BRIEF);
        let rows = if is_supernodal { order.in_postorder(lower) } else { order }.rows;
        let (n, lower) = (rows.len(), permuted(lower, &rows));
        let (offsets, mut parents, mut counts) = (narrow_offsets(&lower), vec![0; n], vec![0; n]);
        let needs = supernodal::factorize_supernodal_symbolic_cholesky_scratch::<u32>(n)
            .or(simplicial::factorize_simplicial_symbolic_cholesky_scratch::<u32>(n));
        let (pattern, mut scratch) = (symbolic(&offsets, &lower.indices), MemBuffer::try_new(needs).ok()?);
        let stack = MemStack::new(&mut scratch);
        let tree = simplicial::prefactorize_symbolic_cholesky(&mut parents, &mut counts, pattern, stack);
        let (len, layout) = if is_supernodal {
            let merging = SymbolicSupernodalParams { relax: Some(&AMALGAMATION) };
            let own =
                supernodal::factorize_supernodal_symbolic_cholesky(pattern, tree, &counts, stack, merging)
                    .ok()?;
            let own = Supernodal::new(own, &lower);
            (own.len(), Layout::Supernodal(Box::new(own)))
        } else {
            let own =
                simplicial::factorize_simplicial_symbolic_cholesky(pattern, tree, &counts, stack).ok()?;
            (own.len_val(), Layout::Simplicial(own, offsets))
        };
        holds(len as f64).then(|| Self { rows, lower, layout, factor: vec![0.0; len] })
    }

    /// The numbers in its factor.
    pub fn stored(&self) -> usize {
        self.factor.len()
    }

    pub fn diagonal(&mut self, place: usize) -> &mut f64 {
        &mut self.lower.values[self.lower.offsets[place + 1] - 1]
    }

    /// Returns how many positive pivots were replaced.
    pub fn factorise(&mut self, pivoting: Pivoting<'_>, halt: &Halt) -> Option<usize> {
        let (Self { lower, layout, factor, .. }, is_replaced) =
            (self, |pivot: &f64| *pivot == pivoting.replacement);
        match layout {
            Layout::Supernodal(own) => own
                .factorise(&lower.values, factor, pivoting, halt)
                .then(|| own.pivots(factor).filter(is_replaced).count()),
            Layout::Simplicial(own, offsets) => {
                let matrix = SparseColMatRef::new(symbolic(offsets, &lower.indices), &lower.values);
                let mut scratch = MemBuffer::new(simplicial::factorize_simplicial_numeric_ldlt_scratch::<
                    u32,
                    f64,
                >(own.nrows()));
                let stack = MemStack::new(&mut scratch);
                simplicial::factorize_simplicial_numeric_ldlt(factor, matrix, pivoting.into(), own, stack)
                    .ok()?;
                Some(
                    own.col_ptr()[..own.nrows()]
                        .iter()
                        .map(|&start| factor[start as usize])
                        .filter(is_replaced)
                        .count(),
                )
            }
        }
    }

    /// √D·Lᵀ in the matrix's own order of columns, without the pivots that were replaced. Nothing if it is in supernodes.
    pub fn root(&self, replacement: f64) -> Option<Csr> {
        let Layout::Simplicial(own, _) = &self.layout else { return None };
        let (mut entries, mut count) = (Vec::new(), 0);
        for span in own.col_ptr().windows(2).map(|ends| ends[0] as usize..ends[1] as usize) {
            let pivot = self.factor[span.start];
            if pivot != replacement {
                let entry = |k: usize| pivot.sqrt() * if k == span.start { 1.0 } else { self.factor[k] };
                entries.extend(
                    span.clone().map(|k| (count, self.rows[own.row_idx()[k] as usize] as u32, entry(k))),
                );
                count += 1;
            }
        }
        Some(Csr::from_entries(count as usize, self.rows.len(), &entries))
    }

    /// An LU factorisation of the same matrix, with partial pivoting.
    pub fn pivoted(&self) -> Option<Lu<u32, f64>> {
        let order = self.rows.len();
        let lower = (0..order)
            .flat_map(|row| self.lower.row(row).map(move |(col, value)| (row as u32, col as u32, value)));
        let both = |(row, col, value)| {
            [Triplet::new(row, col, value), Triplet::new(col, row, value)]
                .into_iter()
                .take(1 + usize::from(row != col))
        };
        let entries: Vec<_> = lower.flat_map(both).collect();
        let is_finite = self.lower.values.iter().all(|value| value.is_finite());
        SparseColMat::try_new_from_triplets(order, order, &entries).ok().filter(|_| is_finite)?.sp_lu().ok()
    }

    /// v is in the order of elimination.
    pub fn solve(&self, v: &mut [f64]) {
        let own = match &self.layout {
            Layout::Supernodal(own) => return own.solve(&self.factor, v),
            Layout::Simplicial(own, _) => own,
        };
        // Most columns are too short for the vector kernels.
        let (starts, rows) = (own.col_ptr(), own.row_idx());
        let column = |k: usize| {
            let (start, end) = (starts[k] as usize, starts[k + 1] as usize);
            (self.factor[start], rows[start + 1..end].iter().zip(&self.factor[start + 1..end]))
        };
        for k in 0..v.len() {
            let ((pivot, below), own) = (column(k), v[k]);
            below.for_each(|(&row, entry)| v[row as usize] -= own * entry);
            v[k] = own / pivot;
        }
        for k in (0..v.len()).rev() {
            v[k] -= column(k).1.map(|(&row, entry)| entry * v[row as usize]).sum::<f64>();
        }
    }
}

/// The lower triangle of the weighted sum of symmetric matrices, with every entry of the diagonal
/// and of the given blocks on it present.
pub(crate) fn lower_triangle(
    size: usize,
    matrices: &[(f64, Matrix)],
    blocks: &[std::ops::Range<usize>],
) -> Csr {
    let mut entries: Vec<_> = (0..size as u32).map(|i| (i, i, 0.0)).collect();
    entries.extend(blocks.iter().flat_map(|block| {
        block.clone().flat_map(move |i| (block.start..i).map(move |j| (i as u32, j as u32, 0.0)))
    }));
    for (weight, matrix) in matrices {
        matrix.for_each_entry(|i, j, value| {
            entries.extend((j <= i).then_some((i as u32, j as u32, weight * value)))
        });
    }
    Csr::from_entries(size, size, &entries)
}

#[test]
fn both_layouts_solve_in_any_order_on_any_threads_and_supernodes_can_be_stopped() {
    // A quasi-definite matrix whose scattered entries fill in a block of several panels.
    let (n, sign) = (2000, |i: usize| if i.is_multiple_of(3) { -1 } else { 1 });
    let scattered =
        (0..5 * n as u64).map(|k| (k / 5, k * k * 7919 % 1999, (k as f64).sin())).filter(|(i, j, _)| i != j);
    let mut entries: Vec<_> =
        scattered.map(|(i, j, value)| (i.max(j) as u32, i.min(j) as u32, value)).collect();
    entries.extend((0..n).map(|i| (i as u32, i as u32, 30.0 * f64::from(sign(i)))));
    let lower = Csr::from_entries(n, n, &entries);
    let solve = |order: Order, halt: &Halt| {
        let mut ldlt = Ldlt::new(&lower, order).unwrap();
        let signs = Vec::from_iter(ldlt.rows.iter().map(|&row| sign(row)));
        assert_eq!(ldlt.factorise(Pivoting { signs: &signs, least: 1e-9, replacement: 1.0 }, halt)?, 0);
        let mut v = Vec::from_iter(ldlt.rows.iter().map(|&row| (row as f64).cos()));
        ldlt.solve(&mut v);
        Some(Vec::from_iter(super::ordering::ranks(&ldlt.rows).into_iter().map(|rank| v[rank as usize])))
    };
    let order = |flops| Order { flops, ..Order::minimum_degree(&lower) };
    let on = |threads, order| {
        crate::halt::workers(threads).unwrap().install(|| solve(order, &Halt::default()).unwrap())
    };
    let (simplicial, supernodal) = (on(1, order(0.0)), on(1, order(BRIEF)));
    assert_eq!(supernodal, on(3, order(BRIEF)));
    for other in [supernodal, on(2, order(f64::MAX).improved(&lower))] {
        assert!(simplicial.iter().zip(&other).all(|(a, b)| (a - b).abs() < 1e-13));
    }
    assert_eq!(
        solve(order(BRIEF), &Halt { interrupt: Some(std::sync::Arc::new(true.into())), ..Halt::default() }),
        None
    );
}
