//! Refuses work that cannot fit in memory, before the system kills the process for it.

use std::fmt::Display;
use std::fs::read_to_string;
use std::path::Path;

use crate::error::{Result, ensure};

/// Needs below this are not worth asking the system about.
const SLIGHT: f64 = 1e8;

/// Fails if `what` needs more bytes than are free. Only Linux says how many those are.
pub(crate) fn require(what: impl Display, bytes: f64) -> Result<()> {
    ensure!(
        holds(bytes),
        "{what} needs at least {:.1} GB of memory, but only {:.1} GB is free",
        bytes / 1e9,
        free_bytes() / 1e9
    );
    Ok(())
}

pub(crate) fn holds(bytes: f64) -> bool {
    bytes <= SLIGHT || bytes <= free_bytes()
}

/// The first number after a key at the start of a line. A limit that is a word is none.
fn number(file: impl AsRef<Path>, key: &str) -> Option<f64> {
    read_to_string(file)
        .ok()?
        .lines()
        .find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
}

/// The free memory and swap, within the limits of the process and of its control groups.
fn free_bytes() -> f64 {
    let kilobytes = |file: &str, key: &str| number(file, key).map(|count| 1024.0 * count);
    let of_machine = kilobytes("/proc/meminfo", "MemAvailable:")
        .map(|free| free + kilobytes("/proc/meminfo", "SwapFree:").unwrap_or(0.0));
    let of_process = [("Max data size", "VmData:"), ("Max address space", "VmSize:")].map(|(limit, used)| {
        Some(number("/proc/self/limits", limit)? - kilobytes("/proc/self/status", used)?)
    });
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let of_groups = groups.lines().filter_map(|line| left_in_group(Path::new("/sys/fs/cgroup"), line));
    of_process
        .into_iter()
        .chain([of_machine])
        .flatten()
        .chain(of_groups)
        .fold(f64::INFINITY, f64::min)
        .max(0.0)
}

/// The least that a control group, given by its line in /proc, and those above it have left. Cached files do not count.
fn left_in_group(root: &Path, line: &str) -> Option<f64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
    let (root, limit, used) = match controllers {
        "" => (root.to_owned(), "memory.max", "anon "),
        "memory" => (root.join("memory"), "memory.limit_in_bytes", "total_rss "),
        _ => return None,
    };
    let left = |group: &Path| {
        let folder = root.join(group);
        Some(number(folder.join(limit), "")? - number(folder.join("memory.stat"), used).unwrap_or(0.0))
    };
    Path::new(group).ancestors().filter_map(left).reduce(f64::min)
}

#[test]
#[cfg(target_os = "linux")]
fn a_need_beyond_any_machine_is_refused_with_its_size() {
    assert!(require("this", 2.0 * SLIGHT).is_ok());
    assert!(require("this", 1e15).unwrap_err().to_string().contains("needs at least 1000000.0 GB"));
}

#[test]
fn the_tightest_control_group_above_the_process_counts() {
    let root = std::env::temp_dir().join(format!("dikin-groups-{}", std::process::id()));
    std::fs::create_dir_all(root.join("jobs/mine")).unwrap();
    let files = [
        ("jobs/memory.max", "900"),
        ("jobs/memory.stat", "anon 200\nfile 600"),
        ("jobs/mine/memory.max", "max"),
    ];
    files.iter().for_each(|(name, text)| std::fs::write(root.join(name), text).unwrap());
    let found = ["0::/jobs/mine", "0::/", "3:cpu:/jobs"].map(|line| left_in_group(&root, line));
    std::fs::remove_dir_all(&root).unwrap();
    assert_eq!(found, [Some(700.0), None, None]);
}
