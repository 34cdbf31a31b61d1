//! The work of a working set with each of its inner solvers.

use super::coordinates::{self, ROWS_PER_DOUBLING};
use super::rounds::{Inner, WorkingSet};
use super::selection::batch;
use crate::backend::cpu::CACHED;
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::{
    Access, CostEstimate, Course, Description, Family, Kinks, Recasting, Structure, pdhg, unless,
};
use crate::problem::{Kind, Matrix, Problem};

/// The rounds of the barrier method: on simplices alone, with rows, and on a linear program with dense rows, whose
/// vertices give multipliers that swing about.
const LIKELY_ROUNDS: [f64; 3] = [5.0, 12.0, 60.0];
/// The passes that coordinate descent and the network simplex method are likely to amount to.
const LIKELY_PASSES: f64 = 100.0;
/// Coordinate descent on sparse columns keeps one core waiting on memory, for this many times a product's time.
const SCATTERED: f64 = 8.0;

/// With the barrier method as its inner solver, which takes any problem.
pub(crate) static WORKING_SET: Description = Description {
    variants: &[&NETWORK, &COORDINATES, &GRAM, &FIRST_ORDER, &QUASI_NEWTON, &super::summands::SUMMANDS],
    estimate: |structure| {
        let (problem, n, is_linear) = (structure.problem, structure.variables(), structure.is_linear());
        // Between two bounds, half of a linear program's variables may have to cross over.
        let is_boxed = is_linear && (!problem.nonsmooth.is_empty() || problem.bounds().1.all(f64::is_finite));
        let of_fits = problem.terms.iter().filter_map(Kind::matrix).map(Matrix::nrows).sum::<usize>() / 2;
        let working = if is_boxed { n } else { (2 * batch(n) + 6 * structure.plain_rows() + of_fits).min(n) };
        let rounds = LIKELY_ROUNDS[1 + usize::from(is_linear && has_a_dense_matrix(structure))];
        let is_the_one = structure.plain_rows() as f64 > ROWS_PER_DOUBLING
            || !coordinates::suit(&problem.terms, problem.rows() > 0) && !suits_quasi_newton(structure);
        (is_the_one && is_promising(structure) && !is_for_frank_wolfe(structure)).then(|| {
            by_the_barrier(
                structure,
                rounds,
                working,
                "few rows leave most of the variables at rest, and the barrier method solves for the others",
            )
        })
    },
    ..with(|model, launch| WorkingSet::start(model, launch, Inner::Barrier))
};

static NETWORK: Description = Description {
    estimate: |structure| {
        let (problem, most) = (structure.problem, if structure.budgets().is_some() { 1 } else { 2 });
        (structure.is_linear()
            && problem.nonsmooth.is_empty()
            && is_promising(structure)
            && has_short_columns(problem, most))
        .then(|| CostEstimate {
            work: LIKELY_PASSES * structure.pass(),
            course: Course::Erratic,
            reason: "each variable joins two rows, as an arc does in the network simplex method",
        })
    },
    ..with(|model, launch| WorkingSet::start(model, launch, Inner::Network))
};

static COORDINATES: Description = Description {
    groups: Kinks::Separable,
    roots: Kinks::Separable,
    needs_scaling: |problem| {
        // The search for a start inside a function's domain is a barrier solve.
        let has_floor = problem.terms.iter().filter_map(Kind::as_sum).any(|sum| sum.floor().is_some());
        has_floor || !problem.is_on_a_box() || problem.rows() > 0
    },
    estimate: |structure| {
        let (problem, rows) = (structure.problem, structure.plain_rows());
        // One core that waits on memory at every step is slower than products, which all cores share.
        let is_scattered = |matrix: &Matrix| matrix.is_sparse() && matrix.nrows() > 4 * CACHED;
        let is_slow = problem.nonsmooth.is_empty() && rows == 0 && structure.matrices().any(is_scattered);
        // The dual of a dense fit has a Hessian of low rank, and most of its variables must cross their box.
        let is_dense_dual = !std::ptr::eq(problem, structure.primal) && has_a_dense_matrix(structure);
        let passes = LIKELY_PASSES
            * if is_slow || is_dense_dual { 2.0 + SCATTERED } else { 1.0 + rows as f64 / ROWS_PER_DOUBLING };
        suits_coordinates(structure).then(|| CostEstimate {
            work: passes * structure.condition() * structure.pass(),
            course: Course::Steady,
            reason: "most variables of a convex fit often rest, and coordinate descent solves for the others",
        })
    },
    ..with(|model, launch| WorkingSet::start(model, launch, Inner::Coordinates))
};

/// Coordinate descent on the Gram matrix of a tall fit, where a Newton step on the free variables is cheap too.
static GRAM: Description = Description {
    recasting: Recasting::Gram,
    estimate: |structure| {
        let (problem, n) = (structure.problem, structure.variables() as f64);
        let fits = problem.terms.iter().filter_map(Kind::as_tall_fit).map(|fit| fit.1.reads()).sum::<f64>();
        // A member of a sweep starts near its answer.
        let forming = fits * n / FLOPS_PER_READ * if structure.is_repeated { 8.0 } else { 1.0 };
        (fits > 0.5 * structure.pass() && suits_coordinates(structure)).then(|| CostEstimate {
            work: forming + LIKELY_PASSES * (structure.pass() - fits + n * n),
            course: Course::Erratic,
            reason: "a tall fit is its Gram matrix, on which coordinate descent and an active set are cheap",
        })
    },
    ..COORDINATES
};

static QUASI_NEWTON: Description = Description {
    host_share: |_| 0.2,
    estimate: |structure| {
        suits_quasi_newton(structure).then(|| CostEstimate {
            work: 2.0 * LIKELY_PASSES * structure.pass(),
            course: Course::Steady,
            reason: "most variables often rest at their kinks, and L-BFGS solves for the others",
        })
    },
    ..with(|model, launch| WorkingSet::start(model, launch, Inner::QuasiNewton))
};

static FIRST_ORDER: Description = Description {
    access: Access::Entries,
    // Of the inner solvers, only this one runs on a device.
    host_share: |_| 0.1,
    estimate: |structure| {
        // A working set has a few variables for each row of any matrix, and its rounds lose some of what that saves.
        let share = 5.0 * structure.matrices().map(Matrix::nrows).sum::<usize>() as f64
            / structure.variables() as f64;
        let is_program = structure.problem.terms.iter().all(Kind::is_quadratic);
        let work = pdhg::work(structure)
            .filter(|_| is_program && share <= 1.0 && may_be_sparse(structure))?
            * share.max(0.25);
        Some(CostEstimate {
            work,
            course: Course::Steady,
            reason: "its rows leave most of the variables at rest, and pdhg solves for the others",
        })
    },
    ..with(|model, launch| WorkingSet::start(model, launch, Inner::FirstOrder))
};

pub(crate) static FW_CORRECTIVE: Description = Description {
    obstacle: |structure, _| {
        unless(structure.simplices().is_none(), "its working set needs simplices or an l1-ball")
            .or_else(|| structure.obstacle_to(Family::Oracle))
    },
    can_be_split: true,
    kinks: Kinks::None,
    estimate: |structure| {
        let working = 2 * (batch(structure.variables()) + structure.simplices()?);
        (may_be_sparse(structure) && structure.is_coupled() && 2 * working <= structure.variables()).then(
            || {
                by_the_barrier(
                    structure,
                    LIKELY_ROUNDS[0],
                    working,
                    "a convex fit on simplices often uses few of its variables",
                )
            },
        )
    },
    ..with(|model, launch| WorkingSet::start(model, launch, Inner::Coordinates))
};

const fn with(start: crate::method::description::Start) -> Description {
    Description {
        access: Access::Columns,
        kinks: Kinks::Separable,
        slowness: |structure| {
            if structure.problem.rows() == 0 && !has_a_dense_matrix(structure) { SCATTERED } else { 1.0 }
        },
        host_share: |_| 1.0,
        dispatches_per_pass: 10.0,
        round_trips_per_pass: 0.3,
        ..Description::of(Family::Plain, start)
    }
}

fn by_the_barrier(
    structure: &Structure<'_>,
    rounds: f64,
    working: usize,
    reason: &'static str,
) -> CostEstimate {
    CostEstimate {
        work: rounds * (2.0 * structure.pass() + structure.newton_work(Some(working))),
        course: Course::Erratic,
        reason,
    }
}

fn may_be_sparse(structure: &Structure<'_>) -> bool {
    let has_rests = !structure.problem.nonsmooth.is_empty() || structure.any_shape(|shape| !shape.is_free());
    has_rests && structure.convex && !structure.problem.terms.iter().any(Kind::repels_bounds)
}

/// The inner solvers of the host leave a GPU idle, so that takes another method if any keeps the kinks.
fn is_promising(structure: &Structure<'_>) -> bool {
    may_be_sparse(structure) && !(structure.prefers_device && structure.problem.nonsmooth.is_empty())
}

/// A fit with a concave penalty has a stationary point at the cost of a lasso.
fn suits_coordinates(structure: &Structure<'_>) -> bool {
    let problem = structure.problem;
    let is_concave = coordinates::has_a_concave_penalty(&problem.terms) || structure.has_shrinkage();
    let has_rests = is_promising(structure)
        || is_concave && !problem.nonsmooth.is_empty() && !problem.terms.iter().any(Kind::repels_bounds);
    coordinates::suit(&problem.terms, structure.plain_rows() > 0)
        && has_rests
        && !is_for_frank_wolfe(structure)
}

fn suits_quasi_newton(structure: &Structure<'_>) -> bool {
    let problem = structure.problem;
    structure.is_opaque() && problem.is_on_a_box() && problem.rows() == 0 && !problem.nonsmooth.is_empty()
}

fn is_for_frank_wolfe(structure: &Structure<'_>) -> bool {
    structure.budgets().is_some() && structure.problem.rows() == 0
}

fn has_a_dense_matrix(structure: &Structure<'_>) -> bool {
    !structure.matrices().all(Matrix::is_sparse)
}

/// Whether the rows are sparse, and no variable is in more than so many of them.
fn has_short_columns(problem: &Problem, most: usize) -> bool {
    let matrices = || problem.constraints.iter().map(|rows| &rows.matrix);
    if problem.rows() == 0 || matrices().map(Matrix::stored).sum::<usize>() > most * problem.variables {
        return false;
    }
    let mut counts = vec![0u8; problem.variables];
    for matrix in matrices() {
        matrix
            .sparse_rows()
            .indices
            .iter()
            .for_each(|&col| counts[col as usize] = counts[col as usize].saturating_add(1));
    }
    counts.into_iter().max() <= Some(most as u8)
}
