//! Transport between points, against the same problems with their costs stored.

use dikin::transport::{Coupling, Distance, Settings, Transport, solve};
use dikin::{Device, Domain, Function, Matrix, Method, Precision, Problem, Status, Term};

use crate::support::{Folder, Random, assert_close, assert_refused, dense, devices, dot, has_gpu, settings};

/// A problem with its coordinates and its masses at hand.
struct Case {
    transport: Transport,
    masses: [Vec<f64>; 2],
    costs: Vec<f64>,
}

fn case(counts: [usize; 2], dimensions: usize, distance: Distance, unit: f64) -> Case {
    let mut random = Random::new(counts[0] as u64);
    let [mut sources, targets] =
        counts.map(|count| random.uniforms(count * dimensions, 7.0 * unit, 8.0 * unit));
    sources.iter_mut().step_by(3 * dimensions).for_each(|own| *own += unit);
    let square = |p: &[f64], q: &[f64]| p.iter().zip(q).map(|(p, q)| (p - q).powi(2)).sum::<f64>();
    let squares = sources.chunks(dimensions).flat_map(|p| targets.chunks(dimensions).map(|q| square(p, q)));
    let costs = squares.map(|own| if distance == Distance::Plain { own.sqrt() } else { own }).collect();
    let masses = counts.map(|count| {
        let shares = random.uniforms(count, 0.1, 1.0);
        Vec::from_iter(shares.iter().map(|own| 3.0 * own / shares.iter().sum::<f64>()))
    });
    let mut transport = Transport::new(dense(counts[0], &sources), dense(counts[1], &targets));
    [transport.source_masses, transport.target_masses] = masses.clone().map(Some);
    transport.distance = distance;
    Case { transport, masses, costs }
}

fn on(device: Device, tolerance: f64) -> Settings {
    let mut settings = Settings::default();
    (settings.resources.device, settings.tolerance) = (device, tolerance);
    settings
}

impl Case {
    #[track_caller]
    fn solved(&self, settings: &Settings) -> Coupling {
        let coupling = solve(&self.transport, settings).unwrap();
        assert_eq!(coupling.status, Status::Optimal, "{:e} and {:e}", coupling.gap, coupling.infeasibility);
        coupling
    }

    /// By the general solver, with a variable for each pair.
    fn optimum(&self) -> f64 {
        let ([a, b], &Transport { entropy, penalty, .. }) = (&self.masses, &self.transport);
        let sums = |rows: usize, row: &dyn Fn(usize) -> usize| {
            Matrix::from_triplets(rows, self.costs.len(), (0..self.costs.len()).map(|k| (row(k), k, 1.0)))
                .unwrap()
        };
        let (leaving, arriving) = (sums(a.len(), &|k| k / b.len()), sums(b.len(), &|k| k % b.len()));
        let kl = |target: &[f64], weight: f64| Term::new(Function::Kl).target(target).weight(weight);
        let mut builder = match penalty {
            None => Problem::builder(Domain::simplices(vec![b.len(); a.len()], &a[..]))
                .equalities(arriving, &b[..]),
            Some(weight) => Problem::builder(Domain::orthant())
                .term(kl(a, weight).matrix(leaving))
                .term(kl(b, weight).matrix(arriving)),
        };
        if entropy > 0.0 {
            let total = (a.iter().sum::<f64>() * b.iter().sum::<f64>()).sqrt();
            builder = builder.term(kl(
                &Vec::from_iter(a.iter().flat_map(|a| b.iter().map(move |b| a * b / total))),
                entropy,
            ));
        }
        let mut settings = settings(Method::Auto, Device::Cpu);
        settings.tolerance = 1e-8;
        let solution =
            dikin::solve(&builder.term(Term::linear(&self.costs[..])).build().unwrap(), &settings).unwrap();
        assert_eq!(solution.status, Status::Optimal);
        solution.objective
    }

    /// The shares of the mass by which the plan misses each margin.
    fn misses(&self, coupling: &Coupling) -> [f64; 2] {
        let [a, b] = self.masses.each_ref().map(|own| dense(own.len(), &vec![1.0; own.len()]));
        [(coupling.apply(&b), 0), (coupling.apply_transposed(&a), 1)].map(|(sums, side)| {
            sums.unwrap().iter().zip(&self.masses[side]).map(|(sum, mass)| (sum - mass).abs() / 3.0).sum()
        })
    }
}

#[test]
fn every_kind_of_plan_has_the_value_of_its_stored_problem() {
    for (counts, dimensions, distance) in [
        ([1, 1], 1, Distance::Squared),
        ([1, 9], 2, Distance::Plain),
        ([70, 33], 1, Distance::Plain),
        ([29, 83], 5, Distance::Squared),
    ] {
        for (entropy, penalty) in [(0.0, None), (0.05, None), (0.0, Some(0.5)), (0.05, Some(0.5))] {
            let mut case = case(counts, dimensions, distance, 1.0);
            (case.transport.entropy, case.transport.penalty) = (entropy, penalty);
            case.masses[1].iter_mut().filter(|_| penalty.is_some()).for_each(|own| *own *= 1.7);
            case.transport.target_masses = Some(case.masses[1].clone());
            let (found, optimum) = (case.solved(&on(Device::Cpu, 1e-7)).objective, case.optimum());
            assert!(
                (found - optimum).abs() <= 3e-7 * optimum,
                "{counts:?}, {entropy}, {penalty:?}: {found} and {optimum}"
            );
        }
    }
}

#[test]
fn an_exact_plan_is_sparse_and_its_potentials_prove_it_in_any_units() {
    for (counts, dimensions, distance, unit) in [
        ([700, 450], 2, Distance::Squared, 1.0),
        ([20, 1500], 3, Distance::Plain, 1e-9),
        ([333, 333], 20, Distance::Squared, 1e12),
    ] {
        let case = case(counts, dimensions, distance, unit);
        let coupling @ Coupling { cost, plan, source_potentials: f, target_potentials: g, .. } =
            &case.solved(&on(Device::Cpu, 1e-9));
        let listed: f64 =
            plan.iter().map(|own| own.mass * case.costs[own.source * counts[1] + own.target]).sum();
        let bound = dot(f, &case.masses[0]) + dot(g, &case.masses[1]);
        assert_close(&[listed / cost, bound / cost], &[1.0; 2], 2e-9);
        assert!(
            case.costs
                .iter()
                .enumerate()
                .all(|(k, own)| f[k / counts[1]] + g[k % counts[1]] <= own + 1e-12 * cost)
        );
        assert!(plan.len() < counts[0] + counts[1] && case.misses(coupling).iter().all(|&own| own < 1e-9));
    }
}

#[test]
fn an_entropic_plan_follows_from_its_potentials_on_every_device() {
    let mut case = case([530, 520], 3, Distance::Squared, 1.0);
    case.transport.entropy = 0.05;
    for device in devices() {
        let mut settings = on(device, 1e-9);
        settings.resources.precision = if device == Device::Gpu { Precision::F32 } else { Precision::Auto };
        let coupling @ Coupling { source_potentials: f, target_potentials: g, run, .. } =
            &case.solved(&settings);
        assert_eq!((run.device, run.precision == Precision::F32), (device, device == Device::Gpu));
        let mass = |i: usize, j: usize| {
            case.masses[0][i] * case.masses[1][j] / 3.0
                * ((f[i] + g[j] - case.costs[i * 520 + j]) / 0.05).exp()
        };
        assert_close(
            &Vec::from_iter((0..520).map(|j| (0..530).map(|i| mass(i, j)).sum())),
            &case.masses[1],
            3e-9,
        );
        let cost: f64 = case.costs.iter().enumerate().map(|(k, own)| own * mass(k / 520, k % 520)).sum();
        assert!(
            (cost - coupling.cost).abs() < 1e-12 && case.misses(coupling).iter().all(|&own| own < 1.1e-9)
        );
    }
}

#[test]
fn far_points_do_not_loosen_the_cost_of_the_others() {
    let [sources, targets] = [0, 1].map(|seed| Random::new(seed).normals(600));
    let cost = |sources: &[f64], targets: &[f64]| {
        let transport = Transport::new(dense(sources.len() / 2, sources), dense(targets.len() / 2, targets));
        let coupling = solve(&transport, &Settings::default()).unwrap();
        assert_eq!(coupling.status, Status::Optimal);
        coupling.cost * (sources.len() / 2) as f64
    };
    let alone = cost(&sources, &targets);
    for far in [1e3, 1e5] {
        let found = cost(&[&sources[..], &[far, 0.0]].concat(), &[&targets[..], &[far, 1.0]].concat());
        assert_close(&[found / (alone + 1.0)], &[1.0], 2e-6);
    }
}

#[test]
fn equal_points_and_points_without_mass_are_solved() {
    let places = dense(200, &Vec::from_iter((0..400).map(|k| f64::from(k * k % 5))));
    let mut transport = Transport::new(places.clone(), places);
    let coupling = solve(&transport, &Settings::default()).unwrap();
    assert_eq!((coupling.status, coupling.cost), (Status::Optimal, 0.0));

    transport = Transport::new(dense(3, &[0.0, 1.0, 2.0]), dense(3, &[1.0, 5.0, 3.0]));
    (transport.source_masses, transport.target_masses) =
        (Some(vec![1.0, 0.0, 1.0]), Some(vec![1.0, 0.0, 1.0]));
    let coupling = solve(&transport, &Settings::default()).unwrap();
    assert_close(
        &[coupling.cost, coupling.source_potentials[1] + coupling.target_potentials[0]],
        &[2.0, 0.0],
        1e-12,
    );
}

#[test]
fn a_limit_gives_a_plan_that_meets_its_margins() {
    let case = case([900, 900], 2, Distance::Squared, 1.0);
    let optimum = case.solved(&Settings::default()).cost;
    let [mut counted, mut timed] = [(); 2].map(|()| on(Device::Cpu, 1e-12));
    (counted.resources.max_iterations, timed.resources.time_limit) =
        (Some(0), Some(std::time::Duration::ZERO));
    for (settings, status, most) in
        [(counted, Status::IterationLimit, 1.2), (timed, Status::TimeLimit, f64::INFINITY)]
    {
        let coupling = solve(&case.transport, &settings).unwrap();
        assert!(
            coupling.status == status && (optimum..most * optimum).contains(&coupling.cost),
            "{coupling:?}"
        );
        assert!(case.misses(&coupling).iter().all(|&own| own < 1e-9));
    }
}

#[test]
fn faulty_problems_are_refused() {
    let refused = |change: &dyn Fn(&mut Transport), cause| {
        let mut transport = case([3, 2], 2, Distance::Squared, 1.0).transport;
        change(&mut transport);
        assert_refused(solve(&transport, &Settings::default()), &[cause]);
    };
    refused(&|own| own.target_masses = Some(vec![1.0, 1.0]), "the same total");
    refused(&|own| own.target_masses = Some(vec![4.0, -1.0]), "target_masses");
    refused(&|own| own.source_masses = Some(vec![3.0]), "source_masses");
    refused(&|own| own.targets = dense(2, &[0.0, 1.0]), "coordinates");
    refused(&|own| own.targets = dense(2, &[0.0, 1.0, f64::NAN, 2.0]), "targets");
    refused(&|own| own.entropy = -1.0, "entropy");
    refused(&|own| own.penalty = Some(0.0), "penalty");
}

#[test]
fn the_command_writes_the_plan_the_potentials_and_a_product() {
    let folder = Folder::new();
    for (name, text) in [
        ("from.csv", "x,y\n0,0\n10,0\n"),
        ("to.csv", "x,y\n13,4\n0,1\n"),
        ("masses.csv", "3\n1\n"),
        ("line.csv", "1\n2\n"),
    ] {
        folder.write(name, text);
    }
    let exit = folder.run("transport from.csv to.csv --distance plain --target-masses masses.csv -o plan.csv --potentials f.csv --json");
    assert_close(&[exit.optimum()], &[1.0 + 185f64.sqrt() + 10.0], 1e-9);
    let columns = ["source", "target", "mass"].map(|heading| folder.column("plan.csv", heading)).concat();
    assert_close(&columns, &[0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 1.0, 2.0], 1e-12);
    assert_eq!(folder.read("f.csv").lines().count(), 4);

    folder.run("transport from.csv to.csv --entropy 1 --apply to.csv -o moved.csv --json").optimum();
    let moved =
        Vec::from_iter(folder.read("moved.csv").split([',', '\n']).filter_map(|own| own.parse().ok()));
    assert_close(&moved, &[0.0, 0.5, 6.5, 2.0], 1e-5);
    folder.run("transport from.csv to.csv --entropy 1 -o plan.csv").assert_refused(&["--potentials"]);
    folder.write("turned.csv", "y,x\n4,13\n1,0\n");
    assert_close(&[folder.run("transport from.csv turned.csv --json").optimum()], &[13.0], 1e-12);
    folder.run("transport from.csv line.csv").assert_refused(&["line.csv", "coordinates"]);
    if has_gpu() {
        assert!(folder.run("transport from.csv to.csv --device gpu").err.contains("runs on the CPU"));
    }
}
