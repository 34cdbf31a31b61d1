//! Where a run's kernels go: which device, in which precision, and what follows if that gives out.

use std::sync::Arc;
use std::time::Instant;

use super::settings::require;
use super::{Device, Precision, Resources, Run};
use crate::backend::Backend;
use crate::backend::cpu::CPU;
use crate::backend::gpu::{Connection, Gpu, GpuUsage, Real, adapters};
use crate::error::{Error, Result};
use crate::method::{Driver, Halt, Progress};

/// Numbers read in an iteration, from which a GPU should repay its start-up and round trips.
const WORTH_A_GPU: usize = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Cpu,
    Gpu(Real),
}

/// The devices of one run.
pub(crate) struct Placement {
    connection: Option<Arc<Connection>>,
    /// The places to use, each when the one before stalls.
    pub places: Vec<Place>,
    /// Whether the CPU may take over from a device that fails.
    may_fall_back: bool,
    pub usage: Option<GpuUsage>,
}

impl Placement {
    /// For a run whose iterations each read `work` numbers on the device.
    pub fn new(resources: &Resources, work: usize) -> Result<Self> {
        let connection = match resources.device {
            Device::Gpu => Some(Connection::shared()?),
            Device::Auto if work >= WORTH_A_GPU && adapters().first().is_some_and(|best| !best.software) => {
                Connection::shared().inspect_err(|error| log::warn!("{error}; using the CPU")).ok()
            }
            Device::Auto | Device::Cpu => None,
        };
        Self::on(connection, resources)
    }

    /// For a run that a GPU cannot help with.
    pub fn on_the_cpu(resources: &Resources, reason: &str) -> Result<Self> {
        if resources.device == Device::Gpu {
            log::warn!("{reason}, so this runs on the CPU");
        }
        Self::on(None, resources)
    }

    pub fn on(connection: Option<Arc<Connection>>, resources: &Resources) -> Result<Self> {
        match connection.as_ref().map(|connection| &connection.adapter) {
            None if resources.precision == Precision::F32 => {
                log::warn!("the CPU computes in f64, whatever the precision asked for")
            }
            Some(adapter) if adapter.software => log::warn!(
                "{} is a software adapter: it runs the shaders on the CPU, and its times say nothing about a GPU",
                adapter.name
            ),
            _ => {}
        }
        Self::quietly_on(connection, resources)
    }

    pub fn quietly_on(connection: Option<Arc<Connection>>, resources: &Resources) -> Result<Self> {
        let may_fall_back = resources.device != Device::Gpu;
        let places = match connection.as_ref().map(|connection| &connection.adapter) {
            None => vec![Place::Cpu],
            Some(adapter) => {
                let double = if adapter.f64 { Place::Gpu(Real::F64) } else { Place::Cpu };
                match resources.precision {
                    Precision::Auto => vec![Place::Gpu(Real::F32), double],
                    Precision::F32 => vec![Place::Gpu(Real::F32)],
                    Precision::F64 if adapter.f64 || may_fall_back => vec![double],
                    Precision::F64 => {
                        return Err(Error::device(format!(
                            "{} has no f64; use precision auto or f32, or the CPU",
                            adapter.name
                        )));
                    }
                }
            }
        };
        Ok(Self { connection, places, may_fall_back, usage: None })
    }

    /// Does `work` in this place or, if its device fails and the run may fall back, on the CPU.
    /// Returns where it was done.
    pub fn run<T>(&mut self, place: Place, mut work: impl FnMut(&dyn Backend) -> T) -> Result<(Place, T)> {
        if let (Place::Gpu(real), Some(connection)) = (place, &self.connection) {
            let gpu = Gpu::tested(Arc::clone(connection), real);
            let result = gpu.fault().map_or_else(|| Ok(work(&gpu)), Err);
            self.usage = Some(gpu.usage().after(self.usage.as_ref()));
            match gpu.fault().map_or(result, Err) {
                Ok(result) => return Ok((place, result)),
                Err(fault) if self.may_fall_back => log::warn!("{fault}; going on with the CPU"),
                Err(fault) => return Err(fault),
            }
            self.connection = None;
        }
        Ok((Place::Cpu, work(CPU)))
    }
}

impl Run {
    /// The account of a run whose point came from `place`.
    pub(crate) fn new(place: Place, gpu: Option<GpuUsage>, driver: &Driver<'_>) -> Self {
        let device = if place == Place::Cpu { Device::Cpu } else { Device::Gpu };
        let precision = if place == Place::Gpu(Real::F32) { Precision::F32 } else { Precision::F64 };
        Self {
            iterations: driver.iterations,
            device,
            precision,
            seconds: driver.started.elapsed().as_secs_f64(),
            gpu,
        }
    }
}

impl Resources {
    /// Runs `work` on the allowed threads, with a driver that holds the limits.
    pub(crate) fn drive<T: Send>(
        &self,
        tolerance: f64,
        observer: &mut (dyn FnMut(&Progress) + Send),
        work: impl FnOnce(&mut Driver<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        const MOST_THREADS: usize = 4096;
        let started = Instant::now();
        let threads = self.threads.unwrap_or(0);
        require(
            self.threads.is_none() || (1..=MOST_THREADS).contains(&threads),
            format_args!("{threads} threads were asked for, but there must be 1 to {MOST_THREADS}"),
        )?;
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .map_err(|error| Error::settings(format!("cannot start threads: {error}")))?;
        let halt = Halt {
            deadline: self.time_limit.and_then(|limit| started.checked_add(limit)),
            interrupt: self.interrupt.clone(),
        };
        let max_iterations = self.max_iterations.unwrap_or(1_000_000);
        // Running inside the pool makes this thread one of the workers, so handing out work is cheap.
        pool.install(|| {
            work(&mut Driver {
                max_iterations,
                observer: Some(observer),
                started,
                ..Driver::inner(tolerance, &halt)
            })
        })
    }
}
