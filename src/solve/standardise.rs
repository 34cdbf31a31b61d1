//! The stack of rewritings that takes the exact problem to the form that an attempt works on.

use super::certificate::Certifier;
use super::presolve::{FixedVariables, program, without_fixed_columns};
use super::rewrite::{
    Balancing, Dual, LARGE, Lifting, Refinement, Rewriting, Scaling, ScalingMode, Split, Stack, compress,
    without_far_limits, without_prohibitive_costs, without_wide_balls,
};
use super::units::{Outliers, Units};
use crate::halt::Halt;
use crate::method::{Constants, Description, Family, Form, GapScale, Kinks, Point, Recasting, Sizes};
use crate::problem::{Constraints, Problem, Values};

/// The choices in which attempts differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Options {
    pub outliers: Outliers,
    pub is_split: bool,
    /// Whether a linear program may be reduced further.
    pub is_reduced: bool,
    /// Whether the rows are those that the diagnosis has made to agree.
    pub is_relaxed: bool,
    /// How many times the cones have been balanced at the point where an attempt stalled.
    pub balances: u8,
}

impl Options {
    pub const PLAIN: Self = Self {
        outliers: Outliers::StandForInfinity,
        is_split: false,
        is_reduced: false,
        is_relaxed: false,
        balances: 0,
    };
    pub const REDUCED: Self = Self { is_reduced: true, ..Self::PLAIN };
}

/// A form, and the way between its points and those of the exact problem.
pub(super) struct Standardised {
    stack: Stack,
    lifting: Lifting,
    refinement: Option<Refinement>,
    /// The form's objective is this multiple of the exact problem's, and negative for its dual.
    pub factor: f64,
    /// Whether a bound or a cost was taken for infinite.
    pub drops_big_m: bool,
    pub is_reduced: bool,
}

fn scaling_mode(method: &Description, problem: &Problem) -> ScalingMode {
    let is_large = problem.total((problem.stored() + problem.variables) as f64) > LARGE as f64;
    match (method.needs_scaling)(problem) {
        true if method.is_second_order && !is_large => ScalingMode::Full,
        true => ScalingMode::Light,
        false => ScalingMode::Slight,
    }
}

impl Standardised {
    pub fn new(
        certifier: &Certifier,
        (options, relaxed, unbalanced): (Options, Option<Vec<Constraints>>, Option<Vec<f64>>),
        (method, constants): (&Description, Constants),
        halt: &Halt,
    ) -> Self {
        let constraints = relaxed.unwrap_or_else(|| certifier.problem.constraints.clone());
        let mut stack = Stack::new(Problem { constraints, ..certifier.problem.clone() });
        let is_balanced = stack.push(unbalanced.map(|x| Balancing::of(&stack.problem, &x))).is_some();
        let dual =
            stack.push((method.recasting == Recasting::Dual).then(|| Dual::of(&stack.problem)).flatten());
        let is_dual = dual.is_some();
        stack.push(options.is_split.then(|| Split::of(&stack.problem)));
        let is_other = is_dual || is_balanced || options.is_split || options.outliers == Outliers::AreMeant;
        let own = is_other.then(|| match dual.filter(|_| !(method.needs_scaling)(&stack.problem)) {
            Some(dual) => dual.units(&certifier.units, &stack.problem),
            None => Units::of(&stack.problem, options.outliers, halt),
        });
        let own = own.or_else(|| {
            (options.is_reduced && method.is_second_order)
                .then(|| program::reduce(&mut stack, &certifier.units))?
        });
        let is_reduced = own.is_some() && !is_other;
        let units = own.as_ref().unwrap_or(&certifier.units);
        if method.is_second_order {
            without_fixed_columns(&mut stack.problem);
        }
        let objective = units.objective_scale * stack.problem.all_variables() as f64;
        let mut sizes = Sizes { variables: units.variables.clone(), rows: units.rows[..].into(), objective };
        let (mut factor, mut drops_big_m, mut fixings) =
            (if is_dual { -1.0 } else { 1.0 }, false, Vec::new());
        // The constants of a paper's method hold in the user's units.
        if method.is_second_order || !constants.have_units() {
            let may_drop =
                options.outliers == Outliers::StandForInfinity && method.family != Family::Spectral;
            // An oracle needs every bound that there is, and so may a kernel that was asked for.
            let may_open = may_drop && method.family != Family::Oracle && constants.kernel.is_none();
            let without_balls = (may_open && method.family == Family::Barrier)
                .then(|| without_wide_balls(&stack.problem, &units.variables));
            drops_big_m |= stack.push(without_balls.flatten()).is_some();
            let scaled = Scaling::of(&stack.problem, units, scaling_mode(method, &stack.problem));
            (factor, sizes) = (factor * scaled.0.objective, scaled.0.sizes(sizes));
            stack.push(Some(scaled));
            drops_big_m |= stack
                .push(
                    may_open
                        .then(|| without_far_limits(&stack.problem, [&sizes.variables, &sizes.rows]))
                        .flatten(),
                )
                .is_some();
            fixings.extend(stack.push(may_drop.then(|| without_prohibitive_costs(&stack.problem)).flatten()));
            drops_big_m |= !fixings.is_empty();
        }
        fixings.extend(stack.push(FixedVariables::of_points(&stack.problem)));
        if method.recasting == Recasting::Gram {
            compress(&mut stack.problem, halt);
        }
        let mut lifting = Lifting::new(
            &stack.problem,
            method.family,
            certifier.convex,
            GapScale::OfData(certifier.marks).times(factor),
        );
        if method.family == Family::Barrier
            && method.kinks == Kinks::Any
            && certifier.convex
            && !stack.problem.is_split()
        {
            lifting.form.take_penalties(&stack.problem);
        }
        if matches!(method.family, Family::Plain | Family::Spectral) {
            let (n, all) = (stack.problem.variables, lifting.form.variables);
            let kept = fixings.iter().fold(sizes.variables, |sizes, fixed| fixed.of_kept(sizes));
            // A simplex's slack is as large as any of its variables.
            let variables = Values::joined([(kept.clone(), n), (kept.at(0).into(), all - n)]);
            // The simplices of a product of sets have become rows.
            let totals = lifting.form.row_bounds().skip(stack.problem.rows()).map(|bounds| bounds[1]);
            let rows = sizes.rows.stored().iter().copied().chain(totals).collect::<Vec<_>>().into();
            lifting.form.sizes = Sizes { variables, rows, ..sizes };
        }
        Self { stack, lifting, refinement: None, factor, drops_big_m, is_reduced }
    }

    /// Makes the form one of the change from a [settled](Self::settled) point with this scale, or else what it was.
    pub fn refine(&mut self, origin: Option<(&Point, f64)>) {
        self.refinement = origin.map(|(point, scale)| Refinement::new(&self.lifting.form, point, scale));
    }

    /// A [settled](Self::settled) point, as one of the present form.
    pub fn refined(&self, point: Point) -> Point {
        self.refinement.iter().fold(point, |point, own| own.forward(point))
    }

    fn unrefined(&self, point: Point) -> Point {
        self.refinement.iter().fold(point, |point, own| own.back(point))
    }

    /// A method's point, as a start for another on the same form without any refinement.
    pub fn settled(&self, point: Point) -> Point {
        let mut point = self.unrefined(point);
        self.lifting.settle(&mut point.x);
        point
    }

    pub fn form(&self) -> &Form {
        self.refinement.as_ref().map_or(&self.lifting.form, |own| &own.form)
    }
}

impl Rewriting for Standardised {
    fn forward(&self, point: Point) -> Point {
        self.refined(self.lifting.forward(self.stack.forward(point)))
    }

    fn back(&self, point: Point) -> Point {
        self.stack.back(self.lifting.back(self.unrefined(point)))
    }
}
