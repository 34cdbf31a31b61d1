//! Dense products and Cholesky's method on all threads. The pieces have fixed sizes, so the threads change no bit.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::halt::Halt;
use crate::parallel;

/// The columns of one piece of a factorisation, and of a product.
const BAND: usize = 256;
const PIECE: usize = 128;

/// left·right.
pub(crate) fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    let (whole, left, right) = match right.ncols() < left.nrows() {
        true => (out.as_mut().transpose_mut(), right.transpose(), left.transpose()),
        false => (out.as_mut(), left, right),
    };
    let fill = |(index, piece): (usize, MatMut<'_, f64>)| {
        let own = right.subcols(index * PIECE, piece.ncols());
        faer::linalg::matmul::matmul(piece, Accum::Replace, left, own, 1.0, Par::Seq)
    };
    match whole.ncols() <= PIECE {
        true => fill((0, whole)),
        false => parallel::for_each(pieces(whole, PIECE).into_iter().enumerate(), fill),
    }
    out
}

/// Replaces a lower triangle by its Cholesky factor, if it is positive and the run may go on. It goes by bands of columns, and the
/// threads share each band's update of the rest in pieces of a fixed size.
pub(crate) fn factorise(matrix: MatMut<'_, f64>, halt: &Halt) -> bool {
    eliminate(matrix, halt, &|_| false)
}

/// Whether a lower triangle with a unit diagonal is positive definite, up to this much more on that diagonal. It is done
/// as soon as the diagonal of what is left dominates, as it does in a matrix of low rank.
pub(crate) fn is_positive(matrix: MatMut<'_, f64>, rounding: f64, halt: &Halt) -> bool {
    let dominates = |rest: MatRef<'_, f64>| {
        let mut room = Vec::from_iter(rest.diagonal().column_vector().iter().map(|own| own + rounding));
        (0..rest.ncols()).all(|j| {
            for i in j + 1..rest.nrows() {
                room[i] -= rest[(i, j)].abs();
                room[j] -= rest[(i, j)].abs();
            }
            room[j] >= 0.0
        })
    };
    eliminate(matrix, halt, &dominates)
}

/// `is_done` is shown what is left after each band.
fn eliminate(mut rest: MatMut<'_, f64>, halt: &Halt, is_done: &dyn Fn(MatRef<'_, f64>) -> bool) -> bool {
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    loop {
        let width = if rest.nrows() > 2 * BAND { BAND } else { rest.nrows() };
        let (mut corner, _, mut band, mut trailing) = rest.split_at_mut(width, width);
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(width, Par::Seq, Default::default()));
        let result = cholesky_in_place(
            corner.as_mut(),
            Default::default(),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        if result.is_err() || band.nrows() == 0 {
            return result.is_ok();
        }
        parallel::for_each(pieces(band.as_mut().transpose_mut(), BAND).into_iter(), |piece| {
            solve_lower_triangular_in_place(corner.as_ref(), piece, Par::Seq)
        });
        parallel::for_each(pieces(trailing.as_mut(), BAND).into_iter().enumerate(), |(index, piece)| {
            if halt.is_due() {
                return;
            }
            let (top, own) = (index * BAND, piece.ncols());
            let ((square, below), (left, others)) = (
                piece.get_mut(top.., ..).split_at_row_mut(own),
                band.as_ref().get(top.., ..).split_at_row(own),
            );
            matmul(square, lower, Accum::Add, left, full, left.transpose(), full, -1.0, Par::Seq);
            matmul(below, full, Accum::Add, others, full, left.transpose(), full, -1.0, Par::Seq);
        });
        if halt.is_due() || is_done(trailing.as_ref()) {
            return !halt.is_due();
        }
        rest = trailing;
    }
}

/// A matrix's bands of columns.
pub(crate) fn pieces(mut matrix: MatMut<'_, f64>, most: usize) -> Vec<MatMut<'_, f64>> {
    let mut pieces = Vec::new();
    while matrix.ncols() > 0 {
        let width = most.min(matrix.ncols());
        let (piece, rest) = matrix.split_at_col_mut(width);
        pieces.push(piece);
        matrix = rest;
    }
    pieces
}
