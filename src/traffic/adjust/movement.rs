//! How far an adjustment moved a matrix and its trip lengths.

use serde::Serialize;

use super::cells::{Cells, Layer};
use crate::order::sort_by_number;
use crate::traffic::Scenario;

/// Trip lengths are compared in this many bands, each with as many of the prior's trips.
const BANDS: usize = 10;

/// One class's trips between zones in one period, before and after an adjustment. Lengths are those of the prior's routes
/// on both sides, so that they show the change in the matrix alone. A ratio is not finite if there are no trips.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Movement {
    /// The period's name, which is empty if there are no periods.
    pub period: String,
    /// The class's name.
    pub class: String,
    /// The sum of the trips, before and after.
    pub trips: [f64; 2],
    /// Σ |after − before| over the pairs, as a share of the trips before.
    pub moved: f64,
    /// The least and the greatest factor of a pair.
    pub factors: [f64; 2],
    /// The mean trip's distance, before and after.
    pub mean_distance: [f64; 2],
    /// Its time.
    pub mean_time: [f64; 2],
    /// Σ min / Σ max over the bands of the two distributions of distance, or of time if the links have no length. It is 1 if
    /// they are the same.
    pub coincidence_ratio: f64,
}

pub(super) fn of(
    cells: &Cells,
    trips: &[f64],
    lengths: &[Vec<f64>; 2],
    periods: &[(String, Scenario)],
) -> Vec<Movement> {
    let sides = [&cells.prior[..], trips];
    let movement = |layer: &Layer| {
        let (all, (period, scenario)) = (layer.cells.clone(), &periods[layer.period]);
        let routed = Vec::from_iter(all.clone().filter(|&cell| lengths[0][cell].is_finite()));
        let [mean_distance, mean_time] = lengths.each_ref().map(|lengths| {
            let sum = |term: &dyn Fn(usize) -> f64| routed.iter().map(|&cell| term(cell)).sum::<f64>();
            sides.map(|trips| sum(&|cell| trips[cell] * lengths[cell]) / sum(&|cell| trips[cell]))
        });
        let totals = sides.map(|trips| trips[all.clone()].iter().sum::<f64>() + 0.0);
        let factors = all.clone().map(|cell| trips[cell] / cells.prior[cell]);
        Movement {
            period: period.clone(),
            class: scenario.class_name(layer.class),
            trips: totals,
            moved: all.map(|cell| (trips[cell] - cells.prior[cell]).abs()).sum::<f64>() / totals[0],
            factors: factors.fold([f64::NAN; 2], |[least, most], own| [least.min(own), most.max(own)]),
            mean_distance,
            mean_time,
            coincidence_ratio: coincidence(routed, &lengths[usize::from(mean_distance[0] == 0.0)], sides),
        }
    };
    cells.layers.iter().map(movement).collect()
}

fn coincidence(mut cells: Vec<usize>, lengths: &[f64], sides: [&[f64]; 2]) -> f64 {
    sort_by_number(&mut cells, |&cell| lengths[cell]);
    let totals = sides.map(|trips| cells.iter().map(|&cell| trips[cell]).sum::<f64>());
    let (mut bands, mut shorter) = ([[0.0; 2]; BANDS], 0.0);
    for alike in cells.chunk_by(|&a, &b| lengths[a] == lengths[b]) {
        let shares =
            [0, 1].map(|side| alike.iter().map(|&cell| sides[side][cell]).sum::<f64>() / totals[side]);
        let band = &mut bands[((shorter * BANDS as f64) as usize).min(BANDS - 1)];
        (*band, shorter) = ([band[0] + shares[0], band[1] + shares[1]], shorter + shares[0]);
    }
    let sum = |pick: fn(f64, f64) -> f64| bands.iter().map(|band| pick(band[0], band[1])).sum::<f64>();
    sum(f64::min) / sum(f64::max)
}
