//! The summaries of `assign`, `adjust`, `check` and `compare`.

use dikin::Status;
use dikin::traffic::{
    Adjustment, Agreement, Appraisal, Assignment, ClassFlows, Comparison, CountGroup, Finding, Movement,
    Scenario, Validation,
};
use serde::Serialize;

use super::{Summary, run_lines};

fn travel(class: &ClassFlows) -> (&'static str, String) {
    let ClassFlows { name, vehicle_distance, vehicle_time, toll_revenue, .. } = class;
    let tolls =
        if *toll_revenue == 0.0 { String::new() } else { format!(", toll revenue {toll_revenue:.1}") };
    (
        "class",
        format!("{name}: vehicle-distance {vehicle_distance:.1}, vehicle-time {vehicle_time:.1}{tolls}"),
    )
}

fn errors(Agreement { counts, percent_rmse, geh_under_5, .. }: &Agreement) -> String {
    format!("%RMSE {percent_rmse:.1}, and GEH under 5 on {:.0}% of {counts}", 100.0 * geh_under_5)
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
        lines.extend(self.classes.iter().map(travel));
        lines.extend(run_lines(self.method.name(), &self.run));
        lines
    }
}

/// Of some assignments together: the first status that is not `optimal`, and the sum of their costs.
#[derive(Clone, Copy, Serialize)]
pub struct Verdict {
    pub status: Status,
    pub total_cost: f64,
}

impl Verdict {
    pub fn add(&mut self, assignment: &Assignment) {
        self.status = if self.status.is_solved() { assignment.status } else { self.status };
        self.total_cost += assignment.total_cost;
    }
}

#[derive(Serialize)]
pub struct Day<'a> {
    pub status: Status,
    total_cost: f64,
    classes: Vec<ClassFlows>,
    periods: Vec<Period<'a>>,
}

#[derive(Serialize)]
struct Period<'a> {
    period: &'a str,
    #[serde(flatten)]
    assignment: &'a Assignment,
}

impl<'a> Day<'a> {
    pub fn new(periods: &[(&'a str, &Scenario, &'a Assignment)]) -> Self {
        let (mut verdict, mut classes) =
            (Verdict { status: Status::Optimal, total_cost: 0.0 }, periods[0].2.classes.clone());
        periods.iter().for_each(|period| verdict.add(period.2));
        for (total, class) in periods[1..].iter().flat_map(|period| period.2.classes.iter().enumerate()) {
            classes[total].vehicle_distance += class.vehicle_distance;
            classes[total].vehicle_time += class.vehicle_time;
            classes[total].toll_revenue += class.toll_revenue;
        }
        let periods = periods.iter().map(|&(period, _, assignment)| Period { period, assignment }).collect();
        Self { status: verdict.status, total_cost: verdict.total_cost, classes, periods }
    }
}

impl Summary for Day<'_> {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let period = |Period { period, assignment }: &Period<'_>| {
            let Assignment { status, gap, total_cost, run, .. } = assignment;
            (
                "period",
                format!(
                    "{period}: {status}, total cost {total_cost:.1}, gap {gap:.2e}, {:.3} s",
                    run.seconds
                ),
            )
        };
        let classes = self.classes.iter().map(travel);
        let first = [("status", self.status.to_string()), ("total cost", format!("{:?}", self.total_cost))];
        first.into_iter().chain(classes).chain(self.periods.iter().map(period)).collect()
    }
}

/// An assignment or a day, with its counts if it has any.
#[derive(Serialize)]
pub struct Validated<'a, S> {
    #[serde(flatten)]
    pub summary: &'a S,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation: Option<Validation>,
}

impl<S: Summary> Summary for Validated<'_, S> {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let totals = |Agreement { counted, assigned, .. }: &Agreement| {
            format!(
                "{assigned:.0} assigned and {counted:.0} counted, {:+.1}%",
                100.0 * (assigned / counted - 1.0)
            )
        };
        let mut lines = self.summary.lines();
        if let Some(Validation { agreement, volumes, screenlines, .. }) = &self.validation {
            let band = |own: &CountGroup| ("volume", format!("{}: {}", own.name, errors(&own.agreement)));
            let line = |own: &CountGroup| ("screenline", format!("{}: {}", own.name, totals(&own.agreement)));
            lines.extend([("counts", errors(agreement)), ("vehicles", totals(agreement))]);
            lines.extend(volumes.iter().map(band).chain(screenlines.iter().map(line)));
        }
        lines
    }
}

impl Summary for Adjustment {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![
            ("equilibrium", self.status.to_string()),
            ("rounds", self.rounds.to_string()),
            ("before", errors(&self.before.agreement)),
            ("after", errors(&self.after.agreement)),
        ];
        if let (Some(before), Some(after)) = (&self.held_out_before, &self.held_out_after) {
            let (count, before, after) = (before.counts, before.percent_rmse, after.percent_rmse);
            lines.push((
                "held out",
                format!("%RMSE from {before:.1} to {after:.1} on {count} counts that a trial was not shown"),
            ));
        }
        for own in self.matrices.iter().filter(|own| own.trips[0] > 0.0) {
            let Movement { class, period, trips, moved, factors: [least, most], coincidence_ratio, .. } = own;
            let change = |[before, after]: [f64; 2]| format!("from {before:.2} to {after:.2}");
            let (distance, time) = (change(own.mean_distance), change(own.mean_time));
            let name = if period.is_empty() { class.clone() } else { format!("{class}, {period}") };
            let (total, moved) = (format!("from {:.0} to {:.0}", trips[0], trips[1]), 100.0 * moved);
            lines.extend([
                ("trips", format!("{name}: {total}; {moved:.1}% moved, by factors of {least:.3} to {most:.3}")),
                ("trip lengths", format!("{name}: mean distance {distance}, mean time {time}, coincidence ratio {coincidence_ratio:.3}")),
            ]);
        }
        lines
    }
}

#[derive(Serialize)]
pub struct Findings {
    pub findings: Vec<Finding>,
}

impl Summary for Findings {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = Vec::from_iter(self.findings.is_empty().then(|| ("found", "nothing".to_owned())));
        for Finding { kind, period, count, examples, .. } in &self.findings {
            lines.push((
                "found",
                format!(
                    "{kind}: {count}{}",
                    period.as_ref().map_or(String::new(), |period| format!(", in period {period}"))
                ),
            ));
            lines.extend(examples.iter().map(|example| ("", format!("  {example}"))));
        }
        lines
    }
}

#[derive(Serialize)]
pub struct Changes {
    base: Option<Verdict>,
    scheme: Option<Verdict>,
    links: usize,
    added_links: usize,
    removed_links: usize,
    /// In vehicles on a link, if it was measured.
    noise: Option<f64>,
    classes: Vec<Appraisal>,
    largest: Vec<Change>,
}

#[derive(Serialize)]
struct Change {
    link_id: Option<String>,
    from: String,
    to: String,
    base: f64,
    scheme: f64,
}

impl Changes {
    pub fn new(comparison: &Comparison, [base, scheme]: [Option<Verdict>; 2]) -> Self {
        const SHOWN: usize = 5;
        let noise = comparison.noise;
        let (links, size) = (comparison.network.links(), |link: &usize| comparison.difference(*link).abs());
        let mut order: Vec<usize> =
            (0..links.len()).filter(|link| size(link) > noise.unwrap_or(0.0)).collect();
        order.sort_by(|a, b| size(b).total_cmp(&size(a)));
        let change = |&link: &usize| Change {
            link_id: links[link].id.as_ref().map(ToString::to_string),
            from: links[link].from.to_string(),
            to: links[link].to.to_string(),
            base: comparison.base[link],
            scheme: comparison.scheme[link],
        };
        let Comparison { added_links, removed_links, .. } = *comparison;
        Self {
            base,
            scheme,
            links: links.len(),
            added_links,
            removed_links,
            noise,
            classes: comparison.classes.clone(),
            largest: order.iter().take(SHOWN).map(change).collect(),
        }
    }
}

impl Summary for Changes {
    fn lines(&self) -> Vec<(&'static str, String)> {
        let side = |(label, verdict): (_, Option<Verdict>)| {
            verdict.map(|Verdict { status, total_cost }| {
                (label, format!("{status}, total cost {total_cost:.1}"))
            })
        };
        let change = |Change { link_id, from, to, base, scheme }: &Change| {
            let name = link_id.as_ref().map_or(String::new(), |id| format!(" (link {id})"));
            ("change", format!("{from} to {to}: {:+.1}, from {base:.1} to {scheme:.1}{name}", scheme - base))
        };
        let class = |own: &Appraisal| {
            let Appraisal {
                name, vehicle_time: time, vehicle_distance: distance, toll_revenue: tolls, ..
            } = own;
            let totals = format!(
                "{name}: vehicle-time {time:+.1}, vehicle-distance {distance:+.1}, toll revenue {tolls:+.1}"
            );
            let money =
                own.benefit_in_money.map_or(String::new(), |money| format!(", or {money:+.1} in money"));
            let benefit = own.benefit.map(|time| ("benefit", format!("{name}: {time:+.1} in time{money}")));
            [("class", totals)].into_iter().chain(benefit)
        };
        let links = (
            "links",
            format!(
                "{}, of which {} are added and {} removed",
                self.links, self.added_links, self.removed_links
            ),
        );
        [("base", self.base), ("scheme", self.scheme)]
            .into_iter()
            .filter_map(side)
            .chain(self.classes.iter().flat_map(class))
            .chain([links])
            .chain(self.noise.map(|noise| {
                ("noise", format!("about {noise:.1e} on a link; smaller changes are not listed"))
            }))
            .chain(self.largest.iter().map(change))
            .collect()
    }
}
