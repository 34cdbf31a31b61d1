//! A batch of least-squares fits of a few variables on a box, in which the set-up would be most of the work.
//!
//! A target changes only the costs, so the members share their Hessian. Those whose targets are alike in size
//! share their units too. Each point is still certified on its own problem.

use std::collections::hash_map::{Entry, HashMap};

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::{Halt, Stop};
use crate::method::{BoxQp, Driver, Family, GapScale, Method, Sizes};
use crate::problem::{Kind, Matrix, Problem, Sum, Values};
use crate::solve::execute::{Best, Ending};
use crate::solve::formulation::Formulation;
use crate::solve::rewrite::{Lifting, Stack};
use crate::solve::task::{Request, Task};
use crate::solve::units::{Outliers, Units};
use crate::solve::{Place, Run, Solution, report};

const MOST_VARIABLES: usize = 256;

pub(super) struct Fits<'a> {
    box_qp: BoxQp,
    matrix: &'a Matrix,
    weight: &'a Values,
    targets: &'a Matrix,
    /// By the power of 2 in the size of a target.
    units: HashMap<i32, Units>,
}

/// A member's target, with each entry times its weight, and the power of 2 in its size.
fn weighted(targets: &Matrix, member: usize, weight: &Values) -> (Vec<f64>, i32) {
    let mut entries = targets.row(member);
    entries.iter_mut().enumerate().for_each(|(row, entry)| *entry *= weight.at(row));
    let size = entries.iter().map(|entry| entry.abs()).sum::<f64>();
    (entries, size.log2().floor() as i32)
}

impl<'a> Fits<'a> {
    /// Nothing unless this convex problem is such a fit. `member` makes the problem of one target.
    pub fn of(
        problem: &'a Problem,
        (term, targets): (usize, &'a Matrix),
        member: impl Fn(usize) -> Problem,
        halt: &Halt,
    ) -> Option<Self> {
        let varied = &problem.origin.terms[term];
        let Kind::Sum(Sum { matrix: Some(matrix), weight, .. }) = &varied.kind else {
            return None;
        };
        let is_plain = problem.is_on_a_box()
            && problem.rows() == 0
            && problem.nonsmooth.is_empty()
            && problem.costs().all(f64::is_finite);
        if !is_plain
            || !problem.terms.iter().all(Kind::is_quadratic)
            || problem.variables > MOST_VARIABLES
            || targets.ncols() != matrix.nrows()
        {
            return None;
        }
        let mut units = HashMap::new();
        for index in (0..targets.nrows()).take_while(|_| !halt.is_due()) {
            if let Entry::Vacant(slot) = units.entry(weighted(targets, index, weight).1) {
                slot.insert(Units::of(&member(index), Outliers::StandForInfinity, halt));
            }
        }
        let centred = problem.with_term(term, varied.clone().target(0.0));
        let mut form = Lifting::new(&centred, Family::Plain, true, GapScale::Fixed(1.0)).form;
        form.sizes = Sizes {
            variables: Units::of(&member(0), Outliers::StandForInfinity, halt).variables,
            ..form.sizes
        };
        Some(Self { box_qp: BoxQp::new(form, halt), matrix, weight, targets, units })
    }

    /// A member's solution, unless it takes more care than this.
    pub fn solve(&self, index: usize, request: Request<'_>, driver: &mut Driver<'_>) -> Option<Solution> {
        let (mut slopes, size) = weighted(self.targets, index, self.weight);
        let units =
            self.units.get(&size).filter(|_| driver.max_iterations > 0 && !driver.halt.is_due())?.clone();
        slopes.iter_mut().for_each(|slope| *slope = -*slope);
        let x = self.box_qp.minimiser(product(self.matrix, Product::Transposed, &slopes), driver.halt);
        let formulation = Formulation::as_it_stands(Stack::new(request.given.clone()));
        let task = Task::with_units(request, formulation, units, true);
        let candidate = Some(task.certify(x.into())).filter(|candidate| task.certifier.passes(candidate))?;
        driver.iterations = 1;
        let ending = Ending {
            best: Best { candidate, method: Method::WorkingSet, place: Place::Cpu },
            stop: Stop::Certified,
            finding: None,
            is_near: true,
        };
        Some(report::solution(&task, ending, Run::new(Place::Cpu, None, driver)))
    }
}
