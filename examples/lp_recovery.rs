//! How often Σ√xᵢ recovers a sparse signal of length 120 from 30 measurements, beside Σxᵢ
//! (Dvurechensky, Staudigl and Uribe, §6.2). The answer for Σxᵢ is a local minimum of Σ√xᵢ already,
//! so each search starts at a random point near it, and the lower of the two in Σ√xᵢ counts.

mod support;

use dikin::nalgebra::DVector;
use dikin::{Domain, Function, Problem, Term};

const TRIALS: usize = 50;

fn main() -> support::Outcome {
    let (mut random, mut rates) = (support::random(), Vec::new());
    let labels = ["l1", "Lp"];
    println!("successes in {TRIALS} trials\n{:>9}{:>6}{:>6}", "non-zeros", labels[0], labels[1]);
    for sparsity in 4..=16 {
        let (signal, mut successes) = (DVector::from_fn(120, |i, _| f64::from(i < sparsity)), [0; 2]);
        for _ in 0..TRIALS {
            let matrix = support::gaussian(&mut random, 30, 120);
            let builder = Problem::builder(Domain::orthant()).equalities(matrix.clone(), matrix * &signal);
            let l1 = dikin::solve(&builder.clone().term(Term::linear(1.0)).build()?, &Default::default())?.x;
            let start = (l1.add_scalar(0.1))
                .component_mul(&support::gaussian(&mut random, 120, 1).column(0).map(f64::exp));
            let problem = builder.term(Term::new(Function::Power(0.5))).start(start).build()?;
            let found = dikin::solve(&problem, &Default::default())?;
            let is_lower = found.status.is_solved() && found.objective < l1.map(f64::sqrt).sum();
            for (count, x) in successes.iter_mut().zip([&l1, if is_lower { &found.x } else { &l1 }]) {
                *count += usize::from((x - &signal).amax() < 1e-3);
            }
        }
        println!("{sparsity:>9}{:>6}{:>6}", successes[0], successes[1]);
        rates.push((sparsity as f64, successes));
    }
    let mut plot = support::Plot::new("lp recovery", "non-zeros", "share recovered");
    labels.iter().enumerate().for_each(|(k, label)| {
        plot.line(label, rates.iter().map(|(sparsity, counts)| (*sparsity, counts[k] as f64 / TRIALS as f64)))
    });
    plot.save()
}
