//! Says why a problem is infeasible, or what holds its solution back, by the names of its rows and variables.

mod conflict;

use std::fmt;

use serde::Serialize;

use super::units::row_lengths;
use super::{Settings, Solution, Status};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::error::Result;
use crate::order::sort_by_number;
use crate::problem::{Crossing, Problem};

/// The entries of each list that the text shows.
const SHOWN: usize = 20;

/// What [`explain`] finds. It displays as a few lines for a person.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// For an infeasible problem.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conflict: Option<Conflict>,
    /// For a solved one: the rows that bind, with the costliest first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub binding: Option<Vec<Binding>>,
    #[serde(skip)]
    text: String,
}

/// Rows and bounds that cannot all hold.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Conflict {
    /// Counted from 0, [with the equalities first](Problem::rows_of). They are infeasible within the domain, and feasible without
    /// any one of them.
    pub rows: Vec<usize>,
    /// The names of those rows.
    pub names: Vec<String>,
    /// The bounds of variables that they conflict with.
    pub bounds: Vec<Bound>,
    /// The simplices and l1-balls whose totals do, counted from 0.
    pub totals: Vec<usize>,
    /// False if a limit or the rounding ended the search, so that some rows may not be needed.
    pub irreducible: bool,
    /// The moves of rows' bounds, with the least sum of absolute values, that make the whole problem feasible.
    pub repair: Vec<Repair>,
}

/// One side of a variable's range.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Bound {
    /// Counted from 0.
    pub variable: usize,
    /// The variable's name.
    pub name: String,
    /// `lower` or `upper`.
    pub side: &'static str,
    /// The bound.
    pub value: f64,
}

/// A move of a row's bound.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Repair {
    /// Counted from 0.
    pub row: usize,
    /// The row's name.
    pub name: String,
    /// The bound as it is.
    pub from: f64,
    /// The bound as it would have to be.
    pub to: f64,
}

/// A row that is on its bound.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Binding {
    /// Counted from 0.
    pub row: usize,
    /// The row's name.
    pub name: String,
    /// The bound that it is on.
    pub bound: f64,
    /// The rate at which the optimum grows with that bound.
    pub price: f64,
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text.trim_end())
    }
}

/// A number with up to nine digits.
fn short(value: f64) -> String {
    let rounded = format!("{value:.8e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-4..1e12).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// The bounds of the linear rows, and then those of the bounded terms.
fn all_bounds(problem: &Problem) -> Vec<[f64; 2]> {
    problem.row_bounds().chain(problem.bounded.iter().map(|own| [f64::NEG_INFINITY, own.upper])).collect()
}

fn relation([lower, upper]: [f64; 2], is_lower: bool) -> String {
    match is_lower {
        _ if lower == upper => format!("= {}", short(lower)),
        true => format!("≥ {}", short(lower)),
        false => format!("≤ {}", short(upper)),
    }
}

impl Explanation {
    fn list(&mut self, heading: impl fmt::Display, lines: impl ExactSizeIterator<Item = String>) {
        let more = lines.len().saturating_sub(SHOWN);
        self.text += &format!("{heading}\n");
        self.text.extend(
            lines
                .take(SHOWN)
                .chain((more > 0).then(|| format!("and {more} more")))
                .map(|line| format!("  {line}\n")),
        );
    }

    fn add_binding(&mut self, problem: &Problem, solution: &Solution) {
        /// A row that is further from its bound than this share of its size does not bind.
        const SLACK: f64 = 1e-4;
        let (x, bounds) = (solution.x.as_slice(), all_bounds(problem));
        let linear = problem.constraints.iter().flat_map(|rows| {
            product(&rows.matrix, Product::Plain, x).into_iter().zip(row_lengths(&rows.matrix, &x.into()))
        });
        let sums = problem.bounded.iter().map(|own| super::bounded::values(problem, own, x));
        let rows =
            Vec::from_iter(linear.chain(sums.map(|own| (own.iter().sum(), crate::geometry::norm(&own)))));
        let y = Vec::from_iter(solution.multipliers.rows());
        let nearest = |row: usize| {
            bounds[row][usize::from(bounds[row][1] - rows[row].0 < rows[row].0 - bounds[row][0])]
        };
        let size = |row: usize| rows[row].1.max(nearest(row).abs());
        let worth = |row: usize| if y[row] == 0.0 { 0.0 } else { y[row].abs() * size(row) };
        let scale = (0..y.len()).map(worth).fold(solution.objective.abs(), f64::max);
        // An interior point leaves a little of both the slack and the price. The larger of the two is meant.
        let binds = |row: &usize| {
            let slack = (rows[*row].0 - nearest(*row)).abs();
            bounds[*row][0] == bounds[*row][1]
                || y[*row] != 0.0 && slack <= size(*row) * SLACK.min(worth(*row) / scale)
        };
        let mut binding = Vec::from_iter((0..y.len()).filter(binds));
        sort_by_number(&mut binding, |&row| -worth(row));
        let line = |&row: &usize| {
            let relation = relation(bounds[row], nearest(row) == bounds[row][0]);
            format!("{} {relation}, at a price of {:.5e}", problem.mention_row(row), y[row] + 0.0)
        };
        let heading = match binding.len() {
            0 => "No row binds.".to_owned(),
            count => format!(
                "The solution is held by {}. A price is the rate at which the optimum grows with the bound.",
                counted(count, "row")
            ),
        };
        self.list(heading, binding.iter().map(line));
        let entry =
            |row: usize| Binding { row, name: problem.mention_row(row), bound: nearest(row), price: y[row] };
        self.binding = Some(binding.into_iter().map(entry).collect());
    }

    fn add_conflict(
        &mut self,
        problem: &Problem,
        solution: &Solution,
        halt: &crate::halt::Halt,
    ) -> Result<()> {
        let (ranges, (lower, upper)) = (all_bounds(problem), problem.bounds());
        let bound = |variable: usize, is_lower: bool| {
            let (side, bounds) = if is_lower { ("lower", &lower) } else { ("upper", &upper) };
            Bound { variable, name: problem.mention(variable), side, value: bounds.at(variable) }
        };
        let (mut own, mut sides) = (Conflict { irreducible: true, ..Conflict::default() }, Vec::new());
        let repair =
            |row: usize, from: f64, to: f64| Repair { row, name: problem.mention_row(row), from, to };
        match problem.crossing() {
            Some(Crossing { index, is_a_row: false, .. }) => {
                own.bounds = vec![bound(index, true), bound(index, false)]
            }
            Some(Crossing { index, .. }) => {
                (own.rows, sides) = (vec![index], vec![(index, true), (index, false)])
            }
            None => {
                let conflict::Findings { farkas, changes } = conflict::search(problem, halt)?;
                own.irreducible = farkas.is_some() && !halt.is_due();
                let proof = solution.proof.iter().flat_map(|proof| &proof.vector);
                let y = farkas.as_ref().map_or_else(|| proof.copied().collect(), |own| own.y.clone());
                own.rows = (0..y.len()).filter(|&row| y[row] != 0.0).collect();
                sides.extend(own.rows.iter().map(|&row| (row, y[row] > 0.0 && ranges[row][0].is_finite())));
                if let Some(duals) = farkas {
                    let pushed = duals.reduced.iter().enumerate().filter(|own| *own.1 != 0.0);
                    own.bounds = pushed
                        .map(|(i, own)| bound(i, *own > 0.0))
                        .filter(|own| own.value.is_finite())
                        .collect();
                    own.totals = (0..duals.totals.len()).filter(|&k| duals.totals[k] != 0.0).collect();
                }
                for (row, change) in changes.into_iter().flatten().enumerate().filter(|own| own.1 != 0.0) {
                    let from = ranges[row][usize::from(change > 0.0)];
                    let to = Some(from + change).filter(|to| to.abs() > 1e-9 * from.abs());
                    own.repair.push(repair(row, from, to.unwrap_or(0.0)));
                }
            }
        }
        own.names = own.rows.iter().map(|&row| problem.mention_row(row)).collect();
        let doubt = if own.irreducible { "" } else { " The search ended early, so fewer may do." };
        if !own.rows.is_empty() {
            let line = |&(row, is_lower): &(usize, bool)| {
                format!("{} {}", problem.mention_row(row), relation(ranges[row], is_lower))
            };
            self.list(
                format_args!("No point meets {}:{doubt}", counted(own.rows.len(), "row")),
                sides.iter().map(line),
            );
        }
        if !own.bounds.is_empty() {
            let line = |own: &Bound| {
                format!("{} {} {}", own.name, if own.side == "lower" { '≥' } else { '≤' }, short(own.value))
            };
            let lead = if own.rows.is_empty() { "No point meets" } else { "together with" };
            self.list(
                format_args!("{lead} {}:", counted(own.bounds.len(), "bound")),
                own.bounds.iter().map(line),
            );
        }
        if !own.totals.is_empty() {
            self.text += &format!("and {} of the domain.\n", counted(own.totals.len(), "total"));
        }
        if !own.repair.is_empty() {
            let total = short(own.repair.iter().map(|own| (own.to - own.from).abs()).sum());
            let line = |own: &Repair| format!("{} from {} to {}", own.name, short(own.from), short(own.to));
            self.list(
                format_args!("The least change that mends the problem is {total} in all:"),
                own.repair.iter().map(line),
            );
        }
        self.conflict = Some(own);
        Ok(())
    }

    fn add_ray(&mut self, problem: &Problem, ray: &[f64]) {
        let largest = ray.iter().fold(0.0, |most, own| own.abs().max(most));
        let mut moving = Vec::from_iter((0..ray.len()).filter(|&i| ray[i].abs() > 1e-9 * largest));
        sort_by_number(&mut moving, |&i| -ray[i].abs());
        let line = |&i: &usize| format!("{} by {:.5e}", problem.mention(i), ray[i] / largest);
        self.list(
            "The objective improves without limit as these variables move together:",
            moving.iter().map(line),
        );
    }
}

/// Explains a solution of this problem. For an infeasible one that takes a few linear programs, and at most one more for each
/// row of the conflict. Of the settings, only the threads and the limits count.
///
/// ```
/// use dikin::{Constraint, Domain, Matrix, Problem, Settings, Term};
///
/// let row = |entries: [f64; 2]| Matrix::from_row_major(1, 2, entries.to_vec());
/// let problem = Problem::builder(Domain::orthant())
///     .term(Term::linear([1.0, 2.0]))
///     .constraint(Constraint::inequalities(row([1.0, -1.0])?, -9.0, 9.0).name("balance"))
///     .constraint(Constraint::inequalities(row([1.0, 1.0])?, 5.0, 8.0).name("demand"))
///     .constraint(Constraint::inequalities(row([2.0, 3.0])?, 0.0, 8.0).name("labour"))
///     .build()?;
/// let solution = dikin::solve(&problem, &Settings::default())?;
/// let conflict = dikin::explain(&problem, &solution, &Settings::default())?.conflict.unwrap();
/// assert_eq!(conflict.names, ["demand", "labour"]);
/// assert!((conflict.repair[0].to - 4.0).abs() < 1e-6);
/// # Ok::<(), dikin::Error>(())
/// ```
pub fn explain(problem: &Problem, solution: &Solution, settings: &Settings) -> Result<Explanation> {
    let mut own = Explanation::default();
    if problem.origin.posed == crate::problem::Posed::Dual {
        own.text = "An SDPA problem has no rows to name.".to_owned();
        return Ok(own);
    }
    solution.require_of(problem)?;
    settings.resources.drive(settings.tolerance, problem.share.ranks, &mut |_| {}, |driver| {
        match (solution.status, &solution.proof) {
            (Status::Infeasible, _) => own.add_conflict(problem, solution, driver.halt)?,
            (Status::Unbounded, Some(proof)) => own.add_ray(problem, &proof.vector),
            (status, _) if status.is_solved() => own.add_binding(problem, solution),
            (status, _) => {
                own.text =
                    format!("The status is {status}, so there is neither a solution nor a proof to explain.")
            }
        }
        Ok(own)
    })
}
