//! A map of bandwidths: its data and its legend. `map.js` draws it.

use serde::Serialize;

use super::page::{Page, escape, grouped, round_number};
use crate::traffic::Network;

/// Coordinates are whole numbers up to this, which is fine enough for the closest zoom.
const SIZE: f64 = 200_000.0;

/// A label and a colour.
pub(super) type Band = (String, &'static str);

/// One view of the links, such as a period.
#[derive(Serialize)]
pub(super) struct Layer {
    pub name: String,
    /// The flow that each link's width stands for, and the index of its band.
    pub widths: Vec<f32>,
    pub bands: Vec<u8>,
    /// What a link shows on hover, each under its label. NaN is left out.
    pub values: Vec<(String, Vec<f32>)>,
}

/// The band of a ratio of volume to capacity, and all bands. The darker, the fuller.
pub(super) fn loads() -> (impl Fn(f64) -> u8, Vec<Band>) {
    const LIMITS: [f64; 5] = [0.0, 0.5, 0.8, 1.0, 1.5];
    let bands = [
        ("no capacity", "#d5dbe1"),
        ("below 0.5", "#8fa9bd"),
        ("0.5 to 0.8", "#e8b931"),
        ("0.8 to 1", "#f08a3c"),
        ("1 to 1.5", "#cf3a36"),
        ("above 1.5", "#5c1249"),
    ];
    let band = |ratio: f64| LIMITS.partition_point(|&least| least <= ratio) as u8;
    (band, bands.map(|(label, colour)| (label.to_owned(), colour)).into())
}

/// The same for a change in flow, of which this much counts as none.
pub(super) fn changes(least: f64) -> (impl Fn(f64) -> u8, Vec<Band>) {
    let limit = grouped(least);
    let bands = vec![
        (format!("within ±{limit}"), "#c9d0d6"),
        (format!("falls by over {limit}"), "#1b6fb5"),
        (format!("grows by over {limit}"), "#c9372c"),
    ];
    (move |change: f64| u8::from(change.abs() > least) * (1 + u8::from(change > 0.0)), bands)
}

/// Each link's points as x, y, x, y and so on, with y running down; and the map's width and height. There is nothing
/// if no link has coordinates.
fn lines(network: &Network) -> Option<(Vec<Vec<i32>>, [f64; 2])> {
    let lines = Vec::from_iter((0..network.links().len()).map(|link| network.line(link).unwrap_or_default()));
    let extent = |axis: usize| {
        lines.iter().flatten().map(|end| (end[axis], end[axis])).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    };
    let ((west, east), (south, north)) = (extent(0)?, extent(1)?);
    // Degrees of longitude shrink away from the equator.
    let is_geographic =
        west.abs().max(east.abs()) <= 180.0 && south.abs().max(north.abs()) <= 85.0 && north - south < 5.0;
    let squeeze = if is_geographic { (0.5 * (south + north)).to_radians().cos() } else { 1.0 };
    let scale = SIZE / (squeeze * (east - west)).max(north - south).max(1e-300);
    let place = |&[x, y]: &[f64; 2]| [scale * squeeze * (x - west), scale * (north - y)];
    let whole = |line: &Vec<[f64; 2]>| line.iter().flat_map(place).map(|own| own.round() as i32).collect();
    Some((lines.iter().map(whole).collect(), place(&[east, south])))
}

impl Page {
    /// Adds nothing if no link has coordinates. `meanings` are those of the colour and of the width.
    pub fn map(
        &mut self,
        heading: &str,
        network: &Network,
        layers: &[Layer],
        bands: &[Band],
        meanings: [&str; 2],
    ) {
        let Some((lines, size)) = lines(network) else { return };
        let widest =
            layers.iter().flat_map(|layer| &layer.widths).fold(f32::MIN_POSITIVE, |most, &own| own.max(most));
        let top = round_number(widest.into());
        let sample = |flow: f64| format!("<span><i data-flow=\"{flow}\"></i>{}</span>", grouped(flow));
        let samples = String::from_iter([0.2, 0.5, 1.0].map(|share| sample(round_number(share * top))));
        let is_used = |band: usize| band > 0 || layers.iter().any(|layer| layer.bands.contains(&0));
        let key = |(_, (label, colour)): (usize, &Band)| {
            format!("<span><i style=\"background: {colour}\"></i>{label}</span>")
        };
        let colours = String::from_iter(bands.iter().enumerate().filter(|own| is_used(own.0)).map(key));
        let options =
            String::from_iter(layers.iter().map(|layer| format!("<option>{}</option>", escape(&layer.name))));
        let choice = if layers.len() > 1 {
            format!("<select aria-label=\"Period\">{options}</select>")
        } else {
            String::new()
        };

        let names =
            Vec::from_iter(network.links().iter().enumerate().map(|(index, link)| link.describe(index)));
        let data =
            Data { size, lines, names, widest, colours: bands.iter().map(|band| band.1).collect(), layers };
        // In JSON that character stands only within names, which so cannot end the element.
        let data = serde_json::to_string(&data).expect("it has no maps").replace('<', "\\u003c");
        let [colour, width] = meanings;
        self.section(
            heading,
            &format!(
                "<p class=\"key\"><b>{colour}</b>{colours}</p>\n<p class=\"key\"><b>{width}</b>{samples}</p>\n\
                 <div id=\"frame\"><svg class=\"map\" role=\"img\" aria-label=\"The network\"><g></g><path class=\"chosen\"/></svg>\n\
                 <nav>{choice}<button value=\"2\" aria-label=\"Zoom in\">+</button><button value=\"0.5\" aria-label=\"Zoom out\">−</button>\
                 <button value=\"0\">Whole</button></nav>\n<div id=\"tip\" hidden></div></div>\n\
                 <p class=\"hint\">Scroll to zoom, drag to move, and point at a link for its values. Each direction lies to the right of the road.\
                 <noscript> The map needs JavaScript.</noscript></p>\n\
                 <script type=\"application/json\" id=\"links\">{data}</script>"
            ),
        );
        self.script = Some(include_str!("map.js"));
    }
}

#[derive(Serialize)]
struct Data<'a> {
    size: [f64; 2],
    lines: Vec<Vec<i32>>,
    names: Vec<String>,
    widest: f32,
    colours: Vec<&'static str>,
    layers: &'a [Layer],
}
