//! The restarted primal-dual hybrid gradient method, with Halpern's anchor and a reflection (Lu and Yang 2024).
//!
//! A step is a product with A, one with Aᵀ and two kernels. An iteration is a batch of steps, during
//! which nothing is read back from the device.

mod lengths;

use lengths::Lengths;

use super::{
    Assessment, CostEstimate, Course, Description, Family, Form, Iterate, Iteration, Model, Patience, Point,
    REACH, Solver, Structure, unless,
};
use crate::backend::{Operator, Pending, Product, Vector};
use crate::problem::{Kind, Matrix, Shape};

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

/// Its work, if it is a linear or quadratic program with rows, which may be those of an epigraph.
pub(super) fn work(structure: &Structure<'_>) -> Option<f64> {
    let problem = structure.problem;

    let is_program = structure.convex && problem.terms.iter().all(Kind::is_quadratic) && structure.has_rows();
    is_program.then(|| PASSES * structure.digits().powi(2) * structure.condition().sqrt() * structure.pass())
}

pub(crate) static PDHG: Description = Description {
    obstacle: |structure, _| {
        unless(
            !structure.problem.terms.iter().all(Kind::is_quadratic) || !structure.convex,
            "it needs a linear or convex quadratic objective",
        )
        .or(unless(
            structure.any_shape(|shape| matches!(shape, Shape::L1Ball { .. })),
            "it needs a box or simplices",
        ))
    },
    can_be_split: true,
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
    /// The model's form, with its simplices as rows.
    form: Form,
    operator: Operator,
    row_bounds: [Vector; 2],
    pub lengths: Lengths,
    /// Its x and `y` are Halpern's iterate, which need not lie within the bounds.
    iterate: Iterate<'a>,
    y: Vector,
    anchor: Pair,
    /// A plain step from the iterate, and the best of those so far.
    candidate: Pair,
    best: Pair,
    extrapolated: Vector,
    image: Vector,
    /// The steps in all, and since the anchor moved.
    pub steps: usize,
    age: usize,
    /// The lengths of the first step from the anchor, and of the last two to a candidate.
    first_move: f64,
    moves: [f64; 2],
    /// The candidate's infeasibility over its relative gap.
    imbalance: f64,
}

impl<'a> Pdhg<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Self {
        let (backend, mut form) = (model.backend, model.form.clone());
        form.simplices_to_rows();
        let rows = form.row_counts().1;
        let matrix = form
            .equalities
            .as_ref()
            .map_or(Matrix::dense(0, form.variables, Vec::new()), |rows| rows.matrix.clone());
        let mut iterate = Iterate::new(model);
        iterate.move_to(&given.map_or_else(|| form.nearest_to_origin(), |given| given.x.clone().into()));
        let mut y = given.map_or(Vec::new(), |given| given.y.clone());
        y.resize(rows, 0.0);
        let (y, operator) = (backend.vector(y), backend.operator(&matrix));
        let pair = || Pair { x: backend.copy_of(form.variables, &iterate.x), y: backend.copy_of(rows, &y) };
        let (anchor, candidate, best) = (pair(), pair(), pair());
        Self {
            model,
            row_bounds: [0, 1]
                .map(|side| backend.vector(form.row_bounds().map(|bounds| bounds[side]).collect())),
            lengths: Lengths::new(model, &form, &operator, &mut iterate),
            form,
            operator,
            iterate,
            y,
            anchor,
            candidate,
            best,
            extrapolated: model.zeros(),
            image: backend.zeros(rows),
            steps: 0,
            age: 0,
            first_move: f64::INFINITY,
            moves: [f64::INFINITY; 2],
            imbalance: 1.0,
        }
    }

    /// Leaves ∇f − Aᵀy in the iterate's gradient.
    fn price(&mut self) {
        self.iterate.refresh();
        let (backend, Self { iterate, operator, y, .. }) = (self.model.backend, self);
        let (base, gradient) = iterate.differentiate();
        backend.product(operator, Product::Transposed, -1.0, y, base, gradient);
    }

    /// One step, and the squares of its two parts' lengths.
    fn advance(&mut self, keep: f64, reach: f64) -> [Pending<'a, 1>; 2] {
        self.price();
        self.model.spend_passes(1.5);
        let (
            Model { backend, row_backend, lower, upper, .. },
            Self { iterate, lengths, anchor, extrapolated, image, y, operator, row_bounds, .. },
        ) = (self.model, &mut *self);
        let primal = backend.primal_step(
            keep,
            reach,
            &iterate.gradient,
            &lengths.primal,
            lower,
            upper,
            &anchor.x,
            &mut iterate.x,
            extrapolated,
        );
        backend.multiply(operator, Product::Plain, extrapolated, image);
        let [lower, upper] = &*row_bounds;
        [primal, row_backend.dual_step(keep, reach, &*image, &lengths.dual, lower, upper, &anchor.y, y)]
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

fn length(squares: &[Pending<'_, 1>; 2]) -> f64 {
    squares.iter().map(Pending::value).sum::<f64>().sqrt()
}

impl Iteration for Pdhg<'_> {
    fn assess(&mut self) -> Assessment {
        let Model { backend, lower, upper, .. } = self.model;
        self.swap_with_candidate();
        self.copy_candidate();
        let step = self.advance(1.0, 1.0);
        self.price();
        let gap = backend.duality_gap(&self.iterate.x, &self.iterate.gradient, lower, upper);
        let value = self.iterate.value();
        backend.multiply(&self.operator, Product::Plain, &self.iterate.x, &mut self.image);
        let (of_rows, infeasibility) =
            self.form.row_errors(&backend.download(&self.image), &backend.download(&self.y));
        self.swap_with_candidate();
        self.moves = [self.moves[1], length(&step)];
        let [bounded, open] = gap.get();
        let found =
            Assessment { infeasibility, ..self.model.assessment(&value, bounded + REACH * open + of_rows) };
        self.imbalance = infeasibility.min(1.0) / found.relative_gap().min(1.0);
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
            let step = self.advance((self.age + 1) as f64 / (self.age + 2) as f64, self.lengths.reach);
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
    }
}

impl Pdhg<'_> {
    fn download(&self, Pair { x, y }: &Pair) -> Point {
        let [x, mut y] = [x, y].map(|part| self.model.backend.to_vec(part));
        y.truncate(self.model.form.row_counts().1);
        Point::new(x, y)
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
