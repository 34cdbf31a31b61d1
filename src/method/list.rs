//! The list of methods. Nothing else in the crate tells one from another.

use super::{
    Description, dual_newton, frank_wolfe, low_rank, pdhg, primal, primal_dual, projected, quasi_newton,
    working_set,
};
use crate::named::named_enum;

macro_rules! methods {
    ($($(#[$doc:meta])* $variant:ident = $name:literal => $description:path,)*) => {
        named_enum! {
            /// An algorithm.
            #[derive(Default)]
            Method {
                /// Whichever suits the problem, and another if that one stalls.
                #[default]
                Auto = "auto",
                $($(#[$doc])* $variant = $name,)*
            }
        }

        /// Every method but `auto`, with its description.
        pub(crate) static METHODS: &[(Method, &Description)] = &[$((Method::$variant, &$description)),*];
    };
}

methods! {
    /// The primal-dual barrier method with the objective's Hessian in its metric.
    BarrierNewton = "barrier-newton" => primal_dual::BARRIER_NEWTON,
    /// The Hessian barrier algorithm with Armijo backtracking.
    Hba = "hba" => primal::hba::HBA,
    /// Mirror descent with the entropy.
    MirrorDescent = "mirror-descent" => primal::mirror::MIRROR_DESCENT,
    /// Potential reduction with the analytic step, for a known L.
    GscHba = "gsc-hba" => primal::potential::GSC_HBA,
    /// The same with an adaptive L.
    Ahba = "ahba" => primal::potential::AHBA,
    /// The first-order adaptive Hessian barrier algorithm on cones.
    Fahba = "fahba" => primal::potential::FAHBA,
    /// The second-order one, with a cubic model.
    Sahba = "sahba" => primal::sahba::SAHBA,
    /// Greedy path following, for a linear or piecewise objective.
    GreedyPath = "greedy-path" => primal::greedy::GREEDY_PATH,
    /// Frank–Wolfe with the step 2/(k + 2).
    Fw = "fw" => frank_wolfe::plain::FW,
    /// Frank–Wolfe with an exact line search.
    FwLineSearch = "fw-line-search" => frank_wolfe::plain::FW_LINE_SEARCH,
    /// Frank–Wolfe with the analytic step for a generalised self-concordant objective.
    FwGsc = "fw-gsc" => frank_wolfe::plain::FW_GSC,
    /// Frank–Wolfe with a local oracle on the simplex.
    FwLloo = "fw-lloo" => frank_wolfe::local::FW_LLOO,
    /// Frank–Wolfe with a backtracking estimate of the curvature.
    FwBacktrack = "fw-backtrack" => frank_wolfe::plain::FW_BACKTRACK,
    /// Blended pairwise Frank–Wolfe.
    FwPairwise = "fw-pairwise" => frank_wolfe::pairwise::FW_PAIRWISE,
    /// Fully corrective Frank–Wolfe on a working set.
    FwCorrective = "fw-corrective" => working_set::estimate::FW_CORRECTIVE,
    /// The spectral projected gradient method, on a box.
    ProjectedGradient = "projected-gradient" => projected::PROJECTED_GRADIENT,
    /// A working set of variables, while the others rest at a bound or a kink.
    WorkingSet = "working-set" => working_set::estimate::WORKING_SET,
    /// Semismooth Newton on the dual, for a separable objective with rows or a few factors.
    DualNewton = "dual-newton" => dual_newton::DUAL_NEWTON,
    /// The restarted primal-dual hybrid gradient method, for terms that are quadratic or have a proximal map.
    Pdhg = "pdhg" => pdhg::PDHG,
    /// Frank–Wolfe that reuses earlier vertices while they are good enough.
    FwLazy = "fw-lazy" => frank_wolfe::lazy::FW_LAZY,
    /// Frank–Wolfe on one factor of a product at a time.
    FwBlock = "fw-block" => frank_wolfe::block::FW_BLOCK,
    /// Frank–Wolfe on a gradient from a sample of the rows, with variance reduction.
    FwStochastic = "fw-stochastic" => frank_wolfe::stochastic::FW_STOCHASTIC,
    /// Preconditioned L-BFGS, on a box.
    QuasiNewton = "quasi-newton" => quasi_newton::QUASI_NEWTON,
    /// L-BFGS on the factors of a matrix with a bounded trace.
    LowRank = "low-rank" => low_rank::LOW_RANK,
}
