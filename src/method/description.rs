//! What a plan needs to know of a method. Each method's description stands in its own file.

use super::primal::{Kernel, Separable};
use super::{Infinite, Model, Point, Solver, Structure};
use crate::problem::{Kink, Problem, Sum};

/// How a method sees a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Barrier,
    Oracle,
    /// As it stands: bounds, simplices or an l1-ball, beside rows that keep their ranges.
    Plain,
    /// One set of matrices as it stands, beside such rows.
    Spectral,
}

/// The terms of one nonsmooth kind that a method takes without an epigraph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kinks {
    None,
    Separable,
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Recasting {
    None,
    /// The dual of a ridge beside kinks of Bx.
    Dual,
    /// The Gram matrix of each tall fit of squares.
    Gram,
}

/// What a method reads of a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Entries,
    /// Some columns of the terms' matrices at a time, which a kernel has to offer.
    Columns,
    Products,
}

/// Why a method cannot solve a problem, if it cannot.
pub(crate) type Obstacle = Option<&'static str>;

pub(crate) type Started<'a> = Result<Box<dyn Solver + 'a>, NoStart>;

#[derive(Clone, Copy, Debug)]
pub(crate) enum NoStart {
    Infinite(Infinite),
    /// The factor of its Newton system does not fit the memory, unless the run had to stop first.
    TooLarge,
}

impl From<Infinite> for NoStart {
    fn from(infinite: Infinite) -> Self {
        Self::Infinite(infinite)
    }
}

pub(crate) type Start = for<'a> fn(&'a Model<'a>, &Launch<'_>) -> Started<'a>;

pub(crate) struct Description {
    pub family: Family,
    /// What it needs beyond its family's needs.
    pub obstacle: fn(&Structure<'_>, &Constants) -> Obstacle,
    /// Whether all that it does to the variables is a kernel, a product or a collective.
    pub can_be_split: bool,
    pub access: Access,
    /// Piecewise linear terms, the norms of groups, and powers below 1.
    pub kinks: Kinks,
    pub groups: Kinks,
    pub roots: Kinks,
    /// What it gets in place of the canonical problem, where that applies.
    pub recasting: Recasting,
    /// Whether its steps on a problem depend on the units, so that those are worth a copy of a matrix.
    pub needs_scaling: fn(&Problem) -> bool,
    /// Why it cannot work on a device, if it cannot.
    pub keeps_to_the_host: Obstacle,
    /// How many times longer the CPU takes over its passes than over products, which all cores share.
    pub slowness: fn(&Structure<'_>) -> f64,
    /// On a device: the share of its work that is still the host's, and what comes with each pass.
    pub host_share: fn(&Structure<'_>) -> f64,
    pub dispatches_per_pass: f64,
    pub round_trips_per_pass: f64,
    /// Whether its few steps solve linear systems, which `f32` is too coarse for.
    pub solves_systems: bool,
    /// Its memory in vectors of the variables, short of any factorisation.
    pub vectors: usize,
    /// Whether it converges so fast that a few more steps are cheap, and its steps are the same in
    /// any units. Such a method is tried again on other forms of a problem that it stalls on.
    pub is_second_order: bool,
    /// Its work, if it fits and `auto` should consider it.
    pub estimate: fn(&Structure<'_>) -> Option<CostEstimate>,
    /// The same method with other inner solvers, each of which is an attempt of its own.
    pub variants: &'static [&'static Self],
    pub start: Start,
}

impl Description {
    /// The usual entries, for a description to take those from that it does not state.
    pub const fn of(family: Family, start: Start) -> Self {
        Self {
            family,
            obstacle: |_, _| None,
            can_be_split: false,
            access: Access::Entries,
            kinks: Kinks::None,
            groups: Kinks::None,
            roots: Kinks::None,
            recasting: Recasting::Dual,
            needs_scaling: |_| true,
            keeps_to_the_host: None,
            slowness: |_| 1.0,
            host_share: |_| 0.0,
            dispatches_per_pass: 6.0,
            round_trips_per_pass: 0.5,
            solves_systems: false,
            vectors: 5,
            is_second_order: false,
            estimate: |_| None,
            variants: &[],
            start,
        }
    }

    fn takes(&self, kink: &Kink) -> Kinks {
        match kink {
            Kink::Linear(_) => self.kinks,
            Kink::Groups => self.groups,
            Kink::Root(_) => self.roots,
            Kink::Maximum(_) | Kink::Norm => Kinks::None,
        }
    }

    pub fn obstacle(&self, structure: &Structure<'_>, constants: &Constants) -> Obstacle {
        let takes = |(kink, sum): &(Kink, Sum)| match self.takes(kink) {
            Kinks::None => false,
            Kinks::Separable => sum.matrix.is_none(),
            Kinks::Any => true,
        };
        unless(structure.is_split() && !self.can_be_split, "it does not run under MPI")
            .or(unless(!structure.problem.nonsmooth.iter().all(takes), "it needs a smooth objective"))
            .or_else(|| structure.obstacle_to_access(self.access))
            .or_else(|| (self.obstacle)(structure, constants))
            .or_else(|| structure.obstacle_to(self.family))
            .or_else(|| {
                let is_too_large =
                    self.family == Family::Barrier && structure.has_too_large_cones(self.is_second_order);
                unless(is_too_large, "its cones make the Newton system too large to factorise")
            })
    }
}

/// An obstacle if something is amiss.
pub(crate) fn unless(is_amiss: bool, reason: &'static str) -> Obstacle {
    is_amiss.then_some(reason)
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CostEstimate {
    /// For the whole run, in numbers read from memory.
    pub work: f64,
    pub course: Course,
    pub reason: &'static str,
}

/// How a method's error falls as it works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Course {
    /// In a number of iterations that hardly depends on the data. No other method needs to wait behind it.
    Sure,
    /// At a rate that depends on the data, and soon shows.
    Steady,
    /// Often not at all until shortly before the end.
    Erratic,
}

impl Course {
    /// For how many times the work so far a lack of progress is expected to last.
    pub fn foresight(self) -> f64 {
        if self == Self::Steady { 8.0 } else { 2.0 }
    }
}

/// The constants of the papers' methods that the user gave.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Constants {
    pub kernel: Option<Kernel>,
    pub beta: f64,
    pub mu: Option<f64>,
    pub lipschitz: Option<f64>,
    pub strong_convexity: Option<f64>,
    pub seed: u64,
}

impl Constants {
    /// The barrier of each bound.
    pub fn barrier(&self, default: Kernel) -> Separable {
        self.kernel.unwrap_or(default).separable(self.beta)
    }

    /// Whether any of them holds only in the user's own units.
    pub fn have_units(&self) -> bool {
        self.beta > 0.0 || self.mu.or(self.lipschitz).or(self.strong_convexity).is_some()
    }
}

/// How one run of a method begins.
pub(crate) struct Launch<'a> {
    /// A point in standard form, in place of the method's own start.
    pub given: Option<&'a Point>,
    pub constants: Constants,
    pub tolerance: f64,
    /// The work after which a step should end, so that its progress can be judged; infinite if no rival waits.
    pub slice: f64,
    /// Whether to take slower and safer steps, if the method has any.
    pub is_careful: bool,
}
