//! `optimal` is true, and is reached, on data that misleads an estimate of its units.

use dikin::{Device, Domain, Function, Matrix, Method, Problem, Settings, Solution, Status, Term};

use crate::support::{Folder, Random, apply, apply_transposed, assert_optimum, dense, dot, settings};

const INFINITY: f64 = f64::INFINITY;

fn auto() -> Settings {
    settings(Method::Auto, Device::Cpu)
}

fn optimum(problem: &Problem) -> Solution {
    let mut settings = auto();
    settings.tolerance = 1e-8;
    let solution = dikin::solve(problem, &settings).unwrap();
    assert_eq!(solution.status, Status::Optimal);
    solution
}

/// A fit whose last column is its intercept's, with a penalty on the others.
fn fit(loss: Function, penalty: Option<Function>, matrix: Matrix, target: &[f64]) -> Problem {
    let weights: Vec<f64> =
        (1..=matrix.ncols()).map(|k| if k < matrix.ncols() { 2.0 } else { 0.0 }).collect();
    let builder = Problem::builder(Domain::free()).term(Term::new(loss).matrix(matrix).target(target));
    penalty
        .into_iter()
        .fold(builder, |builder, own| builder.term(Term::new(own).weight(weights.clone())))
        .build()
        .unwrap()
}

#[test]
fn an_intercept_takes_up_any_shift_of_the_columns() {
    let losses =
        [Function::Square, Function::Huber(1.0), Function::Absolute, Function::Logistic, Function::Hinge];
    for seed in 0..60 {
        let (random, loss) = (&mut Random::new(seed), losses[seed as usize % 5]);
        let penalty = [None, Some(Function::Absolute), Some(Function::Square)][seed as usize % 3];
        let (rows, cols) = if seed < 45 { (120, 7) } else { (1500, 40) };
        // Multiples of 2⁻¹⁰ lose nothing to a shift.
        let mut plain: Vec<f64> =
            random.normals(rows * cols).iter().map(|x| (1024.0 * x).round() / 1024.0).collect();
        plain.chunks_mut(cols).for_each(|row| row[cols - 1] = 1.0);
        let is_labelled = matches!(loss, Function::Logistic | Function::Hinge);
        let scores = plain
            .chunks(cols)
            .zip(random.normals(rows))
            .map(|(row, noise)| row[0] - row[1] + row[2] + 2.0 * noise);
        let target: Vec<f64> = scores.map(|score| if is_labelled { score.signum() } else { score }).collect();
        let right = optimum(&fit(loss, penalty, dense(rows, &plain), &target));

        let shifts = [0, 1].map(|_| 10f64.powi(3 + random.below(7) as i32));
        let entries =
            (0..rows * cols).map(|k| (k / cols, k % cols, plain[k] + shifts.get(k % cols).unwrap_or(&0.0)));
        let matrix = match seed % 2 {
            0 => Matrix::from_triplets(rows, cols, entries).unwrap(),
            _ => dense(rows, &entries.map(|entry| entry.2).collect::<Vec<_>>()),
        };
        let found = assert_optimum(&fit(loss, penalty, matrix, &target), &auto(), right.objective);
        let intercept = found.x[cols - 1] + shifts[0] * found.x[0] + shifts[1] * found.x[1];
        assert!((intercept - right.x[cols - 1]).abs() < 0.05, "seed {seed}: {intercept}");
    }
}

/// Two dummies add up to the column of ones, so no centring applies and only the certificate stands guard.
#[test]
fn columns_that_nearly_cancel_are_never_certified_short_of_the_optimum() {
    for (seed, method) in
        (0..12).zip([Method::Auto, Method::WorkingSet, Method::ProjectedGradient].into_iter().cycle())
    {
        let (random, rows, cols) = (&mut Random::new(seed), 300, 12);
        let mut plain = random.normals(rows * cols);
        for (k, row) in plain.chunks_mut(cols).enumerate() {
            row[cols - 2..].copy_from_slice(&[(k % 2) as f64, 1.0 - (k % 2) as f64]);
        }
        let target: Vec<f64> =
            plain.chunks(cols).zip(random.normals(rows)).map(|(row, noise)| row[0] + noise).collect();
        let problem = |shift: f64| {
            let values: Vec<f64> =
                (0..rows * cols).map(|k| plain[k] + if k % cols == 0 { shift } else { 0.0 }).collect();
            fit(Function::Square, None, dense(rows, &values), &target)
        };
        let mut settings = settings(method, Device::Cpu);
        settings.resources.max_iterations = Some(300);
        let (right, found) = (
            optimum(&problem(0.0)),
            dikin::solve(&problem(10f64.powi(6 + seed as i32 / 3)), &settings).unwrap(),
        );
        let error = found.objective / right.objective - 1.0;
        assert!(found.status != Status::Optimal || error < 2e-6, "seed {seed}, {method}: {error}");
        assert!(found.status == Status::Optimal || method != Method::Auto, "seed {seed}: {error}");
    }
}

#[test]
fn a_slight_penalty_on_collinear_features_is_certified() {
    let (random, rows, cols) = (&mut Random::new(0), 2000, 40);
    let (mut matrix, hidden) = (random.normals(rows * cols), random.normals(rows));
    let mut target = random.normals(rows);
    target.iter_mut().zip(&hidden).for_each(|(target, hidden)| *target += 10.0 * hidden);
    let problem = |matrix: &[f64], weight: f64| {
        let fit = Term::new(Function::Square).matrix(dense(rows, matrix)).target(target.clone());
        Problem::builder(Domain::free())
            .term(fit)
            .term(Term::new(Function::Absolute).weight(weight))
            .build()
            .unwrap()
    };
    matrix.chunks_mut(cols).zip(&hidden).for_each(|(row, hidden)| row[1] = *hidden);
    let right = optimum(&problem(&matrix, 1e-11)).objective;
    matrix.chunks_mut(cols).for_each(|row| row[1] = row[0] + 1e-5 * row[1]);
    assert_optimum(&problem(&matrix, 1e-11), &auto(), right);
}

#[test]
fn a_huge_bound_is_no_measure_of_the_answer() {
    let matrix = [1.0, 2.0, 3.0, 1.0, 1.0, 1.0];
    for huge in [1e7, 1e9, 1e12, 1e15, 1e19] {
        for [lower, upper] in [[-1.0, huge], [-huge, 1.0], [0.0, huge], [-huge, huge]] {
            let on_the_box = |term: Term| Problem::builder(Domain::bounds(lower, upper)).term(term);
            let squares = || Term::new(Function::Square).matrix(dense(3, &matrix));
            assert_optimum(&on_the_box(squares()).build().unwrap(), &auto(), 0.0);
            // (0.2, 0.3) leaves the residuals (2, 1, −5)/10, which no column can lessen.
            assert_optimum(&on_the_box(squares().target([0.6, 0.8, 1.0])).build().unwrap(), &auto(), 0.15);
            let program = on_the_box(Term::linear([4.0, 3.0])).inequalities(dense(3, &matrix), 0.0, INFINITY);
            assert_optimum(&program.build().unwrap(), &auto(), 0.0);
        }
    }
}

#[test]
fn a_loose_tolerance_bounds_the_relative_error() {
    for spread in [1e-2, 1e-4] {
        let returns: Vec<f64> =
            Random::new(0).normals(500 * 20).iter().map(|own| 1.0 + spread * own).collect();
        let growth = Term::new(Function::NegLog).matrix(dense(500, &returns));
        let problem = Problem::builder(Domain::simplex(1.0)).term(growth).build().unwrap();
        let right = optimum(&problem).objective;
        for method in [Method::Auto, Method::Hba, Method::FwPairwise, Method::MirrorDescent] {
            let mut settings = settings(method, Device::Cpu);
            for tolerance in [0.5, 1e-1, 1e-2] {
                settings.tolerance = tolerance;
                assert_optimum(&problem, &settings, right);
            }
        }
    }
}

#[test]
fn a_shift_of_the_variables_does_not_make_a_fit_look_exact() {
    let (random, rows, cols) = (&mut Random::new(1), 2000, 40);
    let (matrix, noise) = (random.normals(rows * cols), random.normals(rows));
    let problem = |shift: f64| {
        let target: Vec<f64> =
            apply(&matrix, &vec![shift; cols]).iter().zip(&noise).map(|(own, noise)| own + noise).collect();
        fit(Function::Square, None, dense(rows, &matrix), &target)
    };
    let right = optimum(&problem(0.0)).objective;
    for method in [Method::Auto, Method::BarrierNewton, Method::ProjectedGradient] {
        for shift in [1e4, 1e7] {
            assert_optimum(&problem(shift), &settings(method, Device::Cpu), right);
        }
    }
}

#[test]
fn the_multipliers_of_an_optimum_of_zero_are_feasible() {
    let (random, rows, cols) = (&mut Random::new(0), 10, 10_000);
    let mut whole =
        |len: usize, bound: usize| (0..len).map(|_| random.below(bound) as f64).collect::<Vec<_>>();
    let (matrix, costs) = (whole(rows * cols, 3), whole(cols, 4));
    let sides = apply(&matrix, &(0..cols).map(|i| f64::from(i % 600 == 0)).collect::<Vec<_>>());
    let builder = Problem::builder(Domain::orthant()).term(Term::linear(costs.clone()));
    let problem = builder.equalities(dense(rows, &matrix), sides.clone()).build().unwrap();
    for method in [Method::DualNewton, Method::WorkingSet, Method::BarrierNewton, Method::Pdhg] {
        let solution = assert_optimum(&problem, &settings(method, Device::Cpu), 0.0);
        let y = solution.multipliers.equalities.as_slice();
        let least = costs
            .iter()
            .zip(apply_transposed(&matrix, y))
            .map(|(cost, price)| cost - price)
            .fold(0.0, f64::min);
        assert!(least > -1e-9 && dot(y, &sides).abs() < 1e-8, "{method}: {least}, {}", dot(y, &sides));
    }
}

#[test]
fn a_target_may_be_as_small_or_as_large_as_its_square_allows() {
    for rows in [30, 2000] {
        let random = &mut Random::new(2);
        let (matrix, target) =
            (dense(rows, &random.uniforms(rows * 28, 0.0, 1.0)), random.uniforms(rows, 0.0, 1.0));
        let problem = |factor: f64| {
            let target: Vec<f64> = target.iter().map(|own| factor * own).collect();
            Problem::builder(Domain::orthant())
                .term(Term::new(Function::Square).matrix(matrix.clone()).target(target))
                .build()
                .unwrap()
        };
        let right = optimum(&problem(1.0)).objective;
        for factor in [1e-140, 1e-100, 1e100, 1e140] {
            assert_optimum(&problem(factor), &auto(), factor * factor * right);
        }
    }
}

/// On a line, the cost of transport is the area between the two cumulative sums.
#[test]
fn masses_may_span_three_hundred_decades() {
    for (seed, bins, decades) in
        [(0, 5, 25.0), (1, 6, 300.0), (2, 40, 30.0), (3, 40, 300.0), (4, 250, 20.0), (5, 250, 300.0)]
    {
        let random = &mut Random::new(seed);
        let [sources, sinks] = [0, 1].map(|_| {
            let masses: Vec<f64> =
                random.uniforms(bins, -decades, 0.0).into_iter().map(|own| 10f64.powf(own)).collect();
            masses.iter().map(|mass| mass / masses.iter().sum::<f64>()).collect::<Vec<_>>()
        });
        let surpluses = sources.iter().zip(&sinks).scan(0.0, |sum, (a, b)| {
            *sum += a - b;
            Some(f64::abs(*sum))
        });
        let costs: Vec<f64> = (0..bins * bins).map(|k| (k / bins).abs_diff(k % bins) as f64).collect();
        let arrivals =
            Matrix::from_triplets(bins, bins * bins, (0..bins * bins).map(|k| (k % bins, k, 1.0))).unwrap();
        let builder =
            Problem::builder(Domain::simplices(vec![bins; bins], sources.clone())).term(Term::linear(costs));
        assert_optimum(
            &builder.equalities(arrivals, sinks.clone()).build().unwrap(),
            &auto(),
            surpluses.sum(),
        );
    }
}

#[test]
fn a_network_whose_costs_span_twelve_decades_is_solved_in_few_rounds() {
    let (random, nodes, arcs) = (&mut Random::new(2), 1000, 8000);
    let (mut entries, mut supplies) = (Vec::new(), vec![0.0; nodes]);
    for arc in 0..arcs {
        let tail = random.below(nodes);
        let (head, flow) = ((tail + 1 + random.below(nodes - 1)) % nodes, f64::from(arc % 10 == 0));
        entries.extend([(tail, arc, 1.0), (head, arc, -1.0)]);
        (supplies[tail], supplies[head]) = (supplies[tail] + flow, supplies[head] - flow);
    }
    let costs: Vec<f64> = random.uniforms(arcs, -6.0, 6.0).into_iter().map(|own| 10f64.powf(own)).collect();
    let builder = Problem::builder(Domain::orthant()).term(Term::linear(costs.clone()));
    let problem = builder
        .equalities(Matrix::from_triplets(nodes, arcs, entries.clone()).unwrap(), supplies.clone())
        .build()
        .unwrap();
    let solution = dikin::solve(&problem, &settings(Method::WorkingSet, Device::Cpu)).unwrap();
    let y = solution.multipliers.equalities.as_slice();
    assert!(
        solution.status == Status::Optimal && solution.run.iterations < 100,
        "{:?}",
        solution.certificate
    );
    assert!(entries.chunks(2).all(|ends| costs[ends[0].1] - y[ends[0].0] + y[ends[1].0] > -1e-7));
    assert!((dot(y, &supplies) / solution.objective - 1.0).abs() <= 1e-6);
}

#[test]
fn a_ranged_row_keeps_its_near_side_beside_a_far_one() {
    let folder = Folder::new();
    for row in ["1 <= x + y <= 1e17", "1e19 >= x + y >= 1", "-1e17 <= -x - y <= -1"] {
        let path = folder.write("range.lp", format!("Minimize\n x + 2 y\nSubject To\n need: {row}\nEnd\n"));
        assert_optimum(&dikin::io::read_problem(&path).unwrap(), &auto(), 1.0);
    }
}
