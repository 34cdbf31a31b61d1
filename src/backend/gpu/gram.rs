//! The Gram matrix A·diag(weights)·Aᵀ of a dense matrix on the device.

use std::collections::BTreeMap;
use std::ops::Range;

use super::array::Array;
use super::dense::{DenseTiles, Tile, gather};
use super::program::{GRAM, ROUGH_GRAM};
use super::runs::cut;
use super::source::{Real, WORKGROUP};
use super::stream::{Buffer, Stream};
use super::usage::Work;
use crate::backend::Digits;

/// The side of a workgroup's square of results, as in `gram.wgsl`, and the rows in a band.
const SQUARE: usize = 64;
const BAND: usize = 256;
/// The columns that are summed in registers. Longer sums would lose digits in `f32`.
const SLICE: usize = 512;
/// The slices' results of one dispatch, which bounds its multiply-adds by 2³⁰.
const MOST_PARTIALS: usize = 1 << 21;

/// Some rows of one tile.
struct Band<'a> {
    tile: &'a Tile,
    by_columns: bool,
    rows: Range<usize>,
    columns: Range<usize>,
}

impl Band<'_> {
    /// `Band` of `gram.wgsl`, from this column on.
    fn words(&self, column: usize) -> [usize; 3] {
        let (line, position) =
            if self.by_columns { (column, self.rows.start) } else { (self.rows.start, column) };
        let Tile { lines, positions, .. } = self.tile;
        [
            self.rows.len(),
            (line - lines.start) * positions.len() + position - positions.start,
            positions.len(),
        ]
    }
}

/// The product of two bands over the columns that they share.
struct Block<'a> {
    stream: &'a Stream,
    bands: [&'a Band<'a>; 2],
    digits: Digits,
}

impl Block<'_> {
    fn add_to(&self, result: &Buffer, weights: &Array, partials: &Buffer) {
        let (stream, [left, right], chunk) = (self.stream, self.bands, self.stream.limits.chunk);
        let (is_symmetric, size) = (left.rows == right.rows, left.rows.len() * right.rows.len());
        let (program, real, factor) = match self.digits {
            Digits::All => (&GRAM, stream.real, 1.0),
            Digits::Single { heaviest } => (&ROUGH_GRAM, Real::F32, heaviest.recip()),
        };
        let wanted = |side: usize| {
            let (down, across) = (left.rows.len().div_ceil(side), right.rows.len().div_ceil(side));
            if is_symmetric { down * (down + 1) / 2 } else { down * across }
        };
        let squares = left.rows.len().div_ceil(SQUARE) * right.rows.len().div_ceil(SQUARE);
        let shared = left.columns.start.max(right.columns.start)..left.columns.end.min(right.columns.end);
        for columns in cut(shared, chunk, SLICE * MOST_PARTIALS / (squares * SQUARE * SQUARE)) {
            let (count, slices) = (columns.len(), columns.len().div_ceil(SLICE));
            // Each square reads its own rows of both bands.
            let rows_read = left.rows.len() * squares / left.rows.len().div_ceil(SQUARE)
                + right.rows.len() * squares / right.rows.len().div_ceil(SQUARE);
            let work = Work {
                threads: slices * squares * WORKGROUP,
                matrix: count * rows_read * wanted(SQUARE) / squares,
                vectors: count * wanted(SQUARE) + slices * size,
                multiply_adds: Some((real, count * 16 * wanted(4))),
            };
            let own = [count, SLICE, columns.start % chunk, left.by_columns.into(), is_symmetric.into()];
            let words = [&own[..], &left.words(columns.start), &right.words(columns.start)].concat();
            let buffers =
                [&left.tile.entries, &right.tile.entries, &weights.chunks[columns.start / chunk], partials];
            stream.dispatch(program.alone(), work, &buffers, &words, &[factor]);
            gather(stream, (partials, slices), factor.recip(), (result, 0..size));
        }
    }
}

impl DenseTiles {
    /// See [`Backend::gram`](crate::backend::Backend::gram).
    pub(super) fn gram(&self, stream: &Stream, weights: &Array, digits: Digits) -> Vec<f64> {
        let mut bands = Vec::new();
        for tile @ Tile { lines, positions, .. } in &self.tiles {
            let (rows, columns) = if self.by_columns { (positions, lines) } else { (lines, positions) };
            let band = |rows| Band { tile, by_columns: self.by_columns, rows, columns: columns.clone() };
            bands.extend(cut(rows.clone(), usize::MAX, BAND).map(band));
        }
        let (order, bytes) = (bands.iter().map(|band| band.rows.end).max().unwrap_or(0), stream.real.bytes());
        let (mut results, partials) =
            (BTreeMap::new(), self.slices.get_or_init(|| stream.allocate(MOST_PARTIALS * bytes)));
        for (left, right) in bands.iter().flat_map(|left| bands.iter().map(move |right| (left, right))) {
            let meet = left.columns.start < right.columns.end && right.columns.start < left.columns.end;
            if meet && left.rows.start >= right.rows.start {
                let piecewise = [left.rows.start, left.rows.end, right.rows.start, right.rows.end];
                let size = left.rows.len() * right.rows.len() * bytes;
                let (result, _) = results.entry(piecewise).or_insert_with(|| (stream.allocate(size), size));
                Block { stream, bands: [left, right], digits }.add_to(result, weights, partials);
            }
        }
        let (parts, mut sums): (Vec<_>, _) =
            (results.values().map(|part| (&part.0, part.1)).collect(), Vec::new());
        stream.real.decode(&stream.read(&parts).unwrap_or_default(), &mut sums);
        let (mut gram, mut sums) = (vec![0.0; order * order], sums.into_iter());
        for &[top, bottom, first, end] in results.keys() {
            for (i, j) in (top..bottom).flat_map(|i| (first..end).map(move |j| (i, j))) {
                let sum = sums.next().unwrap_or(f64::NAN);
                gram[j * order + i] += if i >= j { sum } else { 0.0 };
            }
        }
        gram
    }
}
