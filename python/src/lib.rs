//! The native part of the Python package. `dikin/_native.pyi` has its signatures.

mod arrays;
mod assignment;
mod domain;
mod errors;
mod problem;
mod rule;
mod run;
mod solution;
mod solver;
mod sweep;
mod term;
mod traffic;
mod transport;

use log::{Level, LevelFilter, Log, Metadata, Record};
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Hands messages to the logger `dikin`. It takes the GIL, so whatever can log must run without it.
struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("dikin")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let method = if record.level() <= Level::Warn { "warning" } else { "info" };
            let log = |py: Python<'_>| {
                py.import("logging")?
                    .call_method1("getLogger", ("dikin",))?
                    .call_method1(method, (record.args().to_string(),))
                    .map(drop)
            };
            _ = Python::attach(log);
        }
    }

    fn flush(&self) {}
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    run::FIRST_PROCESS.store(std::process::id(), std::sync::atomic::Ordering::Relaxed);
    _ = log::set_logger(&Logger);
    log::set_max_level(LevelFilter::Info);
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<domain::Domain>()?;
    module.add_class::<rule::Rule>()?;
    module.add_class::<term::Term>()?;
    module.add_class::<problem::Problem>()?;
    module.add_function(wrap_pyfunction!(problem::solve, module)?)?;
    module.add_class::<solution::Solved>()?;
    module.add_class::<solution::Derivative>()?;
    module.add_class::<solver::Solver>()?;
    module.add_class::<sweep::Members>()?;
    module.add_class::<transport::Coupling>()?;
    module.add_class::<traffic::Scenario>()?;
    module.add_class::<assignment::Assignment>()
}
