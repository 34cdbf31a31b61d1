//! A face of the bounds: which variables are held at one, and which are free. It lives on the host.

use crate::method::Model;
use crate::problem::{Kind, Values};

/// A slack that a step shrinks by more than this power of what it shrinks μ by is on its way to zero
/// (Tapia's indicator). The power is 1 at a bound that binds, ½ at one that is only touched, and else 0.
const VANISHING: f64 = 0.4;
/// A step that left more of μ than this tells nothing.
const TELLING_STEP: f64 = 0.5;
/// A reduced cost that outweighs its slack by this much, both in their units, tells the same.
const PRESSED: f64 = 1e4;
/// A variable this close to a bound, in roundings of its own size, is on it.
const TOUCHING: f64 = 1e3;
/// The variables that reach a bound within this multiple of the first one's step are held with it.
const TOGETHER: f64 = 10.0;
/// A bound stays active if its multiplier has the wrong sign by less than this share of the worst.
const SLIGHT_VIOLATION: f64 = 1e-3;

pub(super) struct Face<'a> {
    model: &'a Model<'a>,
    /// 1 for a variable that is held at its lower bound, −1 at its upper, and 0 for a free one.
    sides: Vec<i8>,
    /// Whether a term's infinite slope keeps each variable off its lower bound.
    repelled: Values,
    /// The mean size of a variable.
    pub size: f64,
}

impl<'a> Face<'a> {
    /// The face without any bounds, of a point like x.
    pub fn new(model: &'a Model<'a>, x: &[f64]) -> Self {
        let form = model.form;
        let separable = form.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none());
        let repelled = separable.fold(0.0.into(), |any: Values, sum| {
            let Some(floor) = sum.floor() else { return any };
            let is_steep = sum.target.map(|y| f64::from(sum.curve.is_steep(y)));
            let is_the_bound =
                floor.zip(&form.lower, |floor, lower| f64::from(floor >= lower && lower.is_finite()));
            any.zip(&is_the_bound.zip(&is_steep, f64::min), f64::max)
        });
        let finite = |bound: f64| if bound.is_finite() { bound } else { 0.0 };
        let sizes = x.iter().enumerate().map(|(i, x)| x.abs().min((x - finite(form.lower.at(i))).abs()));
        let mean = model.total(sizes.sum()) / form.all_variables() as f64;
        // Variables are scaled to about 1, except on simplices, which their totals are.
        let size = if form.simplices.is_some() { mean } else { mean.min(1.0).max(f64::EPSILON.cbrt()) };
        Self { model, sides: vec![0; x.len()], repelled, size }
    }

    /// Whether any variable could be held, or has no bound to show how far the optimum may be.
    pub fn is_worth_finding(&self) -> bool {
        let form = self.model.form;
        let counts = |i: usize| {
            let is_open = form.lower.at(i).is_infinite() && form.cones.is_empty();
            is_open || self.bound(i, 1).or(self.bound(i, -1)).is_some()
        };
        self.model.greatest((0..self.sides.len()).any(counts).into()) > 0.0
    }

    /// The bound on this side of a variable, if it can rest there.
    fn bound(&self, index: usize, side: i8) -> Option<f64> {
        let form = self.model.form;
        let bound = if side > 0 { form.lower.at(index) } else { form.upper.at(index) };
        (bound.is_finite() && !(side > 0 && self.repelled.at(index) > 0.0)).then_some(bound)
    }

    /// The side, the position and the distance of the nearest bound that a variable can rest on.
    fn nearest(&self, index: usize, x: f64) -> Option<(i8, f64, f64)> {
        let on = |side: i8| self.bound(index, side).map(|bound| (side, bound, (x - bound).abs()));
        on(1).into_iter().chain(on(-1)).min_by(|a, b| a.2.total_cmp(&b.2))
    }

    fn rounding(&self, x: f64) -> f64 {
        self.model.backend.traits().epsilon.min(1e-10) * TOUCHING * (self.size + x.abs())
    }

    pub fn is_held(&self, index: usize) -> bool {
        self.sides[index] != 0
    }

    /// Holds the variables whose slacks are vanishing, given the point `before` x and the share of μ
    /// that the step from there left. `price` is the size of a typical reduced cost.
    pub fn guess(&mut self, x: &[f64], (before, shrink): (&[f64], f64), (reduced, price): (&[f64], f64)) {
        let pace = (shrink > 0.0 && shrink < TELLING_STEP).then(|| shrink.powf(VANISHING));
        for i in 0..x.len() {
            let Some((side, bound, slack)) = self.nearest(i, x[i]) else { continue };
            let pressure = f64::from(side) * reduced[i] / price * self.size / slack;
            let is_vanishing = pace.map_or(pressure > 1.0, |pace| {
                slack < pace * (before[i] - bound).abs() || pressure > PRESSED
            });
            if is_vanishing || slack <= self.rounding(x[i]) {
                self.sides[i] = side;
            }
        }
    }

    /// Puts the held variables on their bounds.
    pub fn place(&self, x: &mut [f64]) {
        for (i, &side) in self.sides.iter().enumerate().filter(|entry| *entry.1 != 0) {
            x[i] = self.bound(i, side).unwrap_or(x[i]);
        }
    }

    /// Also those that only rounding keeps off one.
    pub fn clean(&self, x: &mut [f64]) {
        self.place(x);
        for (i, x) in x.iter_mut().enumerate() {
            *x = self.nearest(i, *x).filter(|near| near.2 <= self.rounding(*x)).map_or(*x, |near| near.1);
        }
    }

    /// If a step of this length would leave the bounds, holds the first variables to reach one, and
    /// returns the step at which the first does.
    pub fn block(&mut self, x: &[f64], direction: &[f64], length: f64) -> Option<f64> {
        let side = |i: usize| if direction[i] < 0.0 { 1 } else { -1 };
        let reach = |i: usize| {
            let slack = (x[i] - self.bound(i, side(i))?).abs();
            (length * direction[i].abs() > slack + self.rounding(x[i]))
                .then(|| (i, slack / direction[i].abs()))
        };
        let blocked: Vec<_> = (0..x.len()).filter_map(reach).collect();
        let first =
            -self.model.greatest(blocked.iter().fold(f64::NEG_INFINITY, |most, entry| most.max(-entry.1)));
        let soon = TOGETHER * first;
        blocked.into_iter().filter(|entry| entry.1 <= soon).for_each(|(i, _)| self.sides[i] = side(i));
        first.is_finite().then_some(first)
    }

    /// Frees the variables whose reduced costs violate the KKT conditions. Returns whether there were any.
    pub fn release(&mut self, reduced: &[f64]) -> bool {
        let form = self.model.form;
        let violation = |i: usize, side: i8| {
            if form.is_fixed(i) { 0.0 } else { -f64::from(side) * reduced[i] }
        };
        let violations = self.sides.iter().enumerate().map(|(i, &side)| violation(i, side));
        let worst = self.model.greatest(violations.fold(0.0, f64::max));
        for (i, side) in self.sides.iter_mut().enumerate() {
            *side = if violation(i, *side) > SLIGHT_VIOLATION * worst { 0 } else { *side };
        }
        worst > 0.0
    }
}
