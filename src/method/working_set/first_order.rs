//! The primal-dual hybrid gradient method on a working set, for rows whose factorisation would fill in.
//!
//! If the set is too small to meet the rows, the multipliers grow, and so tell which variables would help.

use super::restriction::Restriction;
use crate::backend::cpu::CPU;
use crate::method::pdhg::Pdhg;
use crate::method::{Assessment, Driver, Form, Iterate, Iteration, Model, Point, Solver};

/// A round cuts the error to this share, but not below that share of the tolerance.
const ROUND_SHARE: f64 = 0.1;
const TOLERANCE_SHARE: f64 = 0.8;
/// The iterations of the first round. Each later one may take twice as many as the one before.
const FIRST_ITERATIONS: usize = 4;
const MOST_ITERATIONS: usize = 400;

/// What one round leaves for the next.
pub(super) struct FirstOrder {
    iterations: usize,
}

impl FirstOrder {
    pub const FIRST: Self = Self { iterations: FIRST_ITERATIONS };

    /// `latest` is the measure of the whole problem, at the present point.
    pub fn minimise(
        &mut self,
        whole: &Model<'_>,
        restriction: &Restriction,
        (latest, tolerance): (&Assessment, f64),
    ) -> Point {
        let halt = whole.halt;
        // With the constant that the resting variables add, a gap is measured as the whole problem's is.
        let offset = {
            let model = Model::new(CPU, &restriction.form, halt);
            let mut iterate = Iterate::new(&model);
            iterate.move_to(&restriction.start.x.clone().into());
            restriction.form.offset + latest.objective - iterate.value().get()
        };
        let form = Form { offset, gap_scale: whole.form.gap_scale, ..restriction.form.clone() };
        let model = Model::new(whole.backend, &form, halt);
        let mut method = Pdhg::new(&model, Some(&restriction.start));
        let aim = (ROUND_SHARE * latest.error().min(1.0)).max(TOLERANCE_SHARE * tolerance);
        let mut driver = Driver { max_iterations: self.iterations, ..Driver::inner(aim, halt) };
        driver.converge(&mut method);
        log::trace!("{} iterations on {} variables", driver.iterations, form.variables);
        self.iterations = (2 * self.iterations).min(MOST_ITERATIONS);
        method.remember();
        method.point()
    }
}
