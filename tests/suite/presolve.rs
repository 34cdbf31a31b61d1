//! What presolve takes out comes back: the points and the multipliers are those of the problem as it was written.

use dikin::{Device, Domain, Function, Matrix, Method, Problem, Settings, Status, Term};

use crate::support::{
    Folder, Random, apply, apply_transposed, assert_close, assert_optimum, assert_refused, dense, devices,
    dot, settings,
};

const INFINITY: f64 = f64::INFINITY;

fn diagonal(entries: &[f64]) -> Matrix {
    Matrix::from_triplets(
        entries.len(),
        entries.len(),
        entries.iter().enumerate().map(|(i, &entry)| (i, i, entry)),
    )
    .unwrap()
}

#[test]
fn rows_that_became_bounds_and_simplices_get_their_multipliers() {
    // Two simplices, of the even variables and of the odd ones, with one of their sums given twice.
    let costs = [3.0, 1.0, 2.0, 4.0, 5.0, -1.0];
    let signs: Vec<f64> = (0..36).map(|k| if k % 7 == 0 { -2.0 } else { 0.0 }).collect();
    let sums = [[1.0, 0.0].repeat(3), [0.0, 4.0].repeat(3), [-3.0, 0.0].repeat(3)].concat();
    let builder = Problem::builder(Domain::free()).term(Term::linear(costs)).inequalities(
        dense(6, &signs),
        -INFINITY,
        0.0,
    );
    let found = assert_optimum(
        &builder.equalities(dense(3, &sums), [1.0, 8.0, -3.0]).build().unwrap(),
        &Settings::default(),
        0.0,
    );
    assert_close(found.x.as_slice(), &[0.0, 0.0, 1.0, 0.0, 0.0, 2.0], 1e-9);
    let duals = &found.multipliers;
    assert_close(duals.inequalities.as_slice(), &[-0.5, -1.0, 0.0, -2.5, -1.5, 0.0], 1e-9);
    assert_close(&apply_transposed(&sums, duals.equalities.as_slice()), &[2.0, -1.0].repeat(3), 1e-9);
    assert!(duals.totals.is_empty() && duals.reduced_costs.amax() == 0.0);
}

#[test]
fn a_proof_names_the_rows_that_became_bounds_and_simplices() {
    // x ≥ 0 and Σx = 1 as rows, beside x₁ + 2x₂ + 3x₃ ≥ 4.
    let rows = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 2.0, 3.0];
    let (lower, upper) = ([0.0, 0.0, 0.0, 1.0, 4.0], [INFINITY, INFINITY, INFINITY, 1.0, INFINITY]);
    let problem =
        Problem::builder(Domain::free()).term(Term::linear(1.0)).inequalities(dense(5, &rows), lower, upper);
    let found = dikin::solve(&problem.build().unwrap(), &Settings::default()).unwrap();
    let (status, proof) = (found.status, found.proof.unwrap());
    let y: Vec<f64> = proof.vector.iter().map(|y| y / proof.margin).collect();
    assert!(status == Status::Infeasible && (dot(&y, &lower) - 1.0).abs() < 1e-6);
    assert_close(&y, &[2.0, 1.0, 0.0, -3.0, 1.0], 1e-6);
}

#[test]
fn a_diagonal_matrix_is_solved_as_the_dense_one_that_it_nearly_is() {
    use Function::*;
    let (random, factors) = (&mut Random::new(0), [2.0, -0.5, 0.0, 1.0, -3.0]);
    let fit = Term::new(Square).matrix(dense(7, &random.normals(35))).target(random.normals(7));
    for function in
        [Square, Huber(0.3), Power(3.0), Logistic, Absolute, Hinge, Quantile(0.2), Exp, Kl, Entropy, Poisson]
    {
        let has_an_edge = matches!(function, Kl | Entropy | Poisson);
        let factors = factors.map(|factor: f64| if has_an_edge { 0.5 + factor.abs() } else { factor });
        let nearly: Vec<f64> = (0..25).map(|k| if k % 6 == 0 { factors[k / 6] } else { 1e-13 }).collect();
        let [exact, nearly] = [diagonal(&factors), dense(5, &nearly)].map(|matrix| {
            let term = Term::new(function).matrix(matrix).weight([1.0, 2.0, 3.0, 0.5, 1.0]);
            let term = if matches!(function, Exp | Entropy) {
                term
            } else {
                term.target([0.5, 1.5, 2.0, 0.25, 1.0])
            };
            Problem::builder(Domain::free()).term(fit.clone()).term(term).build().unwrap()
        });
        assert_optimum(
            &exact,
            &Settings::default(),
            dikin::solve(&nearly, &Settings::default()).unwrap().objective,
        );
    }
}

#[test]
fn isolated_variables_are_solved_exactly() {
    let domain = Domain::product([
        (2, Domain::simplex(1.0)),
        (4, Domain::bounds([-INFINITY, -INFINITY, 0.0, 0.0], [INFINITY, INFINITY, 2.0, INFINITY])),
    ]);
    let builder = Problem::builder(domain)
        .term(Term::linear([1.0, 2.0, 0.5, 0.0, -3.0, 2.0]))
        .term(Term::new(Function::Absolute).target(-7.0).weight([0.0, 0.0, 1.0, 0.0, 0.0, 0.0]))
        .term(Term::new(Function::Square).target(0.375).weight([0.0, 0.0, 0.0, 1.0, 0.0, 0.0]))
        .term(Term::new(Function::NegLog).weight([0.0, 0.0, 0.0, 0.0, 0.0, 1.0]));
    let found =
        assert_optimum(&builder.build().unwrap(), &Settings::default(), 1.0 - 3.5 - 6.0 + 1.0 + 2f64.ln());
    assert_eq!(
        (&found.x.as_slice()[2..], found.multipliers.reduced_costs[4]),
        (&[-7.0, 0.375, 2.0, 0.5][..], -3.0)
    );
}

#[test]
fn variables_that_name_arguments_come_back_with_their_multipliers() {
    use Function::*;
    let (random, m, n) = (&mut Random::new(2), 7, 4);
    for (function, is_shifted, unit) in [
        (Square, true, 1.0),
        (Huber(0.3), true, 1.0),
        (Quantile(0.3), true, 1.0),
        (Hinge, true, 1.0),
        (Logistic, false, 1.0),
        (Logistic, true, 1.0),
        (Poisson, false, 1.0),
        (NegLog, false, 1e-9),
    ] {
        // Row j says that entriesⱼ·tⱼ = (Bx)ⱼ − sidesⱼ.
        let (entries, mut rows) = (random.uniforms(m, 0.5 / unit, 2.0 / unit), Vec::new());
        for (j, entry) in entries.iter().enumerate() {
            // The first has nothing but its name.
            let is_empty = j == 0 && function != NegLog && function != Poisson;
            rows.extend(if is_empty { vec![0.0; n] } else { random.uniforms(n, 0.1, 1.0) });
            rows.extend((0..m).map(|k| if k == j { -entry } else { 0.0 }));
        }
        let sides = if is_shifted { random.normals(m) } else { vec![0.0; m] };
        let costs = random.uniforms(n + m, -0.1, 0.1);
        let on = |of_x: f64, of_t: f64| [vec![of_x; n], vec![of_t; m]].concat();
        // A bound that is never met keeps the variables from being names.
        let [named, kept] = [INFINITY, 1e3 * unit].map(|upper| {
            let loss = Term::new(function).weight(on(0.0, 2.0));
            let lower = if matches!(function, Poisson | NegLog) { 0.0 } else { -INFINITY };
            Problem::builder(Domain::bounds(on(lower, lower), on(INFINITY, upper)))
                .term(if function == NegLog { loss } else { loss.target(1.0) })
                .term(Term::new(if function == Square { Huber(1.0) } else { Square }).weight(on(1.0, 0.0)))
                .term(Term::linear(costs.clone()))
                .equalities(dense(m, &rows), sides.clone())
                .build()
                .unwrap()
        });
        let mut settings = Settings::default();
        settings.tolerance = 1e-9;
        let expected = dikin::solve(&kept, &settings).unwrap();
        let found = assert_optimum(&named, &settings, expected.objective);
        assert_close(found.x.as_slice(), expected.x.as_slice(), 1e-4);
        assert_close(&apply(&rows, found.x.as_slice()), &sides, 1e-9);
        let [y, expected] = [&found, &expected].map(|own| own.multipliers.equalities.as_slice());
        assert_close(y, expected, 1e-4);
    }
}

#[test]
fn the_slacks_of_soft_constraints_come_back_with_their_multipliers() {
    let (random, m, n) = (&mut Random::new(3), 12, 3);
    // Every other row is written with its signs changed.
    let (sign, mut rows) = (|j: usize| if j.is_multiple_of(2) { 1.0 } else { -1.0 }, Vec::new());
    for j in 0..m {
        rows.extend(if j == 0 { vec![0.0; n] } else { random.normals(n) });
        rows.extend((0..m).map(|k| if k == j { sign(j) * (1 + j % 3) as f64 } else { 0.0 }));
    }
    let [lower, upper] = [1.0, -1.0]
        .map(|own| Vec::from_iter((0..m).map(|j| if sign(j) == own { own } else { -own * INFINITY })));
    let on = |of_x: f64, of_t: f64| [vec![of_x; n], vec![of_t; m]].concat();
    let [soft, kept] = [INFINITY, 1e3].map(|most| {
        Problem::builder(Domain::bounds(on(-INFINITY, 0.125), on(INFINITY, most)))
            .term(Term::new(Function::Square).weight(on(1.0, 0.0)))
            .term(Term::linear(on(0.0, 2.0)))
            .inequalities(dense(m, &rows), lower.clone(), upper.clone())
            .build()
            .unwrap()
    });
    let expected = dikin::solve(&kept, &Settings::default()).unwrap();
    for method in [Method::Auto, Method::WorkingSet] {
        let mut settings = settings(method, Device::Cpu);
        settings.tolerance = 1e-9;
        let found = assert_optimum(&soft, &settings, expected.objective);
        assert_close(found.x.as_slice(), expected.x.as_slice(), 1e-5);
        let [own, other] = [&found.multipliers, &expected.multipliers];
        assert_close(own.inequalities.as_slice(), other.inequalities.as_slice(), 1e-5);
        assert_close(own.reduced_costs.as_slice(), other.reduced_costs.as_slice(), 1e-5);
    }
}

#[test]
fn slack_variables_come_back_with_their_reduced_costs() {
    // x₀ + x₁ − 2s₀ = 4 and x₀ − x₁ + s₁ = 1, with s₁ at most 3.
    let rows = dense(2, &[1.0, 1.0, -2.0, 0.0, 1.0, -1.0, 0.0, 1.0]);
    let solve = |costs: [f64; 4]| {
        let domain = Domain::bounds(0.0, [INFINITY, INFINITY, INFINITY, 3.0]);
        let builder = Problem::builder(domain).term(Term::linear(costs)).equalities(rows.clone(), [4.0, 1.0]);
        dikin::solve(&builder.build().unwrap(), &Settings::default()).unwrap()
    };
    let found = solve([3.0, 1.0, 0.0, 0.0]);
    assert_close(found.x.as_slice(), &[1.0, 3.0, 0.0, 3.0], 1e-9);
    assert_close(found.multipliers.equalities.as_slice(), &[2.0, 1.0], 1e-9);
    assert_close(found.multipliers.reduced_costs.as_slice(), &[0.0, 0.0, 4.0, -1.0], 1e-9);
    let ray = solve([-1.0, 0.0, 0.0, 0.0]).proof.unwrap().vector;
    assert_close(&Vec::from_iter(ray.iter().map(|entry| entry / ray[0])), &[1.0, 1.0, 1.0, 0.0], 1e-8);
}

#[test]
fn a_ray_moves_the_names_too() {
    // x₀ falls for ever, and t = 2x₀ − 3 with it.
    let problem = Problem::builder(Domain::free())
        .term(Term::linear([1.0, 0.0]))
        .term(Term::new(Function::Exp).weight([0.0, 1.0]))
        .equalities(dense(1, &[2.0, -1.0]), 3.0);
    let found = dikin::solve(&problem.build().unwrap(), &Settings::default()).unwrap();
    let (x, ray) = (found.x, found.proof.unwrap().vector);
    assert!(found.status == Status::Unbounded && ray[0] < 0.0);
    assert_close(&[ray[1] / ray[0], 2.0 * x[0] - x[1]], &[2.0, 3.0], 1e-9);
}

#[test]
fn side_rows_are_met_and_priced_if_they_bind() {
    let (random, rows, n) = (&mut Random::new(1), 400, 2000);
    let (features, labels) = (
        dense(rows, &random.normals(rows * n)),
        Vec::from_iter(random.normals(rows).into_iter().map(f64::signum)),
    );
    let sides = random.uniforms(3 * n, 0.0, 1.0);
    for (loss, penalty) in [(Function::Square, Function::Absolute), (Function::Hinge, Function::Square)] {
        let builder = Problem::builder(Domain::free())
            .term(Term::new(loss).matrix(features.clone()).target(labels.clone()));
        let problem = builder
            .term(Term::new(penalty).weight(9.0))
            .inequalities(dense(3, &sides), [2.0, -1e3, -5.0], [3.0, 1e3, -4.0])
            .build()
            .unwrap();
        let reference = dikin::solve(&problem, &settings(Method::BarrierNewton, Device::Cpu)).unwrap();
        let found = assert_optimum(&problem, &Settings::default(), reference.objective);
        let [y, expected] = [&found, &reference].map(|solution| &solution.multipliers.inequalities);
        assert!(found.method != Method::BarrierNewton && y[0] > 0.0 && y[2] < 0.0, "{}: {y}", found.method);
        assert_close(y.as_slice(), expected.as_slice(), 1e-2 * expected.amax());
    }
}

#[test]
fn the_pinball_loss_is_least_at_the_quantile() {
    let wages: Vec<f64> = (0..101).map(|k| f64::from(k * 37 % 101)).collect();
    let fit = |level| {
        Problem::builder(Domain::free())
            .term(Term::new(Function::Quantile(level)).matrix(dense(101, &[1.0; 101])).target(wages.clone()))
    };
    for device in devices() {
        let found = assert_optimum(
            &fit(0.9).build().unwrap(),
            &settings(Method::Auto, device),
            0.9 * 55.0 + 0.1 * 4095.0,
        );
        assert_close(found.x.as_slice(), &[90.0], 1e-2);
    }
    assert_refused(fit(1.5).build(), &["term 1", "`level` is 1.5"]);
    let folder = Folder::new();
    let text = "variables = 1\n[[term]]\nfunction = 'quantile'\nlevel = 0.25\ntarget = 8\n[domain]\nkind = 'box'\nupper = 4";
    assert_optimum(
        &dikin::io::read_problem(folder.write("low.toml", text)).unwrap(),
        &Settings::default(),
        1.0,
    );
    assert_refused(
        dikin::io::read_problem(folder.write("bare.toml", text.replace("level", "#"))),
        &["`level` is missing"],
    );
}
