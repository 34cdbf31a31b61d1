//! The pages of an assignment, of a day and of a comparison.

use super::largest;
use super::map::{self, Layer};
use super::page::{Page, grouped, round_number, short};
use crate::error::{Result, ensure};
use crate::io::Output;
use crate::solve::Status;
use crate::traffic::{Appraisal, Assignment, ClassFlows, Comparison, Count, Link, Scenario, Validation};

type Period<'a> = (&'a str, &'a Scenario, &'a Assignment);

/// Changes of less than this share of the largest would only clutter the map.
const SLIGHT: f64 = 0.01;

fn single(values: impl IntoIterator<Item = f64>) -> Vec<f32> {
    // Two decimals are all that is shown, and keep the page small.
    let rounded = |value: f64| {
        if value.abs() < 1.0 { (1e4 * value).round() / 1e4 } else { (1e2 * value).round() / 1e2 }
    };
    values.into_iter().map(|value| rounded(value) as f32).collect()
}

fn ends(link: &Link) -> String {
    format!("{} → {}", link.from, link.to)
}

/// Of each link: NaN without a capacity.
fn loads((_, scenario, assignment): &Period<'_>) -> Vec<f64> {
    let links = scenario.network.links().iter().zip(&assignment.flows);
    links.map(|(link, &flow)| link.volume_over_capacity(flow).unwrap_or(f64::NAN)).collect()
}

fn verdict_of_one((_, scenario, assignment): &Period<'_>) -> Page {
    let mut figures = vec![
        ("objective", format!("{:?}", assignment.objective)),
        ("total cost", format!("{:?}", assignment.total_cost)),
        ("gap", format!("{:.2e}", assignment.gap)),
        ("links", scenario.network.links().len().to_string()),
    ];
    let left_out =
        [("intrazonal trips", assignment.intrazonal_trips), ("dropped trips", assignment.dropped_trips)];
    figures.extend(
        left_out.into_iter().filter(|entry| entry.1 > 0.0).map(|(label, trips)| (label, short(trips))),
    );
    let mut page = Page::of_status(assignment.status);
    page.end_with_run(assignment.method.name(), &assignment.run, figures);
    page
}

fn verdict_of_several(periods: &[Period<'_>]) -> Page {
    let unsolved = periods.iter().map(|period| period.2.status).find(|status| !status.is_solved());
    let mut page = Page::of_status(unsolved.unwrap_or(Status::Optimal));
    let row = |(name, _, own): &Period<'_>| {
        let total = |part: fn(&ClassFlows) -> f64| own.classes.iter().map(part).sum::<f64>();
        let amounts =
            [total(|class| class.vehicle_distance), total(|class| class.vehicle_time), own.dropped_trips];
        let first = [name.to_string(), own.status.to_string(), format!("{:.1e}", own.gap)];
        first.into_iter().chain(amounts.map(grouped)).collect()
    };
    let columns = ["period", "status", "gap", "vehicle-distance", "vehicle-time", "dropped trips"];
    page.table("Periods", &columns, periods.iter().map(row));
    page
}

impl Page {
    fn flows(&mut self, periods: &[Period<'_>]) {
        let (network, loads) = (&periods[0].1.network, Vec::from_iter(periods.iter().map(loads)));
        let (links, (band, bands)) = (network.links(), map::loads());
        let layer = |name: &str, flows: &[f64], loads: &[f64], values| Layer {
            name: name.to_owned(),
            widths: flows.iter().map(|&flow| flow as f32).collect(),
            bands: loads.iter().map(|&load| band(load)).collect(),
            values,
        };
        let of_period = |((name, scenario, own), loads): (&Period<'_>, &Vec<f64>)| {
            let columns =
                own.link_columns(scenario).into_iter().filter(|column| !column.0.starts_with("cost"));
            layer(
                name,
                &own.flows,
                loads,
                columns.map(|own| (own.0.replace('_', " "), single(own.1))).collect(),
            )
        };
        let mut layers = Vec::from_iter(periods.iter().zip(&loads).map(of_period));
        // The period in which each link is fullest.
        let load = |period: usize, link: usize| loads[period][link].max(0.0);
        let peak = |link: usize| {
            (0..periods.len()).rev().max_by(|&a, &b| load(a, link).total_cmp(&load(b, link))).unwrap_or(0)
        };
        if periods.len() > 1 {
            let flows = Vec::from_iter(
                (0..links.len()).map(|link| periods.iter().map(|own| own.2.flows[link]).sum()),
            );
            let peaks = Vec::from_iter((0..links.len()).map(|link| loads[peak(link)][link]));
            let mut values = vec![("flow".to_owned(), single(flows.clone()))];
            values.extend(periods.iter().map(|own| (format!("flow {}", own.0), single(own.2.flows.clone()))));
            values.push(("highest volume over capacity".to_owned(), single(peaks.clone())));
            layers.insert(0, layer("whole day, with its peak's colours", &flows, &peaks, values));
        }
        self.map("Flows", network, &layers, &bands, ["Volume over capacity", "Passenger cars"]);

        let of_class = |class: usize| {
            let total = |part: fn(&ClassFlows) -> f64| {
                periods.iter().map(|own| part(&own.2.classes[class])).sum::<f64>()
            };
            let amounts = [
                total(|own| own.vehicle_distance),
                total(|own| own.vehicle_time),
                total(|own| own.toll_revenue),
            ];
            [periods[0].2.classes[class].name.clone()].into_iter().chain(amounts.map(grouped)).collect()
        };
        let columns = ["class", "vehicle-distance", "vehicle-time", "toll revenue"];
        self.table("Classes", &columns, (0..periods[0].2.classes.len()).map(of_class));

        let row = |link: usize| {
            let ((name, _, own), load) = (periods[peak(link)], loads[peak(link)][link]);
            let load = if load.is_nan() { String::new() } else { format!("{load:.2}") };
            let cells = [ends(&links[link]), grouped(own.flows[link]), load, grouped(own.times[link])];
            cells.into_iter().chain((periods.len() > 1).then(|| name.to_owned())).collect()
        };
        let columns = ["link", "flow", "volume over capacity", "time", "period"];
        let fullest = largest(links.len(), |link| load(peak(link), link));
        self.table(
            "Fullest links",
            &columns[..4 + usize::from(periods.len() > 1)],
            fullest.into_iter().map(row),
        );
    }
}

impl Output {
    /// Writes a page with the verdict, the convergence, the fullest links and, if the nodes have
    /// coordinates, a map.
    pub fn write_assignment_report(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        self.write_day_report(&[("", scenario, assignment)], &[])
    }

    /// The same for one or more periods, each given with its name, and with their flows against the counts if there are any.
    pub fn write_day_report(&self, periods: &[Period<'_>], counts: &[Count]) -> Result<()> {
        ensure!(!periods.is_empty(), "a day needs a period");
        let fits = |own: &Period<'_>| own.2.is_of(own.1) && own.2.is_of(periods[0].1);
        ensure!(periods.iter().all(fits), "the periods have different links or classes");
        let mut page = if let [only] = periods { verdict_of_one(only) } else { verdict_of_several(periods) };
        page.flows(periods);
        if !counts.is_empty() {
            let validation =
                Validation::new(counts, &Vec::from_iter(periods.iter().map(|own| (own.0, own.2))))?;
            page.validation(&periods[0].1.network, counts, &validation);
        }
        self.write_page(&page)
    }

    /// Writes the changes in flow as one page: a map, if the links have coordinates, the largest of them, and the classes' totals.
    pub fn write_comparison_report(&self, comparison: &Comparison) -> Result<()> {
        let (Comparison { network, base, scheme, noise, classes, .. }, links) =
            (comparison, comparison.network.links());
        let mut page = Page::titled("comparison", true, "The scheme's flows, less those of its base.");
        let of_class = |own: &Appraisal| {
            let changes = [own.vehicle_time, own.vehicle_distance, own.toll_revenue].map(Some);
            let amounts = changes.into_iter().chain([own.benefit, own.benefit_in_money]);
            [own.name.clone()]
                .into_iter()
                .chain(amounts.map(|own| own.map_or(String::new(), grouped)))
                .collect()
        };
        if !classes.is_empty() {
            let columns = [
                "class",
                "vehicle-time",
                "vehicle-distance",
                "toll revenue",
                "benefit in time",
                "benefit in money",
            ];
            page.table("Changes by class", &columns, classes.iter().map(of_class));
        }

        let changes = Vec::from_iter((0..links.len()).map(|link| comparison.difference(link)));
        let mut most_changed = largest(links.len(), |link| changes[link].abs());
        let (band, bands) =
            map::changes(round_number(SLIGHT * changes[most_changed[0]].abs()).max(noise.unwrap_or(0.0)));
        let values = [("base", base), ("scheme", scheme), ("difference", &changes)];
        let layer = Layer {
            name: String::new(),
            widths: changes
                .iter()
                .map(|&change| if band(change) == 0 { 0.0 } else { change.abs() as f32 })
                .collect(),
            bands: changes.iter().map(|&change| band(change)).collect(),
            values: values.map(|(label, values)| (label.to_owned(), single(values.iter().copied()))).into(),
        };
        page.map("Change in flow", network, &[layer], &bands, ["Flow", "Change in passenger cars"]);

        most_changed.retain(|&link| noise.is_none_or(|noise| changes[link].abs() > noise));
        let row = |link: usize| {
            [ends(&links[link])].into_iter().chain(values.map(|own| grouped(own.1[link]))).collect()
        };
        page.table(
            "Largest changes",
            &["link", "base", "scheme", "difference"],
            most_changed.into_iter().map(row),
        );
        let counts = [
            ("links", links.len()),
            ("added", comparison.added_links),
            ("removed", comparison.removed_links),
        ];
        let noise = ("noise in a link's difference", noise.map_or("not measured".to_owned(), grouped));
        let figures = counts.into_iter().map(|(label, count)| (label, count.to_string())).chain([noise]);
        page.table("Links", &[], figures.map(|(label, value)| vec![label.to_owned(), value]));
        self.write_page(&page)
    }
}
