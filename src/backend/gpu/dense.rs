//! A dense matrix on the device, as tiles that each fit a binding and face one chunk of each vector.

use std::ops::Range;
use std::sync::OnceLock;

use super::array::Array;
use super::program::{GATHER, LINE_DOTS, LINE_SUMS};
use super::runs::{cut, lanes_for};
use super::stream::{Buffer, Stream};
use super::usage::Work;
use crate::problem::{Dense, Entry};

/// The threads that keep a large card busy.
pub(super) const MANY_THREADS: usize = 1 << 17;

pub(crate) struct DenseTiles {
    pub(super) tiles: Vec<Tile>,
    pub(super) by_columns: bool,
    /// The slices' sums of the tile in hand.
    partials: Buffer,
    /// The same for a Gram matrix.
    pub(super) slices: OnceLock<Buffer>,
}

pub(super) struct Tile {
    pub lines: Range<usize>,
    pub positions: Range<usize>,
    pub entries: Buffer,
}

impl Tile {
    /// Summands in a slice of a line's product with x: 64 for each thread of its team.
    fn dot_slice(&self) -> usize {
        64 * lanes_for(self.positions.len())
    }

    /// Lines in a slice of their weighted sum: so few that a tall, narrow tile has many threads too.
    fn sum_slice(&self) -> usize {
        (self.lines.len() * self.positions.len() / MANY_THREADS).clamp(32, 256)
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
                let spans: Vec<_> = match positions.len() == matrix.width {
                    true => vec![&matrix.values[lines.start * matrix.width..lines.end * matrix.width]],
                    false => lines.clone().map(|line| &matrix.line(line)[positions.clone()]).collect(),
                };
                tiles.push(Tile {
                    lines,
                    positions: positions.clone(),
                    entries: stream.upload_reals(&spans),
                });
            }
        }
        let partials =
            stream.allocate(tiles.iter().map(Tile::partials).max().unwrap_or(0) * stream.real.bytes());
        Self { tiles, by_columns: matrix.by_columns, partials, slices: OnceLock::new() }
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
                    LINE_DOTS.in_teams_of(lanes_for(width)),
                    &tile.positions,
                    &tile.lines,
                    tile.dot_slice(),
                    lanes_for(width),
                )
            } else {
                (LINE_SUMS.alone(), &tile.lines, &tile.positions, tile.sum_slice(), 1)
            };
            let slices = from.len().div_ceil(slice);
            let words = [lines, width, slice, slices, from.start % chunk, squared.into()];
            let buffers = [&tile.entries, &x.chunks[from.start / chunk], &self.partials];
            let (sums, matrix) = (slices * to.len(), lines * width);
            let multiply_adds = Some((stream.real, matrix * (1 + usize::from(squared))));
            let work = Work { threads: sums * lanes, matrix, vectors: from.len() + sums, multiply_adds };
            stream.dispatch(shader, work, &buffers, &words, &[]);
            let part = to.start % chunk..to.start % chunk + to.len();
            gather(stream, (&self.partials, slices), scale, (&y.chunks[to.start / chunk], part));
        }
    }
}

/// Adds `scale` times the sum of the slices to a part of y.
pub(super) fn gather(
    stream: &Stream,
    (partials, slices): (&Buffer, usize),
    scale: f64,
    (y, part): (&Buffer, Range<usize>),
) {
    let width = part.len();
    let lanes = if width >= MANY_THREADS / 32 { 1 } else { lanes_for(slices) };
    let work = Work { threads: width * lanes, vectors: (slices + 2) * width, ..Work::default() };
    stream.dispatch(
        GATHER.in_teams_of(lanes),
        work,
        &[partials, y],
        &[1, width, 1, slices, part.start],
        &[scale],
    );
}
