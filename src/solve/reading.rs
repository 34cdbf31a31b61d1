//! The two ways to read a problem, each of which loses nothing.
//!
//! The structured reading keeps a sum of corners as it is, or finds simplices among the rows, for the
//! methods that gain from that. The general one puts every kink into an epigraph, and any method takes it.

use std::sync::Arc;

use super::rewrite::{Centring, Dual, Epigraph, Holding, Likelihoods, Stack, Tiling};
use crate::error::Result;
use crate::problem::Problem;

#[derive(Clone)]
pub(super) struct Reading {
    /// The rewritings that lead to it, and the problem before any of them took out a kink.
    pub exact: Stack,
    pub kinked: Problem,
    pub centring: Option<Arc<Centring>>,
    pub epigraph: Option<Arc<Epigraph>>,
    pub tiling: Option<Arc<Tiling>>,
    /// Whether the general reading is still to come, should this one fall short.
    pub is_structured: bool,
}

impl Reading {
    /// What both readings start from: the problem with only finite terms.
    pub fn of(given: &Problem) -> Result<Self> {
        let mut exact = Stack::new(Problem { start: None, ..given.clone() });
        exact.push(Holding::of_infinities(&exact.problem)?);
        exact.push(Likelihoods::of(&exact.problem));
        let centring = exact.push(Centring::of(&exact.problem));
        Ok(Self {
            kinked: exact.problem.clone(),
            exact,
            centring,
            epigraph: None,
            tiling: None,
            is_structured: false,
        })
    }

    pub fn general(&self) -> Self {
        let mut reading = self.clone();
        reading.epigraph = reading.exact.push(Epigraph::of(&self.kinked));
        reading
    }

    /// Nothing if it would be the same as the general one.
    pub fn structured(&self) -> Option<Self> {
        if Epigraph::is_needed(&self.kinked) {
            let is_native = self.kinked.corners()?.1.matrix.is_none() && self.kinked.is_on_a_box();
            return (is_native || Dual::of(&self.kinked).is_some())
                .then(|| Self { is_structured: true, ..self.clone() });
        }
        let mut reading = Self { is_structured: true, ..self.general() };
        reading.tiling = Some(reading.exact.push(Tiling::of(&reading.exact.problem))?);
        Some(reading)
    }
}
