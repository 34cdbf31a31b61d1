//! Recovers a positive semidefinite matrix of order 10 and rank 2 from random measurements, by its
//! trace and then by the spectral penalty Σ√λᵢ (Dvurechensky and Staudigl 2024).

mod support;

use dikin::nalgebra::DMatrix;
use dikin::{Domain, Method, Problem, Term, pack_symmetric};

const ORDER: usize = 10;
const TRIALS: usize = 20;

fn main() -> support::Outcome {
    let (mut random, mut rates) = (support::random(), Vec::new());
    println!("successes in {TRIALS} trials\n{:>12}{:>8}{:>12}", "measurements", "trace", "Lp, fahba");
    for measurements in (20..=32).step_by(2) {
        let mut successes = [0; 2];
        for _ in 0..TRIALS {
            let factor = support::gaussian(&mut random, ORDER, 2);
            let truth = pack_symmetric(&(&factor * factor.transpose()));
            let sensing = support::gaussian(&mut random, measurements, truth.len());
            let builder = Problem::builder(Domain::semidefinite_cone(ORDER))
                .equalities(sensing.clone(), sensing * &truth);
            let trace = builder
                .clone()
                .term(Term::linear(pack_symmetric(&DMatrix::identity(ORDER, ORDER))))
                .build()?;
            let convex = dikin::solve(&trace, &support::settings(Method::Auto, 1e-4, 100))?.x;
            let penalised =
                builder.term(Term::spectral_power(0..truth.len(), 0.5)).start(convex.clone()).build()?;
            let concave = dikin::solve(&penalised, &support::settings(Method::Fahba, 1e-3, 2000))?.x;
            successes
                .iter_mut()
                .zip([convex, concave])
                .for_each(|(count, x)| *count += usize::from((x - &truth).norm() < 0.02 * truth.norm()));
        }
        println!("{measurements:>12}{:>8}{:>12}", successes[0], successes[1]);
        rates.push((measurements as f64, successes));
    }
    let mut plot = support::Plot::new("low-rank recovery", "measurements", "share recovered");
    ["trace", "Lp, fahba"].iter().enumerate().for_each(|(k, label)| {
        plot.line(label, rates.iter().map(|(count, successes)| (*count, successes[k] as f64 / TRIALS as f64)))
    });
    plot.save()
}
