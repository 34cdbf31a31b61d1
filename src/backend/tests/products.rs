//! Matrix products and segmented reductions.

use rand::RngExt;

use super::{TINY_LIMITS, assert_close, on_backends, on_every_backend, random, uniform};
use crate::backend::gpu::Limits;
use crate::backend::{Backend, Base, Digits, Product};
use crate::problem::Matrix;

/// Chunks that cut a line of 100,000 entries, without the dispatches that tiny ones would take.
const MEDIUM_LIMITS: Limits = Limits { chunk: 70_001, groups: 40, subgroups: false };

fn check_products(backend: &dyn Backend, place: &str, matrix: &Matrix, density: f64) {
    check_against(backend, place, [matrix; 2], density);
}

/// Compares a matrix's products with the sums over the entries of its stored twin.
pub(super) fn check_against(
    backend: &dyn Backend,
    place: &str,
    [matrix, stored]: [&Matrix; 2],
    density: f64,
) {
    let (operator, mut random) = (backend.operator(matrix), random(3));
    let products = [Product::Plain, Product::Transposed, Product::Squared, Product::SquaredTransposed];
    let padded = products.map(|product| (product, 2, None));
    let overwriting = [
        (Product::Plain, 0, Some(false)),
        (Product::Transposed, 0, Some(true)),
        (Product::Plain, 2, Some(true)),
    ];
    for (product, padding, has_base) in padded.into_iter().chain(overwriting) {
        let plain = if product.is_transposed() { stored.transposed() } else { stored.clone() };
        // Where a vector is longer than the matrix, that counts as padded with zeros.
        let mut x = uniform(&mut random, plain.ncols() + 1, -1.0, 1.0);
        x.iter_mut().filter(|_| !random.random_bool(density)).for_each(|x| *x = 0.0);
        let mut expected = uniform(&mut random, plain.nrows() + padding, -1.0, 1.0);
        let (mut y, mut sizes) = (backend.vector(expected.clone()), vec![1.0; expected.len()]);
        if let Some(has_base) = has_base {
            expected.iter_mut().for_each(|entry| *entry *= -f64::from(has_base));
        }
        let other = backend.vector(expected.clone());
        let base =
            has_base.map_or(Base::Itself, |has_base| if has_base { Base::Other(&other) } else { Base::Zero });
        backend.product(&operator, product, -0.5, &backend.vector(x.clone()), base, &mut y);
        plain.for_each_entry(|row, col, value| {
            let summand = -0.5 * value.powi(1 + i32::from(product.is_squared())) * x[col];
            expected[row] += summand;
            sizes[row] += summand.abs() / 16.0;
        });
        let context = format!("{product:?} of {} × {} on {place}", matrix.nrows(), matrix.ncols());
        for (row, actual) in backend.take_vec(y).into_iter().enumerate() {
            assert_close(backend, actual, expected[row], sizes[row], &format_args!("{context}, row {row}"));
        }
    }
}

fn dense(rows: usize, cols: usize) -> Matrix {
    Matrix::dense(rows, cols, uniform(&mut random(4), rows * cols, -1.0, 1.0))
}

/// Random entries, with a full first row and column and an empty second row.
fn sparse(rows: usize, cols: usize) -> Matrix {
    let mut random = random(5);
    let scattered: Vec<_> = (0..3 * (rows + cols))
        .map(|_| (random.random_range(0..rows), random.random_range(0..cols)))
        .collect();
    let places = (0..cols)
        .map(|col| (0, col))
        .chain((0..rows).map(|row| (row, 0)))
        .chain(scattered)
        .filter(|&(row, _)| row != 1);
    Matrix::from_triplets(
        rows,
        cols,
        places.map(|(row, col)| (row, col, f64::from(random.random_range(-64..64)) / 64.0)),
    )
    .unwrap()
}

#[test]
fn products_with_several_vectors_match_those_with_one() {
    on_every_backend(|backend, place| {
        for (rows, cols, count) in [(1, 1, 1), (3, 17, 2), (67, 65, 5), (3003, 21, 9), (11, 4050, 4)] {
            for matrix in [dense(rows, cols), dense(cols, rows).transposed(), sparse(rows.max(2), cols)] {
                let operator = backend.operator(&matrix);
                for (product, from, to) in [
                    (Product::Plain, cols, matrix.nrows()),
                    (Product::Transposed, matrix.nrows(), cols),
                    (Product::SquaredTransposed, matrix.nrows(), cols),
                ] {
                    let xs = Vec::from_iter(
                        (0..count).map(|k| backend.vector(uniform(&mut random(k), from, -1.0, 1.0))),
                    );
                    let mut ys = Vec::from_iter(xs.iter().map(|_| backend.copy_of(to, 7.0)));
                    backend.products(&operator, product, &xs, &mut ys);
                    for (x, y) in xs.iter().zip(ys) {
                        let mut expected = backend.zeros(to);
                        backend.multiply_add(&operator, product, 1.0, x, &mut expected);
                        for (actual, expected) in
                            backend.take_vec(y).into_iter().zip(backend.take_vec(expected))
                        {
                            assert_close(
                                backend,
                                actual,
                                expected,
                                from as f64,
                                &format_args!("{product:?} of {rows} × {cols} on {place}"),
                            );
                        }
                    }
                }
            }
        }
    });
}

#[test]
fn products_match_at_awkward_shapes() {
    on_every_backend(|backend, place| {
        for (rows, cols) in [(1, 1), (3, 17), (9, 130), (67, 65), (1003, 5), (11, 2050), (20, 9001)] {
            for matrix in [
                dense(rows, cols),
                dense(rows, cols).transposed(),
                sparse(rows, cols),
                sparse(rows, cols).transposed(),
            ] {
                check_products(backend, place, &matrix, 1.0);
            }
        }
        check_products(backend, place, &dense(40, 1500), 0.01);
    });
}

#[test]
fn products_match_with_rows_and_columns_of_over_100_000_entries() {
    on_backends(MEDIUM_LIMITS, |backend, place| {
        for matrix in [dense(3, 200_003), dense(200_003, 3), sparse(140_001, 150_001)] {
            check_products(backend, place, &matrix, 1.0);
        }
    });
}

#[test]
fn gram_matrices_match_in_both_layouts_and_across_tiles() {
    on_every_backend(|backend, place| {
        let shapes = [(1, 1), (7, 1530), (70, 33), (261, 19)];
        for matrix in
            shapes.into_iter().flat_map(|(rows, cols)| [dense(rows, cols), dense(cols, rows).transposed()])
        {
            let (order, weights) = (matrix.nrows(), uniform(&mut random(7), matrix.ncols() + 1, 0.0, 1e6));
            let expected = crate::method::linalg::dense::gram(
                std::slice::from_ref(&matrix),
                &weights,
                &Default::default(),
            );
            let (operator, weights) = (backend.operator(&matrix), backend.vector(weights));
            for (digits, epsilon) in
                [(Digits::All, backend.traits().epsilon), (Digits::Single { heaviest: 1e6 }, 1.2e-7)]
            {
                let Some(gram) = backend.gram(&operator, &weights, digits) else {
                    return assert_eq!(place, "cpu");
                };
                for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                    let (error, size) = (
                        gram[j * order + i] - expected[(i, j)],
                        (expected[(i, i)] * expected[(j, j)]).sqrt(),
                    );
                    assert!(
                        error.abs() <= 32.0 * epsilon * size,
                        "({i}, {j}) of {order} on {place}: {error:e}"
                    );
                }
            }
        }
    });
}

#[test]
fn the_cpu_multiplies_by_a_sparse_matrix_in_every_way_that_it_has() {
    // Long rows go in strips, short ones are scattered or gathered, and their transposes are shared among threads.
    for (rows, cols, each) in [(40, 200_000, 9000), (30_000, 9000, 12), (20_000, 70_000, 30)] {
        let entries = (0..rows * each).map(|k| (k / each, k * 7919 % cols, (k as f64).sin()));
        let matrix = Matrix::from_triplets(rows, cols, entries).unwrap();
        [1.0, 0.05]
            .into_iter()
            .for_each(|density| check_products(crate::backend::cpu::CPU, "the CPU", &matrix, density));
    }
}

fn check_segments(backend: &dyn Backend, place: &str, sizes: &[usize]) {
    let offsets = crate::problem::Simplices::new(sizes, Vec::new()).offsets;
    let (len, partition, mut random) = (offsets[sizes.len()], backend.partition(&offsets), random(6));
    // Few distinct values, so that minima tie.
    let a: Vec<f64> = (0..len).map(|_| f64::from(random.random_range(-500..500))).collect();
    let (b, amounts) = (uniform(&mut random, len, -1.0, 1.0), uniform(&mut random, sizes.len(), 1.0, 2.0));
    let [on_a, on_b, on_amounts] = [&a, &b, &amounts].map(|values| backend.vector(values.clone()));
    let [mut dots, mut sums, mut spread, mut placed] =
        [sizes.len(), sizes.len(), len, len].map(|len| backend.copy_of(len, 7.0));
    let mut minima = backend.minima(sizes.len());
    backend.segment_dot(&partition, &on_a, Some(&on_b), &mut dots);
    backend.segment_dot(&partition, &on_a, None, &mut sums);
    backend.segment_argmin(&partition, &on_a, &mut minima);
    backend.spread(&partition, &on_amounts, None, &mut spread);
    backend.spread(&partition, &on_amounts, Some(&minima.positions), &mut placed);
    let ([dots, sums, spread, placed], minima) = (
        [dots, sums, spread, placed].map(|vector| backend.take_vec(vector)),
        backend.download_minima(&minima),
    );
    for (k, ends) in offsets.windows(2).enumerate() {
        let (range, context) = (ends[0]..ends[1], format!("segment {k} of {} on {place}", sizes.len()));
        assert_close(
            backend,
            dots[k],
            range.clone().map(|i| a[i] * b[i]).sum(),
            16.0 * range.len() as f64,
            &context,
        );
        assert_eq!(sums[k], a[range.clone()].iter().sum::<f64>(), "{context}");
        let first_least = range.clone().min_by(|&i, &j| a[i].total_cmp(&a[j])).unwrap();
        assert_eq!(minima[k], (first_least, a[first_least]), "{context}");
        assert!(
            range
                .clone()
                .all(|i| spread[i] == amounts[k]
                    && placed[i] == if i == first_least { amounts[k] } else { 0.0 }),
            "{context}"
        );
    }
}

#[test]
fn segmented_reductions_match_across_chunk_edges() {
    on_backends(TINY_LIMITS, |backend, place| {
        check_segments(backend, place, &[1]);
        check_segments(backend, place, &[999, 2, 17, 1, 130, 2500, 16]);
        check_segments(backend, place, &(0..2300).map(|k| 1 + k % 5).collect::<Vec<_>>());
        check_segments(backend, place, &[3, 20_000, 1]);
    });
}

#[test]
fn segmented_reductions_match_on_segments_of_over_100_000_entries() {
    on_backends(MEDIUM_LIMITS, |backend, place| check_segments(backend, place, &[5, 300_001, 2, 100_001]));
}
