//! Reductions over consecutive segments of a vector, and their inverse.

use std::ops::Range;

use super::TASK;
use super::dense::dot as dense_dot;
use crate::parallel;

static ONES: [f64; TASK] = [1.0; TASK];

/// The segments that share a task.
fn per_task(offsets: &[usize]) -> usize {
    (TASK * offsets.len() / offsets[offsets.len() - 1].max(1)).max(1)
}

/// Reduces the segment between these ends. A long one is cut into tasks of its own.
#[inline(always)]
fn reduce<T: Send>(ends: &[usize], piece: impl Fn(Range<usize>) -> T + Sync, merge: fn(T, T) -> T) -> T {
    let (start, end) = (ends[0], ends[1]);
    if end - start <= TASK {
        return piece(start..end);
    }
    let pieces = parallel::map_ranges(end - start, TASK, |part| piece(start + part.start..start + part.end));
    pieces.into_iter().reduce(merge).expect("the segment is not empty")
}

pub(super) fn dot(offsets: &[usize], a: &[f64], b: Option<&[f64]>, sums: &mut [f64]) {
    let piece = |range: Range<usize>| match (b, range.len()) {
        (None, ..16) => a[range].iter().sum(),
        (Some(b), ..16) => range.map(|i| a[i] * b[i]).sum(),
        (None, len) => dense_dot::<_, false>(&a[range], &ONES[..len]),
        (Some(b), _) => dense_dot::<_, false>(&a[range.clone()], &b[range]),
    };
    parallel::for_chunks(sums, per_task(offsets), |first, sums| {
        for (sum, ends) in sums.iter_mut().zip(offsets[first..].windows(2)) {
            *sum = reduce(ends, piece, |a, b| a + b);
        }
    });
}

pub(super) fn argmin(offsets: &[usize], values: &[f64]) -> (Vec<u32>, Vec<f64>) {
    fn lesser(a: (u32, f64), b: (u32, f64)) -> (u32, f64) {
        if b.1 < a.1 { b } else { a }
    }
    let piece = |range: Range<usize>| {
        let mut best = (range.start as u32, values[range.start]);
        // New minima are rare, so whole runs are first tested at once, which vectorises.
        for (run, first) in values[range.clone()].chunks(16).zip((range.start as u32..).step_by(16)) {
            if run.iter().fold(false, |found, &value| found | (value < best.1)) {
                best = (first..).zip(run.iter().copied()).fold(best, lesser);
            }
        }
        best
    };
    let (segments, size) = (offsets.len() - 1, per_task(offsets));
    let (mut positions, mut least) = (vec![0; segments], vec![0.0; segments]);
    parallel::for_each(
        positions.chunks_mut(size).zip(least.chunks_mut(size)).enumerate(),
        |(task, (positions, least))| {
            for ((position, least), ends) in
                positions.iter_mut().zip(least).zip(offsets[task * size..].windows(2))
            {
                (*position, *least) = reduce(ends, piece, lesser);
            }
        },
    );
    (positions, least)
}

pub(super) fn spread(offsets: &[usize], amounts: &[f64], only: Option<&[u32]>, out: &mut [f64]) {
    if let Some(positions) = only {
        parallel::for_chunks(out, TASK, |_, part| part.fill(0.0));
        positions.iter().zip(amounts).for_each(|(&position, &amount)| out[position as usize] = amount);
        return;
    }
    parallel::for_chunks(out, TASK, |start, part| {
        let end = start + part.len();
        let first = offsets.partition_point(|&offset| offset <= start) - 1;
        for k in (first..amounts.len()).take_while(|&k| offsets[k] < end) {
            part[offsets[k].max(start) - start..offsets[k + 1].min(end) - start].fill(amounts[k]);
        }
    });
}
