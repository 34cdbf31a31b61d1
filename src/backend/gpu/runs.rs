//! Sorts runs (stretches of entries that feed one result) into batches, one dispatch each.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};

use super::source::WORKGROUP;

/// `Run` of `runs.wgsl`. Positions count from the start of the bound chunks.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Run {
    pub start: u32,
    pub end: u32,
    pub result: u32,
    pub first: u32,
}

/// The longest run: 256 trips for each thread of a workgroup.
pub(super) const LONGEST: usize = 256 * WORKGROUP;

/// The threads that share a sum of `len` entries, so that each has a few of them.
pub(super) fn lanes_for(len: usize) -> usize {
    match len {
        ..=32 => 1,
        33..=256 => 8,
        257..=4096 => 32,
        _ => WORKGROUP,
    }
}

/// What the runs of one dispatch have in common. Batches run in this order, so that the runs of
/// one result come in the order of their entries.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub source_chunk: usize,
    /// Tells apart runs that write to the same result, which must not share a dispatch.
    pub pass: usize,
    pub result_chunk: usize,
    pub lanes: usize,
}

/// The runs of one dispatch, with any data that they point into.
#[derive(Default)]
pub(super) struct Draft<T> {
    pub runs: Vec<Run>,
    pub data: T,
}

pub(super) struct Batcher<T> {
    drafts: BTreeMap<Key, Vec<Draft<T>>>,
    most_runs: usize,
}

impl<T: Default> Batcher<T> {
    /// For buffers that hold `chunk` numbers, of which a run takes the room of two.
    pub fn new(chunk: usize) -> Self {
        Self { drafts: BTreeMap::new(), most_runs: (chunk / 2).min(1 << 22) }
    }

    /// The batch that the next run with this key belongs in: a new one unless it `fits` the last.
    pub fn draft(&mut self, key: Key, fits: impl Fn(&T) -> bool) -> &mut Draft<T> {
        let drafts = self.drafts.entry(key).or_default();
        if !drafts.last().is_some_and(|last| last.runs.len() < self.most_runs && fits(&last.data)) {
            drafts.push(Draft::default());
        }
        drafts.last_mut().expect("one was just made")
    }

    pub fn finish(self) -> impl Iterator<Item = (Key, Draft<T>)> {
        self.drafts.into_iter().flat_map(|(key, drafts)| drafts.into_iter().map(move |draft| (key, draft)))
    }
}

/// Cuts `range` at the multiples of `chunk`, and into pieces of at most `longest`.
pub(super) fn cut(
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
