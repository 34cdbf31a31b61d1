//! What it costs a certificate to use another slope than a function's own.
//!
//! For any slope v, φ(s) ≥ φ(t) + v·(s − t) − cost for all s, where the cost φ(t) + φ*(v) − vt is
//! the gap in Fenchel and Young's inequality. It is zero at v = φ′(t), and grows only with the
//! square of the difference.

use crate::geometry::{combination, dot};
use crate::problem::Cone;
use crate::problem::symmetric::order_of;

/// The cost of a slope, given the nearest one that can be had.
pub(super) fn cost_if_met(slope: f64, nearest: Option<(f64, f64)>) -> f64 {
    let is_met = |nearest: &(f64, f64)| (nearest.0 - slope).abs() <= 4.0 * f64::EPSILON * slope.abs();
    nearest.filter(is_met).map_or(f64::INFINITY, |nearest| nearest.1)
}

/// The cost of taking a packed matrix R off the slope of −w·ln det X: with V = X⁻¹ + R/w it is w·(tr XV − ln det XV − n).
/// Nothing unless X and V are positive definite.
pub(super) fn cost_in_log_det(weight: f64, x: &[f64], reduced: &[f64]) -> Option<f64> {
    let cone = Cone::Semidefinite { order: order_of(x.len())? };
    let here = cone.barrier(x)?;
    let there = cone.barrier(&combination(-1.0, &here.gradient, weight.recip(), reduced))?;
    Some((weight * (here.value + there.value) + dot(x, reduced)).abs())
}

#[test]
fn a_slope_with_its_cost_gives_the_highest_line_below_the_function() {
    use crate::problem::{Curve, Sum};

    let curves = [
        (Curve::Square, 0.0),
        (Curve::NegLog, 0.0),
        (Curve::Entropy, 0.0),
        (Curve::Kl, 0.0),
        (Curve::Poisson, 0.0),
        (Curve::Exp, 0.0),
        (Curve::Logistic, 0.0),
        (Curve::Huber, 0.4),
        (Curve::Power, 1.5),
        (Curve::InversePower, -2.0),
    ];
    for (curve, p) in curves {
        let sum = Sum { curve, parameter: p.into(), matrix: None, target: 0.7.into(), weight: 1.5.into() };
        let value = |t: f64| super::sum_at(&sum, &t.into(), 1);
        let slope = |t: f64| (value(t + 1e-6) - value(t - 1e-6)) / 2e-6;
        for (t, tangent_at) in [(1.3, 0.9), (0.8, 2.5), (2.0, 2.0)] {
            let (v, cost) = sum.slope_and_cost(0, t, slope(tangent_at)).unwrap();
            assert!(
                (value(t) + v * (tangent_at - t) - cost - value(tangent_at)).abs() < 1e-6,
                "{curve:?} at {t}"
            );
        }
    }
}
