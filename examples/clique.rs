//! Maximal cliques, as the local solutions of the Motzkin–Straus quadratic regularised by ½I.
//! It takes an adjacency matrix's file as its argument, or else draws a random graph.

mod support;

use dikin::nalgebra::DMatrix;
use dikin::{Domain, Function, Matrix, Method, Problem, Term};

fn main() -> support::Outcome {
    let mut random = support::random();
    let noise = support::gaussian(&mut random, 100, 100);
    let drawn = Matrix::from(DMatrix::from_fn(100, 100, |i, j| {
        f64::from(i != j && noise[(i.min(j), i.max(j))] > 0.0)
    }));
    let graph = std::env::args().nth(1).map_or(Ok(drawn), dikin::io::read_matrix)?;
    let builder = Problem::builder(Domain::simplex(1.0))
        .term(Term::quadratic(graph.clone()).weight(-2.0))
        .term(Term::new(Function::Square).weight(-1.0));

    let mut plot = support::Plot::new("cliques", "starts, from worst to best", "clique size");
    println!("20 random starts\n{:<16}{:>9}{:>9}{:>9}", "method", "least", "median", "largest");
    for method in [Method::Hba, Method::Fahba, Method::FwPairwise, Method::BarrierNewton] {
        let mut sizes = Vec::new();
        for _ in 0..20 {
            let start =
                support::gaussian(&mut random, graph.nrows(), 1).column(0).map(|draw| (2.0 * draw).exp());
            let solution = dikin::solve(
                &builder.clone().start(&start / start.sum()).build()?,
                &support::settings(method, 1e-6, 20_000),
            )?;
            // A clique of k vertices has the value 1/(2k) − 1.
            sizes.push((0.5 / (1.0 + solution.objective)).round());
        }
        sizes.sort_by(f64::total_cmp);
        println!("{method:<16}{:>9}{:>9}{:>9}", sizes[0], sizes[10], sizes[19]);
        plot.line(method.name(), (1..).map(f64::from).zip(sizes));
    }
    plot.save()
}
