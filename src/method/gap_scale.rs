//! What a duality gap is relative to. A method and the certificate measure with the same marks.

/// Terms count up to this multiple of the ceiling, so that a point gains nothing by running off along a
/// direction in which they cancel.
const RUNAWAY: f64 = 1e4;

#[derive(Clone, Copy, Debug)]
pub(crate) enum GapScale {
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
    /// The most that a fall from there counts for, unless the value is larger, as the reference may be far up a steep slope.
    pub ceiling: f64,
    /// The sum of the summands' own minima, or −∞.
    pub least: f64,
    /// The scale of a problem whose terms all vanish at the optimum.
    pub floor: f64,
    /// The scale at which a fit of squares is exact, or ∞ without one.
    pub exact_fit: f64,
    /// The share of the terms' sizes that the objective counts as where they cancel.
    pub cancelling: f64,
    /// The share of them below which the scale would ask for more than rounding allows.
    pub rounding: f64,
    /// The scale that the absolute tolerance amounts to.
    pub absolute: f64,
}

impl Marks {
    pub fn size(&self, objective: f64) -> f64 {
        (objective + self.constant).abs()
    }

    pub fn fall(&self, objective: f64) -> f64 {
        match (objective - self.reference).abs() {
            f64::INFINITY => self.ceiling,
            fall => fall.min(self.ceiling.max(objective.abs())),
        }
    }

    /// What a sum of the terms' sizes counts for.
    pub fn counted(&self, terms: f64) -> f64 {
        terms.min(RUNAWAY * self.ceiling)
    }

    /// The objective's size, or its distance from the reference value if that is less: so a constant
    /// cannot loosen it. `terms` is the sum of the terms' sizes.
    pub fn scale(&self, objective: f64, terms: f64, floor: f64) -> f64 {
        let terms = self.counted(terms);
        let size = self.size(objective).max(self.cancelling * terms);
        size.min(self.fall(objective)).max(self.absolute).max(floor).max(self.rounding * terms)
    }
}

impl GapScale {
    /// The scale without its floors.
    pub fn strict(&self, objective: f64) -> f64 {
        match *self {
            Self::Fixed(scale) => scale,
            Self::OfData(marks) => marks.scale(objective, 0.0, 0.0),
        }
    }

    /// The scale that guides a method. Its floor always holds, so that the relative gap falls steadily.
    pub fn scale(&self, objective: f64, terms: f64) -> f64 {
        match *self {
            Self::Fixed(scale) => scale,
            Self::OfData(marks) => marks.scale(objective, terms, marks.floor),
        }
    }

    /// A bound on the relative gap that needs no multipliers.
    pub fn relative_excess(&self, objective: f64, terms: f64) -> f64 {
        match *self {
            Self::Fixed(_) => f64::INFINITY,
            Self::OfData(marks) => {
                (objective - marks.least).abs()
                    / marks.scale(objective, terms, marks.floor.min(marks.exact_fit))
            }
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
                least: if factor > 0.0 { factor * marks.least } else { f64::NEG_INFINITY },
                floor: size * marks.floor,
                exact_fit: size * marks.exact_fit,
                absolute: size * marks.absolute,
                ..marks
            }),
        }
    }
}
