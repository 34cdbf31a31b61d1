//! A stencil's product tap by tap, as a dispatch of `stencil.wgsl` for each patch of its weights.

use super::Call;
use crate::backend::gpu::program::STENCIL;
use crate::backend::gpu::runs::cut;
use crate::backend::gpu::{Buffer, Stream, WORKGROUP, Work};
use crate::problem::{Grid, Stencil, volume};

/// The numbers in a workgroup's window, and the widest patch of a tile that has several lines.
const WINDOW: usize = 2048;
const WIDEST: usize = 32;

pub(crate) struct Patches {
    /// Each patch's corner among the stencil's weights, its lines and width, and the place of its own first weight.
    patches: Vec<(Grid, [usize; 2], usize)>,
    weights: Buffer,
}

/// The lines and the width of a workgroup's tile.
fn tile(&Stencil { shape: [_, lines, width], .. }: &Stencil) -> [usize; 2] {
    let down = lines.next_power_of_two().min(WORKGROUP / width.div_ceil(4).next_power_of_two().min(16));
    [down, 4 * WORKGROUP / down]
}

/// The numbers in the window of a patch of this size.
fn window(stencil: &Stencil, [lines, width]: [usize; 2]) -> usize {
    let [down, across] = tile(stencil);
    (down + lines - 1) * ((across + width - 1) | 1)
}

/// The patches that have any weight, each with its weights.
fn patches(stencil: &Stencil) -> impl Iterator<Item = (Grid, [usize; 2], Vec<f64>)> {
    let [planes, lines, width] = stencil.size;
    let largest = |most: usize, size: &dyn Fn(usize) -> [usize; 2]| {
        (1..=most.min(WINDOW)).take_while(|&own| window(stencil, size(own)) <= WINDOW).count()
    };
    let across = largest(if lines > 1 { width.min(WIDEST) } else { width }, &|own| [1, own]);
    let down = largest(lines, &|own| [own, across]);
    let bands = (0..planes).flat_map(move |plane| cut(0..lines, lines, down).map(move |rows| (plane, rows)));
    let patches = bands.flat_map(move |(plane, rows)| {
        cut(0..width, width, across).map(move |cols| {
            let line = |row: usize| &stencil.weights[(plane * lines + row) * width..][cols.clone()];
            (
                [plane, rows.start, cols.start],
                [rows.len(), cols.len()],
                rows.clone().flat_map(line).copied().collect(),
            )
        })
    });
    patches
        .filter(|patch: &(_, _, Vec<f64>)| patch.0 == [0; 3] || patch.2.iter().any(|&weight| weight != 0.0))
}

/// That of a patch, for so many entries of y.
fn work(stream: &Stream, stencil: &Stencil, size: [usize; 2], len: usize) -> Work {
    let ([planes, lines, width], [down, across]) = (stencil.shape, tile(stencil));
    let tiles = planes * lines.div_ceil(down) * width.div_ceil(across);
    let busy = (tiles as f64 * len as f64 / volume(stencil.shape) as f64) as usize;
    Work {
        threads: tiles * WORKGROUP,
        matrix: busy * size[0] * size[1],
        vectors: busy * window(stencil, size),
        multiply_adds: Some((stream.real, busy * down * across * size[0] * size[1])),
    }
}

impl Patches {
    /// The [length](Work::length) of a product.
    pub(super) fn length(stream: &Stream, stencil: &Stencil) -> usize {
        let len = volume(stencil.shape);
        patches(stencil)
            .map(|patch| work(stream, stencil, patch.1, len).length() + 2 * len + Work::DISPATCH)
            .sum()
    }

    pub(super) fn new(stream: &Stream, stencil: &Stencil) -> Self {
        let mut weights = Vec::new();
        let place = |(corner, size, own): (Grid, [usize; 2], Vec<f64>)| {
            weights.extend(&own);
            (corner, size, weights.len() - own.len())
        };
        Self {
            patches: patches(stencil).map(place).collect(),
            weights: stream.upload_reals::<f64>(&[&weights]),
        }
    }

    pub(super) fn multiply(&self, stream: &Stream, stencil: &Stencil, call: Call<'_>) {
        let [planes, lines, width] = stencil.shape;
        let reach = stencil.span();
        for (turn, &(corner, size @ [down, across], first)) in self.patches.iter().enumerate() {
            let [a, b, c] = [0, 1, 2].map(|k| corner[k].wrapping_sub(stencil.before[k]));
            Call { overwrites: call.overwrites && turn == 0, ..call }.by_chunks(
                stream,
                (STENCIL.alone(), Some(&self.weights)),
                &|to, from| from.start < to.end + reach && to.start < from.end + reach,
                &|len| work(stream, stencil, size, len),
                ([planes, lines, width, a, b, c, down, across, first, tile(stencil)[1] / 4], 0.0),
            );
        }
    }
}
