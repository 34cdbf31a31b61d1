//! The dual side of the saddle problem: the rows A, with the simplices among them, and below them the B of a piecewise
//! linear term.
//!
//! A multiplier of B is minus a summand's slope. So it is that of an equality at the kink, held between two bounds.

use crate::backend::{Field, Operator, Pending, Product, Vector};
use crate::method::{Form, Model, Point};
use crate::problem::{Matrix, Values};

pub(super) struct Dual {
    /// The model's form, with its simplices as rows.
    form: Form,
    /// K, which is A above B.
    pub operator: Operator,
    /// The bounds of each row of K.
    pub ranges: Vec<[f64; 2]>,
    /// The least and the greatest multiplier of each, if there is a B.
    pub limits: Option<[Values; 2]>,
    step: Step,
    image: Vector,
}

enum Step {
    Rows([Vector; 2]),
    /// The conjugate of a range has a kink at 0, with these slopes.
    Limited {
        slopes: [Vector; 2],
        limits: [Field; 2],
        unused: Vector,
    },
}

impl Dual {
    pub fn new(&Model { backend, form, .. }: &Model<'_>) -> Self {
        let mut form = form.clone();
        form.simplices_to_rows();
        let mut ranges: Vec<_> = form.row_bounds().collect();
        let mut blocks: Vec<_> = form.equalities.iter().map(|rows| rows.matrix.clone()).collect();
        let limits = form.composite.as_ref().map(|(pieces, matrix)| {
            let (rows, kinks) = (ranges.len(), matrix.nrows());
            ranges.extend((0..kinks).map(|j| [pieces.at.at(j); 2]));
            blocks.push(matrix.clone());
            [(f64::NEG_INFINITY, &pieces.above), (f64::INFINITY, &pieces.below)]
                .map(|(free, slopes)| Values::joined([(free.into(), rows), (slopes.times(-1.0), kinks)]))
        });
        let side =
            |side: usize, sign: f64| backend.vector(ranges.iter().map(|own| sign * own[side]).collect());
        let step = match &limits {
            None => Step::Rows([side(0, 1.0), side(1, 1.0)]),
            Some(limits) => Step::Limited {
                slopes: [side(1, -1.0), side(0, -1.0)],
                limits: limits.each_ref().map(|values| backend.field(values)),
                unused: backend.zeros(ranges.len()),
            },
        };
        let operator = backend.operator(&Matrix::stacked(&blocks, form.variables, &[]));
        Self { image: backend.zeros(ranges.len()), form, operator, ranges, limits, step }
    }

    /// The multipliers that a point comes with.
    pub fn multipliers(&self, given: Option<&Point>) -> Vec<f64> {
        let mut y = given.map_or(Vec::new(), |given| given.y.clone());
        y.resize(self.form.row_counts().1, 0.0);
        let slopes = given.and_then(|given| given.slopes.iter().find(|own| own.0 == self.form.terms.len()));
        y.extend(slopes.into_iter().flat_map(|own| &own.1).map(|slope| -slope));
        y.resize(self.ranges.len(), 0.0);
        y
    }

    /// The point of the model's form.
    pub fn point(&self, model: &Model<'_>, x: Vec<f64>, mut y: Vec<f64>) -> Point {
        let slopes = y.drain(self.form.row_counts().1..).map(|y| -y).collect();
        y.truncate(model.form.row_counts().1);
        Point {
            x,
            y,
            slopes: self.limits.as_ref().map(|_| (self.form.terms.len(), slopes)).into_iter().collect(),
        }
    }

    /// Moves y on from the extrapolated x, and returns the square of the plain step's length.
    pub fn advance<'a>(
        &mut self,
        model: &Model<'a>,
        [keep, reach]: [f64; 2],
        [extrapolated, lengths, anchor]: [&Vector; 3],
        y: &mut Vector,
    ) -> Pending<'a, 1> {
        let (backend, image) = (model.row_backend, &mut self.image);
        model.backend.multiply(&self.operator, Product::Plain, extrapolated, image);
        match &mut self.step {
            Step::Rows([lower, upper]) => {
                backend.dual_step(keep, reach, &*image, lengths, &*lower, &*upper, anchor, y)
            }
            Step::Limited { slopes: [below, above], limits: [least, greatest], unused } => {
                backend.soft_threshold(&*y, lengths, 0.0, &*below, &*above, image);
                backend.step_to(keep, reach, &*image, lengths, &*least, &*greatest, anchor, y, unused)
            }
        }
    }

    /// The piecewise linear term's value at x, this side's part of the duality gap, and the largest error of a row.
    pub fn assess(&mut self, &Model { backend, .. }: &Model<'_>, x: &Vector, y: &Vector) -> [f64; 3] {
        backend.multiply(&self.operator, Product::Plain, x, &mut self.image);
        let (image, y, rows) = (backend.download(&self.image), backend.download(y), self.form.row_counts().1);
        let (gap, infeasibility) = self.form.row_errors(&image, &y);
        let Some((pieces, _)) = &self.form.composite else { return [0.0, gap, infeasibility] };
        let heights = (rows..y.len()).map(|k| pieces.height(k - rows, image[k], -y[k]).abs());
        [pieces.value(&image[rows..]), gap + heights.sum::<f64>(), infeasibility]
    }
}
