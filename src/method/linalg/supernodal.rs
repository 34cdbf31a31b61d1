//! The numbers of a large supernodal LDLᵀ, in faer's layout. Unlike faer's own, it uses every thread and can be stopped.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::{
    LdltRegularization, cholesky_in_place, cholesky_in_place_scratch,
};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::dense::{BAND, pieces};
use crate::halt::Halt;
use crate::parallel;

type Symbolic = SymbolicSupernodalCholesky<usize>;

/// The supernode of a column.
fn holder(symbolic: &Symbolic, col: usize) -> usize {
    symbolic.supernode_end().partition_point(|&end| end <= col)
}

/// The place of a row in the block of a supernode, whose own columns come first.
fn row_within(symbolic: &Symbolic, node: usize, row: usize) -> usize {
    let (start, end) = (symbolic.supernode_begin()[node], symbolic.supernode_end()[node]);
    if row < end {
        row - start
    } else {
        end - start + symbolic.supernode(node).pattern().partition_point(|&own| own < row)
    }
}

fn shape(symbolic: &Symbolic, node: usize) -> (usize, usize) {
    let cols = symbolic.supernode_end()[node] - symbolic.supernode_begin()[node];
    (cols + symbolic.supernode(node).pattern().len(), cols)
}

/// The place in the factor of an entry on or below the diagonal.
pub(super) fn place(symbolic: &Symbolic, row: usize, col: usize) -> usize {
    let node = holder(symbolic, col);
    symbolic.col_ptr_for_val()[node]
        + (col - symbolic.supernode_begin()[node]) * shape(symbolic, node).0
        + row_within(symbolic, node, row)
}

/// out ← (or +) −L·D·topᵀ, where `top` is the first rows of L. Threads share a large one by bands of rows.
fn subtract(out: MatMut<'_, f64>, accumulation: Accum, factor: MatRef<'_, f64>, pivots: &[f64]) {
    let top = Mat::from_fn(out.ncols(), factor.ncols(), |i, k| factor[(i, k)] * pivots[k]);
    if out.nrows() <= 2 * BAND {
        return matmul(out, accumulation, factor, top.transpose(), -1.0, Par::Seq);
    }
    parallel::for_each(pieces(out.transpose_mut()).into_iter().enumerate(), |(index, piece)| {
        let own = factor.subrows(index * BAND, piece.ncols());
        matmul(piece.transpose_mut(), accumulation, own, top.transpose(), -1.0, Par::Seq)
    });
}

/// Factorises one supernode's block by bands of columns, and returns its pivots.
fn eliminate(
    mut block: MatMut<'_, f64>,
    regularisation: LdltRegularization<'_, f64>,
    halt: &Halt,
) -> Option<Vec<f64>> {
    let (rows, cols, mut pivots) = (block.nrows(), block.ncols(), Vec::new());
    let mut scratch =
        MemBuffer::new(cholesky_in_place_scratch::<f64>(BAND.min(cols), Par::Seq, Default::default()));
    for first in (0..cols).step_by(BAND) {
        (first == 0 || !halt.is_due()).then_some(())?;
        let width = BAND.min(cols - first);
        let (done, mut rest) =
            block.as_mut().submatrix_mut(first, 0, rows - first, first + width).split_at_col_mut(first);
        if first > 0 {
            subtract(rest.as_mut(), Accum::Add, done.as_ref(), &pivots);
        }
        let (mut corner, mut below) = rest.split_at_row_mut(width);
        let signs = regularisation.dynamic_regularization_signs.map(|signs| &signs[first..first + width]);
        let own = LdltRegularization { dynamic_regularization_signs: signs, ..regularisation };
        cholesky_in_place(corner.as_mut(), own, Par::Seq, MemStack::new(&mut scratch), Default::default())
            .ok()?;
        solve_unit_lower_triangular_in_place(corner.as_ref(), below.as_mut().transpose_mut(), Par::Seq);
        for (k, column) in below.col_iter_mut().enumerate() {
            pivots.push(corner[(k, k)]);
            column.iter_mut().for_each(|entry| *entry /= corner[(k, k)]);
        }
    }
    Some(pivots)
}

/// Turns a matrix that lies at its [`place`]s into its factor. The signs are in the order of elimination.
pub(super) fn factorise(
    symbolic: &Symbolic,
    factor: &mut [f64],
    regularisation: LdltRegularization<'_, f64>,
    halt: &Halt,
) -> Option<()> {
    let (starts, mut update) = (symbolic.col_ptr_for_val(), Vec::new());
    for node in 0..symbolic.n_supernodes() {
        let ((rows, cols), pattern) = (shape(symbolic, node), symbolic.supernode(node).pattern());
        let (own, later) = factor[starts[node]..].split_at_mut(starts[node + 1] - starts[node]);
        let mut block = MatMut::from_column_major_slice_mut(&mut own[..rows * cols], rows, cols);
        let signs = regularisation
            .dynamic_regularization_signs
            .map(|signs| &signs[symbolic.supernode_begin()[node]..]);
        let pivots = eliminate(
            block.as_mut(),
            LdltRegularization { dynamic_regularization_signs: signs, ..regularisation },
            halt,
        )?;
        let mut first = 0;
        while first < pattern.len() {
            let (rest, target) = (&pattern[first..], holder(symbolic, pattern[first]));
            let width = rest.partition_point(|&col| col < symbolic.supernode_end()[target]).min(BAND);
            (rest.len() <= BAND || !halt.is_due()).then_some(())?;
            update.resize(update.len().max(rest.len() * width), 0.0);
            let out =
                MatMut::from_column_major_slice_mut(&mut update[..rest.len() * width], rest.len(), width);
            subtract(out, Accum::Replace, block.as_ref().get(cols + first.., ..), &pivots);
            let places: Vec<usize> = rest.iter().map(|&row| row_within(symbolic, target, row)).collect();
            let (into, height) = (&mut later[starts[target] - starts[node + 1]..], shape(symbolic, target).0);
            for (j, column) in update.chunks(rest.len()).take(width).enumerate() {
                let into = &mut into[places[j] * height..];
                places[j..].iter().zip(&column[j..]).for_each(|(&place, value)| into[place] += value);
            }
            first += width;
        }
    }
    Some(())
}
