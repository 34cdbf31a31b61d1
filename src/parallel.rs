//! Loops on all threads of the current pool.
//!
//! Every parallel loop of the crate comes down to [`run`], which is not generic, so the pool's machinery is compiled
//! once. The functions above it are compiled once for each type of item, and not for each loop. An item is a task of
//! its own: callers cut their work by size, so that a task outlasts its hand-over and no result depends on the threads.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use rayon::current_num_threads as threads;

/// The items of a light loop that make one task.
pub(crate) const GRAIN: usize = 1 << 14;

/// Halves the tasks until they are single. An idle thread takes the largest half that is left.
fn run(tasks: Range<usize>, task: &(dyn Fn(usize) + Sync)) {
    match tasks.len() {
        0 => {}
        1 => task(tasks.start),
        len => {
            let middle = tasks.start + len / 2;
            rayon::join(|| run(tasks.start..middle, task), || run(middle..tasks.end, task));
        }
    }
}

/// A task that panics takes its whole loop with it, so nobody reads what it left behind.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does the work on each item.
pub(crate) fn for_each<T: Send>(items: impl Iterator<Item = T>, work: impl Fn(T) + Sync) {
    map_items(items, work);
}

/// Does the work on each chunk of `size` values, and tells it the chunk's first position.
pub(crate) fn for_chunks<T: Send>(values: &mut [T], size: usize, work: impl Fn(usize, &mut [T]) + Sync) {
    #[inline(never)]
    fn erased<T: Send>(values: &mut [T], size: usize, work: &(dyn Fn(usize, &mut [T]) + Sync)) {
        if (1..=size).contains(&values.len()) {
            return work(0, values);
        }
        for_each(values.chunks_mut(size).enumerate(), |(index, chunk)| work(index * size, chunk));
    }
    erased(values, size, &work)
}

/// What the work makes of each index below `count`, in order.
pub(crate) fn map<R: Send>(count: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    #[inline(never)]
    fn erased<R: Send>(count: usize, work: &(dyn Fn(usize) -> R + Sync)) -> Vec<R> {
        if count == 1 {
            return vec![work(0)];
        }
        let slots: Vec<_> = (0..count).map(|_| Mutex::new(None)).collect();
        run(0..count, &|index| *lock(&slots[index]) = Some(work(index)));
        slots.iter().map(|slot| lock(slot).take().expect("every task has run")).collect()
    }
    erased(count, &work)
}

/// What the work makes of each item, in order.
pub(crate) fn map_items<T: Send, R: Send>(
    mut items: impl Iterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    #[inline(never)]
    fn erased<T: Send, R: Send>(
        items: &mut dyn Iterator<Item = T>,
        work: &(dyn Fn(T) -> R + Sync),
    ) -> Vec<R> {
        let slots: Vec<_> = items.map(|item| Mutex::new(Some(item))).collect();
        map(slots.len(), |index| work(lock(&slots[index]).take().expect("a task runs once")))
    }
    erased(&mut items, &work)
}

/// What the work makes of each run of `size` positions below `len`, in order.
pub(crate) fn map_ranges<R: Send>(
    len: usize,
    size: usize,
    work: impl Fn(Range<usize>) -> R + Sync,
) -> Vec<R> {
    map(len.div_ceil(size), |index| work(index * size..len.min((index + 1) * size)))
}

/// Whether the test holds for each index below `count`. No more are tried once one has failed.
pub(crate) fn all(count: usize, test: impl Fn(usize) -> bool + Sync) -> bool {
    let holds = AtomicBool::new(true);
    run(0..count, &|index| {
        if holds.load(Ordering::Relaxed) && !test(index) {
            holds.store(false, Ordering::Relaxed);
        }
    });
    holds.into_inner()
}

/// Does the first piece of work on this thread, and the second on another if one is idle.
pub(crate) fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut work, mut results) = ((Some(first), Some(second)), (None, None));
    let tasks: [&mut (dyn FnMut() + Send); 2] =
        [&mut || results.0 = work.0.take().map(|first| first()), &mut || {
            results.1 = work.1.take().map(|second| second())
        }];
    for_each(tasks.into_iter(), |task| task());
    results.0.zip(results.1).expect("both tasks have run")
}

/// Working memory for each thread, which its tasks use in turn.
pub(crate) struct Scratch<T>(Vec<Padded<Mutex<T>>>);

/// A value with cache lines of its own. Threads that wrote to the same line would keep taking it from each other.
#[repr(align(128))]
struct Padded<T>(T);

impl<T> Scratch<T> {
    pub fn new(make: impl Fn() -> T) -> Self {
        Self((0..threads()).map(|_| Padded(Mutex::new(make()))).collect())
    }

    /// This thread's. A task that holds it must start no parallel loop, in which the thread could take up another.
    pub fn get(&self) -> MutexGuard<'_, T> {
        lock(&self.0[rayon::current_thread_index().unwrap_or(0)].0)
    }
}

#[test]
fn every_task_runs_once_and_results_keep_their_order() {
    for (threads, len) in [1, 3].into_iter().flat_map(|threads| [0, 1, 7, 8, 1000].map(|len| (threads, len)))
    {
        crate::halt::workers(threads).unwrap().install(|| {
            let (positions, mut values) = (Vec::from_iter(0..len), vec![0; len]);
            for_chunks(&mut values, 7, |first, chunk| {
                (first..).zip(chunk).for_each(|(k, value)| *value += k)
            });
            assert_eq!(values, positions);
            assert_eq!(map_ranges(len, 7, Vec::from_iter).concat(), positions);
            assert!(all(len, |k| k < len));
            assert_eq!(all(len, |k| k + 1 < len), len == 0);
            assert_eq!(join(|| map(len, |k| k), || len), (positions, len));
        });
    }
}
