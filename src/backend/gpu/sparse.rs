//! A sparse matrix on the device: its entries as they lie, and a run for each row.
//!
//! Most rows get a team that suits the mean length, so a product is one dispatch. A far longer row gets a
//! workgroup. One that is too long even for that is cut into pieces, whose sums a second matrix adds up.

use std::ops::Range;

use super::array::Array;
use super::program::SPARSE;
use super::runs::{Batch, Batcher, Key, PIECE, Run, cut, lanes_for_rows};
use super::source::{Real, WORKGROUP};
use super::stream::{Buffer, Stream};
use super::usage::Work;
use crate::problem::Csr;

/// The entries for each thread of its team, beyond which a row would hold up the others.
const LONG: usize = 64;

pub(crate) struct SparseRows {
    slabs: Vec<Slab>,
    /// The sums of the long rows' pieces, and the matrix that adds them to their rows.
    pieces: Option<Box<(Array, SparseRows)>>,
    /// The numbers of x that are fetched for each entry.
    fetched: f64,
}

/// A card fetches whole sectors, of which a workgroup's cache holds so many.
const SECTOR_BYTES: usize = 32;
const CACHED_SECTORS: usize = 1024;

/// The numbers of x that a product fetches for each entry, from the misses of such a cache on some stretches of the entries.
fn fetched(indices: &[u32], real: Real) -> f64 {
    const STRETCHES: usize = 8;
    let (per_sector, mut misses, mut reads) = (SECTOR_BYTES / real.bytes(), 0, 0);
    for part in indices.chunks(indices.len().div_ceil(STRETCHES).max(1)) {
        let mut cache = [usize::MAX; CACHED_SECTORS];
        for sector in part.iter().take(PIECE).map(|&index| index as usize / per_sector) {
            misses += usize::from(std::mem::replace(&mut cache[sector % CACHED_SECTORS], sector) != sector);
            reads += 1;
        }
    }
    (per_sector * misses) as f64 / f64::from(reads.max(1))
}

/// Entries that fit a binding and face one chunk of x.
struct Slab {
    columns: Buffer,
    entries: Buffer,
    /// The runs of whole rows, and those of pieces.
    batches: [Vec<Batch>; 2],
}

/// A slab on the host.
struct Draft {
    spans: Vec<Range<usize>>,
    len: usize,
    batchers: [Batcher; 2],
}

impl Draft {
    fn new(chunk: usize) -> Self {
        Self { spans: Vec::new(), len: 0, batchers: [Batcher::new(chunk), Batcher::new(chunk)] }
    }

    /// Takes in some entries, and returns their places.
    fn add(&mut self, span: Range<usize>) -> (u32, u32) {
        let start = self.len;
        self.len += span.len();
        match self.spans.last_mut() {
            Some(last) if last.end == span.start => last.end = span.end,
            _ => self.spans.push(span),
        }
        (start as u32, self.len as u32)
    }

    fn upload(self, stream: &Stream, matrix: &Csr) -> Slab {
        let (columns, entries): (Vec<_>, Vec<_>) =
            self.spans.into_iter().map(|span| (&matrix.indices[span.clone()], &matrix.values[span])).unzip();
        Slab {
            columns: stream.upload_words(&columns),
            entries: stream.upload_reals(&entries),
            batches: self.batchers.map(|batcher| batcher.upload(stream)),
        }
    }
}

/// What a product starts from: see `sparse.wgsl`.
#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    Itself,
    Zero,
    Other(&'a Array),
}

impl SparseRows {
    pub(super) fn new(stream: &Stream, matrix: &Csr) -> Self {
        let (chunk, usual) =
            (stream.limits.chunk, lanes_for_rows(matrix.values.len() / matrix.rows().max(1)));
        let (mut slabs, mut owners) = (Vec::new(), Vec::new());
        for (source_chunk, columns) in cut(0..matrix.cols.max(1), chunk, chunk).enumerate() {
            let mut draft = Draft::new(chunk);
            let mut add = |span: Range<usize>, is_piece: bool, result: usize| {
                if draft.len + span.len() > chunk {
                    slabs.push(std::mem::replace(&mut draft, Draft::new(chunk)).upload(stream, matrix));
                }
                let lanes = if span.len() > LONG * usual { WORKGROUP } else { usual };
                let ((start, end), first) = (draft.add(span), (is_piece || source_chunk == 0).into());
                let key = Key { source_chunk, result_chunk: result / chunk, lanes };
                draft.batchers[usize::from(is_piece)]
                    .push(key, Run { start, end, result: (result % chunk) as u32, first });
            };
            for row in 0..matrix.rows() {
                let mut span = matrix.span_within(row, &columns);
                if span.len() > PIECE {
                    for piece in cut(span.clone(), usize::MAX, PIECE.min(chunk)) {
                        add(piece, true, owners.len());
                        owners.push((row as u32, owners.len() as u32, 1.0));
                    }
                    span.start = span.end;
                }
                if source_chunk == 0 || !span.is_empty() {
                    add(span, false, row);
                }
            }
            slabs.push(draft.upload(stream, matrix));
        }
        let pieces = (!owners.is_empty()).then(|| {
            let adder = Self::new(stream, &Csr::from_entries(matrix.rows(), owners.len(), &owners));
            Box::new((Array::zeros(stream, owners.len(), stream.real.bytes()), adder))
        });
        Self { slabs, pieces, fetched: fetched(&matrix.indices, stream.real) }
    }

    /// y ← start + scale·M·x in the matrix's rows.
    pub(super) fn multiply(
        &self,
        stream: &Stream,
        squared: bool,
        scale: f64,
        x: &Array,
        start: Start<'_>,
        y: &Array,
    ) {
        let run = |kind: usize, scale: f64, start: Start<'_>, y: &Array| {
            for (slab, batch) in
                self.slabs.iter().flat_map(|slab| slab.batches[kind].iter().map(move |batch| (slab, batch)))
            {
                let Key { source_chunk, result_chunk, lanes } = batch.key;
                let (code, other) = match start {
                    Start::Itself => (0, &slab.entries),
                    Start::Zero => (1, &slab.entries),
                    Start::Other(other) => (2, &other.chunks[result_chunk]),
                };
                let (first_column, source) = (source_chunk * stream.limits.chunk, x.chunks.get(source_chunk));
                let buffers = [
                    &batch.runs,
                    &slab.columns,
                    &slab.entries,
                    source.unwrap_or(other),
                    other,
                    &y.chunks[result_chunk],
                ];
                let vectors = (self.fetched * batch.entries as f64) as usize
                    + batch.count * (1 + usize::from(code != 1));
                let indices = size_of::<u32>() * batch.entries + size_of::<Run>() * batch.count;
                let work = Work {
                    threads: batch.count * lanes,
                    matrix: batch.entries + indices / stream.real.bytes(),
                    vectors,
                    multiply_adds: Some((stream.real, batch.entries * (1 + usize::from(squared)))),
                };
                let words = [batch.count, squared.into(), first_column, code];
                stream.dispatch(SPARSE.in_teams_of(lanes), work, &buffers, &words, &[scale]);
            }
        };
        run(0, scale, start, y);
        if let Some((sums, adder)) = self.pieces.as_deref() {
            run(1, 1.0, Start::Zero, sums);
            adder.multiply(stream, false, scale, sums, Start::Itself, y);
        }
    }
}
