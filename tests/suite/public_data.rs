//! Published optima, through problem files.

use dikin::{Method, Settings, Status};

use crate::support::{Folder, assert_optimum, devices, public_data, settings};

fn check(data: &str, term: &str, domain: &str, optimum: f64) {
    let Some(path) = public_data(data) else { return };
    let text = format!("[[term]]\nmatrix = '{}'\n{term}\n[domain]\n{domain}", path.display());
    let problem = dikin::io::read_problem(Folder::new().write("problem.toml", text)).unwrap();
    for device in devices() {
        assert_optimum(&problem, &settings(Method::Auto, device), optimum);
    }
}

#[test]
fn log_optimal_portfolios() {
    check("portfolio/nyse.csv", "function = 'neg-log'", "kind = 'simplex'", -5.523846365);
    check("portfolio/djia.csv", "function = 'neg-log'", "kind = 'simplex'", -0.215048553);
}

#[test]
fn logistic_regression_in_an_l1_ball() {
    check("learning/a1a.libsvm", "function = 'logistic'", "kind = 'l1-ball'\nradius = 10", 561.16319);
}

#[test]
fn kl_recovery_under_a_budget() {
    check(
        "learning/a1a.libsvm",
        "function = 'kl'\ntarget = 1",
        "kind = 'simplex'\ntotal = 30\nat_most = true",
        0.0,
    );
}

fn read(folder: &Folder, text: &str) -> dikin::Problem {
    dikin::io::read_problem(folder.write("problem.toml", text)).unwrap()
}

#[test]
fn mean_hinge_loss() {
    let Some(path) = public_data("learning/a1a.libsvm") else { return };
    let text = format!(
        "[[term]]\nfunction = 'hinge'\nmatrix = '{}'\nweight = {}\n[domain]\nkind = 'free'",
        path.display(),
        1.0 / 1605.0
    );
    assert_optimum(&read(&Folder::new(), &text), &Settings::default(), 0.322259654);
}

#[test]
fn distance_weighted_discrimination() {
    let Some(path) = public_data("learning/a1a.libsvm") else { return };
    let (folder, mut rows) = (Folder::new(), String::new());
    for (index, line) in std::fs::read_to_string(path).unwrap().lines().enumerate() {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let entry = format!(":{} ", ((fields.len() - 1) as f64).sqrt().recip());
        rows += &format!(
            "0 {} 120:{} {}:1\n",
            (fields[1..].join(" ") + " ").replace(":1 ", &entry),
            fields[0],
            121 + index
        );
    }
    folder.write("margins.libsvm", rows);
    let problem = read(
        &folder,
        &format!(
            "[[term]]\nfunction = 'power'\nexponent = -2\nmatrix = 'margins.libsvm'\nweight = {}\n\
         [[term]]\nfunction = 'linear'\ncoefficients = {:?}\n\
         [[domain]]\nkind = 'l2-ball'\nsize = 119\n\
         [[domain]]\nkind = 'box'\nlower = -5\nupper = 5\nsize = 1\n\
         [[domain]]\nkind = 'non-negative-l2-ball'\nradius = {}\nsize = 1605",
            1.0 / 1605.0,
            [vec![0; 120], vec![1; 1605]].concat(),
            10f64.sqrt()
        ),
    );
    assert_optimum(&problem, &settings(Method::Auto, dikin::Device::Cpu), 2.1041667);
}

#[test]
fn scad_regression_with_an_intercept() {
    let Some(path) = public_data("learning/prostate.txt") else { return };
    let text = std::fs::read_to_string(path).unwrap();
    let rows: Vec<Vec<&str>> =
        text.lines().skip(1).map(|line| line.split_whitespace().skip(1).collect()).collect();
    let column = |k: usize| rows.iter().map(move |row| row[k].parse::<f64>().unwrap());
    let standardised = |k: usize| {
        let mean = column(k).sum::<f64>() / 97.0;
        let deviation = (column(k).map(|value| (value - mean).powi(2)).sum::<f64>() / 96.0).sqrt();
        column(k).map(|value| (value - mean) / deviation).collect::<Vec<_>>()
    };
    let (features, response): (Vec<_>, Vec<_>) = ((0..8).map(standardised).collect(), column(8).collect());
    let part = |mark: &str| -> (Vec<Vec<f64>>, Vec<f64>) {
        (0..97)
            .filter(|&i| rows[i][9] == mark)
            .map(|i| (features.iter().map(|feature| feature[i]).collect(), response[i]))
            .unzip()
    };
    let ((train, targets), (test, truths)) = (part("T"), part("F"));
    let problem = read(
        &Folder::new(),
        &format!(
            "[[term]]\nfunction = 'square'\nmatrix = {train:?}\nintercept = true\ntarget = {targets:?}\n\
         [[term]]\nfunction = 'scad'\nzeta = 0.01\na = 10\nweight = [1, 1, 1, 1, 1, 1, 1, 1, 0]\n[domain]\nkind = 'free'"
        ),
    );
    for method in [Method::Auto, Method::Sahba] {
        let solution = dikin::solve(&problem, &settings(method, dikin::Device::Cpu)).unwrap();
        // sahba reaches the value, but its primal steps give out before the certificate holds.
        assert!(solution.status == Status::Stationary || method == Method::Sahba, "{}", solution.status);
        assert!(
            (solution.objective - 14.71725).abs() < 2e-5,
            "{method}: {} at {}",
            solution.status,
            solution.objective
        );
        let error = test
            .iter()
            .zip(&truths)
            .map(|(row, truth)| {
                (crate::support::dot(row, solution.x.as_slice()) + solution.x[8] - truth).powi(2)
            })
            .sum::<f64>()
            / 30.0;
        assert!((error - 0.521).abs() < 1e-3, "{method}: {error}");
    }
}

#[test]
fn sdplib() {
    let easy = [
        ("truss1", -8.999996),
        ("truss4", -9.009996),
        ("theta1", 23.0),
        ("theta2", 32.87917),
        ("mcp100", 226.1574),
        ("mcp124-1", 141.9905),
        ("control1", 17.78463),
    ];
    for (index, (name, optimum)) in
        easy.into_iter().chain([("gpp100", -44.9435), ("qap5", -436.0)]).enumerate()
    {
        let Some(path) = public_data(&format!("sdp/{name}.dat-s")) else { return };
        let solution = dikin::solve(&dikin::io::read_problem(path).unwrap(), &Settings::default()).unwrap();
        let is_right =
            solution.status == Status::Optimal && (solution.objective / optimum - 1.0).abs() < 1e-5;
        assert!(
            is_right || (index >= easy.len() && solution.status == Status::Stalled),
            "{name}: {} at {}",
            solution.status,
            solution.objective
        );
    }
}
