//! A dense matrix on the device, as tiles that each fit a binding and face one chunk of each vector.

use std::ops::Range;

use super::array::Array;
use super::runs::{cut, lanes_for};
use super::source::Shader;
use super::stream::{Buffer, Stream};
use crate::problem::{Dense, Entry};

pub(crate) struct DenseTiles {
    tiles: Vec<Tile>,
    by_columns: bool,
    /// The slices' sums of the tile in hand.
    partials: Buffer,
}

struct Tile {
    lines: Range<usize>,
    positions: Range<usize>,
    entries: Buffer,
}

impl Tile {
    /// Summands in a slice of a line's product with x: 64 for each thread of its team.
    fn dot_slice(&self) -> usize {
        64 * lanes_for(self.positions.len())
    }

    /// Lines in a slice of their weighted sum. The root balances the trips of the two passes.
    fn sum_slice(&self) -> usize {
        self.lines.len().isqrt().max(64)
    }

    fn partials(&self) -> usize {
        let (lines, width) = (self.lines.len(), self.positions.len());
        (lines * width.div_ceil(self.dot_slice())).max(width * lines.div_ceil(self.sum_slice()))
    }
}

impl DenseTiles {
    pub(super) fn new<T: Entry>(stream: &Stream, matrix: Dense<'_, T>) -> Self {
        let chunk = stream.limits.chunk;
        let mut tiles = Vec::new();
        // Tiles are as tall as they can be while wide enough to give every thread a position.
        for positions in cut(0..matrix.width, chunk, (chunk / matrix.lines.max(1)).max(1 << 16)) {
            for lines in cut(0..matrix.lines, chunk, chunk / positions.len()) {
                let mut bytes = Vec::with_capacity(lines.len() * positions.len() * stream.real.bytes());
                lines
                    .clone()
                    .for_each(|line| stream.real.encode(&matrix.line(line)[positions.clone()], &mut bytes));
                tiles.push(Tile { lines, positions: positions.clone(), entries: stream.upload(&bytes) });
            }
        }
        let partials =
            stream.allocate(tiles.iter().map(Tile::partials).max().unwrap_or(0) * stream.real.bytes());
        Self { tiles, by_columns: matrix.by_columns, partials }
    }

    pub(super) fn stored(&self) -> usize {
        self.tiles.iter().map(|tile| tile.lines.len() * tile.positions.len()).sum()
    }

    pub(super) fn multiply_add(
        &self,
        stream: &Stream,
        transposed: bool,
        squared: bool,
        scale: f64,
        x: &Array,
        y: &Array,
    ) {
        let chunk = stream.limits.chunk;
        for tile in &self.tiles {
            let (lines, width) = (tile.lines.len(), tile.positions.len());
            let (shader, from, to, slice, lanes) = if transposed == self.by_columns {
                (
                    Shader::LineDots(lanes_for(width)),
                    &tile.positions,
                    &tile.lines,
                    tile.dot_slice(),
                    lanes_for(width),
                )
            } else {
                (Shader::LineSums, &tile.lines, &tile.positions, tile.sum_slice(), 1)
            };
            let slices = from.len().div_ceil(slice);
            let words = [lines, width, slice, slices, from.start % chunk, squared.into()];
            let buffers = [&tile.entries, &x.chunks[from.start / chunk], &self.partials];
            stream.dispatch(shader, slices * to.len() * lanes, &buffers, &words, &[]);
            let words = [1, to.len(), 1, slices, to.start % chunk];
            stream.dispatch(
                Shader::Gather,
                to.len(),
                &[&self.partials, &y.chunks[to.start / chunk]],
                &words,
                &[scale],
            );
        }
    }
}
