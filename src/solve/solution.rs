//! What a run returns.

use nalgebra::{DMatrix, DVector};
use serde::Serialize;

use super::{Device, Precision};
use crate::backend::gpu::GpuUsage;
use crate::error::{Result, ensure, require};
use crate::halt::Stop;
use crate::method::{Method, Progress};
use crate::named::named_enum;
use crate::problem::{Problem, Shape};

named_enum! {
    /// How a run ended.
    Status {
        /// The problem is convex and the certificate meets the tolerance.
        Optimal = "optimal",
        /// The first-order conditions meet the tolerance, but the problem is not known to be convex.
        Stationary = "stationary",
        /// No point satisfies the constraints.
        Infeasible = "infeasible",
        /// The objective has no lower bound.
        Unbounded = "unbounded",
        /// The iteration limit came first.
        IterationLimit = "iteration-limit",
        /// The time limit came first.
        TimeLimit = "time-limit",
        /// The caller ended the run.
        Interrupted = "interrupted",
        /// The method could get no further.
        Stalled = "stalled",
        /// This member of a sweep met an error, which [`Sweep::errors`](crate::Sweep::errors) has.
        Failed = "failed",
    }
}

impl Status {
    /// Whether the tolerance was met: `optimal` or `stationary`.
    pub fn is_solved(self) -> bool {
        matches!(self, Self::Optimal | Self::Stationary)
    }

    /// The status of a run whose point does not meet the tolerance.
    pub(crate) fn unsolved(stop: Stop) -> Self {
        match stop {
            Stop::IterationLimit => Self::IterationLimit,
            Stop::TimeLimit => Self::TimeLimit,
            Stop::Interrupted => Self::Interrupted,
            Stop::Stalled | Stop::Certified => Self::Stalled,
        }
    }
}

/// How far a point is from optimal, recomputed in `f64` on the original problem.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Certificate {
    /// The duality gap, relative to |objective|, or to how far the objective has fallen from a fixed
    /// reference point if that is less, with floors from the data where those vanish. For a convex
    /// problem no feasible point is better by more than this; a variable that no bound stops counts up to
    /// ten times its size away.
    pub gap: f64,
    /// The largest relative error in a linear constraint. The domain always holds.
    pub infeasibility: f64,
    /// The largest reduced cost that points where no bound is, relative to the terms it sums.
    /// When it is zero, the gap holds at any distance.
    pub dual_infeasibility: f64,
    /// From `sahba` alone: the least eigenvalue of the Hessian within the equalities, in the
    /// barrier's metric and relative to what the gap is. A solved run has it above −tolerance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub curvature: Option<f64>,
}

impl Certificate {
    /// The largest of its parts; infinite if one is NaN.
    pub(crate) fn error(&self) -> f64 {
        [self.gap, self.infeasibility, self.dual_infeasibility, -self.curvature.unwrap_or(0.0)]
            .into_iter()
            .map(|part| if part.is_nan() { f64::INFINITY } else { part })
            .fold(0.0, f64::max)
    }
}

/// Lagrange multipliers, each the rate at which the optimum grows with its constraint's value.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Multipliers {
    /// One for each row of Ax = b.
    pub equalities: DVector<f64>,
    /// One for each inequality, and then for each bounded sum: positive at its lower bound, and negative at its upper.
    pub inequalities: DVector<f64>,
    /// One for each simplex's total and each l1-ball's radius, in the order of the domain.
    pub totals: DVector<f64>,
    /// One for each variable: what remains of the gradient, which its active bound holds.
    pub reduced_costs: DVector<f64>,
}

impl Multipliers {
    /// Those of all the [rows](crate::Problem::rows_of), in the order of [their names](crate::Problem::row_names).
    pub fn rows(&self) -> impl Iterator<Item = f64> + '_ {
        self.equalities.iter().chain(&self.inequalities).copied()
    }
}

/// What shows that a problem has no solution.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Proof {
    /// If it is infeasible, a multiplier y for each equality and then each inequality. If it is
    /// unbounded, a ray from `x` that never leaves the feasible set.
    pub vector: Vec<f64>,
    /// The amount by which yᵀAx stays short of the rows' bounds throughout the domain, or by which
    /// the objective improves for each unit along the ray. If it improves only as a logarithm does, that
    /// is for each factor of e in the distance.
    pub margin: f64,
}

/// What a run used.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// Steps taken, over all methods and precisions.
    pub iterations: usize,
    /// Where the returned point was computed; never `auto`.
    pub device: Device,
    /// The precision that it was computed in; never `auto`.
    pub precision: Precision,
    /// The wall time, set-up and certificate included.
    pub seconds: f64,
    /// The GPU's counters, if one took part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpu: Option<GpuUsage>,
    /// The number of processes that shared the run.
    pub ranks: usize,
    /// The state at each of the first thousand iterations, at ever fewer after those, and at the last.
    #[serde(skip)]
    pub history: Vec<Progress>,
}

/// The best point that a run found, whatever its status. It serialises without its vectors.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Solution {
    /// How the run ended.
    pub status: Status,
    /// The objective's value at `x`.
    pub objective: f64,
    /// The point, which lies in the domain. Under MPI only the first rank has it, and the reduced costs.
    #[serde(skip)]
    pub x: DVector<f64>,
    /// The multipliers that the certificate rests on.
    #[serde(skip)]
    pub multipliers: Multipliers,
    /// How far `x` is from optimal.
    #[serde(flatten)]
    pub certificate: Certificate,
    /// The proof, if the status is `infeasible` or `unbounded`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proof: Option<Proof>,
    /// The method that found `x`. It is `auto` only for a member that a sweep had no time for.
    pub method: Method,
    /// What the run used.
    #[serde(flatten)]
    pub run: Run,
    /// The domain, if it is one set of matrices.
    #[serde(skip)]
    pub(super) set: Option<Shape>,
}

impl Solution {
    /// Refuses a problem that it cannot be the solution of.
    pub(super) fn require_of(&self, problem: &Problem) -> Result<()> {
        require(
            !problem.is_split(),
            format_args!("a run under MPI is neither explained nor differentiated"),
        )?;
        let own = [self.x.len(), self.multipliers.rows().count()];
        ensure!(
            own == [problem.variables, problem.rows() + problem.bounded.len()],
            "the solution is that of another problem"
        );
        Ok(())
    }

    /// On a semidefinite cone, a spectraplex or a nuclear ball: the L and R with the fewest columns for which `x` is L·Rᵀ.
    /// Their columns are orthogonal, with the longest first, and R is L if the matrix is symmetric.
    pub fn factors(&self) -> Option<(DMatrix<f64>, DMatrix<f64>)> {
        let factors = self.set.as_ref()?.factors(self.x.as_slice())?;
        Some(factors.map(|own| DMatrix::from_fn(own.nrows(), own.ncols(), |i, k| own[(i, k)])).into())
    }
}
