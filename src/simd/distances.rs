//! Points, and the squared distances between two sets of them in tiles that stay in registers.
//!
//! A distance is summed from the differences of the coordinates. The form ‖p‖² + ‖q‖² − 2pᵀq would save an
//! addition, and lose the digits of points that are close.

use super::{Pack, Simd};

/// The points that meet a panel at a time.
pub(crate) const GROUP: usize = 4;

/// Points with their coordinates one after another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Points {
    pub dimensions: usize,
    pub coordinates: Vec<f64>,
}

impl Points {
    pub fn len(&self) -> usize {
        self.coordinates.len() / self.dimensions
    }

    #[inline(always)]
    pub fn at(&self, index: usize) -> &[f64] {
        &self.coordinates[index * self.dimensions..][..self.dimensions]
    }

    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        let mut coordinates = Vec::new();
        indices.into_iter().for_each(|index| coordinates.extend_from_slice(self.at(index)));
        Self { coordinates, ..*self }
    }

    /// The squared distance from one of them to one of the others.
    pub fn square(&self, index: usize, others: &Self, other: usize) -> f64 {
        self.at(index).iter().zip(others.at(other)).map(|(p, q)| (p - q) * (p - q)).sum()
    }

    /// Moves both sets so that the mean of all is the origin, and then multiplies them by a factor.
    pub fn centre(mut sets: [&mut Self; 2], factor: f64) {
        let (dimensions, count) = (sets[0].dimensions, (sets[0].len() + sets[1].len()) as f64);
        let mut mean = vec![0.0; dimensions];
        for point in sets.iter().flat_map(|set| set.coordinates.chunks(dimensions)) {
            mean.iter_mut().zip(point).for_each(|(mean, own)| *mean += own / count);
        }
        for point in sets.iter_mut().flat_map(|set| set.coordinates.chunks_mut(dimensions)) {
            point.iter_mut().zip(&mean).for_each(|(own, mean)| *own = factor * (*own - mean));
        }
    }
}

/// Consecutive points, one in each lane. Lanes past the last point repeat it.
pub(crate) struct Panel<S: Simd>(Vec<Pack<S>>);

impl<S: Simd> Panel<S> {
    #[inline(always)]
    pub fn new(simd: S, points: &Points, first: usize) -> Self {
        let (mut packs, mut lanes, last) = (Vec::new(), vec![0.0; S::LANES], points.len() - 1);
        for axis in 0..points.dimensions {
            lanes.iter_mut().zip(first..).for_each(|(lane, index)| *lane = points.at(index.min(last))[axis]);
            packs.push(Pack::load(simd, &lanes));
        }
        Self(packs)
    }

    /// The squared distances to the group of points from `first` on. Those past the last repeat it.
    #[inline(always)]
    pub fn squares(&self, others: &Points, first: usize, last: usize) -> [Pack<S>; GROUP] {
        let (mut group, mut sums) = ([&[][..]; GROUP], [self.0[0].splat(0.0); GROUP]);
        for (k, point) in group.iter_mut().enumerate() {
            *point = &others.at(last.min(first + k))[..self.0.len()];
        }
        for (axis, &own) in self.0.iter().enumerate() {
            for k in 0..GROUP {
                let difference = own - group[k][axis];
                sums[k] = difference.mul_add(difference, sums[k]);
            }
        }
        sums
    }
}
