//! Ordinary data that is awkward in floating point, with answers that are known.

use dikin::nalgebra::{DMatrix, DVector};
use dikin::{
    Device, Domain, Function, Matrix, Method, Objective, Problem, ProblemBuilder, Settings, Solution, Status,
    Term,
};

use crate::support::{
    Folder, Random, apply, assert_close, assert_refused, dense, devices, dot, public_data, settings,
};

const INFINITY: f64 = f64::INFINITY;

#[track_caller]
fn ending(builder: ProblemBuilder, settings: &Settings, status: Status) -> Solution {
    let solution = dikin::solve(&builder.build().unwrap(), settings).unwrap();
    assert_eq!(solution.status, status, "{:?} at {}", solution.certificate, solution.objective);
    solution
}

#[track_caller]
pub fn optimal(builder: ProblemBuilder) -> Solution {
    ending(builder, &Settings::default(), Status::Optimal)
}

#[track_caller]
fn assert_relative(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs(), "{found} should be {expected}");
}

pub fn fit(domain: Domain, matrix: &[f64], target: Vec<f64>) -> ProblemBuilder {
    Problem::builder(domain)
        .term(Term::new(Function::Square).matrix(dense(target.len(), matrix)).target(target))
}

/// The sums of the rows and then of the columns of a table.
fn margins(rows: usize, cols: usize) -> Matrix {
    let entries = (0..rows * cols).flat_map(|k| [(k / cols, k, 1.0), (rows + k % cols, k, 1.0)]);
    Matrix::from_triplets(rows + cols, rows * cols, entries).unwrap()
}

#[test]
fn a_tiny_variance_is_minimised_by_every_kind_of_method() {
    // The weights go as the inverse variances, and the least is 1/(2·Σ 1/vᵢ).
    for (unit, method) in [1e-12, 1e-7, 1e9]
        .into_iter()
        .flat_map(|unit| [Method::Auto, Method::Hba, Method::FwPairwise].map(|method| (unit, method)))
    {
        let variances = DMatrix::from_diagonal(&DVector::from(vec![unit, 2.0 * unit, 4.0 * unit]));
        let builder = Problem::builder(Domain::simplex(1.0)).term(Term::quadratic(variances));
        let solution = ending(builder, &settings(method, Device::Cpu), Status::Optimal);
        assert_relative(solution.objective, unit / 3.5, 1e-6);
        assert_close(solution.x.as_slice(), &[4.0 / 7.0, 2.0 / 7.0, 1.0 / 7.0], 1e-5);
    }
}

#[test]
fn the_least_variance_of_nyse_has_the_same_weights_in_percent_and_in_fractions() {
    let Some(path) = public_data("portfolio/nyse.csv") else { return };
    let text = std::fs::read_to_string(path).unwrap();
    let values: Vec<f64> =
        text.lines().skip(1).flat_map(|line| line.split(',')).map(|cell| cell.parse().unwrap()).collect();
    let mut returns = DMatrix::from_row_slice(values.len() / 36, 36, &values);
    returns.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
    let covariance = returns.transpose() * &returns / returns.nrows() as f64;
    let weights = |device, unit: f64| {
        let builder = Problem::builder(Domain::simplex(1.0)).term(Term::quadratic(&covariance * unit * unit));
        ending(builder, &settings(Method::Auto, device), Status::Optimal).x
    };
    let fractions = weights(Device::Cpu, 1.0);
    // The assets in use add equally to the variance, and no other would add less.
    let slopes = &covariance * &fractions;
    assert!(
        fractions.iter().zip(&slopes).all(|(&x, slope)| x == 0.0 || slope - slopes.min() <= 1e-6 * slope)
    );
    for (device, unit) in devices().into_iter().flat_map(|device| [(device, 1.0), (device, 100.0)]) {
        let other = weights(device, unit);
        assert_close(other.as_slice(), fractions.as_slice(), 1e-6);
        assert!(other.iter().zip(&fractions).all(|(a, b)| (*a == 0.0) == (*b == 0.0)));
    }
}

#[test]
fn a_factor_on_a_row_of_a_likelihood_only_adds_a_constant() {
    let (rows, n, mut random) = (60, 5, Random::new(1));
    let likelihoods = random.uniforms(rows * n, 0.0, 1.0);
    let factors: Vec<f64> =
        random.uniforms(rows, -300.0, 300.0).into_iter().map(|power| 10f64.powf(power)).collect();
    let scaled: Vec<f64> = likelihoods.iter().enumerate().map(|(k, entry)| entry * factors[k / n]).collect();
    let mixture = |values: &[f64]| {
        Problem::builder(Domain::simplex(1.0)).term(Term::new(Function::NegLog).matrix(dense(rows, values)))
    };
    let plain = optimal(mixture(&likelihoods));
    for (method, device) in
        devices().into_iter().flat_map(|device| [(Method::Auto, device), (Method::FwPairwise, device)])
    {
        let solution = ending(mixture(&scaled), &settings(method, device), Status::Optimal);
        assert_close(solution.x.as_slice(), plain.x.as_slice(), 2e-6);
        assert_relative(
            solution.objective + factors.iter().map(|factor| factor.ln()).sum::<f64>(),
            plain.objective,
            1e-9,
        );
    }
}

#[test]
fn bounds_that_stand_for_infinity_do_no_harm_and_those_that_bind_still_hold() {
    for far in [1e10, 1e15, 1e20, 1e30] {
        for domain in [
            Domain::bounds(-far, far),
            Domain::l1_ball(far),
            Domain::l2_ball(far),
            Domain::simplex_at_most(far),
        ] {
            let builder = fit(domain, &[1.0, 0.0, 0.0, 2.0, 1.0, 1.0], vec![1.0, 2.0, 5.0]).inequalities(
                dense(1, &[1.0, -1.0]),
                -far,
                far,
            );
            assert_close(optimal(builder).x.as_slice(), &[7.0 / 3.0, 4.0 / 3.0], 1e-7);
        }
        let pushed = Problem::builder(Domain::bounds(0.0, [far, 1.0])).term(Term::linear([-1.0, -1.0]));
        assert_relative(optimal(pushed.inequalities(dense(1, &[1.0, -1.0]), 0.5, INFINITY)).x[0], far, 1e-6);
    }
}

#[test]
fn a_prohibitive_or_infinite_cost_holds_its_variable_at_its_bound() {
    for cost in [1e10, 1e20, 1e30, INFINITY] {
        // Most routes are closed, and of the two plans that are left the diagonal one is cheaper.
        let costs = [1.0, 3.0, cost, cost, 2.0, 1.0, cost, cost, 1.0];
        let rows = Problem::builder(Domain::orthant()).equalities(margins(3, 3), 1.0);
        let simplices = Problem::builder(Domain::simplices([3; 3], 1.0)).equalities(margins(3, 3), 1.0);
        for builder in [rows, simplices] {
            let solution = optimal(builder.term(Term::linear(costs)));
            assert_close(solution.x.as_slice(), &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0], 1e-9);
            assert_relative(solution.objective, 4.0, 1e-9);
            assert!(solution.multipliers.reduced_costs[2] >= 0.5 * cost);
        }
        let softmax = Problem::builder(Domain::simplex(1.0))
            .term(Term::new(Function::Entropy))
            .term(Term::linear([0.0, cost, 2f64.ln()]));
        assert_close(optimal(softmax).x.as_slice(), &[2.0 / 3.0, 0.0, 1.0 / 3.0], 1e-7);
    }
    // A route that must be used is, at its price.
    let forced = Problem::builder(Domain::orthant()).term(Term::linear([1e12, 1.0]));
    assert_relative(
        optimal(forced.equalities(dense(2, &[1.0, 1.0, 1.0, -1.0]), [2.0, 0.0])).objective,
        1e12,
        1e-6,
    );
    let solve = |domain, costs: [f64; 2]| {
        dikin::solve(&Problem::builder(domain).term(Term::linear(costs)).build()?, &Settings::default())
    };
    assert_refused(solve(Domain::orthant(), [1.0, -INFINITY]), &["term 1", "entry 2", "no bound"]);
    assert_refused(solve(Domain::simplex(1.0), [INFINITY; 2]), &["every variable of a simplex"]);
}

#[test]
fn an_absolute_tolerance_ends_a_run_sooner() {
    let builder =
        fit(Domain::simplex(1.0), &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0], vec![0.5, 0.5, 0.0]);
    let mut settings = settings(Method::Fw, Device::Cpu);
    settings.resources.max_iterations = Some(300);
    ending(builder.clone().start([0.2, 0.1, 0.7]), &settings, Status::IterationLimit);
    settings.absolute_tolerance = 1e-3;
    assert!(ending(builder.start([0.2, 0.1, 0.7]), &settings, Status::Optimal).objective <= 1e-3);
}

#[test]
fn powers_of_raw_years_fit_as_well_as_centred_ones() {
    let (years, mut random): (Vec<f64>, _) = ((1990..2025).map(f64::from).collect(), Random::new(2));
    let target: Vec<f64> = years
        .iter()
        .zip(random.normals(35))
        .map(|(year, noise)| 50.0 + (year - 2000.0).powi(3) / 300.0 + noise)
        .collect();
    for degree in 1..=3 {
        let powers = |centre: f64| {
            years
                .iter()
                .flat_map(|year| (0..=degree).map(move |k| (year - centre).powi(k)))
                .collect::<Vec<_>>()
        };
        let centred = DMatrix::from_row_slice(35, degree as usize + 1, &powers(2007.0));
        let coefficients =
            centred.clone().svd(true, true).solve(&DVector::from(target.clone()), 0.0).unwrap();
        let least = 0.5 * (centred * coefficients - DVector::from(target.clone())).norm_squared();
        assert_relative(optimal(fit(Domain::free(), &powers(0.0), target.clone())).objective, least, 1e-6);
    }
}

#[test]
fn nearly_collinear_columns_are_not_taken_for_collinear() {
    for difference in [1e-5, 1e-7, 1e-9] {
        let solution = optimal(fit(Domain::free(), &[1.0, 1.0, 1.0 + difference, 1.0], vec![1.0, 2.0]));
        assert_relative(solution.x[0], 1.0 / difference, 1e-4);
    }
    let solution = optimal(fit(Domain::free(), &[1.0, 1.0, 1.0, 1.0], vec![1.0, 2.0]));
    assert!((solution.objective - 0.25).abs() < 1e-9 && solution.x.amax() < 10.0, "{}", solution.x);
}

#[test]
fn rows_and_columns_in_very_different_units_do_not_stall_a_fit() {
    let (mut random, (rows, n)) = (Random::new(3), (8, 12));
    let plain = random.uniforms(rows * n, 0.5, 1.5);
    let mut planted = vec![0.0; n];
    planted[..3].copy_from_slice(&[0.5, 0.3, 0.2]);
    let unit = |row: usize| 10f64.powf(11.0 * row as f64 / 7.0 - 2.0);
    let matrix: Vec<f64> = plain.iter().enumerate().map(|(k, entry)| entry * unit(k / n)).collect();
    assert_close(
        optimal(fit(Domain::simplex(1.0), &matrix, apply(&matrix, &planted))).x.as_slice(),
        &planted,
        1e-5,
    );
    // A row that no point can change is all of the optimum, and the rows of 10⁹ must not hide the others.
    let target = [apply(&matrix, &planted), vec![3.0]].concat();
    assert_relative(
        optimal(fit(Domain::simplex(1.0), &[matrix, vec![1.0; n]].concat(), target)).objective,
        2.0,
        1e-6,
    );

    let (tall, target) = (random.normals(40 * 8), random.normals(40));
    let wide: Vec<f64> = tall.iter().enumerate().map(|(k, entry)| entry * unit(k % 8)).collect();
    for domain in [Domain::free(), Domain::orthant()] {
        let least = optimal(fit(domain.clone(), &tall, target.clone())).objective;
        assert_relative(optimal(fit(domain, &wide, target.clone())).objective, least, 1e-9);
    }
}

#[test]
fn totals_that_disagree_by_rounding_are_feasible_and_by_more_are_not() {
    let (side, mut random) = (12, Random::new(4));
    let costs = random.uniforms(side * side, 0.0, 1.0);
    let shares = [0, 1]
        .map(|_| random.uniforms(side, 0.5, 1.5))
        .map(|raw| raw.iter().map(|share| share / raw.iter().sum::<f64>()).collect::<Vec<_>>())
        .concat();
    let plan = || Problem::builder(Domain::orthant()).term(Term::linear(costs.clone()));
    let exact = optimal(plan().equalities(margins(side, side), shares.clone())).objective;
    for mass in [1e-9, 1.0, 1e8] {
        let rounded = |shrink: f64| {
            shares
                .iter()
                .enumerate()
                .map(|(k, share)| mass * f64::from(*share as f32) * if k < side { shrink } else { 1.0 })
                .collect::<Vec<_>>()
        };
        assert_relative(
            optimal(plan().equalities(margins(side, side), rounded(1.0))).objective,
            mass * exact,
            2e-6,
        );
        // Supplies that need not be used up, and fall just short.
        let least: Vec<f64> = rounded(1.0)
            .into_iter()
            .enumerate()
            .map(|(k, share)| if k < side { -INFINITY } else { share })
            .collect();
        assert_relative(
            optimal(plan().inequalities(margins(side, side), least, rounded(1.0 - 1e-7))).objective,
            mass * exact,
            2e-6,
        );
        ending(
            plan().equalities(margins(side, side), rounded(0.9999)),
            &Settings::default(),
            Status::Infeasible,
        );
    }
}

#[test]
fn a_disagreement_is_not_charged_to_the_smallest_totals() {
    let (side, mut random) = (60, Random::new(7));
    let cubes = [0, 1]
        .map(|_| random.uniforms(side, 0.0, 1.0).into_iter().map(|share| share.powi(4)).collect::<Vec<_>>());
    let shares = cubes.map(|raw| {
        raw.iter().map(|share| f64::from((share / raw.iter().sum::<f64>()) as f32)).collect::<Vec<_>>()
    });
    let plan = Problem::builder(Domain::orthant()).term(Term::linear(random.uniforms(side * side, 0.0, 1.0)));
    let solution = optimal(plan.equalities(margins(side, side), shares.concat()));
    assert!(solution.run.iterations < 40, "{} iterations are more than one attempt", solution.run.iterations);
}

#[test]
fn a_ball_that_is_far_too_wide_leaves_a_fit_as_it_is() {
    let (mut random, (rows, n)) = (Random::new(8), (80, 6));
    let matrix: Vec<f64> = random
        .normals(rows * n)
        .into_iter()
        .enumerate()
        .map(|(k, entry)| entry * 10f64.powi(2 * (k % n) as i32 - 2))
        .collect();
    let term = Term::new(Function::Absolute).matrix(dense(rows, &matrix)).target(random.normals(rows));
    let least = optimal(Problem::builder(Domain::free()).term(term.clone())).objective;
    for radius in [1e4, 1e9, 1e15] {
        assert_relative(
            optimal(Problem::builder(Domain::l1_ball(radius)).term(term.clone())).objective,
            least,
            1e-6,
        );
    }
}

#[test]
fn a_singular_covariance_is_hedged_to_no_risk_at_all() {
    let (n, mut random) = (80, Random::new(9));
    let returns = DMatrix::from_vec(10, n, random.normals(10 * n)) * 0.01;
    let builder =
        Problem::builder(Domain::bounds(-0.1, 0.1)).term(Term::quadratic(returns.transpose() * &returns));
    assert!((returns * optimal(builder.equalities(dense(1, &vec![1.0; n]), 1.0)).x).amax() < 1e-8);
}

#[test]
fn zero_seeds_zero_counts_and_empty_sets_hold_their_variables_at_zero() {
    let raking = |domain| {
        Problem::builder(domain)
            .term(Term::new(Function::Kl).target([2.0, 0.0, 1.0, 5.0]))
            .equalities(margins(2, 2), [1.0, 3.0, 2.0, 2.0])
    };
    for domain in [Domain::orthant(), Domain::free(), Domain::simplices([2, 2], [1.0, 3.0])] {
        let x = optimal(raking(domain)).x;
        assert_close(x.as_slice(), &[1.0, 0.0, 1.0, 2.0], 1e-7);
        assert_eq!(x[1], 0.0);
    }
    let sums = Term::new(Function::Kl).matrix(dense(2, &[1.0, -1.0, 1.0, 1.0])).target([0.0, 4.0]);
    assert_close(optimal(Problem::builder(Domain::free()).term(sums)).x.as_slice(), &[2.0, 2.0], 1e-6);

    // The second group's rate is 0, though no bound says so.
    let counts = Term::new(Function::Poisson)
        .matrix(dense(4, &[1.0, 0.0, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0]))
        .target([2.0, 6.0, 0.0, 0.0]);
    assert_close(optimal(Problem::builder(Domain::free()).term(counts)).x.as_slice(), &[4.0, -4.0], 1e-6);

    let near =
        |domain| optimal(Problem::builder(domain).term(Term::new(Function::Square).target([3.0, 2.0, 1.0])));
    for domain in [
        Domain::simplex(0.0),
        Domain::simplex_at_most(0.0),
        Domain::l1_ball(0.0),
        Domain::l2_ball(0.0),
        Domain::k_sparse(2, 0.0),
        Domain::spectraplex(2, 0.0),
    ] {
        assert_eq!(near(domain).x.as_slice(), [0.0; 3]);
    }
    let solution = near(Domain::simplices([1, 2], [0.0, 2.0]));
    assert_close(solution.x.as_slice(), &[0.0, 1.5, 0.5], 1e-9);
    assert_eq!(solution.multipliers.totals.len(), 2);
}

#[test]
fn a_covariance_that_was_rounded_is_still_solved() {
    let (n, mut random) = (60, Random::new(5));
    let returns = DMatrix::from_vec(20, n, random.uniforms(20 * n, 0.0, 0.02));
    let exact = returns.transpose() * returns;
    let least =
        optimal(Problem::builder(Domain::simplex(1.0)).term(Term::quadratic(exact.clone()))).objective;
    // Neither symmetric nor semidefinite, in the seventh digit.
    let rounded = exact
        .zip_map(&DMatrix::from_vec(n, n, random.uniforms(n * n, -1e-7, 1e-7)), |entry, error| {
            entry * (1.0 + error)
        });
    let builder = Problem::builder(Domain::simplex(1.0)).term(Term::quadratic(rounded));
    assert_relative(ending(builder, &Settings::default(), Status::Stationary).objective, least, 1e-6);
    let triangle = Term::quadratic(dense(2, &[1.0, 1e-5, 0.0, 1.0]));
    assert_refused(Problem::builder(Domain::simplex(1.0)).term(triangle).build(), &["both triangles"]);
}

/// Rosenbrock's chain, times a factor.
struct Valley(f64);

impl Objective for Valley {
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.fill(0.0);
        let link = |i: usize| {
            let (across, along) = (x[i + 1] - x[i] * x[i], 1.0 - x[i]);
            gradient[i] -= self.0 * (400.0 * across * x[i] + 2.0 * along);
            gradient[i + 1] += self.0 * 200.0 * across;
            self.0 * (100.0 * across * across + along * along)
        };
        (0..x.len() - 1).map(link).sum()
    }
}

#[test]
fn a_valley_that_is_not_convex_is_followed_within_a_box() {
    let mut random = Random::new(6);
    for factor in [1e-10, 1.0, 1e10].repeat(8) {
        let builder =
            |lower, upper| Problem::builder(Domain::bounds(lower, upper)).term(Term::custom(Valley(factor)));
        let [a, b] = random.uniforms(2, 0.0, 2.0)[..] else { unreachable!() };
        let corner =
            ending(builder([-2.0, 0.0], [0.0, 2.0]).start([-a, b]), &Settings::default(), Status::Stationary);
        assert_close(corner.x.as_slice(), &[0.0, 0.0], 1e-6);
        let inside = ending(
            builder([-2.0, -2.0], [2.0, 2.0]).start([-a, b]),
            &Settings::default(),
            Status::Stationary,
        );
        assert_close(inside.x.as_slice(), &[1.0, 1.0], 1e-5);
    }
}

#[test]
fn separable_classes_get_a_warning_and_overlapping_or_penalised_ones_do_not() {
    let folder = Folder::new();
    let warns = |rows: &str, labels: &str, more: &str| {
        let term =
            format!("[[term]]\nfunction = 'logistic'\nmatrix = {rows}\nintercept = true\ntarget = {labels}");
        folder.write("problem.toml", format!("{term}\n{more}\n[domain]\nkind = 'free'"));
        let exit = folder.run("solve problem.toml --json");
        exit.optimum();
        exit.err.contains("warning: the minimum is not attained")
    };
    assert!(warns("[[1], [2], [3], [4]]", "[-1, -1, 1, 1]", ""));
    // Only the rare second feature tells the classes apart.
    assert!(warns("[[1, 0], [2, 0], [3, 0], [4, 0], [2, 1]]", "[-1, 1, -1, 1, 1]", ""));
    assert!(!warns("[[1], [2], [3], [4], [90]]", "[-1, 1, -1, 1, 1]", ""));
    assert!(!warns(
        "[[1], [2], [3], [90]]",
        "[-1, -1, 1, 1]",
        "[[term]]\nfunction = 'absolute'\nweight = [0.1, 0]"
    ));
}

#[test]
fn exponential_cones_without_an_objective_end() {
    let at = |point: [f64; 3]| {
        Problem::builder(Domain::exponential_cone())
            .term(Term::linear([0.0; 3]))
            .equalities(DMatrix::<f64>::identity(3, 3), point)
    };
    optimal(at([1.0, 1.0, 3.0]));
    let proof = ending(at([1.0, 1.0, 2.0]), &Settings::default(), Status::Infeasible).proof.unwrap();
    assert!(dot(&proof.vector, &[1.0, 1.0, 2.0]) > 0.0);
}

#[test]
fn a_kink_does_not_pull_a_point_out_of_its_set() {
    let domain = Domain::product([(3, Domain::second_order_cone()), (4, Domain::simplex(2.0))]);
    let weights = [1.0, 1.0, 1.0, 3.0, 1.0, 2.0, 4.0];
    let x = optimal(Problem::builder(domain).term(Term::new(Function::Absolute).weight(weights))).x;
    assert_close(x.as_slice(), &[0.0, 0.0, 0.0, 0.0, 2.0, 0.0, 0.0], 1e-5);
}
