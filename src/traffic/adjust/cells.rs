//! The pairs that have trips, of all periods and classes in one list.

use std::ops::Range;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::traffic::routes::End;
use crate::traffic::{Assignment, Demand, Routes, Scenario};

/// The trips of one class in one period.
pub(super) struct Layer {
    pub period: usize,
    pub class: usize,
    pub cells: Range<usize>,
    /// Where the factors of its origins begin. Those of its destinations follow.
    first_factor: usize,
    zones: usize,
    /// The cell of each entry of its demand, unless that lies within a zone.
    of_entries: Vec<Option<usize>>,
    demand: Arc<Demand>,
}

#[derive(Default)]
pub(super) struct Cells {
    pub layers: Vec<Layer>,
    /// The numbers of each cell's origin and destination among the `factors`. They increase from cell to cell.
    pub ends: Vec<[u32; 2]>,
    pub prior: Vec<f64>,
    pub factors: usize,
}

pub(super) fn routes(assignment: &Assignment) -> Result<&Routes> {
    assignment
        .routes
        .as_deref()
        .ok_or_else(|| Error::settings("an adjustment needs paths, and they did not fit in memory"))
}

impl Cells {
    pub fn new(periods: &[(String, Scenario)]) -> Self {
        let mut cells = Self::default();
        for (period, (_, scenario)) in periods.iter().enumerate() {
            let zones = scenario.zones();
            for (class, demand) in scenario.classes.iter().map(|class| &class.demand).enumerate() {
                let places =
                    Vec::from_iter(demand.zones.ids.iter().map(|id| zones.partition_point(|own| own < id)));
                let (first, first_factor) = (cells.prior.len(), cells.factors);
                let ends = |&(from, to, _): &(u32, u32, f64)| {
                    let pair = [places[from as usize], zones.len() + places[to as usize]];
                    (from != to).then(|| pair.map(|own| (first_factor + own) as u32))
                };
                let mut distinct = Vec::from_iter(demand.trips.iter().filter_map(ends));
                distinct.sort_unstable();
                distinct.dedup();
                let cell = |entry| Some(first + distinct.binary_search(&ends(entry)?).ok()?);
                let of_entries = Vec::from_iter(demand.trips.iter().map(cell));
                cells.prior.resize(first + distinct.len(), 0.0);
                for (cell, entry) in of_entries.iter().zip(&demand.trips) {
                    cell.iter().for_each(|&cell| cells.prior[cell] += entry.2);
                }
                cells.ends.extend(distinct);
                cells.factors += 2 * zones.len();
                let (zones, demand) = (zones.len(), Arc::clone(demand));
                let span = first..cells.prior.len();
                cells.layers.push(Layer {
                    period,
                    class,
                    cells: span,
                    first_factor,
                    zones,
                    of_entries,
                    demand,
                });
            }
        }
        cells
    }

    /// The scenarios with these trips in the cells. Entries keep their order, and those of one pair their proportions.
    pub fn put(&self, trips: &[f64], periods: &[(String, Scenario)]) -> Vec<(String, Scenario)> {
        let mut periods = periods.to_vec();
        for layer in &self.layers {
            let mut demand = Demand::clone(&layer.demand);
            for (entry, cell) in demand.trips.iter_mut().zip(&layer.of_entries) {
                entry.2 *= cell.map_or(1.0, |cell| trips[cell] / self.prior[cell]);
            }
            periods[layer.period].1.classes[layer.class].demand = Arc::new(demand);
        }
        periods
    }

    /// Each of a layer's cells that has paths, with them and its trips.
    pub fn paths<'a>(
        &'a self,
        layer: &'a Layer,
        routes: &'a Routes,
    ) -> impl Iterator<Item = (usize, &'a [End], f64)> {
        let pairs = routes.bundles(layer.class).iter().flat_map(|bundle| {
            bundle.ends.chunk_by(|a, b| a.zone == b.zone).map(|paths| (bundle.origin, paths))
        });
        pairs.filter_map(move |(origin, paths)| {
            let ends =
                [origin, layer.zones as u32 + paths[0].zone].map(|own| layer.first_factor as u32 + own);
            let cell = layer.cells.start + self.ends[layer.cells.clone()].binary_search(&ends).ok()?;
            Some((cell, paths, paths.iter().map(|path| path.trips).sum()))
        })
    }

    /// The mean distance and the mean time of each cell's trips. They are NaN if it has no path.
    pub fn lengths(
        &self,
        periods: &[(String, Scenario)],
        assignments: &[Assignment],
    ) -> Result<[Vec<f64>; 2]> {
        let mut lengths = [(); 2].map(|()| vec![f64::NAN; self.prior.len()]);
        for layer in &self.layers {
            let (assignment, links) = (&assignments[layer.period], periods[layer.period].1.network.links());
            let routes = routes(assignment)?;
            let distances = links.iter().map(|link| link.length).chain(routes.penalties.iter().map(|_| 0.0));
            let amounts = [distances.collect(), [&assignment.times[..], &routes.penalties].concat()];
            for (lengths, sums) in lengths.iter_mut().zip(amounts.map(|own| routes.segments.means(own))) {
                for (cell, paths, trips) in self.paths(layer, routes) {
                    lengths[cell] = paths.iter().map(|path| path.total(&sums)).sum::<f64>() / trips;
                }
            }
        }
        Ok(lengths)
    }
}
