//! Reductions over consecutive segments of a vector, and their inverse.

use std::ops::Range;

use rayon::prelude::*;

use super::TASK;
use super::dense::dot as dense_dot;

static ONES: [f64; TASK] = [1.0; TASK];

/// Reduces each segment. Short ones share a task, and a long one is cut into tasks of its own.
fn reduce<'a, T: Copy + Send + 'a>(
    offsets: &'a [usize],
    piece: impl Fn(Range<usize>) -> T + Sync + Send + 'a,
    merge: fn(T, T) -> T,
) -> impl IndexedParallelIterator<Item = T> + 'a {
    let per_task = TASK * offsets.len() / offsets[offsets.len() - 1].max(1);
    offsets.par_windows(2).with_min_len(per_task.max(1)).map(move |ends| {
        let (start, end) = (ends[0], ends[1]);
        if end - start <= TASK {
            return piece(start..end);
        }
        let firsts = (start..end).into_par_iter().step_by(TASK);
        let pieces: Vec<T> = firsts.map(|first| piece(first..end.min(first + TASK))).collect();
        pieces.into_iter().reduce(merge).expect("the segment is not empty")
    })
}

pub(super) fn dot(offsets: &[usize], a: &[f64], b: Option<&[f64]>, sums: &mut [f64]) {
    let piece = |range: Range<usize>| match (b, range.len()) {
        (None, ..16) => a[range].iter().sum(),
        (Some(b), ..16) => range.map(|i| a[i] * b[i]).sum(),
        (None, len) => dense_dot::<_, false>(&a[range], &ONES[..len]),
        (Some(b), _) => dense_dot::<_, false>(&a[range.clone()], &b[range]),
    };
    reduce(offsets, piece, |a, b| a + b).zip(sums).for_each(|(total, sum)| *sum = total);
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
    reduce(offsets, piece, lesser).unzip()
}

pub(super) fn spread(offsets: &[usize], amounts: &[f64], only: Option<&[u32]>, out: &mut [f64]) {
    if let Some(positions) = only {
        out.par_chunks_mut(TASK).for_each(|part| part.fill(0.0));
        positions.iter().zip(amounts).for_each(|(&position, &amount)| out[position as usize] = amount);
        return;
    }
    out.par_chunks_mut(TASK).enumerate().for_each(|(task, part)| {
        let (start, end) = (task * TASK, task * TASK + part.len());
        let first = offsets.partition_point(|&offset| offset <= start) - 1;
        for k in (first..amounts.len()).take_while(|&k| offsets[k] < end) {
            part[offsets[k].max(start) - start..offsets[k + 1].min(end) - start].fill(amounts[k]);
        }
    });
}
