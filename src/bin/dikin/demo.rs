//! The built-in problem.

use dikin::{Domain, Function, Matrix, Problem, Term};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const SIDE: usize = 1000;

/// Entropic optimal transport between two sets of 1,000 random points in the plane.
pub fn transport() -> dikin::Result<Problem> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut points =
        || (0..SIDE).map(|_| (random.random::<f64>(), random.random::<f64>())).collect::<Vec<_>>();
    let (sources, sinks) = (points(), points());
    let costs: Vec<f64> =
        sources.iter().flat_map(|a| sinks.iter().map(move |b| (a.0 - b.0).hypot(a.1 - b.1))).collect();
    // Each source is a simplex that sends out one unit, and each sink must receive one.
    let arrivals = Matrix::from_triplets(SIDE, SIDE * SIDE, (0..SIDE * SIDE).map(|k| (k % SIDE, k, 1.0)))?;
    Problem::builder(Domain::simplices(vec![SIDE; SIDE], 1.0))
        .term(Term::linear(costs))
        .term(Term::new(Function::Entropy).weight(0.1))
        .equalities(arrivals, 1.0)
        .build()
}
