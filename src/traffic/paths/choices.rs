//! The distinct choices between paths that the pairs face.
//!
//! Thousands of pairs choose between the same two ways round a block. Taking them as one, and keeping
//! only the links in which their paths differ, leaves a problem that is a small fraction of the
//! size. Each pair then splits its trips in its choice's proportions.

use std::ops::Range;

use super::Paths;
use super::differences::{Differences, Pieces};
use super::pool::Pool;
use super::store::{Choice, Store};
use crate::halt::Halt;
use crate::parallel::{self, Scratch};
use crate::traffic::instance::Instance;
use crate::traffic::segments::QuickMap;

/// A pool is full at this many links. Only the first rounds on a large region need more than one.
const MOST_LINKS: usize = 1 << 24;
/// The share of the gap, plus that of the trips with a choice, that may wait for the next round.
const WAITING: f64 = 0.1;
/// A choice takes as long as a search does for this many pairs. With fewer choices than that, or than
/// the second number, none need wait.
const PAIRS_PER_CHOICE: usize = 50;
const FEW: usize = 1 << 15;
/// The choices that a thread describes at a time, and those between two looks at the size of the pool.
const TASK: usize = 1 << 8;
const BATCH: usize = 1 << 13;

pub(super) struct Choices {
    /// The alternatives of choice `k` are `starts[k]..starts[k + 1]`.
    starts: Vec<usize>,
    flows: Vec<f64>,
    /// What the trips of each choice pay above its cheapest path, in any unit.
    excesses: Vec<f64>,
    /// A class, an origin and a pair that face each choice.
    examples: Vec<[u32; 3]>,
    /// For each class and origin, the choice of each of its pairs that has one.
    members: Vec<Vec<Vec<u32>>>,
}

impl Choices {
    pub fn new(stores: &[Vec<Store>]) -> Self {
        let (mut starts, mut flows, mut examples, mut known) =
            (vec![0], Vec::new(), Vec::new(), QuickMap::default());
        let (mut excesses, mut last) = (Vec::new(), None);
        let mut join = |example: [u32; 3], &Choice { digest, excess, .. }: &Choice, store: &Store| {
            let paths = store.paths_of(example[2]);
            // Neighbouring pairs often face the same choice.
            last.take_if(|&mut (other, _)| other != digest);
            let look_up = || (digest, *known.entry(digest).or_insert(examples.len() as u32));
            let mut choice = last.get_or_insert_with(look_up).1 as usize;
            // Should two digests ever collide, the worst outcome is a poor step.
            if starts.get(choice + 1).is_none_or(|end| end - starts[choice] != paths.len()) {
                choice = examples.len();
                examples.push(example);
                flows.resize(flows.len() + paths.len(), 0.0);
                starts.push(flows.len());
                excesses.push(0.0);
            }
            excesses[choice] += f64::from(excess);
            flows[starts[choice]..].iter_mut().zip(paths).for_each(|(flow, path)| *flow += path.flow);
            choice as u32
        };
        let mut members = vec![Vec::new(); stores.len()];
        for (class, stores) in (0..).zip(stores) {
            for (origin, store) in (0..).zip(stores) {
                let own =
                    store.choices.iter().map(|choice| join([class, origin, choice.pair], choice, store));
                members[class as usize].push(own.collect());
            }
        }
        Self { starts, flows, excesses, examples, members }
    }

    /// Those worth a visit, in order. Most choices belong to long trips that few make, and they have the most links.
    /// They can wait for a later round while all of them together hold little of the gap, and could not come to hold much.
    fn urgent(&self, pairs: usize) -> Vec<usize> {
        if self.examples.len() < (pairs / PAIRS_PER_CHOICE).max(FEW) {
            return (0..self.examples.len()).collect();
        }
        let flow =
            |choice: usize| self.flows[self.starts[choice]..self.starts[choice + 1]].iter().sum::<f64>();
        let (excess, flows) = (self.excesses.iter().sum::<f64>(), self.flows.iter().sum::<f64>());
        let weight = |choice: usize| self.excesses[choice] / excess + flow(choice) / flows;
        let mut weights: Vec<f64> = (0..self.examples.len()).map(weight).collect();
        weights.sort_unstable_by(f64::total_cmp);
        let mut waiting = 0.0;
        let least = weights.into_iter().find(|weight| {
            waiting += weight;
            waiting > WAITING
        });
        (0..self.examples.len()).filter(|&choice| least.is_none_or(|least| weight(choice) >= least)).collect()
    }

    /// Lets `work` move the flows of one pool of them after another. It is told the pool's share of all choices.
    pub fn in_pools(
        &mut self,
        instance: &Instance,
        paths: &Paths,
        halt: &Halt,
        mut work: impl FnMut(&mut Pool, f64),
    ) {
        let (pieces, urgent) = parallel::join(
            || Pieces::new(&paths.builder.segments, self.examples.len()),
            || self.urgent(instance.pairs()),
        );
        let count = urgent.len();
        log::debug!(
            "{count} of {} choices are urgent, on {} segments",
            self.examples.len(),
            paths.builder.segments.len()
        );
        let scratch = Scratch::new(|| Differences::new(&pieces));
        let (mut pool, mut first) = (Pool::default(), 0);
        for start in (0..count).step_by(BATCH).take_while(|_| !halt.is_due()) {
            let end = count.min(start + BATCH);
            let describe = |some: Range<usize>| {
                let (mut differences, mut part) = (scratch.get(), Pool::default());
                for &choice in &urgent[start..][some] {
                    let [class, origin, pair] = self.examples[choice];
                    let lists = differences.of(paths.stores[class as usize][origin as usize].paths_of(pair));
                    part.push(
                        lists,
                        &instance.classes[class as usize].charges,
                        &self.flows[self.starts[choice]..],
                    );
                }
                part
            };
            parallel::map_ranges(end - start, TASK, describe).iter().for_each(|part| pool.append(part));
            if pool.links.len() >= MOST_LINKS || end == count {
                work(&mut pool, (end - first) as f64 / count as f64);
                let places = urgent[first..end]
                    .iter()
                    .flat_map(|&choice| self.starts[choice]..self.starts[choice + 1]);
                places
                    .zip(&pool.alternatives)
                    .for_each(|(place, alternative)| self.flows[place] = alternative.flow);
                pool.clear();
                first = end;
            }
        }
    }

    /// Splits each pair's trips as its choice's flows are split.
    pub fn share_out(&self, instance: &Instance, stores: &mut [Vec<Store>]) {
        for ((class, stores), members) in instance.classes.iter().zip(stores).zip(&self.members) {
            parallel::for_each(
                stores.iter_mut().zip(&class.origins).zip(members),
                |((store, origin), members)| {
                    for (index, &choice) in members.iter().enumerate() {
                        let (pair, choice) = (store.choices[index].pair as usize, choice as usize);
                        let (flows, span) =
                            (&self.flows[self.starts[choice]..self.starts[choice + 1]], store.span(pair));
                        let share = origin.pairs[pair].trips / flows.iter().sum::<f64>();
                        store.paths[span]
                            .iter_mut()
                            .zip(flows)
                            .for_each(|(path, flow)| path.flow = share * flow);
                    }
                },
            );
        }
    }
}
