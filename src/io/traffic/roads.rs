//! A network as its files give it, before a scenario has had its say.

use std::collections::BTreeMap;

use super::uses::Uses;
use crate::error::{Error, Result};
use crate::traffic::{Class, Delay, Demand, Network, Scenario};

/// What a link needs, and a scenario may yet supply.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lack {
    Time,
    Capacity,
}

impl Lack {
    /// A BPR function. If it needs a capacity and has 0, it gets 1 for now.
    pub fn bpr([time, capacity, b, power]: [f64; 4], lacks: &mut Vec<(Self, String)>) -> Delay {
        let delay = Delay::bpr(time, capacity, b, power);
        match delay.validate() {
            Err(error) if capacity == 0.0 => {
                lacks.push((Self::Capacity, error.to_string()));
                Delay::bpr(time, 1.0, b, power)
            }
            _ => delay,
        }
    }
}

#[derive(Clone)]
pub(super) struct Roads {
    pub network: Network,
    pub toll_factor: f64,
    pub distance_factor: f64,
    pub uses: Uses,
    /// By the index of the link.
    pub faults: BTreeMap<(usize, Lack), Error>,
    /// Of each link, if they are known. One without any has the capacity of one once it is opened.
    pub lanes: Vec<Option<f64>>,
    /// The links that the file closes.
    pub unbuilt: BTreeMap<usize, Unbuilt>,
}

/// What a closed link is once a scenario opens it.
#[derive(Clone)]
pub(super) struct Unbuilt {
    pub delay: Delay,
    pub faults: Vec<(Lack, Error)>,
    pub has_no_lanes: bool,
}

/// A scenario, with the faults of the links that any of its classes may use.
pub(super) struct Draft {
    pub scenario: Scenario,
    pub faults: Vec<(Lack, Error)>,
}

impl Draft {
    pub fn sound(self) -> Result<Scenario> {
        self.faults.into_iter().next().map_or(Ok(self.scenario), |fault| Err(fault.1))
    }
}

impl Roads {
    pub fn new(
        network: Network,
        mut uses: Uses,
        faults: BTreeMap<(usize, Lack), Error>,
        unbuilt: BTreeMap<usize, Unbuilt>,
    ) -> Self {
        uses.closed.extend(unbuilt.keys());
        let lanes = vec![None; network.links().len()];
        Self { network, toll_factor: 0.0, distance_factor: 0.0, uses, faults, lanes, unbuilt }
    }

    pub fn class(&self, demand: Demand, vehicle: &str) -> Class {
        let Self { toll_factor, distance_factor, .. } = *self;
        let default_factors = [toll_factor, distance_factor];
        let (barred, banned_turns) = self.uses.closed_to(vehicle);
        Class { toll_factor, distance_factor, barred, banned_turns, default_factors, ..Class::new(demand) }
    }

    pub fn with(self, classes: Vec<Class>) -> Draft {
        let mut bans = vec![0; self.network.links().len()];
        for class in &classes {
            class
                .barred
                .iter()
                .collect::<std::collections::BTreeSet<_>>()
                .into_iter()
                .for_each(|&link| bans[link] += 1);
        }
        let faults = self.faults.into_iter().filter(|((link, _), _)| bans[*link] < classes.len());
        Draft {
            faults: faults.map(|((_, lack), error)| (lack, error)).collect(),
            scenario: Scenario::new(self.network, classes),
        }
    }
}
