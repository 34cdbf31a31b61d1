//! The papers' methods by name: their answers and their refusals.

use dikin::{Device, Domain, Function, Matrix, Method, Precision, Problem, Settings, Solution, Status, Term};

use crate::families::{log_likelihood, returns};
use crate::support::{Random, apply, assert_optimum, assert_refused, dense, devices, dot, has_gpu, settings};

/// Every method that takes a portfolio. The others need a linear objective, a box, a separable objective, a quadratic one or a matrix.
fn small_portfolio() -> (Problem, impl Iterator<Item = Method>) {
    let matrix: Vec<f64> = returns(20, 6, 3).iter().map(|ratio| ratio.powi(4)).collect();
    let unfit = [
        Method::GreedyPath,
        Method::ProjectedGradient,
        Method::QuasiNewton,
        Method::DualNewton,
        Method::Pdhg,
        Method::LowRank,
    ];
    (log_likelihood(20, &matrix), Method::ALL.iter().copied().filter(move |method| !unfit.contains(method)))
}

fn keeps_to_the_host(method: Method) -> bool {
    matches!(method, Method::Sahba | Method::FwLloo | Method::FwBlock | Method::FwStochastic)
}

#[test]
fn every_method_solves_a_small_portfolio_on_both_devices() {
    let (problem, methods) = small_portfolio();
    let optimum = dikin::solve(&problem, &Settings::default()).unwrap().objective;
    for method in methods {
        for device in devices() {
            let mut settings = settings(method, device);
            settings.tolerance = if device == Device::Gpu { 1e-1 } else { 1e-3 };
            let expected = if keeps_to_the_host(method) { Device::Cpu } else { device };
            assert_eq!(assert_optimum(&problem, &settings, optimum).run.device, expected);
        }
    }
}

#[test]
fn the_first_iterates_on_a_gpu_are_those_of_the_cpu() {
    if !has_gpu() {
        return;
    }
    let (problem, methods) = small_portfolio();
    // These three take steps of another kind on a device, or leave them to the host.
    let others = [Method::Auto, Method::WorkingSet, Method::FwCorrective];
    for method in methods.filter(|method| !keeps_to_the_host(*method) && !others.contains(method)) {
        let after = |steps, device, precision| {
            let mut settings = settings(method, device);
            (settings.tolerance, settings.warm_start) =
                (1e-12, Some([0.1, 0.2, 0.15, 0.25, 0.2, 0.1].to_vec().into()));
            (settings.resources.max_iterations, settings.resources.precision) = (Some(steps), precision);
            dikin::solve(&problem, &settings).unwrap().x
        };
        let (start, expected) =
            (after(0, Device::Cpu, Precision::F64), after(3, Device::Cpu, Precision::F64));
        for (precision, share) in [(Precision::F32, 1e-2), (Precision::F64, 1e-6)] {
            if precision == Precision::F32 || dikin::adapters().iter().all(|adapter| adapter.f64) {
                let error =
                    (after(3, Device::Gpu, precision) - &expected).amax() / (&expected - &start).amax();
                assert!(error < share, "{method} in {precision} is off by {error:e} of its way");
            }
        }
    }
}

#[test]
fn the_barrier_methods_end_at_a_kkt_point_of_a_linear_program() {
    let (matrix, rhs, costs) = ([1.0, 1.0, 1.0, 1.0, 1.0, -1.0, 2.0, 0.0], [4.0, 1.0], [1.0, 2.0, 3.0, 2.5]);
    let problem = Problem::builder(Domain::orthant())
        .term(Term::linear(costs))
        .equalities(dense(2, &matrix), rhs)
        .build()
        .unwrap();
    for method in
        [Method::Hba, Method::GscHba, Method::Ahba, Method::Fahba, Method::Sahba, Method::GreedyPath]
    {
        for device in if method == Method::GreedyPath { devices() } else { vec![Device::Cpu] } {
            let Solution { x, multipliers, .. } = assert_optimum(&problem, &settings(method, device), 5.5);
            let s: Vec<f64> = (0..4)
                .map(|i| {
                    costs[i]
                        - matrix[i] * multipliers.equalities[0]
                        - matrix[4 + i] * multipliers.equalities[1]
                })
                .collect();
            assert!(s.iter().all(|&s| s > -1e-6) && dot(&s, x.as_slice()).abs() < 1e-5, "{method}: {s:?}");
            assert!(
                apply(&matrix, x.as_slice()).iter().zip(rhs).all(|(a, b)| (a - b).abs() < 1e-6)
                    && x.min() >= 0.0,
                "{method}"
            );
        }
    }
}

#[test]
fn a_fixed_mu_ends_with_a_gap_of_its_order() {
    let problem = Problem::builder(Domain::simplex(1.0)).term(Term::linear([0.0, 1.0, 2.0])).build().unwrap();
    for method in [Method::GscHba, Method::Ahba, Method::Fahba, Method::Sahba] {
        let mut settings = settings(method, Device::Cpu);
        settings.mu = Some(1e-3);
        let solution = dikin::solve(&problem, &settings).unwrap();
        // The optimum is 0, so the objective is the gap.
        assert!(
            solution.status == Status::Stalled && (5e-4..24e-3).contains(&solution.objective),
            "{method}: {:?}",
            solution.certificate
        );
    }
}

#[test]
fn sahba_leaves_a_strict_saddle_at_which_fahba_stays() {
    // x₁² − x₂² has its saddle at the centre of the box, and its minima on two edges.
    let problem = Problem::builder(Domain::bounds(-1.0, 1.0))
        .term(Term::quadratic(dense(2, &[2.0, 0.0, 0.0, -2.0])))
        .build()
        .unwrap();
    let [first, second] = [Method::Fahba, Method::Sahba]
        .map(|method| dikin::solve(&problem, &settings(method, Device::Cpu)).unwrap());
    assert_eq!((first.status, first.objective, first.certificate.curvature), (Status::Stationary, 0.0, None));
    assert!(
        second.status == Status::Stationary
            && (second.objective + 1.0).abs() < 1e-5
            && second.certificate.curvature.unwrap() >= -1e-6
    );
}

#[test]
fn a_method_that_does_not_fit_is_refused_with_the_reason_and_those_that_do() {
    let build =
        |domain, function| Problem::builder(domain).variables(3).term(Term::new(function)).build().unwrap();
    let refused = |problem: &Problem, method, parts: &[&str]| {
        assert_refused(dikin::solve(problem, &settings(method, Device::Cpu)), parts)
    };
    let on_orthant = build(Domain::orthant(), Function::Exp);
    refused(
        &on_orthant,
        Method::Fw,
        &["fw does not fit", "bounded", "barrier-newton, hba, mirror-descent, ahba, fahba, sahba"],
    );
    refused(&on_orthant, Method::GscHba, &["--lipschitz", "ahba"]);
    refused(&on_orthant, Method::GreedyPath, &["linear"]);
    refused(
        &build(Domain::simplex(1.0), Function::Huber(1.0)),
        Method::FwGsc,
        &["self-concordant", "fw-backtrack"],
    );
    refused(&build(Domain::l2_ball(1.0), Function::Exp), Method::FwLloo, &["simplex", "fw-gsc"]);
    refused(
        &build(Domain::second_order_cone(), Function::Exp),
        Method::Hba,
        &["bounds and simplices", "fahba"],
    );
}

#[test]
fn a_local_solution_of_the_regularised_clique_problem_is_a_maximal_clique() {
    let (n, mut random) = (40, Random::new(6));
    let edges: Vec<(usize, usize)> =
        (0..n * n).map(|k| (k / n, k % n)).filter(|&(i, j)| i < j && random.below(2) == 0).collect();
    let entries =
        edges.iter().flat_map(|&(i, j)| [(i, j, 1.0), (j, i, 1.0)]).chain((0..n).map(|i| (i, i, 0.5)));
    let problem = Problem::builder(Domain::simplex(1.0))
        .term(Term::quadratic(Matrix::from_triplets(n, n, entries).unwrap()).weight(-2.0))
        .build()
        .unwrap();
    for method in [Method::Auto, Method::Hba, Method::Sahba, Method::FwPairwise] {
        let solution = dikin::solve(&problem, &settings(method, Device::Cpu)).unwrap();
        let clique: Vec<usize> = (0..n).filter(|&i| solution.x[i] > 1e-2).collect();
        let joins_all = |i: usize| clique.iter().all(|&j| i == j || edges.contains(&(i.min(j), i.max(j))));
        assert!(
            solution.status == Status::Stationary && (0..n).all(|i| joins_all(i) == clique.contains(&i)),
            "{method}: {} with {clique:?}",
            solution.status
        );
    }
}
