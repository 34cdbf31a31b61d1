//! The primal-dual hybrid gradient method on a working set, for rows whose factorisation would fill in.
//!
//! A set that is nearly enough to meet the rows gives multipliers that tell which variables would help. One that is
//! far too small gives none of any use, and the round is then repeated on all the variables.

use super::restriction::Restriction;
use crate::backend::cpu::CPU;
use crate::method::accuracy::FORCING;
use crate::method::pdhg::Pdhg;
use crate::method::{Assessment, Driver, Form, Iterate, Iteration, Model, Point, Solver};

/// No round cuts the error below this share of the tolerance.
const TOLERANCE_SHARE: f64 = 0.8;
/// The iterations of the first round. Each later one may take twice as many as the one before.
const FIRST_ITERATIONS: usize = 4;
const MOST_ITERATIONS: usize = 400;

/// What one round leaves for the next.
pub(super) struct FirstOrder {
    iterations: usize,
    /// The primal weight, and the steps so far. A method that counted those afresh would restart too often.
    weights: Vec<f64>,
    steps: usize,
    /// The candidates that it took, and the rows' error before it.
    last: (usize, f64),
    has_failed: bool,
}

impl FirstOrder {
    pub fn new() -> Self {
        Self {
            iterations: FIRST_ITERATIONS,
            weights: Vec::new(),
            steps: 0,
            last: (0, f64::INFINITY),
            has_failed: false,
        }
    }

    /// How many to add to the variables that are in use: one or two for each row, and more if the rows' error grows.
    pub fn candidates(&mut self, infeasibility: f64, [rows, used, violators]: [usize; 3]) -> usize {
        if std::mem::take(&mut self.has_failed) {
            return usize::MAX;
        }
        let grown = if infeasibility > self.last.1 { 2 * self.last.0 } else { rows };
        let count = grown.max(2 * rows.saturating_sub(used).max(violators.min(rows)));
        self.last = (count, infeasibility);
        count
    }

    /// `latest` is the measure of the whole problem, at the present point.
    pub fn minimise(
        &mut self,
        whole: &Model<'_>,
        restriction: &Restriction,
        (latest, tolerance): (&Assessment, f64),
    ) -> Option<Point> {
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
        method.lengths.set_weights(&model, &self.weights);
        method.steps = self.steps;
        // Its own measure of the rows can be the more lenient.
        let aim = (FORCING * latest.error().min(1.0))
            .max(TOLERANCE_SHARE * tolerance)
            .min(0.5 * method.assess().error());
        let mut driver = Driver { max_iterations: self.iterations, ..Driver::inner(aim, halt) };
        driver.converge(&mut method);
        log::trace!("{} iterations on {} variables", driver.iterations, form.variables);
        self.has_failed =
            !restriction.is_whole && driver.latest.infeasibility > latest.infeasibility.max(1.0);
        (!self.has_failed).then(|| {
            (self.iterations, self.weights) =
                ((2 * self.iterations).min(MOST_ITERATIONS), method.lengths.weights());
            self.steps = method.steps;
            method.remember();
            method.point()
        })
    }
}
