//! The kernels of `dikin bench` under criterion, on the CPU and on every adapter.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};

fn kernels(criterion: &mut Criterion) {
    for size in [1 << 15, 1 << 22] {
        dikin::bench::each_kernel(size, |kernel, device, run| {
            let mut group = criterion.benchmark_group(kernel);
            group.throughput(Throughput::Elements(size as u64));
            group.bench_function(BenchmarkId::new(device, size), |bencher| bencher.iter(&mut *run));
        })
        .expect("a device failed");
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    targets = kernels
}
criterion_main!(benches);
