//! Seeded property tests on random problems with a planted optimum.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dikin::{Device, Domain, Function, Method, Objective, Problem, ProblemBuilder, Settings, Status, Term};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::families::{linear_program, log_likelihood, returns, softmax, sparse_least_squares};
use crate::solve::CONVEX_METHODS;
use crate::support::{Random, apply, apply_transposed, dense, dot, settings};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Set {
    Orthant,
    Box,
    Simplex,
    Simplices,
    Ball,
}

impl Set {
    fn holds(self, x: &[f64], slack: f64) -> bool {
        let (n, sum) = (x.len(), |part: &[f64]| part.iter().map(|x| x.abs()).sum::<f64>());
        (self == Self::Ball || x.iter().all(|&x| x >= 0.0))
            && match self {
                Self::Orthant => true,
                Self::Box => x.iter().all(|&x| x <= 1.0),
                Self::Simplex => (sum(x) - 2.0).abs() <= slack,
                Self::Simplices => {
                    (sum(&x[..n / 2]) - 1.0).abs() <= slack && (sum(&x[n / 2..]) - 1.0).abs() <= slack
                }
                Self::Ball => sum(x) <= 2.0 + slack,
            }
    }
}

/// A problem whose linear term is chosen to make a random point optimal.
#[derive(Debug)]
struct Planted {
    builder: ProblemBuilder,
    set: Set,
    optimum: f64,
}

fn plant(set: Set, function: usize, rows: usize, half: usize, seed: u64) -> Planted {
    let (mut random, n) = (Random::new(seed), 2 * half);
    let mut x: Vec<f64> = (0..n)
        .map(|i| if i % half == 0 || random.below(2) == 0 { random.uniforms(1, 0.2, 0.9)[0] } else { 0.0 })
        .collect();
    for part in x.chunks_mut(half) {
        let sum: f64 = part.iter().sum();
        part.iter_mut().for_each(|x| *x /= sum);
    }
    let reduced: Vec<f64> = x
        .iter()
        .map(|&x| if x == 0.0 { random.uniforms(1, 0.05, 1.0)[0] } else { -f64::from(set == Set::Ball) })
        .collect();
    let matrix = random.uniforms(rows * n, if function < 3 { 0.1 } else { -1.0 }, 1.0);
    type Derivatives = fn(f64) -> (f64, f64);
    let (function, derivatives): (_, Derivatives) = match function {
        0 => (Function::NegLog, |t| (-t.ln(), -1.0 / t)),
        1 => (Function::Kl, |t| (t * t.ln() - t + 1.0, t.ln())),
        2 => (Function::Power(-1.0), |t| (1.0 / t, -1.0 / (t * t))),
        3 => (Function::Square, |t| (0.5 * t * t, t)),
        4 => (Function::Logistic, |t| ((-t).exp().ln_1p(), -1.0 / (1.0 + t.exp()))),
        _ => (Function::Exp, |t| (t.exp(), t.exp())),
    };
    let (values, slopes): (Vec<f64>, Vec<f64>) = apply(&matrix, &x).into_iter().map(derivatives).unzip();
    let costs: Vec<f64> = reduced
        .iter()
        .zip(apply_transposed(&matrix, &slopes))
        .map(|(reduced, slope)| reduced - slope)
        .collect();
    let domain = match set {
        Set::Orthant => Domain::orthant(),
        Set::Box => Domain::bounds(0.0, 1.0),
        Set::Simplex => Domain::simplex(2.0),
        Set::Simplices => Domain::simplices([half, half], 1.0),
        Set::Ball => Domain::l1_ball(2.0),
    };
    let optimum = values.iter().sum::<f64>() + dot(&costs, &x);
    Planted {
        builder: Problem::builder(domain)
            .term(Term::new(function).matrix(dense(rows, &matrix)))
            .term(Term::linear(costs)),
        set,
        optimum,
    }
}

fn planted() -> impl Strategy<Value = Planted> {
    let sets = prop::sample::select(vec![Set::Orthant, Set::Box, Set::Simplex, Set::Simplices, Set::Ball]);
    (sets, 0..6usize, 1..30usize, 1..15usize, any::<u64>())
        .prop_map(|(set, function, rows, half, seed)| plant(set, function, rows, half, seed))
}

fn fitting(set: Set) -> &'static [Method] {
    &CONVEX_METHODS[..match set {
        Set::Orthant => 2,
        Set::Box => 4,
        _ => 5,
    }]
}

/// A term of zero that sees every point at which the objective is evaluated.
struct Watcher(Set, Arc<AtomicBool>);

impl Objective for Watcher {
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.1.fetch_or(!self.0.holds(x, 1e-6), Ordering::Relaxed);
        gradient.fill(0.0);
        0.0
    }

    fn hessian_product(&self, _: &[f64], _: &[f64], product: &mut [f64]) -> bool {
        product.fill(0.0);
        true
    }
}

fn limited(method: Method, iterations: usize) -> Settings {
    let mut settings = settings(method, Device::Cpu);
    settings.resources.max_iterations = Some(iterations);
    settings
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn auto_finds_the_planted_optimum(planted in planted()) {
        let solution = dikin::solve(&planted.builder.build().unwrap(), &Settings::default()).unwrap();
        prop_assert_eq!(solution.status, Status::Optimal);
        prop_assert!((solution.objective - planted.optimum).abs() <= 1e-6 * planted.optimum.abs().max(1.0));
    }

    #[test]
    fn iterates_stay_in_the_domain(planted in planted()) {
        let strayed = Arc::new(AtomicBool::new(false));
        let problem = planted.builder.term(Term::custom(Watcher(planted.set, Arc::clone(&strayed)))).build().unwrap();
        for &method in fitting(planted.set) {
            let solution = dikin::solve(&problem, &limited(method, 30)).unwrap();
            prop_assert!(planted.set.holds(solution.x.as_slice(), 1e-14) && !strayed.load(Ordering::Relaxed), "{}", method);
        }
    }

    #[test]
    fn descent_methods_descend(planted in planted()) {
        let problem = planted.builder.build().unwrap();
        for &method in &fitting(planted.set)[1..] {
            let mut values = Vec::new();
            dikin::solve_with(&problem, &limited(method, 60), |progress| values.push(progress.objective)).unwrap();
            // A working set's subproblem is solved to a hundredth of the tolerance.
            let rounding = if method == Method::FwCorrective { 1e-8 } else { 1e-12 };
            prop_assert!(values.windows(2).all(|pair| pair[1] <= pair[0] + rounding * pair[0].abs().max(1.0)), "{}: {:?}", method, values);
        }
    }

    #[test]
    fn the_certificate_bounds_the_true_error(planted in planted(), iterations in 0..12usize) {
        let problem = planted.builder.build().unwrap();
        for &method in fitting(planted.set) {
            let solution = dikin::solve(&problem, &limited(method, iterations)).unwrap();
            let (error, scale) = (solution.objective - planted.optimum, solution.objective.abs().max(1.0));
            prop_assert!((-1e-12..=solution.certificate.gap + 1e-12).contains(&(error / scale)), "{}: {} and {:?}", method, error, solution.certificate);
        }
    }
}

#[test]
fn results_are_bit_identical_for_any_number_of_threads() {
    let problems = [
        softmax(70_001, 0).0,
        log_likelihood(3000, &returns(3000, 70, 0)),
        log_likelihood(30, &returns(30, 40_001, 0)),
        linear_program(40, 20_001, 0).0,
        sparse_least_squares(40_000, 0).0,
    ];
    for (problem, method) in
        problems.iter().flat_map(|problem| CONVEX_METHODS.map(|method| (problem, method)))
    {
        let with_threads = |threads| {
            let mut settings = limited(method, if method == Method::FwCorrective { 1 } else { 6 });
            settings.resources.threads = Some(threads);
            let solution = dikin::solve(problem, &settings).ok()?;
            Some(
                solution
                    .x
                    .iter()
                    .chain([&solution.objective, &solution.certificate.gap])
                    .map(|value| value.to_bits())
                    .collect::<Vec<_>>(),
            )
        };
        let alone = with_threads(1);
        assert!(alone.is_some() || method.name().starts_with("fw"));
        assert!(alone == with_threads(2) && alone == with_threads(3), "{method}");
    }
}
