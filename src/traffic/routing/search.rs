//! The distances between zones, from their labels.

use super::labels::{Label, labels};
use super::metric::Metric;
use super::{Hierarchy, NONE};
use crate::parallel;
use crate::simd::vectorised;

/// Pairs are taken in tiles: of this many origins, and of zones whose labels have this many entries in all. Those stay
/// in a core's own cache.
const BAND: usize = 16;
const CACHED: usize = 1 << 15;

/// The source and the sink of each zone that has any node, by their ranks.
pub(crate) type Terminals = [Option<[u32; 2]>];

pub(crate) struct Origin {
    pub zone: u32,
    pub pairs: Vec<Pair>,
}

#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub zone: u32,
    /// The ancestors that its ends have in common.
    pub hubs: u32,
    /// In passenger cars.
    pub trips: f64,
}

/// All that is needed to find the shortest path between any two zones, under one set of costs.
pub(crate) struct Search<'h> {
    pub(super) metric: Metric<'h>,
    /// The sources and their labels, and then the sinks and theirs.
    pub(super) ends: [(Vec<u32>, Vec<Label>); 2],
}

/// Each zone's source (side 0) or sink (1).
pub(super) fn side(terminals: &Terminals, side: usize) -> Vec<u32> {
    terminals.iter().map(|ends| ends.map_or(NONE, |ends| ends[side])).collect()
}

impl<'h> Search<'h> {
    pub fn new(hierarchy: &'h Hierarchy, terminals: &Terminals, costs: Vec<f64>) -> Self {
        let metric = Metric::new(hierarchy, costs);
        let ends = [0, 1].map(|direction| {
            let nodes = side(terminals, direction);
            let labels = labels(&metric, &nodes, direction);
            (nodes, labels)
        });
        Self { metric, ends }
    }

    /// Gives each origin a result, which `visit` builds from its pairs in order, on all threads. It gets the indices of
    /// the origin and of the pair, and the distance, which is infinite where there is no path.
    pub fn each_pair<T: Default + Send>(
        &self,
        origins: &[Origin],
        visit: impl Fn(&mut T, usize, usize, f64) + Sync,
    ) -> Vec<T> {
        let (mut results, [(_, sources), (_, sinks)]) =
            (Vec::from_iter(origins.iter().map(|_| T::default())), &self.ends);
        let width = (CACHED * sinks.len()
            / sinks.iter().map(|label| label.costs.len()).sum::<usize>().max(1))
        .clamp(1, CACHED);
        parallel::for_chunks(&mut results, BAND, |band, results| {
            let (mut done, mut distances) = ([0; BAND], vec![0.0; width]);
            for end in (1..=sinks.len().div_ceil(width)).map(|tile| (tile * width) as u32) {
                for (row, (result, origin)) in results.iter_mut().zip(&origins[band..]).enumerate() {
                    let (first, rest) = (done[row], &origin.pairs[done[row]..]);
                    let pairs = &rest[..rest.iter().position(|pair| pair.zone >= end).unwrap_or(rest.len())];
                    least_sums(&sources[origin.zone as usize].costs, sinks, pairs, &mut distances);
                    (0..pairs.len()).for_each(|k| visit(result, band + row, first + k, distances[k]));
                    done[row] += pairs.len();
                }
            }
        });
        results
    }

    /// Of each origin's pairs.
    pub fn distances(&self, origins: &[Origin]) -> Vec<Vec<f64>> {
        self.each_pair(origins, |distances: &mut Vec<f64>, _, _, distance| distances.push(distance))
    }

    /// The depths of the pair's hubs by which it costs at most this much, from the deepest on.
    pub fn hubs(&self, origin: u32, pair: &Pair, most: f64) -> impl Iterator<Item = u32> {
        let [from, to] = self.shared(origin, pair);
        (0..pair.hubs).rev().filter(move |&depth| from[depth as usize] + to[depth as usize] <= most)
    }

    /// That of a shortest path, given the pair's finite distance.
    pub fn hub(&self, origin: u32, pair: &Pair, distance: f64) -> u32 {
        let [from, to] = self.shared(origin, pair);
        // Whole chunks are passed over without a branch for each entry.
        let is_in = |(from, to): (&[f64; WIDTH], &[f64; WIDTH])| {
            (0..WIDTH).fold(false, |is_in, k| is_in | (from[k] + to[k] <= distance))
        };
        let passed = from
            .as_rchunks()
            .1
            .iter()
            .zip(to.as_rchunks().1)
            .rev()
            .take_while(|&chunks| !is_in(chunks))
            .count();
        let depth = (0..from.len() - WIDTH * passed).rfind(|&depth| from[depth] + to[depth] <= distance);
        depth.expect("the distance is the sum at some hub") as u32
    }

    /// The two labels at the ancestors that they share.
    #[inline(always)]
    fn shared(&self, origin: u32, pair: &Pair) -> [&[f64]; 2] {
        let label = |side: usize, zone: u32| &self.ends[side].1[zone as usize].costs[..pair.hubs as usize];
        [label(0, origin), label(1, pair.zone)]
    }
}

/// Hubs that are tried at once.
const WIDTH: usize = 8;

vectorised! {
    fn least_sums(registers; from: &'a [f64], sinks: &'a [Label], pairs: &'a [Pair], distances: &'a mut [f64]) {
        let simd = registers.0;
        for (pair, distance) in pairs.iter().zip(distances) {
            let (from, to) = (&from[..pair.hubs as usize], &sinks[pair.zone as usize].costs[..pair.hubs as usize]);
            let (Some(last_from), Some(last_to)) = (from.last_chunk::<WIDTH>(), to.last_chunk::<WIDTH>()) else {
                *distance = from.iter().zip(to).fold(f64::INFINITY, |least, (a, b)| least.min(a + b));
                continue;
            };
            let mut least = [f64::INFINITY; WIDTH];
            let mut meet = |from: &[f64; WIDTH], to: &[f64; WIDTH]| {
                for ((least, &a), &b) in S::as_mut_simd_f64s(&mut least).0.iter_mut().zip(S::as_simd_f64s(from).0).zip(S::as_simd_f64s(to).0) {
                    *least = simd.min_f64s(*least, simd.add_f64s(a, b));
                }
            };
            // The last chunk overlaps the one before it, and does no harm.
            meet(last_from, last_to);
            for (from, to) in from.as_chunks().0.iter().zip(to.as_chunks().0) {
                meet(from, to);
            }
            let registers = S::as_simd_f64s(&least).0;
            *distance = simd.reduce_min_f64s(registers[1..].iter().fold(registers[0], #[inline(always)] |a, &b| simd.min_f64s(a, b)));
        }
    }
}
