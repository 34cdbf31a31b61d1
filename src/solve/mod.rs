//! From a problem and settings to a certified solution.

mod certificate;
mod choice;
mod convexity;
mod lift;
mod placement;
mod settings;
mod solution;
#[cfg(test)]
mod tests;

use certificate::{Judged, judge};
use lift::Lifted;
pub(crate) use placement::{Place, Placement};
pub(crate) use settings::require;
pub use settings::{Barrier, Device, Method, Precision, Resources, Settings};
pub use solution::{Certificate, Multipliers, Run, Solution, Status};

use crate::backend::Backend;
use crate::error::{Error, Result};
use crate::method::{Driver, Form, Infinite, Model, Point, Progress, Solver, Stop};
use crate::problem::{Kind, Matrix, Part, Problem};

/// Solves a problem. Reaching a limit is not an error: the [`Solution`] says how the run ended.
pub fn solve(problem: &Problem, settings: &Settings) -> Result<Solution> {
    solve_with(problem, settings, |_| {})
}

/// Like [`solve`], and calls `observer` at every iteration.
pub fn solve_with(
    problem: &Problem,
    settings: &Settings,
    mut observer: impl FnMut(&Progress) + Send,
) -> Result<Solution> {
    run(problem, settings, &mut observer, &|work| Placement::new(&settings.resources, work))
}

fn run(
    problem: &Problem,
    settings: &Settings,
    observer: &mut (dyn FnMut(&Progress) + Send),
    place: &(dyn Fn(usize) -> Result<Placement> + Sync),
) -> Result<Solution> {
    settings.validate()?;
    settings.resources.drive(settings.tolerance, observer, |driver| {
        let lifted = Lifted::new(problem);
        let methods = choice::methods(settings.method, &lifted.form)?;
        let placement = place(device_work(methods[0], &lifted.form))?;
        Solve { problem, settings, lifted }.run(&methods, placement, driver)
    })
}

/// The numbers that an iteration reads on the device, if a GPU can gain from them at all. It cannot
/// with an objective on the host, or in the few passes of a working set, which an upload outweighs.
fn device_work(method: Method, form: &Form) -> usize {
    let matrices = form
        .terms
        .iter()
        .filter_map(Kind::matrix)
        .chain(form.equalities.iter().map(|equalities| &equalities.matrix));
    let gains =
        method != Method::FwCorrective && !form.terms.iter().any(|term| matches!(term, Kind::Custom(_)));
    if gains { 10 * form.variables + matrices.map(Matrix::stored).sum::<usize>() } else { 0 }
}

struct Solve<'a> {
    problem: &'a Problem,
    settings: &'a Settings,
    lifted: Lifted<'a>,
}

/// The end of one method's run in one place.
struct Outcome {
    stop: Stop,
    judged: Judged,
    /// The same point in standard form, if the run stalled and another may go on from it.
    point: Option<Point>,
}

impl Solve<'_> {
    /// Goes on from a stall in the next place and, after the last, afresh with the next method.
    fn run(&self, methods: &[Method], mut placement: Placement, driver: &mut Driver<'_>) -> Result<Solution> {
        let last_place = placement.places[placement.places.len() - 1];
        let mut attempts: Vec<_> = placement.places.iter().map(|&place| (methods[0], place, true)).collect();
        attempts.extend(methods[1..].iter().map(|&method| (method, last_place, false)));
        if methods == [Method::BarrierNewton] && (attempts.len() > 1 || self.problem.start.is_some()) {
            // A start too near the boundary can trap an interior method.
            attempts.push((Method::BarrierNewton, last_place, false));
        }
        let (mut given, mut best, mut stop) =
            (self.lifted.start(), None::<(Method, Place, Judged)>, Stop::Stalled);
        for (method, place, warm) in attempts {
            log::debug!("{method} on {place:?} from iteration {}", driver.iterations);
            let given_now = given.take().filter(|_| warm);
            let (place, outcome) =
                placement.run(place, |backend| self.attempt(method, backend, given_now.as_ref(), driver))?;
            let outcome = match outcome {
                Ok(outcome) => outcome,
                // Data beyond the range of f32 can look infinite.
                Err(_) if place != last_place && place != Place::Cpu => continue,
                Err(infinite) => return Err(self.explain(infinite)),
            };
            (stop, given) = (outcome.stop, outcome.point.or(given_now));
            if best
                .as_ref()
                .is_none_or(|best| outcome.judged.certificate.error() <= best.2.certificate.error())
            {
                best = Some((method, place, outcome.judged));
            }
            if stop != Stop::Stalled || best.as_ref().is_some_and(|best| self.passes(&best.2)) {
                break;
            }
        }
        let (method, place, judged) = best.expect("the last attempt ends in an outcome or an error");
        let solved = if self.lifted.form.convex { Status::Optimal } else { Status::Stationary };
        let status = if self.passes(&judged) { solved } else { Status::unsolved(stop) };
        let Judged { x, objective, certificate, multipliers } = judged;
        Ok(Solution {
            status,
            objective,
            x: x.into(),
            multipliers,
            certificate,
            method,
            run: placement.account(place, driver),
        })
    }

    fn passes(&self, judged: &Judged) -> bool {
        judged.certificate.error() <= self.settings.tolerance
    }

    fn attempt(
        &self,
        method: Method,
        backend: &dyn Backend,
        given: Option<&Point>,
        driver: &mut Driver<'_>,
    ) -> Result<Outcome, Infinite> {
        let model = Model::new(backend, &self.lifted.form, driver.halt);
        let mut solver = choice::start(method, &model, self.settings, given)?;
        let settled = |solver: &dyn Solver| {
            let mut point = solver.point();
            self.lifted.settle(&mut point.x);
            point
        };
        let judge = |Point { x, y }| judge(self.problem, self.lifted.restore(x), y);
        let mut certified = None;
        let stop = driver.run(&mut *solver, |solver| {
            certified = Some(judge(settled(solver))).filter(|judged| self.passes(judged));
            certified.is_some()
        });
        if let Some(judged) = certified {
            return Ok(Outcome { stop, judged, point: None });
        }
        let point = settled(&*solver);
        drop(solver);
        let kept = (stop == Stop::Stalled && point.x.iter().chain(&point.y).all(|value| value.is_finite()))
            .then(|| point.clone());
        Ok(Outcome { stop, judged: judge(point), point: kept })
    }

    fn explain(&self, Infinite { term, row }: Infinite) -> Error {
        let name = self.problem.terms[term].name();
        let cause = match row {
            Some(row) => format!(
                "{name} is infinite on the whole domain, or finite only on its edge: no point brings every argument into its range \
                 (at the centre, the first to miss it is that of row {})",
                row + 1
            ),
            None => {
                format!("{name} is not finite at the centre of the domain; give a `start` at which it is")
            }
        };
        self.problem.origin.blame(Part::Term(term), Error::input(cause))
    }
}
