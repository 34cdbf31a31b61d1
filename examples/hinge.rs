//! The mean hinge loss by greedy path following (Nesterov 2023, §4.3): a linear rate on a
//! function that is not smooth, from a start above its graph.

mod support;

use dikin::{Domain, Function, Method, Problem, Term};

fn main() -> support::Outcome {
    let mut random = support::random();
    let (features, truth) = (support::gaussian(&mut random, 200, 10), support::gaussian(&mut random, 10, 1));
    let labels: Vec<f64> = (&features * truth + 2.0 * support::gaussian(&mut random, 200, 1))
        .iter()
        .map(|score| score.signum())
        .collect();
    let problem = Problem::builder(Domain::free())
        .term(Term::new(Function::Hinge).matrix(features).target(labels).weight(1.0 / 200.0))
        .build()?;
    support::compare("hinge loss", &problem, &[Method::GreedyPath, Method::BarrierNewton], 20_000, None)
}
