//! Sums of the norms of groups.

use dikin::{Device, Domain, Function, Method, Problem, Status, Term};

use crate::support::{
    Folder, Random, apply, apply_transposed, assert_close, assert_optimum, dense, devices, dot, settings,
};

#[test]
fn block_thresholding_by_each_method_on_both_devices() {
    // The groups labelled −2, 7 and 9 have the lengths 5, 0.5 and 2.
    let problem = Problem::builder(Domain::free())
        .term(Term::new(Function::Square).target([3.0, 0.3, -2.0, -4.0, 0.4]))
        .term(Term::norm().groups([-2.0, 7.0, 9.0, -2.0, 7.0]).weight([2.5, 0.6, 0.0]))
        .build()
        .unwrap();
    for device in devices() {
        for method in
            [Method::Auto, Method::ProjectedGradient, Method::DualNewton, Method::Pdhg, Method::BarrierNewton]
        {
            let x = assert_optimum(&problem, &settings(method, device), 9.5).x.as_slice().to_vec();
            assert_close(&x, &[1.5, 0.0, -2.0, -2.0, 0.0], 5e-3);
            assert!(method != Method::Auto || (x[1] == 0.0 && x[4] == 0.0), "{x:?}");
        }
    }
}

#[test]
fn a_group_lasso_meets_its_optimality_conditions_with_exact_zeros() {
    let (rows, n, size, penalty, mut random) = (120, 900, 6, 70.0, Random::new(1));
    let matrix = random.normals(rows * n);
    // The groups are interleaved.
    let label = |i: usize| i % (n / size);
    let y = apply(&matrix, &Vec::from_iter((0..n).map(|i| if label(i) < 4 { 1.0 } else { 0.0 })));
    for (domain, lower) in [(Domain::free(), f64::NEG_INFINITY), (Domain::orthant(), 0.0)] {
        let problem = Problem::builder(domain)
            .term(Term::new(Function::Square).matrix(dense(rows, &matrix)).target(y.clone()))
            .term(Term::norm().groups(Vec::from_iter((0..n).map(|i| label(i) as f64))).weight(penalty))
            .build()
            .unwrap();
        for device in devices() {
            let mut settings = settings(Method::Auto, device);
            settings.tolerance = 1e-9;
            let solution = dikin::solve(&problem, &settings).unwrap();
            assert_eq!(solution.status, Status::Optimal);
            assert!(device == Device::Gpu || solution.method == Method::WorkingSet);
            let residuals =
                Vec::from_iter(y.iter().zip(apply(&matrix, solution.x.as_slice())).map(|(y, t)| y - t));
            let (pull, mut used) = (apply_transposed(&matrix, &residuals), 0);
            for group in 0..n / size {
                let of = |all: &[f64]| {
                    Vec::from_iter(all[group..].iter().step_by(n / size).map(|own| own.max(lower)))
                };
                let (x, pull) = (of(solution.x.as_slice()), of(&pull));
                if x.iter().all(|&x| x == 0.0) {
                    assert!(dot(&pull, &pull).sqrt() <= penalty * (1.0 + 1e-6));
                } else {
                    assert_close(
                        &pull,
                        &Vec::from_iter(x.iter().map(|own| penalty * own / dot(&x, &x).sqrt())),
                        1e-2,
                    );
                    used += 1;
                }
            }
            assert!((4..30).contains(&used), "{used}");
        }
    }
}

#[test]
fn groups_of_the_rows_of_a_matrix_give_the_geometric_median() {
    // The diagonals of the four points cross at (1, 1).
    let points = [0.0, 0.0, 4.0, 4.0, 2.0, 0.0, -1.0, 3.0];
    let labels = [0.0, 0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 3.0];
    let term = Term::norm().matrix(dense(8, &[1.0, 0.0, 0.0, 1.0].repeat(4))).target(points).groups(labels);
    let problem = Problem::builder(Domain::free()).term(term).build().unwrap();
    for (method, device) in
        devices().into_iter().map(|device| (Method::Pdhg, device)).chain([(Method::Auto, Device::Cpu)])
    {
        assert_close(
            assert_optimum(&problem, &settings(method, device), 7.0 * 2f64.sqrt()).x.as_slice(),
            &[1.0, 1.0],
            1e-2,
        );
    }
}

#[test]
fn a_file_may_name_its_groups_by_words_and_is_told_what_is_wrong_with_them() {
    let folder = Folder::new();
    folder.write("sets.csv", "set\nlipid\nimmune\nlipid\nimmune\n");
    let run = |keys: &str| {
        let head =
            "[domain]\nkind = 'free'\n[[term]]\nfunction = 'square'\ntarget = [3, 0.3, 4, 0.4]\n[[term]]";
        folder.write("p.toml", format!("{head}\n{keys}"));
        folder.run("solve p.toml --json")
    };
    assert!(
        (run("function = 'norm'\ngroups = 'sets.csv'\nweight = [0.6, 2.5]").optimum() - 9.5).abs() < 1e-5
    );
    run("function = 'norm'\ngroups = [1, 1, 2]").assert_refused(&["p.toml", "groups"]);
    run("function = 'norm'\ngroups = [1, 1.5, 2, 2]").assert_refused(&["groups", "whole number"]);
    run("function = 'norm'\ngroups = [1, 1, 2, 2]\nweight = [1, 2, 3]")
        .assert_refused(&["weight", "2 groups"]);
    run("function = 'absolute'\ngroups = [1, 1, 2, 2]").assert_refused(&["groups"]);
}
