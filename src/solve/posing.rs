//! The stack of rewritings that takes the exact problem to the form that an attempt works on.

use super::certificate::Certifier;
use super::rewrite::{
    Dual, Holding, LARGE, Lifting, Presolve, Rewriting, Scaling, Split, Stack, Touch, without_far_limits,
    without_prohibitive_costs, without_wide_balls,
};
use super::units::{Outliers, Units};
use crate::halt::Halt;
use crate::method::{Constants, Description, Family, Form, GapScale, Point, Sizes};
use crate::problem::{Constraints, Problem, Values};

/// The choices in which attempts differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Posing {
    pub outliers: Outliers,
    pub is_split: bool,
    /// Whether the rows are those that the diagnosis has made to agree.
    pub is_relaxed: bool,
}

impl Posing {
    pub const PLAIN: Self = Self { outliers: Outliers::StandForInfinity, is_split: false, is_relaxed: false };
}

/// A form, and the way between its points and those of the exact problem.
pub(super) struct Posed {
    stack: Stack,
    lifting: Lifting,
    /// The form's objective is this multiple of the exact problem's, and negative for its dual.
    pub factor: f64,
    /// Whether a bound or a cost was taken for infinite.
    pub presumes: bool,
}

fn touch(method: &Description, problem: &Problem) -> Touch {
    let is_large = problem.total((problem.stored() + problem.variables) as f64) > LARGE as f64;
    match (method.needs_scaling)(problem) {
        true if method.is_second_order && !is_large => Touch::Full,
        true => Touch::Light,
        false => Touch::Slight,
    }
}

impl Posed {
    pub fn new(
        certifier: &Certifier,
        (posing, relaxed): (Posing, Option<Vec<Constraints>>),
        (method, constants): (&Description, Constants),
        halt: &Halt,
    ) -> Self {
        let constraints = relaxed.unwrap_or_else(|| certifier.problem.constraints.clone());
        let mut stack = Stack::new(Problem { constraints, ..certifier.problem.clone() });
        let is_dual = stack.push(Dual::of(&stack.problem)).is_some();
        stack.push(posing.is_split.then(|| Split::of(&stack.problem)));
        let is_other = is_dual || posing.is_split || posing.outliers == Outliers::AreMeant;
        let own = is_other.then(|| match is_dual && !(method.needs_scaling)(&stack.problem) {
            true => certifier.units.of_dual(&certifier.problem, &stack.problem),
            false => Units::of(&stack.problem, posing.outliers, halt),
        });
        let units = own.as_ref().unwrap_or(&certifier.units);
        let presolve = stack.push(method.is_second_order.then(|| Presolve::of(&stack.problem)).flatten());
        let rows = presolve.map_or_else(|| units.rows.clone(), |presolve| presolve.of_kept_rows(&units.rows));
        let objective = units.stake * stack.problem.all_variables() as f64;
        let mut sizes = Sizes { variables: units.variables.clone(), rows: rows[..].into(), objective };
        let (mut factor, mut presumes, mut holdings) = (if is_dual { -1.0 } else { 1.0 }, false, Vec::new());
        // The constants of a paper's method hold in the user's units.
        if method.is_second_order || !constants.have_units() {
            let may_presume = posing.outliers == Outliers::StandForInfinity;
            // An oracle needs every bound that there is, and so may a kernel that was asked for.
            let may_open = may_presume && method.family == Family::Barrier && constants.kernel.is_none();
            let without_balls = may_open.then(|| without_wide_balls(&stack.problem, &units.variables));
            presumes |= stack.push(without_balls.flatten()).is_some();
            let scaled = Scaling::of(&stack.problem, units, &rows, touch(method, &stack.problem));
            (factor, sizes) = (factor * scaled.0.objective, scaled.0.sizes(sizes));
            stack.push(Some(scaled));
            presumes |= stack.push(may_open.then(|| without_far_limits(&stack.problem)).flatten()).is_some();
            holdings
                .extend(stack.push(may_presume.then(|| without_prohibitive_costs(&stack.problem)).flatten()));
            presumes |= !holdings.is_empty();
        }
        holdings.extend(stack.push(Holding::of_points(&stack.problem)));
        let mut lifting = Lifting::new(
            &stack.problem,
            method.family,
            certifier.convex,
            GapScale::OfData(certifier.marks).times(factor),
        );
        if method.family == Family::Plain {
            let (n, all) = (stack.problem.variables, lifting.form.variables);
            let kept = holdings.iter().fold(sizes.variables, |sizes, holding| holding.of_kept(sizes));
            // A simplex's slack is as large as any of its variables.
            let variables = Values::joined([(kept.clone(), n), (kept.at(0).into(), all - n)]);
            lifting.form.sizes = Sizes { variables, ..sizes };
        }
        Self { stack, lifting, factor, presumes }
    }

    /// A method's point, as a start for another on the same form.
    pub fn settled(&self, mut point: Point) -> Point {
        self.lifting.settle(&mut point.x);
        point
    }

    pub fn form(&self) -> &Form {
        &self.lifting.form
    }
}

impl Rewriting for Posed {
    fn forward(&self, point: Point) -> Point {
        self.lifting.forward(self.stack.forward(point))
    }

    fn back(&self, point: Point) -> Point {
        self.stack.back(self.lifting.back(point))
    }
}
