//! The share of each pair's trips that each count sees.

use super::cells::{Cells, routes};
use crate::error::Result;
use crate::problem::Csr;
use crate::traffic::lists::Lists;
use crate::traffic::{Assignment, Count, Scenario};

pub(super) struct Shares {
    /// The cells that any count sees.
    pub cells: Vec<usize>,
    /// A row for each of them, and a column for each count.
    pub matrix: Csr,
}

impl Shares {
    /// At routes without forks. A count that is not shown sees nothing.
    pub fn new(
        cells: &Cells,
        (counts, is_shown): (&[Count], &[bool]),
        periods: &[(String, Scenario)],
        assignments: &[Assignment],
    ) -> Result<Self> {
        let mut shares = Self { cells: Vec::new(), matrix: Csr::with_width(counts.len()) };
        let (mut row, mut seen) = (vec![0.0; counts.len()], Vec::new());
        for layer in &cells.layers {
            let assignment = &assignments[layer.period];
            let (routes, class) = (routes(assignment)?, &assignment.classes[layer.class].name);
            let own = (0..).zip(counts).filter(|&(index, count)| {
                is_shown[index as usize] && count.includes(&periods[layer.period].0, class)
            });
            let sites =
                own.flat_map(|(index, count)| count.links.iter().map(move |&link| (link as u32, index)));
            // The counts along each segment.
            let mut along: Lists<u32> = Lists::grouped(routes.segments.arcs + 1, sites);
            for segment in &routes.segments.made {
                for half in segment.halves {
                    along.items.extend_from_within(along.span(half as usize));
                }
                along.push([]);
            }
            for (cell, paths, trips) in cells.paths(layer, routes) {
                for path in paths {
                    for &count in path.halves.iter().flat_map(|&half| along.of(half as usize)) {
                        seen.push(count as usize);
                        row[count as usize] += path.trips / trips;
                    }
                }
                if !seen.is_empty() {
                    seen.sort_unstable();
                    seen.dedup();
                    shares
                        .matrix
                        .push_row(seen.drain(..).map(|count| (count, std::mem::take(&mut row[count]))));
                    shares.cells.push(cell);
                }
            }
        }
        Ok(shares)
    }

    /// For each count, the sum over the rows of a function of the row and its share.
    pub fn sums(&self, rows: impl Iterator<Item = usize>, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.matrix.cols];
        rows.for_each(|row| self.matrix.row(row).for_each(|(count, share)| sums[count] += term(row, share)));
        sums
    }
}
