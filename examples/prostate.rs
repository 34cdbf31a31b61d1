//! SCAD regression on the prostate data of Stamey et al. (1989), as in Dvurechensky, Staudigl and
//! Uribe, §6.1. It reads `learning/prostate.txt` under `DIKIN_DATA`.

mod support;

use dikin::nalgebra::DMatrix;
use dikin::{Domain, Function, Method, Problem, Term};

fn main() -> support::Outcome {
    let text = std::fs::read_to_string(
        support::public_data("learning/prostate.txt").ok_or("set DIKIN_DATA to the folder of public data")?,
    )?;
    let rows: Vec<Vec<&str>> =
        text.lines().skip(1).map(|line| line.split_whitespace().skip(1).collect()).collect();
    let numbers =
        rows.iter().flat_map(|row| &row[..9]).map(|field| field.parse()).collect::<Result<Vec<f64>, _>>()?;
    let mut features = DMatrix::from_row_slice(rows.len(), 9, &numbers);
    let response = features.column(8).into_owned();
    for mut column in features.column_iter_mut() {
        column.add_scalar_mut(-column.mean());
        column /= column.norm() / (rows.len() as f64 - 1.0).sqrt();
    }
    features.column_mut(8).fill(1.0);
    let [train, test] =
        ["T", "F"].map(|mark| (0..rows.len()).filter(|&i| rows[i][9] == mark).collect::<Vec<_>>());
    let problem = Problem::builder(Domain::free())
        .term(
            Term::new(Function::Square)
                .matrix(features.select_rows(&train))
                .target(response.select_rows(&train)),
        )
        .term(
            Term::new(Function::Scad { zeta: 0.01, a: 10.0 })
                .weight([1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.0]),
        )
        .build()?;

    let (truth, mut plot) =
        (response.select_rows(&test), support::Plot::new("prostate", "test patient", "log PSA"));
    plot.line("measured", (1..).map(f64::from).zip(truth.iter().copied()));
    println!("{:<16}{:>12}{:>12}{:>12}", "method", "objective", "iterations", "test error");
    for method in [Method::Ahba, Method::Sahba, Method::BarrierNewton] {
        let solution = dikin::solve(&problem, &support::settings(method, 1e-6, 20_000))?;
        let fitted = features.select_rows(&test) * &solution.x;
        println!(
            "{method:<16}{:>12.5}{:>12}{:>12.3}",
            solution.objective,
            solution.run.iterations,
            (&fitted - &truth).norm_squared() / test.len() as f64
        );
        plot.line(method.name(), (1..).map(f64::from).zip(fitted.iter().copied()));
    }
    plot.save()
}
