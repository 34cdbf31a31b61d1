//! Stores each matrix as suits its density, however it came.

use crate::parallel;
use crate::problem::{Custom, HostFunction, Kind, Matrix, Problem, READS_PER_SPARSE_ENTRY};

/// From this density on a matrix is better dense.
const DENSE: f64 = 1.0 / READS_PER_SPARSE_ENTRY as f64;
/// A dense one is converted only where that clearly pays for the copy.
const SPARSE: f64 = DENSE / 4.0;
/// The entries from which a dense matrix's density is estimated. One with no more than these stays as it is.
const SAMPLE: usize = 4096;

pub(super) fn by_density(problem: &mut Problem) {
    let of_terms = problem.terms.iter_mut().filter_map(|term| match term {
        Kind::Quadratic { matrix, .. } => Some(matrix),
        Kind::Sum(sum) => sum.matrix.as_mut(),
        Kind::Multinomial(own) => Some(&mut own.features),
        Kind::Custom(Custom { function: HostFunction::LogDetOfImage(matrix), .. }) => Some(matrix),
        Kind::Linear { .. } | Kind::Custom(_) => None,
    });
    let of_kinks = problem.nonsmooth.iter_mut().filter_map(|term| term.1.matrix.as_mut());
    for matrix in of_terms.chain(of_kinks).chain(problem.constraints.iter_mut().map(|rows| &mut rows.matrix))
    {
        *matrix = suited(matrix.clone());
    }
    // Q is its own transpose, and a product by columns skips those of the variables at 0.
    for term in &mut problem.terms {
        if let Kind::Quadratic { matrix, .. } = term
            && matrix.is_dense()
        {
            *matrix = matrix.as_stored().transposed();
        }
    }
}

pub(super) fn suited(matrix: Matrix) -> Matrix {
    if matrix.is_implicit() {
        return matrix;
    }
    // The other rules' products are quicker than their entries'.
    let matrix = if matrix.is_a_kernel() || matrix.is_own() { matrix.written_out() } else { matrix };
    match converted(&matrix.as_stored()) {
        Some(lines) if matrix.is_by_columns() => lines.transposed(),
        lines => lines.unwrap_or(matrix),
    }
}

fn converted(matrix: &Matrix) -> Option<Matrix> {
    let (rows, cols) = (matrix.nrows(), matrix.ncols());
    let size = rows.checked_mul(cols).filter(|&size| size > SAMPLE)?;
    if matrix.is_dense() {
        // Multiples of the golden ratio fall in step with no pattern.
        let place = |k: usize| ((k as f64 * 0.618_033_988_749_895).fract() * size as f64) as usize;
        let filled =
            (0..SAMPLE).map(place).filter(|place| matrix.get(place / cols, place % cols) != 0.0).count();
        return ((filled as f64) < SPARSE * SAMPLE as f64)
            .then(|| Matrix::sparse(matrix.sparse_rows().into_owned()));
    }
    // With two entries a line it may be a network's, however few its nodes.
    (matrix.reads() >= size as f64 && matrix.stored() > 2 * rows.max(cols)).then(|| {
        let (entries, mut values) = (matrix.sparse_rows(), vec![0.0; size]);
        parallel::for_each(values.chunks_mut(cols).enumerate(), |(row, line)| {
            entries.row(row).for_each(|(col, value)| line[col] = value)
        });
        Matrix::dense(rows, cols, values)
    })
}
