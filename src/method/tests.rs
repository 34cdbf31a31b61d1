//! Each paper's own guarantee, checked at every step of real runs.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::concordance::{analytic_step, omega};
use super::frank_wolfe::{self, Concordance, FrankWolfe, local::LocalOracle, stochastic::Stochastic};
use super::primal::greedy::{CENTRING, GreedyPath};
use super::primal::potential::{Potential, Rule};
use super::primal::sahba::Sahba;
use super::primal::{Hba, Separable};
use super::subspace::Subspace;
use super::{Form, Iteration, Model, Record, Solver};
use crate::backend::cpu::CPU;
use crate::geometry::{combination, dot, norm};
use crate::halt::Halt;
use crate::problem::{Cone, Equalities, Matrix, Simplices};
use crate::{Domain, Function, Kernel, Problem, Term};

const N: usize = 12;

fn uniform(seed: u64, len: usize, low: f64, high: f64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| random.random_range(low..high)).collect()
}

fn on_simplex(terms: Vec<Term>) -> Form {
    let builder = Problem::builder(Domain::orthant()).variables(N);
    let terms = terms.into_iter().fold(builder, |builder, term| builder.term(term)).build().unwrap().terms;
    Form { simplices: Some(Simplices::new(&[N], vec![1.0])), ..Form::orthant(N, terms) }
}

fn fit(function: Function) -> Term {
    Term::new(function).matrix(Matrix::dense(30, N, uniform(1, 30 * N, 0.05, 2.0)))
}

/// A strongly convex objective, with σ = 1.
fn squares() -> Vec<Term> {
    vec![Term::new(Function::Square).target(uniform(2, N, -0.5, 0.5))]
}

/// One orthant variable, a second-order cone and a semidefinite one, on a bounded slice.
fn on_cones(terms: Vec<Term>) -> Form {
    let cones = vec![(1..6, Cone::SecondOrder), (6..N, Cone::Semidefinite { order: 3 })];
    let slice: Vec<f64> =
        [1.0].into_iter().chain(cones.iter().flat_map(|(range, cone)| cone.centre(range.len()))).collect();
    let lower = [vec![0.0], vec![f64::NEG_INFINITY; N - 1]].concat().into();
    Form {
        lower,
        cones,
        simplices: None,
        equalities: Some(Equalities { matrix: Matrix::dense(1, N, slice), rhs: vec![2.0] }),
        ..on_simplex(terms)
    }
}

/// Runs a method and checks that what it lowers falls by what each step promised. Returns the
/// records of the steps.
fn check_promises<M: Iteration>(
    mut method: M,
    steps: usize,
    record: impl Fn(&M) -> Record,
    name: &str,
) -> Vec<Record> {
    let level = |method: &mut M| {
        let assessment = method.assess();
        assessment.potential.unwrap_or(assessment.objective)
    };
    let (mut before, mut records) = (level(&mut method), Vec::new());
    while records.len() < steps && method.step() {
        let (after, record) = (level(&mut method), record(&method));
        assert!(
            after <= before - record.promised + 1e-12 * before.abs().max(1.0),
            "{name}, step {}: {before} to {after} with {record:?}",
            records.len()
        );
        records.push(record);
        before = after;
    }
    assert!(
        records.iter().filter(|record| record.promised > 1e-9).count() >= 3,
        "{name} promised nothing: {records:?}"
    );
    records
}

fn with_model(form: &Form, check: impl FnOnce(&Model<'_>)) {
    check(&Model::new(CPU, form, &Halt::default()));
}

#[test]
fn omega_is_the_mean_growth_of_the_curvature_and_the_analytic_step_is_its_best() {
    for nu in [2.0, 2.2, 2.5, 3.0, 3.5, 4.0] {
        for t in [1e-9, 1e-3, 0.02, 0.3, 0.8] {
            let growth =
                |s: f64| if nu == 2.0 { (s * t).exp() } else { (1.0 - s * t).powf(-2.0 / (nu - 2.0)) };
            let mean = (0..20_000)
                .map(|k| (f64::from(k) + 0.5) / 20_000.0)
                .map(|s| (1.0 - s) * growth(s) / 20_000.0)
                .sum::<f64>();
            assert!((omega(nu, t) / mean - 1.0).abs() < 1e-6, "ν = {nu}, t = {t}");
            let (best, gain) =
                (analytic_step(nu, t, 0.7), |step: f64| step - 0.7 * omega(nu, step * t) * step * step);
            assert!(gain(best) > gain(0.999 * best) && gain(best) > gain(1.001 * best), "ν = {nu}, δ = {t}");
        }
    }
}

#[test]
fn hba_keeps_armijos_rule_and_with_a_known_l_never_backtracks_twice() {
    with_model(&on_simplex(vec![fit(Function::NegLog)]), |model| {
        check_promises(
            Hba::new(model, None, &Separable::power(1.0), None).unwrap(),
            200,
            |hba| hba.record,
            "hba",
        );
    });
    // Lemma 4.5: every step up to 2(1 − μ)β/L passes, and the search begins at 2β/L.
    with_model(&on_simplex(squares()), |model| {
        let hba = Hba::new(model, None, &Kernel::Tsallis(1.5).separable(0.5), Some(1.0)).unwrap();
        assert!(
            check_promises(hba, 200, |hba| hba.record, "hba with β")
                .iter()
                .all(|record| record.trials <= 2 && record.step <= 1.0)
        );
    });
}

#[test]
fn gsc_hba_and_ahba_lower_the_potential_as_predicted_for_every_order() {
    let boxed = Form { upper: 0.5.into(), simplices: None, ..on_simplex(squares()) };
    let kernels = [
        Kernel::Gibbs,
        Kernel::Tsallis(1.4),
        Kernel::Burg,
        Kernel::EntropyBarrier,
        Kernel::InversePower(2.0),
        Kernel::Arcsine,
    ];
    for (kernel, form) in kernels
        .map(|kernel| (kernel, if kernel == Kernel::Arcsine { boxed.clone() } else { on_simplex(squares()) }))
    {
        with_model(&form, |model| {
            let (separable, name) = (kernel.separable(0.0), format!("{kernel:?}"));
            let lipschitz = separable.relative_smoothness(&form).unwrap();
            let run = |rule, first| {
                check_promises(
                    Potential::new(model, None, &separable, rule, Some(1e-4), first).unwrap(),
                    300,
                    |method| method.record,
                    &name,
                )
            };
            run(Rule::Known, lipschitz);
            // Section 5.3: two tests a step, and the doublings that take the first estimate to L.
            let records = run(Rule::Adaptive, 1e-3 * lipschitz);
            assert!(
                records.iter().map(|record| record.trials).sum::<usize>() <= 2 * records.len() + 11,
                "{name}"
            );
            assert!(records.iter().all(|record| record.lipschitz <= 2.0 * lipschitz), "{name}");
        });
    }
}

#[test]
fn the_derived_l_is_valid_for_logarithms_and_divergences() {
    for (function, kernel) in
        [(Function::NegLog, Kernel::Burg), (Function::Kl, Kernel::Gibbs), (Function::Logistic, Kernel::Burg)]
    {
        with_model(&on_simplex(vec![fit(function)]), |model| {
            let separable = kernel.separable(0.0);
            let method = Potential::new(
                model,
                None,
                &separable,
                Rule::Known,
                Some(1e-3),
                separable.relative_smoothness(model.form).unwrap(),
            );
            check_promises(method.unwrap(), 300, |method| method.record, &format!("{function:?}"));
        });
    }
}

#[test]
fn fahba_and_sahba_lower_the_potential_as_predicted_and_end_at_a_kkt_point() {
    // In the barrier's metric this objective has M ≤ 4, the square of the slice's largest entry.
    let (form, mu) = (on_cones(squares()), 1e-3);
    with_model(&form, |model| {
        let fahba =
            || Potential::new(model, None, &Separable::power(2.0), Rule::Conic, Some(mu), 1e-2).unwrap();
        let records = check_promises(fahba(), 500, |method| method.record, "fahba");
        assert!(records.iter().map(|record| record.trials).sum::<usize>() <= 2 * records.len() + 10);
        let records = check_promises(
            Sahba::new(model, None, Some(1e-6), 1.0).unwrap(),
            500,
            |method| method.record,
            "sahba",
        );
        assert!(records.iter().all(|record| record.trials == 1), "a quadratic is its own cubic model");

        // Theorem 1: where the method stops, s = ∇f − Aᵀy is in the cone and sᵀx ≤ 2θμ.
        let mut method = fahba();
        assert!((0..200_000).any(|_| method.assess().error().is_nan() || !method.step()));
        let (point, Some(Equalities { matrix, .. })) = (method.point(), &form.equalities) else {
            unreachable!()
        };
        let slice: Vec<f64> = (0..N).map(|i| matrix.get(0, i)).collect();
        let s = combination(
            1.0,
            &combination(1.0, &point.x, -1.0, &uniform(2, N, -0.5, 0.5)),
            -point.y[0],
            &slice,
        );
        assert!(
            s[0] > 0.0 && form.cones.iter().all(|(range, cone)| cone.barrier(&s[range.clone()]).is_some())
        );
        assert!(dot(&s, &point.x) <= 2.0 * 6.0 * mu && (dot(&slice, &point.x) - 2.0).abs() < 1e-10);
    });
}

#[test]
fn sahba_raises_l_until_the_cubic_term_covers_what_the_hessian_misses() {
    let steep = Term::new(Function::Exp).matrix(Matrix::dense(30, N, uniform(1, 30 * N, -9.0, 9.0)));
    with_model(&on_simplex(vec![steep]), |model| {
        let start = Vec::from_iter((0..N).map(|i| if i == 0 { 0.89 } else { 0.01 })).into();
        let mut method = Sahba::new(model, Some(&start), Some(1e-6), 0.0).unwrap();
        let (mut iterate, mut doublings) = (super::Iterate::new(model), 0);
        for _ in 0..15 {
            let (before, x) = (method.assess().objective, method.point().x);
            assert!(method.step());
            // (57), recomputed from the two points.
            let change = combination(1.0, &method.point().x, -1.0, &x);
            let length = norm(&Vec::from_iter(change.iter().zip(&x).map(|(change, x)| change / x)));
            iterate.move_to(&x.into());
            iterate.evaluate();
            let linear = dot(&CPU.download(&iterate.gradient), &change);
            let model = before + linear + 0.5 * dot(&change, &iterate.hessian()(&change));
            let excess = method.assess().objective - model - method.record.lipschitz * length.powi(3) / 6.0;
            assert!(excess <= 1e-9 * before, "{excess} with {:?}", method.record);
            doublings += method.record.trials - 1;
        }
        assert!(doublings > 5, "the cubic term was idle");
        let method = Sahba::new(model, Some(&start), Some(1e-6), 0.0).unwrap();
        check_promises(method, 100, |method| method.record, "sahba");
    });
}

#[test]
fn stochastic_frank_wolfe_reads_a_third_of_the_rows_that_backtracking_does() {
    let rows = 20_000;
    let matrix = uniform(1, rows * N, -1.0, 1.0);
    let target = combination(
        1.0,
        &uniform(2, rows, -0.1, 0.1),
        0.2,
        &Vec::from_iter(matrix.chunks(N).map(|row| row[..5].iter().sum())),
    );
    let form =
        on_simplex(vec![Term::new(Function::Square).matrix(Matrix::dense(rows, N, matrix)).target(target)]);
    with_model(&form, |model| {
        let mut plain = FrankWolfe::new(model, None, frank_wolfe::Rule::Backtracking).unwrap();
        (0..100).for_each(|_| assert!(plain.assess().gap > 0.0 && plain.step()));
        let (goal, mut method) = (plain.assess().objective, Stochastic::new(model, None, 0).unwrap());
        assert!((0..2000).any(|_| method.assess().objective <= goal * (1.0 + 1e-4) || !method.step()));
        assert!(
            method.assess().objective <= goal * (1.0 + 1e-4) && 3.0 * method.passes < 100.0,
            "{}",
            method.passes
        );
    });
}

#[test]
fn the_cubic_model_is_minimised_globally_in_the_hard_case_and_when_large() {
    for n in [5, 400] {
        // The gradient has no part along the one direction of negative curvature.
        let curvatures: Vec<f64> =
            (0..n).map(|i| if i == 3 { -2.0 } else { 1.0 + i as f64 / n as f64 }).collect();
        let gradient: Vec<f64> = (0..n).map(|i| if i == 3 { 0.0 } else { 0.01 }).collect();
        let hessian =
            |v: &[f64]| v.iter().zip(&curvatures).map(|(v, curvature)| v * curvature).collect::<Vec<f64>>();
        let (step, length) =
            Subspace::new(&gradient, &vec![1.0; n], hessian, |slope| slope.clone()).minimise_cubic(4.0, n);
        // Global optimality: (∇²f + σI)v = −g with σ = L‖v‖/2 ≥ −λ_min.
        let residual =
            combination(1.0, &combination(1.0, &hessian(&step), 2.0 * length, &step), 1.0, &gradient);
        assert!(
            norm(&residual) < 1e-7 && (norm(&step) - length).abs() < 1e-9 && (length - 1.0).abs() < 1e-7,
            "{n}: {} {length}",
            norm(&residual)
        );
    }
}

#[test]
fn analytic_frank_wolfe_steps_gain_what_their_bound_promises() {
    let objectives = [
        vec![fit(Function::NegLog)],
        vec![fit(Function::Logistic).target(-3.0), squares().remove(0)],
        vec![fit(Function::Power(-2.0)).weight(0.1)],
        vec![fit(Function::Kl)],
        vec![
            fit(Function::Poisson).target(uniform(3, 30, 0.5, 3.0)),
            fit(Function::Exp),
            Term::new(Function::Entropy),
        ],
    ];
    for form in objectives.map(on_simplex) {
        with_model(&form, |model| {
            let rule = frank_wolfe::Rule::Analytic(Concordance::new(&form.terms, N).unwrap());
            let centre = vec![1.0 / N as f64; N].into();
            check_promises(
                FrankWolfe::new(model, Some(&centre), rule).unwrap(),
                200,
                |method| method.record,
                form.terms[0].name(),
            );
        });
    }
}

#[test]
fn backtracking_frank_wolfe_needs_few_tests_a_step() {
    with_model(&on_simplex(vec![fit(Function::NegLog)]), |model| {
        let records = check_promises(
            FrankWolfe::new(model, None, frank_wolfe::Rule::Backtracking).unwrap(),
            300,
            |method| method.record,
            "fw-backtrack",
        );
        // (1 − ln γ_d/ln γ_u) a step, and the increases from the first estimate to the largest.
        let largest = records.iter().map(|record| record.lipschitz).fold(0.0, f64::max);
        let allowed = (1.0 - 0.25f64.log2()) * records.len() as f64
            + (2.0 * largest / records[0].lipschitz).log2()
            + records[0].trials as f64;
        assert!(records.iter().map(|record| record.trials).sum::<usize>() as f64 <= allowed);
    });
}

#[test]
fn the_local_oracle_keeps_the_error_below_a_bound_that_falls_linearly() {
    let form = on_simplex(vec![fit(Function::NegLog).weight(0.1), squares().remove(0)]);
    with_model(&form, |model| {
        let mut method =
            LocalOracle::new(model, None, Concordance::new(&form.terms, N).unwrap(), Some(1.0)).unwrap();
        let mut run = Vec::new();
        for _ in 0..6000 {
            run.push((method.assess().objective, method.bound));
            method.step();
        }
        let last = method.assess();
        assert!(
            last.gap < 1e-7
                && run.iter().all(|&(objective, bound)| objective - last.objective <= bound + 1e-13)
        );
        let [first, second] = [0, 1000].map(|start| (run[start + 1000].1 / run[start].1).ln());
        assert!(first < -1.0 && second < 0.5 * first, "{first} then {second}");
    });
}

#[test]
fn greedy_path_following_stays_centred_and_converges_linearly() {
    for form in [on_cones, on_simplex].map(|domain| domain(vec![Term::linear(uniform(4, N, -1.0, 1.0))])) {
        with_model(&form, |model| {
            let mut method = GreedyPath::new(model, None).unwrap();
            let gaps: Vec<f64> = (0..300)
                .map(|step| {
                    let gap = method.assess().gap;
                    assert!(
                        method.decrement <= CENTRING && method.step(),
                        "(9) fails at step {step}: {}",
                        method.decrement
                    );
                    gap
                })
                .collect();
            assert!(
                gaps[199] < 0.05 * gaps[99] && gaps[299] < 0.05 * gaps[199],
                "{:?}",
                [gaps[99], gaps[199], gaps[299]]
            );
        });
    }
}
