//! Several starts of a problem that is not convex.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::rewrite::centre;
use super::task::{Request, Role};
use super::units::{Outliers, Units};
use super::{Device, Estimate, Placement, Placer, Solution, bounded, convexity, report, saved};
use crate::error::{Result, require};
use crate::geometry::combination;
use crate::method::{Driver, Point};
use crate::parallel;
use crate::problem::{Block, Posed, Problem, Shape, Simplices, Values};

/// A random point of the domain. Where kinks favour a sparse answer, only about the root of the variables leave them.
fn random_point(problem: &Problem, units: &Values, random: &mut ChaCha8Rng) -> Vec<f64> {
    let (mut x, (lower, upper)) = (centre(problem), problem.bounds());
    let kinks = problem.nonsmooth.iter().map(|term| &term.1).find(|sum| sum.matrix.is_none());
    let share = (4.0 / (problem.variables as f64).sqrt()).min(1.0);
    for Block { range, shape } in &problem.blocks {
        let own = &mut x[range.clone()];
        if let Shape::Box { .. } = shape {
            for (i, x) in range.clone().zip(own) {
                let rest = kinks.filter(|sum| sum.weight.at(i) != 0.0).map(|sum| sum.target.at(i));
                let (middle, reach) = rest.map_or((0.0, 3.0), |rest| (rest, 3.0 / share.sqrt()));
                let (middle, reach) = (middle.clamp(lower.at(i), upper.at(i)), reach * units.at(i));
                let is_bounded = upper.at(i) - lower.at(i) <= 1e3 * reach;
                let [low, high] = [(-reach, lower.at(i)), (reach, upper.at(i))].map(|(way, bound)| {
                    if is_bounded { bound } else { (middle + way).clamp(lower.at(i), upper.at(i)) }
                });
                *x = if rest.is_none() || random.random_bool(share) {
                    low + (high - low) * random.random::<f64>()
                } else {
                    middle
                };
            }
        } else if let Shape::Simplex { .. } | Shape::Simplices { .. } = shape {
            // Cubes of exponential numbers lie nearer to the faces, where such problems have their minima.
            own.iter_mut().for_each(|x| *x = (1.0 - random.random::<f64>()).ln().powi(3).abs());
            shape
                .budgets(own.len())
                .iter()
                .for_each(|own_budgets| Simplices::rescale(own_budgets, own, problem.share.ranks));
        } else if shape.has_oracle() {
            let (costs, step) =
                (Vec::from_iter(own.iter().map(|_| random.random::<f64>() - 0.5)), random.random::<f64>());
            own.copy_from_slice(&combination(1.0 - step, own, step, &shape.vertex(&costs)));
        } else if let Shape::Cone(cone) = shape {
            let way = Vec::from_iter(own.iter().map(|_| random.random::<f64>() - 0.5));
            own.copy_from_slice(&combination(1.0, own, 1.0 / (1.0 + 1.1 * cone.rate(own, &way)), &way));
        }
    }
    x
}

/// The best result from the usual start and from random ones, which run side by side on the CPU. Only the first is observed.
pub(super) fn best_of(request: Request<'_>, place: &Placer<'_>, driver: &mut Driver<'_>) -> Result<Solution> {
    let (Request { given, settings, .. }, halt) = (request, driver.halt);
    if let Some(solution) = report::of_crossed_bounds(given, settings, driver) {
        return Ok(solution);
    }
    let count = settings.starts.or(given.origin.starts).unwrap_or(1);
    if count <= 1 {
        return bounded::solve(request, place, driver);
    }
    require(!given.is_split(), format_args!("several starts do not run under MPI"))?;
    let request =
        Request { convex: request.convex.or_else(|| Some(convexity::is_convex(given, halt))), ..request };
    if request.convex == Some(true) {
        if request.role == Role::Single {
            log::warn!("`starts` is not used: the problem is convex, so one start finds its minimum");
        }
        return bounded::solve(request, place, driver);
    }
    let (units, max_iterations) =
        (Units::of(given, Outliers::StandForInfinity, halt).variables, driver.max_iterations);
    let mut on_the_cpu = settings.clone();
    on_the_cpu.resources.device = Device::Cpu;
    let rank = |own: &Solution| {
        let objective = if given.origin.posed == Posed::Minimum { own.objective } else { -own.objective };
        let is_feasible = own.certificate.infeasibility <= settings.tolerance && objective.is_finite();
        (own.proof.is_none(), !own.status.is_solved(), !is_feasible, objective)
    };
    let better = |best: Solution, other: Solution| if rank(&other) < rank(&best) { other } else { best };
    let other = |index: usize| {
        let mut random = ChaCha8Rng::seed_from_u64(settings.seed);
        random.set_stream(index as u64);
        let (start, own) = (Point::from(random_point(given, &units, &mut random)), halt.apart());
        let request = Request { settings: &on_the_cpu, earlier: Some(&start), role: Role::Member, ..request };
        let place = |_: Option<&Estimate>| Placement::quietly_on(None, &on_the_cpu.resources);
        // The objective may be infinite at a random point.
        bounded::solve(
            request,
            &place,
            &mut Driver { max_iterations, ..Driver::inner(settings.tolerance, &own) },
        )
        .ok()
    };
    // A wave's results are dropped before the next begins.
    let others = || {
        let waves = (1..count).step_by(4 * parallel::threads()).take_while(|_| !halt.is_due());
        let results = waves.flat_map(|first| {
            parallel::map((count - first).min(4 * parallel::threads()), |k| other(first + k))
        });
        results.flatten().reduce(better)
    };
    let mut rest = None;
    let first = rayon::in_place_scope(|scope| {
        scope.spawn(|_| rest = others());
        bounded::solve(request, place, driver)
    });
    let mut best = rest.into_iter().fold(first?, better);
    let y = best.multipliers.rows().take(given.rows());
    driver.save(|| saved::encode(given, &Point::new(best.x.as_slice().to_vec(), y.collect())));
    best.run.seconds = driver.started.elapsed().as_secs_f64();
    Ok(best)
}
