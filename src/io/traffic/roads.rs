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
    pub fn class(&self, demand: Demand, vehicle: &str) -> Class {
        let Self { toll_factor, distance_factor, .. } = *self;
        let (barred, banned_turns) = self.uses.closed_to(vehicle);
        Class { toll_factor, distance_factor, barred, banned_turns, ..Class::new(demand) }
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
