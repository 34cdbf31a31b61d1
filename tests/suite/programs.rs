//! Linear and quadratic programs as users bring them: planted ones of every status, and public ones.

use dikin::{Domain, Function, Matrix, Problem, Settings, Solution, Status, Term};
use proptest::prelude::*;

use crate::models::around;
use crate::properties::seeded;
use crate::support::{Random, apply, apply_transposed, assert_optimum, dense, dot, public_data};

const INFINITY: f64 = f64::INFINITY;

/// Minimise cᵀx + ½‖Fx‖² with bounds on the variables and on the rows.
#[derive(Clone, Debug)]
struct Program {
    matrix: Vec<f64>,
    factor: Vec<f64>,
    costs: Vec<f64>,
    bounds: Vec<[f64; 2]>,
    rows: Vec<[f64; 2]>,
    is_sparse: bool,
    optimum: f64,
}

fn sparse_line(random: &mut Random, len: usize) -> Vec<f64> {
    (0..len).map(|_| if random.below(3) == 0 { random.below(17) as f64 / 4.0 - 2.0 } else { 0.0 }).collect()
}

impl Program {
    /// Degenerate, often without an interior, and with rows that repeat or add up to others.
    fn planted(random: &mut Random, rows: usize, n: usize, rank: usize) -> Self {
        let mut matrix: Vec<Vec<f64>> = Vec::new();
        for row in 0..rows {
            let line = if row > 1 && random.below(4) == 0 {
                let (a, b) = (&matrix[random.below(row)], &matrix[random.below(row)]);
                a.iter().zip(b).map(|(a, b)| a - 2.0 * b).collect()
            } else {
                sparse_line(random, n)
            };
            matrix.push(line);
        }
        let (matrix, factor) = (matrix.concat(), sparse_line(random, rank * n));
        let x: Vec<f64> = (0..n).map(|_| random.below(33) as f64 / 8.0 - 2.0).collect();
        let (bounds, reduced): (Vec<_>, Vec<_>) = x.iter().map(|&value| around(random, value)).unzip();
        let (rows, y): (Vec<_>, Vec<_>) =
            apply(&matrix, &x).into_iter().map(|value| around(random, value)).unzip();
        let image = apply(&factor, &x);
        let slopes = if rank > 0 { apply_transposed(&factor, &image) } else { vec![0.0; n] };
        let costs: Vec<f64> = apply_transposed(&matrix, &y)
            .iter()
            .zip(reduced)
            .zip(slopes)
            .map(|((pull, reduced), slope)| pull + reduced - slope)
            .collect();
        Self {
            optimum: dot(&costs, &x) + 0.5 * dot(&image, &image),
            matrix,
            factor,
            costs,
            bounds,
            rows,
            is_sparse: random.below(2) == 0,
        }
    }

    /// Adds two rows and their sum, with bounds that cannot all hold.
    fn make_infeasible(&mut self, random: &mut Random) {
        let (a, b) = (random.normals(self.costs.len()), sparse_line(random, self.costs.len()));
        let a: Vec<f64> = a.iter().map(|entry| (8.0 * entry).round() / 8.0 + 0.0625).collect();
        self.matrix.extend(a.iter().chain(&b).copied().chain(a.iter().zip(&b).map(|(a, b)| a + b)));
        self.rows.extend([[1.0, INFINITY], [-2.0, -2.0], [-INFINITY, -1.5]]);
    }

    /// Adds two variables that cancel in every row, and together lower the cost.
    fn make_unbounded(&mut self, random: &mut Random) {
        let n = self.costs.len();
        let mut widen = |matrix: &[f64]| {
            matrix
                .chunks(n)
                .flat_map(|line| {
                    sparse_line(random, 1)
                        .into_iter()
                        .flat_map(|entry| [line, &[entry, -entry]].concat())
                        .collect::<Vec<_>>()
                })
                .collect()
        };
        (self.matrix, self.factor) = (widen(&self.matrix), widen(&self.factor));
        self.costs.extend([1.0, -1.5]);
        self.bounds.extend([[0.0, INFINITY], [-INFINITY, INFINITY]]);
    }

    /// Multiplies each row and column by about 10⁻⁶ to 10⁸. Powers of two keep the planted facts exact.
    /// Returns the factors of the columns and of the rows.
    fn scale_badly(&mut self, random: &mut Random) -> [Vec<f64>; 2] {
        let mut factors =
            |len| (0..len).map(|_| 2f64.powi(random.below(47) as i32 - 20)).collect::<Vec<f64>>();
        let (n, columns, rows) = (self.costs.len(), factors(self.costs.len()), factors(self.rows.len()));
        self.matrix.iter_mut().enumerate().for_each(|(k, entry)| *entry *= rows[k / n] * columns[k % n]);
        self.factor
            .iter_mut()
            .enumerate()
            .chain(self.costs.iter_mut().enumerate())
            .for_each(|(k, entry)| *entry *= columns[k % n]);
        self.bounds
            .iter_mut()
            .zip(&columns)
            .for_each(|(bounds, scale)| *bounds = bounds.map(|bound| bound / scale));
        self.rows
            .iter_mut()
            .zip(&rows)
            .for_each(|(bounds, scale)| *bounds = bounds.map(|bound| bound * scale));
        [columns, rows]
    }

    fn solve(&self) -> Solution {
        let (n, side) = (self.costs.len(), |bounds: &[[f64; 2]], end: usize| {
            bounds.iter().map(|bounds| bounds[end]).collect::<Vec<f64>>()
        });
        let matrix = |values: &[f64]| match self.is_sparse {
            true => Matrix::from_triplets(
                values.len() / n,
                n,
                values.iter().enumerate().map(|(k, &value)| (k / n, k % n, value)),
            )
            .unwrap(),
            false => dense(values.len() / n, values),
        };
        let column = |i: usize| self.factor.iter().skip(i).step_by(n).copied().collect::<Vec<f64>>();
        let quadratic = (!self.factor.is_empty()).then(|| {
            Term::quadratic(matrix(
                &(0..n * n).map(|k| dot(&column(k / n), &column(k % n))).collect::<Vec<_>>(),
            ))
        });
        let builder = Problem::builder(Domain::bounds(side(&self.bounds, 0), side(&self.bounds, 1)))
            .term(Term::linear(self.costs.clone()))
            .inequalities(matrix(&self.matrix), side(&self.rows, 0), side(&self.rows, 1));
        dikin::solve(
            &quadratic.into_iter().fold(builder, |builder, term| builder.term(term)).build().unwrap(),
            &Settings::default(),
        )
        .unwrap()
    }
}

/// The least of Σ multiplier·value over the bounds, where a multiplier that is lost in the rounding
/// of its own terms counts as zero.
fn least(multipliers: &[f64], sizes: &[f64], bounds: &[[f64; 2]]) -> f64 {
    let term = |((&multiplier, &size), bounds): ((&f64, &f64), &[f64; 2])| {
        if multiplier.abs() <= size { 0.0 } else { multiplier * bounds[usize::from(multiplier < 0.0)] }
    };
    multipliers.iter().zip(sizes).zip(bounds).map(term).sum()
}

fn programs() -> impl Strategy<Value = (Program, u64, bool)> {
    (any::<u64>(), 1..25usize, 1..25usize, prop_oneof![Just(0), 1..6usize], any::<bool>()).prop_map(
        |(seed, rows, n, rank, badly_scaled)| {
            (Program::planted(&mut Random::new(seed), rows, n, rank), seed, badly_scaled)
        },
    )
}

/// The changed program in its own units, and its solution in those, whatever units it was solved in.
fn solve_variant(
    (mut program, seed, badly_scaled): (Program, u64, bool),
    change: fn(&mut Program, &mut Random),
) -> (Program, Solution) {
    let mut random = Random::new(!seed);
    change(&mut program, &mut random);
    let mut posed = program.clone();
    let factors = badly_scaled.then(|| posed.scale_badly(&mut random));
    let mut solution = posed.solve();
    if let Some([columns, rows]) = factors {
        let of_proof = if solution.status == Status::Infeasible { &rows } else { &columns };
        let proof = solution.proof.iter_mut().flat_map(|proof| &mut proof.vector).zip(of_proof);
        solution.x.iter_mut().zip(&columns).chain(proof).for_each(|(entry, factor)| *entry *= factor);
    }
    (program, solution)
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_planted_optimum_is_found_within_the_bounds(case in programs()) {
        let (seed, (program, solution)) = (case.1, solve_variant(case, |_, _| {}));
        prop_assert_eq!(solution.status, Status::Optimal, "seed {}: {:?}", seed, solution.certificate);
        prop_assert!((solution.objective - program.optimum).abs() <= 1e-6 * program.optimum.abs().max(1.0), "seed {}: {} for {}", seed, solution.objective, program.optimum);
        prop_assert!(solution.x.iter().zip(&program.bounds).all(|(x, bounds)| bounds[0] <= *x && *x <= bounds[1]));
    }

    #[test]
    fn infeasibility_comes_with_multipliers_that_prove_it(case in programs()) {
        let (seed, (program, solution)) = (case.1, solve_variant(case, Program::make_infeasible));
        prop_assert_eq!(solution.status, Status::Infeasible, "seed {}: {:?}", seed, solution.certificate);
        let y = solution.proof.unwrap().vector;
        let costs: Vec<f64> = apply_transposed(&program.matrix, &y).iter().map(|pull| -pull).collect();
        let rounding = vec![1e-8 * y.iter().fold(0.0, |most, y| y.abs().max(most)); costs.len()];
        prop_assert!(least(&y, &vec![0.0; y.len()], &program.rows) + least(&costs, &rounding, &program.bounds) > 0.0, "seed {}", seed);
    }

    #[test]
    fn unboundedness_comes_with_a_ray_from_a_feasible_point(case in programs()) {
        let (seed, (program, solution)) = (case.1, solve_variant(case, Program::make_unbounded));
        prop_assert_eq!(solution.status, Status::Unbounded, "seed {}: {:?}", seed, solution.certificate);
        let ray = solution.proof.unwrap().vector;
        prop_assert!(dot(&ray, &program.costs) < 0.0);
        let length = ray.iter().fold(0.0, |most, entry| entry.abs().max(most));
        let far: Vec<f64> = solution.x.iter().zip(&ray).map(|(x, ray)| x + 100.0 * ray / length).collect();
        let holds = |values: &[f64], bounds: &[[f64; 2]]| values.iter().zip(bounds).all(|(value, bounds)| bounds[0] - 1e-5 <= *value && *value <= bounds[1] + 1e-5);
        prop_assert!(holds(&far, &program.bounds) && holds(&apply(&program.matrix, &far), &program.rows), "seed {}", seed);
    }
}

#[test]
fn presolve_gives_each_multiplier_back_to_the_row_that_binds() {
    // 2x₁ = 4 fixes x₁, which makes x₁ + x₂ ≥ 3 a bound. Of the two parallel rows the second binds.
    let matrix = dense(
        6,
        &[2., 0., 0., 0., 1., 1., 0., 0., 0., 0., 1., 1., 0., 0., -2., -2., 0., 0., 0., 0., 0., 1., 0., 0.],
    );
    let (lower, upper) = ([4.0, 3.0, 1.0, -INFINITY, -1.0, 0.5], [4.0, INFINITY, INFINITY, -4.0, 1.0, 9.0]);
    let problem = Problem::builder(Domain::orthant())
        .term(Term::linear([1.0, 3.0, 5.0, 6.0]))
        .inequalities(matrix, lower, upper)
        .build()
        .unwrap();
    let multipliers = assert_optimum(&problem, &Settings::default(), 15.0).multipliers;
    let found = multipliers.inequalities.iter().chain(&multipliers.reduced_costs);
    assert!(
        found.zip([-1.0, 3.0, 0.0, -2.5, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]).all(|(a, b)| (a - b).abs() < 1e-5),
        "{multipliers:?}"
    );
}

#[test]
fn smooth_objectives_get_the_right_status_too() {
    let status = |domain, term, slope: f64, rhs: f64| {
        let builder = Problem::builder(domain).term(term).term(Term::linear([slope, slope, 0.0]));
        dikin::solve(
            &builder.equalities(dense(2, &[1.0, -1.0, 0.0, 0.0, 0.0, 1.0]), [0.0, rhs]).build().unwrap(),
            &Settings::default(),
        )
        .unwrap()
        .status
    };
    let huber = || Term::new(Function::Huber(1.0));
    assert_eq!(
        status(Domain::orthant(), Term::new(Function::Entropy), -3.0, 0.0),
        Status::Optimal,
        "no interior, and a logarithm at the bound"
    );
    assert_eq!(status(Domain::free(), Term::new(Function::Entropy), -3.0, -1.0), Status::Infeasible);
    assert_eq!(status(Domain::simplex(1.0), huber(), 0.0, 2.0), Status::Infeasible);
    assert_eq!(status(Domain::second_order_cone(), huber(), 0.0, 0.0), Status::Optimal);
    assert_eq!(status(Domain::free(), huber(), -0.9, 1.0), Status::Optimal);
    assert_eq!(status(Domain::free(), huber(), -1.1, 1.0), Status::Unbounded);
    assert_eq!(status(Domain::free(), Term::new(Function::Exp), 0.1, 1.0), Status::Unbounded);
    assert_eq!(status(Domain::free(), Term::new(Function::Absolute), 1.1, 1.0), Status::Unbounded);
    assert_eq!(status(Domain::orthant(), Term::new(Function::NegLog), 0.0, 1.0), Status::Unbounded);
}

#[test]
fn the_public_programs_are_solved_and_none_is_misjudged() {
    for (folder, extension) in [("lp", "mps"), ("qp", "qps")] {
        let Some(folder) = public_data(folder) else { return };
        let table = std::fs::read_to_string(folder.join("optima.csv")).unwrap();
        for line in table.lines().skip(1) {
            let [name, optimum, ..] = line.split(',').collect::<Vec<_>>()[..] else { panic!("{line}") };
            let problem = dikin::io::read_problem(folder.join(format!("{name}.{extension}.gz"))).unwrap();
            let (solution, optimum) =
                (dikin::solve(&problem, &Settings::default()).unwrap(), optimum.parse::<f64>().unwrap());
            let is_right = (solution.objective - optimum).abs() <= 1e-6 * optimum.abs().max(1.0);
            assert!(
                solution.status.is_solved() && is_right,
                "{name}: {} at {}",
                solution.status,
                solution.objective
            );
        }
    }
}
