//! A sparse LDLᵀ factorisation of the whole quasi-definite system.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::direct::{Factorisation, Metric, Structure};
use crate::problem::{Csr, Matrix};

/// The most numbers in a factor: 8 GB.
const MOST_ENTRIES: f64 = 1e9;

/// The factors of a symmetric matrix whose pivots' signs are known beforehand.
pub(crate) struct Ldlt {
    /// The rows of the lower triangle, each ending in its diagonal entry.
    offsets: Vec<usize>,
    indices: Vec<usize>,
    pub values: Vec<f64>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

/// An order of elimination that leaves little fill, and what a factorisation in that order takes.
fn order(pattern: SymbolicSparseColMatRef<'_, usize>) -> Option<(Vec<usize>, Vec<usize>, amd::FlopCount)> {
    let n = pattern.ncols();
    let (mut forward, mut inverse) = (vec![0; n], vec![0; n]);
    let mut scratch = MemBuffer::try_new(amd::order_scratch::<usize>(n, pattern.compute_nnz())).ok()?;
    let count =
        amd::order(&mut forward, &mut inverse, pattern, Default::default(), MemStack::new(&mut scratch))
            .ok()?;
    Some((forward, inverse, count))
}

/// The rows of a symmetric pattern, given by one triangle, in approximate minimum-degree order.
pub(crate) fn minimum_degree_order(lower: &Csr) -> Vec<usize> {
    let (n, indices) = (lower.rows(), lower.indices.iter().map(|&index| index as usize).collect::<Vec<_>>());
    order(SymbolicSparseColMatRef::new_checked(n, n, &lower.offsets, None, &indices))
        .map_or_else(|| (0..n).collect(), |found| found.0)
}

impl Ldlt {
    /// Orders the matrix, and returns it with the flops of a factorisation if they fit the budget.
    pub fn analyse(lower: Csr, budget: f64) -> Option<(Self, f64)> {
        let n = lower.rows();
        let (offsets, indices): (_, Vec<usize>) =
            (lower.offsets, lower.indices.iter().map(|&index| index as usize).collect());
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &offsets, None, &indices);
        let (forward, inverse, count) = order(pattern)?;
        let flops = 2.0 * count.n_mult_subs_ldl + count.n_div;
        if flops > budget || count.n_div > MOST_ENTRIES {
            return None;
        }
        let order = SymmetricOrdering::Custom(PermRef::new_checked(&forward, &inverse, n));
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, order, Default::default()).ok()?;
        let needs = symbolic
            .factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default())
            .or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let (factor, scratch) = (vec![0.0; symbolic.len_val()], MemBuffer::try_new(needs).ok()?);
        Some((Self { offsets, indices, values: lower.values, symbolic, factor, scratch }, flops))
    }

    pub fn diagonal(&mut self, row: usize) -> &mut f64 {
        &mut self.values[self.offsets[row + 1] - 1]
    }

    /// Factorises, with `replacement` for a pivot that is next to zero or of the wrong sign.
    /// Returns how many positive pivots were replaced.
    pub fn factorise(&mut self, signs: &[i8], replacement: f64) -> Option<usize> {
        let n = signs.len();
        let matrix = SparseColMatRef::new(
            SymbolicSparseColMatRef::new_checked(n, n, &self.offsets, None, &self.indices),
            &self.values,
        );
        let regularisation = LdltRegularization {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: replacement,
            dynamic_regularization_epsilon: 1e-30,
        };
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

    fn pivots(&self) -> Box<dyn Iterator<Item = f64> + '_> {
        use faer::sparse::linalg::cholesky::{SymbolicCholeskyRaw, supernodal::SupernodalLdltRef};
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

/// [D + Q, Cᵀ; C, −diag(I, δ)], for C the matrices √W·B of the terms stacked on E.
///
/// It is never reduced to normal equations, so a dense column costs only one dense row in the factor.
pub(super) struct Augmented {
    ldlt: Ldlt,
    /// The entries before the metric's scales and diagonal go in.
    template: Vec<f64>,
    signs: Vec<i8>,
}

impl Augmented {
    pub fn plan(structure: &Structure, budget: f64) -> Option<(Self, f64)> {
        let n = structure.variables;
        let sizes = || structure.cones.iter().map(|range| range.len() as f64);
        if sizes().map(|size| size.powi(3) / 3.0).sum::<f64>() > budget
            || sizes().map(|size| size * size).sum::<f64>() > 0.1 * MOST_ENTRIES
        {
            return None;
        }
        let mut lower = lower_triangle(n, &structure.quadratics, &structure.cones);
        for matrix in structure.all_rows() {
            let rows = matrix.sparse_rows();
            (0..rows.rows()).for_each(|row| lower.push_row(rows.row(row).chain([(lower.rows(), 0.0)])));
        }
        let (signs, template) =
            ((0..lower.rows()).map(|i| if i < n { 1 } else { -1 }).collect(), lower.values.clone());
        Ldlt::analyse(lower, budget).map(|(ldlt, flops)| (Self { ldlt, template, signs }, flops))
    }
}

impl Factorisation for Augmented {
    fn factorise(&mut self, structure: &Structure, metric: &Metric) -> bool {
        let (n, curved, ldlt) = (structure.variables, structure.curved_rows(), &mut self.ldlt);
        ldlt.values.copy_from_slice(&self.template);
        if !metric.coupled {
            ldlt.values[..ldlt.offsets[n]].fill(0.0);
        }
        (0..n).for_each(|i| *ldlt.diagonal(i) += metric.diagonal(i) + 1e-10);
        for (range, cone) in structure.cones.iter().zip(&metric.cones) {
            for (k, i) in range.clone().enumerate() {
                ldlt.values[ldlt.offsets[i + 1] - k - 1..][..=k]
                    .iter_mut()
                    .zip(cone.column(k, range.len()))
                    .for_each(|(entry, own)| *entry += own);
            }
        }
        for (row, scale) in metric.row_scales(structure).into_iter().enumerate() {
            ldlt.values[ldlt.offsets[n + row]..ldlt.offsets[n + row + 1]]
                .iter_mut()
                .for_each(|value| *value *= scale);
            *ldlt.diagonal(n + row) = if row < curved { -1.0 } else { -1e-10 };
        }
        ldlt.factorise(&self.signs, 1e-6).is_some_and(|replaced| replaced == 0 || structure.convex)
    }

    fn solve(&mut self, structure: &Structure, _: &Metric, x: &mut [f64], y: &mut [f64]) {
        let mut all = [&*x, &vec![0.0; structure.curved_rows()], y].concat();
        self.ldlt.solve(&mut all);
        x.copy_from_slice(&all[..x.len()]);
        y.iter_mut().rev().zip(all.iter().rev()).for_each(|(y, value)| *y = -value);
    }
}
