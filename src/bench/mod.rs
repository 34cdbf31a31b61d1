//! The measurements behind `dikin bench` and `benches/`, and the city of `dikin demo`. Only the command's output
//! is stable: this module is public for those alone.

#![allow(missing_docs, reason = "docs/performance.md describes the report")]

mod city;
mod kernels;
mod plot;
mod problems;
mod solves;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use city::city;
pub use kernels::{KernelTime, each_kernel};
pub use plot::Plot;
use serde::Serialize;
pub use solves::SolveTime;

use crate::backend::Backend;
use crate::backend::cpu::CPU;
use crate::backend::gpu::{Connection, Gpu, Real, adapters};
use crate::error::Result;
use crate::simd::instruction_set;
use crate::solve::{Precision, Resources};

#[derive(Serialize)]
pub struct Report {
    /// The CPU comes first.
    pub devices: Vec<DeviceReport>,
    pub agrees: bool,
    /// The CPU's instruction set.
    pub simd: &'static str,
}

#[derive(Serialize)]
pub struct DeviceReport {
    pub name: String,
    pub precision: Precision,
    pub software: bool,
    pub bandwidth_gb_per_s: f64,
    pub kernels: Vec<KernelTime>,
    pub solves: Vec<SolveTime>,
    /// For each kernel and solve, the size from which this device is always faster than the CPU.
    pub wins_from: BTreeMap<&'static str, Option<usize>>,
}

/// The CPU, or an adapter in one precision.
#[derive(Clone)]
struct Target(Option<(Arc<Connection>, Real)>);

impl Target {
    /// An adapter that cannot be opened is left out, with a warning.
    fn all() -> Vec<Self> {
        let open = |index| Connection::shared(index).inspect_err(|error| log::warn!("{error}")).ok();
        let precisions = |connection: Arc<Connection>| {
            [Real::F32, Real::F64]
                .into_iter()
                .take(1 + usize::from(connection.adapter.f64))
                .map(move |real| Self(Some((Arc::clone(&connection), real))))
        };
        [Self(None)].into_iter().chain((0..adapters().len()).filter_map(open).flat_map(precisions)).collect()
    }

    fn name(&self) -> &str {
        self.0.as_ref().map_or("cpu", |(connection, _)| &connection.adapter.name)
    }

    fn is_software(&self) -> bool {
        self.0.as_ref().is_some_and(|(connection, _)| connection.adapter.software)
    }

    fn real(&self) -> Real {
        self.0.as_ref().map_or(Real::F64, |gpu| gpu.1)
    }

    fn precision(&self) -> Precision {
        if self.real() == Real::F32 { Precision::F32 } else { Precision::F64 }
    }

    /// Does `work` on a fresh backend, which it also gets as a GPU if it is one.
    fn with_backend<T>(&self, work: impl FnOnce(&dyn Backend, Option<&Gpu>) -> T) -> Result<T> {
        let Some((connection, real)) = &self.0 else { return Ok(work(CPU, None)) };
        let gpu = Gpu::tested(Arc::clone(connection), *real);
        let result = work(&gpu, Some(&gpu));
        gpu.fault().map_or(Ok(result), Err)
    }
}

impl DeviceReport {
    /// The name, size and seconds of each kernel and solve, by increasing size.
    fn times(&self) -> impl Iterator<Item = (&'static str, usize, f64)> {
        let seconds = |row: &SolveTime| if row.status.is_solved() { row.seconds } else { f64::INFINITY };
        let solves = self.solves.iter().map(move |row| (row.name, row.size, seconds(row)));
        self.kernels.iter().map(|row| (row.name, row.size, row.seconds)).chain(solves)
    }

    fn compare_with(&mut self, cpu: &Self) {
        let difference = |own: f64, reference: f64| (own - reference).abs() / reference.abs().max(1.0);
        self.kernels
            .iter_mut()
            .zip(&cpu.kernels)
            .for_each(|(own, cpu)| own.difference = difference(own.answer, cpu.answer));
        self.solves
            .iter_mut()
            .zip(&cpu.solves)
            .for_each(|(own, cpu)| own.difference = difference(own.objective, cpu.objective));
        let mut wins_from = BTreeMap::new();
        for (name, size, seconds) in self.times() {
            let wins = cpu.times().any(|other| (other.0, other.1) == (name, size) && seconds < other.2);
            let from: &mut Option<usize> = wins_from.entry(name).or_default();
            *from = from.or(Some(size)).filter(|_| wins);
        }
        self.wins_from = wins_from;
    }

    fn agrees(&self) -> bool {
        let rounding = if self.precision == Precision::F32 { 1e-3 } else { 1e-9 };
        self.kernels.iter().all(|row| row.difference <= rounding)
            && self.solves.iter().all(|row| row.difference <= row.allowed_difference)
    }
}

fn measure(target: &Target, largest: usize, resources: &Resources) -> Result<DeviceReport> {
    log::info!("timing {} in {}", target.name(), target.precision());
    let sizes: Vec<usize> =
        std::iter::successors(Some(1 << 12), |size| Some(8 * size).filter(|&next| next <= largest)).collect();
    let (bandwidth_gb_per_s, kernels) =
        resources.drive(0.0, Default::default(), &mut |_| {}, |_| kernels::measure(target, &sizes))?;
    Ok(DeviceReport {
        name: target.name().to_owned(),
        precision: target.precision(),
        software: target.is_software(),
        bandwidth_gb_per_s,
        kernels,
        solves: solves::measure(target, &sizes, resources)?,
        wins_from: BTreeMap::new(),
    })
}

/// Times the CPU and every adapter, on arrays of up to `largest` numbers.
pub fn run(largest: usize, largest_in_software: usize, threads: Option<usize>) -> Result<Report> {
    crate::memory::require("the benchmark", 12.0 * 8.0 * largest as f64)?;
    let (resources, mut devices) =
        (Resources { threads, ..Resources::default() }, Vec::<DeviceReport>::new());
    for target in Target::all() {
        let mut device = measure(
            &target,
            if target.is_software() { largest.min(largest_in_software) } else { largest },
            &resources,
        )?;
        devices.first().into_iter().for_each(|cpu| device.compare_with(cpu));
        devices.push(device);
    }
    Ok(Report { agrees: devices.iter().all(DeviceReport::agrees), devices, simd: instruction_set()? })
}

/// Numbers between ½ and 1½ that look random, and that `f32` holds exactly.
fn numbers(len: usize, seed: u64) -> Vec<f64> {
    use rand::{RngExt, SeedableRng};
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| random.random_range(0.5..1.5f32).into()).collect()
}
