//! Terms that are not differentiable everywhere, against closed forms.

use dikin::{Device, Domain, Function, Method, Problem, Settings, Status, Term};

use crate::support::{
    Folder, Random, apply, apply_transposed, assert_optimum, dense, devices, dot, settings,
};

#[test]
fn piecewise_objectives_by_auto_and_by_greedy_path_following() {
    let ones = || dense(5, &[1.0; 5]);
    let identity = || dense(2, &[1.0, 0.0, 0.0, 1.0]);
    let cases = [
        // The median, the midrange and the mean of (1, 2, 4, 8, 10).
        (Term::new(Function::Absolute).matrix(ones()).target([1.0, 2.0, 4.0, 8.0, 10.0]).weight(0.2), 3.0),
        (Term::maximum().matrix(dense(2, &[1.0, -1.0])).target([1.0, -10.0]).weight(2.0), 9.0),
        (Term::norm().matrix(ones()).target([1.0, 2.0, 4.0, 8.0, 10.0]), 60f64.sqrt()),
        (Term::new(Function::Hinge).matrix(dense(3, &[1.0, 2.0, 0.5])).target([1.0, 1.0, -1.0]), 1.5),
        // The larger of ½‖x‖² and ½‖x − (2, 0)‖².
        (
            Term::maximum_of_quadratics(vec![identity(), identity()])
                .matrix(dense(2, &[0.0, 0.0, -2.0, 0.0]))
                .target([0.0, -2.0]),
            0.5,
        ),
    ];
    for (term, optimum) in cases {
        let problem = Problem::builder(Domain::free()).term(term).build().unwrap();
        for method in [Method::Auto, Method::GreedyPath] {
            assert_eq!(
                assert_optimum(&problem, &settings(method, Device::Cpu), optimum).x.len(),
                problem.variables()
            );
        }
    }
}

#[test]
fn penalties_give_their_thresholding_rules() {
    let targets = [0.5, -1.5, 2.5, -5.0];
    // Each with its value at the answer.
    let cases = [
        (Function::Absolute, [0.0, -0.5, 1.5, -4.0], 6.0),
        (Function::Scad { zeta: 1.0, a: 3.0 }, [0.0, -0.5, 2.0, -5.0], 0.5 + 1.75 + 2.0),
        (Function::Mcp { lambda: 1.0, gamma: 2.0 }, [0.0, -1.0, 2.5, -5.0], 0.75 + 1.0 + 1.0),
    ];
    for (function, expected, penalty) in cases {
        let problem = Problem::builder(Domain::free())
            .term(Term::new(Function::Square).target(targets))
            .term(Term::new(function))
            .build()
            .unwrap();
        let solution = dikin::solve(&problem, &Settings::default()).unwrap();
        let optimum =
            penalty + expected.iter().zip(targets).map(|(x, y)| 0.5 * (x - y) * (x - y)).sum::<f64>();
        assert_eq!(
            solution.status,
            if function == Function::Absolute { Status::Optimal } else { Status::Stationary }
        );
        assert!(
            (solution.objective - optimum).abs() < 1e-5
                && solution.x.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-3),
            "{function:?}: {}",
            solution.x
        );
    }
}

#[test]
fn a_root_penalty_works_on_either_sign() {
    // ½(x − y)² + √|x| is stationary at |x| = 4 for |y| = 4.25.
    for (domain, sign) in [(Domain::orthant(), 1.0), (Domain::free(), -1.0)] {
        let builder = Problem::builder(domain)
            .term(Term::new(Function::Square).target([4.25 * sign, 0.1]))
            .term(Term::new(Function::Power(0.5)));
        let solution =
            dikin::solve(&builder.start([3.0 * sign, 0.5]).build().unwrap(), &Settings::default()).unwrap();
        assert!(
            solution.status == Status::Stationary && (solution.objective - 2.03625).abs() < 1e-5,
            "{} at {}",
            solution.status,
            solution.x
        );
    }
}

#[test]
fn a_lasso_with_an_unpenalised_intercept_is_one_file() {
    let text = "[[term]]\nfunction = 'square'\nmatrix = [[-1], [1]]\nintercept = true\ntarget = [7, 13]\n\
        [[term]]\nfunction = 'absolute'\nweight = [2, 0]\n[domain]\nkind = 'free'";
    let problem = dikin::io::read_problem(Folder::new().write("p.toml", text)).unwrap();
    let x = assert_optimum(&problem, &Settings::default(), 5.0).x;
    assert!((x[0] - 2.0).abs() < 1e-3 && (x[1] - 10.0).abs() < 1e-3);
}

#[test]
fn greedy_path_following_keeps_its_best_point_when_rounding_ends_it() {
    let mut random = crate::support::Random::new(0);
    let (features, labels) = (
        dense(60, &random.normals(300)),
        random.normals(60).iter().map(|noise| noise.signum()).collect::<Vec<_>>(),
    );
    let problem = Problem::builder(Domain::free())
        .term(Term::new(Function::Hinge).matrix(features).target(labels))
        .build()
        .unwrap();
    let (optimum, mut settings) = (
        dikin::solve(&problem, &Default::default()).unwrap().objective,
        settings(Method::GreedyPath, dikin::Device::Cpu),
    );
    settings.tolerance = 1e-15;
    assert!(dikin::solve(&problem, &settings).unwrap().objective <= optimum * (1.0 + 1e-5));
}

#[test]
fn huber_regression_is_solved_where_residuals_dwarf_delta() {
    let (mut random, delta) = (Random::new(0), 0.5);
    let (exact, doubled) = (random.normals(30 * 20), random.normals(80 * 20));
    let (matrix, x) = ([exact, doubled.clone(), doubled].concat(), random.uniforms(20, 1e3, 1e5));
    // Each outlier has a twin on the other side, so x is the optimum.
    let outliers = random.uniforms(80, 1e3, 1e5);
    let errors = [0.0; 30].into_iter().chain(outliers.iter().copied()).chain(outliers.iter().map(|e| -e));
    let target: Vec<f64> = apply(&matrix, &x).iter().zip(errors).map(|(fit, error)| fit + error).collect();
    let optimum = outliers.iter().map(|error| 2.0 * delta * (error - delta / 2.0)).sum();
    for domain in [Domain::free(), Domain::orthant()] {
        let term = Term::new(Function::Huber(delta)).matrix(dense(190, &matrix)).target(target.clone());
        let problem = Problem::builder(domain).term(term).build().unwrap();
        assert_eq!(assert_optimum(&problem, &settings(Method::Auto, Device::Cpu), optimum).x.len(), 20);
    }
}

#[test]
fn small_deviations_are_fitted_within_a_ball_that_is_far_too_wide() {
    for seed in 0..4 {
        let mut random = Random::new(seed);
        let target: Vec<f64> = random.normals(300).iter().map(|noise| 1e-3 * noise).collect();
        let term = Term::new(Function::Absolute).matrix(dense(300, &random.normals(300 * 20))).target(target);
        let within = |domain| Problem::builder(domain).term(term.clone()).build().unwrap();
        let settings = settings(Method::Auto, Device::Cpu);
        let unconstrained = dikin::solve(&within(Domain::free()), &settings).unwrap().objective;
        assert_optimum(&within(Domain::l1_ball(5.0)), &settings, unconstrained);
    }
}

/// The optimum is planted: the costs cancel one subgradient of the loss, and leave the penalty's kinks some room.
#[test]
fn the_barrier_method_takes_kinks_and_hubers_function_in_a_few_steps() {
    let (rows, n, random) = (300, 12, &mut Random::new(5));
    let losses = [
        (Function::Absolute, [-1.0, 1.0]),
        (Function::Quantile(0.9), [-0.9, 0.1]),
        (Function::Huber(1e-3), [-1e-3, 1e-3]),
    ];
    for ((loss, [below, above]), device) in
        losses.into_iter().flat_map(|loss| devices().into_iter().map(move |device| (loss, device)))
    {
        let is_smooth = matches!(loss, Function::Huber(_));
        let x = Vec::from_iter((0..n).map(|i| (i % 3) as f64));
        let (matrix, mut residuals) = (random.normals(rows * n), random.uniforms(rows, 0.1, 50.0));
        residuals.iter_mut().step_by(2).for_each(|residual| *residual = -*residual);
        residuals[..2 * n].fill(0.0);
        let slope = |&residual: &f64| match residual {
            0.0 => 0.5 * (below + above),
            _ if residual > 0.0 => above,
            _ => below,
        };
        let slopes = Vec::from_iter(residuals.iter().map(slope));
        // Beside a smooth loss an l1 penalty holds the zeros, and beside a kink a bound does.
        let own = |x: f64| above * if x > 0.0 { -f64::from(is_smooth) } else { 0.5 };
        let costs =
            Vec::from_iter(apply_transposed(&matrix, &slopes).iter().zip(&x).map(|(sum, &x)| own(x) - sum));
        let targets =
            Vec::from_iter(apply(&matrix, &x).iter().zip(&residuals).map(|(t, residual)| t - residual));
        let builder = Problem::builder(if is_smooth { Domain::free() } else { Domain::orthant() })
            .term(Term::new(loss).matrix(dense(rows, &matrix)).target(targets))
            .term(Term::linear(costs.clone()));
        let (builder, rest) = match is_smooth {
            true => {
                let rounded = 0.5 * above * above * (rows - 2 * n) as f64;
                (
                    builder.term(Term::new(Function::Absolute).weight(above)),
                    above * x.iter().sum::<f64>() - rounded,
                )
            }
            false => (builder, 0.0),
        };
        let optimum = dot(&slopes, &residuals) + dot(&costs, &x) + rest;
        let found =
            assert_optimum(&builder.build().unwrap(), &settings(Method::BarrierNewton, device), optimum);
        let is_right = |(found, &x): (&f64, &f64)| (found - x).abs() <= 1e-6 * x;
        assert!(found.x.iter().zip(&x).all(is_right), "{loss:?} on {device}: {}", found.x);
        assert!(found.run.iterations <= 25, "{loss:?} on {device}: {}", found.run.iterations);
    }
}

/// The target is inside the cone and the costs are below δ, so the answer is the target less the costs.
#[test]
fn hubers_function_of_the_variables_takes_a_few_steps_from_far_beyond_delta() {
    let (n, delta, random) = (8, 1e-3, &mut Random::new(6));
    let (mut target, costs) = (random.uniforms(n, 1.0, 50.0), random.uniforms(n, -0.9 * delta, 0.9 * delta));
    target[0] = 200.0;
    for domain in [Domain::second_order_cone(), Domain::orthant()] {
        let huber = Term::new(Function::Huber(delta)).target(target.clone());
        let problem = Problem::builder(domain).term(huber).term(Term::linear(costs.clone())).build().unwrap();
        let optimum = dot(&costs, &target) - 0.5 * dot(&costs, &costs);
        let found = assert_optimum(&problem, &settings(Method::BarrierNewton, Device::Cpu), optimum);
        assert!(found.run.iterations <= 25, "{}", found.run.iterations);
    }
}
