//! A run's result as one self-contained web page.

mod map;
mod page;

use page::{Page, short};

use super::Output;
use crate::error::Result;
use crate::problem::Problem;
use crate::solve::Solution;
use crate::traffic::{Assignment, Comparison, Scenario};

/// The indices of the largest few of `len` things, largest first.
fn largest(len: usize, size: impl Fn(usize) -> f64) -> Vec<usize> {
    const SHOWN: usize = 20;
    let mut best: Vec<usize> = Vec::new();
    for index in 0..len {
        if best.get(SHOWN - 1).is_none_or(|&last| size(index) > size(last)) {
            best.insert(best.partition_point(|&other| size(other) >= size(index)), index);
            best.truncate(SHOWN);
        }
    }
    best
}

impl Output {
    /// Writes a page with the verdict, the convergence and the largest entries and multipliers.
    pub fn write_solution_report(&self, problem: &Problem, solution: &Solution) -> Result<()> {
        let Solution { status, objective, x, certificate, multipliers, method, run, .. } = solution;
        let figures = vec![
            ("objective", format!("{objective:?}")),
            ("gap", format!("{:.2e}", certificate.gap)),
            ("infeasibility", format!("{:.2e}", certificate.infeasibility)),
            ("variables", x.len().to_string()),
        ];
        let mut page = Page::new(*status, method.name(), run, figures);
        let rows = largest(x.len(), |i| x[i].abs())
            .into_iter()
            .map(|i| vec![problem.name_of(i), short(x[i]), short(multipliers.reduced_costs[i])]);
        page.table("Largest entries", &["variable", "value", "reduced cost"], rows);
        let y = Vec::from_iter(multipliers.rows());
        if !y.is_empty() {
            let rows = largest(y.len(), |row| y[row].abs()).into_iter();
            page.table(
                "Largest multipliers",
                &["row", "multiplier"],
                rows.map(|row| vec![problem.name_of_row(row), short(y[row])]),
            );
        }
        self.write(|out| out.write_all(page.0.as_bytes()))
    }

    /// Writes a page with the verdict, the convergence, the fullest links and, if the nodes have
    /// coordinates, a map.
    pub fn write_assignment_report(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let (Assignment { status, flows, times, method, run, .. }, links) =
            (assignment, scenario.network.links());
        let mut figures = vec![
            ("objective", format!("{:?}", assignment.objective)),
            ("total cost", format!("{:?}", assignment.total_cost)),
            ("gap", format!("{:.2e}", assignment.gap)),
            ("links", links.len().to_string()),
        ];
        let left_out =
            [("intrazonal trips", assignment.intrazonal_trips), ("dropped trips", assignment.dropped_trips)];
        figures.extend(
            left_out.into_iter().filter(|entry| entry.1 > 0.0).map(|(label, trips)| (label, short(trips))),
        );
        let mut page = Page::new(*status, method.name(), run, figures);

        let ratios: Vec<_> =
            links.iter().zip(flows).map(|(link, &flow)| link.volume_over_capacity(flow)).collect();
        map::draw(&scenario.network, &ratios, &map::LOADS)
            .iter()
            .for_each(|map| page.section("Volume over capacity", map));
        let row = |i: usize| {
            vec![
                format!("{} → {}", links[i].from, links[i].to),
                short(flows[i]),
                ratios[i].map_or(String::new(), |ratio| format!("{ratio:.2}")),
                short(times[i]),
            ]
        };
        page.table(
            "Fullest links",
            &["link", "flow", "volume over capacity", "time"],
            largest(links.len(), |i| ratios[i].unwrap_or(0.0)).into_iter().map(row),
        );
        self.write(|out| out.write_all(page.0.as_bytes()))
    }

    /// Writes the changes in flow as one page: a map, if the links have coordinates, and the largest of them.
    pub fn write_comparison_report(&self, comparison: &Comparison) -> Result<()> {
        let (Comparison { network, base, scheme, .. }, links) = (comparison, comparison.network.links());
        let mut page = Page::titled("comparison", true, "The scheme's flows, less those of its base.");
        let counts = [
            ("links", links.len()),
            ("added", comparison.added_links),
            ("removed", comparison.removed_links),
        ];
        page.table(
            "Links",
            &[],
            counts.into_iter().map(|(label, count)| vec![label.to_owned(), count.to_string()]),
        );
        let most_changed = largest(links.len(), |link| comparison.difference(link).abs());
        let unit = comparison.difference(most_changed[0]).abs().max(f64::MIN_POSITIVE);
        let shares: Vec<_> = (0..links.len()).map(|link| Some(comparison.difference(link) / unit)).collect();
        map::draw(network, &shares, &map::CHANGES).iter().for_each(|map| page.section("Change in flow", map));
        let row = |i: usize| {
            vec![
                format!("{} → {}", links[i].from, links[i].to),
                short(base[i]),
                short(scheme[i]),
                short(comparison.difference(i)),
            ]
        };
        page.table(
            "Largest changes",
            &["link", "base", "scheme", "difference"],
            most_changed.into_iter().map(row),
        );
        self.write(|out| out.write_all(page.0.as_bytes()))
    }
}
