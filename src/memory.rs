//! Refuses work that cannot fit in memory, before the system kills the process for it.

use std::fmt::Display;

use crate::error::{Result, ensure};

/// Needs below this are not worth asking the system about.
const SLIGHT: f64 = 1e8;

/// Fails if `what` needs more bytes than are free. Only Linux says how many those are.
pub(crate) fn require(what: impl Display, bytes: f64) -> Result<()> {
    let free = (bytes > SLIGHT).then(free_bytes).flatten().unwrap_or(f64::INFINITY);
    ensure!(
        bytes <= free,
        "{what} needs at least {:.1} GB of memory, but only {:.1} GB is free",
        bytes / 1e9,
        free / 1e9
    );
    Ok(())
}

/// The free memory and swap, within the limit of the process's container.
fn free_bytes() -> Option<f64> {
    let table = std::fs::read_to_string("/proc/meminfo").ok()?;
    let kilobytes = |key: &str| {
        table.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse::<f64>().ok())
    };
    let limit =
        std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok().and_then(|text| text.trim().parse().ok());
    Some(
        (1024.0 * (kilobytes("MemAvailable:")? + kilobytes("SwapFree:").unwrap_or(0.0)))
            .min(limit.unwrap_or(f64::INFINITY)),
    )
}

#[test]
#[cfg(target_os = "linux")]
fn a_need_beyond_any_machine_is_refused_with_its_size() {
    assert!(require("this", 2.0 * SLIGHT).is_ok());
    assert!(require("this", 1e15).unwrap_err().to_string().contains("needs at least 1000000.0 GB"));
}
