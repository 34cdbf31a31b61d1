//! The exponential and the power cones, which have three dimensions and no symmetry.
//!
//! Near the boundary their Hessians are too ill-conditioned to factorise. So each is kept as three roots r with
//! H = Σ rrᵀ, and so is its inverse.

use std::array::from_fn;

use super::{BlockMetric, Local};
use crate::problem::Cone;

pub(super) type Triple = [f64; 3];

/// A pair whose distance from the central path has a square below this share of μ is on it, as far as rounding tells.
const CENTRAL: f64 = 1e-7;
/// Newton's method on a concave function, from below, is done long before this.
const MOST_STEPS: usize = 50;

pub(super) fn triple(v: &[f64]) -> Triple {
    [v[0], v[1], v[2]]
}

fn dot(a: Triple, b: Triple) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Triple, b: Triple) -> Triple {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

fn times(factor: f64, v: Triple) -> Triple {
    v.map(|entry| factor * entry)
}

/// Adds rrᵀ to a sum of three squares in triangular form, by Givens rotations.
fn add_square(upper: &mut [Triple; 3], mut root: Triple) {
    for (i, row) in upper.iter_mut().enumerate() {
        if root[i] != 0.0 {
            let inverse = (row[i] * row[i] + root[i] * root[i]).sqrt().recip();
            let (cosine, sine) = (row[i] * inverse, root[i] * inverse);
            (*row, root) = (
                from_fn(|j| cosine * row[j] + sine * root[j]),
                from_fn(|j| cosine * root[j] - sine * row[j]),
            );
        }
    }
}

/// The roots of the inverse of Σ rrᵀ, if they are finite.
fn inverse(roots: [Triple; 3]) -> Option<[Triple; 3]> {
    let normals: [Triple; 3] = from_fn(|i| cross(roots[(i + 1) % 3], roots[(i + 2) % 3]));
    let volume = dot(normals[0], roots[0]);
    volume.is_normal().then(|| normals.map(|own| times(volume.recip(), own)))
}

fn metric(forward: [Triple; 3]) -> Option<BlockMetric> {
    Some(BlockMetric::Ternary { forward, inverse: inverse(forward)? })
}

/// Σ rrᵀ·v. Its rounding lies along the long roots, where it does no harm.
pub(super) fn apply(roots: &[Triple], v: Triple) -> Triple {
    roots.iter().fold([0.0; 3], |sum, &root| from_fn(|i| sum[i] + root[i] * dot(root, v)))
}

/// The barrier −Σ ln ψₖ − Σ wᵢ ln xᵢ at a point. Each ψₖ has the Hessian −c·qqᵀ, and each qᵢ is ±1/xᵢ or 0.
pub(super) struct Ternary {
    x: Triple,
    /// Each ψ with its gradient.
    slacks: [Option<(f64, Triple)>; 2],
    c: f64,
    slope_of_c: Triple,
    q: Triple,
    weights: Triple,
}

/// The root of an increasing concave function, from a point below it. The function gives its value and its slope.
fn root(mut t: f64, function: impl Fn(f64) -> [f64; 2]) -> f64 {
    for _ in 0..MOST_STEPS {
        let [value, slope] = function(t);
        let step = -value / slope;
        t += if step.is_finite() { step } else { 0.0 };
        // What is left is the square of this.
        if step.is_nan() || step <= 1e-8 * t {
            break;
        }
    }
    t
}

/// How far s is inside the dual cone, as a logarithm. It is positive just if s is inside.
fn dual_depth(cone: &Cone, s: Triple) -> f64 {
    match *cone {
        Cone::Power { alpha } if s[0] > 0.0 && s[1] > 0.0 => {
            alpha * (s[0] / alpha).ln() + (1.0 - alpha) * (s[1] / (1.0 - alpha)).ln() - s[2].abs().ln()
        }
        Cone::Exponential if s[0] < 0.0 && s[2] > 0.0 => 1.0 - s[1] / s[0] + (-s[2] / s[0]).ln(),
        _ => f64::NEG_INFINITY,
    }
}

pub(super) fn is_in_dual(cone: &Cone, s: Triple) -> bool {
    dual_depth(cone, s) > 0.0
}

/// The x at which −∇F is s, if s is inside the dual cone.
pub(super) fn shadow(cone: &Cone, s: Triple) -> Option<Triple> {
    let depth = Some(dual_depth(cone, s)).filter(|&depth| depth > 0.0)?;
    let Cone::Power { alpha } = *cone else {
        // w is ψ/y.
        let w = root(0.5 * depth, |w| [w + w.ln_1p() - depth, 1.0 + (1.0 + w).recip()]);
        let (y, ratio) = (-(s[0] * w).recip(), -(1.0 + w) * s[0] / s[2]);
        return Some([y * ratio.ln() + s[0].recip(), y, y * ratio]);
    };
    // v is (m² − z²)/z², for the mean m.
    let powers = [2.0 * alpha, 2.0 - 2.0 * alpha];
    let rates = powers.map(|power| 0.5 + power.recip());
    let sum = |term: &dyn Fn(f64) -> f64| powers[0] * term(rates[0]) + powers[1] * term(rates[1]);
    let v = root(depth.max((2.0 * depth - sum(&f64::ln)).exp_m1()), |v| {
        [
            sum(&|rate| (rate * v).ln_1p()) - v.ln_1p() - 2.0 * depth,
            sum(&|rate| rate / (1.0 + rate * v)) - (1.0 + v).recip(),
        ]
    });
    let side = |k: usize| powers[k] * (v.recip() + rates[k]) / s[k];
    Some([side(0), side(1), if v.is_finite() { -2.0 / (v * s[2]) } else { 0.0 }])
}

impl Ternary {
    /// If the point is strictly inside. An exponential cone has ψ = y·ln(z/y) − x, and a power cone ψ = xᵅ·y¹⁻ᵅ ± z.
    pub fn at(cone: &Cone, point @ [x, y, z]: Triple) -> Option<Self> {
        let own = match *cone {
            Cone::Power { alpha } if x > 0.0 && y > 0.0 => {
                let (beta, mean) = (1.0 - alpha, y * (x / y).powf(alpha));
                let (slope, c) = ([alpha * mean / x, beta * mean / y, 0.0], alpha * beta * mean);
                Self {
                    x: point,
                    slacks: [-1.0, 1.0].map(|sign| Some((mean + sign * z, [slope[0], slope[1], sign]))),
                    c,
                    slope_of_c: times(alpha * beta, slope),
                    q: [x.recip(), -y.recip(), 0.0],
                    weights: [beta, alpha, 0.0],
                }
            }
            Cone::Exponential if y > 0.0 && z > 0.0 => {
                let log = (z / y).ln();
                Self {
                    x: point,
                    slacks: [Some((y * log - x, [-1.0, log - 1.0, y / z])), None],
                    c: y,
                    slope_of_c: [0.0, 1.0, 0.0],
                    q: [0.0, y.recip(), -z.recip()],
                    weights: [0.0, 1.0, 1.0],
                }
            }
            _ => return None,
        };
        let is_inside = own.slacks().all(|(psi, _)| psi > 0.0);
        is_inside.then_some(own)
    }

    fn slacks(&self) -> impl Iterator<Item = (f64, Triple)> {
        self.slacks.into_iter().flatten()
    }

    pub fn gradient(&self) -> Triple {
        from_fn(|i| {
            -self.weights[i] * self.q[i].abs() - self.slacks().map(|(psi, slope)| slope[i] / psi).sum::<f64>()
        })
    }

    /// The roots of ∇²F.
    fn hessian(&self) -> [Triple; 3] {
        let mut upper =
            from_fn(|i| from_fn(|j| if j == i { self.weights[i].sqrt() * self.q[i] } else { 0.0 }));
        add_square(&mut upper, times(self.slacks().map(|(psi, _)| self.c / psi).sum::<f64>().sqrt(), self.q));
        self.slacks().for_each(|(psi, slope)| add_square(&mut upper, times(psi.recip(), slope)));
        upper
    }

    pub fn local(&self) -> Option<Local> {
        let own = (0..3).filter(|&i| self.weights[i] > 0.0).map(|i| self.weights[i] * self.x[i].ln());
        Some(Local {
            value: -self.slacks().map(|(psi, _)| psi.ln()).chain(own).sum::<f64>(),
            gradient: self.gradient().into(),
            hessian: metric(self.hessian())?,
        })
    }

    /// Dahl and Andersen's (2022) H, which maps x to s, and the [shadow] of s to −∇F(x).
    pub fn scaling(&self, cone: &Cone, s: Triple) -> Option<BlockMetric> {
        let (x, shadow, gradient, hessian) = (self.x, shadow(cone, s)?, self.gradient(), self.hessian());
        let mu = dot(x, s) / 3.0;
        let (off_x, off_s): (Triple, Triple) =
            (from_fn(|i| x[i] - mu * shadow[i]), from_fn(|i| s[i] + mu * gradient[i]));
        let (distance, normal) = (dot(off_x, off_s), cross(x, off_x));
        let rounding = f64::EPSILON * dot(x.map(f64::abs), s.map(f64::abs));
        let secants = || {
            let across: f64 = inverse(hessian)?.iter().map(|&root| dot(root, normal).powi(2)).sum();
            metric(
                [(s, 3.0 * mu), (off_s, distance), (normal, across / mu)]
                    .map(|(root, square)| times(square.sqrt().recip(), root)),
            )
        };
        let central = || metric(hessian.map(|root| times(mu.sqrt(), root)));
        (distance > CENTRAL * mu + 1e3 * rounding).then(secants).flatten().or_else(central)
    }

    /// Their corrector −½∇³F[Δx, ∇²F⁻¹Δs].
    pub fn second_order(&self, u: Triple, ds: Triple) -> Triple {
        let (c, q, v) = (self.c, self.q, inverse(self.hessian()).map_or([0.0; 3], |own| apply(&own, ds)));
        let (qu, qv) = (dot(q, u), dot(q, v));
        // The change of q along u.
        let turn: Triple = from_fn(|i| -q[i] * q[i].abs() * u[i]);
        let along = dot(self.slope_of_c, u) * qv + c * dot(turn, v);
        let mut sum: Triple = from_fn(|i| self.weights[i] * q[i].abs().powi(3) * u[i] * v[i]);
        for (psi, slope) in self.slacks() {
            let (gu, gv, half) = (dot(slope, u) / psi, dot(slope, v) / psi, 0.5 / psi);
            sum = from_fn(|i| {
                let of_q = c * (qu * gv + qv * gu) - along;
                sum[i]
                    + half * ((2.0 * gu * gv + c * qu * qv / psi) * slope[i] + of_q * q[i] - c * qv * turn[i])
            });
        }
        sum
    }
}
