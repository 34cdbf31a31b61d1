//! A solve's checkpoints and warm starts. A checkpoint holds x and y for the problem as it was
//! given, so it depends on no method, rewriting or number of ranks.

use std::path::Path;

use super::Settings;
use super::rewrite::centre;
use crate::error::{Result, ensure};
use crate::method::{Driver, Point};
use crate::problem::{Posed, Problem};
use crate::storage::{Checkpoint, Decoder, Encoder, Job};

/// The body of a checkpoint, unless the point is of no use. Every rank must call it.
pub(super) fn encode(problem: &Problem, Point { x, y, .. }: &Point) -> Option<Encoder> {
    let x = problem.joined(x.clone());
    let mut body = Encoder::default();
    body.numbers(&x);
    body.numbers(y);
    x.iter().chain(y).all(|value| value.is_finite()).then_some(body)
}

fn decode(body: &mut Decoder<'_>) -> Result<Point> {
    Ok(Point::new(body.numbers()?, body.numbers()?))
}

/// The x of any problem's checkpoint.
pub(crate) fn read_point(path: &Path) -> Result<Vec<f64>> {
    Ok(Checkpoint::read(path, Job::Solve)?.decode(decode)?.x)
}

/// Opens the run's checkpoints, and returns the point of the one that it resumes, or else its warm start.
pub(super) fn earlier_point(
    problem: &Problem,
    settings: &Settings,
    driver: &mut Driver<'_>,
) -> Result<Option<Point>> {
    match settings.resources.open_checkpoints(Job::Solve, || problem.fingerprint(), driver)? {
        Some(checkpoint) => resumed(problem, &checkpoint).map(Some),
        None => settings.warm_start.as_ref().map(|x| warm(problem, x.as_slice())).transpose(),
    }
}

fn resumed(problem: &Problem, checkpoint: &Checkpoint) -> Result<Point> {
    checkpoint.decode(|body| {
        let Point { x, y, .. } = decode(body)?;
        Decoder::require(x.len() == problem.all_variables() && y.len() == problem.rows())?;
        Ok(Point::new(own_part(problem, &x), y))
    })
}

pub(super) fn warm(problem: &Problem, x: &[f64]) -> Result<Point> {
    ensure!(
        problem.origin.posed != Posed::Dual,
        "an SDPA problem is solved through its dual, of which x gives no start"
    );
    ensure!(
        x.len() == problem.variables(),
        "the warm start has {} entries, but there are {} variables",
        x.len(),
        problem.variables()
    );
    ensure!(x.iter().all(|x| x.is_finite()), "the warm start has an entry that is not finite");
    Ok(own_part(problem, x).into())
}

/// This rank's variables, moved into the domain.
fn own_part(problem: &Problem, x: &[f64]) -> Vec<f64> {
    let (mut x, centre) = (x.to_vec(), centre(problem));
    if let [only] = &problem.blocks[..]
        && problem.is_split()
    {
        // The lifted form's own bounds and total settle it.
        return x[problem.first_variable()..][..only.range.len()].to_vec();
    }
    for block in &problem.blocks {
        let part = &mut x[block.range.clone()];
        block.shape.settle(part);
        if block.shape.is_beyond_settling(part) {
            part.copy_from_slice(&centre[block.range.clone()]);
        }
    }
    x
}
