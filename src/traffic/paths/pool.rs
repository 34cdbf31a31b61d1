//! The distinct choices between paths that the pairs face.
//!
//! Thousands of pairs choose between the same two ways round a block. Pooling them, and keeping
//! only the links in which their paths differ, leaves a problem that is a small fraction of the
//! size. Each pair then splits its trips in its choice's proportions.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::Range;

use rayon::prelude::*;

use super::store::Store;
use crate::traffic::instance::{Instance, Travellers};

/// Alternatives grouped into choices.
pub(crate) struct Pool {
    /// The alternatives of choice `k` are `starts[k]..starts[k + 1]`.
    pub starts: Vec<usize>,
    pub alternatives: Vec<Alternative>,
    pub links: Vec<u32>,
    /// For each class and origin, the choice of each of its pairs that has one.
    members: Vec<Vec<Vec<u32>>>,
}

pub(crate) struct Alternative {
    /// Its links that not every alternative of the choice has, in increasing order.
    pub links: Range<usize>,
    /// What they cost apart from time.
    pub charge: f64,
    pub flow: f64,
}

/// A digest is already scrambled.
#[derive(Default)]
struct Unchanged(u64);

impl Hasher for Unchanged {
    fn finish(&self) -> u64 {
        self.0.rotate_left(32)
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| hash << 8 | u64::from(byte));
    }

    fn write_u64(&mut self, digest: u64) {
        self.0 = digest;
    }
}

impl Pool {
    pub fn new(instance: &Instance, stores: &[Vec<Store>]) -> Self {
        let (mut starts, mut flows, mut examples, mut members) =
            (vec![0], Vec::new(), Vec::new(), Vec::new());
        for (class, stores) in instance.classes.iter().zip(stores) {
            let mut known = HashMap::<u64, u32, BuildHasherDefault<Unchanged>>::default();
            let mut join = |store, &(pair, digest): &(u32, u64)| {
                let paths = Store::paths_of(store, pair);
                let mut choice = *known.entry(digest).or_insert(examples.len() as u32) as usize;
                // Should two digests ever collide, the worst outcome is a poor step.
                if starts.get(choice + 1).is_none_or(|end| end - starts[choice] != paths.len()) {
                    choice = examples.len();
                    examples.push((class, store, pair));
                    flows.resize(flows.len() + paths.len(), 0.0);
                    starts.push(flows.len());
                }
                flows[starts[choice]..].iter_mut().zip(paths).for_each(|(flow, path)| *flow += path.flow);
                choice as u32
            };
            members.push(
                stores
                    .iter()
                    .map(|store| store.choices.iter().map(|choice| join(store, choice)).collect())
                    .collect(),
            );
        }
        let describe = |examples: &[(&Travellers, &Store, u32)]| {
            let (mut differences, mut described) =
                (Differences::new(instance.arcs()), (Vec::new(), Vec::new()));
            for &(class, store, pair) in examples {
                for links in differences.of(store, pair) {
                    described.0.push((
                        links.len(),
                        links.iter().map(|&link| class.charges[link as usize]).sum::<f64>(),
                    ));
                    described.1.extend_from_slice(links);
                }
            }
            described
        };
        let (sizes, links): (Vec<_>, Vec<_>) =
            examples.par_chunks(examples.len().div_ceil(16).max(64)).map(describe).unzip();
        let mut end = 0;
        let alternative = |((len, charge), flow)| {
            end += len;
            Alternative { links: end - len..end, charge, flow }
        };
        Self {
            starts,
            alternatives: sizes.into_iter().flatten().zip(flows).map(alternative).collect(),
            links: links.concat(),
            members,
        }
    }

    pub fn choices(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn choice(&self, choice: usize) -> Range<usize> {
        self.starts[choice]..self.starts[choice + 1]
    }

    /// Splits each pair's trips as its choice's flows are split.
    pub fn share_out(&self, instance: &Instance, stores: &mut [Vec<Store>]) {
        for ((class, stores), members) in instance.classes.iter().zip(stores).zip(&self.members) {
            stores.par_iter_mut().zip(&class.origins).zip(members).for_each(|((store, origin), members)| {
                for (index, &choice) in members.iter().enumerate() {
                    let (pair, alternatives) =
                        (store.choices[index].0 as usize, &self.alternatives[self.choice(choice as usize)]);
                    let share = origin.pairs[pair].trips
                        / alternatives.iter().map(|alternative| alternative.flow).sum::<f64>();
                    let span = store.span(pair);
                    store.paths[span]
                        .iter_mut()
                        .zip(alternatives)
                        .for_each(|(path, alternative)| path.flow = share * alternative.flow);
                }
            });
        }
    }
}

/// Finds the links in which a pair's paths differ.
struct Differences {
    /// How many of the paths in hand use each link.
    uses: Vec<u32>,
    lists: Vec<Vec<u32>>,
    ends: Vec<u32>,
}

impl Differences {
    fn new(links: usize) -> Self {
        Self { uses: vec![0; links], lists: Vec::new(), ends: Vec::new() }
    }

    fn of(&mut self, store: &Store, pair: u32) -> &[Vec<u32>] {
        let Self { uses, lists, ends } = self;
        ends.clear();
        ends.extend(store.paths_of(pair).iter().map(|path| path.end));
        lists.resize_with(lists.len().max(ends.len()), Vec::new);
        let lists = &mut lists[..ends.len()];
        lists.iter_mut().for_each(Vec::clear);
        // A step comes after its parent, so the paths' shared beginning ends at or before the least
        // of their steps. Walk them all back to that, until they meet.
        loop {
            let least = ends.iter().copied().min().unwrap_or(0);
            if ends.iter().all(|&end| end == least) {
                break;
            }
            for (end, list) in ends.iter_mut().zip(lists.iter_mut()) {
                while *end > least {
                    let step = store.steps[*end as usize];
                    list.push(step.link);
                    uses[step.link as usize] += 1;
                    *end = step.parent;
                }
            }
        }
        // A link that all of them use is in the first list, and once cleared drops out of the rest.
        lists[0].iter().for_each(|&link| uses[link as usize] %= ends.len() as u32);
        lists.iter_mut().for_each(|list| list.retain(|&link| uses[link as usize] != 0));
        lists.iter().flatten().for_each(|&link| uses[link as usize] = 0);
        lists.iter_mut().for_each(|list| list.sort_unstable());
        lists
    }
}
