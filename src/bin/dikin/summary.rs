//! Standard output: a result as a few lines for a person, or as one JSON object.

use std::io::Write;

use dikin::traffic::Assignment;
use dikin::{Adapter, Run, Solution};
use serde::Serialize;

pub trait Summary: Serialize {
    /// Labelled lines for a person to read.
    fn lines(&self) -> Vec<(&'static str, String)>;

    fn print(&self, json: bool) {
        let text = if json {
            serde_json::to_string(self).expect("every key is a string")
        } else {
            self.lines()
                .iter()
                .map(|(label, value)| format!("{label:<14} {value}"))
                .collect::<Vec<_>>()
                .join("\n")
        };
        // A reader that has gone away, as `head` does, is not an error.
        _ = writeln!(std::io::stdout(), "{text}");
    }
}

fn run_lines(method: &str, run: &Run) -> Vec<(&'static str, String)> {
    let mut lines = vec![
        ("method", format!("{method} on the {} in {}", run.device, run.precision)),
        ("iterations", run.iterations.to_string()),
        ("seconds", format!("{:.3}", run.seconds)),
    ];
    if let Some(gpu) = &run.gpu {
        let kind = if gpu.software { " (software)" } else { "" };
        lines.push((
            "adapter",
            format!("{}{kind}: {} dispatches, {} readbacks", gpu.adapter, gpu.dispatches, gpu.readbacks),
        ));
    }
    lines
}

impl Summary for Solution {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![
            ("status", self.status.to_string()),
            ("objective", format!("{:?}", self.objective)),
            ("gap", format!("{:.2e}", self.certificate.gap)),
            ("infeasibility", format!("{:.2e}", self.certificate.infeasibility)),
        ];
        lines.extend(self.proof.iter().map(|proof| {
            ("proof", format!("holds by a margin of {:.2e}; --json has its vector", proof.margin))
        }));
        lines.extend(run_lines(self.method.name(), &self.run));
        lines
    }
}

impl Summary for Assignment {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![
            ("status", self.status.to_string()),
            ("objective", format!("{:?}", self.objective)),
            ("total cost", format!("{:?}", self.total_cost)),
            ("gap", format!("{:.2e}", self.gap)),
        ];
        let left_out = [("intrazonal", self.intrazonal_trips), ("dropped", self.dropped_trips)];
        lines.extend(
            left_out
                .into_iter()
                .filter(|entry| entry.1 > 0.0)
                .map(|(label, trips)| (label, format!("{trips:.2} trips"))),
        );
        lines.extend(run_lines(self.method.name(), &self.run));
        lines
    }
}

#[derive(Serialize)]
pub struct Devices {
    threads: usize,
    adapters: Vec<Adapter>,
}

impl Devices {
    pub fn find() -> Self {
        Self {
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            adapters: dikin::adapters(),
        }
    }
}

impl Summary for Devices {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let describe = |adapter: &Adapter| {
            let (precisions, note) = (
                if adapter.f64 { "f32 and f64" } else { "f32" },
                if adapter.software { "; software, so auto never takes it" } else { "" },
            );
            (
                "gpu",
                format!("{} ({}, {}), {precisions}{note}", adapter.name, adapter.interface, adapter.driver),
            )
        };
        let none = self.adapters.is_empty().then(|| ("gpu", "no adapter".to_owned()));
        [("cpu", format!("{} threads, f64", self.threads))]
            .into_iter()
            .chain(self.adapters.iter().map(describe))
            .chain(none)
            .collect()
    }
}
