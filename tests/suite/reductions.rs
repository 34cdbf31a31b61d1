//! Linear programs that presolve can shrink, built around an optimum that is known.

use dikin::{Device, Domain, Matrix, Method, Problem};

use crate::support::{Random, assert_optimum, dot, settings};

/// It has rows of one and two entries, columns of one entry and repeated ones, free and fixed variables and a few long columns.
fn planted(rows: usize, seed: u64) -> (Problem, f64) {
    let (n, mut random) = (3 * rows, Random::new(seed));
    let mut columns: Vec<Vec<(usize, f64)>> = Vec::new();
    for col in 0..n {
        let (length, first) = (if col < 3 { rows / 3 } else { random.below(4) }, random.below(rows));
        let own = (0..length)
            .map(|k| ((first + k * (1 + col % 2)) % rows, [1.0, -1.0, 2.0, -0.5][random.below(4)]))
            .collect();
        columns.push(if col % 11 == 10 {
            columns[col - 1].iter().map(|&(row, entry)| (row, 2.0 * entry)).collect()
        } else {
            own
        });
    }
    // An interval around a value, and a price that complementary slackness allows there.
    let mut around = |value: f64| {
        let price = random.uniforms(1, 0.1, 2.0)[0];
        match random.below(8) {
            0 => (f64::NEG_INFINITY, f64::INFINITY, 0.0),
            1 | 2 => (value, value, price - 1.0),
            3 | 4 => (value, f64::INFINITY, price),
            5 => (value - 3.0, value, -price),
            _ => (value - price, value + 1.0, 0.0),
        }
    };
    let (x, mut image) = (Random::new(seed + 1).uniforms(n, -2.0, 5.0), vec![0.0; rows]);
    let entries = || {
        columns
            .iter()
            .enumerate()
            .flat_map(|(col, own)| own.iter().map(move |&(row, entry)| (row, col, entry)))
    };
    entries().for_each(|(row, col, entry)| image[row] += entry * x[col]);
    let (low, high, y): (Vec<_>, Vec<_>, Vec<_>) = image.into_iter().map(&mut around).collect();
    let (lower, upper, mut costs): (Vec<_>, Vec<_>, Vec<_>) = x.iter().copied().map(&mut around).collect();
    entries().for_each(|(row, col, entry)| costs[col] += entry * y[row]);
    let problem = Problem::builder(Domain::bounds(lower, upper))
        .term(dikin::Term::linear(costs.clone()))
        .inequalities(Matrix::from_triplets(rows, n, entries()).unwrap(), low, high);
    (problem.build().unwrap(), dot(&costs, &x))
}

#[test]
fn reduced_programs_are_certified_as_they_were_given() {
    for seed in 0..24 {
        let (problem, optimum) = planted([30, 400, 2500][seed as usize % 3], seed);
        let mut settings = settings(Method::BarrierNewton, Device::Cpu);
        settings.tolerance = [1e-6, 1e-8][seed as usize % 2];
        assert_optimum(&problem, &settings, optimum);
    }
}
