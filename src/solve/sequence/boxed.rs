//! Unrelated fits on a box, too wide for a working set that changes one bound at a time. They share their Hessian.

use super::program::{descent, have_equal_matrices};
use crate::geometry::scaled;
use crate::halt::Halt;
use crate::method::{BoxQp, Family, GapScale, Point, Sizes};
use crate::problem::{Kind, Problem, Sum};
use crate::solve::rewrite::Lifting;
use crate::solve::units::Units;

/// Below these, the active-set method is the quicker. Beyond them, a working set of the variables is.
const VARIABLES: std::ops::RangeInclusive<usize> = 56..=256;

pub(super) struct Boxed {
    problem: Problem,
    box_qp: BoxQp,
}

impl Boxed {
    /// For a convex quadratic program.
    pub fn takes(problem: &Problem) -> bool {
        problem.is_on_a_box()
            && problem.rows() == 0
            && problem.nonsmooth.is_empty()
            && VARIABLES.contains(&problem.variables)
    }

    pub fn new(problem: &Problem, units: &Units, halt: &Halt) -> Self {
        let centred = |term: &Kind| match term {
            Kind::Linear { .. } => None,
            Kind::Sum(sum) => Some(Kind::Sum(Sum { target: 0.0.into(), ..sum.clone() })),
            _ => Some(term.clone()),
        };
        let own = Problem { terms: problem.terms.iter().filter_map(centred).collect(), ..problem.clone() };
        let mut form = Lifting::new(&own, Family::Plain, true, GapScale::Fixed(1.0)).form;
        form.sizes = Sizes { variables: units.variables.clone(), ..form.sizes };
        Self { problem: problem.clone(), box_qp: BoxQp::new(form, halt) }
    }

    pub fn fits(&self, problem: &Problem) -> bool {
        let (ours, theirs) = (&self.problem.blocks, &problem.blocks);
        have_equal_matrices(&self.problem, problem)
            && ours.iter().zip(theirs).all(|(a, b)| a.shape.equals(&b.shape))
    }

    pub fn solve(&self, problem: &Problem, halt: &Halt) -> Point {
        self.box_qp.minimiser(scaled(-1.0, &descent(problem)), halt).into()
    }
}
