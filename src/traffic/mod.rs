//! Static traffic assignment: the link flows at which no traveller has a cheaper path.
//!
//! ```
//! use dikin::traffic::{Class, Delay, Demand, Link, Network, Scenario, Settings, assign};
//!
//! // A road that takes 10 + flow minutes, beside one that always takes 20.
//! let links = vec![Link::new(1, 2, Delay::bpr(10.0, 10.0, 1.0, 1.0)), Link::new(1, 2, Delay::constant(20.0))];
//! let scenario = Scenario::new(Network::new(links)?, [Class::new(Demand::new([(1, 2, 25.0)])?)]);
//!
//! let assignment = assign(&scenario, &Settings::default())?;
//! assert!((assignment.flows[0] - 10.0).abs() < 1e-3);
//! # Ok::<(), dikin::Error>(())
//! ```

mod adjust;
mod appraisal;
mod arcs;
mod assign;
mod assignment;
mod attributes;
mod check;
mod choice;
mod comparison;
mod delay;
mod demand;
mod formula;
mod graph;
mod id;
mod instance;
mod law;
mod link_based;
mod lists;
mod matching;
mod network;
mod paths;
mod routes;
mod routing;
mod saved;
mod segments;
mod settings;
mod skims;
mod stranded;
mod task;
#[cfg(test)]
mod tests;
mod trips;
mod validation;

pub use adjust::{AdjustSettings, Adjustment, Movement, adjust};
pub use appraisal::{Appraisal, appraise};
pub(crate) use assign::run;
pub use assign::{assign, assign_with};
pub use assignment::{Assignment, ClassFlows};
pub(crate) use attributes::Attributes;
pub use check::Finding;
pub(crate) use check::check;
pub use comparison::Comparison;
pub use delay::Delay;
pub(crate) use delay::{Formula, conical_beta};
pub use demand::{Class, Demand, Scenario};
pub use id::Id;
pub use network::{Link, Network};
pub use routes::{LinkQuery, Route, Routes, Selection};
pub use saved::WarmStart;
pub use settings::{Method, Objective, Settings};
pub use skims::{Skims, skims};
pub use validation::{Agreement, Count, CountGroup, Validation};

/// A method for traffic.
trait Assigner: crate::method::Iteration {
    /// The flows that were last assessed.
    fn flows(&self) -> &instance::Flows;

    /// The paths that add up to them, if it keeps any.
    fn routes(&self) -> Option<Routes> {
        None
    }
}
