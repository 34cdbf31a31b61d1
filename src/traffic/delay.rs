//! How a link's travel time grows with its flow.

use crate::error::{Result, ensure};

/// A link's travel time as a function of its flow.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Delay(pub(super) Law);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Law {
    Constant(f64),
    Bpr { time: f64, capacity: f64, b: f64, power: f64 },
}

/// Keeps sums of times finite, however overloaded a link is.
const LONGEST: f64 = 1e150;

impl Delay {
    /// The Bureau of Public Roads' function: time · (1 + b · (flow/capacity)^power).
    pub fn bpr(free_flow_time: f64, capacity: f64, b: f64, power: f64) -> Self {
        Self(Law::Bpr { time: free_flow_time, capacity, b, power })
    }

    /// A time that does not depend on the flow.
    pub fn constant(time: f64) -> Self {
        Self(Law::Constant(time))
    }

    /// The travel time at this flow.
    pub fn time(&self, flow: f64) -> f64 {
        self.simplified().time_and_slope(flow).0
    }

    /// The capacity, if the function has one.
    pub fn capacity(&self) -> Option<f64> {
        match self.0 {
            Law::Constant(_) => None,
            Law::Bpr { capacity, .. } => Some(capacity),
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let at_least_zero = |name: &str, value: f64| {
            ensure!(
                value.is_finite() && value >= 0.0,
                "the {name} is {value}, but must be a number of at least 0"
            );
            Ok(())
        };
        match self.0 {
            Law::Constant(time) => at_least_zero("time", time),
            Law::Bpr { time, capacity, b, power } => {
                [("free-flow time", time), ("capacity", capacity), ("b", b), ("power", power)]
                    .into_iter()
                    .try_for_each(|(name, value)| at_least_zero(name, value))?;
                ensure!(
                    capacity > 0.0 || time * b * power == 0.0,
                    "the capacity is 0, so any flow takes for ever; remove the link or give it a capacity"
                );
                Ok(())
            }
        }
    }

    /// The same function, as a constant if it is one.
    pub(super) fn simplified(&self) -> Law {
        match self.0 {
            Law::Bpr { time, b, power, .. } if time * b * power == 0.0 => Law::Constant(time * (1.0 + b)),
            law => law,
        }
    }
}

fn raise(base: f64, power: f64) -> f64 {
    if power == 4.0 { (base * base) * (base * base) } else { base.powf(power) }
}

impl Law {
    pub fn time_and_slope(&self, flow: f64) -> (f64, f64) {
        match *self {
            Self::Constant(time) => (time, 0.0),
            Self::Bpr { time, capacity, b, power } if flow > 0.0 => {
                let delay = (time * b * raise(flow / capacity, power)).min(LONGEST);
                (time + delay, power * delay / flow)
            }
            // A power below 1 has no finite slope at zero, and a step scaled by it would never leave.
            Self::Bpr { time, capacity, b, power } => {
                (time, if power <= 1.0 { time * b / capacity } else { 0.0 })
            }
        }
    }

    /// The integral of the time from a flow of zero.
    pub fn integral(&self, flow: f64) -> f64 {
        match *self {
            Self::Constant(time) => time * flow,
            Self::Bpr { time, capacity, b, power } => {
                flow * (time + (time * b * raise(flow / capacity, power)).min(LONGEST) / (power + 1.0))
            }
        }
    }
}
