//! The vertices that a point is a mixture of, for a set that is known only by its oracle.

use crate::geometry::{combination, dot};
use crate::order::sort_by_number;

/// Numbers that the vertices may take up. Beyond it the lightest are merged into one point.
const ROOM: usize = 1 << 24;

/// Points of the domain with weights that sum to 1.
pub(super) struct ActiveSet {
    atoms: Vec<(f64, Vec<f64>)>,
    /// The best and the worst atom at the last gradient, and the weight to move between them.
    transfer: (usize, usize, f64),
}

impl ActiveSet {
    pub fn new(x: Vec<f64>) -> Self {
        Self { atoms: vec![(1.0, x)], transfer: (0, 0, 0.0) }
    }

    /// Returns the gap between the worst and the best atom, and the direction that moves as much
    /// weight as suits a curvature of 1/`length`.
    pub fn aim(&mut self, gradient: &[f64], length: f64) -> (f64, Vec<f64>) {
        let slopes: Vec<f64> = self.atoms.iter().map(|atom| dot(&atom.1, gradient)).collect();
        let extreme = |sign: f64| {
            (0..slopes.len()).min_by(|&a, &b| (sign * slopes[a]).total_cmp(&(sign * slopes[b]))).unwrap_or(0)
        };
        let (best, worst) = (extreme(1.0), extreme(-1.0));
        let (gap, apart) =
            (slopes[worst] - slopes[best], combination(1.0, &self.atoms[best].1, -1.0, &self.atoms[worst].1));
        let amount = (length * gap / dot(&apart, &apart).max(f64::MIN_POSITIVE)).min(self.atoms[worst].0);
        self.transfer = (best, worst, amount);
        (gap, crate::geometry::scaled(amount, &apart))
    }

    /// Follows a step along the last direction.
    pub fn shift(&mut self, step: f64) {
        let (best, worst, amount) = self.transfer;
        self.atoms[best].0 += step * amount;
        self.atoms[worst].0 -= step * amount;
        self.atoms.retain(|atom| atom.0 > 0.0);
    }

    /// Follows a plain step towards a vertex.
    pub fn approach(&mut self, vertex: Vec<f64>, step: f64) {
        self.atoms.iter_mut().for_each(|atom| atom.0 *= 1.0 - step);
        self.atoms.retain(|atom| atom.0 > 0.0);
        if self.atoms.len() > (ROOM / vertex.len()).clamp(4, 256) {
            sort_by_number(&mut self.atoms, |atom| -atom.0);
            let light = self.atoms.split_off(self.atoms.len() - 2);
            let weight = light[0].0 + light[1].0;
            self.atoms.push((
                weight,
                combination(light[0].0 / weight, &light[0].1, light[1].0 / weight, &light[1].1),
            ));
        }
        match self.atoms.iter_mut().find(|atom| atom.1 == vertex) {
            Some(known) => known.0 += step,
            None => self.atoms.push((step, vertex)),
        }
    }
}
