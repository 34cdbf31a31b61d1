//! The kernels that take a solve's time, each on its own.

use std::time::Instant;

use serde::Serialize;

use super::{Target, numbers};
use crate::backend::gpu::Gpu;
use crate::backend::{Backend, Minima, Operator, Partition, Product, Vector};
use crate::error::Result;
use crate::problem::{Csr, Curve, Matrix};

const DENSE_ROWS: usize = 256;
const SPARSE_ENTRIES_PER_ROW: usize = 16;

#[derive(Serialize)]
pub struct KernelTime {
    pub name: &'static str,
    pub size: usize,
    pub seconds: f64,
    /// `timestamps` or `host`.
    pub clock: &'static str,
    pub gb_per_s: f64,
    pub share_of_bandwidth: f64,
    pub difference: f64,
    #[serde(skip)]
    pub(super) answer: f64,
}

/// Vectors and matrices of `size` numbers each.
struct Data {
    x: Vector,
    y: Vector,
    out: Vector,
    short: Vector,
    dense: Operator,
    sparse: Operator,
    whole: Partition,
    minima: Minima,
}

impl Data {
    fn new(backend: &dyn Backend, size: usize) -> Self {
        let (rows, picks) = (size / SPARSE_ENTRIES_PER_ROW, numbers(size, 3));
        let entries = picks.iter().enumerate().map(|(k, &pick)| {
            ((k / SPARSE_ENTRIES_PER_ROW) as u32, ((pick - 0.5) * rows as f64) as u32, pick)
        });
        Self {
            x: backend.vector(numbers(size, 0)),
            y: backend.vector(numbers(size, 1)),
            out: backend.zeros(size),
            short: backend.zeros(rows.max(DENSE_ROWS)),
            dense: backend.operator(&Matrix::dense(DENSE_ROWS, size / DENSE_ROWS, numbers(size, 2))),
            sparse: backend.operator(&Matrix::sparse(Csr::from_entries(
                rows,
                rows,
                &entries.collect::<Vec<_>>(),
            ))),
            whole: backend.partition(&[0, size]),
            minima: backend.minima(1),
        }
    }
}

/// A reduction's first total, which is read only when the answer is wanted.
type Total<'b> = Box<dyn Fn() -> f64 + 'b>;

struct Case {
    name: &'static str,
    /// The numbers, and the 32-bit indices, that it reads or writes for each unit of size.
    traffic: (f64, f64),
    run: for<'b> fn(&'b dyn Backend, &mut Data) -> Total<'b>,
}

macro_rules! cases {
    ($($name:literal, $traffic:expr, |$backend:ident, $data:ident| $call:expr => $total:expr;)*) => {
        &[$(Case {
            name: $name,
            traffic: $traffic,
            run: |$backend, $data| {
                let (result, total) = ($call, $total);
                Box::new(move || total(&result))
            },
        }),*]
    };
}

fn none<T>(_: &T) -> f64 {
    0.0
}

fn first<const N: usize>(totals: &crate::backend::Pending<'_, N>) -> f64 {
    totals.get()[0]
}

/// The first is the triad of the STREAM benchmark, by which a device's bandwidth is usually stated.
const CASES: &[Case] = cases! {
    "triad", (3.0, 0.0), |b, d| b.mix(1.0, 0.5, &d.x, &d.y, &mut d.out) => none;
    "copy", (2.0, 0.0), |b, d| b.assign(&d.x, &mut d.out) => none;
    "axpy", (3.0, 0.0), |b, d| b.combine(0.5, 0.5, &d.x, &mut d.out) => none;
    "dot", (2.0, 0.0), |b, d| b.inner(&d.x, &d.y) => first;
    "metric", (2.0, 0.0), |b, d| b.inverse_metric(2.0, 0.0, 0.0, 1.0, &d.x, 0.0, f64::INFINITY, 1.0, &mut d.out) => none;
    "boundary-step", (2.0, 0.0), |b, d| b.boundary_rate(&d.x, &d.y, 0.0, 2.0) => first;
    "gap", (2.0, 0.0), |b, d| b.duality_gap(&d.x, &d.y, 0.0, f64::INFINITY) => first;
    "argmin", (1.0, 0.0), |b, d| b.segment_argmin(&d.whole, &d.x, &mut d.minima) => none;
    "log", (3.0, 0.0), |b, d| b.evaluate(Curve::Entropy, 0.0, &d.x, 0.0, 1.0, 0.0, &d.y, &mut d.out) => first;
    "exp", (3.0, 0.0), |b, d| b.evaluate(Curve::Exp, 0.0, &d.x, 0.0, 1.0, 0.0, &d.y, &mut d.out) => first;
    "dense", (1.0, 0.0), |b, d| b.multiply_add(&d.dense, Product::Plain, 1.0, &d.x, &mut d.short) => none;
    "dense-t", (1.0, 0.0), |b, d| b.multiply_add(&d.dense, Product::Transposed, 1.0, &d.x, &mut d.short) => none;
    "sparse", (1.0, 1.0), |b, d| b.multiply_add(&d.sparse, Product::Plain, 1.0, &d.x, &mut d.short) => none;
};

impl Case {
    /// One number that depends on all that a single run computes.
    fn answer(&self, backend: &dyn Backend, data: &mut Data) -> f64 {
        for vector in [&mut data.out, &mut data.short, &mut data.minima.values] {
            backend.assign(0.0, vector);
        }
        let total = (self.run)(backend, data)();
        total
            + [&data.out, &data.short, &data.minima.values]
                .map(|vector| backend.inner(vector, 1.0).get()[0])
                .iter()
                .sum::<f64>()
    }

    /// The least time of one run over five batches, and the clock that took it.
    fn time(&self, backend: &dyn Backend, gpu: Option<&Gpu>, data: &mut Data) -> (f64, &'static str) {
        let mut batch = |runs: usize| {
            let (started, mut work) =
                (Instant::now(), || (0..runs).for_each(|_| drop((self.run)(backend, data))));
            let on_device = match gpu {
                Some(gpu) => gpu.time(work),
                None => {
                    work();
                    None
                }
            };
            backend.flush();
            let (seconds, clock) = on_device
                .map_or((started.elapsed().as_secs_f64(), "host"), |seconds| (seconds, "timestamps"));
            (seconds / runs as f64, clock)
        };
        let runs = (0.01 / batch(1).0).clamp(1.0, 50.0) as usize;
        (1..5).fold(batch(runs), |best, _| Some(batch(runs)).filter(|other| other.0 < best.0).unwrap_or(best))
    }
}

/// The streaming bandwidth at the largest size, and each kernel at each size.
pub(super) fn measure(target: &Target, sizes: &[usize]) -> Result<(f64, Vec<KernelTime>)> {
    let mut rows = Vec::new();
    for &size in sizes {
        target.with_backend(|backend, gpu| {
            let mut data = Data::new(backend, size);
            rows.extend(CASES.iter().map(|case| {
                let (answer, (seconds, clock)) =
                    (case.answer(backend, &mut data), case.time(backend, gpu, &mut data));
                let bytes =
                    size as f64 * (case.traffic.0 * target.real().bytes() as f64 + case.traffic.1 * 4.0);
                KernelTime {
                    name: case.name,
                    size,
                    seconds,
                    clock,
                    gb_per_s: 1e-9 * bytes / seconds,
                    share_of_bandwidth: 0.0,
                    difference: 0.0,
                    answer,
                }
            }));
        })?;
    }
    let bandwidth = rows[rows.len() - CASES.len()].gb_per_s;
    rows.iter_mut().for_each(|row| row.share_of_bandwidth = row.gb_per_s / bandwidth);
    Ok((bandwidth, rows))
}

/// Hands `time` each kernel's name, the name of each device, and a closure that runs the one on the other.
pub fn each_kernel(size: usize, mut time: impl FnMut(&str, &str, &mut dyn FnMut())) -> Result<()> {
    Target::all().iter().try_for_each(|target| {
        let device = format!(
            "{}{} {}",
            target.name(),
            if target.is_software() { " (software)" } else { "" },
            target.precision()
        );
        target.with_backend(|backend, _| {
            let mut data = Data::new(backend, size);
            for case in CASES {
                time(case.name, &device, &mut || {
                    drop((case.run)(backend, &mut data));
                    backend.flush();
                });
            }
        })
    })
}
