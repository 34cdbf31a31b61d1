//! The penalties beside the piecewise linear ones that hold their arguments at exactly zero.

use std::ops::Range;

use super::{Csr, Kink, Matrix, PiecewiseLinear, Problem, Sum, Values};

/// Σ weight·‖t‖₂ over some groups of the arguments t.
#[derive(Clone, Debug)]
pub(crate) struct Groups {
    /// A row of ones for each group, at its members. An argument of weight 0 is in none.
    pub members: Matrix,
    pub weights: Vec<f64>,
}

fn length(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let square: f64 = values.clone().map(|value| value * value).sum();
    if square.is_normal() { square.sqrt() } else { values.fold(0.0, f64::hypot) }
}

impl Groups {
    /// For a sum of so many arguments, whose parameters number their groups.
    pub fn of(sum: &Sum, len: usize) -> Self {
        let counted = (0..len).filter(|&j| sum.weight.at(j) != 0.0);
        let entries = Vec::from_iter(counted.map(|j| (sum.parameter.at(j) as u32, j as u32, 1.0)));
        let count = entries.iter().map(|entry| entry.0 as usize + 1).max().unwrap_or(0);
        let mut members = Csr::from_entries(count, len, &entries);
        members.offsets.dedup();
        let weights =
            (0..members.rows()).map(|group| sum.weight.at(members.indices[members.offsets[group]] as usize));
        Self { weights: weights.collect(), members: Matrix::sparse(members) }
    }

    /// The members of each group, and its weight.
    pub fn iter(&self) -> impl Iterator<Item = (impl ExactSizeIterator<Item = usize> + Clone, f64)> {
        let super::Layout::Sparse(rows) = self.members.layout() else { unreachable!("it is sparse") };
        let members = |span: Range<usize>| rows.indices[span].iter().map(|&j| j as usize);
        self.weights.iter().enumerate().map(move |(group, &weight)| (members(rows.span(group)), weight))
    }

    /// Whether the arguments are a few layers, and each group has the same place in all of them.
    pub fn are_layered(&self) -> bool {
        const MOST_LAYERS: usize = 32;
        let (count, len) = (self.weights.len(), self.members.ncols());
        (1..=MOST_LAYERS * count).contains(&len)
            && len % count == 0
            && self.iter().enumerate().all(|(group, own)| own.0.eq((group..len).step_by(count)))
    }

    pub fn value(&self, t: &[f64]) -> f64 {
        self.iter().map(|(members, weight)| weight * length(members.map(|j| t[j]))).sum()
    }

    /// Moves each group's slopes to the nearest that its norm can have.
    pub fn project(&self, slopes: &mut [f64]) {
        for (members, weight) in self.iter() {
            let share = (weight / length(members.clone().map(|j| slopes[j]))).min(1.0);
            members.for_each(|j| slopes[j] *= share);
        }
    }

    /// By how much each member's group falls short of the longest slope, as weight² − ‖slopes‖².
    pub fn room(&self, slopes: &[f64]) -> Vec<f64> {
        let mut room = vec![0.0; slopes.len()];
        for (members, weight) in self.iter() {
            let used = length(members.clone().map(|j| slopes[j]));
            members.for_each(|j| room[j] = (weight - used) * (weight + used));
        }
        room
    }

    /// How far the norms at t are above the planes of these slopes. It is infinite if a slope is too long.
    pub fn height(&self, t: &[f64], slopes: &[f64]) -> f64 {
        let heights = self.iter().map(|(members, weight)| {
            let [own, used] = [t, slopes].map(|values| length(members.clone().map(|j| values[j])));
            let plane: f64 = members.map(|j| slopes[j] * t[j]).sum();
            if used <= weight * (1.0 + 1e2 * f64::EPSILON) {
                (weight * own - plane).abs()
            } else {
                f64::INFINITY
            }
        });
        heights.sum()
    }

    /// Gives each member of a group the greatest of their numbers.
    pub fn level(&self, values: &mut [f64]) {
        for (members, _) in self.iter() {
            let greatest = members.clone().map(|j| values[j]).fold(0.0, f64::max);
            members.for_each(|j| values[j] = greatest);
        }
    }
}

/// Such a penalty of the variables of a box.
#[derive(Clone, Debug)]
pub(crate) enum Shrinkage {
    Groups(Groups),
    /// Σ weightᵢ·|xᵢ|ᵖ for 0 < p < 1.
    Roots {
        exponent: f64,
        weight: Values,
    },
}

/// The least size that the minimiser of ½h·(t − v)² + w·|t|ᵖ can have, and the h·|v| from which it is not 0
/// (Marjanovic and Solo 2012).
pub(crate) fn jump(exponent: f64, weight: f64, curvature: f64) -> [f64; 2] {
    let least = (2.0 * weight * (1.0 - exponent) / curvature).powf((2.0 - exponent).recip());
    let threshold = curvature * least * (2.0 - exponent) / (2.0 - 2.0 * exponent);
    [least, if curvature > 0.0 { threshold } else { f64::INFINITY }]
}

impl Shrinkage {
    pub fn groups(&self) -> Option<&Groups> {
        if let Self::Groups(groups) = self { Some(groups) } else { None }
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        match self {
            Self::Groups(groups) => groups.value(x),
            Self::Roots { exponent, weight } => x
                .iter()
                .enumerate()
                .filter(|own| *own.1 != 0.0)
                .map(|(i, x)| weight.at(i) * x.abs().powf(*exponent))
                .sum(),
        }
    }

    /// The penalty in some of the variables, which increase. A group is among them whole or not at all.
    pub fn within(&self, indices: &[usize]) -> Self {
        match self {
            Self::Roots { exponent, weight } => {
                Self::Roots { exponent: *exponent, weight: weight.select(indices) }
            }
            Self::Groups(groups) => {
                let (mut members, mut weights) = (Csr::with_width(indices.len()), Vec::new());
                for (own, weight) in groups
                    .iter()
                    .filter(|own| own.0.clone().take(1).all(|i| indices.binary_search(&i).is_ok()))
                {
                    members.push_row(own.map(|i| (indices.partition_point(|&other| other < i), 1.0)));
                    weights.push(weight);
                }
                Self::Groups(Groups { members: Matrix::sparse(members), weights })
            }
        }
    }

    /// Adds to the reduced costs the slopes that best cancel what the kinks and the bounds would leave of them. Returns
    /// what those slopes add to the gap. A root at 0 has any slope, or with `curvatures` only those at which no move of
    /// its variable alone would gain.
    pub fn absorb(
        &self,
        (x, reduced): (&[f64], &mut [f64]),
        (piecewise, [lower, upper]): (Option<&PiecewiseLinear>, [&Values; 2]),
        curvatures: Option<&[f64]>,
    ) -> f64 {
        let left = |i: usize, reduced: f64| {
            let bounds = [lower.at(i), upper.at(i)];
            let left = piecewise.map_or(reduced, |own| own.absorb(i, x[i], bounds, reduced).0);
            if x[i] == bounds[usize::from(left < 0.0)] { 0.0 } else { left }
        };
        let groups = match self {
            Self::Groups(groups) => groups,
            &Self::Roots { exponent, ref weight } => {
                for (i, reduced) in reduced.iter_mut().enumerate().filter(|own| weight.at(own.0) > 0.0) {
                    let most =
                        || curvatures.map_or(f64::INFINITY, |own| jump(exponent, weight.at(i), own[i])[1]);
                    *reduced += match x[i] {
                        0.0 => -left(i, *reduced).clamp(-most(), most()),
                        x => weight.at(i) * exponent * x.abs().powf(exponent) / x,
                    };
                }
                return 0.0;
            }
        };
        let (mut gap, mut slopes) = (0.0, Vec::new());
        for (members, weight) in groups.iter() {
            let size = length(members.clone().map(|i| x[i]));
            // Where a bound other than 0 holds a member, the reduced costs need not point along x.
            let is_held =
                members.clone().any(|i| x[i] != 0.0 && (x[i] == lower.at(i) || x[i] == upper.at(i)));
            slopes.clear();
            slopes.extend(
                members.clone().map(|i| if is_held { weight * (x[i] / size) } else { -left(i, reduced[i]) }),
            );
            let (share, mut plane) = ((weight / length(slopes.iter().copied())).min(1.0), 0.0);
            for (i, slope) in members.zip(&slopes) {
                (reduced[i], plane) = (reduced[i] + share * slope, plane + share * slope * x[i]);
            }
            gap += (weight * size - plane).abs();
        }
        gap
    }
}

impl Problem {
    /// Its penalty of that kind on the variables, if it has one.
    pub(crate) fn shrinkage(&self) -> Option<Shrinkage> {
        self.nonsmooth.iter().filter(|term| term.1.matrix.is_none()).find_map(|(kink, sum)| match *kink {
            Kink::Groups => Some(Shrinkage::Groups(Groups::of(sum, self.variables))),
            Kink::Root(exponent) => Some(Shrinkage::Roots { exponent, weight: sum.weight.clone() }),
            _ => None,
        })
    }

    /// Its groups of Bx − y, if it has any.
    pub(crate) fn composite_groups(&self) -> Option<(Groups, &Sum, &Matrix)> {
        let mut sums = self.nonsmooth.iter().filter(|term| matches!(term.0, Kink::Groups));
        sums.find_map(|(_, sum)| {
            sum.matrix.as_ref().map(|matrix| (Groups::of(sum, matrix.nrows()), sum, matrix))
        })
    }
}
