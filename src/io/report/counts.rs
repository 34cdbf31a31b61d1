//! Flows against counts: a plot, and the tables of a validation.

use std::fmt::Write;

use super::largest;
use super::page::{Page, escape, grouped, round_number};
use crate::traffic::{Agreement, Count, CountGroup, Network, Validation};

/// The plot's side, and the room for its axes.
const SIDE: f64 = 480.0;
const MARGIN: f64 = 76.0;
/// The GEH from which a point has each colour.
const COLOURS: [(f64, &str, &str); 3] =
    [(0.0, "under 5", "#1b6fb5"), (5.0, "5 to 10", "#e0a010"), (10.0, "10 or more", "#c9372c")];

fn name(network: &Network, count: &Count) -> String {
    let road = count.links.first().map(|&link| network.links()[link].describe(link));
    Vec::from_iter(road.into_iter().chain(count.class.clone()).chain(count.period.clone())).join(", ")
}

/// Both axes have one scale, so a flow that meets its count lies on the diagonal.
fn scatter(network: &Network, counts: &[Count], flows: &[f64]) -> String {
    let most = counts.iter().map(|count| count.vehicles).chain(flows.iter().copied()).fold(1e-9, f64::max);
    let step = round_number(most / 3.5);
    let ticks = (most / step).ceil();
    let along = |value: f64| SIDE * value / (ticks * step);
    let key = COLOURS.map(|(_, label, colour)| {
        format!("<span><i class=\"dot\" style=\"background: {colour}\"></i>{label}</span>")
    });
    let mut svg = format!(
        "<p class=\"key\"><b>GEH</b>{}</p>\n<svg class=\"scatter\" role=\"img\" aria-label=\"Flows against counts\" \
         viewBox=\"-{MARGIN} -16 {1} {1}\">\n",
        key.concat(),
        SIDE + MARGIN + 30.0
    );
    for tick in (0..=ticks as u32).map(|tick| f64::from(tick) * step) {
        let (x, y, label) = (along(tick), SIDE - along(tick), grouped(tick));
        _ = writeln!(
            svg,
            "<path class=\"grid\" d=\"M{x:.1} 0V{SIDE}M0 {y:.1}H{SIDE}\"/><text x=\"{x:.1}\" y=\"{}\">{label}</text>\
             <text class=\"side\" x=\"-6\" y=\"{y:.1}\">{label}</text>",
            SIDE + 20.0
        );
    }
    let middle = SIDE / 2.0;
    _ = writeln!(
        svg,
        "<path class=\"diagonal\" d=\"M0 {SIDE}L{SIDE} 0\"/><text x=\"{middle}\" y=\"{}\">counted vehicles</text>\
         <text transform=\"translate({} {middle}) rotate(-90)\">assigned vehicles</text>",
        SIDE + 44.0,
        14.0 - MARGIN
    );
    for (count, &flow) in counts.iter().zip(flows) {
        let geh = count.geh(flow);
        let colour = COLOURS[COLOURS.partition_point(|band| band.0 <= geh).saturating_sub(1)].2;
        _ = writeln!(
            svg,
            "<circle cx=\"{:.1}\" cy=\"{:.1}\" r=\"3.5\" fill=\"{colour}\"><title>{}: count {}, flow {}, GEH {geh:.1}</title></circle>",
            along(count.vehicles),
            SIDE - along(flow),
            escape(name(network, count)),
            grouped(count.vehicles),
            grouped(flow)
        );
    }
    svg + "</svg>"
}

impl Page {
    pub fn validation(&mut self, network: &Network, counts: &[Count], validation: &Validation) {
        let Validation { flows, agreement, volumes, screenlines } = validation;
        self.section("Flows against counts", &scatter(network, counts, flows));
        let percent =
            |share: f64| if share.is_finite() { format!("{:.1}", 100.0 * share) } else { String::new() };
        let row = |name: &str, own: &Agreement| {
            let shares = [own.assigned / own.counted - 1.0, own.percent_rmse / 100.0, own.geh_under_5];
            let amounts = [own.counts as f64, own.counted, own.assigned].map(grouped);
            [name.to_owned()].into_iter().chain(amounts).chain(shares.map(percent)).collect()
        };
        let of_group = |group: &CountGroup| row(&group.name, &group.agreement);
        let columns =
            |first| [first, "counts", "counted", "assigned", "difference, %", "%RMSE", "GEH under 5, %"];
        self.table(
            "Counts by volume",
            &columns("volume"),
            volumes.iter().map(of_group).chain([row("all", agreement)]),
        );
        if !screenlines.is_empty() {
            self.table("Screenlines", &columns("screenline"), screenlines.iter().map(of_group));
        }
        let geh = |k: usize| counts[k].geh(flows[k]);
        let row = |k: usize| {
            vec![
                name(network, &counts[k]),
                grouped(counts[k].vehicles),
                grouped(flows[k]),
                format!("{:.1}", geh(k)),
            ]
        };
        self.table(
            "Largest misses",
            &["link", "count", "flow", "GEH"],
            largest(counts.len(), geh).into_iter().map(row),
        );
    }
}
