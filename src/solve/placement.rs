//! Where a run's kernels go: which device, in which precision, and what follows if that gives out.

use std::sync::Arc;

use super::{Device, Estimate, Precision, Resources};
use crate::backend::Backend;
use crate::backend::cpu::CPU;
use crate::backend::gpu::{Connection, Gpu, GpuUsage, Real, Resident, adapters, is_inherited, select};
use crate::error::{Error, Result};
use crate::ranks::Ranks;

/// The tightest tolerance that a first-order method is likely to reach in `f32`.
pub(super) const WITHIN_SINGLE: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Cpu,
    Gpu(Real),
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Cpu => f.write_str("the CPU"),
            Self::Gpu(real) => write!(f, "the GPU in f{}", 8 * real.bytes()),
        }
    }
}

/// The devices of one run.
#[derive(Clone)]
pub(crate) struct Placement {
    connection: Option<Arc<Connection>>,
    /// The places to use, each when the one before stalls.
    pub places: Vec<Place>,
    /// Whether the CPU may take over from a device that fails.
    may_fall_back: bool,
    pub usage: Option<GpuUsage>,
    resident: Resident,
    ranks: Ranks,
}

impl Placement {
    /// Without an estimate, only a GPU that is asked for is taken.
    pub fn new(resources: &Resources, estimate: Option<&Estimate>, ranks: Ranks) -> Result<Self> {
        if resources.device == Device::Cpu && resources.adapter.is_some() {
            log::warn!("the adapter is not used, since the device is the CPU");
        }
        Self::on(Self::connect(resources, estimate, ranks)?, resources)
    }

    /// Whether [`Self::new`] has a driver to load, which takes a moment.
    pub fn may_connect(resources: &Resources, estimate: Option<&Estimate>) -> bool {
        match resources.device {
            Device::Auto => {
                resources.adapter.is_some() || estimate.is_some_and(|estimate| estimate.pays_on(None))
            }
            device => device == Device::Gpu,
        }
    }

    pub fn connect(
        resources: &Resources,
        estimate: Option<&Estimate>,
        ranks: Ranks,
    ) -> Result<Option<Arc<Connection>>> {
        let (is_free, wanted) = (resources.device == Device::Auto, resources.adapter.as_deref());
        if is_inherited() {
            let cause = "a GPU cannot be used after a fork of a process that has used one; start the process by `spawn`";
            return if resources.device == Device::Gpu { Err(Error::device(cause)) } else { Ok(None) };
        }
        let all = if Self::may_connect(resources, estimate) { adapters() } else { return Ok(None) };
        if is_free && wanted.is_none() && all.is_empty() {
            return Ok(None);
        }
        let index = select(&all, wanted, ranks.on_this_machine())?;
        if !is_free {
            return Connection::shared(index).map(Some);
        }
        let (Some(estimate), adapter) = (estimate, &all[index]) else { return Ok(None) };
        if !adapter.software {
            log::debug!(
                "{} would be an estimated {:.1} times as fast as the CPU",
                adapter.name,
                estimate.gain(Some(adapter))
            );
        }
        let connect =
            || Connection::shared(index).inspect_err(|error| log::warn!("{error}; using the CPU")).ok();
        Ok(estimate.pays_on(Some(adapter)).then(connect).flatten())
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
        Ok(Self {
            connection,
            places,
            may_fall_back,
            usage: None,
            resident: Resident::default(),
            ranks: Ranks::default(),
        })
    }

    /// The same on every rank. Unless they all have the same precisions, all use the CPU.
    pub fn among(ranks: Ranks, own: Result<Self>) -> Result<Self> {
        let mut own = Self { ranks, ..ranks.agree(own)? };
        let digit = |place: &Place| {
            [Place::Cpu, Place::Gpu(Real::F32), Place::Gpu(Real::F64)].iter().position(|other| other == place)
        };
        let code =
            own.places.iter().filter_map(digit).fold(0.0, |code, digit| 4.0 * code + 1.0 + digit as f64);
        if ranks.table(&[code]).iter().any(|&other| other != code) {
            log::warn!("the ranks' devices differ, so all of them use the CPU");
            own.places = vec![Place::Cpu];
        }
        Ok(own)
    }

    /// For one of several solves in turn. Each is placed as a single one is, and finds the matrices that the others left on the device.
    pub fn for_one_solve(&self, resources: &Resources, estimate: Option<&Estimate>) -> Result<Self> {
        if resources.device != Device::Auto || estimate.is_none() {
            return Ok(self.clone());
        }
        let own = Self::quietly_on(Self::connect(resources, estimate, self.ranks)?, resources)?;
        Ok(Self { resident: self.resident.clone(), ..own })
    }

    pub fn has_a_gpu(&self) -> bool {
        self.places != [Place::Cpu]
    }

    pub fn has_lost_its_device(&self) -> bool {
        self.connection.is_none() && self.usage.is_some()
    }

    /// The place itself, or the CPU once the device is lost.
    pub fn in_place_of(&self, place: Place) -> Place {
        if self.connection.is_some() { place } else { Place::Cpu }
    }

    /// Does `work` in this place. If its device fails and the run may go on without it, the result is what the
    /// work made of that, or nothing if it never began.
    pub fn run<T>(&mut self, place: Place, work: impl FnOnce(&dyn Backend) -> T) -> Result<Option<T>> {
        let (Place::Gpu(real), Some(connection)) = (place, &self.connection) else {
            return Ok(Some(work(CPU)));
        };
        let gpu = Gpu::tested(Arc::clone(connection), real);
        let check = || self.ranks.agree(gpu.fault().map_or(Ok(()), Err));
        let mut result = None;
        let health = check().and_then(|()| {
            result = Some(gpu.with_resident(&self.resident, || work(&gpu)));
            check()
        });
        self.usage = Some(gpu.usage().after(self.usage.as_ref()));
        match health {
            Err(fault) if self.may_fall_back => {
                log::warn!("{fault}; going on with the CPU");
                self.connection = None;
                Ok(result)
            }
            health => health.map(|()| result),
        }
    }
}
