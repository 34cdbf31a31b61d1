//! The dual side of the saddle problem: the rows A, with the simplices among them, and below them the B of each term that
//! is taken by its proximal map.
//!
//! A multiplier of B is minus a summand's slope. Moreau's identity gives its step from the term's own proximal map.

use crate::backend::{Field, Operand, Operator, Pending, Product, Vector};
use crate::method::proximal::{Proximal, is_curved};
use crate::method::start::composites;
use crate::method::{Form, Model, Point};
use crate::problem::{Groups, Kink, Matrix, PiecewiseLinear, Sum, Values};

pub(super) struct Dual<'a> {
    /// The model's form, with its simplices as rows.
    form: Form,
    /// K, which is A above each B.
    pub operator: Operator,
    /// The value that each row of K is drawn to, and the typical size of its multiplier or 0.
    pub levels: Vec<[f64; 2]>,
    /// Each term's index and its rows of K.
    places: Vec<(usize, std::ops::Range<usize>)>,
    /// The terms, as sums over all the rows of K.
    curves: Vec<Sum>,
    piecewise: Option<PiecewiseLinear>,
    pub groups: Option<(Groups, Values)>,
    /// Whether K has no other rows than those of the groups.
    are_all_groups: bool,
    proximal: Proximal<'a>,
    bounds: [Field; 2],
    image: Vector,
    /// The reciprocals of the step lengths, and where the rows are wanted.
    steps: Vector,
    wanted: Vector,
}

impl<'a> Dual<'a> {
    pub fn new(&Model { backend, row_backend, form, .. }: &Model<'a>) -> Self {
        let mut form = form.clone();
        form.simplices_to_rows();
        let curved =
            composites(&form).filter(|own| is_curved(&form.terms[own.0])).map(|own| (own.0, None, own.1));
        let nonsmooth = form.composite.iter().map(|(kink, sum)| (form.terms.len(), Some(kink), sum));
        let terms = Vec::from_iter(curved.chain(nonsmooth));
        let matrices =
            form.equalities.iter().map(|rows| &rows.matrix).chain(terms.iter().flat_map(|own| &own.2.matrix));
        let matrix = Matrix::stacked(&Vec::from_iter(matrices.cloned()), form.variables, &[]);
        let (len, mut ranges) = (matrix.nrows(), Vec::from_iter(form.row_bounds()));
        let mut levels = Vec::from_iter(ranges.iter().map(|&[lower, upper]| [0f64.clamp(lower, upper), 0.0]));
        let (mut places, mut curves, mut piecewise, mut groups) = (Vec::new(), Vec::new(), None, None);
        for (index, kink, sum) in terms {
            let rows = levels.len()..levels.len() + sum.len(0);
            let placed = |values: &Values, filler: f64| {
                Values::joined([
                    (filler.into(), rows.start),
                    (values.clone(), rows.len()),
                    (filler.into(), len - rows.end),
                ])
            };
            let [target, parameter] =
                [&sum.target, &sum.parameter].map(|values| placed(values, values.at(0)));
            let own =
                Sum { curve: sum.curve, matrix: None, target, parameter, weight: placed(&sum.weight, 0.0) };
            levels.extend(rows.clone().map(|row| [own.target.at(row), 0.5 * own.weight.at(row)]));
            match kink {
                None => curves.push(own),
                Some(Kink::Groups) => groups = Some((Groups::of(&own, len), own.target)),
                Some(kink) => piecewise = PiecewiseLinear::of(&(kink.clone(), own)),
            }
            places.push((index, rows));
        }
        ranges.resize(len, [f64::NEG_INFINITY, f64::INFINITY]);
        let bounds = [0, 1].map(|side| Vec::from_iter(ranges.iter().map(|range| range[side])));
        let ([lower, upper], of_groups) =
            (bounds.map(Values::compact), groups.as_ref().map(|own| (&own.0, &own.1)));
        let proximal =
            Proximal::new(row_backend, (len, [&lower, &upper]), piecewise.as_ref(), &curves, of_groups);
        let are_all_groups = groups.is_some() && places.len() == 1 && form.equalities.is_none();
        let used = if are_all_groups { 0 } else { len };
        let [steps, wanted] =
            [(); 2].map(|()| backend.zeros(if proximal.is_a_projection() { 0 } else { used }));
        let (operator, image, bounds) =
            (backend.operator(&matrix), backend.zeros(len), [&lower, &upper].map(|own| backend.field(own)));
        Self {
            form,
            operator,
            levels,
            places,
            curves,
            piecewise,
            groups,
            are_all_groups,
            proximal,
            bounds,
            image,
            steps,
            wanted,
        }
    }

    /// The multipliers that a point comes with.
    pub fn multipliers(&self, given: Option<&Point>) -> Vec<f64> {
        let mut y = given.map_or(Vec::new(), |given| given.y.clone());
        y.resize(self.form.row_counts().1, 0.0);
        y.resize(self.levels.len(), 0.0);
        for (index, rows) in &self.places {
            let slopes = given.and_then(|given| given.slopes.iter().find(|own| own.0 == *index));
            y[rows.clone()]
                .iter_mut()
                .zip(slopes.into_iter().flat_map(|own| &own.1))
                .for_each(|(y, slope)| *y = -slope);
        }
        y
    }

    /// The point of the model's form.
    pub fn point(&self, model: &Model<'_>, x: Vec<f64>, y: &[f64]) -> Point {
        let slopes =
            self.places.iter().map(|(index, rows)| (*index, y[rows.clone()].iter().map(|y| -y).collect()));
        Point { x, y: y[..model.form.row_counts().1].to_vec(), slopes: slopes.collect() }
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
        let (backend, Self { operator, proximal, bounds, image, steps, wanted, are_all_groups, .. }) =
            (model.row_backend, self);
        model.backend.multiply(operator, Product::Plain, extrapolated, image);
        if proximal.is_a_projection() {
            return Some(backend.dual_step(keep, reach, &*image, lengths, &bounds[0], &bounds[1], anchor, y));
        }
        if let Some(groups) = proximal.groups.as_mut().filter(|_| *are_all_groups) {
            if !is_measured && keep == 1.0 && groups.advance(reach, [image, lengths], y) {
                return None;
            }
            groups.project(y, lengths.into(), image);
            return Some(backend.scaled_step(keep, reach, &*image, &groups.spread, lengths, anchor, y));
        }
        backend.invert_positive(lengths, steps);
        backend.assign(&*y, wanted);
        proximal.apply(image, steps, wanted);
        Some(backend.dual_step(keep, reach, &*image, lengths, &*wanted, &*wanted, anchor, y))
    }

    /// The terms' value at x, this side's part of the duality gap, and the largest error of a row.
    pub fn assess(&mut self, &Model { backend, .. }: &Model<'_>, x: &Vector, y: &Vector) -> [f64; 3] {
        backend.multiply(&self.operator, Product::Plain, x, &mut self.image);
        if let Some(groups) = self.proximal.groups.as_mut().filter(|_| self.are_all_groups) {
            // A plain step has left y within the balls.
            let (value, plane) = (groups.penalty(&mut self.image), backend.inner(y, &self.image));
            return [value.value(), (value.value() + plane.get()[0]).abs(), 0.0];
        }
        let (image, y) = (backend.download(&self.image), backend.download(y));
        let (mut value, (mut gap, mut infeasibility)) = (0.0, self.form.row_errors(&image, &y));
        for (sum, (_, rows)) in self.curves.iter().zip(&self.places) {
            for row in rows.clone().filter(|&row| sum.weight.at(row) > 0.0) {
                match sum.value_and_cost(row, image[row], -y[row]) {
                    Some([own, cost]) => (value, gap) = (value + own, gap + cost),
                    None => infeasibility = 1.0,
                }
            }
        }
        if let (Some(pieces), Some((_, rows))) = (&self.piecewise, self.places.last()) {
            value += pieces.value(&image);
            gap += rows.clone().map(|row| pieces.height(row, image[row], -y[row]).abs()).sum::<f64>();
        }
        if let Some((groups, centre)) = &self.groups {
            let (t, mut slopes): (Vec<f64>, Vec<f64>) =
                (0..y.len()).map(|row| (image[row] - centre.at(row), -y[row])).unzip();
            groups.project(&mut slopes);
            (value, gap) = (value + groups.value(&t), gap + groups.height(&t, &slopes));
        }
        [value, gap, infeasibility]
    }
}
