//! Two sets of points on the device, and the sums of `pairs.wgsl` over their pairs.

use std::ops::Range;

use super::Call;
use crate::backend::gpu::dense::{MANY_THREADS, gather};
use crate::backend::gpu::program::{JOIN_SUMS, PAIR_SUMS};
use crate::backend::gpu::runs::cut;
use crate::backend::gpu::{Buffer, Real, Stream, WORKGROUP, Work};
use crate::backend::{Exponents, Product, Sums};
use crate::problem::Gaussian;

/// The side of a workgroup's tile.
const TILE: usize = 64;
/// The most rows of a dispatch, and the most multiply-adds, which a slow integrated GPU does in a tenth of a second.
const MOST_ROWS: usize = 1 << 16;
const MOST_ARITHMETIC: usize = 1 << 34;
/// The trips that a thread's loops may take, of which a tile takes one for each coordinate and a few more.
const MOST_TRIPS: usize = 1 << 15;

pub(crate) struct DevicePoints {
    dimensions: usize,
    /// Of each set: runs of points that fit a binding and face one chunk of a vector.
    sets: [Vec<(Range<usize>, Buffer)>; 2],
    partials: Buffer,
    room: usize,
}

/// Some points of a run, with the run's buffer and the first one's place in it.
type Stretch<'a> = (Range<usize>, &'a Buffer, usize);

impl DevicePoints {
    pub(super) fn new(stream: &Stream, Gaussian { points }: &Gaussian) -> Self {
        let (chunk, dimensions) = (stream.limits.chunk, points[0].dimensions);
        let sets = points.each_ref().map(|set| {
            let upload = |run: Range<usize>| {
                stream.upload_reals(&[&set.coordinates[run.start * dimensions..run.end * dimensions]])
            };
            cut(0..set.len(), chunk, (chunk / dimensions).max(1))
                .map(|run| (run.clone(), upload(run)))
                .collect()
        });
        let room = chunk.min(MANY_THREADS + 3 * MOST_ROWS);
        Self { dimensions, sets, partials: stream.allocate(room * stream.real.bytes()), room }
    }

    /// Those of a pair: two for each coordinate, and an exponential with its sums.
    fn multiply_adds(&self, real: Real, is_root: bool) -> usize {
        2 * self.dimensions + if real == Real::F64 { 28 } else { 10 } + usize::from(is_root) * real.division()
    }

    fn stretches(&self, side: usize, longest: usize) -> impl Iterator<Item = Stretch<'_>> {
        self.sets[side].iter().flat_map(move |(run, buffer)| {
            cut(run.clone(), usize::MAX, longest).map(move |own| (own.clone(), buffer, own.start - run.start))
        })
    }

    fn rows(&self, side: usize) -> impl Iterator<Item = Stretch<'_>> {
        self.stretches(side, MOST_ROWS.min(self.room / 3))
    }

    /// Sums some rows over all the columns, given the chunks of their weights and of any offsets. After each dispatch,
    /// `collect` is told the number of slices in `partials`.
    fn sum(
        &self,
        stream: &Stream,
        (side, (rows, row_points, first_row)): (usize, &Stretch<'_>),
        (rate, is_root): (f64, bool),
        (weights, offsets): (&[Buffer], Option<&[Buffer]>),
        collect: &mut dyn FnMut(usize),
    ) {
        let (chunk, bands, each) =
            (stream.limits.chunk, rows.len().div_ceil(TILE), self.multiply_adds(stream.real, is_root));
        let most_slices = (MANY_THREADS / (bands * WORKGROUP)).min(self.room / (3 * rows.len())).max(1);
        let longest_slice = TILE * (MOST_TRIPS / (2 * self.dimensions + 8)).max(1);
        let affordable =
            MOST_ARITHMETIC / (bands * TILE * each * if stream.real == Real::F64 { 16 } else { 1 });
        for (cols, col_points, first_col) in
            self.stretches(1 - side, (most_slices * longest_slice).min(affordable.max(TILE)))
        {
            let slice = cols.len().div_ceil(most_slices).next_multiple_of(TILE);
            let (slices, tiles) = (cols.len().div_ceil(slice), bands * cols.len().div_ceil(TILE));
            let kept = if offsets.is_some() { 3 } else { 1 };
            let work = Work {
                threads: slices * bands * WORKGROUP,
                matrix: tiles * 2 * TILE * self.dimensions,
                vectors: tiles * TILE * kept.min(2) + slices * rows.len() * kept,
                multiply_adds: Some((stream.real, tiles * TILE * TILE * each)),
            };
            let [offsets_chunk, weights] =
                [offsets.unwrap_or(weights), weights].map(|own| &own[cols.start / chunk]);
            let buffers = [row_points, col_points, offsets_chunk, weights, &self.partials];
            let sizes = [rows.len(), cols.len(), *first_row, first_col, self.dimensions, slice];
            let words =
                [&sizes[..], &[cols.start % chunk, offsets.is_some().into(), is_root.into()]].concat();
            stream.dispatch(PAIR_SUMS.alone(), work, &buffers, &words, &[rate]);
            collect(slices);
        }
    }

    pub(super) fn multiply_add(&self, stream: &Stream, product: Product, Call { scale, x, y, .. }: Call<'_>) {
        let (chunk, side) = (stream.limits.chunk, usize::from(product.is_transposed()));
        for stretch in self.rows(side) {
            let (y, first) = (&y.0.chunks[stretch.0.start / chunk], stretch.0.start % chunk);
            let add = &mut |slices| {
                gather(stream, (&self.partials, slices), scale, (y, first..first + stretch.0.len()))
            };
            self.sum(
                stream,
                (side, &stretch),
                (if product.is_squared() { 2.0 } else { 1.0 }, false),
                (&x.0.chunks, None),
                add,
            );
        }
    }

    pub(in crate::backend::gpu) fn sums(
        &self,
        stream: &Stream,
        product: Product,
        own: Exponents<'_>,
    ) -> Vec<Sums> {
        let side = usize::from(product.is_transposed());
        let upload = |values: &[f64]| {
            Vec::from_iter(values.chunks(stream.limits.chunk).map(|own| stream.upload_reals(&[own])))
        };
        let (offsets, weights, mut totals) = (upload(own.offsets), upload(own.weights), Vec::new());
        for stretch in self.rows(side) {
            let (len, mut is_empty) = (stretch.0.len(), true);
            let (bytes, total) =
                (3 * len * stream.real.bytes(), stream.allocate(3 * len * stream.real.bytes()));
            let join = &mut |slices: usize| {
                let work = Work { threads: len, vectors: 3 * len * (slices + 2), ..Work::default() };
                let words = [len, slices, std::mem::take(&mut is_empty).into()];
                stream.dispatch(JOIN_SUMS.alone(), work, &[&self.partials, &total], &words, &[]);
            };
            let weights = if weights.is_empty() { &offsets } else { &weights };
            self.sum(stream, (side, &stretch), (own.rate, own.is_root), (weights, Some(&offsets)), join);
            totals.push((total, bytes));
        }
        let (parts, mut values) = (Vec::from_iter(totals.iter().map(|own| (&own.0, own.1))), Vec::new());
        stream.real.decode(&stream.read(&parts).unwrap_or_default(), &mut values);
        values.resize(parts.iter().map(|part| part.1).sum::<usize>() / stream.real.bytes(), f64::NAN);
        let sums = |&[shift, plain, weighted]: &[f64; 3]| Sums {
            shift,
            plain,
            weighted: if weights.is_empty() { 0.0 } else { weighted },
        };
        values.as_chunks().0.iter().map(sums).collect()
    }
}
