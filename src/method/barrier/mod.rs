//! Interior methods, which move in the metric of a barrier.

mod hba;
mod newton;
mod side;

pub(crate) use hba::{Hba, Metric};
pub(crate) use newton::Newton;
