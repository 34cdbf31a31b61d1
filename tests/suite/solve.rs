//! Small problems with known answers, for every term, domain and method.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dikin::nalgebra::DMatrix;
use dikin::{
    Device, Domain, ErrorKind, Function, Kernel, Matrix, Method, Objective, Problem, Settings, Status, Term,
};

use crate::families::{linear_program, softmax};
use crate::support::{assert_optimum, assert_refused, dense, devices, settings};

pub const CONVEX_METHODS: [Method; 5] =
    [Method::BarrierNewton, Method::Hba, Method::FwBacktrack, Method::FwPairwise, Method::FwCorrective];

const TARGET: [f64; 4] = [0.9, -0.7, 0.5, 0.1];

#[test]
fn every_method_projects_onto_every_domain_that_it_accepts() {
    let free = f64::INFINITY;
    let cases = [
        (Domain::orthant(), [0.9, 0.0, 0.5, 0.1], 2),
        (Domain::bounds([0.0, -1.0, 0.2, 0.3], [0.5, 1.0, 0.2, 2.0]), [0.5, -0.7, 0.2, 0.3], 4),
        (Domain::bounds([-free, -free, 1.0, -free], [free, -1.0, free, free]), [0.9, -1.0, 1.0, 0.1], 2),
        (Domain::simplex(1.0), [0.7, 0.0, 0.3, 0.0], 5),
        (Domain::simplex_at_most(1.0), [0.7, 0.0, 0.3, 0.0], 5),
        (Domain::simplex_at_most(5.0), [0.9, 0.0, 0.5, 0.1], 5),
        (Domain::simplices([2, 2], [1.0, 2.0]), [1.0, 0.0, 1.2, 0.8], 5),
        (Domain::l1_ball(1.2), [0.6, -0.4, 0.2, 0.0], 5),
    ];
    for (domain, x, fitting) in cases {
        let problem =
            Problem::builder(domain).term(Term::new(Function::Square).target(TARGET)).build().unwrap();
        let optimum = x.iter().zip(TARGET).map(|(x, y)| 0.5 * (x - y) * (x - y)).sum();
        for (rank, method) in CONVEX_METHODS.into_iter().enumerate() {
            if rank >= fitting {
                assert_refused(
                    dikin::solve(&problem, &settings(method, Device::Cpu)),
                    &["does not fit", "barrier-newton"],
                );
                continue;
            }
            for device in devices() {
                let mut settings = settings(method, device);
                settings.tolerance = if method == Method::FwBacktrack { 1e-3 } else { 1e-6 };
                let found = assert_optimum(&problem, &settings, optimum).x;
                assert!(
                    found.iter().zip(x).all(|(a, b)| (a - b).powi(2) <= 2.0 * settings.tolerance),
                    "{method}: {found}"
                );
            }
        }
    }
}

#[test]
fn every_function_has_its_minimum_where_its_slope_cancels_a_linear_term() {
    // Each with its target, and its value and slope at t = 2.
    let (ln2, e2) = (2f64.ln(), 2f64.exp());
    let cases = [
        (Function::Square, Some(0.5), 1.125, 1.5),
        (Function::NegLog, None, -ln2, -0.5),
        (Function::Entropy, None, 2.0 * ln2, ln2 + 1.0),
        (Function::Kl, Some(4.0), 2.0 - 2.0 * ln2, -ln2),
        (Function::Poisson, Some(3.0), 2.0 - 3.0 * ln2, -0.5),
        (Function::Logistic, Some(-1.0), e2.ln_1p(), e2 / (1.0 + e2)),
        (Function::Exp, None, e2, e2),
        (Function::Power(1.5), Some(6.0), 8.0, -3.0),
        (Function::Power(-2.0), Some(1.0), 1.0, -2.0),
        (Function::Huber(3.0), Some(1.0), 0.5, 1.0),
    ];
    for (function, target, value, slope) in cases {
        let term = target.into_iter().fold(Term::new(function).weight(3.0), Term::target);
        let identity = DMatrix::<f64>::identity(2, 2);
        for term in [term.clone(), term.matrix(identity)] {
            let problem = Problem::builder(Domain::bounds(-5.0, 9.0))
                .variables(2)
                .term(term)
                .term(Term::linear(-3.0 * slope))
                .build()
                .unwrap();
            for device in devices() {
                let solution =
                    assert_optimum(&problem, &settings(Method::Auto, device), 6.0 * (value - 2.0 * slope));
                assert!((solution.x[0] - 2.0).abs() < 1e-2, "{function:?}");
            }
        }
    }
}

#[test]
fn multipliers_are_the_sensitivities_of_the_optimum() {
    // With x = (b, 1 − b, 0) the cost is 2 − b, and the third variable costs 2 too much.
    let sparse = Matrix::from_triplets(1, 3, [(0, 0, 1.0)]).unwrap();
    for matrix in [dense(1, &[1.0, 0.0, 0.0]), sparse] {
        let problem = Problem::builder(Domain::simplex(1.0))
            .term(Term::linear([1.0, 2.0, 4.0]))
            .equalities(matrix, 0.25)
            .build()
            .unwrap();
        for (method, device) in
            devices().into_iter().flat_map(|device| [(Method::Auto, device), (Method::Hba, device)])
        {
            let found = assert_optimum(&problem, &settings(method, device), 1.75).multipliers;
            let errors = [found.equalities[0] + 1.0, found.totals[0] - 2.0, found.reduced_costs[2] - 2.0];
            assert!(errors.iter().all(|error| error.abs() < 1e-4), "{method} on {device}: {found:?}");
        }
    }
}

#[test]
fn hba_converges_with_each_barrier() {
    let (problem, optimum) = softmax(50, 0);
    for (barrier, beta) in
        [(Kernel::Gibbs, 1.0), (Kernel::Tsallis(1.3), 0.0), (Kernel::Mixture(0.6), 0.0), (Kernel::Burg, 0.0)]
    {
        let mut settings = settings(Method::Hba, Device::Cpu);
        (settings.kernel, settings.beta, settings.tolerance) = (Some(barrier), beta, 1e-4);
        assert_optimum(&problem, &settings, optimum);
    }
}

/// Σ cosh(xᵢ − i/n) + (Σx)²/2n, with or without a claim to be convex.
struct Chain(bool);

impl Objective for Chain {
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let (n, sum) = (x.len() as f64, x.iter().sum::<f64>());
        let offsets = x.iter().enumerate().map(|(i, x)| x - i as f64 / n);
        gradient.iter_mut().zip(offsets.clone()).for_each(|(slope, offset)| *slope = offset.sinh() + sum / n);
        offsets.map(f64::cosh).sum::<f64>() + sum * sum / (2.0 * n)
    }

    fn is_convex(&self) -> bool {
        self.0
    }
}

#[test]
fn a_users_objective_is_optimal_only_if_it_says_it_is_convex() {
    for (n, domain) in
        [(8, Domain::l1_ball(1.0)), (8, Domain::simplex_at_most(1.0)), (3000, Domain::orthant())]
    {
        let build = |term| Problem::builder(domain.clone()).variables(n).term(term).build().unwrap();
        // The same function from built-in terms.
        let shifts = |sign: f64| (0..n).map(|i| 0.5 * (sign * i as f64 / n as f64).exp()).collect::<Vec<_>>();
        let negated = Matrix::from_triplets(n, n, (0..n).map(|i| (i, i, -1.0))).unwrap();
        let twin = Problem::builder(domain.clone())
            .term(Term::new(Function::Exp).weight(shifts(-1.0)))
            .term(Term::new(Function::Exp).matrix(negated).weight(shifts(1.0)))
            .term(Term::new(Function::Square).matrix(dense(1, &vec![1.0; n])).weight(1.0 / n as f64));
        let mut tight = Settings::default();
        tight.tolerance = 1e-9;
        let optimum = dikin::solve(&twin.build().unwrap(), &tight).unwrap().objective;
        for device in devices() {
            assert_optimum(&build(Term::custom(Chain(true))), &settings(Method::Auto, device), optimum);
        }
        assert_eq!(
            dikin::solve(&build(Term::custom(Chain(false))), &Settings::default()).unwrap().status,
            Status::Stationary
        );
    }
}

#[test]
fn an_indefinite_quadratic_is_never_called_optimal() {
    let as_sparse = |q: [f64; 4]| Matrix::from_triplets(2, 2, (0..4).map(|k| (k / 2, k % 2, q[k]))).unwrap();
    for (q, status) in [
        ([1.0, 2.0, 2.0, 5.0], Status::Optimal),
        ([1.0, 2.0, 2.0, 4.0], Status::Optimal),
        ([1.0, 2.0, 2.0, 3.999], Status::Stationary),
        ([0.0, 1.0, 1.0, 9.0], Status::Stationary),
    ] {
        for matrix in [dense(2, &q), as_sparse(q)] {
            let problem = Problem::builder(Domain::bounds(-1.0, 2.0))
                .term(Term::quadratic(matrix))
                .term(Term::linear([1.0, -1.0]))
                .build()
                .unwrap();
            assert_eq!(dikin::solve(&problem, &Settings::default()).unwrap().status, status, "{q:?}");
        }
    }
}

#[test]
fn a_far_optimum_behind_a_faint_slope_is_not_missed() {
    let faint = Term::new(Function::Square).matrix(dense(1, &[1e-9])).target(1.0);
    let distant = Term::new(Function::Square).target([1e9]).weight(1e-18);
    for term in [faint, distant] {
        let problem = Problem::builder(Domain::orthant()).term(term).build().unwrap();
        assert_optimum(&problem, &Settings::default(), 0.0);
    }
}

#[test]
fn a_start_is_found_when_the_centre_is_outside_the_objectives_domain() {
    // −ln(x₁ − 9x₂) − ln x₂ on the simplex has its minimum at x₂ = 1/20.
    let term = Term::new(Function::NegLog).matrix(dense(2, &[1.0, -9.0, 0.0, 1.0]));
    let problem = Problem::builder(Domain::simplex(1.0)).term(term).build().unwrap();
    for method in CONVEX_METHODS {
        assert_optimum(&problem, &settings(method, Device::Cpu), 40f64.ln());
    }
}

#[test]
fn an_objective_that_is_infinite_everywhere_is_refused() {
    for rows in [[1.0, 1.0, -1.0, -2.0], [1.0, -1.0, -1.0, 1.0], [1.0, 1.0, 0.0, 0.0]] {
        let problem = Problem::builder(Domain::simplex(1.0))
            .term(Term::linear(1.0))
            .term(Term::new(Function::NegLog).matrix(dense(2, &rows)));
        assert_refused(
            dikin::solve(&problem.build().unwrap(), &Settings::default()),
            &["term 2", "infinite on the whole domain"],
        );
    }
    let negative =
        Problem::builder(Domain::bounds(-2.0, [1.0, 0.0])).term(Term::new(Function::NegLog)).build();
    assert_refused(negative, &["term 1", "infinite on the whole domain", "variable 2"]);
}

#[test]
fn a_given_start_is_used_even_on_the_boundary() {
    let builder = Problem::builder(Domain::simplex(1.0)).term(Term::new(Function::Square).target(TARGET));
    for method in CONVEX_METHODS {
        let mut settings = settings(method, Device::Cpu);
        settings.tolerance = 1e-3;
        assert_optimum(&builder.clone().start([0.0, 1.0, 0.0, 0.0]).build().unwrap(), &settings, 0.29);
        settings.resources.max_iterations = Some(0);
        let solution =
            dikin::solve(&builder.clone().start([0.125, 0.5, 0.25, 0.125]).build().unwrap(), &settings)
                .unwrap();
        assert_eq!(solution.x.as_slice(), [0.125, 0.5, 0.25, 0.125], "{method}");
    }
}

#[test]
fn limits_return_the_best_point_so_far() {
    let (problem, _) = linear_program(10, 300, 0);
    let mut settings = Settings::default();
    settings.resources.max_iterations = Some(3);
    let solution = dikin::solve(&problem, &settings).unwrap();
    assert_eq!((solution.status, solution.run.iterations), (Status::IterationLimit, 3));
    assert!(solution.x.iter().all(|&x| x > 0.0) && solution.certificate.gap > 1e-6);

    (settings.resources.max_iterations, settings.resources.time_limit) = (None, Some(Duration::ZERO));
    assert_eq!(dikin::solve(&problem, &settings).unwrap().status, Status::TimeLimit);

    let flag = Arc::new(AtomicBool::new(false));
    (settings.resources.time_limit, settings.resources.interrupt) = (None, Some(Arc::clone(&flag)));
    let interrupted = dikin::solve_with(&problem, &settings, |progress| {
        flag.store(progress.iteration == 3, Ordering::Relaxed)
    })
    .unwrap();
    assert_eq!((interrupted.status, interrupted.x), (Status::Interrupted, solution.x));
}

#[test]
fn malformed_problems_and_settings_are_refused() {
    let square = || Term::new(Function::Square);
    let build = |domain, term| Problem::builder(domain).term(Term::linear([1.0, 2.0])).term(term).build();
    assert_refused(
        build(Domain::orthant(), square().matrix(dense(1, &[1.0; 3]))),
        &["term 2", "3 columns", "2 variables"],
    );
    assert_refused(
        build(Domain::orthant(), square().matrix(dense(2, &[1.0, 1.0, f64::NAN, 1.0]))),
        &["row 2, column 1", "NaN"],
    );
    assert_refused(build(Domain::orthant(), square().target([1.0, f64::INFINITY])), &["entry 2 of `target`"]);
    assert_refused(
        build(Domain::orthant(), Term::new(Function::Entropy).target(1.0)),
        &["entropy takes no `target`"],
    );
    assert_refused(
        build(Domain::orthant(), Term::new(Function::Logistic).target([1.0, 0.0])),
        &["entry 2", "-1 or 1"],
    );
    assert_refused(
        build(Domain::orthant(), Term::quadratic(dense(2, &[1.0, 1.0, 0.0, 1.0]))),
        &["not symmetric"],
    );
    let crossed = build(Domain::bounds(1.0, [2.0, 0.0]), square()).unwrap();
    assert_eq!(dikin::solve(&crossed, &Settings::default()).unwrap().status, Status::Infeasible);
    assert_refused(build(Domain::simplices([1, 2], 1.0), square()), &["add up to 3"]);
    assert_refused(build(Domain::simplex(-1.0), square()), &["`total`"]);
    assert_refused(Problem::builder(Domain::orthant()).term(square()).build(), &["`variables`"]);
    assert_refused(
        Problem::builder(Domain::simplex(1.0)).term(square()).start([0.5, 0.6]).build(),
        &["`start`", "1.1"],
    );
    let mut settings = Settings::default();
    settings.tolerance = f64::NAN;
    assert_eq!(dikin::solve(&softmax(3, 0).0, &settings).unwrap_err().kind(), ErrorKind::Settings);
}
