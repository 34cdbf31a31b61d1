//! A report as one SVG picture: time against size, with a panel for each kernel and solve.

use std::path::Path;

use plotters::prelude::*;

use super::Report;
use crate::error::Result;
use crate::io::Output;

const PANEL: (u32, u32) = (320, 230);
const COLUMNS: usize = 4;

pub struct Plot(Output);

impl Plot {
    pub fn new(path: &Path) -> Result<Self> {
        Output::new(path, &["svg"]).map(Self)
    }

    pub fn draw(&self, report: &Report) -> Result<()> {
        self.0.write(|out| {
            let mut svg = String::new();
            draw(report, &mut svg).map_err(std::io::Error::other)?;
            out.write_all(svg.as_bytes())
        })
    }
}

fn draw(report: &Report, svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
    let cpu = &report.devices[0];
    let (least, most) =
        cpu.times().fold((usize::MAX, 0), |(least, most), row| (row.1.min(least), row.1.max(most)));
    let names: Vec<&str> = cpu.times().filter(|row| row.1 == least).map(|row| row.0).collect();
    let (rows, legend_height) = (names.len().div_ceil(COLUMNS), 20 * (1 + report.devices.len() as u32));
    let canvas =
        SVGBackend::with_string(svg, (PANEL.0 * COLUMNS as u32, PANEL.1 * rows as u32 + legend_height))
            .into_drawing_area();
    canvas.fill(&WHITE)?;
    let (legend, panels) = canvas.split_vertically(legend_height);
    let colour =
        |index: usize| HSLColor((0.6 + index as f64 / report.devices.len() as f64).fract(), 0.7, 0.4);
    for (index, device) in report.devices.iter().enumerate() {
        let label = format!(
            "{} in {}{}",
            device.name,
            device.precision,
            if device.software { " (software, not a GPU)" } else { "" }
        );
        legend.draw_text(
            &label,
            &("sans-serif", 16).into_font().color(&colour(index)),
            (12, 8 + 20 * index as i32),
        )?;
    }
    for (name, panel) in names.iter().zip(panels.split_evenly((rows, COLUMNS))) {
        let points = |index: usize| {
            report.devices[index]
                .times()
                .filter(|row| row.0 == *name && row.2.is_finite())
                .map(|row| (row.1 as f64, row.2))
        };
        let (fastest, slowest) = (0..report.devices.len())
            .flat_map(points)
            .fold((1.0f64, 1e-6f64), |(low, high), point| (low.min(point.1), high.max(point.1)));
        let mut chart = ChartBuilder::on(&panel)
            .caption(name, ("sans-serif", 16))
            .margin(8)
            .x_label_area_size(34)
            .y_label_area_size(50)
            .build_cartesian_2d(
                (0.5 * least as f64..2.0 * most as f64).log_scale(),
                (0.3 * fastest..3.0 * slowest).log_scale(),
            )?;
        let short = |value: &f64| format!("{value:.0e}");
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_desc("size")
            .y_desc("seconds")
            .x_label_formatter(&short)
            .y_label_formatter(&short)
            .draw()?;
        for index in 0..report.devices.len() {
            chart.draw_series(
                LineSeries::new(points(index), colour(index).filled().stroke_width(2)).point_size(2),
            )?;
        }
    }
    canvas.present()
}
