//! How often Σ√xᵢ recovers a sparse signal of length 120 from 30 measurements, beside Σxᵢ
//! (Dvurechensky, Staudigl and Uribe, §6.2). Each search for Σ√xᵢ starts from the answer for Σxᵢ.

mod support;

use dikin::nalgebra::DVector;
use dikin::{Domain, Function, Method, Problem, Term};

const TRIALS: usize = 50;

fn main() -> support::Outcome {
    let (mut random, mut rates) = (support::random(), Vec::new());
    let labels = ["l1", "Lp, ahba", "Lp, barrier-newton"];
    println!(
        "successes in {TRIALS} trials\n{:>9}{:>6}{:>12}{:>22}",
        "non-zeros", labels[0], labels[1], labels[2]
    );
    for sparsity in 4..=16 {
        let (signal, mut successes) = (DVector::from_fn(120, |i, _| f64::from(i < sparsity)), [0; 3]);
        for _ in 0..TRIALS {
            let matrix = support::gaussian(&mut random, 30, 120);
            let builder = Problem::builder(Domain::orthant()).equalities(matrix.clone(), matrix * &signal);
            let l1 = dikin::solve(&builder.clone().term(Term::linear(1.0)).build()?, &Default::default())?.x;
            let problem = builder.term(Term::new(Function::Power(0.5))).start(l1.clone()).build()?;
            let [first, second] = [Method::Ahba, Method::BarrierNewton]
                .map(|method| dikin::solve(&problem, &support::settings(method, 1e-3, 3000)));
            successes
                .iter_mut()
                .zip([l1, first?.x, second?.x])
                .for_each(|(count, x)| *count += usize::from((x - &signal).amax() < 1e-3));
        }
        println!("{sparsity:>9}{:>6}{:>12}{:>22}", successes[0], successes[1], successes[2]);
        rates.push((sparsity as f64, successes));
    }
    let mut plot = support::Plot::new("lp recovery", "non-zeros", "share recovered");
    labels.iter().enumerate().for_each(|(k, label)| {
        plot.line(label, rates.iter().map(|(sparsity, counts)| (*sparsity, counts[k] as f64 / TRIALS as f64)))
    });
    plot.save()
}
