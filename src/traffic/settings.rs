//! What a caller can choose about an assignment.

use super::WarmStart;
use crate::named::named_enum;
use crate::ranks::Ranks;
use crate::solve::Resources;

named_enum! {
    /// An algorithm for traffic assignment.
    #[derive(Default)]
    Method {
        /// Path equilibration. It is `bfw` on several ranks, and on a GPU if the gap is loose and no routes are kept;
        /// and else `hba` if the GPU is asked for.
        #[default]
        Auto = "auto",
        /// Newton steps between each pair's paths: by far the fastest to a tight gap.
        Paths = "paths",
        /// Frank–Wolfe on link flows.
        Fw = "fw",
        /// Biconjugate Frank–Wolfe on link flows.
        Bfw = "bfw",
        /// The Hessian barrier algorithm on path flows, which can run on a GPU.
        Hba = "hba",
    }
}

impl Method {
    pub(super) fn is_link_based(self) -> bool {
        matches!(self, Self::Fw | Self::Bfw)
    }
}

named_enum! {
    /// Whose cost the flows minimise.
    #[derive(Default)]
    Objective {
        /// Each traveller's own: the user equilibrium.
        #[default]
        User = "user",
        /// That of all together: the system optimum.
        System = "system",
    }
}

/// How to assign traffic. Start from the default and set what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The algorithm.
    pub method: Method,
    /// The relative gap to reach; 10⁻⁶ by default.
    pub gap: f64,
    /// Whether to leave out trips that have no path, and not refuse the scenario.
    pub drop_unreachable: bool,
    /// Whose cost to minimise.
    pub objective: Objective,
    /// Whether the assignment is to have its [routes](super::Assignment::routes), if the method keeps any; true by
    /// default. Without them, `auto` may take a loose gap to a GPU.
    pub keep_routes: bool,
    /// Whether all who choose between the same stretches of road do so in the same proportions. That makes the routes
    /// and the flows of each class unique, and takes time. By default it is done if `gap` is 10⁻⁸ or less.
    pub proportional: Option<bool>,
    /// An earlier assignment to start from.
    pub warm_start: Option<WarmStart>,
    /// The processes that share the origins. Each gives the same scenario and gets the same result.
    pub ranks: Ranks,
    /// The hardware and the time.
    pub resources: Resources,
    /// Whether an earlier run has said all there is to say about the network and the trips.
    pub(crate) is_repeat: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            gap: 1e-6,
            drop_unreachable: false,
            objective: Objective::User,
            keep_routes: true,
            proportional: None,
            warm_start: None,
            ranks: Ranks::default(),
            resources: Resources::default(),
            is_repeat: false,
        }
    }
}
