//! Why a problem has no solution: it is infeasible, it is unbounded, or its minimum is not attained.
//!
//! Most proofs are read from a method's [`iterates`]. The others come from a linear or conic program that always has a solution. The proofs are posed
//! and checked on the scaled problem, which differs from the original only by powers of two.

mod cone;
pub(super) mod elastic;
mod faces;
mod iterates;
mod rays;

use super::certificate::{Candidate, farkas_duals, separation};
use super::rewrite::{Rewriting, Scaling, ScalingMode, without_far_limits};
use super::task::Task;
use super::{Proof, Settings, Solution, Status};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::Halt;
use crate::method::Point;
use crate::method::accuracy::EXACT;
use crate::order::sort_by_number;
use crate::problem::{Constraints, Decay, Problem};
pub(super) use iterates::Inspector;

/// Rows that disagree by less than this do so through the rounding of `f64`, which does no harm.
const ROUNDING: f64 = 1e-13;
/// The least slope of a ray, and the least growth along one, that is not an error of its rows.
const LEAST_SLOPE: f64 = 1e2 * EXACT;
const LEAST_GROWTH: f64 = 1e4 * EXACT;

pub(super) type Auxiliary<'a> = dyn Fn(&Problem, &Settings) -> Option<Solution> + 'a;

/// For the auxiliary programs, whose data are near 1 and whose optimum is often 0.
fn settings() -> Settings {
    Settings { tolerance: 0.1 * EXACT, absolute_tolerance: 0.01 * EXACT, ..Settings::default() }
}

#[derive(Default)]
pub(super) struct Diagnosis {
    pub finding: Option<Finding>,
    /// The rows with their bounds moved so that they agree, if that takes less than the tolerance.
    pub relaxed: Option<Vec<Constraints>>,
}

pub(super) struct Finding {
    pub status: Status,
    /// In the variables or the rows of the problem as it was given.
    pub proof: Proof,
    /// The feasible point that a ray starts from.
    pub start: Option<Candidate>,
}

/// A task's problem in its units, and the same without its objective.
struct Scaled<'a> {
    task: &'a Task<'a>,
    scaling: Scaling,
    problem: Problem,
    bare: Problem,
}

impl<'a> Scaled<'a> {
    fn of(task: &'a Task<'a>) -> Self {
        let (scaling, problem) = Scaling::of(task.problem(), &task.certifier.units, ScalingMode::Full);
        // What is infeasible without its far bounds is so with them.
        let bare = elastic::feasibility(
            &without_far_limits(&problem, [&1.0.into(); 2])
                .map_or_else(|| problem.clone(), |opened| opened.1),
        );
        Self { task, scaling, problem, bare }
    }

    /// The finding, if y is a Farkas vector of the bare problem or of one around it. x is any point of that one's domain.
    fn infeasible(&self, outer: &Problem, x: &[f64], mut y: Vec<f64>) -> Option<Finding> {
        let margin = separation(outer, x, &mut y, EXACT)
            .filter(|&margin| faces::doubtful(outer, (x, &y), margin).is_empty())?;
        let Point { x, y, .. } = self.scaling.back(Point::new(x.to_vec(), y[..self.problem.rows()].to_vec()));
        let duals = farkas_duals(
            self.task.problem(),
            &x,
            y.into_iter().map(|y| y * self.scaling.objective).collect(),
        );
        let vector = self.task.formulation.exact.back_duals(duals).y;
        Some(Finding { status: Status::Infeasible, proof: Proof { vector, margin }, start: None })
    }

    /// The same from the point that is `nearest` to meeting the rows, or else without the cones that spoil its proof.
    fn infeasible_at(&self, mut nearest: Solution, solve: &Auxiliary<'_>) -> Option<Finding> {
        const MOST_ROUNDS: usize = 8;
        let mut outer = self.bare.clone();
        for _ in 0..MOST_ROUNDS {
            let (x, y) = (&nearest.x.as_slice()[..outer.variables], elastic::multipliers(&outer, &nearest));
            let finding = self.infeasible(&outer, x, y.clone());
            if finding.is_some() || nearest.objective <= EXACT {
                return finding;
            }
            // A run that has stalled far out does not tell which cones those are.
            let blocks = Some(faces::doubtful(&outer, (x, &y), 0.0)).filter(|blocks| !blocks.is_empty());
            outer = faces::outer_approximation(
                &outer,
                blocks.unwrap_or_else(|| (0..outer.blocks.len()).collect()),
            )?;
            nearest = solve(&elastic::nearest(&outer, &|_| 1.0), &settings())?;
        }
        None
    }

    /// A ray proves nothing until a point is known to be feasible. A large problem may take any method to find one.
    fn unbounded(
        &self,
        (ray, margin): (Vec<f64>, f64),
        is_large: bool,
        solve: &Auxiliary<'_>,
    ) -> Option<Finding> {
        let (task, mut settings) = (self.task, settings());
        let tolerance = task.certifier.tolerance.max(EXACT);
        let feasible = |x: Vec<f64>| {
            Some(task.certify(self.scaling.back(x.into())))
                .filter(|own| own.certificate.infeasibility <= tolerance)
        };
        (settings.tolerance, settings.resources.max_iterations) =
            (0.1 * tolerance, is_large.then_some(usize::MAX));
        let start = feasible(solve(&self.bare, &settings)?.x.data.into())?;
        let proof = Proof { vector: task.formulation.exact.back_ray(ray), margin };
        Some(Finding { status: Status::Unbounded, proof, start: Some(start) })
    }
}

/// The point of a scaled problem's domain that is nearest to meeting its rows, with their Farkas vector, if they are infeasible.
/// A loose solve mostly tells.
pub(super) fn farkas(bare: &Problem, weight: &dyn Fn(usize) -> f64, halt: &Halt) -> Option<Point> {
    let loose = Settings { tolerance: 1e3 * EXACT, absolute_tolerance: EXACT, ..Settings::default() };
    let mut weights = Vec::from_iter((0..bare.rows()).map(weight));
    for settings in [loose, settings()] {
        let nearest = super::auxiliary(&elastic::nearest(bare, &|row| weights[row]), &settings, halt)?;
        (nearest.objective > EXACT).then_some(())?;
        let (x, mut y) = (&nearest.x.as_slice()[..bare.variables], elastic::multipliers(bare, &nearest));
        if separation(bare, x, &mut y, EXACT).is_some() {
            return Some(Point::new(x.to_vec(), y));
        } else if !nearest.status.is_solved() {
            weights = elastic::levelled(bare, &y, weight);
        }
    }
    None
}

pub(super) fn diagnose(task: &Task<'_>, solve: &Auxiliary<'_>) -> Diagnosis {
    let (scaled, mut diagnosis) = (Scaled::of(task), Diagnosis::default());
    let Scaled { scaling, problem, bare, .. } = &scaled;
    let has_entries = bare.rows() > 0 && !bare.is_implicit();
    if let Some(nearest) =
        has_entries.then(|| solve(&elastic::nearest(bare, &|_| 1.0), &settings())).flatten()
    {
        let point = scaling.back(nearest.x.as_slice()[..problem.variables].to_vec().into()).x;
        let error = task.certifier.infeasibility(&point);
        log::debug!("the rows can be met to {error:.1e} of their sizes");
        let weights = (!nearest.status.is_solved() && error > task.certifier.tolerance)
            .then(|| elastic::levelled(bare, &elastic::multipliers(bare, &nearest), &|_| 1.0));
        let again = |weights: Vec<f64>| solve(&elastic::nearest(bare, &|row| weights[row]), &settings());
        diagnosis.finding =
            scaled.infeasible_at(nearest, solve).or_else(|| scaled.infeasible_at(again(weights?)?, solve));
        if ROUNDING < error && error <= task.certifier.tolerance {
            diagnosis.relaxed = Some(elastic::widened_to(task.problem(), &point));
        }
    }
    if diagnosis.finding.is_none() {
        let steep = steepest_ray(problem, solve)
            .map(|(ray, slope)| (scaling.back(ray.into()).x, -slope / scaling.objective));
        let ray = steep.or_else(|| level_ray(task, Decay::Logarithmic, solve));
        diagnosis.finding = ray.and_then(|ray| scaled.unbounded(ray, false, solve));
        diagnosis.relaxed.take_if(|_| diagnosis.finding.is_some());
    }
    diagnosis
}

/// A ray along which the scaled objective falls in proportion, and its slope.
fn steepest_ray(scaled: &Problem, solve: &Auxiliary<'_>) -> Option<(Vec<f64>, f64)> {
    /// The gap covers what the rows' errors could have gained. The slope must be this many times that.
    const CLEAR: f64 = 1e3;
    let rays = rays::steepest(scaled)?;
    let Solution { x, objective: slope, certificate, .. } = solve(&rays, &settings())?;
    log::debug!("the objective's steepest slope at infinity is {slope:.1e}");
    let gain =
        if certificate.infeasibility <= ROUNDING { 0.0 } else { CLEAR * certificate.gap * slope.abs() };
    let is_ray =
        rays.constraints.iter().all(|rows| misses(rows, x.as_slice(), &vec![1.0; x.len()]).is_empty());
    (is_ray && slope < -(gain + LEAST_SLOPE)).then(|| (x.data.into(), slope))
}

/// A ray along which no term rises and some escape in this way, and the sum of those ones' weights.
fn level_ray(task: &Task<'_>, escape: Decay, solve: &Auxiliary<'_>) -> Option<(Vec<f64>, f64)> {
    let (problem, units) = (
        &task.formulation.canonical,
        task.certifier.units.variables.to_vec(task.formulation.canonical.variables),
    );
    let (rays, growths) = rays::level(problem, &units, escape).filter(|_| task.certifier.convex)?;
    let ray = by_few_rows(&rays, &units, solve)?;
    let of_term = |(matrix, weights): &(_, Vec<f64>)| {
        product(matrix, Product::Plain, &ray)
            .into_iter()
            .zip(weights)
            .filter(|row| row.0 > LEAST_GROWTH)
            .map(|row| row.1)
            .sum::<f64>()
    };
    let weight: f64 = growths.iter().map(of_term).sum();
    (weight > 0.0).then_some((ray, weight))
}

/// The rows of a program of rays that a direction misses, for variables of these sizes: the worst first.
fn misses(rows: &Constraints, direction: &[f64], sizes: &[f64]) -> Vec<usize> {
    let squares: Vec<f64> = sizes.iter().map(|size| size * size).collect();
    let (values, squares) =
        (product(&rows.matrix, Product::Plain, direction), product(&rows.matrix, Product::Squared, &squares));
    let miss =
        |j: usize| (rows.lower.at(j) - values[j]).max(values[j] - rows.upper.at(j)) / squares[j].sqrt();
    let mut missed: Vec<usize> = (0..values.len()).filter(|&j| miss(j) > EXACT).collect();
    sort_by_number(&mut missed, |&j| -miss(j));
    missed
}

/// Solves a program of rays, unless its optimum is 0. A fit has far more rows than it takes to show
/// that, so only some are used at first, and then those that the answer misses.
fn by_few_rows(rays: &Problem, sizes: &[f64], solve: &Auxiliary<'_>) -> Option<Vec<f64>> {
    const MOST_ROUNDS: usize = 20;
    let batch = 4 * rays.variables + 100;
    let spread = |rows: &Constraints| (0..rows.rows()).step_by(rows.rows().div_ceil(batch)).collect();
    let mut used: Vec<Vec<usize>> = rays.constraints.iter().map(spread).collect();
    for _ in 0..MOST_ROUNDS {
        let some = |(rows, used): (&Constraints, &Vec<usize>)| Constraints {
            matrix: rows.matrix.select_rows(used),
            lower: rows.lower.select(used),
            upper: rows.upper.select(used),
        };
        let constraints = rays.constraints.iter().zip(&used).map(some).collect();
        let solution = solve(&Problem { constraints, ..rays.clone() }, &settings())
            .filter(|solution| solution.objective < -LEAST_GROWTH)?;
        let missed: Vec<_> =
            rays.constraints.iter().map(|rows| misses(rows, solution.x.as_slice(), sizes)).collect();
        if missed.iter().all(Vec::is_empty) {
            return Some(solution.x.data.into());
        }
        used.iter_mut().zip(missed).for_each(|(used, missed)| used.extend(missed.into_iter().take(batch)));
    }
    None
}

/// A bounded problem may still have no minimiser, and then its x says more about the tolerance than
/// about the data.
pub(super) fn warn_if_not_attained(task: &Task<'_>, solution: &Solution, solve: &Auxiliary<'_>) {
    let may_be = matches!(solution.status, Status::Optimal | Status::Stalled)
        && !task.problem().is_split()
        && rays::has_faded_term(task.given, solution.x.as_slice());
    if may_be && level_ray(task, Decay::ToZero, solve).is_some() {
        log::warn!(
            "the minimum is not attained: the objective keeps falling, ever more slowly, as x grows without bound, as it does when \
             classes are separable. The size of this x is set by the tolerance; bound it or add a penalty"
        );
    }
}
