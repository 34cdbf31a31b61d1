//! Standard error and Ctrl-C: messages, the iteration table and the progress bar.

use std::collections::BTreeSet;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use dikin::Progress;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use log::{Level, LevelFilter, Log, Metadata, Record};

const BAR_LENGTH: u64 = 1000;

/// Hidden until a run in a terminal shows it.
static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Prints a line on standard error. A closed stream is no reason to stop a run.
pub fn say(line: impl std::fmt::Display) {
    BAR.suspend(|| _ = writeln!(std::io::stderr(), "{line}"));
}

struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("dikin")
    }

    fn log(&self, record: &Record<'_>) {
        // Each period and each round would say the same again.
        static SAID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
        let is_new = || SAID.lock().is_ok_and(|mut said| said.insert(record.args().to_string()));
        if self.enabled(record.metadata()) && (record.level() > Level::Info || is_new()) {
            say(format_args!(
                "{}{}",
                if record.level() <= Level::Warn { "warning: " } else { "" },
                record.args()
            ));
        }
    }

    fn flush(&self) {}
}

pub fn start_logging(quiet: bool, verbose: u8) {
    _ = log::set_logger(&Logger);
    log::set_max_level(match (quiet, verbose) {
        (true, _) => LevelFilter::Off,
        (false, 0) => LevelFilter::Info,
        (false, 1) => LevelFilter::Debug,
        (false, _) => LevelFilter::Trace,
    });
}

/// A flag that the first Ctrl-C sets. The second ends the process.
pub fn interrupt_flag() -> Arc<AtomicBool> {
    static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
        let flag = Arc::new(AtomicBool::new(false));
        let raised = Arc::clone(&flag);
        _ = ctrlc::set_handler(move || {
            if raised.swap(true, Ordering::Relaxed) {
                std::process::exit(130);
            }
        });
        flag
    });
    Arc::clone(&FLAG)
}

/// Shows a run: a table whose rows thin out, and in a terminal a bar for the digits gained.
pub struct Display {
    tolerance: f64,
    first_error: Option<f64>,
    next_row: usize,
    shown_at: f64,
}

impl Display {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, first_error: None, next_row: 0, shown_at: 0.0 }
    }

    pub fn show(&mut self, progress: &Progress) {
        let Progress { iteration, objective, gap, infeasibility, seconds, .. } = *progress;
        if !log::log_enabled!(Level::Info) {
            return;
        }
        let error = gap.max(infeasibility);
        let first = *self.first_error.get_or_insert_with(|| {
            say(format_args!(
                "{:>9} {:>19} {:>9} {:>13} {:>9}",
                "iteration", "objective", "gap", "infeasibility", "seconds"
            ));
            if std::io::stderr().is_terminal() {
                BAR.set_style(
                    ProgressStyle::with_template("{bar:40} {msg}")
                        .unwrap_or_else(|_| ProgressStyle::default_bar()),
                );
                BAR.set_length(BAR_LENGTH);
                BAR.set_draw_target(ProgressDrawTarget::stderr());
            }
            error
        });
        if iteration >= self.next_row
            || error <= self.tolerance && iteration < 100
            || seconds >= self.shown_at + 5.0
        {
            say(format_args!(
                "{iteration:>9} {objective:>19.10e} {gap:>9.2e} {infeasibility:>13.2e} {seconds:>9.3}"
            ));
            self.next_row =
                iteration + if iteration < 40 || log::log_enabled!(Level::Debug) { 1 } else { iteration / 4 };
            self.shown_at = seconds;
        }
        if !BAR.is_hidden() {
            BAR.set_position(
                (BAR_LENGTH as f64 * (first / error).ln() / (first / self.tolerance).ln()) as u64,
            );
            BAR.set_message(format!("iteration {iteration}, error {error:.1e}"));
        }
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        BAR.finish_and_clear();
    }
}
