//! HBA beside mirror descent on Rosenbrock's and Beale's functions (Bomze et al. 2019, §6.1).

mod support;

use dikin::{Domain, Method, Objective, Problem, Term};

struct Rosenbrock;

impl Objective for Rosenbrock {
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let valley = x[1] - x[0] * x[0];
        gradient.copy_from_slice(&[-400.0 * x[0] * valley - 2.0 * (1.0 - x[0]), 200.0 * valley]);
        100.0 * valley * valley + (1.0 - x[0]).powi(2)
    }
}

struct Beale;

impl Objective for Beale {
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.fill(0.0);
        let square = |(power, constant): (i32, f64)| {
            let residual = constant - x[0] + x[0] * x[1].powi(power);
            gradient[0] += 2.0 * residual * (x[1].powi(power) - 1.0);
            gradient[1] += 2.0 * residual * f64::from(power) * x[0] * x[1].powi(power - 1);
            residual * residual
        };
        [(1, 1.5), (2, 2.25), (3, 2.625)].map(square).iter().sum()
    }
}

fn main() -> support::Outcome {
    for (name, term, limit, start) in [
        ("rosenbrock", Term::custom(Rosenbrock), 3.0, [-1.5, 2.0]),
        ("beale", Term::custom(Beale), 4.0, [1.0, -2.0]),
    ] {
        let problem = Problem::builder(Domain::bounds(-limit, limit)).term(term).start(start).build()?;
        support::compare(
            name,
            &problem,
            &[Method::Hba, Method::MirrorDescent, Method::Sahba, Method::BarrierNewton],
            50_000,
            Some(0.0),
        )?;
    }
    Ok(())
}
