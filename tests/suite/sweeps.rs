//! Paths and batches, beside the same members solved one by one.

use std::time::Duration;

use dikin::{Device, Domain, Function, Method, Problem, Settings, Status, Sweep, Term, Variation};

use crate::support::{Folder, Random, assert_close, assert_refused, dense, devices, settings};

fn of(domain: &Domain, terms: impl IntoIterator<Item = Term>) -> Problem {
    terms
        .into_iter()
        .fold(Problem::builder(domain.clone()), |builder, term| builder.term(term))
        .build()
        .unwrap()
}

#[track_caller]
fn assert_members(sweep: &Sweep, alone: impl ExactSizeIterator<Item = Problem>) {
    assert_eq!(sweep.x().nrows(), alone.len());
    for ((member, row), problem) in sweep.members.iter().zip(sweep.x().row_iter()).zip(alone) {
        let expected = dikin::solve(&problem, &Settings::default()).unwrap();
        assert!(
            member.status == expected.status && member.certificate.gap <= 1e-6 && row.transpose() == member.x
        );
        assert_close(&[member.objective], &[expected.objective], 2e-6 * expected.objective.abs());
        assert_close(member.x.as_slice(), expected.x.as_slice(), 2e-3 * expected.x.amax());
    }
}

#[test]
fn a_weight_replaces_the_terms_own_and_multiplies_those_of_its_summands() {
    let (mut random, rows, n) = (Random::new(0), 30, 12);
    let fit = Term::new(Function::Square)
        .matrix(dense(rows, &random.normals(rows * n)))
        .target(random.normals(rows));
    let identity = dense(n, &(0..n * n).map(|k| f64::from(k % (n + 1) == 0)).collect::<Vec<_>>());
    let penalties = [
        Term::new(Function::Absolute),
        Term::new(Function::Absolute).weight(random.uniforms(n, 0.5, 2.0)),
        Term::new(Function::Mcp { lambda: 1.0, gamma: 30.0 }),
        Term::linear(random.normals(n)),
        Term::quadratic(identity),
    ];
    let weights = vec![3.0, 1.0, 0.2, 0.0];
    for domain in [Domain::free(), Domain::simplex(2.0)] {
        for penalty in &penalties {
            let problem = of(&domain, [fit.clone(), penalty.clone().weight(7.0)]);
            let path = dikin::sweep(&problem, 1, &Variation::Weights(weights.clone()), &Settings::default())
                .unwrap();
            assert_members(
                &path,
                weights.iter().map(|&weight| of(&domain, [fit.clone(), penalty.clone().weight(weight)])),
            );
        }
    }
}

#[test]
fn a_member_starts_where_the_one_before_ended() {
    let (mut random, rows, n) = (Random::new(1), 80, 900);
    let fit = Term::new(Function::Square)
        .matrix(dense(rows, &random.normals(rows * n)))
        .target(random.normals(rows));
    let problem = of(&Domain::free(), [Term::new(Function::Absolute), fit]);
    let path = dikin::sweep(&problem, 0, &Variation::Weights(vec![5.0, 5.0]), &Settings::default()).unwrap();
    assert!(path.members[0].run.iterations > 0 && path.members[1].run.iterations == 0);
}

#[test]
fn each_member_has_its_own_status() {
    let problem =
        of(&Domain::orthant(), [Term::linear([1.0, 2.0]), Term::new(Function::Square).weight([1.0, 0.0])]);
    let path =
        dikin::sweep(&problem, 0, &Variation::Weights(vec![1.0, -1.0, 2.0]), &Settings::default()).unwrap();
    assert!(path.members.iter().map(|member| member.status).eq([
        Status::Optimal,
        Status::Unbounded,
        Status::Optimal
    ]));
    let problem = of(&Domain::bounds(-1.0, 1.0), [Term::linear([1.0, 2.0]), Term::new(Function::Square)]);
    let path = dikin::sweep(&problem, 1, &Variation::Weights(vec![1.0, -0.5]), &Settings::default()).unwrap();
    assert!(path.members.iter().map(|member| member.status).eq([Status::Optimal, Status::Stationary]));
}

#[test]
fn a_batch_fits_targets_of_any_size_on_any_number_of_threads() {
    let (mut random, rows, n) = (Random::new(2), 40, 6);
    let matrix = dense(rows, &random.uniforms(rows * n, 0.0, 1.0));
    let sizes = [1.0, 1e-9, 1e9, 3.0, 1.0, 1e-3];
    let targets = sizes.map(|size| random.uniforms(rows, 0.1 * size, 4.0 * size));
    let batch = Variation::Targets(dense(targets.len(), &targets.concat()));
    let cases = [
        (Domain::orthant(), Function::Square),
        (Domain::bounds(0.5, f64::INFINITY), Function::Square),
        (Domain::orthant(), Function::Poisson),
    ];
    for (domain, function) in cases {
        let fit = Term::new(function).matrix(matrix.clone()).weight(random.uniforms(rows, 0.5, 2.0));
        let [one, three] = [1, 3].map(|threads| {
            let mut settings = Settings::default();
            settings.resources.threads = Some(threads);
            dikin::sweep(&of(&domain, [fit.clone()]), 0, &batch, &settings).unwrap()
        });
        assert_members(&one, targets.iter().map(|target| of(&domain, [fit.clone().target(target.clone())])));
        assert_eq!(one.x(), three.x());
    }
}

#[test]
fn a_sweep_takes_the_method_the_device_and_the_time_limit() {
    let problem = of(&Domain::simplex(1.0), [Term::new(Function::Square).target([0.0, 0.0])]);
    let batch = Variation::Targets(dense(2, &[0.3, 0.1, 5.0, 1.0]));
    for device in devices() {
        let sweep = dikin::sweep(&problem, 0, &batch, &settings(Method::DualNewton, device)).unwrap();
        assert!(
            sweep
                .members
                .iter()
                .all(|member| (member.method, member.run.device) == (Method::DualNewton, device))
        );
        assert_close(sweep.x().as_slice(), &[0.6, 1.0, 0.4, 0.0], 1e-5);
    }
    let mut hurried = settings(Method::Auto, Device::Cpu);
    hurried.resources.time_limit = Some(Duration::ZERO);
    let sweep = dikin::sweep(&problem, 0, &batch, &hurried).unwrap();
    assert!(
        sweep
            .members
            .iter()
            .all(|member| member.status == Status::TimeLimit && (member.x.sum() - 1.0).abs() < 1e-12)
    );
}

#[test]
fn a_bad_member_is_named_before_any_is_solved() {
    let problem = of(
        &Domain::orthant(),
        [Term::linear([1.0, 1.0]), Term::new(Function::Poisson), Term::new(Function::Absolute)],
    );
    let cases: [(usize, Variation, &[&str]); 7] = [
        (3, Variation::Weights(vec![1.0]), &["only 3"]),
        (2, Variation::Weights(Vec::new()), &["at least one"]),
        (2, Variation::Weights(vec![1.0, -1.0]), &["term 3", "member 2", "at least 0"]),
        (1, Variation::Weights(vec![f64::NAN]), &["term 2", "member 1", "finite"]),
        (0, Variation::Targets(dense(1, &[1.0, 2.0])), &["term 1", "takes no `target`"]),
        (1, Variation::Targets(dense(1, &[1.0, 2.0, 3.0])), &["3 entries", "2 variables"]),
        (1, Variation::Targets(dense(2, &[1.0, 2.0, 3.0, -4.0])), &["member 2", "entry 2", "count"]),
    ];
    for (term, variation, parts) in cases {
        assert_refused(dikin::sweep(&problem, term, &variation, &Settings::default()), parts);
    }
}

#[test]
fn the_command_writes_a_row_for_each_member() {
    let folder = Folder::new();
    folder.write("p.toml", "[[term]]\nfunction = 'square'\ntarget = [3, -1]\n[[term]]\nfunction = 'absolute'\n[domain]\nkind = 'free'");
    folder.write("weights.csv", "2\n0.5\n");
    folder.write("targets.csv", "0,4\n-2,0.5\n1,1\n");
    for weights in ["2,0.5", "weights.csv"] {
        let json = folder.run(&format!("sweep p.toml --term 2 --weight {weights} --json -o path.csv")).json();
        assert_eq!(json["members"][1]["status"], "optimal");
        assert_close(
            &[folder.column("path.csv", "x1"), folder.column("path.csv", "objective")].concat(),
            &[1.0, 2.5, 4.5, 1.75],
            1e-6,
        );
    }
    assert_eq!(folder.run("sweep p.toml --term 1 --target targets.csv -o x.npy").code, 0);
    let written = dikin::io::read_matrix(folder.path("x.npy")).unwrap();
    assert_eq!((written.nrows(), written.ncols()), (3, 2));
    assert_eq!(folder.run("sweep p.toml --term 1 --weight 1,-1").code, 1);
    folder.run("sweep p.toml --term 2 --weight 1,-1").assert_refused(&["p.toml", "term 2", "member 2"]);
    folder.run("sweep p.toml --term 2 --weight 1 --checkpoint run.ckpt").assert_refused(&["checkpoints"]);
    folder.run("sweep p.toml --term 2 --weight 1,x").assert_refused(&["`x` is not a number"]);
    folder.run("sweep p.toml --term 2 --weight 1 --report page.html").assert_refused(&["report"]);
}
