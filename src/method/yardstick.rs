//! What a duality gap is relative to. A method and the certificate measure with the same one.

/// Where the objective's terms cancel, it still counts as this share of their sizes. At the default
/// tolerance that asks for ten of their digits, which is what a factorisation leaves.
const CANCELLING: f64 = 1e-4;
/// Terms count up to this multiple of the ceiling, so that a point gains nothing by running off along a
/// direction in which they cancel.
const RUNAWAY: f64 = 1e4;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Yardstick {
    /// For a subproblem, whose caller knows what matters.
    Fixed(f64),
    OfData(Marks),
}

/// Values of the objective that do not depend on the point. All but `constant` are without it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Marks {
    /// What the user's objective adds to the terms.
    pub constant: f64,
    /// The value at a fixed reference point, which may be infinite.
    pub reference: f64,
    /// The most that a fall from there counts for, as the reference may be far up a steep slope.
    pub ceiling: f64,
    /// The sum of the summands' own minima, or −∞.
    pub least: f64,
    /// The scale of a problem whose terms all vanish at the optimum.
    pub floor: f64,
    /// The share of the terms' sizes below which the scale would ask for more than rounding allows.
    pub rounding: f64,
    /// The scale that the absolute tolerance amounts to.
    pub absolute: f64,
}

impl Marks {
    fn fall(&self, objective: f64) -> f64 {
        (objective - self.reference).abs().min(self.ceiling)
    }
}

impl Yardstick {
    /// The objective's size, or its distance from the reference value if that is less: so a constant
    /// cannot loosen it.
    pub fn strict(&self, objective: f64) -> f64 {
        match *self {
            Self::Fixed(scale) => scale,
            Self::OfData(marks) => {
                (objective + marks.constant).abs().min(marks.fall(objective)).max(marks.absolute)
            }
        }
    }

    /// The same, with the floors that keep it from vanishing. `terms` is the sum of their sizes.
    pub fn scale(&self, objective: f64, terms: f64) -> f64 {
        match *self {
            Self::Fixed(scale) => scale,
            Self::OfData(marks) => {
                let terms = terms.min(RUNAWAY * marks.ceiling);
                let size = (objective + marks.constant).abs().max(CANCELLING * terms);
                size.min(marks.fall(objective))
                    .max(marks.absolute)
                    .max(marks.floor)
                    .max(marks.rounding * terms)
            }
        }
    }

    /// Whether the reference point is no worse than one with this value, to within this share of a fall.
    pub fn is_reference_as_good(&self, objective: f64, share: f64) -> bool {
        matches!(self, Self::OfData(marks) if (objective - marks.reference).abs() <= share * marks.ceiling)
    }

    /// A bound on how far the objective can fall that needs no multipliers.
    pub fn excess(&self, objective: f64) -> f64 {
        match *self {
            Self::Fixed(_) => f64::INFINITY,
            Self::OfData(Marks { least, .. }) => (objective - least).abs(),
        }
    }

    pub fn with_floor_times(&self, share: f64) -> Self {
        match *self {
            Self::Fixed(_) => *self,
            Self::OfData(marks) => Self::OfData(Marks { floor: share * marks.floor, ..marks }),
        }
    }

    /// For the objective multiplied by `factor`. A negative one gives that of the dual problem, whose
    /// least value is not known.
    pub fn times(&self, factor: f64) -> Self {
        let size = factor.abs();
        match *self {
            Self::Fixed(scale) => Self::Fixed(size * scale),
            Self::OfData(marks) => Self::OfData(Marks {
                constant: factor * marks.constant,
                reference: factor * marks.reference,
                ceiling: size * marks.ceiling,
                rounding: marks.rounding,
                least: if factor > 0.0 { factor * marks.least } else { f64::NEG_INFINITY },
                floor: size * marks.floor,
                absolute: size * marks.absolute,
            }),
        }
    }
}
