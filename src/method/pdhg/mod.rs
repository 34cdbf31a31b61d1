//! The restarted primal-dual hybrid gradient method, with Halpern's anchor and a reflection (Lu and Yang 2024).
//!
//! A step is a product with K, one with Kᵀ and a proximal map on each side. An iteration is a batch of steps,
//! during which nothing is read back from the device.

mod dual;
mod lengths;

use dual::Dual;
use lengths::Lengths;

use super::{
    Access, Assessment, CostEstimate, Course, Description, Family, Iterate, Iteration, Kinks, Model,
    Patience, Point, REACH, Solver, Structure, unless,
};
use crate::backend::{Operand, Pending, Product, Vector};
use crate::method::proximal::{Proximal, composes, is_curved};
use crate::problem::{Kind, Shape};

/// The steps in an iteration, and those between two looks at the clock.
const BATCH: usize = 40;
const GLANCE: usize = 8;
/// The anchor moves once a step is this share of the first from it, or this share and no longer
/// shrinking, or once it has stood for this share of the whole run.
const SUFFICIENT: f64 = 0.2;
const NECESSARY: f64 = 0.5;
const OVERDUE: f64 = 0.36;
/// It takes this many passes times the square of the digits, and more on a mesh.
const PASSES: f64 = 500.0;
/// It must gain a tenth within this many iterations, and in `f32` within a tenth of them.
const PATIENCE: usize = 5000;

/// Its work, if it has rows or kinks of Bx, or if no factorisation could take its place.
pub(super) fn work(structure: &Structure<'_>) -> Option<f64> {
    (structure.convex && (structure.has_rows() || structure.problem.is_implicit()))
        .then(|| PASSES * structure.digits().powi(2) * structure.condition().sqrt() * structure.pass())
}

pub(crate) static PDHG: Description = Description {
    access: Access::Products,
    obstacle: |structure, _| {
        let fits = |term: &Kind| {
            term.is_quadratic() || term.as_sum().is_some_and(|sum| sum.curve.has_a_proximal_map())
        };
        unless(
            !structure.problem.terms.iter().all(fits) || !structure.convex,
            "it needs convex terms that are quadratic or have a proximal map",
        )
        .or(unless(
            !composes(structure.problem, true),
            "the terms of single variables have no proximal map together",
        ))
        .or(unless(
            structure.any_shape(|shape| matches!(shape, Shape::L1Ball { .. })),
            "it needs a box or simplices",
        ))
    },
    can_be_split: true,
    kinks: Kinks::Any,
    groups: Kinks::Any,
    vectors: 9,
    dispatches_per_pass: 4.0,
    round_trips_per_pass: 2.0 / BATCH as f64,
    estimate: |structure| {
        Some(CostEstimate {
            work: work(structure)?,
            course: Course::Steady,
            reason: "its steps need no factorisation",
        })
    },
    ..Description::of(Family::Plain, |model, launch| Ok(Box::new(Pdhg::new(model, launch.given))))
};

/// The variables and the multipliers.
struct Pair {
    x: Vector,
    y: Vector,
}

impl Pair {
    fn assign(&mut self, model: &Model<'_>, other: &Self) {
        model.backend.assign(&other.x, &mut self.x);
        model.backend.assign(&other.y, &mut self.y);
    }
}

pub(super) struct Pdhg<'a> {
    model: &'a Model<'a>,
    dual: Dual<'a>,
    proximal: Proximal<'a>,
    pub lengths: Lengths,
    /// Its x and `y` are Halpern's iterate, which need not lie within the bounds.
    iterate: Iterate<'a>,
    y: Vector,
    anchor: Pair,
    /// Whether the steps are drawn to it. That stops iterates from circling, as the curvature of a fit does without the drag.
    is_anchored: bool,
    /// A plain step from the iterate, and the best of those so far.
    candidate: Pair,
    best: Pair,
    /// The objective at each of those two.
    values: [f64; 2],
    extrapolated: Vector,
    /// The steps in all, and since the anchor moved.
    pub steps: usize,
    age: usize,
    /// The lengths of the first step from the anchor, and of the last two to a candidate.
    first_move: f64,
    moves: [f64; 2],
    /// How far the candidate's multipliers lag behind its variables: its infeasibility over its relative gap, or the ratio of
    /// the gap's two parts.
    imbalance: f64,
}

impl<'a> Pdhg<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Self {
        let (&Model { backend, form, .. }, dual) = (model, Dual::new(model));
        let mut iterate = Iterate::of_terms(
            model,
            &Vec::from_iter(form.terms.iter().filter(|term| !is_curved(term)).cloned()),
        );
        iterate.move_to(&given.map_or_else(|| form.nearest_to_origin(), |given| given.x.clone().into()));
        let y = backend.vector(dual.multipliers(given));
        let pair =
            || Pair { x: backend.copy_of(form.variables, &iterate.x), y: backend.copy_of(y.len(), &y) };
        let (anchor, candidate, best) = (pair(), pair(), pair());
        let is_anchored = form.equalities.is_some() || form.simplices.is_some() || form.is_linear();
        Self {
            model,
            proximal: Proximal::of_variables(model, true),
            lengths: Lengths::new(model, &dual, &mut iterate, is_anchored),
            dual,
            iterate,
            y,
            anchor,
            is_anchored,
            candidate,
            best,
            values: [f64::INFINITY; 2],
            extrapolated: model.zeros(),

            steps: 0,
            age: 0,
            first_move: f64::INFINITY,
            moves: [f64::INFINITY; 2],
            imbalance: 1.0,
        }
    }

    /// Leaves ∇f − Kᵀy in the iterate's gradient.
    fn price(&mut self) {
        self.iterate.refresh();
        let (backend, Self { iterate, dual, y, .. }) = (self.model.backend, self);
        let (base, gradient) = iterate.differentiate();
        backend.product(&dual.operator, Product::Transposed, -1.0, y, base, gradient);
    }

    /// One step, and the squares of its two parts' lengths.
    fn advance(&mut self, keep: f64, reach: f64, is_measured: bool) -> [Option<Pending<'a, 1>>; 2] {
        self.price();
        self.model.spend_passes(1.5);
        let model @ Model { backend, lower, upper, .. } = self.model;
        let Self { iterate: Iterate { x, gradient, .. }, lengths, anchor, extrapolated, dual, y, .. } = self;
        let scale = &lengths.primal;
        let [primal_anchor, dual_anchor] =
            [&anchor.x, &anchor.y].map(|own| if keep == 1.0 { 0.0.into() } else { Operand::from(own) });
        let primal = match self.proximal.is_a_projection() {
            true => backend.primal_step(
                keep,
                reach,
                &*gradient,
                scale,
                lower,
                upper,
                primal_anchor,
                x,
                extrapolated,
            ),
            false => {
                self.proximal.apply(x, scale, gradient);
                backend.step_to(keep, reach, &*gradient, scale, lower, upper, primal_anchor, x, extrapolated)
            }
        };
        [
            Some(primal),
            dual.advance(model, [keep, reach], [extrapolated, &lengths.dual], dual_anchor, (y, is_measured)),
        ]
    }

    fn swap_with_candidate(&mut self) {
        std::mem::swap(&mut self.iterate.x, &mut self.candidate.x);
        std::mem::swap(&mut self.y, &mut self.candidate.y);
    }

    fn copy_candidate(&mut self) {
        self.model.backend.assign(&self.candidate.x, &mut self.iterate.x);
        self.model.backend.assign(&self.candidate.y, &mut self.y);
    }

    /// Anchors at the candidate, and weighs the two sides anew by how far each has come.
    fn restart(&mut self) {
        let (model, Self { anchor, candidate, .. }) = (self.model, &mut *self);
        model.backend.combine(1.0, -1.0, &candidate.x, &mut anchor.x);
        model.backend.combine(1.0, -1.0, &candidate.y, &mut anchor.y);
        self.lengths.rebalance(model, &self.anchor.x, &self.anchor.y, self.imbalance);
        self.anchor.assign(model, &self.candidate);
        self.copy_candidate();
        self.age = 0;
    }
}

fn length(squares: &[Option<Pending<'_, 1>>; 2]) -> f64 {
    squares.iter().flatten().map(Pending::value).sum::<f64>().sqrt()
}

impl Iteration for Pdhg<'_> {
    fn assess(&mut self) -> Assessment {
        let Model { backend, lower, upper, .. } = self.model;
        self.swap_with_candidate();
        self.copy_candidate();
        let step = self.advance(1.0, 1.0, true);
        self.price();
        let Iterate { x, gradient, .. } = &mut self.iterate;
        let [separable, heights] = self.proximal.absorb(x, gradient);
        let gap = backend.duality_gap(&*x, &*gradient, lower, upper);
        let mut value = self.iterate.value();
        let [composite, of_rows, infeasibility] = self.dual.assess(self.model, &self.iterate.x, &self.y);
        self.swap_with_candidate();
        self.moves = [self.moves[1], length(&step)];
        let [bounded, open] = gap.get();
        value.add(separable + composite);
        let of_variables = bounded + REACH * open + heights;
        let found = Assessment { infeasibility, ..self.model.assessment(&value, of_variables + of_rows) };
        self.imbalance = match self.is_anchored {
            true => infeasibility.min(1.0) / found.relative_gap().min(1.0),
            false => of_rows / of_variables,
        };
        // Without rows the lower point is the better, long before any gap shows that.
        self.values[0] = found.objective;
        if self.model.form.row_counts() == (0, 0) && infeasibility == 0.0 && self.values[0] < self.values[1] {
            self.remember();
        }
        found
    }

    fn step(&mut self) -> bool {
        let [before, now] = self.moves;
        let has_paid =
            now <= SUFFICIENT * self.first_move || (now <= NECESSARY * self.first_move && now > before);
        if self.age > 0 && (has_paid || self.age as f64 >= OVERDUE * self.steps as f64) {
            self.restart();
        }
        let mut first = None;
        for k in 1..=BATCH {
            let keep = if self.is_anchored { (self.age + 1) as f64 / (self.age + 2) as f64 } else { 1.0 };
            let step = self.advance(keep, self.lengths.reach, self.age == 0);
            first = if self.age == 0 { Some(step) } else { first };
            (self.age, self.steps) = (self.age + 1, self.steps + 1);
            if k % GLANCE == 0 && self.model.halt.reason().is_some() {
                break;
            }
        }
        if let Some(first) = first {
            (self.first_move, self.moves) = (length(&first), [f64::INFINITY; 2]);
        }
        now > 0.0
    }

    fn patience(&self) -> Patience {
        Patience {
            iterations: PATIENCE / if self.model.backend.traits().is_single() { 10 } else { 1 },
            share: 0.1,
        }
    }

    fn remember(&mut self) {
        self.best.assign(self.model, &self.candidate);
        self.values[1] = self.values[0];
    }
}

impl Pdhg<'_> {
    fn download(&self, Pair { x, y }: &Pair) -> Point {
        self.dual.point(self.model, self.model.backend.to_vec(x), &self.model.backend.download(y))
    }
}

impl Solver for Pdhg<'_> {
    fn point(&self) -> Point {
        self.download(&self.best)
    }

    fn latest(&self) -> Point {
        self.download(&self.candidate)
    }
}
