//! Sums of absolute values and of hinges, as the two slopes of each summand and where they meet.

use super::function::QUANTILE;
use super::{Curve, Kind, Kink, Matrix, Problem, Sum, Values};

/// Σⱼ max(belowⱼ·(tⱼ − atⱼ), aboveⱼ·(tⱼ − atⱼ)), with below ≤ 0 ≤ above.
#[derive(Clone, Debug)]
pub(crate) struct PiecewiseLinear {
    pub at: Values,
    pub below: Values,
    pub above: Values,
}

impl PiecewiseLinear {
    pub fn of((kink, Sum { target, parameter, weight, .. }): &(Kink, Sum)) -> Option<Self> {
        let Kink::Linear(function) = kink else { return None };
        let part = |k: usize| {
            let values = target.zip(parameter, |y, p| (function.pieces)(y, p)[k]);
            if values.are(values.at(0)) { values.at(0).into() } else { values }
        };
        let slope = |k: usize| weight.zip(&part(k), |weight, slope| weight * slope);
        Some(Self { at: part(0), below: slope(1), above: slope(2) })
    }

    /// As pinball losses of these arguments.
    pub fn into_term(self, matrix: Option<Matrix>) -> (Kink, Sum) {
        let weight = self.above.zip(&self.below, |above, below| above - below);
        let level = self.below.zip(&weight, |below, weight| if weight > 0.0 { -below / weight } else { 0.5 });
        (Kink::Linear(&QUANTILE), Sum { parameter: level, matrix, target: self.at, ..Sum::squares(weight) })
    }

    /// The slopes just below t and just above it.
    pub fn slopes(&self, j: usize, t: f64) -> [f64; 2] {
        let (at, below, above) = (self.at.at(j), self.below.at(j), self.above.at(j));
        [if t > at { above } else { below }, if t < at { below } else { above }]
    }

    /// How far the summand at t is above the line of this slope through its kink.
    pub fn height(&self, j: usize, t: f64, slope: f64) -> f64 {
        (self.slopes(j, t)[0] - slope) * (t - self.at.at(j))
    }

    pub fn value(&self, t: &[f64]) -> f64 {
        t.iter().enumerate().map(|(j, &t)| self.height(j, t, 0.0)).sum()
    }

    /// The slopes that a line below the summand can have within these bounds.
    pub fn slopes_within(&self, j: usize, [lower, upper]: [f64; 2]) -> [f64; 2] {
        let (least, greatest) = (self.slopes(j, lower)[1], self.slopes(j, upper)[0]);
        [least.min(greatest), greatest]
    }

    /// Takes the slope that best cancels a variable's reduced cost. Returns what is left of that cost,
    /// and what the slope adds to the duality gap.
    pub fn absorb(&self, i: usize, x: f64, bounds: [f64; 2], reduced: f64) -> (f64, f64) {
        let [least, greatest] = self.slopes_within(i, bounds);
        let slope = (-reduced).max(least).min(greatest);
        (reduced + slope, self.height(i, x, slope))
    }
}

impl Problem {
    /// Its piecewise linear sum of the variables. Presolve has merged those that it could.
    pub(crate) fn kinks(&self) -> Option<PiecewiseLinear> {
        self.nonsmooth.iter().filter(|term| term.1.matrix.is_none()).find_map(PiecewiseLinear::of)
    }

    /// Its piecewise linear sum of Bx.
    pub(crate) fn composite_kinks(&self) -> Option<(PiecewiseLinear, &Sum, &Matrix)> {
        self.nonsmooth.iter().find_map(|term| {
            term.1.matrix.as_ref().and_then(|matrix| Some((PiecewiseLinear::of(term)?, &term.1, matrix)))
        })
    }

    /// The problem with a smooth sum of the same units for each nonsmooth one, after its other terms.
    pub(crate) fn smoothed(&self) -> Self {
        let stand_ins = self.nonsmooth.iter().map(|(kink, sum)| {
            Kind::Sum(Sum {
                curve: Curve::Power,
                parameter: if let Kink::Root(p) = *kink { p } else { 1.0 }.into(),
                weight: sum.weight.times(0.5),
                ..sum.clone()
            })
        });
        Self {
            terms: self.terms.iter().cloned().chain(stand_ins).collect(),
            nonsmooth: Vec::new(),
            ..self.clone()
        }
    }
}
