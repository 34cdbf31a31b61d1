//! Variables that belong at a bound or a kink come back exactly there.

use dikin::nalgebra::{DMatrix, DVector};
use dikin::{Domain, Function, Method, Problem, Status, Term};

use crate::families::{linear_program, sparse_least_squares};
use crate::numerics::{fit, optimal};
use crate::support::{Random, apply, apply_transposed, dense, devices, settings};

fn count(x: &DVector<f64>, is_counted: impl Fn(f64) -> bool) -> usize {
    x.iter().filter(|&&x| is_counted(x)).count()
}

#[test]
fn a_lasso_has_just_the_features_whose_correlation_meets_the_penalty() {
    let (rows, n, mut random) = (150, 400, Random::new(0));
    let (matrix, target) = (random.normals(rows * n), random.normals(rows));
    for (penalty, device) in devices().into_iter().flat_map(|device| [(6.0, device), (20.0, device)]) {
        let builder =
            fit(Domain::free(), &matrix, target.clone()).term(Term::new(Function::Absolute).weight(penalty));
        let solution = dikin::solve(&builder.build().unwrap(), &settings(Method::Auto, device)).unwrap();
        let residuals: Vec<f64> =
            apply(&matrix, solution.x.as_slice()).iter().zip(&target).map(|(t, y)| t - y).collect();
        let meets = apply_transposed(&matrix, &residuals)
            .into_iter()
            .map(|slope| slope.abs() > penalty * (1.0 - 1e-5));
        assert!(solution.status == Status::Optimal && count(&solution.x, |x| x != 0.0) > 10);
        assert!(meets.zip(&solution.x).all(|(meets, &x)| meets == (x != 0.0)), "{penalty} on {device}");
    }
}

#[test]
fn every_kind_of_bound_and_kink_is_met_exactly() {
    let near = |domain| fit(domain, DMatrix::<f64>::identity(4, 4).as_slice(), vec![0.9, -0.7, 0.5, 0.01]);
    let cases = [
        (near(Domain::orthant()), vec![(1, 0.0)]),
        (near(Domain::bounds(0.1, 0.7)), vec![(0, 0.7), (1, 0.1), (3, 0.1)]),
        (near(Domain::simplex(1.0)), vec![(1, 0.0), (3, 0.0)]),
        (near(Domain::l1_ball(1.0)), vec![(3, 0.0)]),
        (near(Domain::k_sparse(2, 0.3)), vec![(0, 0.3), (3, 0.0)]),
        (near(Domain::non_negative_l2_ball(0.5)), vec![(1, 0.0)]),
        (near(Domain::l1_ball(1.0)).inequalities(dense(1, &[1.0, 1.0, 0.0, 0.0]), 0.3, 1.0), vec![(3, 0.0)]),
        (
            near(Domain::free()).term(Term::new(Function::Absolute).target(0.3).weight(0.4)),
            vec![(2, 0.3), (3, 0.3)],
        ),
        (near(Domain::l2_ball(0.5)).term(Term::new(Function::Absolute).weight(0.1)), vec![(3, 0.0)]),
        // The bound is touched without being pressed.
        (fit(Domain::orthant(), &[1.0, 1.0, 0.0, 3.0], vec![2.0, 0.0]), vec![(1, 0.0)]),
    ];
    for (case, (builder, exact)) in cases.into_iter().enumerate() {
        let x = optimal(builder).x;
        assert!(exact.into_iter().all(|(i, value)| x[i] == value), "case {case}: {x}");
    }
}

#[test]
fn a_linear_program_ends_on_a_vertex_and_a_large_fit_on_its_face() {
    for device in devices() {
        let support = |problem: &Problem| {
            count(&dikin::solve(problem, &settings(Method::Auto, device)).unwrap().x, |x| x != 0.0)
        };
        assert_eq!(support(&linear_program(30, 2000, 1).0), 30, "{device}");
    }
    let x = dikin::solve(&sparse_least_squares(20_000, 0).0, &Default::default()).unwrap().x;
    assert!(count(&x, |x| x != 0.0 && x < 1e-7) == 0 && count(&x, |x| x == 0.0) > 10_000);
}

#[test]
fn the_apex_of_a_cone_is_met_exactly() {
    let builder = Problem::builder(Domain::second_order_cone()).term(Term::linear([1.0, 0.6, 0.8]));
    assert_eq!(optimal(builder).x.as_slice(), [0.0; 3]);
}
