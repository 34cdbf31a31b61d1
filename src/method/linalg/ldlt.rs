//! Sparse LDLᵀ factorisations, for matrices whose pivots' signs are known beforehand.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::solvers::Lu;
use faer::sparse::{SparseColMat, SparseColMatRef, SymbolicSparseColMatRef, Triplet};
use faer::{Conj, MatMut, Par, Side};

use super::supernodal;
use crate::halt::{BRIEF, Halt};
use crate::problem::{Csr, Matrix};

/// The most numbers in a factor: 8 GB.
pub(super) const MOST_ENTRIES: f64 = 1e9;

pub(crate) struct Ldlt {
    /// The rows of the lower triangle, each ending in its diagonal entry.
    pub offsets: Vec<usize>,
    pub indices: Vec<usize>,
    pub values: Vec<f64>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    /// Where each entry lies in the factor, if that takes so long that it must be possible to stop.
    places: Vec<usize>,
    scratch: MemBuffer,
}

/// An order of elimination, with the flops and the entries of a factor in that order.
pub(crate) struct Order {
    pub rows: Vec<usize>,
    pub flops: f64,
    pub entries: f64,
}

impl Order {
    /// The approximate minimum-degree order of a symmetric pattern, given by one triangle.
    pub fn minimum_degree(lower: &Csr) -> Self {
        let (n, indices) =
            (lower.rows(), lower.indices.iter().map(|&index| index as usize).collect::<Vec<_>>());
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &lower.offsets, None, &indices);
        let (mut rows, mut inverse, mut scratch) =
            (vec![0; n], vec![0; n], MemBuffer::new(amd::order_scratch::<usize>(n, indices.len())));
        match amd::order(&mut rows, &mut inverse, pattern, Default::default(), MemStack::new(&mut scratch)) {
            Ok(count) => {
                Self { rows, flops: 2.0 * count.n_mult_subs_ldl + count.n_div, entries: count.n_div }
            }
            Err(_) => Self { rows: (0..n).collect(), flops: f64::INFINITY, entries: f64::INFINITY },
        }
    }
}

impl Ldlt {
    /// Prepares to factorise in this order, if that fits the budget of flops and the memory.
    pub fn new(lower: Csr, order: &Order, budget: f64) -> Option<Self> {
        if order.flops > budget || order.entries > MOST_ENTRIES {
            return None;
        }
        let n = lower.rows();
        let (offsets, indices): (_, Vec<usize>) =
            (lower.offsets, lower.indices.iter().map(|&index| index as usize).collect());
        let (pattern, mut inverse) =
            (SymbolicSparseColMatRef::new_checked(n, n, &offsets, None, &indices), vec![0; n]);
        order.rows.iter().enumerate().for_each(|(rank, &row)| inverse[row] = rank);
        let is_long = order.flops >= BRIEF;
        let order = SymmetricOrdering::Custom(PermRef::new_checked(&order.rows, &inverse, n));
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, order, Default::default()).ok()?;
        let needs = symbolic
            .factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default())
            .or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let (factor, scratch) = (vec![0.0; symbolic.len_val()], MemBuffer::try_new(needs).ok()?);
        let mut places = Vec::new();
        if let (SymbolicCholeskyRaw::Supernodal(nodes), Some(order), true) =
            (symbolic.raw(), symbolic.perm(), is_long)
        {
            let ranks = order.arrays().1;
            for (row, span) in offsets.windows(2).enumerate() {
                let place = |&col: &usize| {
                    supernodal::place(nodes, ranks[row].max(ranks[col]), ranks[row].min(ranks[col]))
                };
                places.extend(indices[span[0]..span[1]].iter().map(place));
            }
        }
        Some(Self { offsets, indices, values: lower.values, symbolic, factor, places, scratch })
    }

    pub fn diagonal(&mut self, row: usize) -> &mut f64 {
        &mut self.values[self.offsets[row + 1] - 1]
    }

    /// Factorises, with `replacement` for a pivot that is below `least` or of the wrong sign.
    /// Returns how many positive pivots were replaced.
    pub fn factorise(&mut self, signs: &[i8], least: f64, replacement: f64, halt: &Halt) -> Option<usize> {
        let n = signs.len();
        let matrix = SparseColMatRef::new(
            SymbolicSparseColMatRef::new_checked(n, n, &self.offsets, None, &self.indices),
            &self.values,
        );
        let regularisation = LdltRegularization {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: replacement,
            dynamic_regularization_epsilon: least,
        };
        if let (SymbolicCholeskyRaw::Supernodal(symbolic), Some(order), false) =
            (self.symbolic.raw(), self.symbolic.perm(), self.places.is_empty())
        {
            let signs: Vec<i8> = order.arrays().0.iter().map(|&row| signs[row]).collect();
            self.factor.fill(0.0);
            self.places.iter().zip(&self.values).for_each(|(&place, value)| self.factor[place] = *value);
            let regularisation =
                LdltRegularization { dynamic_regularization_signs: Some(&signs), ..regularisation };
            supernodal::factorise(symbolic, &mut self.factor, regularisation, halt)?;
            return Some(self.pivots().filter(|&pivot| pivot == replacement).count());
        }
        let stack = MemStack::new(&mut self.scratch);
        self.symbolic
            .factorize_numeric_ldlt(
                &mut self.factor,
                matrix,
                Side::Upper,
                regularisation,
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        Some(self.pivots().filter(|&pivot| pivot == replacement).count())
    }

    /// An LU factorisation of the same matrix, with partial pivoting.
    pub fn pivoted(&self) -> Option<Lu<usize, f64>> {
        let order = self.offsets.len() - 1;
        let lower = (0..order)
            .flat_map(|row| (self.offsets[row]..self.offsets[row + 1]).map(move |entry| (row, entry)));
        let both = |(row, entry): (usize, usize)| {
            let (col, value) = (self.indices[entry], self.values[entry]);
            [Triplet::new(row, col, value), Triplet::new(col, row, value)]
                .into_iter()
                .take(1 + usize::from(row != col))
        };
        let entries: Vec<_> = lower.flat_map(both).collect();
        let is_finite = self.values.iter().all(|value| value.is_finite());
        SparseColMat::try_new_from_triplets(order, order, &entries).ok().filter(|_| is_finite)?.sp_lu().ok()
    }

    fn pivots(&self) -> Box<dyn Iterator<Item = f64> + '_> {
        use faer::sparse::linalg::cholesky::supernodal::SupernodalLdltRef;
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(simplicial) => {
                Box::new(simplicial.col_ptr()[..simplicial.nrows()].iter().map(|&start| self.factor[start]))
            }
            SymbolicCholeskyRaw::Supernodal(supernodal) => {
                Box::new((0..supernodal.n_supernodes()).flat_map(move |s| {
                    let block = SupernodalLdltRef::new(supernodal, &self.factor).supernode(s).val();
                    (0..block.ncols()).map(move |j| block[(j, j)])
                }))
            }
        }
    }

    pub fn solve(&mut self, v: &mut [f64]) {
        let column = MatMut::from_column_major_slice_mut(v, self.offsets.len() - 1, 1);
        LdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            column,
            Par::Seq,
            MemStack::new(&mut self.scratch),
        );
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
fn a_long_factorisation_solves_as_a_brief_one_does_and_can_be_stopped() {
    use std::sync::Arc;

    // A quasi-definite matrix whose scattered entries fill in a block of several bands.
    let n = 2000;
    let signs: Vec<i8> = (0..n).map(|i| if i % 3 == 0 { -1 } else { 1 }).collect();
    let scattered =
        (0..5 * n as u64).map(|k| (k / 5, k * k * 7919 % 1999, (k as f64).sin())).filter(|(i, j, _)| i != j);
    let mut entries: Vec<_> =
        scattered.map(|(i, j, value)| (i.max(j) as u32, i.min(j) as u32, value)).collect();
    entries.extend((0..n as u32).map(|i| (i, i, 30.0 * f64::from(signs[i as usize]))));
    let lower = Csr::from_entries(n, n, &entries);
    let solve = |flops: f64, halt: &Halt| {
        let mut ldlt =
            Ldlt::new(lower.clone(), &Order { flops, ..Order::minimum_degree(&lower) }, f64::INFINITY)
                .unwrap();
        assert_eq!((ldlt.places.is_empty(), ldlt.factorise(&signs, 1e-9, 1.0, halt)?), (flops < BRIEF, 0));
        let mut v: Vec<f64> = (0..n).map(|i| (i as f64).cos()).collect();
        ldlt.solve(&mut v);
        Some(v)
    };
    let [brief, long] = [0.0, BRIEF].map(|flops| solve(flops, &Halt::default()).unwrap());
    assert!(brief.iter().zip(&long).all(|(a, b)| (a - b).abs() < 1e-13));
    assert_eq!(solve(BRIEF, &Halt { interrupt: Some(Arc::new(true.into())), ..Halt::default() }), None);
}
