//! Points with masses, in an order in which each aligned run is a cluster.

use crate::parallel;
use crate::simd::distances::Points;

/// The points that become one on the next coarser level.
pub(super) const MERGED: usize = 4;

#[derive(Clone, Debug)]
pub(super) struct Cloud {
    pub points: Points,
    pub masses: Vec<f64>,
}

/// Orders the indices as the leaves of a k-d tree, each of whose left subtrees holds a power of two of them.
pub(super) fn arrange(points: &Points, indices: &mut [usize]) {
    if indices.len() <= MERGED {
        return;
    }
    let spread = |axis: usize| {
        let values = indices.iter().step_by(indices.len().div_ceil(256)).map(|&index| points.at(index)[axis]);
        let mean = values.clone().sum::<f64>() / values.len() as f64;
        values.map(|value| (value - mean).powi(2)).sum::<f64>()
    };
    let spreads = (0..points.dimensions).map(spread).enumerate();
    let (axis, half) = (
        spreads.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |own| own.0),
        indices.len().next_power_of_two() / 2,
    );
    indices.select_nth_unstable_by(half, |&a, &b| points.at(a)[axis].total_cmp(&points.at(b)[axis]));
    let (left, right) = indices.split_at_mut(half);
    if half * points.dimensions < parallel::GRAIN {
        arrange(points, left);
        return arrange(points, right);
    }
    parallel::join(|| arrange(points, left), || arrange(points, right));
}

impl Cloud {
    pub fn len(&self) -> usize {
        self.masses.len()
    }

    /// Each run of points as one at its centre of mass, and the mean square of a point's distance from that.
    pub fn merged(&self) -> (Self, f64) {
        let (dimensions, masses) =
            (self.points.dimensions, Vec::from_iter(self.masses.chunks(MERGED).map(|run| run.iter().sum())));
        let mut points = Points { dimensions, coordinates: vec![0.0; masses.len() * dimensions] };
        for (index, mass) in self.masses.iter().enumerate() {
            let (centre, share) =
                (&mut points.coordinates[index / MERGED * dimensions..], mass / masses[index / MERGED]);
            centre.iter_mut().zip(self.points.at(index)).for_each(|(centre, own)| *centre += share * own);
        }
        let squares = (0..self.len())
            .map(|index| self.masses[index] * self.points.square(index, &points, index / MERGED));
        let variance = squares.sum::<f64>() / self.masses.iter().sum::<f64>();
        (Self { points, masses }, variance)
    }
}
