//! Published optima, through problem files.

use dikin::Method;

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
