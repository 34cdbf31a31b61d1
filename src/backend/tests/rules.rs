//! The kernels of the rules, against matrices that are written out from their definitions.

use super::products::check_against;
use super::{assert_close, on_backends, on_every_backend, random, uniform};
use crate::backend::cpu::CPU;
use crate::backend::gpu::Limits;
use crate::backend::{Exponents, LayeredStep, Product};
use crate::problem::{LinearOperator, Matrix};

fn places(shape: &[usize]) -> Vec<Vec<usize>> {
    let longer = |places: Vec<Vec<usize>>, &len: &usize| {
        places.iter().flat_map(|place| (0..len).map(move |k| [&place[..], &[k]].concat())).collect()
    };
    shape.iter().fold(vec![Vec::new()], longer)
}

/// yᵢ = Σ kernelᵤ·x at i + (size − 1)/2 − u, as a rule and stored.
fn convolution(size: &[usize], shape: &[usize]) -> [Matrix; 2] {
    let (taps, rows) = (places(size), places(shape));
    let bound = 2.0 / (taps.len() as f32).sqrt();
    let (kernel, mut entries) = (uniform(&mut random(1), taps.len(), -bound, bound), Vec::new());
    for (row, place) in rows.iter().enumerate() {
        for (tap, &weight) in taps.iter().zip(&kernel) {
            let col = (0..shape.len()).try_fold(0, |col, k| {
                Some(
                    col * shape[k]
                        + (place[k] + (size[k] - 1) / 2).checked_sub(tap[k]).filter(|&own| own < shape[k])?,
                )
            });
            entries.extend(col.map(|col| (row, col, weight)));
        }
    }
    [Matrix::convolution(kernel, size, shape), Matrix::from_triplets(rows.len(), rows.len(), entries)]
        .map(Result::unwrap)
}

fn differences(shape: &[usize]) -> [Matrix; 2] {
    let (places, mut entries) = (places(shape), Vec::new());
    for axis in 0..shape.len() {
        for (index, _) in places.iter().enumerate().filter(|own| own.1[axis] + 1 < shape[axis]) {
            let (row, stride) = (axis * places.len() + index, shape[axis + 1..].iter().product::<usize>());
            entries.extend([(row, index, -1.0), (row, index + stride, 1.0)]);
        }
    }
    [Matrix::differences(shape), Matrix::from_triplets(shape.len() * places.len(), places.len(), entries)]
        .map(Result::unwrap)
}

/// Two sets of points, and the squared distances by rows.
fn points([rows, cols, dimensions]: [usize; 3]) -> ([Matrix; 2], Vec<f64>) {
    let bound = (dimensions as f32).sqrt().recip();
    let [first, second] =
        [rows, cols].map(|count| uniform(&mut random(count as u64), count * dimensions, -bound, bound));
    let square = |p: &[f64], q: &[f64]| p.iter().zip(q).map(|(p, q)| (p - q).powi(2)).sum();
    let squares =
        first.chunks(dimensions).flat_map(|p| second.chunks(dimensions).map(|q| square(p, q))).collect();
    ([Matrix::dense(rows, dimensions, first), Matrix::dense(cols, dimensions, second)], squares)
}

fn gaussian(sizes @ [rows, cols, _]: [usize; 3]) -> [Matrix; 2] {
    let ([first, second], squares) = points(sizes);
    let stored = Matrix::dense(rows, cols, squares.iter().map(|square| (-square / 0.5).exp()).collect());
    [Matrix::gaussian_kernel(&first, &second, 0.5).unwrap(), stored]
}

fn check_everywhere(twins: &[[Matrix; 2]]) {
    for [rule, stored] in twins {
        let (written, last) = (rule.written_out(), [rule.nrows() - 1, rule.ncols() - 1]);
        check_against(CPU, "its own entries", [&written, stored], 1.0);
        assert!((rule.get(last[0], last[1]) - stored.get(last[0], last[1])).abs() < 1e-14);
    }
    on_every_backend(|backend, place| {
        twins.iter().for_each(|[rule, stored]| check_against(backend, place, [rule, stored], 1.0))
    });
}

#[test]
fn convolutions_match_with_even_kernels_and_those_larger_than_their_arrays() {
    let cases: [(&[usize], &[usize]); 9] = [
        (&[1], &[1]),
        (&[4], &[1031]),
        (&[12], &[5]),
        (&[3, 2], &[37, 41]),
        (&[5, 6], &[19, 53]),
        (&[9, 1], &[3, 7]),
        (&[2, 35], &[130, 3]),
        (&[2, 3, 4], &[7, 11, 13]),
        (&[5, 3, 1], &[17, 9, 3]),
    ];
    check_everywhere(&cases.map(|(size, shape)| convolution(size, shape)));
}

#[test]
fn convolutions_match_by_fft_and_across_tasks() {
    let cases: [(&[usize], &[usize], bool); 6] = [
        (&[1300], &[1501], true),
        (&[44, 45], &[41, 43], true),
        (&[11, 12, 13], &[12, 11, 10], true),
        (&[190], &[17_011], true),
        (&[5, 4], &[301, 67], false),
        (&[2, 5, 2], &[7, 50, 51], false),
    ];
    for (size, shape, is_by_fft) in cases {
        let [rule, stored] = convolution(size, shape);
        let Some(crate::problem::Rule::Convolution(own)) = rule.rule() else { panic!("it is no rule") };
        assert_eq!(own.stencil(false, false).spectrum().is_some(), is_by_fft, "{size:?}");
        let limits = Limits { chunk: 9001, groups: 7, subgroups: false };
        on_backends(limits, |backend, place| check_against(backend, place, [&rule, &stored], 1.0));
    }
}

#[test]
fn differences_match_along_every_axis() {
    let shapes: [&[usize]; 7] = [&[1], &[2], &[1031], &[1, 9], &[37, 41], &[33, 1], &[5, 13, 17]];
    check_everywhere(&shapes.map(differences));
    let [rule, stored] = differences(&[211, 199]);
    check_against(CPU, "the CPU", [&rule, &stored], 1.0);
}

#[test]
fn gaussian_kernels_match_across_tiles() {
    check_everywhere(&[[1, 1, 1], [3, 130, 2], [65, 63, 17], [1030, 5, 1], [70, 9, 40]].map(gaussian));
}

#[test]
fn rules_match_when_they_are_scaled_and_stacked() {
    let compose = |[first, second]: [&Matrix; 2]| {
        let scaled = first.scaled(|row| 0.5 + (row % 3) as f64 / 4.0, |_| -0.5);
        Matrix::stacked(&[scaled, second.clone()], 36, &[(2, 35, 0.75)]).transposed()
    };
    let [blur, steps, kernel] = [convolution(&[3, 3], &[5, 7]), differences(&[7, 5]), gaussian([9, 35, 3])];
    let twins = |first: &[Matrix; 2], second: &[Matrix; 2]| [0, 1].map(|k| compose([&first[k], &second[k]]));
    check_everywhere(&[
        twins(&blur, &steps),
        twins(&kernel, &blur),
        kernel.each_ref().map(Matrix::with_column_of_ones),
    ]);
}

#[test]
fn a_users_operator_has_its_own_products_on_every_backend() {
    struct Twin(Matrix);
    impl LinearOperator for Twin {
        fn shape(&self) -> (usize, usize) {
            (self.0.nrows(), self.0.ncols())
        }
        fn multiply(&self, x: &[f64], product: &mut [f64]) {
            product.copy_from_slice(&self.0.multiply(x).unwrap());
        }
        fn multiply_transposed(&self, y: &[f64], product: &mut [f64]) {
            product.copy_from_slice(&self.0.transposed().multiply(y).unwrap());
        }
    }
    let [_, stored] = gaussian([7, 12, 2]);
    let own = Matrix::from_operator(Twin(stored.clone())).unwrap();
    check_against(CPU, "its own entries", [&own.written_out(), &stored], 1.0);
    on_every_backend(|backend, place| {
        let (x, mut y) = (uniform(&mut random(0), 7, -1.0, 1.0), backend.copy_of(12, 7.0));
        backend.multiply(&backend.operator(&own), Product::Transposed, &backend.vector(x.clone()), &mut y);
        for (actual, expected) in
            backend.take_vec(y).into_iter().zip(stored.transposed().multiply(&x).unwrap())
        {
            assert_close(backend, actual, expected, 1.0, &place);
        }
    });
}

#[test]
fn sums_of_exponentials_match_where_the_exponentials_themselves_would_overflow() {
    on_every_backend(|backend, place| {
        for (sizes @ [rows, cols, _], is_root) in
            [([1, 1, 1], false), ([67, 1100, 3], false), ([130, 61, 19], true)]
        {
            let ([first, second], squares) = points(sizes);
            let kernel = backend.operator(&Matrix::gaussian_kernel(&second, &first, 0.5f64.sqrt()).unwrap());
            let (offsets, weights) =
                (&uniform(&mut random(0), cols, 780.0, 800.0), &uniform(&mut random(1), cols, -1.0, 1.0));
            let sums = backend.exponential_sums(
                &kernel,
                Product::Transposed,
                Exponents { rate: 9.0, is_root, offsets, weights },
            );
            assert_eq!(sums.len(), rows);
            for (own, squares) in sums.iter().zip(squares.chunks(cols)) {
                let term = |j: usize| {
                    (offsets[j] - 800.0 - 9.0 * if is_root { squares[j].sqrt() } else { squares[j] }).exp()
                };
                let (plain, weighted) =
                    (0..cols).fold((0.0, 0.0), |sums, j| (sums.0 + term(j), sums.1 + weights[j] * term(j)));
                assert_close(backend, own.shift + own.plain.ln(), 800.0 + plain.ln(), 50.0, &place);
                assert_close(backend, own.weighted / own.plain, weighted / plain, 50.0, &place);
            }
        }
    });
}

#[test]
fn a_layered_step_projects_each_group() {
    on_every_backend(|backend, place| {
        for (groups, layers, has_centre) in [(1, 1, false), (331, 3, true), (4999, 2, false)] {
            let numbers = |seed, len, least| uniform(&mut random(seed), len, least, 1.0);
            let [image, centre, y] = [0, 1, 2].map(|seed| numbers(seed, groups * layers, -1.0));
            let (lengths, radii) = (numbers(3, groups, 0.0).repeat(layers), numbers(4, groups, 0.1));
            let [on_image, on_centre, on_lengths, on_radii, mut moved] =
                [&image, &centre, &lengths, &radii, &y].map(|own| backend.vector(own.clone()));
            let step = LayeredStep {
                reach: 1.5,
                image: &on_image,
                centre: has_centre.then_some(&on_centre),
                lengths: &on_lengths,
                radii: &on_radii,
            };
            if !backend.layered_step(step, &mut moved) {
                assert!(place.contains("chunks") && groups > 1000, "{place}");
                continue;
            }
            let point = |k: usize| y[k] - lengths[k] * (image[k] - f64::from(has_centre) * centre[k]);
            for (k, actual) in backend.take_vec(moved).into_iter().enumerate() {
                let size = (k % groups..y.len()).step_by(groups).map(point).fold(0.0, f64::hypot);
                assert_close(
                    backend,
                    actual,
                    1.5 * point(k) * (radii[k % groups] / size).min(1.0) - 0.5 * y[k],
                    1.0,
                    &place,
                );
            }
        }
    });
}
