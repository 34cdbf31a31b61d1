//! Linear oracles and membership for the sets that the methods see only on the host.

use super::dense::product;
use super::factors::Singular;
use super::{assignment, birkhoff, by_rows, combination, dot, eigen, least_eigenvalue, norm, to_matrix};
use crate::problem::symmetric::pack;
use crate::problem::{Shape, Simplices, Values};

fn argmin(values: impl Iterator<Item = f64>) -> (usize, f64) {
    values.enumerate().fold((0, f64::INFINITY), |best, entry| if entry.1 < best.1 { entry } else { best })
}

impl Shape {
    /// Whether the set is bounded and [`Self::vertex`] knows it.
    pub fn has_oracle(&self) -> bool {
        match self {
            Self::Box { lower, upper } => lower.all(f64::is_finite) && upper.all(f64::is_finite),
            Self::Cone(_) | Self::Mismatch { .. } => false,
            _ => true,
        }
    }

    /// A point of the set that minimises gradientᵀs.
    pub fn vertex(&self, gradient: &[f64]) -> Vec<f64> {
        let mut vertex = vec![0.0; gradient.len()];
        match *self {
            Self::Box { ref lower, ref upper } => (0..vertex.len())
                .for_each(|i| vertex[i] = if gradient[i] < 0.0 { upper.at(i) } else { lower.at(i) }),
            Self::Simplex { .. } | Self::Simplices { .. } => {
                for (part, total) in self.budgets(vertex.len()).iter().flat_map(Simplices::blocks) {
                    let (index, least) = argmin(gradient[part.clone()].iter().copied());
                    vertex[part.start + index] = if self.has_slack() && least >= 0.0 { 0.0 } else { total };
                }
            }
            Self::L1Ball { radius } => return Self::KSparse { k: 1, radius }.vertex(gradient),
            Self::KSparse { k, radius } => {
                let mut order: Vec<usize> = (0..vertex.len()).collect();
                order.select_nth_unstable_by(k.min(vertex.len()) - 1, |&a, &b| {
                    gradient[b].abs().total_cmp(&gradient[a].abs()).then(a.cmp(&b))
                });
                order.into_iter().take(k).for_each(|i| vertex[i] = -radius.copysign(gradient[i]));
            }
            Self::L2Ball { radius, non_negative } => {
                vertex = gradient
                    .iter()
                    .map(|slope| if non_negative { (-slope).max(0.0) } else { -slope })
                    .collect();
                let length = norm(&vertex).max(f64::MIN_POSITIVE);
                vertex.iter_mut().for_each(|entry| *entry = *entry / length * radius);
            }
            Self::Spectraplex { order, trace } => {
                let vectors = eigen(&to_matrix(gradient)).1;
                vertex = pack(order, |i, j| trace * vectors[(i, 0)] * vectors[(j, 0)]);
            }
            Self::NuclearBall { rows, cols, radius } => {
                // The leading pair of singular vectors, from the smaller of the two Gram matrices.
                let matrix =
                    if rows <= cols { by_rows(gradient, rows) } else { by_rows(gradient, rows).transpose() };
                let vectors = eigen(&product(matrix, matrix.transpose())).1;
                let short = vectors.col(matrix.nrows() - 1);
                let long = matrix.transpose() * short;
                let (factor, (left, right)) = (
                    -radius / long.norm_l2().max(1e-290),
                    if rows <= cols { (short, long.as_ref()) } else { (long.as_ref(), short) },
                );
                (0..vertex.len()).for_each(|k| vertex[k] = left[k / cols] * right[k % cols] * factor);
            }
            Self::Birkhoff { order, total } => {
                let rows = assignment::cheapest(gradient, order).into_iter().enumerate();
                rows.for_each(|(col, row)| vertex[row * order + col] = total)
            }
            Self::Oracle(ref oracle) => oracle.0.minimise(gradient, &mut vertex),
            Self::Cone(_) | Self::Mismatch { .. } => unreachable!("an unbounded set has no oracle"),
        }
        vertex
    }

    /// The value of gradientᵀs there, which takes no eigenvectors.
    pub fn least_value(&self, gradient: &[f64]) -> f64 {
        match *self {
            Self::Spectraplex { trace, .. } => trace * least_eigenvalue(&to_matrix(gradient)),
            Self::NuclearBall { rows, cols, radius } => {
                // In a unit of their own, the squares neither vanish nor overflow.
                let unit = gradient.iter().fold(f64::MIN_POSITIVE, |most, own| own.abs().max(most));
                let scaled = super::scaled(unit.recip(), gradient);
                let matrix =
                    if rows <= cols { by_rows(&scaled, rows) } else { by_rows(&scaled, rows).transpose() };
                -radius * unit * least_eigenvalue(&-product(matrix, matrix.transpose())).abs().sqrt()
            }
            _ => dot(gradient, &self.vertex(gradient)),
        }
    }

    /// A central point of a set with an oracle.
    pub fn centre(&self, len: usize) -> Vec<f64> {
        match *self {
            Self::Box { ref lower, ref upper } => {
                (0..len).map(|i| 0.5 * (lower.at(i) + upper.at(i))).collect()
            }
            Self::Simplex { .. } | Self::Simplices { .. } => {
                let (mut centre, slack) = (vec![0.0; len], usize::from(self.has_slack()));
                self.budgets(len)
                    .iter()
                    .flat_map(Simplices::blocks)
                    .for_each(|(part, total)| centre[part.clone()].fill(total / (part.len() + slack) as f64));
                centre
            }
            Self::L2Ball { radius, non_negative: true } => vec![radius / ((len + 2) as f64).sqrt(); len],
            Self::Spectraplex { order, trace } => {
                pack(order, |i, j| f64::from(i == j) * trace / order as f64)
            }
            Self::Birkhoff { order, total } => vec![total / order as f64; len],
            Self::Oracle(_) => {
                combination(0.5, &self.vertex(&vec![1.0; len]), 0.5, &self.vertex(&vec![-1.0; len]))
            }
            _ => vec![0.0; len],
        }
    }

    /// Whether [`Self::settle`] has failed to bring this point into the set.
    pub fn is_beyond_settling(&self, x: &[f64]) -> bool {
        x.iter().any(|x| !x.is_finite())
            || matches!(self, Self::Cone(cone) if cone.shortfall(x).is_infinite())
    }

    /// Moves a point that is nearly in the set into it. The user's own sets are left alone.
    pub fn settle(&self, x: &mut [f64]) {
        let (lower, upper) = self.limits();
        if !(lower.all(f64::is_infinite) && upper.all(f64::is_infinite)) {
            Values::confine(x, [&lower, &upper]);
        }
        let sum = |x: &[f64]| x.iter().map(|x| x.abs()).sum::<f64>();
        let excess = match *self {
            Self::Simplex { total: radius, at_most: true } | Self::L1Ball { radius } => sum(x) / radius,
            Self::KSparse { k, radius } => {
                // Those on the edge of the box stay there, if the others can make up the excess.
                let inner: f64 = x.iter().map(|x| x.abs()).filter(|&size| size < radius).sum();
                let excess = sum(x) - k as f64 * radius;
                if 0.0 < excess && excess <= inner {
                    return x
                        .iter_mut()
                        .filter(|x| x.abs() < radius)
                        .for_each(|x| *x *= 1.0 - excess / inner);
                }
                sum(x) / (k as f64 * radius)
            }
            Self::L2Ball { radius, .. } => norm(x) / radius,
            Self::NuclearBall { rows, radius, .. } => {
                Singular::of(by_rows(x, rows)).map_or(f64::NAN, |own| own.values.iter().sum::<f64>() / radius)
            }
            Self::Simplex { .. } | Self::Simplices { .. } => {
                return self
                    .budgets(x.len())
                    .iter()
                    .for_each(|simplices| simplices.rescale(x, Default::default()));
            }
            Self::Birkhoff { order, total } => return birkhoff::settle(x, order, total),
            Self::Spectraplex { order, trace } => {
                let cone = crate::problem::Cone::Semidefinite { order };
                Self::Cone(cone.clone()).settle(x);
                let factor = trace / dot(x, &cone.centre(x.len())).max(f64::MIN_POSITIVE);
                return x.iter_mut().for_each(|x| *x *= factor);
            }
            Self::Cone(ref cone) => {
                let shortfall = cone.shortfall(x);
                if shortfall > 0.0 && shortfall.is_finite() {
                    x.copy_from_slice(&combination(1.0, x, shortfall, &cone.centre(x.len())));
                }
                return;
            }
            _ => 1.0,
        };
        if excess > 1.0 {
            x.iter_mut().for_each(|x| *x /= excess);
        }
    }
}
