//! Problems whose structure `auto` should find, each beside the barrier method's answer.

use dikin::{
    Device, Domain, Function, Matrix, Method, Problem, ProblemBuilder, Settings, Solution, Status, Term,
};

use crate::support::{
    Random, apply, apply_transposed, assert_close, assert_optimum, assert_refused, dense, devices, dot,
    settings,
};

const INFINITY: f64 = f64::INFINITY;

fn by_the_barrier(problem: &Problem) -> Solution {
    let mut settings = settings(Method::BarrierNewton, Device::Cpu);
    settings.tolerance = 1e-8;
    let solution = dikin::solve(problem, &settings).unwrap();
    assert_eq!(solution.status, Status::Optimal);
    solution
}

/// Checks that `auto` ends with this method, at the same point on any number of threads.
#[track_caller]
fn assert_solved_by(method: Method, problem: &Problem, optimum: f64) -> Solution {
    let [one, three] = [1, 3].map(|threads| {
        let mut settings = settings(Method::Auto, Device::Cpu);
        settings.resources.threads = Some(threads);
        assert_optimum(problem, &settings, optimum)
    });
    assert!(one.method == method && one.x == three.x, "{}", one.method);
    assert_close(&[one.objective], &[optimum], 2e-6 * optimum.abs());
    one
}

/// The same, and that the multipliers are the barrier method's too.
#[track_caller]
fn assert_agrees(method: Method, builder: ProblemBuilder) -> Solution {
    let problem = builder.build().unwrap();
    let reference = by_the_barrier(&problem);
    let solution = assert_solved_by(method, &problem, reference.objective);
    let [found, expected] = [&solution, &reference].map(|solution| &solution.multipliers.equalities);
    if expected.len() == 1 {
        assert_close(found.as_slice(), expected.as_slice(), 1e-3 * expected.amax());
    }
    solution
}

/// Columns of so many entries each, in random rows.
fn scattered(
    random: &mut Random,
    (rows, cols): (usize, usize),
    each: usize,
    low: f64,
) -> Vec<(usize, usize, f64)> {
    let values = random.uniforms(each * cols, low, 1.0).into_iter().enumerate();
    values.map(|(k, value)| (random.below(rows), k / each, value)).collect()
}

fn sparse(random: &mut Random, shape: (usize, usize), each: usize, low: f64) -> Matrix {
    Matrix::from_triplets(shape.0, shape.1, scattered(random, shape, each, low)).unwrap()
}

fn labels(random: &mut Random, len: usize) -> Vec<f64> {
    random.normals(len).into_iter().map(f64::signum).collect()
}

fn ones(len: usize) -> Matrix {
    dense(1, &vec![1.0; len])
}

#[test]
fn a_lasso_keeps_its_kinks_and_has_exactly_the_planted_zeros() {
    let (mut random, rows, n) = (Random::new(0), 400, 1500);
    let (mut matrix, residual) = (random.normals(rows * n), random.normals(rows));
    let x: Vec<f64> = (0..n).map(|i| if i % 75 == 0 { (i as f64).cos() + 1.5 } else { 0.0 }).collect();
    // Each column is moved along the residual until its slope is 1 in use, and less at rest.
    let (slopes, square) = (apply_transposed(&matrix, &residual), dot(&residual, &residual));
    for (k, entry) in matrix.iter_mut().enumerate() {
        let wanted = if x[k % n] > 0.0 { 1.0 } else { 0.9 * ((k % n) as f64).sin() };
        *entry += (wanted - slopes[k % n]) * residual[k / n] / square;
    }
    let target: Vec<f64> = apply(&matrix, &x).iter().zip(&residual).map(|(fit, left)| fit + left).collect();
    let (fit, length) =
        (Term::new(Function::Square).matrix(dense(rows, &matrix)).target(target), x.iter().sum::<f64>());
    let penalised = Problem::builder(Domain::free()).term(fit.clone()).term(Term::new(Function::Absolute));
    let bounded = Problem::builder(Domain::l1_ball(length)).term(fit);
    for (method, builder, optimum) in [
        (Method::WorkingSet, penalised, 0.5 * square + length),
        (Method::FwCorrective, bounded, 0.5 * square),
    ] {
        let problem = builder.build().unwrap();
        let interior = (method == Method::WorkingSet).then(|| by_the_barrier(&problem));
        for solution in interior.into_iter().chain([assert_solved_by(method, &problem, optimum)]) {
            assert!(
                solution.x.iter().map(|&x| x != 0.0).eq(x.iter().map(|&x| x != 0.0)),
                "{}",
                solution.method
            );
        }
    }
}

#[test]
fn penalties_work_beside_a_ridge_a_row_and_a_logistic_loss() {
    let (mut random, rows, n) = (Random::new(1), 400, 3000);
    let (words, classes) = (sparse(&mut random, (rows, n), 8, -1.0), labels(&mut random, rows));
    let with_penalty = |function| {
        let fit = Term::new(function).matrix(words.clone()).target(classes.clone());
        Problem::builder(Domain::free()).term(fit).term(Term::new(Function::Absolute).weight(0.8))
    };
    assert_agrees(
        Method::WorkingSet,
        with_penalty(Function::Logistic).term(Term::new(Function::Square).weight(0.1)),
    );
    assert_agrees(Method::WorkingSet, with_penalty(Function::Square).equalities(ones(n), 20.0));
}

#[test]
fn a_support_vector_machine_is_solved_through_its_dual_with_or_without_an_intercept() {
    let (mut random, samples, n) = (Random::new(2), 3000, 1200);
    let (mut entries, classes) =
        (scattered(&mut random, (n - 1, samples), 12, -1.0), labels(&mut random, samples));
    entries.extend((0..samples).map(|sample| (n - 1, sample, 1.0)));
    let hinges = Term::new(Function::Hinge)
        .matrix(Matrix::from_triplets(n, samples, entries).unwrap().transposed())
        .target(classes);
    for last in [1.0, 0.0] {
        let ridge = Term::new(Function::Square).weight([vec![1.0; n - 1], vec![last]].concat());
        assert_agrees(Method::WorkingSet, Problem::builder(Domain::free()).term(hinges.clone()).term(ridge));
    }
}

#[test]
fn variables_that_cross_their_box_do_so_in_few_rounds() {
    let (mut random, samples, n) = (Random::new(3), 4000, 20);
    let hinges = Term::new(Function::Hinge)
        .matrix(dense(samples, &random.normals(samples * n)))
        .target(labels(&mut random, samples));
    let machine =
        Problem::builder(Domain::free()).term(hinges).term(Term::new(Function::Square).weight(100.0));
    let problem = machine.build().unwrap();
    let (asked, optimum) = (settings(Method::WorkingSet, Device::Cpu), by_the_barrier(&problem).objective);
    for settings in [asked, Settings::default()] {
        assert!(assert_optimum(&problem, &settings, optimum).run.iterations <= 30);
    }
}

#[test]
fn a_dense_quadratic_on_a_box_keeps_its_row() {
    let (mut random, n) = (Random::new(4), 600);
    let (points, classes) = (random.normals(n), labels(&mut random, n));
    let entry = |(i, j): (usize, usize)| {
        classes[i] * classes[j] * ((-(points[i] - points[j]).abs()).exp() + 0.1 * f64::from(i == j))
    };
    let kernel = dense(n, &(0..n * n).map(|k| entry((k / n, k % n))).collect::<Vec<_>>());
    let dual =
        Problem::builder(Domain::bounds(0.0, 1.0)).term(Term::quadratic(kernel)).term(Term::linear(-1.0));
    assert_agrees(Method::WorkingSet, dual.equalities(dense(1, &classes), 0.0));
}

/// Squared distances between two sets of points on a line, the sums of a plan's lines and columns, and their masses.
fn plan(side: usize) -> (Term, [Matrix; 2], [Vec<f64>; 2]) {
    let mut random = Random::new(5);
    let [from, to] = [0.0, 0.4].map(|low| random.uniforms(side, low, 1.0));
    let costs: Vec<f64> = (0..side * side).map(|k| (from[k / side] - to[k % side]).powi(2)).collect();
    let sums = |line: &dyn Fn(usize) -> usize| {
        Matrix::from_triplets(side, side * side, (0..side * side).map(|k| (line(k), k, 1.0))).unwrap()
    };
    let masses = random.uniforms(side, 0.5, 1.5);
    (
        Term::linear(costs),
        [sums(&|k| k / side), sums(&|k| k % side)],
        [masses.iter().rev().copied().collect(), masses],
    )
}

/// Each line's sum, and then each column's times this factor.
fn both_sums(side: usize, factor: f64) -> Matrix {
    let entries = (0..side * side).flat_map(|k| [(k / side, k, 1.0), (side + k % side, k, factor)]);
    Matrix::from_triplets(2 * side, side * side, entries).unwrap()
}

#[test]
fn transport_is_a_network_however_it_is_posed() {
    let side = 90;
    let (costs, [lines, columns], [supply, demand]) = plan(side);
    let on = |domain| Problem::builder(domain).term(costs.clone());
    let doubled: Vec<f64> = demand.iter().map(|mass| -2.0 * mass).collect();
    let spare: Vec<f64> = supply.iter().map(|mass| 1.2 * mass).collect();
    let posings = [
        on(Domain::simplices(vec![side; side], supply.clone())).equalities(columns.clone(), demand.clone()),
        on(Domain::orthant()).equalities(both_sums(side, -2.0), [&supply[..], &doubled].concat()),
        on(Domain::orthant()).equalities(columns, demand.clone()).inequalities(lines, -INFINITY, spare),
        on(Domain::bounds(0.0, 0.1)).equalities(both_sums(side, 1.0), [supply, demand].concat()),
    ];
    for (builder, most) in posings.into_iter().zip([2, 2, 2, 17]) {
        let solution = assert_agrees(Method::WorkingSet, builder);
        assert!(solution.x.iter().filter(|&&x| x != 0.0).count() <= most * side);
    }
}

#[test]
fn rows_that_were_simplices_get_their_multipliers_back() {
    let side = 90;
    let (costs, _, [supply, demand]) = plan(side);
    let builder =
        Problem::builder(Domain::orthant()).term(costs).term(Term::new(Function::Entropy).weight(0.01));
    let problem = builder.equalities(both_sums(side, 1.0), [supply, demand].concat()).build().unwrap();
    let reference = by_the_barrier(&problem);
    let solution = assert_solved_by(Method::DualNewton, &problem, reference.objective);
    // Only the sum of a line's multiplier and a column's is determined.
    let sums = |solution: &Solution| {
        (0..side)
            .map(|k| solution.multipliers.equalities[k] + solution.multipliers.equalities[side + k])
            .collect::<Vec<_>>()
    };
    assert_close(&sums(&solution), &sums(&reference), 1e-4);
    assert!(solution.multipliers.totals.is_empty());
}

#[test]
fn a_network_without_a_flow_is_proved_infeasible() {
    let side = 90;
    let (costs, _, [supply, demand]) = plan(side);
    let narrow = Problem::builder(Domain::bounds(0.0, 1e-3))
        .term(costs)
        .equalities(both_sums(side, 1.0), [supply, demand].concat());
    assert_eq!(
        dikin::solve(&narrow.build().unwrap(), &Settings::default()).unwrap().status,
        Status::Infeasible
    );
}

/// One of each kind that `dual-newton` takes, on this many variables.
fn separable(n: usize) -> Vec<ProblemBuilder> {
    let mut random = Random::new(6);
    let (factors, own, weights) =
        (random.normals(5 * n), random.uniforms(n, 1.0, 4.0), random.uniforms(n, 10.0, 500.0));
    let means: Vec<f64> = apply(&factors, &vec![1.0 / n as f64; n]).iter().map(|mean| mean + 0.2).collect();
    let factors = dense(5, &factors.iter().map(|entry| entry + 0.5).collect::<Vec<_>>());
    let margins: Vec<_> = (0..n).flat_map(|i| [(i % 7, i, 1.0), (7 + i % 11, i, 1.0)]).collect();
    let mut totals = vec![0.0; 18];
    margins.iter().for_each(|&(row, i, _)| totals[row] += weights[i] * (1.0 + 0.1 * (i % 7) as f64));
    let (margins, times) = (Matrix::from_triplets(18, n, margins).unwrap(), |values: &[f64], factor: f64| {
        values.iter().map(|value| factor * value).collect::<Vec<_>>()
    });
    let risk = |domain| {
        Problem::builder(domain)
            .term(Term::new(Function::Square).matrix(factors.clone()))
            .term(Term::new(Function::Square).weight(own.clone()))
    };
    let raking = |domain| Problem::builder(domain).term(Term::new(Function::Kl).target(weights.clone()));
    vec![
        risk(Domain::bounds(0.0, 0.05)).equalities(ones(n), 1.0),
        risk(Domain::bounds(0.0, 0.05))
            .term(Term::new(Function::Absolute).target(1.0 / n as f64).weight(1e-3))
            .equalities(ones(n), 1.0),
        Problem::builder(Domain::simplex(1.0))
            .term(Term::new(Function::Entropy))
            .equalities(factors.clone(), means.iter().map(|mean| mean + 0.5).collect::<Vec<_>>()),
        raking(Domain::orthant()).equalities(margins.clone(), totals.clone()),
        raking(Domain::bounds(times(&weights, 0.5), times(&weights, 1.6))).inequalities(
            margins,
            times(&totals, 0.98),
            times(&totals, 1.02),
        ),
        Problem::builder(Domain::free()).term(Term::new(Function::Absolute)).equalities(factors, means),
    ]
}

#[test]
fn separable_objectives_take_a_few_steps_on_their_multipliers() {
    for builder in separable(6000) {
        assert!(assert_agrees(Method::DualNewton, builder).run.iterations <= 60);
    }
}

#[test]
fn dual_newton_runs_on_both_devices() {
    let (costs, [_, columns], [supply, demand]) = plan(12);
    let entropic = Problem::builder(Domain::simplices([12; 12], supply))
        .term(costs)
        .term(Term::new(Function::Entropy).weight(0.05));
    for builder in separable(200).into_iter().chain([entropic.equalities(columns, demand)]) {
        let problem = builder.build().unwrap();
        for device in devices() {
            let solution = assert_optimum(
                &problem,
                &settings(Method::DualNewton, device),
                by_the_barrier(&problem).objective,
            );
            assert_eq!(solution.run.device, device);
        }
    }
}

/// A linear program with inequalities whose optimum is planted, and that optimum.
fn cover(rows: usize, n: usize) -> (ProblemBuilder, f64) {
    let mut random = Random::new(7);
    let entries = scattered(&mut random, (rows, n), 5, 0.5);
    let (x, y) = (|i: usize| f64::from(i < rows / 2), |row: usize| f64::from(row.is_multiple_of(2)));
    let mut costs: Vec<f64> =
        random.uniforms(n, 1.0, 20.0).iter().enumerate().map(|(i, slack)| slack * (1.0 - x(i))).collect();
    let mut lower: Vec<f64> = (0..rows).map(|row| y(row) - 1.0).collect();
    for &(row, i, value) in &entries {
        (costs[i], lower[row]) = (costs[i] + value * y(row), lower[row] + value * x(i));
    }
    let (optimum, matrix) =
        (costs[..rows / 2].iter().sum(), Matrix::from_triplets(rows, n, entries).unwrap());
    (
        Problem::builder(Domain::orthant()).term(Term::linear(costs)).inequalities(matrix, lower, INFINITY),
        optimum,
    )
}

#[test]
fn a_program_that_would_fill_in_is_never_factorised() {
    for (method, n) in [(Method::Pdhg, 20_000), (Method::WorkingSet, 50_000)] {
        let ((builder, optimum), mut settings) = (cover(8000, n), settings(Method::Auto, Device::Cpu));
        settings.tolerance = 1e-4;
        assert_eq!(assert_optimum(&builder.build().unwrap(), &settings, optimum).method, method);
    }
}

#[test]
fn pdhg_solves_linear_and_quadratic_programs_on_both_devices() {
    let (mut random, (linear, _)) = (Random::new(8), cover(30, 60));
    let fit = Term::new(Function::Square).matrix(sparse(&mut random, (20, 60), 3, -1.0)).target(1.0);
    let on_simplices = Problem::builder(Domain::simplices([25, 35], 2.0))
        .term(fit.clone())
        .term(Term::new(Function::Square));
    for builder in [linear.clone(), linear.term(fit), on_simplices] {
        let problem = builder.build().unwrap();
        for device in devices() {
            let mut settings = settings(Method::Pdhg, device);
            settings.tolerance = if device == Device::Gpu { 1e-3 } else { 1e-7 };
            assert_eq!(
                assert_optimum(&problem, &settings, by_the_barrier(&problem).objective).run.device,
                device
            );
        }
    }
}

#[test]
fn pdhg_takes_kinks_of_the_variables_and_of_a_matrix_on_both_devices() {
    let (mut random, (covering, _)) = (Random::new(9), cover(30, 60));
    let (matrix, target) = (sparse(&mut random, (90, 60), 3, -1.0), random.normals(90));
    let of_matrix = |function| Term::new(function).matrix(matrix.clone()).target(target.clone());
    let lasso = Problem::builder(Domain::free())
        .term(of_matrix(Function::Square))
        .term(Term::new(Function::Absolute).target(0.1).weight(0.5))
        .equalities(ones(60), 3.0);
    let builders = [
        lasso,
        Problem::builder(Domain::free()).term(of_matrix(Function::Absolute)),
        Problem::builder(Domain::simplices([25, 35], 2.0)).term(of_matrix(Function::Quantile(0.8))),
        covering.clone().term(of_matrix(Function::Hinge)),
        // Half of these kinks lie outside the orthant.
        covering.term(Term::new(Function::Absolute).target(random.normals(60))),
    ];
    for (place, builder) in builders.into_iter().enumerate() {
        let problem = builder.build().unwrap();
        let (exact, at_the_kink) = (by_the_barrier(&problem), |x: &&f64| **x == 0.1);
        for device in devices() {
            let mut settings = settings(Method::Pdhg, device);
            settings.tolerance = if device == Device::Gpu { 1e-3 } else { 1e-7 };
            let found = assert_optimum(&problem, &settings, exact.objective);
            assert_eq!(found.run.device, device);
            if (place, device) == (0, Device::Cpu) {
                let [found, exact] = [&found, &exact].map(|own| own.x.iter().filter(at_the_kink).count());
                assert!(found == exact && exact >= 10, "{found} and {exact}");
            }
        }
    }
}

#[test]
fn a_method_that_is_asked_for_says_what_it_needs() {
    for (method, function, need) in [
        (Method::DualNewton, Function::Huber(1.0), "strictly convex"),
        (Method::Pdhg, Function::Power(-1.0), "proximal map"),
    ] {
        let problem =
            Problem::builder(Domain::orthant()).term(Term::new(function).matrix(ones(3))).build().unwrap();
        assert_refused(
            dikin::solve(&problem, &settings(method, Device::Cpu)),
            &["does not fit", need, "working-set"],
        );
    }
}

#[test]
fn a_membrane_over_an_obstacle_rests_exactly_on_it() {
    let side = 230;
    let (n, wave) =
        (side * side, |i: usize| ((i / side) as f64 / 20.0).sin() * ((i % side) as f64 / 30.0).sin());
    let neighbours = (0..n)
        .flat_map(|i| [(i, i + 1), (i, i + side)])
        .filter(|&(i, j)| j < n && (j - i > 1 || j % side > 0));
    let entries: Vec<_> = neighbours
        .flat_map(|(i, j)| [(i, j, -1.0), (j, i, -1.0)])
        .chain((0..n).map(|i| (i, i, 4.0)))
        .collect();
    // The answer is the wave, and the floor meets it where it is high.
    let floor: Vec<f64> = (0..n).map(|i| wave(i) - if wave(i) > 0.7 { 0.0 } else { 0.05 }).collect();
    let mut costs: Vec<f64> = (0..n).map(|i| if wave(i) > 0.7 { 0.01 } else { 0.0 }).collect();
    entries.iter().for_each(|&(i, j, value)| costs[i] -= value * wave(j));
    let optimum = (0..n)
        .map(|i| costs[i] * wave(i))
        .chain(entries.iter().map(|&(i, j, value)| 0.5 * value * wave(i) * wave(j)))
        .sum();
    let membrane = Term::quadratic(Matrix::from_triplets(n, n, entries).unwrap());
    let problem = Problem::builder(Domain::bounds(floor.clone(), INFINITY))
        .term(membrane)
        .term(Term::linear(costs))
        .build()
        .unwrap();
    let solution = assert_optimum(&problem, &settings(Method::BarrierNewton, Device::Cpu), optimum);
    assert!((0..n).all(|i| (solution.x[i] == floor[i]) == (wave(i) > 0.7)));
}

#[test]
fn a_large_dense_quadratic_is_called_convex_only_if_it_is() {
    // Along one direction the curvature is 1 less the coupling, and along all others it is 1.
    let n = 700;
    for (coupling, status) in [(0.999, Status::Optimal), (1.001, Status::Stationary)] {
        let direction = |i: usize| {
            (1.0 + (i % 3) as f64) / (0..n).map(|k| (1.0 + (k % 3) as f64).powi(2)).sum::<f64>().sqrt()
        };
        let direction: Vec<f64> = (0..n).map(direction).collect();
        let entries: Vec<f64> = (0..n * n)
            .map(|k| f64::from(k / n == k % n) - coupling * direction[k / n] * direction[k % n])
            .collect();
        let problem = Problem::builder(Domain::bounds(0.0, 1.0))
            .term(Term::quadratic(dense(n, &entries)))
            .term(Term::linear(1.0));
        assert_eq!(dikin::solve(&problem.build().unwrap(), &Settings::default()).unwrap().status, status);
    }
}
