//! What the methods ask of a cone: its barrier, its boundary and its dual.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};

use super::metric::reflected;
use super::ternary::{self, Ternary, triple};
use super::{
    BlockMetric, combination, dot, is_semidefinite, least_eigenvalue, nonsymmetric, norm, scaled,
    singular_values, threshold, to_matrix, to_packed,
};
use crate::problem::symmetric::identity;
use crate::problem::{Cone, triangle};

/// The share of its diagonal by which rounding may keep a product of factors from being semidefinite.
const OF_FACTORS: f64 = 1e-11;

/// A barrier's value and derivatives at a point.
pub(crate) struct Local {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub hessian: BlockMetric,
}

/// t² − ‖w‖² if (t, w) is inside the second-order cone.
pub(super) fn hyperbolic_square(x: &[f64]) -> Option<f64> {
    let length = norm(&x[1..]);
    (x[0] > length).then(|| (x[0] - length) * (x[0] + length))
}

/// For a second-order cone: the place of the largest entry under the norm, and the norm of the others there.
pub(crate) fn longest_axis(v: &[f64]) -> Option<(usize, f64)> {
    let axis = (1..v.len()).max_by(|&i, &j| v[i].abs().total_cmp(&v[j].abs()))?;
    Some((axis, norm(&v[1..axis]).hypot(norm(&v[axis + 1..]))))
}

impl Cone {
    /// Whether it is its own dual, and has the scalings that allow long steps.
    pub fn is_symmetric(&self) -> bool {
        matches!(self, Self::SecondOrder | Self::Semidefinite { .. })
    }

    /// The barrier's parameter.
    pub fn degree(&self) -> f64 {
        match self {
            Self::SecondOrder => 2.0,
            Self::Semidefinite { order } => *order as f64,
            Self::Exponential | Self::Power { .. } => 3.0,
            Self::OperatorNorm { rows, cols } => 1.0 + *rows.min(cols) as f64,
            Self::Custom(barrier) => barrier.0.parameter(),
        }
    }

    /// A point well inside both the cone and its dual.
    pub fn centre(&self, len: usize) -> Vec<f64> {
        match self {
            Self::SecondOrder | Self::OperatorNorm { .. } => (0..len).map(|i| f64::from(i == 0)).collect(),
            Self::Semidefinite { order } => identity(triangle(*order)),
            Self::Exponential => vec![-0.83, 0.81, 1.29],
            Self::Power { alpha } => vec![(1.0 + alpha).sqrt(), (2.0 - alpha).sqrt(), 0.0],
            Self::Custom(barrier) => barrier.0.interior_point(),
        }
    }

    /// The barrier at x, if x is strictly inside.
    pub fn barrier(&self, x: &[f64]) -> Option<Local> {
        match self {
            Self::SecondOrder => hyperbolic_square(x).map(|square| Local {
                value: -square.ln(),
                gradient: scaled(-2.0 / square, &reflected(x)),
                hessian: BlockMetric::Hyperbolic {
                    scale: 2.0 / square,
                    u: scaled(square.sqrt().recip(), &reflected(x)),
                },
            }),
            Self::Semidefinite { order } => {
                let matrix = to_matrix(x);
                let factor = matrix.llt(Side::Lower).ok()?;
                let (value, forward) =
                    (-2.0 * (0..*order).map(|i| factor.L()[(i, i)].ln()).sum::<f64>(), factor.inverse());
                Some(Local {
                    value,
                    gradient: scaled(-1.0, &to_packed(&forward)),
                    hessian: BlockMetric::Congruence { forward, inverse: matrix },
                })
            }
            Self::Exponential | Self::Power { .. } => Ternary::at(self, triple(x))?.local(),
            _ => {
                let (value, gradient, hessian) = nonsymmetric::derivatives(self, x)?;
                Some(Local { value, gradient, hessian: BlockMetric::dense(hessian)? })
            }
        }
    }

    /// The least δ for which x + δ·centre is in the cone; negative values only where they are cheap.
    pub fn shortfall(&self, x: &[f64]) -> f64 {
        match self {
            Self::SecondOrder => norm(&x[1..]) - x[0],
            Self::Semidefinite { .. } if is_semidefinite(x, OF_FACTORS) => 0.0,
            Self::Semidefinite { .. } => -least_eigenvalue(&to_matrix(x)),
            Self::OperatorNorm { rows, .. } => singular_values(&x[1..], *rows)[0] - x[0],
            Self::Exponential | Self::Power { .. } => threshold(norm(x), |t| {
                nonsymmetric::is_inside(self, &combination(1.0, x, t, &self.centre(3)))
            }),
            Self::Custom(_) => {
                if self.barrier(x).is_some() {
                    0.0
                } else {
                    f64::INFINITY
                }
            }
        }
    }

    /// The same for the dual cone.
    pub fn dual_shortfall(&self, s: &[f64]) -> f64 {
        match self {
            Self::OperatorNorm { rows, .. } => singular_values(&s[1..], *rows).iter().sum::<f64>() - s[0],
            Self::Exponential | Self::Power { .. } if self.is_in_dual(s) || s == [0.0; 3] => 0.0,
            Self::Exponential | Self::Power { .. } => {
                let centre = self.centre(3);
                threshold(norm(s), |t| {
                    ternary::is_in_dual(self, std::array::from_fn(|i| s[i] + t * centre[i]))
                })
            }
            Self::Semidefinite { .. } if self.is_in_dual(s) => 0.0,
            Self::Semidefinite { .. } => -least_eigenvalue(&to_matrix(s)),
            _ => self.shortfall(s),
        }
    }

    /// For a matrix this takes no eigenvalues.
    pub fn is_in_dual(&self, s: &[f64]) -> bool {
        match self {
            Self::Semidefinite { .. } => is_semidefinite(s, 0.0),
            Self::Exponential | Self::Power { .. } => ternary::is_in_dual(self, triple(s)),
            _ => self.dual_shortfall(s) <= 0.0,
        }
    }

    /// The lesser of `limit` and the longest step along (Δx, Δs) that keeps a pair inside.
    pub fn longest_step(&self, [x, s]: [&[f64]; 2], [dx, ds]: [&[f64]; 2], limit: f64) -> f64 {
        if !matches!(self, Self::Exponential | Self::Power { .. }) {
            return limit.min(self.rate(x, dx).max(self.dual_rate(s, ds)).recip());
        }
        let moved = |v: &[f64], d: &[f64], step: f64| std::array::from_fn(|i| v[i] + step * d[i]);
        let is_inside = |step| {
            Ternary::at(self, moved(x, dx, step)).is_some() && ternary::is_in_dual(self, moved(s, ds, step))
        };
        if is_inside(limit) {
            limit
        } else {
            threshold(2.0 / limit, |rate| rate > 0.0 && is_inside(rate.recip())).recip().min(limit)
        }
    }

    /// The μ of a pair in an exponential or a power cone, as its shadows tell it. Off the central path it is less than
    /// xᵀs/3, and outside it is 0.
    pub fn shadow_mu(&self, x: [f64; 3], s: [f64; 3]) -> f64 {
        let shadows = Ternary::at(self, x).zip(ternary::shadow(self, s));
        shadows.map_or(0.0, |(here, shadow)| -3.0 / dot(&here.gradient(), &shadow))
    }

    /// The reciprocal of the step along d from x to the boundary: exact for a symmetric cone, and
    /// otherwise from just above, and 0 if that step is longer than 2.
    pub fn rate(&self, x: &[f64], d: &[f64]) -> f64 {
        match self {
            Self::SecondOrder => {
                // In the frame in which x is the centre, the rate is the direction's shortfall.
                let Some(size) = hyperbolic_square(x).map(f64::sqrt) else { return f64::INFINITY };
                let along = (x[0] * d[0] - dot(&x[1..], &d[1..])) / size;
                let factor = (along + d[0]) / (x[0] + size);
                let squares = x[1..].iter().zip(&d[1..]).map(|(x, d)| (d - factor * x).powi(2));
                (squares.sum::<f64>().sqrt() - along).max(0.0) / size
            }
            Self::Semidefinite { .. } => {
                let Ok(factor) = to_matrix(x).llt(Side::Lower) else { return f64::INFINITY };
                let mut relative: Mat<f64> = to_matrix(d);
                factor.L().solve_lower_triangular_in_place(relative.as_mut());
                factor.L().solve_lower_triangular_in_place(relative.as_mut().transpose_mut());
                (-least_eigenvalue(&relative)).max(0.0)
            }
            _ => threshold(1.0, |rate| {
                nonsymmetric::is_inside(self, &combination(1.0, x, 1.0 / rate.max(0.5), d))
            }),
        }
    }

    /// The same for the dual cone.
    pub fn dual_rate(&self, s: &[f64], d: &[f64]) -> f64 {
        let moved = |rate: f64| combination(1.0, s, 1.0 / rate.max(0.5), d);
        match self {
            Self::Exponential | Self::Power { .. } => threshold(1.0, |rate| self.is_in_dual(&moved(rate))),
            Self::OperatorNorm { .. } => threshold(1.0, |rate| self.dual_shortfall(&moved(rate)) < 0.0),
            _ => self.rate(s, d),
        }
    }

    /// A bound on rᵀ(x − s) over the points s of the set within `reach` times the size of x and `unit`, and how far
    /// r is from the dual cone, where the bound would hold at any distance.
    pub fn gap(&self, x: &[f64], r: &[f64], reach: f64, unit: f64) -> (f64, f64) {
        if let Self::Custom(_) = self {
            return (nonsymmetric::gap_by_barrier(self, x, r), 0.0);
        }
        let shortfall = Some(self.dual_shortfall(r))
            .filter(|shortfall| !shortfall.is_nan())
            .unwrap_or(f64::INFINITY)
            .max(0.0);
        // Far out along the boundary, the product is all rounding.
        let rounding = f64::EPSILON * x.iter().zip(r).map(|(x, r)| (x * r).abs()).sum::<f64>();
        let size = if shortfall > 0.0 { unit + dot(x, &self.centre(x.len())) } else { 0.0 };
        (dot(x, r).abs() + rounding + shortfall * reach * size, shortfall)
    }
}
