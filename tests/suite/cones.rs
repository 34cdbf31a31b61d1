//! Cones, balls, matrix sets and the user's own, each against a closed form.

use dikin::nalgebra::{DMatrix, DVector};
use dikin::{
    Barrier, Device, Domain, Function, Method, Oracle, Problem, Settings, Status, Term, pack_symmetric,
    unpack_symmetric,
};

use crate::input::encodings;
use crate::support::{Folder, Random, assert_optimum, assert_refused, dense, devices, settings};

const CONIC: [Method; 5] = [Method::Auto, Method::Ahba, Method::Fahba, Method::Sahba, Method::GreedyPath];

fn check(problem: &Problem, methods: &[Method], tolerance: f64, optimum: f64) {
    for &method in methods {
        let mut settings = settings(method, Device::Cpu);
        settings.tolerance = if method == Method::Auto { 1e-6 } else { tolerance };
        assert_optimum(problem, &settings, optimum);
    }
}

/// Its eigenvalues are −1, 1 and 3.
fn symmetric() -> DMatrix<f64> {
    DMatrix::from_row_slice(3, 3, &[1.0, 0.0, 2.0, 0.0, 1.0, 0.0, 2.0, 0.0, 1.0])
}

/// Its singular values are 3 and 1.
const RECTANGLE: [f64; 6] = [2.0, 0.0, 1.0, 1.0, 0.0, 2.0];

#[test]
fn linear_objectives_on_slices_of_each_cone() {
    let fixed_head = |len: usize| dense(1, &(0..len).map(|i| f64::from(i == 0)).collect::<Vec<_>>());
    let cases = [
        (Domain::second_order_cone(), vec![0.0, 3.0, 4.0], fixed_head(3), -10.0),
        (Domain::operator_norm_cone(2, 3), [&[0.0], &RECTANGLE[..]].concat(), fixed_head(7), -8.0),
        (
            Domain::semidefinite_cone(3),
            pack_symmetric(&symmetric()).as_slice().to_vec(),
            dense(1, pack_symmetric(&DMatrix::identity(3, 3)).as_slice()),
            -2.0,
        ),
        // z − 3x with y = 2 is least at x = 2 ln 3.
        (Domain::exponential_cone(), vec![-3.0, 0.0, 1.0], dense(1, &[0.0, 1.0, 0.0]), 6.0 - 6.0 * 3f64.ln()),
    ];
    for (domain, costs, slice, optimum) in cases {
        check(
            &Problem::builder(domain).term(Term::linear(costs)).equalities(slice, 2.0).build().unwrap(),
            &CONIC,
            1e-4,
            optimum,
        );
    }
}

#[test]
fn maximum_entropy_through_many_exponential_cones() {
    // Each (t, p, 1) in the cone has t ≤ −p ln p.
    let (n, costs) = (60, Random::new(0).normals(60));
    let rows = (0..n).flat_map(|k| [(k, 3 * k + 2, 1.0), (n, 3 * k + 1, 1.0)]);
    let builder = Problem::builder(Domain::product(vec![(3, Domain::exponential_cone()); n]))
        .term(Term::linear(costs.iter().flat_map(|cost| [-1.0, 3.0 * cost, 0.0]).collect::<Vec<_>>()))
        .equalities(dikin::Matrix::from_triplets(n + 1, 3 * n, rows).unwrap(), 1.0);
    check(
        &builder.build().unwrap(),
        &[Method::Auto],
        0.0,
        -costs.iter().map(|cost| (-3.0 * cost).exp()).sum::<f64>().ln(),
    );
}

#[test]
fn projections_onto_each_set() {
    let packed = pack_symmetric(&symmetric()).as_slice().to_vec();
    let bounded = [
        (Domain::l2_ball(1.0), vec![3.0, -4.0], 8.0),
        (Domain::non_negative_l2_ball(1.0), vec![3.0, -4.0], 10.0),
        (Domain::k_sparse(2, 1.0), vec![3.0, -1.0, 0.5, 0.1], 2.0675),
        (Domain::spectraplex(3, 1.0), packed.clone(), 3.0),
        (Domain::nuclear_ball(2, 3, 1.0), RECTANGLE.to_vec(), 2.5),
        (
            Domain::product([
                (2, Domain::simplex(1.0)),
                (1, Domain::bounds(0.0, 1.0)),
                (2, Domain::l1_ball(1.0)),
            ]),
            vec![1.0, 1.0, 3.0, -3.0, 0.0],
            4.25,
        ),
    ];
    let build = |domain, target| {
        Problem::builder(domain).term(Term::new(Function::Square).target(target)).build().unwrap()
    };
    for (domain, target, optimum) in bounded {
        let problem = build(domain, target);
        check(
            &problem,
            &[Method::Auto, Method::FwPairwise, Method::FwLineSearch, Method::FwGsc, Method::Sahba],
            1e-3,
            optimum,
        );
        for device in devices() {
            let mut settings = settings(Method::FwPairwise, device);
            settings.tolerance = 1e-2;
            assert_optimum(&problem, &settings, optimum);
        }
    }
    check(&build(Domain::semidefinite_cone(3), packed), &[Method::Auto, Method::Sahba], 1e-5, 0.5);
    check(
        &build(Domain::second_order_cone(), vec![1.0, 3.0, 4.0]),
        &[Method::Auto, Method::Sahba],
        1e-5,
        4.0,
    );
}

#[test]
fn a_polyhedron_has_the_logarithmic_barrier_of_its_rows() {
    let rows = dense(3, &[1.0, 2.0, 3.0, 1.0, 1.0, -1.0]);
    let problem = Problem::builder(Domain::free())
        .term(Term::linear([-1.0, -1.0]))
        .inequalities(rows, [-5.0, f64::NEG_INFINITY, -9.0], [4.0, 7.0, 9.0])
        .build()
        .unwrap();
    check(&problem, &CONIC, 1e-4, -3.0);
    let duals = dikin::solve(&problem, &Settings::default()).unwrap().multipliers.inequalities;
    assert!((duals - DVector::from_column_slice(&[-0.4, -0.2, 0.0])).norm() < 1e-5);
}

#[test]
fn log_det_and_a_spectral_penalty() {
    let covariance = symmetric() + 2.0 * DMatrix::identity(3, 3);
    let fit = Problem::builder(Domain::semidefinite_cone(3))
        .term(Term::linear(pack_symmetric(&covariance)))
        .term(Term::neg_log_det(0..6))
        .build()
        .unwrap();
    let inverse =
        unpack_symmetric(assert_optimum(&fit, &Settings::default(), 3.0 + 15f64.ln()).x.as_slice()).unwrap();
    assert!((inverse * covariance - DMatrix::identity(3, 3)).norm() < 1e-2);
    let centred = Problem::builder(Domain::spectraplex(3, 3.0))
        .term(Term::neg_log_det(0..6))
        .start(pack_symmetric(&DMatrix::from_diagonal(&DVector::from_column_slice(&[0.5, 1.0, 1.5]))));
    check(&centred.build().unwrap(), &[Method::Auto, Method::FwGsc, Method::FwBacktrack], 1e-4, 0.0);

    // Σ√λ on the spectraplex is least at the matrices of rank one.
    let rank =
        Problem::builder(Domain::spectraplex(3, 4.0)).term(Term::spectral_power(0..6, 0.5)).build().unwrap();
    let mut settings = settings(Method::Sahba, Device::Cpu);
    settings.tolerance = 1e-3;
    let solution = dikin::solve(&rank, &settings).unwrap();
    assert!(
        solution.status == Status::Stationary && (solution.objective - 2.0).abs() < 1e-2,
        "{} at {}",
        solution.status,
        solution.objective
    );
}

/// The permutahedron of (1, 2, …, n).
struct Rankings;

impl Oracle for Rankings {
    fn minimise(&self, gradient: &[f64], vertex: &mut [f64]) {
        let mut order: Vec<usize> = (0..gradient.len()).collect();
        order.sort_by(|&a, &b| gradient[b].total_cmp(&gradient[a]));
        order.into_iter().enumerate().for_each(|(rank, index)| vertex[index] = rank as f64 + 1.0);
    }
}

/// The unit disc, under a barrier with a quadratic added: set-limited, but no self-concordant barrier
/// of the same parameter.
struct Disc;

impl Barrier for Disc {
    fn parameter(&self) -> f64 {
        1.5
    }

    fn interior_point(&self) -> Vec<f64> {
        vec![0.7, -0.7]
    }

    fn evaluate(&self, x: &[f64], gradient: &mut [f64], hessian: &mut DMatrix<f64>) -> f64 {
        let x = DVector::from_column_slice(x);
        let room = 1.0 - x.norm_squared();
        gradient.copy_from_slice(((2.0 / room + 1.0) * &x).as_slice());
        *hessian += (2.0 / room + 1.0) * DMatrix::identity(2, 2) + 4.0 / (room * room) * &x * x.transpose();
        0.5 * x.norm_squared() - room.ln()
    }
}

#[test]
fn a_users_own_set_by_its_oracle_or_its_barrier() {
    let rankings = Problem::builder(Domain::oracle(Rankings))
        .term(Term::new(Function::Square).target([5.0, 0.0, 0.0]))
        .build()
        .unwrap();
    check(&rankings, &[Method::Auto, Method::FwPairwise], 1e-6, 4.25);
    assert_refused(
        dikin::solve(&rankings, &settings(Method::Fahba, Device::Cpu)),
        &["no barrier", "fw-pairwise"],
    );
    check(
        &Problem::builder(Domain::barrier(Disc)).term(Term::linear([3.0, 4.0])).build().unwrap(),
        &[Method::Auto, Method::Fahba],
        1e-4,
        -5.0,
    );
}

#[test]
fn sets_and_starts_of_the_wrong_size_or_place_are_refused() {
    let builder = |domain| Problem::builder(domain).term(Term::linear([1.0; 4]));
    assert_refused(builder(Domain::semidefinite_cone(2)).build(), &["3 entries", "4 variables"]);
    assert_refused(
        builder(Domain::product([(1, Domain::orthant()), (3, Domain::l2_ball(-1.0))])).build(),
        &["block 2", "`radius`"],
    );
    assert_refused(builder(Domain::product([(1, Domain::orthant())])).build(), &["hold 1 variables"]);
    assert_refused(builder(Domain::orthant()).term(Term::neg_log_det(0..4)).build(), &["term 2", "triangle"]);
    assert_refused(
        dikin::solve(&builder(Domain::l2_ball(1.0)).start(1.0).build().unwrap(), &Settings::default()),
        &["`start`", "outside"],
    );
}

/// Minimise x₁ + 4x₂ with x₁x₂ ≥ 1 and x₂ ≥ 1: the optimum is 5, at (1, 1).
pub const SDPA: &str = "\" a comment é\n* another\n2 = mDIM\n2 = nBLOCK\n{2, -1}\n{1.0,\n+4.0}\n0 1 2 1 -1\n1 1 1 1 1\n2 1 2 2 1.0e0\n\n0 2 1 1 1\n2 2 1 1 1\n";

#[test]
fn sdpa_files_give_their_own_variables_and_sign() {
    for bytes in encodings(SDPA) {
        let problem = dikin::io::read_problem(Folder::new().write("p.dat-s", bytes)).unwrap();
        assert!(
            (assert_optimum(&problem, &Settings::default(), 5.0).x - DVector::from_element(2, 1.0)).norm()
                < 1e-2
        );
    }
    let refuses = |from, to, parts: &[&str]| {
        assert_refused(dikin::io::read_problem(Folder::new().write("p.dat-s", SDPA.replace(from, to))), parts)
    };
    refuses("1 1 1 1 1", "0 1 1 2 3", &["p.dat-s", "line 9", "mirror image"]);
    refuses("1 1 1 1 1", "3 1 1 1 1", &["line 9", "no matrix 3"]);
    refuses("1 1 1 1 1", "1 1 3 1 1", &["line 9", "outside block 1"]);
    refuses("1 1 1 1 1", "1 1 1 1 1,5", &["line 9", "a value"]);
    refuses("+4.0", "4,5", &["line 7", "more numbers"]);
    refuses("{2, -1}", "{2000000, -1}", &["line 5", "limit"]);
}
