//! Reductions over segments on the device.
//!
//! A segment that is too long for one workgroup is reduced in two levels: first to a result for
//! each piece, with all pieces at once, and then over those results.

use super::array::Array;
use super::runs::{Batcher, Key, Run, cut, lanes_for};
use super::source::Shader;
use super::stream::{Buffer, Stream};

/// Entries in a piece: 32 for each thread of a workgroup.
const PIECE: usize = 8192;

pub(crate) struct DevicePartition {
    /// Every piece with its segment. If no segment is cut, this reduces them too.
    pieces: Vec<Batch>,
    levels: Option<Box<Levels>>,
}

struct Levels {
    first: Vec<Batch>,
    values: Array,
    positions: Array,
    second: DevicePartition,
}

struct Batch {
    key: Key,
    count: usize,
    runs: Buffer,
}

/// Batches the pieces, given with the index of the result that each belongs to.
fn batches(
    stream: &Stream,
    pieces: impl Iterator<Item = (std::ops::Range<usize>, usize, bool)>,
) -> Vec<Batch> {
    let chunk = stream.limits.chunk;
    let mut batcher = Batcher::<()>::new(chunk);
    for (range, result, first) in pieces {
        let key = Key {
            source_chunk: range.start / chunk,
            pass: 0,
            result_chunk: result / chunk,
            lanes: lanes_for(range.len()),
        };
        let start = (range.start % chunk) as u32;
        let run = Run {
            start,
            end: start + range.len() as u32,
            result: (result % chunk) as u32,
            first: first.into(),
        };
        batcher.draft(key, |()| true).runs.push(run);
    }
    let upload = |runs: &[Run]| stream.upload(bytemuck::cast_slice(runs));
    batcher
        .finish()
        .map(|(key, draft)| Batch { key, count: draft.runs.len(), runs: upload(&draft.runs) })
        .collect()
}

impl DevicePartition {
    pub(super) fn new(stream: &Stream, offsets: &[usize]) -> Self {
        let segments =
            || offsets.windows(2).map(|ends| (ends[0], cut(ends[0]..ends[1], stream.limits.chunk, PIECE)));
        let pieces = || {
            segments().enumerate().flat_map(|(k, (start, pieces))| {
                pieces.map(move |piece| (piece.clone(), k, piece.start == start))
            })
        };
        // A short segment across a chunk edge has a piece in each of two dispatches, which is safe.
        let levels = offsets.windows(2).any(|ends| ends[1] - ends[0] > PIECE).then(|| {
            let mut counts = vec![0];
            segments().for_each(|(_, pieces)| counts.push(counts[counts.len() - 1] + pieces.count()));
            let total = counts[counts.len() - 1];
            Box::new(Levels {
                first: batches(stream, pieces().enumerate().map(|(index, (piece, ..))| (piece, index, true))),
                values: Array::zeros(stream, total, stream.real.bytes()),
                positions: Array::zeros(stream, total, size_of::<u32>()),
                second: Self::new(stream, &counts),
            })
        });
        Self { pieces: batches(stream, pieces()), levels }
    }

    /// Reduces `values` into `results`, with the optional second input and output of the shader.
    pub(super) fn reduce(
        &self,
        stream: &Stream,
        values: &Array,
        extra: Option<&Array>,
        results: &Array,
        positions: Option<&Array>,
    ) {
        let Some(levels) = &self.levels else {
            return run(stream, &self.pieces, values, extra, results, positions);
        };
        let found = positions.map(|_| &levels.positions);
        run(stream, &levels.first, values, extra, &levels.values, found);
        levels.second.reduce(stream, &levels.values, found, results, positions);
    }

    pub(super) fn spread(&self, stream: &Stream, amounts: &Array, only: Option<&Array>, out: &Array) {
        for batch in &self.pieces {
            let Key { source_chunk, result_chunk, .. } = batch.key;
            let buffers = [
                &amounts.chunks[result_chunk],
                &only.unwrap_or(amounts).chunks[result_chunk],
                &out.chunks[source_chunk],
            ];
            batch.dispatch(stream, Shader::Spread, &buffers, only.is_some());
        }
    }
}

/// One level: a search for minima if their `positions` are wanted, and otherwise a sum.
fn run(
    stream: &Stream,
    batches: &[Batch],
    values: &Array,
    extra: Option<&Array>,
    results: &Array,
    positions: Option<&Array>,
) {
    for batch in batches {
        let inputs = [values, extra.unwrap_or(values)].map(|array| &array.chunks[batch.key.source_chunk]);
        let outputs =
            [results].into_iter().chain(positions).map(|array| &array.chunks[batch.key.result_chunk]);
        let shader = if positions.is_some() { Shader::SegmentArgmin } else { Shader::SegmentDot };
        batch.dispatch(
            stream,
            shader,
            &inputs.into_iter().chain(outputs).collect::<Vec<_>>(),
            extra.is_some(),
        );
    }
}

impl Batch {
    fn dispatch(&self, stream: &Stream, shader: fn(usize) -> Shader, buffers: &[&Buffer], has_extra: bool) {
        let words = [self.count, self.key.source_chunk * stream.limits.chunk, has_extra.into()];
        stream.dispatch(
            shader(self.key.lanes),
            self.count * self.key.lanes,
            &[&[&self.runs], buffers].concat(),
            &words,
            &[],
        );
    }
}
