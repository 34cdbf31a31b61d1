//! The entries of Z·Zᵀ that a problem reads, and the symmetric matrices on that pattern. Z is stored by rows.

use faer::{Mat, MatRef};

use crate::backend::cpu::Line;
use crate::geometry::by_rows;
use crate::geometry::dense::product;
use crate::method::Form;
use crate::parallel;
use crate::problem::symmetric::{indices, position};
use crate::problem::{Csr, Kind, Matrix, Shape};
use crate::simd::instructions;

/// A row of Z is a whole number of these.
pub(super) const LANES: usize = 8;
/// Where more than one entry in this many is read, dense products are the quicker.
const DENSE_FROM: usize = 8;
/// The entries of one task.
const TASK: usize = 1 << 12;

/// A variable that is `factor` times the product of two rows of Z.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub rows: [u32; 2],
    pub factor: f64,
}

pub(super) struct Entries {
    /// The variables that any term or row reads.
    pub variables: Vec<usize>,
    pub all: Vec<Entry>,
    order: usize,
    /// Both triangles, with the index of each entry as its value, unless they are dense.
    pattern: Option<Csr>,
}

/// The G for which ⟨G, Z·Zᵀ⟩ is a linear function of the entries.
pub(super) enum Symmetric<'a> {
    Sparse(&'a Csr, Vec<f64>),
    Dense(Mat<f64>),
}

/// The two rows of Z whose product a variable is a multiple of. A matrix that is not symmetric has its rows first in Z,
/// and then its columns.
pub(super) fn entry(shape: &Shape, variable: usize) -> Entry {
    let ((i, j), is_packed) = match *shape {
        Shape::NuclearBall { rows, cols, .. } => ((variable / cols, rows + variable % cols), false),
        _ => (indices(variable), true),
    };
    Entry { rows: [i as u32, j as u32], factor: if is_packed { position(i, j).1 } else { 1.0 } }
}

fn variables_in_use(form: &Form) -> Vec<usize> {
    if form.terms.iter().any(Kind::is_opaque) || form.matrices().any(Matrix::is_dense) {
        return (0..form.variables).collect();
    }
    let mut is_used = vec![false; form.variables];
    form.matrices().for_each(|matrix| matrix.for_each_entry(|_, col, _| is_used[col] = true));
    let sums = form.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none());
    for factors in sums.map(|sum| &sum.weight).chain([&Kind::costs(&form.terms)]).filter(|own| !own.are(0.0))
    {
        is_used.iter_mut().enumerate().for_each(|(i, is_used)| *is_used |= factors.at(i) != 0.0);
    }
    (0..form.variables).filter(|&i| is_used[i]).collect()
}

/// The inverse of [`by_rows`].
pub(super) fn flattened(matrix: MatRef<'_, f64>) -> Vec<f64> {
    matrix.row_iter().flat_map(|row| row.iter().copied()).collect()
}

impl Entries {
    /// Z has `order` rows.
    pub fn of(form: &Form, order: usize) -> Self {
        let variables = variables_in_use(form);
        let all = Vec::from_iter(variables.iter().map(|&i| entry(&form.oracles[0].shape, i)));
        let pattern = (2 * DENSE_FROM * all.len() < order * order).then(|| {
            let both = |(k, &Entry { rows: [i, j], .. }): (usize, &Entry)| {
                [(i, j, k as f64), (j, i, k as f64)].into_iter().take(1 + usize::from(i != j))
            };
            Csr::from_entries(order, order, &Vec::from_iter(all.iter().enumerate().flat_map(both)))
        });
        Self { variables, all, order, pattern }
    }

    /// The numbers that a product with one column of Z takes as long as.
    pub fn reads(&self) -> f64 {
        self.pattern.as_ref().map_or(self.order.pow(2) / DENSE_FROM, |own| own.values.len()) as f64
    }

    pub fn at(&self, z: &[f64]) -> Vec<f64> {
        if self.pattern.is_none() {
            let gram = product(by_rows(z, self.order), by_rows(z, self.order).transpose());
            return self
                .all
                .iter()
                .map(|own| own.factor * gram[(own.rows[0] as usize, own.rows[1] as usize)])
                .collect();
        }
        let (mut x, width, z) =
            (vec![0.0; self.all.len()], z.len() / self.order / LANES, z.as_chunks::<LANES>().0);
        parallel::for_chunks(&mut x, TASK, |first, x| {
            instructions().dispatch(
                #[inline(always)]
                || {
                    for (x, Entry { rows, factor }) in x.iter_mut().zip(&self.all[first..]) {
                        let ([a, b], mut sums) =
                            (rows.map(|row| &z[row as usize * width..][..width]), [0.0; LANES]);
                        for (a, b) in a.iter().zip(b) {
                            (0..LANES).for_each(|k| sums[k] += a[k] * b[k]);
                        }
                        *x = factor * (0..LANES / 2).map(|k| sums[k] + sums[k + LANES / 2]).sum::<f64>();
                    }
                },
            )
        });
        x
    }

    /// For the function with this slope in each variable.
    pub fn matrix(&self, slope: impl Fn(usize) -> f64) -> Symmetric<'_> {
        let value = |k: usize| {
            let Entry { rows: [i, j], factor } = self.all[k];
            slope(k) * factor * if i == j { 1.0 } else { 0.5 }
        };
        if let Some(pattern) = &self.pattern {
            let values = Vec::from_iter((0..self.all.len()).map(value));
            return Symmetric::Sparse(pattern, pattern.values.iter().map(|&k| values[k as usize]).collect());
        }
        let mut matrix = Mat::zeros(self.order, self.order);
        for (k, own) in self.all.iter().enumerate() {
            let [i, j] = own.rows.map(|row| row as usize);
            (matrix[(i, j)], matrix[(j, i)]) = (value(k), value(k));
        }
        Symmetric::Dense(matrix)
    }
}

impl Symmetric<'_> {
    /// G·Z.
    pub fn times(&self, z: &[f64]) -> Vec<f64> {
        let (pattern, values) = match self {
            Self::Dense(own) => return flattened(product(own.as_ref(), by_rows(z, own.nrows())).as_ref()),
            Self::Sparse(pattern, values) => (*pattern, values),
        };
        let (mut out, width, z) =
            (vec![0.0; z.len()], z.len() / pattern.cols / LANES, z.as_chunks::<LANES>().0);
        let rows = (2 * TASK * pattern.cols).div_ceil(values.len().max(1));
        parallel::for_chunks(out.as_chunks_mut::<LANES>().0, rows * width, |first, out| {
            instructions().dispatch(
                #[inline(always)]
                || {
                    for (row, out) in (first / width..).zip(out.chunks_mut(width)) {
                        let (columns, values) =
                            (&pattern.indices[pattern.span(row)], &values[pattern.span(row)]);
                        for (lanes, out) in out.iter_mut().enumerate() {
                            let mut sums = [0.0; LANES];
                            for (&col, value) in columns.iter().zip(values) {
                                let own = &z[col as usize * width + lanes];
                                (0..LANES).for_each(|k| sums[k] += value * own[k]);
                            }
                            *out = sums;
                        }
                    }
                },
            )
        });
        out
    }

    /// G·v for one column.
    pub fn apply(&self, v: &[f64]) -> Vec<f64> {
        let line = |row: usize| match self {
            Self::Dense(own) => Line::Dense(own.col_as_slice(row)),
            Self::Sparse(pattern, values) => {
                Line::Sparse(&pattern.indices[pattern.span(row)], &values[pattern.span(row)])
            }
        };
        (0..v.len()).map(|row| line(row).dot(v)).collect()
    }
}
