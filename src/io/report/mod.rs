//! A run's result as one self-contained web page.

mod counts;
mod map;
mod page;
mod traffic;

use page::{Page, short};

use super::Output;
use crate::error::Result;
use crate::problem::Problem;
use crate::solve::Solution;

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
        let mut page = Page::of_status(*status);
        page.run(method.name(), run, figures);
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
        self.write_page(&page)
    }

    fn write_page(&self, page: &Page) -> Result<()> {
        self.write(|out| out.write_all(page.html().as_bytes()))
    }
}
