//! The summaries of `assign`, `check` and `compare`.

use dikin::Status;
use dikin::traffic::{
    Agreement, Assignment, ClassFlows, Comparison, CountGroup, Finding, Scenario, Validation,
};
use serde::Serialize;

use super::{Summary, run_lines};

fn travel(name: &str, distance: f64, time: f64) -> (&'static str, String) {
    ("class", format!("{name}: vehicle-distance {distance:.1}, vehicle-time {time:.1}"))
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
        lines.extend(
            self.classes.iter().map(|class| travel(&class.name, class.vehicle_distance, class.vehicle_time)),
        );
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
        let classes =
            self.classes.iter().map(|class| travel(&class.name, class.vehicle_distance, class.vehicle_time));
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
        let errors = |Agreement { counts, percent_rmse, geh_under_5, .. }: &Agreement| {
            format!("%RMSE {percent_rmse:.1}, and GEH under 5 on {:.0}% of {counts}", 100.0 * geh_under_5)
        };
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
    largest: Vec<Change>,
}

#[derive(Serialize)]
struct Change {
    from: String,
    to: String,
    base: f64,
    scheme: f64,
}

impl Changes {
    pub fn new(comparison: &Comparison, [base, scheme]: [Option<Verdict>; 2], noise: Option<f64>) -> Self {
        const SHOWN: usize = 5;
        let (links, size) = (comparison.network.links(), |link: &usize| comparison.difference(*link).abs());
        let mut order: Vec<usize> =
            (0..links.len()).filter(|link| size(link) > noise.unwrap_or(0.0)).collect();
        order.sort_by(|a, b| size(b).total_cmp(&size(a)));
        let change = |&link: &usize| Change {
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
        let change = |Change { from, to, base, scheme }: &Change| {
            ("change", format!("{from} to {to}: {:+.1}, from {base:.1} to {scheme:.1}", scheme - base))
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
            .chain([links])
            .chain(self.noise.map(|noise| {
                ("noise", format!("about {noise:.1e} on a link; smaller changes are not listed"))
            }))
            .chain(self.largest.iter().map(change))
            .collect()
    }
}
