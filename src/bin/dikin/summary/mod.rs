//! Standard output: a result as a few lines for a person, or as one JSON object.

mod traffic;

use std::io::Write;

use dikin::bench::Report;
use dikin::transport::Coupling;
use dikin::{Adapter, Explanation, Run, Solution, Status, Sweep};
use serde::Serialize;
pub use traffic::{Changes, Day, Findings, Validated, Verdict};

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
    lines.extend((run.ranks > 1).then(|| ("ranks", run.ranks.to_string())));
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

#[derive(Serialize)]
pub struct Explained<'a> {
    #[serde(flatten)]
    pub solution: &'a Solution,
    #[serde(flatten)]
    pub explanation: Option<Explanation>,
}

impl Summary for Explained<'_> {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let text = self.explanation.as_ref().map_or(String::new(), ToString::to_string);
        let labels = ["explanation"].into_iter().chain(std::iter::repeat(""));
        self.solution.lines().into_iter().chain(labels.zip(text.lines().map(str::to_owned))).collect()
    }
}

impl Summary for Coupling {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![
            ("status", self.status.to_string()),
            ("cost", format!("{:?}", self.cost)),
            ("objective", format!("{:?}", self.objective)),
            ("gap", format!("{:.2e}", self.gap)),
            ("infeasibility", format!("{:.2e}", self.infeasibility)),
        ];
        lines.extend(run_lines(self.method.name(), &self.run));
        lines
    }
}

impl Summary for Sweep {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let count = |status: &Status| {
            let count = self.members.iter().filter(|member| member.status == *status).count();
            (count > 0).then(|| format!("{count} {status}"))
        };
        let worst = |part: fn(&Solution) -> f64| {
            format!("{:.2e} at most", self.members.iter().map(part).fold(0.0, f64::max))
        };
        vec![
            ("members", Status::ALL.iter().filter_map(count).collect::<Vec<_>>().join(", ")),
            ("gap", worst(|member| member.certificate.gap)),
            ("infeasibility", worst(|member| member.certificate.infeasibility)),
            (
                "iterations",
                self.members.iter().map(|member| member.run.iterations).sum::<usize>().to_string(),
            ),
            ("seconds", format!("{:.3}", self.seconds)),
        ]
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
        let describe = |(index, adapter): (usize, &Adapter)| {
            let (precisions, note) = (
                if adapter.f64 { "f32 and f64" } else { "f32" },
                match (adapter.software, adapter.discrete) {
                    (true, _) => "; software, so auto never takes it",
                    (false, true) => "; discrete",
                    (false, false) => "; integrated",
                },
            );
            (
                "gpu",
                format!(
                    "{index}: {} ({}, {}), {precisions}{note}",
                    adapter.name, adapter.interface, adapter.driver
                ),
            )
        };
        let none = self.adapters.is_empty().then(|| ("gpu", "no adapter".to_owned()));
        [("cpu", format!("{} threads, f64", self.threads))]
            .into_iter()
            .chain(self.adapters.iter().enumerate().map(describe))
            .chain(none)
            .collect()
    }
}

impl Summary for Report {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![("simd", self.simd.to_owned())];
        for device in &self.devices {
            let note =
                if device.software { "; SOFTWARE, so these times say nothing about a GPU" } else { "" };
            lines.push((
                "device",
                format!(
                    "{} in {}, streaming {:.1} GB/s{note}",
                    device.name, device.precision, device.bandwidth_gb_per_s
                ),
            ));
            lines.push((
                "kernel",
                format!("{:>10} {:>10} {:>8} {:>6} {:>10}", "size", "seconds", "GB/s", "share", "difference"),
            ));
            lines.extend(device.kernels.iter().map(|row| {
                (
                    row.name,
                    format!(
                        "{:>10} {:>10.2e} {:>8.1} {:>5.0}% {:>10.0e}",
                        row.size,
                        row.seconds,
                        row.gb_per_s,
                        100.0 * row.share_of_bandwidth,
                        row.difference
                    ),
                )
            }));
            lines.push((
                "solve",
                format!(
                    "{:>10} {:>10} {:>10} {:>10} {:>10} {:>10} {:>10}  status",
                    "size", "seconds", "iterations", "dispatches", "readbacks", "MB", "difference"
                ),
            ));
            lines.extend(device.solves.iter().map(|row| {
                let [dispatches, readbacks, megabytes] = [row.dispatches_per_iteration, row.readbacks_per_iteration, row.bytes_per_iteration.map(|bytes| bytes / 1e6)]
                    .map(|count| count.map_or("-".to_owned(), |count| format!("{count:.1}")));
                (row.name, format!("{:>10} {:>10.2e} {:>10} {dispatches:>10} {readbacks:>10} {megabytes:>10} {:>10.0e}  {}", row.size, row.seconds, row.iterations, row.difference, row.status))
            }));
            let wins = device
                .wins_from
                .iter()
                .filter_map(|(name, size)| Some(format!("{name} from size {}", (*size)?)));
            let wins = Some(wins.collect::<Vec<_>>().join(", ")).filter(|wins| !wins.is_empty());
            lines.extend(
                (!device.wins_from.is_empty())
                    .then(|| ("beats the cpu", wins.unwrap_or("at no size".to_owned()))),
            );
            lines.push(("", String::new()));
        }
        lines.push((
            "note",
            "dispatches, readbacks and MB are per iteration; a difference is from the CPU's answer"
                .to_owned(),
        ));
        lines.push((
            "agreement",
            if self.agrees { "all answers agree" } else { "SOME ANSWERS DIFFER" }.to_owned(),
        ));
        lines
    }
}
