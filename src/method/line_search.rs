//! Backtracking on the objective's Bregman divergence.
//!
//! Every sufficient-decrease test here has the form D(α) ≤ bound, with
//! D(α) = f(x + αd) − f(x) − α∇f(x)ᵀd. The kernels sum D term by term, so it stays accurate when
//! the change in f is far below the rounding of f itself.

use super::iterate::{Iterate, TRIALS};
use crate::backend::{Backend, Vector};

/// The most steps that a search tries: enough halvings to cross the range of a gradient.
pub(crate) const MOST_TRIALS: usize = 160;

/// The first of `step(0)`, `step(1)`, … for which `accept(index, step, D(step))` holds, with its
/// index and divergence. A GPU tries several in each pass, since a round trip costs more than they do.
pub(crate) fn backtrack(
    backend: &dyn Backend,
    iterate: &Iterate<'_>,
    direction: &Vector,
    step: impl Fn(usize) -> f64,
    accept: impl Fn(usize, f64, f64) -> bool,
) -> Option<Accepted> {
    let batch = if backend.traits().on_host { 1 } else { TRIALS };
    for first in (0..MOST_TRIALS).step_by(batch) {
        let steps = std::array::from_fn(|k| if k < batch { step(first + k) } else { 0.0 });
        if steps[0].is_nan() || steps[0] <= 0.0 {
            break;
        }
        let divergences = iterate.divergences(direction, steps);
        let trials =
            (0..batch).map(|k| Accepted { index: first + k, step: steps[k], divergence: divergences.get(k) });
        if let Some(found) =
            trials.into_iter().find(|trial| accept(trial.index, trial.step, trial.divergence))
        {
            return Some(found);
        }
    }
    None
}

/// Halves `first` until D(α) ≤ α·allowance.
pub(crate) fn armijo(
    backend: &dyn Backend,
    iterate: &Iterate<'_>,
    direction: &Vector,
    first: f64,
    allowance: f64,
) -> Option<Accepted> {
    backtrack(
        backend,
        iterate,
        direction,
        |k| first * 0.5f64.powi(k as i32),
        |_, step, divergence| divergence <= step * allowance,
    )
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Accepted {
    pub index: usize,
    pub step: f64,
    pub divergence: f64,
}
