//! How a link's or a turn's travel time grows with its flow.

use super::formula::Expression;
use super::law::{Hyperbola, Shape};
use crate::error::{Result, ensure};

/// A link's travel time as a function of its flow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Delay(pub(crate) Formula);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Formula {
    Constant { time: f64 },
    Bpr { time: f64, capacity: f64, b: f64, power: f64 },
    TwoPartBpr { time: f64, capacity: f64, b: f64, power: f64 },
    Conical { time: f64, capacity: f64, alpha: f64 },
    Inrets { time: f64, capacity: f64, alpha: f64 },
    Own { expression: &'static Expression, time: f64, capacity: f64, alpha: f64, beta: f64 },
    Akcelik { time: f64, capacity: f64, period: f64, j: f64 },
}

/// The β with which a conical function starts at the free-flow time.
pub(crate) fn conical_beta(alpha: f64) -> f64 {
    (2.0 * alpha - 1.0) / (2.0 * alpha - 2.0)
}

impl Delay {
    /// The Bureau of Public Roads' function: time · (1 + b · (flow/capacity)^power).
    pub fn bpr(free_flow_time: f64, capacity: f64, b: f64, power: f64) -> Self {
        Self(Formula::Bpr { time: free_flow_time, capacity, b, power })
    }

    /// The same up to the capacity, and with twice the power beyond it.
    pub fn two_part_bpr(free_flow_time: f64, capacity: f64, b: f64, power: f64) -> Self {
        Self(Formula::TwoPartBpr { time: free_flow_time, capacity, b, power })
    }

    /// INRETS's function of x = flow/capacity, for α from 0 to 1: time · (1.1 − αx)/(1.1 − x) up to the capacity,
    /// and the time there times x² beyond it.
    pub fn inrets(free_flow_time: f64, capacity: f64, alpha: f64) -> Self {
        Self(Formula::Inrets { time: free_flow_time, capacity, alpha })
    }

    /// A function of your own, such as `t0 * (1 + alpha * x^beta)`. It may name `x` for flow/capacity, `t0`, `capacity`,
    /// `alpha` and `beta`, and use `+ - * / ^`, `exp`, `ln`, `sqrt` and the like. It must never fall as x grows.
    pub fn formula(text: &str, free_flow_time: f64, capacity: f64, alpha: f64, beta: f64) -> Result<Self> {
        Ok(Self(Formula::Own {
            expression: Expression::of(text)?,
            time: free_flow_time,
            capacity,
            alpha,
            beta,
        }))
    }

    /// For a period that is this many times as long.
    pub(crate) fn lasting(mut self, factor: f64) -> Self {
        match &mut self.0 {
            Formula::Constant { .. } => {}
            Formula::Akcelik { capacity, period, .. } => {
                (*capacity, *period) = (factor * *capacity, factor * *period)
            }
            Formula::Bpr { capacity, .. }
            | Formula::TwoPartBpr { capacity, .. }
            | Formula::Conical { capacity, .. }
            | Formula::Inrets { capacity, .. }
            | Formula::Own { capacity, .. } => *capacity *= factor,
        }
        self
    }

    /// Spiess's conical function of x = flow/capacity, for α > 1 and β = (2α − 1)/(2α − 2):
    /// time · (2 + √(α²(1 − x)² + β²) − α(1 − x) − β).
    pub fn conical(free_flow_time: f64, capacity: f64, alpha: f64) -> Self {
        Self(Formula::Conical { time: free_flow_time, capacity, alpha })
    }

    /// Akçelik's function of x = flow/capacity: time + period/4 · (x − 1 + √((x − 1)² + 8·j·x/capacity)).
    /// Flow and capacity count the vehicles of the whole period, whose length is in the time's unit.
    pub fn akcelik(free_flow_time: f64, capacity: f64, period: f64, j: f64) -> Self {
        Self(Formula::Akcelik { time: free_flow_time, capacity, period, j })
    }

    /// A time that does not depend on the flow.
    pub fn constant(time: f64) -> Self {
        Self(Formula::Constant { time })
    }

    /// The travel time at this flow.
    pub fn time(&self, flow: f64) -> f64 {
        self.shape().derivatives(flow)[0]
    }

    /// The constant of the function that stands for the time at no flow.
    pub(crate) fn free_flow_time(&self) -> f64 {
        self.describe().1[0].1
    }

    pub(crate) fn is_constant(&self) -> bool {
        matches!(self.0, Formula::Constant { .. })
    }

    /// The capacity, if the function has one.
    pub fn capacity(&self) -> Option<f64> {
        match self.0 {
            Formula::Constant { .. } => None,
            Formula::Bpr { capacity, .. }
            | Formula::Conical { capacity, .. }
            | Formula::TwoPartBpr { capacity, .. }
            | Formula::Inrets { capacity, .. }
            | Formula::Own { capacity, .. }
            | Formula::Akcelik { capacity, .. } => Some(capacity),
        }
    }

    /// The function's name, and its constants with theirs.
    pub(crate) fn describe(&self) -> (&'static str, Vec<(&'static str, f64)>) {
        let (name, time, others) = match self.0 {
            Formula::Constant { time } => ("constant", time, Vec::new()),
            Formula::Bpr { time, b, power, .. } => ("bpr", time, vec![("b", b), ("power", power)]),
            Formula::TwoPartBpr { time, b, power, .. } => ("bpr2", time, vec![("b", b), ("power", power)]),
            Formula::Inrets { time, alpha, .. } => ("inrets", time, vec![("alpha", alpha)]),
            Formula::Own { expression, time, alpha, beta, .. } => {
                (&*expression.text, time, vec![("alpha", alpha), ("beta", beta)])
            }
            Formula::Conical { time, alpha, .. } => ("conical", time, vec![("alpha", alpha)]),
            Formula::Akcelik { time, period, j, .. } => ("akcelik", time, vec![("period", period), ("j", j)]),
        };
        let capacity = self.capacity().map(|capacity| ("capacity", capacity));
        (name, [("free-flow time", time)].into_iter().chain(capacity).chain(others).collect())
    }

    pub(crate) fn validate(&self) -> Result<()> {
        for (name, value) in self.describe().1 {
            ensure!(
                value.is_finite() && value >= 0.0,
                "the {name} is {value}, but must be a number of at least 0"
            );
        }
        ensure!(
            self.capacity() != Some(0.0) || matches!(self.shape(), Shape::Constant(_)),
            "the capacity is 0, so any flow takes for ever; remove the link or give it a capacity"
        );
        match self.0 {
            Formula::Conical { alpha, .. } => {
                ensure!(alpha > 1.0, "the alpha is {alpha}, but a conical function needs more than 1")
            }
            Formula::Akcelik { capacity, j, .. } => ensure!(
                j > 0.0 && 2.0 * j < capacity,
                "the j is {j}, but must lie between 0 and half the capacity"
            ),
            Formula::Inrets { alpha, .. } => {
                ensure!(alpha <= 1.0, "the alpha is {alpha}, but an INRETS function needs at most 1")
            }
            Formula::Own { expression, time, capacity, alpha, beta } => {
                expression.validate([time, capacity, alpha, beta])?
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn shape(&self) -> Shape {
        match self.0 {
            Formula::Constant { time }
            | Formula::Conical { time: time @ 0.0, .. }
            | Formula::Akcelik { time, period: 0.0, .. } => Shape::Constant(time),
            Formula::Bpr { time, b, power, .. } | Formula::TwoPartBpr { time, b, power, .. }
                if time * b * power == 0.0 =>
            {
                Shape::Constant(time * (1.0 + b))
            }
            Formula::Bpr { time, capacity, b, power } => Shape::Bpr { time, capacity, b, power },
            Formula::TwoPartBpr { time, capacity, b, power } => {
                Shape::TwoPartBpr { time, capacity, b, power }
            }
            Formula::Inrets { time, capacity, alpha } => Shape::Inrets { time, capacity, alpha },
            Formula::Own { expression, time, capacity, alpha, beta } => {
                Shape::Own(expression, [time, capacity, alpha, beta])
            }
            Formula::Conical { time, capacity, alpha } => {
                let beta = conical_beta(alpha);
                Shape::Hyperbola(Hyperbola {
                    base: time * (2.0 - beta),
                    scale: time,
                    rate: alpha / capacity,
                    knee: alpha,
                    bend: beta,
                })
            }
            Formula::Akcelik { time, capacity, period, j } => {
                let (scale, shift) = (0.25 * period, 4.0 * j / capacity);
                let bend = (shift * (2.0 - shift)).sqrt();
                Shape::Hyperbola(Hyperbola {
                    base: time - scale * shift,
                    scale,
                    rate: 1.0 / capacity,
                    knee: 1.0 - shift,
                    bend,
                })
            }
        }
    }
}
