//! The dual side of the saddle problem, in blocks: the rows A, with the simplices among them, and the B of each term that is
//! taken by its proximal map.
//!
//! A multiplier of B is minus a summand's slope. Moreau's identity gives its step from the term's own proximal map.

use crate::backend::{Field, Operand, Operator, Pending, Product, Vector};
use crate::method::iterate::Summands;
use crate::method::proximal::DeviceGroups;
use crate::method::start::composites;
use crate::method::{Form, Model, Point};
use crate::problem::{Groups, Kind, Kink, Matrix, PiecewiseLinear, Sum, Values};

/// What a block's image is the argument of.
enum Part<'a> {
    /// The model's form with its simplices as rows, and the bounds of all those rows.
    Rows(Box<Form>, [Field; 2]),
    Curve(Sum, Summands),
    /// With the kinks' places, and the bounds of the multipliers.
    Pieces(PiecewiseLinear, [Field; 3]),
    Groups(Groups, Box<DeviceGroups<'a>>),
}

pub(super) struct Block<'a> {
    pub operator: Operator,
    /// The value that each row is drawn to, and the typical size of its multiplier or 0.
    pub levels: Vec<[f64; 2]>,
    part: Part<'a>,
    /// The index of its term.
    pub index: Option<usize>,
    image: Vector,
    spare: [Vector; 2],
}

/// There is one at least, which may have no rows.
pub(super) fn blocks<'a>(
    model @ &Model { form, row_backend: backend, .. }: &Model<'a>,
    is_dual: fn(&Kind) -> bool,
) -> Vec<Block<'a>> {
    let curved = composites(form).filter(|own| is_dual(&form.terms[own.0])).map(|own| (own.0, None, own.1));
    let nonsmooth = form.composite.iter().map(|(kink, sum)| (form.terms.len(), Some(kink), sum));
    let of_term = |(index, kink, sum): (usize, Option<&Kink>, &Sum)| {
        let (len, own) = (sum.len(0), Sum { matrix: None, ..sum.clone() });
        let part = match kink.map(|kink| PiecewiseLinear::of(&(kink.clone(), own.clone()))) {
            None => Part::Curve(own.clone(), Summands::new(backend, &own)),
            Some(Some(pieces)) => {
                let [lower, upper] = [&pieces.above, &pieces.below].map(|slopes| slopes.map(|slope| -slope));
                let fields = [&pieces.at, &lower, &upper].map(|values| backend.field(values));
                Part::Pieces(pieces, fields)
            }
            Some(None) => {
                let groups = Groups::of(&own, len);
                let on_device = Box::new(DeviceGroups::new(backend, &groups, &own.target));
                Part::Groups(groups, on_device)
            }
        };
        let levels = (0..len).map(|row| [own.target.at(row), 0.5 * own.weight.at(row)]).collect();
        Block::new(model, sum.matrix.as_ref().expect("it is a term of Bx"), levels, (part, Some(index)))
    };
    let mut blocks = Vec::from_iter(curved.chain(nonsmooth).map(of_term));
    let mut form = Box::new(form.clone());
    form.simplices_to_rows();
    if form.equalities.is_some() || blocks.is_empty() {
        let matrices = Vec::from_iter(form.equalities.iter().map(|rows| rows.matrix.clone()));
        let matrix = Matrix::stacked(&matrices, form.variables, &[]);
        let levels = form.row_bounds().map(|[lower, upper]| [0f64.clamp(lower, upper), 0.0]).collect();
        let bound = |side: usize| Values::compact(form.row_bounds().map(|range| range[side]).collect());
        let bounds = [0, 1].map(|side| backend.field(&bound(side)));
        blocks.insert(0, Block::new(model, &matrix, levels, (Part::Rows(form, bounds), None)));
    }
    blocks
}

/// The point of the model's form, with each block's multipliers.
pub(super) fn point(model: &Model<'_>, blocks: &[Block<'_>], x: Vec<f64>, multipliers: &[Vector]) -> Point {
    let mut point = Point::from(x);
    for (block, y) in blocks.iter().zip(multipliers) {
        let y = model.backend.download(y);
        match block.index {
            None => point.y = y[..model.form.row_counts().1].to_vec(),
            Some(index) => point.slopes.push((index, y.iter().map(|y| -y).collect())),
        }
    }
    point
}

impl<'a> Block<'a> {
    fn new(
        &Model { backend, .. }: &Model<'a>,
        matrix: &Matrix,
        levels: Vec<[f64; 2]>,
        (part, index): (Part<'a>, Option<usize>),
    ) -> Self {
        let used = match part {
            Part::Curve(..) => 2,
            Part::Pieces(..) => 1,
            Part::Rows(..) | Part::Groups(..) => 0,
        };
        let (image, spare) = (
            backend.zeros(levels.len()),
            [0, 1].map(|k| backend.zeros(if k < used { levels.len() } else { 0 })),
        );
        Self { operator: backend.operator(matrix), levels, part, index, image, spare }
    }

    /// Gives the members of each group the same factor.
    pub fn level(&self, factors: &mut [f64]) {
        if let Part::Groups(groups, _) = &self.part {
            groups.level(factors);
        }
    }

    /// The multipliers that a point comes with.
    pub fn multipliers(&self, given: Option<&Point>) -> Vec<f64> {
        let of_point = |Point { y, slopes, .. }: &Point| match self.index {
            None => Some(y.clone()),
            Some(index) => {
                Some(slopes.iter().find(|own| own.0 == index)?.1.iter().map(|slope| -slope).collect())
            }
        };
        let mut y = given.and_then(of_point).unwrap_or_default();
        y.resize(self.levels.len(), 0.0);
        y
    }

    /// Moves y on from the extrapolated x, and returns the square of the plain step's length. A step that is not
    /// measured may leave that out.
    pub fn advance(
        &mut self,
        model: &Model<'a>,
        [keep, reach]: [f64; 2],
        [extrapolated, lengths]: [&Vector; 2],
        anchor: Operand<'_>,
        (y, is_measured): (&mut Vector, bool),
    ) -> Option<Pending<'a, 1>> {
        let (backend, Self { operator, part, image, spare: [wanted, steps], .. }) = (model.row_backend, self);
        model.backend.multiply(operator, Product::Plain, extrapolated, image);
        Some(match part {
            Part::Rows(_, [lower, upper]) => {
                backend.dual_step(keep, reach, &*image, lengths, &*lower, &*upper, anchor, y)
            }
            Part::Curve(_, summands) => {
                backend.invert_positive(lengths, steps);
                backend.assign(&*y, wanted);
                backend.soft_threshold(&*image, &*steps, 0.0, 0.0, 0.0, wanted);
                summands.proximal(backend, (&*steps).into(), wanted);
                backend.dual_step(keep, reach, &*image, lengths, &*wanted, &*wanted, anchor, y)
            }
            Part::Pieces(pieces, [at, lower, upper]) => {
                if !pieces.at.are(0.0) {
                    backend.combine(-1.0, 1.0, &*at, image);
                }
                backend.primal_step(keep, reach, &*image, lengths, &*lower, &*upper, anchor, y, wanted)
            }
            Part::Groups(_, groups)
                if !is_measured && keep == 1.0 && groups.advance(reach, [image, lengths], y) =>
            {
                return None;
            }
            Part::Groups(_, groups) => {
                groups.project(y, lengths.into(), image);
                backend.scaled_step(keep, reach, &*image, &groups.spread, lengths, anchor, y)
            }
        })
    }

    /// Its term's value at x, its part of the duality gap, and the largest error of a row. A plain step has left y among
    /// the term's slopes.
    pub fn assess(
        &mut self,
        &Model { backend, row_backend, .. }: &Model<'_>,
        x: &Vector,
        y: &Vector,
    ) -> [f64; 3] {
        let Self { operator, part, image, .. } = self;
        backend.multiply(operator, Product::Plain, x, image);
        match part {
            Part::Rows(form, _) => {
                let (gap, infeasibility) = form.row_errors(&backend.download(image), &backend.download(y));
                [0.0, gap, infeasibility]
            }
            Part::Curve(sum, _) => {
                let (image, y) = (backend.download(image), backend.download(y));
                (0..y.len()).filter(|&row| sum.weight.at(row) > 0.0).fold(
                    [0.0; 3],
                    |[value, gap, error], row| {
                        let own = sum.value_and_cost(row, image[row], -y[row]);
                        own.map_or([value, gap, 1.0], |[own, cost]| [value + own, gap + cost, error])
                    },
                )
            }
            Part::Pieces(pieces, _) => {
                let (image, y) = (backend.download(image), backend.download(y));
                [
                    pieces.value(&image),
                    (0..y.len()).map(|row| pieces.height(row, image[row], -y[row]).abs()).sum(),
                    0.0,
                ]
            }
            Part::Groups(_, groups) => {
                let (value, plane) = (groups.penalty(image), row_backend.inner(y, &*image));
                [value.value(), (value.value() + plane.get()[0]).abs(), 0.0]
            }
        }
    }
}
