//! A stencil's product by FFT, on one block that holds the whole padded array.

use std::f64::consts::PI;

use super::Call;
use crate::backend::gpu::program::{BUTTERFLIES, CORRELATE, EMBED, EXTRACT};
use crate::backend::gpu::{Buffer, Stream, Work};
use crate::problem::{Grid, Stencil, volume};

pub(crate) struct Fourier {
    block: Grid,
    /// The roots of unity in half a turn of the longest axis.
    roots: Buffer,
    spectrum: Buffer,
    /// Each level reads one of these, and writes the other.
    rooms: [Buffer; 2],
}

fn block(stencil: &Stencil) -> Grid {
    stencil.padded().map(usize::next_power_of_two)
}

fn half_turn(block: Grid) -> usize {
    block.into_iter().max().unwrap_or(0) / 2
}

/// That of one level, which reads and writes each complex number.
fn level(stream: &Stream, len: usize) -> Work {
    Work { threads: len / 2, matrix: 0, vectors: 4 * len, multiply_adds: Some((stream.real, 4 * len)) }
}

impl Fourier {
    /// The [length](Work::length) of a product, or the greatest if its block does not fit a binding.
    pub(super) fn length(stream: &Stream, stencil: &Stencil) -> usize {
        let len = volume(block(stencil));
        let steps = 2 * len.ilog2() as usize + 3;
        if 2 * len <= stream.limits.chunk {
            steps * (level(stream, len).length() + Work::DISPATCH)
        } else {
            usize::MAX
        }
    }

    pub(super) fn new(stream: &Stream, stencil: &Stencil) -> Self {
        let (block, half) = (block(stencil), half_turn(block(stencil)));
        let angles = (0..half).map(|k| PI * k as f64 / half as f64);
        let roots =
            stream.upload_reals(&[&Vec::from_iter(angles.flat_map(|angle| [angle.cos(), -angle.sin()]))]);
        let [spectrum, first, second] =
            [(); 3].map(|()| stream.allocate(2 * volume(block) * stream.real.bytes()));
        let mut own = Self { block, roots, spectrum, rooms: [first, second] };
        let last = own.forward(stream, &stream.upload_reals(&[&stencil.weights]), [stencil.size, [0; 3]]);
        std::mem::swap(&mut own.spectrum, &mut own.rooms[last]);
        own
    }

    /// Transforms one of the rooms. Returns the one that holds the result.
    fn transform(&self, stream: &Stream, mut room: usize, sign: f64) -> usize {
        let len = volume(self.block);
        for (axis, length) in self.block.into_iter().enumerate() {
            let stride = self.block[axis + 1..].iter().product();
            for run in (0..length.ilog2()).map(|level| 1 << level) {
                let buffers = [&self.roots, &self.rooms[room], &self.rooms[1 - room]];
                let words = [len / 2, length / 2, stride, run, half_turn(self.block)];
                stream.dispatch(BUTTERFLIES.alone(), level(stream, len), &buffers, &words, &[sign]);
                room = 1 - room;
            }
        }
        room
    }

    /// Transforms an array of this shape, with its corner at this place.
    fn forward(&self, stream: &Stream, array: &Buffer, [shape, corner]: [Grid; 2]) -> usize {
        let len = volume(self.block);
        let work = Work { threads: len, vectors: volume(shape) + 2 * len, ..Work::default() };
        let words = [self.block, shape, corner].concat();
        stream.dispatch(EMBED.alone(), work, &[&self.roots, array, &self.rooms[0]], &words, &[]);
        self.transform(stream, 0, 1.0)
    }

    pub(super) fn multiply_add(
        &self,
        stream: &Stream,
        stencil: &Stencil,
        Call { scale, x, y, .. }: Call<'_>,
    ) {
        let (len, room) =
            (volume(self.block), self.forward(stream, &x.0.chunks[0], [stencil.shape, stencil.before]));
        let work = Work { threads: len, matrix: 2 * len, ..level(stream, len) };
        stream.dispatch(
            CORRELATE.alone(),
            work,
            &[&self.spectrum, &self.rooms[room], &self.rooms[1 - room]],
            &[len],
            &[],
        );
        let buffers = [&self.roots, &self.rooms[self.transform(stream, 1 - room, -1.0)], &y.0.chunks[0]];
        let work = Work { threads: y.1, vectors: 4 * y.1, ..Work::default() };
        stream.dispatch(
            EXTRACT.alone(),
            work,
            &buffers,
            &[self.block, stencil.shape].concat(),
            &[scale / len as f64],
        );
    }
}
