//! Time limits and interrupts, and how long work is kept from ignoring them.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use crate::method::linalg::ordering::Orders;
use crate::ranks::Ranks;

/// Work of fewer flops than this ends too soon to keep anyone waiting.
pub(crate) const BRIEF: f64 = 1e9;
/// What it costs to sort or to copy one entry of a sparse matrix, in the time of dense flops.
pub(crate) const FLOPS_PER_ENTRY: f64 = 2000.0;
/// How often a waiting run looks at the clock.
const GLANCE: Duration = Duration::from_millis(10);

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Certified,
    IterationLimit,
    TimeLimit,
    Interrupted,
    Stalled,
}

/// The reasons to stop that inner loops must heed too.
#[derive(Clone, Debug, Default)]
pub(crate) struct Halt {
    pub deadline: Option<Instant>,
    pub interrupt: Option<Arc<AtomicBool>>,
    /// Those who must stop together.
    pub ranks: Ranks,
    /// The work that has been counted, in numbers read from memory. Unlike the clock, it is the same in every run.
    pub work: Arc<AtomicU64>,
    /// What earlier runs of the same solver have left for the factorisations of this one.
    pub orders: Orders,
}

/// A pool of this many threads, or of one for each core if that is 0.
pub(crate) fn workers(threads: usize) -> Result<ThreadPool, ThreadPoolBuildError> {
    /// In a build without optimisation, one kernel's frame fills the usual 2 MiB.
    const STACK_BYTES: usize = 16 << 20;
    ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build()
}

impl Halt {
    fn own_reasons(&self) -> [bool; 2] {
        [
            self.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)),
            self.deadline.is_some_and(|deadline| Instant::now() >= deadline),
        ]
    }

    /// Why the run must stop, if it must. Every rank must call it, and gets the same answer.
    pub fn reason(&self) -> Option<Stop> {
        let mut reasons = self.own_reasons().map(f64::from);
        self.ranks.add_up(&mut reasons);
        let first = reasons.iter().position(|&count| count > 0.0)?;
        Some([Stop::Interrupted, Stop::TimeLimit][first])
    }

    /// Whether this process has a reason to stop. Any thread may ask.
    pub fn is_due(&self) -> bool {
        self.own_reasons().contains(&true)
    }

    pub fn spend(&self, work: f64) {
        self.work.fetch_add(work as u64, Ordering::Relaxed);
    }

    /// The work that this rank has counted.
    pub fn spent(&self) -> f64 {
        self.work.load(Ordering::Relaxed) as f64
    }

    /// The same limits with a count of its own, for one of several runs side by side.
    pub fn apart(&self) -> Self {
        Self { work: Arc::default(), ..self.clone() }
    }

    /// The same limits, for work that one rank does alone.
    pub fn alone(&self) -> Self {
        Self { ranks: Ranks::default(), ..self.clone() }
    }

    /// The result of work that cannot always look at the clock itself, unless the run must stop first.
    ///
    /// Long work runs on threads of its own while this one watches. If it is given up, it runs to
    /// its next look at the clock unseen. Work that is shared among ranks cannot be left behind, and is waited for.
    pub fn unless_stopped<T: Send + 'static>(
        &self,
        flops: f64,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let may_stop = self.deadline.is_some() || self.interrupt.is_some();
        if flops < BRIEF || !may_stop || self.ranks.are_several() {
            return Some(work());
        }
        let result = self.watch(Box::new(move || Box::new(work())))?;
        Some(*result.downcast().expect("it is what the work returned"))
    }

    /// Not generic, so that the channel and the pool's job are compiled once.
    fn watch(&self, work: Box<dyn FnOnce() -> Box<dyn Any + Send> + Send>) -> Option<Box<dyn Any + Send>> {
        if self.is_due() {
            return None;
        }
        let Ok(pool) = workers(rayon::current_num_threads()) else { return Some(work()) };
        let (sender, receiver) = mpsc::channel();
        pool.spawn(move || _ = sender.send(catch_unwind(AssertUnwindSafe(work))));
        while !self.is_due() {
            if let Ok(result) = receiver.recv_timeout(GLANCE) {
                return Some(result.unwrap_or_else(|panic| resume_unwind(panic)));
            }
        }
        None
    }
}

#[test]
fn work_that_never_looks_at_the_clock_is_left_behind() {
    let flag = Arc::new(AtomicBool::new(false));
    let halt = Halt { interrupt: Some(Arc::clone(&flag)), ..Halt::default() };
    assert_eq!(halt.unless_stopped(BRIEF, || 7), Some(7));
    // This work ends only once the wait for it has.
    let (release, released) = mpsc::channel::<()>();
    let stuck = move || {
        flag.store(true, Ordering::Relaxed);
        released.recv()
    };
    assert_eq!(halt.unless_stopped(BRIEF, stuck), None);
    drop(release);
}

/// Does the first piece of work on a thread of its own, and the second on this one, which may make collective calls.
pub(crate) fn side_by_side<A: Send, B>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B,
) -> (A, B) {
    std::thread::scope(|scope| {
        let (first, second) = (scope.spawn(first), second());
        (first.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), second)
    })
}
