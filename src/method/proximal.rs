//! The proximal map of all that acts on single entries of a vector or on groups of them, on the device.
//!
//! It is the maps of the parts in turn: kinks or smooth functions, then bounds, then groups. That is exact as long as
//! no entry has two parts of the first kind, and a group's members have only signs for bounds and kinks at 0.

use super::Model;
use super::iterate::Summands;
use crate::backend::{Backend, Field, LayeredStep, Operand, Operator, Pending, Product, Vector};
use crate::problem::{Groups, Kind, Kink, Problem, Shrinkage, Sum, Values};

/// Whether a term is taken by its proximal map, and not by its gradient.
pub(super) fn is_curved(term: &Kind) -> bool {
    term.as_sum().is_some_and(|sum| !sum.curve.is_quadratic())
}

/// Whether the parts on a problem's variables compose so, if its curved separable terms are among them or else are not.
pub(super) fn composes(problem: &Problem, with_curves: bool) -> bool {
    let curves = problem.terms.iter().filter(|term| with_curves && is_curved(term) && !term.is_coupled());
    let (curves, mut kinks) =
        (curves.count(), problem.nonsmooth.iter().filter(|term| term.1.matrix.is_none()));
    let (lower, upper) = problem.bounds();
    let fits = |(kink, sum): &(Kink, Sum)| {
        let is_sign = |bound: f64| bound == 0.0 || bound.is_infinite();
        let is_conic = |i: usize| sum.weight.at(i) == 0.0 || is_sign(lower.at(i)) && is_sign(upper.at(i));
        curves == 0 && (!matches!(kink, Kink::Groups) || (0..problem.variables).all(is_conic))
    };
    curves <= 1 && kinks.all(fits)
}

/// Gives the members of each group of variables the greatest of their curvatures, so that they take one step.
pub(super) fn levelled(&Model { backend, form, .. }: &Model<'_>, curvatures: Vector) -> Vector {
    let Some(groups) = form.shrinkage.as_ref().and_then(Shrinkage::groups) else { return curvatures };
    let mut own = backend.take_vec(curvatures);
    groups.level(&mut own);
    backend.vector(own)
}

/// Σ weight·‖v − centre‖₂ over some groups.
pub(super) struct DeviceGroups<'a> {
    backend: &'a dyn Backend,
    pub members: Operator,
    weights: Vector,
    centre: Field,
    are_layered: bool,
    /// The reciprocal of each group's size.
    shares: Vector,
    /// Of the last vector that was shrunk: its offset from the centre, each group's square and step, and the share that it lost.
    pub offset: Vector,
    pub squares: Vector,
    pub steps: Vector,
    pub removed: Vector,
    /// That share for each member.
    pub spread: Vector,
}

impl<'a> DeviceGroups<'a> {
    pub fn new(backend: &'a dyn Backend, groups: &Groups, centre: &Values) -> Self {
        let (count, len) = (groups.weights.len(), groups.members.ncols());
        let [offset, spread, squares, steps, removed] =
            [len, len, count, count, count].map(|len| backend.zeros(len));
        Self {
            backend,
            members: backend.operator(&groups.members),
            weights: backend.vector(groups.weights.clone()),
            centre: backend.field(&if centre.are(0.0) { 0.0.into() } else { centre.clone() }),
            are_layered: groups.are_layered(),
            shares: backend.vector(groups.iter().map(|group| (group.0.len() as f64).recip()).collect()),
            offset,
            squares,
            steps,
            removed,
            spread,
        }
    }

    /// Finds the share of the offset that each group would lose. Returns the offset's penalty.
    fn threshold(&mut self, has_steps: bool) -> Pending<'a, 1> {
        self.backend.scaled_difference(&self.offset, &self.offset, 0.0, &mut self.spread);
        self.threshold_squares(has_steps)
    }

    /// The same, given the offset's squares in `spread`.
    fn threshold_squares(&mut self, has_steps: bool) -> Pending<'a, 1> {
        self.backend.multiply(&self.members, Product::Plain, &self.spread, &mut self.squares);
        let steps = if has_steps { Operand::Vector(&self.steps) } else { 1.0.into() };
        let value = self.backend.block_threshold(&self.squares, &self.weights, steps, &mut self.removed);
        self.backend.multiply(&self.members, Product::Transposed, &self.removed, &mut self.spread);
        value
    }

    /// Block soft-thresholding. The steps must be the same within each group. Returns the penalty from before.
    pub fn shrink(&mut self, steps: &Vector, v: &mut Vector) -> Pending<'a, 1> {
        let backend = self.backend;
        backend.multiply(&self.members, Product::Plain, steps, &mut self.steps);
        backend.scale(&self.shares, &mut self.steps);
        backend.mix(-1.0, 1.0, &*v, &self.centre, &mut self.offset);
        let value = self.threshold(true);
        backend.add_product(&self.spread, &self.offset, v);
        value
    }

    /// The same map seen from the dual: `image` becomes y − lengths∘(image − centre), and [`Self::spread`] the share of
    /// that which its group's ball of slopes holds.
    pub fn project(&mut self, y: &Vector, lengths: Operand<'_>, image: &mut Vector) {
        self.backend.dual_point(y, lengths, &self.centre, image, &mut self.spread);
        self.threshold_squares(false);
    }

    /// That with the step to the projected point, in one pass. Returns whether there is a kernel for these groups.
    pub fn advance(&self, reach: f64, [image, lengths]: [&Vector; 2], y: &mut Vector) -> bool {
        let centre = match &self.centre {
            Field::Constant(0.0) => None,
            Field::Constant(_) => return false,
            Field::Vector(centre) => Some(centre),
        };
        self.are_layered
            && self
                .backend
                .layered_step(LayeredStep { reach, image, centre, lengths, radii: &self.weights }, y)
    }

    /// The penalty of `image`, which is left as its offset from the centre.
    pub fn penalty(&mut self, image: &mut Vector) -> Pending<'a, 1> {
        self.backend.combine(-1.0, 1.0, &self.centre, image);
        self.backend.scaled_difference(&*image, &*image, 0.0, &mut self.spread);
        self.threshold_squares(false)
    }

    /// The penalty of x, for a centre of 0.
    pub fn value(&self, x: &Vector) -> f64 {
        let (backend, mut squares, mut sums) =
            (self.backend, self.backend.zeros(x.len()), self.backend.zeros(self.weights.len()));
        backend.add_product(x, x, &mut squares);
        backend.multiply(&self.members, Product::Plain, &squares, &mut sums);
        backend.block_threshold(&sums, &self.weights, 1.0, &mut backend.zeros(sums.len())).value()
    }
}

pub(super) struct Proximal<'a> {
    backend: &'a dyn Backend,
    /// Each kink's place, and the two slopes that its entry can meet within its bounds.
    pub kinks: Option<[Field; 3]>,
    pub curves: Vec<Summands>,
    bounds: [Field; 2],
    pub groups: Option<DeviceGroups<'a>>,
}

impl<'a> Proximal<'a> {
    /// For the variables of a form, with its curved separable terms or without them.
    pub fn of_variables(&Model { backend, form, .. }: &Model<'a>, with_curves: bool) -> Self {
        let kinks = form.piecewise.as_ref().map(|own| {
            let slopes = |side: usize| {
                let slope = |i: usize| own.slopes_within(i, [form.lower.at(i), form.upper.at(i)])[side];
                Values::compact((0..form.variables).map(slope).collect())
            };
            [own.at.clone(), slopes(0), slopes(1)].map(|values| backend.field(&values))
        });
        let curves = form.terms.iter().filter(|term| with_curves && is_curved(term) && !term.is_coupled());
        let groups = form.shrinkage.as_ref().and_then(Shrinkage::groups);
        Self {
            backend,
            kinks,
            curves: curves.filter_map(Kind::as_sum).map(|sum| Summands::new(backend, sum)).collect(),
            bounds: [&form.lower, &form.upper].map(|own| backend.field(own)),
            groups: groups.map(|groups| DeviceGroups::new(backend, groups, &0.0.into())),
        }
    }

    /// Whether it only projects onto the bounds.
    pub fn is_a_projection(&self) -> bool {
        self.kinks.is_none() && self.curves.is_empty() && self.groups.is_none()
    }

    /// reduced ← the proximal point of x − steps∘reduced, for these steps.
    pub fn apply(&mut self, x: &Vector, steps: &Vector, reduced: &mut Vector) {
        let backend = self.backend;
        match &self.kinks {
            Some([at, below, above]) => backend.soft_threshold(x, steps, at, below, above, reduced),
            None => backend.soft_threshold(x, steps, 0.0, 0.0, 0.0, reduced),
        };
        self.curves.iter().for_each(|curve| curve.proximal(backend, steps.into(), reduced));
        backend.advance(0.0, 0.0, &self.bounds[0], &self.bounds[1], reduced);
        self.groups.iter_mut().for_each(|groups| _ = groups.shrink(steps, reduced));
    }

    /// Adds to the reduced costs the slopes that best cancel them. Returns the parts' value at x, and what those slopes
    /// add to the duality gap.
    pub fn absorb(&mut self, x: &Vector, reduced: &mut Vector) -> [f64; 2] {
        let backend = self.backend;
        let curves = Vec::from_iter(
            self.curves.iter().map(|curve| curve.evaluate(backend, x, true, 0.0.into(), reduced)),
        );
        let kinks =
            self.kinks.as_ref().map(|[at, below, above]| backend.absorb(x, at, below, above, reduced));
        let [of_groups, height] = self.groups.as_mut().map_or([0.0; 2], |groups| {
            backend.free_key(x, &*reduced, &self.bounds[0], &self.bounds[1], &mut groups.offset);
            backend.scale(&*reduced, &mut groups.offset);
            groups.threshold(false);
            backend.scale(&groups.spread, &mut groups.offset);
            backend.combine(-1.0, 1.0, &groups.offset, reduced);
            let (plane, value) = (backend.inner(&groups.offset, x), groups.value(x));
            [value, (value + plane.get()[0]).abs()]
        });
        let [of_kinks, heights] = kinks.map_or([0.0; 2], |own| own.get());
        [of_kinks + of_groups + curves.iter().map(|sum| sum.get()[0]).sum::<f64>(), heights + height]
    }
}
