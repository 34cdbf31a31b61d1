//! Catches a driver that computes wrongly, before a solve relies on it.

use std::sync::Arc;

use super::connection::Connection;
use super::device::Gpu;
use super::source::Real;
use crate::backend::cpu::CPU;
use crate::backend::{Backend, Product};
use crate::problem::{Curve, Matrix};

impl Gpu {
    /// Like [`Self::new`]. The first one of each precision on a device is compared with the CPU, and
    /// a difference becomes the device's fault.
    pub fn tested(connection: Arc<Connection>, real: Real) -> Self {
        let own = Self::new(Arc::clone(&connection), real);
        connection.tested[usize::from(real == Real::F64)]
            .call_once(|| own.compare_with_the_cpu(1e3 * real.epsilon()));
        own
    }

    fn compare_with_the_cpu(&self, tolerance: f64) {
        for ((what, found), (_, expected)) in probe(self).into_iter().zip(probe(CPU)) {
            if found.is_nan() || (found - expected).abs() > tolerance * expected.abs() {
                self.stream
                    .connection
                    .fault
                    .report(format!("its self-test gave {found:e} for {what}, which is {expected:e}"));
            }
        }
    }
}

/// Sums of positive numbers, which are well conditioned. They go through what drivers get wrong: the series, a workgroup's
/// memory and barriers, and subgroups. That takes four pipelines.
fn probe(backend: &dyn Backend) -> [(&'static str, f64); 2] {
    const ROWS: usize = 7;
    const LEN: usize = 5003;
    let numbers = |len| (0..len).map(|k| 1.0 + (k % 61) as f64 / 64.0).collect::<Vec<f64>>();
    let (x, mut slopes, mut image) = (backend.vector(numbers(LEN)), backend.zeros(LEN), backend.zeros(ROWS));
    let losses = backend.evaluate(Curve::Logistic, 0.0, &x, -1.0, 1.0, 0.0, 0.0, &mut slopes);
    let matrix = backend.operator(&Matrix::dense(ROWS, LEN, numbers(ROWS * LEN)));
    backend.multiply_add(&matrix, Product::Plain, 1.0, &slopes, &mut image);
    let product = backend.download(&image).iter().sum();
    [("a sum of logarithms of exponentials", losses.get()[0]), ("a matrix product", product)]
}

#[test]
fn a_device_that_is_less_exact_than_it_should_be_fails_its_self_test() {
    let Some(_) = crate::backend::tests::connection() else { return };
    let gpu = Gpu::tested(Connection::open(0).unwrap(), Real::F32);
    assert!(gpu.fault().is_none());
    gpu.compare_with_the_cpu(1e3 * Real::F64.epsilon());
    assert!(gpu.fault().unwrap().to_string().contains("self-test"));
}
