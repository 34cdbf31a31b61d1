//! L-BFGS on a working set, for terms whose Hessian is known only by its products. It goes on from the present point.

use super::restriction::Restriction;
use crate::method::accuracy::FORCING;
use crate::method::quasi_newton::QuasiNewton;
use crate::method::{Driver, Form, GapScale, Iteration, Model, Point, Solver};

/// Takes the gap to reach.
pub(super) fn minimise(whole: &Model<'_>, restriction: &Restriction, gap: f64) -> Option<Point> {
    let form = Form { gap_scale: GapScale::Fixed(1.0), ..restriction.form.clone() };
    let model = Model::new(whole.backend, &form, whole.halt);
    let mut method = QuasiNewton::new(&model, Some(&restriction.start)).ok()?;
    // Its own measure can be far less than the whole problem's.
    let mut driver = Driver::inner(gap.min(FORCING * method.assess().gap), whole.halt);
    driver.converge(&mut method);
    (driver.iterations > 0).then(|| method.latest())
}
