//! Variables that are matrices: factors, spectral proximal maps and −ln det, against planted optima and closed forms.

use dikin::nalgebra::{DMatrix, DVector};
use dikin::{
    Device, Domain, Function, Matrix, Method, Problem, Settings, Status, Term, pack_symmetric,
    unpack_symmetric,
};

use crate::support::{Random, assert_optimum, dense, devices, settings};

fn normal(random: &mut Random, rows: usize, cols: usize) -> DMatrix<f64> {
    DMatrix::from_vec(rows, cols, random.normals(rows * cols))
}

fn packed(matrix: &DMatrix<f64>) -> Vec<f64> {
    pack_symmetric(matrix).data.into()
}

fn diagonal_rows(order: usize) -> Matrix {
    let entries = (0..order).map(|i| (i, i * (i + 3) / 2, 1.0));
    Matrix::from_triplets(order, order * (order + 1) / 2, entries).unwrap()
}

/// X of this rank, and an S of the opposite one with XS = 0.
fn complementary(random: &mut Random, order: usize, rank: usize) -> [DMatrix<f64>; 2] {
    let (axes, sizes) = (normal(random, order, order).qr().q(), random.uniforms(order, 1.0, 3.0));
    [true, false].map(|is_x| {
        let values = DVector::from_fn(order, |k, _| sizes[k] * f64::from((k < rank) == is_x));
        &axes * DMatrix::from_diagonal(&values) * axes.transpose()
    })
}

fn on_the_cpu(method: Method) -> Settings {
    settings(method, Device::Cpu)
}

/// The first rank is 8, so it must grow. The costs are S + diag(y) + z·A, for one more row A.
#[test]
fn factors_solve_a_semidefinite_program_with_a_fixed_diagonal_and_another_row() {
    let (order, random) = (40, &mut Random::new(1));
    let ([x, s], other) = (complementary(random, order, 11), normal(random, order, order));
    let costs = s + DMatrix::from_diagonal(&random.normals(order).into()) + 0.2 * &other;
    for unit in [1.0, 1e-5] {
        let problem = Problem::builder(Domain::semidefinite_cone(order))
            .term(Term::linear(packed(&costs)))
            .equalities(diagonal_rows(order), Vec::from_iter(x.diagonal().iter().map(|own| unit * own)))
            .inequalities(dense(1, &packed(&other)), unit * other.dot(&x), f64::INFINITY)
            .build()
            .unwrap();
        let found = assert_optimum(&problem, &on_the_cpu(Method::LowRank), unit * costs.dot(&x));
        assert!((found.multipliers.inequalities[0] - 0.2).abs() < 1e-3);
        let (left, right) = found.factors().unwrap();
        assert!(
            (&left * right.transpose() - unpack_symmetric(found.x.as_slice()).unwrap()).norm() < 1e-9 * unit
        );
    }
}

#[test]
fn a_trace_that_may_be_less_is_filled_only_if_that_pays() {
    let (order, random) = (12, &mut Random::new(2));
    let [x, s] = complementary(random, order, 3);
    let identity = packed(&DMatrix::identity(order, order));
    let within = |costs: &DMatrix<f64>| {
        let builder = Problem::builder(Domain::semidefinite_cone(order)).term(Term::linear(packed(costs)));
        let builder = builder.term(Term::new(Function::Square).matrix(dense(1, &identity)).target(1.0));
        builder.inequalities(dense(1, &identity), f64::NEG_INFINITY, 5.0).build().unwrap()
    };
    let largest = x.symmetric_eigenvalues().max();
    // The trace t costs ½(t − 1)² beside t times the least eigenvalue.
    assert_optimum(&within(&(&s - 10.0 * &x)), &on_the_cpu(Method::LowRank), 8.0 - 50.0 * largest);
    assert_optimum(&within(&(&s - &x)), &on_the_cpu(Method::LowRank), -largest - 0.5 * largest * largest);
}

#[test]
fn each_method_finds_the_nearest_point_of_a_spectraplex_and_of_a_nuclear_ball() {
    let random = &mut Random::new(3);
    let [x, s] = complementary(random, 14, 4);
    let target = &x - &s + 0.5 * DMatrix::identity(14, 14);
    let nearest =
        |domain, target: Vec<f64>| Problem::builder(domain).term(Term::new(Function::Square).target(target));
    let of_spectraplex =
        (nearest(Domain::spectraplex(14, x.trace()), packed(&target)), 0.5 * (&target - &x).norm_squared());
    let table = normal(random, 7, 12);
    let values = table.singular_values();
    let level = 0.5 * (values[2] + values[3]);
    let ball = Domain::nuclear_ball(7, 12, values.map(|own| (own - level).max(0.0)).sum());
    let of_ball =
        (nearest(ball, table.transpose().data.into()), 0.5 * values.map(|own| own.min(level)).norm_squared());
    for ((builder, optimum), rank) in [(of_spectraplex, 4), (of_ball, 3)] {
        let problem = builder.build().unwrap();
        assert_optimum(&problem, &on_the_cpu(Method::LowRank), optimum);
        let found = assert_optimum(&problem, &on_the_cpu(Method::DualNewton), optimum);
        assert_eq!((found.run.iterations, found.factors().unwrap().0.ncols()), (0, rank));
    }
}

#[test]
fn a_table_of_low_rank_is_completed_from_a_few_of_its_entries() {
    let (rows, cols, random) = (160, 200, &mut Random::new(4));
    let table = normal(random, rows, 2) * normal(random, 2, cols);
    let seen = Vec::from_iter(
        (0..).zip(random.uniforms(rows * cols, 0.0, 1.0)).filter(|own| own.1 < 0.2).map(|own| own.0),
    );
    let entries = (0..).zip(&seen).map(|(row, &k)| (row, k, 1.0));
    let fit = Term::new(Function::Square)
        .matrix(Matrix::from_triplets(seen.len(), rows * cols, entries).unwrap())
        .target(Vec::from_iter(seen.iter().map(|k| table[(k / cols, k % cols)])));
    let ball = Domain::nuclear_ball(rows, cols, 0.99 * table.singular_values().sum());
    let found =
        dikin::solve(&Problem::builder(ball).term(fit).build().unwrap(), &on_the_cpu(Method::Auto)).unwrap();
    assert_eq!((found.status, found.method), (Status::Optimal, Method::LowRank));
    let (left, right) = found.factors().unwrap();
    assert!((left * right.transpose() - &table).norm() < 0.02 * table.norm());
}

#[test]
fn the_nearest_matrix_with_a_given_diagonal_takes_a_few_newton_steps() {
    let (order, random) = (60, &mut Random::new(5));
    let [x, s] = complementary(random, order, 25);
    let target = &x - s - DMatrix::from_diagonal(&random.normals(order).into());
    let problem = Problem::builder(Domain::semidefinite_cone(order))
        .term(Term::new(Function::Square).target(packed(&target)))
        .equalities(diagonal_rows(order), x.diagonal())
        .build()
        .unwrap();
    let found = assert_optimum(&problem, &on_the_cpu(Method::Auto), 0.5 * (&target - &x).norm_squared());
    assert!(found.method == Method::DualNewton && found.run.iterations <= 12, "{}", found.run.iterations);
}

/// A chain's precision matrix X, and a covariance at which it is optimal with a penalty of 0.1 off the diagonal.
fn chain(order: usize, random: &mut Random) -> [DMatrix<f64>; 2] {
    let x = DMatrix::from_fn(order, order, |i, j| [1.0, -0.4].get(i.abs_diff(j)).copied().unwrap_or(0.0));
    let noise = DMatrix::from_vec(order, order, random.uniforms(order * order, -0.03, 0.03));
    let slope =
        |i: usize, j: usize| [0.0, -0.1].get(i.abs_diff(j)).copied().unwrap_or(noise[(i, j)] + noise[(j, i)]);
    let covariance = x.clone().try_inverse().unwrap() - DMatrix::from_fn(order, order, slope);
    [x, covariance]
}

#[test]
fn a_sparse_inverse_covariance_has_exact_zeros_in_any_units() {
    for (order, spread, device) in [(4, 1.0, Device::Cpu), (30, 1.0, Device::Cpu), (30, 1.3, Device::Cpu)]
        .into_iter()
        .chain(devices().into_iter().map(|device| (8, 1.0, device)))
    {
        let [x, covariance] = chain(order, &mut Random::new(6));
        let units = DMatrix::from_fn(order, order, |i, j| f64::powi(spread, (i + j) as i32));
        let weights = DMatrix::from_fn(order, order, |i, j| 0.1 * f64::from(i != j) * units[(i, j)]);
        let problem = Problem::builder(Domain::semidefinite_cone(order))
            .term(Term::neg_log_det(0..order * (order + 1) / 2))
            .term(Term::linear(packed(&covariance.component_mul(&units))))
            .term(Term::new(Function::Absolute).weight(packed(&weights)))
            .build()
            .unwrap();
        let x = x.component_div(&units);
        let found =
            assert_optimum(&problem, &settings(Method::Auto, device), order as f64 - x.determinant().ln());
        assert!(
            found.x.iter().zip(packed(&x)).all(|(found, x)| (*found == 0.0) == (x == 0.0)),
            "{order} on {device}"
        );
    }
}

#[test]
fn log_det_has_a_proximal_map_beside_rows() {
    let (order, [x, _]) = (9, chain(9, &mut Random::new(7)));
    let costs = x.clone().try_inverse().unwrap() + DMatrix::identity(order, order);
    let problem = Problem::builder(Domain::semidefinite_cone(order))
        .term(Term::neg_log_det(0..45))
        .term(Term::linear(packed(&costs)))
        .equalities(diagonal_rows(order), 1.0)
        .build()
        .unwrap();
    assert_optimum(&problem, &on_the_cpu(Method::DualNewton), 18.0 - x.determinant().ln());
}

/// The D-optimal design for a parabola on [−1, 1] has a third at each end and in the middle.
#[test]
fn optimal_design_by_each_kind_of_method() {
    let design = |points: usize| {
        let column = |k: usize| {
            let powers =
                DVector::from_fn(3, |p, _| (2.0 * k as f64 / (points - 1) as f64 - 1.0).powi(p as i32));
            packed(&(&powers * powers.transpose()))
        };
        Term::neg_log_det(0..6)
            .matrix(dense(points, &Vec::from_iter((0..points).flat_map(column))).transposed())
    };
    let on_a_simplex = |term: Term| Problem::builder(Domain::simplex(1.0)).term(term).build();
    let optimum = (27.0f64 / 4.0).ln();
    for device in devices() {
        assert_optimum(&on_a_simplex(design(2001)).unwrap(), &settings(Method::Auto, device), optimum);
    }
    assert_optimum(&on_a_simplex(design(21)).unwrap(), &on_the_cpu(Method::BarrierNewton), optimum);
    let mut rough = on_the_cpu(Method::FwGsc);
    rough.tolerance = 1e-2;
    assert_optimum(&on_a_simplex(design(21)).unwrap(), &rough, optimum);
    let error = on_a_simplex(Term::neg_log_det(0..6).matrix(dense(5, &[1.0; 10]))).unwrap_err().to_string();
    assert!(error.contains("`matrix` has 5 rows, but a triangle of this `order` has 6 entries"), "{error}");
}
