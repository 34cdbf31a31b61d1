//! Passes over all arcs, on all threads.

use super::law::Law;
use crate::parallel;

/// The arcs that a thread takes at a time. Sums do not depend on the threads.
pub(super) const TASK: usize = 1 << 13;

pub(super) fn times_and_slopes(laws: &[Law], volumes: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (mut times, mut slopes) = (vec![0.0; laws.len()], vec![0.0; laws.len()]);
    parallel::for_each(
        times.chunks_mut(TASK).zip(slopes.chunks_mut(TASK)).enumerate(),
        |(task, (times, slopes))| {
            for (arc, (time, slope)) in (task * TASK..).zip(times.iter_mut().zip(slopes)) {
                (*time, *slope) = laws[arc].time_and_slope(volumes[arc]);
            }
        },
    );
    (times, slopes)
}

pub(super) fn sum_over_arcs<const N: usize>(
    arcs: usize,
    terms: impl Fn(usize) -> [f64; N] + Sync,
) -> [f64; N] {
    let add = |sums: [f64; N], more: [f64; N]| std::array::from_fn(|k| sums[k] + more[k]);
    parallel::map_ranges(arcs, TASK, |some| some.map(&terms).fold([0.0; N], add))
        .into_iter()
        .fold([0.0; N], add)
}

/// The step from 0 to 1 along `changes` in the volumes that minimises the objective, given its slope at 0 and the
/// times and their slopes there. It is Newton's method within a bracket.
pub(super) fn best_step(
    laws: &[Law],
    (volumes, times, slopes): (&[f64], &[f64], &[f64]),
    changes: &[f64],
    slope: f64,
) -> f64 {
    /// Newton's next error is about the square of this.
    const LAST_CHANGE: f64 = 1e-4;
    let derivatives = |step: f64| {
        let [rise, bend] = sum_over_arcs(laws.len(), |arc| {
            let change = changes[arc];
            let (time, slope) = laws[arc].time_and_slope((volumes[arc] + step * change).max(0.0));
            [(time - times[arc]) * change, slope * change * change]
        });
        (slope + rise, bend)
    };
    let (mut step, mut low, mut high) = (0.0, 0.0, f64::INFINITY);
    let (mut first, mut second) =
        (slope, slopes.iter().zip(changes).map(|(slope, change)| slope * change * change).sum::<f64>());
    for _ in 0..if slope < 0.0 { 60 } else { 0 } {
        *(if first <= 0.0 { &mut low } else { &mut high }) = step;
        let newton = (step - first / second).min(1.0);
        let next = if low <= newton && newton < high { newton } else { 0.5 * (low + high.min(1.0)) };
        if (next - std::mem::replace(&mut step, next)).abs() <= LAST_CHANGE * next {
            break;
        }
        (first, second) = derivatives(step);
    }
    step
}
