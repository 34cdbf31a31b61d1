//! Finds the least entries of a long vector without bringing it to the host.

use crate::backend::{Backend, Minima, Partition, Vector};

/// Rounds of taking each bucket's least entry. More are needed only if the least entries crowd
/// into a few buckets, and an inexact ranking costs only speed.
const MOST_ROUNDS: usize = 24;

pub(crate) struct Ranking {
    count: usize,
    buckets: Partition,
    minima: Minima,
    penalties: Vector,
    marks: Vector,
}

impl Ranking {
    /// For the `count` least of `len` entries.
    pub fn new(backend: &dyn Backend, len: usize, count: usize) -> Self {
        let buckets = len.min(8 * count);
        let offsets: Vec<usize> = (0..=buckets).map(|k| k * len / buckets).collect();
        Self {
            count: count.min(len),
            buckets: backend.partition(&offsets),
            minima: backend.minima(buckets),
            penalties: backend.copy_of(buckets, backend.traits().huge),
            marks: backend.zeros(len),
        }
    }

    /// The position and value of each bucket's least entry, in the order of the buckets.
    pub fn local_minima(&mut self, backend: &dyn Backend, values: &Vector) -> Vec<(usize, f64)> {
        backend.segment_argmin(&self.buckets, values, &mut self.minima);
        backend.download_minima(&self.minima)
    }

    /// The positions and values of the least entries, least first. It spoils `values`.
    pub fn least(&mut self, backend: &dyn Backend, values: &mut Vector) -> Vec<(usize, f64)> {
        let mut least: Vec<(usize, f64)> = Vec::new();
        for _ in 0..MOST_ROUNDS {
            let threshold = least.get(self.count - 1).map_or(0.5 * backend.traits().huge, |last| last.1);
            let before = least.len();
            least.extend(self.local_minima(backend, values).into_iter().filter(|entry| entry.1 < threshold));
            let newcomers = least.len() - before;
            least.sort_unstable_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
            least.truncate(self.count);
            if newcomers == 0 || self.penalties.len() == values.len() {
                break;
            }
            backend.spread(&self.buckets, &self.penalties, Some(&self.minima.positions), &mut self.marks);
            backend.combine(1.0, 1.0, &self.marks, values);
        }
        least
    }
}
