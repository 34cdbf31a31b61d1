//! The product with a stencil: tap by tap, or by FFT on overlapping blocks.

use std::array::from_fn;

use rustfft::num_complex::Complex64;

use super::{TASK, Update};
use crate::parallel;
use crate::problem::{Grid, Spectrum, Stencil, coordinates, volume};
use crate::simd::{Pack, Registers, Simd, vectorised};

/// The most sums that are kept in registers at a time.
const RUN: usize = 64;

pub(super) fn multiply(stencil: &Stencil, update: Update, x: &[f64], y: &mut [f64]) {
    match stencil.spectrum() {
        Some(spectrum) => overlap_save(stencil, spectrum, update, x, y),
        None => directly(stencil, update, x, y),
    }
}

/// The part of a line of the padded array, from a corner on, that lies in x: where it begins, and its entries.
fn inside<'a>(stencil: &Stencil, x: &'a [f64], corner: Grid, len: usize) -> (usize, &'a [f64]) {
    let (before, width) = (stencil.before[2], stencil.shape[2]);
    let (start, end) =
        (before.saturating_sub(corner[2]), len.min((before + width).saturating_sub(corner[2])));
    let source = stencil.source(corner, [0, 0, start]).filter(|_| start < end);
    source.map_or((0, &[]), |source| (start, &x[source..][..end - start]))
}

/// The runs of consecutive entries that lie each within one line: their offsets, first entries and lengths.
fn lines(shape: Grid, first: usize, len: usize) -> impl Iterator<Item = (usize, Grid, usize)> {
    let run = move |offset: usize| {
        let place = coordinates(shape, first + offset);
        (offset < len).then(|| (offset, place, (shape[2] - place[2]).min(len - offset)))
    };
    std::iter::successors(run(0), move |&(offset, _, own)| run(offset + own))
}

vectorised! {
    /// sums[i] ← Σ weight · window[i + offset]. Both have a run to spare at their ends.
    fn sum_taps(simd; taps: &'a [(usize, [f64; 1])], window: &'a [f64], sums: &'a mut [f64]) {
        sum_in_bands(Registers::<_, 8>(simd.0), (taps, sums.len() - RUN), window, sums)
    }
}

vectorised! {
    /// The same for several lines at a time, which share each load. An offset has its weight for each of them.
    fn sum_shared_taps(simd; taps: (&'a [(usize, [f64; Stencil::BAND])], usize), window: &'a [f64], sums: &'a mut [f64]) {
        sum_in_bands(Registers::<_, 3>(simd.0), taps, window, sums)
    }
}

#[inline(always)]
fn sum_in_bands<S: Simd, const LINES: usize>(
    simd: S,
    (taps, pitch): (&[(usize, [f64; LINES])], usize),
    window: &[f64],
    sums: &mut [f64],
) {
    for band in (0..sums.len() - RUN).step_by(LINES * pitch) {
        for start in (band..band + pitch).step_by(S::LANES) {
            let (mut own, window) = ([Pack::new(simd, simd.splat(0.0)); LINES], &window[start..]);
            for (offset, weights) in taps {
                let entries = Pack::new(simd, bytemuck::cast_slice(&window[*offset..offset + S::LANES])[0]);
                for line in 0..LINES {
                    own[line] = entries.mul_add(weights[line], own[line]);
                }
            }
            for (line, own) in own.iter().enumerate() {
                sums[start + line * pitch..][..S::LANES].copy_from_slice(own.as_slice());
            }
        }
    }
}

/// The offsets in the padded array that any of so many lines has a weight at.
fn taps<const LINES: usize>(
    stencil: &Stencil,
    scale: f64,
    place: impl Fn(Grid) -> usize,
) -> Vec<(usize, [f64; LINES])> {
    let [planes, height, width] = stencil.size;
    let size = [planes, height + LINES - 1, width];
    let of_tap = |tap: usize| {
        let own @ [plane, row, col] = coordinates(size, tap);
        let weight = |row: usize| scale * stencil.weights[(plane * height + row) * width + col];
        (place(own), from_fn(|line| row.checked_sub(line).filter(|&row| row < height).map_or(0.0, weight)))
    };
    (0..volume(size)).map(of_tap).filter(|tap| tap.1 != [0.0; LINES]).collect()
}

/// In the padded array a tap is the same distance from every entry, so lines of any length fill the lanes.
fn directly(stencil: &Stencil, update @ Update { scale, .. }: Update, x: &[f64], y: &mut [f64]) {
    let padded @ [.., pitch] = stencil.padded();
    let place = |[plane, row, col]: Grid| (plane * padded[1] + row) * pitch + col;
    let (span, shared) =
        (place(stencil.size.map(|own| own - 1)), stencil.is_banded().then(|| taps(stencil, scale, place)));
    let single = if shared.is_some() { Vec::new() } else { taps(stencil, scale, place) };
    let [of_y, of_sums] =
        [stencil.shape[2], pitch].map(|own| if shared.is_some() { Stencil::BAND * own } else { 1 });
    parallel::for_chunks(y, TASK.max(span).next_multiple_of(of_y), |first, y| {
        let [start, last] =
            [first, first + y.len() - 1].map(|index| place(coordinates(stencil.shape, index)));
        let mut sums = vec![0.0; (last + 1 - start).next_multiple_of(of_sums) + RUN];
        let mut window = vec![0.0; sums.len() + span];
        for (offset, corner, len) in lines(padded, start, window.len()) {
            let (skipped, entries) = inside(stencil, x, corner, len);
            window[offset + skipped..][..entries.len()].copy_from_slice(entries);
        }
        match &shared {
            Some(taps) => sum_shared_taps((taps, pitch), &window, &mut sums),
            None => sum_taps(&single, &window, &mut sums),
        }
        update.prepare(y);
        for (offset, corner, len) in lines(stencil.shape, first, y.len()) {
            y[offset..][..len].iter_mut().zip(&sums[place(corner) - start..]).for_each(|(y, sum)| *y += sum);
        }
    });
}

/// The weights are real, so two blocks go through one transform as its real and its imaginary part. The blocks of a band
/// are added to y while they are still in the cache.
fn overlap_save(
    stencil: &Stencil,
    spectrum: &Spectrum,
    update @ Update { scale, .. }: Update,
    x: &[f64],
    y: &mut [f64],
) {
    let (block, shape) = (spectrum.block, stencil.shape);
    let valid: Grid = from_fn(|k| block[k] + 1 - stencil.size[k]);
    let counts: Grid = from_fn(|k| shape[k].div_ceil(valid[k]));
    let axis = (0..2).find(|&k| shape[k] > 1).unwrap_or(2);
    let [across, entries] = [counts, shape].map(|own| own[axis + 1..].iter().product::<usize>());
    let layers = (1 + across % 2) * TASK.div_ceil(2 * valid[axis] * entries);
    // Rounding must not make a sum of positive terms negative.
    let is_positive = |values: &[f64]| values.iter().fold(true, |all, &value| all & (value >= 0.0));
    let are_weights_positive = is_positive(&stencil.weights);
    parallel::for_chunks(y, layers * valid[axis] * entries, |first, y| {
        let before = first / (valid[axis] * entries) * across;
        let pairs = parallel::map_ranges((layers * across).min(volume(counts) - before), 2, |pair| {
            let (mut values, mut floors) = (vec![Complex64::ZERO; volume(block)], [f64::NEG_INFINITY; 2]);
            for (part, index) in pair.enumerate() {
                let (own, mut are_positive) = (coordinates(counts, before + index), are_weights_positive);
                for (offset, place, len) in lines(block, 0, values.len()) {
                    let (skipped, entries) =
                        inside(stencil, x, from_fn(|k| own[k] * valid[k] + place[k]), len);
                    let parts = bytemuck::cast_slice_mut::<_, [f64; 2]>(&mut values[offset + skipped..]);
                    parts.iter_mut().zip(entries).for_each(|(parts, &entry)| parts[part] = entry);
                    are_positive &= is_positive(entries);
                }
                floors[part] = if are_positive { 0.0 } else { floors[part] };
            }
            spectrum.apply(&mut values, &mut Vec::new());
            (values, floors)
        });
        update.prepare(y);
        for (offset, [plane, row, col], len) in lines(shape, first, y.len()) {
            for (more, [_, across, within], len) in lines([1, usize::MAX, valid[2]], col, len) {
                let index = (plane / valid[0] * counts[1] + row / valid[1]) * counts[2] + across - before;
                let ((values, floors), part) = (&pairs[index / 2], index % 2);
                let start = (plane % valid[0] * block[1] + row % valid[1]) * block[2] + within;
                for (y, parts) in y[offset + more..][..len]
                    .iter_mut()
                    .zip(bytemuck::cast_slice::<_, [f64; 2]>(&values[start..]))
                {
                    *y += scale * if parts[part] < floors[part] { floors[part] } else { parts[part] };
                }
            }
        }
    });
}
