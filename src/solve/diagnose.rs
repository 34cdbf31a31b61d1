//! Why a run stalled: looks for a proof that the problem is infeasible or unbounded.
//!
//! Each comes from a small linear program that always has a solution. Both are posed and checked
//! on the equilibrated problem, which differs from the original only by powers of two.

use super::certificate::separation;
use super::rewrite::{Scaling, bare, with_elastic_rows, with_only_rays};
use super::{Proof, Solution, Status};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::problem::{Cone, Problem, Shape};

/// The relative error to which a proof's equations must hold.
const EXACT: f64 = 1e-9;

/// The error of the rows up to which the start of a ray counts as feasible.
pub(super) const FEASIBLE: f64 = 1e-8;

/// `problem` is smooth. `solve` runs the barrier method on an auxiliary problem to a given tolerance.
pub(super) fn diagnose(
    problem: &Problem,
    solve: &mut dyn FnMut(&Problem, f64) -> Option<Solution>,
) -> Option<Finding> {
    if problem
        .blocks
        .iter()
        .any(|block| matches!(block.shape, Shape::Oracle(_) | Shape::Cone(Cone::Custom(_))))
    {
        return None;
    }
    let scaling = Scaling::new(problem);
    let scaled = scaling.apply(problem);
    let unscale = |values: &[f64], scales: &[f64]| {
        values.iter().zip(scales).map(|(value, scale)| value * scale).collect::<Vec<f64>>()
    };
    let mut feasible = None;
    if !scaled.constraints.is_empty() {
        let nearest = solve(&with_elastic_rows(&scaled), 0.01 * EXACT)?;
        let (x, mut y) =
            (&nearest.x.as_slice()[..scaled.variables], nearest.multipliers.inequalities.as_slice().to_vec());
        log::debug!("least error of the rows: {:.2e}, {:?}", nearest.objective, nearest.certificate);
        if let Some(margin) = separation(&scaled, x, &mut y, EXACT) {
            return Some(Finding {
                status: Status::Infeasible,
                proof: Proof { vector: unscale(&y, &scaling.rows), margin },
                point: None,
            });
        }
        feasible = Some(unscale(x, &scaling.columns));
    }
    let rays = with_only_rays(&scaled)?;
    let steepest = solve(&rays, 0.01 * EXACT)?;
    let (ray, slope) = (&steepest.x.as_slice()[..scaled.variables], steepest.objective);
    log::debug!("steepest slope at infinity: {slope:.2e}, {:?}", steepest.certificate);
    let is_ray = rays.constraints.iter().all(|rows| {
        let (values, squares) = (
            product(&rows.matrix, Product::Plain, ray),
            product(&rows.matrix, Product::Squared, &vec![1.0; ray.len()]),
        );
        (0..values.len()).all(|j| {
            (rows.lower.at(j) - values[j]).max(values[j] - rows.upper.at(j)) <= EXACT * squares[j].sqrt()
        })
    });
    // The gap covers what the rows' errors could have gained, if they are more than rounding.
    let gain = if steepest.certificate.infeasibility <= 1e-14 { 0.0 } else { 1e3 * steepest.certificate.gap };
    let doubt = (gain + 1e2 * EXACT) * slope.abs().max(1.0);
    if !(is_ray && slope < -doubt) {
        return None;
    }
    // Errors that are slight in the equilibrated rows can be large in the original ones.
    let exact = feasible
        .as_ref()
        .and_then(|_| solve(&bare(problem), EXACT))
        .filter(|solution| solution.certificate.infeasibility <= FEASIBLE);
    Some(Finding {
        status: Status::Unbounded,
        proof: Proof { vector: unscale(ray, &scaling.columns), margin: -slope },
        point: exact.map(|solution| solution.x.data.into()).or(feasible),
    })
}

pub(super) struct Finding {
    pub status: Status,
    pub proof: Proof,
    /// A point that should be feasible. A ray proves nothing until one is known to be.
    pub point: Option<Vec<f64>>,
}
