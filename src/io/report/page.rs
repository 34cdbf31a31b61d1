//! One HTML page that needs no other file, and in which every name stays text.

use std::fmt::Display;

use plotters::prelude::*;

use crate::method::Progress;
use crate::solve::{Run, Status};

pub(super) struct Page {
    title: String,
    body: String,
    /// What follows all that is yet to be added.
    ending: String,
    /// The page's own code, which holds no data.
    pub script: Option<&'static str>,
}

pub(super) fn escape(text: impl Display) -> String {
    text.to_string()
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// A number with seven digits.
pub(super) fn short(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size @ 1e-3..1e9 => format!("{value:.*}", (6.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.6e}"),
    }
}

/// An amount as one would quote it: whole from 100 on, with commas between its thousands, and otherwise with three digits.
pub(super) fn grouped(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size @ 1e-3..99.95 => {
            let text = format!("{value:.*}", (2.0 - size.log10().floor()) as usize);
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        }
        size @ 99.95..1e15 => {
            let digits = format!("{size:.0}");
            let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
            format!("{}{}", if value < 0.0 { "-" } else { "" }, Vec::from_iter(groups).join(","))
        }
        _ => format!("{value:.1e}"),
    }
}

/// The greatest of 1, 2 and 5 times a power of ten that is at most this.
pub(super) fn round_number(value: f64) -> f64 {
    let unit = 10f64.powf(value.log10().floor());
    [5.0, 2.0].into_iter().map(|digit| digit * unit).find(|&own| own <= value * (1.0 + 1e-9)).unwrap_or(unit)
}

fn meaning(status: Status) -> &'static str {
    match status {
        Status::Optimal => {
            "The gap and the constraints, recomputed on the problem as it was given, meet the tolerance."
        }
        Status::Stationary => {
            "The first-order conditions meet the tolerance. The problem is not known to be convex, so better points may exist."
        }
        Status::Infeasible => "No point meets the constraints, by a proof that has been checked.",
        Status::Unbounded => "The objective improves without limit along a ray that has been checked.",
        Status::IterationLimit => {
            "The iteration limit came before the tolerance. This is the best point so far."
        }
        Status::TimeLimit => "The time limit came before the tolerance. This is the best point so far.",
        Status::Interrupted => {
            "The run was stopped before it met the tolerance. This is the best point so far."
        }
        Status::Failed => "The solve ended in an error.",
        Status::Stalled => {
            "The method got no further, short of the tolerance. This is the best point that it found."
        }
    }
}

impl Page {
    pub fn titled(title: impl Display, is_good: bool, meaning: &str) -> Self {
        let class = if is_good { "solved" } else { "unsolved" };
        let body = format!("<header class=\"{class}\"><h1>{title}</h1><p>{meaning}</p></header>\n");
        Self { title: title.to_string(), body, ending: String::new(), script: None }
    }

    pub fn of_status(status: Status) -> Self {
        Self::titled(status, status.is_solved(), meaning(status))
    }

    pub fn html(&self) -> String {
        let Self { title, body, ending, script } = self;
        let (policy, script) = script.map_or(("", String::new()), |code| {
            ("; script-src 'unsafe-inline'", format!("<script>\n{code}</script>\n"))
        });
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'{policy}\">\n\
             <title>dikin: {title}</title>\n<style>\n{}</style>\n{body}{ending}{script}",
            include_str!("style.css"),
        )
    }

    /// Like [`Self::run`], at the foot of the page.
    pub fn end_with_run(&mut self, method: &str, run: &Run, figures: Vec<(&str, String)>) {
        let start = self.body.len();
        self.run(method, run, figures);
        self.ending = self.body.split_off(start);
    }

    /// Adds a run's figures and its convergence.
    pub fn run(&mut self, method: &str, run: &Run, mut figures: Vec<(&str, String)>) {
        figures.push(("method", format!("{method} on the {} in {}", run.device, run.precision)));
        figures.extend(run.gpu.iter().map(|gpu| {
            ("adapter", format!("{}{}", gpu.adapter, if gpu.software { " (software)" } else { "" }))
        }));
        figures
            .extend([("iterations", run.iterations.to_string()), ("seconds", format!("{:.3}", run.seconds))]);
        self.table("Result", &[], figures.into_iter().map(|(label, value)| vec![label.to_owned(), value]));
        let mut svg = String::new();
        if convergence(&run.history, &mut svg).is_ok() {
            self.section("Convergence", &svg);
        }
    }

    pub fn section(&mut self, heading: &str, html: &str) {
        self.body += &format!("<h2>{heading}</h2>\n{html}\n");
    }

    pub fn table(&mut self, heading: &str, columns: &[&str], rows: impl Iterator<Item = Vec<String>>) {
        let head: String = columns.iter().map(|column| format!("<th>{column}</th>")).collect();
        let row = |cells: Vec<String>| {
            format!(
                "<tr>{}</tr>\n",
                cells.iter().map(|cell| format!("<td>{}</td>", escape(cell))).collect::<String>()
            )
        };
        self.section(
            heading,
            &format!("<table>\n<tr>{head}</tr>\n{}</table>", rows.map(row).collect::<String>()),
        );
    }
}

/// The method's own estimates of the gap and the infeasibility, by iteration.
fn convergence(history: &[Progress], svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
    let points = |value: fn(&Progress) -> f64| -> Vec<(usize, f64)> {
        history
            .iter()
            .filter(|entry| value(entry) > 0.0)
            .map(|entry| (entry.iteration, value(entry).clamp(1e-17, 1e17)))
            .collect()
    };
    let lines = [
        ("relative gap", points(|entry| entry.gap), RGBColor(9, 105, 218)),
        ("infeasibility", points(|entry| entry.infeasibility), RGBColor(179, 89, 0)),
    ];
    let (low, high) = lines
        .iter()
        .flat_map(|line| &line.1)
        .fold((1e-2f64, 1.0f64), |(low, high), point| (low.min(point.1), high.max(point.1)));
    let [first, last] =
        [history.first(), history.last()].map(|entry| entry.map_or(0, |entry| entry.iteration));
    let canvas = SVGBackend::with_string(svg, (880, 340)).into_drawing_area();
    let mut chart = ChartBuilder::on(&canvas)
        .margin(12)
        .x_label_area_size(44)
        .y_label_area_size(56)
        .build_cartesian_2d(first..last.max(first + 1), (0.5 * low..2.0 * high).log_scale())?;
    let font = ("sans-serif", 16);
    chart
        .configure_mesh()
        .max_light_lines(1)
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(font)
        .x_desc("iteration")
        .y_label_formatter(&|value| format!("{value:.0e}"))
        .draw()?;
    for (label, points, colour) in lines.into_iter().filter(|line| !line.1.is_empty()) {
        let (style, dot) = (colour.filled().stroke_width(2), if points.len() < 60 { 3 } else { 0 });
        chart
            .draw_series(LineSeries::new(points, style).point_size(dot))?
            .label(label)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(font)
        .background_style(WHITE)
        .draw()?;
    canvas.present()
}

#[test]
fn amounts_are_written_as_one_would_quote_them() {
    let written = [0.0, 0.012_34, -2.5, 10.0, 99.97, -1234.6, 1e7, 3e-7].map(grouped);
    assert_eq!(written, ["0", "0.0123", "-2.5", "10", "100", "-1,235", "10,000,000", "3.0e-7"]);
    assert_eq!([0.0, 1.9, 20.0, 7400.0].map(round_number), [0.0, 1.0, 20.0, 5000.0]);
}
