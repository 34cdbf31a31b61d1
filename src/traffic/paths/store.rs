//! One origin's paths, stored as a tree of their shared beginnings.
//!
//! A path is the step at which it ends. One pass down the tree prices every path, and one pass up
//! it loads them all, each at the cost of a few steps for each node reached and not of the paths'
//! summed lengths.

use crate::storage::scramble;
use crate::traffic::routes::Step;
use crate::traffic::search::{Origin, Search};

#[derive(Clone, Copy)]
pub(crate) struct Path {
    pub end: u32,
    pub flow: f64,
}

#[derive(Clone)]
pub(crate) struct Store {
    pub steps: Vec<Step>,
    pub paths: Vec<Path>,
    /// The paths of pair `k` are `starts[k]..starts[k + 1]`.
    pub starts: Vec<u32>,
    /// The pairs that have several paths, each with a digest of how those differ. Pairs with the
    /// same digest face the same choice, and list its alternatives in the same order.
    pub choices: Vec<(u32, u64)>,
}

/// Room that the origins of a task share.
#[derive(Default)]
pub(crate) struct Scratch {
    /// The cost of the path to each step, and the sum of its links' fingerprints.
    prefixes: Vec<(f64, u64)>,
    /// The steps on each link, as lists: the newest of each link, and the one before each step.
    newest: Vec<u32>,
    earlier: Vec<u32>,
    /// The step of each branch of the shortest-path tree.
    branch_steps: Vec<u32>,
    renumbered: Vec<u32>,
    paths: Vec<Path>,
}

/// Short enough for sums over a path not to wrap, so that adding a shared part keeps their order.
fn fingerprint(link: u32) -> u64 {
    scramble(link.into()) >> 14
}

impl Store {
    pub fn new(origin: &Origin) -> Self {
        Self {
            steps: vec![Step::default()],
            paths: Vec::new(),
            starts: vec![0; origin.pairs.len() + 1],
            choices: Vec::new(),
        }
    }

    pub fn serves_every_pair(&self) -> bool {
        self.starts.windows(2).all(|ends| ends[0] < ends[1])
    }

    pub fn span(&self, pair: usize) -> std::ops::Range<usize> {
        self.starts[pair] as usize..self.starts[pair + 1] as usize
    }

    pub fn paths_of(&self, pair: u32) -> &[Path] {
        &self.paths[self.span(pair as usize)]
    }

    /// Drops the paths without flow, and gives each pair its shortest path if that is new: with all
    /// of its trips if it is the first, or else with none. Returns the trips' least cost.
    pub fn update(&mut self, origin: &Origin, mut search: Search<'_>, scratch: &mut Scratch) -> f64 {
        self.price(&search.metric.costs, scratch);
        scratch.branch_steps.clear();
        scratch.paths.clear();
        self.choices.clear();
        let (mut least_cost, mut old_start) = (0.0, 0);
        for (index, pair) in origin.pairs.iter().enumerate() {
            let (distance, first) = (search.distance(pair.destination), scratch.paths.len());
            least_cost += pair.trips * distance;
            let old = std::mem::replace(&mut old_start, self.starts[index + 1] as usize)..old_start;
            scratch.paths.extend(self.paths[old].iter().filter(|path| path.flow > 0.0));
            // The two costs are summed in different orders, and may differ by rounding.
            let is_beaten =
                |path: &Path| distance < scratch.prefixes[path.end as usize].0 * (1.0 - 4.0 * f64::EPSILON);
            if scratch.paths[first..].iter().all(is_beaten) {
                let end = self.insert(&mut search, pair.destination, scratch);
                if scratch.paths[first..].iter().all(|path| path.end != end) {
                    scratch.paths.push(Path {
                        end,
                        flow: if scratch.paths.len() == first { pair.trips } else { 0.0 },
                    });
                }
            }
            if let paths @ [_, _, ..] = &mut scratch.paths[first..] {
                let print = |path: &Path| scratch.prefixes[path.end as usize].1;
                paths.sort_unstable_by_key(print);
                self.choices.push((
                    index as u32,
                    paths.iter().fold(0, |digest, path| scramble(digest ^ (print(path) - print(&paths[0])))),
                ));
            }
            self.starts[index + 1] = scratch.paths.len() as u32;
        }
        self.paths.clone_from(&scratch.paths);
        self.prune(scratch);
        least_cost
    }

    fn price(&self, costs: &[f64], scratch: &mut Scratch) {
        let Scratch { prefixes, newest, earlier, .. } = scratch;
        newest.resize(costs.len(), 0);
        prefixes.resize(self.steps.len(), (0.0, 0));
        earlier.resize(self.steps.len(), 0);
        for (index, step) in self.steps.iter().enumerate().skip(1) {
            let (cost, print) = prefixes[step.parent as usize];
            prefixes[index] = (cost + costs[step.link as usize], print.wrapping_add(fingerprint(step.link)));
            earlier[index] = std::mem::replace(&mut newest[step.link as usize], index as u32);
        }
    }

    /// The step at which the shortest path to the destination ends, adding any that are missing.
    fn insert(&mut self, search: &mut Search<'_>, destination: u32, scratch: &mut Scratch) -> u32 {
        let end = search.path(destination);
        let Scratch { prefixes, newest, earlier, branch_steps, .. } = scratch;
        branch_steps.resize(branch_steps.len().max(1), 0);
        for branch in &search.tree.branches[branch_steps.len()..] {
            let (parent, link) = (branch_steps[branch.parent as usize], branch.arc);
            let mut step = newest[link as usize];
            while step != 0 && self.steps[step as usize].parent != parent {
                step = earlier[step as usize];
            }
            if step == 0 {
                // A tree holds each link once, so nothing will look this step up again.
                step = self.steps.len() as u32;
                self.steps.push(Step { parent, link });
                let (cost, print) = prefixes[parent as usize];
                prefixes
                    .push((cost + search.metric.costs[link as usize], print.wrapping_add(fingerprint(link))));
            }
            branch_steps.push(step);
        }
        branch_steps[end as usize]
    }

    /// Removes the steps that no path uses.
    fn prune(&mut self, scratch: &mut Scratch) {
        let Scratch { renumbered, newest, .. } = scratch;
        renumbered.clear();
        renumbered.resize(self.steps.len(), 0);
        self.paths.iter().for_each(|path| renumbered[path.end as usize] = 1);
        for (index, step) in self.steps.iter().enumerate().skip(1).rev() {
            renumbered[step.parent as usize] |= renumbered[index];
            newest[step.link as usize] = 0;
        }
        renumbered[0] = 0;
        let mut kept = 1;
        for index in 1..self.steps.len() {
            let (step, used) = (self.steps[index], std::mem::replace(&mut renumbered[index], kept));
            self.steps[kept as usize] = Step { parent: renumbered[step.parent as usize], ..step };
            kept += used;
        }
        self.steps.truncate(kept as usize);
        self.steps.shrink_to(self.steps.len() * 5 / 4);
        self.paths.iter_mut().for_each(|path| path.end = renumbered[path.end as usize]);
    }

    /// Adds the paths' flows to the links'. It only ever adds, so no flow comes out negative.
    pub fn load(&self, flows: &mut [f64], carried: &mut Vec<f64>) {
        carried.clear();
        carried.resize(self.steps.len(), 0.0);
        self.paths.iter().for_each(|path| carried[path.end as usize] += path.flow);
        for (index, step) in self.steps.iter().enumerate().skip(1).rev() {
            flows[step.link as usize] += carried[index];
            carried[step.parent as usize] += carried[index];
        }
    }
}
