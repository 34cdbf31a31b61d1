//! Parts of the variables, lists of constraints, explanations, and solving again.

use dikin::{
    Constraint, Data, Domain, Function, Matrix, Method, Problem, Settings, Solver, Status, Term, Variation,
};

use crate::support::{Folder, Random, assert_close, assert_refused, dense, public_data};

#[test]
fn a_second_block_of_equalities_adds_to_the_first() {
    let problem = Problem::builder(Domain::free())
        .term(Term::new(Function::Square))
        .constraint(Constraint::inequalities(dense(1, &[1.0]), 3.0, 9.0).on(["w[2]"]).name("floor"))
        .equalities(dense(1, &[1.0, 0.0, 0.0]), 1.0)
        .equalities(dense(1, &[0.0, 1.0, 0.0]), 2.0)
        .term(Term::linear([0.0, 1.0]).on(["w"]))
        .names(["t", "w[1]", "w[2]"])
        .build()
        .unwrap();
    let solution = dikin::solve(&problem, &Settings::default()).unwrap();
    assert_close(solution.x.as_slice(), &[1.0, 2.0, 3.0], 1e-6);
    assert_close(&Vec::from_iter(solution.multipliers.rows()), &[1.0, 2.0, 4.0], 1e-5);
    assert_eq!(
        (problem.row_names().unwrap(), problem.rows_of(0)),
        (&["r1", "r2", "floor"].map(String::from)[..], Some(2..3))
    );
    assert_refused(problem.with(Data::Rhs(0), 1.0), &["constraint `floor`", "only equalities"]);
    assert_refused(
        Problem::builder(Domain::free()).variables(2).term(Term::norm().on(["w"])).build(),
        &["term 1", "`w`"],
    );
}

const PLAN: &str = "[[domain]]\nname = 'w'\nsize = 2\nkind = 'box'\nlower = 0\nupper = 'caps.csv'\n\
    [[domain]]\nname = 'loan'\nsize = 1\nkind = 'orthant'\n\
    [[term]]\nfunction = 'linear'\ncoefficients = 'costs.csv'\non = 'w'\n\
    [[term]]\nfunction = 'linear'\ncoefficients = 1\non = 3\n\
    [[constraint]]\nname = 'use'\nmatrix = 'use.csv'\nupper = 'stock.csv'\non = 'w'\n\
    [[constraint]]\nname = 'cash'\nmatrix = [[1, -1]]\nrhs = 1\non = ['rye', 'loan']\n\
    [[constraint]]\nname = 'size'\nupper = 50\n[[constraint.term]]\nfunction = 'square'\non = 'w'\n";

fn plan() -> Folder {
    let folder = Folder::new();
    folder.write("p.toml", PLAN);
    folder.write("costs.csv", "name,cost\noats,-3\nrye,-3\n");
    folder.write("caps.csv", "name,cap\nrye,9\noats,3\n");
    folder.write("use.csv", "name,rye,oats\nland,1,1\nlabour,3,1\n");
    folder.write("stock.csv", "name,stock\nlabour,60\nland,5\n");
    folder
}

#[test]
fn a_file_names_its_blocks_and_its_rows() {
    let folder = plan();
    let json = folder.run("solve p.toml --json --explain -o x.csv --report x.html").json();
    assert_close(&folder.column("x.csv", "dual"), &[-1.0, -2.0, 0.0, 0.0], 1e-4);
    let (text, cells) = (folder.read("x.csv"), |text: &str, k| {
        text.lines().map(|own| own.split(',').nth(k).unwrap().to_owned()).collect::<Vec<_>>()
    });
    assert_eq!(cells(&text, 0), ["name", "oats", "rye", "loan", ""]);
    assert_eq!(cells(&text, 3), ["row", "cash", "use[land]", "use[labour]", "size"]);
    assert_eq!([&json["binding"][0]["name"], &json["binding"][1]["name"]], ["use[land]", "cash"]);
    assert!(json["binding"][2].is_null() && folder.read("x.html").contains("use[land]"));
    let sweep = folder.run("sweep p.toml --constraint cash --rhs 1,9 --json").json();
    assert_eq!([&sweep["members"][0]["status"], &sweep["members"][1]["status"]], ["optimal", "infeasible"]);
    for (from, to, parts) in [
        ("'rye'", "'wheat'", &["line", "`wheat`"]),
        ("on = 3", "on = 0", &["line", "from 1"]),
        ("on = 3", "on = 4", &["term 2", "beyond"]),
    ] {
        folder.write("p.toml", PLAN.replace(from, to));
        folder.run("solve p.toml").assert_refused(parts);
    }
}

#[test]
fn the_command_explains_a_conflict_and_crossed_bounds() {
    let folder = plan();
    folder.write("p.toml", PLAN.replace("rhs = 1", "rhs = 7"));
    let conflict = &folder.run("solve p.toml --json --explain").json()["conflict"];
    assert_eq!(conflict["rows"], serde_json::json!([0, 1]));
    assert_eq!([&conflict["bounds"][0]["name"], &conflict["bounds"][1]["name"]], ["oats", "loan"]);
    let [from, to] = ["from", "to"].map(|key| conflict["repair"][0][key].as_f64().unwrap());
    assert_close(&[(to - from).abs()], &[2.0], 1e-5);
    assert!(folder.run("solve p.toml --explain").out.contains("use[land] ≤ 5"));
    folder.write("p.lp", "Minimize\n u + w\nSubject To\n u + w >= 1\nBounds\n 3 <= w <= 2\nEnd\n");
    let exit = folder.run("solve p.lp --json --explain");
    assert!(exit.json()["status"] == "infeasible" && exit.err.contains("lower bound of w"));
    assert_eq!(exit.json()["conflict"]["bounds"][1]["side"], "upper");
}

#[test]
fn public_infeasible_programs_have_irreducible_conflicts() {
    let Some(folder) = public_data("infeasible-lp") else { return };
    for name in
        ["bgdbg1", "bgetam", "chemcom", "ex72a", "forest6", "galenet", "itest2", "klein1", "pang", "reactor"]
    {
        let (problem, settings) =
            (dikin::io::read_problem(folder.join(format!("{name}.mps.gz"))).unwrap(), Settings::default());
        let solution = dikin::solve(&problem, &settings).unwrap();
        let conflict = dikin::explain(&problem, &solution, &settings).unwrap().conflict.expect(name);
        assert!(conflict.irreducible && !conflict.rows.is_empty() && !conflict.repair.is_empty(), "{name}");
    }
}

/// The conflict of random rows is checked by solving it, and then each part of it.
#[test]
fn a_conflict_is_infeasible_and_needs_each_of_its_rows() {
    for seed in 0..6 {
        let (mut random, settings) = (Random::new(seed), Settings::default());
        let entries = Vec::from_iter(random.normals(14 * 5).into_iter().map(|own| own.round()));
        let (sides, units) = (random.uniforms(14, -0.5, 2.0), random.uniforms(14, -4.0, 4.0));
        let with = |rows: &[usize], sides: &[f64]| {
            let row = |&j: &usize| {
                let (unit, line) = (10f64.powf(units[j]), &entries[5 * j..][..5]);
                Constraint::inequalities(
                    dense(1, &Vec::from_iter(line.iter().map(|own| unit * own))),
                    unit * sides[j],
                    f64::INFINITY,
                )
            };
            let builder = Problem::builder(Domain::bounds(-1.0, 3.0)).term(Term::linear([0.0; 5]));
            let problem =
                rows.iter().map(row).fold(builder, |builder, own| builder.constraint(own)).build().unwrap();
            (dikin::solve(&problem, &settings).unwrap(), problem)
        };
        let (all, mut mended) = (Vec::from_iter(0..14), sides.clone());
        let (solution, problem) = with(&all, &sides);
        let conflict = dikin::explain(&problem, &solution, &settings).unwrap().conflict.unwrap();
        assert_eq!(with(&conflict.rows, &sides).0.status, Status::Infeasible);
        for left_out in &conflict.rows {
            let rest = Vec::from_iter(conflict.rows.iter().copied().filter(|row| row != left_out));
            assert_eq!(with(&rest, &sides).0.status, Status::Optimal, "seed {seed}");
        }
        conflict.repair.iter().for_each(|own| mended[own.row] = own.to / 10f64.powf(units[own.row]));
        assert_eq!(with(&all, &mended).0.status, Status::Optimal, "seed {seed}");
    }
}

/// Singular Hessians, dependent rows, kinks, and units that jump by many orders.
#[test]
fn a_solver_and_a_batch_give_what_single_solves_do() {
    let domains = [
        Domain::bounds(-0.3, 0.4),
        Domain::simplex(1.0),
        Domain::simplices([2, 7], [0.5, 1.0]),
        Domain::l1_ball(0.7),
        Domain::k_sparse(2, 0.3),
        Domain::birkhoff(3),
    ];
    for (seed, domain) in domains.iter().cycle().take(18).enumerate() {
        let (mut random, rows, settings) =
            (Random::new(seed as u64), [20, 4, 9][seed / 6], Settings::default());
        let fit = Term::new(Function::Square).matrix(dense(rows, &random.normals(9 * rows)));
        let mut builder = Problem::builder(domain.clone()).term(fit);
        if seed >= 6 {
            builder = builder.inequalities(dense(2, &random.normals(9).repeat(2)), -0.9, 0.9);
        }
        if seed % 6 == 0 {
            let kinks = Term::new(Function::Absolute).target(0.1);
            builder =
                builder.term(if seed == 6 { kinks.matrix(dense(3, &random.normals(27))) } else { kinks });
        }
        let (problem, mut solver) = (builder.build().unwrap(), Solver::new(settings.clone()).unwrap());
        let mut targets = random.normals(20 * rows);
        targets[15 * rows..].iter_mut().enumerate().for_each(|(k, own)| *own *= [1e-6, 1e4][k / rows % 2]);
        let batch = dikin::sweep(&problem, 0, &Variation::Targets(dense(20, &targets)), &settings).unwrap();
        for (target, member) in targets.chunks(rows).zip(&batch.members) {
            let own = problem.with(Data::Target(0), target).unwrap();
            let (alone, again) = (dikin::solve(&own, &settings).unwrap(), solver.solve(&own).unwrap());
            for found in [member, &again] {
                assert_eq!(found.status, Status::Optimal, "seed {seed}");
                let scale = alone.objective.max(1e-6 * target[0].powi(2));
                // With 7 rows on 9 variables the optimum is 0, and an objective is the rounding of the kinks' rows.
                let rounding = if seed == 6 { 1e-14 } else { 0.0 };
                assert!((found.objective - alone.objective).abs() <= 3e-6 * scale + rounding, "seed {seed}");
            }
        }
        let brief = batch.members.iter().filter(|own| own.method == Method::WorkingSet).count();
        assert!(brief >= 12, "seed {seed}: {brief}");
    }
}

#[test]
fn a_solver_notices_a_matrix_that_is_no_longer_convex() {
    let mut solver = Solver::new(Settings::default()).unwrap();
    for (coupling, status) in
        [(0.5, Status::Optimal), (0.5, Status::Optimal), (0.5, Status::Optimal), (2.0, Status::Stationary)]
    {
        let matrix = Matrix::from_row_major(2, 2, vec![1.0, coupling, coupling, 1.0]).unwrap();
        let builder = Problem::builder(Domain::bounds(-1.0, 1.0)).term(Term::quadratic(matrix));
        assert_eq!(
            solver.solve(&builder.term(Term::linear([0.1, 0.3])).build().unwrap()).unwrap().status,
            status
        );
    }
}
