//! The matrices that stay on a device from one attempt to the next, and from one member of a sweep to the next.

use std::sync::{Arc, Mutex, PoisonError};

use super::device::DeviceMatrix;
use super::source::Real;
use crate::problem::Matrix;

pub(super) type Matrices = Vec<(Matrix, Arc<DeviceMatrix>)>;

/// Those that the last attempt used. An attempt takes them all, since each has working memory of its own.
#[derive(Clone, Default)]
pub(crate) struct Resident(Arc<Mutex<Option<(Real, Matrices)>>>);

impl Resident {
    pub(super) fn take(&self, real: Real) -> Matrices {
        let own = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        own.filter(|own| own.0 == real).map_or(Vec::new(), |own| own.1)
    }

    pub(super) fn keep(&self, real: Real, matrices: Matrices) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((real, matrices));
    }
}
