//! A random set of any kind, with a point of it and a cost under which that point is best.

use dikin::nalgebra::{DMatrix, DVector};
use dikin::{Domain, pack_symmetric, unpack_symmetric};

use super::around;
use crate::support::{Random, dot};

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Box(Vec<[f64; 2]>),
    Simplex,
    Simplices,
    AtMost,
    L1Ball,
    L2Ball,
    NonNegativeBall,
    KSparse,
    Spectraplex,
    NuclearBall,
    SecondOrder,
    Semidefinite,
    Exponential,
    OperatorNorm,
}

/// Its total, trace or radius is 1. A symmetric matrix has order 3, and any other is 2 × 3.
#[derive(Clone, Debug)]
pub struct Set {
    pub kind: Kind,
    pub point: Vec<f64>,
    pub normal: Vec<f64>,
}

fn times(factor: f64, v: &[f64]) -> Vec<f64> {
    v.iter().map(|entry| factor * entry).collect()
}

fn length(v: &[f64]) -> f64 {
    dot(v, v).sqrt()
}

fn sum(v: &[f64]) -> f64 {
    v.iter().map(|entry| entry.abs()).sum()
}

fn direction(random: &mut Random, len: usize) -> Vec<f64> {
    let v = random.normals(len);
    times(1.0 / length(&v), &v)
}

/// Weights of which some are zero, and reduced costs that are positive on those.
fn weights(random: &mut Random, len: usize) -> (Vec<f64>, Vec<f64>) {
    let sizes = random.uniforms(len, 0.2, 0.9);
    let (x, reduced): (Vec<f64>, _) = (0..len)
        .map(|i| if i == 0 || random.below(2) == 0 { (sizes[i], 0.0) } else { (0.0, sizes[i]) })
        .unzip();
    (times(1.0 / sum(&x), &x), reduced)
}

impl Set {
    pub fn random(random: &mut Random, is_bounded: bool) -> Self {
        use Kind::*;
        let kinds = [
            Simplex,
            Simplices,
            AtMost,
            L1Ball,
            L2Ball,
            NonNegativeBall,
            KSparse,
            Spectraplex,
            NuclearBall,
            SecondOrder,
            Semidefinite,
            Exponential,
            OperatorNorm,
        ];
        let (count, len) = (if is_bounded { 9 } else { 13 }, 2 * (1 + random.below(4)));
        let Some(kind) = kinds[..count].get(random.below(count + count / 2 + 2)).cloned() else {
            return Self::boxed(random, len, is_bounded);
        };
        let ((x, reduced), w, t) = (weights(random, len), direction(random, len), random.normals(1)[0]);
        let (u, v) = (DVector::from(direction(random, 2)), DVector::from(direction(random, 3)));
        let (dyad, square) = ((&v * u.transpose()).as_slice().to_vec(), &v * v.transpose());
        let [rank_one, complement] = [&square, &(DMatrix::identity(3, 3) - &square)]
            .map(|matrix| pack_symmetric(matrix).as_slice().to_vec());
        let on_cone = |rest: &[f64]| ([&[1.0], rest].concat(), [vec![1.0], times(-1.0, rest)].concat());
        let signed =
            |v: &[f64]| v.iter().zip(&w).map(|(entry, sign)| entry * sign.signum()).collect::<Vec<_>>();
        let priced: Vec<f64> = reduced.iter().map(|reduced| reduced - 1.0).collect();
        let (mut point, mut normal) = match kind {
            Simplex | AtMost => (x, priced),
            Simplices => {
                let (more, others) = weights(random, len);
                ([x, more].concat(), [priced, others].concat())
            }
            L1Ball => (signed(&x), signed(&priced)),
            L2Ball => (w.clone(), times(-1.0, &w)),
            NonNegativeBall => (
                times(1.0 / length(&x), &x),
                x.iter().zip(&reduced).map(|(x, reduced)| reduced - x).collect(),
            ),
            KSparse => (
                signed(&(0..len).map(|i| f64::from(i < 2)).collect::<Vec<_>>()),
                signed(&(0..len).map(|i| -1.0 / (1 + i) as f64).collect::<Vec<_>>()),
            ),
            Spectraplex | Semidefinite => (rank_one, complement),
            NuclearBall => (dyad.clone(), times(-1.0, &dyad)),
            SecondOrder => on_cone(&w),
            OperatorNorm => on_cone(&dyad),
            Exponential => (vec![t, 1.0, t.exp()], vec![-t.exp(), t.exp() * (t - 1.0), 1.0]),
            Box(_) => unreachable!(),
        };
        if random.below(3) == 0 {
            let centre = match kind {
                Simplex | Simplices | NonNegativeBall => vec![1.0 / len as f64; point.len()],
                Spectraplex | Semidefinite => {
                    pack_symmetric(&(DMatrix::identity(3, 3) / 3.0)).as_slice().to_vec()
                }
                SecondOrder | OperatorNorm => (0..point.len()).map(|i| f64::from(i == 0)).collect(),
                Exponential => vec![-1.0, 1.0, 1.0],
                _ => vec![0.0; point.len()],
            };
            point.iter_mut().zip(centre).for_each(|(x, centre)| *x = 0.5 * (*x + centre));
            normal.fill(0.0);
        }
        Self { kind, point, normal }
    }

    fn boxed(random: &mut Random, len: usize, is_bounded: bool) -> Self {
        let (mut point, style) = (random.normals(len), random.below(3));
        let mut entry = |x: &mut f64| match style {
            0 if !is_bounded => ([f64::NEG_INFINITY, f64::INFINITY], 0.0),
            1 if !is_bounded => ([0.0, f64::INFINITY], -std::mem::replace(x, x.max(0.0)).min(0.0)),
            _ => {
                let ([lower, upper], normal) = around(random, *x);
                (if is_bounded { [lower.max(*x - 2.0), upper.min(*x + 2.0)] } else { [lower, upper] }, normal)
            }
        };
        let (bounds, normal) = point.iter_mut().map(&mut entry).unzip();
        Self { kind: Kind::Box(bounds), point, normal }
    }

    /// Whether its variables can change places.
    pub fn is_unordered(&self) -> bool {
        use Kind::*;
        matches!(self.kind, Box(_) | Simplex | AtMost | L1Ball | L2Ball | NonNegativeBall | KSparse)
    }

    /// The set of x/unit, for the variables at these indices. Only a box has a unit for each.
    /// An infinite bound is written as `infinity`.
    pub fn domain(&self, order: &[usize], (units, shifts): (&[f64], &[f64]), far: [f64; 2]) -> Domain {
        let (size, len) = (1.0 / units[0], order.len());
        match &self.kind {
            Kind::Box(bounds) => {
                let side = |end: usize| {
                    let written = |bound: f64| if bound.is_finite() { bound } else { far[end] };
                    let bounds =
                        order.iter().zip(units).map(|(&i, unit)| (bounds[i][end] + shifts[i]) / unit);
                    bounds.map(written).collect::<Vec<_>>()
                };
                Domain::bounds(side(0), side(1))
            }
            Kind::Simplex => Domain::simplex(size),
            Kind::Simplices => Domain::simplices([len / 2; 2], size),
            Kind::AtMost => Domain::simplex_at_most(size),
            Kind::L1Ball => Domain::l1_ball(size),
            Kind::L2Ball => Domain::l2_ball(size),
            Kind::NonNegativeBall => Domain::non_negative_l2_ball(size),
            Kind::KSparse => Domain::k_sparse(2, size),
            Kind::Spectraplex => Domain::spectraplex(3, size),
            Kind::NuclearBall => Domain::nuclear_ball(2, 3, size),
            Kind::SecondOrder => Domain::second_order_cone(),
            Kind::Semidefinite => Domain::semidefinite_cone(3),
            Kind::Exponential => Domain::exponential_cone(),
            Kind::OperatorNorm => Domain::operator_norm_cone(2, 3),
        }
    }

    pub fn violation(&self, x: &[f64]) -> f64 {
        let negative = x.iter().fold(0.0, |most, x| (-x).max(most));
        let singular_values = |x: &[f64]| DMatrix::from_row_slice(2, 3, x).singular_values();
        let eigenvalues = || unpack_symmetric(x).unwrap().symmetric_eigenvalues();
        match &self.kind {
            Kind::Box(bounds) => {
                x.iter().zip(bounds).map(|(x, bounds)| (bounds[0] - x).max(x - bounds[1])).fold(0.0, f64::max)
            }
            Kind::Simplex => negative.max((sum(x) - 1.0).abs()),
            Kind::Simplices => {
                x.chunks(x.len() / 2).map(|part| (sum(part) - 1.0).abs()).fold(negative, f64::max)
            }
            Kind::AtMost => negative.max(sum(x) - 1.0),
            Kind::L1Ball => sum(x) - 1.0,
            Kind::L2Ball => length(x) - 1.0,
            Kind::NonNegativeBall => negative.max(length(x) - 1.0),
            Kind::KSparse => x.iter().map(|x| x.abs() - 1.0).fold(sum(x) - 2.0, f64::max),
            Kind::Spectraplex => (-eigenvalues().min()).max((eigenvalues().sum() - 1.0).abs()),
            Kind::NuclearBall => singular_values(x).sum() - 1.0,
            Kind::SecondOrder => length(&x[1..]) - x[0],
            Kind::Semidefinite => -eigenvalues().min(),
            Kind::Exponential => (x[0] - x[1].max(1e-300) * (x[2] / x[1].max(1e-300)).max(1e-300).ln())
                .max(-x[1])
                .max(-x[2])
                .min(x[0].max(x[1].abs()).max(-x[2])),
            Kind::OperatorNorm => singular_values(&x[1..]).max() - x[0],
        }
    }
}
