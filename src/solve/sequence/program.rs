//! A convex quadratic with bounds, rows and kinks, as the [active-set method](ActiveSet) takes it.

use std::sync::Arc;

use crate::backend::Product;
use crate::backend::cpu::multiply_add;
use crate::halt::Halt;
use crate::method::Point;
use crate::method::active_set::{ActiveSet, Breakpoint, SHIFT};
use crate::method::linalg::saddle::{Hessian, Triangle};
use crate::problem::{
    Block, Constraints, Csr, Kind, Kink, Matrix, PiecewiseLinear, Problem, Shape, Sum, limits,
};
use crate::solve::rewrite::{identity, keep_zeros, on_boxes_and_cones};
use crate::solve::units::Units;

#[derive(Clone)]
pub(super) struct Program {
    pattern: Arc<Pattern>,
    /// Its domain as bounds and rows, with the blocks that this came from.
    domain: Arc<(Problem, Vec<Block>)>,
    method: ActiveSet,
}

/// What must stay the same.
struct Pattern {
    problem: Problem,
    /// The variables, the rows that are no equalities, and the arguments of a term with kinks.
    lines: Csr,
    is_equality: Vec<bool>,
    /// The line of each breakpoint, and the side that a bound is on.
    breakpoints: Vec<(usize, bool)>,
}

/// The vectors that may change.
#[derive(Default)]
struct Vectors {
    is_equality: Vec<bool>,
    rhs: Vec<f64>,
    breakpoints: Vec<Breakpoint>,
}

fn as_rows(problem: &Problem) -> Arc<(Problem, Vec<Block>)> {
    let bare = Problem::on_blocks(problem.variables, problem.blocks.clone());
    Arc::new((on_boxes_and_cones(&bare), bare.blocks))
}

fn all_rows<'a>(problem: &'a Problem, domain: &'a Problem) -> impl Iterator<Item = &'a Constraints> {
    problem.constraints.iter().chain(&domain.constraints)
}

impl Vectors {
    fn of(problem: &Problem, domain: &Problem) -> Self {
        let (mut own, n) = (Self::default(), domain.variables);
        own.breakpoints.reserve(2 * n);
        let mut bound = |line: usize, lower: f64, upper: f64| {
            let sides = [(lower, 0.0, f64::INFINITY), (upper, f64::NEG_INFINITY, 0.0)];
            let finite = sides.into_iter().filter(|side| side.0.is_finite());
            own.breakpoints.extend(finite.map(|(at, least, most)| Breakpoint { line, at, least, most }));
        };
        let (lower, upper) = limits(&domain.blocks);
        (0..n).for_each(|i| bound(i, lower.at(i), upper.at(i)));
        let mut line = n;
        for [lower, upper] in problem.row_bounds().chain(domain.row_bounds()) {
            own.is_equality.push(lower == upper);
            if lower == upper {
                own.rhs.push(lower);
            } else {
                bound(line, lower, upper);
                line += 1;
            }
        }
        for (term, kinks) in
            problem.nonsmooth.iter().filter_map(|term| Some((term, PiecewiseLinear::of(term)?)))
        {
            let first = if term.1.matrix.is_some() { line } else { 0 };
            own.breakpoints.extend((0..term.1.len(problem.variables)).map(|j| Breakpoint {
                line: first + j,
                at: kinks.at.at(j),
                least: -kinks.above.at(j),
                most: -kinks.below.at(j),
            }));
        }
        own
    }

    fn sides(&self) -> impl Iterator<Item = (usize, bool)> {
        self.breakpoints.iter().map(|own| (own.line, own.least.is_finite()))
    }
}

/// −q, for the objective ½xᵀHx + qᵀx.
pub(super) fn descent(problem: &Problem) -> Vec<f64> {
    let mut descent = vec![0.0; problem.variables];
    for term in &problem.terms {
        let own = &mut descent[..];
        match term {
            Kind::Linear { coefficients } => {
                own.iter_mut().enumerate().for_each(|(i, own)| *own -= coefficients.at(i))
            }
            Kind::Sum(Sum { matrix: Some(matrix), target, weight, .. }) => {
                match (target.count(), weight.count()) {
                    (Some(_), None) => {
                        multiply_add(matrix, Product::Transposed, weight.at(0), target.stored(), own)
                    }
                    _ => {
                        let weighted = target.zip(weight, |a, b| a * b).to_vec(matrix.nrows());
                        multiply_add(matrix, Product::Transposed, 1.0, &weighted, own)
                    }
                }
            }
            Kind::Sum(sum) => {
                own.iter_mut().enumerate().for_each(|(i, own)| *own += sum.weight.at(i) * sum.target.at(i))
            }
            _ => {}
        }
    }
    descent
}

/// Whether two problems have the same quadratics, whatever their other terms.
pub(super) fn have_equal_quadratics(a: &Problem, b: &Problem) -> bool {
    let are_equal = |pair: (&Kind, &Kind)| match pair {
        (Kind::Quadratic { matrix: a, weight: u }, Kind::Quadratic { matrix: b, weight: v }) => {
            u == v && a.equals(b)
        }
        (Kind::Quadratic { .. }, _) | (_, Kind::Quadratic { .. }) => false,
        _ => true,
    };
    a.terms.len() == b.terms.len() && a.terms.iter().zip(&b.terms).all(are_equal)
}

/// Whether two programs have the same Hessian and the same lines.
pub(super) fn have_equal_matrices(a: &Problem, b: &Problem) -> bool {
    let of_sums = |a: &Sum, b: &Sum| match (&a.matrix, &b.matrix) {
        (Some(a), Some(b)) => a.equals(b),
        (a, b) => a.is_none() && b.is_none(),
    };
    let of_terms = |(a, b): (&Kind, &Kind)| match (a.as_sum(), b.as_sum()) {
        (Some(a), Some(b)) => a.weight.equals(&b.weight) && of_sums(a, b),
        (a, b) => a.is_none() && b.is_none(),
    };
    let counts = |own: &Problem| [own.variables, own.nonsmooth.len(), own.constraints.len()];
    counts(a) == counts(b)
        && have_equal_quadratics(a, b)
        && a.terms.iter().zip(&b.terms).all(of_terms)
        && a.nonsmooth.iter().zip(&b.nonsmooth).all(|(a, b)| of_sums(&a.1, &b.1))
        && a.constraints.iter().zip(&b.constraints).all(|(a, b)| a.matrix.equals(&b.matrix))
}

impl Program {
    /// Whether a convex problem is one. Its kinks are those that a certificate takes as they are.
    pub fn takes(problem: &Problem) -> bool {
        let is_polyhedral = |shape: &Shape| !shape.is_conic() && !shape.is_own();
        let is_finite = |term: &Kind| match term {
            Kind::Linear { coefficients } => coefficients.all(f64::is_finite),
            _ => term.is_quadratic(),
        };
        let are_kinks_plain = match &problem.nonsmooth[..] {
            [] => true,
            [(Kink::Linear(_), _)] => problem.is_on_a_box(),
            _ => false,
        };
        are_kinks_plain
            && problem.bounded.is_empty()
            && problem.terms.iter().all(is_finite)
            && problem.blocks.iter().all(|block| is_polyhedral(&block.shape))
            && !problem.is_implicit()
            && !problem.is_split()
    }

    /// The number of its lines, and of those that are at a breakpoint at x, given the rows' multipliers.
    pub fn lines_at(problem: &Problem, Point { x, y, .. }: &Point) -> [f64; 2] {
        let ((lower, upper), kinks) = (limits(&problem.blocks), problem.kinks());
        let is_held = |i: &usize| {
            [lower.at(*i), upper.at(*i)].contains(&x[*i])
                || kinks.as_ref().is_some_and(|own| own.at.at(*i) == x[*i])
        };
        let ranges = || problem.row_bounds().enumerate().filter(|(_, [lower, upper])| lower < upper);
        let binding = ranges().filter(|row| y.get(row.0).is_some_and(|&y| y != 0.0)).count();
        let arguments = problem.composite_kinks().map_or(0, |own| own.2.nrows());
        let held = (0..x.len()).filter(is_held).count() + binding + arguments;
        [x.len() + ranges().count() + arguments, held.min(x.len())].map(|count| count as f64)
    }

    /// Nothing if its factorisation takes more flops than the budget.
    pub fn new(problem: &Problem, units: &Units, budget: f64, halt: &Halt) -> Option<Self> {
        let (domain, mut hessian) = (as_rows(problem), Hessian::default());
        let (vectors, n) = (Vectors::of(problem, &domain.0), domain.0.variables);
        for term in &problem.terms {
            match term {
                Kind::Quadratic { matrix, weight } => hessian.quadratics.push((*weight, matrix.clone())),
                Kind::Sum(sum) => hessian.products.push((
                    sum.matrix.clone().unwrap_or_else(|| identity(problem.variables)),
                    sum.weight.to_vec(sum.len(problem.variables)),
                )),
                _ => {}
            }
        }
        let (mut lines, mut equalities) = (identity(n).sparse_rows().into_owned(), Csr::with_width(n));
        let matrices = all_rows(problem, &domain.0).map(|rows| &rows.matrix);
        let mut is_equality = vectors.is_equality.iter();
        for rows in
            matrices.chain(problem.nonsmooth.iter().flat_map(|term| &term.1.matrix)).map(Matrix::sparse_rows)
        {
            for row in 0..rows.rows() {
                if is_equality.next() == Some(&true) { &mut equalities } else { &mut lines }
                    .push_row(rows.row(row));
            }
        }
        let mut sizes = units.variables.to_vec(problem.variables);
        sizes.resize(n, sizes.iter().sum::<f64>() / sizes.len() as f64);
        let triangle = Triangle::new(&hessian, &equalities, &sizes, units.objective_scale, halt);
        let method =
            ActiveSet::new(triangle.factorise(SHIFT, true, budget, halt)?, &lines, vectors.breakpoints.len());
        let (breakpoints, is_equality) = (vectors.sides().collect(), vectors.is_equality);
        Some(Self {
            pattern: Arc::new(Pattern { problem: problem.clone(), lines, is_equality, breakpoints }),
            domain,
            method,
        })
    }

    pub fn reads(&self) -> f64 {
        self.method.reads()
    }

    pub fn changes(&self) -> usize {
        self.method.changes
    }

    pub fn fits(&self, problem: &Problem) -> bool {
        let (ours, theirs) = (&self.pattern.problem.blocks, &problem.blocks);
        let is_alike = |(a, b): (&Block, &Block)| {
            a.range == b.range
                && match (&a.shape, &b.shape) {
                    (Shape::Simplices { sizes: a, .. }, Shape::Simplices { sizes: b, .. }) => a == b,
                    (a, b) => std::mem::discriminant(a) == std::mem::discriminant(b),
                }
        };
        ours.len() == theirs.len()
            && ours.iter().zip(theirs).all(is_alike)
            && have_equal_matrices(&self.pattern.problem, problem)
    }

    /// The answer to a problem that [fits](Self::fits), for a certificate to check, and the work that it took.
    pub fn solve(&mut self, problem: &Problem, budget: f64, halt: &Halt) -> Option<(Point, f64)> {
        if !self.domain.1.iter().zip(&problem.blocks).all(|(a, b)| a.shape.equals(&b.shape)) {
            self.domain = as_rows(problem);
        }
        let (Pattern { lines, is_equality, breakpoints: sides, .. }, n) =
            (&*self.pattern, self.domain.0.variables);
        let vectors = Vectors::of(problem, &self.domain.0);
        (vectors.is_equality == *is_equality && vectors.sides().eq(sides.iter().copied())).then_some(())?;
        let mut descent = descent(problem);
        descent.resize(n, 0.0);
        let work =
            self.method.solve(descent.into_iter().chain(vectors.rhs), &vectors.breakpoints, budget, halt)?;

        let (mut x, mut of_lines) =
            (Vec::from_iter((0..n).map(|i| self.method.value(i))), vec![0.0; lines.rows()]);
        for (k, own) in vectors.breakpoints.iter().enumerate().filter(|own| own.1.line >= n) {
            of_lines[own.line] += self.method.multiplier(k, own);
        }
        let held = self.method.working_set().iter().map(|&k| &vectors.breakpoints[k]);
        for own in held.filter(|own| lines.span(own.line).len() == 1) {
            lines.row(own.line).filter(|entry| entry.1 != 0.0).for_each(|(i, entry)| x[i] = own.at / entry);
        }
        keep_zeros(problem, &mut x);
        x.truncate(problem.variables);
        problem.blocks.iter().for_each(|block| block.shape.settle(&mut x[block.range.clone()]));
        let (mut nodes, mut others) = (n.., of_lines[n..].iter().copied());
        let of_row = |&is_equality: &bool| {
            if is_equality { nodes.next().map(|node| -self.method.value(node)) } else { others.next() }
        };
        let mut y = Vec::from_iter(is_equality.iter().filter_map(of_row));
        y.truncate(problem.rows());
        let slopes =
            problem.composite_kinks().map(|_| (problem.terms.len(), others.map(|own| -own).collect()));
        Some((Point { x, y, slopes: slopes.into_iter().collect() }, work))
    }
}
