//! Tests of whole solves that need a device of their own, or one with tiny limits.

use std::sync::Arc;

use super::plan::Step;
use super::standardise::{Options, Standardised};
use super::*;
use crate::backend::gpu::{Connection, Gpu, Real};
use crate::backend::tests::{TINY_LIMITS, connection};
use crate::halt::Stop;
use crate::{Domain, ErrorKind, Function, Matrix, Method, Term};

/// Entropy plus a linear term on the simplex, with its optimum.
fn softmax(n: usize) -> (Problem, f64) {
    let costs: Vec<f64> = (0..n).map(|i| (i as f64).sin()).collect();
    let optimum = -costs.iter().map(|c| (-c).exp()).sum::<f64>().ln();
    (
        Problem::builder(Domain::simplex(1.0))
            .term(Term::new(Function::Entropy))
            .term(Term::linear(costs))
            .build()
            .unwrap(),
        optimum,
    )
}

/// A convex problem in its smooth formulation, and the methods that it gets.
fn planned<'a>(problem: &'a Problem, settings: &'a Settings, halt: &Halt) -> (Task<'a>, Vec<choice::Choice>) {
    let (request, smooth) = (
        Request::new(problem, settings, Role::Single),
        Formulation::of(problem, settings.tolerance, &Default::default()).unwrap().smooth(),
    );
    let choices = choice::analysed(request, &smooth.exact.problem, true, halt, |own| {
        choice::line_up(request, &smooth, &own)
    });
    (Task::new(request, smooth, true, halt), choices.unwrap())
}

#[test]
fn the_fast_methods_that_take_rows_take_kinks_without_an_epigraph() {
    let matrix = Matrix::from_row_major(6, 4, (0..24).map(|k| f64::from(k * k).sin()).collect()).unwrap();
    let (kinks, halt) = (Term::new(Function::Absolute).target(1.0), Halt::default());
    let fit = Term::new(Function::Square).matrix(matrix.clone());
    for term in [kinks.clone(), kinks.matrix(matrix)] {
        let problem = Problem::builder(Domain::free()).term(fit.clone()).term(term).build().unwrap();
        for method in [Method::Pdhg, Method::BarrierNewton] {
            let settings = Settings { method, ..Settings::default() };
            let request = Request::new(&problem, &settings, Role::Single);
            let canonical = Formulation::of(&problem, settings.tolerance, &Default::default()).unwrap();
            let choices = choice::analysed(request, &canonical.exact.problem, true, &halt, |own| {
                assert_eq!((own.problem.nonsmooth.len(), own.variables()), (1, 4));
                choice::line_up(request, &canonical, &own).unwrap()
            });
            assert_eq!(Vec::from_iter(choices.iter().map(|choice| choice.method)), [method]);
        }
    }
}

#[test]
fn a_method_that_lost_its_race_goes_on_once_its_rival_has_stalled() {
    let entries = (0..200 * 3000).map(|k: u64| ((k * k % 1009) as f64).sin()).collect();
    let fit = Term::new(Function::Square).matrix(Matrix::from_row_major(200, 3000, entries).unwrap());
    let problem = Problem::builder(Domain::orthant()).term(fit.target(1.0)).build().unwrap();
    let settings = Settings::default();
    let (task, choices) = planned(&problem, &settings, &Halt::default());
    let steps = plan::steps(&task, &choices, &[Place::Cpu]);
    let attempts =
        steps.iter().filter_map(|step| if let Step::Attempt(own) = step { Some(own) } else { None });
    let mut later = attempts.skip_while(|own| own.choice.method != Method::BarrierNewton);
    let again = later.find(|own| own.choice.method == choices[0].method).unwrap();
    assert_eq!((again.start, again.only_if), (plan::Start::Resumed, plan::Condition::Outpaced));
    assert!(again.choice.rival > choices[0].rival);
}

fn solve_losing_the_device(device: Device) -> Option<Result<Solution>> {
    connection()?;
    let (own, mut settings) =
        (Connection::open(0).unwrap(), Settings { method: Method::BarrierNewton, ..Settings::default() });
    settings.resources.device = device;
    let mut observer = |progress: &Progress| {
        if progress.iteration == 2 {
            own.lose();
        }
    };
    Some(run(&softmax(3000).0, &settings, &mut observer, &|_| {
        Placement::on(Some(Arc::clone(&own)), &settings.resources)
    }))
}

#[test]
fn a_lost_device_hands_over_to_the_cpu_only_when_the_choice_was_automatic() {
    let Some(solution) = solve_losing_the_device(Device::Auto) else { return };
    let solution = solution.unwrap();
    assert_eq!((solution.status, solution.run.device), (Status::Optimal, Device::Cpu));
    assert!((solution.objective - softmax(3000).1).abs() < 1e-5);
    assert!(solution.run.gpu.unwrap().dispatches > 0);
    assert_eq!(solve_losing_the_device(Device::Gpu).unwrap().unwrap_err().kind(), ErrorKind::Device);
}

#[test]
fn the_cpu_goes_on_from_a_point_that_was_saved_before_the_device_was_lost() {
    let Some(_) = connection() else { return };
    let (own, settings) = (
        Connection::open(0).unwrap(),
        Settings { method: Method::FwBacktrack, tolerance: 1e-2, ..Settings::default() },
    );
    let fit =
        Matrix::from_row_major(60, 80, (0..4800).map(|k| f64::from(k * k % 97).sin()).collect()).unwrap();
    let problem =
        Problem::builder(Domain::simplex(1.0)).term(Term::new(Function::Square).matrix(fit)).build().unwrap();
    let mut objectives = Vec::new();
    let mut observer = |progress: &Progress| {
        objectives.push(progress.objective);
        (objectives.len() == 70).then(|| own.lose());
    };
    let solution = run(&problem, &settings, &mut observer, &|_| {
        Placement::on(Some(Arc::clone(&own)), &settings.resources)
    })
    .unwrap();
    assert_eq!((solution.status, solution.run.device), (Status::Optimal, Device::Cpu));
    assert!(objectives[70] < objectives[20], "{objectives:?}");
}

#[test]
fn a_card_without_f64_hands_over_before_it_spends_steps_that_would_be_repeated() {
    let Some(_) = connection() else { return };
    let (mut own, settings) = (
        Connection::open(0).unwrap(),
        Settings { method: Method::BarrierNewton, tolerance: 1e-9, ..Settings::default() },
    );
    Arc::get_mut(&mut own).unwrap().adapter.f64 = false;
    let (problem, optimum) = softmax(3000);
    let found = run(&problem, &settings, &mut |_| {}, &|_| {
        Placement::on(Some(Arc::clone(&own)), &settings.resources)
    })
    .unwrap();
    assert_eq!((found.status, found.run.device), (Status::Optimal, Device::Cpu));
    assert!((found.objective - optimum).abs() < 1e-8);
    assert!(found.run.iterations <= solve(&problem, &settings).unwrap().run.iterations + 10);
}

#[test]
fn a_buffer_that_the_device_cannot_hold_falls_back_to_the_cpu() {
    let Some(_) = connection() else { return };
    let own = Connection::open(0).unwrap();
    let mut placement = Placement::on(Some(Arc::clone(&own)), &Resources::default()).unwrap();
    let sum = |backend: &dyn crate::backend::Backend| {
        own.exhaust_memory();
        backend.inner(&backend.copy_of(10, 1.0), 2.0).get()[0]
    };
    assert!(
        placement.run(Place::Gpu(Real::F32), sum).unwrap().unwrap().is_nan()
            && placement.has_lost_its_device()
    );
    let place = placement.in_place_of(Place::Gpu(Real::F32));
    assert_eq!((place, placement.run(place, sum).unwrap()), (Place::Cpu, Some(20.0)));
}

#[test]
fn every_method_works_across_chunk_edges() {
    let Some(connection) = connection().filter(|connection| connection.adapter.f64) else { return };
    let n = 2500;
    let fit = Matrix::from_row_major(3, n, (0..3 * n).map(|k| (0.37 * k as f64).sin()).collect()).unwrap();
    let problem = Problem::builder(Domain::simplices([1200, 1300], [1.0, 2.0]))
        .term(Term::new(Function::Square).matrix(fit).target(4.0))
        .build()
        .unwrap();
    let settings = Settings { tolerance: 1e-3, ..Settings::default() };
    let reference = solve(&problem, &Settings::default()).unwrap().objective;
    for method in
        [Method::BarrierNewton, Method::Hba, Method::FwBacktrack, Method::FwPairwise, Method::FwCorrective]
    {
        let (gpu, halt) =
            (Gpu::with_limits(Arc::clone(&connection), Real::F64, TINY_LIMITS), Halt::default());
        let mut driver = Driver { max_iterations: 20_000, ..Driver::inner(settings.tolerance, &halt) };
        let settings = Settings { method, ..settings.clone() };
        let (task, choices) = planned(&problem, &settings, &halt);
        let steps = plan::steps(&task, &choices, &[Place::Cpu]);
        let Step::Attempt(first) = &steps[0] else { panic!("a plan begins with an attempt") };
        let mut posed = Standardised::new(
            &task.certifier,
            (Options::PLAIN, None, None),
            (first.choice.description, settings.constants()),
            &halt,
        );
        let outcome = choice::analysed(
            Request::new(&problem, &settings, Role::Single),
            task.problem(),
            true,
            &halt,
            |structure| {
                attempt::attempt(
                    (&task, &structure, &|_, _| None),
                    first,
                    (&mut posed, None),
                    &gpu,
                    &mut driver,
                )
                .unwrap()
            },
        );
        assert_eq!(outcome.stop, Stop::Certified, "{method}");
        assert!(
            (outcome.candidate.unwrap().objective - reference).abs() <= 1e-3 * reference.max(1.0),
            "{method}"
        );
    }
}

#[test]
fn auto_tries_the_cheapest_method_first_and_ends_with_a_sure_one() {
    let fit = |domain, function, rows: usize, n: usize| {
        let matrix =
            Matrix::from_row_major(rows, n, (0..rows * n).map(|k| 2.0 + (k as f64).sin()).collect()).unwrap();
        Problem::builder(domain).term(Term::new(function).matrix(matrix)).build().unwrap()
    };
    let cases = [
        (softmax(50).0, &[Method::MirrorDescent][..]),
        (fit(Domain::simplex(1.0), Function::NegLog, 300, 3000), &[Method::FwCorrective]),
        (fit(Domain::simplex(1.0), Function::NegLog, 300, 30), &[]),
        (
            fit(Domain::orthant(), Function::Square, 1000, 1000),
            &[Method::WorkingSet, Method::ProjectedGradient],
        ),
        (fit(Domain::orthant(), Function::Square, 1000, 20), &[]),
        (fit(Domain::l2_ball(1.0), Function::Square, 20, 2000), &[Method::FwPairwise]),
    ];
    for (problem, first) in cases {
        let (settings, halt) = (Settings::default(), Halt::default());
        let choices = planned(&problem, &settings, &halt).1;
        assert_eq!(
            choices.iter().map(|choice| choice.method).collect::<Vec<_>>(),
            [first, &[Method::BarrierNewton]].concat()
        );
    }
}

#[test]
fn a_run_that_must_stop_during_its_set_up_returns_a_point_of_the_domain() {
    let (rows, n) = (40, 20_000);
    let matrix =
        Matrix::from_triplets(rows, n, (0..rows * n).map(|k| (k / n, k % n, 2.0 + (k as f64).sin())))
            .unwrap();
    let problem = Problem::builder(Domain::bounds(1.0, 2.0))
        .term(Term::linear(1.0))
        .equalities(matrix, 6e4)
        .build()
        .unwrap();
    let mut settings = Settings::default();
    settings.resources.time_limit = Some(std::time::Duration::ZERO);
    let solution = solve(&problem, &settings).unwrap();
    assert_eq!((solution.status, solution.run.history.len()), (Status::TimeLimit, 0));
    assert!(solution.x.len() == n && solution.x.iter().all(|x| (1.0..=2.0).contains(x)));
}
