//! The options of the readers of problems.

use crate::ranks::Ranks;

/// How to read a problem. Start from the default and set what differs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Whether to take an MPS file's integer variables as continuous, and not refuse it.
    pub relax_integers: bool,
    /// The processes among which to split the variables. All must read the file, and then solve it together.
    pub ranks: Ranks,
}
