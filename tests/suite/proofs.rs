//! A plan neither crawls nor waits for a factorisation to prove that there is no solution.

use dikin::{Device, Domain, Function, Matrix, Method, Problem, Settings, Solution, Status, Term};

use crate::support::{Random, assert_optimum, dense, dot, settings};

const NODES: usize = 3000;

type Entries = Vec<(usize, usize, f64)>;

/// The entries, the costs and the supplies of a random network, whose arcs lose this share of their flow at most.
fn network(loss: f64) -> (Entries, Vec<f64>, Vec<f64>) {
    let (random, mut entries, mut supplies) = (&mut Random::new(0), Vec::new(), vec![0.0; NODES]);
    let costs = random.uniforms(8 * NODES, 1.0, 9.0);
    for (arc, gain) in
        random.uniforms(costs.len(), 0.0, 1.0).into_iter().map(|own| 1.0 - loss * own).enumerate()
    {
        let tail = random.below(NODES);
        let head = (tail + 1 + random.below(NODES - 1)) % NODES;
        entries.extend([(tail, arc, 1.0), (head, arc, -gain)]);
        (supplies[tail], supplies[head]) = (supplies[tail] + 1.0, supplies[head] - gain);
    }
    (entries, costs, supplies)
}

fn solved(entries: &[(usize, usize, f64)], costs: &[f64], supplies: &[f64], method: Method) -> Solution {
    let matrix = Matrix::from_triplets(NODES, costs.len(), entries.to_vec()).unwrap();
    let problem = Problem::builder(Domain::orthant()).term(Term::linear(costs)).equalities(matrix, supplies);
    let found = dikin::solve(&problem.build().unwrap(), &settings(method, Device::Cpu)).unwrap();
    assert!(found.method == method && found.run.iterations < 1000, "{method}: {}", found.run.iterations);
    found
}

#[test]
fn a_few_short_rows_do_not_keep_a_network_from_its_method() {
    let (entries, costs, supplies) = network(0.0);
    let plain = solved(&entries, &costs, &supplies, Method::WorkingSet);
    let with_rows = |more: Entries, sides: Vec<f64>| {
        let matrix =
            Matrix::from_triplets(NODES + sides.len(), costs.len(), [entries.clone(), more].concat());
        let problem = Problem::builder(Domain::orthant()).term(Term::linear(&costs[..]));
        problem.equalities(matrix.unwrap(), [supplies.clone(), sides].concat()).build().unwrap()
    };
    // Each is the sum of two nodes' rows, and so says nothing new.
    let sums =
        entries.iter().filter(|entry| entry.0 < 6).map(|&(node, arc, value)| (NODES + node / 2, arc, value));
    let problem = with_rows(sums.collect(), supplies[..6].chunks(2).map(|pair| pair[0] + pair[1]).collect());
    let found = assert_optimum(&problem, &settings(Method::Auto, Device::Cpu), plain.objective);
    assert!(found.method == Method::WorkingSet && found.run.iterations <= 2 * plain.run.iterations);

    let idle = Vec::from_iter((0..costs.len()).filter(|&arc| plain.x[arc] == 0.0).take(20));
    let problem = with_rows(idle.iter().map(|&arc| (NODES, arc, 1.0)).collect(), vec![50.0]);
    let found = dikin::solve(&problem, &settings(Method::Auto, Device::Cpu)).unwrap();
    assert!(found.status == Status::Optimal && found.objective > plain.objective + 1.0);
    assert!((idle.iter().map(|&arc| found.x[arc]).sum::<f64>() - 50.0).abs() <= 1e-4);
}

#[test]
fn a_farkas_vector_is_read_from_the_multipliers() {
    // Arcs that lose flow can take up any supply but one that is negative in all.
    for (loss, change, method) in
        [(0.0, 1.0, Method::WorkingSet), (0.0, 1.0, Method::Pdhg), (0.1, -3000.0, Method::Pdhg)]
    {
        let (entries, costs, mut supplies) = network(loss);
        supplies[7] += change;
        let found = solved(&entries, &costs, &supplies, method);
        assert_eq!(found.status, Status::Infeasible, "{method}");
        let y = found.proof.unwrap().vector;
        let margin = dot(&y, &supplies);
        assert!(
            margin > 0.0
                && entries.chunks(2).all(|ends| y[ends[0].0] + ends[1].2 * y[ends[1].0] <= 1e-9 * margin)
        );
    }
}

#[test]
fn a_ray_is_read_from_the_points() {
    let (mut entries, mut costs, supplies) = network(0.0);
    entries.extend(
        [(3, 4), (4, 5), (5, 3)]
            .into_iter()
            .zip(costs.len()..)
            .flat_map(|((tail, head), arc)| [(tail, arc, 1.0), (head, arc, -1.0)]),
    );
    costs.extend([1.0, 1.0, -2.5]);
    for method in [Method::WorkingSet, Method::Pdhg] {
        let found = solved(&entries, &costs, &supplies, method);
        assert_eq!(found.status, Status::Unbounded, "{method}");
        let (ray, mut balances) = (found.proof.unwrap().vector, vec![0.0; NODES]);
        entries.iter().for_each(|&(node, arc, entry)| balances[node] += entry * ray[arc]);
        let fall = -dot(&costs, &ray);
        assert!(
            fall > 0.0
                && ray.iter().all(|&flow| flow >= 0.0)
                && balances.iter().all(|own| own.abs() <= 1e-9 * fall)
        );
    }
}

#[test]
fn a_method_that_crawls_gives_way() {
    let n = 20_000;
    let chain =
        Matrix::from_triplets(n, n + 1, (0..n).flat_map(|k| [(k, k, -1.0), (k, k + 1, 1.0)])).unwrap();
    let costs = Vec::from_iter((0..=n).map(|k| f64::from(k == n) - f64::from(k == 0)));
    let problem =
        Problem::builder(Domain::orthant()).term(Term::linear(costs)).inequalities(chain, 1.0, f64::INFINITY);
    assert!(assert_optimum(&problem.build().unwrap(), &Settings::default(), n as f64).run.iterations < 100);
}

#[test]
fn neither_an_outlier_nor_a_wild_start_slows_a_fit() {
    let (random, rows, n) = (&mut Random::new(1), 250, 320);
    let (mut features, mut targets) = (random.normals(rows * n), random.normals(rows));
    // The last variable fits the first row, which no other is in.
    features
        .iter_mut()
        .enumerate()
        .filter(|(k, _)| *k < n || k % n == n - 1)
        .for_each(|(k, entry)| *entry = f64::from(k == n - 1));
    let weights = Vec::from_iter((0..n).map(|i| 8.0 * f64::from(i < n - 1)));
    let mut fit = |outlier: f64| {
        targets[0] = outlier;
        let loss = Term::new(Function::Huber(1.0)).matrix(dense(rows, &features)).target(targets.clone());
        Problem::builder(Domain::free())
            .term(loss)
            .term(Term::new(Function::Absolute).weight(weights.clone()))
            .build()
            .unwrap()
    };
    let (tame, mut warm) = (dikin::solve(&fit(0.5), &Settings::default()).unwrap(), Settings::default());
    warm.warm_start = Some(random.uniforms(n, -1e6, 1e6).into());
    for (outlier, settings) in [(300.0, Settings::default()), (3e4, Settings::default()), (0.5, warm)] {
        let found = assert_optimum(&fit(outlier), &settings, tame.objective);
        assert!(
            found.method == Method::WorkingSet && found.run.iterations < 50,
            "{outlier}: {}",
            found.method
        );
    }
}
