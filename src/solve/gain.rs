//! Whether a GPU would win: the work of a run with and without one, priced for each side.
//!
//! The prices are round figures for a kind of hardware. They decide only where a run goes, and no time is
//! ever measured for that, so a run repeats.

use crate::backend::gpu::Adapter;

/// The numbers that two cores read in a second. More cores share one memory, and gain by the root of their number.
const HOST_READS: f64 = 4e9;
/// Opening a device, and then 20 pipelines from the driver's cache at 3 ms each. Four of them are the self-test's.
const START_SECONDS: f64 = 0.05 + 20.0 * 3e-3;
/// A dispatch, with the host's time to record it, and a wait for a result.
const DISPATCH_SECONDS: f64 = 1e-5;
const ROUND_TRIP_SECONDS: f64 = 3e-4;
/// The numbers that a mid-range card reads in a second, and that reach it over the bus.
const CARD_READS: f64 = 5e10;
const BUS_NUMBERS: f64 = 1.5e9;
/// The multiply-adds in a second, in `f32` and in `f64`: of such a card, and of an integrated GPU.
const CARD_ARITHMETIC: [f64; 2] = [2e12, 1e11];
const INTEGRATED_ARITHMETIC: [f64; 2] = [6e11, 3e10];
/// The share of a run that is left for the CPU when `f32` has gone as far as it can.
const BEYOND_SINGLE: f64 = 0.7;
/// The estimates are rough, and a GPU that gains less than this may well lose.
const LEAST_GAIN: f64 = 1.5;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Estimate {
    /// The numbers that the CPU's best method reads.
    pub alone: f64,
    /// Those that the host and the device read in the GPU's best method, and those sent from one to the other.
    pub host: f64,
    pub device: f64,
    pub uploaded: f64,
    /// The device's, where they outweigh its reads.
    pub multiply_adds: f64,
    pub dispatches: f64,
    pub round_trips: f64,
    pub needs_f64: bool,
}

impl Estimate {
    /// Whether the CPU is done before any GPU could have started.
    pub fn is_brief(reads: f64) -> bool {
        reads / HOST_READS < LEAST_GAIN * START_SECONDS
    }

    /// The CPU's time over that with this adapter, or with a discrete card that has `f64`.
    pub fn gain(&self, adapter: Option<&Adapter>) -> f64 {
        // The machine's cores count, and not the run's threads, on which no result may depend.
        let cores = std::thread::available_parallelism().map_or(2, usize::from);
        self.gain_over(HOST_READS * (cores.max(2) as f64 / 2.0).sqrt(), adapter)
    }

    fn gain_over(&self, host_reads: f64, adapter: Option<&Adapter>) -> f64 {
        let (is_discrete, has_f64) = adapter.map_or((true, true), |adapter| (adapter.discrete, adapter.f64));
        let is_double = self.needs_f64 && has_f64;
        // An integrated GPU streams from the CPU's own memory, where a number in `f32` takes half the bytes.
        let (device_reads, arithmetic, bus) = match is_discrete {
            true => (CARD_READS, CARD_ARITHMETIC, BUS_NUMBERS),
            false => (host_reads * if is_double { 1.0 } else { 2.0 }, INTEGRATED_ARITHMETIC, f64::INFINITY),
        };
        let left_over = if self.needs_f64 && !has_f64 { BEYOND_SINGLE * self.alone } else { 0.0 };
        let seconds = START_SECONDS
            + (self.host + left_over) / host_reads
            + self.device / device_reads
            + self.multiply_adds / arithmetic[usize::from(is_double)]
            + self.uploaded / bus
            + self.dispatches * DISPATCH_SECONDS
            + self.round_trips * ROUND_TRIP_SECONDS;
        self.alone / host_reads / seconds
    }

    pub fn pays_on(&self, adapter: Option<&Adapter>) -> bool {
        !adapter.is_some_and(|adapter| adapter.software) && self.gain(adapter) >= LEAST_GAIN
    }
}

#[test]
fn a_gpu_gains_by_its_memory_or_its_arithmetic_and_only_where_the_work_is_the_devices() {
    let adapter = |discrete, f64| Adapter {
        name: String::new(),
        interface: String::new(),
        driver: String::new(),
        software: false,
        discrete,
        f64,
        binding_bytes: 0,
    };
    let long = Estimate { alone: 4e10, device: 4e10, uploaded: 4e7, needs_f64: true, ..Estimate::default() };
    let pays = |estimate: Estimate, discrete, f64| {
        estimate.gain_over(HOST_READS, Some(&adapter(discrete, f64))) >= LEAST_GAIN
    };
    assert!(pays(long, true, true) && pays(Estimate { needs_f64: false, ..long }, true, false));
    assert!(!pays(long, false, true) && !pays(long, true, false));
    let computed = Estimate { device: 4e8, multiply_adds: 5e11, needs_f64: false, ..long };
    assert!(pays(computed, true, false) && pays(computed, false, false));
    assert!(!pays(Estimate { needs_f64: true, ..computed }, false, true));
    for burdened in [
        Estimate { host: 3e10, ..long },
        Estimate { uploaded: 2e10, ..long },
        Estimate { round_trips: 3e4, ..long },
        Estimate { dispatches: 1e6, ..long },
    ] {
        assert!(!pays(burdened, true, true), "{burdened:?}");
    }
    assert!(!long.pays_on(Some(&Adapter { software: true, ..adapter(true, true) })));
}
