//! The restarted primal-dual hybrid gradient method, with Halpern's anchor and a reflection (Lu and Yang 2024).
//!
//! A step is a product with K, one with Kᵀ and a proximal map on each side. An iteration is a batch of steps,
//! during which nothing is read back from the device.

mod dual;
mod lengths;

use dual::Block;
use lengths::Lengths;

use super::{
    Access, Assessment, CostEstimate, Course, Description, Family, Iterate, Iteration, Kinks, Model,
    Patience, Point, REACH, Solver, Structure, unless,
};
use crate::backend::{Base, Operand, Pending, Product, Vector};
use crate::method::proximal::{Proximal, composes, is_curved};
use crate::method::start::composites;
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
/// The steps along the gradient of a fit, after which it is taken to be ill conditioned.
const GRADIENT_STEPS: usize = 8 * BATCH;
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

fn is_a_fit(term: &Kind) -> bool {
    term.as_sum().is_some_and(|sum| sum.curve.is_quadratic() && sum.matrix.is_some())
}

/// The variables, and each block's multipliers.
struct Pair {
    x: Vector,
    y: Vec<Vector>,
}

impl Pair {
    fn assign(&mut self, model: &Model<'_>, other: &Self) {
        model.backend.assign(&other.x, &mut self.x);
        other.y.iter().zip(&mut self.y).for_each(|(from, to)| _ = model.backend.assign(from, to));
    }
}

pub(super) struct Pdhg<'a> {
    model: &'a Model<'a>,
    blocks: Vec<Block<'a>>,
    proximal: Proximal<'a>,
    pub lengths: Lengths,
    /// Its x and `y` are Halpern's iterate, which need not lie within the bounds.
    iterate: Iterate<'a>,
    y: Vec<Vector>,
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
    /// How far each block of the candidate lags behind its variables: its infeasibility over the relative gap, or the ratio
    /// of their parts of the gap.
    imbalances: Vec<f64>,
}

impl<'a> Pdhg<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Self {
        Self::with_duals(model, given, is_curved)
    }

    /// The terms that pass the test are taken by their proximal maps.
    fn with_duals(model: &'a Model<'a>, given: Option<&Point>, is_dual: fn(&Kind) -> bool) -> Self {
        let (&Model { backend, form, .. }, blocks) = (model, dual::blocks(model, is_dual));
        let mut iterate = Iterate::of_terms(
            model,
            &Vec::from_iter(form.terms.iter().filter(|term| !is_dual(term)).cloned()),
        );
        iterate.move_to(&given.map_or_else(|| form.nearest_to_origin(), |given| given.x.clone().into()));
        let y = Vec::from_iter(blocks.iter().map(|block| backend.vector(block.multipliers(given))));
        let pair = || Pair {
            x: backend.copy_of(form.variables, &iterate.x),
            y: y.iter().map(|y| backend.copy_of(y.len(), y)).collect(),
        };
        let (anchor, candidate, best) = (pair(), pair(), pair());
        let is_anchored = form.equalities.is_some() || form.simplices.is_some() || form.is_linear();
        Self {
            model,
            proximal: Proximal::of_variables(model, true),
            lengths: Lengths::new(model, &blocks, &mut iterate, is_anchored),
            imbalances: vec![1.0; blocks.len()],
            blocks,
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
        }
    }

    /// Leaves ∇f − Kᵀy in the iterate's gradient.
    fn price(&mut self) {
        self.iterate.refresh();
        let (backend, Self { iterate, blocks, y, .. }) = (self.model.backend, self);
        let (mut base, gradient) = iterate.differentiate();
        for (block, y) in blocks.iter().zip(y) {
            backend.product(
                &block.operator,
                Product::Transposed,
                -1.0,
                y,
                std::mem::replace(&mut base, Base::Itself),
                gradient,
            );
        }
    }

    /// One step, and the squares of its parts' lengths. Unless it is measured, some may be missing.
    fn advance(&mut self, keep: f64, reach: f64, is_measured: bool) -> Vec<Pending<'a, 1>> {
        self.price();
        self.model.spend_passes(1.5);
        let model @ Model { backend, lower, upper, .. } = self.model;
        let Self { iterate: Iterate { x, gradient, .. }, lengths, anchor, extrapolated, blocks, y, .. } =
            self;
        let (scale, drawn_to) =
            (&lengths.primal, |own| if keep == 1.0 { Operand::Constant(0.0) } else { Operand::Vector(own) });
        let primal = if self.proximal.is_a_projection() {
            backend.primal_step(
                keep,
                reach,
                &*gradient,
                scale,
                lower,
                upper,
                drawn_to(&anchor.x),
                x,
                extrapolated,
            )
        } else {
            self.proximal.apply(x, scale, gradient);
            backend.step_to(
                keep,
                reach,
                &*gradient,
                scale,
                lower,
                upper,
                drawn_to(&anchor.x),
                x,
                extrapolated,
            )
        };
        let duals = blocks.iter_mut().zip(y).enumerate().filter_map(|(k, (block, y))| {
            let vectors = [&*extrapolated, &lengths.sides[k].steps];
            block.advance(model, [keep, reach], vectors, drawn_to(&anchor.y[k]), (y, is_measured))
        });
        [primal].into_iter().chain(duals).collect()
    }

    /// Whether it has taken long, and steps along the gradient of some squares of Bx. Such steps are the quicker on a
    /// well-conditioned fit. On any other, a multiplier for each square acts as momentum (Chambolle and Pock 2011).
    fn is_held_back_by_its_fit(&self) -> bool {
        let is_left =
            |(index, term)| is_a_fit(term) && !self.blocks.iter().any(|block| block.index == Some(index));
        !self.is_anchored
            && self.steps >= GRADIENT_STEPS
            && self.model.form.terms.iter().enumerate().any(is_left)
    }

    fn slopes_of_squares(&self, x: &[f64]) -> impl Iterator<Item = (usize, Vec<f64>)> {
        let Model { backend, form, .. } = self.model;
        let x = backend.vector(x.to_vec());
        composites(form).filter(|own| is_a_fit(&form.terms[own.0])).map(move |(index, sum, matrix)| {
            let mut image = backend.zeros(matrix.nrows());
            backend.multiply(&backend.operator(matrix), Product::Plain, &x, &mut image);
            let slope = |(row, t): (usize, f64)| sum.weight.at(row) * (t - sum.target.at(row));
            (index, backend.take_vec(image).into_iter().enumerate().map(slope).collect())
        })
    }

    fn swap_with_candidate(&mut self) {
        std::mem::swap(&mut self.iterate.x, &mut self.candidate.x);
        std::mem::swap(&mut self.y, &mut self.candidate.y);
    }

    fn copy_candidate(&mut self) {
        self.model.backend.assign(&self.candidate.x, &mut self.iterate.x);
        self.candidate
            .y
            .iter()
            .zip(&mut self.y)
            .for_each(|(from, to)| _ = self.model.backend.assign(from, to));
    }

    /// Anchors at the candidate, and weighs the two sides anew by how far each has come.
    fn restart(&mut self) {
        let (model, Self { anchor, candidate, .. }) = (self.model, &mut *self);
        model.backend.combine(1.0, -1.0, &candidate.x, &mut anchor.x);
        candidate
            .y
            .iter()
            .zip(&mut anchor.y)
            .for_each(|(own, anchor)| _ = model.backend.combine(1.0, -1.0, own, anchor));
        self.lengths.rebalance(model, &self.anchor.x, &self.anchor.y, &self.imbalances);
        self.anchor.assign(model, &self.candidate);
        self.copy_candidate();
        self.age = 0;
    }
}

fn length(squares: &[Pending<'_, 1>]) -> f64 {
    squares.iter().map(Pending::value).sum::<f64>().sqrt()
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
        let parts = Vec::from_iter(
            self.blocks
                .iter_mut()
                .zip(&self.y)
                .map(|(block, y)| block.assess(self.model, &self.iterate.x, y)),
        );
        let [composite, of_rows] = [0, 1].map(|k| parts.iter().map(|part| part[k]).sum::<f64>());
        let infeasibility = parts.iter().fold(0.0, |most, part| part[2].max(most));
        self.swap_with_candidate();
        self.moves = [self.moves[1], length(&step)];
        let [bounded, open] = gap.get();
        value.add(separable + composite);
        let of_variables = bounded + REACH * open + heights;
        let found = Assessment { infeasibility, ..self.model.assessment(&value, of_variables + of_rows) };
        let imbalance = |&[_, gap, infeasibility]: &[f64; 3]| match self.is_anchored {
            true => infeasibility.min(1.0) / found.relative_gap().min(1.0),
            false => gap / of_variables,
        };
        self.imbalances = parts.iter().map(imbalance).collect();
        // Without rows the lower point is the better, long before any gap shows that.
        self.values[0] = found.objective;
        if self.model.form.row_counts() == (0, 0) && infeasibility == 0.0 && self.values[0] < self.values[1] {
            self.remember();
        }
        found
    }

    fn step(&mut self) -> bool {
        if self.is_held_back_by_its_fit() {
            log::trace!("the squares of Bx get multipliers of their own");
            let mut point = self.latest();
            point.slopes.extend(self.slopes_of_squares(&point.x));
            let next = Self::with_duals(self.model, Some(&point), |term| is_curved(term) || is_a_fit(term));
            *self = Self { steps: self.steps, ..next };
        }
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
        dual::point(self.model, &self.blocks, self.model.backend.to_vec(x), y)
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
