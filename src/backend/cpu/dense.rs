//! Products of a dense matrix and a vector, in either direction, reading the matrix once.
//!
//! Several lines stream at a time: that shares each load of the vector, and keeps enough memory
//! requests in flight to approach the machine's bandwidth. Zeros in x are skipped, so the product
//! with a Frank–Wolfe vertex touches only its own columns.

use std::ops::Range;

use super::TASK;
use crate::parallel;
use crate::problem::{Dense, Entry};
use crate::simd::vectorised;
use crate::simd::{Pack, Simd};
use crate::simd::{packs, packs_mut};

/// Lines that stream together.
const GROUP: usize = 8;

/// The widest strip of output that one task owns. It stays in cache, and is long enough for the
/// prefetcher to get up to speed on each line.
const STRIP: usize = 16_384;

pub(super) fn multiply_add<T: Entry, const SQUARED: bool>(
    matrix: Dense<'_, T>,
    scale: f64,
    x: &[f64],
    y: &mut [f64],
) {
    if matrix.by_columns {
        line_sums::<T, SQUARED>(matrix, scale, x, y);
    } else {
        line_dots::<T, SQUARED>(matrix, scale, x, y);
    }
}

/// yᵢ += scale · lineᵢ · x.
fn line_dots<T: Entry, const SQUARED: bool>(matrix: Dense<'_, T>, scale: f64, x: &[f64], y: &mut [f64]) {
    if matrix.values.len() <= TASK {
        return dots::<T, SQUARED>(matrix.values, scale, x, y);
    }
    // Below one entry in 32, fetching single entries beats streaming whole cache lines.
    let few = x.len() / 32;
    let support: Vec<usize> = (0..x.len()).filter(|&j| x[j] != 0.0).take(few + 1).collect();
    let gather = support.len() <= few;
    let per_task = (2 * TASK / if gather { 8 * support.len() } else { matrix.width }.max(1))
        .max(1)
        .next_multiple_of(GROUP);
    parallel::for_chunks(y, per_task, |first, y| {
        let values = &matrix.values[first * matrix.width..];
        if !gather {
            return dots::<T, SQUARED>(values, scale, x, y);
        }
        for (y, line) in y.iter_mut().zip(values.chunks(matrix.width)) {
            *y += scale * support.iter().map(|&j| plain_entry::<SQUARED>(line[j].into()) * x[j]).sum::<f64>();
        }
    });
}

/// y += scale · Σᵢ xᵢ · lineᵢ.
fn line_sums<T: Entry, const SQUARED: bool>(matrix: Dense<'_, T>, scale: f64, x: &[f64], y: &mut [f64]) {
    let mut lines = Vec::with_capacity(matrix.lines.min(TASK));
    lines.extend((0..matrix.lines).filter(|&i| x[i] != 0.0).map(|i| (matrix.line(i), scale * x[i])));
    if lines.len() * matrix.width <= TASK {
        return add_lines::<T, SQUARED>(&lines, 0, y);
    }
    if 2 * matrix.width >= STRIP || lines.len() * matrix.width <= 2 * TASK {
        // Each entry is summed alike in any strip, so the threads may decide their number.
        let strips = matrix.width.div_ceil(STRIP).max(1).next_multiple_of(parallel::threads());
        let strip = matrix.width.div_ceil(strips).next_multiple_of(1024).max(1024);
        parallel::for_chunks(y, strip, |first, y| add_lines::<T, SQUARED>(&lines, first, y));
        return;
    }
    // Too narrow to share out by strips: each task sums some of the lines on its own.
    let per_task = (2 * TASK / matrix.width).max(lines.len() / 64).next_multiple_of(GROUP);
    let partial = |some: Range<usize>| {
        let mut sum = vec![0.0; matrix.width];
        add_lines::<T, SQUARED>(&lines[some], 0, &mut sum);
        sum
    };
    for sum in parallel::map_ranges(lines.len(), per_task, partial) {
        y.iter_mut().zip(sum).for_each(|(y, part)| *y += part);
    }
}

#[inline(always)]
fn plain_entry<const SQUARED: bool>(value: f64) -> f64 {
    if SQUARED { value * value } else { value }
}

#[inline(always)]
fn entry<S: Simd, T: Entry, const SQUARED: bool>(simd: S, line: &[T], register: usize) -> Pack<S> {
    let value = Pack::load(simd, &line[register * S::LANES..][..S::LANES]);
    if SQUARED { value * value } else { value }
}

/// The products of x with `N` consecutive lines as long as it.
#[inline(always)]
fn dot_group<S: Simd, T: Entry, const SQUARED: bool, const N: usize>(
    simd: S,
    values: &[T],
    x: &[f64],
) -> [f64; N] {
    let (head, tail) = packs::<S>(x);
    let lines: [_; N] =
        std::array::from_fn(|k| values[k * x.len()..][..x.len()].split_at(head.len() * S::LANES));
    let mut sums = [Pack::new(simd, simd.splat(0.0)); N];
    for (j, &x) in head.iter().enumerate() {
        for k in 0..N {
            sums[k] = entry::<S, T, SQUARED>(simd, lines[k].0, j).mul_add(Pack::new(simd, x), sums[k]);
        }
    }
    std::array::from_fn(|k| {
        let rest = lines[k].1.iter().zip(tail).map(|(&value, x)| plain_entry::<SQUARED>(value.into()) * x);
        sums[k].as_slice().iter().copied().chain(rest).sum()
    })
}

vectorised! {
    pub(super) fn dot<T: Entry, const SQUARED: bool>(simd; a: &'a [T], b: &'a [f64]) -> f64 {
        dot_group::<_, T, SQUARED, 1>(simd, a, b)[0]
    }
}

vectorised! {
    fn dots<T: Entry, const SQUARED: bool>(simd; values: &'a [T], scale: f64, x: &'a [f64], y: &'a mut [f64]) {
        let (groups, rest) = y.as_chunks_mut::<GROUP>();
        for (group, y) in groups.iter_mut().enumerate() {
            let sums = dot_group::<_, T, SQUARED, GROUP>(simd, &values[group * GROUP * x.len()..], x);
            y.iter_mut().zip(sums).for_each(|(y, sum)| *y += scale * sum);
        }
        for (line, y) in (groups.len() * GROUP..).zip(rest) {
            *y += scale * dot_group::<_, T, SQUARED, 1>(simd, &values[line * x.len()..], x)[0];
        }
    }
}

#[inline(always)]
fn add_group<S: Simd, T: Entry, const SQUARED: bool, const N: usize>(
    simd: S,
    lines: &[(&[T], f64); N],
    start: usize,
    y: &mut [f64],
) {
    let (len, (head, tail)) = (y.len(), packs_mut::<S>(y));
    let parts: [_; N] = std::array::from_fn(|k| lines[k].0[start..][..len].split_at(head.len() * S::LANES));
    for (j, y) in head.iter_mut().enumerate() {
        let mut sum = Pack::new(simd, *y);
        for k in 0..N {
            sum = entry::<S, T, SQUARED>(simd, parts[k].0, j).mul_add(lines[k].1, sum);
        }
        *y = sum.lanes;
    }
    for (j, y) in tail.iter_mut().enumerate() {
        *y += (0..N).map(|k| plain_entry::<SQUARED>(parts[k].1[j].into()) * lines[k].1).sum::<f64>();
    }
}

vectorised! {
    /// Adds to y the weighted lines, each from position `start`.
    fn add_lines<T: Entry, const SQUARED: bool>(simd; lines: &'a [(&'a [T], f64)], start: usize, y: &'a mut [f64]) {
        let (groups, rest) = lines.as_chunks::<GROUP>();
        for group in groups {
            add_group::<_, T, SQUARED, GROUP>(simd, group, start, y);
        }
        for &line in rest {
            add_group::<_, T, SQUARED, 1>(simd, &[line], start, y);
        }
    }
}

/// y ← y + factor·line.
pub(super) fn add_line(line: &[f64], factor: f64, y: &mut [f64]) {
    add_lines::<_, false>(&[(line, factor)], 0, y);
}
