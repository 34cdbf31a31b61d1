//! The barrier method on a working set. It starts afresh in each round, and takes any problem.

use super::restriction::{Restriction, add_row_variables};
use crate::backend::cpu::CPU;
use crate::halt::Halt;
use crate::method::primal_dual::Newton;
use crate::method::{Driver, Form, GapScale, Model, Point, Polish, Solver};
use crate::problem::{Kind, Values};

pub(super) struct Aim {
    pub tolerance: f64,
    /// What the gap is relative to.
    pub scale: f64,
    /// What an error of a row's own size costs, as a multiple of the objective's size.
    pub penalty: f64,
}

/// The working set may be too small to meet the rows. So each can be missed either way, for a penalty,
/// and its multiplier then tells which variables would help.
fn with_penalties(mut form: Form, rows: usize, penalty: f64) -> Form {
    let (n, cost) = (form.variables, penalty * form.sizes.objective);
    let miss = |k: usize| (k / 2, [1.0, -1.0][k % 2] * form.sizes.rows.at(k / 2), [0.0, f64::INFINITY], 1.0);
    let misses: Vec<_> = (0..2 * rows).map(miss).collect();
    add_row_variables(&mut form, &misses);
    form.terms
        .push(Kind::Linear { coefficients: Values::joined([(0.0.into(), n), (cost.into(), 2 * rows)]) });
    form
}

/// Under MPI the first rank solves, and tells the others.
pub(super) fn minimise(restriction: &Restriction, aim: Aim, halt: &Halt) -> Option<Point> {
    let (ranks, halt, rows) = (halt.ranks, halt.alone(), restriction.start.y.len());
    let form = Form { gap_scale: GapScale::Fixed(aim.scale), ..restriction.with_slacks().0 };
    let form = if rows > 0 { with_penalties(form, rows, aim.penalty) } else { form };
    let solve = || {
        let model = Model::new(CPU, &form, &halt);
        let mut newton = Newton::new(&model, None).ok()?;
        Driver::inner(aim.tolerance, &halt).converge(&mut newton);
        let mut point = match newton.polish(aim.tolerance) {
            Polish::Done(point) => point,
            _ => newton.point(),
        };
        model.rescale(&mut point.x);
        point.y.truncate(rows);
        Some(point)
    };
    let mut point =
        ranks.is_first().then(solve).flatten().unwrap_or_else(|| vec![f64::NAN; form.variables].into());
    ranks.follow_first(&mut point.x);
    point.x.iter().chain(&point.y).all(|value| value.is_finite()).then_some(point)
}
