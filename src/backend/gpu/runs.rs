//! Sorts runs (stretches of entries that feed one result) into batches, one dispatch each.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};

use super::source::WORKGROUP;
use super::stream::{Buffer, Stream};

/// `Run` of `runs.wgsl`. Positions count from the start of the bound chunks.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Run {
    pub start: u32,
    pub end: u32,
    pub result: u32,
    pub first: u32,
}

/// The longest run: 32 entries for each thread of a workgroup.
pub(super) const PIECE: usize = 32 * WORKGROUP;

/// The threads that share a sum of `len` entries, so that each has a few of them.
pub(super) fn lanes_for(len: usize) -> usize {
    match len {
        ..=32 => 1,
        33..=256 => 8,
        257..=4096 => 32,
        _ => WORKGROUP,
    }
}

/// The same for the rows of a sparse matrix, which lie one after another. A lone thread on each would keep a warp's
/// reads from being coalesced.
pub(super) fn lanes_for_rows(len: usize) -> usize {
    if len <= 256 { len.div_ceil(2).next_power_of_two().min(16) } else { lanes_for(len) }
}

/// What the runs of one dispatch have in common. Batches run in this order, so that the runs of
/// one result come in the order of their entries.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub source_chunk: usize,
    pub result_chunk: usize,
    pub lanes: usize,
}

/// The runs of one dispatch, and the number of their entries.
pub(super) struct Batch {
    pub key: Key,
    pub runs: Buffer,
    pub count: usize,
    pub entries: usize,
}

pub(super) struct Batcher {
    runs: BTreeMap<Key, Vec<Run>>,
    most_runs: usize,
}

impl Batcher {
    /// For buffers that hold `chunk` numbers, of which a run takes the room of two.
    pub fn new(chunk: usize) -> Self {
        Self { runs: BTreeMap::new(), most_runs: (chunk / 2).min(1 << 22) }
    }

    pub fn push(&mut self, key: Key, run: Run) {
        self.runs.entry(key).or_default().push(run);
    }

    pub fn upload(self, stream: &Stream) -> Vec<Batch> {
        let batch = |key: Key, runs: &[Run]| {
            let entries = runs.iter().map(|run| (run.end - run.start) as usize).sum();
            Batch { key, runs: stream.upload(runs), count: runs.len(), entries }
        };
        self.runs
            .iter()
            .flat_map(|(&key, runs)| runs.chunks(self.most_runs).map(move |runs| batch(key, runs)))
            .collect()
    }
}

/// Cuts `range` at the multiples of `chunk`, and into pieces of at most `longest`.
pub(crate) fn cut(
    range: std::ops::Range<usize>,
    chunk: usize,
    longest: usize,
) -> impl Iterator<Item = std::ops::Range<usize>> {
    let mut start = range.start;
    std::iter::from_fn(move || {
        let end = range.end.min((start / chunk + 1) * chunk).min(start.saturating_add(longest));
        (start < end).then(|| std::mem::replace(&mut start, end)..end)
    })
}
