//! Reductions over segments on the device.
//!
//! A segment that is too long for one workgroup is reduced in two levels: first to a result for
//! each piece, with all pieces at once, and then over those results.

use super::array::Array;
use super::program::{SEGMENT_ARGMIN, SEGMENT_DOT, SPREAD};
use super::runs::{Batch, Batcher, Key, PIECE, Run, cut, lanes_for};
use super::source::Program;
use super::stream::{Buffer, Stream};
use super::usage::Work;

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

/// Batches the pieces, given with the index of the result that each belongs to.
fn batches(
    stream: &Stream,
    pieces: impl Iterator<Item = (std::ops::Range<usize>, usize, bool)>,
) -> Vec<Batch> {
    let chunk = stream.limits.chunk;
    let mut batcher = Batcher::new(chunk);
    for (range, result, first) in pieces {
        let key = Key {
            source_chunk: range.start / chunk,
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
        batcher.push(key, run);
    }
    batcher.upload(stream)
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
            dispatch(stream, batch, &SPREAD, &buffers, only.is_some());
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
        let program = if positions.is_some() { &SEGMENT_ARGMIN } else { &SEGMENT_DOT };
        dispatch(
            stream,
            batch,
            program,
            &inputs.into_iter().chain(outputs).collect::<Vec<_>>(),
            extra.is_some(),
        );
    }
}

fn dispatch(stream: &Stream, batch: &Batch, program: &'static Program, buffers: &[&Buffer], has_extra: bool) {
    let Key { source_chunk, lanes, .. } = batch.key;
    let long_vectors = 1 + usize::from(has_extra && *program != SPREAD);
    let work = Work {
        threads: batch.count * lanes,
        vectors: long_vectors * batch.entries + batch.count * (1 + size_of::<Run>() / stream.real.bytes()),
        ..Work::default()
    };
    let words = [batch.count, source_chunk * stream.limits.chunk, has_extra.into()];
    stream.dispatch(program.in_teams_of(lanes), work, &[&[&batch.runs], buffers].concat(), &words, &[]);
}
