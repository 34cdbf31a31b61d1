//! Every kernel on every backend, against plain references.

mod directx;
mod elementwise;
mod products;
mod reference;
mod rules;
mod shaders;

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Backend;
use super::cpu::Cpu;
use super::gpu::{Connection, Gpu, Limits, Real, adapters};

/// The shared device. Without an adapter the test skips, unless `DIKIN_REQUIRE_GPU` is set.
pub(crate) fn connection() -> Option<Arc<Connection>> {
    if adapters().is_empty() {
        assert!(
            std::env::var_os("DIKIN_REQUIRE_GPU").is_none(),
            "DIKIN_REQUIRE_GPU is set, but there is no adapter"
        );
        eprintln!("skipped the GPU: there is no adapter");
        return None;
    }
    Some(Connection::shared(0).unwrap())
}

/// Limits that put chunk edges and a second dispatch dimension into small tests.
pub(crate) const TINY_LIMITS: Limits = Limits { chunk: 1000, groups: 3, subgroups: false };

/// Runs a check on the CPU, and on the GPU in both precisions with real and with tiny limits.
fn on_every_backend(check: impl Fn(&dyn Backend, &str)) {
    on_backends(TINY_LIMITS, check);
}

fn on_backends(small: Limits, check: impl Fn(&dyn Backend, &str)) {
    check(&Cpu, "cpu");
    let Some(connection) = connection() else { return };
    for real in [Real::F32, Real::F64].into_iter().filter(|&real| real == Real::F32 || connection.adapter.f64)
    {
        let (whole, chunked) =
            (Gpu::new(Arc::clone(&connection), real), Gpu::with_limits(Arc::clone(&connection), real, small));
        for (gpu, name) in [(whole, format!("gpu {real:?}")), (chunked, format!("gpu {real:?} in chunks"))] {
            check(&gpu, &name);
            assert!(gpu.fault().is_none(), "{name}: {:?}", gpu.fault());
        }
    }
}

fn random(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// Numbers that `f32` holds exactly, so that every backend sees the same input.
fn uniform(random: &mut ChaCha8Rng, len: usize, low: f32, high: f32) -> Vec<f64> {
    (0..len).map(|_| random.random_range(low..high).into()).collect()
}

/// Asserts agreement to some rounding errors of numbers as large as `size`.
#[track_caller]
fn assert_close(
    backend: &dyn Backend,
    actual: f64,
    expected: f64,
    size: f64,
    context: &dyn std::fmt::Display,
) {
    let traits = backend.traits();
    if expected.abs() >= traits.huge {
        assert!(actual * expected.signum() >= traits.huge, "{context}: {actual} should be infinite");
    } else {
        assert!(
            (actual - expected).abs() <= 64.0 * traits.epsilon * size + 1e-25,
            "{context}: {actual} should be {expected}"
        );
    }
}
