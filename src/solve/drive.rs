//! Sets up a run's threads, limits and checkpoints, and accounts for what it used.

use std::time::Instant;

use super::{Device, Place, Precision, Resources, Run};
use crate::backend::gpu::{GpuUsage, Real};
use crate::error::{Error, Result, require};
use crate::halt::Halt;
use crate::method::linalg::ordering::Orders;
use crate::method::{Driver, Progress};
use crate::ranks::Ranks;
use crate::storage::{Checkpoint, Job, Keeper};

impl Run {
    /// The account of a run whose point came from `place`.
    pub(crate) fn new(place: Place, gpu: Option<GpuUsage>, driver: &mut Driver<'_>) -> Self {
        Self {
            iterations: driver.iterations,
            device: if place == Place::Cpu { Device::Cpu } else { Device::Gpu },
            precision: if place == Place::Gpu(Real::F32) { Precision::F32 } else { Precision::F64 },
            seconds: driver.started.elapsed().as_secs_f64(),
            gpu,
            ranks: driver.halt.ranks.count(),
            history: std::mem::take(&mut driver.history),
        }
    }
}

impl Resources {
    /// Runs `work` on the allowed threads, with a driver that holds the limits.
    pub(crate) fn drive<T: Send>(
        &self,
        tolerance: f64,
        ranks: Ranks,
        observer: &mut (dyn FnMut(&Progress) + Send),
        work: impl FnOnce(&mut Driver<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let pool = self.pool(ranks)?;
        // Running inside the pool makes this thread one of the workers, so handing out work is cheap.
        pool.install(|| self.drive_here((tolerance, ranks, &Orders::default()), observer, work))
    }

    pub(super) fn pool(&self, ranks: Ranks) -> Result<rayon::ThreadPool> {
        const MOST_THREADS: usize = 4096;

        let threads = self.threads.unwrap_or(0);
        require(
            self.threads.is_none() || (1..=MOST_THREADS).contains(&threads),
            format_args!("{threads} threads were asked for, but there must be 1 to {MOST_THREADS}"),
        )?;
        ranks.agree(crate::simd::instruction_set())?;
        let pool = crate::halt::workers(threads);
        ranks.agree(pool.map_err(|error| Error::settings(format!("cannot start threads: {error}"))))
    }

    /// The same on the current threads.
    pub(super) fn drive_here<T>(
        &self,
        (tolerance, ranks, orders): (f64, Ranks, &Orders),
        observer: &mut (dyn FnMut(&Progress) + Send),
        work: impl FnOnce(&mut Driver<'_>) -> T,
    ) -> T {
        let (started, interrupt) = (Instant::now(), self.interrupt.clone());
        let deadline = self.time_limit.and_then(|limit| started.checked_add(limit));
        let halt = Halt { deadline, interrupt, ranks, work: Default::default(), orders: orders.clone() };
        let max_iterations = self.max_iterations.unwrap_or(1_000_000);
        work(&mut Driver {
            max_iterations,
            observer: Some(observer),
            started,
            ..Driver::inner(tolerance, &halt)
        })
    }

    /// Has the driver keep checkpoints if it should, and returns the one to go on from.
    pub(crate) fn open_checkpoints(
        &self,
        job: Job,
        fingerprint: impl FnOnce() -> u64,
        driver: &mut Driver<'_>,
    ) -> Result<Option<Checkpoint>> {
        if self.checkpoint.is_none() && self.resume.is_none() {
            return Ok(None);
        }
        let (fingerprint, ranks) = (fingerprint(), driver.halt.ranks);
        // One command line then serves a job's first start and every restart.
        let resume =
            self.resume.as_ref().filter(|path| self.resume != self.checkpoint || ranks.any(path.exists()));
        let resumed = ranks
            .agree(resume.map(|path| Checkpoint::read(path, job)?.of_problem(fingerprint)).transpose())?;
        match (&resumed, &self.resume) {
            (Some(checkpoint), _) => driver.resume_at(checkpoint.iterations),
            (None, Some(path)) => {
                log::info!("{} does not exist yet, so this run starts afresh", path.display())
            }
            (None, None) => {}
        }
        driver.keeper =
            self.checkpoint.as_ref().map(|path| Keeper::new(path, job, fingerprint, ranks)).transpose()?;
        Ok(resumed)
    }
}
