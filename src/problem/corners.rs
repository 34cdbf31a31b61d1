//! Sums of absolute values and of hinges, as the two slopes of each summand and where they meet.

use super::{Curve, Kind, Kink, Problem, Sum, Values};

/// Σⱼ max(belowⱼ·(tⱼ − atⱼ), aboveⱼ·(tⱼ − atⱼ)), with below ≤ 0 ≤ above.
#[derive(Clone, Debug)]
pub(crate) struct Corners {
    pub at: Values,
    pub below: Values,
    pub above: Values,
}

impl Corners {
    pub fn of((kink, Sum { target, weight, .. }): &(Kink, Sum)) -> Option<Self> {
        let of_hinge =
            |side: fn(f64, f64) -> f64| weight.zip(target, |weight, label| side(-weight * label, 0.0));
        match kink {
            Kink::Root(1.0) => {
                Some(Self { at: target.clone(), below: weight.map(|weight| -weight), above: weight.clone() })
            }
            Kink::Hinge => Some(Self {
                at: target.map(f64::recip),
                below: of_hinge(f64::min),
                above: of_hinge(f64::max),
            }),
            _ => None,
        }
    }

    /// The slopes just below t and just above it.
    pub fn slopes(&self, j: usize, t: f64) -> [f64; 2] {
        let (at, below, above) = (self.at.at(j), self.below.at(j), self.above.at(j));
        [if t > at { above } else { below }, if t < at { below } else { above }]
    }

    /// How far the summand at t is above the line of this slope through its corner.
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

impl Kink {
    /// A smooth sum that has the same units as this one of absolute values or of hinges.
    pub fn stand_in(&self, sum: &Sum) -> Sum {
        let curve = if let Self::Hinge = self { Curve::Logistic } else { Curve::Power };
        Sum { curve, parameter: 1.0.into(), ..sum.clone() }
    }
}

impl Problem {
    /// Its one term with kinks, if that is a sum of corners.
    pub(crate) fn corners(&self) -> Option<(Corners, &Sum)> {
        let [only] = &self.kinked[..] else { return None };
        Some((Corners::of(only)?, &only.1))
    }

    /// The problem with a stand-in for each sum of corners, after its other terms.
    pub(crate) fn smoothed(&self) -> Self {
        let stand_ins = self.kinked.iter().map(|(kink, sum)| Kind::Sum(kink.stand_in(sum)));
        Self {
            terms: self.terms.iter().cloned().chain(stand_ins).collect(),
            kinked: Vec::new(),
            ..self.clone()
        }
    }
}
