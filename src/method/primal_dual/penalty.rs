//! A piecewise linear-quadratic term in the barrier method, with no variables or rows of its own
//! (Aravkin, Burke and Pillonetto 2013).
//!
//! A summand of u = t − at is the greatest of z·u − ½c·z² over the slopes z of an interval. So z has a barrier on each
//! side, as a bounded variable has, and their duals are the positive and the negative part of the residual u − cz.
//! Eliminating Δz = W·(rhs + BΔx) leaves BᵀWB in the metric, with 1/W = c + Σ dual/slack. On a quantile regression
//! that is the Frisch–Newton method (Portnoy and Koenker 1997).

use super::Reach;
use super::side::Side;
use crate::backend::{Field, Vector};
use crate::method::start::composites;
use crate::method::{Iterate, Model, PiecewiseQuadratic};

pub(super) struct Penalty<'a> {
    model: &'a Model<'a>,
    term: &'a PiecewiseQuadratic,
    /// Its place among the terms with a matrix, unless its arguments are the variables.
    place: Option<usize>,
    at: Field,
    bounds: [Field; 2],
    /// c, and 1/c unless it is piecewise linear.
    dual_curvature: Field,
    curvature: Option<Field>,
    /// z, its value at the best point, and its own while a polish has borrowed its place.
    slopes: Vector,
    best: Vector,
    displaced: Option<Vector>,
    sides: Vec<Side>,
    residual: Vector,
    weights: Vector,
    rhs: Vector,
    /// The Δz of the last solve, and that of the step.
    trial: Vector,
    direction: Vector,
    scratch: Vector,
    /// Σ slack·dual, and what the last solve aimed it at.
    products: [f64; 2],
    /// On a face: the bound of each slope that is held at one.
    held: Vec<Option<f64>>,
}

impl<'a> Penalty<'a> {
    pub fn new(model: &'a Model<'a>, term: &'a PiecewiseQuadratic) -> Self {
        let (backend, pieces) = (model.backend, &term.pieces);
        let composite = composites(model.form).enumerate().find(|(_, own)| Some(own.0) == term.index);
        let zeros = || backend.zeros(composite.map_or(model.form.variables, |(_, own)| own.2.nrows()));
        let inverse =
            term.curvature.as_ref().map(|own| own.map(|own| if own > 0.0 { own.recip() } else { 0.0 }));
        Self {
            model,
            term,
            place: composite.map(|own| own.0),
            at: backend.field(&pieces.at),
            bounds: [backend.field(&pieces.below), backend.field(&pieces.above)],
            dual_curvature: backend.field(&inverse.unwrap_or(0.0.into())),
            curvature: term.curvature.as_ref().map(|own| backend.field(own)),
            slopes: zeros(),
            best: zeros(),
            displaced: None,
            sides: Vec::new(),
            residual: zeros(),
            weights: zeros(),
            rhs: zeros(),
            trial: zeros(),
            direction: zeros(),
            scratch: zeros(),
            products: [0.0; 2],
            held: Vec::new(),
        }
    }

    pub fn summands(&self) -> usize {
        self.slopes.len()
    }

    /// Its part of the barrier's parameter.
    pub fn degree(&self) -> f64 {
        self.sides.iter().map(|side| side.count as f64).sum()
    }

    /// Puts each slope in the middle of its interval.
    pub fn centre(&mut self) {
        self.model.backend.mix(0.5, 0.5, &self.bounds[0], &self.bounds[1], &mut self.slopes);
    }

    /// Gives the sides products of at least μ, at a point that has just been evaluated.
    pub fn start(&mut self, mu: f64) {
        let pieces = &self.term.pieces;
        self.model.backend.mix(-1.0, 0.0, &self.residual, 0.0, &mut self.scratch);
        self.sides = Side::both(self.model, [&pieces.below, &pieces.above], &self.slopes, &self.scratch, mu);
    }

    /// Makes z the term's slope in the iterate. Returns its value, and by how much z·u − ½c·z² falls short of that.
    pub fn evaluate(&mut self, iterate: &mut Iterate<'_>) -> [f64; 2] {
        let (backend, [below, above]) = (self.model.backend, &self.bounds);
        let (residual, scratch, maximiser) = (&mut self.residual, &mut self.scratch, &mut self.rhs);
        backend.mix(1.0, -1.0, iterate.arguments_of(self.place), &self.at, residual);
        if let Some(curvature) = &self.curvature {
            backend.scaled_difference(curvature, &*residual, 0.0, scratch);
            backend.assign(0.0, maximiser);
            backend.advance(1.0, &*scratch, below, above, maximiser);
        } else {
            backend.mix(-1.0, 0.0, &*residual, 0.0, scratch);
            backend.box_vertex(&*scratch, below, above, maximiser);
        }
        let [value, minorant] = [&*maximiser, &self.slopes].map(|slopes| {
            backend.scaled_difference(&self.dual_curvature, slopes, 0.0, scratch);
            backend.combine(1.0, -0.5, &*residual, scratch);
            backend.inner(slopes, &*scratch)
        });
        backend.combine(2.0, -1.0, &*scratch, residual);
        iterate.set_slopes(self.place, &self.slopes);
        [value.get()[0], (value.get()[0] - minorant.get()[0]).max(0.0)]
    }

    /// Makes W the term's curvature in the metric. Returns Σ slack·dual.
    pub fn prepare(&mut self, iterate: &mut Iterate<'_>, diagonal: &mut Vector) -> f64 {
        let (backend, [below, above], slopes, weights) =
            (self.model.backend, &self.bounds, &self.slopes, &mut self.weights);
        backend.unbarred_metric(0.0, slopes, below, above, weights);
        let products = Vec::from_iter(
            self.sides.iter().map(|side| backend.side_metric(side.slack(slopes), &side.dual, weights)),
        );
        backend.combine(1.0, 1.0, &self.dual_curvature, weights);
        backend.invert(0.0, weights);
        iterate.set_curvature(self.place, weights, diagonal);
        self.products[0] = products.iter().map(|product| product.value()).sum();
        self.products[0]
    }

    /// Aims at μ as [`Side::aim`] does, and adds its part to the right-hand side of Δx.
    pub fn aim(&mut self, iterate: &Iterate<'_>, (mu, second_order): (f64, f64), rhs: &mut Vector) {
        let backend = self.model.backend;
        backend.assign(&self.residual, &mut self.rhs);
        for side in &mut self.sides {
            side.aim(backend, &self.slopes, (mu, second_order), &self.trial, &mut self.rhs);
        }
        backend.scaled_difference(&self.weights, &self.rhs, 0.0, &mut self.scratch);
        iterate.subtract_transposed(self.place, &self.scratch, rhs);
        self.products[1] = mu * self.degree();
    }

    /// The same for [`Side::recentre`].
    pub fn recentre(&mut self, iterate: &Iterate<'_>, mu: f64, (primal, dual): (f64, f64), rhs: &mut Vector) {
        let backend = self.model.backend;
        backend.assign(0.0, &mut self.scratch);
        for side in &mut self.sides {
            side.recentre(backend, &self.slopes, mu, (dual, primal), &self.direction, &mut self.scratch);
        }
        backend.combine(1.0, 1.0, &self.scratch, &mut self.rhs);
        backend.scale(&self.weights, &mut self.scratch);
        iterate.subtract_transposed(self.place, &self.scratch, rhs);
    }

    pub fn undo_recentring(&mut self) {
        self.sides.iter_mut().for_each(Side::undo_recentring);
    }

    /// Finds the Δz that goes with a Δx. A side's slack is a dual variable of the whole problem, and its dual a primal one.
    pub fn follow(&mut self, iterate: &Iterate<'_>, change: &Vector) -> Reach {
        let backend = self.model.backend;
        iterate.image_of(self.place, change, &mut self.trial);
        backend.combine(1.0, 1.0, &self.rhs, &mut self.trial);
        backend.scale(&self.weights, &mut self.trial);
        let own = Reach::of(backend, &self.sides, &self.slopes, true, &self.trial);
        let dual_by_slack_change = self.products[1] - self.products[0] - own.dual_by_slack_change;
        Reach { primal: own.dual, dual: own.primal, dual_by_slack_change, ..own }
    }

    /// Makes the last solve's Δz that of the step.
    pub fn accept(&mut self) {
        std::mem::swap(&mut self.trial, &mut self.direction);
    }

    pub fn advance(&mut self, (primal, dual): (f64, f64)) {
        let (backend, [below, above]) = (self.model.backend, &self.bounds);
        for side in &mut self.sides {
            side.advance(backend, &self.slopes, &self.direction, (dual, primal));
        }
        backend.advance(dual, &self.direction, below, above, &mut self.slopes);
    }

    pub fn remember(&mut self) {
        self.model.backend.assign(&self.slopes, &mut self.best);
    }
}

/// On a face, each slope is either held at a bound, or free and its argument held at the kink.
impl Penalty<'_> {
    /// Moves to the best slopes, with the held ones on their bounds.
    pub fn move_to_face(&mut self) {
        let mut slopes = self.model.backend.to_vec(&self.best);
        slopes.iter_mut().zip(&self.held).for_each(|(slope, held)| *slope = held.unwrap_or(*slope));
        let own = std::mem::replace(&mut self.slopes, self.model.backend.vector(slopes));
        self.displaced.get_or_insert(own);
    }

    pub fn leave_face(&mut self) {
        self.held.clear();
        if let Some(own) = self.displaced.take() {
            self.slopes = own;
        }
    }

    /// Holds the slopes that their residuals press against a bound, and that are within this share of their interval
    /// from it. Returns whether that changes the face.
    pub fn find_face(&mut self, share: f64) -> bool {
        let (backend, pieces) = (self.model.backend, &self.term.pieces);
        let (slopes, residuals) = (backend.download(&self.slopes), backend.download(&self.residual));
        let held = |j: usize| {
            let [below, above] = [pieces.below.at(j), pieces.above.at(j)];
            let bound = if residuals[j] > 0.0 { above } else { below };
            ((bound - slopes[j]).abs() <= share * (above - below)).then_some(bound)
        };
        let held = Vec::from_iter((0..slopes.len()).map(held));
        std::mem::replace(&mut self.held, held) != self.held
    }

    /// An argument at its kink is held there as firmly as a variable would be by a curvature of `stiffness`.
    pub fn prepare_face(&mut self, iterate: &mut Iterate<'_>, stiffness: f64, diagonal: &mut Vector) {
        let (backend, squares) = (self.model.backend, iterate.squared_lengths(self.place));
        let weight = |(j, held): (usize, &Option<f64>)| match (held, &self.term.curvature) {
            (Some(_), _) => 0.0,
            (None, Some(curvature)) => curvature.at(j),
            (None, None) if squares.at(j) > 0.0 => stiffness / squares.at(j),
            (None, None) => 0.0,
        };
        self.weights = backend.vector(self.held.iter().enumerate().map(weight).collect());
        iterate.set_curvature(self.place, &self.weights, diagonal);
    }

    /// Takes the whole of the last solve's Δz, and leaves the sides as they are.
    pub fn step_on_face(&mut self) {
        self.model.backend.advance(1.0, &self.trial, &self.bounds[0], &self.bounds[1], &mut self.slopes);
    }

    /// Puts the variables that are at their kinks exactly there.
    pub fn clean(&self, x: &mut [f64]) {
        let (form, at) = (self.model.form, &self.term.pieces.at);
        let has_kinks = self.place.is_none() && self.curvature.is_none();
        for i in (0..self.held.len()).filter(|&i| has_kinks && self.held[i].is_none()) {
            x[i] = at.at(i).clamp(form.lower.at(i), form.upper.at(i));
        }
    }
}
