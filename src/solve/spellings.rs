//! The method and the counted work of a solve do not depend on how its problem is written.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::rewrite::identity;
use super::{Placement, Request, Role, Settings, Solution, Status, carry_out};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::Halt;
use crate::method::{Driver, Method};
use crate::problem::{Domain, Function, Matrix, Problem, Term};

const INFINITY: f64 = f64::INFINITY;
/// The most by which a spelling may multiply the work.
const MOST_WORK: f64 = 3.0;

/// A function with its matrix, its targets and its weights.
type Summands = (Function, Option<Matrix>, Vec<f64>, Vec<f64>);

#[derive(Clone)]
struct Job {
    costs: Vec<f64>,
    terms: Vec<Summands>,
    /// The sizes of the simplices, each of which has a total of 1. Without any, the variables have a lower bound.
    simplices: Vec<usize>,
    lower: f64,
    /// How many of the last variables are free.
    spares: usize,
    rows: Vec<(Matrix, Vec<f64>, Vec<f64>)>,
}

impl Job {
    fn new(variables: usize, lower: f64, terms: Vec<Summands>) -> Self {
        Self { costs: vec![0.0; variables], terms, simplices: Vec::new(), lower, spares: 0, rows: Vec::new() }
    }

    fn problem(&self) -> Problem {
        let n = self.costs.len();
        let own = match self.simplices[..] {
            [] => Domain::bounds(self.lower, INFINITY),
            _ => Domain::simplices(self.simplices.clone(), 1.0),
        };
        let domain = match self.spares {
            0 => own,
            spares => Domain::product([(n - spares, own), (spares, Domain::free())]),
        };
        let term = |(function, matrix, targets, weights): &Summands| {
            let term =
                matrix.iter().cloned().fold(Term::new(*function), Term::matrix).weight(weights.clone());
            if matches!(function, Function::NegLog | Function::Entropy) {
                term
            } else {
                term.target(targets.clone())
            }
        };
        let builder = self
            .terms
            .iter()
            .map(term)
            .fold(Problem::builder(domain).term(Term::linear(self.costs.clone())), |all, term| {
                all.term(term)
            });
        let matrices: Vec<Matrix> = self.rows.iter().map(|rows| rows.0.clone()).collect();
        let (lower, upper): (Vec<_>, Vec<_>) =
            self.rows.iter().map(|rows| (rows.1.clone(), rows.2.clone())).unzip();
        builder
            .inequalities(Matrix::stacked(&matrices, n, &[]), lower.concat(), upper.concat())
            .build()
            .unwrap()
    }

    /// The same in the variables at these indices. One past the last is in nothing.
    fn in_variables(mut self, indices: &[usize]) -> Self {
        let (ones, pick) = (vec![1.0; indices.len()], |values: &[f64]| {
            Vec::from_iter(indices.iter().map(|&i| values.get(i).copied().unwrap_or(0.0)))
        });
        for (_, matrix, targets, weights) in &mut self.terms {
            match matrix {
                Some(matrix) => *matrix = matrix.select_columns(indices, &ones),
                None => (*targets, *weights) = (pick(targets), pick(weights)),
            }
        }
        self.rows.iter_mut().for_each(|rows| rows.0 = rows.0.select_columns(indices, &ones));
        Self { costs: pick(&self.costs), ..self }
    }
}

fn uniforms(random: &mut ChaCha8Rng, len: usize, low: f64, high: f64) -> Vec<f64> {
    (0..len).map(|_| random.random_range(low..high)).collect()
}

/// So many entries in each column, in random rows.
fn scattered(random: &mut ChaCha8Rng, (rows, cols): (usize, usize), each: usize, low: f64) -> Matrix {
    let entry = |k: usize| (random.random_range(0..rows), k / each, random.random_range(low..=1.0));
    Matrix::from_triplets(rows, cols, (0..each * cols).map(entry)).unwrap()
}

/// Each with the method that it should get, and its tolerance.
fn jobs(random: &mut ChaCha8Rng) -> Vec<(Job, Method, f64)> {
    let separable = |function, n: usize, weight: f64| (function, None, vec![0.0; n], vec![weight; n]);
    let mut fit = |function, (rows, n): (usize, usize), low: f64| {
        (
            function,
            Some(Matrix::dense(rows, n, uniforms(random, rows * n, low, 1.0))),
            uniforms(random, rows, -1.0, 1.0),
            vec![1.0; rows],
        )
    };
    let lasso = Job::new(
        2000,
        -INFINITY,
        vec![fit(Function::Square, (200, 2000), -1.0), separable(Function::Absolute, 2000, 6.0)],
    );
    let mixture =
        Job { simplices: vec![2000], ..Job::new(2000, 0.0, vec![fit(Function::NegLog, (300, 2000), 0.0)]) };
    let risk = Job {
        simplices: vec![8000],
        ..Job::new(
            8000,
            0.0,
            vec![fit(Function::Square, (10, 8000), -1.0), separable(Function::Square, 8000, 1000.0)],
        )
    };
    let labels = uniforms(random, 3000, -1.0, 1.0).into_iter().map(f64::signum).collect();
    let hinge = (Function::Hinge, Some(scattered(random, (3000, 6000), 10, -1.0)), labels, vec![1.0; 3000]);
    let machine = Job::new(6000, -INFINITY, vec![hinge, separable(Function::Square, 6000, 1.0)]);
    let (side, n) = (150, 150 * 150);
    let columns = Matrix::from_triplets(side, n, (0..n).map(|i| (i % side, i, 1.0))).unwrap();
    let rows = vec![(columns, vec![1.0; side], vec![1.0; side])];
    let transport = Job {
        costs: uniforms(random, n, 0.0, 1.0),
        simplices: vec![side; side],
        rows,
        ..Job::new(n, 0.0, Vec::new())
    };
    let entropic = Job { terms: vec![separable(Function::Entropy, n, 0.05)], ..transport.clone() };
    let softmax = Job { rows: Vec::new(), ..entropic.clone() };
    let rows = vec![(scattered(random, (3000, 12_000), 6, 1.0), vec![1.0; 3000], vec![INFINITY; 3000])];
    let cover = Job { costs: uniforms(random, 12_000, 1.0, 2.0), rows, ..Job::new(12_000, 0.0, Vec::new()) };
    let tall = (
        Function::Logistic,
        Some(scattered(random, (12_000, 4000), 12, -1.0)),
        vec![1.0; 12_000],
        vec![1.0; 12_000],
    );
    let ridge = Job::new(4000, -INFINITY, vec![tall, separable(Function::Square, 4000, 1.0)]);
    let small = Job::new(
        30,
        0.0,
        vec![(Function::Square, Some(scattered(random, (60, 30), 9, -1.0)), vec![1.0; 60], vec![1.0; 60])],
    );
    vec![
        (lasso, Method::WorkingSet, 1e-6),
        (mixture, Method::FwCorrective, 1e-6),
        (risk, Method::DualNewton, 1e-6),
        (machine, Method::WorkingSet, 1e-6),
        (transport, Method::WorkingSet, 1e-6),
        (entropic, Method::DualNewton, 1e-6),
        (softmax, Method::MirrorDescent, 1e-6),
        (cover, Method::Pdhg, 1e-3),
        (ridge, Method::QuasiNewton, 1e-6),
        (small, Method::BarrierNewton, 1e-6),
    ]
}

type Spelling = fn(Job, &[f64], &mut ChaCha8Rng) -> Job;

/// Each is given the answer.
const SPELLINGS: [(&str, Spelling); 7] = [
    ("rows that do not bind", |mut job, x, random| {
        let sectors = scattered(random, (3, x.len()), 1, 1.0);
        let (sums, width) = (product(&sectors, Product::Plain, x), x.iter().map(|x| x.abs()).sum::<f64>());
        job.rows.push((
            sectors,
            sums.iter().map(|sum| sum - width).collect(),
            sums.iter().map(|sum| sum + width).collect(),
        ));
        job
    }),
    ("a spare variable", |job, x, _| {
        let mut job = Job { spares: 1, ..job.in_variables(&Vec::from_iter(0..=x.len())) };
        let own = Matrix::from_triplets(1, x.len() + 1, [(0, x.len(), 2.0)]).unwrap();
        job.terms.push((Function::Huber(1.0), Some(own), vec![3.0], vec![1.0]));
        job
    }),
    ("a variable for each argument", |job, x, _| {
        let Some(matrix) = job.terms.first().and_then(|term| term.1.clone()) else { return job };
        let (m, n) = (matrix.nrows(), x.len());
        let mut job = Job { spares: m, ..job.in_variables(&Vec::from_iter(0..n + m)) };
        let names = Vec::from_iter((0..m).map(|j| (j, n + j, 1.0)));
        job.terms[0].1 = Some(Matrix::from_triplets(m, n + m, names.iter().copied()).unwrap());
        let negated = matrix.scaled(|_| -1.0, |_| 1.0);
        job.rows.push((Matrix::stacked(&[negated], n + m, &names), vec![0.0; m], vec![0.0; m]));
        job
    }),
    ("halves", |job, _, _| {
        let half = |(function, matrix, targets, weights): &Summands, side: usize| {
            let rows = Vec::from_iter((side..targets.len()).step_by(2));
            let pick = |values: &[f64]| rows.iter().map(|&row| values[row]).collect();
            match matrix {
                Some(matrix) => (*function, Some(matrix.select_rows(&rows)), pick(targets), pick(weights)),
                None => {
                    (*function, None, targets.clone(), weights.iter().map(|weight| 0.5 * weight).collect())
                }
            }
        };
        Job { terms: job.terms.iter().flat_map(|term| [0, 1].map(|side| half(term, side))).collect(), ..job }
    }),
    ("identities", |mut job, x, _| {
        job.terms.iter_mut().for_each(|term| _ = term.1.get_or_insert_with(|| identity(x.len())));
        job
    }),
    ("sparse storage", |mut job, _, _| {
        job.terms
            .iter_mut()
            .flat_map(|term| &mut term.1)
            .for_each(|matrix| *matrix = Matrix::sparse(matrix.sparse_rows().into_owned()));
        job
    }),
    ("the domain as rows, in another order", |mut job, x, random| {
        let (n, count) = (x.len(), job.simplices.len());
        let holders =
            job.simplices.iter().enumerate().flat_map(|(simplex, &size)| std::iter::repeat_n(simplex, size));
        let sums = Matrix::from_triplets(count, n, holders.enumerate().map(|(i, simplex)| (simplex, i, 2.0)))
            .unwrap();
        job.rows.extend([
            (identity(n), vec![job.lower; n], vec![INFINITY; n]),
            (sums, vec![2.0; count], vec![2.0; count]),
        ]);
        let mut order = Vec::from_iter(0..n);
        order.shuffle(random);
        Job { simplices: Vec::new(), lower: -INFINITY, ..job.in_variables(&order) }
    }),
];

fn counted(job: &Job, tolerance: f64) -> (Solution, f64) {
    let (problem, settings, halt) =
        (job.problem(), Settings { tolerance, ..Settings::default() }, Halt::default());
    let mut driver = Driver { max_iterations: usize::MAX, ..Driver::inner(tolerance, &halt) };
    let solution = carry_out(
        Request::new(&problem, &settings, Role::Single),
        &|_| Placement::on(None, &settings.resources),
        &mut driver,
    );
    (solution.unwrap(), halt.spent())
}

#[test]
fn a_problem_keeps_its_method_and_its_work_however_it_is_written() {
    let (random, mut faults) = (&mut ChaCha8Rng::seed_from_u64(0), Vec::new());
    for (number, (job, method, tolerance)) in jobs(random).into_iter().enumerate() {
        let (given, work) = counted(&job, tolerance);
        let respelt = SPELLINGS
            .map(|(name, spell)| (name, counted(&spell(job.clone(), given.x.as_slice(), random), tolerance)));
        for (name, (found, own)) in [("as given", (given.clone(), work))].into_iter().chain(respelt) {
            let holds = (found.status, found.method) == (Status::Optimal, method)
                && (found.objective / given.objective - 1.0).abs() <= 2.0 * tolerance
                && 0.0 < own
                && own <= MOST_WORK * work;
            faults.extend((!holds).then(|| {
                format!(
                    "job {number}, {name}: {} by {} in {:.1} times the work",
                    found.status,
                    found.method,
                    own / work
                )
            }));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
