//! Fits that are large enough for `auto` to choose, against closed forms or their optimality conditions.

use dikin::{Device, Domain, Function, Matrix, Method, Problem, Settings, Status, Term};

use crate::support::{
    Folder, Random, apply, apply_transposed, assert_close, assert_optimum, dense, devices, settings,
};

fn problem<const N: usize>(domain: Domain, terms: [Term; N]) -> Problem {
    terms.into_iter().fold(Problem::builder(domain), |builder, term| builder.term(term)).build().unwrap()
}

fn by_the_barrier(problem: &Problem) -> f64 {
    let mut settings = settings(Method::BarrierNewton, Device::Cpu);
    settings.tolerance = 1e-9;
    let solution = dikin::solve(problem, &settings).unwrap();
    assert_eq!(solution.status, Status::Optimal);
    solution.objective
}

/// The entries of an indicator for each of so many kinds, which take turns.
fn indicators(rows: usize, kinds: usize) -> Matrix {
    Matrix::from_triplets(rows, kinds, (0..rows).map(|row| (row, row % kinds, 1.0))).unwrap()
}

#[test]
fn multinomial_scores_of_indicators_are_the_logarithms_of_the_frequencies() {
    let mut random = Random::new(1);
    let classes = Vec::from_iter((0..600).map(|row| random.below(3 + row % 2).min(2)));
    let mut counts = [[0.0f64; 3]; 2];
    classes.iter().enumerate().for_each(|(row, &class)| counts[row % 2][class] += 1.0);
    let optimum = -counts.as_flattened().iter().map(|count| count * (count / 300.0).ln()).sum::<f64>();
    let labels = Vec::from_iter(classes.iter().map(|&class| [-4.0, 0.0, 11.0][class]));
    for matrix in [indicators(600, 2), dense(600, &[1.0, 0.0, 0.0, 1.0].repeat(300))] {
        let problem = problem(Domain::free(), [Term::multinomial().matrix(matrix).target(labels.clone())]);
        for device in devices() {
            for method in [Method::Auto, Method::QuasiNewton, Method::BarrierNewton] {
                let x = assert_optimum(&problem, &settings(method, device), optimum).x.as_slice().to_vec();
                for (scores, counts) in x.chunks(3).zip(counts) {
                    assert_close(
                        &[scores[1] - scores[0], scores[2] - scores[0]],
                        &[1, 2].map(|k| (counts[k] / counts[0]).ln()),
                        1e-2,
                    );
                }
            }
        }
    }
}

#[test]
fn two_classes_with_an_l1_penalty_are_a_logistic_lasso() {
    let (rows, n, mut random) = (200, 300, Random::new(2));
    let features = random.normals(rows * n);
    let labels = Vec::from_iter(features.chunks(n).map(|row| (row[0] - row[1] + row[2] * row[3]).signum()));
    let with = |loss: Term| {
        problem(
            Domain::free(),
            [
                loss.matrix(dense(rows, &features)).target(labels.clone()),
                Term::new(Function::Absolute).weight(12.0),
            ],
        )
    };
    let x = assert_optimum(
        &with(Term::multinomial()),
        &Settings::default(),
        by_the_barrier(&with(Term::new(Function::Logistic))),
    )
    .x
    .as_slice()
    .to_vec();
    assert!(x.len() == 2 * n && x.iter().filter(|&&x| x != 0.0).count() < 80);
}

#[test]
fn log_linear_rates_are_the_counts_over_the_exposures() {
    let mut random = Random::new(3);
    let (counts, years) = (
        Vec::from_iter((0..90).map(|row| random.below(2 + 9 * (row % 3)) as f64)),
        random.uniforms(90, 0.1, 3.0),
    );
    let total = |values: &[f64], kind: usize| values[kind..].iter().step_by(3).sum::<f64>();
    let rates = [0, 1, 2].map(|kind| total(&counts, kind) / total(&years, kind));
    let optimum = (0..90)
        .map(|row| (rates[row % 3] * years[row], counts[row]))
        .map(|(mean, count)| mean - count * mean.ln())
        .sum();
    let problem = problem(
        Domain::free(),
        [Term::new(Function::LogPoisson)
            .matrix(indicators(90, 3))
            .target(counts.clone())
            .exposure(years.clone())],
    );
    for device in devices() {
        for method in [Method::Auto, Method::QuasiNewton, Method::BarrierNewton] {
            assert_close(
                assert_optimum(&problem, &settings(method, device), optimum).x.as_slice(),
                &rates.map(f64::ln),
                1e-2,
            );
        }
    }
}

#[test]
fn files_state_classes_exposures_convexity_and_starts() {
    let folder = Folder::new();
    folder.write("trees.csv", "one,tree\n1,oak\n1,ash\n1,elm\n1,oak\n");
    let run = |top: &str, term: &str| {
        folder.write(
            "p.toml",
            format!("{top}\n[domain]\nkind = 'box'\nlower = -1\nupper = 2\n[[term]]\n{term}"),
        );
        folder.run("solve p.toml --json")
    };
    let trees = "function = 'multinomial'\nmatrix = { file = 'trees.csv', columns = ['one'] }\ntarget = { file = 'trees.csv', columns = ['tree'] }";
    assert!((run("", trees).optimum() - 64f64.ln()).abs() < 1e-5);
    folder.write("trees.csv", "one,tree\n1,oak\n1,ash\n1,Oak.\n");
    assert!(run("", trees).err.contains("`Oak.` and `oak` are taken as different labels"));
    folder.write("trees.csv", "one,tree\n1,oak\n1,\n1,elm\n");
    run("", trees).assert_refused(&["trees.csv", "label is missing", "row 2"]);
    run("", "function = 'multinomial'\nmatrix = [[1], [2]]\ntarget = [3, 3]")
        .assert_refused(&["p.toml", "two classes"]);
    let counts = "function = 'poisson'\nmatrix = [[1], [1]]\ntarget = [2, 4]\n";
    let fitted = run("", &format!("{counts}link = 'log'\nexposure = [1, 2]")).optimum();
    assert!((fitted - (6.0 - 10.0 * 2f64.ln())).abs() < 1e-5);
    run("", &format!("{counts}exposure = [1, 2]")).assert_refused(&["exposure", "log"]);
    run("", &format!("{counts}link = 'log'\nexposure = [1, 0]")).assert_refused(&["exposure", "positive"]);
    run("", &format!("{counts}link = 'logit'")).assert_refused(&["link", "logit"]);
    let hill = "function = 'quadratic'\nmatrix = [[-2]]\n";
    run("", &format!("{hill}convex = true")).assert_refused(&["`convex`", "diagonal"]);
    // From the left of its top at 0.25, a descent ends at −1. The least value is at 2.
    let tilted = format!("{hill}[[term]]\nfunction = 'linear'\ncoefficients = [0.5]");
    for (top, least) in [("start = [-0.5]", -1.5), ("start = [-0.5]\nstarts = 12", -3.0)] {
        let result = run(top, &tilted).json();
        assert!(
            result["status"] == "stationary" && (result["objective"].as_f64().unwrap() - least).abs() < 1e-5,
            "{result}"
        );
    }
    run("starts = 0", &tilted).assert_refused(&["starts"]);
}

#[test]
fn concave_penalties_find_the_true_support_by_the_working_set() {
    let (rows, n, mut random) = (150, 1500, Random::new(4));
    let matrix =
        Vec::from_iter(random.normals(rows * n).into_iter().map(|entry| entry / (rows as f64).sqrt()));
    let truth = Vec::from_iter((0..n).map(|i| if i < 6 { [8.0, -8.0][i % 2] } else { 0.0 }));
    let y = Vec::from_iter(
        apply(&matrix, &truth).iter().zip(random.normals(rows)).map(|(t, noise)| t + 0.1 * noise),
    );
    let penalties = [
        Function::Mcp { lambda: 1.0, gamma: 3.0 },
        Function::Scad { zeta: 1.0, a: 3.7 },
        Function::Power(0.5),
    ];
    for function in penalties {
        let fit = Term::new(Function::Square).matrix(dense(rows, &matrix)).target(y.clone());
        let solution =
            dikin::solve(&problem(Domain::free(), [fit, Term::new(function)]), &Settings::default()).unwrap();
        assert_eq!(
            (solution.status, solution.method),
            (Status::Stationary, Method::WorkingSet),
            "{function:?}"
        );
        assert!(solution.x.as_slice()[6..].iter().all(|&x| x == 0.0), "{function:?}");
        assert_close(solution.x.as_slice(), &truth, 0.6);
    }
}

#[test]
fn a_tall_quantile_regression_leaves_its_share_of_the_rows_below_the_fit() {
    let (rows, n, mut random) = (30_000, 4, Random::new(5));
    let mut matrix = random.normals(rows * n);
    matrix.iter_mut().step_by(n).for_each(|one| *one = 1.0);
    let y = Vec::from_iter(
        apply(&matrix, &[1.0, 2.0, -1.0, 0.0])
            .iter()
            .zip(random.normals(rows))
            .map(|(t, noise)| t + noise.powi(3)),
    );
    let problem = problem(
        Domain::free(),
        [Term::new(Function::Quantile(0.9)).matrix(dense(rows, &matrix)).target(y.clone())],
    );
    let solution = assert_optimum(&problem, &settings(Method::Auto, Device::Cpu), by_the_barrier(&problem));
    let below = apply(&matrix, solution.x.as_slice()).iter().zip(&y).filter(|(fit, y)| y < fit).count();
    assert!(
        solution.method == Method::WorkingSet && below.abs_diff(27_000) <= 30,
        "{below} by {}",
        solution.method
    );
}

#[test]
fn an_extreme_quantile_written_as_a_tilted_absolute_value_keeps_its_working_set() {
    let (rows, mut random) = (100_000, Random::new(15));
    let y = random.normals(rows);
    let (matrix, kinds) = (indicators(rows, 2), 2);
    let tilt = Term::linear(vec![-0.98 * (rows / kinds) as f64; kinds]);
    let problem =
        problem(Domain::free(), [Term::new(Function::Absolute).matrix(matrix).target(y.clone()), tilt]);
    let mut optimum = 0.0;
    for kind in 0..kinds {
        let mut own = Vec::from_iter(y[kind..].iter().step_by(kinds).copied());
        own.sort_by(f64::total_cmp);
        let quantile = own[own.len() * 99 / 100];
        optimum += own.iter().map(|y| (quantile - y).abs() - 0.98 * quantile).sum::<f64>();
    }
    assert_eq!(
        assert_optimum(&problem, &settings(Method::Auto, Device::Cpu), optimum).method,
        Method::WorkingSet
    );
}

/// Every asset would be bought if the budget had no price, and none can be unless another is sold.
#[test]
fn a_rebalancing_under_two_budgets_takes_few_rounds() {
    let (n, factors, mut random) = (900, 5, Random::new(17));
    let loadings = random.uniforms(n * factors, -0.1, 0.2);
    let covariance = |k: usize| {
        let (i, j) = (k / n, k % n);
        (0..factors).map(|f| loadings[i * factors + f] * loadings[j * factors + f]).sum::<f64>()
            + 0.2 * f64::from(i == j)
    };
    let (held, rows) =
        (random.uniforms(n, 0.0, 2.0 / n as f64), [vec![1.0; n], random.uniforms(n, 1.0, 2.0)].concat());
    let problem = Problem::builder(Domain::bounds(0.0, 0.02))
        .term(Term::quadratic(dense(n, &Vec::from_iter((0..n * n).map(covariance)))))
        .term(Term::linear(random.uniforms(n, -0.08, -0.04)))
        .term(Term::new(Function::Absolute).target(held.clone()).weight(0.002))
        .equalities(dense(2, &rows), apply(&rows, &held))
        .build()
        .unwrap();
    let solution = assert_optimum(&problem, &settings(Method::Auto, Device::Cpu), by_the_barrier(&problem));
    let rounds = solution.run.iterations;
    assert!(solution.method == Method::WorkingSet && rounds <= 20, "{rounds} of {}", solution.method);
}

#[test]
fn overlapping_peaks_are_fitted_by_an_active_set() {
    let (rows, n, mut random) = (3000, 150, Random::new(6));
    let (centres, widths) = (random.uniforms(n, 0.0, 1.0), random.uniforms(n, 0.01, 0.08));
    let entry =
        |k: usize| 1.0 / (1.0 + (((k / n) as f64 / rows as f64 - centres[k % n]) / widths[k % n]).powi(2));
    let matrix = Vec::from_iter((0..rows * n).map(entry));
    let truth = Vec::from_iter(random.normals(n).into_iter().map(|x| x.max(0.0)));
    let y = Vec::from_iter(
        apply(&matrix, &truth).iter().zip(random.normals(rows)).map(|(t, noise)| t + 0.1 * noise),
    );
    let problem =
        problem(Domain::orthant(), [Term::new(Function::Square).matrix(dense(rows, &matrix)).target(y)]);
    let solution = assert_optimum(&problem, &settings(Method::Auto, Device::Cpu), by_the_barrier(&problem));
    assert!(
        solution.method == Method::WorkingSet && solution.x.as_slice().contains(&0.0),
        "{}",
        solution.method
    );
}

#[test]
fn an_objective_of_the_users_own_in_many_variables_goes_to_quasi_newton() {
    /// Σ cosh(xᵢ − 1) and the squares of the differences of neighbours.
    struct Chain;
    impl dikin::Objective for Chain {
        fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
            gradient.iter_mut().zip(x).for_each(|(slope, x)| *slope = (x - 1.0).sinh());
            let mut value = x.iter().map(|x| (x - 1.0).cosh()).sum();
            for (i, rise) in x.windows(2).map(|pair| pair[1] - pair[0]).enumerate() {
                (gradient[i], gradient[i + 1], value) =
                    (gradient[i] - 2.0 * rise, gradient[i + 1] + 2.0 * rise, value + rise * rise);
            }
            value
        }

        fn is_convex(&self) -> bool {
            true
        }
    }
    let n = 20_000;
    for (domain, optimum) in [(Domain::free(), 1.0), (Domain::bounds(-1.0, 0.5), 0.5f64.cosh())] {
        let start = Random::new(7).uniforms(n, -1.0, 0.5);
        let problem = Problem::builder(domain).term(Term::custom(Chain)).start(start).build().unwrap();
        assert_eq!(
            assert_optimum(&problem, &Settings::default(), optimum * n as f64).method,
            Method::QuasiNewton
        );
    }
}

#[test]
fn raking_to_three_margins_meets_them_with_a_factor_for_each() {
    let (n, kinds, mut random) = (60_000, [3, 7, 40], Random::new(8));
    let (prior, logs) = (random.uniforms(n, 100.0, 900.0), random.uniforms(50, -0.5, 0.5));
    let rows = Vec::from_iter(
        (0..n).map(|_| [random.below(kinds[0]), 3 + random.below(kinds[1]), 10 + random.below(kinds[2])]),
    );
    let truth = Vec::from_iter(
        rows.iter()
            .zip(&prior)
            .map(|(rows, prior)| prior * rows.iter().map(|&row| logs[row]).sum::<f64>().exp()),
    );
    let (entries, mut totals) =
        (|| rows.iter().enumerate().flat_map(|(i, rows)| rows.map(|row| (row, i, 1.0))), vec![0.0; 50]);
    entries().for_each(|(row, i, _)| totals[row] += truth[i]);
    let optimum = truth.iter().zip(&prior).map(|(x, y)| x * (x / y).ln() - x + y).sum();
    let problem = Problem::builder(Domain::orthant())
        .term(Term::new(Function::Kl).target(prior.clone()))
        .equalities(Matrix::from_triplets(50, n, entries()).unwrap(), totals)
        .build()
        .unwrap();
    for device in devices() {
        assert_eq!(
            assert_optimum(&problem, &settings(Method::Auto, device), optimum).method,
            Method::DualNewton
        );
    }
}

/// Each plan is x = exp((u + v − cost)/entropy), with the margins for which u and v are its multipliers.
#[test]
fn transport_with_any_entropy_and_hard_or_soft_margins_needs_few_newton_steps() {
    let (side, mut random) = (270, Random::new(16));
    let [sources, targets] = [0, 1].map(|_| random.uniforms(side, 0.0, 1.0));
    let cells = || (0..side * side).map(|cell| (cell, [cell / side, side + cell % side]));
    let margins = Matrix::from_triplets(
        2 * side,
        side * side,
        cells().flat_map(|(cell, rows)| rows.map(|row| (row, cell, 1.0))),
    )
    .unwrap();
    let potentials = Vec::from_iter(sources.iter().map(|s| 2.0 * s).chain(targets.iter().map(|t| 1.0 - t)));
    let slack = |[i, j]: [usize; 2]| (sources[i] - targets[j - side]).powi(2);
    let costs = Vec::from_iter(cells().map(|(_, [i, j])| potentials[i] + potentials[j] + slack([i, j])));
    for (entropy, penalty) in [(1e-1, None), (1e-3, None), (1e-2, Some(2.0)), (1e-3, Some(0.5))] {
        let (plan, mut totals) =
            (Vec::from_iter(cells().map(|(_, rows)| (-slack(rows) / entropy).exp())), vec![0.0; 2 * side]);
        cells().for_each(|(cell, rows)| rows.into_iter().for_each(|row| totals[row] += plan[cell]));
        let divergence = |x: f64, y: f64| if x > 0.0 { x * (x / y).ln() - x + y } else { y };
        let mut optimum =
            plan.iter().zip(&costs).map(|(&x, cost)| cost * x + entropy * divergence(x, 1.0)).sum();
        let builder = Problem::builder(Domain::orthant())
            .term(Term::linear(costs.clone()))
            .term(Term::new(Function::Kl).weight(entropy));
        let builder = match penalty {
            None => builder.equalities(margins.clone(), totals),
            Some(weight) => {
                let wanted =
                    Vec::from_iter(totals.iter().zip(&potentials).map(|(t, u)| t * (u / weight).exp()));
                optimum += weight * totals.iter().zip(&wanted).map(|(&t, &y)| divergence(t, y)).sum::<f64>();
                builder.term(Term::new(Function::Kl).matrix(margins.clone()).target(wanted).weight(weight))
            }
        };
        let solution =
            assert_optimum(&builder.build().unwrap(), &settings(Method::Auto, Device::Cpu), optimum);
        assert!(
            solution.method == Method::DualNewton && solution.run.iterations <= 30,
            "{entropy} {penalty:?}: {} steps of {}",
            solution.run.iterations,
            solution.method
        );
    }
}

#[test]
fn dual_newton_and_pdhg_take_functions_by_their_proximal_maps() {
    let (rows, n, mut random) = (4, 60, Random::new(9));
    let (matrix, inside, goals) =
        (random.uniforms(rows * n, 0.0, 1.0), random.uniforms(n, 0.5, 1.5), random.uniforms(n, 0.5, 2.0));
    let image = apply(&matrix, &inside);
    let with_rows = |function: Function| {
        let term = if function == Function::NegLog {
            Term::new(function).weight(goals.clone())
        } else {
            Term::new(function).target(goals.clone())
        };
        Problem::builder(Domain::orthant())
            .term(term)
            .equalities(dense(rows, &matrix), image.clone())
            .build()
            .unwrap()
    };
    let costs = apply_transposed(&matrix, &[1.0, -1.0, 0.5, 0.0]);
    let unbalanced = [
        Term::linear(costs),
        Term::new(Function::Kl).target(goals.clone()),
        Term::new(Function::Kl).matrix(dense(rows, &matrix)).target(image.clone()),
    ];
    for problem in [
        with_rows(Function::NegLog),
        with_rows(Function::Poisson),
        with_rows(Function::Kl),
        problem(Domain::orthant(), unbalanced),
    ] {
        let optimum = by_the_barrier(&problem);
        for device in devices() {
            for method in [Method::DualNewton, Method::Pdhg] {
                assert_optimum(&problem, &settings(method, device), optimum);
            }
        }
    }
}

#[test]
fn a_fused_lasso_is_the_thresholded_fit_of_its_total_variation() {
    // Two plateaus, each of which moves towards the other by the weight over its length, and then towards 0.
    let n = 400;
    let entries = (1..n).flat_map(|i| [(i - 1, i - 1, -1.0), (i - 1, i, 1.0)]);
    let terms = [
        Term::new(Function::Square).target(Vec::from_iter((0..n).map(|i| if i < n / 2 { 0.1 } else { 3.0 }))),
        Term::new(Function::Absolute).matrix(Matrix::from_triplets(n - 1, n, entries).unwrap()).weight(20.0),
        Term::new(Function::Absolute).weight(0.5),
    ];
    let optimum = 100.0 * (0.01 + 0.36) + 20.0 * 2.4 + 0.5 * 200.0 * 2.4;
    let x =
        assert_optimum(&problem(Domain::free(), terms), &Settings::default(), optimum).x.as_slice().to_vec();
    assert_close(&x, &Vec::from_iter((0..n).map(|i| if i < n / 2 { 0.0 } else { 2.4 })), 1e-3);
}
