//! Newton's method on a working set, with each quadratic model minimised by coordinate descent.
//!
//! It goes on from the present point, and stops as soon as pricing the other variables would be worth more.

use super::quadratic::{Goal, Quadratic};
use super::restriction::Restriction;
use crate::backend::cpu::CPU;
use crate::geometry::{combination, dot};
use crate::halt::Halt;
use crate::method::accuracy::{FORCING, ROUNDING};
use crate::method::line_search::backtrack;
use crate::method::{Form, Iterate, Model, Point};
use crate::problem::Kind;

/// The share of the whole problem's allowance that a working set's gap may use.
pub(super) const INNER_SHARE: f64 = 0.7;
/// A round goes further while it has read less than this many passes would.
const PASSES_PER_ROUND: f64 = 8.0;
const LEISURE: f64 = 5.0;
const MOST_MODELS: usize = 30;
/// The sweeps for a model that may well prove wrong, and the step that is tried if it does.
const UNTRUSTED_SWEEPS: usize = 2;
const NEARLY_WHOLE: f64 = 0.9;
/// The most of the predicted decrease that the objective's departure from its tangent may use up.
const ARMIJO: f64 = 0.99;

/// Rows are kept by an augmented Lagrangian, and this many of them double its sweeps.
pub(super) const ROWS_PER_DOUBLING: f64 = 8.0;
/// With rows, the barrier method is the quicker on up to this many variables for each such doubling.
const FEW_VARIABLES: f64 = 300.0;

/// Whether the terms have a curvature that a quadratic model can rely on. Beside rows, which a step
/// only approaches, they must be finite everywhere too.
pub(super) fn suit(terms: &[Kind], has_rows: bool) -> bool {
    let suits = |term: &Kind| match term {
        Kind::Linear { .. } | Kind::Quadratic { .. } => true,
        Kind::Sum(sum) => {
            sum.curve.has_a_reliable_model()
                && (sum.curve.edge().is_none() || sum.matrix.is_some() && !has_rows)
        }
        Kind::Multinomial(_) | Kind::Custom(_) => false,
    };
    terms.iter().all(suits) && terms.iter().any(Kind::is_coupled)
}

/// Whether a separable term bends down, and no sum with a matrix does. A model that leaves that out lies above it.
pub(super) fn has_a_concave_penalty(terms: &[Kind]) -> bool {
    let concave =
        || terms.iter().filter_map(Kind::as_sum).filter(|sum| !sum.weight.all(|weight| weight >= 0.0));
    concave().next().is_some() && concave().all(|sum| sum.matrix.is_none())
}

/// Whether it is the solver for this many of the variables.
pub(super) fn pay(form: &Form, variables: usize) -> bool {
    let rows = form.row_counts().0 + form.row_counts().1 + usize::from(form.radius.is_some());
    let keeps_the_rows =
        rows == 0 || variables as f64 > FEW_VARIABLES * (rows as f64 / ROWS_PER_DOUBLING).max(1.0);
    (keeps_the_rows && form.convex || has_a_concave_penalty(&form.terms) || form.shrinkage.is_some())
        && !form.share.ranks.are_several()
        && suit(&form.terms, rows > 0)
}

#[derive(Clone, Copy)]
pub(super) struct Aim {
    /// The gap and the rows' relative error that are small enough.
    pub gap: f64,
    pub infeasibility: f64,
    /// The numbers to read before a lesser gain will do.
    pub patience: f64,
    /// Those after which it ends in any case.
    pub most: f64,
}

/// The passes that a round is worth. Where the next would have the same variables, there is less hurry.
pub(super) fn passes(restriction: &Restriction, whole: &Form) -> f64 {
    PASSES_PER_ROUND * if restriction.is_whole && whole.piecewise.is_none() { LEISURE } else { 1.0 }
}

/// Nothing if it could not move.
pub(super) fn minimise(restriction: &Restriction, aim: Aim, damping: &mut f64, halt: &Halt) -> Option<Point> {
    let (mut form, start) = restriction.with_slacks();
    form.simplices_to_rows();
    let model = Model::new(CPU, &form, halt);
    let (mut iterate, mut y) = (Iterate::new(&model), start.y.clone());
    iterate.move_to(&start.x.clone().into());
    let (mut first_gap, mut spent, mut has_moved) = (None, 0.0, false);
    let (mut share, mut foretold, mut kept) = (FORCING, 0.0, None);
    let mut is_trusted =
        form.is_quadratic() || !form.terms.iter().filter_map(Kind::as_sum).any(|sum| sum.floor().is_some());
    for _ in (0..MOST_MODELS).take_while(|_| !halt.is_due()) {
        iterate.evaluate();
        let mut quadratic = Quadratic::new(&form, &mut iterate, y.clone(), (*damping, kept.take()), halt);
        let gap = quadratic.gap();
        let enough = FORCING * *first_gap.get_or_insert(gap);
        // A model that has foretold the gap well is worth solving further.
        share = FORCING * if gap <= foretold && is_trusted { share } else { 1.0 };
        let goal = Goal {
            gap: if form.is_quadratic() { aim.gap.min(enough) } else { aim.gap.min(enough).max(share * gap) },
            infeasibility: aim.infeasibility,
            passable: enough,
            patience: aim.patience - spent,
            most: aim.most - spent,
            sweeps: if is_trusted { usize::MAX } else { UNTRUSTED_SWEEPS },
            is_thorough: !restriction.is_whole,
        };
        let reached = quadratic.minimise(goal, halt);
        (spent, foretold, kept) = (spent + quadratic.spent, reached, quadratic.take_constant_parts());
        let (x, gradient) = (CPU.download(&iterate.x), quadratic.lagrangian_slope());
        let direction = combination(1.0, &quadratic.x, -1.0, &x);
        (y, has_moved) = (quadratic.y.clone(), has_moved || quadratic.y != y || quadratic.x != *x);
        let penalty = |step: f64| {
            form.shrinkage.as_ref().map_or(0.0, |own| own.value(&combination(1.0, &x, step, &direction)))
        };
        let rises = |step: f64| if form.shrinkage.is_some() { penalty(step) - penalty(0.0) } else { 0.0 };
        if form.is_quadratic() {
            iterate.x = CPU.vector(quadratic.x);
            break;
        }
        let (slope, whole) = (dot(&gradient, &direction), rises(1.0));
        let rounding = ROUNDING * penalty(0.0);
        let along = CPU.vector(direction.clone());
        // An argument that the model takes to zero then lands exactly there.
        let target = CPU.vector(quadratic.x);
        iterate.aim_at(&target);
        // The model's point may be just on the edge of a function's domain, and all but the whole step be good.
        let step = |k: usize| if k == 1 { NEARLY_WHOLE } else { 0.5f64.powi(k.saturating_sub(1) as i32) };
        let Some(found) = backtrack(CPU, &iterate, &along, step, |_, step, curvature| {
            curvature + rises(step) - step * whole <= step * ARMIJO * (slope + whole).abs() + rounding
        }) else {
            break;
        };
        is_trusted = found.step == 1.0;
        *damping = if is_trusted { FORCING * *damping } else { (*damping / (FORCING * found.step)).min(1.0) };
        drop(x);
        iterate.advance(found.step, &along);
        if found.step == 1.0 {
            // The model's own point is exactly on its bounds.
            iterate.x = target;
        }
        let is_done = reached <= aim.gap.min(enough) || (reached <= enough && spent >= aim.patience);
        if (is_done && found.step == 1.0) || spent >= aim.most {
            break;
        }
    }
    halt.spend(spent);
    let mut x = CPU.to_vec(&iterate.x);
    x.truncate(restriction.form.variables);
    restriction.form.simplices.iter().for_each(|simplices| simplices.rescale(&mut x, halt.ranks));
    y.truncate(start.y.len());
    (has_moved && x.iter().chain(&y).all(|value| value.is_finite())).then(|| Point::new(x, y))
}
